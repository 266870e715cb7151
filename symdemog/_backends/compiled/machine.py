"""Running straight-line code on a block of draws: one NumPy call for each instruction."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from symdemog._backends.compiled.code import INVALID, Code, Instruction, Operand, Search
from symdemog._backends.compiled.roots import LAST_MISFIT, MOST_ROUNDS
from symdemog._backends.numeric.floats import FUNCTIONS, exprel
from symdemog._model.model import ROUNDING

# Wide enough to hide the cost of a call, and narrow enough for the processor's cache.
BLOCK = 8192
MOST_BYTES = 32e6
_MOST_BRACKETED_ROUNDS = 80
# Newton's method squares the error, so the step after one this small is below rounding.
_LAST_STEP = 1e-11

# An input: contiguous floats, one for each draw, or a single one in an array of no dimensions.
Column = np.ndarray


def aligned(rows: int, width: int, dtype: Any = float) -> np.ndarray:
    """An empty table whose rows each start a cache line, and do not compete for the same ones."""
    pitch = 8 * (math.ceil(width / 8) | 1)
    memory = np.empty(rows * pitch + 8, dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * pitch].reshape(rows, pitch)[:, :width]


def width_for(code: Code, count: int, copies: int = 0) -> int:
    """How many draws to run at a time, if the caller holds ``copies`` more rows of them."""
    rows = len(code.inputs) + code.scratch + copies + 1
    return max(1, min(count, BLOCK, max(64, int(MOST_BYTES / 8 / rows))))


class Machine:
    """Registers for up to ``width`` draws. Inputs are read, and outputs written, where they lie."""

    def __init__(self, code: Code, width: int) -> None:
        self.code, self.width = code, width
        self.scratch = aligned(code.scratch, width)
        self.reserved = len(code.inputs) + code.outputs + code.scratch
        # The registers, followed by the constants.
        self.slots: list[Any] = [None] * self.reserved
        self.program = self.bind(code.instructions)

    def run(self, inputs: Sequence[Column], out: np.ndarray, status: np.ndarray) -> None:
        self.slots[: self.reserved] = [*inputs, *out, *self.scratch[:, : len(status)]]
        self.program()
        status[:] = self.read(self.code.margin) > 0
        if not np.all(valid := self.read(self.code.least_rate) >= -ROUNDING):
            np.copyto(status, INVALID, where=np.logical_not(valid))

    def read(self, operand: Operand) -> Any:
        return self.slots[operand] if isinstance(operand, int) else operand

    def bind(self, instructions: list[Instruction]) -> Callable[[], None]:
        slots, calls = self.slots, []
        for instruction in instructions:
            places = []
            for operand in instruction.args:
                places.append(operand if isinstance(operand, int) else len(slots))
                slots += [] if isinstance(operand, int) else [np.array(operand)]
            second = places[1] if len(places) == 2 else None
            calls.append((self.function(instruction), places[0], second, instruction.out))

        def program() -> None:
            for function, first, second, out in calls:
                if second is None:
                    function(slots[first], out=slots[out])
                else:
                    function(slots[first], slots[second], out=slots[out])

        return program

    def function(self, instruction: Instruction) -> Callable[..., Any]:
        op, attr = instruction.op, instruction.attr
        if isinstance(attr, Search):
            search = self._quick if op == "quick" else self._bracketed
            return partial(search, attr, self.bind(attr.instructions))
        if op != "function":
            return getattr(np, {"negate": "negative", "copy": "positive"}.get(op, op))
        function = partial(exprel, order=attr[1]) if attr[1] else FUNCTIONS[attr[0]]
        return function if isinstance(function, np.ufunc) else partial(_into, function)

    def _quick(self, search: Search, round_: Callable[[], None], start: Any, out: Any) -> None:
        """A draw that has converged stays as it is, so its result does not depend on the others."""
        following, misfit = map(self.read, search.results)
        out[:] = start
        active = np.ones(len(out), dtype=bool)
        for _ in range(MOST_ROUNDS):
            round_()
            np.putmask(out, active, following)
            active &= np.abs(misfit) > LAST_MISFIT  # False for NaN, which ends that draw's search
            if not active.any():
                return

    def _bracketed(self, search: Search, round_: Callable[[], None], start: Any, out: Any) -> None:
        """Newton's method in log z. Since ``returns`` falls, the root is between it and z."""
        z, (returns, slope, pivot) = out, map(self.read, search.results)
        z[:] = start
        low, high = np.zeros(len(z)), np.full(len(z), np.inf)
        active = np.ones(len(z), dtype=bool)
        for count in range(_MOST_BRACKETED_ROUNDS):
            round_()
            ratio = returns / z
            step = np.log(ratio) / (1 + slope / ratio)
            proposal = z * np.exp(step)
            lower, upper = np.minimum(z, returns), np.maximum(z, returns)
            if (below := pivot <= 0).any():  # z is under the eigenvalue of the other stages
                lower[below], upper[below], step[below] = z[below], np.inf, np.inf
                proposal[below] = np.inf
            np.maximum(low, lower, out=low)
            np.minimum(high, upper, out=high)
            # Next to a pole the steps are small too, but the ratio is not near 1.
            moving = (np.abs(step) > _LAST_STEP) | (ratio > 2)
            if (outside := moving & ((proposal <= low) | (proposal >= high))).any():
                grown = z * (1 + 4.0**count / 8)
                middle = np.where(high < np.inf, np.sqrt(low) * np.sqrt(high), grown)
                np.copyto(proposal, middle, where=outside)
            np.copyto(z, proposal, where=active)
            active &= moving
            if not active.any():
                return
        z[active] = np.nan


def _into(function: Callable[..., Any], x: Any, out: np.ndarray) -> None:
    out[:] = function(x)
