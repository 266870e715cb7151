"""Roots that are known by their rank among the positive roots of an equation of any kind."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symdemog._backends.closed.calculus import Valuation
from symdemog._backends.closed.derivation import ImplicitRoot
from symdemog._backends.closed.products import Product, Products
from symdemog._errors import NoAnswerError
from symdemog._formula.functions import NUMPY_FUNCTIONS

# Roots are told apart if they differ by 1%.
_GRID = np.geomspace(1e-30, 1e30, 14_000)


def which_root(rank: tuple[int, int] | None) -> str:
    """In words. A count of 0 says that the roots were not counted: only a lone one has a value."""
    if rank is None:
        return "the largest real root"
    position, count = rank
    if count < 2:
        return "the positive root" if count else "a positive root"
    ordinal = {0: "smallest", 1: "2nd", 2: "3rd", count - 1: "largest"}.get(position)
    return f"the {ordinal or f'{position + 1}th'} of the {count} positive roots"


def in_floats(products: Products, x: Product, values: Mapping[int, Any]) -> Any:
    """``values`` has those of the symbols, by their numbers."""
    known = dict(values)

    def value(y: Product) -> Any:
        result = np.float64(y.coefficient)
        for number, exponent in y.powers:
            if number not in known:
                kind, name, args, *_ = products.factors[number]
                parts = list(map(value, args))
                if not parts:
                    raise KeyError(name)
                known[number] = NUMPY_FUNCTIONS[name](*parts) if kind == "function" else sum(parts)
            result = result * known[number] ** exponent
        return result

    with np.errstate(all="ignore"):
        return value(x)


def positive_roots(total: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Where ``total`` passes 1, other than by a pole."""
    gaps = total(_GRID) - 1
    clear = np.flatnonzero(np.abs(gaps) > 1e-13)
    signs = np.sign(gaps[clear])
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    low, high = _GRID[clear[changes]], _GRID[clear[changes + 1]]
    for _ in range(60):
        middle = (low + high) / 2
        is_below = np.sign(total(middle) - 1) == signs[changes]
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low[np.abs(total(low) - 1) < 1e-6]


def ranked_root(products: Products, number: int, root: ImplicitRoot, *values: Any) -> np.ndarray:
    """For values of its symbols, which broadcast. NaN where it has another number of fellows."""
    (position, count), symbols = root.rank or (0, 1), [x.lone for x in root.symbols]

    def one(*point: float) -> float:
        known: dict[Any, Any] = dict(zip(symbols, map(np.float64, point)))
        found = positive_roots(lambda z: in_floats(products, root.polynomial, known | {number: z}))
        return found[position] if len(found) == (count or 1) else np.nan

    return np.vectorize(one, otypes=[float])(*values) if values else np.asarray(one())


def ranked_root_in_digits(valuation: Valuation, number: int, root: ImplicitRoot) -> Any:
    ctx, values = valuation.ctx, (float(valuation(x)) for x in root.symbols)
    if np.isnan(start := float(ranked_root(valuation.products, number, root, *values))):
        raise NoAnswerError(
            "The closed form does not hold at these values: its equation has more or fewer "
            "positive roots. Derive it again from model.at(...) with these values."
        )

    def gap(z: Any) -> Any:
        return valuation.with_value(number, z * start)(root.polynomial) - 1

    return start * ctx.findroot(gap, (1, 1 + ctx.mpf(10) ** -12), verify=False)
