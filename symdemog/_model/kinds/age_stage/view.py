"""A model by age and stage as formulas see it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, as_array, broadcast, place, take
from symdemog._algebra.derivatives import shifted
from symdemog._errors import InputError, TooLargeError, unknown
from symdemog._model.covariates import in_arrays
from symdemog._model.entries import arc
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.kinds.age_stage.rates import FINAL, WEIGHTS
from symdemog._model.kinds.age_stage.rounded_sums import NEGLIGIBLE
from symdemog._model.kinds.derived import Matrices
from symdemog._model.lifting import Layered
from symdemog._model.protocol import refuse_kind
from symdemog._model.view import view_of

_MOST_STAGES = 6000
_UNKNOWN = (
    "It ends in final_durations, which say how long the old live, but not with which rates. Give "
    'those, with last_age="repeat" or "die". life_expectancy, stage_durations and survivorship up '
    "to the last age work as they are."
)


class AgeStageView(Layered):
    """Each part holds all ages in one array, so one reverse pass gives every derivative in it."""

    model: AgeStageModel
    parts = ("survival", "switching", "transitions", "fertility")

    def axes(self, part: str) -> tuple[pd.Index, ...]:
        ages = pd.RangeIndex(self.model._rates.shape(part)[0], name="age")
        if part == "survival":
            return ages, self.stage_index
        rows = pd.MultiIndex.from_product([ages, self.stage_index], names=["age", None])
        return rows, self.stage_index

    @property
    def separate_parts(self) -> tuple[str, ...]:
        moves = ["transitions"] if "transitions" in self.written else ["survival", "switching"]
        return *moves, "fertility"

    def entry_name(self, part: str, position: int) -> tuple[str, str]:
        row, column = divmod(position, self.size)
        if part == "survival":
            return f"survival, age {row}, {self.stages[column]}", f"p[{row},{column + 1}]"
        age, row = divmod(row, self.size)
        letter = {"switching": "q", "transitions": "t", "fertility": "F"}[part]
        words = f"{part}, age {age}, {arc(self.stages, (row, column))}"
        return words, f"{letter}[{age},{row + 1},{column + 1}]"

    def survivors(self) -> Array:
        return self.matrix("survival")

    def matrix(self, part: str) -> Array:
        if part not in self.parts:
            if part in ("projection", "clonal"):
                self.refuse()
            raise unknown("matrix", part, self.parts)
        if part not in self._matrices:
            self._matrices |= self._births() if part == "fertility" else self._moves()
        return self._matrices[part]

    def refuse(self) -> NoReturn:
        remedy = "Ask it of projection_model(model), which has a stage for each age and stage."
        refuse_kind(self.model, "one matrix for all ages", remedy if self.last_age else _UNKNOWN)

    # Formulas for ordinary models reach the matrices this way, and must not get a table by age.
    survival = property(refuse)
    fertility = property(refuse)

    @property
    def ages(self) -> int:
        return self.model.ages

    @property
    def last_age(self) -> str | None:
        return self.model.last_age

    def layer(self, part: str, age: int) -> Array:
        """The matrix of one age; for survival, the vector."""
        shape = (self.size,) * (1 if part == "survival" else 2)
        cells = np.arange(self.size ** len(shape)).reshape(shape)
        return take(self.matrix(part), cells + age * cells.size)

    def equivalent(self) -> Matrices:
        if self.last_age is None:
            refuse_kind(self.model, "the rates of every age", _UNKNOWN)
        size, oldest = self.size, self.ages - (self.last_age == "repeat")
        if (whole := (oldest + 1) * size) > _MOST_STAGES:
            raise TooLargeError(
                f"The projection matrix would have {whole:,} stages, above the limit of "
                f'{_MOST_STAGES:,}. Use fewer ages, with last_age="repeat".'
            )
        corner = np.arange(size)[:, None] * whole + np.arange(size)

        def blocks(part: str, to: np.ndarray) -> Array:
            """The matrix of each age, leading to the age in ``to``."""
            cells = corner + ((to * whole + np.arange(to.size)) * size)[:, None, None]
            rates = take(self.matrix(part), np.arange(cells.size))
            return place((whole, whole), [(cells.ravel(), rates)])

        older = np.minimum(np.arange(self.ages) + 1, oldest)
        parts = {
            "survival": lambda: blocks("transitions", older),
            "fertility": lambda: blocks("fertility", np.zeros(oldest + 1, dtype=int)),
        }
        ages = [*range(oldest), f"{oldest}+" if self.last_age == "repeat" else oldest]
        return Matrices(tuple(f"{stage} at {age}" for age in ages for stage in self.stages), parts)

    def final_durations(self) -> Array:
        return self._table(FINAL).reshape(self.size, self.size)

    def entry_rates(self) -> list[Array]:
        rates = self.model._rates
        checks = [self._checked(word) for word, table in rates.tables.items() if table.formulas]
        if "switching" in rates.tables and rates.tables["switching"].formulas:
            # A draw whose switching misses 1, by more than the model's own does, is invalid.
            totals = self._table("switching").sum(1)
            own = rates.numbers("switching", self.model._parameters).sum(1)
            allowed = np.nan_to_num(np.abs(own - 1)) + NEGLIGIBLE
            places = replace(rates.places("switching", self.parameters), rows=1)
            places = replace(places, prefix=f"{places.prefix} (its sum must be 1)")
            for gap in (totals - 1, 1 - totals):
                margin = (allowed + gap).reshape(totals.size)
                checks.append(Array("rates", (margin,), margin.shape, places))
        return checks

    def _moves(self) -> dict[str, Array]:
        """p, q and T, with each probe put on one of them and followed by the others."""
        given = self.model._rates.given
        if "transitions" in given:
            t = self._table("transitions")
            p, q = _split(t)
        else:
            p, q = (
                self._table("survival"),
                self._table(WEIGHTS if WEIGHTS in given else "switching"),
            )
            if (rescaled := self.model._rates.rescaled[:, None, :]).any():
                totals = q.sum(1).reshape(*p.shape) * rescaled
                q = q / (totals + ~rescaled)
            t = q * p
        for part, change in self.part_probes:
            if part == "transitions":
                t = shifted(t.reshape(*change.shape), change).reshape(*t.shape)
                p, q = _split(t)
            elif part == "survival":
                p = shifted(p.reshape(*change.shape), change).reshape(*p.shape)
                t = q * p
            elif part == "switching":
                q = shifted(q.reshape(*change.shape), change).reshape(*q.shape)
                t = q * p
        flat = (x.reshape(x.size // self.size, self.size) for x in (p, q, t))
        return dict(zip(self.parts, flat))

    def _births(self) -> dict[str, Array]:
        if "fertility" not in self.model._rates.given:
            raise InputError(
                f"{self.parameters.place('fertility')}: this needs fertility by age and stage, and "
                "the model has none."
            )
        table = self._table("fertility")
        result = table.reshape(table.size // self.size, self.size)
        for part, change in self.part_probes:
            result = shifted(result, change) if part == "fertility" else result
        return {"fertility": result}

    def _table(self, word: str) -> Array:
        table = self.model._rates.tables[word]
        numbers = as_array(table.numbers)
        return numbers + self._checked(word).reshape(*numbers.shape) if table.formulas else numbers

    def _checked(self, word: str) -> Array:
        """The formulas of a table at their flat positions, refused where one is negative."""
        rates = self.model._rates
        pieces: list[tuple[Any, Array]] = []
        table, arithmetic = rates.tables[word], in_arrays(self.named)
        for formula, positions in table.formulas.items():
            value = rates.value(word, formula, arithmetic)
            if positions.size == 1 and not value.shape:
                pieces.append((int(positions[0]), value))
            else:
                pieces.append((positions, broadcast(value, positions.shape)))
        flat = place((table.numbers.size,), pieces)
        return Array("rates", (flat,), flat.shape, rates.places(word, self.parameters))


view_of.register(AgeStageModel, AgeStageView)


def _split(transitions: Array) -> tuple[Array, Array]:
    """Survival and switching. Switching is NaN where no one survives."""
    ages, _, size = transitions.shape
    survival = transitions.sum(1).reshape(ages, 1, size)
    return survival, transitions / survival
