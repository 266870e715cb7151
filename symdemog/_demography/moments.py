"""The mean and the variance of a time that is distributed as the powers of a matrix.

Cochran and Ellner (1992), appendix 2, sum these series in closed form. Every age and waiting time
of their paper is one of them.
"""

from __future__ import annotations

from typing import Any

from symdemog._algebra.array import Array, zeros
from symdemog._algebra.primitives import either, nonzero, require, solve
from symdemog._algebra.view import Start, View


class Times:
    """For each stage ``i``, the time ``t = 0, 1, ...`` that has the weight ``(M^t b)_i / z^(t+1)``.

    ``total`` is the sum of the weights, and may be given if it is known. Where it is zero the mean
    is NaN, and where a series diverges the mean is infinite. With ``mix``, the stages are pooled
    into one distribution.
    """

    def __init__(self, matrix: Array, b: Array, z: Any = 1, total: Array | None = None) -> None:
        self.matrix, self.b, self.z = matrix, b, z
        self.total = solve(z, matrix, b) if total is None else either(total, solve(z, matrix, b))
        self.first = solve(z, matrix, matrix @ self.total)

    def mean(self, mix: Array | None = None) -> Array:
        first, total = _pooled(self.first, mix), _pooled(self.total, mix)
        return _single(either(_per(first, total, first), first / total), mix)

    def variance(self, mix: Array | None = None) -> Array:
        first, total = _pooled(self.first, mix), _pooled(self.total, mix)
        # A stage without weight has no mean, so it is centred on 0. What that leaves out of the
        # first moment is zero too, but its derivative is not.
        has_mean = nonzero(self.total) * is_finite(self.first)
        centre = self.first * has_mean / (self.total * has_mean + (1 - has_mean))
        squares = self._squares(mix, centre, self.first * (1 - has_mean))
        plain = self._squares(mix, self.first / self.total, zeros(self.b.shape)) / total
        return _single(either(_per(squares, total, first), plain), mix)

    def _squares(self, mix: Array | None, centre: Array, left_out: Array) -> Array:
        """The weighted squares about the mean, by the law of total variance.

        ``E t² - (E t)²`` would cancel, and turn a variance of 0 into a negative number. Here no
        term is negative.
        """
        gap = 1 + centre - centre.reshape(centre.size, 1)
        arriving = (self.matrix * (gap * (gap * self.total + 2 * left_out))).sum(1)
        squares = solve(self.z, self.matrix, self.b * centre**2 + arriving)
        if mix is None:
            return squares
        gap = centre - self.mean(mix)
        return _pooled(squares + gap * (gap * self.total + 2 * left_out), mix)

    def mean_from(self, model: View, start: Start | None, never: str, plus: Any = 0) -> Array:
        """The mean for each stage or for ``start``. ``never`` says why there may be none."""
        mix = None if start is None else model.weights(start)
        return self._answer(model, self.mean(mix) + plus, mix, never)

    def variance_from(self, model: View, start: Start | None, never: str, plus: Any = 0) -> Array:
        mix = None if start is None else model.weights(start)
        return self._answer(model, self.variance(mix) + plus, mix, never)

    def _answer(self, model: View, x: Array, mix: Array | None, never: str) -> Array:
        if mix is None:
            return model.by_stage(require(x, self.total.sum(), never))
        return require(x, mix @ self.total, never)


def is_finite(x: Array) -> Array:
    """1 where an array that is not negative is finite, and 0 where it is infinite."""
    return nonzero(1 / (1 + x))


def _per(x: Array, total: Array, first: Array) -> Array:
    """``x / total``; but infinite, not NaN, where the first moment is."""
    finite = is_finite(first)
    return x * finite / (total * finite + (1 - finite)) + first * (1 - finite)


def _pooled(x: Array, mix: Array | None) -> Array:
    # An array of one element: zero times infinity is zero only in arrays.
    return x if mix is None else (mix @ x).reshape(1)


def _single(x: Array, mix: Array | None) -> Array:
    return x if mix is None else x[0]
