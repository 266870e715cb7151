"""The matrices T(a) of any model, and the recursions over age that use them.

An ordinary model is one whose only matrix repeats. No recursion builds the age-by-stage block
matrix, so all cost is linear in the number of ages.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, ones, stack, zeros
from symdemog._algebra.primitives import identity, labelled, solve
from symdemog._arguments import whole_number
from symdemog._demography.fission import individual_survival, without_fission
from symdemog._errors import InputError, NoAnswerError
from symdemog._model.kinds.age_stage.view import AgeStageView
from symdemog._model.view import View

# One age; a list or a range; or text: "4-9" (both included), "4+" or "all".
Ages = int | str | Iterable[int]

_MOST_AGE = 100_000


class Span(NamedTuple):
    """Some ``ages`` and, unless it is None, every age from ``onward``."""

    ages: list[int]
    onward: int | None = None


class _Ageless:
    """An ordinary model's rates, in the terms of ``AgeStageView``."""

    ages, last_age = 1, "repeat"

    def __init__(self, view: View) -> None:
        self.view = view

    def layer(self, part: str, age: int) -> Array:
        if part == "transitions":
            return self.view.survival
        survival = individual_survival(self.view, "A probability of surviving").sum(0)
        return survival if part == "survival" else self.view.survival / survival


@singledispatch
def _rates_by_age(view: View) -> Any:
    return _Ageless(view)


_rates_by_age.register(AgeStageView, lambda view: view)


class LifeCourse:
    """``count`` matrices, after which they "repeat", all "die", or (None) a given N follows."""

    def __init__(self, view: View) -> None:
        self.view, self.size, self._rates = view, view.size, _rates_by_age(view)
        self.count, self.last_age = self._rates.ages, self._rates.last_age
        # The greatest age that differs from those before it.
        self.oldest = self.count - (self.last_age == "repeat")

    def transitions(self, age: int) -> Array:
        """T(a)."""
        if self.last_age == "die" and age >= self.count:
            return zeros((self.size, self.size))
        return self._layer("transitions", age)

    def survival(self, age: int) -> Array:
        """p(a, j) for each stage."""
        return self._layer("survival", age)

    def switching(self, age: int) -> Array:
        """q(a, i, j). NaN in a column that has to be found from a survival of 0."""
        return self._layer("switching", age)

    def _layer(self, part: str, age: int) -> Array:
        if age >= self.count and self.last_age != "repeat":
            raise self._too_old(f"There are no rates for age {age}")
        return self._rates.layer(part, min(age, self.oldest))

    def remaining(self, total: bool) -> Callable[[int], Array]:
        """N(a) as a function of age or, with ``total``, its column sums.

        ``N(a) = I + N(a + 1) T(a)``, backwards from the last age: Steiner et al. (2012), eq. 6.
        """
        now = ones(self.size) if total else identity(self.size)
        if self.last_age == "repeat":
            last = self.transitions(self.oldest)
            found = [solve(1, without_fission(self.view, last).T if total else last, now)]
        elif self.last_age is None:
            found = [now @ self._rates.final_durations()]
        else:
            found = [now]

        def at(age: int) -> Array:
            if age > self.oldest and self.last_age != "repeat":
                raise self._too_old(f"There is no remaining life at age {age}")
            while len(found) <= self.oldest - age:
                found.append(now + found[-1] @ self.transitions(self.oldest - len(found)))
            return found[max(self.oldest - age, 0)]

        return at

    def reaching(self, cohort: Array, since: int = 0) -> Callable[[int], Array]:
        """``L(a | since)`` times ``cohort``, as a function of age: eq. 4."""
        if since > self.oldest and self.last_age != "repeat":
            raise self._too_old(f"No cohort can be followed from age {since}")
        found = [cohort]

        def at(age: int) -> Array:
            if age < since:
                raise InputError(f"age {age} comes before the cohort starts, at age {since}.")
            while len(found) <= age - since:
                found.append(self.transitions(since + len(found) - 1) @ found[-1])
            return found[age - since]

        return at

    def span(self, ages: Ages) -> Span:
        """The ages at which rates change. A range without end is summed in closed form."""
        span = read_span(ages, "during")
        if span.onward is None:
            if self.last_age != "repeat" and max(span.ages) >= self.count:
                raise self._too_old(f"There are no rates to change at age {max(span.ages)}")
            return span
        if self.last_age == "repeat":
            return Span(list(range(span.onward, self.oldest)), max(span.onward, self.oldest))
        if self.last_age is None or span.onward >= self.count:
            raise self._too_old(f"A change at all ages from {span.onward} cannot be followed")
        return Span(list(range(span.onward, self.count)))

    def over(self, age: Ages, result: Callable[[int], Array], last: int | None = None) -> Array:
        """A result by stage at one age, or a table of them. "all" runs to the age ``last``."""
        if is_one_age(age):
            one = result(read_age(age, "age"))
            return self.view.by_stage(one) if one.shape else one
        span = read_span(age, "age")
        last = self.oldest if last is None else last
        ages = span.ages if span.onward is None else range(span.onward, max(last, span.onward) + 1)
        table, index = stack([result(a) for a in ages]), pd.Index(ages, name="age")
        stages = self.view.stage_index
        if table.ndim < 3:
            return labelled(table, *(index, stages)[: table.ndim])
        rows = pd.MultiIndex.from_product([index, stages], names=["age", None])
        return labelled(table.reshape(len(rows), self.size), rows, stages)

    def _too_old(self, problem: str) -> NoAnswerError:
        if self.last_age == "die":
            return NoAnswerError(f"{problem}: in this model, all who reach age {self.count} die.")
        return NoAnswerError(
            f"{problem}: the model has rates for ages 0 to {self.count - 1}, and only "
            f"final_durations for what follows age {self.count}. Keep to those ages."
        )


def is_one_age(age: Any) -> bool:
    return age.strip().isdecimal() if isinstance(age, str) else not np.iterable(age)


def read_age(age: Any, word: str) -> int:
    if isinstance(age, str) and re.fullmatch(r"\s*[0-9]{1,9}\s*", age):
        age = int(age)
    return whole_number(age, f"{word}: an age", 0, _MOST_AGE)


def read_span(ages: Any, word: str) -> Span:
    if is_one_age(ages):
        return Span([read_age(ages, word)])
    if isinstance(ages, str):
        text = "0+" if ages.strip() == "all" else ages
        if not (match := re.fullmatch(r"([0-9 ]+)(?:\+ *|-([0-9 ]+))", text)):
            raise InputError(
                f'{word}: expected an age, a list, "4-9", "4+" or "all", not {ages!r}.'
            )
        if match[2] is None:
            return Span([], read_age(match[1], word))
        ages = range(read_age(match[1], word), read_age(match[2], word) + 1)
    listed = [read_age(age, word) for age in ages]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"{word}: list at least one age, and each only once.")
    return Span(listed)
