"""Splitting sums into irreducible factors, and writing each the shortest way found.

Equal polynomials end as the same factor, which is what cancels them between numerator and
denominator. A sum that is too large to expand stays as it was built.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

from symdemog._backends.closed.expansion import Expansion
from symdemog._backends.closed.polynomials import coefficients, factored, rational
from symdemog._backends.closed.products import ZERO, Product, Products, single

# From this degree in λ, an expanded polynomial can lose most of its digits in floats.
_UNSTABLE_DEGREE = 4
_WORTH_SEARCHING = 80
# Splits that are weighed in one derivation. After that, the first that comes is taken.
_MOST_WEIGHED = 700

# A polynomial as a sum of (multiplier, cofactor).
Split = list[tuple[Any, Any]]


class Tidier:
    def __init__(self, products: Products, variables: int) -> None:
        self.products = products
        self.expansion = Expansion(products, variables)
        # For each root, the factors "root minus a self-loop".
        self.self_loops: dict[int, list[Product]] = {}
        self._tidied: dict[int, Product] = {}
        self._written: dict[Any, list[tuple[Any, Product]]] = {}
        self._counts: dict[int, int] = {}
        self._weighed = 0

    def __call__(self, x: Product) -> Product:
        p = self.products
        if all(p.factors[number].kind != "sum" for number, _ in x.powers):
            return x
        return p.multiply(
            Product(x.coefficient), *(p.power(self._factor(n), e) for n, e in x.powers)
        )

    def _factor(self, number: int) -> Product:
        if self.products.factors[number].kind != "sum":
            return single(number)
        if number not in self._tidied:
            polynomial = self.expansion.of_factor(number)
            result = single(number) if polynomial is None else self.written(polynomial, number)
            self._tidied[number] = result
        return self._tidied[number]

    def written(self, polynomial: Any, built_as: int | None = None) -> Product:
        """A polynomial in irreducible factors. ``built_as`` is a factor that equals it."""
        if polynomial.is_zero():
            return ZERO
        p = self.products
        p.spend(len(polynomial) + 20)
        content, factors = factored(polynomial)
        scale = Product(rational(content))
        if built_as is not None and len(factors) == 1 and factors[0][1] == 1:
            irreducible = factors[0][0]
            if self._recall(irreducible) is None:
                best = p.divide(single(built_as), scale)
                if self._may_shorten(irreducible, built_as):
                    # The sum as built follows the life cycle, so a rival must be much shorter.
                    rival = self._arranged(irreducible)
                    best = rival if self._length(rival) <= 0.8 * self._length(best) else best
                self._remember(irreducible, best)
        return p.multiply(scale, *(p.power(self._irreducible(f), int(e)) for f, e in factors))

    def _length(self, x: Product) -> int:
        return self.products.size(Product(1, x.powers))

    def _may_shorten(self, polynomial: Any, built_as: int) -> bool:
        """Whether terms merged in the expansion, so that the sum as built may be wasteful."""
        size = self.products.factors[built_as].size
        merged = len(polynomial) < self._count(built_as)
        small = len(polynomial) <= max(_WORTH_SEARCHING // 4, min(_WORTH_SEARCHING, size // 2))
        return merged and small and self._unstable(polynomial) is None

    def _count(self, number: int) -> int:
        """The number of terms that a factor would have if none merged."""
        if number not in self._counts:
            factor, total = self.products.factors[number], 0
            for term in factor.args if factor.kind == "sum" else ():
                ways = 1
                for inner, exponent in term.powers:
                    ways = min(ways * self._count(inner) ** min(exponent, 30), 10**9)
                total += ways
            self._counts[number] = total or 1
        return self._counts[number]

    def _unstable(self, polynomial: Any) -> int | None:
        """The root, if any, in whose self-loop factors this polynomial has to be written."""
        degrees, slots = polynomial.degrees(), self.expansion.slot
        for root, loops in self.self_loops.items():
            if loops and root in slots and degrees[slots[root]] >= _UNSTABLE_DEGREE:
                return root
        return None

    def _recall(self, polynomial: Any) -> Product | None:
        for other, product in self._written.get((len(polynomial), polynomial.degrees()), ()):
            if other == polynomial:
                return product
        return None

    def _remember(self, polynomial: Any, product: Product) -> Product:
        key = (len(polynomial), polynomial.degrees())
        self._written.setdefault(key, []).append((polynomial, product))
        if len(product.powers) == 1:
            self._tidied.setdefault(product.powers[0][0], single(product.powers[0][0]))
        return product

    def _irreducible(self, polynomial: Any) -> Product:
        if len(polynomial) == 1:
            return self._expanded(polynomial)
        return self._recall(polynomial) or self._remember(polynomial, self._arranged(polynomial))

    def _expanded(self, polynomial: Any) -> Product:
        atoms = self.expansion.atoms
        return self.products.add(
            Product(rational(c), tuple(sorted((atoms[k], int(e)) for k, e in enumerate(m) if e)))
            for m, c in polynomial.terms()
        )

    def _arranged(self, polynomial: Any) -> Product:
        """An irreducible polynomial, split the way that promises the shortest print."""
        p = self.products
        # Whole coefficients are kept while they are small; typed decimals would make them huge.
        scale = polynomial.leading_coefficient()
        scale = scale if max(abs(c) for c in polynomial.coeffs()) > 100 else scale / scale
        polynomial = polynomial / scale
        root = self._unstable(polynomial)
        most = None if self._weighed < _MOST_WEIGHED else 1
        splits = list(islice(self._by_self_loops(polynomial, root), most))
        if not splits or root is None:
            splits += islice(self._by_variables(polynomial), most)
        self._weighed += len(splits)
        best = min(splits, key=self._promise, default=None)
        if best is None or (root is None and self._promise(best) >= _printed_size(polynomial)):
            result = self._expanded(polynomial)
        else:
            result = p.add(p.multiply(self.written(a), self.written(b)) for a, b in best)
        return p.multiply(Product(rational(scale)), result)

    def _by_self_loops(self, polynomial: Any, only: int | None) -> Iterator[Split]:
        one, degrees = self.expansion.ctx.constant(1), polynomial.degrees()
        for root, loops in self.self_loops.items():
            slot = self.expansion.slot.get(root)
            if slot is None or only not in (None, root) or degrees[slot] < 1:
                continue
            for loop in loops[: 12 if len(polynomial) < 300 else 2]:
                if (divisor := self.expansion.of(loop)) is None or len(divisor) >= len(polynomial):
                    continue
                rest = self.expansion.remainder(polynomial, divisor, slot)
                if rest is not None and not rest.is_zero():
                    yield [(divisor, (polynomial - rest) / divisor), (one, rest)]

    def _by_variables(self, polynomial: Any) -> Iterator[Split]:
        if len(polynomial) <= 2:
            return
        degrees = polynomial.degrees()
        slots = [slot for slot, degree in enumerate(degrees) if degree > 0]
        for slot in slots[-(24 if len(polynomial) < 300 else 6) :]:
            x, rows = self.expansion.ctx.gen(slot), coefficients(polynomial, slot)
            yield [(x**k, row) for k, row in enumerate(rows) if not row.is_zero()]
            # A probability often comes with its complement.
            if len(rows) == 2 and len(both := rows[0] + rows[1]) < len(rows[1]):
                yield [(x, both), (1 - x, rows[0])]

    def _promise(self, split: Split) -> int:
        """The printed size of a split, if its parts were factored but no further arranged."""
        size = 0
        for pair in split:
            self.products.spend(len(pair[1]) + 20)
            parts = [factor for part in pair for factor, _ in factored(part)[1]]
            known = [(self._recall(part) if len(part) > 2 else None, part) for part in parts]
            size += sum(self._length(x) if x else _printed_size(part) for x, part in known) or 1
        return size


def _printed_size(polynomial: Any) -> int:
    """The number of names in the expanded form; from a sample of the terms if they are many."""
    sample = range(0, len(polynomial), 1 + len(polynomial) // 30)
    names = sum(sum(map(bool, polynomial.monomial(k))) or 1 for k in sample)
    return names * len(polynomial) // len(sample)
