"""Running straight-line code in more digits, for the draws that floats cannot answer."""

from __future__ import annotations

import decimal
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from symdemog._backends.compiled.code import (
    DOUBTFUL,
    LEAST_SHARE,
    ZERO_SHARE,
    Code,
    Instruction,
    Search,
)
from symdemog._backends.compiled.machine import Column, Machine
from symdemog._backends.numeric.numbers import (
    CONTEXT,
    DECIMAL_FUNCTIONS,
    LONG_FUNCTIONS,
    to_decimal,
    to_decimals,
    to_long_double,
)

_LAST_STEP = Decimal("1e-50")
_MOST_ROUNDS = 8


class LongDoubles(Machine):
    """Three more digits, which mend nearly all cancellation that comes by chance."""

    least_share, zero_share, last_step = LEAST_SHARE / 2048, ZERO_SHARE / 2048, 1e-14
    number = staticmethod(to_long_double)
    dtype = np.longdouble
    library = LONG_FUNCTIONS

    def run(self, inputs: Sequence[Column], out: np.ndarray, status: np.ndarray) -> None:
        results = np.empty(out.shape, self.dtype)
        columns = [
            x.astype(str).astype(self.dtype) if x.ndim else np.array(self.number(x.item()))
            for x in inputs
        ]
        super().run(columns, results, status)
        _round(results, out, status)


def _round(results: np.ndarray, out: np.ndarray, status: np.ndarray) -> None:
    out[:] = results
    status[~np.isfinite(out).all(axis=0, where=results == results)] = DOUBTFUL


_EXTREMES = {
    "minimum": lambda a, b: a if a < b or a.is_nan() else b,
    "maximum": lambda a, b: a if a > b or a.is_nan() else b,
}


class Decimals(Machine):
    """95 digits. Floats go first, to find each root; Newton's method adds the other digits."""

    least_share = zero_share = Decimal("1e-70")
    number = staticmethod(to_decimal)
    dtype = object
    library = DECIMAL_FUNCTIONS

    def __init__(self, code: Code, width: int) -> None:
        self.floats = _Roots(code, width)
        super().__init__(code, width)

    def run(self, inputs: Sequence[Column], out: np.ndarray, status: np.ndarray) -> None:
        if self.code.in_searches:
            self.floats.run([x.astype(float) for x in inputs], out, status)
        results = np.empty(out.shape, dtype=object)
        with decimal.localcontext(CONTEXT):
            super().run([np.asarray(to_decimals(x)) for x in inputs], results, status)
        _round(results, out, status)

    def function(self, instruction: Instruction) -> Callable[..., Any]:
        op, attr = instruction.op, instruction.attr
        if op == "function":
            function = self.library[attr[0]]
            return np.frompyfunc(lambda x: Decimal(function(x, *attr[1:])), 1, 1)
        if op in _EXTREMES:
            return np.frompyfunc(_EXTREMES[op], 2, 1)
        return super().function(instruction)

    def bracketed(self, search: Search, round_: Callable[[], None], start: Any, out: Any) -> None:
        z, (returns, slope, _) = out, map(self.read, search.results)
        z[:] = to_decimals(self.floats.found.pop(0))
        for _ in range(_MOST_ROUNDS):
            round_()
            step = (returns - z) / (1 + slope)
            z += step
            if not (moving := np.abs(step) > _LAST_STEP * z).any():
                return
        z[moving] = Decimal("NaN")


class _Roots(Machine):
    def __init__(self, code: Code, width: int) -> None:
        super().__init__(code, width)
        self.found: list[np.ndarray] = []

    def bracketed(self, search: Search, round_: Callable[[], None], start: Any, out: Any) -> None:
        super().bracketed(search, round_, start, out)
        self.found.append(out.copy())
