"""Changes that a user gives as arguments: numbers or formulas, alone or in a matrix."""

from __future__ import annotations

from typing import Any

from symdemog._algebra.array import Array, as_array, place
from symdemog._errors import InputError, located, unknown
from symdemog._formula.tree import Formula
from symdemog._formula.values import to_formula
from symdemog._model.entries import arc, read_entries
from symdemog._model.view import View


def read_change(model: View, value: Any) -> Array:
    """A number of either sign, or a formula in the model's parameters."""
    if isinstance(getattr(value, "_array", value), Array):
        return as_array(value)
    if (formula := to_formula(value)) is None:
        raise InputError("a value is missing. Write 0 for none.")
    check_parameters(model, formula)
    return model.formula(formula)


def check_parameters(model: View, formula: Formula) -> None:
    """Refuse a formula with a name that is neither a parameter nor a definition of the model."""
    known = [*model.parameters.values, *model.parameters.definitions]
    for name in sorted(set(formula.names).difference(known)):
        raise unknown("parameter", name, known)


def read_matrix(model: View, matrix: Any) -> Array:
    """Rows, a table or arcs over the model's stages, with entries as in ``read_change``."""
    pieces = []
    for cell, formula in read_entries(matrix, model.stages, "").cells():
        with located(f'"{arc(model.stages, cell)}"'):
            pieces.append((cell[0] * model.size + cell[1], read_change(model, formula)))
    return place((model.size, model.size), pieces)
