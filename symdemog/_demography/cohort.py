"""A cohort followed through its life: who is alive at each age, and their offspring."""

from __future__ import annotations

from symdemog._algebra.array import Array, ones, stack
from symdemog._algebra.primitives import (
    identity,
    require,
    solve,
)
from symdemog._algebra.tolerances import ROUNDING
from symdemog._algebra.words import called, in_names, is_finite, nan_if_negative, snapped, where
from symdemog._arguments import whole_number
from symdemog._demography.age_axis import joined, offset, per_head, powers, row_count, with_ages
from symdemog._demography.fission import individual_survival
from symdemog._demography.life_course import LifeCourse
from symdemog._demography.newborns import fecundity
from symdemog._model.lifting import lifted
from symdemog._model.protocol import refuse_kind
from symdemog._model.quantity import quantity
from symdemog._model.start import Start, for_start, start_mix
from symdemog._model.view import View


@quantity
def survivorship(
    model: View, start: Start | None = None, *, max_age: int | None = None, first_age: int = 0
) -> Array:
    """The probability ``l_x`` of being alive at each age, by the stage at birth.

    The column sums of ``U^x``. The table runs to ``max_age``, or until the rest of the cohort's
    life is negligible. Cochran and Ellner (1992), eqs. 2 and 2a.

    >>> sd.survivorship(sd.Model(survival=[[0, 0], [0.5, 0.25]]), start="1", max_age=2).tolist()
    [1.0, 0.5, 0.125]
    """
    cohort = Cohort(model, start, max_age, first_age)
    return cohort.labelled(cohort.alive)


@quantity
@lifted
def maternity(
    model: View, start: Start | None = None, *, max_age: int | None = None, first_age: int = 0
) -> Array:
    """Offspring ``f_x`` at the next census per individual alive at each age, by the stage at birth.

    ``1' B U^x / l_x``: every offspring counts as one, and a mixed cohort is weighted by its
    survivors. NaN at ages that no one reaches. Cochran and Ellner (1992), eq. 13 with eq. 11.

    >>> model = sd.Model(survival=[[0, 0], [0.5, 0.25]], fertility=[[0, 3], [0, 0]])
    >>> sd.maternity(model, start="1", max_age=2).tolist()
    [0.0, 3.0, 3.0]
    """
    cohort = Cohort(model, start, max_age, first_age)
    return cohort.labelled(cohort.mean(fecundity(model, weighted=False)))


@quantity
@lifted
def weighted_maternity(
    model: View,
    start: Start | None = None,
    *,
    reference: str | None = None,
    max_age: int | None = None,
    first_age: int = 0,
) -> Array:
    """As ``maternity``, with each offspring weighted by its reproductive value.

    The average newborn is worth 1, or else one in the stage ``reference``. Cochran and Ellner
    (1992), eq. 13 with eq. 12.

    >>> teasel = sd.example("teasel")
    >>> round(float(sd.weighted_maternity(teasel, start="flowering", max_age=0)[0]), 3)
    350.032
    """
    cohort = Cohort(model, start, max_age, first_age)
    return cohort.labelled(cohort.mean(fecundity(model, True, reference)))


@quantity
@lifted
def lifetime_offspring(model: View, start: Start | None = None) -> Array:
    """Expected number of offspring in the rest of a life, whatever their stage.

    ``1' B (I - U)^-1``, which is the sum of ``l_x f_x``. For the only type of newborn it is
    ``net_reproductive_rate``. Cochran and Ellner (1992), eqs. 17 and 18 with eq. 11.

    >>> round(sd.lifetime_offspring(sd.example("teasel"), start="large rosette"), 3)
    315.155
    """
    return for_start(model, solve(1, model.survival.T, fecundity(model, weighted=False)), start)


@quantity
@lifted
def weighted_lifetime_offspring(
    model: View, start: Start | None = None, *, reference: str | None = None
) -> Array:
    """As ``lifetime_offspring``, with each offspring weighted by its reproductive value.

    The average newborn is worth 1, or else one in the stage ``reference``. Only with the default
    does the average over newborns pass 1 just when λ does. Cochran and Ellner (1992), eq. 17.

    >>> teasel = sd.example("teasel")
    >>> round(sd.weighted_lifetime_offspring(teasel, start=sd.newborn_distribution(teasel)), 2)
    12.18
    """
    return for_start(model, solve(1, model.survival.T, fecundity(model, True, reference)), start)


