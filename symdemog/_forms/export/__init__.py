"""Closed forms as self-contained functions in Python, R, MATLAB and C.

Each function finds its own implicit roots, and returns NaN where the form does not hold.
"""

from __future__ import annotations

from symdemog._forms.export.c import C
from symdemog._forms.export.function import Function
from symdemog._forms.export.matlab import Matlab
from symdemog._forms.export.python import Python
from symdemog._forms.export.r import R
from symdemog._forms.sheet import Sheet

LANGUAGES: dict[str, type[Function]] = {"python": Python, "r": R, "matlab": Matlab, "c": C}


def as_code(sheet: Sheet, language: str) -> str:
    return LANGUAGES[language](sheet).source() + "\n"
