"""What a family of names, such as the reproductive values of all stages, means: said once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

_FEWEST = 3
_INDICES = "ijk"


class Legend(NamedTuple):
    """A member's meaning is ``meaning``, with its own indices, or its ``own`` words for "[...]"."""

    name: str
    meaning: str
    own: Sequence[str | None]


def family_of(name: str) -> tuple[str, int]:
    """The letter and the number of indices."""
    letter, *indices = name.split("_")
    is_member = letter.isalpha() and 0 < len(indices) <= len(_INDICES) and all(indices)
    return (letter, len(indices)) if is_member else (name, 0)


def legend(names: Sequence[str], meanings: Sequence[str]) -> Legend | None:
    """For names of one family. None if they are few, or their meanings share nothing."""
    letter, count = family_of(names[0])
    if len(names) < _FEWEST or not count:
        return None
    name, nothing = "_".join([letter, *_INDICES[:count]]), [None] * len(names)
    if len(set(meanings)) == 1:
        return Legend(name, meanings[0], nothing)
    rows = [re.findall("[^ ,]+|[ ,]+", meaning) for meaning in meanings]
    spare = min(map(len, rows)) - 1
    start = _shared([row[:spare] for row in rows])
    end = _shared([row[::-1][: spare - len(start)] for row in rows])[::-1]
    own = [row[len(start) : len(row) - len(end)] for row in rows]
    letters = [dict(zip(each.split("_")[1:], _INDICES)) for each in names]
    general = {"".join(to.get(x, x) for x in words) for words, to in zip(own, letters)}
    if len(general) == 1:
        return Legend(name, "".join([*start, *general, *end]), nothing)
    meaning = "".join([*start, "[...]", *end])
    return Legend(name, meaning, ["".join(words) for words in own]) if start or end else None


def _shared(rows: Sequence[Sequence[str]]) -> list[str]:
    """The words with which all rows start."""
    return [words[0] for words in takewhile(lambda words: len(set(words)) == 1, zip(*rows))]
