"""A family of life cycles as it was written."""

from __future__ import annotations

from typing import NamedTuple

from symdemog._formula.tree import Formula


class Range(NamedTuple):
    """Stages with one name, and its first and last index. A single stage has no ``ends``."""

    name: str
    ends: tuple[Formula, ...]
    text: str


class End(NamedTuple):
    stage: str
    at: Formula | None


class Arc(NamedTuple):
    """One with a ``letter`` stands for every value of it at which both ends exist."""

    table: str
    source: End
    target: End
    letter: str | None
    rate: Formula
    text: str

    @property
    def place(self) -> str:
        return f'{self.table}, "{self.text}"'


class Local(NamedTuple):
    """A definition that has an index, or that uses one."""

    name: str
    letter: str | None
    formula: Formula

    @property
    def key(self) -> str:
        return f"{self.name}[{self.letter}]" if self.letter else self.name


class Outline(NamedTuple):
    """``vectors`` are the parameters that have an index."""

    ranges: tuple[Range, ...]
    arcs: tuple[Arc, ...]
    local: tuple[Local, ...]
    sizes: tuple[str, ...]
    vectors: tuple[str, ...]
