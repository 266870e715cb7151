"""How much ``validate`` takes on. Work is counted, not timed, so it is the same everywhere."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from symdemog._algebra.program import Program, Step
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._backends.numeric.floats import Floats
from symdemog._formula.parameters import Parameters

# Operations in high precision, for each five points that are asked for: some seconds.
MOST_WORK = 600_000
# The most operations that are unrolled into a compiled function.
MOST_COMPILED = 20_000
# The most formulas that are derived for the sensitivities.
MOST_FORMULAS = 2_000


class _Counter(NumberEvaluator):
    """Runs in floats, and counts what would cost time in high precision. A zero costs little."""

    work = 0.0

    def finish(self, step: Step, result: Any) -> Any:
        if step.op not in ("transpose", "reshape", "broadcast", "take", "zeros"):
            each = 5 if step.op in ("function", "power") else 1
            self.work += 5 + each * np.count_nonzero(result) + np.size(result) / 20
        return super().finish(step, result)

    def matmul(self, step: Step, a: np.ndarray, b: np.ndarray) -> Any:
        left, right = a.reshape(-1, len(b)), b.reshape(len(b), -1)
        self.work += (left != 0).sum(0) @ (right != 0).sum(1)
        return super().matmul(step, a, b)

    def solve(self, step: Step, z: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        self.work += np.count_nonzero(matrix) * np.size(b) / len(matrix)
        return super().solve(step, z, matrix, b)


def work_of(program: Program, parameters: Parameters) -> float:
    """The operations in one run."""
    counter = _Counter(Floats(), parameters, {})
    with np.errstate(all="ignore"):
        counter.run(program)
    return counter.work


def at_one_point(values: float, with_slopes: float, count: int) -> float:
    """Two runs confirm the reference, and each of ``count`` differences takes one of the values."""
    return 2 * with_slopes + (count + 1) * values


def affordable(
    names: list[str], cost: Callable[[list[str]], float], budget: float, random: np.random.Generator
) -> list[str]:
    """All of ``names``, or a sample whose cost is within the budget. It may be empty."""
    chosen = names
    while chosen and (needed := cost(chosen)) > budget:
        count = min(len(chosen) - 1, max(1, int(len(chosen) * budget / needed)))
        chosen = [chosen[k] for k in sorted(random.permutation(len(chosen))[:count])]
    return chosen
