"""Straight-line code over numbered registers. It holds no text from the user but input names."""

from __future__ import annotations

import math
from collections import Counter
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.program import Program, in_order
from symdemog._backends.compiled.lowering import Mode, lower
from symdemog._backends.compiled.roots import Equation, Plan
from symdemog._backends.tape import Cell, cells_among, inputs_of
from symdemog._formula.tree import exact

# A register's number, or a constant.
Operand = int | float | Fraction

# What running the code says of a draw. The first two are the bytes of False and True.
# CANCELLED: sound, but for the digits that a subtraction lost. From ZEROED on: sound, if the
# results that were within rounding of 0 are 0. The excess counts them, up to KINDS_OF_ZEROED.
DOUBTFUL, TRUSTED, INVALID, CANCELLED, ZEROED = range(5)
KINDS_OF_ZEROED = 128
# In floats, a result is accurate down to the first share of its terms, and noise below the second.
LEAST_SHARE, ZERO_SHARE = 1e-5, 1e-14


class Instruction(NamedTuple):
    op: str
    args: tuple[Operand, ...]
    out: int
    attr: Any = None


class Search(NamedTuple):
    """The ``attr`` of a "quick" or "bracketed" instruction, whose one argument is the start.

    Its code is repeated with new values in that instruction's ``out``. See ``roots.Loops``.
    """

    instructions: list[Instruction]
    results: tuple[Operand, ...]


class Code(NamedTuple):
    """The registers are the inputs, then the outputs, then ``scratch`` more."""

    inputs: list[str]
    outputs: int
    scratch: int
    instructions: list[Instruction]
    least_rate: Operand
    margin: Operand
    in_searches: int

    def length(self, rounds: int = 1) -> int:
        """The number of instructions, with those of each search counted ``rounds`` times."""
        return len(self.instructions) + rounds * self.in_searches

    @property
    def has_spectrum(self) -> bool:
        return any(instruction.op == "spectrum" for instruction in self.instructions)


def _exactly(x: Any) -> Fraction | float:
    if isinstance(x, float):
        return exact(x) if math.isfinite(x) else x
    return Fraction(x)


@np.errstate(all="ignore")
def generate(program: Program, plan: Plan, outputs: int, mode: Mode) -> Code:
    """Order the cells that ``lower`` gives, and reuse each register once its value is dead."""
    lowered = lower(program, plan, outputs, mode)
    wanted = [lowered.least_rate, lowered.margin, *lowered.outputs]
    cells = in_order(cells_among([*wanted, *lowered.checks]), inputs_of)
    inputs = [cell for cell in cells if cell.op == "input"]
    reserved = len(inputs) + len(lowered.outputs)
    homes: dict[Cell, int] = {}
    copies = []
    for register, value in enumerate([*inputs, *lowered.outputs]):
        if not isinstance(value, Cell) or homes.setdefault(value, register) != register:
            copies.append((value, register))
    allocator = _Allocator(homes, reserved, _exactly if mode in ("direct", "precise") else float)
    instructions = allocator.run([cell for cell in cells if cell.op != "input"], wanted)
    instructions += [Instruction("copy", (allocator.operand(x),), out) for x, out in copies]
    return Code(
        [cell.attr for cell in inputs],
        len(lowered.outputs),
        allocator.count - reserved,
        instructions,
        allocator.operand(lowered.least_rate),
        allocator.operand(lowered.margin),
        sum(len(each.attr.instructions) for each in instructions if isinstance(each.attr, Search)),
    )


class _Allocator:
    def __init__(self, homes: dict[Cell, int], count: int, constant: Any) -> None:
        self.register, self.count, self.constant = homes, count, constant
        self.free: list[int] = []

    def assign(self, cell: Cell) -> int:
        if cell not in self.register:
            if not self.free:
                self.free.append(self.count)
                self.count += 1
            self.register[cell] = self.free.pop()
        return self.register[cell]

    def operand(self, value: Any) -> Operand:
        return self.register[value] if isinstance(value, Cell) else self.constant(value)

    def run(self, cells: list[Cell], kept: Any) -> list[Instruction]:
        """Instructions for ``cells``. Only their own registers are freed, and not ``kept``."""
        uses = Counter(arg for cell in cells for arg in inputs_of(cell))
        temporary = set(cells).difference(cells_among(kept))
        instructions = []
        for cell in cells:
            args, attr = tuple(map(self.operand, cell.args)), cell.attr
            if isinstance(attr, Equation):  # its arguments are read again in every round
                args, attr = args[:1], self.search(cell)
            for arg in inputs_of(cell):
                uses[arg] -= 1
                if not uses[arg] and arg in temporary:
                    self.free.append(self.register[arg])
            instructions.append(Instruction(cell.op, args, self.assign(cell), attr))
            if cell in temporary and not uses[cell]:
                self.free.append(self.register[cell])
        return instructions

    def search(self, root: Cell) -> Search:
        z, results = root.attr
        self.register[z] = self.assign(root)
        known = {z, *root.args}
        cells = in_order(cells_among(results), lambda c: () if c in known else inputs_of(c))
        instructions = self.run([cell for cell in cells if cell not in known], results)
        self.free += {self.register[cell] for cell in cells_among(results) if cell not in known}
        return Search(instructions, tuple(map(self.operand, results)))
