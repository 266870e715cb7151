"""Many models with their metadata: selecting among them, and tabulating quantities."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from symdemog._databases.stored import Record, StoredModel
from symdemog._databases.tabulation import named_quantities, tabulate
from symdemog._errors import InputError, held_warnings, located, unknown, warn
from symdemog._model.kinds.changing.reading import by_name
from symdemog._model.kinds.matrix import Model
from symdemog._model.quantity import Quantity
from symdemog._progress import progress_bar

_ONE_SERIES = ("SpeciesAuthor", "MatrixPopulation", "MatrixTreatment", "MatrixComposite")


class NoSuchModelError(InputError, IndexError):
    """A position past the end. Also an ``IndexError``, as sequences require."""


class Database(Sequence[Any]):
    """A sequence of models. ``metadata`` has one row for each, and ``version`` names the release.

    ``database[0]`` is the first model. A slice, a list of positions, a condition on the metadata
    or some rows of the metadata give a smaller database. The index of ``metadata`` is always the
    position in the whole file, from 0.
    """

    def __init__(
        self, records: Sequence[Record], metadata: pd.DataFrame, version: Mapping[str, Any]
    ) -> None:
        self._records, self.metadata, self.version = records, metadata, dict(version)
        self._index = metadata.index

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[Model]:
        return map(_model, self._records)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, numbers.Integral) and not isinstance(key, bool):
            return _model(self._records[self._positions([key])[0]])
        positions = self._positions(key)
        chosen = [self._records[position] for position in positions]
        return Database(chosen, self.metadata.loc[self._index[positions]], self.version)

    def _positions(self, key: Any) -> np.ndarray:
        everything = np.arange(len(self))
        if isinstance(key, slice):
            return everything[key]
        if isinstance(key, pd.DataFrame | pd.Index):
            positions = self._index.get_indexer(getattr(key, "index", key))
            if (positions < 0).any():
                raise InputError("these are not all rows of this database's metadata.")
            return positions
        if isinstance(key, pd.Series) and pd.api.types.infer_dtype(key) == "boolean":
            if not self._index.isin(key.index).all():
                raise InputError("the condition must come from this database's own metadata.")
            key = key.loc[self._index].astype("boolean").to_numpy(dtype=bool, na_value=False)
        chosen = np.asarray(key)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "biu"):
            raise InputError(
                "choose models by position, by a condition on .metadata, or by .select(...)."
            )
        if chosen.dtype == bool and len(chosen) != len(self):
            raise InputError(f"the condition has {len(chosen)} values for {len(self)} models.")
        try:
            positions = everything[chosen if chosen.size else []]
        except IndexError:
            raise NoSuchModelError(
                f"no such position: there are {len(self)} models, counted from 0."
            ) from None
        if len(set(positions.tolist())) < len(positions):
            raise InputError("a model is chosen twice.")
        return positions

    def select(self, conditions: Mapping[str, Any] | None = None, /, **more: Any) -> Database:
        """The models whose metadata have these values. A list stands for any of its values.

        A value that no model has is refused with a suggestion, because it is usually a slip.
        """
        chosen = pd.Series(True, self.metadata.index)
        for name, wanted in {**(conditions or {}), **more}.items():
            column = self._column(name)
            several = isinstance(wanted, list | tuple | set | range | np.ndarray | pd.Series)
            with located(name):
                found = [_matching(column, value) for value in (wanted if several else [wanted])]
            chosen &= np.any(found, axis=0)
        return self[chosen]

    def _column(self, name: str) -> pd.Series:
        if name not in self.metadata:
            raise unknown("metadata column", name, self.metadata)
        return self.metadata[name]

    @cached_property
    def stage_metadata(self) -> pd.DataFrame:
        """Each stage's number, name and kind (active, dorm or prop), indexed like ``metadata``."""
        rows = [
            (record.row - 1, number, name, kind or None)
            for record in self._records
            for number, (name, kind) in enumerate(zip(record.stages, record.kinds), start=1)
        ]
        table = pd.DataFrame(rows, columns=["model", "number", "name", "kind"])
        return table.set_index("model").rename_axis(None)

    def table(
        self, *quantities: str | Quantity, parameterise: bool = False, progress: bool | None = None
    ) -> pd.DataFrame:
        """One row for each model, indexed like ``metadata``. No model stops the others.

        A quantity is a function of a model, or text as on the command line. Its column is
        followed by one with the ``reason`` wherever it is missing, and the last column holds each
        model's ``warnings``. A vector or matrix takes one column for each label. Stages go by
        number here, from "1", because every model has its own names. With ``parameterise``, the
        quantities are those of ``sd.parameterise(model)``.
        """
        functions = named_quantities(quantities, parameterise)
        with progress_bar(progress, "Computing", iterable=self._records, unit=" models") as records:
            return tabulate(records, functions, parameterise).set_axis(self._index)

    def __repr__(self) -> str:
        release = f" {self.version['Version']}" if "Version" in self.version else ""
        return f"<Database{release}: {len(self)} model{'s' * (len(self) != 1)}>"


@by_name.register
def _(given: Database, word: str) -> dict[str, Any]:
    """A selection as environments or seasons, by year if that tells them apart, or else by row."""
    table = given.metadata
    if not len(table):
        raise InputError("the selection holds no models.")
    mixed = [name for name in _ONE_SERIES if name in table and table[name].nunique() > 1]
    if mixed:
        warn(
            f"The {word}s differ in {' and '.join(mixed)}, so they may not be {word}s of one "
            "population, or may hold their own mean. Narrow the selection with .select(...)."
        )
    years = pd.to_numeric(table.get("MatrixStartYear", table.index + np.nan), errors="coerce")
    is_named = word != "season" and years.notna().all() and years.is_unique
    names = [f"{x:g}" for x in years] if is_named else [f"row {x + 1}" for x in table.index]
    with held_warnings():  # the whole model tells of them once
        return dict(zip(names, given))


def _model(record: Record) -> Model:
    return StoredModel(record, f"{record.name or 'Model'} (row {record.row})")


def _matching(column: pd.Series, value: Any) -> np.ndarray:
    """Where a column holds ``value``. The releases differ in which numbers they store as text."""
    if value is None:
        return column.isna().to_numpy()
    matches = column.astype(str).str.strip().eq(str(value).strip()) & column.notna()
    if not pd.isna(number := pd.to_numeric(str(value), errors="coerce")):
        matches |= pd.to_numeric(column, errors="coerce").eq(number)
    if not matches.any() and pd.isna(number):
        raise unknown("value", value, column.dropna().unique())
    return matches.to_numpy(dtype=bool)
