"""The sign of a polynomial throughout a region, where that can be proved."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import flint

from symdemog._backends.closed.polynomials import at_ratio, coefficients, monic_factors

_MOST_TERMS = 30_000
_SHARES = [
    [flint.fmpq(k, 100) for k in pattern]
    for pattern in ((1,), (99,), (50,), (1, 99), (99, 1), (1, 50, 99), (99, 1, 50), (50, 99, 1))
]


class Signs:
    """The region is given by polynomials that are positive in it. ``None`` means "not known".

    With ``convex``, only linear facts are kept: they describe a convex set that holds the region.
    """

    def __init__(self, convex: bool = False) -> None:
        self.convex = convex
        self.facts: dict[str, tuple[Any, int]] = {}
        self.lower: dict[int, Any] = {}
        self.upper: dict[int, Any] = {}
        self._waiting: list[tuple[int, list[Any]]] = []

    def learn(self, polynomial: Any) -> None:
        """Take it as given that ``polynomial`` is positive."""
        constant, factors = monic_factors(polynomial)
        self._waiting.append((_sign(constant), [f for f, times in factors if times % 2]))
        self._deduce()

    def _deduce(self) -> None:
        """A positive product with one factor of unknown sign gives that sign away."""
        while True:
            waiting, self._waiting, count = self._waiting, [], len(self.facts)
            for sign, factors in waiting:
                unknown = []
                for factor in factors:
                    if (known := self.of_factor(factor)) is None:
                        unknown.append(factor)
                    sign *= known or 1
                if len(unknown) == 1:
                    self._note(unknown[0], sign)
                elif unknown:
                    self._waiting.append((sign, unknown))
            if len(self.facts) == count:
                return

    def _note(self, factor: Any, sign: int) -> None:
        linear = factor.total_degree() == 1
        if linear or not self.convex:
            self.facts[str(factor)] = (factor, sign)
        if not linear:
            return
        terms = [(m.index(1) if any(m) else None, c) for m, c in (factor * sign).terms()]
        rest = sum(c for slot, c in terms if slot is None)
        slopes = {slot: c for slot, c in terms if slot is not None}
        for slot, c in slopes.items():
            if all(d < 0 <= self.lower.get(k, -1) for k, d in slopes.items() if k != slot):
                limits, best = (self.lower, max) if c > 0 else (self.upper, min)
                limits[slot] = best(-rest / c, limits.get(slot, -rest / c))

    def of(self, polynomial: Any, strict: bool = False) -> int | None:
        """Unless ``strict``, a square counts as positive although it may touch zero."""
        if polynomial.is_zero():
            return 0
        constant, factors = monic_factors(polynomial)
        sign = _sign(constant)
        for factor, times in factors:
            if strict or times % 2:
                if (known := self.of_factor(factor)) is None:
                    return None
                sign *= known**times
        return sign

    def of_factor(self, factor: Any) -> int | None:
        if (known := self.facts.get(str(factor))) is not None:
            return known[1]
        if sign := self._on_box(factor):
            return sign
        for fact, sign in self.facts.values():
            if len(fact) > 1 and len(factor) < 200:
                for direction in (1, -1):
                    if self._on_box(direction * factor - sign * fact) == 1:
                        return direction
        return None

    def _on_box(self, polynomial: Any) -> int | None:
        """Map each variable's range to the positive numbers, and see if all terms agree."""
        if polynomial.is_zero():
            return None
        slots = [slot for slot, degree in enumerate(polynomial.degrees()) if degree > 0]
        if any(slot not in self.lower for slot in slots):
            return None
        if all(self.lower[slot] >= 0 for slot in slots) and (sign := _common_sign(polynomial)):
            return sign
        if self._changes_sign(polynomial, slots):
            return None
        for slot in slots:
            x = polynomial.context().gen(slot)
            if slot in self.upper:
                above, below = self.lower[slot] + self.upper[slot] * x, 1 + x
            else:
                above, below = self.lower[slot] + x, x**0
            polynomial = at_ratio(coefficients(polynomial, slot), above, below)
            if len(polynomial) > _MOST_TERMS:
                return None
        return _common_sign(polynomial)

    def _changes_sign(self, polynomial: Any, slots: list[int]) -> bool:
        """Whether a few points of the box show as much, which costs far less than the map."""
        point, seen = [flint.fmpq(0)] * polynomial.context().nvars(), set()
        for shares in _SHARES:
            for slot, share in zip(slots, cycle(shares)):
                low, high = self.lower[slot], self.upper.get(slot)
                point[slot] = low + share * (1 / (1 - share) if high is None else high - low)
            if value := polynomial(*point):
                seen.add(value > 0)
            if len(seen) == 2:
                return True
        return False


def _sign(number: Any) -> int:
    return 1 if number > 0 else -1


def _common_sign(polynomial: Any) -> int | None:
    numbers = polynomial.coeffs()
    return None if not numbers else 1 if min(numbers) > 0 else -1 if max(numbers) < 0 else None
