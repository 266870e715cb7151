"""Which columns of a table of draws are parameters, and their numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from symdemog._errors import InputError, closest, listing, located, unknown, warn
from symdemog._files.limits import MOST_CELLS
from symdemog._files.options import FILE_OPTIONS, split_options
from symdemog._files.samplers import Source
from symdemog._files.text import PathLike
from symdemog._formula.parameters import Parameters
from symdemog._formula.parser import canonical_name

# What R, Stan and JAGS add to a table of draws.
_BOOKKEEPING = re.compile(r"(?i)\.?(row|id|index|chain|iter(ation)?|draw|sample|deviance)|\w+__")
# s[1,2] in JAGS, s.1.2 in Stan, and s.1.2. once R has read it.
_INDEXED = re.compile(r"(.+?)(?:\[([\w, ]+)\]|((?:\.\w+)+)\.?)")
_OPTIONS = (*FILE_OPTIONS, "columns")
_DELETE = "Rename the column, or delete it."


def read_draws(path: PathLike, parameters: Parameters) -> pd.DataFrame:
    """The columns of a file that are parameters, indexed by line.

    ``attrs["reading"]`` tells how, unless the file is a plain table with the parameters' names.
    """
    draws, blocks, cells = Draws(path, parameters, None, 20_000), [], 0
    for block in draws:
        blocks.append(pd.DataFrame(draws.columns.numbers(block), block.index))
        if (cells := cells + blocks[-1].size) > MOST_CELLS:
            raise InputError(f"{path}: the table is above the limit of {MOST_CELLS:,} cells.")
    table = pd.concat(blocks)
    table = table if table.index.is_unique else table.reset_index(drop=True)
    if not draws.source.is_plain or draws.columns.renamed:
        table.attrs["reading"] = draws.reading
    return table


def file_of(name: str) -> str:
    """The name of a file of draws, without its options."""
    return split_options(name, _OPTIONS)[0]


class Draws:
    """A file of draws, to be gone through once in blocks of at most ``rows`` rows.

    The option ``columns=s_1:phi`` after its name gives the parameter s_1 the column phi.
    """

    def __init__(
        self, name: PathLike, parameters: Parameters, keep: Sequence[str] | None, rows: int
    ) -> None:
        path, pairs = split_options(name, _OPTIONS)
        with located(str(path)):
            told = _mapping([value for key, value in pairs if key == "columns"], parameters)

        def is_label(column: str) -> bool:
            """Whether it is copied as typed, so that a site called 007 stays 007."""
            is_drawn = column in told.values() or _parameter_of(column, parameters)
            return column in (keep or ()) or not (is_drawn or column.endswith("__"))

        options = "".join(f",{key}={value}" for key, value in pairs if key != "columns")
        self.source = Source(path, options, is_label, rows)
        blocks = iter(self.source)
        self.header = list(first := next(blocks))
        self.columns = DrawColumns(parameters, self.header, keep, str(path), told)
        self._blocks = chain([first], blocks)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        for block in self._blocks:
            self.columns.origin = self.source.current
            yield block

    @property
    def reading(self) -> str:
        """One line on how the file was read."""
        columns, renamed = self.columns, self.columns.renamed
        taken = [f"{renamed[x]} as {x}" if x in renamed else x for x in columns.names]
        phrases = [f"took {listing(taken)}", *self.source.notes]
        if columns.copied:
            phrases.append(f"did not use {listing(columns.copied, 6)}")
        return f"Read {self.source.path} as {self.source.kind}: {'; '.join(phrases)}."


def _mapping(texts: list[str], parameters: Parameters) -> dict[str, str]:
    told = {}
    for text in (piece for x in texts for piece in re.split(r",(?=[^,:\]]+:)", x)):
        name, _, column = (piece.strip() for piece in text.partition(":"))
        if not column:
            raise InputError(
                f"columns={text}: expected PARAMETER:COLUMN, as in columns=s_1:phi[1]."
            )
        if (name := canonical_name(name.strip("`"))) not in parameters.values:
            raise unknown("parameter", name, parameters.values)
        if name in told:
            raise InputError(f"two columns are given for {name!r}. Keep one.")
        told[name] = column
    return told


def _spellings(column: str) -> list[str]:
    """The names that a column may stand for, the likeliest first."""
    if not (match := _INDEXED.fullmatch(column)):
        return [canonical_name(column)]
    base, indices = match[1], re.findall(r"\w+", match[2] or match[3])
    names = [column, "_".join([base, *indices]), f"{base}({','.join(indices)})"]
    return [*map(canonical_name, names + [base + indices[0]] * (len(indices) == 1))]


def _parameter_of(column: str, parameters: Parameters) -> str | None:
    return next((name for name in _spellings(column) if name in parameters.values), None)


class DrawColumns:
    """``names`` are the parameters that have a column, and ``copied`` the other columns.

    A misspelt column would leave its parameter at the model's value, and give results that look
    right. So a near miss is refused and any other stranger is warned of, unless it is in ``keep``.
    That is None where there is no option to keep a column.
    """

    def __init__(
        self,
        parameters: Parameters,
        header: Sequence[str],
        keep: Sequence[str] | None,
        origin: str,
        told: Mapping[str, str],
    ) -> None:
        self.origin = origin
        can_keep, keep = keep is not None, keep or ()
        with located(origin):
            for column in (*keep, *told.values()):
                if column not in header:
                    raise unknown("column", column, header)
            free = [x for x in header if x not in keep and x not in told.values()]
            found = _matched(free, parameters, told) | dict(told)
            self._columns = dict(sorted(found.items(), key=lambda pair: header.index(pair[1])))
            self.renamed = {k: x for k, x in found.items() if canonical_name(x) != k}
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
                    f"model's parameters are {listing(parameters.values) or 'none'}. "
                    "To give one a column, write FILE,columns=PARAMETER:COLUMN."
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


def _matched(header: list[str], parameters: Parameters, told: Mapping[str, str]) -> dict[str, str]:
    """The column of each parameter that is not ``told``. Its very name goes before ``s[1]``."""
    exact = {canonical_name(column) for column in header}
    found: dict[str, str] = {}
    for column in header:
        name = _parameter_of(column, parameters)
        is_exact = name == canonical_name(column)
        if name is None or name in told or (name in exact and not is_exact):
            continue
        if name in found:
            raise InputError(f"two columns give {name!r}. Delete one.")
        first = _zeroth(column)
        if not is_exact and first in header and not _parameter_of(first, parameters):
            raise InputError(
                f"{first!r} counts from 0, so {column!r} may not be {name!r}. Give each parameter "
                f"its column, as in FILE,columns={name}:{first}."
            )
        zeroth = None if is_exact or first in header else _parameter_of(first, parameters)
        if zeroth and zeroth not in (*told, *exact) and _runs_past(first, header, parameters):
            raise InputError(
                f"the model counts from {zeroth!r} and the file from 1, so {column!r} may not be "
                f"{name!r}. Give each parameter its column, as in FILE,columns={zeroth}:{column}."
            )
        found[name] = column
    return found


def _runs_past(first: str, header: list[str], parameters: Parameters) -> bool:
    """Whether a column of the series that would start with ``first`` has no parameter."""
    return any(_zeroth(x) == first and not _parameter_of(x, parameters) for x in header)


def _zeroth(column: str) -> str:
    return re.sub(r"(?<=[\[,. ])\d+", "0", column)


def _refuse_near_miss(column: str, undrawn: list[str], parameters: Parameters, remedy: str) -> None:
    if _parameter_of(column, parameters):  # which has another column
        return
    if any(name in parameters.definitions for name in _spellings(column)):
        raise InputError(f"{column!r} is defined by a formula, so it cannot be drawn. {remedy}")
    if match := closest(column, undrawn):
        raise InputError(
            f"unknown parameter {column!r}. Did you mean {match!r}? If so, write "
            f"FILE,columns={match}:{column}. {remedy}"
        )
