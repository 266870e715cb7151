"""Straight-line code as vector instructions for Numba: one draw in each SIMD lane.

Numba would not vectorise a loop whose body holds a search, and is slow to type thousands of
statements. So an intrinsic writes the body directly. No operation is fused or reordered:
arithmetic gives the very bits that NumPy gives.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.compiled.code import (
    CANCELLED,
    DOUBTFUL,
    INVALID,
    KINDS_OF_ZEROED,
    LEAST_SHARE,
    TRUSTED,
    ZERO_SHARE,
    ZEROED,
    Code,
    Instruction,
    Operand,
)
from symdemog._backends.compiled.roots import LAST_MISFIT, MOST_ROUNDS
from symdemog._formula.functions import ELEMENTARY, interpreted

LANES = 8
# Each input and output is a stream of its own: too many for the processor to foresee.
_PREFETCH_BYTES = 512

_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_VECTOR, _BYTES = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(_BYTE, LANES)
_COUNTS, _FLAGS = ir.VectorType(_WORD, LANES), ir.VectorType(ir.IntType(1), LANES)
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_OPERATORS = {"neg": "fneg", "add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_COMPARISONS = {"eq": "==", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_BUILT_IN = ("exp", "log", "sqrt", "fabs", "rint", "pow")


def build(code: Code) -> Callable[[int, int], None]:
    """``kernel(table, groups)``, which runs ``groups`` times ``LANES`` draws without the GIL.

    ``table`` is the address of the addresses of each input, each output and the statuses. There
    follows, for each input, -1 if it has a value for each draw or 0 if one group serves for all.
    """

    @intrinsic
    def body(typing: Any, table: Any, group: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            _Writer(code, builder, builder.inttoptr(args[0], _WORD.as_pointer()), args[1]).write()
            return args[1]

        return group(table, group), generate

    @numba.njit(numba.void(numba.int64, numba.int64), nogil=True, no_cfunc_wrapper=True)
    def kernel(table: int, groups: int) -> None:
        for group in range(groups):
            body(table, group)

    return kernel


class _Writer:
    """Writes the instructions for one group of draws."""

    def __init__(self, code: Code, builder: Any, table: Any, group: Any) -> None:
        self.code, self.builder, self.table = code, builder, table
        self.group, self.offset = group, builder.mul(group, _WORD(8 * LANES))
        self.streams = len(code.inputs) + code.outputs
        self.values: dict[int, Any] = {}
        self.zeroed, self.cancelled = _COUNTS(None), _FLAGS(None)

    def write(self) -> None:
        code, builder = self.code, self.builder
        for instruction in code.instructions:
            value = self.values[instruction.out] = self.result(instruction)
            if instruction.out < self.streams:
                builder.store(value, self.pointer(instruction.out, self.offset), align=8)
        kind = builder.urem(self.zeroed, _COUNTS([KINDS_OF_ZEROED] * LANES))
        status = builder.add(kind, _COUNTS([ZEROED] * LANES))
        for holds, verdict in (
            (builder.icmp_unsigned("==", self.zeroed, _COUNTS(None)), TRUSTED),
            (self.cancelled, CANCELLED),
            (builder.fcmp_unordered("<=", self.read(code.margin), self.read(0.0)), DOUBTFUL),
            (
                builder.fcmp_unordered("<", self.read(code.least_rate), self.read(-ROUNDING)),
                INVALID,
            ),
        ):
            status = builder.select(holds, _COUNTS([verdict] * LANES), status)
        status = builder.trunc(status, _BYTES)
        address = builder.add(self.entry(self.streams), builder.mul(self.group, _WORD(LANES)))
        builder.store(status, builder.inttoptr(address, _BYTES.as_pointer()), align=1)

    def entry(self, position: int) -> Any:
        return self.builder.load(self.builder.gep(self.table, [_WORD(position)]))

    def pointer(self, stream: int, offset: Any) -> Any:
        builder = self.builder
        address = builder.add(self.entry(stream), offset)
        ahead = builder.inttoptr(builder.add(address, _WORD(_PREFETCH_BYTES)), _BYTE.as_pointer())
        self.call("llvm.prefetch.p0", ir.VoidType(), ahead, _INT(0), _INT(3), _INT(1))
        return builder.inttoptr(address, _VECTOR.as_pointer())

    def read(self, operand: Operand) -> Any:
        if not isinstance(operand, int):
            return _VECTOR([operand] * LANES)
        if operand not in self.values:
            offset = self.builder.and_(self.offset, self.entry(self.streams + 1 + operand))
            self.values[operand] = self.builder.load(self.pointer(operand, offset), align=8)
        return self.values[operand]

    def call(self, name: str, returns: Any, *args: Any) -> Any:
        kind = ir.FunctionType(returns, [arg.type for arg in args])
        module = self.builder.module
        function = module.globals.get(name) or ir.Function(module, kind, name)
        return self.builder.call(function, args)

    def built_in(self, name: str, *args: Any) -> Any:
        return self.call(f"llvm.{name}.v{LANES}f64", _VECTOR, *args)

    def result(self, instruction: Instruction) -> Any:
        builder, op, args = self.builder, instruction.op, [*map(self.read, instruction.args)]
        match op:
            case "copy":
                return args[0]
            case "negate":
                return builder.fneg(*args)
            case "power":
                return self.built_in("pow", *args)
            case "minimum" | "maximum":
                first = builder.fcmp_ordered("<" if op == "minimum" else ">", *args)
                missing = builder.fcmp_unordered("uno", args[0], args[0])
                return builder.select(missing, args[0], builder.select(first, *args))
            case "function":
                return self.function(instruction.attr[0], args[0], *instruction.attr[1:])
            case "check":
                return self.check(instruction.attr, *args)
            case "quick":
                return self.search(instruction, args[0])
        return getattr(builder, _ARITHMETIC[op])(*args)

    def check(self, exact: bool, x: Any, size: Any) -> Any:
        """As ``Machine.check``."""
        builder, modulus = self.builder, self.built_in("fabs", x)
        few = builder.fcmp_ordered("<", modulus, builder.fmul(size, self.read(LEAST_SHARE)))
        if exact:
            zero = builder.fcmp_ordered("==", x, self.read(0.0))
        else:
            noise = builder.fmul(size, self.read(ZERO_SHARE))
            finite = builder.fcmp_ordered("<", noise, self.read(math.inf))
            zero = builder.and_(builder.fcmp_ordered("<", modulus, noise), finite)
            self.zeroed = builder.add(self.zeroed, builder.zext(zero, _COUNTS))
        self.cancelled = builder.or_(self.cancelled, builder.and_(few, builder.not_(zero)))
        return builder.select(zero, self.read(0.0), x)

    def function(self, name: str, *operands: Any) -> Any:
        """An elementary function, or a step of the formula that it is written as."""
        builder = self.builder
        way = ELEMENTARY[name].way("c") if name in ELEMENTARY else name
        if not isinstance(way, str):
            return interpreted(way, self.function, *operands)
        args = [x if isinstance(x, ir.Value) else self.read(float(x)) for x in operands]
        if way in _OPERATORS:
            return getattr(builder, _OPERATORS[way])(*args)
        if way == "ne":
            return builder.uitofp(builder.fcmp_unordered("!=", *args), _VECTOR)
        if way in _COMPARISONS:
            return builder.uitofp(builder.fcmp_ordered(_COMPARISONS[way], *args), _VECTOR)
        if way == "where":
            return builder.select(builder.fcmp_ordered("!=", args[0], self.read(0.0)), *args[1:])
        if way in _BUILT_IN:
            return self.built_in(way, *args)
        (result,) = args
        for lane in map(_INT, range(LANES)):  # the C library takes one number at a time
            value = self.call(way, ir.DoubleType(), builder.extract_element(result, lane))
            result = builder.insert_element(result, value, lane)
        return result

    def search(self, instruction: Instruction, start: Any) -> Any:
        """As ``Machine.quick``: each lane stops on its own, and the loop when all have."""
        builder, (instructions, results) = self.builder, instruction.attr
        before, outside = builder.block, dict(self.values)
        loop, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(loop)
        builder.position_at_end(loop)
        firsts = start, _FLAGS([1] * LANES), _INT(1)
        z, active, count = state = [builder.phi(first.type) for first in firsts]
        self.values[instruction.out] = z
        for inner in instructions:
            self.values[inner.out] = self.result(inner)
        following, misfit = map(self.read, results)
        far = builder.fcmp_ordered(">", self.built_in("fabs", misfit), self.read(LAST_MISFIT))
        z, active = builder.select(active, following, z), builder.and_(active, far)
        for phi, first, later in zip(state, firsts, (z, active, builder.add(count, _INT(1)))):
            phi.add_incoming(first, before)
            phi.add_incoming(later, builder.block)
        mask = builder.bitcast(active, ir.IntType(LANES))
        again = builder.and_(
            builder.icmp_unsigned("!=", mask, mask.type(0)),
            builder.icmp_unsigned("<", count, _INT(MOST_ROUNDS)),
        )
        builder.cbranch(again, loop, after)
        builder.position_at_end(after)
        self.values = outside
        return z
