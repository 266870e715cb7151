"""Finite differences in high precision: a check on derivatives that uses no derivative rule."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from symdemog._algebra.program import Program
from symdemog._backends.numeric.digits import Digits
from symdemog._backends.numeric.engine import Values
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._errors import SymdemogError
from symdemog._formula.parameters import Parameters

_DIGITS = 120
# The truncation error is of this relative size, far below anything a float can show.
STEP = Fraction(1, 10**45)


def differences(
    program: Program, parameters: Parameters, point: Values, names: Sequence[str]
) -> np.ndarray:
    """One row for each element of the output, and one column for each name.

    Steps are one-sided, so a parameter may sit on a boundary such as ``a_2 = 1``. A column is NaN
    if a step either way leaves the admissible models.
    """
    field = Digits(_DIGITS)

    def at(values: Values) -> np.ndarray | None:
        try:
            evaluator = NumberEvaluator(field, parameters, values, allowance=0)
            return evaluator.run(program)[0].reshape(-1)
        except SymdemogError:
            return None

    size = int(np.prod(program.steps[program.outputs[0]].shape))
    result, used = np.full((size, len(names)), np.nan), set(program.parameters)
    with np.errstate(all="ignore"):
        if (base := at(point)) is None:
            return result
        for k, name in enumerate(names):
            if name not in used:
                result[:, k] = 0
                continue
            step = STEP * (abs(point[name]) or 1)
            for change in (step, -step):
                if (moved := at({**point, name: point[name] + change})) is not None:
                    result[:, k] = ((moved - base) / field.number(change)).astype(float)
                    break
    return result
