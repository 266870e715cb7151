"""mpmath numbers that print with the digits asked for, and not with those of ``mp.dps``."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

import mpmath
import numpy as np

from symdemog._arguments import whole_number
from symdemog._backends.numeric.digits import context

MOST_DIGITS = 10_000


class Real(mpmath.mpf):
    digits = 15

    def __str__(self) -> str:
        return mpmath.nstr(self, self.digits)

    def __repr__(self) -> str:
        return f"mpf('{self}')"

    def __format__(self, spec: str) -> str:
        return format(Decimal(str(self)), spec) if spec else str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return shown, (mpmath.mp.make_mpf(self._mpf_), self.digits)


class Complex(mpmath.mpc):
    digits = 15

    def __str__(self) -> str:
        return mpmath.nstr(self, self.digits)

    __repr__ = __str__

    def __format__(self, spec: str) -> str:
        real, imag = (format(shown(x, self.digits), spec) for x in (self.real, self.imag))
        return f"({real}{'' if imag[0] in '+-' else '+'}{imag}j)" if spec else str(self)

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
    # SymPy takes the precision of a number from its context.
    result.digits, result.context = digits, context(digits)
    return result


def check_digits(digits: Any) -> int:
    return whole_number(digits, "digits", 1, MOST_DIGITS)


def showing(values: np.ndarray, digits: int) -> np.ndarray:
    """Ordinary mpmath numbers that print ``digits`` digits, whatever ``mp.dps`` is."""
    return np.asarray(np.frompyfunc(lambda x: shown(x, digits), 1, 1)(values), dtype=object)
