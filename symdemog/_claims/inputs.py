"""Every number typed in a model, made a parameter, so that it has a sensitivity and can change."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from symdemog._claims.printed import half_unit
from symdemog._claims.scene import LIFTED
from symdemog._formula.tree import Formula, name
from symdemog._model.entries import Entries, arc
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.kinds.derived import DerivedModel


class Input(NamedTuple):
    """``name`` is its parameter, which is ``text`` with ``sign``. ``group`` is what holds it."""

    name: str
    place: str
    group: str
    text: str
    sign: int = 1

    @property
    def half(self) -> Fraction:
        """How far rounding may have moved it. A whole number is exact."""
        return Fraction(0) if self.text.isdecimal() else half_unit(self.text)


def with_inputs(model: Any, label: str) -> tuple[Any, list[Input]]:
    if isinstance(model, DerivedModel):
        base, inputs = with_inputs(model._base, label)
        return DerivedModel(base, model._recipe), inputs
    lifter, named, other = _Lifter(label), model._parameters, copy.copy(model)
    for key, value in named.values.items():
        sign = -1 if value is not None and value.kind == "negate" else 1
        bare = value.parts[0] if sign < 0 else value
        if bare is not None and _is_typed(bare):
            lifter.inputs.append(Input(key, key, key, bare.text, sign))
    definitions = {k: lifter.formula(x, k, k) for k, x in named.definitions.items()}
    if isinstance(model, AgeStageModel):
        fields = {"_rates": lifter.age_rates(model._rates)}
    else:
        places = {part: partial(_arc_place, part, model.stages) for part in model._entries}
        entries = {k: lifter.entries(x, k, places[k]) for k, x in model._entries.items()}
        fields = {"_entries": entries}
    values = {**named.values, **lifter.values}
    other._settle(**fields, _parameters=replace(named, values=values, definitions=definitions))
    return other, lifter.inputs


class _Lifter:
    def __init__(self, label: str) -> None:
        self.label = label
        self.inputs: list[Input] = []
        self.values: dict[str, Formula] = {}

    def formula(self, node: Formula, group: str, place: str, whole: bool = True) -> Formula:
        """The 1 in ``1 - a`` and the 2 in ``x^2`` are not inputs, but a count on its own is."""
        if _is_typed(node) and (whole or not str(node.text).isdecimal()):
            key = f"{LIFTED}{len(self.values)} of {self.label}"
            self.values[key] = node
            self.inputs.append(Input(key, place, group, str(node.text)))
            return name(key)
        count = 1 if node.kind == "power" else len(node.parts)
        parts = [self.formula(part, group, place, whole=False) for part in node.parts[:count]]
        return replace(node, parts=(*parts, *node.parts[count:]))

    def entries(self, entries: Entries, group: str, place: Callable[[Any], str]) -> Entries:
        cells = {cell: x for cell, x in entries.cells() if x is not None}
        formulas = {cell: self.formula(x, group, place(cell)) for cell, x in cells.items()}
        return Entries(np.where(np.isnan(entries.numbers), np.nan, 0), formulas)

    def age_rates(self, rates: Any) -> Any:
        given = {}
        for word, table in rates.given.items():
            layers: list[Entries | Formula] = []
            for age, layer in enumerate(table.layers):
                prefix = f"{word}, age {age}" if table.by_age and len(table.layers) > 1 else word
                if isinstance(layer, Entries):
                    place = _stage_place if word == "survival" else _arc_place
                    layers.append(self.entries(layer, word, partial(place, prefix, rates.stages)))
                else:
                    layers.append(self.formula(layer, word, prefix))
            given[word] = replace(table, layers=tuple(layers))
        local = {key: self.formula(x, key, key) for key, x in rates.local.items()}
        lifted = replace(rates, given=given, local=local)
        if "switching" in given:
            # Rounded probabilities are divided by their sum, also once they are parameters.
            lifted.__dict__["rescaled"] = rates.rescaled | _all_numbers(rates.tables["switching"])
        return lifted


def _all_numbers(table: Any) -> np.ndarray:
    filled = (table.numbers != 0) | table.uses(lambda formula: True)
    return filled.any(1) & ~table.uses(lambda formula: formula.names).any(1)


def _is_typed(node: Formula) -> bool:
    return node.kind == "number" and node.value > 0 and _is_decimal(node.text)


def _is_decimal(text: str | None) -> bool:
    return text is not None and not set(text) - set("0123456789.eE+-") and text[0] not in "+-"


def _arc_place(part: str, stages: tuple[str, ...], cell: tuple[int, int]) -> str:
    return f'{part}, "{arc(stages, cell)}" (row {cell[0] + 1}, column {cell[1] + 1})'


def _stage_place(part: str, stages: tuple[str, ...], cell: tuple[int, int]) -> str:
    return f"{part}, stage {stages[cell[1]]!r}"
