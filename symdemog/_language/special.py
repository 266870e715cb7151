"""Functions beyond those of a model's formulas. Each new primitive is computed in balls."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from operator import mul, truediv
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, as_array, place, stack
from symdemog._algebra.derivatives import Pullback, probe, shifted
from symdemog._algebra.primitives import Primitive, exp, log, spectrum, unit, values_only
from symdemog._errors import InputError, NoAnswerError
from symdemog._language.labels import elementwise
from symdemog._language.whole import fixed

_MOST_FACTORS = 200


def primitive(name: str, in_balls: Callable[..., Any], rule: Any = None) -> Primitive:
    """``in_balls`` takes the module of balls first. FLINT is loaded only when it is needed."""
    return Primitive(name, InBalls(in_balls), rule or values_only)


class InBalls:
    """The value of a primitive, for every kind of number."""

    def __init__(self, compute: Callable[..., Any]) -> None:
        self.compute = compute

    def in_balls(self, *args: Any) -> Any:
        from symdemog._backends import balls

        return self.compute(balls, *args)

    def __call__(self, field: Any, *args: Any) -> Any:
        from symdemog._backends import balls

        return balls.rounded(field, self.in_balls, args)


def _sign(b: Any, x: Any) -> Any:
    return b.each(lambda y: b.UNKNOWN if (sign := b.sign_of(y)) is None else sign, x)


def _no_slope(node: Array, g: Array, index: int) -> Array:
    """0, and undefined at the jump."""
    return g * (0 / node.args[0])


def _reciprocal_gamma(b: Any, x: Any) -> Any:
    def one(y: Any) -> Any:
        if isinstance(y, b.fmpq) and y.q == 1 and y < 1000:
            return b.fmpq(1, math.factorial(int(y.p) - 1)) if y > 0 else 0
        return b.arb(y).rgamma()

    return b.each(one, x)


def _expm(b: Any, matrix: np.ndarray) -> np.ndarray:
    cells = b.flint.arb_mat(*matrix.shape, list(matrix.flat)).exp().entries()
    return np.fromiter(cells, dtype=object).reshape(matrix.shape)


def _power(b: Any, matrix: np.ndarray, exponent: Any) -> np.ndarray:
    if not isinstance(exponent, b.fmpq) or exponent.q != 1 or not 0 <= exponent <= 10**6:
        raise NoAnswerError("A name in the exponent of a matrix must be a whole number from 1 up.")
    cells = (b.flint.arb_mat(*matrix.shape, list(matrix.flat)) ** int(exponent.p)).entries()
    return np.fromiter(cells, dtype=object).reshape(matrix.shape)


def _of_matrix_rule(node: Array, g: Array, index: int) -> Array:
    """``f([[M, E], [0, M]])`` has the derivative of ``f(M)`` along E in its upper right corner."""
    if index:
        return values_only(node, g, index)
    (matrix, *rest), size = node.args, node.shape[0]
    spots = np.arange(4 * size * size).reshape(2 * size, 2 * size)

    def along(position: int) -> Array:
        change = unit(size * size, position).reshape(size, size)
        pieces = [(spots[:size, :size], matrix), (spots[size:, size:], matrix)]
        doubled = place(spots.shape, [*pieces, (spots[:size, size:], change)])
        return (g * node.attr(doubled, *rest, shape=spots.shape)[:size, size:]).sum()

    return stack(list(map(along, range(size * size)))).reshape(size, size)


def _largest(measure: Callable[[Any], Any], b: Any, matrix: np.ndarray) -> Any:
    return reduce(b.larger, map(measure, b.eigenvalues(matrix)))


def _radius_rule(node: Array, g: Array, index: int) -> Array:
    change = probe(node.args[0].shape)
    radius = abs(spectrum(shifted(node.args[0], change))[0])
    return Pullback([radius], [change])([(radius, g)])[0]


def _real_part(z: Any) -> Any:
    return getattr(z, "real", z)


SIGN = primitive("sign", _sign, _no_slope)
RECIPROCAL_GAMMA = primitive("the gamma function", _reciprocal_gamma)
EXPM = primitive("expm", _expm, _of_matrix_rule)
POWER = primitive("the power of a matrix", _power, _of_matrix_rule)
RADIUS = primitive("spectral_radius", partial(_largest, abs), _radius_rule)
ABSCISSA = primitive("spectral_abscissa", partial(_largest, _real_part))


def reciprocal_gamma(x: Array) -> Array:
    return RECIPROCAL_GAMMA(x, shape=x.shape)


def _binomial(n: Array, k: Array) -> Array:
    if (count := fixed(k)) is not None and count.denominator == 1 and count <= _MOST_FACTORS:
        factors = ((n - j) * Fraction(1, j + 1) for j in range(int(count)))
        return reduce(mul, factors, n * 0 + int(count >= 0))
    return reciprocal_gamma(k + 1) * reciprocal_gamma(n - k + 1) / reciprocal_gamma(n + 1)


def _hyperbolic(sign: int, x: Array) -> Array:
    return (exp(x) + sign * exp(-x)) / 2


def _extreme(sign: int, *operands: Array) -> Array:
    """Of several, entry by entry; or of the entries of one."""
    if len(operands) == 1:
        operands = tuple(operands[0].reshape(operands[0].size)[k] for k in range(operands[0].size))
    if None not in (values := [fixed(x) for x in operands]):  # it may be the limit of a sum
        return as_array(sign * max(sign * x for x in values if x is not None))
    return reduce(partial(elementwise, lambda a, b: (a + b + sign * abs(a - b)) / 2), operands)


ELEMENTWISE: dict[str, Callable[..., Array]] = {
    "abs": abs,
    "sign": lambda x: SIGN(x, shape=x.shape),
    "ln": log,
    "sinh": partial(_hyperbolic, -1),
    "cosh": partial(_hyperbolic, 1),
    "tanh": lambda x: truediv(_hyperbolic(-1, x), _hyperbolic(1, x)),
    "binomial": _binomial,
    "gamma": lambda x: 1 / reciprocal_gamma(x),
    "factorial": lambda x: 1 / reciprocal_gamma(x + 1),
}
NUMBER_FUNCTIONS = (*ELEMENTWISE, "min", "max")


def number_function(name: str, operands: list[Array]) -> Array:
    if name in ("min", "max") and operands:
        return _extreme(1 if name == "max" else -1, *operands)
    if len(operands) != 1 + (name == "binomial"):
        raise InputError(f"expected {'two arguments' if name == 'binomial' else 'one argument'}.")
    return elementwise(ELEMENTWISE[name], *operands)
