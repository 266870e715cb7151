"""One kind of rate of an age-stage model, such as survival, at every age."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from symdemog._errors import InputError, listing, located, unknown
from symdemog._formula.densities import to_kernel_formula
from symdemog._formula.tree import Formula, exact
from symdemog._model.entries import Entries, arc, read_entries

AGE = "age"

# The rates of one age: one formula for every cell, or cell by cell. Survival is a single row.
Layer = Formula | Entries


@dataclass(frozen=True, eq=False)
class Given:
    """Rates as they were written: a layer for each age or, unless ``by_age``, one for all."""

    layers: tuple[Layer, ...]
    by_age: bool

    def formulas(self) -> Iterator[tuple[int, tuple[int, int] | None, Formula]]:
        """Each formula, with its layer and its cell; None stands for every cell."""
        for index, layer in enumerate(self.layers):
            cells = layer.formulas.items() if isinstance(layer, Entries) else [(None, layer)]
            for cell, formula in cells:
                yield index, cell, formula


@dataclass(frozen=True, eq=False)
class Table:
    """Rates in the shape (age, to, from): plain ``numbers``, and each formula's flat positions.

    A formula is listed once, however many cells it fills, so it is worked out as one vector.
    """

    numbers: np.ndarray
    formulas: Mapping[Formula, np.ndarray]

    @classmethod
    def of(cls, given: Given, shape: tuple[int, int, int]) -> Table:
        numbers, spots = np.zeros(shape), np.arange(np.prod(shape)).reshape(shape)
        for index, layer in enumerate(given.layers):
            if isinstance(layer, Entries):
                numbers[index if given.by_age else slice(None)] = layer.numbers
        found: dict[Formula, list[np.ndarray]] = {}
        for index, cell, formula in given.formulas():
            where = (index if given.by_age else slice(None), *(cell or ()))
            found.setdefault(formula, []).append(np.ravel(spots[where]))
        numbers.flags.writeable = False
        return cls(numbers, {formula: np.concatenate(at) for formula, at in found.items()})

    def contents(self) -> tuple[bytes, dict[Formula, bytes]]:
        """The same for equal rates, however their numbers were typed."""
        numbers, formulas = self.numbers + 0.0, {}
        for f, positions in self.formulas.items():
            if f.kind == "number" and exact(float(f.value)) == f.value:
                numbers.flat[positions] = f.value
            else:
                formulas[f] = np.sort(positions).tobytes()
        return numbers.tobytes(), formulas

    def uses(self, test: Callable[[Formula], Any]) -> np.ndarray:
        """Where there is a formula that passes ``test``."""
        result = np.zeros(self.numbers.shape, dtype=bool)
        for formula, positions in self.formulas.items():
            result.flat[positions] = bool(test(formula))
        return result


@dataclass(frozen=True)
class Places:
    """Names each flat position of a table. Made on demand: there can be millions."""

    prefix: str
    stages: tuple[str, ...]
    rows: int

    def __getitem__(self, position: Any) -> str:
        age, rest = divmod(int(position), self.rows * len(self.stages))
        cell = divmod(rest, len(self.stages))
        where = (
            f'"{arc(self.stages, cell)}"' if self.rows > 1 else f"stage {self.stages[cell[1]]!r}"
        )
        return f"{self.prefix}, age {age}, {where}"


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def _is_single(value: Any) -> bool:
    return not (is_list(value) or hasattr(value, "items") or len(getattr(value, "shape", "")))


def matrices_in(value: Any) -> tuple[list[Any], bool]:
    """The matrices of an argument, and whether they are listed by age."""
    if isinstance(value, pd.DataFrame) and value.index.nlevels == 2:
        ages = list(value.index.unique(0))
        if ages == list(range(len(ages))):
            return [value.loc[age] for age in ages], True
    if not is_list(value):
        return [value], False
    rows = [is_list(item) and all(map(_is_single, item)) for item in value]
    return ([value], False) if all(rows) else (list(value), True)


def is_cellwise(matrix: Any) -> bool:
    """Whether a matrix is given cell by cell, and so tells which stages there are."""
    return not _is_single(matrix)


def read_matrices(value: Any, stages: Sequence[str], place: str) -> Given:
    """A matrix for each age, or one for all ages."""
    items, by_age = matrices_in(value)
    places = [f"{place}, age {age}" for age in range(len(items))] if by_age else [place]
    return Given(tuple(read_matrix(m, stages, where) for m, where in zip(items, places)), by_age)


def read_matrix(matrix: Any, stages: Sequence[str], place: str) -> Layer:
    if _is_single(matrix):
        with located(place):
            return _rate(matrix)
    entries = read_entries(matrix, stages, place)
    for row, column in np.argwhere(np.isnan(entries.numbers)).tolist():
        with located(f'{place}, "{arc(stages, (row, column))}"'):
            _rate(None)
    return entries


def read_survival(value: Any, stages: Sequence[str], ages: int | None, place: str) -> Given:
    """A row of rates for each age, or one for all ages. ``ages`` is their number, if known."""
    if isinstance(value, pd.DataFrame):
        if list(value.index) != list(range(len(value))):
            raise InputError(f"{place}: the rows of the table must be the ages 0, 1, 2, ...")
        by_position = list(value.columns) == list(range(value.shape[1]))
        value = value.to_numpy() if by_position else value.to_dict("records")
    if isinstance(value, pd.Series) and list(value.index) == list(range(len(value))):
        value = value.to_numpy()
    by_age = is_list(value)
    if by_age and len(stages) > 1 and all(map(_is_single, value)):
        by_age = False
        if len(value) != len(stages) or len(value) == ages:
            raise InputError(
                f"{place}: it is not clear whether these {len(value)} rates go by age or by stage. "
                "Give a row of rates for each age, or a mapping of stages to rates for all ages."
            )
    if not by_age:
        return Given((_row(value, stages, place),), False)
    if not len(value):
        raise InputError(f"{place}: the list is empty.")
    return Given(tuple(_row(x, stages, f"{place}, age {a}") for a, x in enumerate(value)), True)


def for_each_stage(values: Any, stages: Sequence[str]) -> Any:
    """A list in the order of the stages, from such a list or from a mapping."""
    if hasattr(values, "items"):
        values = {str(stage).strip(): value for stage, value in values.items()}
        for stage in values:
            if stage not in stages:
                raise unknown("stage", stage, stages)
        if absent := [repr(stage) for stage in stages if stage not in values]:
            raise InputError(f"there is no value for {listing(absent)}. Give one for each stage.")
        return [values[stage] for stage in stages]
    if not is_list(values) or len(values) != len(stages):
        raise InputError(f"expected one value for each of the {len(stages)} stages.")
    return values


def _row(values: Any, stages: Sequence[str], place: str) -> Layer:
    with located(place):
        if _is_single(values):
            return _rate(values)
        values = for_each_stage(values, stages)
    numbers, formulas = np.zeros((1, len(stages))), {}
    for column, value in enumerate(values):
        if (isinstance(value, float) and np.isfinite(value)) or (type(value) is int and not value):
            numbers[0, column] = value
            continue
        with located(f"{place}, stage {stages[column]!r}"):
            formula = _rate(value)
        # A float stands for a number only if it gives back the digits that were typed.
        plain = float(formula.value) if formula.kind == "number" and formula.value <= 1 else None
        if plain is not None and str(formula) == repr(plain).removesuffix(".0"):
            numbers[0, column] = plain
        else:
            formulas[0, column] = formula
    return Entries(numbers, formulas)


def _rate(value: Any) -> Formula:
    if (formula := to_kernel_formula(value)) is None:
        raise InputError("the rate is missing. Give it a value, or a name to keep it a parameter.")
    return formula
