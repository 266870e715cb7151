"""What follows from linear inequalities among whole numbers: sizes and indices."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

Expr = Any
# A formula, and the conditions under which it holds.
Cell = tuple[Expr, tuple[Expr, ...]]


class Facts(frozenset[Expr]):
    """SymPy expressions, none of which is below 0. What is not proved counts as possible."""

    def given(self, *more: Expr) -> Facts:
        return Facts(self.union(more))

    @property
    def is_possible(self) -> bool:
        return _is_possible(self)

    def entails(self, x: Expr) -> bool:
        return not self.given(-x - 1).is_possible

    def news(self, conditions: list[Expr]) -> list[Expr]:
        """Those that follow neither from these facts nor from each other."""
        kept = list(dict.fromkeys(conditions))
        for x in kept.copy():
            if self.given(*(other for other in kept if other != x)).entails(x):
                kept.remove(x)
        return kept

    def greatest(self, values: list[Expr], sign: int = 1) -> list[Expr]:
        """Those that no other is proved to reach. With a ``sign`` of -1, the least."""
        kept = list(dict.fromkeys(values))
        for x in kept[::-1]:
            if any(other != x and self.entails(sign * (other - x)) for other in kept):
                kept.remove(x)
        return kept

    def limits(self, index: Expr, conditions: list[Expr]) -> tuple[list[Expr], list[Expr]]:
        """What may be the first, and the last, value of ``index``."""
        lows = [index - x for x in conditions if x.coeff(index) > 0]
        highs = [index + x for x in conditions if x.coeff(index) < 0]
        return self.greatest(lows), self.greatest(highs, -1)


@lru_cache(4096)
def _row(x: Expr) -> dict[Expr, int]:
    return {None if key == 1 else key: int(c) for key, c in x.as_coefficients_dict().items()}


@lru_cache(4096)
def _is_possible(facts: Facts) -> bool:
    """By Fourier and Motzkin's elimination, one unknown after another."""
    rows = list(map(_row, facts))
    for unknown in {key for row in rows for key in row if key is not None}:
        above, below = ([row for row in rows if sign * row.get(unknown, 0) > 0] for sign in (1, -1))
        rows = [row for row in rows if not row.get(unknown)] + [
            {key: a[unknown] * b.get(key, 0) - b[unknown] * a.get(key, 0) for key in a | b}
            for a in above
            for b in below
        ]
        rows = list(map(dict, {frozenset(x for x in row.items() if x[1]) for row in rows}))
    return all(sum(row.values()) >= 0 for row in rows)
