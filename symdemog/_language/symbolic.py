"""From a graph to SymPy and back: for sums and products up to a symbol, integrals and limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from operator import add, mul
from typing import Any

import numpy as np
import sympy

from symdemog._algebra.array import Array, as_array, stack
from symdemog._algebra.evaluator import Evaluator
from symdemog._algebra.primitives import Primitive, either, exp, log, require, values_only
from symdemog._algebra.program import Step, in_order, schedule
from symdemog._backends.arrays import each
from symdemog._backends.numeric.digits import context
from symdemog._errors import InputError, NoAnswerError
from symdemog._formula.functions import SYMPY_FUNCTIONS
from symdemog._formula.tree import exact
from symdemog._language.closing import Closer
from symdemog._language.roots import depending, same_parameter
from symdemog._language.scope import Scope
from symdemog._language.special import ELEMENTWISE, RECIPROCAL_GAMMA
from symdemog._language.whole import DISPUTED, FADING, UnclosedError

_ARITHMETIC = ("number", "zeros", "add", "negate", "multiply", "divide", "power")
_FUNCTIONS = ("exp", "log", "sqrt", "logistic", "abs")
_ON_ARRAYS = {**ELEMENTWISE, "exp": exp, "log": log, "Abs": abs}
_TOLERANCE = 1e-7
_MOST_DIGITS, _DIRECT_TERMS = 50, 150


class _InSympy(Evaluator):
    def __getattr__(self, op: str) -> Any:
        raise UnclosedError("its term is more than arithmetic and elementary functions.")

    def zeros(self, step: Step) -> Any:
        return np.full(step.shape, sympy.S.Zero, dtype=object)

    def number(self, step: Step) -> Any:
        return sympy.Rational(step.attr)

    def constant(self, step: Step) -> Any:
        return each(lambda x: sympy.Rational(exact(x)) if math.isfinite(x) else sympy.oo, step.attr)

    def multiply(self, step: Step, a: Any, b: Any) -> Any:
        return each(mul, a, b)

    def add(self, step: Step, a: Any, b: Any) -> Any:
        return each(add, a, b)

    def divide(self, step: Step, a: Any, b: Any) -> Any:
        return each(lambda x, y: x / y, a, b)

    def power(self, step: Step, a: Any, b: Any) -> Any:
        return each(sympy.Pow, a, b)

    def matmul(self, step: Step, a: np.ndarray, b: np.ndarray) -> Any:
        return a @ b

    def label(self, step: Step, x: Any, *rest: Any) -> Any:
        return x

    either = require = label

    def function(self, step: Step, x: Any) -> Any:
        return each(SYMPY_FUNCTIONS[step.attr[0]], x) if step.attr[0] in _FUNCTIONS else self.other

    def primitive(self, step: Step, *args: Any) -> Any:
        is_gamma = step.attr is RECIPROCAL_GAMMA
        return each(lambda x: 1 / sympy.gamma(x), args[0]) if is_gamma else self.other

    def symbolic(self, step: Step, *args: Any) -> Any:
        return step.attr(*args)


class Bridge:
    """A part of a graph that is neither arithmetic nor ``moving`` becomes a symbol."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.arrays: dict[Any, Array] = {}

    def symbol(self, name: str) -> Any:
        limits = self.scope.limits
        if name in limits.whole or name in limits.ranges:
            least = limits.least({name: Fraction(1)})
            sign = {} if least is None or least < 0 else {"nonnegative": True}
            return sympy.Symbol(
                name, integer=True, **({"positive": True} if sign and least else sign)
            )
        kind = "positive" if self.scope.is_positive(name) else "real"
        return sympy.Symbol(name, **{kind: True})

    def expressions(self, outputs: Sequence[Array], moving: Callable[[Array], bool]) -> list[Any]:
        inner = depending(outputs, moving)

        def is_open(node: Array) -> bool:
            is_plain = node.op == "function" and node.attr[0] in _FUNCTIONS
            if node.op == "parameter":
                return False
            return node in inner or node.op == "constant" or node.op in _ARITHMETIC or is_plain

        def below(node: Array) -> tuple[Array, ...]:
            if not is_open(node):
                return ()
            return {"either": node.args[1:], "require": node.args[:1]}.get(node.op, node.args)

        nodes = in_order(outputs, below)
        leaves = [node for node in nodes if not is_open(node)]
        program, values, shared = schedule(leaves), {}, {}
        for node, position in zip(leaves, program.outputs):
            if position not in shared:
                shared[position] = self._leaf(node, program.steps[position])
            values[node] = shared[position]
        evaluator = _InSympy()
        for node in filter(is_open, nodes):
            step = Step(node.op, (), node.shape, node.attr)
            result = getattr(evaluator, node.op)(step, *(values[arg] for arg in below(node)))
            values[node] = evaluator.finish(step, result)
        return [values[output] for output in outputs]

    def _leaf(self, node: Array, step: Step) -> Any:
        if step.op == "parameter":
            self.arrays[symbol := self.symbol(step.attr)] = node
            return symbol
        symbols = np.empty(node.shape, dtype=object)
        for position in np.ndindex(node.shape):
            kind = {"positive": True} if step.op == "perron_root" else {"real": True}
            symbols[position] = symbol = sympy.Symbol(f"#{len(self.arrays)}", **kind)
            self.arrays[symbol] = node[position] if position else node
        return symbols[()]

    def array(self, x: Any) -> Array:
        return folded(x, self.arrays, as_array, _ON_ARRAYS)


