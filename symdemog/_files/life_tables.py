"""Life tables in files: their rows, and the model that their columns make."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from itertools import zip_longest
from typing import Any

from symdemog._errors import InputError, listing, located, warn
from symdemog._files.ages import Age, age_of, check_steps
from symdemog._files.headings import OFFSPRING, SOURCES, key, life_heading
from symdemog._files.kinds import Verdict
from symdemog._files.life_checks import Cell
from symdemog._files.life_columns import Column, Columns
from symdemog._files.matrices.blocks import Block, lines_text, told_roles
from symdemog._files.matrices.grid import cell_at, filled
from symdemog._files.matrices.labels import TOTAL, is_gap
from symdemog._files.numerals import Numerals, is_number
from symdemog._files.options import Options, remedy
from symdemog._files.rows import SPACES, Row, is_note, width
from symdemog._files.workbooks import Date
from symdemog._model.entries import MOST_STAGES, too_many_stages
from symdemog._model.kinds.life_table import LifeTable, with_offspring
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import with_reading

_ROLES = ("age", *SOURCES, *OFFSPRING, "unused")
_SUMMARY = re.compile(r"(?i)[Σ∑].*|.*[=:]|r[_ ]?[0o]|[rgtλ]|lambda|(?:total|sum|net|gen|mean).*")


def read_life_table(block: Block, verdict: Verdict, options: Options, name: str) -> Model:
    """A table with a row for each age. A last age such as ``5+`` repeats for ever."""
    origin = block.origin
    with located(origin):
        headings, rows, above = _under_header(block, verdict)
        told = told_roles(options, headings, _ROLES)
        at = _age_column(headings, rows, told)
    rows, asides = _by_age(block, headings, rows, at)
    with located(origin):
        rows, year = _of_year(headings, rows, at, options.year)
        if len(rows) > MOST_STAGES:
            raise too_many_stages()
        ages = [age for row in rows if (age := age_of(row.cells[at]))]
        check_steps(ages, options.step)
    numerals = Numerals.of((x for row in rows for x in row.cells), block.separator, options.decimal)
    found = []
    for j, heading in enumerate(headings):
        if j != at and (heading or any(cell_at(row, j) for row in rows)):
            is_read = told.get(j) != "unused" and (j in told or life_heading(heading).meanings)
            cells = [_cell(row, j, heading, numerals, origin) if is_read else None for row in rows]
            found.append(Column.of(heading or f"column {j + 1}", cells, told.get(j)))
    with located(origin):
        columns = Columns(found, [age.label for age in ages], options.step or 1, origin)
    model, notes = _model(columns, ages, name, origin)
    notes = [f"age from {headings[at]!r}", *_taken(columns), *notes]
    if options.step:
        notes.append(f"one time step is {options.step:g} units of age")
    if columns.checked:
        notes.append("checked against " + listing(repr(x.heading) for x in columns.checked))
    if (expectancy := columns.having("expectancy")) and expectancy.heading != "life_expectancy":
        notes.append(f"life_expectancy counts censuses, so may exceed {expectancy.heading!r}")
    unused = [x.heading for x in found if not x.meaning and not (year and key(x.heading) == "year")]
    if left := [*map(repr, unused), *lines_text([] if verdict.is_turned else above + asides)]:
        notes.append("left out " + ", ".join(left))
    kind = "Rage's life table" if columns.is_rage else "a life table"
    said = "; ".join([*notes, *block.notes])
    return with_reading(model, f"Read {origin} as {kind}{year and f' of {year}'}: {said}.")


def _under_header(block: Block, verdict: Verdict) -> tuple[list[str], list[Row], list[int]]:
    """The headings, the rows under them, and the lines above them."""
    if verdict.header is None:
        raise InputError("a life table needs a header that names its columns, such as age, lx, mx.")
    rows = filled(block.rows)
    if verdict.is_turned:
        lines = (row.cells for row in rows if width(row.cells) > 2)
        turned = zip_longest(*lines, fillvalue="")
        rows = filled([Row(verdict.header.line, list(cells)) for cells in turned])
    start = 0 if verdict.is_turned else rows.index(verdict.header)
    headings, below = rows[start].cells, rows[start + 1 :]
    if block.separator == SPACES:  # a unit belongs to the word before it
        headings = re.findall(r"[^\t]+(?:\t\(.*?\))?", "\t".join(headings))
        headings = [heading.replace("\t", " ") for heading in headings]
    body = [row for row in below if any(map(is_number, row.cells))]
    names = [row.cells[0] for row in body]
    are_names = len({*names}) == len(names) and not any(re.search(r"\d[.,]\d", x) for x in names)
    is_longer = block.separator and all(len(row.cells) == len(headings) + 1 for row in body)
    if are_names and is_longer and any(width(row.cells) > width(headings) for row in body):
        headings = ["", *headings]  # as R's write.table leaves it
    if not block.separator:
        headings = headings + [""] * (max(len(row.cells) for row in rows) - len(headings))
    return headings, below, [row.line for row in rows[:start]]


def _age_column(headings: list[str], rows: list[Row], told: dict[int, str]) -> int:
    places = [j for j, role in told.items() if role == "age"] or [
        j for j, x in enumerate(headings) if life_heading(x).meanings == ("age",) and j not in told
    ]
    if not places:
        raise InputError(
            f"a life table needs a column of ages, and this has only "
            f"{listing(filter(None, headings))}. Add one, headed age, or name it with the option "
            "columns, as in FILE,columns=age:HEADING."
        )

    def start(j: int) -> float:  # R heads the numbers of the rows X
        return next((age.start for row in rows if (age := age_of(cell_at(row, j)))), math.inf)

    return min(places, key=lambda j: (start(j), not life_heading(headings[j]).is_usual))


def _by_age(
    block: Block, headings: list[str], rows: list[Row], at: int
) -> tuple[list[Row], list[int]]:
    """The rows of ages, and the lines of the rest: units, totals and notes."""
    kept, asides = [], []
    alive = [j for j, x in enumerate(headings) if {*life_heading(x).meanings} & {*SOURCES}]
    for row in rows:
        label, size = cell_at(row, at), len(headings)
        place = f"{block.origin}, line {row.line}"
        if age_of(label) and not is_note(row.cells):
            if width(row.cells) > size or (block.separator and len(row.cells) < width(headings)):
                raise InputError(
                    f"{place}: the row has {width(row.cells)} cells, and the header has "
                    f"{width(headings)}. Write NA for a missing value, put names with spaces in "
                    "quotes, and with decimal commas separate the cells with ';'."
                )
            kept.append(row)
        elif _is_aside(row, label, alive, kept, block.separator):
            asides.append(row.line)
        else:
            is_date = isinstance(label, Date) or re.fullmatch(r"\d+-[A-Za-z]{3}", label)
            raise InputError(
                f"{place}: {str(label)!r} is not an age, such as 3, 3-4 or 5+."
                + " A spreadsheet makes a date of a typed 1-2: write 1 alone." * bool(is_date)
            )
    if not kept:
        raise InputError(f"{block.origin}: the life table has a header and no rows.")
    return kept, asides


def _is_aside(row: Row, label: str, alive: list[int], above: list[Row], separator: str) -> bool:
    first = next(filter(None, row.cells))
    is_prose = separator == SPACES and 2 * sum(map(is_number, row.cells)) < len(row.cells) - 1
    if is_prose or not any(map(is_number, row.cells)):
        return True
    if any(TOTAL.fullmatch(x) or _SUMMARY.fullmatch(x) for x in (label, first)):
        return True
    if label:
        return is_note(row.cells[:1]) and len(row.cells) < len(above[0].cells if above else ())
    # Sums with no label: no one can be alive there, or more than were born.
    sums = [(cell_at(row, j), cell_at(above[0], j)) for j in alive] if above else []
    return all(not is_number(x) or _size(x) > _size(start) for x, start in sums)


def _size(cell: str) -> float:
    return float(cell.replace(",", ".")) if re.fullmatch(r"\d*[.,]?\d+", cell) else math.nan


def _of_year(
    headings: list[str], rows: list[Row], at: int, year: str | None
) -> tuple[list[Row], str]:
    """The table of one year among several, as the Human Mortality Database stacks them."""
    place = next((j for j, x in enumerate(headings) if key(x) == "year" and j != at), None)
    if place is None:
        if year:
            raise InputError("the option year needs a column headed Year, and there is none.")
        return rows, ""
    years = list(dict.fromkeys(cell_at(row, place) for row in rows))
    if year is None and len({row.cells[at] for row in rows}) < len(rows) and len(years) > 1:
        raise InputError(
            f"there are life tables for {len(years)} years, from {years[0]} to {years[-1]}. "
            + remedy(f"year={years[-1]}")
        )
    if year is None:
        return rows, years[0] * (len(years) == 1)
    if year not in years:
        raise InputError(f"there is no year {year}. The years run from {years[0]} to {years[-1]}.")
    return [row for row in rows if cell_at(row, place) == year], year


def _cell(row: Row, j: int, heading: str, numerals: Numerals, origin: str) -> Cell:
    with located(f"{origin}, line {row.line}, column {heading!r}"):
        if isinstance(text := cell_at(row, j), Date):
            raise InputError(
                f"{str(text)!r} is a date. Format the cell as a number, and retype it."
            )
        plain = numerals.plain(text)
    return Decimal(plain) if plain is not None else None if is_gap(text) else str(text)


def _taken(columns: Columns) -> list[str]:
    words = {"maternity": "offspring at the next census"}
    notes = [f"{words.get(role, role)} from {x.heading!r}" for role, x in columns.taken.items()]
    for x in columns.taken.values():
        if x.scale > 1:
            notes.append(f"{x.heading!r} divided by {x.scale:,}")
        if blank := [age for age, cell in zip(columns.ages[1:-1], x.cells[1:]) if cell is None]:
            notes.append(f"{x.heading!r} is missing, not 0, at age {listing(blank, 6)}")
    if not {*columns.taken} & {*OFFSPRING}:
        rates = columns.having("death rate")
        notes.append("no births" + (f", for {rates.heading!r} is a death rate" if rates else ""))
    return notes


def _model(columns: Columns, ages: list[Age], name: str, origin: str) -> tuple[Model, list[str]]:
    word, alive, notes = columns.source.meaning, list(columns.source.cells), []
    born = {role: list(x.cells) for role, x in columns.taken.items() if x is not columns.source}
    if word == "mortality":
        word, alive = "survival", [_rest(x) for x in alive]
    elif word == "survivorship" and isinstance(radix := alive[0], Decimal) and radix > 1:
        notes.append(f"{radix:f} were born")
        if radix.normalize().as_tuple().digits == (1,) and not any(type(x) is str for x in alive):
            alive = [x / radix if isinstance(x, Decimal) else x for x in alive]
        else:
            word = "counts"
    is_extinct = word != "survival" and alive[-1] == 0
    is_open, last = ages[-1].end == math.inf and not is_extinct, _last_survival(columns)
    stated = (last or _open_survival(columns)) if is_open else None
    if stated and not stated[0] and word != "survival":
        is_open = False
    elif is_open and not stated and word != "survival":
        notes.append(f"survival at {ages[-1].label} is taken to be that of the age before")
    elif stated and _is_news(columns, *stated):
        if word == "survival":
            alive[-1] = stated[0]
        elif isinstance(alive[-1], Decimal):
            # LifeTable repeats the last step, so it needs one more.
            alive.append(alive[-1] * stated[0])
            born = {role: [*cells, cells[-1]] for role, cells in born.items()}
        notes.append(f"survival {float(stated[0]):.4g} at {ages[-1].label} from {stated[1]!r}")
    elif last and not (is_open or is_extinct or word == "survival" or columns.source.is_told):
        warn(
            f"{origin}: {last[1]!r} says that {float(last[0]):.3g} of those aged {ages[-1].label} "
            "live on, but the table ends there, so all were taken to die. If that age's rates hold "
            f"for ever, write it as {ages[-1].start:g}+."
        )
    given: dict[str, Any] = {x: _floats(cells) for x, cells in ({word: alive} | born).items()}
    maternity, clonal = given.pop("maternity", None), given.pop("clonal offspring", None)
    if maternity and word == "survival" and not is_open:
        given["births"] = [0] * len(maternity)  # so that survival has as many ages
    table = LifeTable(**given, last_age="repeat" if is_open else "die", name=name, _origin=origin)
    return with_offspring(table, maternity, clonal) if maternity else table, notes


def _rest(cell: Cell) -> Cell:
    return f"1 - ({cell})" if isinstance(cell, str) else None if cell is None else 1 - cell


def _floats(cells: list[Cell]) -> list[Any]:
    return [float(x) if isinstance(x, Decimal) else x for x in cells]


def _last_survival(columns: Columns) -> tuple[Decimal, str] | None:
    """The survival that the table states for its last age, unless it is 0; and its heading."""
    for column in filter(None, map(columns.having, ("survival", "mortality"))):
        last = column.cells[-1] if column.meaning == "survival" else _rest(column.cells[-1])
        if isinstance(last, Decimal) and last and max(column.numbers) <= 1:
            return last, column.heading
    return None


def _open_survival(columns: Columns) -> tuple[Decimal, str] | None:
    """Demographers close a table with qx = 1, and give the time left in the open class instead."""
    for meaning in ("expectancy", "death rate"):
        if (column := columns.having(meaning)) and isinstance(x := column.cells[-1], Decimal) and x:
            steps = (x if meaning == "expectancy" else 1 / x) / Decimal(columns.step)
            # Those who are counted at 1/(1 - s) censuses live for half a step less.
            return max(1 - 1 / (steps + Decimal("0.5")), Decimal(0)), column.heading
    return None


def _is_news(columns: Columns, survival: Decimal, heading: str) -> bool:
    """Whether the survival of an open class is other than ``LifeTable`` would take it to be."""
    if columns.source.meaning in SOURCES[2:]:
        return heading != columns.source.heading
    last = [x for x in columns.source.cells[-2:] if isinstance(x, Decimal) and x]
    return len(last) == 2 and not math.isclose(last[1] / last[0], survival)
