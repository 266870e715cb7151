"""Choosing between formulas by the structure of a life cycle."""

from __future__ import annotations

from collections.abc import Mapping
from functools import singledispatch
from typing import Any

import numpy as np

from symdemog._algebra.array import Array
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import perron_root, perron_vector, require
from symdemog._algebra.program import in_order
from symdemog._errors import InputError, MissingValueError, NoAnswerError
from symdemog._model.kinds.life_table import LifeTable
from symdemog._model.protocol import file_fields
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
    offspring = model.offspring
    if any(node.op == "probe" and node.shape for node in in_order([offspring], lambda n: n.args)):
        return None
    rows = np.flatnonzero(pattern_of(offspring).any(1))
    return int(rows[0]) if len(rows) == 1 else None


def at_values(model: View, x: Array) -> np.ndarray | None:
    """``x`` at the model's own values: NaN if it is refused, and None if values are missing."""
    try:
        return peek(model, x)
    except MissingValueError:
        return None
    except NoAnswerError:
        return np.full(x.shape, np.nan)
