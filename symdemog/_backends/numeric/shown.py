"""mpmath numbers that print with the digits asked for, and not with those of ``mp.dps``."""

from __future__ import annotations

import numbers
from typing import Any

import mpmath
import numpy as np

from symdemog._errors import InputError

MOST_DIGITS = 10_000


class Real(mpmath.mpf):
    digits = 15

    def __str__(self) -> str:
        return mpmath.nstr(self, self.digits)

    def __repr__(self) -> str:
        return f"mpf('{self}')"

    def __reduce__(self) -> tuple[Any, ...]:
        return shown, (mpmath.mp.make_mpf(self._mpf_), self.digits)


class Complex(mpmath.mpc):
    digits = 15

    def __str__(self) -> str:
        return mpmath.nstr(self, self.digits)

    __repr__ = __str__

    def __reduce__(self) -> tuple[Any, ...]:
        return shown, (mpmath.mp.make_mpc(self._mpc_), self.digits)


def shown(x: Any, digits: int) -> Any:
    result: Any
    if hasattr(x, "_mpc_"):
        result = Complex()
        result._mpc_ = x._mpc_
    else:
        result = Real()
        result._mpf_ = x._mpf_
    result.digits = digits
    return result


def check_digits(digits: Any) -> int:
    whole = isinstance(digits, numbers.Integral) and not isinstance(digits, bool)
    if not whole or not 1 <= digits <= MOST_DIGITS:
        raise InputError(f"digits must be a whole number from 1 to {MOST_DIGITS}, not {digits!r}.")
    return int(digits)


def showing(values: np.ndarray, digits: int) -> np.ndarray:
    """Ordinary mpmath numbers that print ``digits`` digits, whatever ``mp.dps`` is."""
    return np.asarray(np.frompyfunc(lambda x: shown(x, digits), 1, 1)(values), dtype=object)
