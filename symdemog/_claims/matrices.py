"""Linear algebra for matrices of any sign, in the arithmetic that every back end has."""

from __future__ import annotations

import math
from functools import cache, reduce
from operator import add

import numpy as np

from symdemog._algebra.array import Array, as_array, stack, take
from symdemog._algebra.primitives import (
    Root,
    diagonal,
    either,
    identity,
    perron_root,
    perron_vector,
    rates,
    require,
)

_MOST_BY_MINORS = 5
_DOUBLINGS = 24


def determinant_and_adjugate(matrix: Array) -> tuple[Array, Array]:
    """Neither method divides, so a zero on the diagonal does no harm."""
    size = matrix.shape[0]
    if size > _MOST_BY_MINORS:  # Faddeev-LeVerrier; the engine adds digits where it cancels
        adjugate = one = identity(size)
        for k in range(1, size + 1):
            product = matrix @ adjugate
            coefficient = diagonal(product).sum() / k
            adjugate = coefficient * one - product if k < size else adjugate
        return coefficient, adjugate

    entry = cache(lambda i, j: take(matrix, i * size + j))

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Array:
        if not rows:
            return as_array(1)
        terms = (
            _signed(entry(rows[0], j) * minor(rows[1:], _without(columns, j)), k)
            for k, j in enumerate(columns)
        )
        return reduce(add, terms)

    every = tuple(range(size))
    cofactors = [
        _signed(minor(_without(every, j), _without(every, i)), i + j) for i in every for j in every
    ]
    return minor(every, every), stack(cofactors).reshape(size, size)


def inverse(x: Array) -> Array:
    if not x.shape:
        return 1 / x
    determinant, adjugate = determinant_and_adjugate(x)
    return adjugate / determinant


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


def _one(x: Array) -> Array:
    return identity(x.shape[0]) if x.shape else as_array(1)


def _signed(x: Array, count: int) -> Array:
    return -x if count % 2 else x


def _without(items: tuple[int, ...], item: int) -> tuple[int, ...]:
    return tuple(other for other in items if other != item)
