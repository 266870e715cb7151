"""A matrix with the same names above it and beside it, whatever stands around it."""

from __future__ import annotations

import re
from itertools import groupby

from symdemog._errors import listing
from symdemog._files.matrices.blocks import folded, part_named
from symdemog._files.matrices.grid import Grid, Layout, cell_at, picked, used_columns
from symdemog._files.matrices.labels import (
    CORNER,
    TOTAL,
    alike,
    counts,
    is_sentence,
    is_value,
    is_word,
    may_name,
    rises,
)
from symdemog._files.numerals import is_number
from symdemog._files.options import remedy
from symdemog._files.rows import SPACES, Row, is_note

MOST_TITLES = 30
_REMARKS = re.compile(r"(?i)(?:note|comment|remark|description|source|reference|unit)s?")
_LATER = re.compile(r"(?i)(?:(?!t\b|from\b)\w+ ){0,4}\(?t ?\+ ?1\)?|fate")


def framed_layout(grid: Grid, is_told: bool) -> Layout | None:
    """``is_told``: the user has said that both axes have labels."""
    for k, header in enumerate(grid.filled[: min(MOST_TITLES, len(grid.filled) - 1)]):
        below = grid.filled[k + 1 :]
        used = [j for j, cell in enumerate(header.cells) if cell and not TOTAL.fullmatch(cell)]
        sides = {
            next(j for j, cell in enumerate(row.cells) if cell) for row in (below[0], below[-1])
        }
        # R leaves out the corner, so that each name stands one column too far left.
        for side, shift in ((side, shift) for side in sorted(sides) for shift in (0, 1)):
            columns = [j + shift for j in used if j + shift > side]
            columns = columns if shift else _without_extras(header, below, columns, side)
            top, rows = [header.cells[j - shift] for j in columns], below[: len(columns)]
            left = [cell_at(row, side) for row in rows]
            if not (top and len(left) == len(top) and all(left) and alike(left, top)):
                continue
            if len(top) == 1 and not _stands_alone(grid, k):
                continue
            corner = "" if shift else cell_at(header, side)
            body = [picked(row, columns) for row in rows]
            if shift and any(map(is_number, top)):
                is_short = bool(grid.block.separator) and len(header.cells) == len(top)
                are_labels = is_short and counts(top) and len(top) > 1
            else:
                are_labels = is_told or _are_labels(grid, corner, top, body, header)
            if are_labels:
                _check_surroundings(grid, k, side, columns, shift)
                above = grid.filled[k - 1].cells if k else []
                beside = [cell for row in rows for cell in row.cells[:side] if cell]
                return Layout(
                    body,
                    columns,
                    left,
                    top,
                    _heading(corner, beside, above, side),
                    (header.line, side),
                )
    return None


def _without_extras(header: Row, below: list[Row], columns: list[int], side: int) -> list[int]:
    """The columns whose names also stand beside the rows, if all others come after them."""
    names = {folded(cell_at(row, side)) for row in below[: len(columns)]}
    size = next((k for k, j in enumerate(columns) if folded(header.cells[j]) not in names), None)
    top = [folded(header.cells[j]) for j in columns]
    size = next((k for k, name in enumerate(top[:size]) if name in top[:k]), size)
    left = [cell_at(row, side) for row in below[:size]]
    is_frame = len(left) > 1 and alike(left, [header.cells[j] for j in columns[:size]])
    if not (size and is_frame and may_name(left)):
        return columns
    # A further row and a further column, both adjoining, are a stage whose name is misspelt.
    is_stage = columns[size] == columns[size - 1] + 1 and len(below) > size
    is_stage = is_stage and below[size].line == below[size - 1].line + 1
    is_stage = is_stage and not TOTAL.fullmatch(cell_at(below[size], side))
    return columns if is_stage and not _REMARKS.fullmatch(top[size]) else columns[:size]


def _stands_alone(grid: Grid, k: int) -> bool:
    """One name above and beside one cell is common by chance, inside a matrix of formulas."""
    others = grid.filled[:k] + grid.filled[k + 2 :]
    return all(is_note(row.cells) or len(row.cells) == 1 for row in others)


