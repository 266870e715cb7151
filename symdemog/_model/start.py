"""The stage, or the mix of stages, from which a cohort starts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, place
from symdemog._algebra.primitives import axes_of, rates, unit
from symdemog._errors import InputError, listing, located
from symdemog._model.builders.leslie import flat, is_list
from symdemog._model.changes import read_amount
from symdemog._model.lifting import Layered, Lifted, is_of_all_layers
from symdemog._model.protocol import refuse_kind
from symdemog._model.quantity import trace
from symdemog._model.view import View

Start = str | Mapping[str, float] | Sequence[float] | np.ndarray | Callable[..., Any]

_OF_ALL_AGES = "These shares are of all ages together: ask it of projection_model(model)."


def start_mix(model: View, start: Start) -> Array:
    """A stage, weights by name or in order, or a quantity, as shares of the stages."""
    if isinstance(model, Lifted):
        return place((model.size,), [(np.arange(model.base.size), start_mix(model.base, start))])
    with located("start"):
        if callable(start) or isinstance(start, Array):
            return _shares(model, start)
        if _is_vector(model, start):
            start = _named(model, list(flat(start)))
        if isinstance(start, str) or not hasattr(start, "items"):
            return unit(model.size, model.position(start))
        pieces = [(model.position(k), read_amount(model, w, fixed=True)) for k, w in start.items()]
        if (mixed := place((model.size,), pieces)).op == "zeros":
            raise InputError("at least one weight must be above zero.")
    return mixed / mixed.sum()


def for_start(model: View, by_stage: Array, start: Start | None) -> Array:
    """A mean for each stage; or, given ``start``, for that stage or mix of stages."""
    return model.by_stage(by_stage) if start is None else start_mix(model, start) @ by_stage


def _is_vector(model: View, start: Any) -> bool:
    """Whether ``start`` goes by position. A tuple or an index may name stages instead."""
    if not is_list(start):
        return False
    if not isinstance(start, pd.Series | pd.DataFrame):
        return str(start) not in model.stages
    is_plain = start.index.equals(pd.RangeIndex(len(start)))
    return is_plain and not set(map(str, start.index)) <= set(model.stages)


def _named(model: View, weights: list[Any]) -> dict[str, Any]:
    # Text is refused, since ["1", "2"] would be taken for numbers where it means stages.
    if len(weights) != model.size or any(isinstance(weight, str) for weight in weights):
        raise InputError(
            f"expected {model.size} numbers, one for each stage ({listing(model.stages)}). "
            f"For some stages only, name them, as in {{{model.stages[0]!r}: 1}}."
        )
    return dict(zip(model.stages, weights))


def _shares(model: View, start: Array | Callable[..., Any]) -> Array:
    if isinstance(model, Layered) and is_of_all_layers(start):
        refuse_kind(model.model, "one age for those who start", _OF_ALL_AGES)
    weights = start if isinstance(start, Array) else trace(start, model)
    labels = axes_of(weights)[0] if weights.shape == (model.size,) else None
    if labels is None or not (labels.equals(model.stage_index) or labels.dtype.kind == "i"):
        raise InputError("expected a quantity with one weight for each stage, in their order.")
    weights = rates(weights, [f"start, the weight of {stage!r}" for stage in model.stages])
    return weights / weights.sum()
