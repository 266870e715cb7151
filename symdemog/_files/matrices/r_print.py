"""R's ``print`` and unquoted ``write.table``, where names hold spaces and wide matrices wrap."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

from symdemog._files.matrices.labels import is_value, may_name
from symdemog._files.numerals import is_number
from symdemog._files.rows import Row, is_note


class _Piece(NamedTuple):
    """Some of the columns, under their names."""

    header: Row
    body: list[Row]


def printed_by_r(rows: list[Row], lines: list[str]) -> list[Row] | None:
    """Rows of words regrouped into cells, or None if they are not laid out as R does."""
    pieces = _pieces(rows, lines)
    # A title, or the name of the axis, looks like a header with nothing under it.
    above = [piece.header for piece in pieces if not piece.body]
    pieces = [piece for piece in pieces if piece.body]
    has_axes = any(len(row.cells) == 1 and _is_indented(row, lines) for row in above)
    are_titles = all(len(row.cells) == 1 or is_note([" ".join(row.cells)]) for row in above)
    if len({len(piece.body) for piece in pieces}) != 1 or not are_titles:
        return None
    size, corner, top, joined = len(pieces[0].body), "", list[str](), list[Row]()
    for header, body in pieces:
        count = min(size - len(top), *(_trailing_values(row.cells[1:]) for row in body))
        left = [" ".join(row.cells[: len(row.cells) - count]) for row in body]
        joined = joined or [Row(row.line, [name]) for row, name in zip(body, left)]
        if not count or not _are_names(left) or left != [row.cells[0] for row in joined]:
            return None
        if header.cells == " ".join(left).split():
            top += left
        elif not (has_axes or _is_indented(header, lines)):
            return None
        elif len(header.cells) == count and not has_axes:
            top += header.cells
        elif names := _flush_right(lines[header.line - 1], lines[body[0].line - 1], left, count):
            corner, top = names[0], top + names[1:]
        else:
            return None
        for whole, row in zip(joined, body):
            whole.cells.extend(row.cells[-count:])
    if len(top) != size or not (may_name(top) or top == left):
        return None
    corner = "from" if any(row.cells in (["to"], ["fate"]) for row in above) else corner
    return [Row(pieces[0].header.line, [corner, *top]), *joined]


def _pieces(rows: list[Row], lines: list[str]) -> list[_Piece]:
    pieces: list[_Piece] = []
    for row in rows:
        # Names that are numbers show as a header by their indent alone.
        is_set_off = not pieces or any(not _is_indented(x, lines) for x in pieces[-1].body[:1])
        if not is_value(row.cells[-1]) or (is_set_off and _is_indented(row, lines)):
            pieces.append(_Piece(row, []))
        elif pieces:
            pieces[-1].body.append(row)
        else:
            return []
    return pieces


def _is_indented(row: Row, lines: list[str]) -> bool:
    return lines[row.line - 1][:1].isspace()


def _trailing_values(cells: list[str]) -> int:
    return next((k for k, cell in enumerate(reversed(cells)) if not is_value(cell)), len(cells))


def _are_names(left: list[str]) -> bool:
    """Not if one ends in a decimal: then the row has a rate too many."""
    ends = [name.split()[-1] for name in left]
    return not any("." in end and is_number(end) for end in ends) and len(set(left)) == len(left)


def _flush_right(header: str, first: str, left: list[str], count: int) -> list[str] | None:
    """The corner and the names, each of which R ends just where its column ends."""
    ends = [match.end() for match in re.finditer(r"\S+", first)][-count:]
    widest = max(map(len, left)) + len(first) - len(first.lstrip())
    cuts = [0, widest, *ends]
    is_flush = all(header[k - 1 : k].strip() for k in ends) and not header[ends[-1] :].strip()
    if not is_flush or any(header[k : k + 1].strip() for k in cuts[1:]):
        return None
    return [header[a:b].strip() for a, b in pairwise(cuts)]
