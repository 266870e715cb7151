"""That a polynomial is positive, shown by writing it as a sum of terms that plainly are.

A linear programme looks for the terms, in floats. Only exact arithmetic accepts them.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from symdemog._backends.closed.field import slots_of
from symdemog._backends.closed.polynomials import as_constant, at_ratio, coefficients

_MOST_TERMS, _MOST_IN_PROGRAMME, _MOST_COLUMNS, _FEW_FACTS = 20_000, 600, 2500, 8
_MOST_PIVOTS = 3000

Monomial = tuple[int, ...]


class Fact(NamedTuple):
    """The polynomial is above 0 if ``strict``, and otherwise not below it."""

    polynomial: Any
    strict: bool


class Orthant:
    """A region in new variables, chosen so that as many facts as may be say "this is positive".

    ``signed`` holds those variables, and whether each is strictly positive. With ``bounded``, a
    range such as 0 < p < 1 is stretched to the positive numbers too.
    """

    def __init__(self, facts: Sequence[Fact], zeros: Sequence[Any], bounded: bool) -> None:
        self.signed: dict[int, bool] = {}
        self._moves: list[Any] = []
        waiting = sorted(facts, key=lambda fact: (len(slots_of(fact[0])), len(fact[0])))
        self.facts: list[Fact] = []
        for fact in waiting:
            if (moved := self.moved(fact.polynomial)) is not None:
                self._take(Fact(moved, fact.strict))
        for position in range(len(self.facts)) if bounded else ():
            self._stretch(self.facts[position])
        self.facts = [x for x in self.facts if self.plainly(x.polynomial) not in (True, x.strict)]
        self.zeros = [x for x in map(self.moved, zeros) if x is not None]

    def _take(self, fact: Fact) -> None:
        """A lower bound on one variable becomes that variable's 0."""
        polynomial = fact.polynomial
        if self.plainly(polynomial) in (True, fact.strict):
            return
        for slot in slots_of(polynomial):
            rest, slope, *higher = coefficients(polynomial, slot)
            if higher or not slope.is_constant():
                continue
            c, x = slope.leading_coefficient(), polynomial.context().gen(slot)
            if slot in self.signed and (c < 0 or self.plainly(-rest) is None):
                continue
            self.facts += [Fact(x, self.signed[slot])] if slot in self.signed else []
            self._move(lambda y, k=slot, to=(x - rest) / c: at_ratio(coefficients(y, k), to, to**0))
            self.signed[slot] = fact.strict
            return
        self.facts.append(fact)

    def _stretch(self, fact: Fact) -> None:
        """Under ``c - w'x > 0``, each of those x becomes ``c x / (1 + w'x)``."""
        polynomial, slots = fact.polynomial, slots_of(fact.polynomial)
        if not fact.strict or polynomial.total_degree() != 1 or set(slots) - set(self.signed):
            return
        *slopes, c = polynomial.coeffs()
        if len(slopes) != len(slots) or c <= 0 or max(slopes) > 0:
            return
        ctx, total = polynomial.context(), (1 + c - polynomial) / c

        def move(y: Any) -> Any:
            parts: dict[int, dict[Monomial, Any]] = {}
            for powers, coefficient in y.terms():
                parts.setdefault(sum(powers[k] for k in slots), {})[powers] = coefficient
            top = max(parts, default=0)
            return sum((ctx.from_dict(x) * total ** (top - k) for k, x in parts.items()), 0 * y)

        self._move(move)

    def _move(self, move: Any) -> None:
        self._moves.append(move)
        self.facts = [Fact(move(x) if len(x) < 300 else x**0, strict) for x, strict in self.facts]

    def moved(self, polynomial: Any) -> Any:
        """In the new variables, times something positive; None if that is too long."""
        for move in self._moves:
            if len(polynomial := move(polynomial)) > _MOST_TERMS:
                return None
        return polynomial

    def _term(self, powers: Monomial) -> bool | None:
        """True if it is positive, False if it may also be 0, and None if it may be negative."""
        used = [slot for slot, k in enumerate(powers) if k]
        if any(powers[slot] % 2 and slot not in self.signed for slot in used):
            return None
        return all(self.signed.get(slot) for slot in used)

    def plainly(self, polynomial: Any) -> bool | None:
        """The same, of a polynomial in the new variables, by its terms alone."""
        if any(c < 0 for c in polynomial.coeffs()):
            return None
        kinds = set(map(self._term, polynomial.monoms()))
        return None if None in kinds else True in kinds

    def certified(self, polynomial: Any) -> bool | None:
        """The same, after multiples of the facts and of the zeros are taken away."""
        slots = set(slots_of(polynomial))
        for x in [*self.zeros, *(fact.polynomial for fact in self.facts)] * 2:
            slots |= set(own) if slots.intersection(own := slots_of(x)) else set()
        facts = [x for x in self.facts if slots.issuperset(slots_of(x[0])) and len(x[0]) < 200]
        if len(facts) <= _FEW_FACTS:
            pairs = combinations_with_replacement(facts, 2)
            facts += [
                Fact(a[0] * b[0], a[1] and b[1]) for a, b in pairs if len(a[0]) * len(b[0]) < 50
            ]
        zeros = [x for x in self.zeros if slots.issuperset(slots_of(x))]
        gens, best = polynomial.context().gens(), None
        positive = [gens[slot] for slot in sorted(slots) if self.signed.get(slot)]
        # An equation lowers the powers of its root, and a product with that root restores them.
        highest = (max(slots_of(zero), key=zero.degrees().__getitem__) for zero in zeros)
        roots = [gens[slot] for slot in highest if self.signed.get(slot)]
        for factor in (1, *roots, *(x**2 for x in roots), sum(positive, gens[0] ** 0)):
            if len(target := polynomial * factor) <= _MOST_IN_PROGRAMME:
                found = self._programme(target, [*facts, *((x, None) for x in zeros)])
                best = best if found is None else found
            if best:
                break
        return best

    def _programme(self, target: Any, givens: list[tuple[Any, bool | None]]) -> bool | None:
        """A given that is neither strict nor weak is 0, so any multiple of it may be taken."""
        from scipy import optimize, sparse

        tables = [np.array(x.monoms(), dtype=int) for x in (target, *(x for x, _ in givens))]
        factors = self._factors(tables[0], tables[1:], [kind is None for _, kind in givens])
        columns = [(j, row) for j, rows in enumerate(factors) for row in rows]
        if not columns:
            return self.plainly(target)
        blocks = list(
            zip(
                [*(x for x, _ in givens), target],
                [*tables[1:], tables[0]],
                [*factors, tables[0][:1] * 0],
            )
        )
        terms = np.concatenate([_sums(rows, own) for _, own, rows in blocks])
        values = np.concatenate([np.tile(_floats(x), len(rows)) for x, _, rows in blocks])
        lengths = [len(own) for _, own, rows in blocks for _ in rows]
        monomials, places = _distinct(terms)
        table = sparse.csc_array((values, (places, np.repeat(np.arange(len(lengths)), lengths))))
        is_signed, is_strict = self._kinds(monomials)
        strict = self._kinds(np.array([row for _, row in columns]))[1]
        strict &= np.array([bool(givens[j][1]) for j, _ in columns])
        gain = np.concatenate([strict, is_strict[is_signed]]).astype(float)
        lows = [None if givens[j][1] is None else 0 for j, _ in columns] + [0] * is_signed.sum()
        slack = sparse.eye_array(len(monomials), format="csc")[:, np.flatnonzero(is_signed)]
        # As much as may be of what is strictly positive; within a bound, should the facts clash.
        found = optimize.linprog(
            -gain,
            A_ub=[gain],
            b_ub=[1000 * abs(values).max()],
            A_eq=sparse.hstack([table[:, :-1], slack]),
            b_eq=table[:, [-1]].toarray().ravel(),
            bounds=[(low, None) for low in lows],
            method="highs-ds",
            options={"maxiter": _MOST_PIVOTS},
        )
        if found.status:
            return None
        ctx, is_above = target.context(), False
        for (j, row), weight in zip(columns, found.x):
            (given, kind), powers = givens[j], tuple(row.tolist())
            share = Fraction(weight).limit_denominator(10**6) if weight else 0
            if share and (kind is None or (share > 0 and self._term(powers) is not None)):
                target = target - given * ctx.from_dict({powers: 1}) * as_constant(ctx, share)
                is_above |= bool(kind and self._term(powers))
        rest = self.plainly(target)
        return None if rest is None else rest or is_above

    def _kinds(self, monomials: np.ndarray) -> tuple[Any, Any]:
        """Which are not negative, and which are positive."""
        slots = range(monomials.shape[1])
        free = monomials[:, [k for k in slots if k not in self.signed]]
        weak = monomials[:, [k for k in slots if not self.signed.get(k)]]
        return ~(free % 2).any(axis=1), ~weak.any(axis=1)

    def _factors(
        self, target: np.ndarray, givens: list[np.ndarray], are_zero: list[bool]
    ) -> list[np.ndarray]:
        """What makes each given share a term with the target, or with a multiple that does."""
        reached, found = target, [target[:0] for _ in givens]
        for _ in range(2):
            more = []
            for own, is_zero in zip(givens, are_zero):
                rows = _sums(reached, -own)
                more.append(
                    _distinct(rows[(rows >= 0).all(axis=1) & (is_zero | self._kinds(rows)[0])])[0]
                )
            if sum(map(len, more)) > _MOST_COLUMNS:
                break
            found = more
            reached = _distinct(np.concatenate([reached, *map(_sums, found, givens)]))[0]
            if len(reached) > _MOST_COLUMNS:
                break
        return found


def _sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[:, None] + second[None]).reshape(-1, first.shape[1])


def _floats(polynomial: Any) -> list[float]:
    return [float(c) if c.height_bits() < 40 else 0.0 for c in polynomial.coeffs()]


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, by a hash, and the place of each row among them."""
    weights = np.random.default_rng(0).integers(1, 2**50, rows.shape[1])
    _, first, places = np.unique(rows @ weights, return_index=True, return_inverse=True)
    return rows[first], places
