"""The dominant eigenvalue as the root of one scalar equation, and the cells that search for it.

Eliminating every stage of a group but one, the pivot, leaves ``z = returns(z)``: what comes back
to the pivot along all loops, discounted by z for each step. ``log(returns / z)`` is the logarithm
of the Euler-Lotka sum. It is convex in log z, and nearly straight.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.program import in_order
from symdemog._backends.elimination import Elimination
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.nominal import Nominal
from symdemog._backends.tape import Cell, Tape, by_halves, cells_among, extreme, inputs_of

# Halley's step cubes the error, so the step from a misfit this small ends at rounding level.
LAST_MISFIT = 1e-5
MOST_ROUNDS = 16


class Choice(NamedTuple):
    """For one matrix: the pivot, and what is known of λ at one set of values.

    ``gradient`` is the derivative of λ in each entry. ``gap`` is the share of λ by which it
    exceeds the self-loops of the other stages.
    """

    pivot: int
    value: float = 1.0
    gradient: np.ndarray | None = None
    gap: float = 0.2


Plan = Mapping[int, Choice]


def plan_at(nominal: Nominal) -> Plan:
    """The choices that suit one set of values, by the step that gives each matrix."""
    matrices = {step.args[0] for step in nominal.program.steps if step.op.startswith("perron")}
    analyses = {matrix: nominal.dominant(matrix) for matrix in sorted(matrices)}
    return {
        matrix: _choice(analysis)
        for matrix, analysis in analyses.items()
        if analysis is not None and analysis.value > 0
    }


def _choice(analysis: Dominant) -> Choice:
    pivot, value = analysis.pivot, float(analysis.value)
    if len(analysis.tied) > 1:
        return Choice(pivot, value)
    with np.errstate(all="ignore"):
        v, w = analysis.vector(left=True), analysis.vector(left=False)
        gradient = np.outer(v / (v @ w), w)
    gap = 1 - np.delete(analysis.matrix.diagonal(), pivot).max(initial=0) / value
    return Choice(pivot, value, gradient if np.isfinite(gradient).all() else None, float(gap))


class Equation(NamedTuple):
    """The ``attr`` of a search's cell: ``results`` are cells that depend on the unknown ``z``."""

    z: Cell
    results: tuple[Any, ...]


def _total(terms: Iterable[Any]) -> Any:
    return by_halves(operator.add, [term for term in terms if term != 0] or [0])


class Loops:
    """The loops through the pivot of one group of stages."""

    def __init__(self, tape: Tape, matrix: np.ndarray, group: list[int], choice: Choice) -> None:
        self.tape, self.matrix, self.group, self.choice = tape, matrix, group, choice
        self.others = [stage for stage in group if stage != choice.pivot]
        self.z = tape.emit("unknown", attr=len(tape.cells))
        self.factors = Elimination(self.z, matrix, self.others)

    def moments(self, count: int) -> list[Any]:
        """``returns``, minus its first derivative, half its second, and so on."""
        pivot = self.choice.pivot
        x, last = self.matrix[:, pivot], self.matrix[pivot]
        # Each moment ends in a product with one line of the matrix, so make that the sparser.
        if transposed := bool((x[self.others] != 0).sum() < (last[self.others] != 0).sum()):
            x, last = last, x
        moments = []
        for _ in range(count):
            x = self.factors.solve(x, transposed)
            moments.append(_total(last[k] * x[k] for k in self.others))
        return [self.matrix[pivot, pivot] + moments[0], *moments[1:]]

    def bracketed_root(self) -> Cell:
        """For a search that is sure: ``returns``, the rate at which it falls, and the least
        pivot, which is positive wherever they have a meaning."""
        least = extreme(self.tape, "minimum", self.factors.pivots)
        return self._root("bracketed", self.choice.value, *self.moments(2), least)

    def quick_root(self) -> Cell:
        """For a search that may fail: Halley's next z, and the misfit at this one.

        The logarithm and the exponential are replaced by bounded forms that agree with them to
        second order. Those need only arithmetic and square roots, which round alike everywhere.
        """
        z, (returns, slope, bend) = self.z, self.moments(3)
        ratio = z / returns
        shifted = 1 + self._sqrt(ratio)
        misfit = 4 * (returns - z) / (returns * shifted * shifted)
        delay = ratio * slope
        length = 1 + delay
        curvature = ratio * z * bend / length - 0.5 * delay
        step = misfit / self._greatest(length - misfit * curvature, 0.5 * length)
        half = 0.5 * step
        following = z + z * step * (half + self._sqrt(1 + half * half))
        start = self._start()
        if stays := [x for x in self.matrix.diagonal()[self.others] if x != 0]:
            pole = self._greatest(*stays)  # the root lies above every self-loop
            start = self._greatest(start, pole * (1 + self.choice.gap / 2))
            following = self._greatest(following, 0.125 * z + 0.875 * pole)
        return self._root("quick", start, following, misfit)

    def _start(self) -> Any:
        """λ to first order in the entries; or, knowing nothing, the mean column sum."""
        gradient, matrix, group = self.choice.gradient, self.matrix, self.group
        cells = [(i, j) for i in group for j in group if matrix[i, j] != 0]
        if gradient is None:
            return sum(matrix[cell] for cell in cells) / len(group)
        return _total(float(gradient[cell]) * matrix[cell] for cell in cells)

    def _root(self, kind: str, start: Any, *results: Any) -> Cell:
        """The cell's arguments are the start, and all that stays fixed from round to round."""
        varying = {self.z}
        fixed: dict[Cell, None] = {}
        for cell in in_order(cells_among(results), inputs_of):
            if any(arg in varying for arg in inputs_of(cell)):
                varying.add(cell)
                fixed.update((arg, None) for arg in inputs_of(cell) if arg not in varying)
        return self.tape.emit(kind, start, *fixed, attr=Equation(self.z, results))

    def _greatest(self, *values: Any) -> Any:
        return extreme(self.tape, "maximum", values)

    def _sqrt(self, x: Any) -> Cell:
        return self.tape.function("sqrt", x)
