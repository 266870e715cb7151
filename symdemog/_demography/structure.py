"""Choosing between formulas by the structure of a life cycle."""

from __future__ import annotations

from collections.abc import Mapping
from functools import singledispatch
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, parameter, stack
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import either, nonzero, perron_root, perron_vector, require
from symdemog._algebra.program import schedule
from symdemog._algebra.words import OTHER_STRUCTURE, snapped
from symdemog._errors import InputError, MissingValueError, NoAnswerError
from symdemog._model.kinds.life_table import LifeTable
from symdemog._model.protocol import file_fields, parameters_of
from symdemog._model.quantity import peek
from symdemog._model.view import View


def life_cycle(model: View) -> Array:
    """The projection matrix, for formulas that rest on its being survival plus offspring.

    A model may give it apart from those, and then they need not agree.
    """
    apart = {"projection", "survival"} <= set(model.root.written)
    return model.survival + model.offspring if apart else model.projection


def stable_vector(model: View, left: bool = False) -> Array:
    """The right (or left) dominant eigenvector of ``life_cycle``, summing to 1."""
    return perron_vector(life_cycle(model), model.growth, left)


def stable_rate(model: View) -> Array:
    """The dominant eigenvalue of ``life_cycle``, for formulas that divide by it."""
    rate = perron_root(life_cycle(model), model.growth)
    message = "Nothing persists: λ is 0, because no loop of the life cycle is complete."
    return require(rate, rate, f"{message} Check for a missing rate.")


def given_table(model: View) -> Mapping[str, Any]:
    """The columns and ``last_age`` of a life table. Empty for what is computed from one."""
    return _table(model.model) if model.root is model else {}


@singledispatch
def _table(model: Any) -> Mapping[str, Any]:
    return {}


_table.register(LifeTable, lambda model: file_fields(model)["life_table"])


def breeds(model: View) -> bool:
    """Whether the model gives offspring at all, and no rate of them is missing."""
    try:
        model.offspring  # noqa: B018
    except InputError:
        return False
    return True


def only_newborn_stage(model: View) -> int | None:
    """The one stage into which all offspring are born, if there is just one.

    None also within a derivative in the entries of a matrix: any entry may then turn positive.
    """
    rows = np.flatnonzero(pattern_of(model.offspring, probed=True).any(1))
    return int(rows[0]) if len(rows) == 1 else None


def at_values(model: View, x: Array) -> np.ndarray | None:
    """``x`` at the model's own values: NaN if it is refused, and None if values are missing."""
    try:
        return peek(model, x)
    except MissingValueError:
        return None
    except NoAnswerError:
        return np.full(x.shape, np.nan)


def same_structure(model: View, x: Array, doubt: Array) -> Array:
    """``x``, which was written for what ``at_values`` showed, refused where ``doubt`` is not zero.

    Every such choice needs this, or a draw unlike the model would get a wrong cell in silence. At
    the model's own values ``x`` stands, whatever the doubt.
    """
    if doubt.op == "zeros" or not (names := schedule([x, doubt]).parameters):
        return x
    own = parameters_of(model.model).numbers
    if own.keys() >= set(names) and np.any(at_values(model, doubt) != 0):
        shares = [(parameter(k) - own[k]) / (own[k] or 1) for k in names]
        doubt = doubt * abs(snapped(stack(shares))).sum()
    return either(require(x, 1 - nonzero(doubt), OTHER_STRUCTURE), x)
