"""Tables with a header row, such as life tables and draws, from delimited text or a workbook."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from symdemog._errors import InputError, listing, located
from symdemog._files.limits import MOST_CELLS
from symdemog._files.numerals import Numerals, is_number
from symdemog._files.options import remedy, with_options
from symdemog._files.rows import (
    HEAD,
    SPACES,
    Row,
    counts,
    cropped,
    is_comment,
    is_note,
    split,
    tidied,
    tidy,
    width,
)
from symdemog._files.text import PathLike, read_lines
from symdemog._files.workbooks import is_workbook, sheets
from symdemog._formula.values import is_dash, is_missing

ROW_NAMES = "row"

_UNIT = re.compile(
    r"\(.*\)|\[.*\]|%|-|units?|years?|yrs?|months?|weeks?|days?|counts?|proportion|probability|"
    r"individuals|per .*",
    re.IGNORECASE,
)


def read_table(path: PathLike) -> pd.DataFrame:
    """The table in a CSV, TSV, text or xlsx file.

    Columns keep the header's spelling, without stray spaces. A column of numbers is float64. Any
    other holds floats where it can and text elsewhere. ``NA``, a blank and a dash are NaN. The
    index is the line of the file. Row names with no header become the column "row", unless they
    only count the rows.
    """
    blocks, cells = [], 0
    for block in iter_table(path, 20_000):
        blocks.append(block)
        if (cells := cells + block.size) > MOST_CELLS:
            raise InputError(f"{path}: the table is above the limit of {MOST_CELLS:,} cells.")
    return pd.concat(blocks)


def iter_table(
    path: PathLike, rows: int, *, as_text: Callable[[str], bool] | None = None
) -> Iterator[pd.DataFrame]:
    """``read_table`` in blocks of at most ``rows`` rows, none empty, in flat memory.

    A column whose name passes ``as_text`` keeps its cells as they were typed, such as "007".
    """
    path, options = with_options(path)
    reading = _Reading(str(path), options.decimal, as_text or (lambda _: False))
    if not is_workbook(path):
        separator, found = split(
            with_commented_header(read_lines(path, options.encoding)), str(path)
        )
        yield from _blocks(cropped(found, options.range), separator, reading, rows)
        return
    heads = {
        name: (list(islice(found, HEAD)), found)
        for name, found in sheets(path, options.sheet, area=options.range).items()
    }
    filled = [name for name, (head, _) in heads.items() if any(width(row.cells) for row in head)]
    tables = [name for name in filled if sum(map(_has_number, heads[name][0])) > 1] or filled
    if len(tables) > 1:
        raise InputError(
            f"{path}: several sheets hold a table ({listing(tables)}). "
            + remedy(f"sheet={tables[0]}")
        )
    yield from _blocks(chain(*heads[tables[0]]) if tables else iter(()), "", reading, rows)


class _Reading(NamedTuple):
    origin: str
    decimal: str | None
    as_text: Callable[[str], bool]


def _blocks(
    found: Iterator[Row], separator: str, reading: _Reading, rows: int
) -> Iterator[pd.DataFrame]:
    """The table in rows that are already split. ``separator`` is "" for a workbook."""
    found = (row for row in found if row.cells)
    head = [row for row in map(tidied, islice(found, HEAD)) if width(row.cells)]
    header, body = _header_and_body(head, reading.origin)
    layout = _Layout.of(header, body, separator, reading)
    found = chain(body, found)
    while block := list(islice(found, rows)):
        if len(table := layout.table(block)):
            yield table


def with_commented_header(lines: Iterator[str]) -> Iterator[str]:
    """NumPy's ``savetxt`` writes the header as a comment, just above the first numbers."""
    head = list(islice(lines, HEAD))
    first = next((k for k, line in enumerate(head) if not is_comment(line)), 0)
    if first and all(map(is_number, re.split(r"[\s,;]+", head[first].strip()))):
        head[first - 1] = head[first - 1].lstrip("# ") if "#" in head[first - 1] else "\n"
    return chain(head, lines)


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _header_and_body(head: list[Row], origin: str) -> tuple[Row, list[Row]]:
    """The header is the first row that names every column. What is above it is a title."""
    if not head:
        raise InputError(f"{origin}: the file is empty.")
    data = [row for row in head if _has_number(row)] or head
    counts = Counter(sum(map(bool, row.cells)) for row in data)
    usual = max(counts, key=lambda count: (counts[count], count))
    chosen = None
    for k, row in enumerate(head):
        names = [cell for cell in row.cells if cell]
        if chosen is not None and is_number(names[0]):
            break
        if _has_number(row) or len(names) < usual - 1 or (usual > 1 and is_note(row.cells)):
            continue
        rank = min(len(set(names)), usual)
        after_gap = k > 0 and row.line > head[k - 1].line + 1
        if chosen is None or rank > chosen[0] or (rank == chosen[0] and after_gap):
            is_units = chosen is not None and all(map(_UNIT.fullmatch, names))
            chosen = chosen if is_units else (rank, k)
    if chosen is None:
        raise InputError(
            f"{origin}, line {data[0].line}: no header names the {usual} columns. "
            "Put a row of names above the numbers."
        )
    header, body = head[chosen[1]], head[chosen[1] + 1 :]
    above = [row for row in head[: chosen[1]] if is_number(next(filter(None, row.cells)))]
    if len(above) > 1:
        raise InputError(
            f"{origin}, line {above[0].line}: there are numbers above the header on line "
            f"{header.line}. Keep one table in the file, with its names on top."
        )
    if body and all(_UNIT.fullmatch(cell) for cell in body[0].cells if cell):
        body = body[1:]
    if not body:
        raise InputError(f"{origin}: the table has a header and no rows.")
    return header, body


