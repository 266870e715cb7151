"""Arithmetic with any number of digits, through mpmath."""

from __future__ import annotations

import math
import threading
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import mpmath
import numpy as np

from symdemog._backends.arrays import each, sparse_matmul
from symdemog._backends.elimination import Elimination
from symdemog._backends.numeric.floats import Floats
from symdemog._formula.functions import Library, chosen
from symdemog._formula.tree import exact

# FLINT has one precision for all threads.
FLINT = threading.RLock()


@lru_cache(maxsize=32)
def context(digits: int) -> Any:
    """A private mpmath context, so that the user's ``mp.dps`` neither matters nor changes."""
    ctx = mpmath.MPContext()
    ctx.dps = digits
    return ctx


class Digits(Floats):
    """The arithmetic of the precise back end. Arrays hold objects, with the integer 0 for zero."""

    def __init__(self, digits: int) -> None:
        super().__init__()
        self.digits = digits
        self.ctx = ctx = context(digits)
        self.epsilon, self.infinity, self.nan = ctx.eps + 0, ctx.inf, ctx.nan
        self._noise = self.epsilon * 2**20

    def number(self, value: Fraction) -> Any:
        return self.ctx.mpf(value.numerator) / value.denominator

    def array(self, values: np.ndarray) -> np.ndarray:
        result, present = self.zeros(values.shape), values != 0
        result[present] = [
            self.number(exact(x)) if math.isfinite(x) else self.ctx.mpf(x)
            for x in values[present].tolist()
        ]
        return result

    def zeros(self, shape: Any) -> np.ndarray:
        return np.zeros(shape, dtype=object)

    def finite(self, x: Any) -> Any:
        isfinite = self.ctx.isfinite
        return np.asarray(each(lambda y: not y or isfinite(y), x), dtype=bool)

    def total(self, terms: list[Any]) -> Any:
        """The sum, which is zero if all that is left of the terms is their rounding."""
        result = sum(terms[1:], terms[0])
        cancelled = len(terms) > 1 and abs(result) < self._noise * max(map(abs, terms))
        return 0 if cancelled else result

    def add(self, a: Any, b: Any) -> Any:
        return each(lambda x, y: self.total([x, y]) if x and y else x or y, a, b)

    def multiply(self, a: Any, b: Any) -> Any:
        return each(lambda x, y: x * y if x and y else 0, a, b)

    def divide(self, a: Any, b: Any) -> Any:
        return each(lambda x, y: (x and self.ctx.convert(x) / y) if y else self.nan, a, b)

    def power(self, a: Any, b: Any) -> Any:
        def one(x: Any, y: Any) -> Any:
            if not x:
                return 0 if y > 0 else self.infinity if y < 0 else self.ctx.one
            if x.imag == 0 and x.real < 0 and not self.ctx.isint(y):
                return self.nan
            return self.ctx.power(x, y) if abs(y) < 1e9 else self._exp(y * self.ctx.log(abs(x)))

        return each(one, a, b)

    def _exp(self, x: Any) -> Any:
        # Past these bounds mpmath would spend unbounded time on the exponent alone.
        ctx = self.ctx
        return ctx.inf if x.real > 1e9 else ctx.zero if x.real < -1e9 else ctx.exp(x)

    def function(self, name: str, x: Any, *fixed: Any) -> Any:
        ctx = self.ctx
        function = Library("mpmath", partial(getattr, ctx), exp=self._exp, where=chosen)[name]

        def one(y: Any) -> Any:
            result = ctx.convert(function(ctx.convert(y), *fixed))
            return self.nan if result.imag and not y.imag else result or 0

        return each(one, x)

    def matmul(self, a: np.ndarray, b: np.ndarray) -> Any:
        return sparse_matmul(a, b, self.total)

    def factor(self, z: Any, matrix: np.ndarray) -> Any:
        try:
            factors = Elimination(self.ctx.mpf(z), matrix, range(len(matrix)))
        except ZeroDivisionError:
            return None
        return factors if all(pivot > 0 for pivot in factors.pivots) else None

    def rayleigh(self, v: np.ndarray, matrix: np.ndarray, w: np.ndarray) -> Any:
        return self.matmul(v, self.matmul(matrix, w)) / self.matmul(v, w)

    def eigenvalues(self, matrix: np.ndarray) -> list[Any]:
        """Certified roots of the exact characteristic polynomial.

        Entries are first rounded to a few decimals less than are held. That restores typed
        decimals, so an eigenvalue that is zero or repeated comes out as just that.
        """
        import flint

        ctx = self.ctx
        rationals = [Fraction(ctx.nstr(ctx.mpf(x), self.digits - 5)) for x in matrix.flat]
        entries = [flint.fmpq(x.numerator, x.denominator) for x in rationals]
        with FLINT, flint.ctx.workprec(ctx.prec):
            roots = flint.fmpq_mat(*matrix.shape, entries).charpoly().complex_roots()

        def middle(ball: Any) -> Any:
            return 0 if ball.contains(0) else ctx.mpf(tuple(map(int, ball.mid().man_exp())))

        return [ctx.mpc(middle(z.real), middle(z.imag)) for z, times in roots for _ in range(times)]

    def complex_array(self, values: list[Any]) -> np.ndarray:
        return np.array([self.ctx.mpc(value) for value in values], dtype=object)
