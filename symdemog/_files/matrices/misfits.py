"""Cells that fit no layout, or two: finding the cause, so that a message can name it."""

from __future__ import annotations

import re
from typing import NoReturn

from symdemog._errors import listing, warn
from symdemog._files.matrices.grid import Grid, filled, room_after_first, tight_cells, turned
from symdemog._files.matrices.labels import CORNER, alike, is_value, is_word, may_name, rises
from symdemog._files.numerals import is_number
from symdemog._files.options import remedy
from symdemog._files.rows import Row
from symdemog._formula.values import is_dash


def check_unlabelled(grid: Grid, rows: list[Row], size: int) -> None:
    """Refuse, or warn of, what is about to be read as ``size`` stages and may hold labels."""
    cells = tight_cells(rows)
    (corner, *top), *body = cells
    left, right = ([row[j] for row in body] for j in (0, -1))
    is_plain = _are_rates(body, slice(-1)) or all(map(is_word, right))
    if is_plain and _are_names(grid, right) and alike(right, cells[0][:-1]):
        _stand_last(grid, right, "column")
    if CORNER.fullmatch(corner) and _are_rates(body, slice(1, None)) and {*top} & {*left}:
        twice = [x for names in (top, left) for k, x in enumerate(names) if x in names[:k]]
        if twice and not any(is_value(x) or x in grid.known for x in top + left):
            grid.fail(f"two stages are labelled {twice[0]!r}. Give each a name of its own.")
    below, beside = room_after_first(rows)
    _check_first(grid, "row", cells, below, size)
    _check_first(grid, "column", turned(cells), beside, size)


def _check_first(grid: Grid, line: str, cells: list[list[str]], room: int, size: int) -> None:
    """With blanks for zero, an empty last line of a labelled matrix leaves a square behind.

    ``room`` counts the lines after the first, blank ones too.
    """
    names, *rest = cells
    others = {cell for row in rest for cell in row}
    is_named = _are_names(grid, names) and all(map(str.isidentifier, names))
    is_named &= not {*names} & {word for cell in others for word in re.findall(r"\w+", cell)}
    if len(names) < 2 or len(rest) > len(names) or not (rises(names) or is_named):
        return
    has_blanks = "" in others or len(cells) < size
    if not has_blanks and any(x == "0" or is_dash(x) for x in (*names, *others)):
        return
    doubt = (
        f"the first {line} ({listing(names)}) may hold labels or rates, since blanks stand for "
        f"zero and a whole {line} may be blank."
    )
    if room >= len(names):
        option = "labels=columns" if line == "row" else "labels=rows"
        grid.fail(f"{doubt} {remedy(option, 'labels=none')}")
    if has_blanks and all(map(is_value, others)):
        warn(
            f"{grid.block.origin}: {doubt} It was read as rates. If it holds labels, write the "
            "zeros; if not, the option labels=none says so."
        )


def _stand_last(grid: Grid, names: list[str], line: str) -> NoReturn:
    grid.fail(f"the labels ({listing(names)}) are in the last {line}. Move them to the first.")


def _are_names(grid: Grid, cells: list[str]) -> bool:
    return (
        len(cells) > 1
        and may_name(cells)
        and not any(is_value(x) or x in grid.known for x in cells)
    )


def _are_rates(rows: list[list[str]], columns: slice = slice(None)) -> bool:
    cells = {cell for row in rows for cell in row[columns]}
    return all(map(is_value, cells)) and any(map(is_number, cells))


def not_square(grid: Grid, rows: list[Row], height: int, width: int) -> NoReturn:
    cells = tight_cells(rows)
    if _has_second_header(cells):
        grid.fail(
            "this is a second row of headings, such as units. Keep only the names of the stages.",
            filled(rows)[1],
        )
    for line, (*rest, last) in (("row", cells), ("column", turned(cells))):
        if len(rest) == len(last) and _are_names(grid, last) and _are_rates(rest):
            _stand_last(grid, last, line)
    top, left = set(cells[0][1:]) - {""}, {row[0] for row in cells[1:]} - {""}
    if (shared := top & left) and not any(map(is_value, shared)) and (alone := top ^ left):
        grid.fail(
            f"each stage needs both a row and a column, and {listing(map(repr, sorted(alone)))} "
            "has only one. Add the other, or remove what is not a stage."
        )
    grid.fail(
        f"the matrix has {height} row{'s' * (height != 1)} and {width} column"
        f"{'s' * (width != 1)}, and must be square. Write 0 where there is no transition. "
        "A list of arcs needs the header 'from, to, rate'; for labels that are numbers, give "
        "the option labels=rows or labels=columns, as in FILE,labels=rows; and for a matrix among "
        "other cells the option range, as in FILE,range=B2:D4."
    )


def _has_second_header(cells: list[list[str]]) -> bool:
    """Whether a row with no number stands between the names and as many rows as they have."""
    names, body = [x for x in cells[0] if not CORNER.fullmatch(x) or " " in x], cells[2:]
    if len(body) != len(names) or not may_name(names) or any(map(is_number, cells[1])):
        return False
    return cells[1][0] not in names and any(is_number(x) for row in body for x in row)
