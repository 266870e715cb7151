"""Linear algebra that serves every kind of number."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def each(function: Callable[..., Any], *arrays: Any) -> Any:
    return np.frompyfunc(function, len(arrays), 1)(*arrays)


def sparse_matmul(a: np.ndarray, b: np.ndarray, total: Callable[[list[Any]], Any]) -> Any:
    """The product of arrays of objects, in which an element that is zero takes no part."""
    left, right = a.reshape(-1, b.shape[0]), b.reshape(b.shape[0], -1)
    rows = [[(j, row[j]) for j in np.flatnonzero(row != 0).tolist()] for row in right]
    terms: dict[tuple[int, int], list[Any]] = {}
    for i, k in np.argwhere(left != 0).tolist():
        for j, entry in rows[k]:
            terms.setdefault((i, j), []).append(left[i, k] * entry)
    result = np.zeros((left.shape[0], right.shape[1]), dtype=object)
    for cell, products in terms.items():
        result[cell] = total(products)
    return result.reshape(a.shape[:-1] + b.shape[1:])[()]


def group_inverse(
    w: np.ndarray,
    v: np.ndarray,
    reduced: Callable[[np.ndarray], np.ndarray],
    b: np.ndarray,
    dot: Callable[[np.ndarray, np.ndarray], Any],
) -> np.ndarray:
    """``G b = (I - P) R (I - P) b``, where ``P`` projects on ``w`` along ``v``.

    ``reduced`` applies ``R``: the inverse of ``λI - A`` without one stage of the dominant group.
    """
    scale = dot(v, w)
    x = reduced(b - w * (dot(v, b) / scale))
    return x - w * (dot(v, x) / scale)
