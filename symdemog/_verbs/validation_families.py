"""Checking a family's formulas against the numeric engine, on the family written out."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from symdemog._errors import InputError, NoAnswerError, SymdemogError, held_warnings
from symdemog._model.kinds.family.model import ModelFamily
from symdemog._model.kinds.family.view import General
from symdemog._model.protocol import ordinary
from symdemog._model.quantity import Quantity
from symdemog._verbs.evaluate import evaluate
from symdemog._verbs.general import family_form
from symdemog._verbs.sensitivity import sensitivity

# The largest size that is tried; the smallest sets of sizes, which are all tried; and the ages.
_MOST_SIZE, _SMALLEST, _AGES = 7, 4, 9
_STEP = Fraction(1, 10**12)
_ALL = "formula for all sizes"
Cells = Mapping[tuple[Any, ...], Any]


class FamilyCheck:
    """``errors`` are the worst in the values and in the sensitivities, for each route.

    ``model`` is an ordinary one on which the other routes can be checked.
    """

    def __init__(
        self, quantity: Quantity, model: ModelFamily, points: int, random: np.random.Generator
    ) -> None:
        self.quantity, self.family, self.random = quantity, General(model), random
        self.errors: dict[str, list[float]] = {_ALL: [math.nan, math.nan]}
        self.notes: dict[str, None] = {}
        self.tried: list[str] = []
        self.counts = Counter[str]()
        samples = list(self._samples(points))
        if not samples:
            raise NoAnswerError(
                "No sizes and values were found at which this quantity has a value. Give the "
                "family some, with family.at(...)."
            )
        self.model = ordinary(samples[-1].model)
        self.forms: list[Any] = []
        try:
            self.forms.append(family_form(self.family, quantity))
            # Only a single formula is compared between whole sizes.
            names, sizes = self.family.derivation().variables(), self.family.sizes
            booklet = self.forms[0]._booklet
            has_cases = any(cases[1:] for cases in booklet.lines)
            is_single = not (self.forms[0].labels or booklet.letters or has_cases)
            if wrt := [x for x in names if is_single or x not in sizes]:
                self.forms.append(family_form(self.family, quantity, wrt))
        except SymdemogError as reason:
            self.notes[str(reason)] = None
        for sample in samples if self.forms else ():
            try:
                self._compare(sample)
            except NoAnswerError as reason:
                self.notes[str(reason)] = None

    def rows(self) -> dict[str, tuple[list[float], int, dict[str, None]]]:
        """Each route's errors, its number of points, and its notes."""
        sizes = [f"It was compared at {'; '.join(self.tried)}."] * bool(self.tried)
        notes = dict.fromkeys([*sizes, *self.notes])
        return {
            x: (errors, self.counts[x], notes if x == _ALL else {})
            for x, errors in self.errors.items()
        }

    def _samples(self, points: int) -> Iterator[General]:
        """At the smallest sizes, at some others, and last at the family's own."""
        names = self.family.free_sizes
        every = sorted(itertools.product(range(_MOST_SIZE + 1), repeat=len(names)), key=sum)
        found = 0
        while every and found < _SMALLEST + points:
            sizes = every.pop(0 if found < _SMALLEST else self.random.integers(len(every)))
            if sample := self._sample(dict(zip(names, sizes))):
                found += 1
                yield sample
        with suppress(SymdemogError):
            self.quantity(ordinary(self.family.model))
            yield self.family

    def _sample(self, sizes: dict[str, int]) -> General | None:
        """With values near the family's own, or any that will do where it has none."""
        own = self.family.model.parameters
        with held_warnings():
            try:
                names = list(ordinary(self.family.at(sizes).model).parameters)
            except InputError:
                return None
            for attempt in range(6):
                values = {}
                for name in names:
                    stem = name.rpartition("_")[0]
                    like = [x for key, x in own.items() if key.rpartition("_")[0] == stem and x]
                    value = own.get(name) if name in own else like[-1] if like else None
                    low, high = (
                        (0.9 * value, value)
                        if value is not None
                        else (0.2 / 2**attempt, 0.8 / 2**attempt)
                    )
                    values[name] = float(f"{low + (high - low) * self.random.random():.4g}")
                with suppress(SymdemogError):
                    sample = self.family.at(sizes | values)
                    self.quantity(ordinary(sample.model))
                    return sample
        return None

    def _compare(self, sample: General) -> None:
        model, sizes = ordinary(sample.model), self.family.free_sizes
        formulas = [form._on(sample)._values({}, 17, _AGES) for form in self.forms]
        with held_warnings():
            value = _cells(evaluate(self.quantity, model))
            self._record(_ALL, 0, formulas[0], value)
            if formulas[1:] and model.parameters:
                slopes = _cells(sensitivity(self.quantity, model))
                given = {key: x for key, x in formulas[1].items() if key[-1] not in sizes}
                # An element that no arc uses at these sizes is no parameter of the model.
                slopes = {key: 0 for key in given if key[-1] not in model.parameters} | slopes
                self._record(_ALL, 1, given, slopes, value)
        self.tried.append(", ".join(f"{k} = {x}" for k, x in sample.size_values().items()))
        if formulas[1:] and sample.closes and list(formulas[0]) == [()]:
            self._between(sample, {key: x for key, x in formulas[1].items() if key[-1] in sizes})

    def _between(self, sample: General, slopes: Cells) -> None:
        """The derivative in a size, against differences of the formula just checked."""

        def moved(size: str, step: Fraction) -> Any:
            with held_warnings():
                at = sample.at({size: sample.size_values()[size] + step})
            return self.forms[0]._on(at)._values({}, 40)[()]

        with suppress(InputError):  # a range that is empty cannot shrink
            right = {
                (x,): (moved(x, _STEP) - moved(x, -_STEP)) * _STEP.denominator / 2
                for (x,) in slopes
            }
            self._record(
                "derivative in a size", 1, slopes, right, self.forms[0]._on(sample)._values({}, 17)
            )

    def _record(
        self, route: str, k: int, given: Cells, right: Cells, value: Cells | None = None
    ) -> None:
        """An error is relative to the right value, or to a thousandth of the largest."""
        ages = {key[0] for key in given if key and isinstance(key[0], int)}
        keys = [key for key in right if not ages or key[0] in ages]
        pairs = np.array([(given.get(key, math.inf), right[key]) for key in keys], float).reshape(
            -1, 2
        )
        # Where the engine has no value, the formula must have none.
        is_stray = k == 0 and (np.isfinite(pairs[:, 0]) & np.isnan(pairs[:, 1])).any()
        pairs = pairs[np.isfinite(pairs[:, 1])]
        sizes = np.abs(
            [*pairs[:, 1], *(float(x) for x in (value or {}).values() if math.isfinite(x))]
        )
        scale = np.fmax(np.abs(pairs[:, 1]), 1e-3 * sizes.max(initial=1e-300))
        error = np.nan_to_num(
            np.abs(pairs[:, 0] - pairs[:, 1]) / scale, nan=math.inf, posinf=math.inf
        )
        errors = self.errors.setdefault(route, [math.nan, math.nan])
        self.counts[route] += k == 0 or route != _ALL
        errors[k] = float(np.fmax(errors[k], error.max(initial=math.inf if is_stray else 0)))


def _cells(result: Any) -> dict[tuple[Any, ...], float]:
    """A number, a Series or a DataFrame, by flat tuples of labels."""
    if not isinstance(result, pd.Series | pd.DataFrame):
        return {(): result}
    keys = itertools.product(
        *([x if isinstance(x, tuple) else (x,) for x in axis] for axis in result.axes)
    )
    return {tuple(itertools.chain(*key)): x for key, x in zip(keys, result.to_numpy().flat)}
