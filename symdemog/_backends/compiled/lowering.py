"""From a program to scalar cells: elimination is unrolled, and each assumption becomes a guard."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.primitives import Unrolled
from symdemog._algebra.program import Program, Step, in_order
from symdemog._backends.arrays import each, group_inverse
from symdemog._backends.compiled.cancellation import Cancellation
from symdemog._backends.compiled.roots import Choice, Loops, Plan
from symdemog._backends.compiled.searches import input_names
from symdemog._backends.compiled.spectra import Layout
from symdemog._backends.elimination import Elimination
from symdemog._backends.numeric.engine import MOST_MAGNIFICATION
from symdemog._backends.tape import (
    Cell,
    Tape,
    TapeEvaluator,
    by_halves,
    cells_among,
    extreme,
    inputs_of,
    vector_of,
)
from symdemog._formula.functions import ELEMENTARY, NUMPY_FUNCTIONS, exprel_by_parts
from symdemog._formula.tree import exact

# Past this many operations the code would be no faster than the numeric engine, draw by draw.
MOST_CELLS = 400_000
# But a program of many steps, such as a sum over ages, costs the engine seconds a draw.
_CELLS_FOR_A_STEP, _MOST_STEPS = 50, 16_000
# A root is accepted if one more Newton step would move it by less than this share.
_ROOT_ERROR = 2e-15
# With more digits, the limit is to stay clear of what the numeric engine calls a tie.
_MOST_PRECISE_MAGNIFICATION = 1e12
_ONE = Fraction(1)

Mode = Literal["quick", "direct", "careful", "precise"]


class NoFastRouteError(Exception):
    """The program cannot be unrolled, so every draw goes to the numeric engine."""


class Lowered(NamedTuple):
    """A draw is invalid if ``least_rate`` is negative or NaN; else trusted if ``margin`` > 0."""

    outputs: list[Any]
    least_rate: Any
    margin: Any
    checks: list[Cell]


class _Dominant(NamedTuple):
    """The pivot's row and column, and the elimination of all other stages at λ."""

    rate: Any
    pivot: int
    row: np.ndarray
    column: np.ndarray
    factors: Elimination


class _Eigenvalue:
    """Cells are real, so this can only be returned, or taken apart."""

    def __init__(self, source: Cell, rank: int) -> None:
        self.source, self.rank = source, rank

    def part(self, name: str) -> Cell:
        attr = (self.source.attr[0], self.rank, name)
        return self.source.tape.emit("eigenvalue", self.source, attr=attr)


def _too_long() -> NoFastRouteError:
    return NoFastRouteError("the straight-line code would be too long")


def lower(program: Program, plan: Plan, outputs: int, mode: Mode) -> Lowered:
    """The cells of the first ``outputs`` results. The rest are run only for their guards.

    Careful code searches for λ within a bracket, and takes a rate that is negative by a rounding
    error as 0. Quick code does neither, and distrusts the draws that needed it. Precise code
    is careful code that rounds no constant, and direct code is quick code that rounds none.
    Complex results come as two outputs each.
    """
    if not _only_parts_are_used(program):
        raise NoFastRouteError("it does arithmetic on complex eigenvalues")
    most = MOST_CELLS + _CELLS_FOR_A_STEP * min(len(program.steps), _MOST_STEPS)
    lowering = _Lowering(Tape(most, _too_long), plan, mode)
    try:
        results = lowering.run(program)
    except (ZeroDivisionError, OverflowError):
        raise NoFastRouteError("the model is singular whatever its parameters") from None
    fixed = [x for x in results[0].flat if isinstance(x, float)]
    if any(map(math.isinf, fixed)) or 0 < sum(map(math.isnan, fixed)) == results[0].size:
        raise NoFastRouteError("the value is not finite whatever the parameters")
    cells = [cell for result in results[:outputs] for cell in result.flat]
    if cells and isinstance(cells[0], _Eigenvalue):
        cells = [cell.part(name) for cell in cells for name in ("real", "imag")]
    return lowering.finished(cells)


