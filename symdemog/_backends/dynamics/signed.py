"""Solving with a matrix of any signs, by elimination that runs on any kind of number."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import Unrolled, outer
from symdemog._algebra.program import Step
from symdemog._errors import NoAnswerError

# The row and the column of each pivot.
Pivots = tuple[tuple[int, int], ...]


def pivots_of(matrix: np.ndarray) -> Pivots:
    """Each is large in its column, and fills in least among those (Markowitz's rule)."""
    rest, found = np.nan_to_num(matrix.astype(float)), list[tuple[int, int]]()
    rest, free = linalg.matrix_balance(rest, permute=False)[0], np.ones(rest.shape, dtype=bool)
    for _ in range(len(rest)):
        sizes = np.abs(rest) * free
        cost = np.outer((sizes > 0).sum(1) - 1, (sizes > 0).sum(0) - 1) - sizes / (1 + sizes)
        is_large = (sizes > sizes.max(0) / 4) if sizes.any() else free
        row, column = divmod(int(np.where(is_large, cost, np.inf).argmin()), len(rest))
        rest = rest - np.outer(rest[:, column] / (rest[row, column] or 1), rest[row])
        free[row] = free[:, column] = False
        found.append((row, column))
    return tuple(found)


def eliminated(matrix: Any, b: Any, pivots: Pivots, invert: Callable[[Any], Any]) -> np.ndarray:
    """The vector ``x`` with ``matrix @ x = b``."""
    table, left = np.column_stack([matrix, b]), set(range(len(b)))
    x, inverses = np.zeros(len(b), dtype=table.dtype), []
    for row, column in pivots:
        left.remove(row)
        inverses.append(invert(table[row, column]))
        table[row, column] = 0
        for other in (k for k in sorted(left) if table[k, column] != 0):
            table[other] = table[other] - table[row] * (table[other, column] * inverses[-1])
            table[other, column] = 0
    for (row, column), inverse in zip(pivots[::-1], inverses[::-1]):
        x[column] = (table[row, -1] - (table[row, :-1] * x).sum()) * inverse
    return x


def solved(field: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
    def invert(pivot: Any) -> Any:
        if not pivot:
            raise NoAnswerError(
                "The Jacobian has the eigenvalue 1, so the equilibrium has no finite derivative "
                "here. Move a parameter slightly."
            )
        return field.divide(1, pivot)

    return eliminated(matrix, b, pivots_of(matrix), invert)


def signed_solve(matrix: Array, b: Array, pivots: Pivots) -> Array:
    """``matrix^-1 b`` for a vector ``b``. Batches and closed forms keep to ``pivots``."""
    primitive = Unrolled("a signed solve", _Solve(pivots), _rule, compiled=_cells, closed=_cells)
    return b if b.op == "zeros" else primitive(matrix, b, shape=b.shape)


@dataclass(frozen=True)
class _Solve:
    pivots: Pivots

    def __call__(self, field: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        return solved(field, matrix, b)


def transposed(pivots: Pivots) -> Pivots:
    return tuple((column, row) for row, column in pivots)


def _rule(node: Array, g: Array, index: int) -> Array:
    y = signed_solve(node.args[0].T, g, transposed(node.attr.value.pivots))
    return y if index else -outer(y, node)


def _cells(evaluator: Any, step: Step, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
    return eliminated(matrix, b, step.attr.value.pivots, partial(evaluator.divide, step, 1))
