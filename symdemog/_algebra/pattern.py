"""Which elements of an array can be other than zero, whatever the parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from symdemog._algebra.array import Array
from symdemog._algebra.evaluator import Evaluator
from symdemog._algebra.graph import reachable
from symdemog._algebra.program import Step, schedule
from symdemog._formula.functions import ELEMENTARY


def pattern_of(array: Array, *, readable: bool = False, probed: bool = False) -> np.ndarray:
    """False where an element is zero by the structure of the life cycle.

    A derivative in a matrix entry treats the entries that are zero as variable too. So use a
    pattern to choose what to report, and leave terms out of a sum only by a ``probed`` one, which
    allows for the derivatives being taken. ``readable`` takes the second argument of ``either``.
    """
    program = schedule([array], readable=readable, probed=probed, cells=False)
    return _Patterns().run(program)[0].astype(bool)


class _Patterns(Evaluator):
    """Each element is 1 or 0. What is not known to keep zeros is taken to fill every element."""

    def __getattr__(self, op: str) -> Any:
        return lambda step, *args: np.ones(step.shape)

    def array(self, x: Any) -> np.ndarray:
        return np.asarray(x, dtype=float)

    def finish(self, step: Step, result: Any) -> Any:
        return (np.broadcast_to(result, step.shape) != 0) * 1.0

    def zeros(self, step: Step) -> np.ndarray:
        return np.zeros(step.shape)

    def constant(self, step: Step) -> np.ndarray:
        return step.attr

    def multiply(self, step: Step, a: Any, b: Any) -> Any:
        return a * b

    def matmul(self, step: Step, a: Any, b: Any) -> Any:
        return a @ b

    def divide(self, step: Step, a: Any, *rest: Any) -> Any:
        return a

    require = divide

    def rates(self, step: Step, x: Any = 1) -> Any:
        """A kernel comes without its formula, and is dense."""
        return x

    def function(self, step: Step, x: Any) -> Any:
        return x if ELEMENTARY[step.attr[0]].exact.get(0) == 0 else 1

    def solve(self, step: Step, z: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        return reachable(matrix.T if step.attr else matrix) @ b
