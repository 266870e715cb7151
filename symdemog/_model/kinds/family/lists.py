"""The values of a family's vectors: in a list, by index, or one for all elements."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from symdemog._errors import InputError, listing, located
from symdemog._formula.estimates import KEYS, Estimate
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, number
from symdemog._formula.values import to_formula
from symdemog._model.kinds.family.writing import Writing, element_name

# They are kept as a file has them, until the sizes say which the elements are.
Lists = Mapping[str, Any]


def is_one(given: Any) -> bool:
    """Whether it is a single value, perhaps in a table such as ``{"value": 0.5, "se": 0.1}``."""
    if isinstance(given, Mapping):
        return any(key in given for key in KEYS)
    return isinstance(given, str) or not np.iterable(given)


def read_list(vector: str, given: Any) -> Any:
    """One value, a list of them, or a table of them by their indices as text."""
    with located(vector):
        if is_one(given):
            return _value(given)
        if isinstance(given, Set) or np.ndim(getattr(given, "values", 0)) > 1:
            raise InputError(f"expected a list, or values by index, not a {type(given).__name__}.")
        if not hasattr(given, "items"):
            return list(map(_value, given))
        if len(found := {_index(vector, k): _value(x) for k, x in given.items()}) < len(given):
            raise InputError("an index is given twice.")
        return found


def _index(vector: str, label: Any) -> str:
    if match := re.fullmatch(rf"(?:{re.escape(vector)}[_[])?(-?[0-9]+)(?:\.0|\])?", str(label)):
        return str(int(match[1]))
    raise InputError(
        f"the label {label!r} is not an index, such as 1 or '{vector}_1'. To have the values read "
        "in their order, give a list."
    )


def _value(given: Any) -> Any:
    """The same, however it was written."""
    if isinstance(given, Mapping):
        estimate = Estimate().updated(given)
        if "value" not in given or not is_one(given["value"]):
            raise InputError('give each element a value of its own: [{"value": 0.5, "se": 0.1}].')
        ends = [estimate.lower, estimate.upper]
        return {k: list(map(_value, ends)) if k == "bounds" else _value(given[k]) for k in given}
    if (x := to_formula(given)) and x.names:
        raise InputError('a list holds numbers. For a formula, use definitions, as "P[i]".')
    return signed(x)


def signed(x: Formula | None) -> Formula | None:
    """A negative number is one node if it came as a float, and two if it came as text."""
    is_negative = x and x.kind == "negate" and x.parts[0].kind == "number"
    return replace(number(-x.parts[0].value), text=x.text) if x and is_negative else x


def spread(
    own: Parameters, lists: Lists, writing: Writing, vectors: Sequence[str]
) -> tuple[Parameters, list[str]]:
    """The parameters with one for each element, and the names of those."""
    names = {
        vector: [element_name(vector, k) for k in range(min(indices), max(indices) + 1)]
        for vector, indices in writing.indices.items()
    }
    for vector, clash in ((k, x) for k in names for x in names[k] if x in own.places):
        raise InputError(
            f"{clash} is both an element of {vector} and a name of its own. Rename one."
        )
    changes: dict[str, Any] = {}
    for vector, values in lists.items():
        wanted = names.get(vector, [])
        if is_one(values):
            changes |= dict.fromkeys(wanted, values)
            continue
        if isinstance(values, list):
            given, named = str(len(values)), dict(zip(wanted, values))
        else:
            named = {element_name(vector, k): x for k, x in values.items()}
            given = f"{listing(named, 4) or 0}, as its labels say. A list is read in its order"
        if len(values) != len(wanted) or named.keys() != set(wanted):
            span = f", {wanted[0]} to {wanted[-1]}" if wanted else ""
            raise InputError(f"{vector} needs {len(wanted)} values{writing.at}{span}, not {given}.")
        changes |= named
    # An element that was given by its own name keeps that value.
    changes = {x: changes[x] for x in changes if own.values.get(x) is None}
    elements = [x for vector in names if vector in vectors for x in names[vector]]
    blank = replace(own, values={**own.values, **{x: own.values.get(x) for x in elements}})
    return replace(
        replace(blank, origin="").at(changes).within_bounds(), origin=own.origin
    ), elements
