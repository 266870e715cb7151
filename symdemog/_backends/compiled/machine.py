"""Running straight-line code on a block of draws: one NumPy call for each instruction."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from symdemog._backends.compiled.code import Code, Instruction, Operand, Search
from symdemog._backends.numeric.floats import FUNCTIONS, exprel

_MOST_ROUNDS = 60
# Newton's method squares the error, so the step after one this small is below rounding.
_LAST_STEP = 1e-10

_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negate": np.negative,
    "power": np.power,
    "minimum": np.minimum,
    "maximum": np.maximum,
}


class Machine:
    """Registers for ``width`` draws, written in place so that nothing is allocated on the way."""

    def __init__(self, code: Code, width: int) -> None:
        self.code = code
        self.registers = list(np.empty((code.registers, width)))
        self.width = width
        self.calls = self._bind(code.instructions)

    def read(self, operand: Operand) -> Any:
        return self.registers[operand] if isinstance(operand, int) else np.float64(operand)

    def run(self) -> None:
        for call in self.calls:
            call()

    def _bind(self, instructions: list[Instruction]) -> list[Callable[[], Any]]:
        calls: list[Callable[[], Any]] = []
        for op, operands, register, attr in instructions:
            args, out = [self.read(operand) for operand in operands], self.registers[register]
            if op == "root":
                calls.append(partial(self._search, attr, self._bind(attr.instructions)))
            elif op == "function":
                name, order = attr
                function = np.isfinite if name == "finite" else FUNCTIONS[name]
                function = partial(exprel, order=order) if order else function
                calls.append(partial(_into, out, function, *args))
            else:
                calls.append(partial(_UFUNCS[op], *args, out=out))
        return calls

    def _search(self, search: Search, calls: list[Callable[[], Any]]) -> None:
        """Solve ``z = returns(z)`` by Newton's method in log z, within a bracket.

        ``log(returns / z)`` is convex and nearly straight in log z: it is the logarithm of the
        Euler-Lotka sum. Since ``returns`` falls, the root lies between z and ``returns(z)``.
        A draw that has converged stays as it is, so its result does not depend on the others.
        """
        z = self.registers[search.z]
        returns, slope, pivot = map(self.read, (search.returns, search.slope, search.least_pivot))
        z[:] = search.start
        low, high = np.zeros(self.width), np.full(self.width, np.inf)
        active = np.ones(self.width, dtype=bool)
        for round_ in range(_MOST_ROUNDS):
            for call in calls:
                call()
            ratio = returns / z
            step = np.log(ratio) / (1 + slope / ratio)
            proposal = z * np.exp(step)
            lower, upper = np.minimum(z, returns), np.maximum(z, returns)
            if (below := pivot <= 0).any():  # z is under the eigenvalue of the other stages
                lower[below], upper[below], step[below] = z[below], np.inf, np.inf
                proposal[below] = np.inf
            np.maximum(low, lower, out=low)
            np.minimum(high, upper, out=high)
            moving = np.abs(step) > _LAST_STEP  # False for NaN, which ends that draw's search
            if (outside := moving & ((proposal <= low) | (proposal >= high))).any():
                grown = z * (1 + 4.0**round_ / 8)
                middle = np.where(high < np.inf, np.sqrt(low) * np.sqrt(high), grown)
                np.copyto(proposal, middle, where=outside)
            np.copyto(z, proposal, where=active)
            active &= moving
            if not active.any():
                return
        z[active] = np.nan


def _into(out: np.ndarray, function: Callable[..., Any], x: Any) -> None:
    out[:] = function(x)
