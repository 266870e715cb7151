"""The value of a formula with indices, to any number of digits.

It is computed in FLINT's balls, whose radii show every digit that is lost. Where the formula is
0/0, as a geometric sum is at a ratio of 1, the parameters are moved by less and less.
"""

from __future__ import annotations

import operator
import random
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import Any

import flint
from flint import arb

from symdemog._backends.numeric.digits import FLINT, context
from symdemog._backends.tracks.booklet import Booklet, Case, Definition, Relation
from symdemog._errors import NoAnswerError
from symdemog._formula.functions import Library
from symdemog._formula.indexed import free_names, linear
from symdemog._formula.tree import Formula

Letters = Mapping[str, int]
# A parameter's value, as a formula without names, from its name and its indices.
Lookup = Callable[[str, tuple[int, ...]], Formula]
Step = Callable[["Run", Letters], Any]

_FUNCTIONS = Library("flint", operator.methodcaller, abs=abs, power=operator.pow)
_OPERATIONS = {
    "add": operator.add,
    "multiply": operator.mul,
    "sum": operator.add,
    "product": operator.mul,
}
_SIGNS = {"≤": operator.le, "≥": operator.ge, "=": operator.eq, "<": operator.lt}
_ROUNDS, _MOST_STEPS = 4, 400


class FailedError(NoAnswerError):
    """A condition does not hold, or a root does not exist. It is the error's argument."""


class Calculator:
    """A booklet as steps, which are made once."""

    def __init__(self, booklet: Booklet) -> None:
        self.booklet = booklet
        self._steps: dict[int, tuple[Formula, Step]] = {}

    def values(
        self,
        lookup: Lookup,
        sizes: Mapping[str, Any],
        wanted: Sequence[tuple[int, Letters]],
        digits: int,
    ) -> list[Any]:
        """Of some entries, each at its free indices, as mpmath numbers. NaN where one has none."""
        ctx, found, before = context(digits + 5), dict[int, Any](), dict[int, Any]()
        roots = dict[str, Any]()
        with FLINT:
            for attempt in range(_ROUNDS + 1):
                # The first attempt is at the values themselves.
                closeness = attempt and (digits + 5) * 2**attempt
                with flint.ctx.workdps(2 * (digits + 20 + closeness * (2 + 2**attempt))):
                    run = Run(self, lookup, sizes, closeness)
                    try:
                        balls = run.entries({k: x for k, x in enumerate(wanted) if k not in found})
                    except FailedError:
                        if attempt:
                            raise
                        continue
                    # A root that shrinks with the move is 0, and then no generation is complete.
                    for name in (x for x in roots if run.roots.get(x, roots[x]) < roots[x] * 0.999):
                        raise FailedError(self.booklet.definitions[name])
                    for k, ball in balls.items():
                        if (x := _settled(ball, before.get(k), digits, closeness)) is not None:
                            found[k] = (
                                ctx.mpf(tuple(map(int, x.mid().man_exp())))
                                if x.is_finite()
                                else ctx.nan
                            )
                before, roots = (balls, run.roots) if attempt else ({}, {})
                if len(found) == len(wanted):
                    break
        return [found.get(k, ctx.nan) for k in range(len(wanted))]

    def step(self, node: Formula) -> Step:
        if id(node) not in self._steps:
            self._steps[id(node)] = node, self._made(node)
        return self._steps[id(node)][1]

    def _made(self, node: Formula) -> Step:
        kind, name = node.kind, node.value
        if kind == "number":
            value = flint.fmpq(name.numerator, name.denominator)
            return lambda run, letters: arb(value)
        if kind == "name":
            return lambda run, letters: (
                arb(letters[name]) if name in letters else run.value(name, (), letters)
            )
        if kind == "element":
            indices = [_whole(part) for part in node.parts]
            return lambda run, letters: run.value(
                name, tuple(x(run, letters) for x in indices), letters
            )
        if kind in ("sum", "product"):
            return self._series(node)
        parts = list(map(self.step, node.parts))
        if kind in _OPERATIONS:
            return lambda run, letters: reduce(_OPERATIONS[kind], [x(run, letters) for x in parts])
        function = {"negate": operator.neg, "invert": lambda x: 1 / x}.get(kind) or _FUNCTIONS[kind]
        return lambda run, letters: function(*[x(run, letters) for x in parts])

    def _series(self, node: Formula) -> Step:
        """Partial results are kept, so that a series within another costs one term each time."""
        term, (low, high) = self.step(node.parts[0]), map(_whole, node.parts[1:])
        reached = self.booklet.reached(node.parts[:1]) - {node.value}
        combine, is_moving = _OPERATIONS[node.kind], self.moves(reached)

        def step(run: Run, letters: Letters) -> Any:
            first, outer = low(run, letters), (x for x in letters.items() if x[0] in reached)
            key = id(node), first, *outer
            partial = run.memory[is_moving].setdefault(key, [arb(int(node.kind == "product"))])
            for index in range(first + len(partial) - 1, (last := high(run, letters)) + 1):
                partial.append(combine(partial[-1], term(run, {**letters, node.value: index})))
            return partial[max(last - first + 1, 0)]

        return step

    def moves(self, names: set[str]) -> bool:
        """Whether there is a root among them."""
        return any(x.bounds is not None for x in map(self.booklet.definitions.get, names) if x)


