"""Leslie and Lefkovitch models from lists of rates, each number under a name of its own."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

from symdemog._errors import InputError, located
from symdemog._formula.tree import Formula, name, number
from symdemog._formula.values import check_name, to_formula
from symdemog._model.entries import read_stages
from symdemog._model.kinds.matrix import Model

ZERO, ONE = number(0), number(1)


def leslie(
    *,
    survival: Any = None,
    fertility: Any = None,
    stages: int | Sequence[str] | None = None,
    parameters: Mapping[Any, Any] | None = None,
    definitions: Mapping[Any, Any] | None = None,
) -> Model:
    """A model by age: ``f_1 ... f_n`` in the first row, and ``s_1 ...`` below the diagonal.

    Give a list for each rate, or one value for all. A number becomes a parameter with that name,
    and so does a rate that is left out; a formula stays as it is, and 0 means no arc. With as many
    survivals as fertilities, the last class survives into itself. A missing rate has no value; but
    a NaN or "NA" that ends a list of numbers, as it ends a life table in R, is a survival of 0.
    ``stages`` is their names or their number. For counts and births, see ``LifeTable``.

    >>> model = sd.leslie(survival=[0.5, 0.5], fertility=[0, 0, 32])
    >>> dict(model.parameters), sd.growth_rate(model)
    ({'s_1': 0.5, 's_2': 0.5, 'f_3': 32.0}, 2.0)
    """
    names = _stages(stages, _length(fertility), _length(survival, 1))
    size, naming = len(names), Naming(parameters, definitions)
    s = naming.column("survival", "s", rates := _spread("survival", survival, size - 1, size))
    if len(rates) == size > 1 and _ends_a_table(rates):
        naming.generated[f"s_{size}"] = None if f"s_{size}" in naming.declared else ZERO
    f = naming.column("fertility", "f", _spread("fertility", fertility, size))
    return Model(**by_age(names, s, f), parameters=naming.values(), definitions=definitions)


def _ends_a_table(rates: list[Any]) -> bool:
    """Whether numbers end in a gap in the data. None is no such gap: it asks for a parameter."""
    *earlier, last = map(to_formula, rates)
    return last is None and rates[-1] is not None and all(x and not x.names for x in earlier)


def lefkovitch(
    *,
    survival: Any = None,
    growth: Any = None,
    fertility: Any = None,
    stages: int | Sequence[str] | None = None,
    parameters: Mapping[Any, Any] | None = None,
    definitions: Mapping[Any, Any] | None = None,
) -> Model:
    """A model by size: stay with ``s_j (1 - g_j)``, grow with ``s_j g_j``, and bear ``f_j``.

    ``growth`` is the probability that a survivor moves up, so the last stage has none. Offspring
    enter the first stage. The rates are given and named as in ``leslie``.

    >>> sd.lefkovitch(stages=2, fertility=[0, "f"]).formulas()
                   1    2
    1  s_1*(1 - g_1)    f
    2        s_1*g_1  s_2
    """
    names = _stages(stages, _length(fertility), _length(survival), _length(growth, 1))
    size, naming = len(names), Naming(parameters, definitions)
    s = naming.column("survival", "s", _spread("survival", survival, size))
    g = naming.column("growth", "g", _spread("growth", growth, size - 1))
    f = naming.column("fertility", "f", _spread("fertility", fertility, size))
    matrices = by_age(names, [*map(product, s, g), s[-1]], f)
    for j, grows in enumerate(g):
        stays = ONE if grows == ZERO else Formula("add", (ONE, Formula("negate", (grows,))))
        matrices["survival"][j][j] = product(s[j], stays)
    return Model(**matrices, parameters=naming.values(), definitions=definitions)


def by_age(
    stages: Sequence[str], survival: Sequence[Formula], fertility: Sequence[Formula]
) -> dict[str, Any]:
    """The arguments of ``Model`` for a Leslie matrix. A last survival is that of an open class."""
    size = len(stages)
    moves: list[list[Any]] = [[0] * size for _ in stages]
    for j, rate in enumerate(survival):
        moves[min(j + 1, size - 1)][j] = rate
    births = [list(fertility), *[[0] * size] * (size - 1)]
    return {"stages": stages, "survival": moves, "fertility": births}


def product(a: Formula, b: Formula) -> Formula:
    if ZERO in (a, b):
        return ZERO
    factors = [x for x in (a, b) if x != ONE] or [ONE]
    parts = [part for x in factors for part in (x.parts if x.kind == "multiply" else (x,))]
    return Formula("multiply", tuple(parts)) if len(parts) > 1 else parts[0]


class Naming:
    """Gives each number a generated name, and collects the values."""

    def __init__(self, parameters: Any, definitions: Any) -> None:
        for word, given in (("parameters", parameters), ("definitions", definitions)):
            if given is not None and not hasattr(given, "items"):
                raise InputError(f"{word}: expected names with values, not {type(given).__name__}.")
        self.given = {} if parameters is None else {check_name(k): v for k, v in parameters.items()}
        self.declared = {*self.given, *map(check_name, () if definitions is None else definitions)}
        self.generated: dict[str, Formula | None] = {}
        self.used: set[str] = set()

    def column(
        self, word: str, letter: str, values: Sequence[Any], first: int = 1
    ) -> list[Formula]:
        found = []
        for k, value in enumerate(values, first):
            with located(f"{word}, {letter}_{k}"):
                formula = to_formula(value)
                if formula and not formula.names and not formula.value_at(float) >= 0:
                    raise InputError(f"expected a number that is not negative, not {formula}.")
            if formula is None or (not formula.names and formula.value_at(float) != 0):
                self.generated[f"{letter}_{k}"] = formula
                found.append(name(f"{letter}_{k}"))
            else:
                self.used.update(formula.names)
                found.append(formula if formula.names else ZERO)
        return found

    def values(self) -> dict[str, Any]:
        for label, value in self.generated.items():
            if value is not None and label in self.used | self.declared:
                raise InputError(
                    f"{label} is the name generated for the rate {value}, and you use it too. "
                    f"Write {label!r} in place of that number, or choose another name."
                )
        return {k: v for k, v in self.generated.items() if k not in self.declared} | self.given


def is_list(value: Any) -> bool:
    """Whether ``value`` holds entries in an order, which a set does not."""
    if isinstance(value, str | Mapping | Set):
        return False
    return hasattr(value, "__len__") and bool(getattr(value, "ndim", 1))


def flat(value: Any) -> Any:
    """A table of one column as that column. Read as a list, a data frame gives its headings."""
    if getattr(value, "ndim", 0) != 2:
        return value
    if value.shape[1] != 1:
        raise InputError(f"expected one column, not a table of {value.shape[1]}.")
    return value.iloc[:, 0] if hasattr(value, "iloc") else np.ravel(value)


def _length(rates: Any, more: int = 0) -> int | None:
    return len(rates) + more if is_list(rates) else None


def _stages(stages: Any, *sizes: int | None) -> tuple[str, ...]:
    if stages is None and (stages := next((n for n in sizes if n is not None), None)) is None:
        raise InputError("Give the rates as lists, or the number of stages, as in stages=5.")
    with located("stages"):
        is_count = isinstance(stages, numbers.Integral) and not isinstance(stages, bool)
        return read_stages(range(1, int(stages) + 1) if is_count else stages)


def _spread(word: str, rates: Any, *lengths: int) -> list[Any]:
    if not is_list(rates):
        return [rates] * lengths[0]
    if len(rates) not in lengths:
        expected = " or ".join(map(str, lengths))
        raise InputError(f"{word}: the list has length {len(rates)}; these stages need {expected}.")
    with located(word):
        return list(flat(rates))
