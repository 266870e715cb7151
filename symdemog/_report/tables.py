"""Tables of numbers that line up at the decimal point, in pieces that fit a page."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

# The significant digits of the largest number in a column, and at least those of the smallest.
_DIGITS, _FEWEST_DIGITS = 5, 3
_MOST_DECIMALS = 6
_TINY, _HUGE = 10.0 ** (_FEWEST_DIGITS - _MOST_DECIMALS - 1), 1e7


def number_texts(values: Iterable[float]) -> list[str]:
    """With the same decimals, but for zeros, and for tiny or huge numbers, which have exponents."""
    numbers = list(values)
    plain = {abs(x) for x in numbers if _TINY <= abs(x) < _HUGE}
    decimals = _decimals(plain)

    def text(x: float) -> str:
        if x == 0:
            return "0"
        return f"{x:.{decimals}f}" if abs(x) in plain else f"{x:.{_FEWEST_DIGITS - 1}e}"

    return list(map(text, numbers))


def _decimals(sizes: set[float]) -> int:
    for decimals in range(_MOST_DECIMALS + 1):
        # Numbers that end early, as typed ones do, are given in full.
        if all(math.isclose(round(x, decimals), x, rel_tol=1e-12) for x in sizes):
            return decimals
    large, small = (math.floor(math.log10(pick(sizes))) + 1 for pick in (max, min))
    return min(max(_DIGITS - large, _FEWEST_DIGITS - small, 0), _MOST_DECIMALS)


def paddings(texts: Sequence[str]) -> list[str]:
    """What each number lacks at its right, for the points of a column set flush right to align."""
    tails = ["".join(text.partition(".")[1:]) for text in texts]
    longest = max(tails, key=len, default="")
    return [longest[len(tail) :] for tail in tails]


def as_texts(table: pd.DataFrame) -> pd.DataFrame:
    """Each column has its own decimals, unless the table is a matrix of stages by stages."""
    if table.columns.equals(table.index):
        texts = iter(number_texts(table.to_numpy().ravel(order="F").tolist()))
        columns = [[next(texts) for _ in table.index] for _ in table.columns]
    else:
        columns = [list(x) if is_words(x) else number_texts(x) for _, x in table.items()]
    return pd.DataFrame(list(zip(*columns)), table.index, table.columns, dtype=object)


def is_words(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def label_text(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def pieces(widths: Sequence[int], room: int) -> Iterator[slice]:
    """Runs of columns that fit in ``room``. Each has at least one."""
    start = 0
    for end in range(1, len(widths) + 1):
        if end == len(widths) or sum(widths[start : end + 1]) > room:
            yield slice(start, end)
            start = end
