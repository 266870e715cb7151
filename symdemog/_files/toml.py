"""TOML documents whose decimals keep the digits that were typed."""

from __future__ import annotations

import tomllib
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from symdemog._errors import InputError, located, unknown
from symdemog._files.text import PathLike, read_text


def read_toml(path: PathLike) -> dict[str, Any]:
    """The document, with each decimal as a ``Decimal``."""
    text = read_text(path)
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Formulas and arcs go in quotes, and decimals "
            "are written like 0.5."
        ) from None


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
