"""Ages and waiting times: a sum over a life, with each term weighted by its age."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

from symdemog._algebra.graph import members
from symdemog._algebra.program import in_order
from symdemog._backends.closed.marks import PRIME
from symdemog._backends.closed.products import Product, negative
from symdemog._backends.short.elimination import Solution
from symdemog._backends.short.names import Family, Name


class Ages:
    """For ``x = (zI - M)^-1 b``, the solutions for ``M x`` and then for ``M (x + 2 first)``.

    They are ``x`` times the mean age, and times the mean square. The mean and the variance get
    names: each is that on arrival in a stage, plus that of the stay there. Where they would divide
    by an ``x`` that is 0 at the model's values, the sums get names instead. ``words`` say what
    ``x`` is and what the age is, with {} for the stage.
    """

    def __init__(
        self, total: Solution, words: tuple[str, str], vanishes: Callable[[int], bool]
    ) -> None:
        self.total, self.words, self.vanishes = total, words, vanishes
        self.naming, self.z = total.elimination.naming, total.elimination.z
        self.products = self.naming.products
        self._solutions: list[Solution] = []
        # By order and stage: the mean is of order 0, and the variance of order 1.
        self._moments: dict[tuple[int, int], Product | None] = {}
        # The stages on the way to each stage, if there is only one way.
        self._ways: dict[int, tuple[int, ...]] = {}
        means = ("t", "tau", "theta") if total.transposed else ("A", "a", "alpha")
        self._families = Family(means), Family(("V", "var", "sigma"))
        self._sums = Family(("x", "z", "y")), Family(("y", "z", "x"))

    def solution(self, b: Sequence[Product], scale: Product) -> Solution | None:
        """The one of the two whose right-hand side, times ``scale``, is ``b``."""
        for order in range(min(len(self._solutions) + 1, 2)):
            if self._is_step(b, scale, [self.total, *self._solutions[:1] * 2 * order]):
                if order == len(self._solutions):
                    total, b = self.total, [self.products.divide(x, scale) for x in b]
                    namer = partial(self._weighted, order)
                    self._solutions.append(Solution(total.elimination, b, total.transposed, namer))
                return self._solutions[order]
        return None

    def _is_step(self, b: Sequence[Product], scale: Product, parts: list[Solution]) -> bool:
        """Whether ``b`` is ``scale`` times ``M`` times their sum, which has been worked out."""
        total, mark, graph = self.total, self.naming.mark, self.total.elimination.graph
        ends = [k for k, x in enumerate(total.b) if x.coefficient]
        reached = set((graph.ancestors if total.transposed else graph.descendants)(ends))
        for k, x in enumerate(b):
            inputs = reached.intersection(members(total.inputs[k]))
            if not inputs <= total.known.keys():
                return False
            step = sum(mark(total.rate(k, j)) * mark(y[j]) for j in inputs for y in parts)
            if mark(x) != mark(scale) * step % PRIME:
                return False
        return True

    @cached_property
    def _occupied(self) -> set[int]:
        """The stages at which ``x`` is surely not 0 at the model's values."""
        total, graph = self.total, self.total.elimination.graph
        outputs = graph.sources if total.transposed else graph.targets

        def is_there(x: Product) -> bool:
            return bool(x.coefficient) and not any(e > 0 and self.vanishes(n) for n, e in x.powers)

        def onward(j: int) -> list[int]:
            return [k for k in members(outputs[j]) if is_there(total.rate(k, j))]

        return set(in_order([k for k, x in enumerate(total.b) if is_there(x)], onward))

    def _weighted(self, order: int, k: int, definition: Product) -> Product:
        p, total, mean = self.products, self.total, self._moment(0, k)
        if len(total.elimination.group_of[k]) > 1 and k in self._occupied and (mean or not order):
            # Where stages lead back to each other, some must do without the stages before.
            square = [negative(p.power(mean, 2))] if order else []
            ratio = p.as_written([p.divide(definition, total[k]), *square])
            self._moments[order, k] = self._by_arrival(order, k) or self._define(order, k, ratio)
        if self._moment(order, k):
            mean = self._moment(0, k)
            return p.multiply(total[k], self._square(k, mean) if order else mean)
        weight = "the steps until then" if total.transposed else "age"
        meaning = f"{self.words[0]}, weighted by {'the square of ' * order}{weight}"
        return self.naming.define(self._name(self._sums[order], meaning, definition, k))

    def _name(self, family: Family, meaning: str, definition: Product, k: int) -> Name:
        words, indices = self.total.elimination.stages
        return Name(family, meaning.replace("{}", words[k], 1), definition, indices[k])

    def _square(self, k: int, mean: Product) -> Product:
        return self.products.as_written([self._moment(1, k), self.products.power(mean, 2)])

    def _moment(self, order: int, k: int) -> Any:
        if (order, k) not in self._moments and len(self.total.elimination.group_of[k]) == 1:
            self._moments[order, k] = self._by_arrival(order, k)
        return self._moments.get((order, k))

    def _by_arrival(self, order: int, k: int) -> Product | None:
        """From the moments in the stages before, if they have been named."""
        p, total = self.products, self.total
        others = (j for j in members(total.inputs[k]) if j != k and total.rate(k, j).coefficient)
        before = {j: self._moment(order, j) for j in others if total[j].coefficient}
        is_first = bool(total.b[k].coefficient)
        is_single = len(before) + is_first == 1
        if None in before.values() or not (is_single or k in self._occupied):
            return None
        stay = self._stay(order, k, is_first)
        if is_single:
            if before.keys() <= self._ways.keys():
                self._ways[k] = (*(i for j in before for i in self._ways[j]), k)
            moment = self.naming.total([*before.values(), stay])
            return moment if moment in before.values() else self._define(order, k, moment)
        # The stay holds the step to this stage, unless some start here.
        terms = []
        for j in before:
            age = p.as_written([Product(int(is_first)), self._moment(0, j)])
            terms.append(
                p.multiply(total.rate(k, j), total[j], self._square(j, age) if order else age)
            )
        terms = [stay, p.divide(self.naming.total(terms), p.multiply(self._leaving(k), total[k]))]
        if order:
            mean = p.as_written([self._moment(0, k), negative(self._stay(0, k, is_first))])
            terms.append(negative(p.power(mean, 2)))
        return self._define(order, k, p.as_written(terms))

    def _define(self, order: int, k: int, moment: Product) -> Product:
        meaning = f"{'variance of' if order else 'mean'} {self.words[1]}"
        name = self._name(self._families[order], meaning, moment, k)
        if k in self._ways:
            name.as_sum = partial(self._over_stages, order, self._ways[k])
        return self.naming.define(name)

    def _leaving(self, k: int) -> Product:
        return self.naming.tidy(self.products.subtract(self.z, self.total.rate(k, k)))

    def _stay(self, order: int, k: int, is_first: bool = True) -> Product:
        """The mean of the steps in a stage, with the one to it unless it ``is_first``; or their
        variance."""
        p, stasis = self.products, self.total.rate(k, k)
        above = p.multiply(stasis, self.z) if order else stasis if is_first else self.z
        return p.divide(above, p.power(self._leaving(k), order + 1))

    def _over_stages(self, order: int, stages: tuple[int, ...]) -> Product:
        """A step to each stage, which does not vary, and the stays there."""
        steps = Product(0 if order else len(stages) - 1)
        return self.naming.total([steps, *(self._stay(order, k) for k in sorted(stages))])
