"""Checks of the arguments that functions of every layer take."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from symdemog._errors import InputError, located, unknown


def whole_number(
    value: Any, word: str, least: int = 0, most: float = math.inf, *, or_bool: bool = False
) -> int:
    """``value`` as an ``int``. It may be a float such as 3.0, which is how R passes a 3."""
    is_number = isinstance(value, numbers.Real) and (or_bool or not isinstance(value, bool))
    if not (is_number and least <= value <= most and value != math.inf and value % 1 == 0):
        span = f", {least} or more" if most == math.inf else f" from {least} to {most:,}"
        raise InputError(f"{word} must be a whole number{span}, not {value!r}.")
    return int(value)


def with_known_keys(table: Mapping[str, Any], known: Iterable[str], place: str) -> dict[str, Any]:
    """``table`` with its keys in lower case, refused if one is unknown or there twice."""
    known, result = list(known), {}
    with located(place):
        for key, value in table.items():
            if (word := key.strip().lower()) not in known:
                raise unknown("key", key, known)
            if word in result:
                raise InputError(f"{word!r} is given twice.")
            result[word] = value
    return result


def real_numbers(name: str, values: Any, dtype: Any = float) -> np.ndarray:
    """With NaN for what is missing or masked. With no ``dtype``, an array is never copied."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype == object and not any(isinstance(x, np.complexfloating) for x in array.flat):
            array = np.where(pd.isna(array), np.nan, array).astype(float)
        if array.dtype.kind not in "biuf":
            raise TypeError
        return np.asarray(array, dtype)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The values of {name!r} must be real numbers.") from None
