"""Small summaries of a life: how long it lasts at most, how it ages, and where it ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, as_array, stack
from symdemog._algebra.primitives import (
    Primitive,
    flat_rule,
    identity,
    labelled,
    log,
    nonzero,
    require,
    solve,
    undefined,
)
from symdemog._algebra.words import (
    OTHER_STRUCTURE,
    is_finite,
    is_positive,
    jumps_at_zero,
    snapped,
    where,
)
from symdemog._arguments import whole_number
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.stacked import draw_by_draw
from symdemog._demography.age_axis import MOST_ROWS, longest_life, offset
from symdemog._demography.chain import quasi_stationary_distribution
from symdemog._demography.cohort import Cohort
from symdemog._demography.fission import individual_survival
from symdemog._demography.growth import stable_stage
from symdemog._demography.newborns import fecundity
from symdemog._errors import InputError, MissingValueError, NoAnswerError, located, unknown
from symdemog._model.changes import read_number
from symdemog._model.lifting import lift, lifted, pooled, pooling
from symdemog._model.quantity import peek, quantity
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View


@quantity
@lifted
def longevity(
    model: View, start: Start | None = None, *, threshold: float = 0.01, first_age: int = 0
) -> Array:
    """The first age at which survivorship is no more than ``threshold``.

    A whole number, so its sensitivities are 0. Infinite if a larger share never dies.

    >>> sd.longevity(sd.Model(survival=[[0.5]]), start="1", threshold=0.25)
    2.0
    """
    starts, level = _starts(model, start), _share(model, threshold, "threshold")
    ages = _LONGEVITY(individual_survival(model), starts, level, shape=starts.shape[1:])
    return _for_each(model, ages + offset(first_age), start)


@quantity
@lifted
def hazard(
    model: View, start: Start | None = None, *, max_age: int | None = None, first_age: int = 0
) -> Array:
    """The force of mortality from each age to the next, by the stage at birth.

    ``-log(l_(x + 1) / l_x)``: infinite at an age at which all die, and NaN at one that no one
    reaches. The rows are those of ``survivorship``.

    >>> sd.hazard(sd.Model(survival=[[0.5]]), start="1", max_age=1).round(4).tolist()
    [0.6931, 0.6931]
    """
    cohort = Cohort(model, start, max_age, first_age)
    return cohort.labelled(-log(cohort.mean(individual_survival(model, "A hazard").sum(0))))


@quantity
@lifted
def ageing_shape(
    model: View, start: Start | None = None, *, of: str = "survival", max_age: int | None = None
) -> Array:
    """How much the ``hazard`` rises with age; or, of "reproduction", how much ``maternity`` falls.

    From -1/2 to 1/2: positive for senescence, and 0 for a constant rate. It is the area between
    the cumulative rate and a straight line, in the unit square. Ages run from birth, or from the
    first offspring, to ``max_age``: by default the last age before ``longevity``. NaN with fewer
    than three ages, or if no one reaches the last; for reproduction, the one before it, whose
    offspring are counted at the last. Baudisch and Stott (2019).

    >>> model = sd.leslie(survival=[0.9, 0.8, 0.5], fertility=[0, 3, 1, 1])
    >>> sd.ageing_shape(model, model.stages[0], of="reproduction")
    0.125
    """
    if of not in (kinds := ("survival", "reproduction")):
        raise unknown("schedule", of, kinds)
    if max_age is not None:
        last = as_array(rows := whole_number(max_age, "max_age", 2))
    else:
        last = longevity(model, start) - 1
        rows = _ages_for(model, last)
        last = require(last, rows + 1 - where(is_finite(last), last, 0), OTHER_STRUCTURE)
    cohort, ages = Cohort(model, start, rows - 1, 0), np.arange(rows)
    ages = ages if start is not None else ages[:, None]
    inside, first = is_positive(last - ages), as_array(0)
    if of == "survival":
        rate = -log(cohort.mean(individual_survival(model, "A hazard").sum(0)))
    else:
        rate = cohort.mean(births := fecundity(model, weighted=False))
        # Who breeds at all does so within as many steps as there are stages.
        early = Cohort(model, start, model.size - 1, 0).total(births)
        waiting = 1 - nonzero(np.tri(model.size) @ nonzero(early))
        first = waiting.sum(0) + jumps_at_zero(where(waiting, early, 1)).sum(0)
    rate = where(inside, rate, 0)
    total, span = rate.sum(0), last - first
    shape = (((ages + 0.5) * rate).sum(0) / total - first) / where(is_positive(span - 1), span, 0)
    shape = (shape - 0.5 if of == "survival" else 0.5 - shape) + undefined(last)
    message = (
        "A shape needs a rate that is not 0, and at least three ages up to max_age, which is by "
        "default the last age that more than 1% reach. Start from a later stage, or give max_age."
    )
    shape = require(shape, (is_positive(span - 1) * nonzero(total)).sum(), message)
    return model.by_stage(shape) if start is None else shape


@quantity
def stage_at_death(model: View, start: Start | None = None) -> Array:
    """The probability of each stage (rows) being the last, by the stage now (columns).

    The chance of dying in a stage times the censuses spent in it. The sum is 1, less the chance
    of never dying. Caswell (2001), chapter 5.

    >>> sd.stage_at_death(sd.Model(survival=[[0.25, 0], [0.5, 0.5]]), "1").round(4).tolist()
    [0.3333, 0.6667]
    """
    u = individual_survival(whole := lift(model))
    visits = solve(1, u, _starts(whole, start, model.size))
    return _by_stage(model, whole, visits.T * snapped(1 - u.sum(0)), start)


@quantity
def stage_at_maturity(model: View, start: Start | None = None) -> Array:
    """The share in each stage (rows) on first being in one that has offspring, by the stage now.

    Among those who get there; NaN for a stage that never does. As ``start``, it follows a cohort
    from maturity on.

    >>> model = sd.Model(survival={"1 -> 2": 0.3, "1 -> 3": 0.1}, fertility=[[0, 1, 2]] * 3)
    >>> sd.stage_at_maturity(model, "1").round(6).tolist()
    [0.0, 0.75, 0.25]
    """
    whole = lift(model)
    mature = nonzero(whole.offspring.sum(0))
    visits = solve(1, whole.survival * (1 - mature), _starts(whole, start, model.size))
    arrivals = visits * mature.reshape(whole.size, 1)
    never = "No one from this start ever reaches a stage that has offspring."
    shares = require(arrivals / arrivals.sum(0), arrivals.sum(), never)
    return _by_stage(model, whole, shares.T, start)


@quantity
@lifted
def convergence_time(
    model: View, start: Start | None = None, *, matrix: str = "projection", within: float = 0.01
) -> Array:
    """The first time at which the stage mix is ``within`` this Keyfitz distance of the stable one.

    With ``matrix="survival"``, the first age at which the survivors of a cohort are so near their
    ``quasi_stationary_distribution``; from then on, rates by age level off for that reason alone.
    A whole number, so its sensitivities are 0. NaN if the mix dies out or never gets there.

    >>> sd.convergence_time(sd.Model([[1, 4], [0.5, 0]]), start="1")
    5.0
    """
    if matrix not in (names := ("projection", "survival")):
        raise unknown("matrix", matrix, names)
    starts = _starts(model, start)
    if matrix == "projection":
        goals = stable_stage(model).reshape(model.size, 1)
    else:
        each: list[Any] = [starts[:, k] for k in range(starts.shape[1])]
        goals = stack([quasi_stationary_distribution(model, mix) for mix in each]).T
    level = _share(model, within, "within")
    sums = 1 if (pool := pooling(model)) is None else pool
    times = _CONVERGENCE(model.matrix(matrix), starts, goals, sums, level, shape=starts.shape[1:])
    return _for_each(model, times, start)


def _starts(model: View, start: Start | None, count: int | None = None) -> Array:
    """A column for ``start``, or for each of the first stages."""
    if start is None:
        return identity(model.size)[:, :count]
    return start_mix(model, start).reshape(model.size, 1)


def _for_each(model: View, x: Array, start: Start | None) -> Array:
    return model.by_stage(x) if start is None else x[0]


def _by_stage(model: View, whole: View, rows: Array, start: Start | None) -> Array:
    """A row for each start and a column for each state, as a table with the stages down it."""
    table = pooled(whole, rows).T
    return model.by_stage(table) if start is None else labelled(table[:, 0], model.stage_index)


def _share(model: View, value: Any, word: str) -> Array:
    with located(word):
        if not 0 < (number := read_number(model, value, fixed=True)).value_at(float) < 1:
            raise InputError(f"expected a share between 0 and 1, as in 0.01, not {value!r}.")
    return model.formula(number)


def _ages_for(model: View, last: Array) -> int:
    """Enough ages for the model's own values, and for draws that live much longer."""
    if longest := longest_life(model.survival, np.ones(model.size, dtype=bool)):
        return longest
    try:
        ages = peek(model, last)
    except MissingValueError as error:
        raise MissingValueError(f"{error} A shape needs values, or else max_age.") from None
    if np.isinf(ages).all():
        raise NoAnswerError("The cohort never dies out, so its ages have no end. Give max_age.")
    return min(3 * int(ages[np.isfinite(ages)].max()) + 50, MOST_ROWS)


