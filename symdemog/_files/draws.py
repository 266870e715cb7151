"""Which columns of a table of draws are parameters, and their numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from symdemog._errors import InputError, closest, listing, located, unknown, warn
from symdemog._files.tables import read_table
from symdemog._files.text import PathLike
from symdemog._formula.parameters import Parameters
from symdemog._formula.parser import canonical_name

# What R, Stan and JAGS add to a table of draws.
_BOOKKEEPING = re.compile(r"(?i)\.?(row|id|index|chain|iter(ation)?|draw|sample|deviance)|\w+__")
_DELETE = "Rename the column, or delete it."


def read_draws(path: PathLike, parameters: Parameters) -> pd.DataFrame:
    """The columns of a file that are parameters, indexed by line."""
    table = read_table(path)
    columns = DrawColumns(parameters, list(table), None, str(path))
    return pd.DataFrame(columns.numbers(table), table.index)


def is_label(column: str, parameters: Parameters, keep: Sequence[str]) -> bool:
    """Whether a column is to be copied as typed, so that a site called 007 stays 007."""
    is_numeric = canonical_name(column) in parameters.values or column.endswith("__")
    return column in keep or not is_numeric


class DrawColumns:
    """``names`` are the parameters that have a column, and ``copied`` the other columns.

    A misspelt column would leave its parameter at the model's value, and give results that look
    right. So a near miss is refused and any other stranger is warned of, unless it is in ``keep``.
    That is None where there is no option to keep a column.
    """

    def __init__(
        self, parameters: Parameters, header: Sequence[str], keep: Sequence[str] | None, origin: str
    ) -> None:
        self.origin, self._columns = origin, dict[str, str]()
        can_keep, keep = keep is not None, keep or ()
        with located(origin):
            for column in keep:
                if column not in header:
                    raise unknown("column", column, header)
            for column in header:
                if column not in keep and (name := canonical_name(column)) in parameters.values:
                    if name in self._columns:
                        raise InputError(f"two columns give {name!r}. Delete one.")
                    self._columns[name] = column
            self.names = list(self._columns)
            self.copied = [column for column in header if column not in self._columns.values()]
            strangers = [x for x in self.copied if x not in keep and not _BOOKKEEPING.fullmatch(x)]
            undrawn = [name for name in parameters.values if name not in self._columns]
            for column in strangers:
                remedy = f"To copy the column without using it, add --keep {column}."
                _refuse_near_miss(column, undrawn, parameters, remedy if can_keep else _DELETE)
            if not self.names:
                raise InputError(
                    f"no column names a parameter. The columns are {listing(header)}, and the "
                    f"model's parameters are {listing(parameters.values) or 'none'}."
                )
        if strangers and undrawn:
            warn(
                f"{origin}: the model has no parameter for the column(s) {listing(strangers)}, "
                f"which change nothing. The model's own values stand for {listing(undrawn)}."
            )

    def numbers(self, block: pd.DataFrame) -> dict[str, np.ndarray]:
        """The draws of each parameter in a block of ``iter_table``. What is missing is NaN."""
        for column in self._columns.values():
            if block[column].dtype != float:
                for line, cell in block[column].items():
                    if isinstance(cell, str):
                        raise InputError(
                            f"{self.origin}, line {line}, column {column!r}: {cell[:40]!r} is not "
                            "a number. Write NA for a missing value."
                        )
        return {name: block[column].to_numpy(float) for name, column in self._columns.items()}


def _refuse_near_miss(column: str, undrawn: list[str], parameters: Parameters, remedy: str) -> None:
    if canonical_name(column) in parameters.definitions:
        raise InputError(f"{column!r} is defined by a formula, so it cannot be drawn. {remedy}")
    if match := closest(column, undrawn):
        raise InputError(f"unknown parameter {column!r}. Did you mean {match!r}? {remedy}")
