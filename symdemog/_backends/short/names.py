"""A derivation in which intermediate results stand as names, each with a line of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from symdemog._algebra.graph import members
from symdemog._algebra.program import in_order
from symdemog._backends.closed.derivation import Derivation
from symdemog._backends.closed.marks import PRIME, Marks
from symdemog._backends.closed.products import (
    ONE,
    ZERO,
    Factor,
    Product,
    Products,
    collected,
    negative,
    shared,
    single,
)
from symdemog._backends.closed.tidying import Tidier
from symdemog._backends.tape import Cell

# What a name costs a reader, in parameters. A component of a vector has to be looked up.
LOOKED_UP = 4.0
# Names and numbers in a sum beyond which a search for its factors is not worth the time.
_MOST_TIDIED = 90


@dataclass(frozen=True, eq=False)
class Family:
    """Names that share a letter. The later ``letters`` serve if the first is taken.

    The model's own names ``are_given``: they are kept as they are, and never written out.
    """

    letters: tuple[str, ...]
    cost: float = LOOKED_UP
    are_given: bool = False
    # Whether no more is known of these than how they are summed.
    are_vague: bool = False


@dataclass
class Name:
    """``index`` is the subscript, and ``detail`` a second one that is dropped if all share it.

    ``as_sum`` gives the same value as a sum whose terms have a meaning.
    """

    family: Family
    meaning: str
    definition: Product
    index: str = ""
    detail: str = ""
    as_sum: Callable[[], Product] | None = None
    # For a component, what the life cycle says it equals, before anything is solved.
    balance: Callable[[], Product] | None = None
    is_divisor: bool = False
    # For a derivative: the name or root of which it is one, and the parameters.
    of: tuple[int, tuple[str, ...]] | None = None


class Identity(NamedTuple):
    """``long`` equals ``short``, where ``short`` is what a reader would rather see."""

    short: Product
    long: Product


class _Tidier(Tidier):
    """Factors only the sums that are small and may have factors. Of equal sums it keeps one."""

    def __init__(self, products: Products, variables: int, mark: Callable[[Product], int]) -> None:
        super().__init__(products, variables)
        self.mark = mark
        # A sum of names may be 1 whatever the values, as is a life expectancy less what lies ahead.
        self._by_mark = {1: ONE, PRIME - 1: negative(ONE)}
        self._done: dict[int, Product] = {}

    def __call__(self, x: Product) -> Product:
        return self.products.rebuilt(x, self._factor)

    def _factor(self, number: int) -> Product:
        if number not in self._done:
            factor = self.products.factors[number]
            is_left = factor.kind != "sum" or factor.size > _MOST_TIDIED or self._is_prime(factor)
            found = single(number) if is_left else super()._factor(number)
            self._done[number] = self.products.rebuilt(found, self._first)
        return self._done[number]

    def _first(self, number: int) -> Product:
        x = single(number)
        if self.products.factors[number].kind != "sum":
            return x
        self._by_mark.setdefault(-(mark := self.mark(x)) % PRIME, negative(x))
        return self._by_mark.setdefault(mark, x)

    def _is_prime(self, factor: Factor) -> bool:
        """``a x + b`` has no factors if no symbol occurs twice."""
        factors, seen, is_linear = self.products.factors, 0, False
        for number, exponent in (pair for term in factor.args for pair in term.powers):
            if seen & factors[number].symbols:
                return False
            seen |= factors[number].symbols
            is_linear |= exponent == 1 and not factors[number].args
        return is_linear


class Naming(Derivation):
    """Names are symbols to the arithmetic. A ``mark`` sees through them."""

    def __init__(self, parameters: Iterable[str], variables: int) -> None:
        super().__init__(parameters, variables)
        self.names: dict[int, Name] = {}
        self.mark = Marks(self.products, lambda n: getattr(self.names.get(n), "definition", None))
        self.tidy = _Tidier(self.products, variables, self.mark)
        self.identities: list[Identity] = []
        # Ways to know a whole formula by its mark.
        self.recognisers: list[Callable[[Product], Iterable[Product]]] = []
        # Sums that say something as they stand.
        self.kept: set[int] = set()
        # What a name becomes in a result whose components are written out.
        self.in_results: dict[int, Product] = {}
        self._opened: dict[int, Product] = {}

    def define(self, name: Name) -> Product:
        """A symbol that stands for the definition, unless that is a plain number or zero."""
        if not self.mark(name.definition):
            return ZERO
        if not name.definition.powers:
            return name.definition
        symbol = self.products.symbol(f"`{len(self.names)}")
        self.names[symbol.powers[0][0]] = name
        number = name.definition.lone
        if name.family.are_given and number and self.products.factors[number].kind == "function":
            self.functions.setdefault(name.definition, symbol)
        return symbol

    def name_of(self, x: Product) -> Name | None:
        return None if x.lone is None else self.names.get(x.lone)

    def _compute(self, cell: Cell, args: list[Product]) -> Product:
        result = super()._compute(cell, args)
        return result if self.mark(result) else ZERO

    def function(self, name: str, order: Any, x: Product) -> Product:
        if name == "logistic":
            mirror = self.products.function(name, negative(x))
            if mirror in self.functions:
                return self.products.subtract(ONE, self.functions[mirror])
        return super().function(name, order, x)

    def shortened(self, x: Product) -> Product:
        return x

    def total(self, terms: Sequence[Product]) -> Product:
        """A sum with what its terms share taken out, but with no common denominator."""
        p = self.products
        terms = collected(part for x in terms for part in p.terms(x))
        if len(terms) < 2:
            return terms[0] if terms else ZERO
        sign = -1 if all(term.coefficient < 0 for term in terms) else 1
        common = Product(sign, shared(terms).powers)
        terms = [p.divide(term, common) for term in terms]
        if common.powers:
            return p.multiply(common, self.total(terms))
        # 1 - e + e*v, but b + v - u: what is taken from a plain term stays beside it.
        terms.sort(
            key=lambda x: (
                x.coefficient < 0 and self._is_looked_up(x),
                x.coefficient < 0 or bool(x.powers),
            )
        )
        first = next((k for k, x in enumerate(terms) if x.coefficient > 0), 0)
        return p.multiply(common, p.as_written([terms.pop(first), *terms]))

    def _is_looked_up(self, x: Product) -> bool:
        return any(n in self.names for n in members(self.products.symbols(x)))

    def parts_of(self, number: int) -> Sequence[Product]:
        name = self.names.get(number)
        return [name.definition] if name else self.products.factors[number].args

    def opened(self, x: Product) -> Product:
        """``x`` with the names of components written out, over a common denominator."""
        p, known = self.products, self._opened

        def is_closed(number: int) -> bool:
            name = self.names.get(number)
            return number in known or number in self.kept or bool(name and not is_component(name))

        def below(number: int) -> list[int]:
            parts = () if is_closed(number) else self.parts_of(number)
            return [inner for part in parts for inner, _ in part.powers if inner not in known]

        for number in in_order([n for n, _ in x.powers if n not in known], below):
            if is_closed(number) or not (parts := self.parts_of(number)):
                known.setdefault(number, single(number))
                continue
            factor, args = p.factors[number], [p.rebuilt(part, known.__getitem__) for part in parts]
            if factor.kind == "function":
                known[number] = self.applied(factor.name, args)
            else:
                known[number] = self.tidy(p.add(args))
        return p.rebuilt(x, known.__getitem__)

    def applied(self, function: str, args: Sequence[Product]) -> Product:
        return self.power(*args) if function == "power" else self.function(function, 0, args[0])


def is_component(name: Name) -> bool:
    """Whether the name only serves the elimination, or is an entry of a vector."""
    return bool(name.index) or name.family.cost >= LOOKED_UP
