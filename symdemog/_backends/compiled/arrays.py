"""Running a program on blocks of draws as it stands, where unrolling it would not pay."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from symdemog._algebra.program import Program
from symdemog._backends.compiled.code import (
    CANCELLED,
    DOUBTFUL,
    INVALID,
    KINDS_OF_ZEROED,
    TRUSTED,
    ZEROED,
)
from symdemog._backends.compiled.draws import Draws
from symdemog._backends.compiled.machine import Column
from symdemog._backends.numeric.judged import Judge
from symdemog._backends.numeric.numbers import Numbers
from symdemog._backends.numeric.stacked import Stacked

# The elements in a block's largest array: enough to hide the cost of a call, and few enough for
# the processor's cache.
_ELEMENTS = 2**18


class Arrays:
    """Has the ``run``, ``width`` and ``dtype`` of a ``Machine``."""

    def __init__(self, judge: Judge, kind: Numbers) -> None:
        self.judge, self.kind, self.dtype = judge, kind, kind.dtype
        self.inputs = judge.program.parameters
        self.width = max(1, _ELEMENTS // judge.largest // (1 if kind.dtype is float else 16))

    def run(self, inputs: Sequence[Column], out: np.ndarray, status: np.ndarray) -> None:
        found = self.judge(dict(zip(self.inputs, inputs)), len(status), self.kind)
        out[:] = np.concatenate([x.reshape(len(x), -1) for x in found.results], axis=1).T
        status[:] = np.select(
            [found.invalid, found.doubtful, found.cancelled, found.zeroed > 0],
            [INVALID, DOUBTFUL, CANCELLED, ZEROED + found.zeroed % KINDS_OF_ZEROED],
            TRUSTED,
        )


@np.errstate(all="ignore")
def flagged(program: Program, draws: Draws, count: int) -> np.ndarray:
    """The draws in which some output is above 0, by one unchecked run in floats."""
    found, names = np.zeros(count, dtype=bool), program.parameters
    width = 1 + _ELEMENTS // max(max(step.shape, default=1) for step in program.steps) ** 2
    for start in range(0, count, width):
        part = slice(start, start + width)
        columns = dict(zip(names, draws.block(names, part)))
        found[part] = sum(Stacked(Numbers(), columns, len(found[part])).run(program)) > 0
    return found


def unrolled_size(program: Program) -> float:
    """About how many operations straight-line code would take, if most matrices are sparse."""
    total = arcs = 0.0
    for step in program.steps:
        if step.op == "rates" or (step.op == "constant" and len(step.shape) == 2):
            arcs += math.prod(step.shape) if step.op == "rates" else np.count_nonzero(step.attr)
        if step.op in ("add", "multiply", "divide", "power", "function", "solve", "matmul"):
            size = math.prod(step.shape)
            # A square matrix is as a rule the life cycle's own, with a few arcs for each stage.
            is_square = len(step.shape) == 2 and step.shape[0] == step.shape[1]
            total += min(size, 3 * step.shape[0]) if is_square else size
    # Elimination fills a matrix in, the more so the denser it is.
    eliminated = [x.args[x.op == "solve"] for x in program.steps if x.op[:6] in ("solve", "perron")]
    size = max((program.steps[k].shape[0] for k in eliminated), default=0)
    return total + min(arcs, size**2) ** 2 / (3 * size or 1)
