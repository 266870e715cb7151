"""Numbers and formulas that a user gives as arguments, alone or in a matrix."""

from __future__ import annotations

import math
from typing import Any

from symdemog._algebra.array import Array, as_array, place
from symdemog._errors import InputError, located, unknown
from symdemog._formula.tree import Formula
from symdemog._formula.values import to_formula
from symdemog._model.entries import arc, read_entries
from symdemog._model.view import View, in_progress


def read_change(model: View, value: Any) -> Array:
    """A number of either sign, or a formula in the model's parameters."""
    return as_array(value) if in_progress(value) else model.formula(read_number(model, value))


def read_amount(model: View, value: Any, *, fixed: bool = False) -> Array:
    """As ``read_change``, but a number may not be negative."""
    if in_progress(value):
        return as_array(value)
    formula = read_number(model, value, fixed=fixed)
    if not formula.names and not formula.value_at(float) >= 0:
        raise InputError(f"expected a number that is not negative, not {formula}.")
    return model.formula(formula)


def read_number(model: View, value: Any, *, fixed: bool = False) -> Formula:
    """A number or, unless it must be ``fixed``, a formula in the model's parameters."""
    if (formula := to_formula(value)) is None:
        raise InputError("a value is missing. Write 0 for none.")
    if fixed and (formula.names or not math.isfinite(formula.value_at(float))):
        raise InputError(f"expected a number, not {value!r}.")
    known = model.parameters.names
    for name in sorted(set(formula.names).difference(known)):
        raise unknown("parameter", name, known)
    return formula


def read_matrix(model: View, matrix: Any, word: str = "") -> Array:
    """Rows, a table or arcs over the model's stages, with entries as in ``read_change``."""
    pieces = []
    with located(word):
        for cell, formula in read_entries(matrix, model.stages, "").cells():
            with located(f'"{arc(model.stages, cell)}"'):
                pieces.append((cell[0] * model.size + cell[1], read_change(model, formula)))
    return place((model.size, model.size), pieces)
