"""The mean and the variance of a time that is distributed as the powers of a matrix.

Cochran and Ellner (1992), appendix 2, sum these series in closed form. Every age and waiting time
of their paper is one of them.
"""

from __future__ import annotations

from typing import Any

from symdemog._algebra.array import Array, zeros
from symdemog._algebra.primitives import either, require, solve
from symdemog._algebra.words import in_names, is_finite, rounded, where
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View


class Times:
    """For each stage ``i``, the time ``t = 0, 1, ...`` that has the weight ``(M^t b)_i / z^(t+1)``.

    ``total`` is the sum of the weights, and may be given if it is known. Where it is zero the mean
    is NaN, and where a series diverges the mean is infinite. With ``mix``, the stages are pooled
    into one distribution, or into one for each row of a matrix of zeros and ones. Each weight
    that starts in ``b`` may start with a ``delay``.
    """

    def __init__(
        self, matrix: Array, b: Array, z: Any = 1, total: Array | None = None, delay: Any = 0
    ) -> None:
        self.matrix, self.b, self.z, self.delay = matrix, b, z, delay
        self.total = solve(z, matrix, b) if total is None else either(total, solve(z, matrix, b))
        self.first = solve(z, matrix, matrix @ self.total + b * delay)

    def mean(self, mix: Array | None = None) -> Array:
        first, total = _pooled(self.first, mix), _pooled(self.total, mix)
        return _single(where(is_finite(first), first / total, first), mix)

    def variance(self, mix: Array | None = None) -> Array:
        """``E (t - c)² - (E t - c)²``, which holds for any centre ``c``.

        With ``c = 0`` the terms would cancel, and turn a variance of 0 into a negative number. With
        the whole number nearest the mean, the second is at most half the first, and a fixed time
        gives exactly 0. Explicit forms are shortest with the mean itself; printed ones take 0.
        """
        first, total = _pooled(self.first, mix), _pooled(self.total, mix)
        centres = _centre(self.first, self.total)
        lean, squares = self._about(centres, mix, _centre(first, total), centred=False)
        stable = where(is_finite(first), squares / total - (lean / total) ** 2, first)
        _, plain = self._about(self.first / self.total, mix, first / total, centred=True)
        step = self.matrix @ (self.total + 2 * self.first) + self.b * self.delay**2
        printed = _pooled(solve(self.z, self.matrix, step), mix) / total - (first / total) ** 2
        return _single(in_names(either(stable, plain / total), printed), mix)

    def _about(
        self, centres: Array, mix: Array | None, overall: Array, centred: bool
    ) -> tuple[Array, Array]:
        """The weighted sums of ``t - c`` and its square; ``centred`` if each ``c`` is the mean."""
        z, matrix, total = self.z, self.matrix, self.total
        gap = 1 + centres - centres.reshape(centres.size, 1)
        moved, early = matrix * gap, centres - self.delay
        lean = zeros(total.shape) if centred else solve(z, matrix, moved @ total - self.b * early)
        squares = solve(z, matrix, (moved * gap) @ total + 2 * (moved @ lean) + self.b * early**2)
        if mix is None:
            return lean, squares
        gap = centres - (overall if mix.ndim == 1 else overall @ mix)
        return _pooled(lean + gap * total, mix), _pooled(
            squares + gap * (gap * total + 2 * lean), mix
        )

    def mean_from(self, model: View, start: Start | None, never: str, plus: Any = 0) -> Array:
        """The mean for each stage or for ``start``. ``never`` says why there may be none."""
        mix = None if start is None else start_mix(model, start)
        return self._answer(model, self.mean(mix) + plus, mix, never)

    def variance_from(self, model: View, start: Start | None, never: str, plus: Any = 0) -> Array:
        mix = None if start is None else start_mix(model, start)
        return self._answer(model, self.variance(mix) + plus, mix, never)

    def _answer(self, model: View, x: Array, mix: Array | None, never: str) -> Array:
        if mix is None:
            return model.by_stage(require(x, self.total.sum(), never))
        return require(x, mix @ self.total, never)


def _centre(first: Array, total: Array) -> Array:
    """The whole number nearest the mean, or 0 where there is none."""
    return rounded(where(is_finite(first), first / where(total, total, 1), 0))


def _pooled(x: Array, mix: Array | None) -> Array:
    # An array of one element: zero times infinity is zero only in arrays.
    return x if mix is None else (mix @ x).reshape(mix.size // x.size)


def _single(x: Array, mix: Array | None) -> Array:
    return x[0] if mix is not None and mix.ndim == 1 else x
