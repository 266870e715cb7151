"""What a cell looks like: a rate, a name, or a label that a program made up."""

from __future__ import annotations

import re

from symdemog._files.matrices.blocks import matched
from symdemog._files.numerals import is_number
from symdemog._files.rows import Row, counts, is_note, width
from symdemog._formula.values import is_dash, is_missing

CORNER = re.compile(
    r"(?i)|(?:life.?)?(?:stage|state|age|class|size)(?:.?class)?(?:e?s)?|names?|rows?|row.?names?"
    r"|unnamed: 0|\.\.\.1|to|from|to\W+from|from\W+to|mat[aufc]|.*[^\W\d_]{2} +\w.*|.*\\ *\w*"
)
_AUTOMATIC = re.compile(r"(?:V|X|Var|Column ?|\.\.\.)(\d+)|\[,(\d+)\]|\[(\d+),\]")
_DIRECTION = re.compile(r"(?i)(from|to)[ _.:]+(.+)")
TOTAL = re.compile(r"(?i)(?:col(?:umn)?|row)?[ ._]*(?:sums?|totals?):?")


def directed(labels: list[str]) -> tuple[str, list[str]]:
    """The word "from" or "to" if every label starts with it, and the labels without it."""
    found = [match for label in labels if (match := _DIRECTION.fullmatch(label))]
    if len(found) == len(labels) and len(words := {match[1].lower() for match in found}) == 1:
        return words.pop(), [match[2] for match in found]
    return "", labels


def is_placeholder(labels: list[str]) -> bool:
    """Whether a program made the labels up: V1, V2 or [,1], [,2]."""
    return is_automatic(labels) and not counts(labels)


def alike(left: list[str], top: list[str]) -> bool:
    return matched(directed(left)[1], directed(top)[1]) is not None and not any(map(is_gap, top))


def may_name(cells: list[str]) -> bool:
    """Whether cells could be labels: text, or a count that may end like "5+"."""
    is_open = bool(cells) and bool(re.fullmatch(r"\d+ ?\+", cells[-1]))
    is_count = len(cells) > 1 and counts(cells[:-1] if is_open else cells)
    return (is_count or not any(map(is_value, cells))) and len(set(cells)) == len(cells) > 0


def rises(cells: list[str]) -> bool:
    """Whether cells are whole numbers that rise, as ages and the bounds of size classes do."""
    return all(map(str.isdecimal, cells)) and cells == sorted({*cells}, key=lambda x: (len(x), x))


def is_automatic(cells: list[str]) -> bool:
    found = [_AUTOMATIC.fullmatch(cell) for cell in cells]
    numbers = [match[match.lastindex or 0] if match else cell for match, cell in zip(found, cells)]
    return numbers == [str(k + 1) for k in range(len(cells))] or counts(cells)


def is_gap(cell: str) -> bool:
    return not cell or is_dash(cell) or is_missing(cell)


def is_value(cell: str) -> bool:
    return is_gap(cell) or is_number(cell) or bool(re.fullmatch(r"[\d.]+ */ *[\d.]+", cell))


def is_word(cell: str) -> bool:
    """Text that is likelier a name for people than one for a formula."""
    is_greek = re.fullmatch(r"alpha|beta|gamma|delta|sigma|theta|omega|kappa", cell)
    return bool(re.fullmatch(r"[^\W\d_]{4,}(?:[ .,:][^*^]*|-[^\W\d_]{4,})?", cell)) and not is_greek


def is_sentence(row: Row, size: int) -> bool:
    """Whether a row is a remark that separators have cut up, too short for ``size`` stages."""
    is_short = len(row.cells) <= size or width(row.cells) == 1
    return is_note(row.cells[:1]) and sum(map(is_number, row.cells)) <= 1 and is_short
