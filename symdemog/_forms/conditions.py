"""The fewest and plainest conditions that say the same, wherever no rate is negative."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from symdemog._algebra.graph import members
from symdemog._backends.closed.derivation import NOTHING, Bound
from symdemog._backends.closed.powers import as_power
from symdemog._backends.closed.products import ONE, ZERO, Product, negative, single
from symdemog._backends.closed.tidying import Tidier
from symdemog._errors import TooLargeError
from symdemog._forms.facts import (
    ABOVE,
    AT_LEAST,
    Facts,
    is_strict,
    taken_as_nonzero,
)
from symdemog._forms.sheet import Sheet
from symdemog._formula.names import natural

# The other conditions from which one is tried to follow, and the work allowed for each.
_MOST_OTHERS, _MOST_WORK = 8, 20_000
_MOST_SIZE = 60
# "The dominant eigenvalue of", counted as names.
_PHRASE = 6


def reduced(sheet: Sheet) -> Sheet:
    """Rates may be zero here, and parameters outside their bounds: ``evaluate`` allows both."""
    if not (sheet.bounds or sheet.zeros):
        return sheet
    reducer = _Reducer(sheet)
    p, facts = reducer.products, reducer.facts
    present = [x for bound in sheet.bounds if (x := taken_as_nonzero(p, bound)) is not None]
    others = [bound for bound in sheet.bounds if taken_as_nonzero(p, bound) is None]
    bounds = reducer.independent(x for bound in dict.fromkeys(others) for x in reducer.split(bound))
    if sheet.meanings:  # elimination meets the stages in any order
        bounds.sort(key=reducer.place)
    zeros = dict.fromkeys(reducer.vanishing(x) for x in sheet.zeros if x.coefficient)
    facts.learn_bounds(bounds)
    if (product := reducer.vanishing(*present)) != ONE:
        bounds.append(Bound(NOTHING, p.function("abs", product)))
    result = replace(sheet, products=p.copy(), bounds=tuple(bounds), zeros=tuple(zeros))
    return result if sheet.meanings else _with_the_same_variables(result, sheet)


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


class _Reducer:
    def __init__(self, sheet: Sheet) -> None:
        self.facts = facts = Facts(sheet)
        self.products = facts.products
        facts.learn([*facts.rates(sheet.rates), *map(single, sheet.known_roots)], AT_LEAST)

    def _size(self, bound: Bound) -> int:
        entries = [bound.limit, *(x for row in bound.matrix for x in row)]
        return sum(map(self.products.size, entries)) + _PHRASE * (len(bound.matrix) > 1)

    def place(self, bound: Bound) -> tuple[object, ...]:
        """Those on one rate first, in the natural order of their parameters."""
        p, low = self.products, bound.matrix[0][0]
        is_rate = len(bound.matrix) == 1 and bound.matrix != NOTHING
        names = [natural(p.factors[n].name) for n in members(p.symbols(low) * is_rate)]
        return not is_rate, sorted(names)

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
        return min([bound, *map(self._as_bound, cores)], key=self._size)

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

    def _as_bound(self, gap: Product) -> Bound:
        p, terms = self.products, self.products.terms(gap)
        if len(terms) == 2:  # s < 4, not s/4 < 1
            scale = abs(Fraction(max(terms, key=lambda x: len(x.powers)).coefficient))
            terms = p.terms(p.multiply(gap, Product(1 / scale)))
        low = p.as_written([negative(x) for x in terms if x.coefficient < 0])
        return Bound(((low,),), p.as_written([x for x in terms if x.coefficient > 0]))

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
