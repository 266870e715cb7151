"""Blocks with one item a row: arcs, and parameters."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

from symdemog._errors import InputError, listing, located, unknown, warn
from symdemog._files.headings import ARC_ROLES, PARAMETER_ROLES, key
from symdemog._files.kinds import Verdict
from symdemog._files.matrices.blocks import Block, Matrix, lines_text, part_named, told_roles
from symdemog._files.matrices.cells import MERGED, Rates
from symdemog._files.matrices.grid import filled
from symdemog._files.matrices.labels import TOTAL, is_gap, is_value
from symdemog._files.numerals import is_number
from symdemog._files.options import Options
from symdemog._files.rows import SPACES, Row, is_note, width
from symdemog._files.workbooks import Merged
from symdemog._formula.values import check_name
from symdemog._model.base import PARTS
from symdemog._model.entries import MOST_STAGES, too_many_stages

_ARROW = re.compile(r"(.+?)\s*(?:->|→)\s*(.+)")


def _is_aside(row: Row, header: Row, roles: list[str | None]) -> bool:
    """Whether a row is a note, the header again, a total, or the units."""
    keys = [cell for cell, role in zip(row.cells, roles) if role in ("name", "from", "to")]
    is_total = [bool(TOTAL.fullmatch(x)) for x in keys if x] == [True] and "to" in roles
    is_units = not any(keys) and row.line == header.line + 1 and not any(map(is_number, row.cells))
    return is_note(row.cells) or row.cells == header.cells or is_total or is_units


def _records(
    block: Block, header: Row, body: list[Row], roles: list[str | None]
) -> list[tuple[int, dict[str, tuple[str, int]]]]:
    """For each row its line, and the text and the column of each role."""
    if twice := [role for role in roles if role and roles.count(role) > 1]:
        raise InputError(f"{block.origin}, line {header.line}: two columns give {twice[0]!r}.")
    body = [row for row in body if not _is_aside(row, header, roles)]
    size = width(header.cells)
    counts = [row.cells[0] for row in body]
    is_counted = all(map(str.isdecimal, counts)) and len(set(counts)) == len(counts)
    is_longer = len(header.cells) == size and all(width(row.cells) == size + 1 for row in body)
    if is_counted and is_longer and header.line:
        roles, size = [None, *roles], size + 1  # as R's write.table leaves it
    needed = size if block.separator == SPACES else max(j + 1 for j, x in enumerate(roles) if x)
    for row in body:
        if width(row.cells) > size or (block.separator and len(row.cells) < needed):
            raise InputError(
                f"{block.origin}, line {row.line}: the row has {width(row.cells)} cells, and the "
                f"header has {size}. Fill each column, and put text that holds the separator, "
                "such as a decimal comma, in quotes."
            )
    padded = (Row(row.line, row.cells + [""] * len(roles)) for row in body)
    return [(r.line, {x: (r.cells[j], j) for j, x in enumerate(roles) if x}) for r in padded]


def read_arcs(
    block: Block, verdict: Verdict, part: str, options: Options, known: Collection[str]
) -> dict[str, Matrix] | None:
    """The matrices in a list of arcs, or None if the block is no such list."""
    is_square = verdict.kind != "arcs" and (block.labels or options.labels or options.kind)
    if is_square or not (found := _arc_header(block, verdict)):
        return None
    header, body = found
    roles = [ARC_ROLES.get(key(cell)) for cell in header.cells]
    if "from" in map(key, header.cells):  # then "source" is a citation
        roles = [None if key(c) in ("source", "origin") else x for c, x in zip(header.cells, roles)]
    parts = [name if (name := part_named(cell)) in PARTS else None for cell in header.cells]
    roles = [role or name for role, name in zip(roles, parts)]
    with located(block.origin):
        told = told_roles(options, header.cells, ("from", "to", "rate", "matrix", *PARTS, "unused"))
    roles = [told.get(j, None if x in told.values() else x) for j, x in enumerate(roles)]
    roles = [None if role == "unused" else role for role in roles]
    parts = [role if role in PARTS else None for role in roles]
    if not {"from", "to"} <= {*roles}:
        raise InputError(
            f"{block.origin}, line {header.line}: a list of arcs needs the columns 'from' and "
            f"'to', and this has {listing(filter(None, header.cells))}. To name them, write "
            "FILE,columns=from:HEADING,to:HEADING."
        )
    if ("rate" in roles) == any(parts):
        raise InputError(
            f"{block.origin}, line {header.line}: a list of arcs needs either a column 'rate', or "
            "columns such as 'survival' and 'fertility'."
        )
    records = _records(block, header, body, roles)
    texts = [x for _, r in records for role, (x, _) in r.items() if role in ("rate", *PARTS)]
    rates = Rates(block, texts, options.decimal, known)
    stages: dict[str, int] = {}
    cells: dict[str, dict[tuple[int, int], Any]] = {name: {} for name in parts if name}
    for line, record in records:
        with located(f"{block.origin}, line {line}"):
            if any(isinstance(text, Merged) for text, _ in record.values()):
                raise InputError(MERGED)
            if not all(ends := (record["from"][0], record["to"][0])):
                raise InputError("the arc needs a stage in both 'from' and 'to'.")
            source, target = (stages.setdefault(str(end), len(stages)) for end in ends)
            if len(stages) > MOST_STAGES:
                raise too_many_stages()
            given = {name: record[name] for name in PARTS if record.get(name, ("",))[0]}
            if "rate" in record:
                kind = record["matrix"][0] if "matrix" in record else part
                if (name := part_named(kind)) not in PARTS:
                    raise unknown("matrix", kind, PARTS)
                given = {str(name): (record["rate"][0] or "NA", record["rate"][1])}
            if any((target, source) in cells.setdefault(name, {}) for name in given):
                raise InputError(
                    f'"{ends[0]} -> {ends[1]}" is given twice. Write the sum once, or tell '
                    "survival from fertility in a column 'matrix'."
                )
        for name, (text, column) in given.items():
            cells[name][target, source] = rates.value(text, line, column)
    if not stages:
        raise InputError(f"{block.origin}: the list of arcs has a header and no rows.")
    taken = [f"{c!r} as {x}" for c, x in zip(header.cells, roles) if x and key(c) != x]
    notes = (*taken, *_left_out(block, header, roles, {line for line, _ in records}))
    return {
        name: Matrix(block.origin, len(stages), list(stages), x, True, notes)
        for name, x in cells.items()
    }


def _left_out(block: Block, header: Row, roles: list[str | None], lines: set[int]) -> list[str]:
    columns = [repr(cell) for cell, role in zip(header.cells, roles) if cell and not role]
    others = {row.line for row in filled(block.rows)} - lines - {header.line}
    left = columns + lines_text(others if header.line else ())
    return ["left out " + ", ".join(left)] if left else []


def _arc_header(block: Block, verdict: Verdict) -> tuple[Row, list[Row]] | None:
    """Arcs need no header if they are written with arrows, or their shape shows them."""
    rows = filled(block.rows)
    if verdict.kind == "arcs" and verdict.header:
        return verdict.header, rows[rows.index(verdict.header) + 1 :]
    header = Row(rows[0].line if rows else 1, ["from", "to", "rate"])
    arrows = [_ARROW.fullmatch(row.cells[0]) if width(row.cells) == 2 else None for row in rows]
    if rows and all(arrows):
        return header, [Row(r.line, [*m.groups(), r.cells[1]]) for r, m in zip(rows, arrows) if m]
    if verdict.kind == "arcs":
        return header, rows
    if not all(width(row.cells) == 3 and is_number(row.cells[2]) for row in rows):
        return None
    sources, targets = ({row.cells[j] for row in rows} for j in (0, 1))
    if not sources & targets or any(is_value(x) or "*" in x for x in sources | targets):
        return None
    if len(rows) == 3:
        raise InputError(
            f"{block.origin}: this may be three arcs, or a matrix of three stages. For arcs, add "
            "the header 'from, to, rate'; for a matrix, the option labels=none (FILE,labels=none)."
        )
    warn(f"{block.origin}: there is no header, so the columns were read as from, to and rate.")
    return header, rows


def read_parameters(block: Block, options: Options) -> tuple[dict[str, Any], list[str]]:
    """Names with their values, as ``Model`` takes them; and what was left out."""
    if not (rows := filled(block.rows)):
        return {}, []
    header, body, roles = _parameter_header(block, rows)
    records = _records(block, header, body, roles)
    texts = [x for _, record in records for role, (x, _) in record.items() if role != "name"]
    rates, found = Rates(block, texts, options.decimal), dict[str, Any]()
    for line, record in records:
        with located(f"{block.origin}, line {line}"):
            if (name := check_name(str(record.pop("name")[0]).strip("`"))) in found:
                raise InputError(f"{name!r} is given twice. Keep one value.")
        values = {
            role: None if _is_absent(role, text) else rates.value(text, line, column)
            for role, (text, column) in record.items()
        }
        if "lower" in values or "upper" in values:
            values["bounds"] = [values.pop("lower", None), values.pop("upper", None)]
        found[name] = values if len(values) > 1 else values["value"]
    return found, _left_out(block, header, roles, {line for line, _ in records})


def _is_absent(role: str, text: str) -> bool:
    """A blank is zero in a matrix only."""
    is_open = text.lower() == {"lower": "-inf", "upper": "inf"}.get(role)
    return is_gap(text) or is_open


def _parameter_header(block: Block, rows: list[Row]) -> tuple[Row, list[Row], list[str | None]]:
    for k, row in enumerate(rows[:30]):
        roles = [PARAMETER_ROLES.get(key(cell)) for cell in row.cells]
        if "symbol" in (keys := [key(cell) for cell in row.cells]):  # then a name is a description
            roles = [
                None if x == "name" and word != "symbol" else x for word, x in zip(keys, roles)
            ]
        if any(map(is_number, row.cells[1:])) and not is_note(row.cells[:1]):
            break
        if "value" in roles and "name" not in roles and k + 1 < len(rows):
            if len(row.cells) + 1 == len(rows[k + 1].cells) and block.separator:
                row, roles = Row(row.line, ["", *row.cells]), [None, *roles]
            roles[0] = roles[0] or (None if row.cells[0] else "name")  # R's row names
        if "value" in roles and "name" in roles:
            return row, rows[k + 1 :], roles
    rows = [row for row in rows if not is_note(row.cells)] or rows
    first, last = rows[0], rows[-1]
    if len(rows) == 2 and not any(map(is_value, first.cells[1 : width(first.cells)])):
        pairs = zip(first.cells, last.cells + [""] * len(first.cells))
        is_wide = width(first.cells) > 2 or is_number(last.cells[0])
        if is_wide and width(last.cells) <= width(first.cells) and all(map(is_value, last.cells)):
            rows = [Row(last.line, [name, value]) for name, value in pairs if name]
    if any(width(row.cells) > 2 or is_value(row.cells[0]) for row in rows):
        raise InputError(
            f"{block.origin}, line {first.line}: expected parameters under the header 'name, "
            f"value', and found {listing(filter(None, first.cells))}."
        )
    return Row(0, ["name", "value"]), rows, ["name", "value"]


def merged(tables: list[tuple[str, Mapping[str, Any]]]) -> dict[str, Any]:
    """The parameters of several blocks of one file."""
    found: dict[str, Any] = {}
    for origin, table in tables:
        if twice := [name for name in table if name in found]:
            raise InputError(f"{origin}: {twice[0]!r} is given twice. Keep one value.")
        found |= table
    return found
