"""``(zI - M) x = b`` by elimination, with one short line for each stage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from symdemog._algebra.graph import Graph, members
from symdemog._algebra.program import in_order
from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.closed.derivation import NOTHING, Bound, NotFiniteError
from symdemog._backends.closed.products import ONE, ZERO, Product, negative, too_large
from symdemog._backends.short.names import Family, Name, Naming
from symdemog._formula.tree import GROWTH_RATE

# New arcs that elimination may make, for each stage. A dense matrix has no short form.
_MOST_FILL = 8

# Gives a component its name: from its stage and its definition.
Namer = Callable[[int, Product], Product]
Arcs = dict[int, Product]


class Stages(NamedTuple):
    """How to speak of the stages: in words, and as subscripts."""

    words: Sequence[str]
    indices: Sequence[str]


class _Pivot(NamedTuple):
    """A stage as it is taken out: ``z`` less its loops, and its arcs with the stages left."""

    stage: int
    divisor: Product
    sources: Arcs
    targets: Arcs


class Elimination:
    """Group by group, and only for the groups that are needed.

    With ``assumed``, the convergence of each group that is used is recorded as a condition.
    """

    def __init__(
        self, naming: Naming, z: Product, matrix: np.ndarray, stages: Stages, assumed: bool
    ) -> None:
        self.naming, self.z, self.matrix, self.stages = naming, z, matrix, stages
        self.assumed = assumed
        self.graph = Graph(matrix != 0)
        self.group_of = {k: tuple(group) for group in self.graph.groups() for k in group}
        self.pivots = cache(self._pivots)
        # The divisors, all of which are above zero just where the series converges.
        self.divisors: list[Product] = []
        self._families = {
            "divisor": Family(("d", "D", "delta")),
            "arc": Family(("m", "M", "mu")),
        }

    @property
    def discount(self) -> str:
        """What ``z`` adds to the meaning of a sum."""
        factors, number = self.naming.products.factors, self.z.lone
        is_growth = number is not None and factors[number].name == GROWTH_RATE
        return "" if self.z == ONE else ", discounted" + " by λ" * is_growth

    def entry(self, i: int, j: int) -> Product:
        return self.naming.value(self.matrix[i, j])

    def _pivots(self, group: tuple[int, ...]) -> list[_Pivot]:
        naming, p, inside = self.naming, self.naming.products, set(group)
        words, indices = self.stages
        terms: dict[int, dict[int, list[Product]]] = {i: {} for i in group}
        targets: dict[int, set[int]] = {j: set() for j in group}
        for i in group:
            for j in inside.intersection(members(self.graph.sources[i])):
                if (rate := self.entry(i, j)).coefficient:
                    terms[i][j] = [rate]
                    targets[j].add(i)
        written = {(i, j): row[j][0] for i, row in terms.items() for j in row}

        def arc(i: int, j: int) -> Product:
            if len(parts := terms[i][j]) == 1:
                return parts[0]
            meaning = f"the rate from {words[j]} to {words[i]}, with the ways round"
            index = f"{indices[i]}_{indices[j]}"
            return naming.define(Name(self._families["arc"], meaning, naming.total(parts), index))

        pivots, fill = [], 0
        while terms:
            # The oldest of those with the fewest neighbours: that leaves a ladder a ladder.
            k = min(terms, key=lambda k: (len({*terms[k]} - {k}) * len(targets[k] - {k}), -k))
            sources = {j: arc(k, j) for j in terms[k] if j != k}
            onward = {i: arc(i, k) for i in sorted(targets.pop(k) - {k})}
            divisor = self._divisor(k, terms.pop(k).get(k, []), written.get((k, k), ZERO))
            pivots.append(_Pivot(k, divisor, sources, onward))
            if (fill := fill + len(sources) * len(onward)) > _MOST_FILL * len(group):
                raise too_large()
            for j in sources:
                targets[j] = (targets[j] - {k}) | set(onward)
            for i, out in onward.items():
                del terms[i][k]
                for j, into in sources.items():
                    terms[i].setdefault(j, []).append(p.divide(p.multiply(out, into), divisor))
        return pivots

    def _divisor(self, k: int, loops: list[Product], stasis: Product) -> Product:
        naming = self.naming
        if loops in ([], [stasis]):
            divisor = naming.tidy(naming.products.subtract(self.z, stasis))
            bound = Bound(((stasis,),), self.z) if loops else None
        else:
            total = naming.total([self.z, *map(negative, loops)])
            meaning = f"what leaves {self.stages.words[k]}, less what returns to it"
            name = Name(self._families["divisor"], meaning, total, self.stages.indices[k])
            name.is_divisor = True
            divisor = naming.define(name)
            bound = Bound(NOTHING, divisor)
        least = 0 if self.z.powers else ROUNDING * self.z.coefficient
        if not divisor.powers and divisor.coefficient <= least:
            raise NotFiniteError
        self.divisors.append(divisor)
        if self.assumed and bound:
            naming.bounds[bound] = None
        return divisor


class Solution:
    """``(zI - M)^-1 b``, or with ``transposed`` the same for ``M'``."""

    def __init__(
        self, elimination: Elimination, b: Sequence[Product], transposed: bool, namer: Namer
    ) -> None:
        self.elimination, self.b, self.transposed, self.namer = elimination, b, transposed, namer
        graph = elimination.graph
        self.inputs = graph.targets if transposed else graph.sources
        self.known: dict[int, Product] = {}
        self._carried = Family(("h", "k", "q"))

    def rate(self, i: int, j: int) -> Product:
        """The weight of component j in the equation of component i."""
        return self.elimination.entry(*((j, i) if self.transposed else (i, j)))

    def __getitem__(self, stage: int) -> Product:
        group_of = self.elimination.group_of

        def before(group: tuple[int, ...]) -> list[tuple[int, ...]]:
            stages = () if group[0] in self.known else group
            return [group_of[j] for i in stages for j in members(self.inputs[i])]

        for group in in_order([group_of[stage]], before):
            if group[0] not in self.known:
                self.known |= self._solved(group)
        return self.known[stage]

    def _solved(self, group: tuple[int, ...]) -> dict[int, Product]:
        elimination, naming = self.elimination, self.elimination.naming
        p, (words, indices) = naming.products, elimination.stages
        inflow = {i: [self.b[i]] * bool(self.b[i].coefficient) for i in group}
        for i in group:
            for j in members(self.inputs[i]):
                if self.known.get(j, ZERO).coefficient:
                    rate = self.rate(i, j)
                    inflow[i] += [p.multiply(rate, self.known[j])] * bool(rate.coefficient)
        if not any(inflow.values()):
            return dict.fromkeys(group, ZERO)
        pivots = [
            (k, divisor, *((targets, sources) if self.transposed else (sources, targets)))
            for k, divisor, sources, targets in elimination.pivots(group)
        ]
        for k, divisor, _, onward in pivots:
            if onward and len(inflow[k]) > 1:
                way = "lies ahead of" if self.transposed else "reaches"
                meaning = f"what {way} {words[k]} by way of the stages taken out before it"
                name = Name(self._carried, meaning, naming.total(inflow[k]), indices[k])
                inflow[k] = [naming.define(name)]
            for i, rate in onward.items():
                inflow[i] += [p.divide(p.multiply(rate, x), divisor) for x in inflow[k]]
        found: dict[int, Product] = {}
        for k, divisor, inward, _ in reversed(pivots):
            terms = [*inflow[k], *(p.multiply(rate, found[j]) for j, rate in inward.items())]
            found[k] = self.namer(k, p.divide(naming.total(terms), divisor))
            if component := naming.name_of(found[k]):
                component.balance = component.balance or partial(self._balance, k)
        return found

    def _balance(self, i: int) -> Product:
        elimination, p = self.elimination, self.elimination.naming.products
        terms = [p.multiply(self.rate(i, j), self[j]) for j in members(self.inputs[i])]
        return p.divide(p.as_written([self.b[i], *terms]), elimination.z)
