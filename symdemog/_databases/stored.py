"""A model as a database stores it, which may be damaged."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from symdemog._algebra.tolerances import ROUNDING
from symdemog._errors import InputError, MissingValueError
from symdemog._model.entries import Entries
from symdemog._model.kinds.matrix import Model

R_NAMES = {"projection": "matA", "survival": "matU", "fertility": "matF", "clonal": "matC"}


class Record(NamedTuple):
    """One entry, unchecked. ``row`` counts from 1; ``faults`` says why a matrix is unreadable."""

    row: int
    name: str
    source: str
    stages: tuple[str, ...]
    kinds: tuple[str, ...]
    matrices: Mapping[str, np.ndarray]
    faults: Mapping[str, str]


class StoredModel(Model):
    """A model that can be made from any record. Damage is refused when a question needs it."""

    _record: Record

    def __init__(self, record: Record, origin: str) -> None:
        self.__dict__["_record"] = record
        usable = {
            part: np.where(_inadmissible(matrix), np.nan, np.maximum(matrix, 0))
            for part, matrix in record.matrices.items()
        }
        super().__init__(
            usable["projection"],
            survival=usable["survival"],
            fertility=usable["fertility"],
            clonal=usable["clonal"],
            stages=record.stages,
            name=record.name,
            source=record.source,
            _origin=origin,
        )

    def _complete(self, part: str) -> Entries:
        stored, place = self._record.matrices[part], self._parameters.place(part)
        if not np.isnan(self._entries[part].numbers).any():
            return self._entries[part]
        if part in self._record.faults:
            raise InputError(f"{place}: {self._record.faults[part]}")
        for row, column in np.argwhere(_inadmissible(stored)).tolist():
            value = stored[row, column]
            remedy = (
                f"If that is rounding, make a new model with model.{part}.clip(lower=0)."
                if -1e-5 < value < 0
                else f"Make a new model from a corrected model.{part}."
            )
            raise InputError(
                f"{self._place(part, (row, column))}: a rate cannot be negative or infinite, but "
                f"{R_NAMES[part]} holds {value:.6g}. {remedy}"
            )
        if np.isnan(stored).all():
            raise MissingValueError(f"{place}: {R_NAMES[part]} is missing (NA) throughout.")
        return super()._complete(part)

    def _table(self, part: str) -> pd.DataFrame:
        """The matrix as stored, so that its damage can be seen and corrected."""
        stages = self._stage_index
        return pd.DataFrame(self._record.matrices[part], stages, stages, copy=True)


class NumberedModel(StoredModel):
    """With stages by number. Those of one size share an index, which pandas is slow to build."""

    def __init__(self, record: Record) -> None:
        numbered = tuple(str(number + 1) for number in range(len(record.stages)))
        super().__init__(record._replace(stages=numbered), "")

    @property
    def _stage_index(self) -> pd.Index:
        return _shared_index(self.stages)


_shared_index = cache(pd.Index)


def _inadmissible(matrix: np.ndarray) -> np.ndarray:
    return (matrix <= -ROUNDING) | (matrix == np.inf)
