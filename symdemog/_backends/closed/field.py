"""Exact arithmetic with roots, logarithms and exponentials, for telling that a formula is zero.

A value is a ratio of polynomials in the parameters and in atoms, reduced by the atoms' equations.
Every rewriting is an identity wherever the value is defined. So a numerator of zero is a proof;
any other numerator proves nothing, since the atoms may be related in ways not known here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import flint
import numpy as np

from symdemog._backends.closed.polynomials import (
    Factors,
    as_constant,
    coefficients,
    lowest_terms,
    monic_factors,
    rational,
)
from symdemog._backends.closed.signs import Signs

# The highest power that is tried in a relation between logarithms, by their number.
_REACH = {1: 3, 2: 3, 3: 2, 4: 1, 5: 1}


class Ratio(NamedTuple):
    above: Any
    below: Any


class NoRoomError(Exception):
    """More atoms are needed than the polynomials have variables."""


class Field:
    """Later variables rank higher, so an atom's equation leads with a power of that atom."""

    def __init__(self, capacity: int) -> None:
        self.ctx = flint.fmpq_mpoly_ctx.get(("y", capacity), "lex")
        self.free_slots = capacity
        self.one = self.number(1)
        self.equations: dict[int, Any] = {}
        self.signs, self.convex = Signs(), Signs(convex=True)
        # Whether a root or logarithm was taken of something that is not known to be positive.
        self.restricted = False
        # The variables that are whole numbers.
        self.whole_slots: set[int] = set()
        # What the atoms make so everywhere: polynomials, and whether each is above 0 or may be 0.
        self.truths: list[tuple[Any, bool]] = []
        # How to compute an atom in floats: a function, and the polynomials that it takes.
        self.recipes: dict[int, tuple[Any, ...]] = {}
        # For each exponential, the bases of which it is a power. It is 0 where one of them is.
        self.bases: dict[int, list[Any]] = {}
        self._atoms: dict[Hashable, Ratio] = {}
        self._logarithms: dict[str, Callable[[], Ratio]] = {}
        self._exponentials: dict[str, Any] = {}
        self._algebraic: list[Ratio] = []
        self._units: list[Any] = []

    def number(self, value: int | Fraction) -> Ratio:
        return Ratio(as_constant(self.ctx, value), self.ctx.constant(1))

    def whole(self, polynomial: Any) -> Ratio:
        return Ratio(self._reduced(polynomial), self.one.below)

    def atom(self, key: Hashable, positive: bool = False) -> Ratio:
        if key not in self._atoms:
            if not self.free_slots:
                raise NoRoomError
            self.free_slots -= 1
            self._atoms[key] = x = Ratio(self.ctx.gen(self.free_slots), self.one.below)
            if positive:
                self.signs.learn(x.above)
                self.convex.learn(x.above)
        return self._atoms[key]

    def is_whole(self, x: Ratio) -> bool:
        """Whether it is a polynomial in whole numbers, with whole coefficients."""
        is_counted = set(slots_of(x.above)) <= self.whole_slots
        return x.below.is_one() and is_counted and all(c.q == 1 for c in x.above.coeffs())

    def is_sum_of_logarithms(self, polynomial: Any) -> bool:
        gens = self.ctx.gens()
        known = all(str(gens[slot]) in self._exponentials for slot in slots_of(polynomial))
        return known and polynomial.total_degree() == 1

    def _reduced(self, polynomial: Any) -> Any:
        for equation in reversed(self.equations.values()):
            polynomial = polynomial % equation
        return polynomial

    def _ratio(self, above: Any, below: Any) -> Ratio:
        above, below = self._reduced(above), self._reduced(below)
        for unit in (unit for unit in self._units if (below % unit).is_zero()):
            above, below = self._reduced(above * unit), below / unit
        if below.is_zero():
            raise ZeroDivisionError
        if not below.is_constant():
            above, below = lowest_terms(above, below)
        lead = below.leading_coefficient()
        return Ratio(above, below) if lead == 1 else Ratio(above / lead, below / lead)

    def add(self, a: Ratio, b: Ratio) -> Ratio:
        if a.below == b.below:
            return self._ratio(a.above + b.above, a.below)
        mine, theirs = lowest_terms(a.below, b.below)
        return self._ratio(a.above * theirs + b.above * mine, a.below * theirs)

    def multiply(self, a: Ratio, b: Ratio) -> Ratio:
        return self._ratio(a.above * b.above, a.below * b.below)

    def scaled(self, x: Ratio, factor: int | Fraction) -> Ratio:
        return self.multiply(x, self.number(factor))

    def power(self, x: Ratio, exponent: int | Fraction) -> Ratio:
        if exponent.denominator != 1:
            x = self.root(x, exponent.denominator)
        times = abs(exponent.numerator)
        if exponent < 0:
            x = self._ratio(x.below, x.above)
        if times < 2:
            return x if times else self.one
        half = self.power(x, times // 2)
        square = self.multiply(half, half)
        return self.multiply(square, x) if times % 2 else square

    def sign(self, x: Ratio) -> int | None:
        above, below = self.signs.of(x.above), self.signs.of(x.below)
        return 0 if above == 0 else None if above is None or below is None else above * below

    def learn(self, x: Ratio, of_region: bool = False) -> None:
        """Take ``x`` to be positive."""
        for signs in (self.signs, self.convex) if of_region else (self.signs,):
            signs.learn(x.above * x.below)

    def _is_plain(self, x: Ratio) -> bool:
        """Whether it is free of the atoms that have equations."""
        return all(part.degrees()[slot] <= 0 for part in x for slot in self.equations)

    def is_positive_on_convex_set(self, x: Ratio) -> bool:
        """Whether ``x`` is continuous and above zero on a convex set that holds the region."""
        return self._is_plain(x) and self.convex.of(x.above * x.below, strict=True) == 1

    def largest_root(self, polynomial: list[Ratio], in_radicals: bool) -> Ratio:
        """The largest real root, which is positive, of coefficients from the constant term up."""
        *lower, lead = polynomial
        monic = [self.multiply(c, self.power(lead, -1)) for c in lower]
        degree = len(monic)
        step = math.gcd(degree, *(k for k, c in enumerate(monic) if not c.above.is_zero()))
        if degree == step or (in_radicals and degree == 2 * step):
            restricted, value = self.restricted, self.scaled(monic[0], -1)
            if degree > step:
                half = self.scaled(monic[step], Fraction(-1, 2))
                value = self.add(half, self.root(self.add(self.power(half, 2), value), 2))
            self.learn(value)
            value, self.restricted = self.root(value, step), restricted
            return value
        scale = reduce(lambda a, b: a * b / a.gcd(b), (c.below for c in monic))
        key = ("root", *map(str, monic))
        is_new = key not in self._atoms
        x = self.atom(key, positive=self.signs.of(scale) == 1).above
        if is_new:
            terms = (
                c.above * (scale ** (degree - k) / c.below) * x**k for k, c in enumerate(monic)
            )
            self.equations[self.free_slots] = x**degree + self._reduced(sum(terms))
        return self._ratio(x, scale)

    def _split(self, x: Ratio) -> tuple[int | Fraction, Factors]:
        (a, above), (b, below) = monic_factors(x.above), monic_factors(x.below)
        return rational(a / b), above + [(f, -e) for f, e in below]

    def _primes(self, constant: int | Fraction) -> Factors:
        return [
            (self.ctx.constant(prime), sign * int(times))
            for sign, whole in ((1, abs(constant.numerator)), (-1, constant.denominator))
            for prime, times in _parts(whole)
        ]

    def _absolute(self, factor: Any) -> Any:
        return factor if factor.is_constant() else self._unit(factor) * factor

    def _unit(self, factor: Any) -> Any:
        """Its sign: 1, -1, or a polynomial in atoms whose squares are 1."""
        if sign := self.signs.of_factor(factor):
            return sign
        slot = slots_of(factor)[0]
        if slot in self.equations and factor.degrees()[slot] == 1:
            a, b = coefficients(factor, slot)
            mirror = a - b * self.ctx.gen(slot)
            is_square_root = len(self.equations[slot].derivative(slot)) == 1
            norm = self._reduced(factor * mirror)
            if is_square_root and norm.degrees()[slot] == 0 and (sign := self.signs.of(mirror)):
                return sign * self._sign_of(Ratio(norm, self.one.below))
        is_new = (key := ("sign", str(factor))) not in self._atoms
        unit = self._new_unit(key)
        if is_new:
            self.signs.learn(unit * factor)
            self.truths.append((unit * factor, False))
            self.recipes[self.free_slots] = (np.sign, factor)
        return unit

    def _new_unit(self, key: Hashable) -> Any:
        is_new, unit = key not in self._atoms, self.atom(key).above
        if is_new:
            self.equations[self.free_slots] = unit**2 - 1
            self._logarithms[str(unit)] = lambda: self.number(0)
            self._units.append(unit)
        return unit

    def _sign_of(self, x: Ratio) -> Any:
        constant, factors = self._split(x)
        units = (f if f in self._units else self._unit(f) for f, times in factors if times % 2)
        return math.prod(units, start=self.ctx.constant(1 if constant > 0 else -1))

    def root(self, x: Ratio, degree: int) -> Ratio:
        """The root that is not negative, of an ``x`` that is not negative."""
        if degree == 1 or x.above.is_zero():
            return x
        if (known := self.sign(x)) == -1:
            raise ZeroDivisionError
        if known is None:
            self.restricted = True
            self.learn(x)
        constant, factors = self._split(x)
        # Factors of unknown sign stay together under one root, since their product has a sign.
        result, together = self.one, self.ctx.constant(1 if constant > 0 else -1)
        for factor, times in self._primes(constant) + factors:
            if times % 2 and not factor.is_constant():
                sign = self.signs.of_factor(factor)
                together, times = together * (sign or factor), times - (sign is None)
            if times:
                size, share = self._absolute(factor), Fraction(times, degree)
                radical = self._radical(size, share.denominator)
                whole, rest = divmod(share.numerator, share.denominator)
                result = self.multiply(result, self.power(self.whole(size), whole))
                result = self.multiply(result, self.power(radical, rest))
        if together.is_constant():
            return result
        return self.multiply(result, self._radical(together, degree))

    def _radical(self, base: Any, degree: int) -> Ratio:
        """A chain of prime roots, so that a fourth root is the square root of a square root."""
        if degree == 1:
            return self.whole(base)
        prime = _parts(degree)[0][0]
        inner = self._radical(base, degree // prime)
        is_new = (key := ("radical", str(inner.above), prime)) not in self._atoms
        x = self.atom(key, positive=True)
        if is_new:
            self.equations[self.free_slots] = x.above**prime - inner.above
            self.recipes[self.free_slots] = (lambda y: y ** (1 / prime), inner.above)
            self.truths += [(x.above, False), (inner.above, False)]
            self._logarithms[str(x.above)] = lambda: self.scaled(
                self.log_of(inner), Fraction(1, prime)
            )
        return x

    def log(self, factors: list[tuple[Ratio, int]]) -> Ratio:
        """Of a product of powers."""
        signs = [self.sign(x) for x, times in factors if times % 2 or x.above.is_zero()]
        if 0 in signs or (None not in signs and signs.count(-1) % 2):
            raise ZeroDivisionError
        self.restricted |= None in signs
        return reduce(self.add, (self.scaled(self.log_of(x), times) for x, times in factors))

    def log_of(self, x: Ratio) -> Ratio:
        """``log |x|``, as the sum over its factors: that needs no signs."""
        constant, factors = self._split(x)
        result = self.number(0)
        for factor, times in self._primes(constant) + factors:
            if str(factor) not in self._logarithms:
                term = self._related_log(self.whole(factor))
                if term is None:
                    term = self.atom(("log", str(factor)))
                    self._exponentials[str(term.above)] = factor
                    self.recipes[self.free_slots] = (lambda y: np.log(abs(y)), factor)
                self._logarithms[str(factor)] = lambda term=term: term  # type: ignore[misc]
            result = self.add(result, self.scaled(self._logarithms[str(factor)](), times))
        return result

    def _related_log(self, x: Ratio) -> Ratio | None:
        """From earlier logarithms, if a root drops out of a product: ``λ (λ - s) = j f``."""
        if self._is_plain(x):
            return None
        known, reach = list(self._algebraic), _REACH.get(len(self._algebraic) + 1, 0)
        if all(len(y.above) < 12 for y in (x, *known)):
            choices = product(range(1, reach + 1), *[range(-reach, reach + 1)] * len(known))
            for own, *powers in choices:
                total = reduce(self.multiply, map(self.power, known, powers), self.power(x, own))
                if self._is_plain(total) and not total.above.is_zero():
                    others = (self.scaled(self.log_of(y), -k) for y, k in zip(known, powers))
                    return self.scaled(
                        reduce(self.add, others, self.log_of(total)), Fraction(1, own)
                    )
        self._algebraic.append(x)
        return None

    def exp(self, x: Ratio) -> Ratio:
        """The product over the terms of ``x``."""
        result, parts = self.one, divmod(x.above, x.below)
        for polynomial, below in zip(parts, (self.one.below, x.below)):
            for powers, c in polynomial.terms():
                term = Ratio(self.ctx.from_dict({powers: 1}), below)
                if below.is_one() and str(term.above) in self._exponentials:
                    base = self.whole(self._absolute(self._exponentials[str(term.above)]))
                else:
                    is_new = (key := ("exp", str(term))) not in self._atoms
                    base = self.atom(key, positive=True)
                    if is_new:
                        self.truths.append((base.above, False))
                        self.bases[self.free_slots] = self._bases_in(term)
                        self.recipes[self.free_slots] = (lambda a, b: np.exp(a / b), *term)
                    self._logarithms[str(base.above)] = lambda term=term: term  # type: ignore[misc]
                result = self.multiply(result, self.power(base, rational(c)))
        return result

    def _bases_in(self, term: Ratio) -> list[Any]:
        atoms = (str(self.ctx.gen(slot)) for part in term for slot in slots_of(part))
        return [self._exponentials[atom] for atom in atoms if atom in self._exponentials]

    def raised(self, base: Ratio, exponent: Ratio) -> Ratio:
        if exponent.above.is_constant() and exponent.below.is_one():
            c = exponent.above.leading_coefficient() if len(exponent.above) else flint.fmpq(0)
            return self.power(base, rational(c))
        if self.sign(base) == 1:
            return self.exp(self.multiply(exponent, self.log_of(base)))
        if self.is_whole(exponent) and not base.above.is_zero():
            size = self.exp(self.multiply(exponent, self.log_of(base)))
            return self.multiply(size, self._sign_raised(base, exponent))
        self.restricted = True
        return self.atom(("power", str(base), str(exponent)))

    def _sign_raised(self, x: Ratio, exponent: Ratio) -> Ratio:
        """The sign of ``x`` to a whole power: 1 if it is positive, and else ``(-1)^exponent``."""
        sign, parity = self._sign_of(x), self.one.above
        for powers, c in exponent.above.terms():
            if int(c.p) % 2:
                parity *= self._parity(tuple(bool(k) for k in powers))
        return self.whole((1 + sign + (1 - sign) * parity) / 2)

    def _parity(self, present: tuple[bool, ...]) -> Any:
        """-1 to the product of some variables."""
        if not any(present):
            return -1
        is_new = (key := ("parity", present)) not in self._atoms
        unit = self._new_unit(key)
        if is_new:
            count = self.ctx.from_dict({tuple(map(int, present)): 1})
            self.recipes[self.free_slots] = (lambda n: 1 - 2 * (n % 2), count)
        return unit


def slots_of(polynomial: Any) -> list[int]:
    """The variables that occur, from the one that ranks highest."""
    return [slot for slot, degree in enumerate(polynomial.degrees()) if degree > 0]


def _parts(whole: int) -> list[tuple[int, int]]:
    """Prime factors, except that one with very large primes may be left whole."""
    return sorted((int(p), int(e)) for p, e in flint.fmpz(whole).factor_smooth(30))
