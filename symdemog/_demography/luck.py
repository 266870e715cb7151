"""The luck of individuals: how many offspring one has in its life, and how much that varies.

In each step an individual gives birth by its stage, and then survives or dies independently.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, as_array, ones, stack, take, zeros
from symdemog._algebra.primitives import (
    either,
    exp,
    labelled,
    log,
    nonzero,
    perron_gradient,
    require,
    solve,
    sqrt,
)
from symdemog._algebra.tolerances import MOST_SURVIVAL, ROUNDING
from symdemog._algebra.words import (
    assuming,
    called,
    in_names,
    is_finite,
    jumps_at_zero,
    rounded,
    snapped,
    where,
)
from symdemog._arguments import whole_number
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.resolvent import Resolvent
from symdemog._demography.age_axis import NEGLIGIBLE, age_index
from symdemog._demography.branching import LAWS, extinction, generating
from symdemog._demography.fission import individual_survival
from symdemog._demography.structure import life_cycle, stable_vector
from symdemog._errors import MissingValueError, TooLargeError, unknown
from symdemog._model.lifting import lifted
from symdemog._model.quantity import peek, quantity
from symdemog._model.start import Start, for_start, start_mix
from symdemog._model.view import View

_SOURCES = ("survival", "breeding")
# The square of the rows of a distribution, times its stages.
_MOST_WORK = 6e7


@quantity
@lifted
def lifetime_offspring_variance(
    model: View, start: Start | None = None, *, births: str, luck: str | None = None
) -> Array:
    """The variance of the number of offspring in the rest of a life.

    ``births`` is the law of the number born in one step: "poisson", "bernoulli" (one or none) or
    "fixed" (always the mean). ``luck="survival"`` gives the part that is due to how long, and in
    which stages, an individual lives; ``luck="breeding"`` gives the rest. Infinite where the mean
    is. Caswell (2011); van Daalen and Caswell (2017).

    >>> model = sd.Model(survival=[[0.5]], fertility=[[1]])
    >>> sd.lifetime_offspring_variance(model, "1", births="poisson")
    4.0
    """
    if luck is not None and luck not in _SOURCES:
        raise unknown("luck", luck, _SOURCES)
    life = _Life(model, births)
    variance = life.within(luck)
    if start is not None and luck != "breeding":
        variance = variance + (life.mean - start_mix(model, start) @ life.mean) ** 2
    endless = variance if luck == "breeding" else life.mean
    variance = where(is_finite(life.mean), variance, endless)
    if luck == "breeding":
        return for_start(model, variance, start)
    moments = (for_start(model, x, start) for x in (variance, life.squares(luck), life.mean))
    variance, squares, mean = moments
    variance = in_names(variance, squares - mean**2)
    return model.by_stage(variance) if start is None else variance


@quantity
@lifted
def lifetime_offspring_skewness(model: View, start: Start | None = None, *, births: str) -> Array:
    """The skewness of the number of offspring in the rest of a life.

    Its third central moment over the cube of its standard deviation; ``births`` is as in
    ``lifetime_offspring_variance``. NaN for a stage where the number is certain, or infinite.

    >>> model = sd.Model(survival=[[0]], fertility=[[4]])
    >>> sd.lifetime_offspring_skewness(model, "1", births="poisson")
    0.5
    """
    life = _Life(model, births)
    variance, gaps = life.within(), life.gaps(life.mean)
    step = life.central(life.mean, 3) + 3 * (variance @ (life.survival * gaps))
    third = life.summed(life.litter(3) + step)
    mean, squares, cubes = life.mean, life.squares(), life.cubes()
    if start is not None:
        mix = start_mix(model, start)
        gap = life.mean - mix @ life.mean
        third, variance = mix @ (third + 3 * gap * variance + gap**3), mix @ (variance + gap**2)
        mean, squares, cubes = mix @ mean, mix @ squares, mix @ cubes
    readable = (cubes - 3 * mean * squares + 2 * mean**3) / (squares - mean**2) ** 1.5
    skewness = in_names(third / (variance * sqrt(variance)), readable)
    return model.by_stage(skewness) if start is None else skewness


@quantity
@lifted
def lifetime_offspring_distribution(
    model: View, start: Start | None = None, *, births: str, max_offspring: int | None = None
) -> Array:
    """The probability of having 0, 1, 2, ... offspring in the rest of a life, by the stage now.

    ``births`` is as in ``lifetime_offspring_variance``; "fixed" needs whole numbers. The table
    runs to ``max_offspring``, or until the chance of more is negligible. Tuljapurkar et al. (2020).

    >>> model = sd.Model(survival=[[0.5]], fertility=[[1]])
    >>> sd.lifetime_offspring_distribution(model, "1", births="fixed", max_offspring=2).tolist()
    [0.0, 0.5, 0.25]
    """
    life, size = _Life(model, births, counted=True), model.size
    # One who will neither die nor breed again is as good as dead.
    done = (1 - is_finite(life.summed(ones(size)))) * (1 - nonzero(life.mean))
    u = either(life.survival * (1 - done), life.survival)
    dying = either(where(done, 1 + jumps_at_zero(life.mean), life.dying), life.dying)
    if max_offspring is None:
        count = _most_offspring(life, u, dying, start) + 1
    else:
        count = whole_number(max_offspring, "max_offspring") + 1
    if count**2 * size > _MOST_WORK:
        most = math.isqrt(int(_MOST_WORK / size)) - 1
        raise TooLargeError(
            f"A table of {count:,} rows is too long. Give max_offspring, up to {most}."
        )
    # P_k = Σ_m b_m H_(k - m), where H is the same chance from the next census on. Each H is added
    # to all the rows to come; the term m = 0 makes a linear equation.
    litters, cells = life.litters(count), np.arange(count * size).reshape(count, size)
    barren, inflow, rows = u * litters[0], litters * dying, []
    for left in range(count, 0, -1):
        rows.append(solve(1, barren.T, take(inflow, cells[0])))
        inflow = take(inflow, cells[1:left]) + take(litters, cells[1:left]) * (rows[-1] @ u)
    table, index = stack(rows) + life.jumps, age_index(0, count, "offspring")
    if start is None:
        return labelled(table, index, model.stage_index)
    return labelled(table @ start_mix(model, start), index)


@quantity
@lifted
def extinction_probability(model: View, start: Start | None = None, *, births: str) -> Array:
    """The chance that the line of one founder dies out, by the founder's stage.

    The least solution of ``q = b(q) (1 - U'(1 - q))``, where ``b`` generates the births of a step.
    It is 1 if λ is at most 1, unless the line is certain to go on. ``births`` is as in
    ``lifetime_offspring_variance``; "fixed" needs whole numbers. Caswell (2001), chapter 15.

    >>> model = sd.Model(survival=[[0.8]], fertility=[[0.5]])
    >>> round(sd.extinction_probability(model, "1", births="bernoulli"), 9)
    0.25
    """
    life = _Life(model, births, counted=True)
    chances = extinction(births, life.survival, life.offspring, life.dying)
    return for_start(model, chances + life.jumps, start)


@quantity
@lifted
def demographic_variance(model: View, *, births: str) -> Array:
    """The variance, per individual, of the reproductive value that it leaves at the next census.

    ``Σ w_j Var(v' x_j)``, where ``x_j`` counts the survivor and the offspring of one in stage
    ``j``, and ``v' w = 1``. Divided by ``λ² N``, it is about the variance of the log growth of
    ``N`` individuals in a step. Engen et al. (2009).

    >>> sd.demographic_variance(sd.Model(survival=[[0.5]], fertility=[[1]]), births="poisson")
    1.25
    """
    life, v = _Life(model, births), perron_gradient(life_cycle(model), model.growth).sum(1)
    born = {
        "poisson": v**2 @ life.offspring,
        "bernoulli": _central(life.offspring, 1 - life.fecundity, v, 2),
        "fixed": 0,
    }
    return stable_vector(model) @ (life.central(v, 2) + born[births])


def _central(chances: Array, nothing: Array, worth: Array, order: int) -> Array:
    """A central moment of what one step brings: ``worth[i]`` with ``chances[i, j]``, or else 0."""
    mean = worth @ chances
    gaps = worth.reshape(worth.size, 1) - mean
    moment = (chances * gaps**order).sum(0) + nothing * (-mean) ** order
    return in_names(moment, worth**2 @ chances - mean**2) if order == 2 else moment


def _chances(matrix: Array, message: str) -> Array:
    """A matrix whose columns must each sum to at most 1."""
    total = matrix.sum(0)
    return assuming(require(matrix, MOST_SURVIVAL - total, message), total, 1)


class _Life:
    """The chances of an individual. If births are ``counted``, fixed ones must be whole."""

    def __init__(self, model: View, births: Any, counted: bool = False) -> None:
        if not isinstance(births, str) or births not in LAWS:
            raise unknown("law of births", births, LAWS)
        u, offspring = individual_survival(model, "The luck of an individual"), model.offspring
        message = (
            "Survival sums to more than 1 in a stage, so it is not the chance of one individual. "
            "Check for rounding, or offspring counted as survivors; diagnose names the stage."
        )
        u = _chances(u, message)
        if births == "bernoulli":
            message = (
                "Bernoulli births are one offspring or none, but a stage has more than 1 in a "
                'step on average. Use births="poisson".'
            )
            offspring = _chances(offspring, message)
        # Zero, with no derivative in a fertility that must stay whole.
        self.jumps = zeros(())
        if births == "fixed" and counted:
            message = (
                "Fixed births must be whole numbers for this, and a fertility is not. Use "
                'births="poisson" or "bernoulli".'
            )
            part = snapped(offspring - rounded(offspring))
            offspring = require(rounded(offspring), 1 - nonzero(part), message)
            self.jumps = jumps_at_zero(part).sum()
        self.model, self.law, self.survival, self.offspring = model, births, u, offspring
        self.dying, self.fecundity = snapped(1 - u.sum(0)), offspring.sum(0)
        self.mean = self.summed(self.fecundity)

    def summed(self, each_step: Array) -> Array:
        return solve(1, self.survival.T, each_step)

    def gaps(self, worth: Array) -> Array:
        return worth.reshape(worth.size, 1) - worth @ self.survival

    def central(self, worth: Array, order: int) -> Array:
        return _central(self.survival, self.dying, worth, order)

    def litter(self, order: int) -> Array:
        """The second or third central moment of the births of one step."""
        f = self.fecundity
        if self.law == "bernoulli":
            return f * (1 - f) * (1 - 2 * f) ** (order - 2)
        return f if self.law == "poisson" else zeros(f.shape)

    def within(self, luck: str | None = None) -> Array:
        """The variance for each stage. By the law of total variance, no term is negative."""
        parts = {"survival": self.central(self.mean, 2), "breeding": self.litter(2)}
        return self.summed(parts[luck] if luck else parts["survival"] + parts["breeding"])

    def squares(self, luck: str | None = None) -> Array:
        """The mean square, from which printed forms start. Floats would lose digits that way."""
        f, meaning = self.fecundity, "mean square of the lifetime offspring from {}"
        step = f * (2 * self.mean - f) + (0 if luck else self.litter(2))
        return called(self.summed(step), "M", meaning + ", with fixed births" * bool(luck))

    def cubes(self) -> Array:
        f, spread = self.fecundity, self.litter(2)
        step = self.litter(3) + 3 * f * self.squares() + 3 * (spread - f**2) * self.mean
        step = step + f * (f**2 - 3 * spread)
        return called(self.summed(step), "K", "mean cube of the lifetime offspring from {}")

    def litters(self, count: int) -> Array:
        """The chance of each number of births in a step (rows), in each stage."""
        f, numbers = self.fecundity, np.arange(count)[:, None]
        if self.law == "fixed":
            return 1 - nonzero(f - numbers)
        if self.law == "bernoulli":
            return (numbers == 0) * (1 - f) + (numbers == 1) * f
        stable, readable, logs = [exp(-f)], [exp(-f)], as_array(0)
        for m in range(1, count):
            # As an m-th power, since exp(-f) alone underflows for a plant of a thousand seeds.
            logs = logs + log(m)
            stable.append((f * exp(-(f + logs) / m)) ** m)
            readable.append(readable[-1] * f / m)
        return either(stack(stable), stack(readable))


def _most_offspring(life: _Life, survival: Array, death: Array, start: Start | None) -> int:
    """By Chernoff's bound, ``P(X > k) <= G(s) / s^(k + 1)`` for the generating function."""
    model, field, least = life.model, Floats(), math.inf
    try:
        u, dying, born, mean = (
            peek(model, x) for x in (survival, death, life.offspring, life.mean)
        )
        mix = np.eye(model.size) if start is None else peek(model, start_mix(model, start))
    except MissingValueError as error:
        raise MissingValueError(
            f"{error} This table needs values to choose its length, or else max_offspring."
        ) from None
    with np.errstate(all="ignore"):
        for rate in 2.0 ** np.arange(3, -16, -0.5):
            b = generating(field, life.law, born, np.full(model.size, np.exp(rate)))[0]
            sums = Resolvent(field, 1, field.multiply(u, b), ROUNDING).solve(b * dying, True)
            least = np.fmin(least, np.log(np.max(field.matmul(sums, mix)) / NEGLIGIBLE) / rate)
        if np.isfinite(least) and np.isfinite(field.matmul(mean, mix)).all():
            return int(least)
    raise TooLargeError(
        "The number of offspring is infinite, or too large for a whole table. Give max_offspring."
    )
