"""Irreducible factors, with a short cut for the polynomials that life cycles give."""

from __future__ import annotations

import math
from typing import Any

import flint

# Below this, FLINT's general method is as quick as looking for a short cut.
_FEW_TERMS = 8


def factored(polynomial: Any) -> tuple[Any, list[tuple[Any, int]]]:
    """As ``fmpq_mpoly.factor``: a constant, and primitive factors with their multiplicities.

    Most rates enter to the first power. For such an x, ``a x + b`` is ``gcd(a, b)`` times an
    irreducible polynomial: of two factors, one would be free of x and so divide both a and b.
    One greatest common divisor costs a small part of a general factorisation.
    """
    linear = [slot for slot, degree in enumerate(polynomial.degrees()) if degree == 1]
    if len(polynomial) < _FEW_TERMS or not linear:
        return polynomial.factor()
    slope = min(map(polynomial.derivative, linear), key=len)
    common = slope.gcd(polynomial)
    rest = polynomial if common.is_one() else polynomial / common
    coefficients = rest.coeffs()
    scale = flint.fmpq(
        math.gcd(*(int(c.p) for c in coefficients)), math.lcm(*(int(c.q) for c in coefficients))
    )
    scale = scale if rest.leading_coefficient() > 0 else -scale
    constant, factors = factored(common)
    return constant * scale, [*factors, (rest / scale, 1)]