def _settled(ball: Any, before: Any, digits: int, closeness: int) -> Any:
    """The value, if it is known well enough. A limit is, when a smaller move changes nothing."""
    if ball is None:
        return arb("nan")
    if not closeness:
        return ball if ball.rel_accuracy_bits() > 3.33 * (digits + 3) else None
    if before is None or not (ball.is_finite() and before.is_finite()):
        return None
    if abs(ball - before) <= abs(ball) * arb(10) ** -(digits + 3):
        return ball
    vanishes = ball.abs_upper() <= before.abs_upper() * arb(10) ** -(closeness // 8)
    return arb(0) if vanishes and ball.abs_upper() < arb(10) ** -(digits + 10) else None


def _index(node: Formula) -> Step:
    terms = linear(node)
    constant = terms.pop(None, 0)
    pairs: list[tuple[Any, int]] = list(terms.items())
    return lambda run, letters: (
        constant + sum(k * (letters[x] if x in letters else run.sizes[x]) for x, k in pairs)
    )


def _whole(node: Formula) -> Step:
    index = _index(node)

    def step(run: Run, letters: Letters) -> int:
        if (x := index(run, letters)) % 1:
            raise NoAnswerError(f"This formula counts stages, so {node} must be whole.")
        return int(x)

    return step


class Run:
    """At one precision, with each parameter moved by about ``10^-closeness`` of itself."""

    def __init__(
        self, calculator: Calculator, lookup: Lookup, sizes: Mapping[str, Any], closeness: int
    ) -> None:
        self.calculator, self.booklet, self.lookup = calculator, calculator.booklet, lookup
        self.sizes, self.closeness = sizes, closeness
        self.move = arb(10) ** -closeness if closeness else arb(0)
        # What is known, and what is known only for the present values of the roots.
        self.memory: tuple[dict[Any, Any], dict[Any, Any]] = {}, {}
        self.roots: dict[str, Any] = {}

    def __call__(self, formula: Formula, letters: Letters) -> Any:
        return self.calculator.step(formula)(self, letters)

    def entries(self, wanted: Mapping[int, tuple[int, Letters]]) -> dict[int, Any]:
        """Each by its position and its free indices."""
        for guard in self.booklet.guards if wanted else ():
            if not self.holds(guard, {}):
                raise FailedError(guard)
        entries = self.booklet.entries
        return {k: self.chosen(entries[at].cases, letters) for k, (at, letters) in wanted.items()}

    def chosen(self, cases: Sequence[Case], letters: Letters) -> Any:
        for formula, tests in cases:
            if all(self.holds(test, letters) for test in tests):
                return formula and self(formula, letters)
        raise NoAnswerError("No case of this formula holds between these whole sizes.")

    def holds(self, relation: Relation, letters: Letters) -> bool:
        terms, sign, over = relation
        if (
            all(name in letters or name in self.sizes for x in terms for name in free_names(x))
            and not over
            and _is_index(terms)
        ):
            values = [_index(x)(self, letters) for x in terms]
            return all(map(_SIGNS[sign], values, values[1:]))
        span = [_whole(x)(self, letters) for x in over[1:] if x] if over else [0, 0]
        each = (
            {**letters, over.letter: k} if over else letters for k in range(span[0], span[1] + 1)
        )
        # A move of the parameters must not make it hold.
        return all(self(terms[0], at) + self.move.sqrt() < self(terms[1], at) for at in each)

    def value(self, name: str, indices: tuple[int, ...], letters: Letters) -> Any:
        if name in self.roots:
            return self.roots[name]
        definition = self.booklet.definitions.get(name)
        if definition is None or not definition.cases:
            if (name, indices) not in self.memory[0]:
                x = self(self.lookup(name, indices), {})
                way = _direction(name, indices, self.closeness)
                move = self.move * (name not in self.sizes) * way
                self.memory[0][name, indices] = move if x.is_zero() else x - x * move
            return self.memory[0][name, indices]
        if definition.bounds is not None:
            self.roots[name] = self._root(definition)
            self.memory[1].clear()
            return self.roots[name]
        uses = self.booklet.uses[name]
        inside = {x: letters[x] for x in letters if x in uses} | dict(
            zip(definition.letters, indices)
        )
        memory, key = self.memory[self.calculator.moves(uses)], (name, *inside.items())
        if key not in memory:
            x = self.chosen(definition.cases, inside)
            memory[key] = arb("nan") if x is None else x
        return memory[key]

    def _root(self, root: Definition) -> Any:
        """By secants within a bracket. The logarithm of the equation falls as the root rises."""

        def excess(z: Any) -> Any:
            """None below a bound, where the sum would diverge."""
            self.roots[root.name] = z
            self.memory[1].clear()
            if all(self.holds(bound, {}) for bound in root.bounds or ()):
                x = self.chosen(root.cases, {})
                return (
                    x.log() if x > 0 else None if x.contains(0) and not x.is_zero() else arb(-1e9)
                )
            return None

        low, high, z, factor = arb(0), None, arb(1.0137), arb(1.25)
        points: list[tuple[Any, Any]] = []
        width = arb(2) ** -(flint.ctx.prec // 2)
        for _ in range(_MOST_STEPS):
            x = excess(z)
            low, high = (low, z) if x is not None and x.mid() < 0 else (z, high)
            points = [*points[-1:], (z, x.mid())] if x is not None and x.is_finite() else points
            if len(points) == 2 and x is not None:
                (a, fa), (b, fb) = points
                following = (b * (b / a) ** (fb / (fa - fb))).mid()
                if abs(following - z) < z * width / 16 or x.contains(0):
                    z = z if x.contains(0) else following
                    below, above = excess(z * (1 - width)), excess(z * (1 + width))
                    if below is not None and above is not None and below > 0 > above:
                        return z + z * arb(0, width)
                    break
                if low < following < (high or z * factor) and following > z / factor:
                    z = following
                    continue
            if high is None or not low > 0:
                z, factor = (
                    (z * factor if high is None else z / factor).mid(),
                    min(factor**2, arb(1e9)).mid(),
                )
            elif not (z := (low * high).sqrt().mid()) < high * (1 - width):
                break
        del self.roots[root.name]
        raise FailedError(root)


def _is_index(terms: Sequence[Formula]) -> bool:
    nodes = [node for x in terms for node in x.walk()]
    return all(
        x.kind in ("name", "add", "negate", "multiply") or (x.kind == "number" and x.value % 1 == 0)
        for x in nodes
    )


@cache
def _direction(name: str, indices: tuple[int, ...], closeness: int) -> float:
    """Another for each parameter, so that equal ones part; and for each run, so that a limit
    which depends on the way there never settles.
    """
    return 1 + random.Random(repr((name, indices, closeness))).random()
