"""The entropies of a life table: how spread out deaths and births are over ages.

In a stage-classified model these are sums over all ages with no closed form. They are summed
until the remainder is far below rounding, and refused at any values where it is not.
"""

from __future__ import annotations

import math

import numpy as np

from symdemog._algebra.array import Array, as_array, ones, stack
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import (
    either,
    log,
    nonzero,
    perron_vector,
    require,
    solve,
    undefined,
    unit,
    xlogx,
)
from symdemog._algebra.words import is_finite, no_closed_form
from symdemog._demography.age_axis import longest_life, powers, steps_while
from symdemog._demography.growth import positive_growth_rate
from symdemog._demography.structure import at_values, same_structure
from symdemog._errors import MissingValueError, TooLargeError
from symdemog._model.lifting import lifted, unlifted
from symdemog._model.quantity import peek, quantity
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View

# The share of a sum that is left out: at the model's own values, and at most at any others.
_REMAINDER, _MOST_REMAINDER = 1e-55, 1e-15
# Added at old ages, so that a term that underflows is not taken for a true zero.
_FLOOR = 1e-150
_MOST_AGES = 2**22
_ENDLESS = (
    "This entropy has no closed form: it is an endless sum over ages at which individuals are in "
    "several stages. It has values and sensitivities; {} has a closed form."
)


@quantity
@lifted
def keyfitz_entropy(model: View, start: Start | None = None) -> Array:
    """Keyfitz's entropy of the life table: life lost to a death, over life expectancy.

    ``Σ_x d_x e_x / e_0`` over all ages, where ``d_x`` is the share of the cohort that dies after
    age ``x``, and ``e_x`` the life expectancy at that age. In this discrete form it is exactly 1
    for constant mortality, and below 1 if mortality rises with age. Keyfitz (1977); de Vries,
    Bernard and Salguero-Gómez (2023).

    >>> round(sd.keyfitz_entropy(sd.Model(survival=[[0.3]]), start="1"), 12)
    1.0
    """
    if start is not None:
        return _keyfitz(model, start_mix(model, start))
    stages = unlifted(model)
    mortal = np.ones(stages.size, dtype=bool)
    if (life := at_values(model, expectancy := _fates(model)[0][: stages.size])) is not None:
        mortal = np.isfinite(life)
    cells = [
        _keyfitz(model, unit(model.size, k)) if mortal[k] or not mortal.any() else math.nan
        for k in range(stages.size)
    ]
    return stages.by_stage(same_structure(model, stack(cells), is_finite(expectancy) @ ~mortal))


@quantity
@lifted
def keyfitz_entropy_given_stage(model: View, start: Start | None = None) -> Array:
    """Keyfitz's entropy, with the life lost to a death reckoned from the stage and not the age.

    ``e' N M N b / e' N b``, with the death rates on the diagonal of ``M`` and the cohort ``b``.
    Equal to ``keyfitz_entropy`` if age determines the stage. Unlike it, this always has a
    closed form.

    >>> sd.keyfitz_entropy_given_stage(sd.Model(survival=[[0, 0], [1, 0]]), start="1")
    0.5
    """
    expectancy, deaths = _fates(model)
    lost = solve(1, model.survival.T, expectancy * deaths)
    if start is None:
        return model.by_stage(lost / expectancy + undefined(expectancy))
    cohort = start_mix(model, start)
    return cohort @ lost / _mortal(cohort @ expectancy)


@quantity
@lifted
def demetrius_entropy(model: View, *, discounted: bool = True) -> Array:
    """Demetrius's entropy: the uncertainty in the age of a newborn's parent, in nats.

    ``-Σ_x p_x log p_x`` over all ages, with ``p_x`` in proportion to ``λ^-x l_x m_x``, or to
    ``l_x m_x`` if not ``discounted``. Several types of newborn are mixed as in the stable
    population. It is 0 if all breed at one age. In a Leslie model it is ``population_entropy``
    times the mean age of parents. Demetrius (1978).

    >>> round(sd.demetrius_entropy(sd.Model(survival=[[0.5]], fertility=[[0.5]])), 6)  # log 4
    1.386294
    """
    newborns = _newborns(model)
    z = positive_growth_rate(model) if discounted else as_array(1)
    step, births = model.survival / z, model.offspring.sum(0) / z
    future = solve(z, model.survival.T, model.offspring.sum(0))
    total = newborns @ future
    total = require(total, total, "No newborn ever breeds, so parents have no ages.")
    total = require(
        total, is_finite(total), "Some breeders never die, so their births have no total."
    )
    # If each age has one path, log p_x is a sum along it, and visits count the terms.
    visits = z * solve(z, model.survival, newborns)
    by_path = log(total) - (future @ xlogx(step) @ visits + xlogx(births) @ visits) / total
    if _has_one_endless_path(model, newborns):
        return by_path
    ages = _Ages(model, step, newborns, future)
    shares = ages.table(births) / total
    late = np.arange(shares.size) >= 2 * model.size
    shares = shares + _FLOOR * nonzero(late @ shares) * late if ages.endless else shares
    series = ages.complete(-xlogx(shares).sum())
    if not _classified_by_age(model, newborns, readable=True):
        reason = _ENDLESS.format("population_entropy")
        return no_closed_form(series, reason) if ages.endless else series
    return either(series, by_path)


