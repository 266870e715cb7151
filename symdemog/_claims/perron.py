"""The dominant eigenvalue within one case of a proof, and what Perron and Frobenius say of it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property, partial, reduce
from itertools import combinations, permutations, product
from typing import Any

import numpy as np

from symdemog._algebra.primitives import Root
from symdemog._backends.closed.calculus import Valuation
from symdemog._backends.closed.derivation import Block, Bound
from symdemog._backends.closed.eigen import Eigen, block_of
from symdemog._backends.closed.field import Ratio, slots_of
from symdemog._backends.closed.minors import Minors
from symdemog._backends.closed.order import ABOVE, AT_LEAST, BELOW
from symdemog._backends.closed.polynomials import coefficients
from symdemog._backends.closed.products import Product, Products, single
from symdemog._backends.numeric.digits import Digits
from symdemog._backends.numeric.dominant import Dominant

_FEW_STAGES = 5


def principal_minors(
    products: Products, z: Product, block: Block, whole: bool
) -> Iterator[Product]:
    """Of ``zI - block``: all, or for many stages those of one stage and of all but one."""
    size, pattern = len(block), np.array([[bool(x.coefficient) for x in row] for row in block])
    minors = Minors(products, z, pattern, lambda i, j: block[i][j])
    for count in range(1, size + whole):
        if size <= _FEW_STAGES or count in (1, size - 1, size):
            yield from map(minors.determinant, combinations(range(size), count))


class ChosenEigen(Eigen):
    def __init__(self, case: Any, matrix: np.ndarray, about: Root, symbol: str) -> None:
        super().__init__(case.derivation, matrix, about, symbol, lambda: None, case.parameters)
        self.case = case
        # That the other groups grow no faster.
        self.rival_bounds: set[Bound] = set()

    @cached_property
    def group(self) -> list[int]:
        return self.case.choose(self.looped or self.groups[:1])

    @cached_property
    def carriers(self) -> list[int]:
        """Within a group the dominant eigenvalue is simple and positive."""
        factors = self.products.factors
        found = [
            n
            for n, times in self.determinant.powers
            if factors[n].symbols >> self.number & 1 and times == 1 and n != self.number
        ]
        if len(found) > 1:
            found = self._carrier_throughout(found) or found
        return [self.case.choose(found or [self.number])]

    def _carrier_throughout(self, candidates: list[int]) -> list[int]:
        """A simple root cannot change factors within a connected set where no arc vanishes."""
        case, block = self.case, block_of(self.derivation, self.matrix, self.group)
        entries = [case.exact(x) for row in block for x in row if x.coefficient]
        if not all(case.is_in_parameters(x) for row in block for x in row):
            return []
        if not all(map(case.field.is_positive_on_convex_set, entries)):
            return []
        digits, factors = Digits(80), self.products.factors
        at = Valuation(
            self.products,
            digits.ctx,
            lambda n: digits.number(Fraction(case.inside[factors[n].name])),
        )
        root = Dominant(digits, np.array([list(map(at, row)) for row in block], object)).value

        def distance(number: int) -> Any:
            """To the nearest root, relative to ``root``, by one step of the secant method."""
            here, beside = (
                at.with_value(self.number, x)(single(number)) for x in (root, root + root / 10**20)
            )
            return abs(here / (beside - here)) / 10**20 if beside != here else math.inf

        distances = {number: distance(number) for number in candidates}
        nearest, second, *_ = sorted(candidates, key=distances.__getitem__)
        return [nearest] if distances[nearest] < 1e-50 and distances[second] > 1e-15 else []

    @cached_property
    def value(self) -> Product:
        """It exceeds each diagonal entry, which may show the case to be impossible."""
        earlier = set(self.derivation.bounds)
        value = super().value
        others = (group for group in self.looped if group != self.group)
        blocks = (block_of(self.derivation, self.matrix, group) for group in others)
        self.rival_bounds = {Bound(block, value) for block in blocks} - earlier
        for group in self.looped if self.case.counts or self.case.in_radicals else ():
            for k in group:
                gap = self.products.subtract(value, self.derivation.value(self.matrix[k, k]))
                if len(group) > 1 and self.case.is_zero(gap):
                    self.case.require_positive(gap, strictly=True)
                self.case.require_positive(gap, strictly=False)
        self.case.defer(self._tell_signs)
        return value

    def _tell_signs(self) -> None:
        """Within a group whose arcs never vanish, the adjugate of ``λI - A`` is positive."""
        case, group, order = self.case, self.group, self.case.order
        block = block_of(self.derivation, self.matrix, group)
        order.rivals.append(partial(self._against, block))
        arcs = (x for i, row in enumerate(block) for j, x in enumerate(row) if i != j)
        is_joined = all(not x.coefficient or case.sign(x) == ABOVE for x in arcs)
        positive = [self.z, *principal_minors(self.products, self.z, block, whole=False)]
        if len(group) > 1:
            positive.append(self.derivation.calculus.partial(self.determinant, self.number))
        pairs = permutations(group, 2) if len(group) <= _FEW_STAGES else ()
        for x in (*positive, *(self.minors.adjugate(group, i, j) for i, j in pairs)):
            signs = ABOVE if is_joined and len(group) > 1 else AT_LEAST
            order.learn(case.exact(self.at_root(x)), signs, depth=0)

    def _against(self, block: Block, polynomial: Any) -> Ratio | None:
        """For a multiple of ``λ - c``: a value with its sign, from the pivots of ``cI - A``.

        If all pivots but the last are positive, λ - c has the opposite sign to that one.
        """
        case, field = self.case, self.case.field
        root, order = case.exact(self.value), case.order
        slot = next(iter(slots_of(root.above)), -1)
        degrees = [x.degrees()[slot] for x in (polynomial, *root)]
        if slot not in field.equations or degrees != [1, 1, 0]:
            return None
        (b, a), (p, q) = coefficients(polynomial, slot), coefficients(root.above, slot)
        scale = field.multiply(Ratio(a, q), field.whole(root.below))
        c = field.multiply(field.whole(p * a - q * b), Ratio(a**0, a * root.below))
        if order.quick_sign(scale) not in (ABOVE, BELOW):
            return None
        rows = [[field.scaled(case.exact(x), -1) for x in row] for row in block]
        for k, row in enumerate(rows):
            row[k] = field.add(row[k], c)
        left = list(range(len(rows)))
        while len(left) > 1:
            signs = {k: order.quick_sign(rows[k][k]) for k in left}
            if BELOW in signs.values():
                return scale
            pivots = [k for k in left if signs[k] == ABOVE]
            if not (pivots := pivots or [k for k in left if order.sign(rows[k][k]) == ABOVE]):
                return None
            left.remove(k := pivots[-1])
            inverse = field.scaled(field.power(rows[k][k], -1), -1)
            for i, j in product(left, left):
                change = reduce(field.multiply, (rows[i][k], rows[k][j], inverse))
                rows[i][j] = field.add(rows[i][j], change)
        return field.multiply(field.scaled(scale, -1), rows[left[0]][left[0]])
