"""Evaluating a program at one set of values, in floats or in many digits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from symdemog._algebra.evaluator import Evaluator
from symdemog._algebra.primitives import Estimator, Root
from symdemog._algebra.program import Step
from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.arrays import group_inverse
from symdemog._backends.numeric.dominant import Dominant, all_eigenvalues
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.resolvent import Resolvent
from symdemog._errors import InputError, NoAnswerError
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import is_huge

JITTER = 1e-13
_MOST_COUNT = 10_000
_MOST_MOVE = 1e-6
# Drawn once, since a generator costs more than a small model. The length is a prime, so that the
# rows of a large matrix are not disturbed alike.
_SHAKES = 1 + JITTER * np.random.default_rng(0).uniform(-1, 1, 10_007)
# Typed decimals are rounded on their way into a matrix, so its entries are disturbed as well.
_JITTERED = {
    *("constant", "rates", "function", "power", "divide"),
    *("matmul", "sum", "solve", "deflate", "primitive"),
}


class NumberEvaluator(Evaluator):
    """Scalars stay exact fractions while they can, so ``1 - a - b`` is 0 when it should be.

    A second ``run`` after ``shake`` disturbs intermediate results at random, in proportion to
    ``JITTER``. How far the outputs move shows how many of their digits rounding has spared.
    """

    def __init__(
        self,
        field: Floats,
        parameters: Parameters,
        values: Mapping[str, Fraction],
        cache: dict[Any, Any] | None = None,
        allowance: float = ROUNDING,
    ) -> None:
        self.field, self.parameters, self.values = field, parameters, values
        self.cache, self.allowance = cache, allowance
        self.analyses: dict[Any, Any] = {}
        # The matrices of which all eigenvalues were found, by their keys in ``analyses``.
        self.spectra: dict[Any, np.ndarray] = {}
        # Where the next disturbance is read from ``_SHAKES``; None before ``shake``.
        self.shaken: int | None = None
        # Each vector of rates, and the size of the terms behind it. Analyses of a matrix are not
        # redone when it is shaken, so the outputs need not show what cancels in its entries.
        self.rate_moves: list[tuple[np.ndarray, np.ndarray]] = []
        # Why the first infinity or NaN arose.
        self.cause = ""

    def refuse_if_undefined(self, results: list[np.ndarray]) -> None:
        """NaN may mark cells of a table, but it is never the whole answer."""
        first = results[0]
        if first.size and (first != first).all():
            cause = self.cause or "a logarithm, root or power has no finite real value"
            raise NoAnswerError(f"The result is undefined at these values: {cause}.")

    def shake(self, seed: int) -> None:
        self.shaken = 1000 * seed

    def jitter(self, x: Any) -> Any:
        if self.shaken is None:
            return x
        if isinstance(x, float):
            self.shaken = self.shaken % len(_SHAKES) + 1
            return x * _SHAKES[self.shaken - 1]
        start, shape = self.shaken % len(_SHAKES), np.shape(x)
        self.shaken = end = start + math.prod(shape)
        wraps = end > len(_SHAKES)
        factors = (np.resize(_SHAKES, end) if wraps else _SHAKES)[start:end]
        return x * factors.reshape(shape)

    def finish(self, step: Step, result: Any) -> Any:
        if self.shaken is not None and step.op in _JITTERED and type(result) is not Fraction:
            if step.is_kernel:  # no decimal was typed into it
                return result
            # Counts and indicators are exact, and must stay so. A large float is whole by rounding.
            if isinstance(result, float) and not result.is_integer():
                return self.jitter(result)
            is_count, shaken = result == np.rint(result), self.jitter(result)
            if is_count.any():
                shaken = np.where(is_count & (np.abs(result) < _MOST_COUNT), result, shaken)
            result = shaken
        return super().finish(step, result)

    def inexact(self, x: Any) -> Any:
        if type(x) is not Fraction:
            return x
        number = self.field.number(x)
        return number if x.denominator == 1 and abs(x) <= 2**53 else self.jitter(number)

    def array(self, x: Any) -> np.ndarray:
        return np.asarray(self.inexact(x), dtype=None if type(self.field) is Floats else object)

    def zeros(self, step: Step) -> Any:
        return self.field.zeros(step.shape) if step.shape else Fraction(0)

    def constant(self, step: Step) -> np.ndarray:
        return self.field.array(step.attr)

    def parameter(self, step: Step) -> Any:
        if step.attr in self.values:
            return self.values[step.attr]
        return constant_value(self.field, self.parameters, step.attr)

    def place(self, step: Step, *pieces: Any) -> np.ndarray:
        result = super().place(step._replace(shape=step.shape or (1,)), *pieces)
        return result.reshape(step.shape)

    def add(self, step: Step, a: Any, b: Any) -> Any:
        if type(a) is type(b) is Fraction and not is_huge(a):
            return a + b
        return self.field.add(self.inexact(a), self.inexact(b))

    def multiply(self, step: Step, a: Any, b: Any) -> Any:
        if type(a) is type(b) is Fraction and not is_huge(a) and not is_huge(b):
            return a * b
        a, b = self.inexact(a), self.inexact(b)
        return self.field.multiply(a, b) if step.shape or step.attr else a * b

    def divide(self, step: Step, a: Any, b: Any) -> Any:
        if not (b if isinstance(b, Fraction | float) else np.all(b != 0)):
            self.cause = self.cause or "it divides by zero"
        elif type(a) is type(b) is Fraction and not is_huge(a) and not is_huge(b):
            return a / b
        return self.field.divide(self.inexact(a), self.inexact(b))

    def power(self, step: Step, a: Any, b: Any) -> Any:
        if type(a) is type(b) is Fraction and a and b.denominator == 1 and not is_huge(a, int(b)):
            return a**b
        return self.field.power(self.inexact(a), self.inexact(b))

    def function(self, step: Step, x: Any) -> Any:
        (name, *fixed), x = step.attr, self.inexact(x)
        result = self.field.function(name, x, *fixed)
        if name == "snapped":  # decided before the disturbance, which is larger than rounding
            return np.where(self.analyses.setdefault((name, *step.args), result != 0), x, 0)
        return result

    def primitive(self, step: Step, *args: Any) -> Any:
        if isinstance(step.attr, Estimator):  # ``sampled`` runs those
            raise NoAnswerError(f"This needs exact values, and {step.attr.name} has an error.")
        return step.attr.value(self.field, *map(self.inexact, args))

    def matmul(self, step: Step, a: np.ndarray, b: np.ndarray) -> Any:
        return self.field.matmul(a, b)

    def sum(self, step: Step, x: np.ndarray) -> Any:
        if x.dtype == float and x.size > 64:
            return x.sum(step.attr)
        x = x.reshape(-1) if step.attr is None else np.rollaxis(x, step.attr, x.ndim)
        return self.field.matmul(x, self.field.array(np.ones(x.shape[-1])))

    def rates(self, step: Step, x: np.ndarray) -> np.ndarray:
        # One cell of a kernel decides nothing, and its sum over the next size does.
        rates = x.sum(0) if step.is_kernel else x
        first = self.analyses.setdefault(("rates", *step.args), rates)
        if self.shaken is not None:  # they have passed, undisturbed
            self.rate_moves.append((abs(first), abs(rates - first) / JITTER))
            return x
        if x.dtype == float and x.size and x.min() >= 0 and x.max() < math.inf:
            return x
        for position in np.flatnonzero(~self.field.finite(x) | (x < -self.allowance)):
            raise InputError(
                f"{step.attr[position]}: a rate must be finite and not negative, "
                f"but this one is {float(x.flat[position]):.6g}."
            )
        return np.where(x < 0, 0, x)

    def require(self, step: Step, x: Any, positive: Any) -> Any:
        if not np.all(positive > 0):
            raise NoAnswerError(step.attr)
        return x

    def solve(self, step: Step, z: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        field, key, typed = self.field, step.args[:2], type(z) is Fraction
        z = self.inexact(z)
        if not 0 < z < field.infinity:
            raise NoAnswerError(
                f"This discounts by a growth rate of {float(z):g}, so it is undefined. "
                "Check that the life cycle has a complete loop."
            )
        if key not in self.analyses:
            tolerance = ROUNDING if typed else 2**20 * field.epsilon
            make = partial(Resolvent, field, z, matrix, tolerance)
            self.analyses[key] = self._recalled(make, matrix, z, tolerance)
        resolvent = self.analyses[key]
        field.note(resolvent.magnification)
        if resolvent.borderline and not typed and type(field) is Floats:
            field.note(field.infinity)
        if resolvent.endless.any():
            self.cause = self.cause or "some individuals never die, so a sum over ages is infinite"
        return resolvent.solve(b, transposed=step.attr)

    def dominant(self, step: Step, matrix: np.ndarray, unique: Root | None = None) -> Dominant:
        """The analysis of a matrix, shared by all steps on it and, through ``cache``, by calls."""
        if step.args[0] not in self.analyses:
            self.analyses[step.args[0]] = self._recalled(
                partial(Dominant, self.field, matrix), matrix
            )
        analysis = self.analyses[step.args[0]]
        if unique is not None:
            analysis.require_unique(unique)
            self.field.note(analysis.magnification)
        return analysis

    def _recalled(self, make: partial[Any], matrix: np.ndarray, *details: Any) -> Any:
        """``make()``, unless it is among the last three of its kind that the model used."""
        if self.cache is None:
            return make()
        recent = self.cache.get(make.func, [])
        same = (p for p in recent if p[0] == details and np.array_equal(p[1].matrix, matrix))
        pair = next(same, None) or (details, make())
        self.cache[make.func] = [pair, *(other for other in recent if other is not pair)][:3]
        return pair[1]

    def perron_root(self, step: Step, matrix: np.ndarray) -> Any:
        return self.jitter(self.dominant(step, matrix).value)

    def perron_vector(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        root, left = step.attr
        x = self.dominant(step, matrix, root).vector(left)
        return self.jitter(self.field.divide(x, x.sum()))

    def perron_gradient(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        field, analysis = self.field, self.dominant(step, matrix, step.attr)
        v, w = analysis.vector(left=True), analysis.vector(left=False)
        return self.jitter(field.multiply(field.divide(v, field.matmul(v, w))[:, None], w))

    def deflate(self, step: Step, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        root, left = step.attr
        analysis = self.dominant(step, matrix, root)
        return group_inverse(
            self.jitter(analysis.vector(left)),
            self.jitter(analysis.vector(not left)),
            lambda x: self.jitter(analysis.reduced(x, left)),
            b,
            self.field.matmul,
        )

    def spectrum(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        key = ("spectrum", step.args[0])
        if key not in self.analyses:
            if (matrix < 0).any():
                self.analyses[key] = all_eigenvalues(self.field, matrix)
            else:
                self.analyses[key] = self.dominant(step, matrix).eigenvalues(self.field)
            self.spectra[key] = matrix
        return self.analyses[key]

    def drop_spoiled_eigenvalues(self) -> None:
        """From now on, give NaN for an eigenvalue that a slight disturbance moves, and for all
        that follow it, whose ranks are then unknown.

        Rounding turns an eigenvalue that is repeated k times into a ring of radius 1e-16^(1/k).
        """
        for key, matrix in self.spectra.items():
            values, shakes = self.analyses[key], np.resize(_SHAKES, matrix.shape)
            again = all_eigenvalues(Floats(), (matrix * shakes).T)
            moved = np.abs(values[:, None] - again).min(1)
            spoiled = moved > _MOST_MOVE * abs(values) + 10 * JITTER * abs(values[0])
            self.analyses[key] = np.where(np.cumsum(spoiled), complex(np.nan, np.nan), values)


def constant_value(field: Floats, parameters: Parameters, name: str) -> Any:
    """A parameter's value: a fraction, or to the field's precision if it is like ``log(2)``."""
    value = parameters.number(name)
    if isinstance(value, Fraction):
        return value
    formula = parameters.values[name]
    assert formula is not None
    functions = {each: partial(field.function, each) for each in FUNCTIONS}
    return formula.fold(field.number, float, {**functions, "power": field.power})
