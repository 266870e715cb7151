"""The sign of a closed form, where it is the same at all admissible values."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cache, cached_property
from itertools import combinations
from math import isfinite, nan

import flint
import mpmath
import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.program import in_order
from symdemog._backends.closed.calculus import Calculus, Valuation
from symdemog._backends.closed.derivation import Block, Bound, ImplicitRoot
from symdemog._backends.closed.expansion import Expansion
from symdemog._backends.closed.marks import PRIME
from symdemog._backends.closed.order import ABOVE, ANY, AT_LEAST, BELOW, NIL, is_strict, plus
from symdemog._backends.closed.order import Possible as Signs
from symdemog._backends.closed.powers import as_power
from symdemog._backends.closed.products import MOST_WORK, ONE, Product, negative, single
from symdemog._backends.closed.signs import Signs as PolynomialSigns
from symdemog._backends.closed.tidying import Tidier
from symdemog._errors import TooLargeError
from symdemog._forms.facts import Facts, Opener
from symdemog._forms.sheet import Sheet

_WORDS = {ABOVE: "positive", BELOW: "negative", NIL: "zero"}
# The work allowed for one formula, and for each factor of the sheet besides.
_MOST_WORK, _WORK_BY_FACTOR = 30_000, 50
# A sum is multiplied out up to this size, in this many atoms, and to this many terms.
_MOST_SIZE, _MOST_ATOMS, _MOST_TERMS = 150, 14, 200
# Names that are written out, one within another, in search of a sign.
_MOST_OPENED = 2
# Beyond these, the explicit form is not worth deriving, nor every minor worth working out.
_FEW_PARAMETERS, _FEW_STAGES = 24, 6


def signs_of(printed: Sheet, explicit: Callable[[], Sheet]) -> list[str | None]:
    """One for each entry; None where it is not proved. These are taken as given:

    - Each rate of the model is above zero, unless it is zero throughout or the form assumes so.
    - Each parameter is strictly within its bounds, and the form's conditions hold.
    - A parameter that is a bare factor of a rate, or the base of a power that is one, is above
      zero. That is not assumed of one that is squared, or also stands within exp, logistic or an
      exponent, nor of the factors of a rate in which a value, a bound or a minus says otherwise.
    - One less a stage's survival is above zero, unless it is zero throughout
      or negative at the model's values.
    """
    signs: list[str | None] = [None] * len(printed.entries)

    def judge(sheet: Sheet) -> None:
        with suppress(TooLargeError, ZeroDivisionError):
            region = Region(sheet)
            signs[:] = [word or region.word(x) for word, x in zip(signs, sheet.entries)]

    judge(printed)
    is_small = len(printed.parameters.values) <= _FEW_PARAMETERS
    if None in signs and is_small and (sheet := explicit()) is not printed:
        judge(sheet)
    return signs


class Region(Facts):
    """The values of ``signs_of``. Unless ``is_bounded``, survival and parameters have no limits."""

    def __init__(self, sheet: Sheet, is_bounded: bool = True) -> None:
        super().__init__(sheet)
        p = self.products
        self._matrices: list[_Minors] = []
        self._opened = 0
        # Where the form takes something to be zero, the rates that hold its parts may be too.
        sides = [x for left, sign, right in sheet.relations if sign == "=" for x in (left, right)]
        pinned = p.symbols(p.as_written(sides))
        rates = [x for x in self.rates(sheet.rates) if not p.symbols(x) & pinned]
        limits = [*self._limits(), *(x for x in self.rates(sheet.deaths) if not self._value(x) < 0)]
        self.learn([*rates, *(x for x in limits * is_bounded if not p.symbols(x) & pinned)])
        self.learn(self._bare_factors(rates))
        self.learn_bounds(sheet.bounds)
        self.learn((self.gap(low, high) for low, _, high in sheet.relations), AT_LEAST)
        for bound in sheet.bounds:
            if len(bound.matrix) > 1 and self._arcs(bound.matrix) is not None:
                self._matrices.append(_Minors(self, bound, is_singular=False))
        for number, root in sheet.roots.items():
            self._learn_root(number, root)

    def word(self, x: Product | float) -> str | None:
        return _WORDS.get(self.proved(x)) if isinstance(x, Product) else None

    def proved(self, x: Product) -> Signs:
        """What can be told within the work that one formula is allowed."""
        p = self.products
        p.most_work = p.work + _MOST_WORK + _WORK_BY_FACTOR * len(self.sheet.products.factors)
        try:
            return self.sign(self.plain(x))
        except (TooLargeError, ZeroDivisionError):
            return ANY
        finally:
            p.most_work = p.work + MOST_WORK

    def _limits(self) -> Iterator[Product]:
        p = self.products
        for name, estimate in self.sheet.parameters.estimates.items():
            for side, end in zip((1, -1), ends := estimate.bounds):
                if isfinite(end) and ends[0] != ends[1]:
                    yield p.multiply(
                        Product(side), p.subtract(p.symbol(name), Product(Fraction(end)))
                    )

    @cached_property
    def _at_values(self) -> Valuation:
        numbers, factors = self.sheet.parameters.numbers, self.products.factors
        return Valuation(self.products, mpmath.fp, lambda n: float(numbers[factors[n].name]))

    def _value(self, x: Product) -> float:
        with suppress(KeyError, ArithmeticError, ValueError, TypeError):
            return float(self._at_values(x))
        return nan

    def _bare_factors(self, rates: list[Product]) -> list[Product]:
        p, parameters = self.products, self.sheet.parameters
        found, doubted = set[int](), 0
        for number in in_order([n for x in rates for n, _ in x.powers], self._inner):
            power = as_power(p, number)
            if power or p.is_call(number, "logistic"):
                doubted |= p.symbols(power.exponent if power else single(number))
        for x in rates:
            bases = (power.base for n, _ in x.powers if (power := as_power(p, n)) and power.base)
            bare = {n for y in (x, *bases) for n, k in y.powers if k % 2 and not p.factors[n].args}
            rest = Product(x.coefficient, tuple(q for q in x.powers if q[0] not in bare))
            lowest = (parameters.bounds(p.factors[n].name) for n in bare)
            if any(-np.inf < low < 0 or high <= 0 for low, high in lowest) or any(
                self._value(y) < 0 or self.sign(y) == BELOW for y in (rest, *map(single, bare))
            ):
                doubted |= sum(1 << number for number in bare)
            found |= bare
        return [single(number) for number in sorted(found) if not doubted >> number & 1]

    def _inner(self, number: int) -> list[int]:
        return [n for part in self.products.factors[number].args for n, _ in part.powers]

    def _arcs(self, matrix: Block) -> np.ndarray | None:
        """Which entries are above zero, if none can be below it."""
        signs = [[self.sign(self.read(x)) if x.coefficient else NIL for x in row] for row in matrix]
        if all(each <= AT_LEAST for row in signs for each in row):
            return np.array([[each == ABOVE for each in row] for row in signs])
        return None

    def _learn_root(self, number: int, root: ImplicitRoot) -> None:
        """If all stages reach each other, the root is simple, and above that of any fewer."""
        if root.rank:
            return self.learn([single(number)])
        p, arcs = self.products, self._arcs(root.matrix)
        if arcs is None or len(arcs) < 2 or len(Graph(arcs).groups()) > 1:
            return
        bound = Bound(root.matrix, single(number))
        self.learn([bound.limit])
        self.learn_bounds([bound])
        self._matrices.append(_Minors(self, bound, is_singular=True))
        if not root.level and p.size(polynomial := self.plain(root.polynomial)) <= 10 * _MOST_SIZE:
            calculus = Calculus(p)
            lead = calculus.coefficients(polynomial, number)[-1]
            slope = p.multiply(lead, calculus.partial(polynomial, number))
            self.learn([slope, self.plain(Tidier(p, _FEW_PARAMETERS)(slope))])

    def of_mixed_sum(self, number: int) -> Signs:
        for minors in self._matrices:
            if (signs := minors.sign(number)) != ANY:
                return signs
        p = self.products
        if p.factors[number].size > _MOST_SIZE:
            return ANY
        whole = self._over_one_divisor(number)
        if any(exponent < 0 for _, exponent in whole.powers) or len(whole.powers) > 1:
            return self.sign(whole)
        if (signs := self._multiplied_out(number)) != ANY:
            return signs
        names = [n for n in self._atoms(single(number)) if p.factors[n].kind == "named"]
        if not names or self._opened == _MOST_OPENED:
            return ANY
        # A difference of names may have a sign of its own, as in B + v_4 - v_6.
        terms = p.factors[number].args
        plain = [x for x in terms if self._atoms(x).isdisjoint(names)]
        if plain and (signs := self._of_terms(plain)) != ANY:
            rest = p.as_written([x for x in terms if x not in plain])
            if (signs := plus(signs, self.sign(rest))) != ANY:
                return signs
        self._opened += 1
        try:
            return self.sign(self.plain(Opener(p, {max(names)})(single(number))))
        finally:
            self._opened -= 1

    def _over_one_divisor(self, number: int) -> Product:
        p, factor = self.products, self.products.factors[number]
        terms = (p.rebuilt(x, self._over_one_divisor) for x in factor.args)
        return p.add(terms) if factor.kind == "sum" else single(number)

    def _atoms(self, x: Product) -> set[int]:
        """The factors in which ``x`` is a ratio of polynomials."""
        factors = self.products.factors
        inside = in_order(
            [n for n, _ in x.powers], lambda n: self._inner(n) if factors[n].kind == "sum" else ()
        )
        return {number for number in inside if factors[number].kind != "sum"}

    def _multiplied_out(self, number: int) -> Signs:
        p, atoms = self.products, self._atoms(single(number))
        expansion = Expansion(p, _MOST_ATOMS)
        if (polynomial := expansion.of_factor(number)) is None or len(polynomial) > _MOST_TERMS:
            return ANY
        facts = []
        for atom in sorted(atoms):
            is_function = p.factors[atom].kind == "function"
            for x in [single(atom), p.subtract(ONE, single(atom))][: 1 + is_function]:
                if is_strict(signs := self.quick_sign(x)):
                    facts.append(x if signs == ABOVE else negative(x))
        plain = Product(1, tuple((n, 1) for n in sorted(atoms) if p.factors[n].kind != "named"))
        sums = (x for x in self.near(plain) if len(p.terms(x)) > 1)
        facts += [x for x in sums if self.given[x] == ABOVE and self._atoms(x) <= atoms]
        p.spend(len(facts) * (len(polynomial) + 5 * len(facts)))
        box = PolynomialSigns()
        for fact in map(expansion.of, dict.fromkeys(facts)):
            if fact is not None and len(fact) <= _MOST_TERMS:
                box.learn(fact)
        sign = box.of(polynomial, strict=True)
        return ANY if sign is None else frozenset({sign})


class _Minors:
    """Knows the principal minors of ``limit - matrix``, and the pivots of an elimination.

    All are positive, since the matrix has no negative entry and none of its roots passes the
    limit. If one is the limit, that leaves out the whole determinant.
    """

    def __init__(self, facts: Facts, bound: Bound, is_singular: bool) -> None:
        self.facts, (self.matrix, self.limit) = facts, bound
        self.most = len(self.matrix) - is_singular
        self.marks = cache(self._marks)

    @cached_property
    def _symbols(self) -> dict[tuple[int, int], int]:
        cells = ((i, j, x) for i, row in enumerate(self.matrix) for j, x in enumerate(row))
        return {(i, j): self.facts.products.symbols(x) for i, j, x in cells if x.coefficient}

    def sign(self, number: int) -> Signs:
        p, size = self.facts.products, len(self.matrix)
        outside = ~p.factors[number].symbols
        if p.symbols(self.limit) & outside:
            return ANY
        if size <= _FEW_STAGES:
            groups = [g for k in range(2, size + 1) for g in combinations(range(size), k)]
        else:  # the stages whose rates are all in the formula
            arcs = np.zeros((size, size), dtype=bool)
            for (i, j), symbols in self._symbols.items():
                arcs[i, j] = not (symbols | self._symbols.get((j, j), 0)) & outside
            groups = [tuple(group) for group in Graph(arcs).groups() if len(group) > 1]
        mark = self.facts.mark(single(number))
        for marks in (self.marks(group) for group in groups if len(group) <= self.most):
            if mark in marks or PRIME - mark in marks:
                return ABOVE if mark in marks else BELOW
        return ANY

    def _marks(self, stages: tuple[int, ...]) -> set[int]:
        """Of the minor, and of its ratios to those with one stage less."""
        mark, limit = self.facts.mark, self.facts.mark(self.limit)
        rows = [
            [
                limit * (i == j) - (mark(self.matrix[i][j]) if (i, j) in self._symbols else 0)
                for j in stages
            ]
            for i in stages
        ]
        minor = flint.fmpz_mod_mat(rows, flint.fmpz_mod_ctx(PRIME))
        inverse = minor.inv()
        return {int(minor.det()), *(int(1 / inverse[k, k]) for k in range(len(stages)))}