def _are_labels(grid: Grid, corner: str, top: list[str], body: list[Row], header: Row) -> bool:
    """Whether a first row and column that agree are names, and not rates that agree."""
    is_corner, is_single = bool(CORNER.fullmatch(corner)), len(top) == 1
    is_headed = is_corner and bool(corner)
    if all(map(is_value, top)):
        is_possible = is_corner or (counts(top) and not is_single)
        is_sure = is_headed or (is_corner and rises(top) and not is_single)
    else:
        is_possible = is_headed or not any(name in grid.known for name in top)
        is_possible &= is_corner or not is_single
        is_plain = all(is_value(cell) for row in body for cell in row.cells)
        is_sure = (is_corner or is_plain or all(map(is_word, top))) and not is_number(corner)
        is_sure &= is_headed or not any(is_number(name) and not name.isdecimal() for name in top)
    if not is_possible or is_sure:
        return is_possible
    if grid.size in (len(top), len(top) + 1):
        return grid.size == len(top)
    grid.fail(
        f"the first row and the first column both hold {listing(top)}, which may be the "
        f"names of stages or rates. {remedy('labels=both', 'labels=none')}",
        header,
    )


def _check_surroundings(grid: Grid, k: int, side: int, columns: list[int], shift: int) -> None:
    """Nothing that could be part of the matrix, or a second matrix, may be left out."""
    header, size = grid.filled[k], len(columns)
    inside = grid.filled[k + 1 : k + 1 + size]
    grid.check_lengths(inside, columns[-1] + 1)
    area = f"range={_letters(side)}{header.line}:{_letters(columns[-1])}{inside[-1].line}"
    stages = {folded(row.cells[side]) for row in inside}
    others = [j for j in used_columns([header, *inside]) if j not in (side, *columns)]
    apart = [j for j in others if j > columns[-1] + 1 and columns[-1] + 1 not in others]
    if len(apart) >= size or any(folded(cell_at(header, j)) in stages for j in apart):
        apart = []
    for j in (j for j in others if j not in apart):
        name = cell_at(header, j - shift) if j > side else ""
        if TOTAL.fullmatch(name) or _REMARKS.fullmatch(name):
            continue
        held = [(row, cell) for row in inside if (cell := cell_at(row, j))]
        rates = [x for x in held if (is_value(x[1]) if j < side else not is_note([x[1]]))]
        advice = f"or take the matrix alone, as in FILE,{area}."
        if name and folded(name) not in stages and (rates or not held):
            grid.fail(
                f"each stage needs both a row and a column, and {name!r} has only one. "
                f"Add the other, {advice}"
            )
        for row, cell in rates:
            grid.fail(
                f"{cell!r} in column {j + 1} is outside the matrix. Remove it; with decimal "
                f"commas, separate the cells with ';'; {advice}",
                row,
            )
    below = grid.filled[k + 1 + size :]
    is_apart = bool(below) and inside[-1].line == header.line + size < below[0].line - 1
    is_apart = is_apart and _is_other_table(below, stages)
    for place, row in enumerate(grid.filled[: k if is_apart else None]):
        cells = [cell for cell in row.cells if cell]
        if k <= place <= k + size or TOTAL.fullmatch(cells[0]):
            continue
        is_pair = len(cells) == 2 and (place < k or cells[0].endswith(":"))
        is_prose = grid.block.separator == SPACES and sum(map(is_value, cells)) < size
        if not is_value(cells[0]) and (is_pair or is_prose or is_sentence(row, size)):
            continue
        if any(map(is_number, cells)) or (place > k and len(cells) > 1):
            grid.fail(
                f"this row is outside the matrix of {size} stages on lines {header.line} to "
                f"{inside[-1].line}. Remove what is not a stage, such as deaths or sample sizes; "
                "give each stage a column; head several matrices with lines such as 'survival'; "
                f"or take this matrix alone, as in FILE,{area}.",
                row,
            )


def _is_other_table(rows: list[Row], stages: set[str]) -> bool:
    """Whether what stands apart below a matrix is results, such as λ or a projection."""
    filled = [[cell for cell in row.cells if cell] for row in rows]
    runs = groupby(sum(map(is_value, cells)) >= len(stages) for cells in filled)
    return not (
        (len(filled[0]) > 2 and any(map(is_number, filled[0])))
        or any(is_full and len([*run]) == len(stages) for is_full, run in runs)
        or any(part_named(cells[0]) and len(cells[0]) > 1 for cells in filled)
        or (stages <= {folded(x[0]) for x in filled} and not all(map(str.isdecimal, stages)))
    )


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _heading(corner: str, beside: list[str], above: list[str], side: int) -> str:
    rows_are_from = re.match(r"(?i)from\b", " ".join(beside))
    said = [cell for cell in above if cell]
    columns_are_to = len(said) == 1 and re.match(r"(?i)to\b|fate$", said[0])
    over_columns = [cell for cell in above[side + 1 :] if cell]
    columns_are_later = len(over_columns) == 1 and _LATER.fullmatch(over_columns[0])
    return "from" if rows_are_from or columns_are_to or columns_are_later else corner
