"""The arcs of a life cycle with their rates, as a drawing shows them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from symdemog._errors import unknown
from symdemog._formula.tree import Formula
from symdemog._model.protocol import (
    drawn_matrices,
    formulas_of,
)

LABELS = ("both", "formulas", "values")
# Told apart by colour-blind readers, and by their dashes in grey print.
COLOURS = {
    "projection": "#333333",
    "survival": "#333333",
    "fertility": "#c44e00",
    "clonal": "#0072b2",
}


class Arc(NamedTuple):
    """``formula`` is None for a plain number, and ``value`` is NaN where there is none."""

    part: str
    source: int
    target: int
    formula: Formula | None
    value: float

    def label(self, labels: str, write: Any = str) -> str:
        number = "NA" if math.isnan(self.value) else f"{self.value:.3g}"
        number = f"{self.value:.0f}" if 999 < self.value < 1e6 else number
        if self.formula is None or (labels == "values" and number != "NA"):
            return number
        return write(self.formula) + (f" = {number}" if labels == "both" and number != "NA" else "")


def arcs_of(model: Any, labels: str, age: int | None) -> list[Arc]:
    """Survival, fertility and clonal arcs apart, if the model has a split that adds up."""
    if labels not in LABELS:
        raise unknown("choice of labels", labels, LABELS)
    matrices = drawn_matrices(model, age)
    if "projection" in matrices:
        whole = matrices.pop("projection")
        if not matrices or not np.allclose(sum(matrices.values()), whole, rtol=1e-9, atol=0):
            matrices = {"projection": whole}
    arcs = []
    for part, numbers in matrices.items():
        named = {cell: x for cell, x in formulas_of(model, part).items() if x.names}
        for i, j in sorted({*map(tuple, np.argwhere(numbers != 0).tolist()), *named}):
            arcs.append(Arc(part, j, i, named.get((i, j)), float(numbers[i, j])))
    return arcs
