"""Proving two sides equal at every admissible point.

The closed-form back end lets the model's values say which group of stages grows fastest, and which
factor of its polynomial carries the root. A proof may not: it takes each possibility as a case,
and must either rule the case out or prove the equation in it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import Root
from symdemog._algebra.program import Program, Step, schedule
from symdemog._backends.closed.calculus import Valuation
from symdemog._backends.closed.derivation import NotFiniteError
from symdemog._backends.closed.eigen import Eigen, block_of
from symdemog._backends.closed.evaluator import ClosedEvaluator
from symdemog._backends.closed.field import Field, NoRoomError, Ratio
from symdemog._backends.closed.products import ONE, ZERO, Product, single
from symdemog._backends.closed.tidying import Tidier
from symdemog._backends.numeric.digits import Digits
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.tape import Cell, each
from symdemog._claims.scene import Equation, Point
from symdemog._errors import NoAnswerError
from symdemog._formula.parameters import Parameters


class Proof(NamedTuple):
    """``restricted``: a root or logarithm may be undefined somewhere. ``series``: one is used."""

    holds: bool
    restricted: bool = False
    series: bool = False
    reason: str = ""


class _ImpossibleError(Exception):
    """No admissible point belongs to this case."""


def prove(
    equations: Sequence[Equation], region: Array, assumed: Sequence[Array], inside: Point
) -> Proof:
    """``region`` and ``assumed`` are positive at admissible points, such as ``inside``."""
    sides = [side for equation in equations for side in equation[:2]]
    program = schedule([region, *assumed, *sides], readable=True)
    choices: list[int] = []
    functions = (math.prod(step.shape) for step in program.steps if step.op == "function")
    spare, proved, restricted, series = 8 + min(sum(functions), 40), 0, False, False
    while True:
        case = _Case(program, choices, inside, spare)
        try:
            if not case.holds(len(assumed), blanks_allowed=equations[0].power is None):
                several = " in one of the cases for the dominant eigenvalue" * bool(case.counts)
                return Proof(False, reason=f"the difference does not reduce to 0{several}")
            proved, series = proved + 1, series or case.sums_series
            restricted |= case.field.restricted
        except _ImpossibleError:
            pass
        except NoRoomError:
            spare *= 4
            continue
        except (NotFiniteError, ZeroDivisionError):
            return Proof(False, reason="a step on the way is infinite or undefined")
        except NoAnswerError as error:
            return Proof(False, reason=f"there is no closed form ({error})")
        choices = case.following()
        if not choices:
            return Proof(proved > 0, restricted, series, "no case is admissible")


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


class _Case(ClosedEvaluator):
    """Closed forms under one sequence of ``choices``, and their exact values."""

    def __init__(self, program: Program, choices: list[int], inside: Point, spare: int) -> None:
        varied = (
            name for step in program.steps if step.op == "differentiate" for name in step.attr
        )
        names = dict.fromkeys([*program.parameters, *varied])
        super().__init__(program, Parameters(names, {}, {}), None)
        self.program, self.inside = program, inside
        self.nominal: Any = _NoValues()
        self.derivation.products.work = -math.inf  # type: ignore[assignment]
        capacity = self.derivation.tidy.expansion.capacity
        self.derivation.tidy = _PlainTidier(self.derivation.products, capacity)
        self.choices, self.counts = list(choices), []  # type: ignore[var-annotated]
        self.field = Field(len(program.parameters) + spare)
        for name in program.parameters:
            self.field.atom(name)
        self.sums_series = self.in_radicals = False
        self._exact: dict[int, Ratio] = {}
        self._analyses: dict[tuple[Product, ...], Eigen] = {}
        for step in program.steps:
            self.sums_series |= step.op == "solve"
            self.in_radicals |= step.op == "function" and step.attr[0] == "sqrt"
            if step.op == "power":
                exponent = program.steps[step.args[1]]
                self.in_radicals |= exponent.op != "number" or exponent.attr.denominator != 1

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

    def holds(self, assumptions: int, blanks_allowed: bool) -> bool:
        """With ``blanks_allowed``, a cell of a table may be undefined on both sides."""
        # The region comes first and alone: choosing a case needs it.
        region = self.run(self.program.upto(self.program.outputs[0]))[0]
        for cell in region.flat:
            if not (x := self.of_cell(cell)).above.is_constant() or not x.below.is_one():
                self.field.learn(x, of_region=True)
        _, *outputs = self.run(self.program)
        for array in outputs[:assumptions]:
            for cell in array.flat:
                self.require_positive(self.derivation.value(cell), strictly=True)
        sides = outputs[assumptions:]
        pairs = [pair for a, b in zip(sides[::2], sides[1::2]) for pair in zip(a.flat, b.flat)]
        values = [tuple(map(self.finite_value, pair)) for pair in pairs]
        compared = [k for k, pair in enumerate(values) if any(pair) or not blanks_allowed]
        if not compared or any(None in values[k] for k in compared):
            raise NotFiniteError
        if any(step.op == "function" and step.attr[0] == "exp" for step in self.program.steps):
            # exp(log(x)) has cancelled without anyone asking whether x is positive.
            logs = [f for f in self.derivation.products.factors if f[:2] == ("function", "log")]
            self.field.restricted |= any(self.field.sign(self.exact(f.args[0])) != 1 for f in logs)
        return all(self.is_zero(self.derivation.products.subtract(*values[k])) for k in compared)

    def finite_value(self, cell: Any) -> Any:
        try:
            return self.derivation.value(cell)
        except NotFiniteError:
            return None

    def require_positive(self, x: Product, strictly: bool) -> None:
        sign = self.field.sign(exact := self.exact(x))
        if sign == -1 or (sign == 0 and strictly):
            raise _ImpossibleError
        if sign is None:
            self.field.learn(exact)

    def is_zero(self, x: Product) -> bool:
        vanishing = [times for n, times in x.powers if self.factor(n).above.is_zero()]
        if any(times < 0 for times in vanishing):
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
        if kind == "root" and derivation.roots[number].rank:
            raise NoAnswerError(f"{name} is a root that has no formula.")
        if kind == "root":
            terms = derivation.calculus.coefficients(derivation.roots[number].polynomial, number)
            return field.largest_root(list(map(self.exact, terms)), self.in_radicals)
        if name == "log":  # factor by factor: their product, once reduced, would not split again
            pieces = [(self.factor(n), times) for n, times in parts[0].powers]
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
            self._analyses[key] = _ChosenEigen(self, pruned, about, f"root {step.args[0]}")
        return self._analyses[key]


class _ChosenEigen(Eigen):
    def __init__(self, case: _Case, matrix: np.ndarray, about: Root, symbol: str) -> None:
        super().__init__(case.derivation, matrix, about, symbol, lambda: None, case.parameters)
        self.case = case

    @cached_property
    def group(self) -> list[int]:
        return self.case.choose(self.looped or self.groups[:1])

    @cached_property
    def carriers(self) -> list[int]:
        """Within a group the dominant eigenvalue is simple and positive."""
        factors = self.products.factors
        found = [
            n
            for n, times in self.determinant.powers
            if factors[n].symbols >> self.number & 1 and times == 1 and n != self.number
        ]
        if len(found) > 1:
            found = self._carrier_throughout(found) or found
        return [self.case.choose(found or [self.number])]

    def _carrier_throughout(self, candidates: list[int]) -> list[int]:
        """A simple root cannot change factors within a connected set where no arc vanishes."""
        case, block = self.case, block_of(self.derivation, self.matrix, self.group)
        entries = [case.exact(x) for row in block for x in row if x.coefficient]
        inner = reduce(int.__or__, (self.products.symbols(x) for row in block for x in row))
        if any(inner >> root & 1 for root in self.derivation.roots):
            return []
        if not all(map(case.field.is_positive_on_convex_set, entries)):
            return []
        digits, factors = Digits(80), self.products.factors
        at = Valuation(
            self.products,
            digits.ctx,
            lambda n: digits.number(Fraction(case.inside[factors[n].name])),
        )
        root = Dominant(digits, np.array([list(map(at, row)) for row in block], object)).value

        def distance(number: int) -> Any:
            """To the nearest root, relative to ``root``, by one step of the secant method."""
            here, beside = (
                at.with_value(self.number, x)(single(number)) for x in (root, root + root / 10**20)
            )
            return abs(here / (beside - here)) / 10**20 if beside != here else math.inf

        distances = {number: distance(number) for number in candidates}
        nearest, second, *_ = sorted(candidates, key=distances.__getitem__)
        return [nearest] if distances[nearest] < 1e-50 and distances[second] > 1e-15 else []

    @cached_property
    def value(self) -> Product:
        """It exceeds each diagonal entry, which may show the case to be impossible."""
        value = super().value
        for group in self.looped if self.case.counts or self.case.in_radicals else ():
            for k in group:
                gap = self.products.subtract(value, self.derivation.value(self.matrix[k, k]))
                self.case.require_positive(gap, strictly=len(group) > 1)
        return value


def _size(x: Ratio) -> int:
    return len(x.above) + len(x.below)
