"""The names and the numbers of draws, as a user gives them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from symdemog._arguments import real_numbers as real_numbers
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
