"""The exact difference between the characteristic polynomials of two models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from symdemog._backends.closed.expansion import coefficients
from symdemog._backends.closed.vanishing import (
    Case,
    Polynomial,
    Ring,
    cases_of_zero,
    factors_of,
    times,
)
from symdemog._errors import NoAnswerError
from symdemog._formula.tree import GROWTH_RATE, exact
from symdemog._model.protocol import parameters_of, with_parameters
from symdemog._verbs.characteristic import characteristic_polynomial

Values = Mapping[str, float | None]


class Spectra:
    """``gap`` is the numerator of ``P_1 - λ^k P_2``, where ``k`` makes the degrees equal.

    Both are monic, so the non-zero eigenvalues agree exactly where ``gap`` is 0 for every λ.
    """

    def __init__(self, first: Any, second: Any) -> None:
        rate, size = sympy.Symbol(GROWTH_RATE), max(len(first.stages), len(second.stages))
        self.sides = []
        for model in (first, second):
            form = characteristic_polynomial(_in_plain_symbols(model))
            if form.roots or form._sheet.relations:
                raise NoAnswerError(
                    "The rates of a model are not plain formulas in its parameters."
                )
            self.sides.append(form.expr * rate ** (size - len(model.stages)))
        self.ring = Ring(self.sides, first=rate)
        (a, b), (c, d) = map(self.ring.ratio, self.sides)
        self.polynomial, self.divisors, self.gap = a, [b, d], times(a, d) - times(c, b)

    def identical(self) -> bool | None:
        """None if only an identity such as ``exp(a + b) = exp(a) exp(b)`` could make them so."""
        if self.gap.is_zero() or all(atom.is_Symbol for atom in self.ring.atoms):
            return bool(self.gap.is_zero())
        random = np.random.default_rng(0)
        symbols = sorted(set().union(*(x.free_symbols for x in self.ring.atoms)), key=str)
        for _ in range(3):
            point = {symbol: sympy.Float(random.uniform(0.1, 0.9), 60) for symbol in symbols}
            a, b = (abs(side.xreplace(point).evalf(50)) for side in self.sides)
            if a.is_finite and b.is_finite and abs(a - b) > 1e-35 * (a + b):
                return False
        return None

    def cases(self) -> list[Case]:
        if self.gap.is_zero():
            return []
        atoms = zip(self.ring.atoms, self.ring.ctx.gens())
        positive = [x for atom, x in atoms if atom.func is sympy.exp or not atom.free_symbols]
        cases = cases_of_zero(coefficients(self.gap, 0), [*self.divisors, *positive])
        return [case for case in cases if all(map(_is_possible, self.equations(case)))]

    def equations(self, case: Case) -> tuple[Any, ...]:
        show = self.ring.expression
        pairs = [(self.ring.atoms[s.variable], show(s.top) / show(s.bottom)) for s in case.solved]
        pairs += [(show(x), 0) for x in case.unsolved]
        return tuple(sympy.Eq(left, right, evaluate=False) for left, right in pairs)

    def holds(self, case: Case, values: Values) -> bool | None:
        sizes = [self._relative_size(x, values) for x in case.zeros()]
        return False if any(x > 1e-12 for x in sizes) else None if np.isnan(sizes).any() else True

    def differing(
        self, case: Case, names: Sequence[str], values: Values | None, rate: float | None
    ) -> tuple[str, ...]:
        """The parameters in which λ has different derivatives, in general, within ``case``.

        There ``dλ = -dP / P_λ`` with one ``P_λ``, so they are those in which the derivative of the
        gap is not 0 at λ. Values tell which factor of ``P`` has λ; without them, any may.
        """
        factors = [f for f in factors_of(case.into(self.polynomial)) if f.degrees()[0]]
        factors = [f for f in factors if len(f) > 1] or factors
        if values is not None and factors:
            at = {**values, GROWTH_RATE: rate}
            factors = [min(factors, key=lambda f: self._relative_size(f, at))]
        found = set()
        for position, atom in enumerate(self.ring.atoms[1:], 1):
            slope = self.gap.derivative(position)
            if not case.implies_zero(slope) and any(case.into(slope) % f != 0 for f in factors):
                found |= {symbol.name for symbol in atom.free_symbols}
        return tuple(name for name in names if name in found)

    def _relative_size(self, polynomial: Polynomial, values: Values) -> float:
        """The value, as a share of the sizes of its terms. NaN if a parameter has no value."""
        used = [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]
        point = [value_of(self.ring.atoms[k], values) for k in used]
        if None in point:
            return np.nan
        powers = np.array([[int(row[k]) for k in used] for row in polynomial.monoms()])
        terms = np.prod(np.array(point, dtype=float) ** powers, axis=1)
        terms *= [float(c) for c in polynomial.coeffs()]
        return abs(terms.sum()) / (np.abs(terms).sum() or 1)


def value_of(expression: Any, values: Values) -> Fraction | float | None:
    """Exact where it can be. None if a parameter has no value, or the result is not real."""
    point = {symbol: values.get(symbol.name) for symbol in expression.free_symbols}
    known = {symbol: sympy.Rational(exact(x)) for symbol, x in point.items() if x is not None}
    value = expression.xreplace(known)
    if value.is_Rational:
        return Fraction(value.p, value.q)
    return float(value) if value.is_number and value.is_real else None


def _is_possible(equation: Any) -> bool:
    """False for what a function cannot equal, such as an exponential and a negative number."""
    left, right = equation.args
    if left.is_number and right.is_number:
        return bool(abs(left - right) < 1e-12)
    return not (left.func is sympy.exp and right.is_nonpositive)


def _in_plain_symbols(model: Any) -> Any:
    """Parameters of two models are the same if their names are, whatever SymPy assumes of them."""
    if not (named := parameters_of(model)).symbols:
        return model
    return with_parameters(model, replace(named, symbols={}))
