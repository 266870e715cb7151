"""Telling equal formulas apart from unequal ones, without multiplying either out."""

from __future__ import annotations

import hashlib
from collections.abc import Callable

from symdemog._backends.closed.products import Product, Products

PRIME = 2**127 - 1


class Marks:
    """A formula's mark is its value, modulo a large prime, at a point drawn from hashes.

    Formulas that are equal as rational functions share it, and others do so with a chance below
    1e-30. A name has the mark of its ``definition``.
    """

    def __init__(
        self, products: Products, definition: Callable[[int], Product | None] = lambda _: None
    ) -> None:
        self.products, self.definition = products, definition
        self._marks: list[int | None] = []

    def __call__(self, x: Product) -> int:
        """Raises ``ZeroDivisionError`` if ``x`` divides by what is zero."""
        while x.powers and len(self._marks) <= x.powers[-1][0]:
            self._marks.append(self._of_factor(len(self._marks)))
        above, below = x.coefficient.numerator, x.coefficient.denominator
        for number, exponent in x.powers:
            if (mark := self._marks[number]) is None:
                raise ZeroDivisionError
            if exponent > 0:
                above = above * pow(mark, exponent, PRIME) % PRIME
            else:
                below = below * pow(mark, -exponent, PRIME) % PRIME
        return ratio(above, below)

    def _of_factor(self, number: int) -> int | None:
        kind, name, args, *_ = self.products.factors[number]
        try:
            if (definition := self.definition(number)) is not None:
                return self(definition)
            marks = list(map(self, args))
        except ZeroDivisionError:
            return None
        if kind in ("sum", "named"):
            return sum(marks) % PRIME
        text = repr((kind, name, marks)).encode()
        return int.from_bytes(hashlib.blake2b(text, digest_size=15).digest())


def ratio(a: int, b: int) -> int:
    """Of two marks."""
    if not b % PRIME:
        raise ZeroDivisionError
    return a % PRIME if b == 1 else a * pow(b, -1, PRIME) % PRIME
