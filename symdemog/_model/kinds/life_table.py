"""A life table: survival and births by age, for a population that breeds once a time step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, Self

import pandas as pd

from symdemog._arguments import with_known_keys
from symdemog._errors import InputError, located, unknown
from symdemog._formula.tree import Formula
from symdemog._formula.values import to_formula
from symdemog._model.builders.leslie import ONE, ZERO, Naming, by_age, flat, is_list, product
from symdemog._model.entries import MOST_STAGES, too_many_stages
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import (
    file_fields,
)

# The three ways to give survival, with the letter of their generated names.
LETTERS = {"counts": "n", "survivorship": "l", "survival": "s"}


class LifeTable(Model):
    """Survival and births at the ages 0, 1, 2, ..., as a model for every quantity and verb.

    Give one of ``counts`` (of a cohort), ``survivorship`` (from birth, so it starts with 1) and
    ``survival`` (from each age to the next). ``births`` are the offspring of an individual on
    reaching each age, so there are none at age 0. Numbers become the parameters ``n_0``, ``l_1``,
    ``s_0`` and ``b_1``, by age; formulas stay as they are. All die after the last age, unless
    ``last_age="repeat"``: then the last survival and births hold for ever.

    Its matrices are those of a census just after breeding. ``life_table`` tabulates it.

    >>> table = sd.LifeTable(counts=[100, 50, 25], births=[0, 1, 2])
    >>> sd.net_reproductive_rate(table), sd.generation_time_cohort(table)
    (1.0, 1.5)
    """

    _kind = "a life table"
    _class_name = "LifeTable"
    _file_keys = _file_marks = ("life_table",)
    last_age: str
    # As given, with names in place of numbers.
    _columns: Mapping[str, tuple[Formula, ...]]

    def __init__(
        self,
        *,
        counts: Any = None,
        survivorship: Any = None,
        survival: Any = None,
        births: Any = None,
        last_age: str = "die",
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        name: str = "",
        source: str = "",
        description: str = "",
        _origin: str = "",
    ) -> None:
        with located(_origin):
            if last_age not in ("die", "repeat"):
                raise unknown("last_age", last_age, ("die", "repeat"))
            naming = Naming(parameters, definitions)
            columns = _columns(naming, (counts, survivorship, survival), births, last_age)
            values = naming.values()
            if _origin and max(map(len, columns.values())) > MOST_STAGES:
                raise too_many_stages()
        self.__dict__.update(last_age=last_age, _columns=columns)
        texts = {"name": name, "source": source, "description": description, "_origin": _origin}
        fields: dict[str, Any] = self._matrices("post") | texts
        super().__init__(**fields, parameters=values, definitions=definitions)

    def leslie(self, census: str) -> Model:
        """The Leslie model for a census just before ("pre") or just after ("post") breeding.

        Before breeding the youngest are aged 1, and fertility is ``s_0 b_x``. After breeding they
        are aged 0, and it is ``s_x b_(x+1)``. Both have the table's λ, R0 and parameters.

        >>> table = sd.LifeTable(survival=[0.25, 0.5], births=[0, 4], last_age="repeat")
        >>> table.leslie(census="pre").formulas().loc["1+", "1+"]
        's_1 + s_0*b_1'
        """
        if census not in ("pre", "post"):
            raise unknown("census", census, ("pre", "post"))
        if census == "pre" and "births" not in self._columns:
            raise InputError("A census before breeding needs births, and this table has none.")
        model = Model(**self._matrices(census), name=self.name, source=self.source)
        return model._changed(_parameters=self._parameters, _reading=self._reading)

    def _matrices(self, census: str) -> dict[str, Any]:
        (word, given), *_ = self._columns.items()
        is_open = self.last_age == "repeat"
        if word == "survival":
            steps = list(given)
        else:
            steps = [_ratio(later, now) for now, later in pairwise(given)]
            steps += steps[-1:] if is_open else []
        last = len(steps) - is_open
        stages = [*map(str, range(last)), f"{last}+" if is_open else str(last)]
        births = self._columns.get("births", (ZERO,) * len(stages))
        if census == "pre":
            return by_age(stages[1:], steps[1:], [product(steps[0], b) for b in births[1:]])
        fertility = [*map(product, steps, [*births[1:], births[-1]]), ZERO]
        matrices = by_age(stages, steps, fertility[: len(stages)])
        return matrices if "births" in self._columns else matrices | {"fertility": None}

    def _outline(self) -> list[str]:
        return [f"ages 0 to {self.stages[-1]}", ", ".join(self._columns)]

    @classmethod
    def _from_file(cls, fields: dict[str, Any], origin: str) -> Self:
        columns = fields.pop("life_table")
        if not isinstance(columns, Mapping):
            raise InputError(f"{origin}: life_table must be a [table] of columns, such as births.")
        known = (*LETTERS, "births", "last_age")
        return super()._from_file(
            fields | with_known_keys(columns, known, f"{origin}, life_table"), origin
        )


@file_fields.register
def _(model: LifeTable) -> dict[str, Any]:
    return {"life_table": {**model._columns, "last_age": model.last_age}}


def with_offspring(table: LifeTable, sexual: Sequence[Any], clonal: Sequence[Any] | None) -> Model:
    """The Leslie model with a table's survival, and offspring that count at the next census.

    It is no ``LifeTable``: those who die within a step may leave offspring, which no births on
    reaching the next age could stand for.
    """
    naming, size = Naming(table._parameters.values, None), len(table.stages)
    fields = table._matrices("post")
    for part, letter, rates in (("fertility", "m", sexual), ("clonal", "c", clonal)):
        if rates is not None:
            with located(table._parameters.origin):
                first = naming.column(part, letter, rates[:size], 0)
            fields[part] = by_age(table.stages, [], first)["fertility"]
    values = naming.given | naming.values()
    return Model(**fields, parameters=values, name=table.name, _origin=table._parameters.origin)


def _columns(
    naming: Naming, ways: Sequence[Any], births: Any, last_age: str
) -> dict[str, tuple[Formula, ...]]:
    """Survival first, without the ages that no one reaches; then births, if there are any."""
    given = {word: column for word, column in zip(LETTERS, ways) if column is not None}
    if len(given) != 1:
        found = f"has {' and '.join(given)}" if given else "has none"
        raise InputError(
            f"a life table needs just one of counts, survivorship and survival, and this {found}."
        )
    ((word, column),) = given.items()
    alive = _read(word, column)
    born = None if births is None else _read("births", births)
    if word == "survival":
        alive = _steps(alive, born, last_age)
        ages = len(alive) + (last_age == "die")
    else:
        if born is not None and len(born) != len(alive):
            raise InputError(
                f"{word} has {len(alive)} ages and births has {len(born)}. Give both from age 0."
            )
        ages = len(alive := _survivors(word, alive, last_age))
    if ages < 2:
        raise InputError("a life table needs survivors at two ages at least, 0 and 1.")
    fixed = [ONE] if word == "survivorship" else []
    columns = {word: (*fixed, *naming.column(word, LETTERS[word], alive[len(fixed) :], len(fixed)))}
    if born is not None:
        if born[0] is not None and _value(born[0]) != 0:
            raise InputError(
                f"births at age 0 must be 0, not {born[0]}: a newborn cannot breed at the moment "
                "of its birth. If these are the offspring found at the next census, they are the "
                "fertility of a Leslie model: use leslie(survival=..., fertility=...)."
            )
        columns["births"] = (ZERO, *naming.column("births", "b", born[1:ages]))
    return columns


def _read(word: str, column: Any) -> list[Formula | None]:
    with located(word):
        column = flat(column)
    if not is_list(column) or not len(column):
        raise InputError(f"{word}: expected a list with an entry for each age, from 0.")
    if isinstance(column, pd.Series) and str(column.index.name).lower() in ("age", "x"):
        _check_ages(column.index.tolist())
    found = []
    for age, value in enumerate(column):
        with located(f"{word}, age {age}"):
            found.append(to_formula(value))
    return found


def _check_ages(ages: Sequence[Any]) -> None:
    for expected, age in enumerate(ages):
        if age != expected:
            raise InputError(
                f"the ages must be 0, 1, 2, ..., and {age} stands in place of {expected}. For "
                "wider classes, number them from 0: all results are then in units of one class."
            )


def _steps(steps: list[Formula | None], births: Sequence[Any] | None, last_age: str) -> list[Any]:
    """One-step survival, without a last entry that only says that all die."""
    for age, step in enumerate(steps):
        if (value := _value(step)) is not None and value > 1:
            raise InputError(
                f"survival, age {age}: {step} is above 1. For numbers alive, use counts."
            )
    ages = len(steps) if births is None else len(births)
    if last_age == "die" and len(steps) == ages:
        if steps[-1] is None or _value(steps[-1]) == 0:
            return steps[:-1]
        if births is not None:
            raise InputError(
                f"survival at the last age, {ages - 1}, is {steps[-1]}, but no births are given "
                "for those who survive it. Make it 0, add births for the next age, or set "
                f'last_age="repeat" (in a table, write the last age as {ages - 1}+).'
            )
    elif len(steps) != (needed := ages - (last_age == "die")):
        raise InputError(
            f"births has {ages} ages, so survival needs {needed} entries, not {len(steps)}. "
            "Give both from age 0."
        )
    return steps


def _survivors(word: str, alive: list[Formula | None], last_age: str) -> list[Formula | None]:
    """Counts or survivorship, without the zeros at the end."""
    if word == "survivorship" and _value(alive[0]) != 1:
        raise InputError(
            f"survivorship starts with 1 at age 0, not {alive[0] or 'NA'}. For numbers alive use "
            "counts, and for the chance of surviving one step use survival."
        )
    known = [(age, value) for age, x in enumerate(alive) if (value := _value(x)) is not None]
    for (young, before), (old, after) in pairwise(known):
        if after > before:
            raise InputError(
                f"{word}: {alive[young]} at age {young} rises to {alive[old]} at age {old}, "
                "but a cohort can only shrink."
            )
    end = next((age for age, value in known if value == 0), len(alive))
    if end < len(alive) and last_age == "repeat":
        raise InputError(f'no one reaches age {end}, so last_age cannot be "repeat".')
    for age, x in enumerate(alive[end:], end):
        if x is not None and _value(x) != 0:
            raise InputError(f"{word}, age {age}: expected 0, since no one reaches age {end}.")
    return alive[:end]


def _value(formula: Formula | None) -> Any:
    return None if formula is None or formula.names else formula.value_at(float)


def _ratio(a: Formula, b: Formula) -> Formula:
    return a if b == ONE else Formula("multiply", (a, Formula("invert", (b,))))
