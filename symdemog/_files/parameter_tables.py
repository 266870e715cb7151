"""The parameters and definitions of a model file, as TOML values."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import Any

from symdemog._formula.estimates import Estimate
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula


def parameter_tables(named: Parameters) -> dict[str, Any]:
    sections = {"definitions": named.definitions, "parameters": named.values}
    return {
        section: {name: _entry(f, named.estimates.get(name)) for name, f in formulas.items()}
        for section, formulas in sections.items()
        if formulas
    }


def _entry(value: Formula | None, estimate: Estimate | None) -> Any:
    if not estimate:
        return stored(value)
    table = {"value": stored(value)}
    if estimate.se:
        table["se"] = stored(estimate.se)
    if estimate.lower or estimate.upper:
        ends = (estimate.lower, -math.inf), (estimate.upper, math.inf)
        table["bounds"] = [stored(end) if end else far for end, far in ends]
    return table


def stored(formula: Formula | None) -> Any:
    """A formula as a TOML value: a number with the digits typed if it is one, or else text."""
    text = "NA" if formula is None else str(formula)
    if re.fullmatch(r"-?[0-9]{1,18}", text):
        return int(text)
    is_decimal = re.fullmatch(r"-?[0-9]+(\.[0-9]+|(\.[0-9]+)?[eE][-+]?[0-9]+)", text)
    return Decimal(text) if is_decimal else text
