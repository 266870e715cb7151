"""Merging stages. What each rule keeps is proved in ``derivations/collapsing-stages``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import perron_vector, require
from symdemog._errors import InputError, listing, located, unknown
from symdemog._model.base import PARTS
from symdemog._model.entries import read_stages
from symdemog._model.kinds.derived import Matrices, transformation
from symdemog._model.view import View

_RULES = ("hooley", "genealogical")


@transformation
def collapse(model: View, groups: Mapping[str, Sequence[str]], *, rule: str = "hooley") -> Matrices:
    """The model with each group of stages merged into one, and with the same parameters.

    ``groups`` maps a new stage to the old ones in it. It takes the place of the first of them, and
    the other stages stay as they are. Hooley's (2000) rule averages the rates over the stable
    stages, and keeps λ and those. ``rule="genealogical"`` (Bienvenu et al. 2017) also keeps
    reproductive values and elasticities, but its survival may pass 1. Neither keeps R0.

    >>> model = sd.Model([[0, 4, 16], [0.5, 0, 0], [0, 0.5, 0]])
    >>> sd.collapse(model, {"old": ["2", "3"]}).projection.round(6)
           1  old
    1    0.0  6.4
    old  0.5  0.4
    """
    if not isinstance(rule, str) or rule not in _RULES:
        raise unknown("rule", rule, _RULES)
    with located("groups"):
        members = _members(model, groups)
    sums = np.array([np.isin(range(model.size), each) for each in members.values()], dtype=float)
    merged = sums.sum(1) @ sums > 1

    def relative(x: Array, mean: Any, lack: str) -> Array:
        """``x`` over a total of its group; 1 for a stage that stays, even if ``x`` is 0 there."""
        totals = (sums @ mean) @ sums + ~merged
        for name, each in members.items():
            totals = require(totals, totals[each[0]], lack.format(name)) if each[1:] else totals
        return x * merged / totals + ~merged

    def collapsed(part: str) -> Array:
        w = perron_vector(model.projection, model.growth)
        shares = relative(w, w, _EMPTY)
        rows: Any = sums
        if rule == "genealogical":
            v = perron_vector(model.projection, model.growth, left=True)
            rows = sums * relative(v, v * shares, _WORTHLESS)
        return rows @ (model.matrix(part) * shares) @ sums.T

    return Matrices(tuple(members), {part: partial(collapsed, part) for part in PARTS})


_EMPTY = (
    "No one is in the group {!r} at the stable stage distribution, so its rates have no average. "
    "Merge it with a stage that is occupied, or leave its stages apart."
)
_WORTHLESS = (
    "The group {!r} has no reproductive value, which the genealogical rule divides by. Merge it "
    "by Hooley's rule first: for such stages, that keeps all that the other does."
)


def _members(model: View, groups: Any) -> dict[str, list[int]]:
    """The positions in each new stage, in the order of the new stages."""
    if not hasattr(groups, "items") or not len(groups):
        raise InputError("expected new stages with their old ones, as in {'young': ['1', '2']}.")
    owners: dict[int, str] = {}
    for name, (_, stages) in zip(read_stages([key for key, _ in groups.items()]), groups.items()):
        listed = [stages] if isinstance(stages, str) or not np.iterable(stages) else list(stages)
        if not listed:
            raise InputError(f"{name!r} lists no stage.")
        for stage in listed:
            if (position := model.position(stage)) in owners:
                raise InputError(f"stage {str(stage)!r} is listed twice.")
            owners[position] = name
    staying = {stage for k, stage in enumerate(model.stages) if k not in owners}
    if taken := sorted(staying.intersection(owners.values())):
        raise InputError(f"{listing(map(repr, taken))} is the name of a stage that stays.")
    members: dict[str, list[int]] = {}
    for position, stage in enumerate(model.stages):
        members.setdefault(owners.get(position, stage), []).append(position)
    return members
