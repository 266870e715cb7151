"""What follows for the sign of a formula from the signs of others, without multiplying out."""

from __future__ import annotations

import copy
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, partial, reduce
from typing import Self

from symdemog._algebra.graph import members
from symdemog._algebra.program import Program, in_order
from symdemog._backends.closed.derivation import Bound, Derivation, NotFiniteError
from symdemog._backends.closed.evaluator import ClosedEvaluator
from symdemog._backends.closed.marks import PRIME, Marks
from symdemog._backends.closed.order import (
    ABOVE,
    ANY,
    AT_LEAST,
    BELOW,
    NIL,
    NONZERO,
    is_strict,
    plus,
    times,
)
from symdemog._backends.closed.order import Possible as Signs
from symdemog._backends.closed.powers import Combiner, as_power, monomials
from symdemog._backends.closed.products import (
    ONE,
    Product,
    Products,
    Rewriter,
    collected,
    negative,
    single,
)
from symdemog._errors import NoAnswerError
from symdemog._forms.sheet import Sheet
from symdemog._formula.functions import ELEMENTARY

# The facts that are tried on one formula, and the size of a formula that is worth it.
_MOST_FACTS, _MOST_SIZE = 20, 40


class Opener(Rewriter):
    """Writes out the ``chosen`` names."""

    def __init__(self, products: Products, chosen: Container[int]) -> None:
        super().__init__(products)
        self.chosen = chosen

    def parts(self, number: int) -> Sequence[Product]:
        is_closed = self.products.factors[number].kind == "named" and number not in self.chosen
        return () if is_closed else super().parts(number)

    def made(self, number: int) -> Product:
        if not (parts := self.parts(number)):
            return single(number)
        is_name = self.products.factors[number].kind == "named"
        return self(parts[0]) if is_name else super().made(number)


class _Plain(Opener):
    """Also undoes what was arranged for print, so that equal sums are one factor."""

    def made(self, number: int) -> Product:
        p = self.products
        if p.factors[number].kind != "sum":
            return super().made(number)
        terms = [*map(self, self.parts(number))]
        divides = any(exponent < 0 for term in terms for _, exponent in term.powers)
        return p.as_written(terms) if divides else p.add(terms)


class _Rates(ClosedEvaluator):
    def __init__(self, program: Program, sheet: Sheet, products: Products) -> None:
        self.products = products
        super().__init__(program, sheet.parameters, None)

    def new_derivation(self, names: list[str], atoms: int, program: Program) -> Derivation:
        return Derivation((), 0, self.products)


