"""Reproductive value by age, and what it tends to in the very old."""

from __future__ import annotations

from symdemog._algebra.array import Array
from symdemog._algebra.quantity import quantity
from symdemog._algebra.view import Start, View
from symdemog._demography.cohort import Cohort
from symdemog._demography.newborns import value_in_newborns


@quantity
def reproductive_value_by_age(
    model: View, start: Start | None = None, *, max_age: int | None = None, first_age: int = 0
) -> Array:
    """The mean reproductive value of the survivors at each age, by the stage at birth.

    ``v' U^x / l_x``, with the average newborn worth 1. NaN at ages that no one reaches. Cochran
    and Ellner (1992), eqs. 32 and 33.

    >>> model = sd.Model(survival=[[0, 0], [0.5, 0.5]], fertility=[[0, 3], [0, 0]])
    >>> sd.reproductive_value_by_age(model, start="1", max_age=2).round(9).tolist()
    [1.0, 3.0, 3.0]
    """
    cohort = Cohort(model, start, max_age, first_age)
    return cohort.labelled(cohort.mean(value_in_newborns(model)))
