"""How long individuals live, and in which stages, from survival alone."""

from __future__ import annotations

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import identity
from symdemog._demography.life_course import Ages, LifeCourse, read_age
from symdemog._model.quantity import quantity
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View


@quantity
def fundamental_matrix(model: View) -> Array:
    """Expected number of censuses in each stage (rows), by the stage now (columns).

    ``N = (I - U)^-1``, counting this census. Infinite for visits to, or by way of, a group of
    stages where no one dies. It is ``stage_durations`` at age 0. Cochran and Ellner (1992), eq. 3.

    >>> sd.fundamental_matrix(sd.Model(survival=[[0, 0], [0.5, 0.75]]))
         1    2
    1  1.0  0.0
    2  2.0  4.0
    """
    return stage_durations(model)


@quantity
def life_expectancy(model: View, start: Start | None = None, *, age: Ages = 0) -> Array:
    """Expected number of censuses at which an individual is alive, this one included.

    The column sums of ``N = (I - U)^-1``. Infinite for a stage that leads to one where no one
    dies. Cochran and Ellner (1992), eq. 3.

    In an ``AgeStageModel`` it depends on the present ``age``, and is the column sums of ``N(a)``.
    Several ages, or "all", give a row for each.

    >>> sd.life_expectancy(sd.Model(survival=[[0.75]]), start="1")
    4.0
    >>> round(sd.life_expectancy(sd.example("swan"), start="immature", age=0), 3)
    12.198
    """
    course = LifeCourse(model)
    remaining = course.remaining(total=True)
    if start is None:
        return course.over(age, remaining)
    weights = start_mix(model, start)
    return course.over(age, lambda a: weights @ remaining(a))


@quantity
def stage_durations(model: View, start: Start | None = None, *, age: Ages = 0) -> Array:
    """Expected number of censuses in each stage (rows), by the stage now (columns) at ``age``.

    ``N(a) = I + N(a + 1) T(a)``, counting this census. For an ordinary model it is the
    fundamental matrix at every age. Several ages, or "all", give rows for each. Steiner et al.
    (2012), eqs. 3, 5 and 6.

    >>> sd.stage_durations(sd.example("swan"), start="immature").round(2).tolist()
    [4.41, 2.08, 1.25, 2.74, 1.71]
    """
    course = LifeCourse(model)
    remaining = course.remaining(total=False)
    if start is None:
        return course.over(age, remaining)
    weights = start_mix(model, start)
    return course.over(age, lambda a: remaining(a) @ weights)


@quantity
def stage_survivorship(
    model: View, start: Start | None = None, *, age: Ages, since: int = 0
) -> Array:
    """Probability of being alive in each stage (rows) at ``age``, by the stage at age ``since``.

    ``L(a | s) = T(a - 1) ... T(s)``, which is ``L(a)`` for ``s = 0`` and ``U^(a - s)`` in an
    ordinary model. Several ages give rows for each; "all" runs to the age after the last given
    matrix. Steiner et al. (2012), eq. 4.

    >>> sd.stage_survivorship(sd.example("swan"), start="immature", age=3).tolist()
    [0.585, 0.0, 0.198, 0.191, 0.026]
    """
    course, since = LifeCourse(model), read_age(since, "since")
    cohort = identity(model.size) if start is None else start_mix(model, start)
    ages = f"{since}+" if isinstance(age, str) and age == "all" else age
    return course.over(ages, course.reaching(cohort, since), last=course.count)
