"""Sensitivities under a constraint: each column of a matrix keeps its sum."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, as_array, place, stack
from symdemog._algebra.primitives import axes_of, labelled, nonzero, require
from symdemog._algebra.words import jumps_at_zero
from symdemog._errors import InputError, located, unknown
from symdemog._model.changes import read_change, read_matrix
from symdemog._model.quantity import Quantity, answer
from symdemog._model.view import View
from symdemog._verbs.sensitivity import derivative


def integrated_sensitivity(
    quantity: Quantity,
    model: Any,
    wrt: str = "projection",
    *,
    step: float = 1,
    compensation: Any = "equal",
) -> Any:
    """The first-order change in a quantity when each entry in turn moves by ``step``, and the
    other non-zero entries of its column make up for it.

    ``wrt`` names the matrix. ``compensation`` shares the opposite change out: "equal",
    "proportional" to the entries, or by weights, given as a matrix or for each destination stage.
    An entry that is zero does not move, and gets 0. NaN marks what nothing can make up for, such
    as a column with one non-zero entry. The layout is that of ``sensitivity``.
    Steiner and Tuljapurkar (2017), Tables 4 and 5.

    >>> sd.integrated_sensitivity(sd.growth_rate, sd.example("murre"), step=-0.01).round(4)
            I       E       H       F
    I  0.0022  0.0000  0.0000  0.0024
    E -0.0004  0.0003  0.0001 -0.0005
    H -0.0002  0.0004  0.0001 -0.0002
    F -0.0015 -0.0007 -0.0002 -0.0017
    """
    return answer(model, lambda view: _integrated(quantity, view, wrt, step, compensation))


def _integrated(quantity: Quantity, view: View, wrt: str, step: Any, compensation: Any) -> Array:
    if not isinstance(wrt, str) or wrt not in view.parts:
        with located("wrt"):
            raise unknown("matrix", wrt, view.parts)
    with located("step"):
        size = read_change(view, step)
    rates = view.entries(wrt)
    present = nonzero(rates)
    weights = compensation_weights(view, rates, compensation)
    # Sums over the rest of each column, taken directly: a total less one entry could cancel.
    others = as_array(_companions(view, wrt))
    rest = others @ weights
    movable = require(
        present,
        (present * rest).sum(),
        f"No entry of the {wrt} matrix has another in its column to make up for it. "
        "Ask for the plain sensitivity.",
    )
    # 0/0 in each cell of a column that holds a single entry, and 0 elsewhere.
    several = nonzero(others @ present + present - 1)
    marks = several / several - 1
    # An entry that leaves 0 starts to move, and at once takes its full share of making up.
    opens = jumps_at_zero(rates)
    marks = marks + (opens if weights is rates else opens + present * (others @ opens))

    slopes = derivative(quantity, view, f"{wrt} matrix")
    rows = slopes.reshape(slopes.size // rates.size, rates.size)
    tables = []
    for k in range(rows.shape[0]):
        slope = rows[k].reshape(*rates.shape)
        net = slope - (others @ (weights * slope)) / (rest + (1 - present))
        tables.append((size * (movable * net) + marks).reshape(rates.size))
    return labelled(stack(tables).reshape(*slopes.shape), *axes_of(slopes))


def _companions(view: View, part: str) -> np.ndarray:
    """For each row, the others that make up for it: those of the same age, if there are ages."""
    rows = view.axes(part)[0]
    blocks = len(rows) // view.size
    if list(rows.get_level_values(-1)) != list(view.stage_index) * blocks:
        raise InputError(
            f"wrt: the rows of {part} are not the stages that individuals move to, so none can "
            "make up for another. Ask for wrt='transitions'."
        )
    return np.kron(np.eye(blocks), 1 - np.eye(view.size))


def compensation_weights(view: View, rates: Array, compensation: Any) -> Array:
    """The weight of each entry in making up for another. Zero where the entry is zero."""
    with located("compensation"):
        if isinstance(compensation, str):
            if compensation not in ("equal", "proportional"):
                raise unknown("rule", compensation, ["equal", "proportional"])
            return nonzero(rates) if compensation == "equal" else rates
        if rates.shape != (view.size, view.size):
            raise InputError("weights need a matrix with one row and one column for each stage.")
        by_stage = isinstance(compensation, pd.Series) or (
            isinstance(compensation, Mapping)
            and not any(_is_arc(key, view) for key in compensation)
        )
        if by_stage:
            pieces = [(view.position(k), read_change(view, x)) for k, x in compensation.items()]
            weights = place((view.size,), pieces).reshape(view.size, 1)
        else:
            weights = read_matrix(view, compensation)
    # Positive if the weight is positive or zero.
    signs = weights + (1 - nonzero(weights))
    return nonzero(rates) * require(weights, signs, "compensation: a weight cannot be negative.")


def _is_arc(key: Any, view: View) -> bool:
    text = str(key)
    return isinstance(key, tuple) or (text not in view.stages and ("->" in text or "→" in text))