class Facts:
    """Signs among the factors of a sheet. It learns and judges formulas that are ``plain``."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.products = p = sheet.products.copy()
        self.plain, self.combine = _Plain(p, sheet.defined), Combiner(p)
        # Each formula here is above zero, or not below it.
        self.given: dict[Product, Signs] = {}
        self._about: dict[int, tuple[Product, ...]] = {}
        self._monomials = cache(partial(monomials, p))
        self.mark = Marks(p)
        self._known: dict[int, Signs] = {}
        self._found: dict[int, Signs] = {}
        # What was given, and may yet settle the sign of one of its parts.
        self._open: list[Product] = []
        self._is_quick = False

    def branch(self, about: Product) -> Self:
        """These facts, to which others can be added for the sake of one formula."""
        other = copy.copy(self)
        other.given, other._known = dict(self.given), dict(self._known)
        other._about = dict(self._about)
        symbols, inside = self.products.symbols, self.products.symbols(about)
        other._found, other._open = {}, [x for x in self._open if symbols(x) & inside]
        return other

    def read(self, x: Product) -> Product:
        """One of the model's rates, as it would stand in a finished formula."""
        x = self.plain(x)
        return self.plain(self.combine(x)) if self.products.functions(x) else x

    def rates(self, programs: Iterable[Program]) -> list[Product]:
        """Their results, but for numbers and for those that have no formula in the parameters."""
        found = []
        for program in programs:
            if any(step.op.startswith("perron") for step in program.steps):
                continue
            with suppress(NoAnswerError):
                evaluator = _Rates(program, self.sheet, self.products)
                for cell in evaluator.run(program)[0].flat:
                    with suppress(NotFiniteError, NoAnswerError, ZeroDivisionError):
                        found.append(self.read(evaluator.derivation.value(cell)))
        return [x for x in dict.fromkeys(found) if x.powers and self.mark(x)]

    def learn(self, formulas: Iterable[Product], signs: Signs = ABOVE) -> None:
        """Take each of ``formulas`` to be above zero, or with ``AT_LEAST`` not below it."""
        for x in formulas:
            self._add(x, signs)
        self._is_quick, count = True, None
        try:
            while count != (count := (len(self.given), len(self._open))):
                waiting, self._open = self._open, []
                unsettled = [x for x in waiting if not self._settles(x)]
                self._open += unsettled
        finally:
            self._is_quick, self._found = False, {}

    def learn_bounds(self, bounds: Iterable[Bound]) -> None:
        p, gaps = self.products, []
        for bound in bounds:
            if (x := bound.nonzero(p)) is not None:
                for number, _ in self.plain(x).powers:
                    self.note(number, NONZERO)
            else:
                gaps += [self.gap(row[k], bound.limit) for k, row in enumerate(bound.matrix)]
        self.learn(gaps)

    def gap(self, low: Product, high: Product) -> Product:
        return self.read(self.products.subtract(self.plain(high), self.plain(low)))

    def _add(self, x: Product, signs: Signs) -> None:
        if x.powers and not self.given.get(x, ANY) <= signs:
            self.given[x] = signs
            self._open.append(x)
            for symbol in members(self.products.symbols(x) * (self.products.size(x) <= _MOST_SIZE)):
                self._about[symbol] = (*self._about.get(symbol, ()), x)
            for number, exponent in x.powers:
                if exponent < 0 or signs == ABOVE:
                    self.note(number, NONZERO)

    def note(self, number: int, signs: Signs) -> None:
        p, mark = self.products, self.mark(single(number))
        if not self._known.get(mark, ANY) <= signs:
            self._known[mark] = signs = self._known.get(mark, ANY) & signs
            self._known[-mark % PRIME], self._found = times(signs, BELOW), {}
            power = as_power(p, self.complement_of(number))
            if power and power.base and 0 not in signs:  # 1^d would be 1
                for inner, _ in p.subtract(ONE, power.base).powers:
                    self.note(inner, NONZERO)

    def _settles(self, x: Product) -> bool:
        """Passes the sign of ``x`` on to a part, if the signs of all the others leave no choice."""
        p, signs = self.products, self.given[x]
        if len(terms := p.terms(x)) > 1:
            self.note(x.powers[0][0], times(signs, self.sign(Product(x.coefficient))))
            if len(rising := [term for term in terms if 1 in self.sign(term)]) == 1:
                self._add(rising[0], signs)
            return len(rising) < 2
        unsure = [pair for pair in x.powers if not is_strict(self.sign(Product(1, (pair,))))]
        rest = self.sign(p.divide(x, Product(1, tuple(unsure))))
        if len(unsure) == 1 and unsure[0][1] % 2:
            self.note(unsure[0][0], times(signs, rest))
            unsure = [(unsure[0][0], 1)]
        for side in rest:
            self._add(Product(side, tuple(unsure)), signs)
        return len(unsure) < 2

    def sign(self, x: Product) -> Signs:
        result = self._of_factors(x)
        if len(x.powers) > 1 and len(result) > 1 and not self._is_quick:
            own = dict(x.powers)
            for fact in self.near(x):
                if all(n in own and e * own[n] >= e * e for n, e in fact.powers):
                    rest = self._of_factors(self.products.divide(x, fact))
                    result &= times(self.given[fact], rest)
        return result

    def quick_sign(self, x: Product) -> Signs:
        """Without a search."""
        other = copy.copy(self)
        other._is_quick, other._found = True, dict(self._found)
        return other.sign(x)

    def _of_terms(self, terms: Sequence[Product]) -> Signs:
        return reduce(plus, map(self.sign, terms), NIL)

    def _of_factors(self, x: Product) -> Signs:
        result = frozenset({(x.coefficient > 0) - (x.coefficient < 0)})
        for number, exponent in x.powers:
            signs = self.of_factor(number) - NIL if exponent < 0 else self.of_factor(number)
            result = times(result, signs if exponent % 2 else frozenset(map(abs, signs)))
        return result

    def near(self, x: Product) -> list[Product]:
        """The facts that have most to do with ``x``, among those that fit on a line."""
        p, inside = self.products, self.products.symbols(x)
        facts = {fact for symbol in members(inside) for fact in self._about.get(symbol, ())}
        p.spend(4 * len(facts))
        ranked = sorted(((p.symbols(y) & ~inside).bit_count(), p.size(y), y) for y in facts)
        return [fact for *_, fact in ranked[:_MOST_FACTS]]

    def of_factor(self, number: int) -> Signs:
        def below(n: int) -> list[int]:
            parts = () if n in self._found else self._parts(n)
            return [inner for part in parts for inner, _ in part.powers]

        if number not in self._found:
            for each in in_order([number], below):
                if each not in self._found:
                    self._found[each] = self._judged(each)
        return self._found[number]

    def _parts(self, number: int) -> Sequence[Product]:
        factor = self.products.factors[number]
        return [self.plain(factor.args[0])] if factor.kind == "named" else factor.args

    def _judged(self, number: int) -> Signs:
        if not (mark := self.mark(single(number))):
            return NIL
        p, factor, known = self.products, self.products.factors[number], self._known.get(mark, ANY)
        if is_strict(known) or not factor.args:
            return known
        if factor.kind == "function":
            return known & self._of_function(number)
        known &= self._of_terms(self._parts(number))
        if (inner := self.complement_of(number)) is not None and (x := self.below_one(inner)):
            known &= self.sign(x)
        if len(known) > 1 and factor.kind == "sum" and not self._is_quick:
            self._found[number] = known  # in case the search comes back to it
            p.spend(len(factor.args))
            known &= self.of_mixed_sum(number)
        return known

    def _of_function(self, number: int) -> Signs:
        p, (_, name, (x, *_), *_) = self.products, self.products.factors[number]
        if name == "log":
            return self.sign(p.subtract(x, ONE))
        if name == "abs":
            return frozenset(map(abs, self.sign(x)))
        if (power := as_power(p, number)) and power.base:
            base = self.sign(x) if power.exponent.powers else self.sign(x) - BELOW
            return ABOVE if base == ABOVE else AT_LEAST if base <= AT_LEAST else ANY
        return frozenset("-0+".index(sign) - 1 for sign in ELEMENTARY[name].signs)

    def complement_of(self, number: int) -> int | None:
        """The factor q, if this one is ``1 - q``."""
        kind, _, args, *_ = self.products.factors[number]
        return negative(args[1]).lone if kind == "sum" and args[:-1] == (ONE,) else None

    def below_one(self, number: int) -> Product | None:
        """A simpler formula with the sign of 1 less this function."""
        p = self.products
        if (power := as_power(p, number)) is None:
            return ONE if p.is_call(number, "logistic") else None
        if power.base is None:
            return negative(power.exponent)
        if not power.exponent.powers or self.sign(power.base) <= AT_LEAST:
            return p.multiply(p.subtract(ONE, power.base), power.exponent)
        return None

    def of_mixed_sum(self, number: int) -> Signs:
        """The sign of a sum that its terms leave open: by taking known parts away from it."""
        if self.products.factors[number].size > _MOST_SIZE:
            return ANY
        self._is_quick = True
        try:
            for side in (1, -1):
                terms = monomials(self.products, Product(side, ((number, 1),)))
                if (signs := self._as_sum_of_facts(terms, 3)) != ANY:
                    return times(signs, frozenset({side}))
        finally:
            self._is_quick = False
        return ANY

    def _as_sum_of_facts(self, terms: list[Product], most: int) -> Signs:
        """Each fact that is taken away must take with it the first term that may be negative."""
        p = self.products
        if (doubtful := next((x for x in terms if -1 in self.sign(x)), None)) is None:
            return self._of_terms(terms)
        for fact in sorted(self.near(doubtful) * bool(most), key=lambda x: len(self.given[x])):
            parts = self._monomials(fact)
            own = sum(x.coefficient for x in parts if x.powers == doubtful.powers)
            if own * doubtful.coefficient > 0:
                scale = Product(-Fraction(doubtful.coefficient) / own)
                rest = collected([*terms, *(p.multiply(scale, x) for x in parts)])
                if (signs := self._as_sum_of_facts(rest, most - 1)) != ANY:
                    return plus(signs, self.given[fact])
        return ANY