def _first_times(x: np.ndarray, step: Callable[..., Any], is_there: Callable[..., Any]) -> Any:
    """For each column, when it first ``is_there``. Infinite if it comes back to where it was."""
    times, mark = np.full(x.shape[1], math.inf), x
    for t in range(MOST_ROWS):
        times[np.isinf(times) & is_there(x)] = t
        x = step(x)
        if not (np.isinf(times) & (abs(x - mark) > 1e-13 * x.sum(0)).any(0)).any():
            return times
        mark = x if t & (t + 1) == 0 else mark
    raise NoAnswerError(f"This is not reached within {MOST_ROWS:,} time steps, if ever.")


def _longevity(field: Floats, u: np.ndarray, starts: np.ndarray, level: Any) -> np.ndarray:
    u, most = u.astype(float), float(level) * (1 + 1e-12)
    return field.array(_first_times(starts.astype(float), u.__matmul__, lambda x: x.sum(0) <= most))


def _convergence(
    field: Floats, matrix: Any, starts: Any, goals: Any, sums: Any, level: Any
) -> np.ndarray:
    matrix, goals, most = matrix.astype(float), goals.astype(float), float(level) * (1 + 1e-12)
    times = _first_times(
        starts.astype(float),
        lambda x: (later := matrix @ x) / later.sum(0),
        lambda x: abs(np.dot(np.asarray(sums, float), x - goals)).sum(0) / 2 <= most,
    )
    if np.isinf(times).all():
        raise NoAnswerError(
            "The stage mix never gets there: the life cycle is periodic, or the start does not "
            "lead to the stages that last."
        )
    return field.array(np.where(np.isinf(times), np.nan, times))


_LONGEVITY = Primitive("longevity", _longevity, flat_rule, partial(draw_by_draw, _longevity))
_CONVERGENCE = Primitive("the time to converge", _convergence, flat_rule)
