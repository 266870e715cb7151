"""The model file: TOML, with the words of the constructor."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import tomli_w

from symdemog._errors import InputError
from symdemog._files.parameter_tables import parameter_tables, stored
from symdemog._files.text import PathLike, write_text
from symdemog._files.toml import with_known_keys
from symdemog._model.entries import arc
from symdemog._model.model import PARTS, Model

FORMAT = 1
_TEXTS = ("name", "source", "description")
_KEYS = ("format", *_TEXTS, "stages", *PARTS, "definitions", "parameters")


def model_from_table(table: Mapping[str, Any], origin: str) -> Model:
    """The model that a TOML table describes. ``origin`` names it in messages."""
    if (version := table.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"{origin}: the file has format {version!r}, and this symdemog reads format {FORMAT}. "
            "Upgrade symdemog."
        )
    fields = with_known_keys(table, _KEYS, origin)
    fields.pop("format", None)
    for section in ("parameters", "definitions"):
        values = fields.get(section)
        for key, value in values.items() if isinstance(values, dict) else ():
            if isinstance(value, list) and key in _KEYS:
                raise InputError(
                    f"{origin}: {key} is inside [{section}]. Move it above the first [table]."
                )
    return Model(**fields, _origin=origin)


def save(model: Any, path: PathLike) -> None:
    """Write a model file that ``load`` reads back. A failure leaves an existing file whole."""
    if not isinstance(model, Model):
        raise InputError(
            f"expected a model written with rates, not {type(model).__name__}. For a model "
            "computed from another, save the original."
        )
    write_text(path, model_text(model))


def model_text(model: Model) -> str:
    """The file for a model, with its matrices as arcs."""
    table: dict[str, Any] = {"format": FORMAT}
    table |= {word: text for word in _TEXTS if (text := getattr(model, word))}
    table["stages"] = list(model.stages)
    has_arrows = any("->" in stage or "→" in stage for stage in model.stages)
    for part, entries in model._entries.items():
        cells, places = {cell: stored(x) for cell, x in entries.cells()}, range(len(model.stages))
        if has_arrows:
            table[part] = [[cells.get((i, j), 0) for j in places] for i in places]
        else:
            table[part] = {arc(model.stages, cell): value for cell, value in cells.items()}
    return tomli_w.dumps(table | parameter_tables(model._parameters))
