"""The stage, or the mix of stages, from which a cohort starts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, place
from symdemog._algebra.primitives import axes_of, rates, unit
from symdemog._errors import InputError, located
from symdemog._model.changes import read_amount
from symdemog._model.lifting import Layered, Lifted, is_of_all_layers
from symdemog._model.protocol import refuse_kind
from symdemog._model.quantity import trace
from symdemog._model.view import View

Start = str | Mapping[str, float] | Callable[..., Any]

_OF_ALL_AGES = "These shares are of all ages together: ask it of projection_model(model)."


def start_mix(model: View, start: Start) -> Array:
    """A stage, a mapping of stages to weights, or a quantity, as shares of the stages."""
    if isinstance(model, Lifted):
        return place((model.size,), [(np.arange(model.base.size), start_mix(model.base, start))])
    with located("start"):
        if callable(start) or isinstance(start, Array):
            return _shares(model, start)
        if isinstance(start, str) or not hasattr(start, "items"):
            return unit(model.size, model.position(start))
        pieces = [(model.position(k), read_amount(model, w, fixed=True)) for k, w in start.items()]
        if (mixed := place((model.size,), pieces)).op == "zeros":
            raise InputError("at least one weight must be above zero.")
    return mixed / mixed.sum()


def for_start(model: View, by_stage: Array, start: Start | None) -> Array:
    """A mean for each stage; or, given ``start``, for that stage or mix of stages."""
    return model.by_stage(by_stage) if start is None else start_mix(model, start) @ by_stage


def _shares(model: View, start: Array | Callable[..., Any]) -> Array:
    if isinstance(model, Layered) and is_of_all_layers(start):
        refuse_kind(model.model, "one age for those who start", _OF_ALL_AGES)
    weights = start if isinstance(start, Array) else trace(start, model)
    labels = axes_of(weights)[0] if weights.shape == (model.size,) else None
    if labels is None or not (labels.equals(model.stage_index) or labels.dtype.kind == "i"):
        raise InputError("expected a quantity with one weight for each stage, in their order.")
    weights = rates(weights, [f"start, the weight of {stage!r}" for stage in model.stages])
    return weights / weights.sum()
