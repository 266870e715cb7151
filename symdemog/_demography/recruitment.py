"""What a model by state implies by age: Cooch, Cam and Caswell (2010)."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np

from symdemog._algebra.array import Array, place, stack
from symdemog._algebra.words import where
from symdemog._arguments import whole_number
from symdemog._demography.age_stage_projection import one_matrix
from symdemog._demography.life_course import Ages, LifeCourse, is_one_age, read_span
from symdemog._demography.newborns import newborn_distribution
from symdemog._errors import InputError, listing, located
from symdemog._model.kinds.derived import Matrices, transformation
from symdemog._model.quantity import quantity
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View


@quantity
def breeding_proportion(
    model: View,
    *,
    age: Ages = "1-10",
    breeders: str | Iterable[str] | None = None,
    start: Start | None = None,
) -> Array:
    """The share ``π_i`` of those aged ``i`` that are in the stages ``breeders``.

    From the cohort ``U^i F w``, or from the newborns ``start``. By default the breeders are the
    stages named "breeder" or "breeder ...". Prebreeders may survive differently. NaN at an age
    that no one reaches. Cooch, Cam and Caswell (2010), section "State-based model".

    >>> sd.breeding_proportion(sd.example("recruitment-6"), age="2-4").round(4).tolist()
    [0.35, 0.805, 0.9805]
    """
    if breeders is None:
        breeders = [stage for stage in model.stages if stage.lower().split()[0] == "breeder"]
    with located("breeders"):
        named = breeders if np.iterable(breeders) and not isinstance(breeders, str) else [breeders]
        if not (positions := [model.position(stage) for stage in named]):
            raise InputError(f"name the stages that breed, among {listing(model.stages)}.")
    if not is_one_age(age) and read_span(age, "age").onward is not None:
        raise InputError('age: give the last age too, as in "1-10".')
    course, is_breeder = LifeCourse(model), np.isin(np.arange(model.size), positions)
    mix = newborn_distribution(model) if start is None else start_mix(model, start)
    cohort = course.reaching(mix)
    return course.over(age, lambda a: cohort(a) @ is_breeder / cohort(a).sum())


@transformation
def truncated_by_age(model: View, classes: int) -> Matrices:
    """The Leslie model of so many age ``classes``, of which the last keeps its rates for ever.

    Each class has the mean survival and offspring of a cohort at that age. From a model by state
    this gives the age-based models of Cooch, Cam and Caswell (2010), eqs. 4, 5, 9 and 10.

    >>> two = sd.truncated_by_age(sd.example("recruitment"), 2)
    >>> round(sd.sensitivity(sd.growth_rate, two, "a_2"), 4)
    0.133
    """
    model, size = one_matrix(model), whole_number(classes, "classes", 2)
    ages = np.arange(size)

    @cache
    def cohorts() -> Array:
        reaching = LifeCourse(model).reaching(newborn_distribution(model))
        return stack([reaching(age) for age in range(size)])

    def means(matrix: Array, rows: np.ndarray) -> Array:
        alive = cohorts().sum(1)
        rates = cohorts() @ matrix.sum(0) / where(alive, alive, 1)
        return place((size, size), [(rows * size + ages, rates)])

    return Matrices(
        (*(f"age {age}" for age in range(size - 1)), f"age {size - 1}+"),
        {
            "survival": lambda: means(model.survival, np.minimum(ages + 1, size - 1)),
            "fertility": lambda: means(model.offspring, 0 * ages),
        },
    )
