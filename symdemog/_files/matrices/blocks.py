"""What the readers hand on: blocks of cells as they stand, and matrices once they are read."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from symdemog._errors import InputError, listing, unknown
from symdemog._files.headings import key
from symdemog._files.limits import MOST_ROWS
from symdemog._files.numerals import is_number
from symdemog._files.options import Options
from symdemog._files.rows import Row, tidy, width
from symdemog._model.entries import MOST_STAGES, too_many_stages

_WORDS = {
    "projection": "projection mata a",
    "survival": "survival matu u",
    "fertility": "fertility fecundity reproduction matf f",
    "clonal": "clonal clonality matc c",
    "parameters": "parameters parameter params definitions",
}
PART_OF = {word: part for part, words in _WORDS.items() for word in words.split()}


@dataclass(frozen=True)
class Block:
    """One matrix, list of arcs or table of parameters, not yet told apart.

    ``name`` is that of its sheet, heading or variable. ``separator`` is "" for a sheet, whose rows
    may stop short. ``labels`` is set where the syntax leaves no doubt, as in a script.

    ``notes`` are short phrases on what a reader took or left out, such as "left out lines 5-7".
    They end up in ``model.reading`` if the block is used. ``group`` names the list that holds the
    block: the option ``matrix`` picks either one block, or the survival and fertility of a group.
    """

    origin: str
    rows: list[Row]
    name: str = ""
    separator: str = ""
    labels: str | None = None
    is_latex: bool = False
    notes: tuple[str, ...] = ()
    group: str = ""

    @property
    def title(self) -> str:
        return "$".join(filter(None, (self.group, self.name)))


@dataclass(frozen=True)
class Matrix:
    """The entries that are not zero, by (to, from). ``stages`` is None if there are no labels.

    ``notes`` say what was taken for what, and what was left out.
    """

    origin: str
    size: int
    stages: list[str] | None
    cells: dict[tuple[int, int], Any] = field(default_factory=dict)
    is_arcs: bool = False
    notes: tuple[str, ...] = ()


def part_named(name: str) -> str | None:
    """The part of a model that a sheet, a heading or a variable stands for."""
    word = re.sub(r"[\W_]+|matri(?:x|ces)", "", name.lower())
    return PART_OF.get(word)


def folded(label: str) -> str:
    """A label without what R's ``make.names``, or a change of case or spacing, does to it."""
    text = unicodedata.normalize("NFKC", label).casefold()
    return re.sub(r"^x(?=[\W\d_])", "", re.sub(r"[\W_]", ".", " ".join(text.split())))


def matched(labels: list[str], stages: list[str]) -> list[int] | None:
    """The place of each label among the stages, if there is exactly one way to place them."""
    for spelt in (str, lambda text: " ".join(text.casefold().split()), folded):
        places = {spelt(stage): k for k, stage in enumerate(stages)}
        found = [places.get(spelt(label), -1) for label in labels]
        if len(places) == len(stages) and -1 not in found and len(set(found)) == len(found):
            return found
    return None


def told_roles(options: Options, headings: Sequence[str], roles: Collection[str]) -> dict[int, str]:
    """The place of each column that the option ``columns`` names, with its role."""
    found = {}
    for role, name in options.columns:
        if role not in roles:
            raise unknown("role of a column", role, roles)
        places = [j for j, heading in enumerate(headings) if heading == name]
        places = places or [j for j, heading in enumerate(headings) if key(heading) == key(name)]
        if len(places) != 1:
            raise InputError(
                f"{len(places) or 'no'} columns are named {name!r}. The headings are "
                f"{listing(filter(None, headings))}."
            )
        found[places[0]] = role
    return found


def lines_text(lines: Iterable[int]) -> list[str]:
    """A phrase such as "lines 1, 5-7", or none if there are no lines."""
    runs: list[list[int]] = []
    for line in (lines := sorted({*lines})):
        if runs and runs[-1][-1] == line - 1:
            runs[-1][1:] = [line]
        else:
            runs.append([line])
    spans = listing("-".join(map(str, run)) for run in runs)
    return [f"line{'s' * (len(lines) > 1)} {spans}"] if runs else []


def collected(rows: Iterable[Row], origin: str) -> list[Row]:
    """Tidy rows, refused as soon as they pass a limit."""
    found: list[Row] = []
    wide = 0
    for row in rows:
        size = width(row.cells)
        wide += size > 20
        is_first = wide == 1 and size > MOST_STAGES and sum(map(is_number, row.cells)) > MOST_STAGES
        if is_first or max(size, wide) > MOST_STAGES + 10:
            raise InputError(f"{origin}, line {row.line}: {too_many_stages()}")
        if len(found) >= MOST_ROWS:
            raise InputError(f"{origin}: the file is above the limit of {MOST_ROWS:,} rows.")
        found.append(Row(row.line, [tidy(cell) for cell in row.cells[: MOST_STAGES + 20]]))
    return found
