"""A program over many draws: quick code first, then careful code, then the numeric engine."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symdemog._algebra.program import Program
from symdemog._backends.compiled.code import DOUBTFUL, INVALID, TRUSTED, Code, generate
from symdemog._backends.compiled.lowering import NoFastRouteError, lower
from symdemog._backends.compiled.machine import Machine, aligned, width_for
from symdemog._backends.compiled.native import Native, repays
from symdemog._backends.compiled.roots import Plan, plan_at
from symdemog._backends.numeric.engine import Values, in_floats
from symdemog._backends.numeric.nominal import Nominal
from symdemog._errors import InputError, NoAnswerError, SymdemogError
from symdemog._extras import MissingExtraError
from symdemog._model.formula import exact
from symdemog._model.parameters import Parameters

# The draws that the quick code leaves are gathered from stretches of this length.
_STRETCH = 65536
_LEAST_FOR_A_THREAD = 8192
# Careful code is kept for this many choices of pivots.
_MOST_VARIANTS = 32
# Looking for other pivots ends after this many draws for which the search brought nothing.
_MOST_MISSES = 4

# Each parameter's draws, all of one shape, or its one value.
Draws = Mapping[str, np.ndarray | float]


@dataclass
class Outcome:
    """``numbers`` has a row for each output element, and a column for each draw."""

    numbers: np.ndarray
    ok: np.ndarray
    failures: Counter[str] = field(default_factory=Counter)
    careful_draws: int = 0
    slow_draws: int = 0


class Batch:
    """The first ``outputs`` results of a program: a value, then (if two) its sensitivities.

    Any further results are the model's rates, which decide whether a draw is valid.
    """

    def __init__(
        self, program: Program, outputs: int, parameters: Parameters, backend: str = "numpy"
    ) -> None:
        self.program, self.outputs, self.parameters = program, outputs, parameters
        self.backend = backend
        self.sizes = [math.prod(program.steps[k].shape) for k in program.outputs[:outputs]]
        self.why_slow = ""
        self.is_complex = _is_complex(program)
        self.plan = plan_at(Nominal(program, parameters))
        self.code = self._generate(self.plan, careful=False)
        self.variants: dict[tuple[int, ...], Code | None] = {}
        self.native: Native | None = None
        self.draws_seen = 0

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"variants": {}, "native": None, "draws_seen": 0}

    def _generate(self, plan: Plan, careful: bool) -> Code | None:
        try:
            with np.errstate(all="ignore"):
                lowered = lower(self.program, plan, self.outputs, careful=careful)
                fixed = [x for x in lowered.outputs[: self.sizes[0]] if isinstance(x, float)]
                if any(map(math.isinf, fixed)) or sum(map(math.isnan, fixed)) == self.sizes[0]:
                    raise NoFastRouteError("the value is not finite whatever the parameters")
                return generate(lowered)
        except NoFastRouteError as reason:
            self.why_slow = str(reason)
            return None

    def run(self, draws: Draws, count: int, threads: int = 1, expected: int = 0) -> Outcome:
        """``expected`` is the number of draws in the whole job, where this call is a part."""
        numbers = aligned(sum(self.sizes), count, complex if self.is_complex else float)
        outcome = Outcome(numbers, np.zeros(count, dtype=bool))
        status = outcome.ok.view(np.uint8)
        draws = {name: _flat(column) for name, column in draws.items()}
        self.draws_seen += count
        with np.errstate(all="ignore"):
            if self.code is not None and count:
                self._quick(self.code, draws, numbers, status, threads, expected)
            for start in range(0, count, _STRETCH):
                self._settle(draws, start, status[start : start + _STRETCH], outcome)
        return outcome

    def _quick(
        self, code: Code, draws: Draws, out: Any, status: Any, threads: int, expected: int
    ) -> None:
        count, native = len(status), self._native(code, max(self.draws_seen, expected))
        machine = native or Machine(code, width_for(code, count))
        # NumPy's calls are too short to gain from threads.
        threads = max(1, min(threads, count // _LEAST_FOR_A_THREAD)) if native else 1
        share = 64 * math.ceil(count / threads / 64)

        def span(first: int) -> None:
            end = min(first + share, count)
            for start in range(first, end, machine.width):
                part = slice(start, min(start + machine.width, end))
                machine.run(_inputs(code, draws, part), out[:, part], status[part])

        if threads == 1:
            return span(0)
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(span, range(0, count, share)))

    def _native(self, code: Code, draws: int) -> Native | None:
        wanted = self.backend == "numba" or (self.backend == "auto" and repays(code, draws))
        if wanted and self.native is None:
            try:
                self.native = Native(code)
            except MissingExtraError:
                if self.backend == "numba":
                    raise
                self.backend = "numpy"
        return self.native

    def _settle(self, draws: Draws, start: int, status: np.ndarray, log: Outcome) -> None:
        """Finish a stretch of draws, and leave each status as the byte of True or False."""
        for name in draws.keys() - set(self.code.inputs if self.code else ()):
            finite = np.isfinite(_part(draws[name], slice(start, start + len(status))))
            np.copyto(status, INVALID, where=~finite)
        if (status == TRUSTED).all():
            return
        invalid = start + np.flatnonzero(status == INVALID)
        left = start + np.flatnonzero(status == DOUBTFUL)
        log.careful_draws += len(left)
        status[:] = status != INVALID
        log.numbers[:, invalid] = np.nan
        log.failures += {_INVALID: len(invalid)}
        for draw in self._careful(draws, left, log.numbers).tolist():
            log.slow_draws += 1
            if problem := self._slow(_values(draws, draw), log.numbers[:, draw]):
                log.ok[draw] = False
                log.failures[problem] += 1

    def _careful(self, draws: Draws, left: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Try careful code with the usual pivots, then with those that suit some of the draws.

        Returns the draws that are still left.
        """
        plan, tried, misses = self.plan, set(), 0
        while len(left) and self.code is not None:
            before, key = len(left), tuple(choice.pivot for choice in plan.values())
            if key not in self.variants and len(self.variants) < _MOST_VARIANTS:
                self.variants[key] = self._generate(plan, careful=True)
            if key not in tried and (code := self.variants.get(key)) is not None:
                tried.add(key)
                left = _gathered(code, draws, left, out)
            misses += len(left) == before
            if not (len(left) > 1 and misses < _MOST_MISSES):
                break
            sample = left[len(left) * (2 * misses + 1) // (2 * _MOST_MISSES)]
            plan = plan_at(Nominal(self.program, self.parameters, _values(draws, sample)))
        return left

    def _slow(self, values: Values, out: np.ndarray) -> str:
        """Fill in one draw from the numeric engine. Returns what is wrong with it, if anything."""
        out[:] = np.nan
        try:
            results = in_floats(self.program, self.parameters, values)[: self.outputs]
        except InputError:
            return _INVALID
        except NoAnswerError:
            return self._without_answer(values, out)
        out[:] = np.concatenate([result.reshape(-1) for result in results])
        if np.isinf(results[0]).any():
            return _INFINITE
        defined = np.isfinite(results[0]).reshape(-1)
        slopes = out[self.sizes[0] :].reshape(self.sizes[0], -1)
        return _NO_SLOPE if np.isnan(slopes[defined]).any() else ""

    def _without_answer(self, values: Values, out: np.ndarray) -> str:
        """An infinite value is worth returning even though it has no sensitivities."""
        try:
            value = in_floats(self.program.upto(self.program.outputs[0]), self.parameters, values)[
                0
            ]
        except SymdemogError:
            return _NO_ANSWER
        if not np.isinf(value).any():
            return _NO_ANSWER
        out[: value.size] = value.reshape(-1)
        return _INFINITE


_INVALID = "with a rate that is negative, missing or not finite"
_NO_ANSWER = "with no answer (tied groups, or a division by zero)"
_INFINITE = "with an infinite value"
_NO_SLOPE = "with an undefined sensitivity"


def _is_complex(program: Program) -> bool:
    """Whether eigenvalues reach the result other than through a modulus or a real part."""
    flags: list[bool] = []
    for step in program.steps:
        real = step.op == "function" and step.attr[0] in ("abs", "real", "imag")
        flags.append(step.op == "spectrum" or (not real and any(flags[k] for k in step.args)))
    return flags[program.outputs[0]]


def _flat(column: np.ndarray | float) -> np.ndarray:
    """In one dimension, where that takes no copy."""
    array = np.asarray(column)
    return array.reshape(-1) if array.ndim > 1 and array.flags.c_contiguous else array


def _part(column: Any, which: slice | np.ndarray) -> np.ndarray:
    if column.ndim == 0:
        return column.astype(float, copy=False)
    part = column[which] if column.ndim == 1 else column.flat[which]
    return np.ascontiguousarray(part, dtype=float)


def _inputs(code: Code, draws: Draws, which: slice | np.ndarray) -> list[np.ndarray]:
    return [_part(draws[name], which) for name in code.inputs]


def _values(draws: Draws, draw: int) -> Values:
    return {name: exact(_part(x, slice(draw, draw + 1)).item()) for name, x in draws.items()}


def _gathered(code: Code, draws: Draws, chosen: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Run code on some of the draws. Returns those whose results cannot be trusted."""
    machine = Machine(code, width_for(code, len(chosen), copies=code.outputs))
    results, status = aligned(len(out), machine.width), np.empty(len(chosen), np.uint8)
    for start in range(0, len(chosen), machine.width):
        part = slice(start, start + machine.width)
        some = results[:, : len(chosen[part])]
        machine.run(_inputs(code, draws, chosen[part]), some, status[part])
        out[:, chosen[part]] = some
    return chosen[status != TRUSTED]
