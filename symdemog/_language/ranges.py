"""The functions of a term and a named range: sum, product, integral, limit and root."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import partial, reduce
from importlib import import_module
from operator import add, mul
from typing import Any

from symdemog._algebra.array import Array, as_array, ones, parameter, zeros
from symdemog._errors import InputError
from symdemog._formula.tree import Formula, name
from symdemog._language import roots, sums
from symdemog._language.labels import given_axes, with_axes
from symdemog._language.sums import Builder
from symdemog._language.whole import OutOfRangeError, UnclosedError, fixed

MOST_TERMS = 2000
_ENDLESS = {name("inf"): math.inf, Formula("negate", (name("inf"),)): -math.inf}


def _symbolic() -> Any:
    """SymPy takes a while to load, so it waits until it is needed."""
    return import_module("symdemog._language.symbolic")


def _end(builder: Builder, node: Formula) -> Any:
    if node in _ENDLESS:
        return _ENDLESS[node]
    if (end := builder.array(node)).shape:
        raise InputError("each end of a range is a single number.")
    return end


def ends(builder: Builder, counter: str, limits: Formula) -> list[Any]:
    """Each is an array, or an infinite float."""
    if limits.kind != "list" or len(limits.parts) != 2:
        raise InputError(f"give the first and the last value, as in {counter}=[0, inf].")
    return [_end(builder, part) for part in limits.parts]


def counted(builder: Builder, counter: str, first: Any, last: Any) -> Array:
    """The counter of a range that ends in a symbol, or never."""
    limits, endless = builder.scope.limits, not isinstance(last, Array)
    for end in [first] if endless else [first, last]:
        limits.require_whole(end)
    if not endless:
        limits.require_count(last - first + 1)
    return limits.counter(counter, first, None if endless else last)


def _accumulated(word: str, builder: Builder, term: Formula, counter: str, given: Formula) -> Array:
    first, last = ends(builder, counter, given)
    if not isinstance(first, Array) or last == -math.inf:
        raise InputError("it must start at a number or a symbol, and count upwards.")
    start = first if (value := fixed(first)) is None else value
    if isinstance(last, Array) and (count := fixed(last - first + 1)) is not None:
        if count.denominator != 1 or not 0 <= count <= MOST_TERMS:
            kind = OutOfRangeError if count < 0 else InputError
            raise kind(f"the limits must be whole steps, at most {MOST_TERMS}.")
        return _term_by_term(word, lambda k: builder.scoped({counter: start + k}), term, int(count))
    if any(node.kind == "keyword" and node.value == counter for node in term.walk()):
        raise InputError(f"an inner sum counts with {counter} too. Give it another letter.")
    if isinstance(start, Fraction) and start.denominator != 1:
        raise InputError("the limits must be whole numbers.")
    x = counted(builder, counter, first, last)

    def as_series() -> Array:
        if not isinstance(last, Array):
            return sums.series(builder, term, counter, start, formal=False)
        whole, tail = (sums.series(builder, term, counter, k, True) for k in (start, last + 1))
        return with_axes(whole - tail, given_axes(whole))

    def in_symbols() -> Array:
        general = builder.scoped({counter: x}).array(term)
        total = _symbolic().closed(builder.scope, word, general, x, [first, last])
        return with_axes(total, given_axes(general))

    # An endless series is added up term by term where it can be, which checks its closed form.
    for route in (in_symbols, as_series)[:: 1 if isinstance(last, Array) else -1]:
        with suppress(UnclosedError):
            if word == "sum" or route is in_symbols:
                return route()
    if word == "sum":
        raise sums.not_summable(counter)
    raise UnclosedError("this product cannot be worked out up to a symbol.")


def _term_by_term(word: str, at: Callable[[int], Builder], term: Formula, count: int) -> Array:
    try:
        terms = [at(k).array(term) for k in range(max(count, 1))]
    except OutOfRangeError:
        if count:
            raise
        terms = [as_array(0)]  # an empty range may start beyond the last entry
    if word == "product" and terms[0].ndim == 2:
        raise InputError("the order of a product of matrices matters. Write it out with @.")
    empty = (zeros if word == "sum" else ones)(terms[0].shape)
    total = reduce(add if word == "sum" else mul, terms[:count], empty)
    return with_axes(total, given_axes(terms[0]))


def _variable(builder: Builder, counter: str) -> Array:
    """Not a whole number. Its name differs from those of the variables around it."""
    return parameter(f"{counter}@{next(builder.scope.serial)}")


def _integral(builder: Builder, term: Formula, counter: str, given: Formula) -> Array:
    limits, x = ends(builder, counter, given), _variable(builder, counter)
    general = builder.with_parameter(counter, x).array(term)
    return with_axes(_symbolic().integral(builder.scope, general, x, limits), given_axes(general))


def _limit(builder: Builder, term: Formula, counter: str, given: Formula) -> Array:
    end, limits = _end(builder, given), builder.scope.limits
    x = _variable(builder, counter)
    if end == math.inf:  # it may be the end of a sum, and is then as large as need be
        limits.ranges[x.attr] = ({"": Fraction(MOST_TERMS)}, None)
    general = builder.with_parameter(counter, x).array(term)
    return with_axes(_symbolic().limit(builder.scope, general, x, end), given_axes(general))


def _root(builder: Builder, term: Formula, counter: str, given: Formula) -> Array:
    (low, high), x = ends(builder, counter, given), _variable(builder, counter)
    general = builder.with_parameter(counter, x).array(term)
    if general.shape or not roots.depending([general], roots.same_parameter(x)):
        raise InputError(f"expected a single number that depends on {counter}.")
    if not isinstance(low, Array) or high == -math.inf:
        raise InputError("the range must start at a finite number.")
    builder.scope.limits.notes["each root is the only zero in its range"] = None
    return roots.root(general, x, low, as_array(high))


OVER_RANGE: dict[str, Callable[[Builder, Formula, str, Formula], Array]] = {
    "sum": partial(_accumulated, "sum"),
    "product": partial(_accumulated, "product"),
    "integral": _integral,
    "limit": _limit,
    "root": _root,
}
