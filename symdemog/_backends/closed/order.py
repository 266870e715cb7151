"""The signs that a value can have at any point of a region, for proving inequalities.

``Signs`` says what holds almost everywhere, which is enough for an equation. Here a value is
positive only if it is never 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any

import flint

from symdemog._backends.closed.certificates import Fact, Orthant
from symdemog._backends.closed.field import Field, Ratio, slots_of
from symdemog._backends.closed.polynomials import at_ratio, coefficients, monic_factors
from symdemog._backends.closed.witnesses import Witnesses

Possible = frozenset[int]
ABOVE, NIL, BELOW = (frozenset({sign}) for sign in (1, 0, -1))
AT_LEAST, AT_MOST, NONZERO, ANY = ABOVE | NIL, BELOW | NIL, ABOVE | BELOW, ABOVE | NIL | BELOW
_MOST_DEPTH, _MOST_SEARCHES = 7, 24


def times(a: Possible, b: Possible) -> Possible:
    return frozenset(x * y for x in a for y in b)


def plus(a: Possible, b: Possible) -> Possible:
    sums = (ANY if x * y < 0 else {x or y} for x in a for y in b)
    return frozenset().union(*sums)


def raised(signs: Possible, exponent: int) -> Possible:
    """A divisor is not 0 where the value is defined."""
    return frozenset(x ** abs(exponent) for x in signs if x or exponent > 0)


def is_strict(signs: Possible) -> bool:
    return signs in (ABOVE, BELOW)


class Order:
    """Each of ``rivals`` may give, for a polynomial, a value that always has the same sign."""

    def __init__(self, field: Field) -> None:
        self.field, self.facts = field, list[Fact]()
        self.zeros: list[Any] = []
        self.rivals: list[Callable[[Any], Ratio | None]] = [self._of_logarithms, self._of_power]
        self._known: dict[str, Possible] = {}
        self._tried: dict[tuple[str, bool], tuple[int, ...]] = {}
        self._orthants: dict[bool, tuple[tuple[int, ...], Orthant]] = {}
        self._open: list[str] = []
        self._exponentials: dict[int, Any] = {}
        self._hard, self._searches = True, 0
        self._witnesses: tuple[Any, Witnesses] | None = None

    def learn(self, x: Ratio, signs: Possible, depth: int = 3) -> None:
        """Take it as given. ``depth`` is how far its consequences are followed."""
        polynomial = x.above if signs == NIL else x.above * x.below
        constant, factors = monic_factors(polynomial) if len(polynomial) else (0, [])
        rest, signs = [], times(signs, ABOVE if constant > 0 else BELOW)
        if not is_strict(self.quick_sign(Ratio(x.below, x.below**0))):
            signs |= NIL  # the value may have a limit where both parts are 0
        for factor, count in factors:
            if is_strict(known := self._quickly(self.of_factor, factor)):
                signs = times(signs, raised(known, count))
            elif 0 not in signs and count % 2 == 0:
                self._note(factor, NONZERO)
            else:
                rest.append(factor ** (2 - count % 2) if signs != NIL else factor)
        if not rest or signs == ANY:
            return
        product = reduce(lambda a, b: a * b, rest)
        for factor in rest if 0 not in signs else ():
            self._note(factor, NONZERO)
        self._note(product, signs)
        if signs == NIL:
            self.zeros.append(product)
            for slot in slots_of(product):  # a variable is not 0 if the equation then fails
                x, rest = product.context().gen(slot), coefficients(product, slot)[0]
                if self._quickly(self._of, x) == AT_LEAST and 0 not in self._quickly(
                    self._of, rest
                ):
                    self.learn(self.field.whole(x), ABOVE, depth=0)
        elif signs != NONZERO:
            self._add(product if 1 in signs else -product, 0 not in signs)
        for other in self._consequences(product, signs) if depth else ():
            self.learn(other, signs, depth - 1)

    def _consequences(self, polynomial: Any, signs: Possible) -> Iterator[Ratio]:
        for rival in self.rivals:
            if (other := self._quickly(rival, polynomial)) is not None:
                yield other
        for slot, equation in list(self.field.equations.items()) if signs == NIL else ():
            if polynomial.degrees()[slot] == 1:
                rest, slope = coefficients(polynomial, slot)
                yield Ratio(at_ratio(coefficients(equation, slot), -rest, slope), slope**0)

    def _note(self, polynomial: Any, signs: Possible) -> None:
        self._known[str(polynomial)] = self._known.get(str(polynomial), ANY) & signs

    def _add(self, polynomial: Any, strict: bool) -> None:
        self.facts.append(Fact(polynomial, strict))
        if strict and self.field.is_whole(Ratio(polynomial, polynomial**0)):
            self.facts.append(Fact(polynomial - 1, False))

    def vanishes(self, polynomial: Any) -> bool:
        """By the equations that were learnt."""
        for zero in self.zeros:
            if (polynomial % zero).is_zero():
                return True
            for slot in slots_of(zero):
                rest, slope, *higher = coefficients(zero, slot)
                if not higher and is_strict(self.quick_sign(Ratio(slope, slope**0))):
                    polynomial = at_ratio(coefficients(polynomial, slot), -rest, slope)
                    break
            else:
                polynomial %= zero
        return bool(self.field.whole(polynomial).above.is_zero())

    def _note_exponentials(self) -> None:
        """Each is positive once its bases are known not to be 0."""
        for slot, bases in list(self.field.bases.items()):
            if self._exponentials.get(slot) not in (True, state := self._state):
                self._exponentials[slot] = state
                if all(0 not in self._quickly(self._of, base) for base in bases):
                    self._exponentials[slot] = True
                    self.facts.append(Fact(self.field.ctx.gen(slot), True))

    def sign(self, x: Ratio) -> Possible:
        self._note_exponentials()
        below = self._of(x.below)
        if below == NIL:
            raise ZeroDivisionError
        return times(self._of(x.above), below - NIL)

    def quick_sign(self, x: Ratio) -> Possible:
        return self._quickly(self.sign, x)

    def _quickly(self, method: Callable[[Any], Any], x: Any) -> Any:
        """Without the search for a certificate."""
        hard, self._hard = self._hard, False
        try:
            return method(x)
        finally:
            self._hard = hard

    def _of(self, polynomial: Any) -> Possible:
        if polynomial.is_zero():
            return NIL
        constant, factors = monic_factors(polynomial)
        lead = ABOVE if constant > 0 else BELOW
        signs = reduce(times, (raised(self.of_factor(f), count) for f, count in factors), lead)
        if len(factors) > 1 and len(signs) > 1:  # a fact may be about several factors together
            unsure = [(f, k) for f, k in factors if not is_strict(self.of_factor(f))]
            together = reduce(lambda a, b: a * b, (f**k for f, k in unsure))
            others = (raised(self.of_factor(f), k) for f, k in factors if (f, k) not in unsure)
            if len(unsure) > 1:
                signs &= reduce(times, others, times(lead, self.of_factor(together)))
        return signs

    @property
    def _state(self) -> tuple[int, ...]:
        return len(self.facts), len(self.zeros), len(self.field.truths), len(self.field.equations)

    def of_factor(self, polynomial: Any) -> Possible:
        key = str(polynomial)
        is_stuck = key in self._open or len(self._open) > _MOST_DEPTH
        if is_stuck or self._state in (
            self._tried.get((key, True)),
            self._tried.get((key, self._hard)),
        ):
            return self._known.get(key, ANY)
        self._open.append(key)
        try:
            for signs in self._attempts(polynomial):
                self._note(polynomial, signs)
                if len(self._known[key]) < 2:
                    break
        finally:
            self._open.pop()
        self._tried[key, self._hard] = self._state
        return self._known[key]

    def _attempts(self, polynomial: Any) -> Iterator[Possible]:
        """Each is true, so they may be combined. The cheap ones come first."""
        yield ANY
        orthant = self._orthant(True)
        moved = orthant.moved(polynomial)
        yield ANY if moved is None else _either_way(orthant.plainly, moved)
        yield NIL if self.zeros and self._quickly(self.vanishes, polynomial) else ANY
        slots = slots_of(polynomial)
        if slots[0] in self.field.equations:
            yield self._of_radical(polynomial, slots[0])
        seen = self._seen(polynomial) if self._hard else set()
        if len(seen) == 2:
            return
        for rival in self.rivals:
            yield ANY if (other := rival(polynomial)) is None else self.sign(other)
        if not self._hard:
            return
        if len(slots) == 1 and moved is not None:
            yield _of_one_variable(moved, orthant)
        for slot in slots:
            if polynomial.degrees()[slot] == 2 and len(polynomial) < 40:
                c, b, a = coefficients(polynomial, slot)
                gap = self._quickly(self._of, 4 * a * c - b * b)
                if gap <= AT_LEAST and is_strict(lead := self._quickly(self._of, a)):
                    yield times(lead, gap | ABOVE)
        for each in (self._orthant(False), orthant):
            if self._searches < _MOST_SEARCHES and (target := each.moved(polynomial)) is not None:
                self._searches += 1
                yield _either_way(each.certified, target, seen or {1, -1})

    def _seen(self, polynomial: Any) -> set[int]:
        if self._witnesses is None or self._witnesses[0] != (self._state, self.field.free_slots):
            witnesses = Witnesses(self.field, self.facts, self.zeros)
            self._witnesses = (self._state, self.field.free_slots), witnesses
        return self._witnesses[1].signs(polynomial)

    def _orthant(self, bounded: bool) -> Orthant:
        if self._orthants.get(bounded, (None,))[0] != self._state:
            facts = [*self.facts, *(Fact(*truth) for truth in self.field.truths)]
            zeros = [*self.field.equations.values(), *self.zeros]
            self._orthants[bounded] = self._state, Orthant(facts, zeros, bounded)
        return self._orthants[bounded][1]

    def _of_radical(self, polynomial: Any, slot: int) -> Possible:
        """Of ``a + b x`` where x is a root that is not negative, by the same power of a and b x."""
        constant, *middle, _ = equation = coefficients(self.field.equations[slot], slot)
        a, b, *higher = coefficients(polynomial, slot)
        x, degree = polynomial.context().gen(slot), len(equation) - 1
        if higher or not all(c.is_zero() for c in middle):
            return ANY
        if constant == -1:  # x is 1 or -1
            return self._of(a + b) | self._of(a - b)
        if not any(truth == x for truth, _ in self.field.truths):
            return ANY
        if polynomial == x:
            return self._of(-constant) & AT_LEAST
        first, second = self._of(a), times(self._of(b), self._of(x))
        if len(signs := plus(first, second)) < 3:
            return signs
        norm = self._of(self.field.whole(a**degree + (-b) ** degree * constant).above)
        if degree % 2:
            return norm
        cases = (plus(frozenset({i}), frozenset({j})) if i * j >= 0 else times(norm, frozenset({i}))
                 for i in first for j in second
                 if (i and j) or abs(i) - abs(j) in norm)  # fmt: skip
        signs = frozenset().union(*cases)
        return signs & first if norm == ABOVE else signs & second if norm == BELOW else signs

    def _of_logarithms(self, polynomial: Any) -> Ratio | None:
        """A sum of logarithms has the sign of the product less 1."""
        field = self.field
        if not field.is_sum_of_logarithms(polynomial):
            return None
        return field.add(field.exp(field.whole(polynomial)), field.number(-1))

    def _of_power(self, polynomial: Any) -> Ratio | None:
        """The difference of two positive terms has the sign of that of their logarithms."""
        field = self.field
        for slot in filter(field.bases.__contains__, slots_of(polynomial)):
            low, *middle, _ = coefficients(polynomial, slot)
            if low.is_zero() or not all(c.is_zero() for c in middle):
                continue
            parts = [field.whole(x) for x in (polynomial - low, low)]
            signs = list(map(self.quick_sign, parts))
            if set(signs) == {ABOVE, BELOW}:
                logs = (field.scaled(field.log_of(x), *sign) for x, sign in zip(parts, signs))
                return reduce(field.add, logs)
        return None


def _either_way(
    is_positive: Callable[[Any], bool | None], polynomial: Any, ways: Iterable[int] = (1, -1)
) -> Possible:
    signs = ANY
    for way in ways:
        if len(signs) > 1 and (strict := is_positive(polynomial * way)) is not None:
            signs &= frozenset({way} if strict else {way, 0})
    return signs


def _of_one_variable(polynomial: Any, orthant: Orthant) -> Possible:
    """It keeps its sign if Arb shows that no root is in the variable's range."""
    if len(slots := slots_of(polynomial)) != 1:
        return ANY
    numbers = [c.leading_coefficient() if len(c) else 0 for c in coefficients(polynomial, *slots)]
    strict = orthant.signed.get(slots[0])
    for z, _ in flint.fmpq_poly(numbers).complex_roots():
        is_outside = strict is not None and (z.real < 0 or (strict and z.real == 0))
        if z.imag.contains(0) and not is_outside:
            return ANY
    return ABOVE if numbers[-1] > 0 else BELOW
