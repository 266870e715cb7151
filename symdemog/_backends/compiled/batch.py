"""A program over many draws: straight-line code first, and the numeric engine for what is left."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from symdemog._algebra.program import Program
from symdemog._backends.compiled.code import Code, generate
from symdemog._backends.compiled.lowering import NoFastRouteError, Plan, lower, plan_at
from symdemog._backends.compiled.machine import Machine
from symdemog._backends.numeric.engine import Values, in_floats
from symdemog._backends.numeric.nominal import Nominal
from symdemog._errors import InputError, NoAnswerError, SymdemogError
from symdemog._model.formula import exact
from symdemog._model.model import ROUNDING
from symdemog._model.parameters import Parameters

BLOCK = 4096
_MOST_REGISTER_BYTES = 48e6
# Code for another dominant group is generated once this many draws of a block need it.
_WORTH_NEW_CODE = 24
_MOST_VARIANTS = 8

# Each parameter's draws, all of one shape, or its one value.
Draws = Mapping[str, np.ndarray | float]


@dataclass
class Outcome:
    """``numbers`` has a row for each output element, and a column for each draw."""

    numbers: np.ndarray
    ok: np.ndarray
    failures: Counter[str] = field(default_factory=Counter)
    slow_draws: int = 0


class Batch:
    """The first ``outputs`` results of a program: a value, then (if two) its sensitivities.

    Any further results are the model's rates, which decide whether a draw is valid.
    """

    def __init__(self, program: Program, outputs: int, parameters: Parameters) -> None:
        self.program, self.outputs, self.parameters = program, outputs, parameters
        self.sizes = [math.prod(program.steps[k].shape) for k in program.outputs[:outputs]]
        self.variants: dict[tuple[int, ...], Code | None] = {}
        self.why_slow = ""
        self.is_complex = _is_complex(program)
        self.code = self._code_for(plan_at(Nominal(program, parameters)))

    def _code_for(self, plan: Plan) -> Code | None:
        key = tuple(choice.pivot for choice in plan.values())
        if key not in self.variants and len(self.variants) < _MOST_VARIANTS:
            try:
                with np.errstate(all="ignore"):
                    code = generate(lower(self.program, plan, self.outputs))
                fixed = [x for x in code.outputs[: self.sizes[0]] if isinstance(x, float)]
                if any(map(math.isinf, fixed)) or sum(map(math.isnan, fixed)) == self.sizes[0]:
                    raise NoFastRouteError("the value is not finite whatever the parameters")
                self.variants[key] = code
            except NoFastRouteError as reason:
                self.variants[key], self.why_slow = None, str(reason)
        return self.variants.get(key)

    def run(self, draws: Draws, count: int) -> Outcome:
        numbers = np.empty((sum(self.sizes), count), dtype=complex if self.is_complex else float)
        outcome = Outcome(numbers, np.ones(count, dtype=bool))
        registers = self.code.registers if self.code else 1
        width = max(1, min(count, BLOCK, max(64, int(_MOST_REGISTER_BYTES / 8 / (registers + 1)))))
        machine = Machine(self.code, width) if self.code else None
        with np.errstate(all="ignore"):
            for start in range(0, count, width):
                part = slice(start, min(start + width, count))
                block = {name: _part(column, part) for name, column in draws.items()}
                self._block(machine, block, outcome.numbers[:, part], outcome.ok[part], outcome)
        return outcome

    def _block(
        self, machine: Machine | None, draws: Draws, out: np.ndarray, ok: np.ndarray, log: Outcome
    ) -> None:
        for column in draws.values():
            ok &= np.isfinite(column)
        pending = ok.copy()
        if machine is not None:
            trusted, invalid = _fast(machine, draws, out)
            ok &= ~invalid
            pending = ok & ~trusted
        if not ok.all():
            out[:, ~ok] = np.nan
            log.failures[_INVALID] += int((~ok).sum())
        left = np.flatnonzero(pending)
        for _ in range(_MOST_VARIANTS):
            if len(left) < _WORTH_NEW_CODE or len(rest := self._retry(draws, out, left)) == len(
                left
            ):
                break
            left = rest
        log.slow_draws += len(left)
        for draw in left.tolist():
            if problem := self._slow(_values(draws, draw), out[:, draw]):
                ok[draw] = False
                log.failures[problem] += 1

    def _retry(self, draws: Draws, out: np.ndarray, left: np.ndarray) -> np.ndarray:
        """Run some draws through the code that suits the first of them; return those still left."""
        code = self._code_for(
            plan_at(Nominal(self.program, self.parameters, _values(draws, left[0])))
        )
        if code is None or code is self.code:
            return left
        results = np.empty((len(out), len(left)))
        some = {name: _part(column, left) for name, column in draws.items()}
        trusted, _ = _fast(Machine(code, len(left)), some, results)
        out[:, left] = results
        return left[~trusted]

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


def _part(column: np.ndarray | float, which: slice | np.ndarray) -> np.ndarray | float:
    if not isinstance(column, np.ndarray):
        return column
    return column[which] if column.ndim == 1 else column.flat[which]


def _values(draws: Draws, draw: int) -> Values:
    return {name: exact(x[draw] if isinstance(x, np.ndarray) else x) for name, x in draws.items()}


def _fast(machine: Machine, draws: Draws, out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill ``out``. Returns which draws can be trusted, and which are invalid."""
    code, count = machine.code, out.shape[1]
    for name, register in code.inputs.items():
        machine.registers[register][:count] = draws[name]
        machine.registers[register][count:] = np.nan
    machine.run()

    def read(operand: int | float) -> np.ndarray:
        return np.broadcast_to(machine.read(operand), machine.width)[:count]

    least_rate = read(code.least_rate)
    trusted = (read(code.margin) > 0) & (least_rate >= 0)
    for row, operand in zip(out, code.outputs):
        if isinstance(operand, int):
            row[:] = machine.registers[operand][:count]
            trusted &= np.isfinite(row)
        else:
            row[:] = operand
    return trusted, ~(least_rate >= -ROUNDING)
