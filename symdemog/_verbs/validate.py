"""Checking a quantity and its sensitivities by routes that work in different ways."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.program import schedule
from symdemog._arguments import whole_number
from symdemog._backends.compiled.batch import Batch
from symdemog._backends.numeric.engine import Values, in_digits, in_floats, is_small, term_sizes
from symdemog._errors import InputError, NoAnswerError, SymdemogError, TooLargeError
from symdemog._forms.values import sheet_values
from symdemog._formula import tree
from symdemog._formula.tree import exact
from symdemog._model.protocol import (
    parameters_of,
    rates_of,
    with_rates,
)
from symdemog._model.quantity import Quantity, name_of, trace
from symdemog._model.view import view_of
from symdemog._verbs.derive import closed_form
from symdemog._verbs.differences import differences
from symdemog._verbs.sensitivity import derivative

# A result that is the small difference of large terms is judged against this share of them.
_SHARE_OF_TERMS = 1e-3
_MOST_ENTRIES = 40

Numbers = list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Validation:
    """What ``validate`` returns.

    ``table`` has a row for each route: its worst relative errors, and why it was skipped.
    """

    table: pd.DataFrame
    tolerance: float
    _heading: str

    @property
    def passed(self) -> bool:
        """Whether something was compared, and all that was compared agrees."""
        status = set(self.table["status"])
        return "passed" in status and "failed" not in status

    def _shown(self) -> pd.DataFrame:
        table = self.table.copy()
        for column in ("value error", "sensitivity error"):
            table[column] = ["" if math.isnan(x) else f"{x:.1e}" for x in table[column]]
        return table

    def _verdict(self) -> str:
        word = "passed" if self.passed else "FAILED"
        return f"{self._heading}: {word}, with a relative tolerance of {self.tolerance:g}"

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        table = self._shown().rename_axis(None)
        notes = [f"{route}: {note}" for route, note in table.pop("note").items() if note]
        return "\n".join([self._verdict(), table.to_string(), *notes])

    def _repr_html_(self) -> str:
        import html

        return f"<p>{html.escape(self._verdict())}</p>{self._shown().to_html()}"


def validate(
    quantity: Quantity, model: Any, *, points: int = 4, seed: int = 0, tolerance: float = 1e-9
) -> Validation:
    """Compare closed form, compiled function, numeric engine and finite differences.

    At the model's values, and at ``points`` seeded points within 10% of them. Values are compared
    with a high-precision run, and sensitivities with high-precision finite differences, which use
    no derivative rule. A model without parameters is checked in its non-zero entries.

    >>> sd.validate(sd.growth_rate, sd.example("recruitment")).passed
    True
    """
    points = whole_number(points, "points", or_bool=True)
    seed = whole_number(seed, "seed", or_bool=True)
    if not (isinstance(tolerance, float) and 0 < tolerance < 1):
        raise InputError(f"tolerance must be between 0 and 1, not {tolerance!r}.")
    random = np.random.default_rng(seed)
    check = _Check(quantity, _with_parameters(model, random))
    routes = {
        "closed form": check.closed_form,
        "compiled function": check.compiled,
        "numeric engine": check.numeric,
    }
    rows = {route: _Row() for route in (*routes, "finite differences")}
    for point in check.points(points, random):
        reference, scales = check.reference(point, rows["finite differences"])
        for route, run in routes.items():
            rows[route].compare(run, point, reference, scales, route == "closed form")
    table = pd.DataFrame(
        [row.summary(tolerance) for row in rows.values()], pd.Index(list(rows), name="route")
    )
    return Validation(table, tolerance, f"Validation of {name_of(quantity)}")


def _with_parameters(model: Any, random: np.random.Generator) -> Any:
    """A model without parameters gets some: a random choice of the numbers in each table."""
    named = view_of(model).parameters
    if named.values:
        return model
    rates = rates_of(model)
    values, changes = {}, {}
    plain = [key for key, x in rates.items() if x.formula and not (x.formula.names or x.is_tied)]
    for _, table in groupby(plain, itemgetter(0)):
        keys = list(table)
        for k in sorted(random.permutation(len(keys))[:_MOST_ENTRIES]):
            label = rates[keys[k]].place
            values[label], changes[keys[k]] = rates[keys[k]].formula, tree.name(label)
    return with_rates(model, changes, replace(named, values=values))


@dataclass
class _Row:
    errors: list[float] = field(default_factory=lambda: [math.nan, math.nan])
    points: int = 0
    is_reference: bool = False
    notes: dict[str, None] = field(default_factory=dict)

    def compare(
        self,
        run: Callable[[Values, _Row], Numbers],
        point: Values,
        reference: Numbers,
        scales: Numbers,
        limits: bool,
    ) -> None:
        """With ``limits``, a route may give a limit where the reference is 0/0, as a formula that
        has cancelled does, and NaN for an unbounded slope."""
        try:
            results = run(point, self)
        except SymdemogError as reason:
            self.notes[str(reason)] = None
            return
        self.points += 1
        for k, (result, right, scale) in enumerate(zip(results, reference, scales)):
            result = np.reshape(result, right.shape)
            with np.errstate(all="ignore"):
                error = np.abs(result - right) / np.fmax(np.abs(right), scale)
            # Where the reference has no sensitivity there is nothing to compare.
            same = (result == right) | (np.isnan(right) & (np.isnan(result) | (k == 1) | limits))
            same |= np.isinf(right) & np.isnan(result) & (limits and k == 1)
            worst = np.where(same, 0, np.nan_to_num(error, nan=np.inf, posinf=np.inf)).max()
            self.errors[k] = float(np.fmax(self.errors[k], worst))

    def summary(self, tolerance: float) -> dict[str, Any]:
        status = "failed" if any(error > tolerance for error in self.errors) else "passed"
        return {
            "status": "skipped"
            if not self.points
            else "reference"
            if self.is_reference
            else status,
            "points": self.points,
            "value error": self.errors[0],
            "sensitivity error": self.errors[1],
            "note": " ".join(list(self.notes)[:2]),
        }


class _Check:
    """The routes, each giving the value and (if there are any) the sensitivities at a point."""

    def __init__(self, quantity: Quantity, model: Any) -> None:
        self.view = view = view_of(model)
        self.parameters = parameters_of(view.model)
        self.arrays = [trace(quantity, view)]
        self.values_only = schedule(self.arrays)
        if not is_small(self.values_only, times=10):
            raise TooLargeError("The model is too large to check in high precision.")
        in_floats(self.values_only, self.parameters)
        self.names = [name for name in self.parameters.values if name in self.parameters.numbers]
        self.why_no_slopes = "The model has no parameters."
        if self.names:
            try:
                slopes = derivative(quantity, view, self.names)
                in_floats(schedule([slopes]), self.parameters)
                self.arrays.append(slopes)
            except NoAnswerError as reason:
                self.why_no_slopes = f"Only values were compared. {reason}"
        self.program = schedule(self.arrays)
        self.batch = Batch(self.program, len(self.arrays), self.parameters)
        self.sheets, self.why_no_form = [], None
        try:
            for array in self.arrays:
                self.sheets.append(closed_form(array, view, "")._sheet)
        except SymdemogError as reason:
            self.why_no_form = reason

    def points(self, count: int, random: np.random.Generator) -> list[Values]:
        """The model's values, and admissible points at which the same results are finite."""
        centre = {name: exact(float(self.parameters.numbers[name])) for name in self.names}
        rates = [r for r in self.view.entry_rates() if set(schedule([r]).parameters) <= set(centre)]
        program = schedule([*self.arrays, *rates])
        finite = np.isfinite(in_floats(program, self.parameters, centre)[0])
        found: list[Values] = [centre]
        for attempt in range(25 * count if centre else 0):
            # Values on a boundary, such as a probability of 1, can only fall.
            top, spread = (0.1, 0)[attempt % 2], 0.8 ** max(0, attempt - 4 * count)
            factors = 1 + spread * random.uniform(-0.1, top, len(centre))
            point = {name: exact(float(x) * k) for (name, x), k in zip(centre.items(), factors)}
            try:
                same = np.isfinite(in_floats(program, self.parameters, point)[0]) == finite
            except SymdemogError:
                continue
            found += [point] * bool(same.all())
            if len(found) > count:
                break
        return found

    def reference(self, point: Values, row: _Row) -> tuple[Numbers, Numbers]:
        """The right values, and for each the size below which its error does not matter."""
        precise = in_digits(self.program, self.parameters, 20, point)
        kind = complex if self.batch.is_complex else float
        with np.errstate(invalid="ignore"):
            reference = [x.astype(kind) for x in precise]
        sizes = term_sizes(self.program, self.parameters, point)
        scales = [np.nan_to_num(size * _SHARE_OF_TERMS, posinf=0) for size in sizes]
        row.is_reference = True
        if len(reference) == 1:
            row.notes[self.why_no_slopes] = None
            return reference, scales
        by_rule = reference[1].reshape(-1, len(self.names))
        slopes = differences(self.values_only, self.parameters, point, self.names)
        # A difference quotient cannot show an unbounded derivative, only its sign.
        unbounded = np.isinf(by_rule) & (np.sign(by_rule) == np.sign(slopes))
        slopes = np.where(unbounded | np.isnan(by_rule), by_rule, slopes)
        finite = np.isfinite(reference[0]).reshape(-1, 1)
        if unchecked := [
            n for n, gap in zip(self.names, (np.isnan(slopes) & finite).any(0)) if gap
        ]:
            row.notes[f"None could be taken in {', '.join(unchecked)} at some points."] = None
        row.points += bool(np.isfinite(slopes).any())
        steps = np.array([abs(float(point[name])) or 1 for name in self.names])
        noise = 1e-25 * np.where(reference[0] == 0, 1, np.abs(reference[0])).reshape(-1, 1) / steps
        return [reference[0], slopes], [scales[0], np.fmax(scales[1].reshape(slopes.shape), noise)]

    def closed_form(self, point: Values, row: _Row) -> Numbers:
        if self.why_no_form is not None:
            if not self.sheets:
                raise self.why_no_form
            row.notes[f"Only its value was compared. {self.why_no_form}"] = None
        with np.errstate(invalid="ignore"):
            return [sheet_values(s, self.parameters, point, 20).astype(float) for s in self.sheets]

    def compiled(self, point: Values, row: _Row) -> Numbers:
        outcome = self.batch.run({name: float(x) for name, x in point.items()}, 1)
        if outcome.slow_draws:
            why = self.batch.why_slow or "the straight-line code did not trust its result"
            raise NoAnswerError(f"It falls back to the numeric engine, because {why}.")
        return np.split(outcome.numbers[:, 0], [self.batch.sizes[0]])[: len(self.arrays)]

    def numeric(self, point: Values, row: _Row) -> Numbers:
        return in_floats(self.program, self.parameters, point)
