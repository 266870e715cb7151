"""The kinds of number in which whole arrays of draws are computed: floats, and two wider ones.

A draw is taken as the decimal that it prints as, just as the precise back end takes it.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from symdemog._formula.functions import NUMPY_FUNCTIONS, Library, chosen

# Five machine words of digits. As in floats, what has no value is NaN or infinite.
CONTEXT = decimal.Context(prec=95, Emin=-99_999, Emax=99_999, traps=[])
# On many processors a long double is just a float.
HAS_LONG_DOUBLES = bool(np.finfo(np.longdouble).eps < 1e-18)


def to_decimal(x: Any) -> Decimal:
    if isinstance(x, Fraction):
        return CONTEXT.divide(x.numerator, x.denominator)
    return Decimal(repr(float(x)))


def to_long_double(x: Any) -> np.longdouble:
    return np.longdouble(str(to_decimal(x)))


to_decimals = np.frompyfunc(to_decimal, 1, 1)


def _by_mpmath(name: str) -> Callable[..., Decimal]:
    from symdemog._backends.numeric.digits import Digits

    field = Digits(CONTEXT.prec + 5)
    return lambda x, *fixed: Decimal(str(field.function(name, field.ctx.convert(x), *fixed)))


def _in_long_doubles(name: str) -> Callable[..., Any]:
    if hasattr(np, name):
        return getattr(np, name)
    function = _by_mpmath(name)  # most of SciPy lacks this type
    return np.vectorize(lambda x, *k: str(function(Decimal(str(x)), *k)), [np.longdouble])


_OWN: dict[str, Any] = {"exp": Decimal.exp, "log": Decimal.ln, "sqrt": Decimal.sqrt, "abs": abs}
_OWN |= {"rint": Decimal.to_integral, "isfinite": Decimal.is_finite, "where": chosen}
DECIMAL_FUNCTIONS = Library("decimal", _by_mpmath, **_OWN)
LONG_FUNCTIONS = Library("long doubles", _in_long_doubles)


class Numbers:
    """Floats. A result is accurate down to the first share of its terms, and noise below the
    second."""

    least_share, zero_share = 1e-5, 1e-12
    # Iterations end at a change of this share.
    last_change = 1e-15
    # The operations that take some seconds.
    most_work = 3e9
    dtype: Any = float
    library = NUMPY_FUNCTIONS

    def array(self, x: Any) -> np.ndarray:
        """Floats or fractions as numbers of this kind."""
        return np.asarray(x, dtype=float)

    def zeros(self, shape: Any) -> np.ndarray:
        return np.full(shape, self.array(0.0), self.dtype)

    def function(self, name: str, x: np.ndarray, *fixed: Any) -> np.ndarray:
        return np.asarray(self.library[name](x, *fixed), self.dtype)

    def has_nan(self, x: np.ndarray) -> bool:
        if x.dtype != float or not x.flags.c_contiguous:
            return bool((x != x).any())
        return math.isnan(np.vdot(x, x))  # the quickest pass over an array

    def all_finite(self, x: np.ndarray) -> bool:
        """It may say no for finite numbers near the end of their range."""
        total = x.sum()
        return bool(total - total == 0)


class LongNumbers(Numbers):
    """Three more digits, which mend nearly all cancellation that comes by chance."""

    least_share, zero_share = 1e-5 / 2048, 1e-14
    dtype = np.longdouble
    library = LONG_FUNCTIONS

    def array(self, x: Any) -> np.ndarray:
        if (x := np.asarray(x)).dtype == object:
            return np.vectorize(to_long_double, [self.dtype])(x)
        result, rounded = x.astype(self.dtype), x != np.rint(x)
        result[rounded] = x[rounded].astype(str).astype(self.dtype)
        return result


class DecimalNumbers(Numbers):
    """95 digits, within ``decimal.localcontext(CONTEXT)``."""

    least_share = zero_share = 1e-70
    last_change = 1e-88
    most_work = 1e7
    dtype = object

    def array(self, x: Any) -> np.ndarray:
        return np.asarray(to_decimals(x), dtype=object)

    def function(self, name: str, x: np.ndarray, *fixed: Any) -> np.ndarray:
        function = DECIMAL_FUNCTIONS[name]
        return np.frompyfunc(lambda y: Decimal(function(y, *fixed)), 1, 1)(x)
