"""What a compiled function returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symdemog._errors import listing, unknown, warn


class Layout(NamedTuple):
    """The numbers of one draw: each element of the value, then each one's sensitivities."""

    name: str
    labels: tuple[pd.Index, ...]
    wrt: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels))

    def split(self, take: Callable[[slice], Any]) -> tuple[Any, Mapping[str, Any]]:
        """The value and the sensitivities, given a way to take some of the numbers."""
        size, count = math.prod(self.shape), len(self.wrt)
        end = size * (count + 1)
        slopes = {name: take(slice(size + k, end, count)) for k, name in enumerate(self.wrt)}
        return take(slice(size)), ByParameter(slopes)

    def result(self, numbers: np.ndarray, ok: np.ndarray, index: pd.Index | None) -> BatchResult:
        """``numbers`` has a column for each draw, and ``ok`` has the shape of the draws."""
        value, slopes = self.split(lambda rows: numbers[rows].T.reshape(ok.shape + self.shape))
        return BatchResult(value, slopes, ok, self.labels, self.name, index)


class ByParameter(Mapping[str, Any]):
    """With a ``table``, ``arrays`` has places along its last axis, which are cut out on demand."""

    def __init__(self, arrays: Mapping[str, Any], table: np.ndarray | None = None) -> None:
        self._arrays, self._table = arrays, table

    def __getitem__(self, name: str) -> Any:
        if (found := self._arrays.get(name)) is None:
            raise unknown("sensitivity", name, self._arrays)
        return found if self._table is None else self._table[..., found]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<arrays for {listing(self._arrays) or 'no parameters'}>"


@dataclass(frozen=True, eq=False)
class BatchResult:
    """What a compiled function returns: ``value``, ``sensitivity`` and ``ok``.

    Arrays with the shape of the draws, followed by the quantity's own axes (see ``labels``).

    ``ok`` is False for a draw that is invalid or has no finite answer.
    """

    value: np.ndarray
    sensitivity: Mapping[str, np.ndarray]
    ok: np.ndarray
    labels: tuple[pd.Index, ...]
    _name: str = field(repr=False)
    _index: pd.Index | None = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """One row for each draw, with the index of the DataFrame that the draws came from."""
        cells = [", ".join(map(str, labels)) for labels in product(*self.labels)]
        names = [f"{self._name}[{cell}]" if self.labels else self._name for cell in cells]
        columns = list(zip(names, self.value.reshape(self.ok.size, len(names)).T))
        for parameter, array in self.sensitivity.items():
            slopes = array.reshape(self.ok.size, len(names)).T
            columns += [(f"d {name} / d {parameter}", x) for name, x in zip(names, slopes)]
        columns.append(("ok", self.ok.reshape(-1)))
        frame = pd.DataFrame({k: x for k, (_, x) in enumerate(columns)}, index=self._index)
        frame.columns = [name for name, _ in columns]  # labels may repeat
        return frame


def warn_of_failures(ok: np.ndarray, reasons: Mapping[str, int]) -> None:
    if not ok.all():
        why = "; ".join(f"{count:,} {reason}" for reason, count in reasons.items())
        warn_of_draws(~ok, f"failed, and have ok = False{why and ': '}{why}")


def warn_of_draws(marked: np.ndarray, what: str) -> None:
    if count := np.count_nonzero(marked):
        first = ", ".join(map(str, np.unravel_index(np.argmax(marked), marked.shape)))
        where = first and f" The first is at position {first}."
        warn(f"{count:,} of {marked.size:,} draws {what}.{where}")
