"""Factors multiplied out in FLINT, where that is affordable: the one way to be sure of them."""

from __future__ import annotations

from typing import Any

import flint

from symdemog._backends.closed.polynomials import as_constant, coefficients
from symdemog._backends.closed.products import Product, Products

MOST_TERMS = 5_000


class Expansion:
    """Each symbol, root and function is one variable. ``None`` stands for "too many terms"."""

    def __init__(self, products: Products, variables: int) -> None:
        self.products = products
        self.ctx = flint.fmpq_mpoly_ctx.get(("x", variables), "lex")
        self.capacity = variables
        self.atoms: list[int] = []
        self.slot: dict[int, int] = {}
        self._known: dict[int, Any] = {}

    def of_factor(self, number: int) -> Any:
        if number not in self._known:
            factor = self.products.factors[number]
            if factor.kind == "sum":
                result = self.ctx.constant(0)
                for term in factor.args:
                    if (expanded := self.of(term)) is None or len(result) > MOST_TERMS:
                        result = None
                        break
                    result += expanded
            elif len(self.atoms) < self.capacity:
                self.slot[number] = len(self.atoms)
                self.atoms.append(number)
                result = self.ctx.gen(self.slot[number])
            else:
                result = None
            self._known[number] = None if result is None or len(result) > MOST_TERMS else result
        return self._known[number]

    def of(self, x: Product) -> Any:
        parts = []
        for number, exponent in x.powers:
            if exponent < 0 or (part := self.of_factor(number)) is None:
                return None
            if len(part) > 1 and exponent > 200:
                return None
            parts += [part**exponent] if len(part) == 1 else [part] * exponent
        result = as_constant(self.ctx, x.coefficient)
        for part in sorted(parts, key=len):
            if len(result) * len(part) > 40 * MOST_TERMS or len(result) > MOST_TERMS:
                return None
            result *= part
        self.products.spend(len(result) // 20)
        return result

    def remainder(self, polynomial: Any, divisor: Any, slot: int) -> Any:
        """The remainder in one variable; None unless the divisor's leading term is a number."""
        lead, degree = (below := coefficients(divisor, slot))[-1], len(below) - 1
        if not lead.is_constant():
            return None
        while len(rows := coefficients(polynomial, slot)) > degree:
            if len(polynomial) > MOST_TERMS or len(rows[-1]) * len(divisor) > 40 * MOST_TERMS:
                return None
            self.products.spend(len(rows) * len(polynomial) // 20)
            shift = self.ctx.gen(slot) ** (len(rows) - 1 - degree)
            polynomial = polynomial - rows[-1] / lead * shift * divisor
        return polynomial
