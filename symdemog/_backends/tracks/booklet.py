"""A finished formula with indices, as plain trees: all that is printed, evaluated and exported."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from symdemog._formula.indexed import free_names
from symdemog._formula.tree import Formula


class Span(NamedTuple):
    """The values of an index. ``high`` is None if they have no end."""

    letter: str
    low: Formula
    high: Formula | None


class Relation(NamedTuple):
    """A chain of ``terms`` with one ``sign``, among ≤ ≥ < =. It holds throughout ``over``."""

    terms: tuple[Formula, ...]
    sign: str
    over: Span | None = None

    @property
    def formulas(self) -> tuple[Formula, ...]:
        """With ``over``, as a sum, in which its letter is not free."""
        if self.over is None or self.over.high is None:
            return self.terms
        parts = Formula("add", self.terms), self.over.low, self.over.high
        return (Formula("sum", parts, self.over.letter),)


class Case(NamedTuple):
    """``formula`` is None where there is no value."""

    formula: Formula | None
    tests: tuple[Relation, ...] = ()


# What may be the first value of an index, and what its last. Of the cases whose tests hold, the
# least is the first, and the greatest the last.
Extent = tuple[tuple[Case, ...], ...]


class Definition(NamedTuple):
    """A name with its line, which is needed only ``within`` some values of the free indices.

    A root is the value above its ``bounds`` at which ``cases`` is 1, or ``sides`` are equal. A
    derivative is ``of`` a name, in some parameters. With no ``cases``, the model has its values.
    """

    name: str
    meaning: str
    cases: tuple[Case, ...]
    letters: tuple[str, ...] = ()
    spans: tuple[Span, ...] = ()
    within: tuple[Relation, ...] = ()
    of: tuple[str, tuple[Formula, ...]] | None = None
    bounds: tuple[Relation, ...] | None = None
    sides: tuple[Formula, ...] = ()


class Key(NamedTuple):
    """A label. With ``spans`` it stands for many, whose indices fill the ``pattern``.

    Unless it ``is_axis``, it only says which indices are free.
    """

    text: str
    spans: tuple[Span, ...] = ()
    pattern: tuple[str, ...] = ()
    is_axis: bool = True

    def label(self, indices: Iterable[int]) -> str | int:
        texts = list(map(str, indices))
        if self.pattern == ("", ""):
            return int(texts[0])
        return "".join(a + b for a, b in zip(self.pattern or [self.text], [*texts, ""]))


class Entry(NamedTuple):
    keys: tuple[Key, ...]
    cases: tuple[Case, ...]

    @property
    def label(self) -> str:
        return ", ".join(key.text for key in self.keys if key.is_axis)

    @property
    def spans(self) -> list[Span]:
        return [span for key in self.keys for span in key.spans]


@dataclass(frozen=True, eq=False)
class Booklet:
    """``conditions`` are stated, and ``guards`` are tested.

    ``definitions`` come after those that they use. ``vectors`` are the model's names that have
    indices, with their extents for exported code. ``sizes`` are the parameters that count stages.
    """

    title: str
    entries: tuple[Entry, ...]
    definitions: Mapping[str, Definition]
    conditions: tuple[Relation, ...] = ()
    guards: tuple[Relation, ...] = ()
    vectors: Mapping[str, tuple[Extent, ...]] = field(default_factory=dict)
    sizes: tuple[str, ...] = ()

    @cached_property
    def uses(self) -> dict[str, set[str]]:
        """For each definition, every name and free index on which it depends."""
        found: dict[str, set[str]] = {}
        for name, x in self.definitions.items():
            own = names_in(formulas_of(x.cases, x.bounds or ())) - {name, *x.letters}
            own |= names_in(formulas_of((), x.within))
            found[name] = own.union(*(found.get(each, ()) for each in own))
        # What a root's equation uses is needed for the root, and needs the root in turn.
        return {name: own.union(*(found.get(x, ()) for x in own)) for name, own in found.items()}

    @property
    def lines(self) -> list[tuple[Case, ...]]:
        return [*(x.cases for x in self.entries), *(x.cases for x in self.definitions.values())]

    def reached(self, formulas: Iterable[Formula]) -> set[str]:
        own = names_in(formulas)
        return own.union(*(self.uses.get(name, ()) for name in own))

    @cached_property
    def letters(self) -> list[str]:
        """The free indices."""
        return list(dict.fromkeys(span.letter for x in self.entries for span in x.spans))

    @cached_property
    def used(self) -> set[str]:
        """The names that the entries need."""
        limits = (end for x in self.entries for span in x.spans for end in span[1:] if end)
        cases = [case for entry in self.entries for case in entry.cases]
        return self.reached([*formulas_of(cases), *limits])

    @cached_property
    def needed(self) -> frozenset[str]:
        """The names that the entries and the guards need."""
        return frozenset(self.used | self.reached(formulas_of((), self.guards)))


def formulas_of(cases: Iterable[Case], tests: Iterable[Relation] = ()) -> Iterator[Formula]:
    for formula, own in [*cases, Case(None, tuple(tests))]:
        yield from [formula] if formula else []
        yield from (x for test in own for x in test.formulas)


def names_in(formulas: Iterable[Formula]) -> set[str]:
    """Those of elements too."""
    found = set[str]()
    for formula in formulas:
        found.update(free_names(formula), (x.value for x in formula.walk() if x.kind == "element"))
    return found
