"""The model file: TOML, with the words of the constructor."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import tomli_w

from symdemog._errors import InputError
from symdemog._files.life_tables import life_table_fields, life_table_from
from symdemog._files.parameter_tables import parameter_tables, stored
from symdemog._files.recruitment import recruitment_from
from symdemog._files.text import PathLike, write_text
from symdemog._files.toml import with_known_keys
from symdemog._formula.tree import number
from symdemog._model.base import PARTS
from symdemog._model.entries import Entries, arc
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.kinds.age_stage.rates import RATES
from symdemog._model.kinds.age_stage.tables import Layer
from symdemog._model.kinds.life_table import LifeTable
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import parameters_of

FORMAT = 1
_TEXTS = ("name", "source", "description")
_KEYS = ("format", *_TEXTS, "stages", *PARTS, "definitions", "parameters")
# Any of these makes the file that of an age-stage model.
_AGE_KEYS = ("ages", "last_age", "covariates", *(word for word in RATES if word not in PARTS))
_ENDINGS = (("last_age", "repeat"), ("last_age", "die"))


def model_from_table(table: Mapping[str, Any], origin: str) -> Model | AgeStageModel:
    """The model that a TOML table describes. ``origin`` names it in messages."""
    if (version := table.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"{origin}: the file has format {version!r}, and this symdemog reads format {FORMAT}. "
            "Upgrade symdemog."
        )
    if "life_table" in table:
        return life_table_from(table, origin)
    if "recruitment" in map(str.lower, table):
        return recruitment_from(table, origin)
    fields = with_known_keys(table, (*_KEYS, *_AGE_KEYS, "recruitment"), origin)
    fields.pop("format", None)
    for section in ("parameters", "definitions"):
        values = fields.get(section)
        for key, value in values.items() if isinstance(values, dict) else ():
            is_key = key in (*_KEYS, *_AGE_KEYS)
            if (is_key and isinstance(value, list)) or (key, value) in _ENDINGS:
                raise InputError(
                    f"{origin}: {key} is inside [{section}]. Move it above the first [table]."
                )
    if not (by_age := [word for word in fields if word in _AGE_KEYS]):
        return Model(**fields, _origin=origin)
    for word in ("projection", "clonal"):
        if word in fields:
            raise InputError(
                f"{origin}: {by_age[0]} belongs to an age-stage model, which has no {word}. "
                "Give transitions (or survival and switching), and fertility."
            )
    return AgeStageModel(**fields, _origin=origin)


def save(model: Any, path: PathLike) -> None:
    """Write a ``.toml`` file that ``load`` reads back. A failure leaves an existing file whole."""
    if not isinstance(model, Model | AgeStageModel):
        raise InputError(
            f"expected a model written with rates, not {type(model).__name__}. For a model "
            "computed from another, save the original."
        )
    if not str(path).lower().endswith(".toml"):
        raise InputError(f"{path}: a model is written as .toml. End the name so.")
    write_text(path, model_text(model))


def model_text(model: Model | AgeStageModel) -> str:
    """The file for a model, with its matrices as arcs."""
    table: dict[str, Any] = {"format": FORMAT}
    table |= {word: text for word in _TEXTS if (text := getattr(model, word))}
    if isinstance(model, LifeTable):
        return tomli_w.dumps(table | life_table_fields(model))
    table["stages"] = list(model.stages)
    named = parameter_tables(parameters_of(model))
    if isinstance(model, Model):
        table |= {part: _matrix(entries, model.stages) for part, entries in model._entries.items()}
    else:
        table |= _age_stage_table(model)
        for name, formula in model._rates.local.items():
            named.setdefault("definitions", {})[name] = stored(formula)
    return tomli_w.dumps(table | named)


def _age_stage_table(model: AgeStageModel) -> dict[str, Any]:
    rates = model._rates
    table: dict[str, Any] = {"ages": rates.ages}
    table |= {"last_age": rates.last_age} if rates.last_age else {}
    if rates.covariates:
        table["covariates"] = {name: x.tolist() for name, x in rates.covariates.items()}
    for word, given in rates.given.items():
        layers = [_layer(layer, model.stages, word == "survival") for layer in given.layers]
        table[word] = layers if given.by_age else layers[0]
    return table


def _layer(layer: Layer, stages: tuple[str, ...], is_row: bool) -> Any:
    if not isinstance(layer, Entries):
        return stored(layer)
    if not is_row:
        return _matrix(layer, stages)
    cells = dict(layer.cells())
    return {stage: stored(cells.get((0, j), number(0))) for j, stage in enumerate(stages)}


def _matrix(entries: Entries, stages: tuple[str, ...]) -> Any:
    cells, places = {cell: stored(x) for cell, x in entries.cells()}, range(len(stages))
    if any("->" in stage or "→" in stage for stage in stages):
        return [[cells.get((i, j), 0) for j in places] for i in places]
    return {arc(stages, cell): value for cell, value in cells.items()}
