"""Running straight-line code in more digits, for the draws that floats cannot answer.

A draw is taken as the decimal that it prints as, just as the precise back end takes it.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import partial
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
from symdemog._formula.functions import Library, chosen

# Five machine words of digits. As in floats, what has no value is NaN or infinite.
_CONTEXT = decimal.Context(prec=95, Emin=-99_999, Emax=99_999, traps=[])
_LAST_STEP = Decimal("1e-50")
_MOST_ROUNDS = 8

# On many processors a long double is just a float.
HAS_LONG_DOUBLES = bool(np.finfo(np.longdouble).eps < 1e-18)


def _long_double(x: Any) -> np.longdouble:
    return np.longdouble(str(_decimal(x)))


class LongDoubles(Machine):
    """Three more digits, which mend nearly all cancellation that comes by chance."""

    least_share, zero_share, last_step = LEAST_SHARE / 2048, ZERO_SHARE / 2048, 1e-14
    number = staticmethod(_long_double)
    dtype = np.longdouble
    library = Library("long doubles", partial(getattr, np))  # most of SciPy lacks this type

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


def _decimal(x: Any) -> Decimal:
    if isinstance(x, Fraction):
        return _CONTEXT.divide(x.numerator, x.denominator)
    return Decimal(repr(float(x)))


_decimals = np.frompyfunc(_decimal, 1, 1)


def _by_mpmath(name: str) -> Callable[[Decimal], Decimal]:
    from symdemog._backends.numeric.digits import Digits

    field = Digits(_CONTEXT.prec + 5)
    return lambda x: Decimal(str(field.function(name, field.ctx.convert(x))))


_OWN: dict[str, Any] = {"exp": Decimal.exp, "log": Decimal.ln, "sqrt": Decimal.sqrt, "abs": abs}
_EXTREMES = {
    "minimum": lambda a, b: a if a < b or a.is_nan() else b,
    "maximum": lambda a, b: a if a > b or a.is_nan() else b,
}


class Decimals(Machine):
    """95 digits. Floats go first, to find each root; Newton's method adds the other digits."""

    least_share = zero_share = Decimal("1e-70")
    number = staticmethod(_decimal)
    dtype = object
    library = Library("decimal", _by_mpmath, rint=Decimal.to_integral, where=chosen, **_OWN)

    def __init__(self, code: Code, width: int) -> None:
        self.floats = _Roots(code, width)
        super().__init__(code, width)

    def run(self, inputs: Sequence[Column], out: np.ndarray, status: np.ndarray) -> None:
        if self.code.in_searches:
            self.floats.run([x.astype(float) for x in inputs], out, status)
        results = np.empty(out.shape, dtype=object)
        with decimal.localcontext(_CONTEXT):
            super().run([np.asarray(_decimals(x)) for x in inputs], results, status)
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
        z[:] = _decimals(self.floats.found.pop(0))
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
