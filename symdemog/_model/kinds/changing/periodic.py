"""A cycle of seasons."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import add
from typing import Any, Self

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, ones, place, stack
from symdemog._errors import InputError, SymdemogError, held_warnings, located, unknown, warn
from symdemog._model.base import PARTS, SPLIT, check_texts
from symdemog._model.entries import read_entries, read_stages
from symdemog._model.kinds.changing.reading import Given, Side, by_name, census, pooled
from symdemog._model.kinds.changing.several import Member, Several, SeveralView
from symdemog._model.kinds.derived import Matrices
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import file_fields
from symdemog._model.quantity import peek
from symdemog._model.view import view_of

_UNFIT = (
    "Each season must start from the stages that the one before leads to. Give the seasons in "
    'the order in which they act, with columns as "from".'
)
_EXTREME = (
    "Within one cycle the numbers change by more than 150 powers of ten, so floats may give 0 or "
    "infinity. Use projection_model, whose step is one season, or evaluate(..., digits=15)."
)


class PeriodicModel(Several):
    """Seasons that follow each other in a fixed cycle. A time step is one whole cycle.

    ``seasons`` is a list or a mapping by name, in the order in which they act. Each is a model, a
    matrix, or a mapping of "survival" and "fertility" to matrices. A matrix may lead to more or
    fewer stages than it starts from. Parameters of the same name are the same parameter.

    The census is just before the first season, so the projection matrix is ``B_m ... B_2 B_1``.
    Its survival is the product of the seasons' survival, and the rest are its offspring. For the
    sensitivity to a season's entries, give that season as ``wrt``. Caswell and Trevisan (1994).

    >>> year = sd.PeriodicModel({"spring": [["g"], ["1 - g"]], "rest": [["y", "s"]]})
    >>> sd.derive(sd.growth_rate, year, wrt="g")
    y - s
    """

    _kind = "a cycle of seasons"
    _word = "season"
    _file_marks = ("seasons",)
    _file_keys = ("stages", "seasons")

    def __init__(
        self,
        seasons: Any,
        *,
        stages: Sequence[Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        name: str = "",
        source: str = "",
        description: str = "",
        _origin: str = "",
    ) -> None:
        with located(_origin):
            check_texts(name=name, source=source, description=description)
            named = by_name(seasons, self._word)
            with located("stages"):
                listed = [] if stages is None else [Side("stages lists", read_stages(stages))]
        labels = [f"season {key!r}" for key in named]
        given = [Given(x, label, _origin) for x, label in zip(named.values(), labels)]
        with located(_origin):
            usual = listed[0].names if listed else ()
            starts = [census([*listed, *given[0].starts, *given[-1].ends], usual, _UNFIT)]
            for before, after in pairwise(given):
                starts.append(census([*after.starts, *before.ends], starts[0], _UNFIT))
        ends = [*starts[1:], starts[0]]
        models, shared = pooled(
            dict(zip(labels, map(Given.model, given, starts, ends))),
            parameters,
            definitions,
            [],
            _origin,
            'Give each season its own, as in model.at({0}="{0}_winter", {0}_winter=0.5).',
        )
        if any({"fertility", "clonal"} & set(x._written) for x in models):
            models = list(map(_with_births, models))
        self._settle(
            name=name,
            source=source,
            description=description,
            stages=starts[0],
            _members=dict(zip(named, map(Member, models, starts, ends))),
            _parameters=shared,
        )
        if PeriodicView(self).is_extreme():
            warn(_EXTREME)

    @property
    def seasons(self) -> tuple[str, ...]:
        """The names of the seasons, in the order in which they act."""
        return tuple(self._members)

    def starting(self, season: Any) -> Self:
        """The same cycle, with its census just before ``season``.

        >>> year = sd.PeriodicModel({"spring": [[0.75], [0.25]], "rest": [[2, 0.5]]})
        >>> sd.stable_stage(year.starting("rest")).tolist()
        [0.75, 0.25]
        """
        members = _rotated(self._members, season)
        return self._changed(_members=members, stages=members[str(season)].starts)


def _with_births(season: Any) -> Any:
    """Beside seasons that have births, one with survival alone has none."""
    if not (isinstance(season, Model) and season._written == ("survival",)):
        return season
    none = read_entries({}, season.stages, "")
    return season._changed(_entries={**season._entries, "fertility": none})


def _rotated(members: Mapping[str, Member], season: Any) -> dict[str, Member]:
    names = list(members)
    if str(season) not in names:
        raise unknown("season", season, names)
    first = names.index(str(season))
    return {name: members[name] for name in names[first:] + names[:first]}


class PeriodicView(SeveralView):
    """Its usual four matrices are those of a whole cycle."""

    methods = ("starting",)

    def given(self, part: str) -> Array:
        first, *rest = self.members
        result = self.block(first, part)
        if part in ("projection", "survival"):
            return reduce(lambda x, name: self.block(name, part) @ x, rest, result)
        # A line of descent counts by the way in which it began. No term is a difference.
        alive = self.block(first, "survival")
        for name in rest:
            whole = reduce(add, (self.block(name, each) for each in SPLIT))
            result = whole @ result + self.block(name, part) @ alive
            alive = self.block(name, "survival") @ alive
        return result

    def is_extreme(self) -> bool:
        with suppress(SymdemogError), held_warnings():
            blocks = (self.block(name, "projection") for name in self.members)
            numbers = accumulate(blocks, lambda x, block: block @ x, initial=ones((self.size,)))
            totals = peek(self, stack([x.sum() for x in numbers]))
            return bool(((totals > 0) & (totals < 1e-150) | (totals > 1e150)).any())
        return False

    def starting(self, season: Any) -> Self:
        self._refuse_probe_of_cycle()
        members = _rotated(self.members, season)
        stages = members[str(season)].starts
        return self._changed(members=members, stages=stages, stage_index=pd.Index(stages))

    def equivalent(self) -> Matrices:
        """A state for each stage before each season. A time step is then one season."""
        self._refuse_probe_of_cycle()
        members = self.members.items()
        states = tuple(f"{stage} before {name}" for name, x in members for stage in x.starts)
        edges = np.cumsum([len(x.starts) for _, x in members])
        spans = np.split(np.arange(len(states)), edges[:-1])

        def cyclic(part: str) -> Array:
            blocks = zip(self.members, spans, [*spans[1:], spans[0]])
            pieces = [(np.add.outer(b * len(states), a), self.block(k, part)) for k, a, b in blocks]
            return place((len(states),) * 2, pieces)

        parts: dict[str, Callable[[], Array]] = {part: partial(cyclic, part) for part in PARTS}
        return Matrices(states, parts)

    def _refuse_probe_of_cycle(self) -> None:
        if any(part in PARTS for part, _ in self.part_probes):
            raise InputError(
                "This quantity looks within the cycle, so a change in the matrix of the whole "
                f"cycle does not determine it. Ask for a season: wrt={next(iter(self.members))!r}."
            )


view_of.register(PeriodicModel, PeriodicView)


@file_fields.register
def _(model: PeriodicModel) -> dict[str, Any]:
    seasons = {name: model._member_fields(x) for name, x in model._members.items()}
    return {"stages": list(model.stages), "seasons": seasons}
