"""A life cycle whose rates depend on the numbers in its stages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import pandas as pd

from symdemog._errors import InputError, located, unknown
from symdemog._formula.tree import reached
from symdemog._model.base import PARTS
from symdemog._model.kinds.matrix import Model
from symdemog._model.kinds.nonlinear.reading import (
    TOTAL,
    WithNumbers,
    is_number,
    parsed,
    uses_numbers,
    written,
)
from symdemog._model.protocol import names_used, refuse_kind


class NonlinearModel(Model):
    """A life cycle with density or frequency dependence: ``n(t + 1) = A(n(t)) n(t)``.

    It is written as a ``Model`` is. In a rate or a definition, ``n[stage]`` is the number in a
    stage and ``sum(n)`` the total. Ask it for ``equilibrium``, ``cycle`` or ``project``, and ask
    ``at_equilibrium(model)`` for the quantities of linear models. Where the rates depend on
    proportions alone, it has a ``growth_rate`` and a ``stable_stage``. Caswell (2008).

    >>> model = sd.NonlinearModel([["b/(1 + c*sum(n))"]], parameters={"b": 3, "c": 0.01})
    >>> sd.equilibrium(model).tolist()
    [200.0]
    """

    _kind = "nonlinear"
    _class_name = "NonlinearModel"

    def __init__(
        self,
        projection: Any = None,
        *,
        survival: Any = None,
        fertility: Any = None,
        clonal: Any = None,
        stages: Sequence[Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        name: str = "",
        source: str = "",
        description: str = "",
        _origin: str = "",
    ) -> None:
        tables = dict(zip(PARTS, (projection, survival, fertility, clonal)))
        tables |= {"parameters": parameters, "definitions": definitions}
        for key, table in tables.items():
            with located(", ".join(filter(None, (_origin, key)))):
                tables[key] = parsed(table)
        texts: dict[str, Any] = {"name": name, "source": source, "description": description}
        super().__init__(**tables, **texts, stages=stages, _origin=_origin)
        named = self._parameters
        if "n" in named.values and "n" not in (parameters if parameters is not None else ()):
            raise InputError(
                f"{named.place(named.places['n'])}: write n[stage] for the number in a stage, or "
                "sum(n) for the total. If n is a parameter, list it among the parameters."
            )

    @classmethod
    def _is_told_by(cls, table: Mapping[str, Any]) -> bool:
        keys = (*PARTS, "parameters", "definitions")
        return uses_numbers([x for key, x in table.items() if key.strip().lower() in keys])

    def _settle(self, **fields: Any) -> None:
        named = WithNumbers.of(fields.get("_parameters") or self._parameters)
        stages = fields.get("stages") or self.stages
        for used, place in named.places.items():
            if is_number(used) and used != TOTAL and used[2:-1] not in stages:
                with located(named.place(place, used)):
                    raise unknown("stage", used[2:-1], stages)
        entries = {
            part: replace(old, formulas={cell: written(x) for cell, x in old.formulas.items()})
            for part, old in (fields.get("_entries") or self._entries).items()
        }
        super()._settle(**fields | {"_parameters": named, "_entries": entries})

    def symbolic(self, matrix: str = "projection") -> Any:
        """A matrix for SymPy, in which ``n[stage]`` and ``sum(n)`` are symbols of those names."""
        named, other = self._parameters, Model.__new__(Model)
        numbers = dict.fromkeys(filter(is_number, reached(names_used(self), named.definitions)))
        values = dict.fromkeys(filter(is_number, named.places)) | numbers | dict(named.values)
        other.__dict__.update(self.__dict__, _parameters=replace(named, values=values))
        return other.symbolic(matrix)

    def _table(self, part: str) -> pd.DataFrame:
        refuse_one_matrix(self)


def refuse_one_matrix(model: NonlinearModel) -> NoReturn:
    refuse_kind(
        model,
        "one matrix for all times",
        "Its rates change with the numbers: ask at_equilibrium(model) or at_low_density(model).",
    )
