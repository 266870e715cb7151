"""The fewest and plainest conditions that say the same, wherever no rate is negative."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial

from symdemog._algebra.graph import members
from symdemog._backends.closed.derivation import NOTHING, Bound, Relation
from symdemog._backends.closed.order import ABOVE, AT_LEAST, NIL, is_strict
from symdemog._backends.closed.powers import as_power
from symdemog._backends.closed.products import ONE, ZERO, Product, Products, negative, single
from symdemog._backends.closed.tidying import Tidier
from symdemog._errors import TooLargeError
from symdemog._forms.facts import Facts
from symdemog._forms.sheet import Sheet
from symdemog._forms.signs import Region
from symdemog._formula.names import natural

# The other conditions from which one is tried to follow, and the work allowed for each.
_MOST_OTHERS, _MOST_WORK = 8, 20_000
_MOST_SIZE = 60
# "The dominant eigenvalue of", counted as names.
_PHRASE = 6


def reduced(sheet: Sheet) -> Sheet:
    """Rates may be zero here, and parameters outside their bounds: ``evaluate`` allows both."""
    if not (sheet.bounds or sheet.relations):
        return sheet
    reducer = _Reducer(sheet)
    p, facts = reducer.products, reducer.facts
    present = [x for bound in sheet.bounds if (x := bound.nonzero(p)) is not None]
    others = [bound for bound in sheet.bounds if bound.nonzero(p) is None]
    bounds = reducer.independent(x for bound in dict.fromkeys(others) for x in reducer.split(bound))
    if sheet.meanings:  # elimination meets the stages in any order
        bounds.sort(key=partial(_place, p))
    relations = [reducer.equality(x) for x in sheet.relations if x.sign == "="]
    facts.learn_bounds(bounds)
    if (product := reducer.vanishing(*present)) != ONE:
        bounds.append(Bound(NOTHING, p.function("abs", product)))
    kept = tuple(dict.fromkeys(x for x in relations if x.left != x.right))
    result = replace(sheet, products=p.copy(), bounds=tuple(bounds), relations=kept)
    if orders := [x for x in sheet.relations if x.sign == "≤"]:
        result = _with_orders(result, orders)
    return result if sheet.meanings else _with_the_same_variables(result, sheet)


def _with_orders(sheet: Sheet, orders: list[Relation]) -> Sheet:
    """Each without the factors that keep their sign, and none that follows from shorter ones.

    What is not strict and holds while all rates are above zero holds where some are zero too.
    """
    region = Region(sheet, is_bounded=False)
    p, tidy, gaps, kept = region.products, Tidier(region.products, 16), [], []
    for low, _, high in orders:
        gap = p.subtract(high, low)
        gap = tidy(gap) if p.size(gap) <= _MOST_SIZE else gap
        parts = [Product((gap.coefficient > 0) - (gap.coefficient < 0))]
        for number in (n for n, exponent in gap.powers if exponent % 2):
            signs = region.proved(single(number)) - NIL
            parts.append(single(number) if len(signs) > 1 else Product(sum(signs)))
        gaps.append(p.multiply(*parts))
    for gap in sorted(dict.fromkeys(gaps), key=p.size):
        if not region.proved(gap) <= AT_LEAST:
            kept.append(_as_bound(p, gap))
            region.learn([region.plain(gap)] * (p.size(gap) <= _MOST_SIZE), AT_LEAST)
    kept.sort(key=partial(_place, p))
    relations = (*sheet.relations, *(Relation(low, "≤", high) for ((low,),), high in kept))
    return replace(sheet, products=p.copy(), relations=relations)


def _with_the_same_variables(sheet: Sheet, old: Sheet) -> Sheet:
    """They are the arguments of exported code, which may be given by position.

    So a condition that holds the last mention of a parameter is still tested, though not stated.
    """
    lost, guards = sum(1 << n for n in {*old.variables()} - {*sheet.variables()}), []
    for bound in old.bounds if lost else ():
        inside = [bound.limit, *(x for row in bound.matrix for x in row)]
        if any(old.products.symbols(x) & lost for x in inside):
            guards.append(bound)
    return replace(sheet, guards=(*sheet.guards, *guards))


def _as_bound(p: Products, gap: Product) -> Bound:
    """That ``gap`` is above zero, with each term on the side where it has no minus."""
    if len(terms := p.terms(gap)) == 2:  # s < 4, not s/4 < 1
        scale = abs(Fraction(max(terms, key=lambda x: len(x.powers)).coefficient))
        terms = p.terms(p.multiply(gap, Product(1 / scale)))
    low = p.as_written([negative(x) for x in terms if x.coefficient < 0])
    return Bound(((low,),), p.as_written([x for x in terms if x.coefficient > 0]))


def _place(p: Products, bound: Bound) -> tuple[object, ...]:
    """Those on one rate first, in the natural order of their parameters."""
    is_rate = len(bound.matrix) == 1 and bound.matrix != NOTHING
    names = [natural(p.factors[n].name) for n in members(p.symbols(bound.matrix[0][0]) * is_rate)]
    return not is_rate, sorted(names)


class _Reducer:
    def __init__(self, sheet: Sheet) -> None:
        self.facts = facts = Facts(sheet)
        self.products = facts.products
        facts.learn([*facts.rates(sheet.rates), *map(single, sheet.known_roots)], AT_LEAST)

    def _size(self, bound: Bound) -> int:
        entries = [bound.limit, *(x for row in bound.matrix for x in row)]
        return sum(map(self.products.size, entries)) + _PHRASE * (len(bound.matrix) > 1)

    def split(self, bound: Bound) -> list[Bound]:
        """For two stages, the leading minors of ``limit - matrix`` are positive."""
        p, (matrix, limit) = self.products, bound
        if len(matrix) == 1:
            return [self._simplest(bound)]
        if len(matrix) == 2:
            (a, b), (c, d) = matrix
            leaving = p.multiply(p.subtract(limit, a), p.subtract(limit, d))
            both = [
                Bound(((min(a, d, key=p.size),),), limit),
                Bound(((p.multiply(b, c),),), leaving),
            ]
            if sum(map(self._size, both := self.independent(map(self._simplest, both)))) < (
                self._size(bound)
            ):
                return both
        return [bound]

    def _simplest(self, bound: Bound) -> Bound:
        p, ((low,),) = self.products, bound.matrix
        if self._size(bound) <= 2 or self._size(bound) > _MOST_SIZE:
            return bound
        gaps = dict.fromkeys([p.subtract(bound.limit, low), self.facts.gap(low, bound.limit)])
        cores = (x for x in map(self._core, gaps) if x.powers or x == ONE)
        return min([bound, *(_as_bound(p, x) for x in cores)], key=self._size)

    def _core(self, x: Product) -> Product:
        """With the sign of ``x``, but without the factors whose sign is always the same."""
        p, facts = self.products, self.facts
        x = Tidier(p, 16)(x)
        parts = [Product((x.coefficient > 0) - (x.coefficient < 0))]
        for number, exponent in x.powers:
            part = Product(1, ((number, exponent),))
            inner = facts.complement_of(number)
            if is_strict(signs := facts.sign(facts.plain(part))):
                part = Product(min(signs))
            elif exponent == 1 and inner is not None and (simpler := facts.below_one(inner)):
                part = self._core(simpler)
            parts.append(part)
        return p.multiply(*parts)

    def independent(self, bounds: Iterable[Bound]) -> list[Bound]:
        """Without those that follow from the rest. The longest go first."""
        p = self.products
        kept = dict.fromkeys(bounds, 0)
        for bound in kept:
            for x in (bound.limit, *(x for row in bound.matrix for x in row)):
                kept[bound] |= p.symbols(x)
        by_size = sorted(kept, key=self._size)
        for bound in (x for x in reversed(by_size) if len(x.matrix) == 1):
            others = [x for x in by_size if kept.get(x, 0) & kept[bound] and x != bound]
            others.sort(key=lambda x: (kept[x] & ~kept[bound]).bit_count())
            most, p.most_work = p.most_work, min(p.most_work, p.work + _MOST_WORK)
            with suppress(TooLargeError):
                if self._follows(bound, others[:_MOST_OTHERS]):
                    del kept[bound]
            p.most_work = most
        return list(kept)

    def _follows(self, bound: Bound, others: list[Bound]) -> bool:
        p, gap = self.products, self.facts.gap(bound.matrix[0][0], bound.limit)
        facts = self.facts.branch(gap)
        facts.learn_bounds(others)
        if facts.sign(gap) == ABOVE:
            return True
        # Either a power is positive, or neither it nor its base is.
        for number in sorted(p.functions(gap)):
            if (power := as_power(p, number)) and power.base:
                usual, odd = facts.branch(gap), facts.branch(gap)
                usual.learn([single(number)])
                odd.learn([negative(single(number)), negative(power.base)], AT_LEAST)
                if usual.sign(gap) == odd.sign(gap) == ABOVE:
                    return True
        return False

    def equality(self, relation: Relation) -> Relation:
        """``alpha = 3``, rather than ``3 - alpha = 0``."""
        x = self.vanishing(self.products.subtract(relation.left, relation.right))
        ((low,),), high = _as_bound(self.products, x)
        return Relation(low, "=", high) if low.powers else Relation(high, "=", low)

    def vanishing(self, *formulas: Product) -> Product:
        """The plainest product that is zero just where one of ``formulas`` is."""
        p, facts, found = self.products, self.facts, set[int]()
        pending = list(formulas)
        while pending:
            if not (x := pending.pop()).coefficient:
                return ZERO
            for number in (n for n, exponent in x.powers if exponent > 0):
                power = as_power(p, number)
                if power and power.base and facts.sign(facts.plain(power.exponent)) == ABOVE:
                    pending.append(power.base)
                elif 0 in facts.sign(facts.plain(single(number))):
                    found.add(number)
        return Product(1, tuple((number, 1) for number in sorted(found)))
