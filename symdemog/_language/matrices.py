"""Linear algebra for matrices of any sign, in the arithmetic that every back end has."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, reduce
from operator import add

import numpy as np

from symdemog._algebra.array import Array, as_array, parameter, place, stack, take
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
from symdemog._language.special import ABSCISSA, EXPM, POWER, RADIUS
from symdemog._language.whole import Linear, fixed

# The largest dense and sparse matrices that are expanded in minors.
_FOR_DETERMINANT, _FOR_INVERSE = (9, 60), (5, 12)
_DOUBLINGS = 24
_MOST_ENTRIES = 1_000_000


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


def symbolic_power(x: Array, form: Linear) -> Array:
    """Each name in the exponent runs from 1, so that a singular matrix has all its powers."""
    result = power(x, int(sum(form.values())))
    for name, count in form.items():
        if name:
            less_one = parameter(name) - 1
            factor = x**less_one if x.size == 1 else POWER(x, less_one, shape=x.shape)
            result = times(result, power(factor, int(count)))
    return result


def binomial_series(x: Array, degree: int, formal: bool = False) -> list[Array]:
    """``sum_t binomial(t, k) x^t`` for each k up to ``degree``.

    A proof takes ``x^k (I - x)^-(k + 1)``. Numbers come from adding up the first 2^24 terms, by
    doubling, so that the two routes share nothing.
    """
    resolvent = inverse(_one(x) - x)
    closed = [times(power(x, k), power(resolvent, k + 1)) for k in range(degree + 1)]
    if formal:
        return closed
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
    "spectral_radius": lambda x: RADIUS(x, shape=()),
    "spectral_abscissa": lambda x: ABSCISSA(x, shape=()),
    "expm": lambda x: EXPM(x, shape=x.shape),
}
MATRIX_FUNCTIONS = (
    *_OF_SQUARE,
    *("transpose", "diag", "outer", "sum", "vec", "kron", "vec_permutation"),
)


def kron(a: Array, b: Array, as_rows: tuple[bool, bool] = (False, False)) -> Array:
    """A vector is a column, unless ``as_rows`` says otherwise. One row or column is a vector."""
    if not (a.shape and b.shape):
        return a * b
    left, right = (
        np.arange(x.size).reshape(x.shape if x.ndim == 2 else (1, -1) if is_row else (-1, 1))
        for x, is_row in zip((a, b), as_rows)
    )
    if max(a.ndim, b.ndim) == 1 and as_rows[0] == as_rows[1]:
        left, right = left.ravel(), right.ravel()
    _require_small(a.size * b.size)
    first, second = np.kron(left, np.ones_like(right)), np.kron(np.ones_like(left), right)
    return take(a, first) * take(b, second)


def vec_permutation(*sizes: Array) -> Array:
    counts = list(map(fixed, sizes))
    if len(counts) != 2 or not all(x and x > 0 and x.denominator == 1 for x in counts):
        raise InputError("expected the numbers of rows and of columns.")
    rows, columns = (int(x or 0) for x in counts)
    _require_small((rows * columns) ** 2)
    order = np.arange(rows * columns).reshape(columns, rows).T.ravel()
    return as_array(np.eye(rows * columns)[order])


def _require_small(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise InputError(f"the result would have more than {_MOST_ENTRIES:,} entries.")


def blocks(rows: list[list[Array]]) -> Array:
    """A 0 fills its block. A vector is a row or a column, whichever fits among the matrices."""
    if not rows or len(set(map(len, rows))) > 1 or not rows[0]:
        raise InputError("expected rows of one length, as in blocks([[A, B], [C, D]]).")
    heights, widths = (
        [next((x.shape[axis] for x in line if x.ndim == 2), None) for line in lines]
        for axis, lines in enumerate((rows, zip(*rows)))
    )
    for i, j in np.ndindex(len(heights), len(widths)):
        if (x := rows[i][j]).ndim == 1 and heights[i] is None and widths[j] is None:
            heights[i] = x.size
    tops, lefts = (np.cumsum([0, *(x or 1 for x in sizes)]) for sizes in (heights, widths))
    spots, pieces = np.arange(tops[-1] * lefts[-1]).reshape(tops[-1], lefts[-1]), []
    for i, j in np.ndindex(len(heights), len(widths)):
        x, spot = rows[i][j], spots[tops[i] : tops[i + 1], lefts[j] : lefts[j + 1]]
        if not x.shape and x.op == "zeros":
            continue
        if x.shape != spot.shape and not (x.ndim < 2 and x.size == spot.size == max(spot.shape)):
            raise InputError(
                f"block {i + 1}, {j + 1} is {shape_text(x)}, where there is room for "
                f"{spot.shape[0]} by {spot.shape[1]}."
            )
        pieces.append((spot, x.reshape(*spot.shape)))
    result = place(spots.shape, pieces)
    is_column = len(widths) == 1 and widths[0] is None
    return result.reshape(result.size) if is_column else result


def matrix_function(name: str, operands: list[Array]) -> Array:
    if name == "outer":
        if [x.ndim for x in operands] != [1, 1]:
            raise InputError("expected two vectors.")
        return with_axes(outer(*operands), given_axes(operands[0]) + given_axes(operands[1]))
    if name == "vec_permutation":
        return vec_permutation(*operands)
    if len(operands) != 1:
        raise InputError("expected one argument.")
    x, axes = operands[0], given_axes(operands[0])
    if name == "vec":
        return take(x, np.arange(x.size).reshape(x.shape).T.ravel()) if x.shape else x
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
