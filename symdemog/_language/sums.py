"""``sum(term, t=[first, last])``: term by term, up to a symbol, or for ever."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from operator import add
from typing import NamedTuple

from symdemog._algebra.array import Array, as_array
from symdemog._errors import InputError
from symdemog._formula.tree import Formula, number
from symdemog._language.grammar import constant

POWERS = ("matrix_power", "entrywise_power")
MOST_TERMS = 2000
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
        start, following = (
            constant(node.parts[1], {**known, counter: Fraction(k)}) for k in (0, 1)
        )
        steady = degrees(node.parts[1], counter, known) == (1, 0)
        if steady and start is not None and start.denominator == 1 and following == start + 1:
            return Degrees(0, 1)
        raise not_summable(counter)
    parts = [degrees(part, counter, known) for part in node.parts]
    result, first = None, parts[0]
    if node.kind in ("multiply", "matmul"):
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
    if term.kind not in ("multiply", "matmul", "negate", "invert"):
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


def polynomial_sum(value: Callable[[int], Array], degree: int, count: Array) -> Array:
    """``value(0) + ... + value(count - 1)``, for a polynomial and a count that is a symbol."""
    terms, binomial = [], as_array(1)
    for k in range(degree + 1):
        binomial = binomial * (count - k) / (k + 1)
        terms.append(difference(value, k) * binomial)
    return reduce(add, terms)


def not_summable(counter: str) -> InputError:
    return InputError(
        f"this sum cannot be worked out. Up to a symbol, its term must be a polynomial in "
        f"{counter}; up to inf, such a polynomial times powers of numbers and of one matrix, as in "
        f"({counter} + 1)*matrix_power(M, {counter})/z^{counter}."
    )
