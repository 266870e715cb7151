"""Names for the parts that a long formula repeats."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import count

from symdemog._backends.tracks.booklet import Booklet, Case, Definition
from symdemog._formula.indexed import SERIES, is_indexed
from symdemog._formula.tree import Formula, name

# In names and numbers: a booklet that is long, and the least that a new name must save.
_LONG, _SAVING = 60, 4
_SIGNS = ("negate", "invert")


def with_parts(booklet: Booklet, taken: set[str]) -> Booklet:
    """Only a part without an index gets a name. ``taken`` are the model's."""
    formulas = [x for cases in booklet.lines for x, _ in cases if x]
    if sum(map(_length, formulas)) <= _LONG:
        return booklet
    counts, taken = Counter(y for x in formulas for y in x.walk()), {*taken, *booklet.definitions}
    letters, definitions = (x for k in count(1) if (x := f"c_{k}") not in taken), {}

    @cache
    def short(x: Formula) -> Formula:
        terms = x.parts[: 0 if x.kind == "element" else 1 if x.kind in SERIES else None]
        own = replace(x, parts=(*map(short, terms), *x.parts[len(terms) :]))
        is_worthy = counts[x] > 1 and (counts[x] - 1) * (_length(own) - 2) >= _SAVING
        if not is_worthy or x.kind in _SIGNS or is_indexed(x) or not taken.issuperset(x.names):
            return own
        letter = next(letters)
        definitions[letter] = Definition(letter, "", (Case(own),))
        return name(letter)

    def line(cases: tuple[Case, ...]) -> tuple[Case, ...]:
        return tuple(Case(x and short(x), tests) for x, tests in cases)

    for key, old in booklet.definitions.items():
        definitions[key] = old._replace(cases=line(old.cases))
    entries = tuple(x._replace(cases=line(x.cases)) for x in booklet.entries)
    return replace(booklet, entries=entries, definitions=definitions)


def _length(x: Formula) -> int:
    return sum(map(_length, x.parts)) or 1
