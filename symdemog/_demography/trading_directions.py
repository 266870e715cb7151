"""Directions in which transitions or switching probabilities change, read from the user."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, stack
from symdemog._algebra.primitives import identity, nonzero
from symdemog._errors import InputError, located, unknown
from symdemog._model.changes import read_number
from symdemog._model.kinds.age_stage.rounded_sums import MOST_GAP, beyond_rounding
from symdemog._model.kinds.age_stage.tables import for_each_stage
from symdemog._model.view import View

# Stages with their changes, or a change for each stage in order.
Direction = Mapping[str, Any] | Iterable[Any]
# "equal", "proportional", a stage, several stages, or stages with their weights.
Compensation = str | Iterable[str] | Mapping[str, float]


def zero_sum(view: View, direction: Direction, where: str) -> Array:
    """z, refused unless it sums to 0. If it misses by rounding, its longer side is rescaled."""
    with located(f"direction, {where}"):
        z = _numbers(view, direction)
        gains, losses = [x for x in z if x > 0], [-x for x in z if x < 0]
        gap = sum(z)
        if abs(gap) > MOST_GAP * sum(gains) or beyond_rounding(np.array(z, dtype=float), 0):
            raise InputError(
                f"the changes sum to {float(gap):.10g}, not 0. Switching probabilities sum to 1, "
                "so what one stage gains, others must lose."
            )
    if gap and len(gains) > len(losses):
        z = [x * sum(losses) / sum(gains) if x > 0 else x for x in z]
    elif gap:
        z = [x * sum(gains) / sum(losses) if x < 0 else x for x in z]
    return stack(z)


def stasis_shares(view: View, compensation: Compensation, transitions: Array) -> Array:
    """In each column, the weights of the stages that give way when stasis rises."""
    others = 1 - identity(view.size)
    if isinstance(compensation, str) and compensation in ("equal", "proportional"):
        return others * (nonzero(transitions) if compensation == "equal" else transitions)
    with located("compensation"):
        if isinstance(compensation, str) and compensation not in view.stages:
            raise unknown("rule or stage", compensation, ["equal", "proportional", *view.stages])
        if not hasattr(compensation, "items"):
            several = np.iterable(compensation) and not isinstance(compensation, str)
            compensation = dict.fromkeys(map(str, compensation if several else [compensation]), 1)
        weights = _numbers(view, compensation)
        if min(weights) < 0 or not any(weights):
            raise InputError("name at least one stage, and give no negative weight.")
    return others * stack(weights).reshape(view.size, 1)


def _numbers(view: View, given: Any) -> list[Any]:
    if hasattr(given, "items"):
        given = dict.fromkeys(view.stages, 0) | {str(k).strip(): x for k, x in given.items()}
    values = for_each_stage(given, view.stages)
    return [read_number(view, value, fixed=True).value_at(float) for value in values]
