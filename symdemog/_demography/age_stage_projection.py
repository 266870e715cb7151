"""An age-stage model as an ordinary one, with a stage for each age and stage."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, place
from symdemog._demography.life_course import LifeCourse
from symdemog._errors import InputError, NoAnswerError, TooLargeError
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.kinds.age_stage.view import AgeStageView
from symdemog._model.kinds.derived import Matrices, transformation
from symdemog._model.view import View

_MOST_STAGES = 6000


@transformation
def projection_model(model: View) -> Matrices:
    """The ordinary model that is equivalent to an ``AgeStageModel``, with the same parameters.

    Its stages are named like "adult at 3", and "adult at 9+" where the last age repeats. Survivors
    move on by T(a), and offspring are aged 0. Without fertility it has survival alone.

    >>> model = sd.AgeStageModel([0.5, 0.5], fertility=[0, 3], stages=["all"], last_age="repeat")
    >>> sd.projection_model(model).stages
    ('all at 0', 'all at 1+')
    >>> sd.growth_rate(sd.projection_model(model))
    1.5
    """
    if not isinstance(model, AgeStageView):
        raise InputError(
            "projection_model takes an AgeStageModel. This model already is one matrix."
        )
    course, size = LifeCourse(model), model.size
    if course.last_age is None:
        raise NoAnswerError(
            "There is no equivalent projection model: final_durations says how long the old live, "
            'but not with which rates. Give those, with last_age="repeat" or "die".'
        )
    ages = range(course.oldest + 1)
    whole = len(ages) * size
    if whole > _MOST_STAGES:
        raise TooLargeError(
            f"The projection matrix would have {whole:,} stages, above the limit of "
            f'{_MOST_STAGES:,}. Use fewer ages, with last_age="repeat".'
        )
    corner = np.arange(size)[:, None] * whole + np.arange(size)

    def blocks(part: str, moves: Iterable[tuple[int, int]]) -> Array:
        pieces = ((corner + (to * whole + a) * size, course.layer(part, a)) for a, to in moves)
        return place((whole, whole), pieces)

    ageing = [(age, min(age + 1, course.oldest)) for age in range(course.count)]
    parts = {"survival": lambda: blocks("transitions", ageing)}
    if "fertility" in model.model._rates.given:
        parts["fertility"] = lambda: blocks("fertility", ((age, 0) for age in ages))
    labels = [f"{a}+" if a == course.oldest < course.count else str(a) for a in ages]
    return Matrices(tuple(f"{stage} at {age}" for age in labels for stage in model.stages), parts)


def one_matrix(model: Any) -> Any:
    """A model or a view as it is or, if it goes by age and stage, its ``projection_model``."""
    return projection_model(model) if isinstance(model, AgeStageModel | AgeStageView) else model
