"""Straight-line code over numbered registers. It holds no text from the user but input names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from symdemog._algebra.program import in_order
from symdemog._backends.compiled.lowering import Equation, Lowered
from symdemog._backends.tape import Cell, inputs_of

# A register's number, or a constant.
Operand = int | float


class Instruction(NamedTuple):
    op: str
    args: tuple[Operand, ...]
    out: int
    attr: Any = None


class Search(NamedTuple):
    """The ``attr`` of a "root" instruction: code that is repeated with new values in ``z``."""

    instructions: list[Instruction]
    z: int
    returns: Operand
    slope: Operand
    least_pivot: Operand
    start: float


class Code(NamedTuple):
    inputs: dict[str, int]
    instructions: list[Instruction]
    outputs: list[Operand]
    least_rate: Operand
    margin: Operand
    registers: int


def generate(lowered: Lowered) -> Code:
    """Order the cells that are needed, and reuse each register once its value is dead."""
    allocator = _Allocator()
    wanted = [lowered.least_rate, lowered.margin, *lowered.outputs]
    cells = in_order(_cells(wanted), inputs_of)
    inputs = {cell.attr: allocator.assign(cell) for cell in cells if cell.op == "input"}
    instructions = allocator.run([cell for cell in cells if cell.op != "input"], wanted)
    least_rate, margin, *outputs = map(allocator.operand, wanted)
    return Code(inputs, instructions, outputs, least_rate, margin, allocator.count)


def _cells(values: Iterable[Any]) -> list[Cell]:
    return [value for value in values if isinstance(value, Cell)]


class _Allocator:
    def __init__(self) -> None:
        self.register: dict[Cell, int] = {}
        self.free: list[int] = []
        self.count = 0

    def assign(self, cell: Cell) -> int:
        if not self.free:
            self.free.append(self.count)
            self.count += 1
        self.register[cell] = self.free.pop()
        return self.register[cell]

    def operand(self, value: Any) -> Operand:
        return self.register[value] if isinstance(value, Cell) else float(value)

    def run(self, cells: list[Cell], kept: list[Any]) -> list[Instruction]:
        """Instructions for ``cells``. Only their own registers are freed, and not ``kept``."""
        uses = Counter(arg for cell in cells for arg in inputs_of(cell))
        temporary = set(cells).difference(_cells(kept))
        instructions = []
        for cell in cells:
            args = tuple(map(self.operand, cell.args))
            attr = cell.attr
            if cell.op == "root":  # its arguments are read again in every round
                self.assign(cell)
                attr = self.search(cell)
            for arg in inputs_of(cell):
                uses[arg] -= 1
                if not uses[arg] and arg in temporary:
                    self.free.append(self.register[arg])
            out = self.register[cell] if cell.op == "root" else self.assign(cell)
            instructions.append(Instruction(cell.op, args, out, attr))
        return instructions

    def search(self, root: Cell) -> Search:
        equation: Equation = root.attr
        self.register[equation.z] = self.register[root]
        known, wanted = {equation.z, *root.args}, list(equation[1:4])
        cells = in_order(_cells(wanted), lambda cell: () if cell in known else inputs_of(cell))
        instructions = self.run([cell for cell in cells if cell not in known], wanted)
        returns, slope, least_pivot = map(self.operand, wanted)
        self.free += {self.register[cell] for cell in _cells(wanted) if cell not in known}
        return Search(
            instructions, self.register[root], returns, slope, least_pivot, equation.start
        )
