"""Products as SymPy expressions, in the user's own symbols or else in plain ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy

from symdemog._algebra.program import in_order
from symdemog._backends.closed.products import Product, Products
from symdemog._formula.functions import SYMPY_FUNCTIONS


class Converter:
    """A factor in ``names`` becomes a symbol of that name."""

    def __init__(
        self,
        products: Products,
        names: Mapping[int, str] | None = None,
        symbols: Mapping[str, Any] | None = None,
    ) -> None:
        self.factors, self.symbols = products.factors, symbols or {}
        self.known = {number: self.symbol(name) for number, name in (names or {}).items()}

    def symbol(self, name: str) -> Any:
        return self.symbols[name] if name in self.symbols else sympy.Symbol(name)

    def __call__(self, x: Product | float) -> Any:
        if not isinstance(x, Product):
            return sympy.Float(x)
        parts = [self.factor(n) if e == 1 else sympy.Pow(self.factor(n), e) for n, e in x.powers]
        if x.coefficient != 1:
            parts.append(sympy.Rational(x.coefficient.numerator, x.coefficient.denominator))
        return sympy.Mul(*parts)

    def factor(self, number: int) -> Any:
        if number not in self.known:
            # From the bottom up: a chain of definitions may be hundreds deep.
            for each in in_order([number], self._unknown_parts):
                self.known[each] = self.body(each)
        return self.known[number]

    def _unknown_parts(self, number: int) -> list[int]:
        return [n for x in self.factors[number].args for n, _ in x.powers if n not in self.known]

    def body(self, number: int) -> Any:
        factor = self.factors[number]
        if not factor.args:
            return self.symbol(factor.name)
        combine = SYMPY_FUNCTIONS[factor.name] if factor.kind == "function" else sympy.Add
        return combine(*map(self, factor.args))
