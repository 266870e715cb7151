"""The structure of a family: its tracks in order, and what its sizes must be."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache, reduce
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, product
from operator import mul
from typing import NamedTuple, NoReturn

import sympy
from sympy import Dummy, S

from symdemog._algebra.program import in_order
from symdemog._backends.tracks.facts import Cell, Expr, Facts
from symdemog._backends.tracks.nodes import When
from symdemog._backends.tracks.outline import Arc, End, Outline
from symdemog._errors import InputError, NoAnswerError, listing
from symdemog._formula.indexed import linear
from symdemog._formula.tree import Formula

# The index of an arc.
LETTER = Dummy("index")
Definitions = tuple[tuple[str, Formula], ...]


class UncoveredError(NoAnswerError):
    """There is no formula for all sizes, though there may be one for each."""


def uncovered(reason: str) -> NoReturn:
    raise UncoveredError(
        f"There is no formula for all sizes here: {reason}. Fix the sizes, as with "
        "family.fix(n=5) or --fix n=5, and ask again."
    )


@dataclass(eq=False)
class Track:
    """A range of stages. A single stage is a track from 0 to 0.

    Individuals ``stay`` or ``move`` on. The ``last`` stage may have a rate of staying of its own.
    """

    name: str
    low: Expr
    high: Expr
    is_single: bool
    stay: Link | None = None
    move: Link | None = None
    last: Link | None = None
    sources: list[Link] = field(default_factory=list)

    @property
    def span(self) -> tuple[Expr, Expr] | None:
        return None if self.is_single else (self.low, self.high)

    def label(self, index: object) -> str:
        return self.name if self.is_single else f"{self.name}[{index}]"


class Point(NamedTuple):
    track: Track
    at: Expr

    @property
    def conditions(self) -> tuple[Expr, Expr]:
        """For it to exist."""
        return self.at - self.track.low, self.track.high - self.at

    def __str__(self) -> str:
        return self.track.label(self.at)


@dataclass(eq=False)
class Link:
    """An arc, whose ends may hold ``LETTER``. It gives way to other arcs at its ``gaps``."""

    arc: Arc
    source: Point
    target: Point
    gaps: list[Expr] = field(default_factory=list)

    @property
    def conditions(self) -> list[Expr]:
        """On ``LETTER``, for both ends to exist."""
        return [x for end in (self.source, self.target) for x in end.conditions if x.has(LETTER)]

    @property
    def exists(self) -> Expr:
        others = (When(LETTER - gap - 1) + When(gap - LETTER - 1) for gap in self.gaps)
        return reduce(mul, [*map(When, self.conditions), *others], S.One)

    def reaches_the_end(self, facts: Facts) -> bool:
        """Whether it leads out of the last stage of its track."""
        last = self.limits(facts)[1] if self.arc.letter else [LETTER]
        return [self.source.at.xreplace({LETTER: x}) for x in last] == [self.source.track.high]

    def limits(self, facts: Facts) -> tuple[list[Expr], list[Expr]]:
        """What may be the first, and the last, value of ``LETTER``."""
        return facts.limits(LETTER, self.conditions)


class Cycle:
    """``needs`` are the conditions for single arcs to exist, and ``facts`` all that is assumed.

    ``refusal`` says why the recurrences cannot be solved, if they cannot. ``sizes`` include the
    names by which ``definitions`` give other sizes.
    """

    def __init__(self, outline: Outline, definitions: Mapping[str, Formula]) -> None:
        self.outline, self.definitions = outline, definitions
        behind = (name for formula in definitions.values() for name in formula.names)
        self.sizes = tuple(dict.fromkeys((*outline.sizes, *behind)))
        self.tracks = {}
        for name, ends, _ in outline.ranges:
            low, high = map(self.index, ends) if ends else (S.Zero, S.Zero)
            self.tracks[name] = Track(name, low, high, not ends)
        self.links = [
            Link(x, self._point(x, x.source), self._point(x, x.target)) for x in outline.arcs
        ]
        self.lengths = [x.high - x.low + 1 for x in self.tracks.values()]
        self.facts, self.needs = Facts(self.lengths), list[Expr]()
        for link in self.links:
            fixed = (end for end in (link.source, link.target) if not end.at.has(LETTER))
            self._need([x for end in fixed for x in end.conditions], link)
        for link in () if definitions else self.links:
            if not self.facts.given(*link.conditions).is_possible:
                self._need([S.NegativeOne], link)
        self.births = [link for link in self.links if link.arc.table != "survival"]
        self.survivals = [link for link in self.links if link.arc.table == "survival"]
        self.refusal, self.ends = "", cache(self._ends)
        try:
            self._classify()
        except UncoveredError as error:
            self.refusal = str(error)

    def index(self, formula: Formula, letters: Mapping[str | None, Expr] | None = None) -> Expr:
        def value(name: str | None) -> Expr:
            if name is None or name in (letters or {}):
                return S.One if name is None or letters is None else letters[name]
            is_defined = name in self.definitions
            return self.index(self.definitions[name]) if is_defined else sympy.Symbol(name)

        return sympy.Add(*(times * value(name) for name, times in linear(formula).items()))

    def _point(self, arc: Arc, end: End) -> Point:
        index = S.Zero if end.at is None else self.index(end.at, {arc.letter: LETTER})
        return Point(self.tracks[end.stage], index)

    def _need(self, conditions: list[Expr], link: Link) -> None:
        self.needs += conditions
        self.facts = self.facts.given(*conditions)
        if not self.facts.is_possible:
            ranges = listing(x.text for x in self.outline.ranges)
            raise InputError(
                f"{link.arc.place}: at no size do both ends of this arc exist. "
                f"The stages are {ranges}."
            )

    def _classify(self) -> None:
        for link in self.births:
            if link.target.at.has(LETTER):
                uncovered(f"{link.arc.place} gives birth into a whole range of stages")
        for link in self.survivals:
            track, step = link.target.track, link.target.at - link.source.at
            if link.source.track is not track:
                track.sources.append(link)
            elif link.arc.letter and step in (0, 1):
                setattr(track, "move" if step else "stay", link)
            elif step == 0 and link.source.at == track.high:
                track.last = link
            elif not link.arc.letter and step in (0, 1):
                uncovered(f"{link.arc.place} is an exception within a range. Split the range there")
            else:
                uncovered(f"{link.arc.place} neither stays nor moves on by one stage")
        for first, second in combinations(self.links, 2):
            if first.arc.table == second.arc.table:
                self._separate(*sorted((first, second), key=lambda link: not link.arc.letter))
        earlier = {x.name: [y.source.track.name for y in x.sources] for x in self.tracks.values()}
        try:
            self.order = [self.tracks[name] for name in TopologicalSorter(earlier).static_order()]
        except CycleError as error:
            uncovered(f"survivors can go round, {' -> '.join(error.args[1])}")

    def _separate(self, first: Link, second: Link) -> None:
        """Where two arcs join the same stages, one with an index gives way to one without."""
        pairs = (first.source, second.source), (first.target, second.target)
        if any(a.track is not b.track for a, b in pairs):
            return
        other = {LETTER: Dummy()}
        gaps = [a.at - b.at.xreplace(other) for a, b in pairs]
        inside = [*first.conditions, *(x.xreplace(other) for x in second.conditions)]
        if not self.facts.given(*inside, *gaps, *(-x for x in gaps)).is_possible:
            return
        for gap in (sign * x for x in gaps for sign in (1, -1) if x != 0):
            if not first.arc.letter and self.facts.entails(gap):
                return self._need([gap - 1], second)
        places = {LETTER - x for x in gaps if x != 0}
        if first.arc.letter and not second.arc.letter and len(places) == 1:
            return first.gaps.append(places.pop())
        uncovered(f"{first.arc.place} and {second.arc.place} can join the same two stages")

    def onward(
        self, starts: list[Track], ends: Callable[[Link], tuple[Point, Point]]
    ) -> list[Track]:
        """The tracks that survivors reach from ``starts``, taking each arc by its ``ends``."""
        pairs = [ends(link) for track in self.tracks.values() for link in track.sources]
        return in_order(starts, lambda track: [b.track for a, b in pairs if a.track is track])

    def uses(self, name: str) -> Iterator[tuple[Expr, list[Expr]]]:
        """Each index at which a vector or a definition is used, with the conditions on it."""
        local = {x.name: x for x in self.outline.local}

        def visit(
            node: Formula, letters: dict[str | None, Expr], inside: list[Expr]
        ) -> Iterator[tuple[Expr, list[Expr]]]:
            if node.kind in ("sum", "product"):
                low, high = (self.index(x, letters) for x in node.parts[1:])
                bound = Dummy()
                yield from visit(
                    node.parts[0],
                    letters | {node.value: bound},
                    [*inside, bound - low, high - bound],
                )
            elif node.kind in ("element", "name"):
                index = self.index(node.parts[0], letters) if node.parts else None
                if node.value == name and node.parts:
                    yield index, inside
                elif node.value in local and node.value not in letters:
                    yield from visit(
                        local[node.value].formula, {local[node.value].letter: index}, inside
                    )
                elif node.value in self.definitions and node.value not in letters:
                    yield from visit(self.definitions[node.value], {}, inside)
            else:
                for part in node.parts:
                    yield from visit(part, letters, inside)

        for link in self.links:
            for sides in product(*((LETTER - x - 1, x - LETTER - 1) for x in link.gaps)):
                inside = [*link.conditions, *sides]
                yield from visit(link.arc.rate, {link.arc.letter: LETTER}, inside)

    def _ends(self, name: str, sign: int) -> list[Cell]:
        """The highest index at which a vector or a definition is used is the greatest of those
        whose conditions hold. With a ``sign`` of -1, the lowest is the least.
        """
        end, found = sympy.Symbol("`end"), dict[Cell, None]()
        for index, inside in self.uses(name):
            rows = [*inside, sign * index - end]
            while letters := {letter for x in rows for letter in x.atoms(Dummy)}:
                i = max(letters, key=lambda letter: letter.dummy_index)  # the innermost
                pairs = [(a, b) for a in rows for b in rows if a.coeff(i) > 0 > b.coeff(i)]
                rows = [x for x in rows if not x.has(i)]
                rows += [a.coeff(i) * b - b.coeff(i) * a for a, b in pairs]
            if any(x.coeff(end) < -1 for x in rows):
                uncovered(f"a limit of {name}'s index advances by more than 1")
            tops, rest = [x + end for x in rows if x.has(end)], [x for x in rows if not x.has(end)]
            for top in self.facts.given(*rest).greatest(tops, -1):
                if self.facts.given(*(own := [*rest, *(x - top for x in tops)])).is_possible:
                    found[sign * top, tuple(self.facts.news(own))] = None
        for x, needs in list(found)[::-1]:
            others = ([*more, sign * (y - x)] for y, more in found if (y, more) != (x, needs))
            if any(all(map(self.facts.given(*needs).entails, each)) for each in others):
                del found[x, needs]
        return list(found)

    def plain_ends(self, name: str) -> list[list[Cell]]:
        """The lowest and the highest, each without conditions if it is the same for all sizes."""
        firsts, lasts, given = self.ends(name, -1), self.ends(name, 1), self.facts.given
        for x, needs in firsts:
            others = [(y, given(*more)) for y, more in firsts]
            if all(
                known.entails(y - x) and all(known.given(-c - 1).entails(x - y) for c in needs)
                for y, known in others
            ):
                is_plain = len(lasts) == 1 and not given(lasts[0][0] - x).news([*lasts[0][1]])
                return [[(x, ())], [(lasts[0][0], ())] if is_plain else lasts]
        return [firsts, lasts]

    def extent(self, name: str) -> Iterator[Expr | None]:
        """A lowest and a highest index that serve for all sizes. Either may be None."""
        for sign in (-1, 1):
            ends = [(x, self.facts.given(*needs)) for x, needs in self.ends(name, sign)]
            bounds = (x for x, _ in ends if all(known.entails(sign * (x - y)) for y, known in ends))
            yield next(bounds, None)


@lru_cache(32)
def cycle_of(outline: Outline, definitions: Definitions) -> Cycle:
    return Cycle(outline, dict(definitions))
