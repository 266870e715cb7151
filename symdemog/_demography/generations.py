"""Generation times, the age at reproduction, and the intrinsic rate of increase."""

from __future__ import annotations

import math
from typing import Any

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import either, exprel, log, perron_vector, require
from symdemog._demography.age_axis import offset
from symdemog._demography.age_in_stage import mean_age_in_stage
from symdemog._demography.growth import net_reproductive_rate, next_generation, positive_growth_rate
from symdemog._demography.moments import Times
from symdemog._demography.newborns import fecundity, newborn_distribution
from symdemog._demography.projection import numbers_by_stage
from symdemog._demography.structure import at_values, given_table, stable_rate, stable_vector
from symdemog._model.lifting import lifted
from symdemog._model.quantity import quantity
from symdemog._model.start import Start
from symdemog._model.view import View

_BARREN = "so there is no generation time or age at reproduction. Check for a missing rate."


@quantity
@lifted
def generation_time_growth(model: View) -> Array:
    """The time ``T`` in which the population grows by the factor R0.

    ``log R0 / log λ``; at λ = 1 it takes its limit, and so do its derivatives. Infinite if R0 is.
    Coale (1972); Cochran and Ellner (1992).

    >>> stationary = sd.Model(survival=[[0, 0], [0.5, 0.5]], fertility=[[0, 1], [0, 0]])
    >>> sd.generation_time_growth(stationary)
    3.0
    """
    rate, r0 = stable_rate(model), _positive_net_reproductive_rate(model)
    plain = log(r0) / log(rate)
    # With u' B N = R0 u' and (λI - U) w = B w, exactly R0 - 1 = (λ - 1) R0 u'w / u'Bw. That takes
    # the vanishing factor out of both logarithms.
    u = perron_vector(*next_generation(model), left=True)
    w = stable_vector(model)
    born = u @ (model.offspring @ w)
    if (value := at_values(model, born)) is not None and not value > 0:
        return plain  # R0 and λ belong to different groups of stages, or to several.
    return either(r0 * (u @ w) / born * exprel(log(rate)) / exprel(log(r0)), plain)


@quantity
@lifted
def generation_time_parents(model: View, population: Any = None, *, weighted: bool = True) -> Array:
    """The mean age ``Ā`` of the parents of the newborns at one census, in the stable population.

    ``λ v'w / v'Bw``, to which eq. 26 of Cochran and Ellner (1992) reduces (Bienvenu and Legendre
    2015). Offspring are weighted by their reproductive value, or counted if ``weighted`` is False.
    The numbers in a ``population`` replace the stable stage distribution, but each stage keeps
    its ``mean_age_in_stage``.

    >>> round(sd.generation_time_parents(sd.example("astrocaryum-high")), 2)
    152.59
    """
    if population is not None:
        born = fecundity(model, weighted) * numbers_by_stage(model, population)
        means, total = mean_age_in_stage(model, first_age=1), born.sum()
        return require(born @ means / total, total, f"This population has no offspring, {_BARREN}")
    rate, w = stable_rate(model), stable_vector(model)
    never = f"No offspring of the stable population add to its growth, {_BARREN}"
    if not weighted:
        counted = fecundity(model, weighted=False)
        ages = Times(model.survival, model.offspring @ w, rate, w)
        return require(ages.mean(counted) + 1, counted @ w, never)
    v = stable_vector(model, left=True)
    born = v @ (model.offspring @ w)
    return require(rate * (v @ w) / born, born, never)


@quantity
@lifted
def generation_time_cohort(model: View, *, weighted: bool = True) -> Array:
    """The mean age ``μ1`` at which a cohort of newborns has its offspring.

    ``Σ x l_x f_x / Σ l_x f_x``, with ``x`` the parent's age when the offspring are first counted,
    for the stable mix of newborns. Offspring are weighted by their reproductive value, or counted
    if ``weighted`` is False. Cochran and Ellner (1992), eq. 27 and Table 2.

    >>> round(sd.generation_time_cohort(sd.example("astrocaryum-high")), 2)
    275.16
    """
    ages, mix = _reproduction(model, weighted), newborn_distribution(model)
    mean, lives = ages.mean(mix) + 1, Times(model.survival, mix)
    if (time := at_values(model, lives.total.sum())) is None or time < math.inf:
        # Closed forms sum over the stages that breed: the births there times the mean age.
        mean = either(mean, ages.b @ (lives.first + lives.total) / (ages.b @ lives.total))
    return require(mean, mix @ ages.total, f"Newborns never reproduce, {_BARREN}")


@quantity
@lifted
def age_at_reproduction(
    model: View, start: Start | None = None, *, first_age: int = 0, weighted: bool = True
) -> Array:
    """The mean age of a parent at the census before its offspring appear, by its stage at birth.

    With ``first_age=1`` it is ``generation_time_cohort`` for each type of newborn. NaN in the
    table for a stage that never reproduces. Cochran and Ellner (1992), eq. 27.

    >>> round(sd.age_at_reproduction(sd.example("teasel"), "large rosette", first_age=1), 4)
    2.2005
    """
    never = f"These individuals never reproduce, {_BARREN}"
    return _reproduction(model, weighted).mean_from(model, start, never, offset(first_age))


@quantity
@lifted
def age_at_reproduction_variance(
    model: View, start: Start | None = None, *, weighted: bool = True
) -> Array:
    """The variance of ``age_at_reproduction``. Cochran and Ellner (1992), eq. 28 and Table 2.

    >>> round(sd.age_at_reproduction_variance(sd.example("astrocaryum-high"), "fruit") ** 0.5, 2)
    202.51
    """
    never = f"These individuals never reproduce, {_BARREN}"
    return _reproduction(model, weighted).variance_from(model, start, never)


@quantity
@lifted
def intrinsic_rate(model: View) -> Array:
    """The intrinsic rate of increase ``r = log λ``, per time step.

    For a life table, the exact root of the Euler-Lotka equation ``Σ exp(-r x) l_x b_x = 1``.

    >>> sd.intrinsic_rate(sd.Model([[1]]))
    0.0
    """
    rate = log(positive_growth_rate(model))
    if given_table(model).get("last_age") != "repeat":
        return rate
    born = (model.offspring @ stable_vector(model)).sum()
    message = (
        "The last age has no births and outlasts the rest, so λ is its survival and log λ is not "
        'the root of the Euler-Lotka equation. For that root, end the table with last_age="die".'
    )
    return either(require(rate, born, message), rate)


@quantity
@lifted
def approximate_intrinsic_rate(model: View) -> Array:
    """The textbook approximation to ``intrinsic_rate``: ``log R0 / generation_time_cohort``.

    Exact if all reproduce at one age, and close while R0 is near 1.

    >>> round(sd.approximate_intrinsic_rate(sd.Model(survival=[[0.5]], fertility=[[1]])), 4)
    0.3466
    """
    return log(_positive_net_reproductive_rate(model)) / generation_time_cohort(model)


def _reproduction(model: View, weighted: bool) -> Times:
    return Times(model.survival.T, fecundity(model, weighted))


def _positive_net_reproductive_rate(model: View) -> Array:
    r0 = net_reproductive_rate(model)
    return require(r0, r0, f"No line of descent goes on: R0 is 0, {_BARREN}")
