"""Models whose rates depend on both age and stage."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd

from symdemog._errors import InputError, located
from symdemog._formula.tree import name as name_formula
from symdemog._formula.tree import reached
from symdemog._formula.values import to_formula
from symdemog._model.base import PARTS, BaseModel, check_texts
from symdemog._model.display import numbers_html
from symdemog._model.entries import Entries
from symdemog._model.kinds.age_stage.rates import FINAL, RATES, AgeRates, read_age_rates
from symdemog._model.kinds.age_stage.tables import Given
from symdemog._model.protocol import (
    table_of,
)


class AgeStageModel(BaseModel):
    """Survival ``p(a,j)`` and switching ``q(a,i,j)`` by age ``a``, from stage ``j`` to ``i``.

    Give ``survival`` and ``switching``, or their products as ``transitions``: a list with the
    rates of each age from 0, or one set for all ``ages``. What is left out becomes free symbols.
    A rate may be a formula in ``age`` and in the ``covariates`` of the stages.

    After the last age its rates go on (``last_age="repeat"``), the survivors are counted once more
    and die (``"die"``), or they have the stage durations ``final_durations``. Steiner,
    Tuljapurkar, Coulson and Horvitz (2012); see ``docs/age-and-stage.md``.

    >>> model = sd.AgeStageModel(
    ...     stages=["small", "large"],
    ...     ages=30,
    ...     last_age="die",
    ...     covariates={"size": [1, 4]},
    ...     survival="logistic(b0 + b1*size + b2*age)",
    ...     switching=[["1 - g", 0], ["g", 1]],
    ...     parameters={"b0": 0.5, "b1": 0.4, "b2": -0.1, "g": 0.3},
    ... )
    >>> round(sd.life_expectancy(model, start="small"), 4)
    4.1...
    """

    _kind = "an AgeStageModel"
    _file_marks = ("ages", "last_age", "covariates", *(x for x in RATES if x not in PARTS))
    _file_keys = ("stages", *PARTS, *_file_marks)
    _rates: AgeRates

    def __init__(
        self,
        transitions: Any = None,
        *,
        survival: Any = None,
        switching: Any = None,
        switching_weights: Any = None,
        fertility: Any = None,
        last_age: str | None = None,
        final_durations: Any = None,
        ages: int | None = None,
        stages: Sequence[Any] | None = None,
        covariates: Mapping[Any, Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        name: str = "",
        source: str = "",
        description: str = "",
        _origin: str = "",
    ) -> None:
        arguments = dict(locals())
        texts = {word: arguments[word] for word in ("name", "source", "description")}
        with located(_origin):
            check_texts(**texts)
        rates, named = read_age_rates(arguments, _origin)
        self._settle(**texts, stages=rates.stages, _rates=rates, _parameters=named)

    @property
    def ages(self) -> int:
        """The number of ages with rates of their own, from age 0."""
        return self._rates.ages

    @property
    def last_age(self) -> str | None:
        """What follows the last age: "repeat", "die", or None for ``final_durations``."""
        return self._rates.last_age

    @property
    def definitions(self) -> Mapping[str, str]:
        """The named sub-formulas, as text."""
        local = {each: str(formula) for each, formula in self._rates.local.items()}
        return MappingProxyType({**super().definitions, **local})

    @property
    def survival(self) -> pd.DataFrame:
        """``p(a,j)``, with a row for each age."""
        return table_of(self, "survival")

    @property
    def switching(self) -> pd.DataFrame:
        """``q(a,i,j)``: ``.loc[a]`` is the matrix of age ``a``, with columns for "from"."""
        return table_of(self, "switching")

    @property
    def transitions(self) -> pd.DataFrame:
        """``t(a,i,j) = q(a,i,j) p(a,j)``: ``.loc[a]`` is T(a)."""
        return table_of(self, "transitions")

    @property
    def fertility(self) -> pd.DataFrame:
        """Offspring aged 0 at the next census: ``.loc[a]`` is the matrix for parents aged ``a``."""
        return table_of(self, "fertility")

    def with_symbols(self) -> Self:
        """The same life cycle with each ``p(a,j)`` and ``q(a,i,j)`` a parameter at its value.

        Stages are numbered from 1. A switch that has probability 0 stays impossible, and one that
        is certain stays certain.

        >>> swan = sd.example("swan").with_symbols()
        >>> round(swan.parameters["p(2,2)"], 4)
        0.6753
        """
        size, zero = len(self.stages), np.zeros((len(self.stages),) * 2)
        values: dict[str, Any] = {}
        survival, switching = [], []
        matrices = np.nan_to_num(self.switching.to_numpy()).reshape(-1, size, size)
        for a, (p, q) in enumerate(zip(self.survival.to_numpy(), matrices)):
            named = {(0, j): f"p({a},{j + 1})" for j in range(size) if q[:, j].any()}
            values |= {each: p[j] for (_, j), each in named.items()}
            survival.append(Entries(zero[:1], {c: name_formula(x) for c, x in named.items()}))
            cells = np.argwhere((q.T > 0) & (q.T < 1)).tolist()
            named = {(i, j): f"q({a},{i + 1},{j + 1})" for j, i in cells}
            values |= {each: q[cell] for cell, each in named.items()}
            switching.append(Entries(np.floor(q), {c: name_formula(x) for c, x in named.items()}))
        given = {
            "survival": Given(tuple(survival), True),
            "switching": Given(tuple(switching), True),
        }
        given |= {k: v for k, v in self._rates.given.items() if k in ("fertility", FINAL)}
        formulas = [formula for each in given.values() for *_, formula in each.formulas()]
        return self._rewritten(
            given, values, keep=set().union(*map(self._rates.names_in, formulas))
        )

    def _rewritten(self, given: dict[str, Given], values: dict[str, Any], keep: set[str]) -> Self:
        """With other rates, the new parameters ``values``, and those old names still in use."""
        old = self._parameters
        keep = reached(keep - set(values), old.definitions)
        named = replace(
            old,
            values={k: v for k, v in old.values.items() if k in keep}
            | {each: to_formula(value) for each, value in values.items()},
            definitions={k: v for k, v in old.definitions.items() if k in keep},
            places={k: v for k, v in old.places.items() if k in keep},
            estimates={k: v for k, v in old.estimates.items() if k in keep},
        )
        local = {each: formula for each, formula in self._rates.local.items() if each in keep}
        rates = replace(self._rates, given=given, local=local)
        return self._changed(_rates=rates, _parameters=named)

    @property
    def _written(self) -> tuple[str, ...]:
        return tuple(self._rates.given)

    @classmethod
    def _from_file(cls, fields: dict[str, Any], origin: str) -> Self:
        for word in sorted({"projection", "clonal"} & set(fields)):
            mark = next(key for key in fields if key in cls._file_marks)
            raise InputError(
                f"{origin}: {mark} belongs to an age-stage model, which has no {word}. "
                "Give transitions (or survival and switching), and fertility."
            )
        return super()._from_file(fields, origin)

    def _doubts(self) -> list[str]:
        return self._rates.doubts(self._parameters)

    def _contents(self) -> tuple[Any, ...]:
        rates = self._rates
        tables = {word: table.contents() for word, table in rates.tables.items()}
        covariates = {each: values.tolist() for each, values in rates.covariates.items()}
        names = self._named_contents(), dict(rates.local)
        return self.stages, self.last_age, tables, covariates, names

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AgeStageModel) and self._contents() == other._contents()

    def __hash__(self) -> int:
        return hash((self.stages, self.ages))

    def _outline(self) -> list[str]:
        ages = f"ages 0 to {self.ages - 1}, then {self.last_age or 'given durations'}"
        return [*super()._outline(), ages]

    def _html_matrices(self) -> list[str]:
        return numbers_html(self, "transitions")
