"""mpmath numbers that print with the digits asked for, and not with those of ``mp.dps``."""

from __future__ import annotations

from typing import Any

import mpmath
import numpy as np

from symdemog._arguments import whole_number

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
    return whole_number(digits, "digits", 1, MOST_DIGITS)


def showing(values: np.ndarray, digits: int) -> np.ndarray:
    """Ordinary mpmath numbers that print ``digits`` digits, whatever ``mp.dps`` is."""
    return np.asarray(np.frompyfunc(lambda x: shown(x, digits), 1, 1)(values), dtype=object)
