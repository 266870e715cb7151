"""A file that holds a matrix, or the parts of one, for each season or environment."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from symdemog._errors import InputError
from symdemog._files.headings import key
from symdemog._files.matrices.assembly import is_table
from symdemog._files.matrices.blocks import PART_OF, Block, part_named
from symdemog._files.matrices.printed import text_blocks
from symdemog._files.rows import HEAD, Row, width
from symdemog._model.base import PARTS

_COLUMNS = ("year", "environment", "season")
# A line with one cell, which is a year or has a letter; or the line on which R or MATLAB names it.
_HEADING = re.compile(
    r"""[\s"$`\[]*(\d+(?:[-/–]\d+)?|[^,;\t|"`=\[\]#]*[^\W\d_][^,;\t|"`=\[\]]*?)[\s"`\]=:,;]*"""
)
_WORD = "|".join(sorted((x for x in PART_OF if PART_OF[x] in PARTS), key=len, reverse=True))
_PART_AND_NAME = (
    re.compile(rf"(?i)(?P<part>{_WORD})(?:[\W_]+|(?=\d))(?P<name>.+)"),
    re.compile(rf"(?i)(?P<name>.+?)(?:[\W_]+|(?<=\d))(?P<part>{_WORD})"),
)


def series_in_text(text: str, origin: str) -> list[Block]:
    """Matrices that each follow their name on a line of its own, or that blank lines part."""
    lines = text.split("\n")
    filled = [k for k, line in enumerate(lines) if line.strip(' ,;\t"') and line[0] != "#"]
    for k in filled[:HEAD]:
        if len(cells := re.findall(r"[^,;\t]+", lines[k])) > 2 and {*map(key, cells)} & {*_COLUMNS}:
            return text_blocks("\n" * k + "\n".join(lines[k:]), origin)
    found = {k: _HEADING.fullmatch(lines[k]) for k in filled}
    names = {k + 1: x[1].strip() for k, x in found.items() if x}
    names = {k: x for k, x in names.items() if len(x) == 1 or not part_named(x)}
    # Where spaces part the cells, the rows can look like names too. But they come again.
    firsts = Counter(name.split()[0] for name in names.values() if _has_cells(name))
    starts = {k: x for k, x in names.items() if not (_has_cells(x) and firsts[x.split()[0]] > 1)}
    # A title stands above the first name, or above matrices that have none.
    starts = {k: name for k, name in starts.items() if k + 1 not in starts}
    if len(starts) < 2:
        gaps = [b for a, b in zip([-2, *filled], filled) if b > a + 1]
        # The parameters stay with the matrix before them, whose reader tells them apart.
        gaps = [k for k in gaps if part_named(lines[k]) != "parameters"]
        starts, ends = {k: str(n + 1) for n, k in enumerate(gaps)}, gaps[1:]
    elif any(re.search(r"\d\.\d", line) for line in lines[: min(starts) - 1]):
        raise InputError(f"{origin}: the first matrix has no name. Put one on the line above it.")
    else:
        ends = [k - 1 for k in starts][1:]
    return [
        replace(block, group="" if part_named(block.name) == "parameters" else name)
        for (start, name), end in zip(starts.items(), [*ends, len(lines)])
        for block in text_blocks("\n" * start + "\n".join(lines[start:end]), origin)
    ]


def _has_cells(line: str) -> bool:
    """Whether it may be a row of a matrix, and not a name such as "year 2" or "survival 2001"."""
    return " " in line and not re.fullmatch(r"[^\d\s]+ [1-9]\d*", line)


def _is_part_and_name(name: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(name) for pattern in _PART_AND_NAME)), None)


def grouped(blocks: list[Block], origin: str) -> dict[str, list[Block]]:
    """The blocks of each member, with those of the parameters, which all share."""
    shared = [x for x in blocks if part_named(x.name) == "parameters"]
    blocks = [x for x in blocks if x not in shared and any(width(row.cells) for row in x.rows)]
    blocks = list(filter(is_table, blocks))
    blocks = [piece for block in blocks for piece in _by_column(block)]
    names = [x.group or x.name for x in blocks]
    matches = list(map(_is_part_and_name, names))
    is_split = any(match and part_named(match["part"]) == "survival" for match in matches)
    members: dict[str, list[Block]] = {}
    for block, name, match in zip(blocks, names, matches):
        part = block.name if block.group and part_named(block.name) else ""
        if is_split and match and not part:
            name, part = match["name"], match["part"]
        elif is_split and not part:
            raise InputError(f"{block.origin}: say which part {name!r} is, as the others do.")
        elif part_named(name) and name.upper() not in ("A", "C", "F"):  # which may just count
            raise InputError(f"{block.origin}: say whose {name} this is, as in '{name} 2001'.")
        if any(x.name == part for x in members.get(name, ())):
            raise InputError(f"{block.origin}: {name!r} is given twice. Give each its own name.")
        members.setdefault(name, []).append(replace(block, name=part, group=""))
    if len(members) < 2:
        raise InputError(
            f"{origin}: there are not several matrices. Give each a sheet of its own, or its name "
            "on a line above it; or add a column 'year' or 'season'."
        )
    return {name: [*own, *shared] for name, own in members.items()}


def _by_column(block: Block) -> Iterator[Block]:
    """A table that has a column of years, as a table for each year."""
    header, *rows = (row for row in block.rows if width(row.cells))
    keys = list(map(key, header.cells))
    j = next((j for j, heading in enumerate(keys) if heading in _COLUMNS), None)
    if j is None:
        yield block
        return

    def rest(row: Row) -> Row:
        return Row(row.line, row.cells[:j] + row.cells[j + 1 :])

    lists: dict[str, list[Row]] = {}
    for row in rows:
        if not (name := "".join(row.cells[j : j + 1])):
            raise InputError(f"{block.origin}, line {row.line}: the {keys[j]} is missing.")
        lists.setdefault(name, [rest(header)]).append(rest(row))
    yield from (replace(block, rows=own, name="", group=name) for name, own in lists.items())
