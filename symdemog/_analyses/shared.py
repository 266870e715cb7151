"""What the analyses have in common: reading their arguments, and labelling their results."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import axes_of
from symdemog._errors import InputError
from symdemog._formula.values import to_formula

# Draws or points held in memory at once, with all their results.
MOST_POINTS = 10**8
_STYLE: dict[str, Any] = {"float_format": "{:.6g}".format, "max_rows": 200}


def one_number(value: Any) -> float:
    formula = to_formula(value)
    if formula is None or formula.names or not math.isfinite(x := formula.value_at(float)):
        raise InputError(f"expected a number, not {value!r}.")
    return float(x)


def require_real(values: Any) -> Any:
    if np.iscomplexobj(values):
        raise InputError("The quantity is complex. Ask for its modulus, real or imaginary part.")
    return values


def tail_of(level: Any) -> float:
    """The probability on each side of a central interval."""
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"level must lie between 0 and 1, as in 0.95, not {level!r}.")
    return (1 - float(level)) / 2


class Cells:
    """The entries of a quantity in row order, and the way back to its own shape."""

    def __init__(self, array: Array) -> None:
        self.axes, self.size = axes_of(array), array.size

    @property
    def index(self) -> pd.Index:
        if len(self.axes) < 2:
            return self.axes[0] if self.axes else pd.RangeIndex(1)
        return pd.MultiIndex.from_product([axis.to_flat_index() for axis in self.axes])

    def shaped(self, flat: np.ndarray) -> Any:
        """One number for each entry, as a float, a Series or a DataFrame."""
        if len(self.axes) < 2:
            return pd.Series(flat, self.index) if self.axes else flat.item()
        return pd.DataFrame(flat.reshape(tuple(map(len, self.axes))), *self.axes)

    def by_parameter(self, table: np.ndarray, names: list[str]) -> Any:
        """A row for each entry and a column for each parameter; a Series for a single number."""
        return pd.DataFrame(table, self.index, names) if self.axes else pd.Series(table[0], names)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Sentences and tables, which print as text and show as HTML in Jupyter."""

    _shown: tuple[str | pd.DataFrame | pd.Series, ...]

    def __repr__(self) -> str:
        return "\n".join(x if isinstance(x, str) else x.to_string(**_STYLE) for x in self._shown)

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{escape(x.strip())}</p>"
            if isinstance(x, str)
            else pd.DataFrame(x).to_html(header=x.ndim > 1, max_cols=30, **_STYLE)
            for x in self._shown
        )
