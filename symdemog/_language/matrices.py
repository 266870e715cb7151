"""Linear algebra for matrices of any sign, in the arithmetic that every back end has."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, reduce
from operator import add

import numpy as np

from symdemog._algebra.array import Array, as_array, stack, take
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import (
    Root,
    diagonal,
    diagonal_matrix,
    either,
    identity,
    outer,
    perron_root,
    perron_vector,
    rates,
    require,
)
from symdemog._algebra.program import in_order
from symdemog._errors import InputError
from symdemog._language.labels import given_axes, shape_text, with_axes

# The largest dense and sparse matrices that are expanded in minors.
_FOR_DETERMINANT, _FOR_INVERSE = (9, 60), (5, 12)
_DOUBLINGS = 24


def determinant(matrix: Array) -> Array:
    every = tuple(range(matrix.shape[0]))
    minor = _minors(matrix, *_FOR_DETERMINANT)
    return _by_traces(matrix)[0] if minor is None else minor(every, every)


def inverse(x: Array) -> Array:
    """The adjugate over the determinant: with no pivots, a zero on the diagonal does no harm."""
    if not x.shape:
        return 1 / x
    if (minor := _minors(x, *_FOR_INVERSE)) is None:
        total, adjugate = _by_traces(x)
        return adjugate / total
    every = tuple(range(x.shape[0]))
    cofactors = [
        _signed(minor(_without(every, j), _without(every, i)), i + j) for i in every for j in every
    ]
    return stack(cofactors).reshape(*x.shape) / minor(every, every)


def _minors(matrix: Array, dense: int, sparse: int) -> Callable[..., Array] | None:
    """The minor of some rows and columns; None for a matrix that has too many."""
    size = matrix.shape[0]
    # Within a derivative, an entry that is zero may still vary.
    varies = any(node.op == "probe" for node in in_order([matrix], lambda node: node.args))
    present = np.ones(matrix.shape, dtype=bool) if varies else pattern_of(matrix)
    if size > dense and (size > sparse or present.sum() > 3 * size):
        return None
    entry = cache(lambda i, j: take(matrix, i * size + j))

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Array:
        total = as_array(int(not rows))
        for k, j in enumerate(columns):
            if (
                present[rows[-1], j]
                and (rest := minor(rows[:-1], _without(columns, j))).op != "zeros"
            ):
                total = total + _signed(entry(rows[-1], j) * rest, len(rows) - 1 + k)
        return total

    return minor


def _by_traces(matrix: Array) -> tuple[Array, Array]:
    """Determinant and adjugate by Faddeev-LeVerrier. The engine adds digits where it cancels."""
    size = matrix.shape[0]
    adjugate = one = identity(size)
    for k in range(1, size):
        product = matrix @ adjugate
        adjugate = diagonal(product).sum() / k * one - product
    return diagonal(matrix @ adjugate).sum() / size, adjugate


def times(a: Array, b: Array) -> Array:
    return a @ b if a.shape else a * b


def power(x: Array, exponent: int) -> Array:
    """Of a square matrix or a number."""
    if exponent < 0:
        return power(inverse(x), -exponent)
    if exponent < 2:
        return x if exponent else _one(x)
    half = power(x, exponent // 2)
    square = times(half, half)
    return times(square, x) if exponent % 2 else square


def binomial_series(x: Array, degree: int) -> list[Array]:
    """``sum_t binomial(t, k) x^t`` for each k up to ``degree``.

    A proof takes ``x^k (I - x)^-(k + 1)``. Numbers come from adding up the first 2^24 terms, by
    doubling, so that the two routes share nothing.
    """
    resolvent = inverse(_one(x) - x)
    closed = [times(power(x, k), power(resolvent, k + 1)) for k in range(degree + 1)]
    sums, tail, terms = [_one(x) * int(k == 0) for k in range(degree + 1)], x, 1
    for _ in range(_DOUBLINGS):
        later = [
            reduce(add, (math.comb(terms, k - j) * sums[j] for j in range(k + 1)))
            for k in range(degree + 1)
        ]
        sums = [total + times(tail, more) for total, more in zip(sums, later)]
        tail, terms = times(tail, tail), 2 * terms
    left_over = 1 - (tail * tail).sum() * 10**300
    message = "A series does not converge, or too slowly to be added up."
    return [either(require(a, left_over, message), b) for a, b in zip(sums, closed)]


def dominant(matrix: Array, part: str) -> Array:
    """The dominant eigenvalue, or its "left" or "right" eigenvector, of a non-negative matrix."""
    size = matrix.shape[0]
    places = [f"entry {i + 1}, {j + 1}" for i, j in np.ndindex(size, size)]
    checked = rates(matrix.reshape(size * size), places).reshape(size, size)
    root = Root(tuple(str(k + 1) for k in range(size)), "rho")
    if part == "value":
        return perron_root(checked, root)
    return perron_vector(checked, root, left=part == "left")


_OF_SQUARE: dict[str, Callable[[Array], Array]] = {
    "inverse": inverse,
    "determinant": determinant,
    "trace": lambda x: diagonal(x).sum(),
    "dominant_eigenvalue": lambda x: dominant(x, "value"),
    "right_eigenvector": lambda x: dominant(x, "right"),
    "left_eigenvector": lambda x: dominant(x, "left"),
}
MATRIX_FUNCTIONS = (*_OF_SQUARE, "transpose", "diag", "outer", "sum")


def matrix_function(name: str, operands: list[Array]) -> Array:
    if name == "outer":
        if [x.ndim for x in operands] != [1, 1]:
            raise InputError("expected two vectors.")
        return with_axes(outer(*operands), given_axes(operands[0]) + given_axes(operands[1]))
    if len(operands) != 1:
        raise InputError("expected one argument.")
    x, axes = operands[0], given_axes(operands[0])
    if name in ("sum", "transpose"):
        return x.sum() if name == "sum" else with_axes(x.T, axes[::-1])
    if name == "diag" and x.ndim == 1:
        return with_axes(diagonal_matrix(x), axes * 2)
    if x.ndim != 2 or x.shape[0] != x.shape[1]:
        raise InputError(f"expected a square matrix, not {shape_text(x)}.")
    result = diagonal(x) if name == "diag" else _OF_SQUARE[name](x)
    return with_axes(result, axes[: result.ndim])


def _one(x: Array) -> Array:
    return identity(x.shape[0]) if x.shape else as_array(1)


def _signed(x: Array, count: int) -> Array:
    return -x if count % 2 else x


def _without(items: tuple[int, ...], item: int) -> tuple[int, ...]:
    return tuple(other for other in items if other != item)
