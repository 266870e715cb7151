"""Double-precision arithmetic, through NumPy and SciPy."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from symdemog._formula.functions import NUMPY_FUNCTIONS


class DenseFactors:
    """``zI - M = LU`` without row exchanges, which keeps small components accurate."""

    def __init__(self, lu: np.ndarray) -> None:
        self.lu = lu
        self.rows = np.arange(len(lu), dtype=np.int32)

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        return lapack.dgetrs(self.lu, self.rows, b, trans=int(transposed))[0]


class Floats:
    """The arithmetic of the numeric back end. ``Digits`` has the same methods."""

    epsilon: Any = 2.0**-52
    infinity: Any = math.inf
    nan: Any = math.nan

    def __init__(self) -> None:
        # The largest factor by which a solve may have magnified rounding errors.
        self.magnification: Any = 1.0

    def note(self, magnification: Any) -> None:
        if not magnification <= self.magnification:
            self.magnification = magnification if magnification > 0 else self.infinity

    def number(self, value: Fraction) -> Any:
        try:
            return np.float64(value)
        except OverflowError:
            return np.float64(math.inf if value > 0 else -math.inf)

    def array(self, values: np.ndarray) -> np.ndarray:
        return values

    def zeros(self, shape: Any) -> np.ndarray:
        return np.zeros(shape)

    def finite(self, x: Any) -> Any:
        return np.isfinite(x)

    def add(self, a: Any, b: Any) -> Any:
        return a + b

    def multiply(self, a: Any, b: Any) -> Any:
        """Elementwise, with zero times anything zero."""
        product = a * b
        squares = np.vdot(product, product)  # the quickest way to find NaN
        return product if squares == squares else np.where((a == 0) | (b == 0), 0.0, product)

    def divide(self, a: Any, b: Any) -> Any:
        is_safe = b.all() if isinstance(b, np.ndarray) else b
        return a / b if is_safe else np.where(b == 0, np.nan, a / b)

    def power(self, a: Any, b: Any) -> Any:
        return np.power(a + 0.0, b)  # adding 0.0 turns -0.0 into 0.0

    def function(self, name: str, x: Any, *fixed: Any) -> Any:
        return NUMPY_FUNCTIONS[name](x, *fixed)

    def matmul(self, a: np.ndarray, b: np.ndarray) -> Any:
        if abs(np.vdot(a, a)) < math.inf > abs(np.vdot(b, b)):  # the quickest test of finiteness
            return a @ b
        result = np.where(np.isfinite(a), a, 0) @ np.where(np.isfinite(b), b, 0)
        for sign in (1, -1):
            hits = sum(
                (side * a == np.inf) * 1.0 @ (sign * side * b > 0)
                + (side * a > 0) * 1.0 @ (sign * side * b == np.inf)
                for side in (1, -1)
            )
            result = result + np.where(hits, sign * np.inf, 0)
        spoiled = np.isnan(a) * 1.0 @ (b != 0) + (a != 0) * 1.0 @ np.isnan(b)
        return np.where(spoiled, np.nan, result)

    def factor(self, z: Any, matrix: np.ndarray) -> Any:
        """Factors of ``zI - M``, or None unless ``z`` is above the dominant eigenvalue."""
        lu = np.negative(matrix, order="F")
        lu.flat[:: len(lu) + 1] += z
        if len(lu) > 64:  # LAPACK is quicker, and as a rule exchanges no rows of a dense matrix
            tried, rows, _ = lapack.dgetrf(lu)
            if (rows == np.arange(len(lu))).all():
                return DenseFactors(tried) if (tried.diagonal() > 0).all() else None
        return DenseFactors(lu) if _eliminate(lu) else None

    @np.errstate(all="ignore")  # the caller checks the result against its bracket
    def rayleigh(self, v: np.ndarray, matrix: np.ndarray, w: np.ndarray) -> Any:
        """``v'Aw / v'w`` with some 20 extra bits, so that 2 comes out as 2 on every processor.

        The residual ``Aw - zw`` of a rough quotient is a small difference. Its leading part is
        formed without rounding: the products are of short halves (Dekker 1971), and are cut to
        multiples of one unit in each row before they are added (Rump, Ogita and Oishi 2008).
        """
        image, weight = matrix @ w, v @ w
        z, w_head, head = _head(v @ image / weight), _head(w), _head(matrix)
        tails = (matrix - head) @ w_head + matrix @ (w - w_head) - z * (w - w_head)
        terms, ceiling = np.multiply(head, w_head, out=head), 2 * image[:, None]
        cut = terms + ceiling - ceiling
        terms -= cut
        residual = (cut.sum(1) - z * w_head) + terms.sum(1) + tails
        return z + v @ residual / weight

    def eigenvalues(self, matrix: np.ndarray) -> list[Any]:
        balanced = linalg.matrix_balance(matrix)[0]
        values, left, right = linalg.eig(balanced, left=True)
        overlap = np.abs((left.conj() * right).sum(0))
        self.note(np.max(np.linalg.norm(balanced, 1) / (overlap * np.abs(values))))
        return list(values)

    def complex_array(self, values: list[Any]) -> np.ndarray:
        return np.array(values, dtype=complex)


def _head(x: Any) -> Any:
    """The first 26 bits of each number. The product of two such is exact."""
    return (np.asarray(x, float).view(np.int64) & -(2**27)).view(np.float64)


def _eliminate(lu: np.ndarray) -> bool:
    """Factor in place, by halves. False at the first pivot that is not positive."""
    size = len(lu)
    if size <= 24:
        for k in range(size):
            if not lu[k, k] > 0:
                return False
            if k + 1 < size:
                column = lu[k + 1 :, k]
                column /= lu[k, k]
                lu[k + 1 :, k + 1 :] -= column[:, None] * lu[k, k + 1 :]
        return True
    h = size // 2
    if not _eliminate(corner := lu[:h, :h]):
        return False
    lu[:h, h:] = blas.dtrsm(1.0, corner, lu[:h, h:], lower=1, diag=1)
    lu[h:, :h] = blas.dtrsm(1.0, corner, lu[h:, :h], side=1)
    lu[h:, h:] = blas.dgemm(-1.0, lu[h:, :h], lu[:h, h:], 1.0, lu[h:, h:])
    return _eliminate(lu[h:, h:])
