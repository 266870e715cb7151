"""Series whose term is a polynomial times powers of numbers and of one matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce
from operator import add, mul
from typing import Any, NamedTuple

from symdemog._algebra.array import Array, as_array
from symdemog._algebra.primitives import exp
from symdemog._formula.tree import Formula, number
from symdemog._language import matrices
from symdemog._language.grammar import constant, renamed
from symdemog._language.labels import elementwise, given_axes, with_axes
from symdemog._language.whole import FADING, UnclosedError, fixed

# The builder calls this module, so it cannot be imported here.
Builder = Any
Value = Fraction | Array

POWERS = ("matrix_power", "entrywise_power")
_MOST_DEGREE = 12
_LINEAR_CALLS = ("sum", "transpose", "trace", "diag")


class Degrees(NamedTuple):
    """Of a term: in the counter, and in the powers that have the counter as their exponent."""

    counter: int
    powers: int


def is_power(node: Formula) -> bool:
    is_spelled_out = node.kind == "call" and node.value in POWERS and len(node.parts) == 2
    return node.kind == "power" or is_spelled_out


def degrees(node: Formula, counter: str, known: Mapping[str, Fraction]) -> Degrees:
    """Refuses what is not a polynomial in the counter and in powers such as ``M^(t + 1)``."""
    if counter not in node.names:
        return Degrees(0, 0)
    if node.kind == "name":
        return Degrees(1, 0)
    if is_power(node) and counter not in node.parts[0].names:
        if degrees(node.parts[1], counter, known) == (1, 0):
            return Degrees(0, 1)
        raise not_summable(counter)
    parts = [degrees(part, counter, known) for part in node.parts]
    result, first = None, parts[0]
    if node.kind in ("multiply", "matmul", "beside"):
        result = Degrees(*map(sum, zip(*parts)))
    elif node.kind in ("add", "negate") and len({part.powers for part in parts}) == 1:
        result = max(parts)
    elif is_power(node):
        times = constant(node.parts[1], known)
        if times is not None and times.denominator == 1 and times >= 0:
            result = Degrees(first.counter * int(times), first.powers * int(times))
    elif node.kind == "index" or (node.kind == "call" and node.value in _LINEAR_CALLS):
        result = None if any(counter in part.names for part in node.parts[1:]) else first
    if result is None or result.counter > _MOST_DEGREE:
        raise not_summable(counter)
    return result


def without_growth(
    term: Formula, is_growth: Callable[[Formula], bool]
) -> tuple[Formula, list[tuple[Formula, int]]]:
    """``term`` less its factors such as ``lambda^-t``, and each of those with its power, ±1."""
    if is_growth(term):
        return number(1), [(term, 1)]
    if term.kind not in ("multiply", "beside", "negate", "invert", "matmul"):
        return term, []
    split = [without_growth(part, is_growth) for part in term.parts]
    sign = -1 if term.kind == "invert" else 1
    found = [(factor, sign * way) for _, factors in split for factor, way in factors]
    return Formula(term.kind, tuple(rest for rest, _ in split)) if found else term, found


def geometric_base(term: Formula, counter: str) -> Formula:
    powers = (n for n in term.walk() if is_power(n) and counter in n.parts[1].names)
    bases = {node.parts[0] for node in powers}
    if len(bases) != 1:
        raise not_summable(counter)
    return bases.pop()


def difference(value: Callable[[int], Array], order: int) -> Array:
    """The forward difference at 0. A polynomial is the sum of these times ``binomial(t, k)``."""
    weights = ((-1) ** (order - j) * math.comb(order, j) for j in range(order + 1))
    return reduce(add, (weight * value(j) for j, weight in enumerate(weights)))


def not_summable(counter: str) -> UnclosedError:
    return UnclosedError(
        f"this sum cannot be worked out. Its term should be a polynomial in {counter} times powers "
        f"of numbers and of one matrix, as in {counter}*matrix_power(M, {counter})/z^{counter}."
    )


def _written_out(builder: Builder, node: Formula, counter: str, within: tuple[str, ...]) -> Formula:
    """Without the definitions that take the counter, or factors that cancel."""
    if counter not in node.names:
        return node
    if node.kind == "beside":
        builder.array(node)
        node = builder.scope.products[node]
    definitions = builder.scope.definitions
    if any(part.kind == "keyword" for part in node.parts):  # its counter could catch a name
        if any(x.kind == "call" and x.value in definitions for x in node.walk()):
            raise not_summable(counter)
        return node
    parts = tuple(_written_out(builder, part, counter, within) for part in node.parts)
    if node.kind == "call" and node.value in definitions:
        arguments, body = definitions[node.value]
        hidden = {*builder.local, *builder.counters} - set(builder.fixed) | {counter}
        bound = {x.value for x in body.walk() if x.kind == "keyword"}
        clashes = (hidden - set(arguments)) & set(body.names) or bound & {*node.names, *arguments}
        if clashes or len(parts) != len(arguments) or node.value in within:
            raise not_summable(counter)
        body = renamed(body, dict(zip(arguments, parts)))
        return _written_out(builder, body, counter, (*within, node.value))
    if node.kind != "multiply":
        return replace(node, parts=parts)
    factors = [y for x in parts for y in (x.parts if x.kind == "multiply" else (x,))]
    for divisor in [x for x in factors if x.kind == "invert" and counter in x.names]:
        if divisor.parts[0] in factors and not builder.array(divisor.parts[0]).shape:
            factors.remove(divisor)
            factors.remove(divisor.parts[0])
    return Formula("multiply", (number(1), *factors))


def series(builder: Builder, term: Formula, counter: str, first: Value, formal: bool) -> Array:
    """From ``first`` on for ever. A ``formal`` sum is the closed form, converge or not."""
    known = {name: value for name, value in builder.counters.items() if name != counter}
    term = _written_out(builder.scoped({counter: first}), term, counter, ())

    def at(node: Formula, step: int) -> Array:
        return builder.scoped({counter: first + step}).array(node)

    def is_growth(node: Formula) -> bool:
        if not (is_power(node) or node.kind == "exp") or counter not in node.parts[-1].names:
            return False
        is_fixed = node.kind == "exp" or counter not in node.parts[0].names
        steady = is_fixed and degrees(node.parts[-1], counter, known) == (1, 0)
        return steady and not any(at(part, 0).shape for part in node.parts)

    rest, growing = without_growth(term, is_growth)
    degree, powers = degrees(rest, counter, known)
    if powers > 1 or not (powers or growing):
        raise not_summable(counter)
    base = builder.array(geometric_base(rest, counter)) if powers else as_array(1)
    if base.shape not in ((), base.shape[:1] * 2):
        raise not_summable(counter)
    start = as_array(1)
    for node, way in growing:
        low, high = (builder.scoped({counter: Fraction(k)}).array(node.parts[-1]) for k in (0, 1))
        slope = (high - low) * way
        slope = slope if (value := fixed(slope)) is None else as_array(value)
        ratio = exp(slope) if node.kind == "exp" else at(node.parts[0], 0) ** slope
        base, start = base * ratio, start * at(node, 0) ** way

    def weighted(total: Array, step: int) -> Array:
        if not powers:
            return elementwise(mul, at(rest, step), total)
        inner = builder.scoped({counter: first + step})
        inner.series[counter] = (first, total)
        return inner.array(rest)

    if not formal:
        builder.scope.limits.notes[FADING] = None
    every = matrices.binomial_series(base, degree, formal)
    pieces = (difference(partial(weighted, x), k) for k, x in enumerate(every))
    return with_axes(start * reduce(add, pieces), given_axes(weighted(every[0], 0)))
