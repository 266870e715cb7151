"""One case of a proof: closed forms under a sequence of choices, their values and their signs."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from symdemog._algebra.primitives import Root
from symdemog._algebra.program import Program, Step
from symdemog._backends.closed.derivation import Derivation, NotFiniteError
from symdemog._backends.closed.eigen import Eigen
from symdemog._backends.closed.evaluator import ClosedEvaluator
from symdemog._backends.closed.field import Field, Ratio, slots_of
from symdemog._backends.closed.order import (
    ABOVE,
    AT_LEAST,
    AT_MOST,
    BELOW,
    NIL,
    Order,
    Possible,
    plus,
    raised,
    times,
)
from symdemog._backends.closed.products import ONE, ZERO, Product, negative, single
from symdemog._backends.closed.tidying import Tidier
from symdemog._backends.tape import Cell, each
from symdemog._claims.perron import ChosenEigen, principal_minors
from symdemog._claims.scene import Point
from symdemog._errors import NoAnswerError
from symdemog._formula.parameters import Parameters


class ImpossibleError(Exception):
    """No admissible point belongs to this case."""


class _NoValues:
    """In place of the model's values."""

    def value(self, step: int) -> None:
        return None


class _PlainTidier(Tidier):
    """Factors and cancels, but spends no time on how the result would print."""

    def _may_shorten(self, polynomial: Any, built_as: int) -> bool:
        return False

    def _arranged(self, polynomial: Any) -> Product:
        return self._expanded(polynomial)


class _Derivation(Derivation):
    def function(self, name: str, order: Any, x: Product) -> Product:
        """Logarithms leave an exponential at once, so that a polynomial with it may factor."""
        p, outside, inside = self.products, [], []
        for term in p.terms(x) if name == "exp" else ():
            lone = Product(1, term.powers).lone
            if lone is not None and p.is_call(lone, "log") and term.coefficient.denominator == 1:
                outside.append(p.power(p.factors[lone].args[0], int(term.coefficient)))
            else:
                inside.append(term)
        return p.multiply(*outside, super().function(name, order, p.add(inside) if outside else x))


