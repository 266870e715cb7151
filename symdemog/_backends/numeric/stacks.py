"""Linear algebra on a stack of non-negative matrices, one for each draw, by products alone.

Nothing is subtracted but on the diagonal, so tiny components keep their relative accuracy.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

_MOST_SQUARINGS, _MOST_ROUNDS = 24, 70
# A power whose trace has come this near gains five digits with each product.
_NEAR_ONE, _LAST_CHANGE = 3e-3, 1e-12


def inverse(z: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``(zI - M)^-1``, by halves. NaN unless ``z`` is above the dominant eigenvalue."""
    if (size := matrix.shape[-1]) == 1:
        pivot = z[:, None, None] - matrix
        return 1 / np.where(pivot > 0, pivot, 0 * pivot / 0)
    h = size // 2
    first = inverse(z, matrix[:, :h, :h])
    onward, back = matrix[:, h:, :h] @ first, first @ matrix[:, :h, h:]
    second = inverse(z, matrix[:, h:, h:] + onward @ matrix[:, :h, h:])
    result = np.empty((len(second), size, size), second.dtype)
    result[:, h:, h:], result[:, :h, h:] = second, back @ second
    result[:, h:, :h] = below = second @ onward
    result[:, :h, :h] = first + back @ below
    return result


def magnification(z: np.ndarray, inverted: np.ndarray) -> np.ndarray:
    """A bound on the growth of rounding errors in ``inverse``."""
    x = inverted.sum(2)
    return z * (times(inverted, x) / x).max(1)


def times(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (matrix @ x[:, :, None])[:, :, 0]


class Eigen(NamedTuple):
    """The dominant eigenvalue, and its right and left vectors, which each sum to 1.

    The ``magnification`` of rounding errors in them is infinite at a tie.
    """

    value: np.ndarray
    vectors: tuple[np.ndarray, np.ndarray]
    magnification: Any = 1

    @classmethod
    def of(cls, matrix: np.ndarray, w: np.ndarray, v: np.ndarray, magnification: Any = 1) -> Eigen:
        return cls((v * times(matrix, w)).sum(1) / (v * w).sum(1), (w, v), magnification)

    def stepped(self, matrix: np.ndarray) -> Eigen:
        """For a matrix that is nearly the same, after one step of the power method."""
        w, v = self.vectors
        return Eigen.of(matrix, _shares(times(matrix, w)), _shares(times(matrix.swapaxes(1, 2), v)))


def by_squaring(matrix: np.ndarray) -> Eigen:
    """In floats.

    The powers of ``A + cI`` tend to a multiple of ``w v'``, for a periodic life cycle too. A
    matrix whose trace is 1 has reached that rank when the trace of its square is 1.
    """
    count, size, _ = matrix.shape
    x = np.ones((count, size))
    for _ in range(4):
        x = times(matrix, x)
    power = matrix.copy()
    power.reshape(count, -1)[:, :: size + 1] += x.mean(1, keepdims=True) ** 0.25 / 8
    power /= power.trace(0, 1, 2)[:, None, None]
    steps, is_single = np.ones(count), np.zeros(count, dtype=bool)
    for _ in range(_MOST_SQUARINGS):
        power = power @ power
        trace = power.trace(0, 1, 2)
        power *= 1 / trace[:, None, None]
        steps[~(is_near := abs(trace - 1) < _NEAR_ONE)] *= 2
        if is_near.any():
            is_single = is_near & (abs(np.einsum("dij,dji->d", power, power) - 1) < _NEAR_ONE**2)
        if (is_single | np.isnan(trace)).all():
            break
    w, v, moving = _iterated(power, np.ones((2, count, size)), _LAST_CHANGE, is_single)
    return Eigen.of(matrix, w, v, np.where(is_single & ~moving, steps / 8, np.inf))


def refined(matrix: np.ndarray, z: np.ndarray, start: Any, last_change: float) -> Eigen:
    """In wider numbers, by inverse iteration from the vectors ``start`` and ``z`` just above λ."""
    w, v, moving = _iterated(inverse(z, matrix), start, last_change)
    return Eigen.of(matrix, w, v, np.where(moving, np.inf, 1))


def _iterated(matrix: np.ndarray, start: Any, last_change: float, wanted: Any = True) -> Any:
    """The power method on a matrix that has nearly rank one; and where it has not ended."""
    vectors = np.stack(start)
    for _ in range(_MOST_ROUNDS):
        earlier = vectors
        vectors = _shares(
            np.stack([times(matrix, earlier[0]), times(matrix.swapaxes(1, 2), earlier[1])])
        )
        change, size = abs(vectors - earlier).astype(float), vectors.astype(float)
        moving = ~(change <= last_change * size + 1e-305).all((0, 2))
        if not (moving & wanted & np.isfinite(size).all((0, 2))).any():
            break
    return *vectors, moving


def _shares(x: np.ndarray) -> np.ndarray:
    return x / x.sum(-1, keepdims=True)
