"""Checking a quantity and its sensitivities by routes that work in different ways."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array
from symdemog._algebra.program import Program, schedule
from symdemog._arguments import whole_number
from symdemog._backends.compiled.batch import Batch
from symdemog._backends.compiled.lowering import complex_steps
from symdemog._backends.numeric.engine import Values, in_digits, in_floats, is_small, term_sizes
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.sampled import estimators_in
from symdemog._errors import InputError, NoAnswerError, SymdemogError, TooLargeError, listing
from symdemog._formula import tree
from symdemog._formula.tree import exact
from symdemog._model.kinds.family.model import ModelFamily
from symdemog._model.protocol import (
    miniature_of,
    parameters_of,
    rates_of,
    with_rates,
)
from symdemog._model.quantity import Quantity, name_of, trace
from symdemog._model.view import view_of
from symdemog._verbs import validation_budget as budget
from symdemog._verbs.derive import short_form
from symdemog._verbs.differences import differences
from symdemog._verbs.sensitivity import derivative
from symdemog._verbs.validation_families import FamilyCheck
from symdemog._verbs.validation_forms import Formulas
from symdemog._verbs.validation_sampled import SIGMAS, sampled_table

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
    _standard: str = ""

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
        standard = self._standard or f"a relative tolerance of {self.tolerance:g}"
        return f"{self._heading}: {word}, with {standard}"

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
    """Compare explicit and printed form, compiled function, engine and finite differences.

    At the model's values, and at ``points`` seeded points within 10% of them. Values are compared
    with a high-precision run, and sensitivities with high-precision finite differences, which use
    no derivative rule. A model without parameters is checked in its non-zero entries. A large
    job is checked at fewer points, or in a sample of the parameters, and the notes say so.

    What rests on collocation or simulation is checked at the model's values alone, against a plain
    simulation and against differences. Their own errors then take the place of ``tolerance``.

    >>> sd.validate(sd.growth_rate, sd.example("recruitment")).passed
    True
    """
    points = whole_number(points, "points", or_bool=True)
    seed = whole_number(seed, "seed", or_bool=True)
    if not (isinstance(tolerance, float) and 0 < tolerance < 1):
        raise InputError(f"tolerance must be between 0 and 1, not {tolerance!r}.")
    random = np.random.default_rng(seed)
    family = (
        FamilyCheck(quantity, model, points, random) if isinstance(model, ModelFamily) else None
    )
    model = family.model if family else model
    model, how = miniature_of(model)
    heading = f"Validation of {name_of(quantity)}{how}"
    model = _with_parameters(model, random)
    if estimators_in(schedule([trace(quantity, view_of(model))])):
        table = sampled_table(quantity, view_of(model), random)
        return Validation(table, tolerance, heading, f"a tolerance of {SIGMAS} standard errors")
    check = _Check(quantity, model, points, tolerance, random)
    routes = {
        "closed form": check.closed_form,
        "compiled function": check.compiled,
        "numeric engine": check.numeric,
        "printed form": check.printed_form,
    }
    # A new route comes last, so that the others keep their positions.
    rows = {route: _Row() for route in (*list(routes)[:3], "finite differences", *routes)}
    rows["finite differences"].notes.update(dict.fromkeys(check.savings(points)))
    for point in check.points(random):
        reference = check.reference(point, rows["finite differences"])
        for route, run in routes.items():
            rows[route].compare(run, point, reference, route.endswith("form"))
    for route, (errors, count, notes) in family.rows().items() if family else ():
        rows[route] = _Row(errors, count, notes=notes)
    table = pd.DataFrame(
        [row.summary(tolerance) for row in rows.values()], pd.Index(list(rows), name="route")
    )
    return Validation(table, tolerance, heading)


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


@dataclass(frozen=True)
class _Reference:
    """The right value and sensitivities, and for each the size below which errors do not matter."""

    numbers: Numbers
    scales: Numbers

    def errors(self, k: int, result: np.ndarray, limits: bool = True) -> np.ndarray:
        """With ``limits``, a route may give a limit where the reference is 0/0, as a formula that
        has cancelled does, and NaN for an unbounded slope."""
        result, right, scale = map(np.ravel, (result, self.numbers[k], self.scales[k]))
        with np.errstate(all="ignore"):
            error = np.abs(result - right) / np.fmax(np.abs(right), scale)
        # Where the reference has no sensitivity there is nothing to compare.
        same = (result == right) | (np.isnan(right) & (np.isnan(result) | (k == 1) | limits))
        same |= np.isinf(right) & np.isnan(result) & (limits and k == 1)
        return np.where(same, 0, np.nan_to_num(error, nan=np.inf, posinf=np.inf))


@dataclass
class _Row:
    errors: list[float] = field(default_factory=lambda: [math.nan, math.nan])
    points: int = 0
    is_reference: bool = False
    notes: dict[str, None] = field(default_factory=dict)

    def compare(
        self,
        run: Callable[[Values, _Reference, _Row], Iterator[np.ndarray]],
        point: Values,
        reference: _Reference,
        limits: bool,
    ) -> None:
        """A route that gives the value, and then a reason, is judged by that value."""
        try:
            for k, result in enumerate(run(point, reference, self)):
                self.points += k == 0
                self.record(k, reference.errors(k, result, limits).max())
        except SymdemogError as reason:
            self.notes[str(reason)] = None

    def record(self, k: int, error: float) -> None:
        self.errors[k] = float(np.fmax(self.errors[k], error))

    def summary(self, tolerance: float) -> dict[str, Any]:
        status = "skipped" if not self.points else "reference" if self.is_reference else "passed"
        return {
            "status": "failed" if any(error > tolerance for error in self.errors) else status,
            "points": self.points,
            "value error": self.errors[0],
            "sensitivity error": self.errors[1],
            "note": " ".join([note for note in self.notes if note][:3]),
        }


class _Check:
    """The routes, each giving the value and (if there are any) the sensitivities at a point."""

    def __init__(
        self,
        quantity: Quantity,
        model: Any,
        points: int,
        tolerance: float,
        random: np.random.Generator,
    ) -> None:
        self.view = view = view_of(model)
        self.parameters = parameters_of(view.model)
        self.arrays = [trace(quantity, view)]
        self.values_only = schedule(self.arrays)
        most = budget.MOST_WORK * max(1, (points + 1) / 5)
        if not is_small(self.values_only, times=10):
            raise TooLargeError(
                "The model is too large to check in high precision. Check the same formulas with "
                "fewer stages; for a kernel, build the model from kernel.with_mesh(20)."
            )
        if (work := self._work(self.values_only)) > 2 * most:
            raise TooLargeError(
                "This is too much work to check in high precision. Check a part of it, such as a "
                "table up to some max_age, or allow more work by asking for more points."
            )
        in_floats(self.values_only, self.parameters)
        self.valued = [name for name in self.parameters.values if name in self.parameters.numbers]
        self.names: list[str] = []
        self.why_no_slopes = "The model has no parameters."
        if self.valued:
            try:
                self._add_slopes(quantity, work, most, random)
            except (NoAnswerError, TooLargeError) as reason:
                self.why_no_slopes = f"Only values were compared. {reason}"
        self.program = schedule(self.arrays)
        whole = self._work(self.program)
        compiled = sum(x <= budget.MOST_COMPILED for x in (work, whole)[: len(self.arrays)])
        arrays = self.arrays[:compiled]
        self.batch = Batch(schedule(arrays), compiled, self.parameters) if compiled else None
        self.forms: list[Formulas] = []
        self.why_no_form = ""
        try:
            self._add_forms(tolerance)
        except SymdemogError as reason:
            self.why_no_form = "Only its value was compared. " * bool(self.forms) + str(reason)
        each = budget.at_one_point(work, whole, len(self.names)) + sum(x.work for x in self.forms)
        self.count = min(points, max(0, int(most / (each + 1)) - 1))

    def savings(self, points: int) -> Iterator[str]:
        if self.count < points and self.valued:
            yield f"To limit the work, only {self.count + 1} of {points + 1} points were tried."
        if 0 < len(self.names) < len(self.valued):
            yield (
                f"Sensitivities were compared for {len(self.names)} of {len(self.valued)} "
                f"parameters, chosen by the seed: {listing(self.names)}."
            )

    def _add_forms(self, tolerance: float) -> None:
        for array in self.arrays:
            if self.forms and array.size > budget.MOST_FORMULAS:
                raise TooLargeError("The sensitivities are too many formulas to derive here.")
            self.forms.append(Formulas(short_form(array, self.view, ""), tolerance))

    def _work(self, program: Program) -> float:
        return budget.work_of(program, self.parameters)

    def _add_slopes(
        self, quantity: Quantity, work: float, most: float, random: np.random.Generator
    ) -> None:
        """For as many parameters as can be afforded at one point."""

        @cache
        def slopes(*names: str) -> Array:
            return derivative(quantity, self.view, list(names))

        def cost(names: list[str]) -> float:
            # The differences alone may be too much, and then the rest need not be built.
            if (least := budget.at_one_point(work, work, len(names))) > most:
                return least
            whole = self._work(schedule([*self.arrays, slopes(*names)]))
            return budget.at_one_point(work, whole, len(names))

        if not (names := budget.affordable(self.valued, cost, most, random)):
            raise TooLargeError("The sensitivities are too much work to check in high precision.")
        in_floats(schedule([slopes(*names)]), self.parameters)
        self.names = names
        self.arrays.append(slopes(*names))

    def points(self, random: np.random.Generator) -> list[Values]:
        """The model's values, and admissible points at which the same results are finite."""
        count = self.count
        centre = {name: exact(float(self.parameters.numbers[name])) for name in self.valued}
        rates = [r for r in self.view.entry_rates() if set(schedule([r]).parameters) <= set(centre)]
        program = schedule([self.arrays[0], *rates])

        def run(program: Program, point: Values) -> np.ndarray:
            """Accuracy does not matter here, so it is never redone in more digits."""
            with np.errstate(all="ignore"):
                return NumberEvaluator(Floats(), self.parameters, point).run(program)[0]

        finite = np.isfinite(run(program, centre))
        found: list[Values] = [centre]
        for attempt in range(25 * count if centre else 0):
            # Values on a boundary, such as a probability of 1, can only fall.
            top, spread = (0.1, 0)[attempt % 2], 0.8 ** max(0, attempt - 4 * count)
            factors = 1 + spread * random.uniform(-0.1, top, len(centre))
            if attempt >= 2 * count and not top:  # or must stay there, for the same results
                factors[[x == 1 for x in centre.values()]] = 1
            point = {name: exact(float(x) * k) for (name, x), k in zip(centre.items(), factors)}
            with suppress(SymdemogError):
                if (np.isfinite(run(program, point)) == finite).all():
                    run(self.program, point)  # the sensitivities may be refused
                    found.append(point)
            if len(found) > count:
                break
        return found

    def reference(self, point: Values, row: _Row) -> _Reference:
        precise = in_digits(self.program, self.parameters, 20, point)
        kind = complex if complex_steps(self.program)[self.program.outputs[0]] else float
        with np.errstate(invalid="ignore"):
            reference = [x.astype(kind) for x in precise]
        sizes = term_sizes(self.program, self.parameters, point)
        scales = [np.nan_to_num(size * _SHARE_OF_TERMS, posinf=0) for size in sizes]
        row.is_reference = True
        if len(reference) == 1:
            row.notes[self.why_no_slopes] = None
            return _Reference(reference, scales)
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
        steps = np.array([abs(float(point[name])) or 1 for name in self.names])
        row.points += bool(np.isfinite(slopes).any())
        noise = 1e-25 * np.where(reference[0] == 0, 1, np.abs(reference[0])).reshape(-1, 1) / steps
        scale = np.fmax(scales[1].reshape(slopes.shape), noise)
        return _Reference([reference[0], slopes], [scales[0], scale])

    def closed_form(self, point: Values, reference: _Reference, row: _Row) -> Iterator[np.ndarray]:
        row.notes[self.why_no_form] = None
        for k, form in enumerate(self.forms):
            yield form.explicit(point, partial(reference.errors, k))

    def printed_form(self, point: Values, reference: _Reference, row: _Row) -> Iterator[np.ndarray]:
        row.notes[self.why_no_form] = None
        for k, form in enumerate(self.forms):
            if (error := form.root_error(point)) > form.tolerance:
                row.record(k, error)
                row.notes["The printed equation of a root does not hold at that root."] = None
            yield form.printed(point, partial(reference.errors, k))

    def compiled(self, point: Values, reference: _Reference, row: _Row) -> Iterator[np.ndarray]:
        if self.batch is None:
            raise TooLargeError("It would take too long to compile here.")
        if self.batch.outputs < len(self.arrays):
            row.notes["Only its value was compared: the rest would take too long to compile."] = (
                None
            )
        outcome = self.batch.run({name: float(x) for name, x in point.items()}, 1)
        if outcome.slow_draws:
            why = self.batch.why_slow or "the straight-line code did not trust its result"
            raise NoAnswerError(f"It falls back to the numeric engine, because {why}.")
        yield from np.split(outcome.numbers[:, 0], [self.batch.sizes[0]])[: self.batch.outputs]

    def numeric(self, point: Values, reference: _Reference, row: _Row) -> Iterator[np.ndarray]:
        yield from in_floats(self.program, self.parameters, point)
