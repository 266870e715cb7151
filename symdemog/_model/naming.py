"""Turning the numbers of a model into parameters."""

from __future__ import annotations

import copy

import numpy as np

from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import name
from symdemog._model.entries import Entries
from symdemog._model.kinds.matrix import Model


def with_named_entries(model: Model, most: int, random: np.random.Generator) -> Model:
    """``model`` with its non-zero entries as parameters: a random ``most`` of each matrix's."""
    entries, values = {}, {}
    for part, matrix in model._entries.items():
        cells = [(cell, x) for cell, x in matrix.cells() if x is not None and not x.names]
        numbers, formulas = matrix.numbers.copy(), dict(matrix.formulas)
        for k in sorted(random.permutation(len(cells))[:most]):
            (row, column), value = cells[k]
            label = f"{part}[{row + 1},{column + 1}]"
            numbers[row, column], formulas[row, column], values[label] = 0, name(label), value
        entries[part] = Entries(numbers, formulas)
    old = model._parameters
    named = Parameters({**old.values, **values}, old.definitions, old.places, old.origin)
    other = copy.copy(model)
    other._settle(_entries=entries, _parameters=named)
    return other
