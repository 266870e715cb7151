"""What may be said of a parameter besides its value: a standard error, and bounds."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from symdemog._errors import InputError, located, unknown
from symdemog._formula.tree import Formula
from symdemog._formula.values import to_formula

KEYS = ("value", "se", "bounds")


@dataclass(frozen=True)
class Estimate:
    """Constant formulas, which keep the digits typed. None stands for "not given"."""

    se: Formula | None = None
    lower: Formula | None = None
    upper: Formula | None = None

    def __bool__(self) -> bool:
        return self != Estimate()

    @property
    def bounds(self) -> tuple[Fraction | float, Fraction | float]:
        """Both included. Exact where they are rational, and infinite where there is none."""
        return (
            -math.inf if self.lower is None else self.lower.value_at(float),
            math.inf if self.upper is None else self.upper.value_at(float),
        )

    @property
    def bounds_text(self) -> str:
        return f"[{self.lower or '-inf'}, {self.upper or 'inf'}]"

    def updated(self, table: Mapping[Any, Any]) -> Estimate:
        """With the ``se`` and ``bounds`` of a table such as ``{"value": 0.8, "se": 0.02}``."""
        for key in table:
            if key not in KEYS:
                raise unknown("key", key, KEYS)
        result = self
        if "se" in table:
            with located("se"):
                se = _constant(table["se"])
                if se is not None and se.value_at(float) < 0:
                    raise InputError(f"a standard error cannot be negative ({se}).")
            result = replace(result, se=se)
        if "bounds" in table:
            with located("bounds"):
                lower, upper = read_bounds(table["bounds"])
            result = replace(result, lower=lower, upper=upper)
        return result


def read_bounds(pair: Any) -> tuple[Formula | None, Formula | None]:
    """The two ends of a range, with None for an open end."""
    if pair is None:
        return None, None
    if isinstance(pair, str | Mapping | set) or not hasattr(pair, "__iter__"):
        pair = []
    if len(ends := list(pair)) != 2:
        raise InputError("expected the least and the greatest value, as in [0, 1] or [0, inf].")
    lower, upper = (
        None if isinstance(end, numbers.Real | Decimal) and end == far else _constant(end)
        for end, far in zip(ends, (-math.inf, math.inf))
    )
    least, greatest = Estimate(None, lower, upper).bounds
    if not least < greatest:
        raise InputError(f"the lower end ({lower}) must be below the upper end ({upper}).")
    return lower, upper


def _constant(value: Any) -> Formula | None:
    formula = to_formula(value)
    if formula is not None and (formula.names or not math.isfinite(formula.value_at(float))):
        raise InputError(f"expected a number, not {str(formula)!r}.")
    return formula
