"""The ranges, arcs and definitions of a family, from what a user wrote."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from symdemog._algebra.program import in_order
from symdemog._backends.tracks.outline import Arc, End, Local, Outline, Range
from symdemog._errors import InputError, located, unknown
from symdemog._formula.indexed import (
    SERIES,
    Linear,
    free_names,
    indexed_formula,
    is_indexed,
    linear,
)
from symdemog._formula.parser import parse
from symdemog._formula.tree import GROWTH_RATE, Formula
from symdemog._formula.values import check_name
from symdemog._model.entries import arc_ends, read_stages

_INDEXED = re.compile(r"([^\[\]]+?)\s*(?:\[([^\[\]]+)\])?")
RANGE = re.compile(r"[^\[\]]+\[[^\[\]]+\.\.[^\[\]]+\]")


def read_outline(
    stages: Any, tables: Mapping[str, Any], definitions: Mapping[Any, Any], declared: set[str]
) -> tuple[Outline, dict[str, Formula]]:
    """And the definitions that have nothing to do with indices. ``declared`` names are no index."""
    with located("stages"):
        texts = read_stages(stages)
        ranges = {x.name: x for x in map(_range, texts)}
        if len(ranges) < len(texts):
            raise InputError("two ranges or stages have the same name. Give each its own.")
    sizes = {name: None for x in ranges.values() for end in x.ends for name in end.names}
    local, plain = _definitions(definitions)
    declared = {*declared, *sizes, *plain, *(x.name for x in local)}
    arcs = tuple(arc for item in tables.items() for arc in _arcs(*item, ranges, declared))
    letters = {*(x.letter for x in arcs), *(x.letter for x in local)} - declared
    vectors: dict[str, None] = {}
    for place, letter, formula in _formulas(arcs, local):
        with located(place):
            sizes |= dict.fromkeys(_sizes_in(formula, {letter}, declared))
            vectors |= {x.value: None for x in formula.walk() if x.kind == "element"}
            for stray in sorted(free_names(formula).keys() & (letters - {letter})):
                raise InputError(
                    f"{stray} is an index elsewhere, but not here. Write the index out, or "
                    f"list {stray} among the parameters."
                )
    for arc in arcs:
        for end in filter(None, (arc.source.at, arc.target.at)):
            sizes |= dict.fromkeys(name for name in end.names if name != arc.letter)
    names = (x for x in vectors if x not in {each.name for each in local})
    outline = Outline(tuple(ranges.values()), arcs, local, tuple(sizes), tuple(names))
    _check_names(outline, plain)
    return outline, plain


def _parts(text: str) -> tuple[str, str | None]:
    if not (match := _INDEXED.fullmatch(text.strip())):
        raise InputError(f'cannot read {text!r}. Write a name, and perhaps an index, as "age[i]".')
    return match[1], match[2]


def _index(text: str) -> Formula:
    linear(formula := parse(text))
    return formula


def _range(text: str) -> Range:
    name, inside = _parts(text)
    if inside is not None and inside.count("..") != 1:
        raise InputError(f'{text!r} needs its first and its last index, as in "{name}[1..n]".')
    if "->" in name or "→" in name:
        raise InputError(f"{name!r} holds an arrow, so it cannot name a stage of a family.")
    return Range(name, () if inside is None else tuple(map(_index, inside.split(".."))), text)


def _definitions(definitions: Mapping[Any, Any]) -> tuple[tuple[Local, ...], dict[str, Formula]]:
    local, plain = [], {}
    for key, value in definitions.items():
        with located(f"definitions, {key}"):
            name, letter = _parts(check_name(key))
            formula = indexed_formula(value)
            if letter is not None and not letter.strip().isidentifier():
                raise InputError(f'a definition holds for every index. Write "{name}[i]".')
            if letter or is_indexed(formula):
                local.append(Local(name, letter and letter.strip(), formula))
            else:
                plain[name] = formula
    return tuple(local), plain


def _arcs(table: str, arcs: Any, ranges: Mapping[str, Range], declared: set[str]) -> Iterator[Arc]:
    if not isinstance(arcs, Mapping):
        raise InputError(f'{table}: expected arcs, as in {{"age[i] -> age[i+1]": "P[i]"}}.')
    seen: dict[Any, str] = {}
    for key, value in arcs.items():
        with located(table):
            text = " -> ".join(texts := arc_ends(key, ()))
        with located(f'{table}, "{text}"'):
            ends = [_end(each, ranges) for each in texts]
            indices = [linear(end.at) if end.at else {} for end in ends]
            # A longer name, as in age[alpha], is a size even if it has no value.
            letters = {x for index in indices for x in index if x and len(x) == 1} - declared
            letter = min(letters, default=None)
            if len(letters) > 1 or any(letter and x.get(letter, 1) != 1 for x in indices):
                raise InputError(
                    'an arc has one index, as in "age[i] -> age[i+1]". If a letter here is a '
                    "size, list it among the parameters."
                )
            rate = indexed_formula(value)
            if any(node.kind in SERIES for node in rate.walk()):
                raise InputError('give a sum or a product a name, as in definitions={"l[i]": ...}.')
            if (other := seen.setdefault(_plainly(ends, indices, letter), text)) is not text:
                raise InputError(f'it is given twice, also as "{other}".')
        if not (rate.kind == "number" and rate.value == 0 and letter):
            yield Arc(table, ends[0], ends[1], letter, rate, text)


def _plainly(ends: list[End], indices: list[Linear], letter: str | None) -> Any:
    """The same for two ways of writing one arc."""
    return tuple(
        (end.stage, frozenset(((bool(x) and x == letter) or x, k) for x, k in index.items() if k))
        for end, index in zip(ends, indices)
    )


def _end(text: str, ranges: Mapping[str, Range]) -> End:
    name, index = _parts(text)
    if name not in ranges:
        raise unknown("stage", name, ranges)
    if bool(ranges[name].ends) != (index is not None):
        remedy = f"a range, so it needs an index: {name}[i]" if index is None else "one stage"
        raise InputError(f"{name} is {remedy}.")
    return End(name, None if index is None else _index(index))


def _formulas(
    arcs: tuple[Arc, ...], local: tuple[Local, ...]
) -> Iterator[tuple[str, str | None, Formula]]:
    yield from ((x.place, x.letter, x.rate) for x in arcs)
    yield from ((f"definitions, {x.key}", x.letter, x.formula) for x in local)


def _sizes_in(node: Formula, letters: set[str | None], declared: set[str]) -> Iterator[str]:
    """The names in indices and limits, other than letters."""
    indices = node.parts if node.kind == "element" else node.parts[1:] * (node.kind in SERIES)
    for name in (
        name for index in indices for name in linear(index) if name and name not in letters
    ):
        if len(name) == 1 and name not in declared:
            raise InputError(
                f"{name} is not the index here. If it is a size, list it among the parameters."
            )
        yield name
    if node.kind in SERIES:
        if node.value in letters or node.value in declared:
            raise InputError(f"{node.value} is in use. Give this {node.kind} another letter.")
        yield from _sizes_in(node.parts[0], {*letters, node.value}, declared)
    elif node.kind != "element":
        yield from (name for part in node.parts for name in _sizes_in(part, letters, declared))


def _check_names(outline: Outline, plain: Mapping[str, Formula]) -> None:
    """A name has an index everywhere or nowhere, and no definition needs itself."""
    formulas = [
        *(x.rate for x in outline.arcs),
        *(x.formula for x in outline.local),
        *plain.values(),
    ]
    indexed = {*outline.vectors, *(x.name for x in outline.local if x.letter)}
    bare = {name for x in formulas for name in free_names(x)} | {*outline.sizes, *plain}
    bare |= {x.name for x in outline.local if not x.letter}
    elements = {x.value for formula in formulas for x in formula.walk() if x.kind == "element"}
    for name in sorted(bare & (indexed | elements)):
        raise InputError(
            f"{name} is used both with an index and without. Give the two their own names."
        )
    if GROWTH_RATE in indexed:
        raise InputError(
            "lambda is the growth rate, so a model cannot use it. Choose another name."
        )
    uses = {**plain, **{x.name: x.formula for x in outline.local}}

    def used(name: str) -> set[str]:
        return uses.keys() & {x.value for x in uses[name].walk() if x.kind in ("name", "element")}

    for name in uses:
        if name in in_order(used(name), used):
            raise InputError(
                f"definitions: {name} is defined in terms of itself. Use product or sum."
            )
