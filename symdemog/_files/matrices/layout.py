"""Where a matrix lies among the cells of a block, if no frame of names shows it."""

from __future__ import annotations

import re

from symdemog._errors import listing
from symdemog._files.matrices.blocks import folded
from symdemog._files.matrices.framed import MOST_TITLES, framed_layout
from symdemog._files.matrices.grid import (
    Grid,
    Layout,
    cell_at,
    filled,
    picked,
    room_after_first,
    tight_cells,
    turned,
    used_columns,
)
from symdemog._files.matrices.labels import (
    CORNER,
    alike,
    is_automatic,
    is_placeholder,
    is_sentence,
    is_value,
    is_word,
    may_name,
)
from symdemog._files.matrices.misfits import check_unlabelled, not_square
from symdemog._files.numerals import is_number
from symdemog._files.options import remedy
from symdemog._files.rows import SPACES, Row, is_note, width
from symdemog._model.entries import MOST_STAGES


def layout_of(grid: Grid, labels: str | None) -> Layout:
    """``labels`` says which axes have them, if the user has."""
    if not grid.filled:
        grid.fail("there is no matrix. For one of zeros, write the zeros.")
    if grid.block.labels:
        rows = grid.block.rows
        grid.check_lengths(rows, max(len(row.cells) for row in rows))
        return _labelled(grid, rows, grid.block.labels)
    if labels in (None, "both") and (found := framed_layout(grid, labels == "both")):
        return found
    if len(grid.filled) > MOST_STAGES + 2 * MOST_TITLES:
        grid.fail(
            f"{len(grid.filled):,} rows are too many for a matrix, of at most {MOST_STAGES:,} "
            "stages. A list of arcs needs the header 'from, to, rate'."
        )
    if not (full := filled(rows := _without_notes(grid))):
        grid.fail("there is text, but no matrix.")
    if _has_short_header(grid, full):
        rows = full = [Row(full[0].line, ["", *full[0].cells]), *full[1:]]
    grid.check_lengths(full, max(width(row.cells) for row in full))
    labels = labels or _both_axes(grid, full) or _one_axis(grid, rows)
    if labels and labels != "none":
        return _labelled(grid, rows, labels)
    layout = _bare(grid, rows)
    if not labels:
        check_unlabelled(grid, rows, len(layout.rows))
    return layout


def _without_notes(grid: Grid) -> list[Row]:
    """The rows between the titles and the footnotes, blank ones included."""
    rows = grid.block.rows
    longest = max(len(row.cells) for row in grid.filled)
    places = [k for k, row in enumerate(rows) if any(row.cells)]
    ends = (
        next((k for k in side[:MOST_TITLES] if not _is_note(grid, rows[k], longest)), None)
        for side in (places, places[::-1])
    )
    first, last = ends
    if first is None or last is None:
        return []
    last += 1
    while first and not any(rows[first - 1].cells):
        first -= 1
    while last < len(rows) and not any(rows[last].cells):
        last += 1
    # An empty line is no row, but a line of separators may be one, and so may any row of a sheet.
    is_sheet = not grid.block.separator
    return [row for row in rows[first:last] if is_sheet or len(row.cells) > 1 or any(row.cells)]