class Case(ClosedEvaluator):
    def __init__(
        self, program: Program, choices: list[int], inside: Point, spare: int, whole: Sequence[str]
    ) -> None:
        varied = (
            name for step in program.steps if step.op == "differentiate" for name in step.attr
        )
        names = dict.fromkeys([*program.parameters, *varied])
        super().__init__(program, Parameters(names, {}, {}), None)
        self.program, self.inside = program, inside
        self.nominal: Any = _NoValues()
        self.products = self.derivation.products
        self.products.work = -math.inf  # type: ignore[assignment]
        capacity = self.derivation.tidy.expansion.capacity
        self.derivation.tidy = _PlainTidier(self.derivation.products, capacity)
        self.choices, self.counts = list(choices), []  # type: ignore[var-annotated]
        self.field = Field(len(program.parameters) + spare)
        for name in program.parameters:
            self.field.atom(name)
            if name in whole:
                self.field.whole_slots.add(self.field.free_slots)
        # The entries that must not be negative, and those of them that only the proof keeps so.
        self.checked: dict[Any, None] = {}
        self.narrowed: list[Product] = []
        self.remarks: list[str] = []
        self._order, self._has_zeros, self.has_root = Order(self.field), False, False
        # Most proofs never ask for a sign, so facts wait until one does.
        self._waiting: list[Callable[[], None]] = []
        self._explained: set[Hashable] = set()
        self._unknowns: dict[Hashable, Product] = {}
        self.sums_series = self.in_radicals = False
        self._exact: dict[int, Ratio] = {}
        self._analyses: dict[tuple[Product, ...], ChosenEigen] = {}
        for step in program.steps:
            self.sums_series |= step.op == "solve"
            self.in_radicals |= step.op == "function" and step.attr[0] == "sqrt"
            if step.op == "power":
                exponent = program.steps[step.args[1]]
                self.in_radicals |= exponent.op != "number" or exponent.attr.denominator != 1

    def new_derivation(self, names: list[str], atoms: int, program: Program) -> Derivation:
        unknowns = sum(3 * max(x.shape, default=1) for x in program.steps if x.op == "primitive")
        return _Derivation(names, len(names) + atoms + 4 + min(unknowns, 60))

    def choose(self, options: Sequence[Any]) -> Any:
        if len(options) == 1:
            return options[0]
        self.counts.append(len(options))
        self.choices += [0] * (len(self.counts) - len(self.choices))
        return options[self.choices[len(self.counts) - 1]]

    def following(self) -> list[int]:
        """The choices of the next case; none after the last."""
        choices = self.choices[: len(self.counts)]
        while choices and choices[-1] + 1 == self.counts[len(choices) - 1]:
            choices.pop()
        return [*choices[:-1], choices[-1] + 1] if choices else []

    def finite_value(self, cell: Any) -> Any:
        try:
            return self.derivation.value(cell)
        except NotFiniteError:
            return None

    def require_positive(self, x: Product, strictly: bool) -> None:
        sign = self.field.sign(exact := self.exact(x))
        if sign == -1 or (sign == 0 and strictly):
            raise ImpossibleError
        if sign is None:
            self.field.learn(exact)
        self.note(x, ABOVE if strictly else AT_LEAST)

    def note(self, x: Product, signs: Possible) -> None:
        """Take it that ``x`` has one of these signs at every point of this case."""
        self._has_zeros |= signs == NIL
        self.defer(lambda: self._order.learn(self.exact(x), signs))

    def defer(self, learn: Callable[[], None]) -> None:
        self._waiting.append(learn)

    @property
    def order(self) -> Order:
        """With all that is known so far."""
        while True:
            for key, explain in self._to_explain():
                if key not in self._explained:
                    self._explained.add(key)
                    self.defer(explain)
            if not self._waiting:
                return self._order
            self._waiting.pop(0)()

    def _to_explain(self) -> Iterator[tuple[Hashable, Callable[[], None]]]:
        for bound in self.derivation.bounds:
            yield bound, partial(self._converges, *bound)
        for number, factor in enumerate(self.products.factors):
            if factor.kind == "function" and number in self._exact:
                yield number, partial(self._below_tangent, number)

    def _converges(self, block: Any, z: Product) -> None:
        """A bound on another group's growth allows a tie. That of a series does not."""
        is_series = (block, z) in self._series()
        for minor in principal_minors(self.products, z, block, whole=True):
            self._order.learn(self.exact(minor), ABOVE if is_series else AT_LEAST)

    def _series(self) -> set[Any]:
        rivals = {bound for eigen in self._analyses.values() for bound in eigen.rival_bounds}
        return set(self.derivation.bounds) - rivals

    def _below_tangent(self, number: int) -> None:
        """``log y <= y - 1`` and the same of 1/y, strictly unless y is 1; and Bernoulli's rule."""
        p, order, (_, name, args, *_) = self.products, self._order, self.products.factors[number]
        itself = single(number)
        if name == "power" and order.sign(self.exact(args[0])) == ABOVE:
            excess = order.sign(self.exact(p.subtract(args[1], ONE)))
            line = p.add([ONE, p.multiply(args[1], p.subtract(args[0], ONE))])
            if excess <= AT_LEAST:
                order.learn(self.exact(p.subtract(itself, line)), AT_LEAST)
        if name in ("exp", "log"):
            y, t = (itself, args[0]) if name == "exp" else (args[0], itself)
            order.learn(self.exact(y), ABOVE)
            signs = ABOVE | (order.quick_sign(self.exact(t)) & NIL)
            for size, log in ((y, t), (p.power(y, -1), negative(t))):
                order.learn(self.exact(p.add([size, Product(-1), negative(log)])), signs, depth=0)

    def sign(self, x: Product) -> Possible:
        """Factor by factor, as it was built: a root's equation would scramble the factors."""
        exact = self.exact(x)
        order = self.order
        for judge in (order.quick_sign, order.sign):
            if len(signs := self._by_factors(x, judge, {})) < 2:
                return signs
        return signs & order.sign(exact) if len(x.powers) > 1 else signs

    def _by_factors(self, x: Product, judge: Any, known: dict[int, Possible]) -> Possible:
        signs = ABOVE if x.coefficient > 0 else BELOW if x.coefficient else NIL
        for number, exponent in x.powers:
            if number not in known:
                factor, found = self.products.factors[number], ABOVE | AT_MOST
                if factor.kind == "sum":
                    quick = self._order.quick_sign
                    found = reduce(plus, (self._by_factors(y, quick, {}) for y in factor.args))
                known[number] = found if len(found) < 2 else found & judge(self.factor(number))
            if known[number] == NIL and exponent < 0:
                raise ZeroDivisionError
            signs = times(signs, raised(known[number], exponent))
        return signs

    def side(self, x: Product) -> int:
        """1 if ``x`` is not negative in this case, and -1 if it is not positive."""
        if (signs := self.sign(x)) <= AT_LEAST or signs <= AT_MOST:
            return 1 if signs <= AT_LEAST else -1
        way = self.choose((1, -1))
        exact = self.exact(x := self.products.multiply(Product(way), x))
        self.note(x, AT_LEAST & times(signs, frozenset({way})))
        if self.field.whole_slots.isdisjoint(slots_of(exact.above)):
            self.field.learn(exact)
        return int(way)

    def unknown(self, *key: Hashable) -> Product:
        """A number of which nothing is known, but that equal keys give the same one."""
        parts = (str(self.exact(x)) if isinstance(x, Product) else x for x in key)
        if (key := tuple(parts)) not in self._unknowns:
            self._unknowns[key] = self.products.symbol(f"unknown#{len(self._unknowns)}")
        return self._unknowns[key]

    def is_in_parameters(self, x: Product) -> bool:
        inner, factors = self.products.symbols(x), self.products.factors
        names = (f.name for number, f in enumerate(factors) if inner >> number & 1)
        return all(name in self.inside for name in names)

    def is_zero_by_facts(self, x: Product) -> bool:
        """Where no factor is 0 by itself: an equation may make it so, or ``(1 - u)(1 + u)``."""
        if not self._has_zeros:
            return bool(self.field.whole_slots) and self.exact(x).above.is_zero()
        exact = self.exact(x)
        if self.order.vanishes(exact.below):
            raise ZeroDivisionError
        return self.order.vanishes(exact.above) or (self.has_root and self.sign(x) == NIL)

    def rates(self, step: Step, x: np.ndarray) -> np.ndarray:
        self.checked |= dict.fromkeys(cell for cell in x.flat if isinstance(cell, Cell))
        return x

    def is_zero(self, x: Product) -> bool:
        vanishing = [count for n, count in x.powers if self.factor(n).above.is_zero()]
        if any(count < 0 for count in vanishing):
            raise ZeroDivisionError
        return not x.coefficient or bool(vanishing)

    def of_cell(self, cell: Any) -> Ratio:
        return self.exact(self.derivation.value(cell))

    def exact(self, x: Product) -> Ratio:
        field = self.field
        parts = sorted((field.power(self.factor(n), e) for n, e in x.powers), key=_size)
        return reduce(field.multiply, parts, field.number(x.coefficient))

    def factor(self, number: int) -> Ratio:
        if number not in self._exact:
            self._exact[number] = self._converted(number)
        return self._exact[number]

    def _converted(self, number: int) -> Ratio:
        field, derivation = self.field, self.derivation
        kind, name, parts = derivation.products.factors[number][:3]
        if kind == "symbol":
            return field.atom(name)
        if kind == "root" and derivation.roots[number].rank:  # known only to be positive
            return field.atom(name, positive=True)
        if kind == "root":
            terms = derivation.calculus.coefficients(derivation.roots[number].polynomial, number)
            return field.largest_root(list(map(self.exact, terms)), self.in_radicals)
        if name == "log":  # factor by factor: their product, once reduced, would not split again
            pieces = [(self.factor(n), count) for n, count in parts[0].powers]
            return field.log([(field.number(parts[0].coefficient), 1), *pieces])
        if name == "sqrt" and kind == "function":  # nor would a square show, once reduced
            squares = [(n, e) for n, e in parts[0].powers if e % 2 == 0]
            signs = {n: sign for n, _ in squares if (sign := field.sign(self.factor(n)))}
            outside = Product(1, tuple((n, e // 2) for n, e in squares if n in signs))
            inside = derivation.products.divide(parts[0], derivation.products.power(outside, 2))
            sign = math.prod(signs[n] for n, e in outside.powers if e % 2)
            root = field.root(self.exact(inside), 2)
            return field.multiply(field.scaled(self.exact(outside), sign), root)
        args = list(map(self.exact, parts))
        match name if kind == "function" else kind:
            case "sum":
                return reduce(field.add, args)
            case "power":
                return field.raised(*args)
            case "exp":
                return field.exp(args[0])
            case "logistic":
                return field.power(field.add(field.one, field.exp(field.scaled(args[0], -1))), -1)
        raise NoAnswerError(f"{name} has no exact rule")

    def function(self, step: Step, x: Any) -> Any:
        def absolute(cell: Any) -> Product:
            value = self.derivation.value(cell)
            return value if self.side(self.derivation.tidy(value)) > 0 else negative(value)

        if step.attr[0] == "abs":
            return each(lambda c: self.later(absolute, c) if isinstance(c, Cell) else abs(c), x)
        if step.attr[0] != "nonzero":
            return super().function(step, x)

        def indicator(cell: Cell) -> Product:
            return ZERO if self.is_zero(self.derivation.value(cell)) else ONE

        return each(lambda c: self.later(indicator, c) if isinstance(c, Cell) else int(c != 0), x)

    def eigen(self, step: Step, matrix: np.ndarray, about: Root) -> Eigen:
        """Equal matrices share one analysis, and so one choice."""
        value = self.derivation.value
        if (key := tuple(map(value, matrix.flat))) not in self._analyses:
            pruned = each(lambda cell: 0 if self.is_zero(value(cell)) else cell, matrix)
            self._analyses[key] = ChosenEigen(self, pruned, about, f"root {step.args[0]}")
        return self._analyses[key]


def _size(x: Ratio) -> int:
    return len(x.above) + len(x.below)
