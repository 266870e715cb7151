"""A map ``x -> A(x) x`` as a program of scalars, which runs on any kind of number."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, as_array, parameter, zeros
from symdemog._algebra.derivatives import Pullback, probe, shifted
from symdemog._algebra.program import Program, Step, schedule
from symdemog._algebra.tolerances import ROUNDING
from symdemog._formula.functions import NUMPY_FUNCTIONS

# Does one step, given the values of its arguments.
Arithmetic = Callable[..., Any]
# From the numbers and the parameters to the rates.
Rates = Callable[[Sequence[Array], Sequence[Array]], Sequence[Array]]

_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
    "power": operator.pow,
    "shortfall": lambda a, b, exponent: a + b,
}


def in_floats(step: Step, *args: Any) -> Any:
    if step.op == "function":
        return NUMPY_FUNCTIONS[step.attr[0]](*args)
    if step.op == "shortfall":
        return -np.expm1(args[2])
    return _OPERATORS[step.op](*args) if args else np.float64(step.attr or 0)


def in_arrays(step: Step, *args: Array) -> Array:
    is_plain = step.op in _OPERATORS
    return _OPERATORS[step.op](*args) if is_plain else Array(step.op, args, (), step.attr)


def in_field(field: Any) -> Arithmetic:
    def arithmetic(step: Step, *args: Any) -> Any:
        if step.op == "function":
            return field.function(step.attr[0], *args)
        if step.op in ("negate", "shortfall"):
            return _OPERATORS[step.op](*args)
        return getattr(field, step.op)(*args) if args else field.number(step.attr or 0)

    return arithmetic


def in_cells(evaluator: Any) -> Arithmetic:
    def arithmetic(step: Step, *args: Any) -> Any:
        if step.op == "shortfall":
            return _OPERATORS[step.op](*args)
        return evaluator.finish(step, getattr(evaluator, step.op)(step, *args))

    return arithmetic


def _program(outputs: Sequence[Array]) -> Program:
    """With ``1 - exp(x)`` as a "shortfall", which has x as a third argument.

    That is the usual chance to find a host or a mate, and floats would lose it at low density.
    """
    steps, ends = schedule(outputs)
    for index, step in enumerate(steps):
        if step.op == "add" and steps[step.args[0]][::3] == ("number", 1):
            term = steps[step.args[1]]
            if term.op == "negate" and (inner := steps[term.args[0]])[::3] == (
                "function",
                ("exp",),
            ):
                steps[index] = step._replace(op="shortfall", args=step.args + inner.args)
    return Program(steps, ends)


def run(
    program: Program, inputs: Sequence[Any], arithmetic: Arithmetic, known: Any = ()
) -> list[Any]:
    """The outputs. ``known`` gives the values of some steps, by their positions."""
    values: list[Any] = []
    for index, step in enumerate(program.steps):
        if index in known:
            values.append(known[index])
        elif step.op == "parameter":
            values.append(inputs[step.attr])
        else:
            values.append(arithmetic(step, *[values[k] for k in step.args]))
    return [values[k] for k in program.outputs]


class Map:
    """Each rate adds to one of the ``cells`` (to, from). ``places`` names them in messages.

    The programs take the ``size`` numbers and then the ``count`` parameters. In floats, every
    array has one column for each point, and a stack of matrices has one matrix for each.
    """

    def __init__(
        self,
        size: int,
        count: int,
        cells: Sequence[tuple[int, int]],
        rates: Rates,
        places: Sequence[str],
        births: Sequence[bool],
    ) -> None:
        self.size, self.count, self.cells = size, count, list(cells)
        self.places, self.births = list(places), list(births)
        inputs = [parameter(k) for k in range(size + count)]
        probes = [probe() for _ in range(size)]
        x = list(map(shifted, inputs, probes))
        values, image = list(rates(x, inputs[size:])), [zeros(())] * size
        for (i, j), rate in zip(cells, values):
            image[i] = image[i] + rate * x[j]
        back = Pullback(image, probes)
        slopes = [slope for y in image for slope in back([(y, as_array(1))])]
        self.rates, self.image = _program(values), _program(image)
        # The image, and then the Jacobian row by row.
        self.tangent = _program([*image, *slopes])
        self._repeated: dict[int, Map] = {1: self}

    def floats(self, program: Program, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        result = np.empty((len(program.outputs), x.shape[1]))
        for row, value in zip(result, run(program, [*x, *theta], in_floats)):
            row[:] = value
        return result

    def linearised(self, x: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The images and the Jacobians."""
        both = self.floats(self.tangent, x, theta)
        return both[: self.size], both[self.size :].T.reshape(-1, self.size, self.size)

    def admits(self, x: np.ndarray, theta: np.ndarray) -> Any:
        """Whether no rate is negative or NaN, at each point."""
        return (self.floats(self.rates, x, theta) >= -ROUNDING).all(0)

    def matrices_at(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return self.matrices(self.floats(self.rates, x, theta))

    def is_crowded(self, x: np.ndarray, theta: np.ndarray) -> bool:
        """Whether a rate changes with the scale of ``x``. Floats would overflow."""
        from symdemog._backends.numeric.digits import Digits

        field = Digits(30)
        x, theta, ten = field.array(x), field.array(theta), field.ctx.mpf(10)
        first, *rest = (
            run(self.rates, [*x * ten**k, *theta], in_field(field)) for k in (0, -30, -10, 10, 30)
        )
        return any(abs(a - b) > 1e-12 * abs(a) for rates in rest for a, b in zip(first, rates))

    def matrices(self, rates: np.ndarray) -> np.ndarray:
        result = np.zeros((rates.shape[1], self.size, self.size))
        for (i, j), rate in zip(self.cells, rates):
            result[:, i, j] += rate
        return result

    def repeated(self, period: int) -> Map:
        """The map that moves each of ``period`` phases to the next. It fixes this one's cycles."""
        n, phases = self.size, range(period)

        def rates(x: Sequence[Array], theta: Sequence[Array]) -> list[Array]:
            inputs = ([*x[t * n : t * n + n], *theta] for t in phases)
            return [rate for each in inputs for rate in run(self.rates, each, in_arrays)]

        if period not in self._repeated:
            cells = [((t + 1) % period * n + i, t * n + j) for t in phases for i, j in self.cells]
            names = self.places * period, self.births * period
            self._repeated[period] = Map(n * period, self.count, cells, rates, *names)
        return self._repeated[period]

    @cached_property
    def crowding(self) -> list[int]:
        """The steps of ``rates`` that are the largest parts to be linear in the numbers."""
        degrees: list[int] = []
        found = set[int]()
        for step in self.rates.steps:
            inner = [degrees[k] for k in step.args]
            if step.op == "parameter":
                degree = int(step.attr < self.size)
            elif step.op in ("add", "negate"):
                degree = max(inner)
            elif step.op == "multiply" or (step.op == "divide" and not inner[1]):
                degree = min(sum(inner), 2)
            else:
                degree = 2 * any(inner)
            degrees.append(degree)
            found.update(step.args if degree == 2 else ())
        return sorted(k for k in {*found, *self.rates.outputs} if degrees[k] == 1)


def linear_system(rule: Map, x: Any, theta: Any, arithmetic: Arithmetic) -> tuple[Any, Any]:
    """``I - J`` and ``F(x) - x``."""
    both = np.fromiter(run(rule.tangent, [*x, *theta], arithmetic), dtype=object)
    slopes = both[rule.size :].reshape(rule.size, rule.size)
    return np.eye(rule.size, dtype=object) - slopes, both[: rule.size] - x
