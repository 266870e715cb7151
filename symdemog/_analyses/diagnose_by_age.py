"""What is unusual about a model whose rates depend on both age and stage."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.tolerances import MOST_SURVIVAL
from symdemog._analyses.findings import Examiner
from symdemog._errors import listing
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.protocol import (
    Finding,
    numbers_of,
)
from symdemog._model.view import view_of


class AgeExaminer(Examiner):
    """``moves`` and ``births`` hold a matrix for each age, NaN where a rate has no value."""

    def __init__(self, model: AgeStageModel) -> None:
        super().__init__(model.stages)
        self.size += f" and {model.ages} age{'s' * (model.ages > 1)}"
        self.last_age = model.last_age
        self.moves = numbers_of(model, "transitions")
        self.alive = numbers_of(model, "survival")[:, 0]
        breeds = "fertility" in view_of(model).written
        self.births = numbers_of(model, "fertility") if breeds else None

    def findings(self) -> Iterator[Finding]:
        if (over := self.alive > MOST_SURVIVAL).any():
            yield self._where(
                "survival_above_one",
                "Survival is more than 1 in {}, so lifespans come out too long. Check for "
                "rounding, offspring counted as survivors, or a transposed matrix.",
                over,
            )
        if self.births is not None and self.last_age is not None:
            yield from self._reproduction(self.births != 0)
        if self.last_age == "repeat":
            yield from self.deaths(self.moves[-1], " at the last age, whose rates repeat")

    def _reproduction(self, births: np.ndarray) -> Iterator[Finding]:
        if not births.any():
            yield Finding("no_reproduction", "No stage reproduces at any age, so R0 is 0.")
            return
        reached = present = np.asarray(births.any((0, 2)))
        for moves in self.moves != 0:
            present = moves @ present
            reached = reached | present
        if self.last_age == "repeat":
            reached[Graph(self.moves[-1] != 0).descendants(np.flatnonzero(present).tolist())] = True
        yield from self._outside(
            "unreachable",
            np.flatnonzero(reached).tolist(),
            "No newborn ever reaches {}, at any age. Check for a missing rate of growth.",
        )

    def _where(self, kind: str, message: str, cells: np.ndarray) -> Finding:
        """A finding about the cells, by age and stage, of a table."""
        ages, stages = (np.flatnonzero(cells.any(axis)).tolist() for axis in (1, 0))
        place = f"{self._named(stages)} at age{'s' * (len(ages) > 1)} {listing(ages)}"
        return self._finding(kind, message.format(place), stages)
