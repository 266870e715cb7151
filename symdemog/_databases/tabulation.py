"""Quantities for many stored models: one row each, and a reason wherever there is no value."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from symdemog._databases.stored import NumberedModel, Record
from symdemog._errors import (
    InputError,
    SymdemogError,
    UnknownNameError,
    held_warnings,
)
from symdemog._model.builders.vital_rates import parameterise
from symdemog._model.kinds.matrix import Model
from symdemog._model.quantity import Quantity, name_of
from symdemog._model.view import view_of
from symdemog._vocabulary import parse_quantity

_MOST_CELLS = 50_000_000
_VITAL_RATE = re.compile(r"'[sgrfcak](_\d+){1,2}'\.")


def named_quantities(
    quantities: Sequence[str | Quantity], parameterised: bool
) -> dict[str, Quantity]:
    """Each quantity under the name of its column."""
    functions: dict[str, Quantity] = {}
    for position, given in enumerate(quantities, start=1):
        if not isinstance(given, str) and not callable(given):
            raise InputError(f"expected a quantity or its text, not {type(given).__name__}.")
        name = given if isinstance(given, str) else name_of(given)
        name = f"{name} ({position})" if name in (*functions, "row", "warnings") else name
        functions[name] = _checked(given, parameterised) if isinstance(given, str) else given
    return functions


def _checked(text: str, parameterised: bool) -> Quantity:
    """The quantity, refused at once if the fault is in its text and so would fill the table.

    That is taken to be so if two sound models of different sizes are refused in the same words.
    """
    function, messages = parse_quantity(text), []
    for size in (2, 3):
        share = np.full((size, size), 0.25)
        model = Model(survival=share, fertility=share, clonal=share)
        try:
            function(view_of(parameterise(model) if parameterised else model))
        except UnknownNameError as error:
            # Another model may have this stage, or this vital rate.
            is_rate = _VITAL_RATE.search(str(error))
            if not is_rate and re.search("unknown (name|function)", str(error)):
                raise
            if is_rate and not parameterised:
                raise InputError(f"{error} To have vital rates, parameterise the models.") from None
        except InputError as error:
            messages.append(str(error))
        except SymdemogError:
            break
    if len(messages) == 2 and messages[0] == messages[1]:
        raise InputError(f"{text}: {messages[0]}")
    return function


def tabulate(
    records: Iterable[Record], functions: Mapping[str, Quantity], parameterised: bool
) -> pd.DataFrame:
    rows, doubts, columns = [], [], [_Column(name) for name in functions]
    with held_warnings() as caught:
        for record in records:
            for column, outcome in zip(columns, _outcomes(record, functions, parameterised)):
                column.append(*outcome)
            rows.append(record.row)
            doubts.append(" ".join(dict.fromkeys(caught)))
            caught.clear()
    first = pd.DataFrame({"row": np.array(rows, dtype=int)})
    last = pd.DataFrame({"warnings": doubts}, dtype=str)
    return pd.concat([first, *(column.table() for column in columns), last], axis=1)


def _outcomes(
    record: Record, functions: Mapping[str, Quantity], parameterised: bool
) -> Iterator[tuple[Any, str]]:
    """Each quantity's value, or None and the reason."""
    try:
        model: Model = NumberedModel(record)
        model = parameterise(model) if parameterised else model
    except SymdemogError as error:
        yield from [(None, str(error))] * len(functions)
        return
    for function in functions.values():
        try:
            yield function(model), ""
        except SymdemogError as error:
            yield None, str(error)
        except ZeroDivisionError:
            yield None, "The quantity divides by zero."
        except np.linalg.LinAlgError as error:  # from a function of the user's own
            yield None, f"NumPy failed: {error}."


class _Column:
    """One quantity. A vector or a matrix spreads over a column for each label that occurs."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.positions: dict[tuple[Any, ...], int] = {}
        self.cells: list[tuple[list[int], np.ndarray]] = []
        self.reasons: list[str] = []

    def append(self, value: Any, reason: str) -> None:
        if isinstance(value, pd.Series | pd.DataFrame):
            values, labels = value.to_numpy(), product(*(axis.tolist() for axis in value.axes))
        else:
            values = np.zeros(0) if value is None else np.asarray(value)
            labels = product(*(range(1, length + 1) for length in values.shape))
        spots = [self.positions.setdefault(label, len(self.positions)) for label in labels]
        if values.dtype.kind in "fc" and np.isnan(values).any():
            reason = f"Undefined{' in some cells' * bool(values.ndim)} at these rates."
        self.cells.append((spots, values.ravel()))
        self.reasons.append(reason)
        if len(self.positions) * len(self.cells) > _MOST_CELLS:
            raise InputError(
                f"{self.name} takes {len(self.positions):,} columns, too many for one table. Pick "
                'one cell, as in x["2", "1"], or select fewer models.'
            )

    def table(self) -> pd.DataFrame:
        kinds = {values.dtype.kind for _, values in self.cells if values.size}
        kind = float if kinds <= set("iuf") else complex if kinds <= set("iufc") else object
        labels = list(self.positions) or [()]
        block = np.full((len(self.cells), len(labels)), np.nan, dtype=kind)
        for row, (spots, values) in zip(block, self.cells):
            row[spots] = values
        names = [f"{self.name}[{_joined(label)}]" if label else self.name for label in labels]
        order = sorted(range(len(names)), key=lambda k: _numerically(names[k]))
        table = pd.DataFrame(block[:, order], columns=[names[k] for k in order])
        return table.assign(**{f"{self.name} reason": pd.Series(self.reasons, dtype=str)})


def _joined(label: Any) -> str:
    return ", ".join(map(_joined, label)) if isinstance(label, tuple) else str(label)


def _numerically(name: str) -> list[Any]:
    return [int(x) if k % 2 else x for k, x in enumerate(re.split("([0-9]+)", name))]
