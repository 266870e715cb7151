"""Powers and exponentials, combined once a formula is finished.

The arithmetic takes ``p^d`` and ``p^(d - 1)`` to be unrelated, so no proof rests on what is done
here. Each rewriting keeps the value wherever there was one, also for a base of zero or below.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

from symdemog._backends.closed.products import (
    ONE,
    ZERO,
    Product,
    Products,
    Rewriter,
    collected,
    negative,
    single,
)
from symdemog._backends.closed.tidying import Tidier
from symdemog._errors import TooLargeError

_HALF = Product(Fraction(1, 2))
# Limits on the search for what cancels: the size of the formula, the terms of an exponent, and
# the degree to which one power is taken as a power of another.
_MOST_SIZE, _MOST_TERMS, _MOST_DEGREE = 600, 16, 12


class Power(NamedTuple):
    """An exponential has no ``base``."""

    base: Product | None
    exponent: Product


def as_power(p: Products, number: int | None) -> Power | None:
    if number is None or (factor := p.factors[number]).kind != "function":
        return None
    if factor.name == "power":
        return Power(*factor.args)
    (x,) = factor.args
    return {"exp": Power(None, x), "sqrt": Power(x, _HALF)}.get(factor.name)


def _raised(p: Products, base: Product | None, exponent: Product) -> Product:
    if not exponent.coefficient:
        return ONE
    if base is None:
        logs = [n for n, e in exponent.powers if e == 1 and p.is_call(n, "log")]
        if len(logs) != 1:
            return p.function("exp", exponent)
        return _raised(p, p.factors[logs[0]].args[0], p.divide(exponent, single(logs[0])))
    if not exponent.powers and exponent.coefficient.denominator == 1:
        return p.power(base, int(exponent.coefficient))
    # (x^a)^b is x^(a b) only if x cannot be negative: so for exponentials and for roots.
    if (inner := as_power(p, base.lone)) and (inner.base is None or not inner.exponent.powers):
        return _raised(p, inner.base, p.multiply(inner.exponent, exponent))
    if not exponent.powers and exponent.coefficient < 0:
        return p.power(_raised(p, base, negative(exponent)), -1)
    return p.function("sqrt", base) if exponent == _HALF else p.function("power", base, exponent)


def monomials(p: Products, x: Product) -> list[Product]:
    """``x`` multiplied out, if that gives few terms."""
    sums = [n for n, e in x.powers if e == 1 and p.factors[n].kind == "sum"]
    if not sums or p.size(x) > 4 * _MOST_TERMS:
        return [x]
    rest = p.divide(x, single(sums[0]))
    terms = collected(y for t in p.factors[sums[0]].args for y in monomials(p, p.multiply(rest, t)))
    return terms if len(terms) <= _MOST_TERMS else [x]


def _total(p: Products, parts: Sequence[Product]) -> Product:
    """An exponent: its parts side by side, or multiplied out if more cancels that way."""
    ways = ([t for x in parts for t in split(p, x)] for split in (Products.terms, monomials))
    sums = (p.as_written(sorted(collected(terms), key=lambda t: not t.powers)) for terms in ways)
    return min(sums, key=p.size)


def _times_in(x: Product, base: Product) -> int:
    """The whole power of ``base`` that stands in ``x``."""
    own = dict(x.powers)
    times = [int(own.get(number, 0) / exponent) for number, exponent in base.powers]
    return min(times, key=abs) if times and min(times) * max(times) > 0 else 0


class Combiner(Rewriter):
    """Gives each product one exponential and one power of each base, and cancels what it can."""

    def __call__(self, x: Product) -> Product:
        p, best = self.products, self.merged(x)
        if not p.functions(x):
            return best
        share = 1.0
        if len(terms := p.terms(x)) > 1:
            # The terms may have a meaning, so it takes much to give them up.
            best, share = p.as_written(collected(map(self, terms))), 0.7
        with suppress(TooLargeError, ZeroDivisionError):
            if p.size(x) <= _MOST_SIZE and (atoms := _in_common_atoms(p, p.functions(x))):
                rival = self.merged(_Canceller(p, atoms, p.symbols(x).bit_count())(x))
                best = rival if p.size(rival) < share * p.size(best) else best
        return best

    def made(self, number: int) -> Product:
        p, factor = self.products, self.products.factors[number]
        if factor.kind == "sum":
            terms = tuple(map(self.merged, factor.args))
            if terms == factor.args:
                return single(number)
            return p.as_written(collected(part for term in terms for part in p.terms(term)))
        if factor.kind != "function":
            return p.like(number, [*map(self, factor.args)])
        if power := as_power(p, number):
            return _raised(p, power.base and self(power.base), self(power.exponent))
        x = self(factor.args[0])
        for inner, times in x.powers if factor.name == "log" else ():
            if p.is_call(inner, "exp") and times == 1:
                rest = p.divide(x, single(inner))
                logarithm = ZERO if rest == ONE else p.like(number, [rest])
                return p.as_written([logarithm, *p.terms(p.factors[inner].args[0])])
        return p.like(number, [x])

    def merged(self, x: Product) -> Product:
        p, x = self.products, super().__call__(x)
        groups: dict[Product | None, dict[int, Product]] = defaultdict(dict)
        for number, _ in x.powers:
            if power := as_power(p, number):
                groups[power.base][number] = power.exponent
        for base, exponents in groups.items():
            own = Product(1, tuple(pair for pair in x.powers if pair[0] in exponents))
            rest = p.divide(x, own)
            whole = _times_in(rest, base) if base else 0
            if not own.powers or (own.lone is not None and not whole):
                continue
            is_below = all(e < 0 < exponents[n].coefficient for n, e in own.powers)
            side = -1 if base and not whole and is_below else 1
            parts = [p.multiply(Product(side * e), exponents[n]) for n, e in own.powers]
            joined = p.power(_raised(p, base, _total(p, [*parts, Product(whole)])), side)
            x = p.multiply(rest, p.power(base or ONE, -whole), joined)
        return x


class _Share(NamedTuple):
    """A function has ``times`` some exponent, and ``whole`` beside it."""

    number: int
    times: Fraction
    whole: int = 0


def _in_common_atoms(p: Products, functions: Iterable[int]) -> dict[int, Product]:
    """Each function in terms of as few as possible; nothing if none of them are related."""
    shares: dict[tuple[Product | None, Any, bool], list[_Share]] = defaultdict(list)
    atoms: dict[int, Product] = {}
    logistic: dict[frozenset[Product], int] = {}
    for number in sorted(functions):
        if p.is_call(number, "logistic"):
            terms = monomials(p, p.factors[number].args[0])
            if (mirror := logistic.get(frozenset(map(negative, terms)))) is not None:
                atoms[number] = p.subtract(ONE, single(mirror))
            else:
                logistic[frozenset(terms)] = number
        elif power := as_power(p, number):
            for exponent, times, whole in _directions(p, power):
                # A power and its inverse stay apart, since either may be 0.
                is_inverse = power.base is not None and times < 0
                shares[power.base, exponent, is_inverse].append(_Share(number, times, whole))
    is_related = bool(atoms)
    for (base, exponent, _), group in shares.items():
        is_root = base is not None and exponent == (ONE,)
        is_related |= is_root or len(group) > 1
        sizes = [x.times for x in group] + [Fraction(1)] * is_root
        unit = Fraction(
            math.gcd(*(x.numerator for x in sizes)), math.lcm(*(x.denominator for x in sizes))
        ) * (1 if sum(x.times for x in group) > 0 else -1)
        is_near = max(abs(x / unit) for x in sizes) <= _MOST_DEGREE
        for members, step in [(group, unit)] if is_near else [([x], x.times) for x in group]:
            # From the lowest power up, so that nothing is divided by the base.
            lowest = min(x.whole // abs(x.times / step) for x in members)
            terms = [p.multiply(Product(step), term) for term in exponent]
            atom = _raised(p, base, p.add([*terms, Product(lowest)]))
            for number, times, whole in members:
                degree = int(times / step)
                rest = p.power(base or ONE, whole - degree * lowest)
                atoms[number] = p.multiply(atoms.get(number, ONE), p.power(atom, degree), rest)
    return atoms if is_related else {}


def _directions(p: Products, power: Power) -> list[tuple[tuple[Product, ...], Fraction, int]]:
    """The exponent as multiples of some sums, and a whole number.

    Only an exponential is split term by term: ``(-1)^(a + b)`` may exist where ``(-1)^a`` does not.
    """
    terms = monomials(p, power.exponent)
    if power.base is None or not any(term.powers for term in terms):
        return [((Product(1, x.powers),), Fraction(x.coefficient), 0) for x in terms]
    whole = math.floor(sum(x.coefficient for x in terms if not x.powers))
    terms = sorted(collected([*terms, Product(-whole)]), key=lambda x: x.powers, reverse=True)
    times = Fraction(terms[0].coefficient)
    return [(tuple(Product(x.coefficient / times, x.powers) for x in terms), times, whole)]


class _Canceller(Rewriter):
    """A formula in ``atoms`` over a common denominator, factored, with ``sqrt(x)^2`` as ``x``."""

    def __init__(self, products: Products, atoms: dict[int, Product], symbols: int) -> None:
        super().__init__(products)
        self.atoms = atoms
        self.tidy = Tidier(products, symbols + 4 * len(atoms) + 16)

    def parts(self, number: int) -> Sequence[Product]:
        factor = self.products.factors[number]
        return factor.args if factor.kind == "sum" else ()

    def __call__(self, x: Product) -> Product:
        p = self.products
        x = p.rebuilt(super().__call__(x), lambda number: self._factored(single(number)))
        for side in (1, -1):  # roots may drop out of a product of sums
            sums = [(n, side * e) for n, e in x.powers if side * e > 0 and self.parts(n)]
            part = Product(1, tuple(pair for pair in sums if p.functions(single(pair[0]))))
            x = min(
                x, p.multiply(x, p.power(p.divide(self._factored(part), part), side)), key=p.size
            )
        return x

    def made(self, number: int) -> Product:
        if parts := self.parts(number):
            return self.products.add(map(super().__call__, parts))
        return self.atoms.get(number, single(number))

    def _factored(self, x: Product) -> Product:
        p, expansion, equations = self.products, self.tidy.expansion, {}
        for atom in sorted(p.functions(x), reverse=True):
            if (power := as_power(p, atom)) and power.base and not power.exponent.powers:
                top, degree = power.exponent.coefficient.as_integer_ratio()
                equation = p.subtract(p.power(single(atom), degree), p.power(power.base, top))
                equations[atom] = expansion.of(equation)
        polynomial = reduced = expansion.of(x) if equations else None
        for atom, equation in equations.items():
            if reduced is not None and equation is not None:
                reduced = expansion.remainder(reduced, equation, expansion.slot[atom])
        if reduced is None or reduced == polynomial:
            return self.tidy(x)
        return self.tidy.written(reduced)
