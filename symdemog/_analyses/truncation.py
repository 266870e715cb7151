"""What is lost when the ages of a model are cut off at a last class."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, place, stack
from symdemog._algebra.primitives import axes_of, labelled
from symdemog._demography.age_stage_projection import one_matrix
from symdemog._demography.growth import growth_rate
from symdemog._demography.life_course import Ages, is_one_age, read_span
from symdemog._demography.recruitment import truncated_by_age
from symdemog._errors import InputError, NoAnswerError
from symdemog._formula.tree import GROWTH_RATE
from symdemog._model.protocol import ordinary
from symdemog._model.quantity import quantity
from symdemog._model.view import View
from symdemog._verbs.sensitivity import Wrt, derivative

_MOST_CLASSES = 256


@quantity
def truncation_bias(model: View, classes: Ages, wrt: Wrt = None) -> Array:
    """How far ``truncated_by_age`` is off in λ ("lambda"), and in each of its sensitivities.

    The value with so many age ``classes``, minus the model's own. Several numbers of classes give
    a row for each. Cooch, Cam and Caswell (2010).

    >>> bias = sd.truncation_bias(sd.example("recruitment-6"), classes=4)
    >>> round(float(bias["lambda"]), 6)
    -0.001875
    """
    model, span = one_matrix(model), read_span(classes, "classes")
    if span.onward is not None:
        raise InputError('classes: give the greatest number too, as in "2-10".')
    wrt = list(model.parameters.values) if wrt is None else wrt
    names = list(wrt) if np.iterable(wrt) and not isinstance(wrt, str) else [wrt]

    def results(view: View) -> Array:
        pieces: list[tuple[Any, Array]] = [(0, growth_rate(view))]
        labels = [GROWTH_RATE]
        if names:
            slopes = derivative(growth_rate, view, names)
            pieces.append((1 + np.arange(slopes.size), slopes))
            labels += list(axes_of(slopes)[0])
        return labelled(place((len(labels),), pieces), labels)

    exact = results(model)
    biases = [results(truncated_by_age(model, count)) - exact for count in span.ages]
    if is_one_age(classes):
        return labelled(biases[0], *axes_of(exact))
    return labelled(stack(biases), pd.Index(span.ages, name="classes"), *axes_of(exact))


def classes_needed(model: Any, tolerance: float, wrt: Wrt = None) -> int:
    """The fewest age classes that keep every ``truncation_bias`` within ``tolerance``.

    The tolerance is absolute, and holds for λ and its sensitivity to each parameter in ``wrt``;
    ``wrt=[]`` asks for λ alone. A bias can pass through 0 by chance, so it must also hold for as
    many further classes as the model has stages.

    >>> sd.classes_needed(sd.example("recruitment").at(a_2=0.9), 0.001)
    5
    """
    if not isinstance(tolerance, numbers.Real) or not 1e-12 <= tolerance < np.inf:
        raise InputError(f"tolerance must be a number, and at least 1e-12, not {tolerance!r}.")
    model, enough = one_matrix(ordinary(model)), 2
    for count in range(2, _MOST_CLASSES + 1):
        worst = truncation_bias(model, count, wrt).abs().max(skipna=False)
        if not worst <= tolerance:
            enough = count + 1
        elif count >= min(enough + len(model.stages), _MOST_CLASSES):
            return enough
    raise NoAnswerError(
        f"With {_MOST_CLASSES} age classes the bias is still {worst:.2g}. Allow a larger "
        "tolerance, or keep the model by state, which has none."
    )
