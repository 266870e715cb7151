"""Running straight-line code on a block of draws: one NumPy call for each instruction."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.compiled.code import (
    CANCELLED,
    INVALID,
    KINDS_OF_ZEROED,
    LEAST_SHARE,
    ZERO_SHARE,
    ZEROED,
    Code,
    Instruction,
    Operand,
    Search,
)
from symdemog._backends.compiled.roots import LAST_MISFIT, MOST_ROUNDS
from symdemog._backends.compiled.spectra import Layout, eigenvalues
from symdemog._formula.functions import NUMPY_FUNCTIONS

# Wide enough to hide the cost of a call, and narrow enough for the processor's cache.
BLOCK = 8192
MOST_BYTES = 32e6
_MOST_BRACKETED_ROUNDS = 80

# NumPy's own versions differ from the C library's, which Numba calls, in the last bit. A small
# difference of results would magnify that. These call the C library.
_AS_IN_C: dict[str, Callable[..., Any]] = {
    "exp": lambda x, out: special.inv_boxcox(x, 0.0, out=out),
    "log": partial(special.xlogy, 1.0),
    "power": np.float_power,
}

# An input: contiguous floats, one for each draw, or a single one in an array of no dimensions.
Column = np.ndarray


def aligned(rows: int, width: int, dtype: Any = float) -> np.ndarray:
    """An empty table whose rows each start a cache line, and do not compete for the same ones."""
    if dtype is object:
        return np.empty((rows, width), dtype)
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

    least_share: Any = LEAST_SHARE
    zero_share: Any = ZERO_SHARE
    # Newton's method squares the error, so the step after one this small is below rounding.
    last_step = 1e-11
    number: Callable[[Any], Any] = float
    dtype: Any = float
    library = NUMPY_FUNCTIONS

    def __init__(self, code: Code, width: int) -> None:
        self.scratch = aligned(code.scratch + 1, width, self.dtype)
        self.reserved = len(code.inputs) + code.outputs + code.scratch
        self.prepare(code, width, [None] * self.reserved)

    def prepare(self, code: Code, width: int, slots: Any) -> None:
        """``slots`` holds the registers, followed by the constants."""
        self.code, self.inputs, self.width, self.slots = code, code.inputs, width, slots
        # For each draw, how many results were set to 0; or, if any lost too many digits, NaN.
        self.zeroed = np.zeros(width)
        self.spectra: dict[Any, np.ndarray] = {}
        self.program = self.bind(code.instructions)

    def compute(self, inputs: Sequence[Column], out: np.ndarray) -> None:
        self.spare, *scratch = self.scratch[:, : out.shape[1]]
        self.slots[: self.reserved] = [*inputs, *out, *scratch]
        self.program()

    def run(self, inputs: Sequence[Column], out: np.ndarray, status: np.ndarray) -> None:
        self.zeroed[:] = 0
        self.compute(inputs, out)
        status[:] = self.read(self.code.margin) > 0
        if (marked := np.flatnonzero(self.zeroed != 0)).size:
            counts = self.zeroed[marked]
            kinds = np.where(counts > 0, ZEROED + counts % KINDS_OF_ZEROED, CANCELLED)
            status[marked] *= kinds.astype(np.uint8)
        if not np.all(valid := self.read(self.code.least_rate) >= self.number(-ROUNDING)):
            np.copyto(status, INVALID, where=np.logical_not(valid))

    def read(self, operand: Operand) -> Any:
        return self.slots[operand] if isinstance(operand, int) else self.number(operand)

    def constant(self, value: Operand) -> int:
        self.slots.append(np.array(self.number(value)))
        return len(self.slots) - 1

    def bind(self, instructions: list[Instruction]) -> Callable[[], None]:
        slots, calls = self.slots, []
        functions: dict[Any, Callable[..., Any]] = {}
        for instruction in instructions:
            op, args, out, attr = instruction
            places = [x if type(x) is int else self.constant(x) for x in args]
            if attr is not None or (function := functions.get(op)) is None:
                function = functions[op] = self.function(instruction)
            if op == "spectrum":
                function, places = partial(function, places), places[:1]
            calls.append((function, places[0], places[1] if len(places) == 2 else None, out))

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
            return partial(self._method(op), attr, self.bind(attr.instructions))
        if op in ("check", "spectrum", "eigenvalue"):
            return partial(self._method(op), attr)
        if self.dtype is float and (plain := _AS_IN_C.get(attr[0] if op == "function" else op)):
            return plain
        if op != "function":
            return getattr(np, {"negate": "negative", "copy": "positive"}.get(op, op))
        function = self.library[attr[0]]
        return (
            function if isinstance(function, np.ufunc) else partial(self.into, function, attr[1:])
        )

    @staticmethod
    def into(function: Callable[..., Any], fixed: Any, x: Any, out: np.ndarray) -> None:
        out[:] = function(x, *fixed)

    def _method(self, op: str) -> Callable[..., None]:
        """Bound weakly: a cycle would keep the registers, and the results, until a collection."""
        return partial(getattr(type(self), op), weakref.proxy(self))

    def check(self, exact: bool, x: Any, size: Any, out: np.ndarray) -> None:
        """See ``Cancellation``. The register ``out`` may be that of either argument."""
        modulus = np.abs(x, out=self.spare)
        few = np.flatnonzero(modulus < size * self.least_share)
        if exact:
            self.zeroed[few[modulus[few] != 0]] = np.nan
            return
        if few.size:
            noise = (size[few] if size.ndim else size) * self.zero_share
            zero = (modulus[few] < noise) & (noise < math.inf)
            self.zeroed[few] += np.where(zero, 1, np.nan)
            few = few[zero]
        out[:] = x
        out[few] = self.number(0)

    def spectrum(self, attr: tuple[int, Layout], places: list[int], _: Any, out: Any) -> None:
        self.spectra[attr[0]] = eigenvalues(attr[1], [self.slots[k] for k in places], len(out))

    def eigenvalue(self, attr: tuple[int, int, str], _: Any, out: np.ndarray) -> None:
        spectrum, rank, part = attr
        out[:] = getattr(np, part)(self.spectra[spectrum][:, rank])

    def quick(self, search: Search, round_: Callable[[], None], start: Any, out: Any) -> None:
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

    def bracketed(self, search: Search, round_: Callable[[], None], start: Any, out: Any) -> None:
        """Newton's method in log z. Since ``returns`` falls, the root is between it and z."""
        z, (returns, slope, pivot) = out, map(self.read, search.results)
        z[:] = start
        low, high = np.zeros_like(z), np.full_like(z, np.inf)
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
            moving = (np.abs(step) > self.last_step) | (ratio > 2)
            if (outside := moving & ((proposal <= low) | (proposal >= high))).any():
                grown = z * (1 + 4.0**count / 8)
                middle = np.where(high < np.inf, np.sqrt(low) * np.sqrt(high), grown)
                np.copyto(proposal, middle, where=outside)
            np.copyto(z, proposal, where=active)
            active &= moving
            if not active.any():
                return
        z[active] = np.nan
