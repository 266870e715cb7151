"""What the sums over a life cycle mean, where they are ones that demographers have names for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from symdemog._algebra.graph import Graph, members
from symdemog._backends.closed.marks import ratio
from symdemog._backends.closed.products import ONE, ZERO, Product
from symdemog._backends.short.ages import Ages
from symdemog._backends.short.elimination import Elimination, Namer, Solution, Stages
from symdemog._backends.short.names import Family, Name, Naming

_SURVIVORSHIP = ("l", "L", "ell")


class Kind(NamedTuple):
    """The names of a solution: their ``meaning`` with {} for the stage, and a second subscript.

    ``age`` says what the steps to each of its terms are.
    """

    family: Family
    meaning: str
    detail: str = ""
    age: str = "steps over what lies ahead of {}"


class LifeCycle:
    """The model's own matrices as cells, where it has them, and the solutions found so far."""

    survival: np.ndarray | None = None
    offspring: np.ndarray | None = None
    # A newborn's time in each stage, discounted by λ, in terms of the stable numbers.
    stable: Callable[[int], Product] | None = None

    def __init__(
        self, naming: Naming, stages: Sequence[str], vanishes: Callable[[int], bool]
    ) -> None:
        self.naming, self.vanishes = naming, vanishes
        is_numbered = all(stage.isdecimal() and stage.isascii() for stage in stages)
        words = [f"stage {stage}" if is_numbered else stage for stage in stages]
        self.stages = Stages(words, stages if is_numbered else _numbers(len(stages)))
        self._solutions: dict[object, tuple[Product, Solution]] = {}
        self._ages: dict[Solution, Ages] = {}
        # The multiples of solutions that were asked for.
        self._totals: dict[tuple[Product, Solution], None] = {}
        self._ladders: dict[object, dict[int, tuple[int, Product]]] = {}
        self._times = Family(("N", "n", "tau"))
        self._births = Family(("Q", "r", "q"))
        self._known_sums = cache(self._sums)

    def stages_of(self, matrix: np.ndarray) -> Stages:
        if len(matrix) == len(self.stages.words):
            return self.stages
        return Stages([f"state {k}" for k in _numbers(len(matrix))], _numbers(len(matrix)))

    def ladder(self, matrix: np.ndarray, start: int) -> dict[int, tuple[int, Product]]:
        """The stages that all survivors from ``start`` pass in single file: ages, in effect.

        Each comes with the number of steps to it, and its survivorship.
        """
        naming, (words, indices) = self.naming, self.stages
        pattern = matrix != 0
        pattern[start] = False
        graph, stage, rates = Graph(pattern), start, dict[int, Product]()
        while (onward := graph.targets[stage]).bit_count() == 1:
            following = onward.bit_length() - 1
            if graph.sources[following] & ~onward != 1 << stage:
                break
            rates[following], stage = naming.value(matrix[following, stage]), following
        if (key := (start, *rates.items())) not in self._ladders:
            # Where each age has a rate of its own, their product is as familiar as a rate.
            plain = {x for x in rates.values() if x.powers and naming.products.size(x) == 1}
            is_plain = len(plain) == len(rates) > 2 and all(x.powers[0][1] == 1 for x in plain)
            family = Family(_SURVIVORSHIP, 0.9 if is_plain else 2.5)
            what = "survivorship" if self.survival is not None else "the product of the rates"
            rungs = self._ladders[key] = {}
            reached = ONE
            for steps, (k, rate) in enumerate(rates.items(), 1):
                meaning = f"{what} from {words[start]} to {words[k]}"
                definition = naming.products.multiply(reached, rate)
                reached = naming.define(Name(family, meaning, definition, indices[k]))
                rungs[k] = steps, reached
        return self._ladders[key]

    def solve(
        self, elimination: Elimination, b: Sequence[Product], transposed: bool, known: Kind | None
    ) -> Callable[[int], Product]:
        """Gives each component. Multiples of one right-hand side share their names."""
        p = self.naming.products
        if not any(x.coefficient for x in b):
            return lambda _: ZERO
        if self._is_life(elimination):
            self._known_sums(elimination)
        for scale, total in self._totals:
            is_alike = total.elimination is elimination and total.transposed == transposed
            if is_alike and not known and (solution := self._ages[total].solution(b, scale)):
                break
        else:
            scale, solution = self._solution(elimination, b, transposed, known)
            self._totals[scale, solution] = None
        return lambda stage: p.multiply(scale, solution[stage])

    def _is_life(self, elimination: Elimination) -> bool:
        return elimination.matrix is self.survival and elimination.z == ONE

    def _solution(
        self,
        elimination: Elimination,
        b: Sequence[Product],
        transposed: bool,
        known: Kind | None = None,
    ) -> tuple[Product, Solution]:
        naming, p = self.naming, self.naming.products
        present = {k: x for k, x in enumerate(b) if x.coefficient}
        (start, first), *others = present.items()
        shape = [(k, ratio(naming.mark(x), naming.mark(first))) for k, x in others]
        key: tuple[object, ...] = (elimination, transposed, start, *shape)
        if key in self._solutions:
            # A multiple of a known solution will do, unless that brings in a divisor.
            scale = p.divide(first, self._solutions[key][0])
            if any(e < 0 and dict(first.powers).get(n, 0) >= 0 for n, e in scale.powers):
                key = (*key, naming.mark(first) if others else 1)
        if key not in self._solutions:
            if known is None:
                common = _common(list(present.values())) if others else first
                b = [p.divide(x, common) for x in b]
            known = known or self._described(elimination, b, transposed)
            solution = Solution(
                elimination, b, transposed, self._namer(elimination, b, transposed, known)
            )
            self._solutions[key] = b[start], solution
            self._ages[solution] = Ages(solution, (known.meaning, known.age), self.vanishes)
        own, solution = self._solutions[key]
        return p.divide(first, own), solution

    def _described(self, elimination: Elimination, b: Sequence[Product], transposed: bool) -> Kind:
        (words, indices), discount = elimination.stages, elimination.discount
        ends = [k for k, x in enumerate(b) if x.coefficient]
        other = Family(("y", "z", "x") if transposed else ("x", "z", "y"))
        names, p = self.naming.names, self.naming.products
        inside = (n for k in ends for n in members(p.symbols(b[k])) if n in names)
        is_start = len(ends) == 1 or all(names[n].family.are_given for n in inside)
        if elimination.matrix is self.survival and is_start and not transposed:
            start = words[ends[0]] if len(ends) == 1 else "a weighted mix of stages"
            meaning = f"time spent in {{}}, starting in {start}{discount}"
            is_plain = len(ends) == 1 and not discount
            age = f"age in {{}}, from 0 in {start}{discount}"
            return Kind(
                self._times if is_plain else other, meaning, indices[ends[0]] * is_plain, age
            )
        if transposed and not discount and self._is_passage(elimination, b, ends):
            goal = " or ".join(words[k] for k in ends) if len(ends) < 3 else "a target stage"
            age = f"time from {{}} to {goal}, for those that get there"
            return Kind(Family(("P", "p", "pi")), f"the chance to get from {{}} to {goal}", "", age)
        what = f"what {'lies ahead of' if transposed else 'reaches'} {{}}"
        age = f"{'steps over' if transposed else 'age of'} {what}{discount}"
        if len(ends) == 1 and not transposed:
            return Kind(other, f"{what} from one in {words[ends[0]]}{discount}", "", age)
        return Kind(replace(other, are_vague=True), f"a weighted sum of {what}{discount}", "", age)

    def _is_passage(self, elimination: Elimination, b: Sequence[Product], ends: list[int]) -> bool:
        """Whether the matrix is survival that stops at the ``ends``, each of which counts as 1."""
        matrix, naming = elimination.matrix, self.naming
        if self.survival is None or matrix.shape != self.survival.shape:
            return False
        stopped = self.survival.copy()
        stopped[:, ends] = 0
        return all(b[k] == ONE for k in ends) and all(
            naming.mark(naming.value(stopped[i, j])) == naming.mark(elimination.entry(i, j))
            for i, j in np.argwhere((stopped != 0) | (matrix != 0))
        )

    def _namer(
        self, elimination: Elimination, b: Sequence[Product], transposed: bool, known: Kind
    ) -> Namer:
        (words, indices), (family, meaning, detail, _) = elimination.stages, known
        is_life, rungs = self._is_life(elimination), {}
        is_ahead = elimination.stages is self.stages and not transposed
        stable = self.stable if is_ahead and elimination.discount else None
        if family is self._times and not (elimination.matrix[start := b.index(ONE)] != 0).any():
            rungs = self.ladder(elimination.matrix, start)

        def namer(k: int, definition: Product) -> Product:
            p, mark = self.naming.products, self.naming.mark
            if stable and mark(stable(k)) == mark(definition):
                return stable(k)
            if k in rungs and not elimination.entry(k, k).coefficient:
                return rungs[k][1]
            if k in rungs:
                definition = p.divide(rungs[k][1], p.subtract(ONE, elimination.entry(k, k)))
            name = Name(family, meaning.replace("{}", words[k], 1), definition, indices[k], detail)
            if is_life and transposed and not family.are_vague:
                name.as_sum = partial(self._over_stages, elimination, b, k)
            return self.naming.define(name)

        return namer

    def _over_stages(self, elimination: Elimination, b: Sequence[Product], start: int) -> Product:
        """What a life from ``start`` collects: in each stage, the rate times the time there."""
        p, unit = self.naming.products, [ONE if k == start else ZERO for k in range(len(b))]
        times = self._solution(elimination, unit, False)[1]
        return p.as_written([p.multiply(x, times[k]) for k, x in enumerate(b) if x.coefficient])

    def _sums(self, elimination: Elimination) -> None:
        """Give their names to life expectancy and to lifetime offspring, should they be needed."""
        naming, (words, indices) = self.naming, self.stages
        life = Kind(Family(("e", "E", "eta")), "life expectancy in {}")
        if len(words) > 1:
            self._solution(elimination, [ONE] * len(words), True, life)
        if self.offspring is None:
            return
        rows = {
            k: [naming.value(x) for x in row]
            for k, row in enumerate(self.offspring)
            if (row != 0).any()
        }
        total = [naming.tidy(naming.products.add(column)) for column in zip(*rows.values())]
        sums = [
            (total, "", ""),
            *((x, f", born as {words[k]}", indices[k]) for k, x in rows.items()),
        ]
        for b, born, detail in sums:
            if any(x.coefficient for x in b):
                meaning, age = "lifetime offspring from {}", "time from {} to having offspring"
                kind = Kind(self._births, meaning + born, detail, age + born)
                self._solution(elimination, b, True, kind)


def _numbers(count: int) -> list[str]:
    return [str(k + 1) for k in range(count)]


def _common(terms: list[Product]) -> Product:
    """The factors that all share, to the same power."""
    return Product(1, tuple(sorted(set.intersection(*(set(x.powers) for x in terms)))))
