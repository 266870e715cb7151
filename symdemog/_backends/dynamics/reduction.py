"""The equations of a fixed point, with the stages eliminated until one in one unknown is left.

Where density acts through one sum N, that equation is ``R0(N) = 1``, and the numbers are the
stable stages at N. Where the rates depend on proportions, the unknown is λ. Otherwise it is the
number in one stage, from which the others follow one by one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symdemog._algebra.graph import Graph, members
from symdemog._backends.closed.derivation import NotFiniteError
from symdemog._backends.closed.peeling import Peeler
from symdemog._backends.closed.products import ONE, ZERO, Product, negative, single
from symdemog._backends.closed.ranked import in_floats
from symdemog._backends.dynamics.maps import in_cells, run

if TYPE_CHECKING:
    from symdemog._backends.closed.evaluator import ClosedEvaluator


class Reduction(NamedTuple):
    """``total`` is the balance of the stage ``row``, and is 1 at the fixed point.

    The numbers are ``scale`` times ``mix``. All hold the one unknown, which stands for
    ``meaning``, a formula in the numbers.
    """

    row: int
    total: Product
    mix: list[Product]
    scale: Product
    meaning: Product


class Peeled(NamedTuple):
    """The values that a solution takes some functions to have, and what it needs above 0."""

    taken: dict[int, Product]
    positives: list[Product]


def number_of(symbol: Product) -> int:
    return symbol.powers[0][0]


class _Peeler(Peeler):
    def _undone(self, atom: int, value: Product, bits: int) -> Product | None:
        """``c N = log(R)``, and not ``-c N = log(1/R)``."""
        p, (_, name, args, *_) = self.products, self.products.factors[atom]
        if name == "exp" and args[0].coefficient < 0:
            return p.add([args[0], self.derivation.function("log", 0, p.power(value, -1))])
        if name == "power" and args[1].coefficient < 0:
            upright = p.function(name, args[0], negative(args[1]))
            return super()._undone(number_of(upright), p.power(value, -1), bits)
        return super()._undone(atom, value, bits)


class Equations:
    """``x`` has a symbol for each stage that is ``present``."""

    def __init__(self, evaluator: ClosedEvaluator, branch: Any, theta: np.ndarray) -> None:
        self.evaluator, self.branch, self.rule, self.theta = evaluator, branch, branch.rule, theta
        self.derivation, self.p = evaluator.derivation, evaluator.derivation.products
        self.x = [self._fresh() if y else ZERO for y in branch.x or [1] * self.rule.size]
        # A stage that is empty only because a parameter is 0 has a formula like any other.
        while ZERO in self.x and (filled := self._fed()):
            self.x = [self._fresh() if k in filled else y for k, y in enumerate(self.x)]
        self.present = [k for k, y in enumerate(self.x) if y != ZERO]
        self.unknown = self._fresh()
        # What the latest reduction needs above 0, in ``x`` and the unknown.
        self.positives: list[Product] = []
        # The model's values tell the right solution from the others.
        known, symbols = evaluator.parameters.numbers, self.derivation.symbols
        self.values: dict[Any, Any] = {
            symbols[name]: np.float64(known[name]) for name in symbols if name in known
        }
        given = zip(map(self.derivation.value, theta), branch.theta)
        self.values |= {y.lone: at for y, at in given if y.lone in symbols.values()}
        self.values |= {number_of(self.x[k]): branch.x[k] for k in self.present if branch.x}

    def _fresh(self) -> Product:
        return self.p.symbol(f"`x{len(self.p.factors)}")

    def _fed(self) -> set[int]:
        """The empty stages that others lead to."""
        flows = zip(self.rates(self.x), self.rule.cells)
        return {i for y, (i, j) in flows if y.coefficient and self.x[i] == ZERO != self.x[j]}

    def holds(self, y: Product, *symbols: Product) -> bool:
        return any(self.p.symbols(y) & self.p.symbols(symbol) for symbol in symbols)

    def put(self, y: Product, symbol: Product, value: Product) -> Product:
        return self.derivation.tidy(
            self.derivation.calculus.substitute(y, number_of(symbol), value)
        )

    def plain(self, y: Product) -> Product:
        """With the names of a short form written out."""
        names = getattr(self.derivation, "names", {})
        while inside := [n for n in members(self.p.symbols(y)) if n in names]:
            y = self.derivation.calculus.substitute(y, inside[-1], names[inside[-1]].definition)
        return y

    def at_values(self, y: Product, unknown: Any = None) -> Any:
        """NaN if a value is missing."""
        more = {} if unknown is None else {number_of(self.unknown): unknown}
        try:
            return in_floats(self.p, self.plain(y), self.values | more)
        except KeyError:
            return math.nan

    def rates(self, x: Sequence[Product], known: Any = (), program: Any = None) -> list[Product]:
        def cell(y: Product) -> Any:
            return self.evaluator.later(lambda: y) if y.powers else y.coefficient

        inputs, steps = [*map(cell, x), *self.theta], {k: cell(known[k]) for k in known}
        cells = run(program or self.rule.rates, inputs, in_cells(self.evaluator), steps)
        return list(map(self.derivation.value, cells))

    def balance(self, row: int, rates: list[Product], x: list[Product]) -> tuple[Product, Product]:
        """The births into a stage, and what it loses net of other arrivals. They are equal."""
        terms = zip(rates, self.rule.cells, self.rule.births)
        flows = [(self.p.multiply(y, x[j]), is_birth) for y, (i, j), is_birth in terms if i == row]
        births, rest = (self.p.add(y for y, kind in flows if kind == k) for k in (True, False))
        return (births, self.p.subtract(x[row], rest)) if births.coefficient else (rest, x[row])

    def solutions(self, gap: Product, symbol: Product) -> dict[Product, Peeled]:
        """Those other than 0. Without values to check them, none unless that is all of them."""
        peeler = _Peeler(self.derivation, number_of(symbol), lambda y: self.at_values(y) < 0)
        with suppress(ZeroDivisionError, NotFiniteError):
            found = {
                self.derivation.tidy(y): Peeled(taken, peeler.positives(taken))
                for y, taken in peeler.solutions(gap)
                if y.coefficient
            }
            return found if peeler.unsolved is None or self.branch.x else {}
        return {}

    def _one_sum(self) -> tuple[Product | None, dict[int, Product]]:
        """The one sum of numbers that the rates use, and the steps that hold it, in the unknown."""
        p, steps, sums, known = self.p, self.rule.crowding, set(), {}
        values = self.rates(self.x, (), self.rule.rates.upto(*steps)) if steps else []
        for step, value in zip(steps, values):
            constant = self._with(value, [ZERO] * len(self.x))
            linear = self.derivation.tidy(p.subtract(value, constant))
            for factor in (single(n) for n, _ in linear.powers if self.holds(single(n), *self.x)):
                sums.add(factor)
                known[step] = p.add([constant, p.multiply(p.divide(linear, factor), self.unknown)])
        return (sums.pop(), known) if len(sums) == 1 else (None, {})

    def reductions(self) -> Iterator[Reduction]:
        p, x, is_mix = self.p, self.x, self.branch.kind == "mix"
        meaning, known = (p.add(x), {}) if is_mix else self._one_sum()
        rates = self.rates(x, known)
        if is_mix:  # the map divides by the total, which is λ
            rates = [p.divide(p.multiply(rate, p.add(x)), self.unknown) for rate in rates]
        arcs, born = np.zeros((len(x), len(x))), set()
        for (i, j), rate, is_birth in zip(self.rule.cells, rates, self.rule.births):
            is_used = bool(rate.coefficient and x[j].coefficient)
            arcs[i, j] += is_used
            born.update([i] * (is_birth and is_used))
        if meaning is not None:
            first = next(g for g in Graph(arcs).groups() if g[0] in self.present)
            for pivot in sorted(first, key=lambda k: k not in born):
                if found := self._reduced(rates, born, pivot, ONE):
                    scale = p.divide(self.unknown, self._with(meaning, found[2]))
                    yield Reduction(*found, scale, meaning)
            return
        crowds = [k for k in self.present if any(self.holds(rate, x[k]) for rate in rates)]
        for seed in sorted(self.present, key=lambda k: (k not in crowds, -k)):
            if found := self._reduced(rates, born, seed, self.unknown):
                yield Reduction(*found, ONE, x[seed])

    def _with(self, y: Product, numbers: list[Product]) -> Product:
        for k in (k for k in self.present if numbers[k] != self.x[k] and self.holds(y, self.x[k])):
            y = self.put(y, self.x[k], numbers[k])
        return y

    def _upright(self, y: Product) -> Product:
        """``exp(x)`` for ``1/exp(-x)``, which a sum would take for a common denominator."""
        p = self.p
        turned = [(n, e) for n, e in y.powers if e < 0 and p.is_call(n, "exp")]
        pairs = [
            (single(n), p.function("exp", negative(p.factors[n].args[0])), e) for n, e in turned
        ]
        return p.multiply(y, *(p.power(p.multiply(old, new), -e) for old, new, e in pairs))

    def _reduced(
        self, rates: list[Product], born: set[int], first: int, value: Product
    ) -> tuple[int, Product, list[Product]] | None:
        """With ``value`` in the stage ``first``: the row that is left, its balance, the numbers."""
        p, x, numbers = self.p, self.x, list(self.x)
        numbers[first], self.positives = value, []
        gaps = {row: p.subtract(*self.balance(row, rates, x)) for row in self.present}
        while len(gaps) > 1:
            gaps = {row: self._with(gap, numbers) for row, gap in gaps.items()}
            inside = {row: [k for k in self.present if self.holds(gaps[row], x[k])] for row in gaps}
            pairs = [(row, k) for row in gaps for k in inside[row] if (row, value) != (first, ONE)]
            pairs.sort(key=lambda pair: (len(inside[pair[0]]) > 1, pair[0] in born, len({*pair})))
            found = ((row, k, self.solutions(gaps[row], x[k])) for row, k in pairs)
            if not (step := next((each for each in found if len(each[2]) == 1), None)):
                return None
            row, k, (solution,) = step
            self.positives += step[2][solution].positives
            numbers = [self.put(y, x[k], self._upright(solution)) for y in numbers]
            del gaps[row]
        (row,) = gaps
        with suppress(ZeroDivisionError):
            total = p.divide(*(self._with(y, numbers) for y in self.balance(row, rates, x)))
            if self.holds(total, self.unknown) and not self.holds(total, *x):
                return row, total, numbers
        return None
