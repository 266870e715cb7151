"""Two tracks as one, where it makes no difference to survival which of them one is on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from itertools import combinations
from typing import Any

from symdemog._backends.tracks.cycle import Cycle, Link, Point, Track
from symdemog._backends.tracks.facts import Expr
from symdemog._backends.tracks.outline import Arc
from symdemog._errors import InputError
from symdemog._formula.tree import Formula


def lumped(cycle: Cycle, rate: Callable[[Arc], Expr]) -> tuple[Cycle, Callable[[Point], Point]]:
    """The cycle on which as many survive, and what becomes of each stage there."""
    for a, b in combinations(cycle.tracks.values(), 2):
        with suppress(InputError):
            if a.span == b.span and (merged := _merged(cycle, a, b, rate)):
                break
    else:
        return cycle, lambda point: point
    (fewest, onward), both = lumped(merged, rate), merged.tracks[f"{a.name} or {b.name}"]
    return fewest, lambda x: onward(Point(merged.tracks.get(x.track.name, both), x.at))


def _merged(cycle: Cycle, a: Track, b: Track, rate: Callable[[Arc], Expr]) -> Cycle | None:
    name = dict.fromkeys((a.name, b.name), f"{a.name} or {b.name}")
    links = cycle.survivals
    arcs = defaultdict[Track, dict[Any, Arc]](dict)

    def add(link: Link) -> None:
        ends = (x._replace(stage=name.get(x.stage, x.stage)) for x in link.arc[1:3])
        arc = Arc("survival", next(ends), next(ends), *link.arc[3:])
        key, own = (
            (link.source.at, arc.target.stage, link.target.at, arc.letter),
            arcs[link.source.track],
        )
        own[key] = (
            arc._replace(rate=Formula("add", (own[key].rate, arc.rate))) if key in own else arc
        )

    for link in links:
        add(link)
    first, second = ({key: rate(x) for key, x in arcs[each].items()} for each in (a, b))
    if first != second or name[a.name] in cycle.tracks:
        return None
    ranges = (
        x._replace(name=name.get(x.name, x.name)) for x in cycle.outline.ranges if x.name != b.name
    )
    kept = (x for track, own in arcs.items() if track is not b for x in own.values())
    merged = Cycle(
        cycle.outline._replace(ranges=tuple(ranges), arcs=tuple(kept)), cycle.definitions
    )
    # Arcs that now join the same stages would override each other, and not add up.
    overrides = any(x.gaps for x in (*links, *merged.links)) or cycle.facts.news(merged.needs)
    return None if overrides or merged.refusal else merged