def complex_steps(program: Program) -> list[bool]:
    """Whether eigenvalues reach each step other than through a modulus or a real part."""
    flags: list[bool] = []
    for step in program.steps:
        real = step.op == "function" and ELEMENTARY[step.attr[0]].is_part
        flags.append(step.op == "spectrum" or (not real and any(flags[k] for k in step.args)))
    return flags


def _only_parts_are_used(program: Program) -> bool:
    steps = zip(program.steps, complex_steps(program))
    return all(step.op in ("spectrum", "take", "reshape") for step, flag in steps if flag)


def _factors(cell: Cell) -> list[Cell]:
    """Those of a product that is not a square."""
    return inputs_of(cell) if cell.op == "multiply" and cell.args[0] is not cell.args[1] else []


def _exprel(x: Cell, order: int) -> Cell:
    """The integral of ``t^order exp(x t)`` from 0 to 1: a series up to 2, and by parts beyond."""
    emit = x.tape.emit
    near = emit("maximum", emit("minimum", x, 2), -2)
    is_far = x.tape.function("nonzero", x - near)
    far = is_far * x + (1 - is_far)
    series: Any = 0
    for k in range(25, -1, -1):
        series = series * near + 1 / (math.factorial(k) * (order + k + 1))
    parts = exprel_by_parts(x.tape.function("exp", far), 1 / far, order)
    return is_far * parts + (1 - is_far) * series


