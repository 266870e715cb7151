"""A quantity over a range of one parameter, or of two."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from symdemog._analyses.shared import MOST_POINTS
from symdemog._analyses.trials import Trials, counts_text
from symdemog._errors import InputError, TooLargeError, warn
from symdemog._model.base import merged
from symdemog._model.quantity import Quantity, name_of
from symdemog._model.view import view_of
from symdemog._verbs.draws import parameter_names, real_numbers


def grid(
    quantity: Quantity, model: Any, values: Mapping[str, Any] | None = None, /, **more: Any
) -> pd.Series | pd.DataFrame:
    """A quantity at each listed value of one parameter, or at each pair of values of two.

    A single number gives a Series for one parameter; for two, a DataFrame with the first down
    its rows and the second across. A vector gives a row for each point and a column for each
    entry. Points where the model is invalid are NaN, and are warned of. ``plot_grid`` draws it.

    >>> sd.grid(sd.growth_rate, sd.Model([["s*f"]]), s=[0.25, 0.5], f=[2, 3, 4])
    f     2.0   3.0  4.0
    s
    0.25  0.5  0.75  1.0
    0.50  1.0  1.50  2.0
    """
    given = merged(values, more)
    names = parameter_names(view_of(model).parameters, given)
    if not 1 <= len(names) <= 2:
        raise InputError(
            "A grid is over one or two parameters, as in S_a=np.linspace(0.5, 1, 51). "
            "Set others with model.at(...), or use compile for more."
        )
    axes = [_axis(name, x) for name, x in zip(names, given.values())]
    if (count := math.prod(map(len, axes))) > MOST_POINTS:
        raise TooLargeError(f"A grid of {count:,} points is too large. List fewer values.")
    points = pd.MultiIndex.from_product(axes)
    trials = Trials(quantity, model, names, [])
    outcomes = trials({name: points.get_level_values(name).to_numpy() for name in names})
    if counts := outcomes.counts:
        warn(
            f"{counts.total():,} of {len(points):,} points have a problem "
            f"({counts_text(counts)}). Those without a result are NaN."
        )
    numbers, title = outcomes.table.to_numpy(copy=True), name_of(quantity)
    if trials.cells.axes:
        entries = trials.cells.index.to_flat_index().rename(None)
        table = pd.DataFrame(numbers, points if len(axes) == 2 else axes[0], entries)
    elif len(axes) == 2:
        table = pd.DataFrame(numbers.reshape(len(axes[0]), -1), *axes)
    else:
        table = pd.Series(numbers[:, 0], axes[0], name=title)
    table.attrs["quantity"] = title
    return table


def _axis(name: str, values: Any) -> pd.Index:
    numbers = real_numbers(name, values)
    if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(
            f"{name}: expected a list of finite values, such as np.linspace(0, 1, 51)."
        )
    return pd.Index(numbers, name=name)
