"""Delimited text, and matrices as R, MATLAB and Octave print them."""

from __future__ import annotations

import re
from decimal import Decimal
from itertools import pairwise

from symdemog._errors import InputError
from symdemog._files.matrices.blocks import Block, collected, part_named
from symdemog._files.matrices.labels import is_value
from symdemog._files.numerals import is_number
from symdemog._files.rows import SPACES, Row, split, width, words

_WRAP = re.compile(r"\s*Columns? \d+(?: (?:through|and) \d+)?:?\s*")
_SCALE = re.compile(r"\s*(1\.0+e[-+]\d{1,3}) +\*\s*")
_ECHO = re.compile(r"\s*(?:>>? .*|\$?\w+ =|\$\w+)\s*")
_CAPTION = re.compile(r"\W*([^\W\d_][\w ]*?)\W*")


def text_blocks(text: str, origin: str, part: str = "") -> list[Block]:
    """One block, or one for each heading such as "survival" on a line of its own."""
    lines = text.split("\n")
    if all(line.startswith(("## ", "#> ")) or not line.strip("#> ") for line in lines):
        lines = [line[3:] for line in lines]  # from R Markdown
    starts = {
        k: name for k, line in enumerate(lines) if len(line) < 80 and (name := _heading(line))
    }
    first = min(starts, default=0)
    if not starts or any(re.search(r"\d\.\d|[,;\t]\s*\d", line) for line in lines[:first]):
        starts = {-1: part} | {
            k: x for k, x in starts.items() if not re.search(r"[,;\t]", lines[k])
        }
    blocks = []
    for (start, name), end in zip(starts.items(), [*list(starts)[1:], len(lines)]):
        own = [""] * (start + 1) + lines[start + 1 : end]
        blocks.append(_block(own, name, origin))
    return blocks


def _heading(line: str) -> str:
    if not (match := _CAPTION.fullmatch(line)) or re.match(r"\s*[,;\t]", line):
        return ""
    is_variable = line.rstrip().endswith("=") and match[1] in ("A", "U", "F", "C")
    return match[1] if part_named(match[1]) and (len(match[1]) > 1 or is_variable) else ""


def _block(lines: list[str], name: str, origin: str) -> Block:
    lines = ["" if _ECHO.fullmatch(line) and not _has_rates(line) else line for line in lines]
    if part_named(name) == "parameters":
        lines = [re.sub(r"^\s*(\w+)\s*(?:=|<-)\s*", "\\1\t", line) for line in lines]
    start = next((k for k, line in enumerate(lines) if line.strip(" ")), 0)
    separator, found = split((line + "\n" for line in lines[start:]), origin, start)
    head = "\n".join(lines[start : start + 30])
    if re.search(r"(?m)\[,\d+\]|^ *\[\d+,\]", head) and not re.search(r'"\[|\t', head):
        separator, found = SPACES, (Row(k, words(line)) for k, line in enumerate(lines, 1))
    rows = collected(found, origin)
    if separator == SPACES:
        rows = [row for row in rows if width(row.cells)]
        rows = _from_r(rows, lines) or _from_matlab(rows, origin)
    return Block(origin, rows, name, separator)


def _has_rates(line: str) -> bool:
    """Whether a line that starts like a prompt is the row of a stage such as "> 10 cm"."""
    return (len(cells := line.split()) > 2 and is_value(cells[-1])) or bool(
        re.search(r"[,;\t]\s*[\d.]+\s*$", line)
    )


def _from_matlab(rows: list[Row], origin: str) -> list[Row]:
    """Undo the wrapping of a wide matrix, and the common factor printed above it."""
    if rows and (scale := _SCALE.fullmatch(" ".join(rows[0].cells))):
        rows = [
            row
            if _WRAP.fullmatch(" ".join(row.cells))
            else Row(row.line, [_scaled(x, scale[1], origin) for x in row.cells])
            for row in rows[1:]
        ]
    starts = [k for k, row in enumerate(rows) if _WRAP.fullmatch(" ".join(row.cells))]
    if starts[:1] != [0]:
        return rows
    pieces = [rows[a + 1 : b] for a, b in zip(starts, [*starts[1:], len(rows)])]
    if len({len(piece) for piece in pieces}) > 1:
        raise InputError(f"{origin}: the printed groups of columns differ in their number of rows.")
    return [Row(same[0].line, [x for row in same for x in row.cells]) for same in zip(*pieces)]


