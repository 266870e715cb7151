"""Sums and products over an index, whose conditions become limits and cases."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import sympy
from sympy import Add, Dummy, Mul, S

from symdemog._backends.tracks.facts import Cell, Expr, Facts
from symdemog._backends.tracks.nodes import (
    Chain,
    Element,
    Exprel,
    Series,
    Total,
    When,
    from_powers,
    joined,
    neat,
    powers_of,
)
from symdemog._errors import NoAnswerError, TooLargeError

Term = Callable[[Expr], Expr]
_MOST_CASES = 60
_INDICES = [Dummy("index") for _ in range(200)]


class Sums:
    """Works under ``facts``. No series that it makes holds a ``When``.

    Formulas that are ``stable`` are for floats: they close a sum without a difference that
    cancels, and divide by no rate.
    """

    def __init__(self, facts: Facts, stable: bool = False) -> None:
        self.facts, self.stable, self._depth = facts, stable, 0

    @contextmanager
    def under(self, facts: Facts) -> Iterator[None]:
        before, self.facts = self.facts, facts
        try:
            yield
        finally:
            self.facts = before

    @contextmanager
    def nested(self) -> Iterator[Expr]:
        """The index of a new series. Those at one depth share it, so that work is remembered."""
        self._depth += 1
        try:
            yield _INDICES[self._depth]
        finally:
            self._depth -= 1

    def given(self, *conditions: Expr) -> Expr:
        return self.under(self.facts.given(*conditions))

    def when(self, *conditions: Expr) -> Expr:
        """1 if none is below 0, and else 0."""
        if not self.facts.given(*conditions).is_possible:
            return S.Zero
        return Mul(*map(When, self.facts.news(list(conditions))))

    def same(self, a: Expr, b: Expr) -> Expr:
        return When(a - b) * When(b - a)

    def cells(self, x: Expr, finish: Term = lambda x: x) -> list[Cell]:
        """``x`` case by case, with no ``When`` left. Lower indices come first."""
        x = x.xreplace({each: self.when(*each.args) for each in x.atoms(When)})
        if not (conditions := [each.args[0] for each in x.atoms(When)]):
            return [(finish(x), ())]
        test = min(conditions, key=lambda y: (not y.atoms(Dummy), sympy.default_sort_key(y)))
        sides = []
        for side in sorted((test, -test - 1), key=lambda y: y.coeff(leading(y))):
            with self.given(side):
                sides.append((side, self.cells(x, finish)))
        for (_, cells), (side, others) in (sides, sides[::-1]):
            if cells == others or (not cells[1:] and self._covers(cells[0][0], side, others)):
                return cells
        if sum(len(cells) for _, cells in sides) > _MOST_CASES:
            raise TooLargeError("This formula has too many cases to be of use. Fix the sizes.")
        return [(y, (side, *more)) for side, cells in sides for y, more in cells]

    def _covers(self, general: Expr, side: Expr, cells: list[Cell]) -> bool:
        """Whether these cases are single values, at which the general formula gives them.

        It must not run backwards there, or need an element that they do not.
        """
        if any(x.name == "index" for x in side.atoms(Dummy)):
            return False
        outer = general.xreplace({each: Dummy() for each in general.atoms(Series)}).atoms(Element)
        for x, conditions in cells:
            with self.given(side, *conditions):
                if not (at := self.pinned([side, *conditions])):
                    return False
                a, b = general.xreplace(at), x.xreplace(at)
                counts = (each.limits[1] - each.limits[0] + 1 for each in a.atoms(Series))
                is_sound = b.atoms(Element) >= {each.xreplace(at) for each in outer}
                if not (is_sound and all(map(self.facts.entails, counts))) or neat(a - b) != 0:
                    return False
        return True

    def pinned(self, conditions: list[Expr]) -> dict[Expr, Expr]:
        """The unknowns to which these conditions, among the facts, leave just one value."""
        found: dict[Expr, Expr] = {}
        for zero in [x for x in conditions[::-1] if self.facts.entails(-x)]:
            zero = zero.xreplace(found)
            if zero != 0 and abs(sign := zero.coeff(unknown := leading(zero))) == 1:
                at = {unknown: unknown - zero * sign}
                found = {key: x.xreplace(at) for key, x in found.items()} | at
        return found

    def total(self, term: Term, low: Expr, high: Expr) -> Expr:
        """It is 0 wherever ``high`` is below ``low``."""
        if low == high:
            return term(low)
        found = defaultdict[frozenset[Expr], list[Expr]](list)
        with self.nested() as index, self.given(index - low, high - index):
            for part in _parts(term(index)) if self.facts.is_possible else ():
                for x, conditions in self.cells(part):
                    if x != 0:
                        found[frozenset(self.facts.news(list(conditions)))].append(x)
        return Add(
            *(
                self._between(Add(*terms), index, [index - low, high - index, *_sorted(conditions)])
                for conditions, terms in found.items()
            )
        )

    def _between(self, x: Expr, index: Expr, conditions: list[Expr]) -> Expr:
        """The sum over the values of ``index`` that meet all conditions."""
        if any(abs(c.coeff(index)) > 1 for c in conditions):
            raise NoAnswerError("An index advances by more than 1 here. Fix the sizes.")
        rest = [c for c in conditions if not c.coeff(index)]
        lows = [index - c for c in conditions if c.coeff(index) == 1]
        highs = [index + c for c in conditions if c.coeff(index) == -1]
        for only in (low for low in lows if low in highs):
            at = {index: only}
            return self.when(*(c.xreplace(at) for c in conditions)) * x.xreplace(at)
        known = self.facts.given(*rest)
        lows, highs, terms = known.greatest(lows), known.greatest(highs, -1), []
        for (j, low), (k, high) in itertools.product(enumerate(lows), enumerate(highs)):
            chosen = [low - other - int(m < j) for m, other in enumerate(lows)]
            chosen += [other - high - int(m < k) for m, other in enumerate(highs)]
            if not (inside := known.given(*chosen, high - low)).is_possible:
                continue
            if inside.entails(low - high):
                terms.append(self.when(*rest, *chosen, high - low) * x.xreplace({index: low}))
            else:
                is_full = known.given(*chosen).entails(high - low)
                whole, needs_a_term = self._closed(x, index, low, high, is_full)
                terms.append(self.when(*rest, *chosen, high - low + 1 - int(needs_a_term)) * whole)
        return Add(*terms)

    def _closed(
        self, x: Expr, index: Expr, low: Expr, high: Expr, is_full: bool
    ) -> tuple[Expr, bool]:
        """A sum with no conditions, in closed form if it is geometric or nearly so.

        With it, whether it holds only while it has a term.
        """
        outside, inside = _apart(neat(x), index)
        kept = S.One if is_full else only_with_a_term(outside)
        if (series := _geometric(inside, index)) is None:
            return outside / kept * Total.over(kept * inside, index, low, high), False
        count, terms = high - low + 1, []
        for ratio, polynomial in series.items():
            is_one = ratio == 1 or (len(ratio.free_symbols) < 9 and sympy.cancel(ratio) == 1)
            shifted = sympy.Poly(polynomial.xreplace({index: index + low}), index, domain="EX")
            for (order,), scale in shifted.terms():
                moment = _moment(order, is_one, self.stable).xreplace(
                    {_RATIO: ratio, _COUNT: count}
                )
                terms.append(
                    scale * moment * (1 if is_one else from_powers(*powers_of(ratio), low))
                )
        return joined(outside * neat(Add(*terms))), kept != 1

    def product(self, term: Term, low: Expr, high: Expr) -> Expr:
        """For ``high`` not below ``low - 1``."""
        with self.nested() as index:
            outside, inside = _apart(joined(term(index)), index)
        rest = from_powers(*powers_of(outside), high - low + 1)
        return rest * Chain.over(inside, index, low, high)

    def collapsed(self, x: Expr) -> Expr:
        """Without the series that the facts show to have no term, or one."""
        if not x.has(Series):
            return x
        if isinstance(x, Total | Chain):
            low, high = x.limits
            if self.facts.entails(low - high - 1):
                return x.combine.identity
            if self.facts.entails(low - high) and self.facts.entails(high - low):
                return self.collapsed(x.at(low))
            return x
        return x.func(*map(self.collapsed, x.args))


def only_with_a_term(x: Expr) -> Expr:
    """The factors that must stay inside a sum that may be empty: their stages may not exist."""
    factors = (y for y in Mul.make_args(x) if y.has(Element))
    return Mul(*(y for y in factors if not y.as_base_exp()[1].is_negative))


def leading(x: Expr) -> Expr:
    """The unknown that a condition is about: an index, or else the size that it bounds below."""
    unknowns = _sorted(x.free_symbols)
    return max(unknowns, key=lambda y: (y.is_Dummy, abs(x.coeff(y)) == 1), default=S.One)


def _sorted(values: Expr) -> list[Expr]:
    return sorted(values, key=sympy.default_sort_key, reverse=True)


def _parts(x: Expr) -> list[Expr]:
    """Terms that add up to ``x``, split no further than its conditions need."""
    if not x.has(When) or not (x.is_Add or x.is_Mul):
        return [x]
    if x.is_Add:
        return [part for term in x.args for part in _parts(term)]
    return [Mul(*parts) for parts in itertools.product(*map(_parts, x.args))]


def _apart(x: Expr, index: Expr) -> tuple[Expr, Expr]:
    """The factors without the index, and those with it."""
    return x.as_independent(index, as_Add=False)


def _geometric(x: Expr, index: Expr) -> dict[Expr, Expr] | None:
    """``x`` as a sum of polynomials times ``ratio^index``, by ratio, if it is one."""
    if x == index or not x.has(index):
        return {S.One: x}
    base, exponent = x.as_base_exp()
    if x.is_Add or x.is_Mul or (exponent.is_Integer and exponent > 1):
        found = {} if x.is_Add else {S.One: S.One}
        for part in x.args if x.is_Add or x.is_Mul else [base] * int(exponent):
            if (more := _geometric(part, index)) is None:
                return None
            pairs = [*found.items(), *more.items()]
            if not x.is_Add:
                pairs = [(joined(a * b), p * q) for a, p in found.items() for b, q in more.items()]
            found = {}
            for ratio, polynomial in pairs:
                found[ratio] = found.get(ratio, 0) + polynomial
        return found
    exponent = sympy.expand(exponent)
    step, start = exponent.coeff(index), exponent.xreplace({index: 0})
    if base.has(index) or step.has(index) or sympy.expand(exponent - step * index - start) != 0:
        return None
    return {from_powers(*powers_of(base), step): from_powers(*powers_of(base), start)}


_RATIO, _COUNT = Dummy("ratio"), Dummy("count")


@cache
def _moment(order: int, is_one: bool, is_stable: bool) -> Expr:
    """The sum of ``j^order r^j`` for ``j`` from 0 to ``n - 1``, continued to any real ``n``."""
    r, n = _RATIO, _COUNT
    if is_one:
        return sympy.factor(
            (sympy.bernoulli(order + 1, n) - sympy.bernoulli(order + 1, 0)) / (order + 1)
        )
    if order:
        return r * _moment(order - 1, is_one, is_stable).diff(r)
    if is_stable:
        return n * Exprel(n * sympy.log(r), 0) / Exprel(sympy.log(r), 0)
    return (1 - r**n) / (1 - r)
