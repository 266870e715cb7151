"""From a program to scalar cells: elimination is unrolled, and each assumption becomes a guard."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.program import Program, Step, in_order
from symdemog._backends.arrays import group_inverse
from symdemog._backends.compiled.roots import Choice, Loops, Plan
from symdemog._backends.elimination import Elimination
from symdemog._backends.numeric.engine import MOST_MAGNIFICATION
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.tape import Cell, Tape, TapeEvaluator, cells_among, each, extreme, inputs_of
from symdemog._model.graph import Graph

# Past this many operations the code would be no faster than the numeric engine, draw by draw.
MOST_CELLS = 400_000
# A root is accepted if one more Newton step would move it by less than this share.
_ROOT_ERROR = 2e-15


class NoFastRouteError(Exception):
    """The program cannot be unrolled, so every draw goes to the numeric engine."""


class Lowered(NamedTuple):
    """A draw is invalid if ``least_rate`` is negative or NaN; else trusted if ``margin`` > 0."""

    outputs: list[Any]
    least_rate: Any
    margin: Any


class _BoundedTape(Tape):
    def emit(self, op: str, *args: Any, attr: Any = None) -> Cell:
        if len(self.cells) > MOST_CELLS:
            raise NoFastRouteError("the straight-line code would be too long")
        return super().emit(op, *args, attr=attr)


def lower(program: Program, plan: Plan, outputs: int, *, careful: bool) -> Lowered:
    """The cells of the first ``outputs`` results. The rest are run only for their guards.

    Careful code searches for λ within a bracket, and takes a rate that is negative by a rounding
    error as 0. Quick code does neither, and distrusts the draws that needed it.
    """
    lowering = _Lowering(plan, careful)
    try:
        results = lowering.run(program)
    except (ZeroDivisionError, OverflowError):
        raise NoFastRouteError("the model is singular whatever its parameters") from None
    return lowering.finished([cell for result in results[:outputs] for cell in result.flat])


class _Lowering(TapeEvaluator):
    def __init__(self, plan: Plan, careful: bool) -> None:
        super().__init__(_BoundedTape())
        self.plan, self.careful = plan, careful
        self.inputs: list[Cell] = []
        self.all_rates: list[Cell] = []
        self.quotients: set[Cell] = set()
        self.margins: list[Any] = []
        self.known: dict[Any, Any] = {}

    def finished(self, outputs: list[Any]) -> Lowered:
        # Sums and products of finite inputs are finite; other rates may not be.
        wild: set[Cell] = set()
        for cell in in_order(self.all_rates, inputs_of):
            if cell.op in ("divide", "power", "function") or wild.intersection(inputs_of(cell)):
                wild.add(cell)
        doubtful = [*self.inputs, *(rate for rate in self.all_rates if rate in wild)]
        least_rate = self.if_finite(extreme(self.tape, "minimum", self.all_rates), doubtful)
        if not self.careful:
            self.guard(least_rate + 1e-300)
        # A division by zero has no answer, even where a later step would hide the infinity.
        used = in_order(cells_among(outputs), inputs_of)
        results = [*outputs, *(cell for cell in used if cell in self.quotients)]
        margin = self.if_finite(extreme(self.tape, "minimum", self.margins), results)
        return Lowered(outputs, least_rate, margin)

    def if_finite(self, value: Any, others: Iterable[Any]) -> Any:
        """``value``, or NaN if one of the cells among ``others`` is not finite."""
        cells = cells_among(dict.fromkeys(others))
        return value + self.tape.emit("multiply", self.total(cells), 0.0) if cells else value

    def guard(self, margin: Any) -> None:
        if isinstance(margin, Cell):
            self.margins.append(margin)
        elif not margin > 0:
            raise NoFastRouteError("the model is singular whatever its parameters")

    def parameter(self, step: Step) -> Cell:
        self.inputs.append(super().parameter(step))
        return self.inputs[-1]

    def divide(self, step: Step, a: Any, b: Any) -> Any:
        result = super().divide(step, a, b)
        self.quotients.update(cells_among(self.array(result).flat))
        return result

    def constant(self, step: Step) -> np.ndarray:
        if np.count_nonzero(step.attr) > MOST_CELLS / 10:
            raise NoFastRouteError("the straight-line code would be too long")
        return step.attr.astype(object)

    def apply(self, step: Step, x: Any) -> Any:
        if not isinstance(x, Cell):
            return float(Floats().function(step.attr[0], step.attr[1], np.float64(x)))
        if step.attr[0] == "undefined":
            self.guard(self.if_finite(1, [x]))
            return 0
        if step.attr[0] in ("real", "imag"):
            return x if step.attr[0] == "real" else 0
        return super().apply(step, x)

    def rates(self, step: Step, x: np.ndarray) -> np.ndarray:
        self.all_rates += cells_among(x)
        if not self.careful:
            return x
        return each(lambda r: self.tape.emit("maximum", r, 0) if isinstance(r, Cell) else r, x)

    def require(self, step: Step, x: Any, positive: Any) -> Any:
        for margin in self.array(positive).flat:
            self.guard(margin)
        return x

    def spectrum(self, step: Step, matrix: np.ndarray) -> Any:
        raise NoFastRouteError("subdominant eigenvalues need a full eigendecomposition")

    def factor(self, z: Any, matrix: np.ndarray, stages: Iterable[int]) -> Elimination:
        """An elimination, guarded so that it converges and is well conditioned."""
        z = float(z) if isinstance(z, int | Fraction) else z
        factors = Elimination(z, matrix, stages)
        if not factors.pivots:
            return factors
        least = extreme(self.tape, "minimum", factors.pivots)
        self.guard(least)
        if factors.is_triangular:
            self.guard(MOST_MAGNIFICATION * least - z)
        else:
            x = factors.solve([1] * len(matrix))
            y = factors.solve(x)
            worst = extreme(self.tape, "maximum", [y[k] / x[k] for k, *_ in factors.steps])
            self.guard(MOST_MAGNIFICATION - z * worst)
        return factors

    def solve(self, step: Step, z: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        key = step.args[:2]
        if key not in self.known:
            self.known[key] = self.factor(z, matrix, range(len(matrix)))
        return self.known[key].solve(b, transposed=step.attr)

    def dominant(self, step: Step, matrix: np.ndarray) -> tuple[Any, int, Elimination]:
        """λ, the pivot, and the elimination of all other stages at λ.

        The guard on that elimination proves that no other group grows as fast as the pivot's.
        """
        if step.args[0] not in self.known:
            groups = Graph(matrix != 0).groups()
            likely = max(groups, key=lambda g: (len(g), matrix[g[0], g[0]] != 0))
            choice = self.plan.get(step.args[0], Choice(likely[0]))
            pivot = choice.pivot
            group = next(group for group in groups if pivot in group)
            rate = matrix[pivot, pivot]
            if len(group) > 1:
                loops = Loops(self.tape, matrix, group, choice)
                rate = loops.bracketed_root() if self.careful else loops.quick_root()
            others = [stage for stage in range(len(matrix)) if stage != pivot]
            self.known[step.args[0]] = rate, pivot, self.factor(rate, matrix, others)
            if len(group) > 1 and not self.careful:
                self.check_root(step, matrix)
        return self.known[step.args[0]]

    def check_root(self, step: Step, matrix: np.ndarray) -> None:
        """Trust the quick search by the residual that it leaves, not by how it ended."""
        rate, pivot, _ = self.dominant(step, matrix)
        v, w = self.vector(step, matrix, left=True), self.vector(step, matrix, left=False)
        row, column = matrix[pivot], matrix[:, pivot]
        returns = (
            self.dot(row, w) if (row != 0).sum() < (column != 0).sum() else self.dot(v, column)
        )
        residual = self.tape.emit("function", returns - rate, attr=("abs", 0))
        self.guard(_ROOT_ERROR * rate * self.dot(v, w) - residual)

    def vector(self, step: Step, matrix: np.ndarray, left: bool) -> np.ndarray:
        _, pivot, factors = self.dominant(step, matrix)
        x = factors.solve(matrix[pivot] if left else matrix[:, pivot], transposed=left)
        x[pivot] = 1
        return x

    def perron_root(self, step: Step, matrix: np.ndarray) -> Any:
        return self.dominant(step, matrix)[0]

    def perron_vector(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        x = self.vector(step, matrix, left=step.attr[1])
        return x * (1 / self.total(list(x)))

    def perron_gradient(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        v, w = self.vector(step, matrix, left=True), self.vector(step, matrix, left=False)
        return each(lambda a, b: a * b, (v * (1 / self.dot(v, w)))[:, None], w)

    def deflate(self, step: Step, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        left, factors = step.attr[1], self.dominant(step, matrix)[2]
        w, v = self.vector(step, matrix, left), self.vector(step, matrix, not left)
        return group_inverse(w, v, lambda x: factors.solve(x, transposed=left), b, self.dot)
