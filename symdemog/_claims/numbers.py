"""The verdict on printed numbers, cell by cell."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, partial
from itertools import islice
from typing import Any

import mpmath
import numpy as np

from symdemog._algebra.array import as_array, stack
from symdemog._algebra.derivatives import pushforward
from symdemog._algebra.eigenvalues import has_spectrum
from symdemog._algebra.program import Program, schedule
from symdemog._backends import arrays
from symdemog._backends.balls import Balls, ball, is_known, middle, precision
from symdemog._backends.numeric.digits import context
from symdemog._backends.numeric.engine import estimates, in_digits, in_floats, is_small
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.sampled import estimators_in
from symdemog._claims import typeset
from symdemog._claims.confirmation import routes
from symdemog._claims.inputs import Input, with_inputs
from symdemog._claims.printed import Printed, printed_cells
from symdemog._claims.reading import Claim
from symdemog._claims.scene import Models, Scene, has_size, models_of
from symdemog._claims.verdict import CellVerdict, Verdict
from symdemog._errors import InputError, NoAnswerError, SymdemogError, located, unknown
from symdemog._language.labels import shown_axes

Changes = Mapping[str, Fraction]

# Floats are right to about 11 digits. A closer call than this is made in high precision.
_CLOSE = 1e-9
_MOST_CORNERS = 50
_WORST_FIRST = ("refuted", "undecided", "rounding", "agrees")
# A result with an error of its own settles a cell only by a margin of this many errors.
_MARGIN = 5
# Of the work that is allowed in many digits.
_SHARE_FOR_BALLS = 0.002


def judge_numbers(claim: Claim, models: Models, blank: Verdict) -> Iterator[Verdict]:
    numbers = Numbers(claim, models, lifted=bool(claim.rounded_inputs))
    cells = numbers.verdicts({})
    found = {cell.verdict for cell in cells}
    yield replace(
        blank,
        verdict=next(word for word in _WORST_FIRST if word in found),
        reason=_reason(cells, numbers.cells[0].printed),
        value=cells[0].value if len(cells) == 1 else None,
        cells=tuple(cells),
        **typeset.statement(numbers.scene),
    )


class Numbers:
    """A number claim as a graph. With ``lifted``, every input of the models is a parameter."""

    def __init__(self, claim: Claim, models: Models, lifted: bool) -> None:
        self.inputs: dict[str, list[Input]] = {}
        used = {name: models[name] for name in models_of(claim, models)}
        for name in used if lifted else ():
            used[name], self.inputs[name] = with_inputs(used[name], name)
        self.scene = scene = Scene(claim, used)
        if has_size(claim) or scene.free_symbols:
            raise InputError("a number cannot depend on a general symbol. Make it a definition.")
        scene.require_same_values()
        self.rounded = self._rounded(claim.rounded_inputs)
        self.view, self.probes = scene.view().probing([each.name for each in self.rounded])
        with located("quantity"):
            self.array = scene.builder(self.view).array(claim.sides[0])
        for name in (x for x in scene.limits.whole if scene.parameters.numbers.get(x, 0) % 1):
            raise InputError(f"{name} counts terms or factors here, so it must be a whole number.")
        with located("printed"):
            self.cells = printed_cells(claim.printed, shown_axes(self.array))
        self.program = schedule([self.array])

    def _rounded(self, wanted: bool | tuple[str, ...]) -> list[Input]:
        every = {each.name: each for inputs in self.inputs.values() for each in inputs}
        groups = dict.fromkeys(each.group for each in every.values())
        for word in set(wanted if isinstance(wanted, tuple) else ()).difference(groups):
            with located("rounded_inputs"):
                raise unknown("parameter or matrix", word, groups)
        chosen = groups if wanted is True else wanted or ()
        varying = (each for each in every.values() if each.name not in self.scene.claim.at)
        return [each for each in varying if each.half and each.group in chosen]

    def picked(self, result: np.ndarray) -> list[Any]:
        """The values of the printed cells."""
        values = (result.flat[cell.position] for cell in self.cells)
        parts = {cell.position for cell in self.cells if cell.printed.imaginary}
        return [
            x.imag
            if cell.printed.imaginary
            else x.real
            if cell.position in parts or not x.imag
            else x
            for cell, x in zip(self.cells, values)
        ]

    def verdicts(self, changes: Changes) -> list[CellVerdict]:
        """With some inputs changed."""
        parameters = self.scene.parameters
        result = estimates(self.program, parameters, changes)
        values, errors = self.picked(result.values[0]), self.picked(result.errors[0])
        if not result.estimators and any(
            map(_is_close_call, values, (cell.printed for cell in self.cells))
        ):
            digits = 45 + max(len(cell.printed.text) for cell in self.cells)
            values = self.picked(in_digits(self.program, parameters, digits, changes)[0])
        values = values if changes else self._confirmed(values)
        agree = [_agrees(x, cell.printed) for x, cell in zip(values, self.cells)]
        allowances: Any = [None] * len(values)
        if self.scene.claim.rounded_inputs and not all(agree):
            allowances = self._widened(values, changes)
        found = []
        for cell, x, error, agrees, allowance in zip(self.cells, values, errors, agree, allowances):
            printed = cell.printed
            within = allowance and abs(x - float(printed.value)) <= float(printed.half) + allowance
            verdict = "agrees" if agrees else "rounding" if within else "refuted"
            if result.estimators:
                edge = float(printed.half) + (0 if agrees else allowance or 0)
                doubt = _MARGIN * error + 1e-13 * abs(x)
                if abs(abs(x - float(printed.value)) - edge) <= doubt:
                    verdict = "undecided"
            value = complex(x) if x.imag else float(x)
            shown = _shown(x, printed)
            found.append(CellVerdict(cell.label, printed.text, value, verdict, allowance, shown))  # type: ignore[arg-type]
        return found

    def _confirmed(self, values: list[Any]) -> list[Any]:
        """Where terms cancel beyond all the digits that were tried, balls overrule them."""
        programs = (x for x, _ in routes([self.array]) if is_small(x, _SHARE_FOR_BALLS))
        digits = 400 + max(len(cell.printed.text) for cell in self.cells)
        for program in islice(programs, 1):
            with precision(digits), suppress(SymdemogError):
                found = arrays.each(ball, Balls(self.scene.parameters).run(program)[0])
                sure = self.picked(
                    np.asarray(arrays.each(partial(_if_sharp, context(digits)), found))
                )
                return [y if abs(x - y) > _CLOSE * abs(y) else x for x, y in zip(values, sure)]
        return values

    def allowances(self, changes: Changes) -> tuple[np.ndarray, np.ndarray]:
        """The most that the inputs' rounding moves each cell to first order, and the slopes."""
        if self._slopes is None:
            rows = [self._difference(each, changes) for each in self.rounded]
        elif estimators_in(self._slopes):
            rows = list(estimates(self._slopes, self.scene.parameters, changes).values[0])
        else:  # two digits are enough, so plain floats will do
            with np.errstate(all="ignore"):
                evaluator = NumberEvaluator(Floats(), self.scene.parameters, changes)
                rows = list(evaluator.run(self._slopes)[0])
        slopes = np.array([self.picked(row) for row in rows]).real.reshape(-1, len(self.cells))
        total = np.array([float(each.half) for each in self.rounded]) @ np.abs(slopes)
        return np.where(np.isfinite(total), total, 0), slopes

    def _widened(self, values: list[Any], changes: Changes) -> list[float]:
        """A near miss may be due to curvature: try the rounding that most favours the print."""
        (allowances, slopes), numbers = self.allowances(changes), self.scene.parameters.numbers
        misses = np.array(
            [float(c.printed.value) - float(x.real) for c, x in zip(self.cells, values)]
        )
        excess = np.abs(misses) - [float(cell.printed.half) for cell in self.cells]
        for k in np.flatnonzero((allowances < excess) & (excess < 3 * allowances))[:_MOST_CORNERS]:
            corner = {
                each.name: Fraction(changes.get(each.name, numbers[each.name]))
                + each.half * int(way)
                for each, way in zip(self.rounded, np.sign(slopes[:, k] * misses[k]))
            }
            with suppress(SymdemogError):
                moved = in_floats(self.program, self.scene.parameters, {**changes, **corner})[0]
                change = (self.picked(moved)[k].real - float(values[k].real)) * np.sign(misses[k])
                allowances[k] = np.fmax(allowances[k], change if np.isfinite(change) else 0)
        return allowances.tolist()

    @cached_property
    def _slopes(self) -> Program | None:
        directions = [[(k, as_array(1))] for k in range(len(self.probes))]
        try:
            rows = pushforward(self.array.reshape(self.array.size), self.probes, directions)
        except NoAnswerError:
            return None
        if has_spectrum(stack(rows)):
            return None
        return schedule([stack(rows)])

    def _difference(self, each: Input, changes: Changes) -> np.ndarray:
        """For the damping ratio and the other eigenvalues, which may have no sensitivity."""
        parameters = self.scene.parameters
        centre = changes.get(each.name, parameters.numbers[each.name])
        low, high = (
            in_floats(self.program, parameters, {**changes, each.name: Fraction(centre) + step})[0]
            for step in (-each.half, each.half)
        )
        return (high - low).reshape(-1) / float(2 * each.half)


