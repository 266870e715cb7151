"""The model file: TOML, with the words of the constructor."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import tomli_w

from symdemog._errors import InputError
from symdemog._files.recruitment import recruitment_from
from symdemog._files.text import PathLike, write_text
from symdemog._formula.estimates import Estimate
from symdemog._formula.tree import Formula
from symdemog._model.base import BaseModel
from symdemog._model.choosing import from_fields
from symdemog._model.protocol import (
    file_fields,
    parameters_of,
)
from symdemog._model.view import view_of

FORMAT = 1
_TEXTS = ("name", "source", "description")


def model_from_table(table: Mapping[str, Any], origin: str) -> BaseModel:
    """The model that a TOML table describes. ``origin`` names it in messages."""
    if (version := table.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"{origin}: the file has format {version!r}, and this symdemog reads format {FORMAT}. "
            "Upgrade symdemog."
        )
    if "recruitment" in map(str.lower, table):
        return recruitment_from(table, origin)
    return from_fields(table, origin)


def save(model: Any, path: PathLike) -> None:
    """Write a ``.toml`` file that ``load`` reads back. A failure leaves an existing file whole."""
    if not isinstance(model, BaseModel):
        view_of(model)  # refuses it
    text = model_text(model)
    if not str(path).lower().endswith(".toml"):
        raise InputError(f"{path}: a model is written as .toml. End the name so.")
    write_text(path, text)


def model_text(model: BaseModel) -> str:
    """The file for a model, with its matrices as arcs."""
    texts = {word: text for word in _TEXTS if (text := getattr(model, word))}
    fields = file_fields(model)
    named = fields.pop("parameters", None) or parameters_of(model)
    if definitions := {**named.definitions, **fields.pop("definitions", {})}:
        fields = fields | {"definitions": definitions}
    lines = [_pair(k, _stored(_entry(x, named.estimates.get(k)))) for k, x in named.values.items()]
    parameters = "\n".join(["", "[parameters]", *lines, ""]) if lines else ""
    return tomli_w.dumps(_stored({"format": FORMAT} | texts | fields)) + parameters


def _pair(name: str, value: Any) -> str:
    """On one line. tomli_w would move a table behind the plain values, and so change the order."""
    return tomli_w.dumps({name: 0}).removesuffix("0\n") + _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pair(key, x) for key, x in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip()


def _entry(value: Formula | None, estimate: Estimate | None) -> Any:
    if not estimate:
        return value
    table: dict[str, Any] = {"value": value} | ({"se": estimate.se} if estimate.se else {})
    if estimate.lower or estimate.upper:
        table["bounds"] = [estimate.lower or -math.inf, estimate.upper or math.inf]
    return table


def _stored(value: Any) -> Any:
    """As TOML holds it. A formula is a number with the digits typed if it is one, or else text."""
    if isinstance(value, Mapping):
        return {key: _stored(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_stored, value))
    if not isinstance(value, Formula):
        return "NA" if value is None else value
    if re.fullmatch(r"-?[0-9]{1,18}", text := str(value)):
        return int(text)
    is_decimal = re.fullmatch(r"-?[0-9]+(\.[0-9]+|(\.[0-9]+)?[eE][-+]?[0-9]+)", text)
    return Decimal(text) if is_decimal else text
