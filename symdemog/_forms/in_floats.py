"""What a form needs when it runs on arrays of floats: its tests, and its roots.

Exported Python carries the source of the functions of arrays, so they use nothing but NumPy. The
other languages repeat them. A root comes by bisection, because a general eigenvalue routine loses
the digits of λ - s for a slow-growing tree, and cannot take all draws at once.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from symdemog._algebra.tolerances import MOST_SURVIVAL, ROUNDING
from symdemog._backends.closed.derivation import NOTHING, Block, Bound, Relation
from symdemog._backends.closed.products import Product, single
from symdemog._forms.sheet import Sheet

_MOST_MISFIT, _ROUNDING = Fraction(1, 10**6), Fraction(repr(ROUNDING))
_ROOM = Fraction(repr(MOST_SURVIVAL))


def guarded(sheet: Sheet) -> Sheet:
    """With the further conditions that a form in names needs."""
    bounds = list(sheet.bounds)
    # A difference that must be positive must not pass on what rounding leaves of its terms.
    for limit in (limit for matrix, limit in sheet.bounds if matrix == NOTHING):
        for scale, powers in _terms(sheet, limit):
            if scale > 0:
                bounds.append(Bound(((Product(scale * _ROUNDING, powers),),), limit))
    # An Euler-Lotka sum is not 1 if rates of 0 cut the newborns off from what grows fastest.
    for total, _, level in sheet.roots.values():
        if level and not set(sheet.formulas) <= set(map(single, sheet.roots)):
            bounds.append(Bound(((total,),), Product(1 + _MOST_MISFIT)))
            bounds.append(Bound(((Product(1 - _MOST_MISFIT),),), total))
    return replace(sheet, bounds=tuple(bounds))


def _terms(sheet: Sheet, x: Product) -> tuple[Product, ...]:
    """Of a sum, or of the sum that a name stands for. Anything else has none."""
    if x.lone is None:
        return ()
    factor = sheet.products.factors[x.lone]
    if factor.kind == "named":
        return _terms(sheet, factor.args[0])
    return factor.args if factor.kind == "sum" else ()


def limits(sheet: Sheet) -> list[tuple[Block, Product]]:
    """Each matrix, with what its dominant eigenvalue must be below."""
    # Survival that sums to 1 must not pass for a little less, by rounding.
    margin = 1 - _ROUNDING
    return [
        (matrix, x if matrix == NOTHING else Product(x.coefficient * margin, x.powers))
        for matrix, x in dict.fromkeys((*sheet.bounds, *sheet.guards))
        if x.powers or any(entry.powers for row in matrix for entry in row)
    ]


def relations(sheet: Sheet) -> list[Relation]:
    """With room above for rounding, so that 0.1 + 0.2 + 0.7 is at most 1."""
    return [
        x if x.sign == "=" else x._replace(right=Product(x.right[0] * _ROOM, x.right.powers))
        for x in sheet.relations
    ]


def are_rates(a: list[dict]) -> np.ndarray:
    """Whether no entry is negative, missing or huge. Each row of a maps columns to entries."""
    fine = np.array(True)
    for row in a:
        for x in row.values():
            fine = fine & (x > -1e-12) & (x < 1e150)
    return fine


def is_above(z: np.ndarray, a: list[dict]) -> np.ndarray:
    """Whether z is above the largest eigenvalue: just then all pivots of zI - A are positive."""
    rows, above = [dict(row) for row in a], np.array(True)
    for k in reversed(range(len(rows))):
        last = rows.pop()
        pivot = np.subtract(z, last.pop(k, 0))
        above = above & (pivot > 0)
        for row in rows:
            if k in row:
                share = row.pop(k) / pivot
                for j, x in last.items():
                    row[j] = row.get(j, 0) + share * x
    return above


def largest_eigenvalue(a: list[dict]) -> np.ndarray:
    """By bisection, for all draws at once: first its power of 2, and then its 52 binary digits."""
    z = np.array(2.0**-512)
    for k in range(9, -1, -1):
        trial = z * 2.0 ** (2**k)
        z = np.where(is_above(trial, a), z, trial)
    step = z
    for _ in range(52):
        step = step / 2
        z = z + step * ~is_above(z + step, a)
    return np.where(are_rates(a), z * (z > 2.0**-512), np.nan)


def weighted(weight: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The product, in which 0 times the logarithm of 0 is 0."""
    return np.where(weight == 0, 0.0, weight * x)
