"""How stage durations respond to survival and switching: Steiner et al. (2012), eqs. 7 to 14.

Every response is a sum over ages of what remains, times the change, times the chance of getting
there. The formulas use no derivative rule, so they and ``sensitivity`` check each other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from operator import add
from typing import Any

import pandas as pd

from symdemog._algebra.array import Array, zeros
from symdemog._algebra.primitives import (
    diagonal,
    identity,
    labelled,
    nonzero,
    outer,
    require,
    solve,
    undefined,
    unit,
)
from symdemog._algebra.words import where
from symdemog._demography.life_course import Ages, LifeCourse, read_span
from symdemog._demography.trading_directions import (
    Compensation,
    Direction,
    stasis_shares,
    zero_sum,
)
from symdemog._errors import located
from symdemog._model.changes import read_matrix
from symdemog._model.quantity import quantity
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View


@quantity
def survival_probabilities(model: View, *, age: Ages = 0) -> Array:
    """The probability ``p(a,j)`` that an individual in each stage is alive at the next census.

    The column sums of T(a), or of an ordinary model's survival matrix.

    >>> sd.survival_probabilities(sd.Model(survival=[[0.25, 0], [0.25, 0.75]])).tolist()
    [0.5, 0.75]
    """
    course = LifeCourse(model)
    return course.over(age, course.survival, last=course.count - 1)


@quantity
def switching_probabilities(model: View, *, age: Ages = 0) -> Array:
    """The probability ``q(a,i,j)`` that a survivor from stage j (columns) goes to i (rows).

    ``t(a,i,j) / p(a,j)``, so each column sums to 1. NaN for a stage that no one survives.

    >>> sd.switching_probabilities(sd.Model(survival=[[0.25, 0], [0.25, 0.75]]))
         1    2
    1  0.5  0.0
    2  0.5  1.0
    """
    course = LifeCourse(model)
    return course.over(age, course.switching, last=course.count - 1)


@quantity
def duration_change(
    model: View,
    change: Any,
    *,
    during: Ages = "all",
    start: Start | None = None,
    total: bool = False,
) -> Array:
    """The change in N(0) when the matrix ``change`` is added to T(a) at the ages ``during``.

    ``Σ N(a + 1) D L(a)``: exact for one age, and first-order for several. In an ordinary model,
    at all ages, it is ``N D N``. ``total`` sums over the durations, which gives the change in life
    expectancy. Steiner et al. (2012), eqs. 1, 7 and 12.

    >>> sd.duration_change(sd.Model(survival=[[0.5]]), [[0.25]], during=1, start="1", total=True)
    0.25
    """
    response, d = _Response(model, during, start, total), read_matrix(model, change, "change")
    return response.shown(reduce(add, (left @ d @ right for _, left, right in response.terms())))


@quantity
def survivorship_change(
    model: View, change: Any, *, age: Ages, during: Ages = "all", start: Start | None = None
) -> Array:
    """The change in L(``age``) when the matrix ``change`` is added to T(a) at the ages ``during``.

    ``Σ L(x | a + 1) D L(a)`` over the ages ``a`` before ``x``: exact for one age, and first-order
    for several. Steiner et al. (2012), eq. 8, which prints ``L(x | a)`` for the first factor.

    >>> sd.survivorship_change(sd.Model(survival=[[0.5]]), [[0.25]], during=0, age=2, start="1")
    1    0.125
    dtype: float64
    """
    course, d = LifeCourse(model), read_matrix(model, change, "change")
    span = read_span(during, "during")
    changed = set(course.span(during).ages) if span.onward is None else set()
    cohort = identity(model.size) if start is None else start_mix(model, start)
    reaching, found = course.reaching(cohort), [zeros(cohort.shape)]

    def at(x: int) -> Array:
        while (a := len(found) - 1) < x:
            later = course.transitions(a) @ found[-1]
            has_rates = course.last_age != "die" or a < course.count
            if a in changed or (span.onward is not None and a >= span.onward and has_rates):
                later = later + d @ reaching(a)
            found.append(later)
        return found[x]

    return course.over(age, at, last=course.count)


@quantity
def survival_sensitivity(
    model: View,
    stage: str | None = None,
    *,
    during: Ages = "all",
    start: Start | None = None,
    total: bool = False,
) -> Array:
    """The sensitivity of the stage durations N(0) to the survival of ``stage``, switching fixed.

    ``Σ [N(a + 1) q(a, ·, l)] L(a, l, ·)`` over the ages ``during``. Without ``stage`` there is a
    column for each. ``total`` gives that of life expectancy. Steiner et al. (2012), eqs. 9 and 13.

    >>> sd.survival_sensitivity(sd.Model(survival=[[0.5]]), "1", start="1", total=True)
    4.0
    """
    response = _Response(model, during, start, total, stage)
    return response.shown(response.to_columns(response.course.switching))


@quantity
def survival_elasticity(
    model: View,
    stage: str | None = None,
    *,
    during: Ages = "all",
    start: Start | None = None,
    total: bool = False,
) -> Array:
    """The proportional change in N(0) when survival changes in proportion at the ages ``during``.

    With the arguments of ``survival_sensitivity``. NaN for a duration that is 0. Steiner et al.
    (2012), eq. 2 and section 3.3.

    >>> sd.survival_elasticity(sd.Model(survival=[[0.75]]), "1", start="1", total=True)
    3.0
    """
    response = _Response(model, during, start, total, stage)
    return response.shown(response.to_columns(response.course.transitions), proportional=True)


@quantity
def switching_sensitivity(
    model: View,
    stage: str,
    direction: Direction,
    *,
    during: Ages = "all",
    start: Start | None = None,
    total: bool = False,
) -> Array:
    """The sensitivity of N(0) when switching out of ``stage`` moves in ``direction``.

    ``direction`` maps stages to the changes ``z`` in the probability of going there, which sum to
    0. The result is ``sensitivity_factor`` times ``survivorship_factor``, summed over the ages
    ``during``. Steiner et al. (2012), eqs. 10 and 14.

    >>> model = sd.Model(survival=[[0.25, 0], [0.25, 0.75]])
    >>> round(sd.switching_sensitivity(model, "1", {"1": -1, "2": 1}, start="1", total=True), 4)
    0.8889
    """
    response = _Response(model, during, start, total, stage)
    z = zero_sum(model, direction, _where(during, stage))
    return response.shown(response.to_columns(lambda a: outer(z, response.course.survival(a))))


@quantity
def sensitivity_factor(
    model: View, stage: str, direction: Direction, *, age: Ages = 0, total: bool = False
) -> Array:
    """The time that one survivor of ``stage`` gains in each stage when its switching changes.

    ``N(a + 1) z``: what is traded, whatever the chance of being there to trade it. The curly
    bracket of Steiner et al. (2012), eq. 10.

    >>> sd.sensitivity_factor(sd.example("swan"), "high", {"high": 1, "low": -1}, age=2)["high"]
    np.float64(0.610...)
    """
    course = LifeCourse(model)
    _position(model, stage)
    z, remaining = zero_sum(model, direction, _where(age, stage)), course.remaining(total)
    return course.over(age, lambda a: remaining(a + 1) @ z, last=course.count - 1)


@quantity
def survivorship_factor(
    model: View, stage: str, *, age: Ages = 0, start: Start | None = None
) -> Array:
    """The chance of being in ``stage`` at ``age`` and surviving to switch, by the stage at birth.

    ``p(a, l) L(a, l, ·)``: the square bracket of Steiner et al. (2012), eq. 10.

    >>> sd.survivorship_factor(sd.Model(survival=[[0.5]]), "1", age=2, start="1")
    0.125
    """
    course, position = LifeCourse(model), _position(model, stage)
    reaching = course.reaching(identity(model.size) if start is None else start_mix(model, start))
    return course.over(
        age, lambda a: course.survival(a)[position] * reaching(a)[position], last=course.count - 1
    )


@quantity
def stasis_sensitivity(
    model: View,
    stage: str | None = None,
    *,
    compensation: Compensation = "equal",
    during: Ages = "all",
    start: Start | None = None,
    total: bool = False,
) -> Array:
    """The sensitivity of N(0) to the probability of staying in ``stage``, survival fixed.

    The stages that it leads to make up for the change by "equal" amounts, or "proportional" to
    their probabilities; or ``compensation`` names the stages, with or without weights. An age at
    which no other stage can give way adds nothing. Steiner et al. (2012), eqs. 10 and 14.

    >>> model = sd.Model(survival=[[0.25, 0], [0.25, 0.75]])
    >>> round(sd.stasis_sensitivity(model, "1", start="1", total=True), 4)
    -0.8889
    """
    return _stasis(_Response(model, during, start, total, stage), compensation, False)


@quantity
def stasis_elasticity(
    model: View,
    stage: str | None = None,
    *,
    compensation: Compensation = "equal",
    during: Ages = "all",
    start: Start | None = None,
    total: bool = False,
) -> Array:
    """The proportional change in N(0) for a proportional change in staying in ``stage``.

    ``Σ q(a, l, l) S(a) / N(0)``, where ``S(a)`` is ``stasis_sensitivity`` at one age. The change
    that other stages make up for is absolute, so it sums to 0. Steiner et al. (2012), eq. 11.

    >>> model = sd.Model(survival=[[0.25, 0], [0.25, 0.75]])
    >>> round(sd.stasis_elasticity(model, "1", start="1", total=True), 4)
    -0.1667
    """
    return _stasis(_Response(model, during, start, total, stage), compensation, True)


def _stasis(response: _Response, compensation: Compensation, proportional: bool) -> Array:
    model, course, possible = response.model, response.course, []

    def columns(age: int) -> Array:
        transitions = course.transitions(age)
        shares = stasis_shares(model, compensation, transitions)
        possible.append(can := nonzero(shares.sum(0)))
        z = can * identity(model.size) - shares / where(can, shares.sum(0), 1)
        return z * (diagonal(transitions) if proportional else course.survival(age))

    change = response.to_columns(columns)
    ever = nonzero(reduce(add, possible))
    if response.position is None:
        change, any_way, place = change + undefined(1 / ever), ever.sum(), ""
    else:
        any_way, place = ever[response.position], f" in stage {model.stages[response.position]!r}"
    message = (
        f"Stasis{place} cannot change, because no other stage can give way at these ages. Name "
        "one that should, with compensation=[...]."
    )
    return response.shown(require(change, any_way, message), proportional)


class _Response:
    """The change in ``left N(0) right``, which picks the durations or their sum, and the start."""

    def __init__(
        self, model: View, during: Ages, start: Start | None, total: bool, stage: Any = ...
    ) -> None:
        self.model, self.course = model, LifeCourse(model)
        self.span, self._remaining = self.course.span(during), self.course.remaining(total)
        self.position = None if stage in (None, ...) else _position(model, stage)
        self.cohort = (
            identity(model.size)
            if start is None
            else start_mix(model, start).reshape(model.size, 1)
        )
        self.axes = [model.stage_index] * ((not total) + (start is None) + (stage is None))

    def remaining(self, age: int) -> Array:
        rows = self._remaining(age)
        return rows.reshape(rows.size // self.model.size, self.model.size)

    def terms(self) -> Iterator[tuple[int, Array, Array]]:
        """Each age with N(a + 1) and L(a). The last may stand for all later ages too."""
        reaching = self.course.reaching(self.cohort)
        for age in self.span.ages:
            yield age, self.remaining(age + 1), reaching(age)
        if (last := self.span.onward) is not None:
            ever_after = solve(1, self.course.transitions(last), reaching(last))
            yield last, self.remaining(last), ever_after

    def to_columns(self, change: Callable[[int], Array]) -> Array:
        """The response to one column of ``change(age)``, or to each in turn along a third axis."""
        size, terms = self.model.size, []
        for age, left, right in self.terms():
            if self.position is None:
                gained = (left @ change(age)).reshape(left.shape[0], 1, size)
                terms.append(gained * right.T.reshape(1, right.shape[1], size))
            else:
                column = unit(size, self.position)
                terms.append(outer(left @ (change(age) @ column), column @ right))
        return reduce(add, terms)

    def shown(self, change: Array, proportional: bool = False) -> Array:
        value = self.remaining(0) @ self.cohort
        value = value.reshape(*value.shape, 1) if change.ndim == 3 else value
        # An infinite duration has no derivative.
        change = change + undefined(value)
        change = change / value if proportional else change
        axes: list[pd.Index] = self.axes
        if len(axes) == 3:
            axes = [pd.MultiIndex.from_product(axes[:2]), axes[2]]
        shaped = change.reshape(*map(len, axes))
        return labelled(shaped, *axes) if axes else shaped


def _position(model: View, stage: Any) -> int:
    with located("stage"):
        return model.position(stage)


def _where(ages: Ages, stage: str) -> str:
    every = isinstance(ages, str) and ages == "all"
    return f"{'all ages' if every else f'age {ages}'}, stage {str(stage)!r}"