def _newborns(model: View) -> Array:
    types = np.flatnonzero(pattern_of(model.offspring).any(1))
    born = model.offspring @ perron_vector(model.projection, model.growth)
    message = "The stable population has no births, so parents have no ages."
    mixed = born / require(born.sum(), born.sum(), message)
    return either(mixed, unit(model.size, int(types[0]))) if len(types) == 1 else mixed


def _fates(model: View) -> tuple[Array, Array]:
    """The life expectancy and the death rate of each stage."""
    return solve(1, model.survival.T, ones(model.size)), 1 - model.survival.sum(0)


def _mortal(expectancy: Array) -> Array:
    message = "Some individuals never die, so life expectancy is infinite and has no entropy."
    return require(expectancy, is_finite(expectancy), message)


def _keyfitz(model: View, cohort: Array) -> Array:
    expectancy, deaths = _fates(model)
    total = _mortal(cohort @ expectancy)
    by_stage = solve(1, model.survival.T, expectancy * deaths)
    if _has_one_endless_path(model, cohort):
        return cohort @ by_stage / total
    ages = _Ages(model, model.survival, cohort, expectancy)
    alive = ages.table(ones(model.size))
    if ages.endless:
        alive = alive + _FLOOR * nonzero(alive[model.size])
    # At an age that no one reaches, the death rate is 0/0 and the life left is 0. The product is
    # then 0, and has no derivative in a rate that would let someone get there.
    lost = ages.table(expectancy) * (ages.table(deaths) / alive)
    # The ages left out are reckoned by stage. That is exact where mortality is constant, so that
    # a sensitivity that is 0 comes out as 0, and not as a trace of the remainder.
    rest = ages.beyond(by_stage) if ages.endless else 0
    series = ages.complete((lost.sum() + rest) / total)
    if _classified_by_age(model, cohort, readable=True):
        return either(series, cohort @ by_stage / total)
    if ages.endless:
        return no_closed_form(series, _ENDLESS.format("keyfitz_entropy_given_stage"))
    return either(series, lost[np.flatnonzero(pattern_of(alive))].sum() / total)


def _has_one_endless_path(model: View, cohort: Array) -> bool:
    """Whether the formula by stage can replace an endless sum, in any derivative being taken."""
    endless = longest_life(model.survival, pattern_of(cohort)) is None
    return endless and _classified_by_age(model, cohort, probed=True)


def _classified_by_age(model: View, cohort: Array, **which: bool) -> bool:
    """Whether the cohort is in one stage at each age, by the options of ``pattern_of``."""
    pattern, stages = pattern_of(model.survival, **which), pattern_of(cohort, **which)
    for _ in range(model.size + 1):
        if stages.sum() > 1:
            return False
        stages = pattern @ stages
    return True


class _Ages:
    """A cohort at each age, for as long as ``future``, a value for each stage, has any weight."""

    def __init__(self, model: View, step: Array, cohort: Array, future: Array) -> None:
        self.endless = longest_life(step, pattern_of(cohort, readable=True)) is None
        # Twice the stages, because a derivative in a zero entry lengthens the longest life.
        count = 2 * model.size
        if self.endless:
            count = max(count + 1, _ages_needed(model, step, cohort, future))
        # Age a + stride*b is (x' U^(stride*b)) (U^a cohort): the graph grows as √count.
        doublings = math.ceil(math.log2(count) / 2)
        self.young, self.leap = powers(step, cohort, 2**doublings).T, step
        for _ in range(doublings):
            self.leap = self.leap @ self.leap
        self.cohort, self.leaps = cohort, math.ceil(count / 2**doublings)
        self.remainder = self.beyond(future) / (future @ cohort)

    def table(self, x: Array) -> Array:
        """The sum of ``x`` over the cohort, at each age."""
        table = powers(self.leap.T, x, self.leaps + 1)[:-1] @ self.young
        return table.reshape(table.size)

    def beyond(self, x: Array) -> Array:
        """The sum of ``x`` over the cohort, at the first age that the table leaves out."""
        return powers(self.leap.T, x, self.leaps + 1)[-1] @ self.cohort

    def complete(self, total: Array) -> Array:
        if not self.endless:
            return total
        message = (
            "Lives are much longer at these values than at the model's own, so the sum over ages "
            "stops too soon. Give the model values like these, with model.at(...)."
        )
        return require(total, _MOST_REMAINDER - self.remainder, message)


def _ages_needed(model: View, step: Array, cohort: Array, future: Array) -> int:
    try:
        matrix, x, weights = (peek(model, array) for array in (step, cohort, future))
    except MissingValueError:
        return 1024
    # An infinite weight is refused later, unless the cohort never meets it.
    finite = np.isfinite(weights)
    if x[~finite].any():
        return 0
    weights = np.where(finite, weights, 0)
    matrix = matrix * np.outer(weights > 0, weights > 0)
    least = _REMAINDER * (weights @ x)
    if (count := steps_while(matrix, x, lambda old: weights @ old > least, _MOST_AGES)) is None:
        raise TooLargeError(
            f"The sum over ages has not converged after {_MOST_AGES:,} time steps. "
            "Check for a stage where almost no one dies."
        )
    return count
