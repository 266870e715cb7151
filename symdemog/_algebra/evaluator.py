"""What all evaluations of a program do alike: walk its steps, and move elements about."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from symdemog._algebra.program import Program, Step


class Evaluator:
    """Calls the method named after each step's ``op``, with the step and its arguments."""

    def zeros(self, step: Step) -> Any:
        return np.zeros(step.shape, dtype=object)

    def array(self, x: Any) -> np.ndarray:
        """A step's result as an array, of no dimensions if it is a scalar."""
        return np.asarray(x, dtype=object)

    def finish(self, step: Step, result: Any) -> Any:
        """Called on every step's result."""
        return result[()] if isinstance(result, np.ndarray) and not step.shape else result

    def run(self, program: Program) -> list[np.ndarray]:
        last_use = {arg: index for index, step in enumerate(program.steps) for arg in step.args}
        last_use.update(dict.fromkeys(program.outputs, -1))
        values: dict[int, Any] = {}
        for index, step in enumerate(program.steps):
            result = getattr(self, step.op)(step, *[values[arg] for arg in step.args])
            values[index] = self.finish(step, result)
            for arg in step.args:
                if last_use[arg] == index:
                    values.pop(arg, None)
        return [self.array(values[output]) for output in program.outputs]

    def number(self, step: Step) -> Any:
        return step.attr

    def add(self, step: Step, a: Any, b: Any) -> Any:
        return a + b

    def named(self, step: Step, x: Any) -> Any:
        return x

    def assumed(self, step: Step, low: Any, high: Any) -> Any:
        return self.number(step._replace(attr=Fraction(1)))

    def negate(self, step: Step, x: Any) -> Any:
        return -x

    def transpose(self, step: Step, x: np.ndarray) -> np.ndarray:
        return x.T

    def reshape(self, step: Step, x: Any) -> np.ndarray:
        return self.array(x).reshape(step.shape)

    def broadcast(self, step: Step, x: Any) -> np.ndarray:
        return np.broadcast_to(self.array(x), step.shape)

    def sum(self, step: Step, x: np.ndarray) -> Any:
        return x.sum(step.attr)

    def take(self, step: Step, x: Any) -> Any:
        return self.array(x).flat[step.attr]

    def place(self, step: Step, *pieces: Any) -> np.ndarray:
        result = np.array(self.zeros(step)).reshape(-1)
        if result.dtype == float and any(map(np.iscomplexobj, pieces)):
            result = result.astype(complex)
        for positions, piece in zip(step.attr, pieces):
            if isinstance(positions, np.ndarray):
                # NumPy is ten times as fast with flat arguments.
                np.add.at(result, positions.reshape(-1), self.array(piece).reshape(-1))
            else:
                result[positions] = result[positions] + self.array(piece)[()]
        return result.reshape(step.shape)
