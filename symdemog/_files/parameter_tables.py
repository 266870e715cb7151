"""The parameters and definitions of a model file, as TOML values."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import Any

from symdemog._model.formula import Formula
from symdemog._model.parameters import Parameters


def parameter_tables(named: Parameters) -> dict[str, Any]:
    sections = {"definitions": named.definitions, "parameters": named.values}
    return {
        section: {name: stored(formula) for name, formula in formulas.items()}
        for section, formulas in sections.items()
        if formulas
    }


def stored(formula: Formula | None) -> Any:
    """A formula as a TOML value: a number with the digits typed if it is one, or else text."""
    text = "NA" if formula is None else str(formula)
    if re.fullmatch(r"-?[0-9]{1,18}", text):
        return int(text)
    is_decimal = re.fullmatch(r"-?[0-9]+(\.[0-9]+|(\.[0-9]+)?[eE][-+]?[0-9]+)", text)
    return Decimal(text) if is_decimal else text
