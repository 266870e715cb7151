"""Mean ages and waiting times: a sum over a life, with each of its terms weighted by its age."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

from symdemog._algebra.graph import members
from symdemog._backends.closed.marks import PRIME
from symdemog._backends.closed.products import Product
from symdemog._backends.short.elimination import Solution
from symdemog._backends.short.names import Family, Name


class _Way(NamedTuple):
    """The only way to a stage: the stages on it, and the mean time that it takes."""

    stages: tuple[int, ...]
    mean: Product


def is_one_step_on(b: Sequence[Product], scale: Product, total: Solution) -> bool:
    """Whether ``b`` is ``scale`` times ``M x``, for a solution that has been worked out."""
    mark, graph = total.elimination.naming.mark, total.elimination.graph
    ends = [k for k, x in enumerate(total.b) if x.coefficient]
    reached = set((graph.ancestors if total.transposed else graph.descendants)(ends))
    for k, x in enumerate(b):
        inputs = reached.intersection(members(total.inputs[k]))
        if not inputs <= total.known.keys():
            return False
        if (
            mark(x)
            != mark(scale) * sum(mark(total.rate(k, j)) * mark(total[j]) for j in inputs) % PRIME
        ):
            return False
    return True


class Ages:
    """``(zI - M)^-1 M x``, for a solution ``x`` of the same matrix: its terms times their ages.

    Where there is one way to a stage, that is ``x`` times a mean age, which grows by the mean stay
    in each stage. Elsewhere a mean would divide by ``x``, which may be 0, so the sum is named.
    """

    def __init__(self, total: Solution, meaning: str) -> None:
        self.total, self.meaning, self.naming = total, meaning, total.elimination.naming
        self._way = cache(self._find_way)
        self._means = Family(("t", "tau", "theta") if total.transposed else ("A", "a", "alpha"))
        self._sums = Family(("y", "z", "x") if total.transposed else ("x", "z", "y"))

    def __call__(self, k: int, definition: Product) -> Product:
        naming, (words, indices) = self.naming, self.total.elimination.stages
        if way := self._way(k):
            return naming.products.multiply(self.total[k], way.mean)
        weight = "the steps until then" if self.total.transposed else "age"
        meaning = f"{self.meaning.replace('{}', words[k], 1)}, weighted by {weight}"
        return naming.define(Name(self._sums, meaning, definition, indices[k]))

    def _find_way(self, k: int) -> _Way | None:
        total, z = self.total, self.total.elimination.z
        others = (j for j in members(total.inputs[k]) if j != k and total.rate(k, j).coefficient)
        before = [j for j in others if total[j].coefficient]
        if len(total.elimination.group_of[k]) > 1 or len(before) + bool(total.b[k].coefficient) > 1:
            return None
        if not before:
            way = _Way((k,), self._stay(k, total.rate(k, k)))
        elif last := self._way(before[0]):
            way = _Way((*last.stages, k), self.naming.total([last.mean, self._stay(k, z)]))
        else:
            return None
        index = total.elimination.stages.indices[k]
        name = Name(self._means, self._words(way.stages[0], k), way.mean, index)
        name.as_sum = partial(self._over_stages, way.stages)
        return way._replace(mean=self.naming.define(name))

    def _stay(self, k: int, above: Product) -> Product:
        naming, p = self.naming, self.naming.products
        leaving = naming.tidy(p.subtract(self.total.elimination.z, self.total.rate(k, k)))
        return p.divide(above, leaving)

    def _over_stages(self, stages: tuple[int, ...]) -> Product:
        """A step to each stage, and the steps that are spent staying there."""
        stays = [self._stay(k, self.total.rate(k, k)) for k in sorted(stages)]
        return self.naming.total([Product(len(stages) - 1), *stays])

    def _words(self, start: int, k: int) -> str:
        total, words = self.total, self.total.elimination.stages.words
        first, last = (words[k], words[start]) if total.transposed else (words[start], words[k])
        discount = total.elimination.discount
        if total.transposed and not total.rate(start, start).coefficient:
            return f"mean time from {first} to {last}, for those that get there{discount}"
        return f"mean age in {last}, from 0 in {first}{discount}"
