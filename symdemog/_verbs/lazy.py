"""Compiled functions on Dask collections: a task for each chunk, and nothing run until asked."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symdemog._errors import InputError, listing
from symdemog._extras import optional
from symdemog._verbs.batch_result import BatchResult, Layout, warn_of_failures

# From draws, keywords and the number of such chunks: a column of numbers for each draw, and
# the draws' ``ok``.
Run = Callable[[Any, dict[str, Any], int], tuple[np.ndarray, np.ndarray]]


def is_lazy(x: Any) -> bool:
    return type(x).__module__.partition(".")[0] in ("dask", "dask_expr")


def emptied(x: Any) -> Any:
    """For a Dask array, series or data frame, one in memory with its types and no rows.

    Any other Dask object gives None, and what is not Dask's stays as it is.
    """
    if not is_lazy(x):
        return x
    if isinstance(x, optional("dask.array", "dask").Array):
        return np.empty(0, x.dtype)
    frames = optional("dask.dataframe", "dask")
    if isinstance(x, frames.DataFrame | frames.Series) and not isinstance(x, frames.Index):
        return optional("dask.dataframe.utils", "dask").make_meta(x)
    return None


class _Task(NamedTuple):
    """Makes one chunk into one array, whose last axis has a draw's numbers and then its ``ok``."""

    run: Run
    names: list[Any]
    fixed: dict[str, Any]
    chunks: int

    def array(self, *parts: Any) -> np.ndarray:
        given = dict(zip(self.names, parts))
        numbers, ok = self.run(given.pop(None, None), given | self.fixed, self.chunks)
        return np.vstack([numbers, ok.reshape(1, -1)]).T.reshape(*ok.shape, len(numbers) + 1)

    def frame(self, *parts: Any) -> pd.DataFrame:
        return pd.DataFrame(self.array(*parts), index=parts[0].index, copy=False)


class LazyResult:
    """What a compiled function returns for Dask collections.

    As the result for draws in memory, but ``value``, ``sensitivity`` and ``ok`` are Dask arrays.

    Compute what you need in one call, since each ``compute`` runs the draws again.
    """

    def __init__(self, layout: Layout, packed: Any, table: Any = None) -> None:
        self._layout, self._packed, self._table = layout, packed, table
        self.labels = layout.labels
        self.value, self.sensitivity = layout.split(self._part)
        self.ok = packed[..., -1] != 0

    def _part(self, numbers: slice) -> Any:
        own, part = self._layout.shape, self._packed[..., numbers]
        if not own:
            return part[..., 0]
        # Dask cannot reshape the chunks of a data frame, whose lengths it does not know.
        chunks = (*part.chunks[:-1], *((length,) for length in own))
        added = list(range(part.ndim, len(chunks)))
        meta = np.empty((0,) * len(chunks), part.dtype)
        return part.map_blocks(partial(_unfolded, own), chunks=chunks, new_axis=added, meta=meta)

    def to_frame(self) -> Any:
        """A Dask data frame with one row for each draw."""
        frames, width = optional("dask.dataframe", "dask"), self._packed.shape[-1]
        table = self._table
        if table is None:
            table = frames.from_dask_array(self._packed.reshape(-1, width))
        named = partial(_named, self._layout)
        return table.map_partitions(named, meta=named(emptied(table)))

    def compute(self, **options: Any) -> BatchResult:
        """All results in memory, with one warning if draws failed. Takes Dask's options."""
        packed = (self._packed if self._table is None else self._table).compute(**options)
        result = _unpacked(self._layout, packed)
        warn_of_failures(result.ok, {})
        return result

    def __repr__(self) -> str:
        return f"<lazy {self._layout.name}; chunks: {self._packed.npartitions:,}>"


def _unfolded(own: tuple[int, ...], block: np.ndarray) -> np.ndarray:
    return block.reshape(block.shape[:-1] + own)


def _unpacked(layout: Layout, packed: Any) -> BatchResult:
    array, index = np.asarray(packed), getattr(packed, "index", None)
    return layout.result(array.reshape(-1, array.shape[-1]).T, array[..., -1] != 0, index)


def _named(layout: Layout, packed: pd.DataFrame) -> pd.DataFrame:
    return _unpacked(layout, packed).to_frame()


def lazily(run: Run, layout: Layout, given: dict[Any, Any]) -> LazyResult:
    """``given`` has the draws by name, and under None any Dask data frame of them."""
    arrays = optional("dask.array", "dask")
    lazy = {name: x for name, x in given.items() if is_lazy(x)}
    if odd := [name for name, x in lazy.items() if emptied(x) is None]:
        raise InputError(f"The draws of {listing(odd)} must be a Dask array or series.")
    fixed = {name: x for name, x in given.items() if name not in lazy and not x.ndim}
    varying = {name: x for name, x in given.items() if name not in fixed}
    framed = [name for name, x in lazy.items() if not isinstance(x, arrays.Array)]
    task = _Task(run, list(varying), fixed, 1)
    if framed:
        if others := [name for name in varying if name not in framed]:
            raise InputError(
                f"The draws of {listing(others)} cannot be lined up with a Dask data frame or "
                "series. Add them to it as a column, or pass only arrays."
            )
        parts = list(varying.values())
        # No draws at all: this finds the columns, and refuses bad names and types at once.
        meta = task.frame(*map(emptied, parts))
        task = task._replace(chunks=parts[0].npartitions)
        table = optional("dask.dataframe", "dask").map_partitions(task.frame, *parts, meta=meta)
        return LazyResult(layout, table.to_dask_array(), table)
    parts = [x if is_lazy(x) else arrays.asarray(x) for x in varying.values()]
    empty = task.array(*(np.empty(0, part.dtype) for part in parts))
    try:
        if len({part.chunks for part in parts}) > 1:
            parts = list(arrays.broadcast_arrays(*parts))
    except ValueError:
        sizes = listing(f"{name} {part.shape}" for name, part in zip(varying, parts))
        raise InputError(f"The draws have shapes that do not broadcast: {sizes}.") from None
    first = parts[0]
    packed = arrays.map_blocks(
        task._replace(chunks=math.prod(first.numblocks)).array,
        *parts,
        chunks=(*first.chunks, empty.shape[-1:]),
        new_axis=first.ndim,
        meta=np.empty((0,) * (first.ndim + 1), empty.dtype),
    )
    return LazyResult(layout, packed)
