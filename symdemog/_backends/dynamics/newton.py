"""Newton's method on the logarithms of the numbers, for many points at once.

Logarithms keep the numbers positive, and make their scales irrelevant. A number that starts at 0
stays there. NaN marks a point at which the method failed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from symdemog._backends.dynamics.maps import Map

# The step after one this small is below rounding.
_LAST_STEP = 1e-8
# A fixed point whose errors are magnified by more than this cannot be told from a fold.
MOST_MAGNIFICATION = 1e7
# Along a branch, the first step is at most this long, and each is this share of the one before.
_FIRST_STEP, _CONTRACTION = 0.5, 0.25
_MOST_STRIDES = 600
_BLOCK = 2**16
# For many small systems, NumPy's operations on whole rows beat a call of LAPACK for each.
_MOST_BY_ROWS, _LEAST_BY_ROWS = 8, 500


class Points(NamedTuple):
    """Fixed points, with how much each magnifies errors, and the sign of ``det(I - J)``."""

    x: np.ndarray
    magnification: np.ndarray
    side: np.ndarray


def solved_each(matrices: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The solutions for a stack of systems, and the signs of their determinants.

    ``right`` and the solutions have the systems along their last axis. One that is singular gets
    numbers that are not finite.
    """
    count, size, _ = matrices.shape
    if size > _MOST_BY_ROWS or count < _LEAST_BY_ROWS:
        signs = np.linalg.slogdet(matrices)[0]
        regular = np.where(signs[:, None, None], matrices, np.eye(size))
        x = np.linalg.solve(regular, right.transpose(2, 0, 1)).transpose(1, 2, 0)
        return np.where(signs, x, np.nan), signs
    table, signs = np.empty((size, size + right.shape[1], count)), np.ones(count)
    table[:, :size], table[:, size:] = matrices.transpose(1, 2, 0), right
    for k in range(size):
        for i in range(k + 1, size):
            if (swap := np.flatnonzero(np.abs(table[i, k]) > 10 * np.abs(table[k, k]))).size:
                table[k, :, swap], table[i, :, swap] = -table[i, :, swap], table[k, :, swap]
        signs *= np.sign(table[k, k])
        table[k, k + 1 :] /= table[k, k]
        for i in (i for i in range(size) if i != k):
            table[i, k + 1 :] -= table[i, k] * table[k, k + 1 :]
    return table[:, size:], signs


def system(rule: Map, x: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``log(F(x)/x)``, and minus its derivative in ``log x``: at a fixed point, like ``I - J``."""
    image, slopes = rule.linearised(x, theta)
    misfit, slopes = np.log(image / x), slopes.transpose(1, 2, 0) * x / image[:, None]
    if (empty := x == 0).any():
        misfit[empty & (image == 0)] = 0
        slopes[empty[:, None] | empty] = 0
    return misfit, (np.eye(rule.size)[:, :, None] - slopes).transpose(2, 0, 1)


def _step(misfit: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return solved_each(matrices, misfit[:, None])[0][:, 0]


def _columns(theta: np.ndarray, which: Any) -> np.ndarray:
    return theta if theta.shape[1] == 1 else theta.take(which, 1)


def measured(rule: Map, x: np.ndarray, theta: np.ndarray) -> Points:
    misfit, matrices = system(rule, x, theta)
    inverses, signs = solved_each(matrices, np.eye(rule.size)[:, :, None])
    norm = np.abs(inverses).sum(1).max(0)
    # A misfit that remains is the rounding error of the rates.
    noise = np.maximum(1, np.abs(misfit).max(0) / 1e-15)
    return Points(x, np.nan_to_num(norm * noise, nan=np.inf), signs)


def from_afar(rule: Map, starts: np.ndarray, theta: np.ndarray, rounds: int) -> np.ndarray:
    """Whichever fixed point each start leads to, in steps of limited length."""
    x, result, active = starts, np.full(starts.shape, np.nan), np.arange(starts.shape[1])
    for _ in range(rounds):
        misfit, matrices = system(rule, x, _columns(theta, active))
        # The shift leaves a step to take where the fixed points form a curve.
        step = _step(misfit, matrices + 1e-13 * np.eye(rule.size))
        step[:, np.abs(misfit).max(0) < 1e-15] = 0
        length = np.abs(step).max(0)
        x = x * np.exp(step / np.maximum(1, length / 2))
        done = length < _LAST_STEP
        result[:, active[done]] = x[:, done]
        x, active = x[:, length >= _LAST_STEP], active[length >= _LAST_STEP]
        if not active.size:
            break
    return result


def _from_nearby(rule: Map, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The fixed point beside each ``x``, if the steps shrink as they do where there is one only."""
    result, active = np.full(x.shape, np.nan), np.arange(x.shape[1])
    most = np.full(x.shape[1], _FIRST_STEP)
    while active.size:
        step = _step(*system(rule, x, theta))
        length, x = np.abs(step).max(0), x * np.exp(step)
        done = length < _LAST_STEP
        going = (length <= most) & ~done
        result[:, active[done]] = x[:, done]
        most = _CONTRACTION * length
        if not going.all():
            x, theta = x.compress(going, 1), _columns(theta, np.flatnonzero(going))
            active, most = active[going], most[going]
    return result


def follow(
    rule: Map, x: np.ndarray, start: np.ndarray, theta: np.ndarray, least_stride: float = 1e-5
) -> Points:
    """The fixed point ``x`` of the parameters ``start``, as they move straight to each ``theta``.

    It is lost where its branch turns back at a fold, or meets another, as at extinction.
    """
    width = max(1, _BLOCK // rule.size**2)
    with np.errstate(all="ignore"):
        origin = measured(rule, x[:, None], start[:, None])
        blocks = (theta[:, k : k + width] for k in range(0, max(1, theta.shape[1]), width))
        parts = [_followed(rule, origin, start[:, None], block, least_stride) for block in blocks]
    return Points(*(np.concatenate(each, axis=-1) for each in zip(*parts)))


def _followed(
    rule: Map, origin: Points, start: np.ndarray, theta: np.ndarray, least: float
) -> Points:
    count = theta.shape[1]
    x, magnification = np.repeat(origin.x, count, 1), np.full(count, np.inf)
    # The share of the way that is left: it is known best near the end, where a scale may change.
    left, stride = np.ones(count), np.ones(count)
    active = np.flatnonzero(np.isfinite(theta).all(0))
    for _ in range(_MOST_STRIDES):
        if not active.size:
            break
        ahead, goal = np.maximum(left[active] - stride[active], 0), theta.take(active, 1)
        values = goal + ahead * (start - goal)
        found = measured(rule, _from_nearby(rule, x.take(active, 1), values), values)
        good = (found.side == origin.side) & (found.magnification < MOST_MAGNIFICATION)
        moved = active[good]
        x[:, moved], left[moved] = found.x[:, good], ahead[good]
        magnification[moved] = found.magnification[good]
        stride[active] = np.minimum(stride[active] * np.where(good, 1.5, 0.25), left[active])
        # Strides may be short at either end, where the point may be next to a fold.
        ends = np.minimum(left[active], np.maximum(1 - left[active], 1e-9))
        active = active[stride[active] > least * ends]
    x[:, left > 0] = np.nan
    return Points(x, magnification, np.repeat(origin.side, count))
