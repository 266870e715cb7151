"""A population followed through time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, place, stack
from symdemog._algebra.primitives import nonzero, rates, require, unit
from symdemog._arguments import whole_number
from symdemog._demography.age_axis import offset, per_head, powers, with_ages
from symdemog._errors import InputError, listing, located
from symdemog._model.builders.leslie import flat, is_list
from symdemog._model.changes import read_amount
from symdemog._model.lifting import Layered, unlifted
from symdemog._model.protocol import refuse_kind
from symdemog._model.quantity import quantity, trace
from symdemog._model.view import View


@quantity
def project(model: View, population: Any, steps: int) -> Array:
    """The number in each stage (columns) at the times 0 to ``steps`` (rows).

    ``n(t) = A^t n(0)``. ``population`` is a list with a number for each stage, a mapping of stages
    to numbers, or a stage name for one individual. A number may be a formula in the parameters.

    >>> sd.project(sd.example("three-stages"), [20, 20, 20], 2)
          young  middle   old
    time
    0      20.0    20.0  20.0
    1      34.0    12.0  18.0
    2      27.8    20.4  14.4
    """
    start, steps = numbers_by_stage(model, population), whole_number(steps, "steps")
    if (table := model.trajectory(start, steps)) is None:
        table = powers(model.projection, start, steps + 1)
    return with_ages(model, table, 0, "time")


@quantity
def population_size(model: View, population: Any, steps: int) -> Array:
    """The total number after ``steps`` time steps, from a ``population`` as in ``project``.

    ``1' A^t n(0)``. Its sensitivity is the transient one of Caswell (2007).

    >>> model = sd.Model([["r"]], parameters={"r": 2})
    >>> sd.sensitivity(lambda m: sd.population_size(m, [10], 3), model, "r")
    120.0
    """
    numbers, left = numbers_by_stage(model, population), whole_number(steps, "steps")
    if (table := model.trajectory(numbers, left)) is not None:
        return table[left].sum()
    step = model.projection
    # Squaring fills a sparse matrix in, and pays only over many steps.
    while left > max(32, model.size):
        numbers, step, left = step @ numbers if left % 2 else numbers, step @ step, left // 2
    for _ in range(left):
        numbers = step @ numbers
    return numbers.sum()


@quantity
def project_mean_age(
    model: View, population: Any, steps: int, *, mean_ages: Any = None, first_age: int = 0
) -> Array:
    """The mean age in each stage (columns) at the times 0 to ``steps`` (rows).

    ``mean_ages`` are those at time 0, given like ``population``; without them, all are newborn.
    NaN while a stage is empty, or its number is beyond the range of floats. It tends to
    ``mean_age_in_stage``. Cochran and Ellner (1992), eq. 25.

    >>> model = sd.Model(survival=[[0.5]], fertility=[[0.5]])
    >>> sd.project_mean_age(model, [10], 2, mean_ages=[5])["1"].tolist()
    [5.0, 3.0, 2.0]
    """
    first, size = offset(first_age), model.size
    numbers = numbers_by_stage(model, population)
    years = numbers * first
    if mean_ages is not None:
        if isinstance(mean_ages, str):
            raise InputError("mean_ages: expected an age for each stage, not one name.")
        if hasattr(mean_ages := _unlabelled(mean_ages), "items"):
            given = numbers_by_stage(model, dict.fromkeys(dict(mean_ages), 1), "mean_ages")
            message = "mean_ages: give an age for every stage that the population occupies."
            numbers = require(numbers, 1 - nonzero(numbers @ (1 - given)), message)
        years = numbers * numbers_by_stage(model, mean_ages, "mean_ages")
    # The numbers and their summed ages together follow one linear recursion.
    cells = np.arange(4 * size**2).reshape(2 * size, 2 * size)
    blocks = [
        (cells[:size, :size], model.survival + model.offspring),
        (cells[size:, :size], model.survival + first * model.offspring),
        (cells[size:, size:], model.survival),
    ]
    both = stack([numbers, years]).reshape(2 * size)
    table = powers(place(cells.shape, blocks), both, whole_number(steps, "steps") + 1)
    return with_ages(model, per_head(table[:, size:], table[:, :size]), 0, "time")


def numbers_by_stage(model: View, given: Any, name: str = "population") -> Array:
    """A list, a mapping of stages to numbers, a stage name or a quantity, as a vector."""
    if isinstance(unlifted(model), Layered):
        remedy = 'Give it to projection_model(model), whose stages are named like "adult at 3".'
        refuse_kind(model.model, f"the ages of those in {name}", remedy)
    with located(name):
        given = trace(given, model) if callable(given) else _unlabelled(given)
        if isinstance(given, Array) and given.shape == (model.size,):
            return given
        if isinstance(given, str):
            return unit(model.size, model.position(given))
        if hasattr(given, "items"):
            cells = [(model.position(stage), value) for stage, value in given.items()]
        elif is_list(given) and len(given) == model.size:
            cells = list(enumerate(given))
        else:
            raise InputError(
                f"expected {model.size} numbers, one for each stage ({listing(model.stages)}), "
                "or a mapping of stages to numbers."
            )
        if not cells:
            raise InputError("name at least one stage.")
    places = [f"{name}, stage {model.stages[k]!r}" for k, _ in cells]
    values = []
    for (_, value), where in zip(cells, places):
        with located(where):
            values.append(read_amount(model, value))
    positions = np.array([k for k, _ in cells], dtype=int)
    return place((model.size,), [(positions, rates(stack(values), places))])


def _unlabelled(given: Any) -> Any:
    """A one-column table as that column, and a Series without labels as a list."""
    given = given if isinstance(given, Array) else flat(given)
    is_plain = isinstance(given, pd.Series) and given.index.equals(pd.RangeIndex(len(given)))
    return given.tolist() if is_plain else given
