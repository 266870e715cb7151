"""An age-stage model as an ordinary one, with a stage for each age and stage."""

from __future__ import annotations

from typing import Any

from symdemog._errors import NoAnswerError
from symdemog._model.kinds.changing.periodic import PeriodicView
from symdemog._model.kinds.derived import Matrices, transformation
from symdemog._model.lifting import Layered
from symdemog._model.protocol import KindError, refuse_kind
from symdemog._model.view import View, view_of


@transformation
def projection_model(model: View) -> Matrices:
    """The ordinary model that is equivalent to an ``AgeStageModel`` or a ``PeriodicModel``.

    It has the same parameters. Its stages are named like "adult at 3", and "adult at 9+" where
    the last age repeats. Survivors move on by T(a), and offspring are aged 0. Without fertility
    it has survival alone. For a cycle, its stages are named like "adult before winter", and its
    time step is one season.

    >>> model = sd.AgeStageModel([0.5, 0.5], fertility=[0, 3], stages=["all"], last_age="repeat")
    >>> sd.projection_model(model).stages
    ('all at 0', 'all at 1+')
    >>> sd.reproductive_value(sd.projection_model(model)).tolist()
    [1.0, 3.0]
    """
    if not isinstance(model, Layered | PeriodicView):
        refuse_kind(model, "an AgeStageModel or a PeriodicModel", "Use it as it is.")
    try:
        return model.equivalent()
    except KindError as error:
        raise NoAnswerError(str(error)) from None


def one_matrix(model: Any) -> Any:
    """A model or a view as it is or, if it goes by age and stage, its ``projection_model``."""
    view = model if isinstance(model, View) else view_of(model)
    return projection_model(model) if isinstance(view, Layered) else model