def _if_sharp(ctx: Any, x: Any) -> Any:
    is_sharp = is_known(x) and (not hasattr(x, "rad") or x.rad() * 10**40 < abs(x))
    return middle(x, ctx) if is_sharp else ctx.nan


def _is_close_call(x: Any, printed: Printed) -> bool:
    if isinstance(printed.value, float) or not np.isfinite(x):
        return False
    return abs(abs(x - float(printed.value)) - float(printed.half)) <= _CLOSE * abs(x)


def _agrees(x: Any, printed: Printed) -> bool:
    """A value exactly half way may be rounded either way."""
    if x.imag or isinstance(printed.value, float) or not mpmath.isfinite(x):
        return bool(x == printed.value)
    slack = (abs(printed.value) + printed.half) / 10 ** (40 + len(printed.text))
    return abs(_exactly(x) - printed.value) <= printed.half + slack


def _exactly(x: Any) -> Fraction:
    if not hasattr(x, "_mpf_"):
        return Fraction(x)
    sign, mantissa, exponent, _ = x._mpf_
    return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)


def _shown(x: Any, printed: Printed) -> str:
    """With two digits more than were printed, and at least three."""
    if x.imag or not mpmath.isfinite(x):
        return "undefined" if x != x else f"{complex(x):.6g}" if x.imag else str(float(x))
    percent = printed.text.endswith("%")
    value, half = _exactly(x) * 100**percent, printed.half * 100**percent
    if not value:
        return "0"
    size = _magnitude(abs(value))
    digits = max(size - _magnitude(2 * half) + 3, 3) if half else 7
    rounded = Decimal(f"{round(value / Fraction(10) ** (size - digits + 1))}e{size - digits + 1}")
    return format(rounded, "f" if -7 < size < 15 else "e") + "%" * percent


