"""Transfer functions: the exact relation between a quantity and a finite change in the model."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import rates
from symdemog._algebra.words import assuming
from symdemog._analyses.grids import grid
from symdemog._analyses.ranges import AdmissibleRange
from symdemog._analyses.target_forms import derive_target
from symdemog._analyses.targets import target
from symdemog._analyses.trials import Screen
from symdemog._demography.growth import growth_rate
from symdemog._errors import InputError, MissingValueError, NoAnswerError, located, unknown
from symdemog._formula.tree import number
from symdemog._model.base import PARTS
from symdemog._model.builders.leslie import is_list
from symdemog._model.changes import read_matrix
from symdemog._model.kinds.derived import Matrices, transformation
from symdemog._model.protocol import with_parameters
from symdemog._model.quantity import Quantity, peek
from symdemog._model.view import View, view_of
from symdemog._verbs.draws import parameter_names, real_numbers

CHANGE = "change"
_POINTS = 201


def transfer_function(
    model: Any,
    wrt: Any,
    changes: Any = None,
    *,
    quantity: Quantity = growth_rate,
    goal: Any = "z",
    matrix: str = "projection",
) -> Any:
    """The change that makes λ equal ``goal``, as a closed form; or λ after each of ``changes``.

    ``wrt`` is a parameter, an entry of ``matrix`` as "from -> to", or several entries with their
    weights, given like a matrix. A change is added to it, and may be negative. ``goal`` is a
    number or a new name. Any other ``quantity`` may take the place of λ. The form holds where the
    changed rates are not negative. Hodgson and Townley (2004).

    >>> model = sd.Model([[0, 3], [0.5, 0.5]])
    >>> sd.transfer_function(model, "2 -> 1", [-2, 0, 3]).round(9).tolist()
    [1.0, 1.5, 2.0]
    >>> sd.transfer_function(model, "2 -> 1", goal=1)
    -2
    """
    varied = varying(model, wrt, matrix)
    if changes is None:
        return varied.form(quantity, goal)
    return varied.table(quantity, changes)


class Varied(NamedTuple):
    """A model in which the parameter ``name`` makes the change.

    If that parameter was added to change some entries, ``usual`` is a range for it.
    """

    model: Any
    name: str
    usual: tuple[float, float] | None = None

    @property
    def is_parameter(self) -> bool:
        return self.usual is None

    @property
    def value(self) -> float:
        return float(view_of(self.model).parameters.number(self.name))

    def table(self, quantity: Quantity, changes: Any) -> Any:
        changes = np.atleast_1d(real_numbers("changes", changes))
        if changes.ndim > 1 or not changes.size or not np.isfinite(changes).all():
            raise InputError("changes: expected finite numbers, such as np.linspace(0, 1, 51).")
        # A sum that should be at a bound must not pass it by rounding.
        values = np.vectorize(_tidy, [float])(self.value + changes)
        table = grid(quantity, self.model, {self.name: values})
        table.index = pd.Index(changes, name=CHANGE)
        return table

    def usual_changes(self) -> np.ndarray:
        """From losing the rate to doubling it, as far as that is admissible."""
        if self.usual is not None:
            return np.linspace(*self.usual, _POINTS)
        size = abs(now := self.value) or 1
        spans = AdmissibleRange(Screen(self.model, [self.name]), self.name, None).stretches
        around = ((a.value, b.value) for a, b in spans if a.value <= now <= b.value)
        low, high = np.clip([now - size, now + size], *next(around, (now, now + size))) - now
        return np.linspace(low, high, _POINTS)

    def form(self, quantity: Quantity, goal: Any) -> Any:
        model, name = self.model, self.name
        if self.is_parameter:
            with suppress(InputError):  # a goal that is a name, or a model without values
                target(quantity, model, name, goal)  # refuses a goal that is out of reach
            model, name = _with_change(model)
            model = _shifted(model, self.name, name)
        return derive_target(quantity, model, name, goal)


def varying(model: Any, wrt: Any, matrix: str) -> Varied:
    view = view_of(model)
    if matrix not in PARTS:
        raise unknown("matrix", matrix, PARTS)
    is_arc = isinstance(wrt, str) and "->" in wrt and wrt not in view.parameters.values
    with located("wrt"):
        if not (is_arc or isinstance(wrt, Mapping) or is_list(wrt)):
            return Varied(model, parameter_names(view.parameters, [wrt])[0])
        if (step := read_matrix(view, weights := {wrt: 1} if is_arc else wrt)).op == "zeros":
            raise InputError("give at least one entry a weight that is not 0.")
    bounds, usual = None, (-1.0, 1.0)
    with suppress(MissingValueError):
        bounds, usual = _ranges(view, peek(view, step), matrix)
    model, name = _with_change(model, bounds)
    return Varied(_added(model, name, weights, matrix), name, usual)


def _ranges(view: View, step: np.ndarray, matrix: str) -> tuple[Any, Any]:
    """The changes that are admissible, and those that a plot shows."""

    def within(room: np.ndarray, use: np.ndarray, low: float, high: float) -> tuple[float, float]:
        """Where ``change * use <= room`` too."""
        ends, rises = np.fmax(room, 0)[use != 0] / use[use != 0], use[use != 0] > 0
        return _tidy(ends[~rises].max(initial=low)), _tidy(ends[rises].min(initial=high))

    entries = peek(view, view.matrix(matrix))
    size = abs(entries[step != 0] / step[step != 0]).max(initial=0) or 1
    bounds, usual = within(entries, -step, -np.inf, np.inf), within(entries, -step, -size, size)
    if matrix == "survival":
        bounds, usual = (within(1 - entries.sum(0), step.sum(0), *x) for x in (bounds, usual))
    elif matrix == "projection":
        with suppress(InputError):
            u = peek(view, view.survival)
            usual = within(1 - u.sum(0), (step * (u == entries) * (u > 0)).sum(0), *usual)
    if not bounds[0] < bounds[1]:
        raise NoAnswerError("Any such change makes a rate negative, or takes survival above 1.")
    return bounds, usual


def _tidy(x: float) -> float:
    return float(f"{x:.15g}")


def _with_change(model: Any, bounds: Any = None) -> tuple[Any, str]:
    """The model with one more parameter, which is 0."""
    known, name = view_of(model).parameters, CHANGE
    while name in known.values or name in known.definitions:
        name += "_"
    more = replace(known, values={**known.values, name: number(0)})
    return with_parameters(model, more.at({name: {"bounds": bounds}})), name


def _parts(model: View) -> dict[str, Any]:
    return {part: partial(model.matrix, part) for part in PARTS}


@transformation
def _shifted(model: View, parameter: str, change: str) -> Matrices:
    moved = model.at({parameter: model.named(parameter) + model.named(change)})
    return Matrices(model.stages, _parts(moved))


@transformation
def _added(model: View, change: str, weights: Any, matrix: str) -> Matrices:
    def changed(part: str) -> Array:
        if part != matrix and matrix == "projection":
            raise InputError(
                "This quantity tells survival from reproduction, so a change in the projection "
                "matrix does not determine it. Give matrix='survival', 'fertility' or 'clonal'."
            )
        if part not in (matrix, "projection"):
            return model.matrix(part)
        step = model.named(change) * read_matrix(model, weights)
        total, own, moved = model.matrix(part) + step, model.matrix(matrix) + step, pattern_of(step)
        places = [f"{part}, after the change"] * total.size
        total = rates(total.reshape(total.size), places).reshape(*total.shape)
        if matrix == "survival":
            total = assuming(total, own.sum(0)[moved.any(0)], 1)
        return total if part == matrix else assuming(total, 0, own[moved])

    return Matrices(model.stages, {part: partial(changed, part) for part in PARTS})
