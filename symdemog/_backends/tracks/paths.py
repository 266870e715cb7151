"""The recurrences along each track, solved forwards and backwards.

A life is a path through the stages. With a discount ``z`` for each step, ``forward`` gives
``(zI - U)^-1 b`` and ``backward`` gives ``(zI - U')^-1 c``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

import sympy
from sympy import Add, Dummy, S

from symdemog._backends.tracks.cycle import LETTER, Cycle, Link, Point, Track
from symdemog._backends.tracks.facts import Expr
from symdemog._backends.tracks.lumping import lumped
from symdemog._backends.tracks.nodes import (
    Chain,
    Element,
    Total,
    Ways,
    When,
    elementary,
    length,
    neat,
)
from symdemog._backends.tracks.outline import Arc
from symdemog._backends.tracks.workbook import INDEX, Bound, Name, Variable, Workbook
from symdemog._errors import NoAnswerError
from symdemog._formula.tree import Formula

# Something of each stage, from its track and its index.
Vector = Callable[[Track, Expr], Expr]
Solution = Callable[..., Expr]
# A component without a sum is written out where it is used, up to this length.
_SHORT = 8


def never(track: Track, index: Expr) -> Expr:
    return S.Zero


class Label(NamedTuple):
    """How to name a vector. ``meaning`` has a ``{}`` for the stage. ``scale`` times it is named."""

    letter: str
    meaning: str
    scale: Expr = S.One
    scope: tuple[Expr, ...] = ()


class Paths(Workbook):
    def __init__(self, cycle: Cycle, definitions: Mapping[str, Formula], stable: bool) -> None:
        super().__init__(cycle.facts, stable)
        self.cycle, self.definitions, self.order = cycle, definitions, cycle.order
        self.local = {x.name: x for x in cycle.outline.local}
        self.named, self._rate = cache(self._named), cache(self._written_rate)
        self._staying = cache(self._named_stay)

    def formula(self, node: Formula, letters: Mapping[str | None, Expr]) -> Expr:
        def visit(x: Formula) -> Expr:
            return self.formula(x, letters)

        match node.kind:
            case "number":
                return sympy.Rational(node.value)
            case "name":
                return letters[node.value] if node.value in letters else self.named(node.value)
            case "element":
                return self.named(node.value).xreplace(
                    {INDEX: self.cycle.index(node.parts[0], letters)}
                )
            case "sum" | "product":
                low, high = (self.cycle.index(x, letters) for x in node.parts[1:])

                def term(index: Expr) -> Expr:
                    return self.formula(node.parts[0], {**letters, node.value: index})

                if node.kind == "sum":
                    return self.total(term, low, high)
                whole = self.product(term, low, high)
                return self.when(high - low + 1) * whole + self.when(low - high - 2)
            case "add" | "multiply":
                return (Add if node.kind == "add" else sympy.Mul)(*map(visit, node.parts))
            case "negate" | "invert":
                return -visit(node.parts[0]) if node.kind == "negate" else 1 / visit(node.parts[0])
        return elementary(node.kind)(*map(visit, node.parts))

    def _named(self, name: str) -> Expr:
        """A parameter or a definition, at ``INDEX`` if it has one."""
        symbol, own = sympy.Symbol(name), self.local.get(name)
        if name not in self.definitions and own is None:
            return Element(symbol, INDEX) if name in self.cycle.outline.vectors else symbol
        span: Any = None
        if own and own.letter:  # an end that is not known says nothing
            span = tuple(
                sympy.Symbol(f"`{name}{k}") if x is None else x
                for k, x in enumerate(self.cycle.extent(name))
            )
        with self.within(span):
            x = self.formula(
                *((own.formula, {own.letter: INDEX}) if own else (self.definitions[name], {}))
            )
        if x.is_Number or name in self.cycle.sizes:
            return x
        return self.define(Name(name, "a definition of the model", x, span=span, is_given=True))

    def _written_rate(self, arc: Arc) -> Expr:
        x = self.formula(arc.rate, {arc.letter: LETTER})
        return neat(x) if x.is_Add else x

    @contextmanager
    def survivors(self) -> Iterator[Callable[[Point], Point]]:
        """For counting them, on as few tracks as may be. It gives the place of each stage there."""
        fewest, place = lumped(self.cycle, self._rate)
        self.order = fewest.order
        try:
            yield place
        finally:
            self.order = self.cycle.order

    def rate(self, link: Link | None, index: Expr) -> Expr:
        """Of a link out of the stage with this index."""
        if link is None:
            return S.Zero
        return self._rate(link.arc).xreplace({LETTER: index - link.source.at + LETTER})

    def flow(
        self,
        links: Iterable[Link],
        weight: Callable[[Point, Point], Expr],
        wrt: Variable | None = None,
    ) -> Expr:
        """Each arc's rate, or its slope, times a weight for its two ends, summed over the arcs."""

        def term(link: Link, letter: Expr) -> Expr:
            at = {LETTER: letter}
            x = self._rate(link.arc).xreplace(at)
            if (x := x if wrt is None else self.slope(x, wrt)) == 0:
                return x
            ends = (Point(end.track, end.at.xreplace(at)) for end in (link.source, link.target))
            return link.exists.xreplace(at) * x * weight(*ends)

        def whole(link: Link) -> Expr:
            lows, highs = link.limits(self.facts) if link.arc.letter else ([S.Zero], [S.Zero])
            return self.total(partial(term, link), lows[0], highs[0])

        return Add(*map(whole, links))

    def inflow(self, links: Iterable[Link], vector: Vector, at: Point) -> Expr:
        links = (link for link in links if link.target.track is at.track)
        return self.flow(links, lambda a, b: self.same(b.at, at.at) * vector(*a))

    def outflow(self, links: Iterable[Link], vector: Vector, at: Point) -> Expr:
        links = (link for link in links if link.source.track is at.track)
        return self.flow(links, lambda a, b: self.same(a.at, at.at) * vector(*b))

    def stays(self, track: Track, z: Expr, has_last: bool = True) -> list[Bound]:
        """What must hold for the time in each stage to be finite."""
        found = [Bound(self.rate(track.last, track.high), z)] if track.last and has_last else []
        if track.stay:
            rate, span = (
                self.rate(track.stay, INDEX),
                (track.low, track.high - int(bool(track.last))),
            )
            found.append(Bound(rate, z, span if rate.has(INDEX) else None))
        if any((gap := bound.large - bound.small).is_Number and gap <= 0 for bound in found):
            raise NoAnswerError(f"This is infinite, because no one ever leaves {track.name}.")
        return [bound for bound in found if not (bound.large - bound.small).is_Number]

    def _dwell(self, track: Track, index: Expr, z: Expr) -> Expr:
        """The time in a stage for each arrival there."""
        usual = 1 / (z - self.rate(track.stay, index))
        if track.last is None:
            return usual
        last = 1 / (z - self.rate(track.last, track.high))
        return When(track.high - index - 1) * usual + When(index - track.high) * last

    def _passing(self, track: Track, z: Expr, first: Expr, last: Expr) -> Expr:
        """The arrivals at the stage ``last`` for each at ``first``, which is no later."""
        if track.move is None:
            return self.same(first, last)

        def step(index: Expr) -> Expr:
            return self.rate(track.move, index) / (z - self.rate(track.stay, index))

        whole = self.product(step, first, last - 1)
        self._note_chain(track, z, whole, step)
        return whole

    def _note_chain(self, track: Track, z: Expr, whole: Expr, step: Callable[[Expr], Expr]) -> None:
        """Offer a name for a chain that has a meaning as it stands, with no factor left out."""
        for chain in whole.atoms(Chain):
            if chain.at(INDEX) == step(INDEX) * (1 if track.stay else z):
                what = "survivorship" if track.stay is None else "the chance of getting"
                known = self.chains.setdefault(chain.args[0], {})
                meaning = f"{what} from {track.label(track.low)} to {{}}"
                meaning += ", discounted by λ for each step" * chain.has(z) * (z != 1)
                definition = Chain(*chain.args[:2], track.low, INDEX - 1)
                known.setdefault(track.low, Name("l", meaning, definition, track.name, track.span))

    def _vector(self, z: Expr, label: Label, component: Vector, ended: Vector) -> Solution:
        """Each track's formula is worked out once, and named if it is long."""

        @cache
        def general(track: Track) -> tuple[Expr, Expr]:
            """As it stands in other vectors, and where as few names as may be are wanted."""
            with self.within(track.span, label.scope):
                x = self.settled(component(track, index := S.Zero if track.is_single else INDEX))
                if x != 0 and z == 1 and ended(track, index) != 1:
                    stays = self.stays(track, z, has_last=ended(track, track.high) == 0)
                    self.bounds.update(dict.fromkeys(stays))
                if not x.has(Total) and (length(x) <= _SHORT or not x.has(Chain) or z == 1):
                    return x, x
                meaning = label.meaning.replace("{}", track.label("{}"), 1)
                scaled = self.settled(x * label.scale)
            name = Name(label.letter, meaning, scaled, track.name, track.span, label.scope)
            named = self.define(name) / label.scale
            return named, named if x.has(Total) and track.span else x

        return lambda track, index, plain=False: general(track)[plain].xreplace({INDEX: index})

    def forward(
        self, start: Mapping[Point, Expr], z: Expr, label: Label, ended: Vector = never
    ) -> Solution:
        """The time spent in each stage. Where ``ended`` is 1, a life ends on arrival."""

        def onward(track: Track, index: Expr) -> Expr:
            goes_on = 1 - ended(track, index)
            return goes_on and goes_on * vector(track, index)

        def arrivals(track: Track, index: Expr) -> Expr:
            own = (
                x * self.same(index, point.at) for point, x in start.items() if point.track is track
            )
            return Add(*own, self.inflow(track.sources, onward, Point(track, index)))

        def component(track: Track, i: Expr) -> Expr:
            stops = ended(track, i)
            if stops == 1:
                return arrivals(track, i) / z
            dwell = (1 - stops) * self._dwell(track, i, z) + stops / z
            reached = self.total(
                lambda j: arrivals(track, j) * self._passing(track, z, j, i), track.low, i
            )
            return reached * dwell

        vector = self._vector(z, label, component, ended)
        return vector

    def backward(self, reward: Vector, z: Expr, label: Label, ended: Vector = never) -> Solution:
        """What lies ahead of each stage, if ``reward`` is collected at each census."""
        crossings = [link for track in self.order for link in track.sources]

        def gain(track: Track, j: Expr) -> Expr:
            stops = ended(track, j)
            if stops == 1:
                return reward(track, j) / z
            ahead = reward(track, j) + self.outflow(crossings, vector, Point(track, j))
            return (1 - stops) * ahead * self._dwell(track, j, z) + stops * reward(track, j) / z

        def component(track: Track, i: Expr) -> Expr:
            if ended(track, i) == 1:
                return gain(track, i)
            return self.total(
                lambda j: self._passing(track, z, i, j) * gain(track, j), i, track.high
            )

        vector = self._vector(z, label, component, ended)
        return vector

    def inner(self, first: Vector, second: Vector) -> Expr:
        """The sum of their products. The second is not worked out where the first is 0."""

        def term(track: Track, index: Expr) -> Expr:
            return (x := first(track, index)) and x * second(track, index)

        return Add(*(self.total(partial(term, x), x.low, x.high) for x in self.order))

    def alive(self, start: Point, age: Expr) -> Expr:
        """Survivorship: the same recurrences, with the age as a second index."""
        time = Dummy("index")

        def arrivals(track: Track, j: Expr, t: Expr) -> Expr:
            own = self.same(j, start.at) * self.same(t, S.Zero) if track is start.track else 0
            return own + self.inflow(track.sources, partial(present, t=t - 1), Point(track, j))

        def over_time(term: Callable[[Expr], Expr], t: Expr) -> Expr:
            return self.total(term, S.Zero, t)

        def along(track: Track, i: Expr, t: Expr) -> Expr:
            def term(j: Expr, u: Expr) -> Expr:
                moves = (
                    self.product(partial(self.rate, track.move), j, i - 1)
                    if track.move
                    else self.same(i, j)
                )
                return arrivals(track, j, u) * moves * self._waiting(track, j, i, t - u - (i - j))

            return self.total(lambda j: over_time(partial(term, j), t), track.low, i)

        @cache
        def general(track: Track) -> Expr:
            with self.within(track.span, (time, *start.conditions)):
                i = S.Zero if track.is_single else INDEX
                if track.last is None:
                    return along(track, i, time)
                last, rate = track.high, self.rate(track.last, track.high)

                def entering(u: Expr) -> Expr:
                    moved = self.when(last - 1 - track.low) * self.rate(track.move, last - 1)
                    return arrivals(track, last, u) + (
                        moved and moved * along(track, last - 1, u - 1)
                    )

                there = over_time(lambda u: entering(u) * rate ** (time - u), time)
                before = self.when(last - 1 - i)
                return (before and before * along(track, i, time)) + When(i - last) * there

        def present(track: Track, index: Expr, t: Expr) -> Expr:
            return When(t) * general(track).xreplace({INDEX: index, time: t})

        return self.inner(partial(present, t=age), lambda track, index: S.One)

    def _named_stay(self, track: Track) -> Expr:
        meaning, x = f"the chance of staying in {track.label('{}')}", self.rate(track.stay, INDEX)
        return self.define(Name("u", meaning, x, track.name, track.span))

    def _waiting(self, track: Track, first: Expr, last: Expr, steps: Expr) -> Expr:
        """The chance of staying put ``steps`` times in all, in the stages ``first`` to ``last``."""
        if track.stay is None:
            return self.same(steps, S.Zero)
        rate: Any = partial(self.rate, track.stay)
        if not rate(INDEX).has(INDEX):
            ways = self.product(lambda m: (steps + m) / m, S.One, last - first)
            return When(steps) * ways * rate(INDEX) ** steps
        if self.stable:
            return When(steps) * Ways.over(rate(INDEX), INDEX, first, last, steps)
        if length(rate(INDEX)) > 2:
            rate = partial(self._staying(track).subs, INDEX)

        def term(j: Expr) -> Expr:
            gaps = partial(self.product, lambda m: rate(j) - rate(m))
            return rate(j) ** (steps + last - first) / (gaps(first, j - 1) * gaps(j + 1, last))

        return When(steps) * self.total(term, first, last)
