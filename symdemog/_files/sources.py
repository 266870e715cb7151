"""From a file of known form to its blocks of cells, and the choice among them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from symdemog._errors import InputError, listing, located, unknown
from symdemog._files.binary import RESAVE, blocks_of_binary
from symdemog._files.headings import ARC_ROLES, key
from symdemog._files.kinds import Verdict, kind_of, refuse
from symdemog._files.matrices.blocks import Block, collected, part_named
from symdemog._files.matrices.grid import cell_at
from symdemog._files.matrices.latex import latex_blocks
from symdemog._files.matrices.printed import text_blocks
from symdemog._files.matrices.series import series_in_text
from symdemog._files.numerals import is_number
from symdemog._files.options import Options, remedy
from symdemog._files.rows import Row, cropped, split, tidied
from symdemog._files.scripts.reading import script_blocks
from symdemog._files.tables import with_commented_header
from symdemog._files.workbooks import sheets
from symdemog._model.base import PARTS
from symdemog._model.entries import MOST_STAGES, too_many_stages

_OCTAVE_TYPE = re.compile(r"(?m)^# name: .*\n# type: (?:global )?(.*)")


def blocks_of(
    form: str, text: str, origin: str, part: str | None, options: Options, expected: str
) -> list[Block]:
    """``origin`` is the path of a file that is not text."""
    if options.range and form not in ("workbook", "table"):
        raise InputError(f"{origin}: the option range is for a sheet or a table in text.")
    if form == "binary":
        blocks = blocks_of_binary(origin, options)
    elif form == "workbook":
        blocks = _of_workbook(origin, part, options)
    elif not text.strip():
        raise InputError(f"{origin}: the file is empty.")
    elif _OCTAVE_TYPE.findall(text) not in ([], ["matrix"], ["scalar"]):
        raise InputError(f"{origin}: Octave's text is read only for one full matrix. {RESAVE}")
    elif form == "script" and (
        part != "parameters" or origin.lower().endswith((".r", ".m", ".py"))
    ):
        blocks = script_blocks(text, origin, options)
    elif part == "parameters" and not options.range:
        blocks = text_blocks(text, origin, part)
    elif form == "latex":
        blocks = latex_blocks(text, origin)
    elif ";" in text and "\n" not in text.strip():
        blocks = script_blocks(f"[{text}]", origin, options)
    elif options.is_series:
        blocks = series_in_text(text, origin)
    else:
        blocks = _of_table(text, origin, options, expected)
    if options.is_series and form in ("binary", "script"):
        return blocks
    return _picked(blocks, options.matrix, origin) if options.matrix else blocks


def _of_workbook(path: str, part: str | None, options: Options) -> list[Block]:
    def has_parameters(name: str) -> bool:
        return part != "parameters" and part_named(name) == "parameters"

    blocks: list[Block] = []
    needed = part_named if options.sheet is None else has_parameters
    for name, rows in sheets(path, options.sheet, needed, options.range).items():
        origin = f"{path}, sheet {name!r}"
        origin += (
            f", range {options.range.name}"
            if options.range and not (options.sheet and blocks)
            else ""
        )
        blocks.append(Block(origin, collected(rows, origin), name))
    return blocks


def _of_table(text: str, origin: str, options: Options, expected: str) -> list[Block]:
    """Only what may be a matrix is searched for headings, and for the ways in which one prints."""

    def rows(lines: list[str]) -> tuple[str, Iterator[Row]]:
        headed = with_commented_header(line + "\n" for line in lines)
        separator, found = split(headed, origin)
        return separator, cropped(found, options.range)

    lines = text.split("\n")
    verdict = _verdict(map(tidied, rows(lines)[1]), options, expected)
    if verdict.kind not in ("matrix", "arcs", "life-table"):
        refuse(verdict, origin)
    if verdict.kind == "arcs" and verdict.header and not options.columns:
        _count_stages(rows(lines)[1], verdict.header, origin)
    if verdict.kind != "life-table" and not options.range:
        return text_blocks(text, origin)
    separator, found = rows(lines)
    origin += f", range {options.range.name}" if options.range else ""
    return [Block(origin, collected(found, origin), "", separator)]


def _count_stages(rows: Iterable[Row], header: Row, origin: str) -> None:
    """Refuse a huge list of arcs before it is read. The margin is for notes and totals."""
    places = [j for j, cell in enumerate(header.cells) if ARC_ROLES.get(key(cell)) == "to"]
    names: set[str] = set()
    for row in rows if places else ():
        # R's write.table puts the number of the row in front.
        names.add(cell_at(row, places[0] + (len(row.cells) == len(header.cells) + 1)))
        if len(names) > 2 * MOST_STAGES:
            raise InputError(f"{origin}: {too_many_stages()}")


def _verdict(rows: Iterable[Row], options: Options, expected: str) -> Verdict:
    verdict = kind_of(rows, options, None)
    return verdict._replace(kind=expected) if expected and verdict.kind == "table" else verdict


def _picked(blocks: list[Block], name: str, origin: str) -> list[Block]:
    """The block or the group of that name, with the tables of parameters."""
    tables = [x for x in blocks if part_named(x.name) == "parameters"]
    rest = [x for x in blocks if part_named(x.name) != "parameters"]
    for spelt in (str, str.casefold):
        if found := [x for x in rest if spelt(name) in map(spelt, (x.group, x.name, x.title))]:
            return [*found, *(x for x in tables if x.group in ("", found[0].group))]
    with located(origin):
        raise unknown("matrix", name, dict.fromkeys(x.group or x.name for x in rest if x.title))


def life_table_among(
    blocks: list[Block], origin: str, options: Options, expected: str
) -> tuple[Block, Verdict] | None:
    """The block that is a life table, unless others are named as the matrices of a model."""
    if len(blocks) > 1 and any(part_named(block.name) in PARTS for block in blocks):
        return None
    verdicts = [(x, _verdict(x.rows, options, expected)) for x in blocks if x.labels != "none"]
    if not (found := [pair for pair in verdicts if pair[1].kind == "life-table"]):
        return None
    tables = [x for x in blocks if sum(any(map(is_number, row.cells)) for row in x.rows[:200]) > 1]
    if len(tables) > 1:
        option = "matrix" if tables[0].separator else "sheet"
        raise InputError(
            f"{origin}: there are several tables ({listing(x.title for x in tables)}). "
            + remedy(f"{option}={found[0][0].title}")
        )
    block, verdict = next((pair for pair in found if pair[0] in tables), found[0])
    others = [repr(x.title) for x in blocks if x is not block and any(any(r.cells) for r in x.rows)]
    notes = (f"nothing from {listing(others)}",) if others else ()
    return replace(block, notes=block.notes + notes), verdict
