"""Four ways to describe one schedule of recruitment: Cooch, Cam and Caswell (2010), eqs. 1 to 3."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from itertools import accumulate
from operator import mul
from typing import Any

import pandas as pd

from symdemog._algebra.tolerances import ROUNDING
from symdemog._errors import InputError, listing, located
from symdemog._formula.functions import SYMPY_FUNCTIONS
from symdemog._formula.tree import Formula
from symdemog._formula.values import to_formula
from symdemog._model.builders.recruitment import whole
from symdemog._model.kinds.age_stage.tables import is_list

MEASURES = ("seniority", "recruitment", "first_breeders", "breeding_proportion")


def recruitment_measures(
    *,
    seniority: Any = None,
    recruitment: Any = None,
    first_breeders: Any = None,
    breeding_proportion: Any = None,
    youngest: int | None = None,
    final_proportion: Any = None,
) -> pd.DataFrame:
    """All four measures of recruitment by age, from any one of them.

    ``recruitment`` is ``a_i``, the probability that a prebreeder starts at age ``i``.
    ``first_breeders`` (``α_i``) and ``breeding_proportion`` (``π_i``) are shares of all who are
    that old. ``seniority`` (``γ_i``) is the share of breeders that have bred before:

    ``π_i = 1 - Π (1 - a_j)``, ``α_i = π_i - π_(i-1)`` and ``γ_i = π_(i-1) / π_i``.

    Give a mapping of ages to values, or a list from age ``youngest``. Numbers give floats, and
    formulas give SymPy expressions; NaN marks a share of no one. Breeders and prebreeders must
    survive alike. Seniority cannot tell how many never breed, so it assumes that all breed at the
    last age, unless ``final_proportion`` says otherwise. Cooch et al. (2010), eqs. 1 to 3.

    >>> table = sd.recruitment_measures(recruitment={2: 0.35, 3: 0.7, 4: 0.9})
    >>> table["breeding_proportion"].tolist()
    [0.35, 0.805, 0.9805]
    >>> sd.recruitment_measures(seniority={3: "g_3", 4: "g_4"})["recruitment"].tolist()
    [g_3*g_4, g_4*(1 - g_3)/(-g_3*g_4 + 1), 1]
    """
    arguments = zip(MEASURES, (seniority, recruitment, first_breeders, breeding_proportion))
    given = {word: values for word, values in arguments if values is not None}
    table = exact_measures(given, youngest, final_proportion)
    return table if hasattr(table.iloc[-1, -1], "free_symbols") else table.astype(float)


def exact_measures(given: Mapping[str, Any], youngest: Any, final_proportion: Any) -> pd.DataFrame:
    """``recruitment_measures`` from the one measure ``given``, with numbers as fractions."""
    if len(given) != 1:
        raise InputError(f"give exactly one of {listing(MEASURES)}.")
    ((word, values),) = given.items()
    if final_proportion is not None and word != "seniority":
        raise InputError(f"final_proportion goes with seniority; {word} determines it already.")
    with located(word):
        first, formulas = _by_age(values, youngest)
    with located("final_proportion"):
        formulas.append(_share(1 if final_proportion is None else final_proportion))
    is_symbolic = any(formula.names for formula in formulas)
    *x, final = map(_symbolic if is_symbolic else lambda f: Fraction(f.value_at(float)), formulas)
    if word == "seniority" and x[0] != 0:  # some have bred before, so they began a year earlier
        if first == 1:
            raise InputError("seniority, age 1: no one has bred before age 1, so it must be 0.")
        first, x = first - 1, [0 * final, *x]
    breeding = _breeding(word, x, final)
    rows = []
    for k, (before, now) in enumerate(zip([0, *breeding], breeding)):
        is_known = not any(getattr(share, "free_symbols", ()) for share in (before, now))
        if is_known and not before <= now <= 1 + ROUNDING:
            raise InputError(
                f"{word}, age {first + k}: the share that breeds would go from {float(before):g} "
                f"to {float(now):g}. It cannot fall or pass 1, since recruitment is permanent."
            )
        # All are the same number, but the products read better as formulas.
        products = {"seniority": (1 - x[k]) * now, "recruitment": x[k] * (1 - before)}
        new = products.get(word, now - before)
        row = (_ratio(before, now), _ratio(new, 1 - before), new, now)
        rows.append({**dict(zip(MEASURES, row)), word: x[k]})
    return pd.DataFrame(rows, pd.RangeIndex(first, first + len(x), name="age"), dtype=object)


def _breeding(word: str, x: list[Any], final: Any) -> list[Any]:
    if word == "seniority":
        return list(accumulate(reversed(x[1:]), mul, initial=final))[::-1]
    if word == "recruitment":
        return [1 - waiting for waiting in accumulate((1 - a for a in x), mul)]
    return list(accumulate(x)) if word == "first_breeders" else x


def _ratio(part: Any, of: Any) -> Any:
    return math.nan if of == 0 else part / of


def _by_age(values: Any, youngest: Any) -> tuple[int, list[Formula]]:
    if hasattr(values, "items") and youngest is None:
        by_age = {whole(_number(age), "an age", 1): value for age, value in values.items()}
        if len(by_age) < len(values):
            raise InputError("an age is given twice.")
    elif is_list(values) and youngest is not None:
        by_age = dict(enumerate(values, whole(youngest, "youngest", 1)))
    else:
        raise InputError("give a mapping of ages to values, or a list with its age youngest=...")
    if not by_age or len(by_age) <= max(by_age) - min(by_age):
        raise InputError("give a value for every age from the first to the last.")
    formulas = []
    for age in sorted(by_age):
        with located(f"age {age}"):
            formulas.append(_share(by_age[age]))
    return min(by_age), formulas


def _number(age: Any) -> Any:
    """Files and the command line give ages as text."""
    return int(age) if isinstance(age, str) and re.fullmatch(r" *[0-9]{1,9} *", age) else age


def _share(value: Any) -> Formula:
    formula = to_formula(value)
    if formula is None or not (formula.names or 0 <= formula.value_at(float) <= 1):
        raise InputError(f"expected a probability or a formula, not {value!r}.")
    return formula


def _symbolic(formula: Formula) -> Any:
    import sympy

    result = formula.fold(sympy.Rational, sympy.Symbol, SYMPY_FUNCTIONS)
    if result.has(sympy.zoo, sympy.nan):
        raise InputError(f"{formula} is undefined.")
    return result