class _Lowering(TapeEvaluator):
    def __init__(self, tape: Tape, plan: Plan, mode: Mode) -> None:
        super().__init__(tape)
        self.plan, self.careful = plan, mode in ("careful", "precise")
        self.precise = mode in ("direct", "precise")
        self.limit = _MOST_PRECISE_MAGNIFICATION if mode == "precise" else MOST_MAGNIFICATION
        self.terms = Cancellation(self.tape)
        self.inputs: list[Cell] = []
        self.all_rates: list[Cell] = []
        self.quotients: set[Cell] = set()
        self.margins: list[Any] = []
        # The draw is trusted only if none of these is negative.
        self.signed: list[Cell] = []
        self.known: dict[Any, Any] = {}

    def finished(self, outputs: list[Any]) -> Lowered:
        outputs = [self.terms.checked(cell) for cell in outputs]
        # Sums and products of finite inputs are finite; other rates may not be.
        wild: set[Cell] = set()
        for cell in in_order(self.all_rates, inputs_of):
            if cell.op in ("divide", "power", "function") or wild.intersection(inputs_of(cell)):
                wild.add(cell)
        doubtful = [*self.inputs, *(rate for rate in self.all_rates if rate in wild)]
        least_rate = self.if_finite(extreme(self.tape, "minimum", self.all_rates), doubtful)
        if self.signed:
            self.guard(extreme(self.tape, "minimum", self.signed) + 1e-300)
        # A division by zero has no answer, even where a later step would hide the infinity.
        used = in_order(cells_among(outputs), inputs_of)
        results = [*outputs, *(cell for cell in used if cell in self.quotients)]
        margin = self.if_finite(extreme(self.tape, "minimum", self.margins), results)
        return Lowered(outputs, least_rate, margin, self.terms.checks)

    def total(self, terms: list[Any]) -> Any:
        return by_halves(operator.add, terms) if terms else 0

    def if_finite(self, value: Any, others: Iterable[Any]) -> Any:
        """``value``, or NaN if one of the cells among ``others`` is not finite."""
        cells = cells_among(dict.fromkeys(others))
        if not cells:
            return value
        return value + self.tape.emit("multiply", self.total(cells), 0.0)

    def guard(self, margin: Any) -> None:
        if isinstance(margin, Cell):
            self.margins.append(margin)
        elif not margin > 0:
            raise NoFastRouteError("the model is singular whatever its parameters")

    def checked(self, x: Any) -> Any:
        return each(self.terms.checked, x)

    def not_negative(self, x: Any) -> Any:
        """``x``, checked and guarded so that the signs in an elimination are known."""
        x = self.checked(x)
        cells = cells_among(self.array(x).flat)
        self.signed += [cell for cell in cells if self.terms.of(cell).sign <= 0]
        self.terms.vouch(cells)
        return x

    def parameter(self, step: Step) -> Cell:
        self.inputs.append(super().parameter(step))
        return self.inputs[-1]

    def divide(self, step: Step, a: Any, b: Any) -> Any:
        result = super().divide(step, a, b := self.checked(b))
        # A constant 0 stays 0, which is wrong only if its divisor is 0 too.
        divisors = np.broadcast_to(self.array(b), step.shape)[self.array(result) == 0]
        self.margins += [self.tape.function("abs", y) for y in cells_among(divisors)]
        self.quotients.update(cells_among(self.array(result).flat))
        return result

    def power(self, step: Step, a: Any, b: Any) -> Any:
        return super().power(step, self.checked(a), b)

    def constant(self, step: Step) -> np.ndarray:
        if np.count_nonzero(step.attr) > MOST_CELLS / 10:
            raise _too_long()
        return each(self.exactly, step.attr) if self.precise else step.attr.astype(object)

    def exactly(self, x: float) -> Any:
        """As a cell, since fractions would grow without end in an elimination."""
        if not math.isfinite(x) or x in (0, 1):
            return int(x) if math.isfinite(x) else x
        cell = self.tape.emit("copy", exact(x))
        self.terms.vouch([cell] if x > 0 else [])
        return cell

    def function(self, step: Step, x: Any) -> Any:
        if any(isinstance(value, _Eigenvalue) for value in self.array(x).flat):
            return each(lambda value: value.part(step.attr[0]), x)
        return super().function(step, x if ELEMENTARY[step.attr[0]].forgiving else self.checked(x))

    def apply(self, step: Step, x: Any) -> Any:
        name, *fixed = step.attr
        if ELEMENTARY[name].special:
            raise NoFastRouteError(f"{name} has no straight-line code")
        if not isinstance(x, Cell) and not self.precise:
            return float(NUMPY_FUNCTIONS[name](np.float64(x), *fixed))
        if name in ("undefined", "is_finite"):
            self.guard(self.if_finite(1, [x]))
            return int(name == "is_finite")
        if name in ("real", "imag"):
            return x if name == "real" else 0
        if name == "exprel" and not self.precise:
            self.terms.vouch([value := _exprel(x, *fixed)])
            return value
        return super().apply(step, x)

    def primitive(self, step: Step, *args: Any) -> Any:
        if isinstance(step.attr, Unrolled):
            return step.attr.compiled(self, step, *args)
        raise NoFastRouteError(f"{step.attr.name} has no fast route")

    def run(self, program: Program) -> list[np.ndarray]:
        self.positions = {id(step): k for k, step in enumerate(program.steps)}
        return super().run(program)

    def found(self, step: Step) -> np.ndarray:
        """What a search has found for this step: a vector that is not negative."""
        names = input_names(self.positions[id(step)], *step.shape)
        *x, magnification = (self.parameter(step._replace(attr=name)) for name in names)
        self.guard(self.limit - magnification)
        self.terms.magnify(magnification)
        self.terms.vouch(x)
        return vector_of(x)

    def rates(self, step: Step, x: np.ndarray) -> np.ndarray:
        x = self.checked(x)
        self.all_rates += cells_among(x)
        if self.careful:
            x = each(lambda r: self.tape.emit("maximum", r, 0) if isinstance(r, Cell) else r, x)
            self.terms.vouch(x)
            return x
        # If no factor of a rate is negative, most sums in the chain rule need no check.
        for cell in in_order(cells_among(x), _factors):
            if self.terms.of(cell).size is not None:
                continue
            if not _factors(cell):
                self.not_negative(cell)
            elif all(self.terms.of(factor).sign > 0 for factor in cell.args):
                self.terms.vouch([cell])
        return self.not_negative(x)

    def require(self, step: Step, x: Any, positive: Any) -> Any:
        for margin in self.array(self.checked(positive)).flat:
            self.guard(margin)
        return x

    def spectrum(self, step: Step, matrix: np.ndarray) -> Any:
        if self.precise:
            raise NoFastRouteError("subdominant eigenvalues are found in floats only")
        entries = self.checked(matrix).reshape(-1)
        positions = np.flatnonzero(entries != 0).tolist() or [0]
        attr = (step.args[0], Layout(len(matrix), tuple(positions)))
        source = self.tape.emit("spectrum", *entries[positions], attr=attr)
        return vector_of(_Eigenvalue(source, rank) for rank in range(len(matrix)))

    def factor(self, z: Any, matrix: np.ndarray, stages: Iterable[int]) -> Elimination:
        """An elimination, guarded so that it converges and is well conditioned."""
        if isinstance(z, int | Fraction):
            z = self.tape.emit("copy", Fraction(z)) if self.precise else float(z)
        factors = Elimination(z, matrix, stages)
        self.terms.vouch(inverse for _, inverse, *_ in factors.steps)
        if not factors.pivots:
            return factors
        least = extreme(self.tape, "minimum", factors.pivots)
        self.guard(least)
        if factors.is_triangular:
            magnification = z / least
        else:
            x = factors.solve([1] * len(matrix))
            y = factors.solve(x)
            ratios = [y[k] / x[k] for k, *_ in factors.steps]
            magnification = z * extreme(self.tape, "maximum", ratios)
        self.guard(self.limit - magnification)
        self.terms.magnify(magnification)
        return factors

    def solve(self, step: Step, z: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        key = step.args[:2]
        if key not in self.known:
            self.known[key] = self.factor(
                self.checked(z), self.not_negative(matrix), range(len(matrix))
            )
        return self.known[key].solve(b, transposed=step.attr)

    def dominant(self, step: Step, matrix: np.ndarray) -> _Dominant:
        """λ and what gives its eigenvectors.

        The guard on the elimination proves that no other group grows as fast as the pivot's.
        """
        if step.args[0] not in self.known:
            matrix = self.not_negative(matrix)
            groups = Graph(matrix != 0).groups()
            likely = max(groups, key=lambda g: (len(g), matrix[g[0], g[0]] != 0))
            choice = self.plan.get(step.args[0], Choice(likely[0]))
            pivot = choice.pivot
            group = next(group for group in groups if pivot in group)
            rate = matrix[pivot, pivot]
            if len(group) > 1:
                loops = Loops(self.tape, matrix, group, choice)
                rate = loops.bracketed_root() if self.careful else loops.quick_root()
            self.terms.vouch([rate])
            factors = self.factor(rate, matrix, (k for k in range(len(matrix)) if k != pivot))
            self.known[step.args[0]] = _Dominant(
                rate, pivot, matrix[pivot], matrix[:, pivot], factors
            )
            if len(group) > 1 and not self.careful:
                self.check_root(step, matrix)
        return self.known[step.args[0]]

    def check_root(self, step: Step, matrix: np.ndarray) -> None:
        """Trust the quick search by the residual that it leaves, not by how it ended."""
        rate, _, row, column, _ = self.dominant(step, matrix)
        v, w = self.vector(step, matrix, left=True), self.vector(step, matrix, left=False)
        returns = (
            self.dot(row, w) if (row != 0).sum() < (column != 0).sum() else self.dot(v, column)
        )
        residual = self.tape.function("abs", returns - rate)
        self.guard(_ROOT_ERROR * rate * self.dot(v, w) - residual)

    def vector(self, step: Step, matrix: np.ndarray, left: bool) -> np.ndarray:
        _, pivot, row, column, factors = self.dominant(step, matrix)
        x = factors.solve(row if left else column, transposed=left)
        x[pivot] = 1
        return x

    def perron_root(self, step: Step, matrix: np.ndarray) -> Any:
        return self.dominant(step, matrix).rate

    def perron_vector(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        x = self.vector(step, matrix, left=step.attr[1])
        return x * (_ONE / self.total(list(x)))

    def perron_gradient(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        v, w = self.vector(step, matrix, left=True), self.vector(step, matrix, left=False)
        return each(lambda a, b: a * b, (v * (_ONE / self.dot(v, w)))[:, None], w)

    def deflate(self, step: Step, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        left, factors = step.attr[1], self.dominant(step, matrix).factors
        w, v = self.vector(step, matrix, left), self.vector(step, matrix, not left)
        return group_inverse(w, v, lambda x: factors.solve(x, transposed=left), b, self.dot)
