"""Findings about a model: how they name stages, and those that all kinds of model share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._errors import listing
from symdemog._model.protocol import (
    Finding,
)

# A list of stages that would take more characters than this is given by number.
_LONGEST_LIST = 100
# Closer than this to a tie or to immortality, the last typed digits decide the results.
NEARLY = 1e-5


class Examiner:
    """The base of what examines one kind of model."""

    # What it means that nothing was found.
    usual = ""
    # What was measured, whatever was found.
    measured = ""

    def __init__(self, stages: Sequence[str]) -> None:
        self.stages = stages
        self.size = f"{len(stages)} stage{'s' * (len(stages) > 1)}"
        self.used_numbers = False

    def findings(self) -> Iterator[Finding]:
        raise NotImplementedError

    def deaths(self, survival: np.ndarray, when: str = "") -> Iterator[Finding]:
        """Groups of stages in which no one dies, or almost no one."""
        # A missing rate can only lengthen lives, so what is immortal without it is immortal.
        least = Dominant(Floats(), np.nan_to_num(survival))
        pairs = [(group, 1 - radius.value) for group, radius in zip(least.groups, least.radii)]
        if endless := [group for group, loss in pairs if loss <= ROUNDING]:
            stages = [stage for group in endless for stage in group]
            cause = (
                "Their numbers even grow, because survival sums to more than 1."
                if least.value > 1 + NEARLY
                else "A survival of 1 often means only that no death was seen in a small sample."
            )
            yield self._finding(
                "immortal",
                f"Some individuals never die: survival keeps up their numbers for ever in "
                f"{self._groups(endless)}. Life expectancy is infinite from "
                f"{self._named(least.graph.ancestors(stages))}{when}. {cause}",
                stages,
            )
        if slow := {tuple(group): loss for group, loss in pairs if ROUNDING < loss < NEARLY}:
            yield self._finding(
                "nearly_immortal",
                f"Almost no one dies in {self._groups(list(slow))}: the share lost in each step is "
                f"as low as {min(slow.values()):.2g}. Lifespans and R0 then hang on the last "
                "digits of the rates. Check for a survival of 1 whose parts were rounded.",
                (stage for group in slow for stage in group),
            )

    def _outside(self, kind: str, inside: Iterable[int], message: str) -> Iterator[Finding]:
        if rest := self._rest(inside):
            yield self._finding(kind, message.format(self._named(rest)), rest)

    def _finding(self, kind: str, message: str, stages: Iterable[int]) -> Finding:
        return Finding(kind, message, tuple(self.stages[index] for index in sorted(stages)))

    def _rest(self, stages: Iterable[int]) -> list[int]:
        return sorted(set(range(len(self.stages))).difference(stages))

    def _named(self, stages: Sequence[int]) -> str:
        if len(stages) == len(self.stages) > 1:
            return "every stage"
        names = ", ".join(repr(self.stages[index]) for index in stages)
        if len(stages) > 1 and len(names) > _LONGEST_LIST:
            names = self._numbered(stages)
        return f"stage{'s' * (len(stages) > 1)} {names}"

    def _groups(self, groups: Sequence[Sequence[int]]) -> str:
        shown = [repr(name) if "," in name else name for name in self.stages]
        texts = [", ".join(shown[index] for index in group) for group in groups]
        if sum(map(len, texts)) > _LONGEST_LIST:
            texts = [self._numbered(group) for group in groups]
        return listing((f"{{{text}}}" for text in texts), most=8)

    def _numbered(self, stages: Sequence[int]) -> str:
        """Stages by position, as in "#1-14, #25"."""
        self.used_numbers = True
        runs = np.split(np.add(stages, 1), np.flatnonzero(np.diff(stages) != 1) + 1)
        return listing(f"#{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs)
