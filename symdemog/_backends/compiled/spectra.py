"""All eigenvalues of a block of matrices, by stacked LAPACK calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_JITTER = 1e-13
# An eigenvalue that the jitter moves by less than this share has about 11 correct digits.
_MOST_CHANGE = 1e-9
_MOST_ENTRIES = 500_000


class Layout(NamedTuple):
    """The ``attr`` of a "spectrum" cell, whose arguments are the entries at ``positions``."""

    size: int
    positions: tuple[int, ...]


def eigenvalues(layout: Layout, entries: Sequence[Any], count: int) -> np.ndarray:
    """A row for each draw, in the numeric engine's order. NaN where accuracy is in doubt.

    Each matrix is solved again, transposed and slightly disturbed. That judges the eigenvalues
    one by one: a defective one near 0 does not spoil the damping ratio.
    """
    size, step = layout.size, max(1, _MOST_ENTRIES // layout.size**2)
    jitter = 1 + _JITTER * np.random.default_rng(0).uniform(-1, 1, (size, size))
    result = np.full((count, size), complex(np.nan, np.nan))
    for start in range(0, count, step):
        rows = result[start : start + step]
        flat = np.zeros((len(rows), size * size))
        for position, entry in zip(layout.positions, entries):
            flat[:, position] = np.broadcast_to(entry, count)[start : start + step]
        finite = np.isfinite(flat).all(axis=1, keepdims=True)
        stack = np.where(finite, flat, 0).reshape(-1, size, size)
        try:
            found, again = _ranked(stack), _ranked((stack * jitter).transpose(0, 2, 1))
        except np.linalg.LinAlgError:
            continue
        np.copyto(rows, found, where=finite & (abs(found - again) <= _MOST_CHANGE * abs(found)))
    return result


def _ranked(stack: np.ndarray) -> np.ndarray:
    values = np.linalg.eigvals(stack).astype(complex)
    values = np.take_along_axis(values, np.argsort(-abs(values), axis=1), axis=1)
    moduli, rings = abs(values), np.zeros(values.shape, dtype=int)
    rings[:, 1:] = np.cumsum(moduli[:, 1:] < moduli[:, :-1] * (1 - 1e-12), axis=1)
    return np.take_along_axis(values, np.lexsort((-values.imag, -values.real, rings)), axis=1)
