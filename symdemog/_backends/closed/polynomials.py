"""What FLINT's polynomials lack, or do slowly for those that life cycles give."""

from __future__ import annotations

import math
import operator
from fractions import Fraction
from itertools import count
from typing import Any

import flint

# Below this, FLINT's general method is as quick as looking for a short cut.
_FEW_TERMS = 8
# FLINT's time grows with the square of the variables, whether or not they occur.
_MANY_UNUSED = 40

Factors = list[tuple[Any, int]]


def rational(value: Any) -> int | Fraction:
    return int(value.p) if value.q == 1 else Fraction(int(value.p), int(value.q))


def as_constant(ctx: Any, value: Any) -> Any:
    return ctx.constant(flint.fmpq(value.numerator, value.denominator))


def coefficients(polynomial: Any, slot: int) -> list[Any]:
    """In one variable, from the constant term up."""
    found, variable = [], polynomial.context().gen(slot)
    while not polynomial.is_zero():
        polynomial, constant = divmod(polynomial, variable)
        found.append(constant)
    return found


def at_ratio(rows: list[Any], top: Any, bottom: Any, times: Any = operator.mul) -> Any:
    """The polynomial with these coefficients at ``top / bottom``, with its denominator cleared."""
    result, scale = 0 * top, top.context().constant(1)
    for row in reversed(rows):
        result, scale = times(result, top) + times(row, scale), times(scale, bottom)
    return result


def lowest_terms(top: Any, bottom: Any) -> tuple[Any, Any]:
    common = top.gcd(bottom)
    return (top, bottom) if common.is_zero() else (top / common, bottom / common)


def monic_factors(polynomial: Any) -> tuple[Any, Factors]:
    """A constant, and irreducible factors that each lead with 1."""
    constant, factors = factored(polynomial)
    for factor, times in factors:
        constant *= factor.leading_coefficient() ** int(times)
    return constant, [(f / f.leading_coefficient(), int(times)) for f, times in factors]


def factored(polynomial: Any) -> tuple[Any, Factors]:
    """As ``fmpq_mpoly.factor``: a constant, and primitive factors with their multiplicities.

    Most rates enter to the first power. For such an x, ``a x + b`` is ``gcd(a, b)`` times an
    irreducible polynomial: of two factors, one would be free of x and so divide both a and b.
    One greatest common divisor costs a small part of a general factorisation.
    """
    degrees, ctx = polynomial.degrees(), polynomial.context()
    used = [slot for slot, degree in enumerate(degrees) if degree > 0]
    if used and len(degrees) > len(used) + _MANY_UNUSED:
        few = flint.fmpq_mpoly_ctx.get(("x", len(used)), ctx.ordering())
        constant, found = factored(polynomial.project_to_context(few, dict(zip(used, count()))))
        return constant, [(x.project_to_context(ctx, dict(enumerate(used))), e) for x, e in found]
    linear = [slot for slot in used if degrees[slot] == 1]
    if len(polynomial) < _FEW_TERMS or not linear:
        return polynomial.factor()
    slope = min(map(polynomial.derivative, linear), key=len)
    common = slope.gcd(polynomial)
    rest = polynomial if common.is_one() else polynomial / common
    numbers = rest.coeffs()
    scale = flint.fmpq(
        math.gcd(*(int(c.p) for c in numbers)), math.lcm(*(int(c.q) for c in numbers))
    )
    scale = scale if rest.leading_coefficient() > 0 else -scale
    constant, factors = factored(common)
    return constant * scale, [*factors, (rest / scale, 1)]
