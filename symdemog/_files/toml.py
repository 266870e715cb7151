"""TOML documents whose decimals keep the digits that were typed."""

from __future__ import annotations

import re
import tomllib
from decimal import Decimal
from typing import Any

from symdemog._errors import InputError, located
from symdemog._files.options import with_options
from symdemog._files.text import PathLike, read_text, without_fence

# What a word processor or a web page does to the signs that TOML needs.
_TYPESET = str.maketrans("“”„‘’\xa0\u202f\u3000−", '"""\'\'   -', "\ufeff\u200b\x1a")
_INTACT = re.compile(r'''("""[\s\S]*?"""|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*')''')


def read_toml(path: PathLike) -> dict[str, Any]:
    """The document, with each decimal as a ``Decimal``."""
    path, options = with_options(path)
    return parse_toml(read_text(path, options.encoding), str(path))


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return _parsed(text)
    except InputError:
        pieces = _INTACT.split(without_fence(text))
        pieces[::2] = [piece.translate(_TYPESET) for piece in pieces[::2]]
    with located(origin):
        return _parsed("".join(pieces))


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        match = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(match[1]) - 1].strip() if match else ""
        if "overwrite" in str(error) or "twice" in str(error):
            advice = "Each key and each [table] may be given only once."
        elif "\\" in line:
            advice = "Text with a backslash, such as a path, goes in single quotes."
        else:
            advice = "Formulas and arcs go in quotes, and decimals are written like 0.5."
        shown = f" in {line[:80]!r}" if line else ""
        raise InputError(f"not valid TOML: {error}{shown}. {advice}") from None
