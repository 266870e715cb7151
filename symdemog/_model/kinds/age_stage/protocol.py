"""How a model by age and stage lists its rates, and gives them for drawings and files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from symdemog._errors import InputError
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, number
from symdemog._model.entries import Entries, cell_name
from symdemog._model.general import index_remedy
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.kinds.age_stage.rates import FINAL, WEIGHTS
from symdemog._model.kinds.age_stage.tables import Layer
from symdemog._model.protocol import (
    Key,
    Rate,
    drawn_matrices,
    file_fields,
    names_used,
    numbers_of,
    rates_of,
    settings_of,
    with_rates,
)


@rates_of.register
def _(model: AgeStageModel) -> dict[Key, Rate]:
    """The position is (age, to, from), (age,) for one formula in every cell, or () for a
    definition that uses age or a covariate."""
    found: dict[Key, Rate] = {}
    for word, given in model._rates.given.items():
        for age, layer in enumerate(given.layers):
            prefix = f"{word}, age {age}" if len(given.layers) > 1 else word
            if not isinstance(layer, Entries):
                if layer != number(0):
                    found[word, (age,)] = Rate(layer, prefix, word == "switching")
                continue
            for cell, formula in layer.cells():
                stage = f"stage {model.stages[cell[1]]!r}"
                where = stage if word == "survival" else cell_name(model.stages, cell)
                found[word, (age, *cell)] = Rate(formula, f"{prefix}, {where}", word == "switching")
    return found | {(name, ()): Rate(x, name) for name, x in model._rates.local.items()}


@with_rates.register
def _(model: AgeStageModel, changes: Mapping[Key, Formula], parameters: Parameters) -> Any:
    cells: dict[Key, dict[tuple[int, ...], Formula]] = {}
    for (word, position), formula in changes.items():
        cells.setdefault((word, position[:1]), {})[position[1:]] = formula

    def changed(word: str, age: int, layer: Layer) -> Layer:
        own = cells.get((word, (age,)), {})
        return layer.replaced(own) if isinstance(layer, Entries) else own.get((), layer)

    old = model._rates
    given = {
        word: replace(x, layers=tuple(changed(word, *pair) for pair in enumerate(x.layers)))
        for word, x in old.given.items()
    }
    local = {name: changes.get((name, ()), x) for name, x in old.local.items()}
    rates = replace(old, given=given, local=local)
    if any(word == "switching" for word, _ in changes):
        # Rounded probabilities are divided by their sum, also once they are parameters.
        table = old.tables["switching"]
        filled = (table.numbers != 0) | table.uses(lambda formula: True)
        plain = filled.any(1) & ~table.uses(lambda formula: formula.names).any(1)
        rates.__dict__["rescaled"] = old.rescaled | plain
    return model._changed(_rates=rates, _parameters=parameters)


@settings_of.register
def _(model: AgeStageModel) -> Any:
    return model.last_age or model._rates.tables[FINAL].contents()


@names_used.register
def _(model: AgeStageModel) -> set[str]:
    rates = model._rates
    return {name for x in rates.tables.values() for f in x.formulas for name in rates.names_in(f)}


@numbers_of.register
def _(model: AgeStageModel, part: str) -> np.ndarray:
    """Survival, transitions or fertility in the shape (age, to, from); NaN without a value."""
    rates, named = model._rates, model._parameters
    if part in rates.given:
        return rates.numbers(part, named)
    if part == "survival":
        return np.nansum(rates.numbers("transitions", named), axis=1, keepdims=True)
    if part != "transitions":
        raise InputError(f"this needs {part} by age and stage, and the model has none.")
    p = rates.numbers("survival", named)
    q = rates.numbers(WEIGHTS if WEIGHTS in rates.given else "switching", named)
    with np.errstate(all="ignore"):
        totals = np.where(rates.rescaled, q.sum(1), 1)[:, None]
        return np.where((p == 0) | (q == 0), 0, p * q / totals)


@drawn_matrices.register
def _(model: AgeStageModel, age: int | None) -> dict[str, np.ndarray]:
    if age not in range(model.ages):
        raise InputError(f"age: the rates depend on age, so choose one from 0 to {model.ages - 1}.")
    matrices = {"survival": model.transitions.loc[age].to_numpy()}
    if "fertility" in model._written:
        matrices["fertility"] = model.fertility.loc[age].to_numpy()
    return matrices


@file_fields.register
def _(model: AgeStageModel) -> dict[str, Any]:
    def written(word: str, layer: Layer) -> Any:
        if not isinstance(layer, Entries):
            return layer
        if word != "survival":
            return layer.for_file(model.stages)
        cells = dict(layer.cells())
        return {stage: cells.get((0, j), 0) for j, stage in enumerate(model.stages)}

    rates = model._rates
    fields: dict[str, Any] = {"stages": list(model.stages), "ages": rates.ages}
    fields |= {"last_age": rates.last_age} if rates.last_age else {}
    if rates.covariates:
        fields["covariates"] = {name: x.tolist() for name, x in rates.covariates.items()}
    for word, given in rates.given.items():
        layers = [written(word, layer) for layer in given.layers]
        fields[word] = layers if given.by_age else layers[0]
    return fields | {"definitions": rates.local}


@index_remedy.register
def _(model: AgeStageModel, name: str) -> str | None:
    remedy = "For numbers, ask for wrt='survival' or wrt='switching'."
    return remedy if name.startswith(("p(", "q(")) else None
