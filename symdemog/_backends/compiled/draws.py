"""Reading blocks of draws without copying the whole."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from symdemog._backends.numeric.engine import Values
from symdemog._formula.tree import exact

_EXTREME = 1e25
# The multiplier of Fibonacci hashing.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Draws:
    """Each parameter's draws, all of one shape, or its one value, which may be a fraction."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self.columns = {name: _flat(np.asarray(x)) for name, x in columns.items()}

    def block(self, names: Iterable[str], which: Any, floats: bool = True) -> list[np.ndarray]:
        """Contiguous floats; a parameter that has one value is an array of no dimensions."""
        parts = []
        for column in map(self.columns.__getitem__, names):
            if column.ndim:
                part = column[which] if column.ndim == 1 else column.flat[which]
                parts.append(np.ascontiguousarray(part, dtype=float))
            else:
                parts.append(column.astype(float, copy=False) if floats else column)
        return parts

    def alike(self, chosen: np.ndarray, kinds: np.ndarray) -> list[np.ndarray]:
        """The ascending ``chosen``, in groups of one kind with the same exact zeros and ones.

        Those make terms cancel exactly, which says nothing of a draw that is only next to them.
        Extreme draws are kept apart too.
        """
        if not len(chosen):
            return []
        keys, span = kinds.astype(np.uint64), slice(chosen[0], chosen[-1] + 1)
        for name in self.columns:
            (x,) = self.block([name], span)
            marks = (x == 0, x == 1, is_extreme(x)) if x.ndim else ()
            for mark in filter(np.any, marks):
                keys = keys * _MIXER + mark[chosen - span.start]
        order = np.argsort(keys, kind="stable")
        return np.split(chosen[order], np.flatnonzero(np.diff(keys[order])) + 1)

    def extreme(self, chosen: np.ndarray) -> np.ndarray:
        """Whether each of ``chosen`` has an input that is huge, or tiny but not 0."""
        found = np.zeros(len(chosen), dtype=bool)
        for name in self.columns if len(chosen) else ():
            found |= is_extreme(self.block([name], chosen)[0])
        return found

    def values(self, draw: int) -> Values:
        parts = self.block(self.columns, slice(draw, draw + 1), floats=False)
        numbers = dict(zip(self.columns, (part.item() for part in parts)))
        return {name: x if isinstance(x, Fraction) else exact(x) for name, x in numbers.items()}


def marks_of(values: Iterable[float]) -> tuple[Any, ...]:
    """For one draw, what ``Draws.alike`` goes by."""
    return tuple(x if x in (0, 1) else 2 + is_extreme(x) for x in values)


def is_extreme(x: Any) -> Any:
    """Whether a float, or each of an array, is huge, or tiny but not 0."""
    return ((modulus := abs(x)) > _EXTREME) | ((modulus < 1 / _EXTREME) & (modulus > 0))


def _flat(array: np.ndarray) -> np.ndarray:
    """In one dimension, where that takes no copy."""
    return array.reshape(-1) if array.ndim > 1 and array.flags.c_contiguous else array