def folded(x: Any, known: Mapping[Any, Any], number: Any, functions: Mapping[str, Any]) -> Any:
    """An expression of SymPy in another arithmetic, from the ``known`` values of its atoms."""

    values = dict(known)

    def visit(y: Any) -> Any:
        if y not in values:
            values[y] = computed(y)
        return values[y]

    def computed(y: Any) -> Any:
        if y.is_Rational:
            return number(y.p if y.q == 1 else Fraction(y.p, y.q))
        if y is sympy.E:
            return functions["exp"](number(1))
        if y is sympy.pi:
            return functions["gamma"](number(Fraction(1, 2))) ** 2
        if y.is_Add or y.is_Mul:
            return reduce(add if y.is_Add else mul, map(visit, y.args))
        if y.is_Pow:
            is_divisor = y.exp.is_Rational and y.exp < 0
            return 1 / visit(y.base) ** visit(-y.exp) if is_divisor else pow(*map(visit, y.args))
        if type(y).__name__ in ("sinh", "cosh", "tanh"):
            return visit(y.rewrite(sympy.exp))
        if type(y).__name__ not in functions:
            raise UnclosedError("it has no formula in elementary functions.")
        return functions[type(y).__name__](*map(visit, y.args))

    return visit(sympy.sympify(x))


def _each_entry(
    scope: Scope, term: Array, x: Array, ends: Sequence[Array | float], work: Callable[..., Array]
) -> Array:
    bridge = Bridge(scope)
    finite = [end for end in ends if isinstance(end, Array)]
    terms, symbol, *given = bridge.expressions([term, x, *finite], same_parameter(x))
    limits = [given.pop(0) if isinstance(end, Array) else sympy.sympify(end) for end in ends]
    cells = [work(bridge, cell, symbol, *limits) for cell in np.asarray(terms, dtype=object).flat]
    return stack(cells).reshape(*term.shape) if term.shape else cells[0]


def _guarded(result: Array, positive: Array, message: str) -> Array:
    """As a factor, so that the derivatives are refused too."""
    return result * either(require(as_array(1), positive, message), as_array(1))


def closed(scope: Scope, word: str, term: Array, x: Array, ends: Sequence[Array | float]) -> Array:
    """A "sum" or a "product"."""

    def work(bridge: Bridge, cell: Any, i: Any, first: Any, last: Any) -> Array:
        closer = Closer()
        try:
            total = (closer.summed if word == "sum" else closer.multiplied)(cell, i, first, last)
            result = bridge.array(closer.normal(total))
        except UnclosedError:
            if word != "sum" or last is not sympy.oo:
                raise
            found = _by_sympy(bridge, lambda y, a: sympy.summation(y, (i, a, last)), cell, first)
            return _confirmed(bridge, "series", found, _added_up, cell, i, first)
        for ratio in closer.ratios:
            scope.limits.notes[FADING] = None
            result = _guarded(result, 1 - bridge.array(ratio) ** 2, "A series does not converge.")
        return result

    return _each_entry(scope, term, x, ends, work)


def integral(scope: Scope, term: Array, x: Array, ends: Sequence[Array | float]) -> Array:
    def work(bridge: Bridge, cell: Any, a: Any, low: Any, high: Any) -> Array:
        def by_sympy(y: Any, *ends: Any) -> Any:
            t = sympy.Dummy(**{"positive" if ends[0].is_nonnegative else "real": True})
            return sympy.integrate(y.subs(a, t), (t, *ends), conds="none")

        try:
            found = _by_sympy(bridge, by_sympy, cell, low, high)
        except UnclosedError:
            return _numerically(bridge, "an integral without a formula", _area, cell, a, low, high)
        return _confirmed(bridge, "integral", found, _area, cell, a, low, high)

    return _each_entry(scope, term, x, ends, work)


def limit(scope: Scope, term: Array, x: Array, end: Array | float) -> Array:
    def work(bridge: Bridge, cell: Any, n: Any, end: Any) -> Array:
        def by_sympy(y: Any, end: Any) -> Any:
            found = {sympy.limit(y, n, end, way) for way in ("+", "-")[: 1 + bool(end.is_finite)]}
            if len(found) > 1:
                raise InputError("the limits from above and from below differ.")
            return found.pop()

        found = _by_sympy(bridge, by_sympy, cell, end)
        return _confirmed(bridge, "limit", found, _approached, cell, n, end)

    return _each_entry(scope, term, x, [end], work)


