"""A program lowered to scalars, for the two back ends that work entry by entry.

A matrix becomes an array of ``Cell`` objects and plain constants. Arithmetic on constants is done
at once, so a zero in the life cycle costs nothing from there on.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from symdemog._algebra.evaluator import Evaluator
from symdemog._algebra.program import Program, Step
from symdemog._backends.arrays import each, sparse_matmul
from symdemog._formula.functions import ELEMENTARY, MATH_FUNCTIONS
from symdemog._formula.tree import is_huge


class Cell:
    """The scalar ``op(*args)``; each argument is a cell or a constant."""

    __slots__ = ("args", "attr", "op", "tape")

    def __init__(self, tape: Tape, op: str, args: tuple[Any, ...], attr: Any) -> None:
        self.tape, self.op, self.args, self.attr = tape, op, args, attr

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if isinstance(other, Cell) and other.op == "negate":
            return self.tape.emit("subtract", self, other.args[0])
        if self.op == "negate":
            return other - self.args[0]
        if other != other:
            return other
        return self if other == 0 else self.tape.emit("add", self, other)

    def __sub__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if other is self or other == 0:
            return 0 if other is self else self
        return self.tape.emit("subtract", self, other)

    def __rsub__(self, other: Any) -> Any:
        return -self if other == 0 else self.tape.emit("subtract", other, self)

    def __neg__(self) -> Cell:
        return self.args[0] if self.op == "negate" else self.tape.emit("negate", self)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if isinstance(other, Cell):
            if self.op == "negate":
                return -(self.args[0] * other)
            if other.op == "negate":
                return -(self * other.args[0])
            swapped = self.tape.cells.get(("multiply", (other, self), None))
            return swapped or self.tape.emit("multiply", self, other)
        if other in (0, 1, -1):
            return 0 if other == 0 else self if other == 1 else -self
        return self.tape.emit("multiply", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Any:
        if other in (0, 1):
            return self if other == 1 else math.nan
        return self.tape.emit("divide", self, other)

    def __pow__(self, other: Any) -> Any:
        if isinstance(other, int | Fraction) and other in (-1, 1, 2):
            return 1 / self if other == -1 else self if other == 1 else self * self
        return self.tape.emit("power", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return other if other == 0 or other != other else self.tape.emit("divide", other, self)


class Tape:
    """Makes cells, each only once. Past ``most`` of them, it raises ``refusal()``."""

    def __init__(
        self, most: float = math.inf, refusal: Callable[[], Exception] = MemoryError
    ) -> None:
        self.most, self.refusal = most, refusal
        self.cells: dict[Any, Cell] = {}

    def emit(self, op: str, *args: Any, attr: Any = None) -> Cell:
        if len(self.cells) > self.most:
            raise self.refusal()
        key = (op, args, attr)
        if (cell := self.cells.get(key)) is None:
            cell = self.cells[key] = Cell(self, op, args, attr)
        return cell

    def function(self, name: str, x: Any, *fixed: Any) -> Cell:
        return self.emit("function", x, attr=(name, *fixed))


def cells_among(values: Iterable[Any]) -> list[Cell]:
    return [value for value in values if isinstance(value, Cell)]


def inputs_of(cell: Cell) -> list[Cell]:
    return cells_among(cell.args)


def extreme(tape: Tape, op: str, values: Iterable[Any]) -> Any:
    """The "minimum" or "maximum" of cells and constants: NaN if any is, and 1 of none."""
    values = list(dict.fromkeys(values))
    terms: list[Any] = cells_among(values)
    if constants := [float(value) for value in values if not isinstance(value, Cell)]:
        terms.append(float(getattr(np, op).reduce(constants)))
    return by_halves(partial(tape.emit, op), terms) if terms else 1


def by_halves(function: Any, terms: list[Any]) -> Any:
    """A reduction whose steps need not wait for each other, as those of a chain must."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return function(by_halves(function, terms[:half]), by_halves(function, terms[half:]))


def vector_of(items: Iterable[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object)


class TapeEvaluator(Evaluator):
    """Arithmetic on cells. A subclass adds ``solve`` and the dominant eigenvalue."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape

    def run(self, program: Program) -> list[np.ndarray]:
        with np.errstate(all="ignore"):  # constants may be infinite or NaN
            return super().run(program)

    def total(self, terms: list[Any]) -> Any:
        return reduce(operator.add, terms, 0)

    def dot(self, a: np.ndarray, b: np.ndarray) -> Any:
        return sparse_matmul(a, b, self.total)

    def parameter(self, step: Step) -> Cell:
        return self.tape.emit("input", attr=step.attr)

    def multiply(self, step: Step, a: Any, b: Any) -> Any:
        if not (step.shape or step.attr):
            return a * b
        return each(lambda x, y: 0 if x == 0 or y == 0 else x * y, a, b)

    def divide(self, step: Step, a: Any, b: Any) -> Any:
        return each(lambda x, y: math.nan if y == 0 else _rational(x) / y, a, b)

    def power(self, step: Step, a: Any, b: Any) -> Any:
        def one(x: Any, y: Any) -> Any:
            if isinstance(x, Cell):
                return x**y
            whole = isinstance(y, int | Fraction) and y.denominator == 1
            if whole and x and isinstance(x, int | Fraction) and not is_huge(Fraction(x), int(y)):
                return Fraction(x) ** int(y)
            return self.tape.emit("power", x, y)

        return each(one, a, b)

    def matmul(self, step: Step, a: np.ndarray, b: np.ndarray) -> Any:
        return self.dot(a, b)

    def sum(self, step: Step, x: np.ndarray) -> Any:
        x = np.moveaxis(x.reshape(-1) if step.attr is None else x, step.attr or 0, -1)
        return self.dot(x, np.ones(x.shape[-1], dtype=object))

    def function(self, step: Step, x: Any) -> Any:
        record = ELEMENTARY[step.attr[0]]

        def one(y: Any) -> Any:
            if isinstance(y, Cell):
                return self.apply(step, y)
            if record.is_step:
                value = MATH_FUNCTIONS[record.name](y)
                return int(value) if math.isfinite(value) else value
            return record.exact[y] if y in record.exact else self.apply(step, y)

        return each(one, x)

    def apply(self, step: Step, x: Any) -> Any:
        """A function of one cell or constant."""
        return self.tape.function(step.attr[0], x, *step.attr[1:])


def _rational(x: Any) -> Any:
    return Fraction(x) if isinstance(x, int) else x
