"""The primitives beyond array arithmetic. Each has one rule in ``rules``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, Shape, as_array, place, take, zeros
from symdemog._errors import NoAnswerError
from symdemog._formula.functions import ELEMENTARY, FUNCTIONS


class Root(NamedTuple):
    """How to speak of a dominant eigenvalue: its symbol in closed forms, and in messages.

    ``is_one`` says that the matrix is a Markov chain, which its formulas alone may not show.
    """

    stages: tuple[str, ...]
    symbol: str = "lambda"
    phrase: str = "grow at"
    is_one: bool = False


def solve(z: Any, matrix: Array, b: Any) -> Array:
    """``(zI - M)^-1 b`` for a non-negative ``M``, as the series ``sum M^t b / z^(t+1)``.

    ``b`` is a vector or a matrix. Infinite where the series diverges, and only there.
    """
    b = as_array(b)
    if b.op == "zeros":
        return b
    flipped = matrix.op == "transpose"  # so that M and M.T share one factorisation
    return Array("solve", (as_array(z), matrix.T if flipped else matrix, b), b.shape, flipped)


def perron_root(matrix: Array, root: Root | None = None) -> Array:
    """The dominant eigenvalue of a non-negative matrix."""
    return Array("perron_root", (matrix,), (), root or _plain_root(matrix))


def perron_vector(matrix: Array, root: Root | None = None, left: bool = False) -> Array:
    """The right (or left) dominant eigenvector, summing to 1."""
    return Array("perron_vector", (matrix,), matrix.shape[:1], (root or _plain_root(matrix), left))


def _plain_root(matrix: Array) -> Root:
    return Root(tuple(str(k + 1) for k in range(matrix.shape[0])))


def perron_gradient(matrix: Array, root: Root) -> Array:
    """``v w' / (v' w)``: the derivative of the dominant eigenvalue in each entry."""
    return Array("perron_gradient", (matrix,), matrix.shape, root)


def deflate(matrix: Array, b: Array, root: Root, left: bool = False) -> Array:
    """``G b`` (or ``G' b``) for a vector ``b``, where ``G`` is the group inverse of ``λI - A``."""
    return b if b.op == "zeros" else Array("deflate", (matrix, b), b.shape, (root, left))


def spectrum(matrix: Array) -> Array:
    """All eigenvalues of a real matrix, by falling modulus. They have no closed form.

    One that is repeated, or ties in modulus with another than its conjugate, has no derivative.
    """
    return Array("spectrum", (matrix,), matrix.shape[:1])


@dataclass(frozen=True)
class Primitive:
    """A primitive with a numeric route alone, which is all that a new one needs.

    ``value(field, *args)`` computes it, in floats or in many digits as ``field`` does. ``rule`` is
    its derivative, as in ``rules``. It has no closed form, and none of its elements is taken to be
    zero. A batch runs it draw by draw, unless ``batched(*args)`` gives it in floats for arguments
    that have the draws along a first axis, with NaN for each draw that it leaves to ``value``.
    """

    name: str
    value: Callable[..., Any]
    rule: Callable[[Array, Array, int], Array]
    batched: Callable[..., np.ndarray] | None = None

    def __call__(self, *args: Any, shape: Shape) -> Array:
        return Array("primitive", tuple(map(as_array, args)), shape, self)


@dataclass(frozen=True, kw_only=True)
class Unrolled(Primitive):
    """A primitive that also has a route entry by entry, for batches and for closed forms.

    Each is called with the evaluator, the step and its arguments. If it ``is_searched``, a batch
    first calls ``value.search`` on its one argument, for all draws at once.
    """

    compiled: Callable[..., Any]
    closed: Callable[..., Any]
    is_searched: bool = False


def flat_rule(node: Array, g: Array, index: int) -> Array:
    """The rule of a primitive that is constant in pieces, such as a count or a choice."""
    return zeros(node.args[index].shape)


def values_only(node: Array, g: Array, index: int) -> Array:
    """The rule of a primitive that has no derivative."""
    raise NoAnswerError(
        f"This has values only: {node.attr.name} has no derivatives here. For its change with a "
        "parameter, use grid."
    )


class Sampled(NamedTuple):
    """A result that has an error. ``noise`` holds some changes in it along its first axis.

    They stand for independent errors: in any result that follows from ``value``, the squares of
    their effects add up to its variance.
    """

    value: np.ndarray
    noise: np.ndarray
    method: str

    @classmethod
    def exact(cls, value: Any) -> Sampled:
        return cls(np.asarray(value, dtype=float), np.zeros((0, *np.shape(value))), "exact")

    @classmethod
    def near(cls, value: Any, error: Any, method: str) -> Sampled:
        return cls(np.asarray(value, dtype=float), np.array([error], dtype=float), method)


@dataclass(frozen=True, kw_only=True)
class Estimator(Primitive):
    """A primitive that is found in floats, and only to within an error.

    ``value(*args, **options)`` gives a ``Sampled``, and so does ``check``, by an independent way.
    An error below ``goal`` goes without a warning.
    """

    check: Callable[..., Sampled]
    goal: float
    options: tuple[tuple[str, Any], ...]

    @property
    def remedy(self) -> str:
        """The option that makes the error smaller."""
        return "number of paths" if "paths" in dict(self.options) else "effort"


def function(name: str, x: Any, *fixed: Any) -> Array:
    """The elementary function ``name``, elementwise."""
    x, record = as_array(x), ELEMENTARY[name]
    if record.shorthand and record.written:
        return record.written(ARRAY_FUNCTIONS, x)
    return Array("function", (x,), x.shape, (name, *fixed))


ARRAY_FUNCTIONS = SimpleNamespace(**{name: partial(function, name) for name in ELEMENTARY})
FORMULA_FUNCTIONS: dict[str, Callable[..., Array]] = {
    name: partial(function, name) for name in FUNCTIONS
}
FORMULA_FUNCTIONS["power"] = pow


def exp(x: Any) -> Array:
    """``e`` to the power of each element."""
    return function("exp", x)


def log(x: Any) -> Array:
    """The natural logarithm of each element."""
    return function("log", x)


def sqrt(x: Any) -> Array:
    """The square root of each element."""
    return function("sqrt", x)


def xlogx(x: Any) -> Array:
    """``x log x``, which is 0 at 0."""
    return function("xlogx", x)


def exprel(x: Any) -> Array:
    """``(exp(x) - 1) / x``, which is 1 at 0 and has all its derivatives there."""
    return function("exprel", x, 0)


def nonzero(x: Any) -> Array:
    """1 where ``x`` is not zero, and 0 where it is. The way to select without branching."""
    return function("nonzero", x)


def undefined(x: Any) -> Array:
    """0 where ``x`` is finite, and NaN elsewhere. Added to a result that needs ``x``."""
    return function("undefined", x)


def rates(x: Array, places: Sequence[str]) -> Array:
    """A vector of rates, refused if one is negative or undefined. ``places`` names each."""
    return Array("rates", (x,), x.shape, tuple(places))


def require(x: Array, positive: Array, message: str) -> Array:
    """``x``, refused with ``message`` unless every element of ``positive`` is above zero."""
    return Array("require", (x, positive), x.shape, message)


def either(stable: Array, readable: Array) -> Array:
    """One value written twice: ``readable`` for closed forms, ``stable`` for all else."""
    return Array("either", (stable, readable), stable.shape)


def labelled(x: Array, *axes: Any) -> Array:
    """``x`` with a label for each position of each axis, for presenting it."""
    indexes = tuple(axis if isinstance(axis, pd.Index) else pd.Index(axis) for axis in axes)
    if tuple(map(len, indexes)) != x.shape:
        raise ValueError(f"labels do not fit the shape {x.shape}")
    return Array("label", (x,), x.shape, indexes)


def axes_of(x: Array) -> tuple[pd.Index, ...]:
    return x.attr if x.op == "label" else tuple(pd.RangeIndex(length) for length in x.shape)


def identity(size: int) -> Array:
    """The identity matrix."""
    return as_array(np.eye(size))


def unit(size: int, position: int) -> Array:
    return place((size,), [(position, as_array(1))])


def outer(a: Array, b: Array) -> Array:
    return a.reshape(a.size, 1) * b.reshape(1, b.size)


def diagonal(matrix: Array) -> Array:
    return take(matrix, np.arange(matrix.shape[0]) * (matrix.shape[0] + 1))


def diagonal_matrix(vector: Array) -> Array:
    size = vector.size
    return place((size, size), [(np.arange(size) * (size + 1), vector)])


def first_nonzero(vector: Array) -> Array:
    """The first element of ``vector`` that is not zero."""
    present = function("nonzero", vector, "leading")  # a closed form assumes nothing of the rest
    earlier = nonzero(np.tri(vector.size, k=-1) @ present)
    return (present * (1 - earlier)) @ vector
