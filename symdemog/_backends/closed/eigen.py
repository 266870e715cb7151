"""The dominant eigenvalue and its vectors in closed form, from the minors of ``λI - A``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.primitives import Root
from symdemog._backends.closed.calculus import Valuation
from symdemog._backends.closed.derivation import Block, Bound, Derivation, ImplicitRoot
from symdemog._backends.closed.minors import Minors
from symdemog._backends.closed.products import ONE, ZERO, Product, negative, single
from symdemog._backends.numeric.digits import context
from symdemog._backends.numeric.dominant import Dominant
from symdemog._errors import MissingValueError
from symdemog._formula.parameters import Parameters


def block_of(derivation: Derivation, matrix: np.ndarray, stages: Sequence[int]) -> Block:
    return tuple(tuple(derivation.value(matrix[i, j]) for j in stages) for i in stages)


def minors_of(derivation: Derivation, z: Product, matrix: np.ndarray) -> Minors:
    return Minors(derivation.products, z, matrix != 0, lambda i, j: derivation.value(matrix[i, j]))


def note_self_loops(derivation: Derivation, minors: Minors, stages: Sequence[int]) -> None:
    """Tell the tidier of the factors ``λ - a_ii``, so that it keeps and prefers them."""
    loops = [minors.shifted(k, k) for k in stages if minors.entry(k, k).coefficient]
    derivation.tidy.self_loops[minors.z.powers[0][0]] = list(
        dict.fromkeys(map(derivation.tidy, loops))
    )


class Eigen:
    """``stages`` are those whose polynomial has λ as a root: the group that grows fastest at the
    model's values, or all stages if that cannot be told."""

    def __init__(
        self,
        derivation: Derivation,
        matrix: np.ndarray,
        about: Root,
        symbol: str,
        at_values: Callable[[], Dominant | None],
        parameters: Parameters,
    ) -> None:
        self.derivation, self.matrix, self.about = derivation, matrix, about
        self.products, self.parameters = derivation.products, parameters
        self.z = self.products.symbol(symbol, "root")
        self.number = self.z.powers[0][0]
        self.minors = minors_of(derivation, self.z, matrix)
        self.groups = self.minors.graph.groups()
        self._at_values = at_values
        self.is_pivoted = False

    @cached_property
    def nominal(self) -> Dominant | None:
        return self._at_values()

    @cached_property
    def looped(self) -> list[list[int]]:
        return [g for g in self.groups if len(g) > 1 or self.matrix[g[0], g[0]] != 0]

    @cached_property
    def group(self) -> list[int] | None:
        if len(self.looped) == 1 or len(self.groups) == 1:
            return (self.looped or self.groups)[0]
        if self.nominal is not None:
            holders = [g for g in self.groups if any(t[0] in g for t in self.nominal.tied)]
            return holders[0] if len(holders) == 1 else None
        large = [group for group in self.looped if len(group) > 1]
        return large[0] if len(large) == 1 else None

    @cached_property
    def stages(self) -> list[int]:
        return self.group or list(range(len(self.matrix)))

    @cached_property
    def determinant(self) -> Product:
        note_self_loops(self.derivation, self.minors, self.stages)
        groups = [self.group] if self.group else self.groups
        parts = map(self.minors.determinant, groups)
        return self.derivation.tidy(self.products.multiply(*parts))

    @cached_property
    def carriers(self) -> list[int]:
        """The factors of the determinant that may vanish at λ."""
        factors = self.products.factors
        found = [n for n, _ in self.determinant.powers if factors[n].symbols >> self.number & 1]
        found = [n for n in found if n != self.number] or found
        if self.about.is_one:
            return found
        if len(found) > 1 and self.group and self.nominal is not None and not self._may_switch():
            found = [n for n in found if self._vanishes(n)] or found
        return found

    def _may_switch(self) -> bool:
        """Whether λ can pass from one factor to another: from ``λ - a`` to ``λ + a`` if a rate is
        ``a^2``, or between parts of the group if the rates that join them come out as 0."""
        block = block_of(self.derivation, self.matrix, self.stages)
        if len(Graph(np.array([[x != ZERO for x in row] for row in block])).groups()) > 1:
            return True
        return any(e > 0 and e % 2 == 0 for row in block for x in row for _, e in x.powers)

    def _vanishes(self, number: int) -> bool:
        assert self.nominal is not None
        ctx, factors, rate = context(30), self.products.factors, float(self.nominal.value)

        def lookup(atom: int) -> float:
            if factors[atom].kind == "root":  # another implicit root: keep the factor
                raise MissingValueError
            return ctx.mpf(float(self.parameters.number(factors[atom].name)))

        try:
            below, above = (
                Valuation(self.products, ctx, lookup, {self.number: ctx.mpf(rate) * k}).factor(
                    number
                )
                for k in (1 - 1e-9, 1 + 1e-9)
            )
        except (MissingValueError, ZeroDivisionError):
            return True
        return not abs(above - below) < abs(above + below) / 1000

    @cached_property
    def polynomial(self) -> Product:
        return self.products.multiply(*map(single, self.carriers))

    @cached_property
    def value(self) -> Product:
        """A formula if the polynomial is linear, and otherwise the root's symbol."""
        derivation, p = self.derivation, self.products
        value = self.z
        slope = derivation.calculus.partial(self.polynomial, self.number)
        if self.about.is_one:
            value = ONE
        elif not p.symbols(slope) >> self.number & 1:
            constant = derivation.calculus.substitute(self.polynomial, self.number, ZERO)
            value = derivation.tidy(negative(p.divide(constant, slope)))
        else:
            block = block_of(derivation, self.matrix, self.stages)
            derivation.roots[self.number] = ImplicitRoot(self.polynomial, block)
        for other in self.looped if self.group else ():
            if other != self.group:
                derivation.bounds[Bound(block_of(derivation, self.matrix, other), value)] = None
        return value

    def arcs(self) -> list[Product]:
        """The rates between different stages, except those that are 0 at the model's values."""
        present = (self.matrix if self.nominal is None else self.nominal.matrix) != 0
        cells = np.argwhere(present).tolist()
        return [self.derivation.value(self.matrix[i, j]) for i, j in cells if i != j]

    def at_root(self, x: Product) -> Product:
        if self.value != self.z:
            x = self.derivation.calculus.substitute(x, self.number, self.value)
        return self.derivation.tidy(x)

    def require_unique(self) -> None:
        if len(self.groups) > 1 and self.nominal is not None:
            self.nominal.require_unique(self.about)

    @cached_property
    def pivot(self) -> int:
        """A stage at which neither eigenvector is zero."""
        if self.group is None:
            raise MissingValueError(
                "Which group of stages grows fastest depends on the parameters. "
                "Give them values; the closed form then holds while that group stays ahead."
            )
        self.is_pivoted = True
        if self.nominal is not None and len(self.nominal.tied) == 1:
            return self.nominal.tied[0][0]
        return self.group[0]

    def guard(self) -> list[Bound]:
        """That the pivot is still in the dominant group. Where rates of 0 cut it off, formulas
        that use it are 0/0, which the rounding of λ would turn into a plausible number."""
        if not self.is_pivoted or self.number not in self.derivation.roots:
            return []
        rest = [k for k in self.stages if k != self.pivot]
        return [Bound(block_of(self.derivation, self.matrix, rest), self.z)] if rest else []

    def _between(self, source: int, target: int) -> list[int]:
        """The stages on the ways from ``source`` to ``target`` through the dominant group."""
        graph, group = self.minors.graph, self.stages
        into = set(graph.descendants([source])) & set(graph.ancestors(group))
        out_of = set(graph.descendants(group)) & set(graph.ancestors([target]))
        return sorted(into | out_of) if into and out_of else []

    def _residue(self, source: int, target: int) -> Product:
        """``[(zI - A)^-1][target, source]`` times the dominant group's determinant."""
        if not (stages := self._between(source, target)):
            return ZERO
        outside = [g for g in self.groups if g[0] in stages and g[0] not in self.stages]
        others = self.products.multiply(ONE, *map(self.minors.determinant, outside))
        return self.products.divide(self.minors.adjugate(stages, target, source), others)

    def component(self, stage: int, left: bool) -> Product:
        """Of an eigenvector of no particular length: a row or column of the adjugate."""
        self.require_unique()
        self.value  # noqa: B018  (registers the self-loops before anything is tidied)
        ends = (stage, self.pivot) if left else (self.pivot, stage)
        return self.at_root(self._residue(*ends))

    @cached_property
    def _slope(self) -> Product:
        """The derivative of the determinant at λ, where only the carriers' own term is left."""
        p, polynomial = self.products, self.polynomial
        slope = self.derivation.calculus.partial(polynomial, self.number)
        return self.at_root(p.multiply(slope, p.divide(self.determinant, polynomial)))

    def gradient(self, i: int, j: int) -> Product:
        self.require_unique()
        return self.products.multiply(
            self.products.power(self._slope, -1), self.at_root(self._residue(i, j))
        )
