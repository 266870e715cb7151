"""Every number typed in a model, made a parameter, so that it has a sensitivity and can change."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from symdemog._claims.printed import half_unit
from symdemog._claims.scene import LIFTED
from symdemog._formula.tree import Formula, name
from symdemog._model.protocol import (
    parameters_of,
    rates_of,
    with_rates,
)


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
    lifter, named = _Lifter(label), parameters_of(model)
    for key, value in named.values.items():
        bare = value.parts[0] if value and value.kind == "negate" else value
        if bare is not None and _is_typed(bare):
            lifter.inputs.append(Input(key, key, key, str(bare.text), 1 if bare is value else -1))
    definitions = {k: lifter.formula(x, k, k) for k, x in named.definitions.items()}
    rates = {k: lifter.formula(x, k[0], at) for k, (x, at, _) in rates_of(model).items() if x}
    named = replace(named, values={**named.values, **lifter.values}, definitions=definitions)
    return with_rates(model, rates, named), lifter.inputs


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


def _is_typed(node: Formula) -> bool:
    return node.kind == "number" and node.value > 0 and _is_decimal(node.text)


def _is_decimal(text: str | None) -> bool:
    return text is not None and not set(text) - set("0123456789.eE+-") and text[0] not in "+-"
