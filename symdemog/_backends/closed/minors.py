"""Determinants by expansion along the sparsest line: no division, so nothing to cancel."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from symdemog._algebra.graph import Graph, mask, members
from symdemog._backends.closed.products import ONE, Product, Products, negative


class Minors:
    """The minors of ``zI - M``. ``entry(i, j)`` gives ``M[i, j]``, and is asked only if needed."""

    def __init__(
        self,
        products: Products,
        z: Product,
        pattern: np.ndarray,
        entry: Callable[[int, int], Product],
    ) -> None:
        self.products, self.z, self.entry = products, z, entry
        self.graph = Graph(pattern)
        self._rows = [bits | 1 << k for k, bits in enumerate(self.graph.sources)]
        self._columns = [bits | 1 << k for k, bits in enumerate(self.graph.targets)]
        self._known: dict[tuple[int, int], Product] = {(0, 0): ONE}
        self._shifted: dict[tuple[int, int], Product] = {}

    def shifted(self, i: int, j: int) -> Product:
        """An entry of ``zI - M``."""
        if (i, j) not in self._shifted:
            entry = self.entry(i, j)
            self._shifted[i, j] = (
                self.products.subtract(self.z, entry) if i == j else negative(entry)
            )
        return self._shifted[i, j]

    def determinant(self, stages: Sequence[int]) -> Product:
        return self._minor(mask(stages), mask(stages))

    def adjugate(self, stages: Sequence[int], i: int, j: int) -> Product:
        """Entry ``[i, j]`` of the adjugate of the matrix restricted to ``stages``."""
        bits = mask(stages)
        minor = self._minor(bits & ~(1 << j), bits & ~(1 << i))
        return negative(minor) if _is_odd(bits, i, bits, j) else minor

    def _minor(self, rows: int, columns: int) -> Product:
        if (rows, columns) not in self._known:
            p = self.products
            p.spend(4 * rows.bit_count())
            count, j = min(((self._columns[j] & rows).bit_count(), j) for j in members(columns))
            fewer, i = min(((self._rows[i] & columns).bit_count(), i) for i in members(rows))
            if fewer < min(count, 2):
                cells = [(i, k) for k in members(self._rows[i] & columns)]
            else:
                cells = [(k, j) for k in members(self._columns[j] & rows)]
            terms = []
            for i, j in cells:
                rest = self._minor(rows & ~(1 << i), columns & ~(1 << j))
                if rest.coefficient:
                    term = p.multiply(self.shifted(i, j), rest)
                    terms.append(negative(term) if _is_odd(rows, i, columns, j) else term)
            self._known[rows, columns] = p.add(terms)
        return self._known[rows, columns]


def _is_odd(rows: int, i: int, columns: int, j: int) -> bool:
    """Whether the places of row i and column j, among those present, add up to an odd number."""
    return bool(((rows & ((1 << i) - 1)).bit_count() + (columns & ((1 << j) - 1)).bit_count()) % 2)
