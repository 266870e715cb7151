"""Derivatives, substitution and coefficients of products, factor by factor."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from symdemog._algebra.program import in_order
from symdemog._backends.closed.products import ONE, ZERO, Product, Products, negative, single
from symdemog._formula.functions import ELEMENTARY, Library, interpreted


def _product(x: Any) -> Product:
    return x if isinstance(x, Product) else Product(x)


class Calculus:
    def __init__(self, products: Products) -> None:
        self.products = products
        self._partials: dict[tuple[int, int], Product] = {}

    def partial(self, x: Product, variable: int) -> Product:
        """The derivative in one symbol or root, all others held fixed."""
        p = self.products
        terms = []
        for number, exponent in x.powers:
            if p.factors[number].symbols >> variable & 1:
                inner = self._factor_partial(number, variable)
                terms.append(p.multiply(x, Product(exponent, ((number, -1),)), inner))
        return p.add(terms)

    def _factor_partial(self, number: int, variable: int) -> Product:
        if number == variable:
            return ONE
        if (number, variable) not in self._partials:
            p, factor = self.products, self.products.factors[number]
            changes = [self.partial(arg, variable) for arg in factor.args]
            if factor.kind == "function":
                changes = [
                    p.multiply(self._slope(number, k), change)
                    for k, change in enumerate(changes)
                    if change.coefficient
                ]
            self._partials[number, variable] = p.add(changes)
        return self._partials[number, variable]

    def _slope(self, number: int, argument: int) -> Product:
        p, factor, itself = self.products, self.products.factors[number], single(number)
        x = factor.args[0]
        if (record := ELEMENTARY.get(factor.name)) and (
            slope := record.shown_slope or record.slope
        ):
            return _product(interpreted(slope, self._step, x, itself))
        if argument == 0:
            return p.multiply(factor.args[1], p.divide(itself, x))
        return p.multiply(itself, p.function("log", x))

    def _step(self, name: str, *operands: Any) -> Product:
        p, args = self.products, [*map(_product, operands)]
        if name == "pow":
            return p.power(args[0], operands[1])
        if name == "add":
            return p.add(args)
        operators: dict[str, Any] = {"sub": p.subtract, "mul": p.multiply, "truediv": p.divide}
        return (
            negative(*args)
            if name == "neg"
            else operators.get(name, partial(p.function, name))(*args)
        )

    def implicit(self, polynomial: Product, root: int, change: Product) -> Product:
        """How a root moves when its polynomial changes by ``change``."""
        return negative(self.products.divide(change, self.partial(polynomial, root)))

    def substitute(self, x: Product, variable: int, value: Product) -> Product:
        p = self.products
        known = {variable: value}

        def factor_of(number: int) -> Product:
            factor = p.factors[number]
            if not factor.symbols >> variable & 1:
                return single(number)
            if number not in known:
                args = [visit(arg) for arg in factor.args]
                known[number] = (
                    p.add(args) if factor.kind == "sum" else p.function(factor.name, *args)
                )
            return known[number]

        def visit(y: Product) -> Product:
            return p.multiply(
                Product(y.coefficient), *(p.power(factor_of(n), e) for n, e in y.powers)
            )

        return visit(x)

    def coefficients(self, x: Product, variable: int) -> list[Product]:
        """Of a polynomial in ``variable``, from the constant term up."""
        p = self.products
        known: dict[int, list[Product]] = {variable: [ZERO, ONE]}

        def summed(rows: list[list[Product]]) -> list[Product]:
            return [p.add(r[k] for r in rows if k < len(r)) for k in range(max(map(len, rows)))]

        def visit(y: Product) -> list[Product]:
            varying = {n: e for n, e in y.powers if p.factors[n].symbols >> variable & 1}
            result = [Product(y.coefficient, tuple(q for q in y.powers if q[0] not in varying))]
            for number, exponent in varying.items():
                if number not in known:
                    known[number] = summed([visit(term) for term in p.factors[number].args])
                for _ in range(exponent):
                    result = summed(
                        [
                            [ZERO] * shift + [p.multiply(a, b) for b in result]
                            for shift, a in enumerate(known[number])
                        ]
                    )
            return result

        result = visit(x)
        while len(result) > 1 and not result[-1].coefficient:
            result.pop()
        return result


class Valuation:
    """Products as mpmath numbers. ``lookup`` gives the value of a symbol or root, by its number."""

    def __init__(
        self,
        products: Products,
        ctx: Any,
        lookup: Callable[[int], Any],
        known: Mapping[int, Any] | None = None,
    ) -> None:
        self.products, self.ctx, self.lookup = products, ctx, lookup
        self.known = dict(known or {})

    def __call__(self, x: Product) -> Any:
        result = self.ctx.mpf(x.coefficient.numerator) / x.coefficient.denominator
        for number, exponent in x.powers:
            value = self.factor(number)
            result *= value if exponent == 1 else value**exponent
        return result

    def factor(self, number: int) -> Any:
        if number not in self.known:
            # From the bottom up: a chain of definitions may be hundreds deep.
            for each in in_order([number], self._unknown_parts):
                if each not in self.known:
                    self.known[each] = self.body(each)
        return self.known[number]

    def _unknown_parts(self, number: int) -> list[int]:
        args = self.products.factors[number].args
        return [n for arg in args for n, _ in arg.powers if n not in self.known]

    def body(self, number: int) -> Any:
        factor, ctx = self.products.factors[number], self.ctx
        args = [self(arg) for arg in factor.args]
        if not args:
            return self.lookup(number)
        if factor.kind != "function":
            return ctx.fsum(args)
        return Library("mpmath", partial(getattr, ctx))[factor.name](*args)

    def with_value(self, variable: int, value: Any) -> Valuation:
        factors = self.products.factors
        kept = {n: x for n, x in self.known.items() if not factors[n].symbols >> variable & 1}
        return Valuation(self.products, self.ctx, self.lookup, kept | {variable: value})
