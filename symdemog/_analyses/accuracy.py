"""How far a result in random environments can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from symdemog._analyses.shared import Result
from symdemog._demography.random_years import log_stochastic_growth_rate
from symdemog._model.quantity import Quantity, estimated, name_of, present, trace
from symdemog._model.view import view_of


@dataclass(frozen=True, eq=False, repr=False)
class StochasticAccuracy(Result):
    """What ``stochastic_accuracy`` returns. ``value`` and ``error`` have the quantity's shape."""

    value: Any
    error: Any
    method: str

    @property
    def rounded(self) -> Any:
        """``value``, to the first decimal that its error reaches."""
        if self.method == "exact":
            return self.value
        errors = np.nan_to_num(np.asarray(self.error), nan=0, posinf=1)
        with np.errstate(divide="ignore"):
            places = np.clip(-np.floor(np.log10(errors)), -300, 400).astype(int)
        each = np.vectorize(lambda x, k: round(float(x), int(k)) + 0.0, otypes=[float])
        values = np.asarray(self.value)
        numbers = each(values.real, places)
        if np.iscomplexobj(values):
            numbers = numbers + 1j * each(values.imag, places)
        return type(self.value)(numbers, *self.value.axes) if numbers.ndim else numbers.item()


def stochastic_accuracy(
    model: Any, quantity: Quantity = log_stochastic_growth_rate
) -> StochasticAccuracy:
    """The ``method`` that found log λs or another quantity, and the ``error`` of its ``value``.

    After "simulation" that is one standard error. After "collocation" it is a bound, measured at
    points that the fit has not seen. An "exact" result has only rounding. It never warns.

    >>> accuracy = sd.stochastic_accuracy(sd.example("hudsonia"))
    >>> accuracy.method, accuracy.error < 1e-10
    ('collocation', True)
    """
    if callable(model):  # in the order of the verbs
        model, quantity = quantity, model
    view = view_of(model)
    array = trace(quantity, view)
    found = estimated(view, array)
    value, error = (present(array, x[0]) for x in (found.values, found.errors))
    what = "standard error" if found.method == "simulation" else "error"
    how = "exactly" if found.method == "exact" else f"by {found.method}"
    shown: tuple[Any, ...]
    if not array.shape:
        shown = (f"{name_of(quantity)} = {found.text()}, found {how}",)
    elif array.ndim == 1:
        shown = f"{name_of(quantity)}, found {how}", pd.DataFrame({"value": value, what: error})
    else:
        shown = f"{name_of(quantity)}, found {how}", value, f"\nIts {what}", error
    return StochasticAccuracy(shown, value, error, found.method)
