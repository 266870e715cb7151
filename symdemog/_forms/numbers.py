"""Numbers, vectors and tables as text."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd


def number_text(x: Any, digits: int = 7) -> str:
    if isinstance(x, complex | np.complexfloating):
        imaginary = f" {'-' if x.imag < 0 else '+'} {abs(x.imag):.{digits}g}i" if x.imag else ""
        return f"{x.real:.{digits}g}{imaginary}"
    return f"{x:.{digits}g}" if isinstance(x, float | np.floating) else str(x)


def value_text(value: Any, digits: int = 7) -> str:
    """A number, vector or table in full, however long."""
    if isinstance(value, pd.Series | pd.DataFrame):
        with pd.option_context("display.max_colwidth", None):
            return value.map(lambda x: number_text(x, digits)).to_string()
    return number_text(value, digits)


def indented(text: str) -> str:
    return "\n".join(f"  {line}".rstrip() for line in text.splitlines())
