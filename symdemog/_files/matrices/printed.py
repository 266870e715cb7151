"""Delimited text, and matrices as R, MATLAB and Octave print them."""

from __future__ import annotations

import re
from decimal import Decimal

from symdemog._errors import InputError
from symdemog._files.matrices.blocks import Block, collected, part_named
from symdemog._files.matrices.labels import is_value
from symdemog._files.matrices.r_print import printed_by_r
from symdemog._files.rows import SPACES, Row, split, width, words

_WRAP = re.compile(r"\s*Columns? \d+(?: (?:through|and) \d+)?:?\s*")
_SCALE = re.compile(r"\s*(1\.0+e[-+]\d{1,3}) +\*\s*")
_ECHO = re.compile(r"\s*(?:>>? .*|\$?\w+ =|\$\w+)\s*")
_CAPTION = re.compile(r"\W*([^\W\d_][\w ]*?)(?:(?<=\w{4}) \([\w ]+\))?\W*")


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
        rows = printed_by_r(rows, lines) or _from_matlab(rows, origin)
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
