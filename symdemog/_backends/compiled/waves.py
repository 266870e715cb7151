"""Running long code on a few draws, where the cost of a NumPy call outweighs its arithmetic.

Like operations that do not wait for each other form a wave, which is one call on rows of a table.
Each operation keeps its operands, so the results are those of a ``Machine`` to the last bit.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from symdemog._backends.compiled.code import Code, Instruction, Operand, Search
from symdemog._backends.compiled.machine import MOST_BYTES, Column, Machine

_OPERATIONS = ("add", "subtract", "multiply", "divide", "minimum", "maximum")
# Gathering the operands of a wave costs as much as this many calls.
_LEAST_IN_A_WAVE = 8
_LEAST_LENGTH, _MOST_DRAWS = 2000, 256


def waves_pay(code: Code, count: int) -> bool:
    length = code.length()
    return length > _LEAST_LENGTH and count <= min(_MOST_DRAWS, MOST_BYTES / 8 / length)


class Schedule:
    """``code`` in waves. Each result and each constant has a row of its own, after the inputs."""

    def __init__(self, code: Code) -> None:
        count = len(code.inputs)
        self._rows, self._new = {k: k for k in range(count)}, itertools.count(count)
        self.constants: dict[int, Operand] = {}
        self.code = code._replace(
            instructions=self._in_waves(code.instructions),
            least_rate=self._row(code.least_rate),
            margin=self._row(code.margin),
        )
        self.outputs = np.array([self._rows[count + k] for k in range(code.outputs)], dtype=int)
        self.height = next(self._new)
        del self._rows, self._new

    def _row(self, operand: Operand) -> int:
        if isinstance(operand, int):
            return self._rows[operand]
        self.constants[row := next(self._new)] = operand
        return row

    def _in_waves(self, instructions: list[Instruction]) -> list[Instruction]:
        waves: dict[tuple[int, str], list[Instruction]] = defaultdict(list)
        depths: dict[int, int] = {}
        floor = 0
        for op, args, out, attr in instructions:
            rows = tuple(map(self._row, args))
            row = self._rows[out] = next(self._new)
            if isinstance(attr, Search):  # it reads more than its arguments, so it waits for all
                floor = max(depths.values(), default=0)
                inner = self._in_waves(attr.instructions)
                attr = Search(inner, tuple(map(self._row, attr.results)))
            depths[row] = 1 + max(floor, *(depths.get(k, 0) for k in rows))
            waves[depths[row], op].append(Instruction(op, rows, row, attr))
        result = []
        for (_, op), wave in sorted(waves.items()):
            if op in _OPERATIONS and len(wave) >= _LEAST_IN_A_WAVE:
                indexes = np.array([(*each.args, each.out) for each in wave]).T.copy()
                wave = [wave[0]._replace(op="wave", attr=(getattr(np, op), *indexes))]
            result += wave
        return result


class Waves(Machine):
    """Runs exactly ``width`` draws."""

    def __init__(self, schedule: Schedule, width: int) -> None:
        self.outputs, self.table = schedule.outputs, np.empty((schedule.height, width))
        self.table[list(schedule.constants)] = np.c_[list(schedule.constants.values())]
        self.spare = np.empty(width)
        self.prepare(schedule.code, width, self.table)

    def compute(self, inputs: Sequence[Column], out: np.ndarray) -> None:
        for row, column in zip(self.table, inputs):
            row[:] = column
        self.program()
        out[:] = self.table[self.outputs]

    def function(self, instruction: Instruction) -> Callable[..., Any]:
        if instruction.op == "wave":
            return partial(_wave, self.table, *instruction.attr)
        return super().function(instruction)


def _wave(table: np.ndarray, function: Any, a: Any, b: Any, rows: Any, *_: Any, out: Any) -> None:
    table[rows] = function(table.take(a, 0), table.take(b, 0))
