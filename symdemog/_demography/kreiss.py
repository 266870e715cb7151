"""Where the Kreiss function ``f(r) = (r - 1) 1' (rI - M)^-1 n`` is greatest or least.

With ``R = (rI - M)^-1`` and ``m_k = 1' R^k n``, ``f' = m_1 - (r - 1) m_2`` and
``f'' = 2 (r - 1) m_3 - 2 m_2``.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, ones, zeros
from symdemog._algebra.primitives import Primitive, outer, require, solve
from symdemog._backends.numeric.floats import Floats

# The values of log(r - 1) that are tried first. The function is a mean of the standardised totals
# with geometric weights, so it bends only over a change of about 1 in these.
_GRID = np.arange(-16, 12, 0.2)


def turning_point(matrix: Array, limits: Array, sign: int) -> tuple[Array, Array]:
    """``r`` and the stage, as a unit vector. That is 0 if the ``limits`` at 1 are not beaten."""
    found = _TURN(matrix, limits, sign, shape=(limits.size + 2,))
    return found[0], found[2:]


def _means(field: Floats, matrix: np.ndarray, r: Any, count: int) -> list[np.ndarray]:
    """``m_0`` to ``m_count``, for a start in each stage."""
    factors, means = field.factor(r, matrix), [field.array(np.ones(len(matrix)))]
    for _ in range(count):
        means.append(factors.solve(means[-1], transposed=True))
    return means


def _turn(field: Floats, matrix: np.ndarray, limits: np.ndarray, sign: Any) -> np.ndarray:
    """``r``; 0 if another turning point ties with it, and else 1; and the unit vector."""
    from scipy.optimize import minimize_scalar

    rough, way, result = matrix.astype(float), float(sign), field.zeros(len(matrix) + 2)
    result[:2] = field.array(np.array([2.0, 1.0]))

    def heights(x: float) -> np.ndarray:
        r = 1 + np.exp(x)
        return way * (r - 1) * _means(Floats(), rough, r, 1)[1]

    table, end = np.array(list(map(heights, _GRID))), (way * limits.astype(float)).max()
    middle, top, found = table[1:-1], table.max(), []
    # Near 1 the solve magnifies rounding by 1/(r - 1), which must not pass for a peak.
    beats = middle - end > abs(middle) * (1e-13 + 1e-14 * np.exp(-_GRID[1:-1, None]))
    turns = beats & (middle >= table[:-2]) & (middle > table[2:]) & (middle > top - abs(top) / 20)
    for k, stage in np.argwhere(turns).tolist():
        depth = partial(lambda x, j: -heights(x)[j], j=stage)
        best = minimize_scalar(depth, bounds=_GRID[[k, k + 2]], options={"xatol": 1e-7})
        found.append((best.fun, best.x, stage))
    if not found:
        return result
    (least, x, stage), *rest = sorted(found)
    r, before = 1 + field.function("exp", field.array(np.array([x]))[0]), np.inf
    while True:
        _, first, second, third = (m[stage] for m in _means(field, matrix, r, 3))
        step = (first - (r - 1) * second) / (2 * (r - 1) * third - 2 * second)
        if not abs(step) < min(before, r - 1) / 2:
            break
        r, before = r - step, abs(step)
    field.note(r / (r - 1))
    is_tied = rest and rest[0][0] - least < 1e-11 * abs(least)
    result[[0, 1, 2 + stage]] = r, 0 if is_tied else result[1], result[1]
    return result


def _turn_rule(node: Array, g: Array, index: int) -> Array:
    """``f'`` stays 0, so ``dr = -df' / f''``."""
    if index:
        return zeros(node.args[index].shape)
    matrix, r, stage = node.args[0], node[0], node[2:]
    left, right = solve(r, matrix.T, ones(stage.size)), solve(r, matrix, stage)
    left_2, right_2 = solve(r, matrix.T, left), solve(r, matrix, right)
    bend = 2 * (r - 1) * (left @ right_2) - 2 * (left @ right)
    tilt = outer(left, right) - (r - 1) * (outer(left_2, right) + outer(left, right_2))
    message = (
        "Several stages tie for the Kreiss bound, and a slight change could part them, so it has "
        "no derivative. Use grid for a finite change."
    )
    return -g[0] * require(tilt * bend**-1, node[1], message)


_TURN = Primitive("the place of the Kreiss bound", _turn, _turn_rule)
