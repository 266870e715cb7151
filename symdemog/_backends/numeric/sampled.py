"""Running a program that holds an ``Estimator``, and following its errors to the outputs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.primitives import Estimator, Sampled
from symdemog._algebra.program import Program, Step
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._backends.numeric.floats import Floats
from symdemog._errors import NoAnswerError, warn_of_error
from symdemog._formula.parameters import Parameters

_METHODS = ("exact", "collocation", "simulation")
# A simulation meets a goal if this many of its standard errors do.
_MARGIN = 10
_MOST_KEPT = 8


def estimators_in(program: Program) -> list[Estimator]:
    return [step.attr for step in program.steps if isinstance(step.attr, Estimator)]


class Estimates(NamedTuple):
    """The outputs, their errors, and the least exact method that went into them."""

    values: list[np.ndarray]
    errors: list[np.ndarray]
    method: str
    estimators: list[Estimator]

    @property
    def error(self) -> float:
        """The greatest error of all."""
        return max(float(x[~np.isnan(x)].max(initial=0)) for x in self.errors)

    @property
    def is_rough(self) -> bool:
        """Whether an error is beyond what results are taken to have unless they say so."""
        goal = max((x.goal for x in self.estimators), default=0)
        goal /= _MARGIN if self.method == "simulation" else 1
        return any(
            (e > goal * np.clip(abs(x), 1, 1e300)).any() for x, e in zip(self.values, self.errors)
        )

    def text(self) -> str:
        """A single number and its error, with no more digits than that leaves it."""
        value, error = self.values[0].item(), self.error
        if not 0 < error < math.inf:
            return f"{value:.12g}"
        return f"{value:z.{max(0, min(12, -math.floor(math.log10(error))))}f} ± {error:.1g}"

    def to_digits(self, digits: int) -> list[np.ndarray]:
        """The values, refused unless they have earned ``digits`` significant digits."""
        margin = 3 if self.method == "simulation" else 1
        pairs = list(zip(self.values, self.errors))
        if digits > 13 or any((margin * e > 10.0**-digits * abs(x)).any() for x, e in pairs):
            raise NoAnswerError(
                f"This cannot be had to {digits} digits: {self.estimators[0].name} is found in "
                f"floats, and the result has an error of {max(self.error, 1e-14):.1g}. Ask for "
                "fewer digits, or for none."
            )
        return self.values

    def checked(self) -> list[np.ndarray]:
        """The values, after a warning if they are rough."""
        if self.is_rough:
            most = "up to " * (sum(x.size for x in self.values) > 1)
            self.warn(f"{most}{self.error:.2g}")
        return self.values

    def warn(self, error: str) -> None:
        what = "a standard error" if self.method == "simulation" else "an error"
        remedies = " or ".join(dict.fromkeys(x.remedy for x in self.estimators))
        warn_of_error(
            self.error,
            f"The result rests on {self.method}, and has {what} of {error}. Digits beyond that "
            f"mean nothing. A greater {remedies} makes it smaller; see stochastic_accuracy.",
        )


class _Evaluator(NumberEvaluator):
    """Each estimator runs once. ``moved`` adds one of its errors to one of them."""

    moved: tuple[Any, int] = None, 0
    checking = False

    def primitive(self, step: Step, *args: Any) -> Any:
        if not isinstance(step.attr, Estimator):
            return super().primitive(step, *args)
        if (key := (step.attr, step.args)) not in self.analyses:
            self.analyses[key] = self._sampled(step.attr, [self.array(x) * 1.0 for x in args])
        found, (which, k) = self.analyses[key], self.moved
        if np.isnan(found.value).any():
            self.cause = self.cause or "it needs a rate or a chance of 0 that cannot be moved"
        return found.value + found.noise[k] if which == key else found.value

    def _sampled(self, estimator: Estimator, args: list[np.ndarray]) -> Sampled:
        options = dict(estimator.options)
        if self.checking:
            return estimator.check(*args, **options)
        recent = {} if self.cache is None else self.cache.get(Estimator, {})
        key = (estimator, *(x.tobytes() for x in args))
        found = recent[key] if key in recent else estimator.value(*args, **options)
        if self.cache is not None:
            self.cache[Estimator] = dict([*recent.items(), (key, found)][-_MOST_KEPT:])
        return found


def with_errors(
    program: Program,
    parameters: Parameters,
    values: Mapping[str, Fraction] | None = None,
    cache: dict[Any, Any] | None = None,
    *,
    checking: bool = False,
) -> Estimates:
    """``checking`` takes each estimator's independent check in its place."""
    evaluator = _Evaluator(Floats(), parameters, values or {}, cache)
    evaluator.checking = checking
    with np.errstate(all="ignore"):
        results = evaluator.run(program)
        evaluator.refuse_if_undefined(results)
        found = {key: x for key, x in evaluator.analyses.items() if isinstance(x, Sampled)}
        errors = [np.zeros(x.shape) for x in results]
        for key, sampled in found.items():
            for k in range(len(sampled.noise)):
                evaluator.moved, evaluator.analyses = (key, k), dict(found)
                for error, result, moved in zip(errors, results, evaluator.run(program)):
                    np.hypot(error, np.where(moved == result, 0, abs(moved - result)), out=error)
    method = max(("exact", *(x.method for x in found.values())), key=_METHODS.index)
    return Estimates([x + 0.0 for x in results], errors, method, estimators_in(program))
