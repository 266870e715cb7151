"""Everything that a closed form says, and the names given to its long parts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

import pandas as pd

from symdemog._algebra.graph import members
from symdemog._algebra.program import Program, in_order
from symdemog._backends.closed.derivation import Block, Bound, ImplicitRoot, Relation
from symdemog._backends.closed.products import Product, Products, negative, single
from symdemog._formula.names import natural
from symdemog._formula.parameters import Parameters

Change = Callable[[Product], Product]
# Sizes count the names and numbers in print.
_SHORT_FORM = 60
_SHORT_PART = 4
_LONG_PART = 7
_LONG_LINE = 90
_MOST_DEPTH = 8


@dataclass(frozen=True, eq=False)
class Sheet:
    """``entries`` are in row order; a float among them is infinite or NaN."""

    products: Products
    entries: tuple[Product | float, ...]
    axes: tuple[pd.Index, ...]
    title: str
    parameters: Parameters
    known_roots: Mapping[int, ImplicitRoot] = field(default_factory=dict)
    bounds: tuple[Bound, ...] = ()
    relations: tuple[Relation, ...] = ()
    # The model's own definitions, by the factor that each equals.
    defined: Mapping[int, str] = field(default_factory=dict)
    # Each refuses values at which some of the model's rates are negative.
    rates: tuple[Program, ...] = ()
    # One less the survival of each stage, which a proof of a sign takes to be above zero.
    deaths: tuple[Program, ...] = ()
    # Tested but not stated: they fail only where rates of 0 break the life cycle apart.
    guards: tuple[Bound, ...] = ()
    # What each "named" factor means.
    meanings: Mapping[int, str] = field(default_factory=dict)
    # Those among them, such as the generation time, that a reader looks for first.
    summaries: frozenset[int] = frozenset()
    # Stated in words. The guards may test them.
    premises: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def formulas(self) -> list[Product]:
        return [entry for entry in self.entries if isinstance(entry, Product)]

    def only(self, positions: list[int], axes: tuple[pd.Index, ...]) -> Sheet:
        """Some of the entries. One alone that is just a name gives way to its definition."""
        entries = [self.entries[k] for k in positions]
        for number in () if axes else self.meanings.keys() - self.defined.keys():
            if entries == [single(number)]:
                entries = list(self.products.factors[number].args)
        return replace(self, entries=tuple(entries), axes=axes)

    def changed(self, change: Change, in_matrices: Change) -> Sheet:
        """With every formula changed. The matrices of roots and the guards are not printed."""

        def block(matrix: Block, change: Change) -> Block:
            return tuple(tuple(change(x) if x.powers else x for x in row) for row in matrix)

        def bounds(old: tuple[Bound, ...], change: Change) -> tuple[Bound, ...]:
            return tuple(Bound(block(matrix, change), change(limit)) for matrix, limit in old)

        def equation(x: Product) -> Product:
            return change(x) if x.coefficient > 0 else negative(change(negative(x)))

        return replace(
            self,
            entries=tuple(change(x) if isinstance(x, Product) else x for x in self.entries),
            known_roots={
                change(single(n)).powers[0][0]: ImplicitRoot(
                    equation(x), block(a, in_matrices), level
                )
                for n, (x, a, level) in self.known_roots.items()
            },
            bounds=bounds(self.bounds, change),
            relations=tuple(x.changed(change) for x in self.relations),
            guards=bounds(self.guards, in_matrices),
        )

    def conditions(self, guarded: bool = False) -> Iterator[Product]:
        for matrix, limit in self.bounds + self.guards * guarded:
            yield from (*(entry for row in matrix for entry in row), limit)
        yield from (side for left, _, right in self.relations for side in (left, right))

    def order(self, by_matrix: bool) -> list[int]:
        """The factors in use, each after its parts.

        With ``by_matrix``, a root's parts are the entries of its matrix. Otherwise it has none,
        and the factors of its polynomial are included as well.
        """

        def below(number: int) -> list[int]:
            return [inner for part in self.parts(number, by_matrix) for inner, _ in part.powers]

        tops = [*self.formulas, *self.conditions(guarded=by_matrix)]
        while True:
            order = in_order([number for x in tops for number, _ in x.powers], below)
            roots = (
                [] if by_matrix else [self.known_roots[n] for n in order if n in self.known_roots]
            )
            if not (more := [root.polynomial for root in roots if root.polynomial not in tops]):
                return order
            tops += more

    def parts(self, number: int, by_matrix: bool) -> tuple[Product, ...]:
        if by_matrix and (root := self.known_roots.get(number)):
            return tuple(x for row in root.matrix for x in row)
        return self.products.factors[number].args

    @cached_property
    def roots(self) -> dict[int, ImplicitRoot]:
        used = self.order(by_matrix=False)
        return {number: self.known_roots[number] for number in used if number in self.known_roots}

    @cached_property
    def unbounded(self) -> set[int]:
        """The logarithms from ``x log x``, and the sums that hold them: 0 times these is 0."""
        found = set(self.products.weighted_logs)
        for number, factor in enumerate(self.products.factors if found else ()):
            if factor.kind == "sum" and any(n in found for x in factor.args for n, _ in x.powers):
                found.add(number)
        return found

    def weight_and_logs(self, x: Product) -> tuple[Product, Product] | None:
        """``x`` as a part that may be 0 times a part that may be infinite, if it has both."""
        logs = tuple(pair for pair in x.powers if pair[0] in self.unbounded and pair[1] > 0)
        rest = tuple(pair for pair in x.powers if pair not in logs) if logs else ()
        if not any(exponent > 0 for _, exponent in rest):
            return None
        return Product(x.coefficient, rest), Product(1, logs)

    def variables(self, by_matrix: bool = True) -> list[int]:
        """The symbols that need a value, in the model's order."""
        factors = self.products.factors
        free = (n for n in self.order(by_matrix) if n not in self.known_roots)
        return sorted(number for number in free if not factors[number].args)

    def names(self, by_matrix: bool) -> dict[int, str]:
        """A name for each part that is long and repeated, very long, or deeply nested."""
        p, order = self.products, self.order(by_matrix)
        tops = [*self.formulas, *self.conditions()]
        inner = [part for number in order for part in self.parts(number, by_matrix)]
        shown = tops if by_matrix else [*tops, *(root.polynomial for root in self.roots.values())]
        uses = Counter(number for x in (*shown, *inner) for number, _ in x.powers)
        is_long = max(map(p.size, shown), default=0) > _SHORT_FORM and not self.meanings
        whole = {x.lone for x in shown}
        names: dict[int, str] = {}
        size: dict[int, int] = {}
        depth: dict[int, int] = {}
        for number in order:
            parts = [[n for n, _ in arg.powers] for arg in p.factors[number].args]
            size[number] = sum(sum(size[n] for n in part) or 1 for part in parts) or 1
            depth[number] = 1 + max((depth[n] for part in parts for n in part), default=0)
            repeated = uses[number] > 1 and size[number] >= _LONG_PART * (1 if is_long else 2)
            repeated |= is_long and uses[number] > 2 and size[number] >= _SHORT_PART
            unwieldy = size[number] > _LONG_LINE or depth[number] > _MOST_DEPTH
            if p.factors[number].kind == "named":
                names[number] = p.factors[number].name
            elif number in self.defined and p.factors[number].size >= 4 and number not in whole:
                names[number] = self.defined[number]
            elif parts and (repeated or (unwieldy and number not in whole)):
                names[number] = ""
            if number in names:
                size[number] = depth[number] = 1
        return names | self._numbered(order, {n for n, name in names.items() if not name})

    def _numbered(self, order: list[int], parts: set[int]) -> dict[int, str]:
        """Each part after those that it uses, and else in the natural order of its parameters."""
        factors, level = self.products.factors, dict[int, int]()
        for number in order if parts else ():
            inner = (level[n] for x in factors[number].args for n, _ in x.powers)
            level[number] = max(inner, default=0) + (number in parts)

        def place(number: int) -> tuple[object, ...]:
            inside = sorted(natural(factors[n].name) for n in members(factors[number].symbols))
            return level[number], inside, factors[number].size

        taken = {factor.name for factor in factors} | set(self.parameters.definitions)
        fresh = (name for k in count(1) if (name := f"c_{k}") not in taken)
        return dict(zip(sorted((n for n in order if n in parts), key=place), fresh))
