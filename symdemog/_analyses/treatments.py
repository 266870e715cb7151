"""Several models or sets of values, as one life cycle with a table of its parameters."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.program import schedule
from symdemog._errors import InputError
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, name, number
from symdemog._model.base import PARTS, BaseModel
from symdemog._model.entries import arc
from symdemog._model.kinds.changing.several import Several, members_of
from symdemog._model.kinds.derived import transformed_alike
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import (
    Key,
    Rate,
    parameters_of,
    rates_of,
    settings_of,
    with_rates,
)
from symdemog._model.view import view_of
from symdemog._verbs.draws import parameter_names

_REMEDY = "Write one life cycle, and give each treatment its own values of the parameters."


def as_model(reference: Any, treatment: Any) -> BaseModel:
    """A model as it is, or ``reference`` with the values of a mapping."""
    if isinstance(treatment, BaseModel):
        return treatment
    if not isinstance(treatment, Mapping | pd.Series):
        raise InputError(
            f"expected a model or parameters with their values, not {type(treatment).__name__}."
        )
    parameter_names(view_of(reference).parameters, treatment.keys())
    return reference.at(treatment)


def common_life_cycle(models: Sequence[Any]) -> tuple[BaseModel, list[Parameters]]:
    """One model, and the values that make it each of ``models``.

    An entry that is a different plain number in different models becomes a parameter, so
    matrices without any can be compared too.
    """
    if alike := transformed_alike(models):
        originals, transform = alike
        common, sets = common_life_cycle(originals)
        return transform(common), sets
    first = models[0]
    for other in models:
        view_of(other)  # refuses what is not a model
        if other.stages != first.stages:
            raise InputError(f"The models have different stages, or another order. {_REMEDY}")
        if parameters_of(other).definitions != parameters_of(first).definitions:
            raise InputError(f"The models differ in a definition or a fixed value. {_REMEDY}")
    if not all(_has_cells(x) and settings_of(x) == settings_of(first) for x in models):
        if not _differ_only_in_values(models):
            raise InputError(
                f"The models differ in more than their parameters. {_REMEDY} "
                "For age-stage models of plain numbers, with_symbols() does so."
            )
        return first, [parameters_of(model) for model in models]
    if len({view_of(model).written for model in models}) > 1:
        raise InputError("The models must give the same matrices: the same parts, or the whole.")
    values = [dict(parameters_of(model).values) for model in models]
    changes = _merged(models, values)
    sets = [replace(parameters_of(model), values=own) for model, own in zip(models, values)]
    return with_rates(first, changes, sets[0]), sets


def _has_cells(model: Any) -> bool:
    """Whether its rates are the entries of matrices, so that they can be matched one by one."""
    each = members_of(model).values() if isinstance(model, Several) else [model]
    return all(isinstance(x, Model) for x in each)


def _merged(models: Sequence[Model], values: list[dict[str, Formula | None]]) -> dict[Key, Formula]:
    """A name for each entry that differs. Its value in each model is added to ``values``."""
    tables, changes = list(map(rates_of, models)), {}
    every: dict[Any, Rate] = {key: rate for table in tables for key, rate in table.items()}
    order = [*PARTS, *dict.fromkeys(table for table, _ in every)]
    for key in sorted(every, key=lambda key: (order.index(key[0]), key[1][::-1])):
        rates = [table[key].formula if key in table else number(0) for table in tables]
        if all(rate == rates[0] for rate in rates):
            continue
        if named := _sole_name(models, rates, values):
            changes[key] = name(named)
            continue
        if any(rate is None or rate.names for rate in rates):
            raise InputError(
                f"{parameters_of(models[0]).place(every[key].place)}: the models have different "
                f"formulas here, or the rate is missing in one. {_REMEDY}"
            )
        if isinstance(models[0], Several):
            label = re.sub(r" \(row \d+, column \d+\)$", "", every[key].place)
        else:
            label = f"{key[0]}: {arc(models[0].stages, key[1])}"
        changes[key] = name(label)
        for own, rate in zip(values, rates):
            own[label] = rate
    return changes


def _sole_name(
    models: Sequence[Model], rates: list[Formula | None], values: list[dict[str, Formula | None]]
) -> str | None:
    """The parameter that some models have in a cell, if the others can adopt it for their number.

    A fertility that is 0 in one treatment is often just left out of its model.
    """
    named = {rate for rate in rates if rate is None or rate.names}
    if len(named) != 1 or (formula := named.pop()) is None or formula.kind != "name":
        return None
    for model, rate, own in zip(models, rates, values):
        is_taken = formula.value in (*model.parameters, *model.definitions)
        if rate != formula and (is_taken or own.setdefault(formula.value, rate) != rate):
            return None
    return formula.value


def _differ_only_in_values(models: Sequence[Any]) -> bool:
    if alike := transformed_alike(models):
        return _differ_only_in_values(alike[0])
    if not all(isinstance(x, Several | Model) for x in models):
        return all(_structure(x) == _structure(models[0]) for x in models[1:])
    first, *rest = (
        (settings_of(x), {k: y.formula for k, y in rates_of(x).items()}) for x in models
    )
    members = (members_of(x).values() for x in models if isinstance(x, Several))
    return all(x == first for x in rest) and all(map(_differ_only_in_values, zip(*members)))


def _structure(model: Any) -> list[Any]:
    """How the matrices follow from the parameters, without the places named in messages."""
    view, matrices = view_of(model), []
    for part in view.parts:
        with suppress(InputError):
            matrices.append(view.matrix(part))
    program = schedule(matrices)
    steps = [
        (step.op, step.args, step.shape, None if step.op == "rates" else _plain(step.attr))
        for step in program.steps
    ]
    return [settings_of(model), program.outputs, steps]


def _plain(attr: Any) -> Any:
    if isinstance(attr, np.ndarray):
        return attr.tobytes()
    return [_plain(part) for part in attr] if isinstance(attr, tuple) else attr


def differing(sets: Sequence[Parameters]) -> list[str]:
    """The parameters that do not have the same value in all ``sets``."""
    names = [k for k in sets[0].values if len({each.numbers.get(k) for each in sets}) > 1]
    if not names:
        raise InputError("No parameter differs between the sets, so there is nothing to explain.")
    return names
