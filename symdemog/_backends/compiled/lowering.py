"""From a program to scalar cells: elimination is unrolled, and each assumption becomes a guard."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.program import Program, Step, in_order
from symdemog._backends.arrays import group_inverse
from symdemog._backends.elimination import Elimination
from symdemog._backends.numeric.engine import MOST_MAGNIFICATION
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.nominal import Nominal
from symdemog._backends.tape import Cell, Tape, TapeEvaluator, each, inputs_of
from symdemog._model.graph import Graph

# Past this many operations the code would be no faster than the numeric engine, draw by draw.
MOST_CELLS = 400_000


class NoFastRouteError(Exception):
    """The program cannot be unrolled, so every draw goes to the numeric engine."""


class Choice(NamedTuple):
    """For one matrix: the stage left out of the elimination, and where the search for λ starts."""

    pivot: int
    start: float


Plan = Mapping[int, Choice]


def plan_at(nominal: Nominal) -> Plan:
    """The choices that suit one set of values, by the step that gives each matrix."""
    matrices = {step.args[0] for step in nominal.program.steps if step.op.startswith("perron")}
    analyses = {matrix: nominal.dominant(matrix) for matrix in sorted(matrices)}
    return {
        matrix: Choice(analysis.pivot, float(analysis.value))
        for matrix, analysis in analyses.items()
        if analysis is not None and analysis.value > 0
    }


class Equation(NamedTuple):
    """``z = returns(z)``, whose root is λ. ``returns`` falls with z at the rate ``slope``, and has
    a meaning only while ``least_pivot`` is positive."""

    z: Cell
    returns: Any
    slope: Any
    least_pivot: Any
    start: float


class Lowered(NamedTuple):
    """A draw is invalid if ``least_rate`` is negative, and trusted if ``margin`` is positive."""

    outputs: list[Any]
    least_rate: Any
    margin: Any


class _BoundedTape(Tape):
    def emit(self, op: str, *args: Any, attr: Any = None) -> Cell:
        if len(self.cells) > MOST_CELLS:
            raise NoFastRouteError("the straight-line code would be too long")
        return super().emit(op, *args, attr=attr)


def lower(program: Program, plan: Plan, outputs: int) -> Lowered:
    """The cells of the first ``outputs`` results. The rest are run only for their guards."""
    lowering = _Lowering(plan)
    try:
        results = lowering.run(program)
    except (ZeroDivisionError, OverflowError):
        raise NoFastRouteError("the model is singular whatever its parameters") from None
    cells = [cell for result in results[:outputs] for cell in result.flat]
    return Lowered(cells, lowering.least(lowering.all_rates), lowering.least(lowering.margins))


class _Lowering(TapeEvaluator):
    def __init__(self, plan: Plan) -> None:
        super().__init__(_BoundedTape())
        self.plan = plan
        self.all_rates: list[Any] = []
        self.margins: list[Any] = []
        self.known: dict[Any, Any] = {}

    def least(self, values: Iterable[Any]) -> Any:
        return self._extreme("minimum", min, values)

    def _extreme(self, op: str, pick: Any, values: Iterable[Any]) -> Any:
        values = list(dict.fromkeys(values))
        cells: list[Any] = [value for value in values if isinstance(value, Cell)]
        constants = [value for value in values if not isinstance(value, Cell)]
        result = pick(constants) if constants else cells.pop() if cells else 1
        for cell in cells:
            result = self.tape.emit(op, result, cell)
        return result

    def guard(self, margin: Any) -> None:
        if isinstance(margin, Cell):
            self.margins.append(margin)
        elif not margin > 0:
            raise NoFastRouteError("the model is singular whatever its parameters")

    def constant(self, step: Step) -> np.ndarray:
        if np.count_nonzero(step.attr) > MOST_CELLS / 10:
            raise NoFastRouteError("the straight-line code would be too long")
        return step.attr.astype(object)

    def apply(self, step: Step, x: Any) -> Any:
        if not isinstance(x, Cell):
            return float(Floats().function(step.attr[0], step.attr[1], np.float64(x)))
        if step.attr[0] == "undefined":
            self.guard(self.tape.emit("function", x, attr=("finite", 0)))
            return 0
        return super().apply(step, x)

    def rates(self, step: Step, x: np.ndarray) -> np.ndarray:
        self.all_rates += [rate for rate in x if isinstance(rate, Cell)]
        return x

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
        for pivot in factors.pivots:
            self.guard(pivot)
        if any(pivot != z for pivot in factors.pivots):
            x = factors.solve([1] * len(matrix))
            y = factors.solve(x)
            worst = self._extreme("maximum", max, [y[k] / x[k] for k, *_ in factors.steps])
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
            pivot, start = self.plan.get(step.args[0], Choice(likely[0], 1.0))
            group = next(group for group in groups if pivot in group)
            rate = self.root(matrix, group, pivot, start)
            others = [stage for stage in range(len(matrix)) if stage != pivot]
            self.known[step.args[0]] = rate, pivot, self.factor(rate, matrix, others)
        return self.known[step.args[0]]

    def root(self, matrix: np.ndarray, group: list[int], pivot: int, start: float) -> Any:
        if len(group) == 1:
            return matrix[pivot, pivot]
        z = self.tape.emit("unknown", attr=len(self.tape.cells))
        factors = Elimination(z, matrix, [stage for stage in group if stage != pivot])
        x = factors.solve(matrix[:, pivot])
        equation = Equation(
            z,
            matrix[pivot, pivot] + self.dot(matrix[pivot], x),
            self.dot(matrix[pivot], factors.solve(x)),
            self.least(factors.pivots),
            start,
        )
        varying = {z}
        fixed: dict[Cell, None] = {}
        for cell in in_order([c for c in equation[1:4] if isinstance(c, Cell)], inputs_of):
            if any(arg in varying for arg in inputs_of(cell)):
                varying.add(cell)
                fixed.update((arg, None) for arg in inputs_of(cell) if arg not in varying)
        return self.tape.emit("root", *fixed, attr=equation)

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
