"""A family written out at given sizes. This shares nothing with the derivation of its formulas."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from symdemog._backends.tracks.outline import Arc, End, Outline
from symdemog._errors import InputError
from symdemog._formula.indexed import SERIES, linear
from symdemog._formula.parser import parse
from symdemog._formula.tree import Formula, name, number
from symdemog._model.entries import MOST_STAGES

Letters = Mapping[Any, int]


def element_name(vector: str, index: int) -> str:
    return f"{vector}_{index}"


def stage_at(text: str, sizes: Mapping[str, int]) -> str:
    """With its index worked out, if that is made of sizes."""
    if match := re.fullmatch(r"(.+)\[(.+)\]", text):
        with suppress(InputError, KeyError):
            return f"{match[1]}[{_value(parse(match[2]), sizes)}]"
    return text


def _value(index: Formula, known: Letters) -> int:
    return sum(times * (known[each] if each else 1) for each, times in linear(index).items())


class Writing:
    """The arguments of a ``Model``. In its rates the ``constants`` stand as numbers.

    ``indices`` has those at which each vector is used.
    """

    def __init__(
        self, outline: Outline, sizes: Mapping[str, int], constants: Mapping[str, int]
    ) -> None:
        self.sizes, self.constants = sizes, constants
        self._local = {x.name: x for x in outline.local}
        self.definitions: dict[str, Formula] = {}
        self.indices: dict[str, set[int]] = defaultdict(set)
        self._ranges = {x.name: x for x in outline.ranges}
        self._members = {x.name: self._range(x.ends) for x in outline.ranges if x.ends}
        for each, members in self._members.items():
            if members.stop < members.start:
                raise InputError(f"stages: {self._ranges[each].text} runs backwards{self.at}.")
        if sum(x.stop - x.start for x in self._members.values()) > MOST_STAGES:
            raise InputError(
                f"there are more than {MOST_STAGES:,} stages{self.at}, which is the limit."
            )
        self.stages = [
            stage
            for each in self._ranges
            for stage in (
                [f"{each}[{k}]" for k in self._members[each]] if each in self._members else [each]
            )
        ]
        if not self.stages:
            raise InputError(f"there is no stage{self.at}.")
        self.tables: dict[str, dict[tuple[str, str], Formula]] = defaultdict(dict)
        written: dict[tuple[str, str, str], Arc] = {}
        # An arc with an index gives way to one without.
        for arc in sorted(outline.arcs, key=lambda x: bool(x.letter)):
            for letters in self._instances(arc):
                ends = self._stage(arc.source, letters), self._stage(arc.target, letters)
                if (other := written.setdefault((arc.table, *ends), arc)) is arc:
                    self.tables[arc.table][ends] = self.formula(arc.rate, letters)
                elif bool(other.letter) == bool(arc.letter):
                    raise InputError(
                        f'{arc.place} and "{other.text}" are both the arc '
                        f'"{" -> ".join(ends)}"{self.at}.'
                    )

    @property
    def at(self) -> str:
        return " at " * bool(self.sizes) + ", ".join(f"{k} = {x}" for k, x in self.sizes.items())

    def _index(self, formula: Formula, letters: Letters | None = None) -> int:
        return _value(formula, {**self.sizes, **(letters or {})})

    def _range(self, ends: tuple[Formula, ...], letters: Letters | None = None) -> range:
        return range(self._index(ends[0], letters), self._index(ends[1], letters) + 1)

    def _instances(self, arc: Arc) -> Iterator[dict[str | None, int]]:
        values: list[set[int]] = []
        for end in (arc.source, arc.target):
            if end.at is None:
                continue
            if arc.letter in end.at.names:
                shift = self._index(end.at, {arc.letter: 0})
                values.append({k - shift for k in self._members[end.stage]})
            elif self._index(end.at) not in (members := self._members[end.stage]):
                span = f"runs from {members.start} to {members.stop - 1}" if members else "is empty"
                raise InputError(
                    f"{arc.place}: there is no {self._stage(end, {})}{self.at}, where "
                    f"{self._ranges[end.stage].text} {span}. Choose other sizes, or give the arc "
                    "an index, so that it is there only where both its ends are."
                )
        yield from ({arc.letter: k} for k in sorted(set.intersection(*values))) if values else [{}]

    def _stage(self, end: End, letters: Letters) -> str:
        return end.stage if end.at is None else f"{end.stage}[{self._index(end.at, letters)}]"

    def formula(self, node: Formula, letters: Letters) -> Formula:
        if node.kind in SERIES:
            indices = self._range(node.parts[1:], letters)
            parts = tuple(self.formula(node.parts[0], {**letters, node.value: k}) for k in indices)
            if len(parts) < 2:
                return parts[0] if parts else number(int(node.kind == "product"))
            return Formula("add" if node.kind == "sum" else "multiply", parts)
        if node.kind == "name" and node.value in (known := {**self.constants, **letters}):
            return number(known[node.value])
        if node.kind not in ("name", "element"):
            parts = tuple(self.formula(part, letters) for part in node.parts)
            return node if parts == node.parts else replace(node, parts=parts, text=None)
        index = self._index(node.parts[0], letters) if node.parts else 0
        text = element_name(node.value, index) if node.parts else node.value
        if (local := self._local.get(node.value)) and text not in self.definitions:
            self.definitions[text] = self.formula(
                local.formula, {local.letter: index} if local.letter else {}
            )
        if node.parts:
            self.indices[node.value].add(index)
        return name(text) if node.parts else node