@quantity
@lifted
def lifespan_variance(model: View, start: Start | None = None) -> Array:
    """The variance of the number of censuses at which an individual is alive.

    ``1' (I + U) N² - (1' N)²``. A mixed ``start`` includes the variance between its stages.
    Infinite where life expectancy is, and NaN or refused where survival above 1 would make it
    negative. Cochran and Ellner (1992), eq. 5 and Table 2.

    >>> model = sd.Model(survival=[[0, 0], [0.5, 0.75]])
    >>> sd.lifespan_variance(model).tolist(), sd.lifespan_variance(model, {"1": 1, "2": 1})
    ([10.0, 12.0], 11.25)
    """
    u, size = individual_survival(model), model.size
    mean = solve(1, u.T, ones(size))
    # By the law of total variance, whose terms do not cancel.
    ahead, finite = u.T @ mean, is_finite(mean)
    one_step = (u * (mean.reshape(size, 1) - ahead) ** 2).sum(0) + _dying(u) * ahead**2
    within = solve(1, u.T, one_step)
    squares = called(solve(1, u.T, 2 * mean - 1), "M", "mean square of the lifespan from {}")
    # Survival above 1 makes the chance of dying negative, and can do the same to the variance.
    if start is None:
        variance = where(finite, nan_if_negative(within), mean)
        return model.by_stage(in_names(variance, squares - mean**2))
    mix = start_mix(model, start)
    variance = mix @ where(finite, within + (mean - mix @ mean) ** 2, mean)
    variance = in_names(variance, mix @ squares - (mix @ mean) ** 2)
    message = (
        "The variance of lifespan comes out negative, because survival sums to more than 1 in a "
        "stage. Check for rounding, or offspring counted as survivors."
    )
    admissible = is_finite(mix @ nan_if_negative(where(finite, within, 0)))
    return require(variance, admissible, message)


@quantity
@lifted
def lifespan_distribution(
    model: View, start: Start | None = None, *, max_age: int | None = None
) -> Array:
    """The probability of each lifespan 1, 2, ... ``max_age``, by the stage now.

    ``1' (I - U) U^(t - 1)`` for being alive at exactly ``t`` censuses, this one included. NaN
    where survival above 1 would make it negative. Cochran and Ellner (1992), eq. 4.

    >>> sd.lifespan_distribution(sd.Model(survival=[[0.5]]), start="1", max_age=3).tolist()
    [0.5, 0.25, 0.125]
    """
    u, mix = individual_survival(model), None if start is None else start_mix(model, start)
    table = powers(u.T, _dying(u), row_count(model, u, mix, 1, max_age))
    table = table if mix is None else table @ mix
    return with_ages(model, nan_if_negative(table, ROUNDING), 1, "lifespan")


def _dying(survival: Array) -> Array:
    """The chance of dying in each stage."""
    return snapped(1 - survival.sum(0))


class Cohort:
    """Those born as ``start``, or one cohort for each stage, at every age of a table."""

    def __init__(
        self, model: View, start: Start | None, max_age: int | None, first_age: int
    ) -> None:
        self.model, self.first = model, offset(first_age)
        self.mix = None if start is None else start_mix(model, start)
        self.course = course = LifeCourse(model)
        self.reaching = course.reaching(identity(model.size) if self.mix is None else self.mix)
        if max_age is None and course.last_age is None:
            remedy = f"It ends in final_durations: give max_age, up to {course.count + self.first}."
            refuse_kind(model.model, "the rates of every age", remedy)
        if max_age is None:
            old = None if self.mix is None else self.reaching(course.oldest)
            self.rows = course.oldest + row_count(model, course.transitions(course.oldest), old)
        else:
            self.rows = whole_number(max_age, "max_age", self.first) - self.first + 1
        self.alive = self.total(ones(model.size))

    def total(self, by_stage: Array) -> Array:
        """The sum of a value over the survivors, per member of the cohort at birth."""
        oldest = self.course.oldest
        if oldest and self.rows <= oldest + 1:
            return stack([by_stage @ self.reaching(age) for age in range(self.rows)])
        step, old, rows = self.course.transitions(oldest), self.reaching(oldest), self.rows - oldest
        if self.mix is not None:
            table = powers(step, old, rows) @ by_stage
        else:
            table = powers(step.T, by_stage, rows)
        if not oldest:
            return table
        young = stack([by_stage @ self.reaching(age) for age in range(oldest)])
        return joined(young, table @ old if self.mix is None else table)

    def mean(self, by_stage: Array) -> Array:
        return per_head(self.total(by_stage), self.alive)

    def labelled(self, x: Array) -> Array:
        return with_ages(self.model, x, self.first)
