"""Running straight-line code on one draw, as a Python function of plain floats.

A NumPy call costs as much as twenty such operations. The source holds only register numbers,
constants and the names of our own functions: no text from the user.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.compiled.code import (
    LEAST_SHARE,
    ZERO_SHARE,
    Code,
    Instruction,
    Operand,
    Search,
)
from symdemog._backends.compiled.roots import LAST_MISFIT, MOST_ROUNDS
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


_NAMES: dict[str, Any] = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "pow", "inf", "nan")},
    "logistic": lambda x: float(NUMPY_FUNCTIONS["logistic"](x)),
    "abs": abs,
    "other": _other,
}

# From the inputs to the outputs, and the places where a result within rounding of 0 was set to 0.
Single = Callable[..., tuple[tuple[float, ...], tuple[int, ...]] | None]


def single(code: Code, names: Sequence[str]) -> Single | None:
    """A function of the values of ``names``. It gives None for a draw that it does not trust."""
    known = {*_FORMS, "function", "check", "quick"}
    if code.length() > _MOST_LENGTH or any(each.op not in known for each in code.instructions):
        return None
    if not set(names).issuperset(code.inputs):  # the others come from a search
        return None
    count, registers = len(code.inputs), {name: f"r{k}" for k, name in enumerate(code.inputs)}
    outputs = "".join(f"r{count + k} + 0.0, " for k in range(code.outputs))
    body = [
        *_lines(code.instructions),
        f"if {_read(code.margin)} > 0 and {_read(code.least_rate)} >= {-ROUNDING!r}:",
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
    exec("\n".join(source), scope := dict(_NAMES))  # noqa: S102
    return scope.pop("run")


def _read(operand: Operand) -> str:
    return f"r{operand}" if isinstance(operand, int) else f"({float(operand)!r})"


def _lines(instructions: list[Instruction]) -> Iterator[str]:
    """They do what a ``Machine`` does."""
    for place, (op, operands, register, attr) in enumerate(instructions):
        args, out = list(map(_read, operands)), f"r{register}"
        if isinstance(attr, Search):
            following, misfit = map(_read, attr.results)
            yield f"{out} = {args[0]}"
            yield f"for _ in range({MOST_ROUNDS}):"
            yield from (f"    {line}" for line in _lines(attr.instructions))
            yield f"    {out} = {following}"
            yield f"    if not abs({misfit}) > {LAST_MISFIT!r}: break"
        elif op == "check" and attr:
            yield f"if 0 < abs({args[0]}) < {args[1]} * {LEAST_SHARE!r}: return"
        elif op == "check":
            yield f"if not abs({args[0]}) < {args[1]} * {LEAST_SHARE!r}: {out} = {args[0]}"
            yield f"elif not abs({args[0]}) < {args[1]} * {ZERO_SHARE!r} < inf: return"
            yield f"else: {out} = 0.0; zeroed += ({place},)"
        elif op == "function":
            name, *fixed = attr
            call = f"{name}(" if name in _NAMES else f"other({name!r}, "
            yield f"{out} = {call}{', '.join([args[0], *map(repr, fixed)])})"
        else:
            yield f"{out} = {_FORMS[op].format(*args)}"
