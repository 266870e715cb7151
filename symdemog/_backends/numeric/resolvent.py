"""Solving ``(zI - M) x = b`` as the series ``sum M^t b / z^(t+1)``, which may diverge."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from symdemog._algebra.graph import Graph, reachable
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.radius import group_radius


class Resolvent:
    """``(zI - M)^-1``. A group whose eigenvalue is within ``tolerance`` of z, or above, diverges.

    ``magnification`` bounds the growth of rounding errors in what does not diverge.
    """

    def __init__(self, field: Floats, z: Any, matrix: np.ndarray, tolerance: Any) -> None:
        self.field, self.z, self.matrix = field, z, matrix
        self.endless = np.zeros(len(matrix), dtype=bool)
        self.infinite = ~field.finite(matrix)
        self.borderline, self.converges = False, True
        if self.infinite.any() or not self._factor(matrix) or self.magnification * tolerance > 1e-3:
            for group in Graph(matrix != 0).groups():
                radius = group_radius(field, matrix, group).value
                self.endless[group] = not radius < z * (1 - tolerance)
                self.borderline |= bool(abs(radius - z) < z * tolerance)
            self.converges = not (self.endless.any() or self.infinite.any())
            self._factor(np.where(self.infinite | self.endless | self.endless[:, None], 0, matrix))

    def _factor(self, matrix: np.ndarray) -> bool:
        self.factors = self.field.factor(self.z, matrix)
        self.magnification = self.field.infinity
        if self.factors is not None:
            # The greatest y_i / x_i bounds the dominant eigenvalue of the inverse from above.
            x = self.factors.solve(self.field.array(np.ones(len(matrix))))
            self.magnification = self.z * (self.factors.solve(x) / x).max()
        return self.factors is not None

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        field = self.field
        finite = field.finite(b)
        if self.factors is None:
            return field.zeros(b.shape) + field.nan
        if self.converges and finite.all():
            return self.factors.solve(b, transposed)
        x = self.factors.solve(np.where(finite, b, 0), transposed)
        reach = self._reach.T if transposed else self._reach
        sources = np.diag(self.endless) | (self.infinite.T if transposed else self.infinite)
        unknown = ~finite & ~(b > 0) & ~(b < 0)
        for sign, present in ((1, (b > 0) | unknown), (-1, (b < 0) | unknown)):
            diverges = reach @ (sources @ (reach @ present) + (present & ~finite)) > 0
            x[diverges] += sign * field.infinity
        return x

    @cached_property
    def _reach(self) -> np.ndarray:
        return reachable(self.matrix)
