"""Finite differences in high precision: a check on derivatives that uses no derivative rule."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from symdemog._algebra.program import Program
from symdemog._backends.compiled.lowering import complex_steps
from symdemog._backends.numeric.digits import Digits
from symdemog._backends.numeric.engine import Values
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._errors import SymdemogError
from symdemog._formula.parameters import Parameters

_DIGITS = 120
# The truncation error is of this relative size, far below anything a float can show.
STEP = Fraction(1, 10**45)
# A change of this share over one step is a jump, or a slope without bound.
_LEAST_JUMP = 1e-30


def differences(
    program: Program, parameters: Parameters, point: Values, names: Sequence[str]
) -> np.ndarray:
    """One row for each element of the output, and one column for each name.

    Steps are one-sided, so a parameter may sit on a boundary such as ``a_2 = 1``. A cell is NaN if
    a step either way leaves the admissible models, or makes it jump, as opening an arc can.
    """
    field, kind = Digits(_DIGITS), complex if complex_steps(program)[program.outputs[0]] else float

    def at(values: Values) -> np.ndarray | None:
        try:
            evaluator = NumberEvaluator(field, parameters, values, allowance=0)
            return evaluator.run(program)[0].reshape(-1)
        except SymdemogError:
            return None

    def quotients(name: str, change: Fraction) -> np.ndarray | float:
        if (moved := at({**point, name: point[name] + change})) is None:
            return np.nan
        gap = moved - base
        large = np.abs(gap) > _LEAST_JUMP * np.abs(moved)
        if large.any() and (nearer := at({**point, name: point[name] + change / 2})) is not None:
            gap[large & (np.abs(moved - nearer) < 1e-10 * np.abs(gap))] = field.nan
        return (gap / field.number(change)).astype(kind)

    size = int(np.prod(program.steps[program.outputs[0]].shape))
    result, used = np.full((size, len(names)), np.nan, kind), set(program.parameters)
    with np.errstate(all="ignore"):
        if (base := at(point)) is None:
            return result
        for k, name in enumerate(names):
            if name not in used:
                result[:, k] = 0
                continue
            step = STEP * (abs(point[name]) or 1)
            for change in (step, -step):
                if (missing := np.isnan(result[:, k]))[field.finite(base)].any():
                    np.copyto(result[:, k], quotients(name, change), where=missing)
    return result
