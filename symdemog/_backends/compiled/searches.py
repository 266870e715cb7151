"""Primitives that are found by a search over all draws, before the straight-line code runs.

What a search finds enters that code as further inputs.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symdemog._algebra.program import Program


def input_names(position: int, size: int) -> list[str]:
    """For each element of a step, and then for its magnification. No parameter has a backtick."""
    return [f"`{position} {k}" for k in range(size + 1)]


class Searches:
    """``batch_of`` makes a batch of the program that gives a search its argument."""

    def __init__(self, program: Program, batch_of: Callable[[Program], Any]) -> None:
        self.steps = {
            k: (step.attr.value, batch_of(program.upto(*step.args)))
            for k, step in enumerate(program.steps)
            if getattr(step.attr, "is_searched", False)
        }

    def run(self, columns: Mapping[str, Any], count: int) -> tuple[dict[str, Any], Counter[str]]:
        """The columns with what was found, which is NaN for some draws; and the reasons why."""
        result, failures, lost = dict(columns), Counter[str](), np.zeros(count, dtype=bool)
        for position, (value, batch) in self.steps.items() if count else ():
            argument = batch.run(columns, count)
            x, magnification = value.search(argument.numbers)
            result |= zip(input_names(position, len(x)), [*x, magnification])
            failed = np.isnan(x).any(0) & argument.ok
            failures += {f"on the way to which {value.failure}": int((failed & ~lost).sum())}
            lost |= failed
        return result, failures
