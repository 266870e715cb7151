"""Reaching a stage, or maturity, for the first time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from symdemog._algebra.array import Array, as_array, stack
from symdemog._algebra.primitives import nonzero, require, solve
from symdemog._demography.age_axis import offset, powers, row_count, with_ages
from symdemog._demography.cohort import lifespan_variance
from symdemog._demography.fission import without_fission
from symdemog._demography.lifespan import life_expectancy
from symdemog._demography.moments import Times
from symdemog._errors import InputError, listing, located
from symdemog._model.lifting import lifted, states_of
from symdemog._model.quantity import quantity
from symdemog._model.start import Start, for_start, start_mix
from symdemog._model.view import View

Stages = str | Sequence[str]


@quantity
@lifted
def first_passage_probability(model: View, to: Stages, start: Start | None = None) -> Array:
    """The probability of ever being in the stage ``to``, or in any of a list of stages.

    Row ``to`` of ``(I - D)^-1``, where ``D`` is survival with no way out of ``to``. It is 1 for
    those already there. Cochran and Ellner (1992), eq. 8.

    >>> sd.first_passage_probability(sd.Model(survival=[[0.5, 0], [0.25, 0]]), "2").tolist()
    [0.5, 1.0]
    """
    return for_start(model, _to_stages(model, to, start).times.total, start)


@quantity
@lifted
def first_passage_time(
    model: View, to: Stages, start: Start | None = None, *, first_age: int = 0
) -> Array:
    """Mean number of time steps until first being in ``to``, among those who get there.

    For a newborn it is the age on arrival, counted from ``first_age``. NaN in the table for a
    stage that does not lead there, and refused for such a ``start``. Cochran and Ellner (1992),
    eqs. 9 and 3.2.

    >>> sd.first_passage_time(sd.Model(survival=[[0.5, 0], [0.25, 0]]), "2").tolist()
    [2.0, 0.0]
    """
    return _to_stages(model, to, start).mean(offset(first_age))


@quantity
@lifted
def first_passage_time_variance(model: View, to: Stages, start: Start | None = None) -> Array:
    """The variance of ``first_passage_time``. Cochran and Ellner (1992), eqs. 10 and 3.3.

    >>> sd.first_passage_time_variance(sd.Model(survival=[[0.5, 0], [0.25, 0]]), "2", start="1")
    2.0
    """
    return _to_stages(model, to, start).variance()


@quantity
@lifted
def first_passage_time_distribution(
    model: View,
    to: Stages,
    start: Start | None = None,
    *,
    max_age: int | None = None,
    first_age: int = 0,
) -> Array:
    """The probability of first being in ``to`` at each age, among those who get there.

    Row ``to`` of ``D^t``, divided by its sum over ``t``. Cochran and Ellner (1992), before eq. 9.

    >>> model = sd.Model(survival=[[0.5, 0], [0.25, 0]])
    >>> sd.first_passage_time_distribution(model, "2", start="1", max_age=2).tolist()
    [0.0, 0.5, 0.25]
    """
    return _to_stages(model, to, start).distribution(max_age, offset(first_age))


@quantity
@lifted
def conditional_lifespan(
    model: View, reaching: str, start: Start | None = None, *, first_age: int = 0
) -> Array:
    """The mean total lifespan of those who are at some time in the stage ``reaching``.

    The time to get there plus the life expectancy there. With ``first_age=1`` it is one more:
    the age at the first census missed, as in Cochran and Ellner (1992), eq. 6 and Table 2.

    >>> sd.conditional_lifespan(sd.Model(survival=[[0, 0], [0.1, 0.75]]), "2", start="1")
    5.0
    """
    passage, rest, _ = _lives_reaching(model, reaching, start)
    return passage.mean(rest + offset(first_age))


@quantity
@lifted
def conditional_lifespan_variance(model: View, reaching: str, start: Start | None = None) -> Array:
    """The variance of ``conditional_lifespan``. Cochran and Ellner (1992), eqs. 7 and 3.4.

    >>> sd.conditional_lifespan_variance(sd.Model(survival=[[0, 0], [0.1, 0.75]]), "2", start="1")
    12.0
    """
    passage, _, rest = _lives_reaching(model, reaching, start)
    return passage.variance(rest)


@quantity
@lifted
def maturity_probability(model: View, start: Start | None = None) -> Array:
    """The probability of ever being in a stage that has offspring, sexual or clonal.

    The first passage to those stages; 1 for those already there. To choose the stages yourself,
    use ``first_passage_probability``. Cochran and Ellner (1992), eq. 14.

    >>> round(sd.maturity_probability(sd.example("teasel"), start="large rosette"), 5)
    0.90036
    """
    passage = _to_maturity(model, start)
    what = "The probability of maturing"
    return for_start(
        model, without_fission(model, passage.times.total, what, 1 - passage.target), start
    )


@quantity
@lifted
def age_at_maturity(model: View, start: Start | None = None, *, first_age: int = 0) -> Array:
    """The mean age on first being in a stage that has offspring, among those who get there.

    NaN in the table for a stage that never matures, and refused for such a ``start``. In the genet
    view, each ramet that matures counts. Cochran and Ellner (1992), eq. 15 and Table 2.

    >>> round(sd.age_at_maturity(sd.example("astrocaryum-high"), start="fruit", first_age=1), 1)
    52.8
    """
    return _to_maturity(model, start).mean(offset(first_age))


@quantity
@lifted
def age_at_maturity_variance(model: View, start: Start | None = None) -> Array:
    """The variance of ``age_at_maturity``. Cochran and Ellner (1992), eqs. 16 and 3.5.

    >>> round(sd.age_at_maturity_variance(sd.example("astrocaryum-high"), start="fruit") ** 0.5, 1)
    28.2
    """
    return _to_maturity(model, start).variance()


@quantity
@lifted
def age_at_maturity_distribution(
    model: View, start: Start | None = None, *, max_age: int | None = None, first_age: int = 0
) -> Array:
    """The probability of maturing at each age, among those who mature.

    The sum of ``Q^t`` over the stages that have offspring, divided by its sum over ``t``. Cochran
    and Ellner (1992), eq. 14.

    >>> model = sd.Model(survival=[[0.5, 0], [0.25, 0]], fertility=[[0, 3], [0, 0]])
    >>> sd.age_at_maturity_distribution(model, start="1", max_age=2).tolist()
    [0.0, 0.5, 0.25]
    """
    return _to_maturity(model, start).distribution(max_age, offset(first_age))


@quantity
@lifted
def earliest_age_at_maturity(
    model: View, start: Start | None = None, *, first_age: int = 0
) -> Array:
    """The earliest age at which the model lets an individual be in a stage that has offspring.

    The shortest path there, which few may follow. A whole number, so its sensitivities are 0.
    Cochran and Ellner (1992), "Age at first reproduction".

    >>> sd.earliest_age_at_maturity(sd.example("astrocaryum-high"), start="fruit")
    5.0
    """
    passage, arcs = _to_maturity(model, start), nonzero(model.survival).T
    within = [passage.target]
    for _ in range(model.size - 1):
        within.append(nonzero(within[-1] + arcs @ within[-1]))
    table = stack(within) if start is None else nonzero(stack(within) @ start_mix(model, start))
    ever = table[-1]
    age = require((1 - table).sum(0) / ever + offset(first_age), ever.sum(), passage.never)
    return model.by_stage(age) if start is None else age


class _Passage:
    """The time until an individual is first in a stage that ``target`` marks with 1."""

    def __init__(
        self, model: View, survival: Array, target: Array, start: Start | None, never: str
    ) -> None:
        self.model, self.target, self.start, self.never = model, target, start, never
        self.stopped = survival * (1 - target)
        self.times = Times(self.stopped.T, target)

    def mean(self, plus: Array | int) -> Array:
        return self.times.mean_from(self.model, self.start, self.never, plus)

    def variance(self, plus: Array | int = 0) -> Array:
        return self.times.variance_from(self.model, self.start, self.never, plus)

    def distribution(self, max_age: int | None, first: int) -> Array:
        model, total = self.model, self.times.total
        mix = None if self.start is None else start_mix(model, self.start)
        rows = row_count(model, self.stopped, mix, first, max_age, self.target)
        table = powers(self.stopped.T, self.target, rows)
        if mix is not None:
            table, total = table @ mix, total @ mix
        return with_ages(model, require(table / total, total.sum(), self.never), first)


def _to_stages(model: View, to: Stages, start: Start | None) -> _Passage:
    names = [to] if isinstance(to, str) or not hasattr(to, "__iter__") else list(to)
    if not names:
        raise InputError("to: name at least one stage.")
    target = np.zeros(model.size)
    with located("to"):
        target[[k for name in names for k in states_of(model, name)]] = 1
    marks = as_array(target)
    survival = without_fission(model, model.survival, "The first passage to a stage", 1 - marks)
    never = f"{_no_one(start)} ever reaches {listing(map(repr, map(str, names)))}, {_NO_MEAN}"
    return _Passage(model, survival, marks, start, never)


def _to_maturity(model: View, start: Start | None) -> _Passage:
    never = f"{_no_one(start)} ever reaches a stage that has offspring, {_NO_MEAN}"
    return _Passage(model, model.survival, nonzero(model.offspring.sum(0)), start, never)


_NO_MEAN = "so there is no age or time at which it happens. Check for a missing transition."


def _no_one(start: Start | None) -> str:
    if start is None:
        return "No one"
    return f"No one who starts in {start!r}" if isinstance(start, str) else "No one in this start"


def _lives_reaching(model: View, stage: str, start: Start | None) -> tuple[_Passage, Array, Array]:
    """The passage to ``stage``, and what the rest of life adds to its mean and its variance."""
    mean, variance = life_expectancy(model), lifespan_variance(model)
    with located("reaching"):
        states = states_of(model, stage)
    passage = _to_stages(model, stage, start)
    if len(states) == 1:
        return passage, mean[states[0]], variance[states[0]]
    # The life that is left depends on the age on arrival, so the two are not independent.
    passage.times = times = Times(passage.stopped.T, passage.target, delay=mean * passage.target)
    within, total = solve(1, times.matrix, times.b * variance), times.total
    if start is not None:
        within, total = (start_mix(model, start) @ x for x in (within, total))
    return passage, as_array(0), within / total