@dataclass(frozen=True)
class _Layout:
    """``names`` has one entry for each cell of a row: "" if the cell must be empty or a count."""

    names: list[str]
    counted: bool
    numerals: Numerals
    origin: str
    texts: frozenset[str]

    @classmethod
    def of(cls, header: Row, body: list[Row], separator: str, reading: _Reading) -> _Layout:
        origin = reading.origin
        names = header.cells[: width(header.cells)]
        body = [row for row in body if not is_note(row.cells)] or body
        first = [row.cells[0] for row in body]
        is_count = counts(first)
        are_names = len(set(first)) == len(first) and not any(
            re.search(r"\d[.,]\d", x) for x in first
        )
        if separator and are_names and all(len(row.cells) == len(header.cells) + 1 for row in body):
            shifted = any(width(row.cells) > len(names) for row in body)
            names = ["", *names] if shifted else names  # as R's write.table leaves it
        if not names[0] and any(first) and not is_count:
            names[0] = ROW_NAMES
        if twice := [name for name, n in Counter(names).items() if name and n > 1]:
            raise InputError(
                f"{origin}, line {header.line}: two columns are named {twice[0]!r}. Rename one."
            )
        texts = frozenset(filter(reading.as_text, filter(None, names)))
        cells = (cell for row in body for name, cell in zip(names, row.cells) if name not in texts)
        numerals = Numerals.of(cells, separator, reading.decimal)
        return cls(names, is_count and not names[0], numerals, origin, texts)

    def table(self, block: list[Row]) -> pd.DataFrame:
        size = len(self.names)
        block = [
            fitted
            for row in block
            if (fitted := row if len(row.cells) == size and row.cells[-1] else self._fitted(row))
            and (size > 1 or fitted.cells[0].strip())
        ]
        lines = [row.line for row in block]
        columns = {}
        for j, (name, cells) in enumerate(zip(self.names, zip(*(row.cells for row in block)))):
            if name in self.texts:
                texts = [str(tidy(cell)) or math.nan for cell in cells]
                columns[name] = pd.Series(texts, pd.Index(lines, name="line"), dtype=object)
            elif name:
                columns[name] = self._column(name, cells, lines)
            elif not (j == 0 and self.counted) and any(map(tidy, cells)):
                line = next(line for line, cell in zip(lines, cells) if tidy(cell))
                raise InputError(
                    f"{self.origin}, line {line}: column {j + 1} has a value but no name. "
                    "Name it in the header, or delete it."
                )
        return pd.DataFrame(columns, pd.Index(lines, name="line"), copy=False)

    def _fitted(self, row: Row) -> Row | None:
        """A row made as long as the header, or None if it is empty or a note."""
        cells, size, separator = tidied(row).cells, len(self.names), self.numerals.separator
        if not width(cells) or (size > 1 and is_note(cells)):
            return None
        if width(cells) > size or (separator and len(cells) < size):
            remedy = {
                ",": "Write NA for a missing value. With decimal commas, separate cells with ';'.",
                SPACES: "Write NA for a missing value, and put names with spaces in quotes.",
            }.get(separator, "Name each column, and write NA for a missing value.")
            raise InputError(
                f"{self.origin}, line {row.line}: the row has {width(cells)} cells, and the "
                f"header has {size}. {remedy}"
            )
        return Row(row.line, (cells + [""] * size)[:size])

    def _column(self, name: str, cells: Sequence[str], lines: list[int]) -> np.ndarray | pd.Series:
        joined, mark = "\n".join(cells), self.numerals.mark
        if mark and not re.search("[_,]" if mark == "." else "[_.]", joined):
            spelt = joined.replace(",", ".").split("\n") if mark == "," else cells
            try:
                if len(spelt) == len(cells):
                    return np.fromiter(map(float, spelt), float, len(cells))
            except ValueError:
                pass
        known: dict[tuple[type, str], float | str] = {}
        for line, cell in zip(lines, cells):
            if (type(cell), cell) not in known:
                try:
                    known[type(cell), cell] = self._value(tidy(cell))
                except InputError:
                    with located(f"{self.origin}, line {line}, column {name!r}"):
                        raise
        values = [known[type(cell), cell] for cell in cells]
        if any(isinstance(value, str) for value in known.values()):
            return pd.Series(values, pd.Index(lines, name="line"), dtype=object)
        return np.array(values, float)

    def _value(self, cell: str) -> float | str:
        if (plain := self.numerals.plain(cell)) is not None:
            return float(plain)
        if not cell or is_missing(cell) or is_dash(cell):
            return math.nan
        return float(cell) if re.fullmatch(r"(?ai)[-+]?inf(inity)?", cell) else str(cell)
