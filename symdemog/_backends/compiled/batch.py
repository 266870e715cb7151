"""A program over many draws: quick code first, and slower means for the draws that it leaves."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from symdemog._algebra.program import Program
from symdemog._algebra.words import OTHER_STRUCTURE
from symdemog._backends.compiled.arrays import Arrays, unrolled_size
from symdemog._backends.compiled.code import (
    CANCELLED,
    DOUBTFUL,
    INVALID,
    KINDS_OF_ZEROED,
    TRUSTED,
    ZEROED,
    Code,
    generate,
)
from symdemog._backends.compiled.draws import Draws
from symdemog._backends.compiled.lowering import Mode, NoFastRouteError, complex_steps
from symdemog._backends.compiled.machine import Machine, aligned, width_for
from symdemog._backends.compiled.native import Native, repays
from symdemog._backends.compiled.roots import Plan, plan_at
from symdemog._backends.compiled.searches import Searches
from symdemog._backends.compiled.waves import Schedule, Waves, waves_pay
from symdemog._backends.compiled.wider import Decimals, LongDoubles
from symdemog._backends.numeric.engine import Values, in_floats
from symdemog._backends.numeric.judged import Judge
from symdemog._backends.numeric.nominal import Nominal
from symdemog._backends.numeric.numbers import (
    HAS_LONG_DOUBLES,
    DecimalNumbers,
    LongNumbers,
    Numbers,
)
from symdemog._backends.numeric.sampled import estimators_in
from symdemog._backends.numeric.stacked import can_stack
from symdemog._errors import InputError, NoAnswerError, SymdemogError, warns_once
from symdemog._extras import MissingExtraError
from symdemog._formula.parameters import Parameters
from symdemog._progress import progress_bar

# The draws that the quick code leaves are gathered from stretches of this length.
_STRETCH = 2**18
_LEAST_FOR_A_THREAD = 8192
# Code is kept for this many choices of pivots and modes.
_MOST_VARIANTS = 64
# Looking for other pivots ends after this many draws for which the search brought nothing.
_MOST_MISSES = 4
# Of the draws that are alike and have as many results within rounding of 0, this many are redone.
SAMPLE = 4
# A decimal takes the room of this many floats.
_FLOATS_IN_A_DECIMAL = 16
# A program longer than this is unrolled only once there have been enough draws to repay it,
_LONG, _DRAWS_TO_UNROLL = 3000, 3000
# or when it has left this many draws of one stretch in doubt.
_DOUBTS_TO_UNROLL = 20
# A call on arrays costs as much as this many draws.
_DRAWS_IN_A_CALL = 50


@dataclass
class Outcome:
    """``numbers`` has a row for each output element, and a column for each draw.

    The counts say how many draws needed careful code, more digits, and the numeric engine.
    """

    numbers: np.ndarray
    ok: np.ndarray
    failures: Counter[str] = field(default_factory=Counter)
    careful_draws: int = 0
    precise_draws: int = 0
    slow_draws: int = 0


class Batch:
    """The first ``outputs`` results of a program: a value, then (if two) its sensitivities.

    Any further results are the model's rates, which decide whether a draw is valid.
    """

    def __init__(
        self, program: Program, outputs: int, parameters: Parameters, backend: str = "numpy"
    ) -> None:
        self.program, self.outputs, self.parameters = program, outputs, parameters
        self.sizes = [math.prod(program.steps[k].shape) for k in program.outputs[:outputs]]
        self.why_slow = ""
        self.searches = Searches(program, lambda part: Batch(part, 1, parameters))
        self.is_complex = complex_steps(program)[program.outputs[0]]
        self.backend = backend
        self.judge = Judge(program, outputs) if can_stack(program) else None
        self.code: Code | None = None
        self.may_unroll = not program.has_kernel
        # On arrays each parameter takes some calls of its own, so many of them favour unrolling.
        is_short = unrolled_size(program) <= _LONG * (1 + len(program.parameters) / 300)
        if self.judge is None or backend == "numba" or is_short:
            self._unroll()
        self.variants: dict[Any, Code | None] = {}
        self.native: Native | None = None
        self.schedule: Schedule | None = None
        self.draws_seen = self.calls = 0

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"variants": {}, "native": None, "schedule": None, "draws_seen": 0}

    @cached_property
    def plan(self) -> Plan:
        return plan_at(Nominal(self.program, self.parameters))

    def _unroll(self) -> None:
        if self.may_unroll:
            self.code = self._generate(self.plan, "quick")
            self.may_unroll = False
            if self.code is None or self.code.has_spectrum:
                self.backend = "numpy"

    def _generate(self, plan: Plan, mode: Mode) -> Code | None:
        try:
            return generate(self.program, plan, self.outputs, mode)
        except (NoFastRouteError, OverflowError) as reason:
            self.why_slow = str(reason) if mode == "quick" else ""
            return None

    def _variant(self, plan: Plan, mode: Mode) -> Code | None:
        key = (mode, _pivots(plan))
        if self.code is not None and key not in self.variants:
            if len(self.variants) >= _MOST_VARIANTS:
                self.variants = {}
            code = self.variants[key] = self._generate(plan, mode)
            return code
        return self.variants.get(key)

    @warns_once
    def run(
        self, columns: Mapping[str, Any], count: int, threads: int = 1, expected: int = 0
    ) -> Outcome:
        """``expected`` is the number of draws in the whole job, where this call is a part."""
        columns, unfound = self.searches.run(columns, count)
        draws, numbers = Draws(columns), aligned(sum(self.sizes) * (1 + self.is_complex), count)
        outcome = Outcome(numbers, np.zeros(count, dtype=bool))
        status = outcome.ok.view(np.uint8)
        self.draws_seen += count
        self.calls += 1
        if max(self.draws_seen + self.calls * _DRAWS_IN_A_CALL, expected) >= _DRAWS_TO_UNROLL:
            self._unroll()
        with np.errstate(all="ignore"):
            if (code := self.code) is not None and count:
                self._quick(code, draws, numbers, status, threads, expected)
            elif self.judge is not None and count:
                arrays = Arrays(self.judge, Numbers())
                status[:] = _gathered(arrays, draws, np.arange(count), numbers)
            for start in range(0, count, _STRETCH):
                self._settle(draws, slice(start, start + _STRETCH), outcome, code)
            if self.is_complex:
                outcome.numbers = numbers[::2] + 1j * numbers[1::2]
        if unfound:  # the code has taken them for draws with a missing rate
            outcome.failures += unfound
            outcome.failures -= {_INVALID: unfound.total()}
        return outcome

    def _quick(
        self, code: Code, draws: Draws, out: Any, status: Any, threads: int, expected: int
    ) -> None:
        count, native = len(status), self._native(code, max(self.draws_seen, expected))
        machine = native or self._machine(code, count)
        # NumPy's calls are too short to gain from threads.
        threads = max(1, min(threads, count // _LEAST_FOR_A_THREAD)) if native else 1
        width = min(machine.width, 64 * math.ceil(count / threads / 64))

        def block(start: int) -> None:
            part = slice(start, start + width)
            machine.run(draws.block(code.inputs, part), out[:, part], status[part])

        # Each thread takes the next block, so a core that is busy with other work delays little.
        with ThreadPoolExecutor(threads) as pool:
            list((pool.map if threads > 1 else map)(block, range(0, count, width)))

    def _machine(self, code: Code, count: int) -> Machine:
        if not waves_pay(code, count):
            return Machine(code, width_for(code, count))
        self.schedule = self.schedule or Schedule(code)
        return Waves(self.schedule, count)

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

    def _settle(self, draws: Draws, stretch: slice, log: Outcome, code: Code | None) -> None:
        """Finish a stretch of draws, and leave each status as the byte of True or False."""
        status, start = log.ok.view(np.uint8)[stretch], stretch.start
        for name in draws.columns.keys() - set(code.inputs if code else ()):
            np.copyto(status, INVALID, where=~np.isfinite(draws.block([name], stretch)[0]))
        if not (chosen := np.flatnonzero(status != TRUSTED)).size:
            return
        verdicts = status[chosen]
        status[chosen] = verdicts != INVALID
        chosen += start
        invalid = chosen[verdicts == INVALID]
        log.numbers[:, invalid] = np.nan
        log.failures += {_INVALID: len(invalid)}
        left = [self._confirmed(draws, self.plan if code else None, chosen, verdicts, log)]
        if len(doubtful := chosen[verdicts == DOUBTFUL]) >= _DOUBTS_TO_UNROLL:
            self._unroll()
        if self.code is not None:
            doubtful = self._precise(draws, self.plan, self._careful(draws, doubtful, log), log)
        left.append(doubtful)
        slow = np.concatenate(left).tolist()
        if slow and estimators_in(self.program):
            slow = progress_bar(None, "Computing", iterable=slow, unit=" draws")
        for draw in slow:
            log.slow_draws += 1
            result = np.empty(sum(self.sizes), complex if self.is_complex else float)
            if problem := self._slow(draws.values(draw), result):
                log.ok[draw] = False
                log.failures[problem] += 1
            log.numbers[:, draw] = result.view(float)

    def _careful(self, draws: Draws, left: np.ndarray, log: Outcome) -> np.ndarray:
        """Try careful code with the usual pivots, then with those that suit some of the draws.

        Like the next two methods, it returns the draws that are still left.
        """
        log.careful_draws += len(left)
        plan, tried, misses, beyond = self.plan, set(), 0, []
        while len(left) and self.code is not None:
            before = len(left)
            if _pivots(plan) not in tried and (code := self._variant(plan, "careful")):
                tried.add(_pivots(plan))
                machine = Machine(code, width_for(code, len(left), copies=code.outputs))
                verdicts = _gathered(machine, draws, left, log.numbers)
                beyond.append(self._confirmed(draws, plan, left, verdicts, log))
                left = left[(verdicts == DOUBTFUL) | (verdicts == INVALID)]
            misses += len(left) == before
            if not (len(left) > 1 and misses < _MOST_MISSES):
                break
            sample = left[len(left) * (2 * misses + 1) // (2 * _MOST_MISSES)]
            plan = plan_at(Nominal(self.program, self.parameters, draws.values(sample)))
        return np.concatenate([left, *beyond])

    def _confirmed(
        self, draws: Draws, plan: Plan | None, chosen: np.ndarray, verdicts: Any, log: Outcome
    ) -> np.ndarray:
        """Redo in more digits the draws in which floats cancelled.

        Many a sensitivity is 0 in every draw, as the difference of two equal terms. So draws
        that are within rounding of 0 are redone only if a sample of those alike shows that they
        are not 0. Without a ``plan``, the program is run as arrays.
        """
        verdicts, cancelled = verdicts.astype(np.int16), verdicts == CANCELLED
        if HAS_LONG_DOUBLES:
            again = self._redone(draws, plan, chosen[cancelled], log, LongDoubles)
            verdicts[cancelled] = np.select(
                [again == TRUSTED, again >= ZEROED],
                [TRUSTED, again + np.int16(KINDS_OF_ZEROED)],
                CANCELLED,
            )
        groups = draws.alike(chosen[verdicts >= ZEROED], verdicts[verdicts >= ZEROED])
        samples = [group[:: math.ceil(len(group) / SAMPLE)] for group in groups]
        rough_results = [log.numbers[:, sample] for sample in samples]
        first = np.concatenate([chosen[verdicts == CANCELLED], *samples])
        left, refuted = self._precise(draws, plan, first, log), [first[:0]]
        for group, sample, rough in zip(groups, samples, rough_results):
            if len(sample) == len(group):
                continue
            same = np.allclose(rough, log.numbers[:, sample], 1e-9, 0, equal_nan=True)
            if not same or np.isin(sample, left).any():
                refuted.append(np.setdiff1d(group, sample))
        return np.concatenate([left, self._precise(draws, plan, np.concatenate(refuted), log)])

    def _precise(
        self, draws: Draws, plan: Plan | None, left: np.ndarray, log: Outcome
    ) -> np.ndarray:
        log.precise_draws += len(left)
        verdicts = self._redone(draws, plan, left, log, Decimals)
        # With an extreme input, even a result that is large can lie beyond the decimals' digits.
        return left[(verdicts != TRUSTED) & ((verdicts < ZEROED) | draws.extreme(left))]

    def _redone(
        self, draws: Draws, plan: Plan | None, left: np.ndarray, log: Outcome, kind: type[Machine]
    ) -> np.ndarray:
        """Run some draws in more digits. Returns their statuses."""
        numbers = DecimalNumbers() if kind is Decimals else LongNumbers()
        if len(left) and plan is None and self.judge and self.judge.affords(numbers):
            return _gathered(Arrays(self.judge, numbers), draws, left, log.numbers)
        if not len(left) or plan is None or (code := self._variant(plan, "precise")) is None:
            return np.full(len(left), DOUBTFUL, np.uint8)
        copies = _FLOATS_IN_A_DECIMAL * (len(code.inputs) + code.outputs + code.scratch)
        machine = kind(code, width_for(code, len(left), copies))
        return _gathered(machine, draws, left, log.numbers)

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
        program = self.program.upto(self.program.outputs[0])
        try:
            (value,) = in_floats(program, self.parameters, values)
        except SymdemogError as reason:
            return _OTHER_STRUCTURE if str(reason) == OTHER_STRUCTURE else _NO_ANSWER
        if not np.isinf(value).any():
            return _NO_ANSWER
        out[: value.size] = value.reshape(-1)
        return _INFINITE


_INVALID = "with a rate that is negative, missing or not finite"
_NO_ANSWER = "with no answer (tied groups, or a division by zero)"
_OTHER_STRUCTURE = "with another structure than the model's (ask model.at(...) for those)"
_INFINITE = "with an infinite value"
_NO_SLOPE = "with an undefined sensitivity"


def _pivots(plan: Plan) -> tuple[tuple[int, int], ...]:
    return tuple((matrix, choice.pivot) for matrix, choice in plan.items())


def _gathered(
    machine: Machine | Arrays, draws: Draws, chosen: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Run code on some of the draws. Returns their statuses."""
    results, status = (
        aligned(len(out), min(machine.width, len(chosen))),
        np.empty(len(chosen), np.uint8),
    )
    for start in range(0, len(chosen), machine.width):
        part = slice(start, start + machine.width)
        some = results[:, : len(chosen[part])]
        inputs = draws.block(machine.inputs, chosen[part], floats=machine.dtype is float)
        machine.run(inputs, some, status[part])
        out[:, chosen[part]] = some
    return status
