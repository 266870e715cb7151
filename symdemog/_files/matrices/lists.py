"""Blocks with one item a row: arcs, and parameters."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

from symdemog._errors import InputError, listing, located, unknown, warn
from symdemog._files.matrices.blocks import Block, Matrix, part_named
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


def _roles(**words: str) -> dict[str, str]:
    return {word: role.rstrip("_") for role, text in words.items() for word in text.split()}


_ARC_ROLES = _roles(
    from_="from fromstage stagefrom source origin",
    to="to tostage stageto target destination",
    rate="rate value formula weight probability freq estimate",
    matrix="matrix type kind part process",
)
_PARAMETER_ROLES = _roles(
    name="name names parameter parameters param symbol definition",
    value="value values estimate mean formula x",
    se="se stderr stderror standarderror",
    lower="lowerbound",
    upper="upperbound",
)
_ARROW = re.compile(r"(.+?)\s*(?:->|→)\s*(.+)")


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _is_aside(row: Row, header: Row, roles: list[str | None]) -> bool:
    """Whether a row is a note, the header again, a total, or the units."""
    keys = [cell for cell, role in zip(row.cells, roles) if role in ("name", "from", "to")]
    is_total = [bool(TOTAL.fullmatch(key)) for key in keys if key] == [True] and "to" in roles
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
    block: Block, part: str, options: Options, known: Collection[str]
) -> dict[str, Matrix] | None:
    """The matrices in a list of arcs, or None if the block is no such list."""
    if block.labels or options.labels or not (found := _arc_header(block)):
        return None
    header, body = found
    roles = [_ARC_ROLES.get(_key(cell)) for cell in header.cells]
    if "from" in map(_key, header.cells):  # then "source" is a citation
        roles = [
            None if _key(c) in ("source", "origin") else x for c, x in zip(header.cells, roles)
        ]
    parts = [name if (name := part_named(cell)) in PARTS else None for cell in header.cells]
    roles = [role or name for role, name in zip(roles, parts)]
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
    return {k: Matrix(block.origin, len(stages), list(stages), x, True) for k, x in cells.items()}


def _arc_header(block: Block) -> tuple[Row, list[Row]] | None:
    rows = filled(block.rows)
    for k, row in enumerate(rows[:30]):
        roles = {_ARC_ROLES.get(_key(cell)) for cell in row.cells}
        if {"from", "to"} <= roles:
            return row, rows[k + 1 :]
        if "rate" in roles and roles & {"from", "to"} and row.cells[0] and k == 0:
            raise InputError(
                f"{block.origin}, line {row.line}: a list of arcs needs the columns 'from' and "
                f"'to', and this has {listing(filter(None, row.cells))}."
            )
    header = Row(rows[0].line if rows else 1, ["from", "to", "rate"])
    arrows = [_ARROW.fullmatch(row.cells[0]) if width(row.cells) == 2 else None for row in rows]
    if rows and all(arrows):
        return header, [Row(r.line, [*m.groups(), r.cells[1]]) for r, m in zip(rows, arrows) if m]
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


def read_parameters(block: Block, options: Options) -> dict[str, Any]:
    """Names with their values, as ``Model`` takes them."""
    if not (rows := filled(block.rows)):
        return {}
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
    return found


def _is_absent(role: str, text: str) -> bool:
    """A blank is zero in a matrix only."""
    is_open = text.lower() == {"lower": "-inf", "upper": "inf"}.get(role)
    return is_gap(text) or is_open


def _parameter_header(block: Block, rows: list[Row]) -> tuple[Row, list[Row], list[str | None]]:
    for k, row in enumerate(rows[:30]):
        roles = [_PARAMETER_ROLES.get(_key(cell)) for cell in row.cells]
        if "symbol" in (keys := [_key(cell) for cell in row.cells]):  # then a name is a description
            roles = [None if x == "name" and key != "symbol" else x for key, x in zip(keys, roles)]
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
