"""A closed form as a NumPy function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from symdemog._forms.sheet import Sheet
from symdemog._forms.values import sheet_values
from symdemog._formula.tree import exact


def lambdified(sheet: Sheet) -> Callable[..., Any]:
    def function(**values: float) -> Any:
        point = {name: exact(x) for name, x in values.items()}
        return sheet_values(sheet, sheet.parameters, point, 17).astype(float)[()]

    return function
