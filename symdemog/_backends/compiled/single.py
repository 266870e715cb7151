"""Running straight-line code on one draw, as a Python function of plain floats or decimals.

A NumPy call costs as much as twenty such operations. The source holds only register numbers
and names of our own: no text from the user.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.compiled.code import LEAST_SHARE, ZERO_SHARE, Code, Instruction, Search
from symdemog._backends.compiled.roots import LAST_MISFIT, MOST_ROUNDS
from symdemog._backends.numeric.numbers import (
    CONTEXT,
    DECIMAL_FUNCTIONS,
    DecimalNumbers,
    to_decimal,
)
from symdemog._formula.functions import NUMPY_FUNCTIONS

# Longer code is quicker in waves, and slow to compile.
_MOST_LENGTH = 20_000
_FORMS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negate": "-{0}",
    "copy": "{0}",
    "power": "pow({0}, {1})",
    # As in NumPy, NaN wins.
    "minimum": "{0} if {0} < {1} or {0} != {0} else {1}",
    "maximum": "{0} if {0} > {1} or {0} != {0} else {1}",
}


@np.errstate(all="ignore")
def _other(name: str, *args: Any) -> float:
    return float(NUMPY_FUNCTIONS[name](np.float64(args[0]), *args[1:]))


_IN_FLOATS: dict[str, Any] = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "pow")},
    "logistic": lambda x: float(NUMPY_FUNCTIONS["logistic"](x)),
    **{"abs": abs, "other": _other, "number": float, "misfit": LAST_MISFIT},
    **{"least": LEAST_SHARE, "noise": ZERO_SHARE},
}
_IN_DECIMALS: dict[str, Any] = {
    "other": lambda name, *args: decimal.Decimal(DECIMAL_FUNCTIONS[name](*args)),
    **{"sqrt": CONTEXT.sqrt, "abs": abs, "number": to_decimal, "misfit": to_decimal(1e-30)},
    **dict.fromkeys(("least", "noise"), to_decimal(DecimalNumbers.zero_share)),
}

# From the inputs to the outputs, and the places where a result within rounding of 0 was set to 0.
Single = Callable[..., tuple[tuple[Any, ...], tuple[int, ...]] | None]


def single(code: Code, names: Sequence[str], decimals: bool = False) -> Single | None:
    """A function of the values of ``names``. It gives None for a draw that it does not trust."""
    known = {*_FORMS, "function", "check", "quick"}
    if code.length() > _MOST_LENGTH or any(each.op not in known for each in code.instructions):
        return None
    if not set(names).issuperset(code.inputs):  # the others come from a search
        return None
    scope = dict(_IN_DECIMALS if decimals else _IN_FLOATS)

    def read(operand: Any) -> str:
        if isinstance(operand, int):
            return f"r{operand}"
        scope[name := f"c{len(scope)}"] = scope["number"](operand)
        return name

    def lines(instructions: list[Instruction]) -> Iterator[str]:
        """They do what a ``Machine`` does."""
        for place, (op, operands, register, attr) in enumerate(instructions):
            args, out = list(map(read, operands)), f"r{register}"
            if isinstance(attr, Search):
                following, misfit = map(read, attr.results)
                yield f"{out} = {args[0]}"
                yield f"for _ in range({MOST_ROUNDS}):"
                yield from (f"    {line}" for line in lines(attr.instructions))
                yield f"    {out} = {following}"
                yield f"    if not abs({misfit}) > misfit: break"
                yield "else: return"
            elif op == "check" and attr:
                yield f"if 0 < abs({args[0]}) < {args[1]} * least: return"
            elif op == "check":
                yield f"if not abs({args[0]}) < {args[1]} * least: {out} = {args[0]}"
                yield f"elif not abs({args[0]}) < {args[1]} * noise < {read(math.inf)}: return"
                yield f"else: {out} = {zero}; zeroed += ({place},)"
            elif op == "function":
                call = f"{attr[0]}(" if attr[0] in scope else f"other({attr[0]!r}, "
                yield f"{out} = {call}{', '.join([args[0], *map(repr, attr[1:])])})"
            else:
                yield f"{out} = {_FORMS[op].format(*args)}"

    zero, registers = read(0.0), {name: f"r{k}" for k, name in enumerate(code.inputs)}
    outputs = "".join(f"r{len(registers) + k} + {zero}, " for k in range(code.outputs))
    body = [
        *lines(code.instructions),
        f"if {read(code.margin)} > 0 and {read(code.least_rate)} >= {read(-ROUNDING)}:",
        f"    return ({outputs}), zeroed",
    ]
    source = [
        f"def run({', '.join(registers.get(x, f'_{k}') for k, x in enumerate(names))}):",
        "    zeroed = ()",
        "    try:",
        *(f"        {line}" for line in body),
        "    except (ArithmeticError, ValueError):",
        "        pass",
    ]
    exec("\n".join(source), scope)  # noqa: S102
    return scope.pop("run")
