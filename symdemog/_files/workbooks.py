"""The sheets of an xlsx workbook, as rows of text."""

from __future__ import annotations

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

from symdemog._errors import InputError, SymdemogError, ignoring, located, unknown
from symdemog._extras import optional
from symdemog._files.limits import MOST_UNPACKED
from symdemog._files.numerals import Stored
from symdemog._files.options import Area
from symdemog._files.rows import Row, cropped
from symdemog._files.text import PathLike, read_bytes

_MOST_EMPTY_ROWS = 10_000
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")


class Date(str):
    """A cell that a spreadsheet holds as a date, as it does with a typed ``1/2``."""


class Merged(str):
    """A blank that is merged with a filled cell, whose value it may be meant to share."""


def is_workbook(path: PathLike) -> bool:
    """By its first bytes, since exports often carry the wrong extension."""
    try:
        if not (file := Path(path).expanduser()).is_file():
            return False
        with file.open("rb") as opened:
            return opened.read(4) == b"PK\x03\x04"
    except (OSError, TypeError, ValueError, RuntimeError):
        return False


def sheets(
    path: PathLike,
    chosen: str | None = None,
    needed: Callable[[str], object] = lambda _: False,
    area: Area | None = None,
) -> dict[str, Iterator[Row]]:
    """The rows of the ``chosen`` sheet, or else of each that is visible, by name.

    With them come those that are ``needed``. A sheet is read only when its rows are asked for.
    """
    openpyxl, data = optional("openpyxl", "excel"), read_bytes(path)
    with _readable(path):
        book = zipfile.ZipFile(io.BytesIO(data))
        if "[Content_Types].xml" not in book.namelist():
            raise InputError(f"{path}: not an xlsx workbook. Save the table as .xlsx or as CSV.")
        if sum(part.file_size for part in book.filelist) > MOST_UNPACKED:
            raise InputError(
                f"{path}: unpacked, the workbook is above the limit of "
                f"{MOST_UNPACKED // 10**6} MB. Save the table as CSV."
            )
        values, typed = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
            for only in (True, False)
        )
        every = [sheet.title for sheet in values.worksheets]
        visible = [x for x in every if values[x].sheet_state == "visible"]
        if chosen is None:
            names = [x for x in every if x in visible or needed(x)]
        elif not (names := [x for x in every if x.strip().lower() == chosen.lower()]):
            with located(str(path)):
                raise unknown("sheet", chosen, every)
        names += [x for x in visible if needed(x) and x not in names]
        areas = {x: None if chosen and x != names[0] else area for x in names}
        return {
            x: cropped(_rows(values[x], typed[x], book, path, areas[x]), areas[x]) for x in names
        }


@contextmanager
def _readable(path: PathLike) -> Iterator[None]:
    try:
        # Its warnings are about styles and extensions, which are not read.
        with ignoring(module="openpyxl"):
            yield
    except SymdemogError:
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML readers do
        is_damaged = isinstance(error, zipfile.BadZipFile | zlib.error | EOFError | SyntaxError)
        problem = "the workbook is damaged" if is_damaged else "openpyxl could not read the file"
        raise InputError(
            f"{path}: {problem} ({error}). Open it in a spreadsheet and save it as .xlsx or as CSV."
        ) from None


def _rows(
    values: Any, typed: Any, book: zipfile.ZipFile, path: PathLike, area: Area | None
) -> Iterator[Row]:
    with _readable(path):
        values.reset_dimensions()  # some programs record the wrong ones
        typed.reset_dimensions()
        formulas, last = enumerate(typed.iter_rows(values_only=True), 1), 0
        merges, covered = _merges(book, values.title), dict[int, int]()
        for line, cells in enumerate(values.iter_rows(), 1):
            # A formula that was never calculated looks empty, and must not pass for zero.
            if any(cell.value is None and cell.data_type != "str" for cell in cells):
                written = next(row for number, row in formulas if number == line)
                for j, (cell, formula) in enumerate(zip(cells, written)):
                    is_read = area is None or (line in area.lines and j in area.columns)
                    if is_read and cell.value is None and formula and cell.data_type != "str":
                        raise InputError(
                            f"{path}, sheet {values.title!r}, cell {cell.coordinate}: the formula "
                            "has no stored result. Open the workbook in a spreadsheet and save "
                            "it; or, for a formula in parameters, leave out the '='."
                        )
            texts = [_text(cell.value) for cell in cells]
            for first, end, bottom in merges.get(line, ()):
                if any(texts[first : first + 1]):
                    covered |= dict.fromkeys(range(first, end), bottom)
            covered = {j: bottom for j, bottom in covered.items() if bottom >= line}
            texts += [""] * (max(covered, default=-1) + 1 - len(texts))
            for j in covered:
                texts[j] = texts[j] or Merged()
            if any(texts):
                last = line
            if line - last < _MOST_EMPTY_ROWS:
                yield Row(line, texts)


def _merges(book: zipfile.ZipFile, title: str) -> dict[int, list[tuple[int, int, int]]]:
    """By top line, the range of columns and the bottom line. Streaming openpyxl leaves them out."""
    from openpyxl.utils import range_boundaries

    ranges, piece = set(), b""
    with book.open(_part_of(book, title)) as source:
        while more := source.read(1 << 20):
            piece = piece[-100:] + more
            ranges.update(_MERGE.findall(piece))
    found: dict[int, list[tuple[int, int, int]]] = {}
    for text in ranges:
        left, top, right, bottom = range_boundaries(text.decode())
        found.setdefault(top, []).append((left - 1, right, bottom))
    return found


def _part_of(book: zipfile.ZipFile, title: str) -> str:
    """The name of a sheet's XML in the archive, by the links that the format prescribes."""

    def links(part: str) -> Iterator[tuple[str, str, str]]:
        folder, name = posixpath.split(part)
        for link in fromstring(book.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
            target = posixpath.normpath(posixpath.join("/", folder, link.get("Target", "")))
            yield link.get("Id", ""), link.get("Type", ""), target.lstrip("/")

    main = next(target for _, kind, target in links("") if kind.endswith("/officeDocument"))
    entries = fromstring(book.read(main)).iterfind("{*}sheets/{*}sheet")
    entry = next(x for x in entries if x.get("name") == title)
    wanted = next(value for name, value in entry.items() if name.endswith("}id"))
    return next(target for link, _, target in links(main) if link == wanted)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Date(str(value).removesuffix(" 00:00:00"))
    return "" if value is None else str(value)
