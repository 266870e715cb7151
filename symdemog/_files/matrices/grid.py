"""The cells of a block, in which a matrix is to be found.

A label can look like a parameter (``seed``) or like a rate (``2``), and a blank can be a zero or
a margin. So a layout is taken only on evidence, and refused where two of them fit.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

from symdemog._errors import InputError
from symdemog._files.matrices.blocks import Block
from symdemog._files.rows import SPACES, Row, width


@dataclass(frozen=True)
class Layout:
    """``rows`` hold the rates alone, which stand in ``columns`` of the block.

    ``heading`` is what is said of the rows, as in a corner "from \\ to". ``frame`` is the
    line and the column of the labels, where there are any.
    """

    rows: list[Row]
    columns: list[int]
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None
    heading: str = ""
    frame: tuple[int | None, int | None] = (None, None)


@dataclass(frozen=True)
class Grid:
    """``size`` is the number of stages and ``known`` the parameters, as far as they are given."""

    block: Block
    part: str
    size: int | None
    known: Collection[str]

    @cached_property
    def filled(self) -> list[Row]:
        return filled(self.block.rows)

    def fail(self, problem: str, row: Row | None = None) -> NoReturn:
        raise InputError(f"{self.block.origin}{f', line {row.line}' if row else ''}: {problem}")

    def check_lengths(self, rows: list[Row], size: int) -> None:
        """In text, a row that stops short may have lost a cell anywhere."""
        for row in rows if self.block.separator else ():
            if len(row.cells) < size:
                advice = {
                    SPACES: "Write 0 for no transition, and put text with spaces in quotes.",
                    ",": "Fill every row; with decimal commas, separate the cells with ';'.",
                }.get(self.block.separator, "Fill every row, with 0 for no transition.")
                longest = max(self.filled, key=lambda other: width(other.cells))
                self.fail(
                    f"the row has {len(row.cells)} cells, and line {longest.line} has "
                    f"{width(longest.cells)}. {advice}",
                    row,
                )


def filled(rows: list[Row]) -> list[Row]:
    return [row for row in rows if any(row.cells)]


def used_columns(rows: list[Row]) -> list[int]:
    return sorted({j for row in rows for j, cell in enumerate(row.cells) if cell})


def tight_cells(rows: list[Row]) -> list[list[str]]:
    """The cells, without the rows and columns that are blank."""
    columns = used_columns(rows)
    return [picked(row, columns).cells for row in filled(rows)]


def turned(cells: list[list[str]]) -> list[list[str]]:
    return [list(line) for line in zip(*cells)]


def room_after_first(rows: list[Row]) -> tuple[int, int]:
    """How many rows follow the first that is filled, blank ones too; and how many columns."""
    full = filled(rows)
    beside = min(len(row.cells) for row in full) - used_columns(rows)[0] - 1
    return len(rows) - rows.index(full[0]) - 1, beside


def cell_at(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def picked(row: Row, columns: list[int]) -> Row:
    return Row(row.line, [cell_at(row, j) for j in columns])
