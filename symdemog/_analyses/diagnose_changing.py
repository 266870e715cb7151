"""What is unusual about a model in random environments."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.tolerances import MOST_SURVIVAL
from symdemog._analyses.findings import Examiner
from symdemog._backends.stochastic.long_run import leading_parts
from symdemog._backends.stochastic.process import Part, long_run_mix, parts_of, whole_process
from symdemog._backends.stochastic.walk import Walk
from symdemog._errors import InputError, SymdemogError, listing
from symdemog._model.kinds.changing.several import members_of
from symdemog._model.kinds.changing.stochastic import stochastic
from symdemog._model.protocol import Finding, numbers_of
from symdemog._model.quantity import peek
from symdemog._model.view import view_of


def excess_survival(model: Any) -> Iterator[Finding]:
    """In each season or environment."""
    for label, member in members_of(model).items():
        with suppress(InputError):
            totals = np.nansum(numbers_of(member, "survival"), axis=0)
            if over := {x: t for x, t in zip(member.stages, totals) if t > MOST_SURVIVAL}:
                where = listing(f"{stage!r} ({total:.13g})" for stage, total in over.items())
                yield Finding(
                    "survival_above_one",
                    f"In {label}, survival sums to more than 1 in {where}. Check for rounding, "
                    "offspring counted as survivors, or a transposed matrix.",
                    tuple(over),
                )


class YearsExaminer(Examiner):
    """A single year may well be reducible or lack births. What counts is all of them together."""

    usual = " Every stage leads to every other, and the stage mix forgets where it began."

    def __init__(self, model: Any) -> None:
        super().__init__(model.stages)
        self.model, self.years = model, stochastic(view_of(model))
        self.size += f" in {len(model.environments)} environments"

    def findings(self) -> Iterator[Finding]:
        yield from excess_survival(self.model)
        try:
            matrices, chain = (
                peek(self.years, x) for x in (self.years.stacked(), self.years.chain)
            )
        except SymdemogError as error:
            yield Finding("not_examined", f"The life cycle was not examined. {error}")
            return
        shares = chain @ long_run_mix(chain)
        if unused := tuple(x for x, share in zip(self.model.environments, shares) if not share):
            yield Finding(
                "unused_environment",
                f"In the long run, {listing(map(repr, unused))} never comes, so it plays no part.",
                unused,
            )
        graph = Graph(matrices[shares > 0].any(0))
        if not (parts := list(parts_of(whole_process(matrices, chain)))):
            yield Finding(
                "dies_out",
                "Some run of environments leaves no one alive, and in time one will come. So λs is "
                "0, however fast the mean matrix grows. Check for rates that are 0 only because no "
                "one was seen to make the move. quasi_extinction_probability still applies.",
            )
            return
        if len(parts) > 1:
            parts = [part for part, _ in leading_parts(parts, seed=0, effort=1)]
        groups = [part.stages.tolist() for part in parts]
        if len(graph.groups()) > 1:
            yield self._finding(
                "reducible",
                f"Over all environments, the life cycle falls into the groups "
                f"{self._groups(graph.groups())}, and no loop joins any two."
                + f" λs is that of {self._groups(groups)} alone."
                * (len(parts) == 1),
                self._rest(groups[0] if len(parts) == 1 else []),
            )
        if len(parts) > 1:
            yield self._finding(
                "tied",
                f"Separate cohorts, in {self._groups(groups)}, tie for λs. It is defined, but its "
                "sensitivities are refused.",
                {stage for group in groups for stage in group},
            )
        else:
            yield from self._mixing(parts[0])

    def _mixing(self, part: Part) -> Iterator[Finding]:
        if period := int(np.bincount(part.origin).max()) - 1:
            yield self._finding(
                "periodic",
                f"The life cycle is periodic: it holds {period + 1} cohorts that never mix. Each "
                "grows at λs, and their total a little faster for a long time.",
                part.stages.tolist(),
            )
        if (walk := Walk(part.process, np.random.default_rng(0))).memory:
            yield Finding(
                "slow_mixing",
                f"The stage mix still remembers its start after {walk.span:,} steps. So λs says "
                "little about any nearer future, and may have few digits and no sensitivities.",
            )
