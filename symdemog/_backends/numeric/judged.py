"""A stacked run with a verdict on each draw.

Further runs in floats disturb each step's result. How far that moves a number gives the size of
the terms behind it, and so how many of its digits are right, in floats or in wider numbers.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.primitives import flat_rule
from symdemog._algebra.program import Program, Step
from symdemog._backends.numeric.numbers import CONTEXT, Numbers
from symdemog._backends.numeric.stacked import Stacked
from symdemog._backends.numeric.stacks import Eigen
from symdemog._formula.functions import ELEMENTARY

# Floats are trusted while rounding errors grow by less than this: about 11 digits remain.
MOST_MAGNIFICATION = 1e5
_JITTER = 1e-10
# The disturbances of one run may cancel by chance.
_TRIES = 2
# The shares that count as cancellation allow for this much.
_USUAL_MAGNIFICATION = 30
_ROUNDED = {
    *("number", "constant", "parameter", "add", "multiply", "divide", "power", "function"),
    *("sum", "matmul"),
    *("solve", "deflate", "primitive", "perron_root", "perron_vector", "perron_gradient"),
}
_KEEP_WHOLE = {
    *("zeros", "negate", "transpose", "reshape", "broadcast", "take", "place", "require"),
    *("add", "multiply", "sum", "matmul"),
}


class Verdicts(NamedTuple):
    """``results`` are floats, with the draws first. The rest has one element for each draw.

    ``zeroed`` counts the numbers that were within rounding of 0, and were taken as 0.
    """

    results: list[np.ndarray]
    invalid: np.ndarray
    doubtful: np.ndarray
    cancelled: np.ndarray
    zeroed: np.ndarray


class Judge:
    """Runs a program. Results after the first ``outputs`` only decide whether a draw is valid.

    With ``has_slopes``, a second output holds the derivatives of the first.
    """

    def __init__(self, program: Program, outputs: int, has_slopes: bool = True) -> None:
        self.program, self.outputs, self.has_slopes = program, outputs, has_slopes
        self.largest = max(math.prod(step.shape) for step in program.steps)

    @cached_property
    def shakes(self) -> list[dict[int, np.ndarray]]:
        """For each disturbed run, factors for the result of a step, by its ``id``."""
        steps = self.program.steps
        noise = np.random.default_rng(0).uniform(-1, 1, (_TRIES, self.largest + 7 * len(steps)))
        rounded = [(7 * k, steps[k]) for k in _rounded(self.program)]
        return [
            {id(x): factors[at : at + math.prod(x.shape)].reshape(x.shape) for at, x in rounded}
            for factors in 1 + _JITTER * noise
        ]

    def affords(self, kind: Numbers) -> bool:
        """Whether one draw takes no more than seconds. Primitives have floats alone."""
        work = 0
        for step in self.program.steps:
            size = math.prod(step.shape)
            if step.op == "primitive" and step.attr.rule is not flat_rule:
                return False
            if step.op in ("solve", "matmul"):
                size *= self.program.steps[step.args[1]].shape[0]
            work += size * (50 if step.op in ("function", "power") else 1)
        return work + self.largest**1.5 <= kind.most_work

    def __reduce__(self) -> tuple[Any, ...]:
        return Judge, (self.program, self.outputs, self.has_slopes)

    def __call__(self, columns: Mapping[str, np.ndarray], count: int, kind: Numbers) -> Verdicts:
        with np.errstate(all="ignore"), decimal.localcontext(CONTEXT):
            rough = _Recorded(Numbers(), columns, count)
            results = rough.run(self.program)
            sizes = rough.term_sizes(self.program, results[: self.outputs], self.shakes)
            final = _Checked(kind, rough, sizes)
            if kind.dtype is float:
                for key, x in rough.decisive.items():
                    final.deciding(key, x)
            else:
                results = final.run(self.program)
            keys = self.program.outputs[: self.outputs]
            results = [final.deciding(key, x).astype(float) for key, x in zip(keys, results)]
        results = [np.broadcast_to(x + 0.0, (count, *x.shape[1:])) for x in results]
        magnification = np.maximum(rough.magnification, final.magnification)
        doubtful = ~(magnification < MOST_MAGNIFICATION) | _lacks_answer(
            results[: 1 + self.has_slopes]
        )
        return Verdicts(results, rough.invalid, doubtful, final.cancelled, final.zeroed)


def _rounded(program: Program) -> Iterator[int]:
    """The steps that can have a rounding error of their own. Counts and indicators have none."""
    whole: list[bool] = []
    # Relative errors pass through products, so one disturbance at the end of a chain will do.
    ends = {k for step in program.steps if step.op != "multiply" for k in step.args}
    ends.update(program.outputs)
    for index, step in enumerate(program.steps):
        if step.op in ("number", "constant"):
            whole.append(
                bool(np.all((np.rint(x := np.float64(step.attr)) == x) & (abs(x) < 2**30)))
            )
        elif step.op == "function":
            whole.append(ELEMENTARY[step.attr[0]].is_step)
        elif step.op == "primitive":
            whole.append(step.attr.rule is flat_rule)
        else:
            whole.append(step.op in _KEEP_WHOLE and all(whole[k] for k in step.args))
        is_exact = whole[-1] or (step.op == "function" and step.attr[0] == "abs")
        if step.op in _ROUNDED and not is_exact and (step.op != "multiply" or index in ends):
            yield index


def _lacks_answer(results: list[np.ndarray]) -> np.ndarray:
    """NaN may mark cells of a table. The numeric engine explains all else that is not finite."""
    value, *others = (x.reshape(len(x), -1) for x in results)
    lacking = np.isinf(value).any(1) | np.isnan(value).all(1)
    for slopes in others:
        finite = np.isfinite(slopes).reshape(*value.shape, -1).all(2)
        lacking |= (np.isfinite(value) & ~finite).any(1)
    return lacking


class _Recorded(Stacked):
    """Keeps the numbers on whose sign, or being 0, a step decides, by the step that gave them."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.decisive: dict[int, np.ndarray] = {}
        self.unsnapped: dict[int, np.ndarray] = {}

    def term_sizes(
        self, program: Program, results: list[np.ndarray], shakes: list[dict[int, np.ndarray]]
    ) -> dict[int, np.ndarray]:
        """For those and the results. NaN where a disturbance decides whether one is finite."""
        known = self.decisive | dict(zip(program.outputs, results))
        sizes: dict[int, Any] = dict.fromkeys(known, 0)
        # The disturbed runs do not solve for eigenvectors, so they miss what that magnifies.
        excess = reduce(np.maximum, (x.magnification for x in self.eigens.values()), np.ones(1))
        excess = np.clip(excess / _USUAL_MAGNIFICATION, 1, MOST_MAGNIFICATION) / _JITTER
        for factors in shakes:
            shaken = _Shaken(self, factors)
            moved = dict(zip(program.outputs, shaken.run(program))) | shaken.decisive
            for key, x in self.pieces.items():  # at the edge of a piece, floats may be wrong
                self.note(np.where((x == shaken.pieces[key]).reshape(len(x), -1).all(1), 1, np.inf))
            for key, x in known.items():
                move = np.where(np.isfinite(x) | np.isfinite(moved[key]), moved[key] - x, 0)
                scale = excess.reshape(-1, *[1] * (x.ndim - 1)) if len(x) > 1 else excess.min()
                sizes[key] = np.maximum(sizes[key], abs(move) * scale)
        return sizes

    def deciding(self, key: int, x: np.ndarray) -> np.ndarray:
        return self.decisive.setdefault(key, x)

    def function(self, step: Step, x: np.ndarray) -> np.ndarray:
        if step.attr[0] == "snapped":  # decided before any disturbance, which exceeds rounding
            kept = self.unsnapped.setdefault(step.args[0], super().function(step, x) != 0)
            return np.where(kept, x, self.kind.array(0.0))
        x = self.deciding(step.args[0], x) if step.attr[0] == "nonzero" else x
        return super().function(step, x)

    def divide(self, step: Step, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return super().divide(step, a, self.deciding(step.args[1], b))

    def require(self, step: Step, x: np.ndarray, positive: np.ndarray) -> np.ndarray:
        return super().require(step, x, self.deciding(step.args[1], positive))

    def rates(self, step: Step, x: np.ndarray) -> np.ndarray:
        """One cell of a kernel decides nothing."""
        return super().rates(step, self.deciding(step.args[0], x) if x.ndim == 2 else x)


class _Shaken(_Recorded):
    def __init__(self, first: _Recorded, shakes: Mapping[int, np.ndarray]) -> None:
        super().__init__(first.kind, first.columns, len(first.invalid))
        self.first, self.unsnapped, self.shakes = first, first.unsnapped, shakes

    def is_spoiled(self, step: Step, product: np.ndarray) -> bool:
        return id(step) in self.first.spoiled

    def eigen(self, step: Step, matrix: np.ndarray) -> Eigen:
        """One step from the undisturbed vectors shows the errors of the entries."""
        if (key := step.args[0]) not in self.eigens:
            self.eigens[key] = self.first.eigens[key].stepped(matrix)
        return self.eigens[key]

    def finish(self, step: Step, result: Any) -> Any:
        if (factors := self.shakes.get(id(step))) is None:
            return result
        if step.op == "parameter":
            return np.where(result % 1, result * factors, result)
        if step.op in (
            "add",
            "multiply",
            "divide",
            "sum",
            "perron_gradient",
        ):  # their results are new
            result *= factors
            return result
        return result * factors


class _Checked(_Recorded):
    def __init__(self, kind: Numbers, first: _Recorded, sizes: dict[int, np.ndarray]) -> None:
        count = len(first.invalid)
        super().__init__(kind, first.columns, count, first)
        self.sizes = sizes
        self.cancelled, self.zeroed = np.zeros(count, dtype=bool), np.zeros(count, dtype=int)

    def deciding(self, key: int, x: np.ndarray) -> np.ndarray:
        """``x``, with 0 for what is within rounding of 0. Marks the draws that lost digits."""
        modulus, size = abs(x.astype(float, copy=False)), self.sizes[key]
        lost = ~(modulus >= self.kind.least_share * size) & ~(size < 1e-290)
        if not lost.any():
            return x
        # Where floats could not tell whether there is a number, decimals have the last word.
        lost &= np.isfinite(size) | (self.kind.dtype is not object)
        zero = lost & (modulus < self.kind.zero_share * size) & np.isfinite(size)
        self.zeroed += zero.reshape(len(zero), -1).sum(1)
        self.cancelled |= (lost & ~zero).reshape(len(zero), -1).any(1)
        return np.where(zero, self.kind.array(0.0), x)
