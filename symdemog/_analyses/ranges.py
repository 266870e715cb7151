"""The values that one parameter may take while the others keep theirs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.tolerances import MOST_SURVIVAL
from symdemog._analyses.trials import Problem, Screen
from symdemog._errors import InputError, NoAnswerError, located
from symdemog._formula.estimates import Estimate, read_bounds

# An open end is searched to this many times the parameter's size.
_FAR = 1e12

_BEYOND = {
    Problem.SURVIVAL: "survival would pass 1",
    Problem.TOO_NARROW: "a density would be too narrow for the mesh",
    Problem.INVALID_RATE: "a rate would be negative or undefined",
}


class End(NamedTuple):
    value: float
    why: str

    def __str__(self) -> str:
        return f"{self.value:.6g} ({self.why})"


class AdmissibleRange:
    """``stretches`` are the intervals in which the model is sound. Usually there is one."""

    def __init__(self, screen: Screen, name: str, bounds: Any) -> None:
        self.screen, self.name = screen, name
        with located("bounds"):
            asked = Estimate(None, *read_bounds(bounds)).bounds
            own = screen.parameters.bounds(name)
            lower, upper = float(max(asked[0], own[0])), float(min(asked[1], own[1]))
            if lower > upper:
                raise InputError(f"they lie outside the bounds that the model gives {name}.")
        self.now = float(screen.parameters.numbers.get(name, 0.5))
        self.most_survival: Any = MOST_SURVIVAL
        self.is_narrow = False
        if name in screen.parameters.numbers:
            # Published survivals may sum to 1.001. Then a value must only not make that worse.
            totals = screen.survival({name: np.array([self.now])})[0]
            self.most_survival = np.fmax(totals, 1) * MOST_SURVIVAL
            self.is_narrow = self._problems(np.array([self.now]))[0] == Problem.TOO_NARROW
        far = _FAR * max(1, *(abs(x) for x in (self.now, lower, upper) if math.isfinite(x)))
        first, last = (
            End(x, "its bound") if math.isfinite(x) else End(side * far, "the end of the search")
            for x, side in ((lower, -1), (upper, 1))
        )
        x = self._spread(first.value, last.value)
        sound = np.r_[False, self._problems(x) == 0, False]
        self.stretches = [
            (
                self._edge(x[start], x[start - 1]) if start else first,
                self._edge(x[stop - 1], x[stop]) if stop < len(x) else last,
            )
            for start, stop in np.flatnonzero(np.diff(sound)).reshape(-1, 2)
        ]
        if not self.stretches:
            raise NoAnswerError(
                f"No value of {name} from {lower:g} to {upper:g} is admissible: a rate is negative "
                "or undefined, or survival is above 1."
            )

    def _problems(self, x: np.ndarray) -> np.ndarray:
        return self.screen({self.name: x}, self.most_survival, self.is_narrow)

    def _spread(self, a: float, b: float) -> np.ndarray:
        """Points from ``a`` to ``b``: evenly, on every scale, and closely near the usual values."""
        size = abs(self.now) or 1
        scales = np.r_[np.logspace(-3, 3, 61), np.logspace(-12, 12, 25)]
        near = np.linspace(-2, 2, 161)
        parts = [np.linspace(a, b, 129), near, size * near, [self.now], scales, -scales]
        x = np.concatenate([*parts, size * scales, -size * scales])
        x = np.unique(np.array([float(f"{value:.12g}") for value in x]))
        return np.unique(np.r_[a, x[(a < x) & (x < b)], b])

    def _edge(self, inside: float, outside: float) -> End:
        """The last sound value on the way from ``inside`` to ``outside``."""
        problem = self._problems(np.array([outside]))[0]
        start = inside
        for _ in range(10):
            x = np.linspace(inside, outside, 65)
            if not (bad := np.flatnonzero(self._problems(x))).size or not bad[0]:
                break
            inside, outside = x[bad[0] - 1], x[bad[0]]
        # The checks allow for rounding, so the edge that they find is a hair beyond the true one.
        short = float(f"{inside:.10g}") if abs(inside) > 1e-11 else 0.0
        is_short = abs(short - inside) <= 1e-11 * max(abs(inside), 1)
        if not is_short or self._problems(np.array([short]))[0]:
            short = inside if abs(inside - start) > 1e-11 * abs(inside) else start
        return End(float(short), f"beyond it {_BEYOND[Problem(problem)]}")

    def points(self) -> Iterator[np.ndarray]:
        """Ascending values to try in each stretch, its ends among them."""
        for first, last in self.stretches:
            yield self._spread(first.value, last.value)

    def __str__(self) -> str:
        spans = ", and ".join(f"from {first} to {last}" for first, last in self.stretches)
        return f"{self.name} can go {spans}."
