"""Choices that depend on values, such as which group of stages grows fastest."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from symdemog._algebra.program import Program
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.engine import Values, in_floats
from symdemog._backends.numeric.floats import Floats
from symdemog._errors import SymdemogError, held_warnings
from symdemog._formula.parameters import Parameters


class Nominal:
    """The steps of a program at one set of values; None where they have no value there."""

    def __init__(self, program: Program, parameters: Parameters, values: Values | None = None):
        self.program, self.parameters, self.values = program, parameters, values
        self._known: dict[int, np.ndarray | None] = {}

    def value(self, step: int) -> np.ndarray | None:
        if step not in self._known:
            self._known[step] = None
            program = self.program.upto(step)
            if all(each.op != "differentiate" for each in program.steps):
                with held_warnings(), suppress(SymdemogError):
                    self._known[step] = in_floats(program, self.parameters, self.values)[0]
        return self._known[step]

    def dominant(self, step: int) -> Dominant | None:
        if (matrix := self.value(step)) is None or not np.isfinite(matrix).all():
            return None
        with np.errstate(all="ignore"):
            return Dominant(Floats(), matrix)