def _is_note(grid: Grid, row: Row, longest: int) -> bool:
    first = next(filter(None, row.cells))
    if is_value(first) or not re.search(r"[^\W\d_]", first) or first in grid.known:
        return False
    cells, separator = [cell for cell in row.cells if cell], grid.block.separator
    if separator == SPACES:
        usual = len(grid.filled[len(grid.filled) // 2].cells)
        has_rates = re.search(r"[*^_\[]|\d[.,]\d", " ".join(cells))
        may_head = len(cells) in (usual, usual - 1) and not any(map(is_number, cells))
        may_head &= len(cells) > 1 and any(other.line == row.line + 1 for other in grid.filled)
        is_prose = any(map(is_word, cells)) and 2 * sum(map(is_value, cells)) < len(cells)
        may_end = len(cells) == usual and row.line == grid.filled[-2:][0].line + 1
        return is_prose and not has_rates and (first.endswith(":") or not (may_head or may_end))
    if len(cells) == 2 and first.endswith(":"):
        return True
    if separator and len(row.cells) < longest:
        return len(cells) == 1 or is_sentence(row, longest - 1)
    is_title = len(cells) == 1 < longest and (
        is_note(cells) or (is_word(first) and row is grid.filled[0])
    )
    return is_title and not _is_empty_stage(grid, row)


def _is_empty_stage(grid: Grid, row: Row) -> bool:
    """Whether a name alone in its row may be a stage that no one enters."""
    lines = [other.line for other in grid.filled]
    with_rates = [x for x in grid.filled if any(cell and is_value(cell) for cell in x.cells)]
    if not row.cells[0] or not with_rates or any(is_value(other.cells[0]) for other in with_rates):
        return False
    first, last = min(row.line, with_rates[0].line), max(row.line, with_rates[-1].line)
    last = max([last, *(other.line for other in grid.filled if not is_note(other.cells))])
    room = max(len(other.cells) for other in grid.filled) - bool(grid.block.separator)
    return sum(first <= line <= last for line in lines) <= room


def _has_short_header(grid: Grid, rows: list[Row]) -> bool:
    """As R's write.table leaves it: no cell above the names of the rows."""
    size, top = len(rows) - 1, rows[0].cells
    is_short = len(top) == size and {len(row.cells) for row in rows[1:]} == {size + 1}
    left = [row.cells[0] for row in rows[1:]]
    return bool(grid.block.separator) and is_short and may_name(top) and may_name(left)


def _both_axes(grid: Grid, rows: list[Row]) -> str | None:
    """Labels that differ are accepted only where a program has made up those of one axis."""
    (corner, *top), *body = tight_cells(rows)
    left = [row[0] for row in body]
    if len(top) != len(left) or not (may_name(top) and may_name(left)):
        return None
    is_corner = bool(CORNER.fullmatch(corner))
    if is_corner and (is_placeholder(top) or is_automatic(left) or is_automatic(top)):
        is_counted = all(map(is_number, top + left))
        if is_placeholder(top) or (len(top) > 1 and not is_counted):
            return "both"
    is_plain = all(is_value(cell) for row in body for cell in row[1:])
    shared = {*map(folded, top)} & {*map(folded, left)}
    are_names = is_plain or is_corner or any(map(is_word, shared))
    if len(top) > 1 and are_names and not any(name in grid.known for name in top + left):
        grid.fail(
            f"the rows ({listing(left)}) and the columns ({listing(top)}) have different labels. "
            "Give them the same, unless these are rates or both are in one order. "
            + remedy("labels=none", "labels=both"),
            rows[0],
        )
    return None


def _one_axis(grid: Grid, rows: list[Row]) -> str | None:
    cells, (below, beside) = tight_cells(rows), room_after_first(rows)
    if _names_lines(grid, cells, below, rows):
        return "columns"
    return "rows" if _names_lines(grid, turned(cells), beside, rows) else None


def _names_lines(grid: Grid, cells: list[list[str]], room: int, rows: list[Row]) -> bool:
    """Whether the first line of ``cells`` names the rest. ``room`` counts blank lines too."""
    names, *rest = cells
    if not may_name(names) or any(name in grid.known for name in names):
        return False
    are_words = all(map(is_word, names)) or is_placeholder(names)
    distinct = {cell for row in rest for cell in row}
    if len(rest) == len(names) and (are_words or len(names) > 1):
        used = {
            word for cell in distinct if not is_value(cell) for word in re.findall(r"\w+", cell)
        }
        are_rates = any(
            re.search(r"[*^]", name) or (name in used and name[0].isalpha()) for name in names
        )
        # With blanks for zero, this could be a whole matrix whose last stage leads nowhere.
        has_blanks, is_square = "" in distinct, len(rows) == len(rows[0].cells)
        if any(map(is_number, names)):
            may_be_bare = has_blanks or is_square or _has_gaps(used_columns(rows))
        else:
            may_be_bare = has_blanks and (is_square or not grid.block.separator)
        return not are_rates and (are_words or not may_be_bare or grid.size == len(names))
    fills_room = len(rest) < len(names) == room
    if fills_room and are_words and not CORNER.fullmatch(names[0].partition(" ")[0]):
        return True
    is_short = len(rest) < len(names) > 1 and all(map(is_value, distinct))
    if is_short and (are_words or fills_room):
        grid.fail(
            f"{listing(names)} look like the names of {len(names)} stages, but there are "
            f"rates for only {len(rest)}. Write 0 where there is no transition. If the names "
            "are rates, give the option labels=none, as in FILE,labels=none."
        )
    return False


def _has_gaps(places: list[int]) -> bool:
    return places[-1] - places[0] >= len(places)


def _labelled(grid: Grid, rows: list[Row], labels: str) -> Layout:
    has_top, has_left = labels in ("both", "columns"), labels in ("both", "rows")
    full = rows if grid.block.labels else filled(rows)
    used = list(range(len(rows[0].cells))) if grid.block.labels else used_columns(rows)
    body, columns = full[has_top:], used[has_left:]
    if labels == "columns" and len(body) < len(columns):
        body = rows[rows.index(full[0]) + 1 :]
    if labels == "rows" and len(columns) < len(body):
        columns = list(range(used[0] + 1, max(len(row.cells) for row in body)))
    if len(body) != len(columns) or not body:
        not_square(grid, rows, len(body), len(columns))
    top = picked(full[0], columns).cells if has_top else None
    left = [cell_at(row, used[0]) for row in body] if has_left else None
    if "" in (*(top or ()), *(left or ())):
        grid.fail("a row or a column has no label. Give every stage a name.")
    if top and left and not alike(left, top):
        if grid.block.labels and not (is_automatic(top) or is_automatic(left)):
            grid.fail(
                f"the rows ({listing(left)}) and the columns ({listing(top)}) differ in name."
            )
        top, left = (None, left) if is_automatic(top) else (top, None)
    corner = cell_at(full[0], used[0]) if labels == "both" else ""
    frame = full[0].line if has_top else None, used[0] if has_left else None
    return Layout([picked(row, columns) for row in body], columns, left, top, corner, frame)


def _bare(grid: Grid, rows: list[Row]) -> Layout:
    """With no labels, a blank row or column may be a stage or a margin."""
    places, columns = [k for k, row in enumerate(rows) if any(row.cells)], used_columns(rows)
    tight = Layout([picked(rows[k], columns) for k in places], columns)
    every = list(range(max(len(row.cells) for row in rows)))
    whole = Layout([picked(row, every) for row in rows], every)
    fits = [layout for layout in (tight, whole) if len(layout.rows) == len(layout.columns)]
    if not fits:
        not_square(grid, rows, len(places), len(columns))
    if told := [layout for layout in fits if len(layout.rows) == grid.size]:
        return told[0]
    has_blanks = not all(all(row.cells) for row in tight.rows) or len(places) == 1
    has_zeros = not has_blanks and any("0" in row.cells for row in tight.rows)
    if tight == whole or fits[0] is whole:
        return whole
    if len(fits) == 2:
        if has_zeros:
            return tight
        if places != columns and has_blanks:
            return whole
    elif has_zeros or not _has_gaps(columns):
        is_anchored = places == columns == list(range(len(places)))
        # Births lie above the diagonal. They would not if a first row of blanks had been lost.
        has_births = any(any(row.cells[k + 1 :]) for k, row in enumerate(tight.rows))
        if not has_blanks or is_anchored or (grid.part == "projection" and has_births):
            return tight
    grid.fail(
        "blanks stand for zero and there are no labels, so an empty row or column may be a "
        "stage or a margin. Write 0 in the empty cells, or label the rows and columns."
    )
