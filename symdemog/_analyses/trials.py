"""A quantity at many sets of values, with a verdict on each set."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, stack, take, zeros
from symdemog._algebra.program import schedule
from symdemog._algebra.tolerances import MOST_SURVIVAL
from symdemog._analyses.shared import Cells, require_real
from symdemog._errors import InputError, held_warnings, warns_once
from symdemog._model.quantity import Quantity, trace
from symdemog._model.quantity import quantity as as_quantity
from symdemog._model.view import View, view_of
from symdemog._verbs.compile import compile
from symdemog._verbs.sensitivity import Wrt

# Draws screened at once: each has a survival for every stage, and perhaps for every age.
_BLOCK = 16_384

Columns = Mapping[str, np.ndarray]


class Problem(IntEnum):
    """From ``INFINITE`` on a set is not ok, and from ``NO_ANSWER`` on it has no value."""

    NONE = 0
    SURVIVAL = 1
    TOO_NARROW = 2
    PARTLY_UNDEFINED = 3
    INFINITE = 4
    NO_SENSITIVITY = 5
    NO_ANSWER = 6
    INVALID_RATE = 7
    OUT_OF_BOUNDS = 8
    MISSING = 9


REASONS = {
    Problem.NONE: "",
    Problem.SURVIVAL: "survival above 1",
    Problem.TOO_NARROW: "a density too narrow for the mesh",
    Problem.PARTLY_UNDEFINED: "some entries undefined",
    Problem.INFINITE: "infinite result",
    Problem.NO_SENSITIVITY: "no sensitivities",
    Problem.NO_ANSWER: "no answer",
    Problem.INVALID_RATE: "negative or undefined rate",
    Problem.OUT_OF_BOUNDS: "outside the bounds",
    Problem.MISSING: "missing or infinite input",
}


class Outcomes(NamedTuple):
    """``table`` has the quantity's entries, then the same for each sensitivity in turn."""

    table: pd.DataFrame
    problem: np.ndarray

    @property
    def ok(self) -> np.ndarray:
        return self.problem < Problem.INFINITE

    @property
    def counts(self) -> Counter[str]:
        found = np.bincount(self.problem, minlength=len(Problem)).tolist()
        return Counter({REASONS[p]: found[p] for p in reversed(Problem) if p and found[p]})

    def to_frame(self) -> pd.DataFrame:
        reasons = np.array([REASONS[problem] for problem in Problem], dtype=object)
        return self.table.assign(ok=self.ok, problem=reasons[self.problem])


def counts_text(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{reason}: {count:,}" for reason, count in counts.items())


class Screen:
    """Tells which values of the parameters ``names`` make a sound model."""

    def __init__(self, model: Any, names: list[str]) -> None:
        self.parameters = view_of(model).parameters
        self.known = {*names, *self.parameters.numbers}
        self._totals = compile(as_quantity(self._graph), model, [])

    def _graph(self, view: View) -> Array:
        """The sum of all rates, which makes each count; the number of densities that are too
        narrow; then the survival out of each stage."""
        rates = [x.sum() for x in view.entry_rates() if self._has_values(x)]
        narrow = filter(self._has_values, view.root.too_narrow())
        totals = []
        with suppress(InputError):
            # As the model was written: in the genet view, survival may rightly pass 1.
            total = view.root.survivors()
            each = (take(total, k) for k in range(total.size))
            totals = list(each if self._has_values(total) else filter(self._has_values, each))
        return stack([sum(rates, zeros(())), sum(narrow, zeros(())), *totals])

    def _has_values(self, array: Array) -> bool:
        return self.known.issuperset(schedule([array]).parameters)

    def survival(self, columns: Columns) -> np.ndarray:
        """A row of totals for each set of values."""
        with held_warnings():
            return self._totals(columns).value[..., 2:]

    def __call__(
        self, columns: Columns, most_survival: Any = MOST_SURVIVAL, may_be_narrow: bool = False
    ) -> np.ndarray:
        problem = np.zeros(len(next(iter(columns.values()))), dtype=np.int8)
        for start in range(0, len(problem), _BLOCK):
            rows = slice(start, start + _BLOCK)
            with held_warnings():
                result = self._totals({name: x[rows] for name, x in columns.items()})
            problem[rows][(result.value[:, 2:] > most_survival).any(axis=1)] = Problem.SURVIVAL
            problem[rows][(result.value[:, 1] > 0) & (not may_be_narrow)] = Problem.TOO_NARROW
            problem[rows][~result.ok] = Problem.INVALID_RATE
        for name, values in columns.items():
            lower, upper = map(float, self.parameters.bounds(name))
            problem[(values < lower) | (values > upper)] = Problem.OUT_OF_BOUNDS
        for values in columns.values():
            problem[~np.isfinite(values)] = Problem.MISSING
        return problem


class Trials:
    """Compiled once, then called with one array of floats for each of ``names``."""

    def __init__(self, quantity: Quantity, model: Any, names: list[str], wrt: Wrt) -> None:
        self.quantity, self.model = quantity, model
        self.cells = Cells(trace(quantity, view_of(model)))
        self.screen = Screen(model, names)
        self._function = compile(quantity, model, wrt)
        # No draws at all: this refuses what would fail for every draw, and names the columns.
        empty = self._function({name: np.empty(0) for name in names})
        require_real(empty.value)
        self.wrt = list(empty.sensitivity)
        self.columns = list(empty.to_frame().columns[:-1])

    @cached_property
    def _value_only(self) -> Any:
        return compile(self.quantity, self.model, [])

    @warns_once
    def __call__(self, columns: Columns) -> Outcomes:
        problem, size = self.screen(columns), self.cells.size
        sound = problem <= Problem.TOO_NARROW
        if not sound.all():
            columns = {name: np.where(sound, x, np.nan) for name, x in columns.items()}
        with held_warnings():
            result = self._function(columns)
        parts = [result.value, *result.sensitivity.values()]
        numbers = np.concatenate([part.reshape(len(problem), size).T for part in parts]).T
        if (failed := np.flatnonzero(sound & ~result.ok)).size:
            # Tied groups have a growth rate, although it has no sensitivities.
            if self.wrt:
                with held_warnings():
                    again = self._value_only({name: x[failed] for name, x in columns.items()})
                numbers[failed, :size] = again.value.reshape(len(failed), size)
            values = numbers[failed, :size]
            problem[failed] = np.select(
                [np.isinf(values).any(axis=1), np.isnan(values).all(axis=1)],
                [Problem.INFINITE, Problem.NO_ANSWER],
                Problem.NO_SENSITIVITY,
            )
        return Outcomes(pd.DataFrame(numbers, columns=self.columns, copy=False), problem)
