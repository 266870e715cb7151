"""Where some polynomials all vanish, as a short list of cases.

Each step splits a factored equation into cases, or solves one for a variable in which it is
linear. What cannot be solved that way is kept as an equation, so no case is ever lost.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import flint
import sympy

from symdemog._backends.closed.polynomials import (
    as_constant,
    at_ratio,
    coefficients,
    lowest_terms,
    rational,
)
from symdemog._errors import TooLargeError

Polynomial = Any

_MOST_TERMS = 20_000
_MOST_STEPS = 300


class Ring:
    """SymPy expressions as ratios of FLINT polynomials. Each function call is one more variable."""

    def __init__(self, expressions: Sequence[Any], first: Any) -> None:
        found = {atom for expression in expressions for atom in _atoms(expression)} - {first}
        self.atoms = [first, *sorted(found, key=sympy.default_sort_key)]
        self.ctx = flint.fmpq_mpoly_ctx.get(("x", len(self.atoms)), "lex")
        self.one = self.ctx.constant(1)
        self._known = {atom: (x, self.one) for atom, x in zip(self.atoms, self.ctx.gens())}

    def ratio(self, x: Any) -> tuple[Polynomial, Polynomial]:
        if x.is_Rational:
            return as_constant(self.ctx, x), self.one
        if x not in self._known:
            if x.is_Pow:
                base = self.ratio(x.base)[:: 1 if x.exp > 0 else -1]
                parts = [base] * abs(int(x.exp))
            else:
                parts = [self.ratio(part) for part in x.args]
            top, bottom = parts[0]
            for a, b in parts[1:]:
                top = times(top, b) + times(a, bottom) if x.is_Add else times(top, a)
                top, bottom = lowest_terms(top, times(bottom, b))
            self._known[x] = top, bottom
        return self._known[x]

    def expression(self, polynomial: Polynomial) -> Any:
        """Back in SymPy, factored."""
        constant, factors = polynomial.factor()
        return sympy.Mul(rational(constant), *(self._expanded(f) ** int(n) for f, n in factors))

    def _expanded(self, polynomial: Polynomial) -> Any:
        terms = (
            sympy.Mul(rational(c), *(x ** int(n) for x, n in zip(self.atoms, powers) if n))
            for powers, c in polynomial.terms()
        )
        return sympy.Add(*terms)


def _atoms(x: Any) -> Iterator[Any]:
    if x.is_Add or x.is_Mul or (x.is_Pow and x.exp.is_Integer):
        for part in x.args:
            yield from _atoms(part)
    elif not x.is_Rational:
        yield x


def times(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > 100 * _MOST_TERMS or len(product := a * b) > _MOST_TERMS:
        raise TooLargeError("The polynomials are too large to multiply out.")
    return product


def factors_of(polynomial: Polynomial) -> list[Polynomial]:
    return sorted((factor for factor, _ in polynomial.factor()[1]), key=len)


class Solution(NamedTuple):
    """The variable in this position equals ``top / bottom``."""

    variable: int
    top: Polynomial
    bottom: Polynomial

    def into(self, polynomial: Polynomial, degree: int = 0) -> Polynomial:
        """``polynomial`` there, times ``bottom`` to its degree (or to ``degree``, if higher)."""
        found = coefficients(polynomial, self.variable)
        found += [0 * polynomial] * (degree + 1 - len(found))
        return at_ratio(found, self.top, self.bottom, times)

    def within(self, other: Solution) -> Solution:
        degree = max(int(x.degrees()[self.variable]) for x in other[1:])
        return Solution(other.variable, *lowest_terms(*(self.into(x, degree) for x in other[1:])))


class Case(NamedTuple):
    """Some variables in terms of the others, which make each of ``unsolved`` zero."""

    solved: tuple[Solution, ...]
    unsolved: tuple[Polynomial, ...]

    def into(self, polynomial: Polynomial) -> Polynomial:
        return reduce(lambda x, solution: solution.into(x), self.solved, polynomial)

    def implies_zero(self, polynomial: Polynomial) -> bool:
        rest = self.into(polynomial)
        return rest.is_zero() or any((rest % x).is_zero() for x in self.unsolved)

    def zeros(self) -> list[Polynomial]:
        """Each of its equations, as a polynomial that is zero."""
        solved = [s.bottom * s.top.context().gen(s.variable) - s.top for s in self.solved]
        return [*solved, *self.unsolved]

    def implies(self, other: Case) -> bool:
        return all(map(self.implies_zero, other.zeros()))


def cases_of_zero(system: Sequence[Polynomial], nonzero: Sequence[Polynomial]) -> list[Case]:
    """The cases in which all of ``system`` is zero, apart from where one of ``nonzero`` is."""
    steps = iter(range(_MOST_STEPS))

    def split(system: list[Any], nonzero: list[Any], solved: list[Solution]) -> Iterator[Case]:
        system = sorted((x for x in system if not x.is_zero()), key=len)
        if any(x.is_zero() for x in nonzero):
            return
        nonzero = [factor for x in nonzero for factor in factors_of(x)]
        choices = [[f for f in factors_of(x) if f not in nonzero] for x in system]
        if not all(choices):
            return
        if not system or next(steps, None) is None:
            yield Case(tuple(solved), tuple(system))
            return
        # A factor of every equation is a whole case, so it goes first.
        shared = [f for f in choices[0] if all(f in each for each in choices)]
        for k, each in enumerate(choices):
            rest = system[:k] + system[k + 1 :]
            if len(each) > 1:
                each = sorted(each, key=lambda f: f not in shared)
                for count, factor in enumerate(each):
                    yield from split([factor, *rest], nonzero + each[:count], solved)
                return
            if (step := _solved(each[0])) is not None:
                kept = [step.into(x) for x in (*nonzero, step.bottom)]
                earlier = [step.within(solution) for solution in solved]
                yield from split([step.into(x) for x in rest], kept, [*earlier, step])
                yield from split([step.top, step.bottom, *rest], nonzero, solved)
                return
        unsolved = list({str(factor): factor for (factor,) in choices}.values())
        if _may_be_real(unsolved):
            yield Case(tuple(solved), tuple(unsolved))

    kept: list[Case] = []
    for case in split(list(system), list(nonzero), []):
        if not any(case.implies(other) for other in kept):
            kept = [other for other in kept if not other.implies(case)] + [case]
    return kept


def _solved(polynomial: Polynomial) -> Solution | None:
    """For the variable, among those that are linear, that leaves the simplest divisor."""
    linear = [k for k, degree in enumerate(polynomial.degrees()) if degree == 1]
    options = [Solution(k, -(c := coefficients(polynomial, k))[0], c[1]) for k in linear]
    return min(options, key=lambda s: (s.bottom.total_degree(), len(s.bottom)), default=None)


def _may_be_real(irreducible: list[Polynomial]) -> bool:
    """False if the equations in a single variable have no real solution."""
    seen = set()
    for polynomial in irreducible:
        used = [k for k, degree in enumerate(polynomial.degrees()) if degree]
        if len(used) == 1:
            found = [
                sympy.Rational(rational(c.leading_coefficient()))
                for c in coefficients(polynomial, used[0])
            ]
            if used[0] in seen or not sympy.Poly(found[::-1], sympy.Dummy()).count_roots():
                return False
            seen.add(used[0])
    return True
