"""A block of cells read as a square matrix."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

from symdemog._errors import InputError, located
from symdemog._files.kinds import check_evidence
from symdemog._files.matrices.blocks import Block, Matrix, lines_text, matched, part_named
from symdemog._files.matrices.cells import Rates
from symdemog._files.matrices.grid import Grid, Layout, cell_at, filled, used_columns
from symdemog._files.matrices.labels import directed, is_placeholder
from symdemog._files.matrices.layout import layout_of
from symdemog._files.options import Options, remedy
from symdemog._files.rows import Row, width
from symdemog._model.entries import read_stages

_NAMED = {
    "both": "stages named on both axes",
    "columns": "stages named above the columns",
    "rows": "stages named beside the rows",
    "none": "no names of stages",
}


def read_square(
    block: Block, part: str, options: Options, size: int | None, known: Collection[str]
) -> Matrix:
    """``size`` is the number of stages and ``known`` the parameters, as far as they are given."""
    layout = layout_of(Grid(_without_remarks(block), part, size, known), options.labels)
    with located(block.origin):
        stages, order = _stages(layout)
        transpose = _is_transposed(layout) if options.transpose is None else options.transpose
    rates = Rates(block, (x for row in layout.rows for x in row.cells), options.decimal, known)
    cells = {}
    for i, row in zip(order, layout.rows):
        for j, cell in enumerate(row.cells):
            if cell != "0" and (value := rates.value(cell, row.line, layout.columns[j])) != 0:
                cells[(j, i) if transpose else (i, j)] = value
    axis = _named_axis(layout)
    notes = [_NAMED[axis if stages else "none"], *["transposed"] * transpose]
    if left := [] if block.labels else _left_out(block, layout):
        notes.append("left out " + ", ".join(left))
    matrix = Matrix(block.origin, len(order), stages, cells, notes=tuple(notes))
    is_told = options.labels or options.kind or size or part != "projection"
    if not is_told and not part_named(block.name):
        check_evidence(matrix, axis)
    return matrix


def _without_remarks(block: Block) -> Block:
    """A last column of notes would make a header and its rows a square of formulas."""
    rows = filled(block.rows)
    last = max((width(row.cells) for row in rows), default=0) - 1
    heading = next((cell for row in rows if (cell := cell_at(row, last))), "")
    if block.labels or last < 2 or not re.fullmatch(r"(?i)(?:note|comment|remark)s?", heading):
        return block
    return replace(block, rows=[Row(row.line, row.cells[:last]) for row in block.rows])


def _named_axis(layout: Layout) -> str:
    axes = [["none", "columns"], ["rows", "both"]]
    return axes[bool(layout.row_labels)][bool(layout.column_labels)]


def _left_out(block: Block, layout: Layout) -> list[str]:
    """The lines and the columns that hold something, and are neither rates nor labels."""
    lines, (header, side) = {row.line for row in layout.rows}, layout.frame
    rows, used = filled(block.rows), {*layout.columns, side}
    top = next((row for row in rows if row.line == header), Row(0, []))
    beside = [j for j in used_columns([x for x in rows if x.line in lines]) if j not in used]
    columns = [repr(cell_at(top, j)) if cell_at(top, j) else f"column {j + 1}" for j in beside]
    return columns + lines_text(x.line for x in rows if x.line not in lines and x is not top)


def _stages(layout: Layout) -> tuple[list[str] | None, list[int]]:
    """The stages, in the order of the columns, and the place of each row among them."""
    left, top = (directed(x)[1] if x else None for x in (layout.row_labels, layout.column_labels))
    order = list(range(len(layout.rows)))
    if left and top:
        order = matched(left, top) or order
        # R spoils only the names of columns: "small plant" becomes small.plant, and "0" X0.
        by_place = dict(zip(order, left))
        top = [
            x if x.casefold() == by_place[j].casefold() else by_place[j] for j, x in enumerate(top)
        ]
    names = top or left
    return (None if not names or is_placeholder(names) else list(read_stages(names))), order


def _is_transposed(layout: Layout) -> bool:
    rows, columns = (directed(x or [""])[0] for x in (layout.row_labels, layout.column_labels))
    if {rows, columns} == {"from", "to"}:
        return rows == "from"
    if rows == "from" or columns == "to" or re.match(r"(?i)from\b(?! *[→>])", layout.heading):
        raise InputError(
            "the headings suggest that individuals go from a row to a column, and the usual way "
            f"is from a column to a row. {remedy('transpose=true', 'transpose=false')}"
        )
    return False
