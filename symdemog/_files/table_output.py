"""Tables written as CSV, TSV or xlsx: block by block, all or nothing, with text kept as text."""

from __future__ import annotations

import math
import numbers
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from symdemog._errors import InputError
from symdemog._extras import optional
from symdemog._files.text import PathLike, replacing, writing

Write = Callable[[pd.DataFrame], None]

_SEPARATORS = {"": ",", ".csv": ",", ".tsv": "\t", ".tab": "\t", ".txt": "\t"}
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_NOT_FINITE = {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_table(table: pd.DataFrame | Iterable[pd.DataFrame], path: PathLike | None) -> None:
    """Write a table, or its blocks as they come. See ``table_writer``."""
    with table_writer(path) as write:
        for block in [table] if isinstance(table, pd.DataFrame) else table:
            write(block)


@contextmanager
def table_writer(path: PathLike | None) -> Iterator[Write]:
    """A function that appends a block of rows to the table at ``path``.

    The extension chooses the format; None or "-" is CSV on standard output. A bad path is refused
    on entry, and an existing file is replaced only if the ``with`` block succeeds. The index is not
    written. Numbers keep every digit; a missing number is ``NA`` and missing text is empty. In
    CSV and TSV, text that a spreadsheet would run gets a leading apostrophe.
    """
    if path is None or path == "-":
        yield _Delimited(sys.stdout, ",").write
    elif (suffix := Path(path).suffix.lower()) in _SEPARATORS:
        with writing(path) as file:
            yield _Delimited(file, _SEPARATORS[suffix]).write
    elif suffix == ".xlsx":
        book = optional("openpyxl", "excel").Workbook(write_only=True)
        with replacing(path) as scratch, open(scratch, "wb") as packed:
            sheet = _Sheet(book.create_sheet("results"), path)
            try:
                yield sheet.write
            except BaseException:
                sheet.sheet.close()
                raise
            book.save(packed)
    else:
        raise InputError(f"{path}: a table is written as .csv, .tsv or .xlsx. Choose one of them.")


class _Blocks:
    """Writes the header once, and holds later blocks to it."""

    columns: list[Any] | None = None

    def write(self, block: pd.DataFrame) -> None:
        if self.columns is None:
            self.columns = list(block.columns)
            self.append(pd.DataFrame([[str(name) for name in self.columns]], dtype=object))
        if list(block.columns) != self.columns:
            raise InputError("the blocks of one table must have the same columns.")
        self.append(block)

    def append(self, block: pd.DataFrame) -> None:
        raise NotImplementedError


class _Delimited(_Blocks):
    def __init__(self, file: IO[str], separator: str) -> None:
        self.file, self.separator = file, separator

    def append(self, block: pd.DataFrame) -> None:
        columns = [self._texts(column) for _, column in block.items()]
        if rows := list(map(self.separator.join, zip(*columns))):
            self.file.write("\n".join(rows) + "\n")

    def _texts(self, column: pd.Series) -> list[str]:
        if column.dtype == np.float64:
            values = column.to_numpy()
            whole = np.abs(values).max(initial=0) < 1e15 and (values == np.rint(values)).all()
            texts = list(map(repr, (values.astype(np.int64) if whole else values).tolist()))
            for k in np.flatnonzero(~np.isfinite(values)):
                texts[k] = _NOT_FINITE[texts[k]]
            return texts
        return [self._text(value) for value in _values(column)]

    def _text(self, value: bool | float | str) -> str:
        if isinstance(value, bool):
            return "TRUE" if value else "FALSE"
        if not isinstance(value, str):
            return _NOT_FINITE.get(text := repr(value), text)
        if value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r"):
            value = value if re.fullmatch(r"-[0-9.]+(e[-+]?[0-9]+)?", value) else f"'{value}"
        # Every separator is quoted, since a spreadsheet may split at another one than ours.
        return '"' + value.replace('"', '""') + '"' if re.search('[",;\t\r\n#]', value) else value


class _Sheet(_Blocks):
    def __init__(self, sheet: Any, path: PathLike) -> None:
        self.sheet, self.path, self.rows = sheet, path, 0
        self.new_cell = optional("openpyxl.cell", "excel").WriteOnlyCell

    def append(self, block: pd.DataFrame) -> None:
        self.rows += len(block)
        if self.rows > _SHEET_ROWS or block.shape[1] > _SHEET_COLUMNS:
            raise InputError(
                f"{self.path}: a sheet holds at most {_SHEET_ROWS:,} rows and "
                f"{_SHEET_COLUMNS:,} columns. Write a .csv file."
            )
        for row in zip(*(_values(column) for _, column in block.items())):
            self.sheet.append([self._cell(value) for value in row])

    def _cell(self, value: bool | float | str) -> Any:
        if isinstance(value, int) or value == "":
            return None if value == "" else value
        # openpyxl would round a float to 16 digits, and take text after "=" for a formula.
        is_number = isinstance(value, float) and math.isfinite(value)
        text = value if isinstance(value, str) else _NOT_FINITE.get(repr(value), repr(value))
        cell = self.new_cell(self.sheet, _NOT_IN_XML.sub("\ufffd", text))
        cell.data_type = "n" if is_number else "s"
        if not is_number and text[0] in "=+-@":
            cell.quotePrefix = True
        return cell


def _values(column: pd.Series) -> list[bool | float | str]:
    """Plain Python values, with NaN for a missing number and "" for missing text."""
    values = column.tolist()
    missing = "" if any(isinstance(value, str) for value in values) else math.nan
    return [missing if gap else _plain(x) for x, gap in zip(values, column.isna().tolist())]


def _plain(value: Any) -> bool | float | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, float | np.floating) else str(value)
