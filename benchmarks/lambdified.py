"""The NumPy back end's list of in-place calls, against the same code through ``sympy.lambdify``.

The lambdified side gets every advantage: results that are used once are inlined, the search is
unrolled to the fewest rounds that converge, cancellation is not checked, and it runs at its best
block size.
"""

import time
from collections import Counter
from functools import partial

import numpy as np
import sympy

import symdemog as sd
from benchmarks.models import SPARSE, draws, named
from benchmarks.peers import symdemog
from benchmarks.timing import assert_agree, each_draw, print_table
from symdemog._algebra.program import in_order
from symdemog._backends.tape import Tape, inputs_of

# Each is printed as it stands, so that SymPy does not rearrange the arithmetic.
PATTERNS = {"add": "({} + {})", "subtract": "({} - {})", "multiply": "({}*{})", "divide": "({}/{})"}


class Operation(sympy.Function):
    def _numpycode(self, printer):
        name, *args = map(printer._print, self.args)
        return PATTERNS.get(name, f"{name}({', '.join(['{}'] * len(args))})").format(*args)


def unrolled(code, rounds):
    """The cells of the outputs, then of the two guards."""
    tape = Tape()
    registers = {k: tape.emit("input", attr=k) for k in range(len(code.inputs))}

    def read(operand):
        return registers[operand] if isinstance(operand, int) else operand

    def run(instructions):
        for op, args, out, attr in instructions:
            if op in ("quick", "check", "copy"):
                registers[out] = read(args[0])
                for _ in range(rounds if op == "quick" else 0):
                    run(attr.instructions)
                    registers[out] = read(attr.results[0])
            else:
                name = attr[0] if op == "function" else op.replace("negate", "negative")
                registers[out] = tape.emit(name, *map(read, args))

    run(code.instructions)
    outputs = range(len(code.inputs), len(code.inputs) + code.outputs)
    return [read(x) for x in (*outputs, code.margin, code.least_rate)]


def lambdified(code, rounds):
    wanted, symbols = unrolled(code, rounds), sympy.symbols(f"p:{len(code.inputs)}")
    cells = in_order(wanted, inputs_of)
    uses = Counter([*wanted, *(arg for cell in cells for arg in inputs_of(cell))])
    known, assignments = {}, []
    for cell in cells:
        if cell.op == "input":
            known[cell] = symbols[cell.attr]
            continue
        args = [known[x] if x in known else sympy.Float(x, 17) for x in cell.args]
        known[cell] = Operation(sympy.Symbol(cell.op), *args, evaluate=False)
        if uses[cell] > 1:
            assignments.append((sympy.Symbol(f"x{len(assignments)}"), known[cell]))
            known[cell] = assignments[-1][0]
    results = [known[cell] for cell in wanted]
    return sympy.lambdify(symbols, results, "numpy", cse=lambda _: (assignments, results))


def in_blocks(function, names, block, columns):
    count = len(columns[names[0]])
    numbers, ok = np.empty((len(names) + 1, count)), np.empty(count, dtype=bool)
    for start in range(0, count, block):
        part = slice(start, start + block)
        *results, margin, least_rate = function(*(columns[name][part] for name in names))
        for row, result in zip(numbers, results):
            row[part] = result
        ok[part] = (margin > 0) & (least_rate >= 0)
    return numbers[0], numbers[1:], ok


def compared(name):
    model = named(name)
    columns, ours = draws(model, 100_000), symdemog(model, backend="numpy")
    code = sd.compile(sd.growth_rate, model)._batch.code
    for rounds in range(1, 9):
        start = time.perf_counter()
        run = partial(in_blocks, lambdified(code, rounds), code.inputs)
        building = time.perf_counter() - start
        if run(4096, columns)[2].all():
            break
    assert_agree(run(4096, columns), ours(columns))
    theirs = min(each_draw(partial(run, 2**k), columns, repeats=5) for k in range(9, 15))
    mine = each_draw(ours, columns)
    return [name, f"{mine * 1e9:,.0f}", f"{theirs * 1e9:,.0f}", f"{building:.2f}"]


def main() -> None:
    heads = ["Model", "In place (ns)", "Lambdified (ns)", "Lambdifying (s)"]
    print_table("Time for each of 100,000 draws", heads, map(compared, SPARSE))
