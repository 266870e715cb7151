"""Formulas in which ``n[stage]`` and ``sum(n)`` are names, though not those of parameters."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from symdemog._errors import InputError, MissingValueError, located
from symdemog._formula.parameters import Parameters
from symdemog._formula.parser import Parser
from symdemog._formula.tree import Formula, name

TOTAL = "sum(n)"
_NUMBER = re.compile(r"\bsum\s*\(\s*n\s*\)|\bn\s*\[((?:[^][]|\[[^][]*\])*)\]")


def is_number(text: str) -> bool:
    """Whether a name is that of the number in a stage, or of the total."""
    return text == TOTAL or (text.startswith("n[") and text.endswith("]"))


def uses_numbers(given: Any) -> bool:
    """Whether a text in nested tables and lists has such a name outside of backticks."""
    if isinstance(given, str):
        return bool(_NUMBER.search(re.sub("`[^`]*`", " ", given)))
    inner = given.values() if isinstance(given, Mapping) else given
    return isinstance(given, Mapping | list | tuple) and any(map(uses_numbers, inner))


class _Parser(Parser):
    def atom(self) -> Formula:
        if not (match := _NUMBER.match(self.text, self.next.position)):
            return super().atom()
        while self.next.position < match.end():
            self.at += 1
        return name(TOTAL if match[1] is None else "n[" + match[1].strip().strip("\"'") + "]")


def parsed(given: Any) -> Any:
    """A rate or a table of them, with each text that uses the numbers turned into a formula."""
    if isinstance(given, str):
        return _Parser(given).whole() if uses_numbers(given) else given
    if isinstance(given, pd.DataFrame):
        return given.apply(lambda column: column.map(parsed))
    if isinstance(given, Mapping | pd.Series):
        result = {}
        for key, value in given.items():
            with located(f'"{key}"'):
                result[key] = parsed(value)
        return result
    is_texts = isinstance(given, np.ndarray) and given.dtype.kind in "OU"
    return list(map(parsed, given)) if is_texts or isinstance(given, list | tuple) else given


def written(formula: Formula | None) -> Formula | None:
    """With a text in which the numbers have no backticks, so that a file shows its kind."""
    if formula is None or not any(map(is_number, formula.names)):
        return formula
    return replace(formula, text=re.sub(r"`(n\[[^`]*\]|sum\(n\))`", r"\1", str(formula)))


class WithNumbers(Parameters):
    """Parameters whose definitions may use the numbers."""

    @classmethod
    def of(cls, named: Parameters) -> WithNumbers:
        table = {field.name: getattr(named, field.name) for field in fields(named)}
        for key, value in (*named.values.items(), *named.definitions.items()):
            if is_number(key) and value is not None:
                raise InputError(
                    f"{named.place(key)} is a number of individuals, so it cannot be given a value."
                )
        table["values"] = {k: x for k, x in named.values.items() if not is_number(k)}
        table["definitions"] = {k: written(x) for k, x in named.definitions.items()}
        return cls(**table)

    def _formulas(self, given: Any, section: str) -> dict[str, Formula | None]:
        with located(self.place(section)):
            given = parsed(given)
        return super()._formulas(given, section)

    def _changed(self, changes: Mapping[str, Formula | None], fixed: Iterable[str]) -> Parameters:
        return self.of(super()._changed(changes, fixed))

    def missing(self, name: str) -> MissingValueError:
        if not is_number(name):
            return super().missing(name)
        return MissingValueError(
            f"{self.place(self.places.get(name, ''))}: this changes with {name}, so it has no one "
            "value. Ask at_equilibrium(model); or for an elasticity to such a rate, multiply it "
            "by a parameter that is 1."
        )
