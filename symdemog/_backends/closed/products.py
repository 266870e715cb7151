"""Rational functions as products of powers of factors, where a factor may be a sum of products.

Nothing is ever multiplied out here. A sum only takes out what its terms have in common, so the
factors ``λ - s(1 - g)`` of a life cycle survive, and equal parts are stored once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from symdemog._algebra.program import in_order
from symdemog._errors import TooLargeError
from symdemog._formula.tree import is_huge

# A few seconds of work, counted in factors handled so that the limit is the same everywhere.
MOST_WORK = 2_500_000

Powers = tuple[tuple[int, int], ...]


class Product(NamedTuple):
    """``coefficient`` times factors (by number, ascending) to whole powers."""

    coefficient: int | Fraction
    powers: Powers = ()

    @property
    def lone(self) -> int | None:
        """The number of the factor that this is, if it is just one."""
        is_one = self.coefficient == 1 and len(self.powers) == 1 and self.powers[0][1] == 1
        return self.powers[0][0] if is_one else None


ZERO, ONE = Product(0), Product(1)


class Factor(NamedTuple):
    """A "symbol", a "root" (both with a ``name``), a "function" of ``args``, a "sum" of them,
    or one of them ``"named"``.

    ``symbols`` has a bit set for each symbol and root inside. ``size`` counts the names and
    numbers in print. ``lead`` ranks terms: degree in the roots, then minus the lowest degree.
    """

    kind: str
    name: str
    args: tuple[Product, ...]
    symbols: int
    size: int
    lead: tuple[int, int]


def too_large() -> TooLargeError:
    return TooLargeError(
        "The closed form is too large to be of use. Use compile for a fast function of the "
        "parameters, or fix some of them with model.fix(...)."
    )


class Products:
    """The factors of one derivation, and arithmetic on products of them."""

    def __init__(self) -> None:
        self.factors: list[Factor] = []
        self._numbers: dict[Any, int] = {}
        self.work, self.most_work = 0, MOST_WORK
        # The logarithms that come from x log x: where one is infinite, 0 times it is 0.
        self.weighted_logs: set[int] = set()
        self._functions: list[frozenset[int]] = []

    def copy(self, most_work: int = MOST_WORK) -> Products:
        """The same factors, for further work that leaves these as they are."""
        other = Products()
        other.factors, other._numbers = list(self.factors), dict(self._numbers)
        other.weighted_logs, other.most_work = set(self.weighted_logs), most_work
        return other

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > self.most_work:
            raise too_large()

    def _intern(self, kind: str, name: str, args: tuple[Product, ...]) -> Product:
        key = (kind, name, args)
        if (number := self._numbers.get(key)) is None:
            number = self._numbers[key] = len(self.factors)
            symbols = 0 if args else 1 << number
            for arg in args:
                symbols |= self.symbols(arg)
            size = 1 if kind == "named" else sum(map(self.size, args)) + (kind != "sum")
            lead = self.lead(args[0]) if kind == "sum" else (1, 0) if kind == "root" else (0, -1)
            self.factors.append(Factor(kind, name, args, symbols, size, lead))
        return Product(1, ((number, 1),))

    def symbol(self, name: str, kind: str = "symbol") -> Product:
        return self._intern(kind, name, ())

    def function(self, name: str, *args: Product) -> Product:
        return self._intern("function", name, args)

    def named(self, name: str, definition: Product) -> Product:
        """A part that is always printed by its name."""
        return self._intern("named", name, (definition,))

    def as_written(self, terms: Sequence[Product]) -> Product:
        """A sum left term by term, for display: its terms may have denominators."""
        terms = [term for term in terms if term.coefficient]
        return self._intern("sum", "", tuple(terms)) if len(terms) > 1 else (*terms, ZERO)[0]

    def like(self, number: int, args: Sequence[Product]) -> Product:
        """A factor with other parts."""
        kind, name, old, *_ = self.factors[number]
        if tuple(args) == old:
            return single(number)
        result = self.as_written(args) if kind == "sum" else self._intern(kind, name, tuple(args))
        if number in self.weighted_logs:
            self.weighted_logs.add(result.powers[0][0])
        return result

    def rebuilt(self, x: Product, factor: Callable[[int], Product]) -> Product:
        """``x`` with each factor replaced."""
        kept, changed = [], []
        for number, exponent in x.powers:
            if (new := factor(number)).lone == number:
                kept.append((number, exponent))
            else:
                changed.append(self.power(new, exponent))
        return self.multiply(Product(x.coefficient, tuple(kept)), *changed) if changed else x

    def terms(self, x: Product) -> list[Product]:
        """Those of a multiple of a sum, or else ``x`` alone."""
        if not self._is_sum(x):
            return [x]
        args = self.factors[x.powers[0][0]].args
        return [Product(_plain(term.coefficient * x.coefficient), term.powers) for term in args]

    def is_call(self, number: int, function: str) -> bool:
        return self.factors[number][:2] == ("function", function)

    def functions(self, x: Product) -> frozenset[int]:
        """The function factors in which ``x`` is a ratio of polynomials."""
        known, none = self._functions, frozenset[int]()
        for number, factor in enumerate(self.factors[len(known) :], len(known)):
            inner = (known[n] for term in factor.args for n, _ in term.powers)
            own = frozenset([number]) if factor.kind == "function" else none
            known.append(none.union(*inner) if factor.kind == "sum" else own)
        return none.union(*(known[number] for number, _ in x.powers))

    def symbols(self, x: Product) -> int:
        bits = 0
        for number, _ in x.powers:
            bits |= self.factors[number].symbols
        return bits

    def size(self, x: Product) -> int:
        written = abs(x.coefficient) != 1 or not x.powers
        return written + sum(self.factors[number].size for number, _ in x.powers)

    def lead(self, x: Product) -> tuple[int, int]:
        degree = low = 0
        for number, exponent in x.powers:
            lead = self.factors[number].lead
            degree, low = degree + exponent * lead[0], low + exponent * lead[1]
        return degree, low

    def multiply(self, *operands: Product) -> Product:
        coefficient: int | Fraction = 1
        powers: dict[int, int] = {}
        for x in operands:
            if x.coefficient != 1:
                coefficient *= x.coefficient
            for number, exponent in x.powers:
                powers[number] = powers.get(number, 0) + exponent
        self.spend(len(powers) + 4)
        if not coefficient:
            return ZERO
        return Product(_plain(coefficient), tuple(sorted(p for p in powers.items() if p[1])))

    def power(self, x: Product, exponent: int) -> Product:
        """Raises ``ZeroDivisionError`` for a negative power of zero."""
        if exponent in (0, 1):
            return x if exponent else ONE
        if x.coefficient != 1 and is_huge(Fraction(x.coefficient), exponent // 4):
            raise too_large()
        coefficient = 1 if x.coefficient == 1 else _plain(Fraction(x.coefficient) ** exponent)
        return Product(coefficient, tuple((number, e * exponent) for number, e in x.powers))

    def divide(self, x: Product, y: Product) -> Product:
        return self.multiply(x, self.power(y, -1))

    def subtract(self, x: Product, y: Product) -> Product:
        return self.add([x, negative(y)])

    def add(self, operands: Iterable[Product]) -> Product:
        terms = collected(operands)
        if len(terms) < 2:
            return terms[0] if terms else ZERO
        self.spend(sum(len(term.powers) + 8 for term in terms))
        common = _common(terms)
        if common.powers:
            inverse = self.power(common, -1)
            terms = [self.multiply(term, inverse) for term in terms]
        if any(map(self._is_sum, terms)):
            return self.multiply(common, self.add(x for term in terms for x in self.terms(term)))
        terms.sort(key=lambda term: (tuple(-rank for rank in self.lead(term)), term.powers))
        scale = terms[0].coefficient
        if all(term.coefficient.denominator == 1 for term in terms):
            scale = math.gcd(*(int(term.coefficient) for term in terms)) * (1 if scale > 0 else -1)
        if scale != 1:
            terms = [Product(_ratio(term.coefficient, scale), term.powers) for term in terms]
        return self.multiply(Product(scale, common.powers), self._intern("sum", "", tuple(terms)))

    def gathered(self, operands: Iterable[Product]) -> Product:
        """A sum with what its terms share taken out, but with no common denominator."""
        if len(terms := collected(operands)) < 2:
            return terms[0] if terms else ZERO
        common = shared(terms)
        return self.multiply(common, self.as_written([self.divide(x, common) for x in terms]))

    def _is_sum(self, x: Product) -> bool:
        single = len(x.powers) == 1 and x.powers[0][1] == 1
        return single and self.factors[x.powers[0][0]].kind == "sum"


class Rewriter:
    """Replaces factors from the bottom up, each only once. A subclass says by what."""

    def __init__(self, products: Products) -> None:
        self.products = products
        self.known: dict[int, Product] = {}

    def parts(self, number: int) -> Sequence[Product]:
        return self.products.factors[number].args

    def made(self, number: int) -> Product:
        return self.products.like(number, [*map(self, self.parts(number))])

    def __call__(self, x: Product) -> Product:
        return self.products.rebuilt(x, self.factor)

    def factor(self, number: int) -> Product:
        if number not in self.known:
            for each in in_order([number], self._unknown_parts):
                self.known[each] = self.made(each)
        return self.known[number]

    def _unknown_parts(self, number: int) -> list[int]:
        return [n for part in self.parts(number) for n, _ in part.powers if n not in self.known]


def negative(x: Product) -> Product:
    return Product(-x.coefficient, x.powers)


def single(number: int) -> Product:
    """One factor, as a product."""
    return Product(1, ((number, 1),))


def _plain(value: int | Fraction) -> int | Fraction:
    return value.numerator if value.denominator == 1 else value


def _ratio(a: int | Fraction, b: int | Fraction) -> int | Fraction:
    return -a if b == -1 else _plain(Fraction(a) / b)


def collected(operands: Iterable[Product]) -> list[Product]:
    like: dict[Powers, int | Fraction] = {}
    for x in operands:
        like[x.powers] = like.get(x.powers, 0) + x.coefficient
    return [Product(_plain(total), powers) for powers, total in like.items() if total]


def shared(terms: Sequence[Product]) -> Product:
    """The factors that all of ``terms`` have above the line, or all below it."""
    tables = [dict(x.powers) for x in terms]
    exponents = {n: [table.get(n, 0) for table in tables] for n in tables[0]}
    return Product(
        1, tuple((n, min(e, key=abs)) for n, e in exponents.items() if min(e) * max(e) > 0)
    )


def _common(terms: list[Product]) -> Product:
    """Each factor to its lowest power among the terms: this includes the common denominator."""
    lowest: dict[int, int] = {}
    count: dict[int, int] = {}
    for term in terms:
        for number, exponent in term.powers:
            lowest[number] = min(lowest.get(number, exponent), exponent)
            count[number] = count.get(number, 0) + 1
    shared = (pair for pair in lowest.items() if pair[1] < 0 or count[pair[0]] == len(terms))
    return Product(1, tuple(sorted(shared)))
