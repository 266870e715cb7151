"""Lines of text split into cells, with the separator found from the lines themselves."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice, takewhile
from typing import NamedTuple

from symdemog._errors import InputError
from symdemog._files.options import Area

SPACES = " "
HEAD = 200

_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*+)"|(\S+)')
_COMMENT = re.compile(r"\s*(?:```|#(?!N/?A|NV|[A-Z/0]+[!?]|#*\s*[,;\t]))")
_RULE = re.compile(r"\s*\|?(?:\s*:?-{3,}:?\s*\|)+(?:\s*:?-{3,}:?)?\s*")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad\x1a"))


class Row(NamedTuple):
    line: int
    cells: list[str]


def split(lines: Iterable[str], origin: str, skipped: int = 0) -> tuple[str, Iterator[Row]]:
    """The separator, and the rows as they stand. A comment is an empty row."""
    lines = iter(lines)
    head = list(islice(lines, HEAD))
    if head and (told := re.fullmatch(r'"?sep=([^\w\s"]|[ \t])"?\s*', head[0], re.IGNORECASE)):
        separator, head[0] = told[1], "\n"
    else:
        separator = separator_of(head)
    if separator == "|":  # a Markdown table
        head = ["\n" if _RULE.fullmatch(line) else line for line in head]
    return separator, _rows(chain(head, lines), separator, origin, skipped)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def separator_of(lines: list[str]) -> str:
    """The sign that most lines, or the last two, hold between their cells."""
    lines = [_QUOTED.sub('""', line) for line in lines if line.strip() and not is_comment(line)]
    for sign in "\t;|,":
        pattern = r"(?<![,;])\t" if sign == "\t" else re.escape(sign)
        holds = [bool(re.search(pattern, line.strip())) for line in lines]
        if not (2 * sum(holds) >= len(holds) > 0 or holds[-2:] == [True, True]):
            continue
        if sign != "," or not _commas_are_decimal(lines, holds):
            return sign
    # Tabs only at the ends of lines: blanks for zero, around one entry a row.
    is_sparse = (
        len(lines) > 0 and "\t" in lines[-1] and not re.search(r"\d +[-\d.]", "".join(lines))
    )
    return "\t" if is_sparse else SPACES


def _commas_are_decimal(lines: list[str], holds: list[bool]) -> bool:
    held = [line.strip() for line, has in zip(lines, holds) if has]
    if not all(re.fullmatch(r"[^,]*+(?:(?<=\d),\d[^,]*+)+", line) for line in held[-HEAD // 2 :]):
        return False
    if any(re.search(r"\d,\d+,\d", line) for line in held):
        return False
    is_spaced = any(re.search(r"[\d\"] +[-\d]", line) for line in held[-2:])
    above = lines[holds.index(True) - 1].strip() if not holds[0] else ""
    return is_spaced or len(above.split()) == 1  # one column, under a header with no comma


def _rows(lines: Iterator[str], separator: str, origin: str, skipped: int) -> Iterator[Row]:
    lines = (
        "\n" if ("#" in line[:9] or "`" in line[:9]) and is_comment(line) else line
        for line in lines
    )
    if separator == SPACES:
        for number, line in enumerate(lines, skipped + 1):
            yield Row(number, words(line))
        return
    if separator == "|":
        lines = (line.strip().removeprefix("|") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start + 5 or (cells and cells[-1].endswith("\n")):
                raise csv.Error
            yield Row(skipped + start, cells)
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{origin}, line {skipped + start}: a quotation mark is not closed, "
            "or a cell is far too long."
        ) from None


def words(line: str) -> list[str]:
    """The cells of a line that spaces separate."""
    if '"' not in line:
        return line.split()
    return [bare or re.sub(r'["\\]"', '"', inner) for inner, bare in _WORD.findall(line)]


def tidy(cell: str) -> str:
    """A cell without stray spaces, or the apostrophe that keeps a spreadsheet from running it."""
    if type(cell) is not str:
        return cell
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell


def cropped(rows: Iterable[Row], area: Area | None) -> Iterator[Row]:
    """The cells in a range. Those beyond the end of a line are blank, as in a spreadsheet."""
    if area is None:
        yield from rows
        return
    for row in takewhile(lambda row: row.line < area.lines.stop, rows):
        if row.line in area.lines:
            cells = row.cells[area.columns.start : area.columns.stop]
            yield Row(row.line, cells + [""] * (len(area.columns) - len(cells)))


def tidied(row: Row) -> Row:
    return Row(row.line, [tidy(cell) for cell in row.cells])


def width(cells: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    size = len(cells)
    while size and not cells[size - 1].strip():
        size -= 1
    return size


def is_note(cells: list[str]) -> bool:
    """Whether a row is a title or a footnote: several words, alone in the first cell."""
    return width(cells) == 1 and bool(re.search(r"[^\W\d_]{2}[.,]? +\w|[^\W\d_]:", cells[0]))


def counts(cells: list[str]) -> bool:
    """Whether cells count up from 0 or from 1."""
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))
