"""The ages of a life table, as people label them: 3, "3-4", "<1", "5+" or "5 and over"."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from symdemog._errors import InputError
from symdemog._files.headings import UNIT
from symdemog._files.options import remedy

_NUMBER = r"(\d{1,6}(?:[.,]\d{1,20})?)"
_CLOSED = re.compile(rf"\[?{_NUMBER}(?: ?(?:[-‐‑–—−]|to|, |;) ?<?{_NUMBER})?[)\]]?")
_OPEN = re.compile(
    rf"{_NUMBER} ?(?:\+|(?:and|or|&) (?:over|older|more|above|up))|(?:>=|≥) ?{_NUMBER}"
)
_FIRST = re.compile(rf"(?:<|under) ?{_NUMBER}")


class Age(NamedTuple):
    """``end`` is that of a range, as it was written; infinite for a class with none."""

    label: str
    start: float
    end: float | None


def age_of(cell: str) -> Age | None:
    text = " ".join(re.sub(rf"(?<![a-z]){UNIT}\b\.?|^age\b", " ", cell[:80].lower()).split())
    for pattern in (_CLOSED, _OPEN, _FIRST):
        if match := pattern.fullmatch(text):
            start, *end = (float(x.replace(",", ".")) for x in match.groups() if x)
            if pattern is _FIRST:
                return Age(cell, 0, start)
            return Age(cell, start, math.inf if pattern is _OPEN else next(iter(end), None))
    return None


def check_steps(ages: Sequence[Age], step: float | None) -> None:
    """Each row must be one step of the matrix: one unit of age, unless the user says otherwise."""
    if ages[0].start != 0:
        raise InputError(
            f"the ages must be 0, 1, 2, ..., and {ages[0].label} stands in place of 0. A life "
            "table starts at birth: add that row, or number the classes from 0."
        )
    widths = [later.start - now.start for now, later in pairwise(ages)]
    for (now, later), width in zip(pairwise(ages), widths):
        if width <= 0 or now.end == math.inf:
            raise InputError(
                f"age {later.label} follows {now.label}. Give each age once, in order. Of several "
                "tables, pick one with the option range, as in FILE,range=A1:D20."
            )
    # A range may end with its last year (5-9), or where the next begins (5-10).
    if widths and (end := ages[-1].end) not in (None, math.inf):
        closed = [now.end - now.start for now in ages[:-1] if now.end is not None]
        widths.append(end - ages[-1].start + (widths[-1] - closed[-1] if closed else 1))
    for age, width in zip(ages, widths):
        if not math.isclose(width, widths[0], rel_tol=1e-6):
            raise InputError(
                f"the age classes differ in width: {ages[0].label} spans {widths[0]:g} and "
                f"{age.label} spans {width:g}. A matrix moves everyone on by the same time, so "
                "unequal classes cannot be its steps. Give a row for each age, or classes of one "
                "width."
            )
    if widths and not math.isclose(widths[0], step or 1, rel_tol=1e-6):
        raise InputError(
            f"the ages go up by {widths[0]:g}: {ages[1].label} stands in place of {step or 1:g}. "
            "If one class is to be the time step, births must be per class, and λ and all ages "
            f"will be in classes too. {remedy(f'step={widths[0]:g}')}"
        )
