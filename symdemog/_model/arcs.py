"""The arcs of a life cycle with their rates, as a drawing shows them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from symdemog._errors import InputError, unknown
from symdemog._formula.tree import Formula
from symdemog._model.base import SPLIT, BaseModel
from symdemog._model.kinds.matrix import Model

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
    if not isinstance(model, BaseModel):
        raise InputError(f"expected a model, not {type(model).__name__}.")
    if age is not None and not hasattr(model, "ages"):
        raise InputError("age: this model's rates do not depend on age. Leave it out.")
    matrices = _at_age(model, age) if hasattr(model, "ages") else _matrices(model)
    if "projection" in matrices:
        whole = matrices.pop("projection")
        if not matrices or not np.allclose(sum(matrices.values()), whole, rtol=1e-9, atol=0):
            matrices = {"projection": whole}
    arcs = []
    for part, numbers in matrices.items():
        written = model._entries[part].formulas if isinstance(model, Model) else {}
        named = {cell: formula for cell, formula in written.items() if formula.names}
        for i, j in sorted({*map(tuple, np.argwhere(numbers != 0).tolist()), *named}):
            arcs.append(Arc(part, j, i, named.get((i, j)), float(numbers[i, j])))
    return arcs


def _at_age(model: Any, age: int | None) -> dict[str, np.ndarray]:
    if age not in range(model.ages):
        raise InputError(f"age: the rates depend on age, so choose one from 0 to {model.ages - 1}.")
    matrices = {"survival": model.transitions.loc[age].to_numpy()}
    if "fertility" in model._rates.given:
        matrices["fertility"] = model.fertility.loc[age].to_numpy()
    return matrices


def _matrices(model: Any) -> dict[str, np.ndarray]:
    if isinstance(model, Model):
        return {part: model._numbers(part) for part in model._entries}
    matrices, reasons = {}, []
    for part in ("projection", *SPLIT):
        try:
            matrices[part] = np.asarray(getattr(model, part))
        except InputError as error:
            reasons.append(error)
    if not matrices:
        raise reasons[-1]
    return matrices
