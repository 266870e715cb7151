"""A fixed point as formulas: explicit where its one equation can be solved, else by its root."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import chain, count
from typing import TYPE_CHECKING, Any

import numpy as np

from symdemog._algebra.graph import members
from symdemog._backends.closed.derivation import NOTHING, Bound, ImplicitRoot, NotFiniteError
from symdemog._backends.closed.products import ONE, ZERO, Product, Products, negative, single
from symdemog._backends.closed.ranked import positive_roots
from symdemog._backends.dynamics.reduction import Equations, Reduction, number_of
from symdemog._backends.short.eigen import REPRODUCTIVE_RATE
from symdemog._backends.short.names import Family, Name, Naming
from symdemog._backends.tape import vector_of
from symdemog._errors import NoAnswerError
from symdemog._formula.functions import POSITIVE
from symdemog._formula.tree import GROWTH_RATE

if TYPE_CHECKING:
    from symdemog._backends.closed.evaluator import ClosedEvaluator

# The stages, times the phases, of a state whose stability a form tests.
_MOST_TESTED = 8


def _schur_cohn(p: Products, cells: list[Product], size: int) -> list[Product]:
    """All are above 0 just if no eigenvalue is beyond 1 + 1e-6. Nothing is multiplied out."""

    def dot(a: Iterable[Product], b: Iterable[Product]) -> Product:
        return p.as_written(list(map(p.multiply, a, b)))

    # The characteristic polynomial, by Faddeev and LeVerrier.
    rows = [cells[k * size : (k + 1) * size] for k in range(size)]
    a, columns = [ONE], [[ZERO] * size for _ in rows]
    for k in range(1, size + 1):
        columns = [
            [dot([*row, row[j]], [*column, a[-1]]) for row in rows]
            for j, column in enumerate(columns)
        ]
        a.append(dot((x[j] for j, x in enumerate(columns)), [Product(Fraction(-1, k))] * size))
    a, margins = [p.multiply(Product(1 - Fraction(k, 10**6)), x) for k, x in enumerate(a)], []
    while len(a) > 1:
        ratio = negative(p.divide(a[-1], a[0]))
        a = [dot([x, y], [ONE, ratio]) for x, y in zip(a, a[:0:-1])]
        margins.append(a[0])
    return margins


def fixed_point_cells(evaluator: ClosedEvaluator, branch: Any, theta: np.ndarray) -> np.ndarray:
    numbers = cache(lambda: _Solution(evaluator, branch, theta).numbers())
    return vector_of(evaluator.later(lambda k: numbers()[k], k) for k in range(branch.rule.size))


class _Solution(Equations):
    def _no_form(self) -> NoAnswerError:
        return NoAnswerError(
            f"No closed form was found for the {self.branch.kind}: its equations do not come down "
            "to one. It has values and sensitivities, and compile gives them for many draws."
        )

    def numbers(self) -> list[Product]:
        if (reduction := next(self.reductions(), None)) is None:
            raise self._no_form()
        p, wanted = self.p, self.at_values(reduction.meaning)
        value = None if self.branch.is_implicit else self._explicit(reduction, wanted)
        value = value or self._named_root(reduction, wanted)
        result = [
            self.put(p.multiply(y, reduction.scale), self.unknown, value) for y in reduction.mix
        ]
        for y, right in zip(result, self.branch.x):
            if abs(self.at_values(y) - right) > 1e-5 * right:
                raise self._no_form()
        self._assume_positive(value)
        for y in (reduction.mix[k] for k in self.present if not self.branch.x or self.branch.x[k]):
            self._assume_positive(
                self.p.rebuilt(y, lambda n: self.put(single(n), self.unknown, value))
            )
        for y in (*self.positives, *self._differences()):
            self._assume_positive(self.put(self._with(y, result), self.unknown, value))
        if self.branch.kind != "equilibrium":
            self._assume_stable(result)
        if reduction.scale == ONE:
            result = self._by_named_stages(result)
        self._use_balance(reduction.row, result)
        return result

    def _assume_stable(self, numbers: list[Product]) -> None:
        size, doubt = len(numbers), ", which is not tested"
        what = "mix of stages" if self.branch.kind == "mix" else "equilibrium"
        with suppress(ZeroDivisionError, NotFiniteError):
            if size <= _MOST_TESTED:
                slopes = self.rates(self.x, (), self.rule.tangent)[size:]
                for k in self.present:
                    substitute = self.derivation.calculus.substitute
                    slopes = [substitute(y, number_of(self.x[k]), numbers[k]) for y in slopes]
                margins, doubt = _schur_cohn(self.p, slopes, size), ""
                self.derivation.guards += [Bound(NOTHING, y) for y in margins]
        what = what if size == len(self.branch.stages) else "cycle"
        self.derivation.premises[f"the {what} is stable{doubt}"] = None

    def _by_named_stages(self, numbers: list[Product]) -> list[Product]:
        """Where a stage that the rates use holds an exponential, it is written for that."""
        p, rates = self.p, self.rates(self.x)
        for k in (k for k in self.present if any(self.holds(y, self.x[k]) for y in rates)):
            for n in [n for n, e in numbers[k].powers if e == 1 and p.is_call(n, "exp")][:1]:
                ratio = p.divide(self._named(self.x[k], numbers[k], 0.9), numbers[k])
                numbers = [p.multiply(y, p.power(ratio, dict(y.powers).get(n, 0))) for y in numbers]
                inverse = p.function("exp", negative(p.factors[n].args[0]))
                self.derivation.functions[inverse] = p.power(p.multiply(single(n), ratio), -1)
        return numbers

    @property
    def _has_names(self) -> bool:
        return len(self.x) == len(self.branch.stages) > 1 and self.branch.kind != "mix"

    def _named(self, meaning: Product, value: Product, cost: float = 1.5) -> Product:
        """``value``, or its name in a short form. Below a ``cost`` of 1 it is never rewritten."""
        if not (isinstance(self.derivation, Naming) and self._has_names):
            return value
        letter, words = self._letter(meaning)
        family = Family((letter, "D", "N_eq"), cost)
        return self.derivation.define(Name(family, f"{words} at equilibrium", value))

    def _differences(self) -> Iterator[Product]:
        """The factors of the rates that the numbers could turn negative."""
        p = self.p
        for rate in self.rates(self.x):
            for factor in (single(n) for n, exponent in rate.powers if exponent % 2):
                is_mixed = any(term.coefficient < 0 for term in p.terms(factor))
                if self.holds(factor, *self.x) and (
                    is_mixed or p.is_call(number_of(factor), "log")
                ):
                    yield factor

    def _letter(self, meaning: Product) -> tuple[str, str]:
        """For the unknown, with what it means."""
        if self.branch.kind == "mix":
            return GROWTH_RATE, ""
        if meaning in self.x and len(self.x) == len(self.branch.stages) > 1:
            stage = self.branch.stages[k := self.x.index(meaning)]
            return f"n_{stage if stage.isalnum() else k + 1}", f"the number in {stage}"
        return "N", "the density"

    def _explicit(self, reduction: Reduction, wanted: float) -> Product | None:
        naming, total = self.derivation, reduction.total
        if isinstance(naming, Naming) and self._has_names and reduction.scale != ONE:
            total = self._with_reproductive_rate(naming, total)
        found = list(peeled := self.solutions(self.p.subtract(total, ONE), self.unknown))
        if self.branch.x:
            found = [y for y in found if math.isclose(self.at_values(y), wanted, rel_tol=1e-7)][:1]
        else:  # of an even root, only one sign is a number of individuals
            found = [y for y in found if y.coefficient > 0 or negative(y) not in found]
        if len(found) != 1:
            return None
        value, (taken, positives) = found[0], peeled[found[0]]
        self.positives += positives
        value = self._named(reduction.meaning, value)
        for atom in (atom for atom, y in taken.items() if y in positives):
            there = self.put(single(atom), self.unknown, value)
            if there.lone is not None and self.p.is_call(there.lone, self.p.factors[atom].name):
                self._write_instead(there.lone, taken[atom])
        return value

    def _with_reproductive_rate(self, naming: Naming, total: Product) -> Product:
        """``R0`` times what crowding leaves of it, if ``total`` is such a product."""
        p = self.p

        def at_zero(number: int) -> Product:
            kind, name, args, *_ = p.factors[number]
            if not args:
                return ZERO if single(number) == self.unknown else single(number)
            parts = [p.rebuilt(arg, at_zero) for arg in args]
            return p.add(parts) if kind == "sum" else naming.applied(name, parts)

        left = Product(1, tuple(x for x in total.powers if self.holds(single(x[0]), self.unknown)))
        with suppress(ZeroDivisionError, NotFiniteError):
            rate = p.divide(total, left)
            if p.rebuilt(left, at_zero) == ONE and p.size(rate) > 2 and not all(self.rule.births):
                name = Name(REPRODUCTIVE_RATE, "the net reproductive rate at low density", rate)
                return p.multiply(left, naming.define(name))
        return total

    def _named_root(self, reduction: Reduction, wanted: float) -> Product:
        p, total, rank, roots = self.p, self.plain(reduction.total), 0, list[float]()
        if self.branch.x and not self.branch.is_implicit:
            roots = list(positive_roots(lambda z: self.at_values(total, z) + 0 * z))
            rank = next((k for k, y in enumerate(roots) if abs(y / wanted - 1) < 1e-7), -1)
        if rank < 0 or (isinstance(self.derivation, Naming) and not self._has_names):
            raise self._no_form()
        letter = self._letter(reduction.meaning)[0]
        used = (self.evaluator.taken - {GROWTH_RATE}) | {factor.name for factor in p.factors}
        name = next(
            x for x in chain([letter], (f"{letter}_{k}" for k in count(1))) if x not in used
        )
        root = p.symbol(name, "root")
        self.values[number_of(root)] = np.float64(wanted)
        symbols = [single(n) for n in members(p.symbols(total)) if single(n) != self.unknown]
        total = self.put(total, self.unknown, root)
        self.derivation.roots[number_of(root)] = ImplicitRoot.ranked(
            total, rank, len(roots), symbols
        )
        return root

    def _assume_positive(self, y: Product) -> None:
        """Each factor keeps the sign that it has at the model's values, where that is known."""
        p, y, bounds = self.p, self.plain(y), self.derivation.bounds
        rest = Product(1 if y.coefficient > 0 else -1)
        for number in (n for n, exponent in y.powers if exponent % 2):
            kind, name, args, *_ = p.factors[number]
            if p.is_call(number, "sqrt") or p.is_call(number, "power"):
                self._assume_positive(args[0])
            if kind == "root" or (kind == "function" and name in (*POSITIVE, "sqrt", "power")):
                continue
            if math.isnan(value := self.at_values(single(number))) and args:
                rest = p.multiply(rest, single(number))
                continue
            low, high = (ONE, args[0]) if p.is_call(number, "log") else (ZERO, single(number))
            if value < 0:
                low, high, rest = high, low, negative(rest)
            bounds[Bound(((low,),), high)] = None
        if rest.powers:
            bounds[Bound(NOTHING, rest)] = None

    def _use_balance(self, row: int, numbers: list[Product]) -> None:
        """From now on, the equation takes the place of an exponential or a power in the births."""
        p = self.p
        births, lost = self.balance(row, self.rates(numbers), numbers)
        uncrowded = p.functions(self.balance(row, self.rates(self.x), numbers)[0])
        for number, exponent in births.powers if self.branch.kind != "mix" else ():
            _, name, args, *_ = p.factors[number]
            other = p.multiply(single(number), p.power(p.divide(lost, births), exponent))
            if name in ("exp", "power") and args and number not in uncrowded | p.functions(other):
                return self._write_instead(number, other)

    def _write_instead(self, number: int, other: Product) -> None:
        p, instead, (_, name, args, *_) = self.p, self.derivation.functions, self.p.factors[number]
        instead[single(number)] = other = self.derivation.tidy(other)
        if name == "power":  # and of the lower power that its slope has
            lower = self.derivation.tidy(p.subtract(args[1], ONE))
            instead[p.function(name, args[0], lower)] = p.divide(other, args[0])