def _scaled(cell: str, scale: str, origin: str) -> str:
    if re.fullmatch(r"0\.0+", cell):
        raise InputError(
            f"{origin}: under the factor {scale}, a small rate was printed as {cell}. "
            "Print the matrix with mat2str."
        )
    is_plain = re.fullmatch(r"-?[0-9]+\.?[0-9]*", cell)
    return format(Decimal(cell) * Decimal(scale).normalize(), "f") if is_plain else cell


def _from_r(rows: list[Row], lines: list[str]) -> list[Row] | None:
    """R's print and unquoted write.table, where names hold spaces and wide matrices wrap."""
    pieces: list[tuple[Row, list[Row]]] = []
    above: list[Row] = []
    for row in rows:
        is_indented = lines[row.line - 1][:1].isspace()
        is_header = not is_number(row.cells[-1]) and not is_value(row.cells[-1])
        if is_header or (is_indented and (not pieces or _starts_piece(pieces, row, lines))):
            if pieces and not pieces[-1][1]:
                above.append(pieces.pop()[0])
            pieces.append((row, []))
        elif pieces:
            pieces[-1][1].append(row)
        else:
            return None
    if not pieces or len(sizes := {len(body) for _, body in pieces}) > 1 or sizes == {0}:
        return None
    size = len(pieces[0][1])
    top: list[str] = []
    joined: list[Row] = []
    for header, body in pieces:
        trailing = min(_trailing_values(row.cells[1:]) for row in body)
        count = min(trailing, size - len(top))
        left = [" ".join(row.cells[: len(row.cells) - count]) for row in body]
        names = _names(header, body[0], left, count, lines) if count else None
        if names is None or (joined and left != [row.cells[0] for row in joined]):
            return None
        joined = joined or [Row(row.line, [name]) for row, name in zip(body, left)]
        top += names[1:]
        for whole, row in zip(joined, body):
            whole.cells.extend(row.cells[-count:])
    if len(top) != size or any(
        re.search(r"(?:^| )\d*\.\d+(?: |$)", r.cells[0]) and is_number(r.cells[0].split()[-1])
        for r in joined
    ):
        return None
    corner = "from" if above and above[-1].cells == ["to"] else (names or [""])[0]
    return [Row(pieces[0][0].line, [corner, *top]), *joined]


def _starts_piece(pieces: list[tuple[Row, list[Row]]], row: Row, lines: list[str]) -> bool:
    body = pieces[-1][1]
    return (
        bool(body)
        and not lines[body[0].line - 1][:1].isspace()
        and not re.match(r"\[?\d+,?\]?$", body[0].cells[0])
    )


def _trailing_values(cells: list[str]) -> int:
    return next((k for k, cell in enumerate(reversed(cells)) if not is_value(cell)), len(cells))


def _names(
    header: Row, first: Row, left: list[str], count: int, lines: list[str]
) -> list[str] | None:
    """The corner and the names of the columns."""
    if len(header.cells) == count and not all(map(is_number, header.cells)):
        return ["", *header.cells]
    if " ".join(header.cells) == " ".join(left):
        return ["", *left]
    # R sets each name flush right above its column.
    line, ends = (
        lines[header.line - 1],
        [m.end() for m in re.finditer(r"\S+", lines[first.line - 1])],
    )
    ends = ends[-count:]
    widest = max(map(len, left)) + len(lines[first.line - 1]) - len(lines[first.line - 1].lstrip())
    cuts = [0, widest, *ends]
    is_flush = all(line[k - 1 : k].strip() and not line[k : k + 1].strip() for k in ends)
    if (
        not is_flush
        or line[ends[-1] :].strip()
        or line[widest : widest + 1].strip()
        or (all(map(is_number, header.cells)) and not set(header.cells) <= set(left))
    ):
        return None
    return [line[a:b].strip() for a, b in pairwise(cuts)]
