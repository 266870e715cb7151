"""Points of a region, in floats. They prove nothing, but show which proofs not to seek."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from symdemog._backends.closed.certificates import Fact
from symdemog._backends.closed.field import Field, slots_of
from symdemog._backends.closed.polynomials import coefficients

_DRAWN, _KEPT, _MOST_TERMS = 1500, 60, 3000


class Witnesses:
    @np.errstate(all="ignore")
    def __init__(self, field: Field, facts: Sequence[Fact], zeros: Sequence[Any]) -> None:
        draws, shape = np.random.default_rng(0), (field.ctx.nvars(), _DRAWN)
        spread = np.exp(draws.normal(size=shape) * draws.choice([0.3, 1, 3], _DRAWN))
        self.points = np.where(
            draws.random(shape) < draws.random(_DRAWN) * 2, spread / (1 + spread), spread
        )
        bare = {slots_of(x)[0] for x, _ in facts if len(x) == 1}
        for slot in range(shape[0] - 1, field.free_slots - 1, -1):
            if slot in field.whole_slots:
                self.points[slot] = draws.integers(1, 7, _DRAWN)
            elif slot in field.recipes:
                function, *args = field.recipes[slot]
                self.points[slot] = function(*(self.values(x)[0] for x in args))
            elif slot in field.equations:
                self.points[slot] = self._largest_root(coefficients(field.equations[slot], slot))
            elif slot not in bare:
                self.points[slot] *= draws.choice([1, 1, -1], _DRAWN)
        for polynomial, _ in facts:
            value, size = self.values(polynomial)
            self.points = self.points[:, value >= -1e-9 * size]
        self.points = self.points[:, : 0 if zeros else _KEPT]

    def _largest_root(self, terms: list[Any]) -> np.ndarray:
        rows = np.nan_to_num(
            np.array([self.values(c)[0] for c in terms[:-1]]).T, posinf=0, neginf=0
        )
        companions = np.tile(np.eye(len(terms) - 1, k=-1), (len(rows), 1, 1))
        companions[:, :, -1] = -rows
        return np.linalg.eigvals(companions).real.max(axis=1)

    @np.errstate(all="ignore")
    def values(self, polynomial: Any) -> tuple[np.ndarray, np.ndarray]:
        """With the size of the terms that add up to each."""
        value, size = np.zeros((2, self.points.shape[1]))
        for powers, c in polynomial.terms() if len(polynomial) <= _MOST_TERMS else ():
            term = np.full(len(value), float(c) if c.height_bits() < 1000 else np.nan)
            for slot in (slot for slot, k in enumerate(powers) if k):
                term *= self.points[slot] ** int(powers[slot])
            value, size = value + term, size + abs(term)
        return value, size

    def signs(self, polynomial: Any) -> set[int]:
        """Those that it plainly takes."""
        value, size = self.values(polynomial)
        return {sign for sign in (1, -1) if (sign * value > 1e-7 * size).any()}
