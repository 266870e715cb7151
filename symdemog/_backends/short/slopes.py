"""Derivatives line by line: each name that moves with a parameter gets a line for its slope."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from symdemog._algebra.graph import members
from symdemog._algebra.program import in_order
from symdemog._backends.closed.eigen import Eigen
from symdemog._backends.closed.products import ONE, ZERO, Product, negative, single
from symdemog._backends.short.names import LOOKED_UP, Family, Name
from symdemog._backends.short.shortening import Shortener

SLOPE = Family((), 2)
_TERM = 12


class Slopes:
    """In the parameter ``wrt``. ``eigens`` are those of the derivation, as it goes on."""

    def __init__(self, shorten: Shortener, eigens: Mapping[int, Eigen], wrt: str) -> None:
        self.shorten, self.naming, self.eigens, self.wrt = shorten, shorten.naming, eigens, wrt
        self.products = shorten.products
        self._known = {self.naming.symbols[wrt]: ONE}

    def __call__(self, x: Product) -> Product:
        for number in in_order(self._inside(x), self._below):
            if number not in self._known:
                self._known[number] = self._slope(number)
        return self.naming.total(self._changes(x))

    def _inside(self, x: Product) -> list[int]:
        return list(members(self.products.symbols(x)))

    def _below(self, number: int) -> list[int]:
        is_open = number in self.naming.names and number not in self._known
        return self._inside(self._line(number)) if is_open else []

    def _line(self, number: int) -> Product:
        """As it prints, unless that is a sum over ages with long terms."""
        p, name, line = self.products, self.naming.names[number], self.shorten.line(number)
        is_long = max(map(p.size, p.terms(line))) > _TERM
        return name.definition if name.as_sum and not name.index and is_long else line

    def _changes(self, x: Product) -> list[Product]:
        """A term for each parameter, name or root in ``x`` that moves."""
        naming, known = self.naming, self._known
        moving = [n for n in self._inside(x) if known[n].coefficient]
        # Terms that have divisors of their own stay apart.
        terms = self.products.terms(x)
        terms = terms if any(e < 0 for term in terms for _, e in term.powers) else [x]

        def partial(n: int) -> Product:
            slopes = (naming.tidy(naming.calculus.partial(term, n)) for term in terms)
            return self._in_names(naming.total(list(slopes)) if terms[1:] else next(slopes))

        return [self.products.multiply(partial(n), known[n]) for n in moving]

    def _in_names(self, x: Product) -> Product:
        """The slope of a function often holds that function, which the model may have named."""
        functions, factors = self.naming.functions, self.products.factors

        def factor(number: int) -> Product:
            if factors[number].kind == "sum":
                return self.products.as_written(list(map(self._in_names, factors[number].args)))
            return functions.get(single(number), single(number))

        return self.products.rebuilt(x, factor) if functions else x

    def _slope(self, number: int) -> Product:
        naming, p = self.naming, self.products
        of: tuple[int, tuple[str, ...]] = number, (self.wrt,)
        if number in naming.roots and naming.roots[number].rank:
            slope = naming.differentiate(single(number), self.wrt)
        elif number in naming.roots:
            slope = self._motion(next(x for x in self.eigens.values() if x.number == number))
        elif name := naming.names.get(number):
            # From name * divisor = numerator, so that the line keeps the shape of its own.
            line = self._line(number)
            divisor = Product(1, tuple((n, -e) for n, e in line.powers if e < 0))
            lost = [p.multiply(negative(single(number)), y) for y in self._changes(divisor)]
            slope = p.divide(naming.total(self._changes(p.multiply(line, divisor)) + lost), divisor)
            of = (name.of[0], (*name.of[1], self.wrt)) if name.of else of
            is_given = naming.names.get(of[0], name).family.are_given or of[0] in naming.roots
            if not is_given and self.shorten.cost(slope) <= LOOKED_UP:
                return slope
        else:
            return ZERO
        return naming.define(Name(SLOPE, "", slope, of=of))

    def _motion(self, eigen: Eigen) -> Product:
        """``Σ v_i w_j ∂a_ij / ⟨v, w⟩``."""
        naming, p, group = self.naming, self.products, eigen.stages
        cells = [
            (group[i], group[j]) for i, j in np.argwhere(eigen.matrix[np.ix_(group, group)] != 0)
        ]
        slopes = {cell: self(naming.value(eigen.matrix[cell])) for cell in cells}
        terms = [
            p.multiply(eigen.gradient(*cell), x) for cell, x in slopes.items() if x.coefficient
        ]
        return naming.tidy(p.add(terms))
