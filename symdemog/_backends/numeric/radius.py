"""The dominant eigenvalue of each group of stages."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from symdemog._backends.numeric.floats import Floats


class Radius(NamedTuple):
    """A group's eigenvalue, and the stage that matters most to it."""

    value: Any
    pivot: int


def group_radius(field: Floats, matrix: np.ndarray, group: list[int]) -> Radius:
    if len(group) == 1:
        return Radius(matrix[group[0], group[0]], group[0])
    block = matrix if len(group) == len(matrix) else matrix[np.ix_(group, group)]
    if not field.finite(block).all():
        return Radius(field.infinity, group[0])
    value, pivot = _irreducible(field, block)
    return Radius(value, group[pivot])


def _irreducible(field: Floats, block: np.ndarray) -> tuple[Any, int]:
    """Shifted inverse iteration (Noda 1971) inside a bracket that is always valid.

    For any positive vector x, the root lies between the least and the greatest ``(Ax)_i / x_i``
    (Collatz and Wielandt); and ``zI - A`` has positive pivots just when z is above the root.
    Neither fact depends on how the stages are scaled, or on the other eigenvalues.
    """
    size = len(block)
    rows, columns = block.sum(1), block.sum(0)
    low = max(rows.min(), columns.min(), block.diagonal().max())
    high = min(rows.max(), columns.max())
    nudge = 1 + 8 * field.epsilon
    z = high * nudge
    if size <= 64 and np.isfinite(rough := block.astype(float)).all():
        guess = float(np.abs(np.linalg.eigvals(rough)).max()) * (1 + 1e-9)
        z = guess + 0 * z if low < guess < high else z
    x, factors = field.array(np.ones(size)), None
    if size > 64 and block.dtype == float:
        # Products cost far less than a factorisation, and a dense matrix often needs no more.
        for _ in range(size // 16 + 6):
            y = block @ (earlier := block @ (block @ (block @ x)))
            if not (min(y.min(), earlier.min()) > 1e-290 and y.max() < field.infinity):
                break
            ratios, x = y / earlier, y / y.max()
            # The sums are rounded, so the bracket is widened by more than that.
            low, high = max(low, ratios.min() * (1 - 1e-12)), min(high, ratios.max() * (1 + 1e-12))
            if high < low * (1 + 1e-6):
                break
        z = high * nudge
    while True:
        before = high / low
        trial = field.factor(z, block)
        if trial is None:
            low = max(low, z)
        else:
            factors, high = trial, min(high, z)
            for _ in range(3 + size // 20):
                y = factors.solve(x)
                if not (y.min() > 0 and y.max() < field.infinity):  # out of the range of floats
                    break
                ratios = x / y
                low, high = max(low, z - ratios.max()), min(high, z - ratios.min())
                x = y / y.max()
                if high <= low * nudge:
                    break
        if high <= low * nudge**4:
            break
        z = high * nudge if high / low < before**0.5 else low**0.5 * high**0.5
    distance = nudge - 1
    while factors is None:
        factors, distance = field.factor(high * (1 + distance), block), distance * 16
    v = w = x
    for _ in range(2):
        v, w = factors.solve(v, transposed=True), factors.solve(w)
        v, w = v / v.max(), w / w.max()
    polished = field.rayleigh(v, block, w)
    value = polished if low / nudge**4 <= polished <= high * nudge**4 else high
    return value, int(np.argmax(v * w))