def _by_sympy(bridge: Bridge, compute: Callable[..., Any], *args: Any) -> Any:
    """SymPy knows only signs, so a symbol with other limits is written in a positive one."""
    there, back = {}, {}
    for symbol in sorted(set().union(*(x.free_symbols for x in args)), key=str):
        u, low = sympy.Dummy(positive=True), bridge.scope.above(symbol.name)
        if bridge.scope.is_probability(symbol.name):
            there[symbol], back[u] = sympy.exp(-u), -sympy.log(symbol)
        elif low is not None and low > 0 and not symbol.is_integer:
            there[symbol], back[u] = low * sympy.exp(u), sympy.log(symbol / low)
    for forward, backward in [({}, {}), (there, back)][: 1 + bool(there)]:
        try:
            found = compute(*(x.subs(forward) for x in args))
            found = found.replace(sympy.Piecewise, _where_it_exists).subs(backward)
            bridge.array(found)
            return found
        except (UnclosedError, NotImplementedError, TypeError, sympy.PoleError):
            continue
    raise UnclosedError("no finite formula for it was found.")


def _where_it_exists(first: Any, *rest: Any) -> Any:
    """The first case, if the others are left unevaluated or are single points."""
    is_general = first[1].atoms(sympy.Ne) and not first[1].atoms(sympy.Lt, sympy.Le, sympy.Eq)
    if not is_general and not all(x.has(sympy.Sum, sympy.Integral) for x, _ in rest):
        raise UnclosedError("it has several cases.")
    return first[0]


def _confirmed(bridge: Bridge, word: str, found: Any, method: Any, *problem: Any) -> Array:
    """SymPy's formula, which is refused wherever a numerical ``method`` gives another value."""
    limits = bridge.scope.limits
    limits.notes[f"each {word} exists, and is as SymPy gives it for all but special values"] = None
    limits.has_sympy = True
    result = bridge.array(found)
    estimate = _numerically(bridge, word, method, *problem, digits=18)
    slack = _TOLERANCE**2 * result**2 + 1e-30 - (estimate - result) ** 2
    return _guarded(result, slack, DISPUTED)


def _numerically(
    bridge: Bridge, name: str, method: Any, term: Any, x: Any, *ends: Any, digits: int = 0
) -> Array:
    symbols = sorted(sympy.Tuple(term, *ends).free_symbols - {x}, key=str)

    @cache
    def compute(places: int, *values: Any) -> Any:
        ctx = context(places)
        functions = {"log": ctx.log, "Abs": abs, "gamma": ctx.gamma, "factorial": ctx.factorial}
        # Beyond these bounds mpmath would spend unbounded time on the exponent alone.
        functions["exp"] = lambda y: ctx.exp(y if abs(y) < 1e100 else ctx.sign(y) * ctx.inf)
        known = dict(zip(symbols, map(ctx.convert, values)))
        known |= {sympy.oo: ctx.inf, -sympy.oo: -ctx.inf}

        def at(y: Any, value: Any = 0) -> Any:
            return folded(y, {**known, x: value}, ctx.convert, functions)

        try:
            result = method(ctx, lambda value: at(term, value), *map(at, ends))
        except (ArithmeticError, ValueError):
            result = ctx.nan
        if not ctx.isfinite(result) or result.imag:
            raise NoAnswerError(
                f"No value was found for {name.removesuffix(' without a formula')}."
            )
        return result

    def value(field: Any, *args: Any) -> Any:
        if not hasattr(field, "ctx"):
            return float(compute(digits or 18, *map(float, args)))
        if digits:
            return field.ctx.convert(compute(digits, *map(float, args)))
        return field.ctx.convert(compute(_MOST_DIGITS, *map(context(_MOST_DIGITS).convert, args)))

    return Primitive(name, value, values_only)(*(bridge.arrays[s] for s in symbols), shape=())


def _area(ctx: Any, f: Callable[[Any], Any], low: Any, high: Any) -> Any:
    area, error = ctx.quad(f, [low, high], error=True)
    # The estimate of the error stops at 1, however large the area.
    return area if error <= min(10 ** (-ctx.dps // 2) * (abs(area) + 1e-6), 1e-3) else ctx.nan


def _added_up(ctx: Any, f: Callable[[Any], Any], first: Any) -> Any:
    """Extrapolation gives a value to a divergent series too, so its terms must be seen to fall."""
    early, late = (abs(f(first + k)) * k ** (2 / 3) for k in (10**4, 10**8))
    if not late <= early / 10:
        return ctx.nan
    total = ctx.fsum(f(first + k) for k in range(_DIRECT_TERMS))
    if max(early, *(abs(f(first + _DIRECT_TERMS + k)) for k in (0, 1, 1000))) < 1e-15 * abs(total):
        return total
    total, rest = (ctx.nsum(f, [first + k, ctx.inf]) for k in (0, 40))
    gap = total - rest - ctx.fsum(f(first + k) for k in range(40))
    return total if abs(gap) <= 1e-11 * abs(total) else ctx.nan


def _approached(ctx: Any, f: Callable[[Any], Any], end: Any) -> Any:
    with ctx.workdps(150):
        far = ctx.mpf(10) ** 24
        return f(end + 1 / far if ctx.isfinite(end) else ctx.sign(end) * far)
