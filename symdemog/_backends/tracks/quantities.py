"""The quantities that have a formula for all sizes. Each takes the arguments of its namesake."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any

import sympy
from sympy import Dummy, S

from symdemog._arguments import whole_number
from symdemog._backends.tracks.cycle import Cycle, Point, Track, uncovered
from symdemog._backends.tracks.facts import Cell, Expr
from symdemog._backends.tracks.nodes import Element, Total, When, neat
from symdemog._backends.tracks.paths import Label, Paths, never
from symdemog._backends.tracks.renewal import Renewal, one
from symdemog._backends.tracks.tables import Axis, Derivation, Table
from symdemog._backends.tracks.workbook import INDEX, Bound, Free, Name, Variable
from symdemog._errors import InputError, NoAnswerError, located, unknown
from symdemog._formula.indexed import free_names, indexed_formula
from symdemog._formula.tree import Formula

_QUANTITIES = """growth_rate net_reproductive_rate generation_time_parents generation_time_cohort
generation_time_growth stable_stage reproductive_value life_expectancy lifetime_offspring
survivorship age_at_maturity maturity_probability"""


class FamilyDerivation(Derivation):
    """``taken`` are all the names of the family. ``parameters`` are the default for ``wrt``."""

    book: Paths
    quantities = tuple(_QUANTITIES.split())

    def __init__(
        self,
        cycle: Cycle,
        taken: set[str],
        parameters: list[str],
        definitions: Mapping[str, Formula],
        stable: bool = False,
    ) -> None:
        super().__init__(Paths(cycle, definitions, stable), taken)
        self.cycle, self.parameters, self.sizes = cycle, parameters, cycle.sizes
        self._free, self._times = cache(Dummy), cache(self._time_spent)
        self._indexed = [*cycle.outline.vectors, *(x.name for x in cycle.outline.local if x.letter)]
        self._first_mature = cache(self._start_of_maturity)

    @cached_property
    def renewal(self) -> Renewal:
        return Renewal(self.book)

    def named(self, name: str) -> Expr:
        return self.book.named(name)

    def variables(self) -> list[str]:
        return [
            *self.parameters,
            *(f"{x}[{self.letter('kjm')}]" for x in self.cycle.outline.vectors),
        ]

    def variable(self, text: str) -> tuple[Variable, Axis]:
        book, indexed, letter = self.book, self._indexed, self.letter("kjm")
        if text in indexed:
            raise InputError(f"{text} has an index. Write {text}[{letter}].")
        if text in self.taken:
            if not (node := book.named(text)).is_Symbol:
                raise InputError(f"{text} is fixed, or follows from other sizes.")
            return Variable(node), Axis(text)
        formula = indexed_formula(text)
        if formula.kind != "element" or formula.value not in indexed:
            raise unknown("parameter", text, self.variables())
        low, high = self.cycle.extent(formula.value)
        if low is None:
            uncovered(f"the lowest index of {formula.value} depends on which size is the least")
        letters = [name for name in free_names(formula) if name not in self.taken]
        if letters and formula.parts[0].kind == "name":
            free = Free(self._free(letters[0]), low, high)
            axis = Axis(f"{formula.value}[{letters[0]}]", (free,), (f"{formula.value}_", ""))
            return Variable(
                Element(book.named(formula.value).args[0], free.symbol), free.conditions
            ), axis
        index = self._fixed_index(formula, low, high)
        return Variable(Element(book.named(formula.value).args[0], index)), Axis(text)

    def _fixed_index(self, element: Formula, low: Expr, high: Expr) -> Expr:
        if not set(free_names(element)) <= set(self.sizes):
            raise InputError(
                f"the index of {element} must be made of sizes and whole numbers. For every index, "
                "give wrt a letter alone, as in P[k], or leave start out."
            )
        index = self.cycle.index(element.parts[0])
        self.book.assume(*Free(index, low, high).conditions)
        if not self.book.base.is_possible:
            end = "upwards" if high is None else f"to {high}"
            raise InputError(f"there is no {element}: its index runs from {low} {end}.")
        return index

    def _stage(self, text: Any) -> Point:
        if not isinstance(text, str):
            uncovered("start is not one stage")
        with located("start"):
            if (track := self.cycle.tracks.get(text.strip())) and track.is_single:
                return Point(track, S.Zero)
            name, bracket, rest = text.partition("[")
            if not (
                bracket and (track := self.cycle.tracks.get(name.strip())) and not track.is_single
            ):
                raise unknown("stage", text, (x.label(x.low) for x in self.cycle.tracks.values()))
            element = indexed_formula(f"`{track.name}`[{rest}")
            return Point(track, self._fixed_index(element, track.low, track.high))

    def _by_stage(self, formula: Callable[[Point], Expr], start: Any = None) -> Table:
        """For each track, or for ``start``."""
        if start is not None:
            return Table.of(formula(self._stage(start)))
        rows: dict[tuple[Axis, ...], Expr] = {}
        for track in self.cycle.tracks.values():
            free = Free(self._free(letter := self.letter("ijm")), track.low, track.high)
            axis = Axis(track.label(letter), (free,), (f"{track.name}[", "]"))
            axis = Axis(track.name) if track.is_single else axis
            with self.book.given(*axis.conditions):
                rows[axis,] = formula(Point(track, S.Zero if track.is_single else free.symbol))
        return Table(rows)

    def growth_rate(self) -> Table:
        return Table.of(self.renewal.growth_rate)

    def euler_lotka(self) -> Table:
        return Table.of(self.renewal.equation)

    def net_reproductive_rate(self) -> Table:
        return Table.of(self._r0)

    def generation_time_parents(self, population: Any = None, *, weighted: bool = True) -> Table:
        self._refuse_options(
            population is not None or not (weighted or len(self.renewal.types) == 1)
        )
        return Table.of(self.renewal.generation_time)

    def generation_time_growth(self) -> Table:
        return Table.of(sympy.log(self._r0) / sympy.log(self.renewal.growth_rate))

    @cached_property
    def _r0(self) -> Expr:
        x = self.renewal.net_reproductive_rate
        return (
            self.book.define(Name("R_0", "net reproductive rate", x))
            if x.has(Total) or x.is_Add
            else x
        )

    def generation_time_cohort(self, *, weighted: bool = True) -> Table:
        book, renewal, z = self.book, self.renewal, Dummy("root")
        is_one = len(renewal.types) == 1
        if not is_one:
            renewal.growth_rate  # noqa: B018  (the mix of newborns depends on it)
        births = renewal.births(renewal.worth if weighted else dict.fromkeys(renewal.types, S.One))
        whole = self._r0 if is_one else book.inner(births, renewal.cohort(S.One))
        ahead = book.backward(births, S.One, Label("Q", "lifetime offspring from {}"))
        total = book.inner(births, renewal.cohort(z))
        by_stage = partial(book.inner, ahead, renewal.cohort(S.One))
        mean = renewal.mean_steps(total, z, S.One, whole, by_stage)
        return Table.of(mean * renewal.only_if(total))

    def stable_stage(self) -> Table:
        z = self.renewal.growth_rate
        w = self.renewal.cohort(z)
        total = self.book.settled(z * self.book.inner(w, one))
        total = self.book.define(
            Name("W", "the sum of the stable numbers, for each newborn", total)
        )
        return self._by_stage(lambda point: z * w(*point) / total)

    def reproductive_value(self) -> Table:
        v, types = self.renewal.values, self.renewal.types
        for track in self.cycle.tracks.values():
            if (first := self.book.settled(v(track, track.low))) != 0:
                break
        self.book.assume(track.high - track.low)
        if Point(track, track.low) == types[0]:
            first = S.One
        return self._by_stage(lambda point: (S.One if point == types[0] else v(*point)) / first)

    def life_expectancy(self, start: Any = None, *, age: Any = 0) -> Table:
        self._refuse_options(not (isinstance(age, int) and age >= 0))
        with self.book.survivors() as place:
            return self._collected(one, Label("e", "life expectancy in {}"), start, place)

    def lifetime_offspring(self, start: Any = None) -> Table:
        births = self.renewal.births(dict.fromkeys(self.renewal.types, S.One))
        return self._collected(births, Label("Q", "lifetime offspring from {}"), start, lambda x: x)

    def _collected(
        self, reward: Any, label: Label, start: Any, place: Callable[[Point], Point]
    ) -> Table:
        """From one stage, with a term for each stage that is reached."""
        book = self.book
        if start is None:
            ahead = book.backward(reward, S.One, label)
            return self._by_stage(lambda x: ahead(*place(x)))
        return self._by_stage(lambda x: book.inner(reward, self._times(place(x), S.One)), start)

    def _time_spent(self, start: Point, z: Expr, ended: Any = never) -> Any:
        meaning = (
            f"time spent in {{}}{' before maturity' * (ended is not never)}, starting in {start}"
        )
        times = self.book.forward(
            {start: S.One}, z, Label("N", meaning, scope=start.conditions), ended
        )
        return partial(times, plain=True)

    def survivorship(
        self, start: Any = None, *, max_age: int | None = None, first_age: int = 0
    ) -> Table:
        first = S(whole_number(first_age, "first_age"))
        last = None if max_age is None else S(whole_number(max_age, "max_age", first_age))
        age = Free(self._free(letter := self.letter("xat")), first, last)
        axis = Axis(letter, (age,), ("", ""), is_axis=False)
        with self.book.given(*age.conditions), self.book.survivors() as place:
            table = self._by_stage(lambda x: self.book.alive(place(x), age.symbol - first), start)
        return Table({(axis, *axes): x for axes, x in table.rows.items()})

    def _mature(self, track: Track, index: Expr) -> Expr:
        """1 in a stage that has offspring."""
        first = self._first_mature(track)
        return S.Zero if first is None else S.One if first == track.low else When(index - first)

    def _start_of_maturity(self, track: Track) -> Expr | None:
        """That the stages from there on have offspring becomes a condition on their rates."""
        book, links = self.book, [x for x in self.cycle.births if x.source.track is track]
        if not (links := [x for x in links if book.rate(x, INDEX) != 0]):
            return None
        first = track.low if any(link.arc.letter for link in links) else track.high
        span = None if first == track.high else (first, track.high)
        mixed = f"only some stages of {track.name} have offspring, so split that range"
        if not span and any(link.source.at != first for link in links):
            uncovered(mixed)
        with book.within(span):
            births = book.outflow(links, one, Point(track, INDEX if span else first))
            for x, conditions in book.cells(births, neat):
                ends = self._ends(span, conditions) if span and x.has(INDEX) else None
                if 0 in (x, *(x.xreplace({INDEX: end}) for end in ends or ())):
                    uncovered(mixed)
                if not x.is_Number:
                    book.bounds[Bound(S.Zero, x, ends)] = None
        return first

    def _ends(self, span: tuple[Expr, Expr], conditions: tuple[Expr, ...]) -> tuple[Expr, Expr]:
        """The first and the last ``INDEX`` of one case."""
        inside = [*Free(INDEX, *span).conditions, *conditions]
        lows, highs = self.book.base.limits(INDEX, inside)
        if lows[1:] or highs[1:] or not all(x.has(INDEX) for x in conditions):
            uncovered("which rates make a stage mature depends on the sizes")
        return lows[0], highs[0]

    def maturity_probability(self, start: Any = None) -> Table:
        return self._by_stage(partial(self._maturing, S.One), start)

    def _maturing(self, z: Expr, start: Point) -> Expr:
        return z * self.book.inner(self._mature, self._times(start, z, self._mature))

    def age_at_maturity(self, start: Any = None, *, first_age: int = 0) -> Table:
        book, z, first = self.book, Dummy("root"), whole_number(first_age, "first_age")
        label = Label("M", "the chance of maturing from {}")
        ahead = book.backward(self._mature, S.One, label, self._mature)

        def age(point: Point) -> Expr:
            if (chance := book.settled(self._maturing(S.One, point))) == 0:
                if start is not None:
                    raise NoAnswerError(f"Those who start in {point} never mature.")
                return S.NaN

            def by_stage() -> Expr:
                return book.inner(ahead, self._times(point, S.One, self._mature)) - chance

            total = self._maturing(z, point)
            mean = self.renewal.mean_steps(total, z, S.One, chance, by_stage)
            return (first + mean) * self.renewal.only_if(chance)

        return self._by_stage(age, start)

    def _refuse_options(self, are_given: bool) -> None:
        if are_given:
            uncovered("these options are not covered")

    def vectors(self) -> dict[str, list[list[list[Cell]]]]:
        """Only exported code needs their ends."""
        return {x: [self.cycle.plain_ends(x)] if self.book.stable else [] for x in self._indexed}

    def assumptions(self) -> tuple[list[Expr], list[Expr]]:
        return self.cycle.lengths, [
            x for x in self.book.base if x not in self.cycle.lengths or x in self.cycle.needs
        ]
