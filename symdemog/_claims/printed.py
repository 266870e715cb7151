"""Printed numbers, which say how many digits they vouch for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import pandas as pd

from symdemog._errors import InputError, located, unknown
from symdemog._language.labels import spelled

_DIGITS = r"(?:[0-9]{1,300}\.?[0-9]{0,300}|\.[0-9]{1,300})(?:[eE][-+]?[0-9]{1,3})?"
_BLANK = ("", "-", "NA")
_INFINITE = ("inf", "infinity", "∞")


class Printed(NamedTuple):
    """``value`` is right if it is within ``half`` a unit of the last digit."""

    text: str
    value: Fraction | float
    half: Fraction
    imaginary: bool = False


class Cell(NamedTuple):
    position: int
    label: str
    printed: Printed


def half_unit(text: str) -> Fraction:
    """Half a unit of the last digit of a decimal.

    >>> half_unit("1.160"), half_unit("2e3")
    (Fraction(1, 2000), Fraction(500, 1))
    """
    return Fraction(10) ** int(Decimal(text).as_tuple().exponent) / 2


def read_printed(given: Any) -> list[Printed]:
    """Nothing for a blank, and two parts for a complex number."""
    if isinstance(given, bool) or not isinstance(given, str | int | Decimal):
        raise InputError(
            f'expected a number in quotes, such as "1.160", not {type(given).__name__}. '
            "The quotes keep its digits."
        )
    text = str(given).strip().replace("−", "-").replace("–", "-")
    if text in _BLANK:
        return []
    if text.lower().lstrip("+-") in _INFINITE:
        return [Printed(text, -math.inf if text[0] == "-" else math.inf, Fraction(0))]
    if re.fullmatch(r"[-+]?[0-9]{1,300}/[1-9][0-9]{0,300}", text):
        return [Printed(text, Fraction(text), Fraction(0))]
    if match := re.fullmatch(rf"([-+]?{_DIGITS})\s*(%?)", text):
        scale = 100 if match[2] else 1
        if abs(Decimal(match[1]).adjusted()) < 300:
            return [Printed(text, Fraction(match[1]) / scale, half_unit(match[1]) / scale)]
    if match := re.fullmatch(rf"([-+]?{_DIGITS})\s*([-+])\s*({_DIGITS})[ij]", text):
        imaginary = read_printed(match[2] + match[3])[0]._replace(imaginary=True)
        return [*read_printed(match[1]), imaginary]
    raise InputError(
        f'{text!r} is not a printed number. Write it like "1.160", "2.5e-3", "12%" or "1/3", '
        'with a decimal point and no separators; "" leaves a cell out. An expression goes under '
        "formula."
    )


def printed_cells(given: Any, axes: tuple[pd.Index, ...]) -> list[Cell]:
    """Match a number, a list, a list of rows or a table by label with a result's cells."""
    cells = list(_cells(given, axes, 0, ()))
    if not cells:
        raise InputError("no number is given.")
    return cells


def _cells(given: Any, axes: tuple[pd.Index, ...], start: int, path: tuple) -> Iterator[Cell]:
    several, where = isinstance(given, list | tuple | Mapping), ", ".join(path)
    if not axes:
        with located(where):
            if several:
                raise InputError("the quantity has one number here, so give one, not a list.")
            parts = read_printed(given)
        for part in parts:
            yield Cell(start, f"{where} (imaginary)".strip() if part.imaginary else where, part)
        return
    labels, stride = list(map(spelled, axes[0])), math.prod(map(len, axes[1:]))
    with located(where):
        if isinstance(given, Mapping):
            for key in set(map(spelled, given)).difference(labels):
                raise unknown("label", key, labels)
            items = [(labels.index(spelled(key)), value) for key, value in given.items()]
        elif several and len(given) == len(labels):
            items = list(enumerate(given))
        else:
            raise InputError(
                f"the quantity has {len(labels)} {'rows' if len(axes) > 1 else 'numbers'}, not "
                f"{len(given) if several else 1}. Give them all, pick one in the quantity, as in "
                f'x["{labels[0]}"], or give a table by label.'
            )
    for k, value in items:
        yield from _cells(value, axes[1:], start + k * stride, (*path, labels[k]))
