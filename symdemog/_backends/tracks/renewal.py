"""The Euler-Lotka equation of a family, with its root, its vectors and its generation time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial

import sympy
from sympy import Add, Dummy, S

from symdemog._algebra.program import in_order
from symdemog._backends.tracks.cycle import Link, Point, Track, uncovered
from symdemog._backends.tracks.facts import Expr
from symdemog._backends.tracks.nodes import Only, Total, When, length, neat
from symdemog._backends.tracks.paths import Label, Paths, Solution, Vector
from symdemog._backends.tracks.workbook import Bound, Name, Variable, whole_size
from symdemog._errors import NoAnswerError
from symdemog._formula.tree import GROWTH_RATE

_MOST_TYPES = 4
Matrix = list[list[Expr]]


def one(track: Track, index: Expr) -> Expr:
    return S.One


class Renewal:
    """With several types of newborn, all but the first are eliminated from the matrix ``K`` of
    their lifetime offspring. Then ``mix`` is ``K``'s right eigenvector, and ``worth`` its left one.
    """

    def __init__(self, paths: Paths) -> None:
        self.paths, self.cycle = paths, paths.cycle
        self.rate, self.offspring = Dummy("root"), cache(self._offspring)
        self.times = cache(self._times)
        if len(types := list(dict.fromkeys(x.target for x in self.cycle.births))) > _MOST_TYPES:
            uncovered(f"there are more than {_MOST_TYPES} types of newborn")
        # The first type must be one whose line comes back to it.
        self.types = sorted(types, key=lambda point: not self._returns(point))
        if not types or not self._returns(self.types[0]):
            raise NoAnswerError("No loop of births is complete. Check for a missing arc.")

    def _returns(self, point: Point) -> bool:
        def born(each: Point) -> list[Point]:
            lived = self.cycle.onward([each.track], lambda link: (link.source, link.target))
            return [link.target for link in self.cycle.births if link.source.track in lived]

        return point in in_order(born(point), born)

    def births(self, worth: dict[Point, Expr]) -> Vector:
        """The offspring of each stage, each counted by the ``worth`` of its type."""
        links = [link for link in self.cycle.births if link.target in worth]
        return lambda *at: self.paths.outflow(links, lambda *born: worth[Point(*born)], Point(*at))

    def _times(self, start: Point, z: Expr) -> Solution:
        if z == 1:
            label = Label("N", f"time spent in {{}}, starting in {start}", scope=start.conditions)
        else:
            whom = "newborn" if len(self.types) == 1 else f"newborn in {start}"
            label = Label("w", f"stable number in {{}}, for each {whom}", z)
        return self.paths.forward({start: S.One}, z, label)

    def _offspring(self, z: Expr) -> Matrix:
        """``K``: each row is a type of offspring, and each column a type of parent."""
        paths = self.paths

        def entry(i: int, j: int) -> Expr:
            child, parent = self.types[i], self.types[j]
            times = partial(self.times(parent, z), plain=True)
            with paths.within(None):
                x = paths.simplest(paths.inner(self.births({child: S.One}), times))
            if len(self.types) == 1:
                return x
            meaning = f"lifetime offspring born into {child}, of one born into {parent}"
            meaning += ", discounted by λ" * (z != 1)
            return paths.define(Name(f"{'R' if z == 1 else 'K'}_{i + 1}_{j + 1}", meaning, x))

        return [[entry(i, j) for j in range(len(self.types))] for i in range(len(self.types))]

    def _eliminated(self, matrix: Matrix) -> tuple[Matrix, list[Bound]]:
        """From the last type up. The first entry is then 1 at the dominant eigenvalue."""
        m, bounds = [list(row) for row in matrix], []
        for k in reversed(range(1, len(m))):
            bounds += [Bound(m[k][k], S.One, is_stated=m[0][k] * m[k][0] == 0)] * (m[k][k] != 0)
            for i in range(k):
                for j in range(k):
                    m[i][j] += m[i][k] * m[k][j] / (1 - m[k][k])
        return m, bounds

    @cached_property
    def _reduced(self) -> tuple[Matrix, list[Bound]]:
        return self._eliminated(self.offspring(self.rate))

    @property
    def equation(self) -> Expr:
        """The Euler-Lotka sum."""
        return self._reduced[0][0][0]

    @cached_property
    def growth_rate(self) -> Expr:
        cycle, bounds = self.cycle, []
        born = cycle.onward([x.track for x in self.types], lambda x: (x.source, x.target))
        bearing = cycle.onward(
            [x.source.track for x in cycle.births], lambda x: (x.target, x.source)
        )
        for track in cycle.order:
            # A stage whose loop is in the equation cannot outgrow its root.
            ways = cycle.births + [x for each in bearing for x in each.sources]
            ways = [x for x in ways if x.source.track is track and x.reaches_the_end(cycle.facts)]
            is_stated = not (ways and track in born)
            bounds += [x._replace(is_stated=is_stated) for x in self.paths.stays(track, self.rate)]
        name = Name(GROWTH_RATE, "", self.equation, symbol=self.rate, slopes=self._slopes)
        name.bounds = bounds + self._reduced[1]
        self.paths.bounds[Bound(S.Zero, self.rate, is_stated=False)] = None
        return self.paths.define(name)

    @cached_property
    def net_reproductive_rate(self) -> Expr:
        paths, matrix, root = self.paths, self.offspring(S.One), Dummy("root")
        if len(matrix) == 1:
            return matrix[0][0]
        m, bounds = self._eliminated([[x / root for x in row] for row in matrix])

        def slopes(wrt: Variable) -> list[Expr]:
            return [-paths.slope(m[0][0], wrt, root) / paths.slope(m[0][0], Variable(root))]

        return paths.define(Name("R_0", "", m[0][0], bounds=bounds, slopes=slopes, symbol=root))

    def _eigenvector(self, letter: str, meaning: str, m: Matrix) -> dict[Point, Expr]:
        found = [S.One]
        for k, point in list(enumerate(self.types))[1:]:
            x = Add(*(m[k][j] * found[j] for j in range(k))) / (1 - m[k][k])
            text = f"{meaning} {point}, relative to {self.types[0]}"
            found.append(self.paths.define(Name(f"{letter}_{k + 1}", text, x)))
        return dict(zip(self.types, found))

    @cached_property
    def mix(self) -> dict[Point, Expr]:
        return self._eigenvector("b", "births into", self._reduced[0])

    @cached_property
    def worth(self) -> dict[Point, Expr]:
        transposed = list(map(list, zip(*self._reduced[0])))
        return self._eigenvector("u", "reproductive value of a newborn in", transposed)

    @property
    def _births_in_value(self) -> Expr:
        return Add(*(self.mix[point] * self.worth[point] for point in self.types))

    def cohort(self, z: Expr) -> Vector:
        """The time that the stable mix of newborns spends in each stage."""
        plain = z != self.rate
        return lambda *at: Add(*(x * self.times(k, z)(*at, plain) for k, x in self.mix.items()))

    @cached_property
    def values(self) -> Vector:
        """Reproductive value, which is 1 in the first type of newborn."""
        label = Label("v", f"reproductive value of {{}}, relative to {self.types[0]}")
        return self.paths.backward(self.births(self.worth), self.growth_rate, label)

    def mean_steps(
        self, total: Expr, z: Expr, value: Expr, whole: Expr, by_stage: Callable[[], Expr]
    ) -> Expr:
        """``-z d log(total)/dz`` at a ``value``: the mean number of steps of the paths summed.

        There ``total`` equals ``whole``. ``by_stage`` gives the steps of all those paths another
        way, as a sum over the stages that they pass.
        """
        paths, found = self.paths, []
        if paths.is_open(total := paths.simplest(total)):
            found.append(-z * paths.slope(total, Variable(z)) / whole)
            if not total.has(When, Total):
                terms = Add.make_args(paths.log_slope(total, Variable(z)))
                found.insert(0, Add(*(_split(neat(-z * term), z) for term in terms)))
        best = paths.shortest(x.xreplace({z: value}) for x in found)
        is_closed = best is not S.NaN and not best.has(Total)
        return best if is_closed else paths.shortest([best, by_stage() / whole])

    def only_if(self, total: Expr) -> Expr:
        """A factor for a mean over paths, which has no value where their ``total`` is 0."""
        paths = self.paths
        cells = paths.cells(total, lambda x: S(int(paths.collapsed(x) != 0)))
        return Only(Add(*(x * sympy.Mul(*map(When, needs)) for x, needs in cells)))

    @cached_property
    def generation_time(self) -> Expr:
        paths, z = self.paths, self.growth_rate
        with paths.within(None):
            by_stage = lambda: z * paths.inner(self.values, self.cohort(z))  # noqa: E731
            x = self.mean_steps(self.equation, z, z, self._births_in_value, by_stage)
        return paths.define(Name("T", "generation time", x))

    def _slopes(self, wrt: Variable) -> Iterator[Expr]:
        """Equal formulas for the derivative of λ, which is ``λ/T`` times that of the equation."""
        paths, z, time = self.paths, self.rate, self.generation_time
        if wrt.node.is_Symbol and wrt.node.name in self.cycle.sizes:
            yield from self._slopes_in_a_size(wrt)
            return
        for each in (0, 1) if len(self.types) == 1 and wrt.node.is_Atom else ():
            if (degree := self._degree(wrt, each)) is not None:
                yield z * (each * time + degree) / (wrt.node * time)
        if paths.is_open(self.equation):
            slope = paths.settled(paths.slope(self.equation, wrt, z))
            yield z * slope / time
            if not self.equation.has(When):
                yield z * paths.log_slope(self.equation, wrt, z) / time
            if not slope.has(Total) and (wrt.node.is_Symbol or length(slope) < 12):
                return
        w = self.cohort(z)
        moved = paths.flow(self.cycle.survivals, lambda a, b: w(*a) * self.values(*b), wrt)
        born = paths.flow(self.cycle.births, lambda a, b: w(*a) * self.worth[b], wrt)
        yield z * (moved + born) / (time * self._births_in_value)

    def _slopes_in_a_size(self, wrt: Variable) -> Iterator[Expr]:
        """A size changes the stages themselves, so the vectors are of no use."""
        paths, z, x = self.paths, self.rate, self.equation
        if len(self.types) > 1:
            entries = {y for row in self.offspring(z) for y in row if y in paths.names}
            x = x.xreplace({y: paths.names[y].definition for y in entries})
        if not paths.is_open(x):
            raise whole_size(wrt)
        scale = z / (self.generation_time * self._births_in_value)
        yield scale * paths.settled(paths.slope(x, wrt, z))
        if not x.has(When):
            yield scale * paths.log_slope(x, wrt, z)

    def _degree(self, wrt: Variable, each: int) -> Expr:
        """The power of ``wrt`` in a life of ``t`` steps, less ``each * t``, if that is constant."""
        paths = self.paths

        def own(link: Link) -> Expr:
            rate = paths.rate(link, link.source.at)
            return sympy.cancel(wrt.node * paths.slope(rate, wrt) / rate) - each

        reached = {self.types[0].track: S.Zero}
        for track in self.cycle.order:
            degrees = {
                reached[x.source.track] + own(x) for x in track.sources if x.source.track in reached
            }
            degrees.update([reached[track]] if track in reached else [])
            within = filter(None, (track.stay, track.move, track.last))
            if len(degrees) > 1 or (degrees and any(own(link) != 0 for link in within)):
                return None
            reached.update((track, x) for x in degrees)
        degrees = {
            reached[x.source.track] + own(x) for x in self.cycle.births if x.source.track in reached
        }
        return degree if len(degrees) == 1 and (degree := degrees.pop()).is_Number else None


def _split(x: Expr, z: Expr) -> Expr:
    """``λ/(λ - s)`` as ``1 + s/(λ - s)``: one step, and the time spent waiting."""
    scale, rest = x.as_coeff_Mul()
    gap = z / rest if rest != 0 else z
    return scale + scale * (z - gap) / gap if gap.is_Add and not (z - gap).has(z) else x
