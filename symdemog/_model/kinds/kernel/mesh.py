"""The points at which a kernel is evaluated, and the rule of integration that weights them."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from symdemog._arguments import whole_number
from symdemog._errors import InputError, located, unknown
from symdemog._formula.tree import exact
from symdemog._model.entries import MOST_STAGES

RULES = ("midpoint", "gauss-legendre")


@dataclass(frozen=True)
class Mesh:
    """Each panel has its lower limit, its upper limit and its number of points."""

    rule: str
    panels: tuple[tuple[float, float, int], ...]

    @classmethod
    def read(cls, size: Any, count: Any, rule: Any) -> Mesh:
        limits = list(size) if isinstance(size, list | tuple | np.ndarray) else []
        limits = [float(x) if hasattr(x, "as_integer_ratio") else x for x in limits]
        if len(limits) != 2 or not all(isinstance(x, numbers.Real) for x in limits):
            raise InputError("size: give the least and the greatest size, as in size=(1.6, 3.7).")
        lower, upper = map(float, limits)
        if not (lower < upper and math.isfinite(upper - lower)):
            raise InputError(
                f"size: the limits must be finite and rising, not {lower:g} and {upper:g}."
            )
        count = whole_number(count, "mesh, the number of points,", 2, MOST_STAGES)
        if (word := str(rule).strip().lower().replace("_", "-")) not in RULES:
            with located("rule"):
                raise unknown("rule", rule, RULES)
        mesh = cls(word, ((lower, upper, count),))
        if not (np.diff(mesh.points) > 0).all():
            raise InputError("size: the limits are too close for floats to tell the points apart.")
        return mesh

    @property
    def limits(self) -> tuple[float, float]:
        return self.panels[0][0], self.panels[-1][1]

    @cached_property
    def _table(self) -> np.ndarray:
        table = np.hstack([self._panel(*panel) for panel in self.panels])
        table.flags.writeable = False
        return table

    def _panel(self, lower: float, upper: float, count: int) -> Any:
        if self.rule == "gauss-legendre":
            nodes, weights = special.roots_legendre(count)
            return lower + (upper - lower) * (nodes + 1) / 2, (upper - lower) * weights / 2
        # From the typed decimals, so that a point is 1.6105 and not 1.6105000000000003.
        start, half = exact(lower), (exact(upper) - exact(lower)) / (2 * count)
        first, step = start.numerator * half.denominator, half.numerator * start.denominator
        unit = start.denominator * half.denominator
        points = [(first + step * k) / unit for k in range(1, 2 * count, 2)]
        return points, [float(2 * half)] * count

    @property
    def points(self) -> np.ndarray:
        return self._table[0]

    @property
    def weights(self) -> np.ndarray:
        return self._table[1]

    @property
    def edges(self) -> np.ndarray:
        """The bounds of the classes. Each is as wide as its weight, and holds its point."""
        return self.limits[0] + np.concatenate([[0], self.weights.cumsum()])

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The points as text, with the fewest digits from six that tell them apart."""
        points = self.points.tolist()
        for digits in range(6, 18):
            if len(set(texts := tuple(f"{x:.{digits}g}" for x in points))) == len(points):
                break
        return texts


def missed(x: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Where a density of ``x`` peaks between points that are over two deviations apart.

    Its sum can then be off by more than 1%. The next size is the last axis but one.
    """
    step = abs(np.gradient(x, axis=-2))
    if step.max() <= 2 * spread.min():
        return np.zeros((*x.shape[:-2], 1, 1), dtype=bool)
    return (step > 2 * spread) & (abs(x - centre) < step)
