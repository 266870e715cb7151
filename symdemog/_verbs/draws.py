"""The names and the numbers of draws, as a user gives them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from symdemog._errors import InputError, unknown
from symdemog._formula.parameters import Parameters
from symdemog._formula.values import check_name


def parameter_names(parameters: Parameters, keys: Iterable[Any]) -> list[str]:
    """``keys`` as names of parameters, each given once."""
    names: dict[str, None] = {}
    for key in keys:
        name = key if isinstance(key, str) and key in parameters.values else check_name(key)
        if name in parameters.definitions:
            raise InputError(f"{name!r} is defined by a formula, or fixed. Name a parameter.")
        if name not in parameters.values:
            raise unknown("parameter", name, parameters.values)
        if name in names:
            raise InputError(f"{name!r} is given twice.")
        names[name] = None
    return list(names)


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
