"""Several models or sets of values, as one life cycle with a table of its parameters."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.program import schedule
from symdemog._analyses.shared import parameter_names
from symdemog._errors import InputError
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, name
from symdemog._formula.values import to_formula
from symdemog._model.base import BaseModel
from symdemog._model.entries import Entries, arc
from symdemog._model.kinds.age_stage.view import AgeStageView
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import parameters_of
from symdemog._model.view import view_of

_REMEDY = "Write one life cycle, and give each treatment its own values of the parameters."


def as_model(reference: Any, treatment: Any) -> BaseModel:
    """A model as it is, or ``reference`` with the values of a mapping."""
    if isinstance(treatment, BaseModel):
        return treatment
    if not isinstance(treatment, Mapping | pd.Series):
        raise InputError(
            f"expected a model or parameters with their values, not {type(treatment).__name__}."
        )
    parameter_names(view_of(reference), treatment.keys())
    return reference.at(treatment)


def common_life_cycle(models: Sequence[Any]) -> tuple[BaseModel, list[Parameters]]:
    """One model, and the values that make it each of ``models``.

    An entry that is a different plain number in different models becomes a parameter, so
    matrices without any can be compared too.
    """
    first = view_of(models[0]).model
    for other in models:
        if other.stages != first.stages:
            raise InputError(f"The models have different stages, or another order. {_REMEDY}")
        if other._parameters.definitions != first._parameters.definitions:
            raise InputError(f"The models differ in a definition or a fixed value. {_REMEDY}")
    if not all(isinstance(model, Model) for model in models):
        if any(_structure(model) != _structure(first) for model in models[1:]):
            raise InputError(
                f"The models differ in more than their parameters. {_REMEDY} "
                "For age-stage models of plain numbers, with_symbols() does so."
            )
        return first, [parameters_of(model) for model in models]
    if any(set(model._entries) != set(models[0]._entries) for model in models):
        raise InputError("The models must give the same matrices: the same parts, or the whole.")
    values = [dict(parameters_of(model).values) for model in models]
    entries = {part: _merged(models, part, values) for part in models[0]._entries}
    sets = [replace(parameters_of(model), values=own) for model, own in zip(models, values)]
    joint = copy.copy(first)
    joint._settle(_entries=entries, _parameters=sets[0])
    return joint, sets


def _merged(models: Sequence[Model], part: str, values: list[dict[str, Formula | None]]) -> Entries:
    """One matrix for all models. The entries that differ are added to ``values``."""
    matrices = [model._entries[part] for model in models]
    numbers, formulas = matrices[0].numbers.copy(), dict(matrices[0].formulas)
    for column, row in np.argwhere(np.any([m.pattern for m in matrices], axis=0).T).tolist():
        cell = row, column
        rates = [m.formulas.get(cell) or to_formula(float(m.numbers[cell])) for m in matrices]
        if all(rate == rates[0] for rate in rates):
            continue
        if named := _sole_name(models, rates, values):
            numbers[cell], formulas[cell] = 0, name(named)
            continue
        if any(rate is None or rate.names for rate in rates):
            raise InputError(
                f"{models[0]._place(part, cell)}: the models have different formulas here, or the "
                f"rate is missing in one. {_REMEDY}"
            )
        label = f"{part}: {arc(models[0].stages, cell)}"
        numbers[cell], formulas[cell] = 0, name(label)
        for own, rate in zip(values, rates):
            own[label] = rate
    return Entries(numbers, formulas)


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
        is_taken = formula.value in (
            *parameters_of(model).values,
            *parameters_of(model).definitions,
        )
        if rate != formula and (is_taken or own.setdefault(formula.value, rate) != rate):
            return None
    return formula.value


def _structure(model: Any) -> list[Any]:
    """How the matrices follow from the parameters, without the places named in messages."""
    view, matrices = view_of(model), []
    for part in view.parts:
        with suppress(InputError):
            matrices.append(view.matrix(part))
    if isinstance(view, AgeStageView) and model.last_age is None:
        matrices.append(view.final_durations())
    program = schedule(matrices)
    steps = [
        (step.op, step.args, step.shape, None if step.op == "rates" else _plain(step.attr))
        for step in program.steps
    ]
    return [getattr(model, "last_age", None), program.outputs, steps]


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
