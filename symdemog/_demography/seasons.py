"""A cycle of seasons, seen from each of its censuses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, place, stack
from symdemog._algebra.primitives import axes_of, labelled
from symdemog._errors import InputError
from symdemog._model.kinds.changing.periodic import PeriodicView
from symdemog._model.protocol import refuse_kind
from symdemog._model.quantity import Quantity, answer, trace
from symdemog._model.view import View


def by_season(quantity: Quantity, model: Any) -> Any:
    """A quantity at the census just before each season (columns) of a ``PeriodicModel``.

    Each column is that of ``model.starting(season)``, with its own scale. NaN marks a stage that
    does not exist at that census.

    >>> year = sd.PeriodicModel({"wet": [[0, 2], [0.5, 0]], "dry": [[0, 3], [0.25, 0]]})
    >>> sd.by_season(sd.stable_stage, year)
       wet  dry
    1  1.0  0.0
    2  0.0  1.0
    """
    return answer(model, lambda view: _by_season(quantity, view))


def _by_season(quantity: Quantity, model: View) -> Array:
    if not isinstance(model, PeriodicView):
        refuse_kind(model, "a PeriodicModel", "Ask for the quantity itself.")
    results = [trace(quantity, model.starting(season)) for season in model.members]
    seasons = pd.Index(list(model.members))
    if not results[0].shape:
        return labelled(stack(results), seasons)
    if results[0].ndim > 1:
        raise InputError("A table by season has no room for a matrix. Use model.starting(season).")
    labels = [axes_of(x)[0] for x in results]
    rows = labels[0].append(labels[1:]).unique()
    cells = [rows.get_indexer(own) * len(seasons) + k for k, own in enumerate(labels)]
    absent = np.full((len(rows), len(seasons)), np.nan)
    absent.flat[np.concatenate(cells)] = 0
    return labelled(place(absent.shape, zip(cells, results)) + absent, rows, seasons)
