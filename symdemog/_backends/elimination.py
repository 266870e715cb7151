"""Sparse elimination of ``zI - M`` for a non-negative ``M``, on any kind of number.

When ``z`` is above the dominant eigenvalue of ``M``, every pivot is positive in any order. So the
order can be chosen for sparsity alone, and the only subtractions are those on the diagonal.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


class Elimination:
    """The factors of ``zI - M`` restricted to ``stages``. Raises ``ZeroDivisionError``."""

    def __init__(self, z: Any, matrix: np.ndarray, stages: Iterable[int]) -> None:
        stages = list(stages)
        rows: dict[int, dict[int, Any]] = {i: {} for i in stages}
        columns: dict[int, dict[int, None]] = {i: {} for i in stages}
        diagonal = {i: matrix[i, i] for i in stages}
        for a, b in np.argwhere(matrix[np.ix_(stages, stages)] != 0).tolist():
            if a != b:
                i, j = stages[a], stages[b]
                rows[i][j], columns[j][i] = matrix[i, j], None
        self.pivots: list[Any] = []
        # Whether the stages hold no loop but self-loops. The pivots are then the eigenvalues.
        self.is_triangular = True
        self.steps: list[tuple[int, Any, dict[int, Any], dict[int, Any]]] = []
        while rows:
            # The stage that joins the fewest pairs of others (Markowitz), and the last of those.
            k = min(rows, key=lambda i: (len(rows[i]) * len(columns[i]), -i))
            self.pivots.append(z - diagonal[k])
            inverse = 1 / self.pivots[-1]
            row = rows.pop(k)
            below = {i: rows[i].pop(k) * inverse for i in columns.pop(k)}
            for j, entry in row.items():
                del columns[j][k]
                for i, multiplier in below.items():
                    if i == j:
                        self.is_triangular = False
                        diagonal[i] = diagonal[i] + multiplier * entry
                    else:
                        rows[i][j] = rows[i].get(j, 0) + multiplier * entry
                        columns[j][i] = None
            self.steps.append((k, inverse, row, below))

    def solve(self, b: Sequence[Any] | np.ndarray, transposed: bool = False) -> np.ndarray:
        """The solution, with zeros for the stages that were left out."""
        if np.ndim(b) == 2:
            return np.stack([self.solve(column, transposed) for column in np.asarray(b).T], axis=1)
        work, x = list(b), np.zeros(len(b), dtype=object)
        for k, inverse, row, below in self.steps:
            if work[k] != 0:
                if transposed:
                    work[k] = work[k] * inverse
                for i, entry in (row if transposed else below).items():
                    work[i] = work[i] + entry * work[k]
        for k, inverse, row, below in reversed(self.steps):
            total = work[k]
            for j, entry in (below if transposed else row).items():
                if x[j] != 0:
                    total = total + entry * x[j]
            x[k] = total if transposed or total == 0 else total * inverse
        return x