def _magnitude(x: Fraction) -> int:
    guess = math.floor(math.log10(x.numerator) - math.log10(x.denominator))
    return guess + (x >= Fraction(10) ** (guess + 1)) - (x < Fraction(10) ** guess)


def _reason(cells: list[CellVerdict], printed: Printed) -> str:
    text = _counts(cells, printed)
    if any(cell.verdict == "undecided" for cell in cells):
        text += " The value has an error of its own, which a greater effort makes smaller."
    return text


def _counts(cells: list[CellVerdict], printed: Printed) -> str:
    if len(cells) == 1:
        cell = cells[0]
        text = f"Printed {cell.printed}; the value is {cell.shown}."
        if cell.allowance is not None:
            percent = printed.text.endswith("%")
            size = f"{cell.allowance * 100**percent:.2g}{'%' * percent}"
            text += f" The rounding of the inputs can move it by {size}."
        is_real = isinstance(cell.value, float) and cell.value * printed.value > 0
        if cell.verdict == "refuted" and is_real:
            cut = 0 < abs(cell.value) - abs(float(printed.value)) < 2 * printed.half
            text += " The print may be cut off, not rounded." * cut
        return text
    wrong, rounding = (sum(c.verdict == word for c in cells) for word in ("refuted", "rounding"))
    unsure = sum(cell.verdict == "undecided" for cell in cells)
    if not wrong + rounding + unsure:
        return f"All {len(cells)} numbers are right to the digits printed."
    counts = {"wrong": wrong, "within the rounding of the inputs": rounding, "in doubt": unsure}
    if not wrong:
        counts = {"right to the digits printed": len(cells) - rounding - unsure, **counts}
    parts = [f"{n} {'is' if n == 1 else 'are'} {words}" for words, n in counts.items() if n]
    return f"Of {len(cells)} numbers, {' and '.join(parts)}."
