"""The values of a family's vectors: a list, or one value for all elements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from symdemog._errors import InputError, located
from symdemog._formula.parameters import Parameters
from symdemog._formula.values import to_formula
from symdemog._model.kinds.family.writing import Writing, element_name

# They are kept as they are until the sizes say which the elements are.
Lists = Mapping[str, Any]


def is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | Mapping)


def read_list(vector: str, given: Any) -> Any:
    """Each value is a formula, None, or a table such as ``{"value": 0.5, "se": 0.1}``."""

    def read(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return to_formula(value)
        if not all(isinstance(key, str) for key in value):
            raise InputError(f"give a list, from the lowest index; or one element, as {vector}_1.")
        return value

    with located(vector):
        return list(map(read, given)) if is_list(given) else read(given)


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
        if not isinstance(values, list):
            changes |= {x: values for x in wanted if own.values.get(x) is None}
        elif len(values) == len(wanted):
            changes |= dict(zip(wanted, values))
        else:
            span = f", {wanted[0]} to {wanted[-1]}" if wanted else ""
            raise InputError(
                f"{vector} needs {len(wanted)} values{writing.at}{span}, not {len(values)}."
            )
    elements = [x for vector in names if vector in vectors for x in names[vector]]
    blank = replace(own, values={**own.values, **{x: own.values.get(x) for x in elements}})
    own = replace(replace(blank, origin="").at(changes).within_bounds(), origin=own.origin)
    for key in changes.keys() & own.definitions.keys():
        raise InputError(f'{key}: a list holds numbers. For a formula, use definitions, as "P[i]".')
    return own, elements
