"""Seasons or environments as users give them, fitted to each other's stages and parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import singledispatch
from os import PathLike
from typing import Any, NamedTuple

import pandas as pd

from symdemog._arguments import with_known_keys
from symdemog._errors import InputError, held_warnings, listing, located
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, reached
from symdemog._model.base import PARTS, BaseModel
from symdemog._model.entries import arc_ends, oriented, read_stages, rows_of, table_labels
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import rates_of, require_one_matrix, with_rates

Stages = tuple[str, ...]


class Side(NamedTuple):
    """The stages that a matrix starts from, or leads to. Arcs name only ``some`` of them."""

    what: str
    names: Stages
    some: bool = False

    @property
    def is_numbered(self) -> bool:
        return not self.some and self.names == tuple(str(k + 1) for k in range(len(self.names)))

    def __str__(self) -> str:
        count = f"{len(self.names)} stage{'s' * (len(self.names) != 1)}"
        return f"{self.what} {count if self.is_numbered else listing(map(repr, self.names))}"


def is_unlabelled(axis: pd.Index, names: Sequence[str] = ()) -> bool:
    """Whether it is numbered from 0, as pandas does by itself, and those are not the ``names``."""
    return axis.equals(pd.RangeIndex(len(axis))) and set(map(str, axis)) != set(names)


@singledispatch
def by_name(given: Any, word: str) -> dict[str, Any]:
    """The members of a list or a mapping. Those of a list go by their own names, or by number."""
    if isinstance(given, str | PathLike):
        raise InputError(f"expected a list of {word}s. For a file, use sd.load(kind='{word}s').")
    if isinstance(given, BaseModel | pd.DataFrame) or not hasattr(given, "__iter__"):
        raise InputError(f"expected a list of {word}s, or a mapping of their names to them.")
    if isinstance(given, pd.Series):
        given = (
            dict(given) if given.index.is_unique and not is_unlabelled(given.index) else [*given]
        )
    members = list(given.values() if isinstance(given, Mapping) else given)
    if isinstance(given, Mapping):
        names = [str(name).strip() for name in given]
    else:
        names = [x.name.strip() if isinstance(x, BaseModel) else "" for x in members]
        if "" in names or len(set(names)) < len(names):
            names = [str(k + 1) for k in range(len(members))]
    if not members or "" in names or len(set(names)) < len(names):
        raise InputError(f"give at least one {word}, and each a name of its own.")
    return dict(zip(names, members))


class Given:
    """A model, a matrix, or a mapping of parts to matrices, before its stages are settled."""

    def __init__(self, given: Any, label: str, origin: str) -> None:
        self.given, self.place = given, ", ".join(filter(None, (origin, label)))
        self.matrices: dict[str, Any] = {}
        self.starts, self.ends = list[Side](), list[Side]()
        self._words = f"{label} starts from", f"{label} leads to"
        if isinstance(given, BaseModel):
            with located(self.place):
                require_one_matrix(given)
            self._note(given.stages, given.stages)
            return
        has_parts = isinstance(given, Mapping) and any(
            hasattr(x, "__len__") and not isinstance(x, str) for x in given.values()
        )
        fields = given if has_parts else {"projection": given}
        self.matrices = with_known_keys(fields, ("stages", *PARTS), self.place)
        if "stages" in self.matrices:
            with located(f"{self.place}, stages"):
                self.starts.append(Side(self._words[0], read_stages(self.matrices.pop("stages"))))
        for part, matrix in self.matrices.items():
            if isinstance(matrix, pd.DataFrame):
                self.matrices[part] = matrix = oriented(matrix)
            with located(self.place + f", {part}" * has_parts):
                self._look_at(matrix)

    def _note(self, starts: Sequence[str], ends: Sequence[str], some: bool = False) -> None:
        self.starts.append(Side(self._words[0], tuple(starts), some))
        self.ends.append(Side(self._words[1], tuple(ends), some))

    def _look_at(self, matrix: Any) -> None:
        if isinstance(matrix, Mapping):
            pairs = [arc_ends(key, ()) for key in matrix]
            self._note([a for a, _ in pairs], [b for _, b in pairs], some=True)
            return
        rows = _rows(matrix)
        for k, row in enumerate(rows):
            if not len(row) or len(row) != len(rows[0]):
                raise InputError(f"row {k + 1} has {len(row)} entries, and row 1 {len(rows[0])}.")
        starts, ends = map(read_stages, _labels(matrix))
        self._note(starts, ends)

    def as_square(self) -> list[Side]:
        """Its sides, if it must lead to the stages that it starts from."""
        what = self._words[0].replace("starts from", "has")
        arcs = [name for x in (*self.starts, *self.ends) if x.some for name in x.names]
        whole = [x for x in (*self.starts, *self.ends) if not x.some]
        if len({x.names for x in whole}) == 1:
            whole = [whole[0]._replace(what=what)]
        return [*whole, *[Side(what, tuple(arcs), some=True)] * bool(arcs)] or self.starts

    def model(self, starts: Stages, ends: Stages) -> Any:
        """A model that has all of these stages. Its matrices are 0 outside their block."""
        if isinstance(self.given, BaseModel):
            if set(self.given.stages) == set(starts) == set(ends):
                return self.given
            if starts == ends and isinstance(self.given, Model):
                return self.given._changed(stages=starts)
            raise InputError(f"{self.place}: name its stages as the others do ({listing(starts)}).")
        stages = tuple(dict.fromkeys((*starts, *ends)))
        parts = {part: _placed(x, starts, ends) for part, x in self.matrices.items()}
        with held_warnings():
            return Model(**parts, stages=stages, _origin=self.place)


def _rows(matrix: Any) -> Any:
    return rows_of(matrix.to_numpy() if isinstance(matrix, pd.DataFrame) else matrix)


def _labels(matrix: Any) -> tuple[Sequence[str], Sequence[str]]:
    """Those of the columns and the rows; numbers where there are none."""
    rows = _rows(matrix)
    shape = len(rows), len(rows[0])
    found = table_labels(matrix) if isinstance(matrix, pd.DataFrame) else None
    ends, starts = (
        found[k] if found and len(found[k]) == size else [str(j + 1) for j in range(size)]
        for k, size in enumerate(shape)
    )
    return starts, ends


def _placed(matrix: Any, starts: Stages, ends: Stages) -> Any:
    if isinstance(matrix, Mapping):
        return matrix
    is_labelled = isinstance(matrix, pd.DataFrame) and table_labels(matrix)
    columns, rows = (
        own if is_labelled and set(own) == set(names) else names
        for own, names in zip(_labels(matrix), (starts, ends))
    )
    if tuple(columns) == tuple(rows) == starts:
        return _rows(matrix)
    return {(a, b): x for b, row in zip(rows, _rows(matrix)) for a, x in zip(columns, row)}


def census(sides: Sequence[Side], usual: Stages, remedy: str) -> Stages:
    """The stages that all ``sides`` mean. They are the ``usual`` ones if those will do."""
    merged: dict[str, Side] = {}
    for side in (x for x in sides if x.some):
        earlier = merged[side.what].names if side.what in merged else ()
        merged[side.what] = side._replace(names=tuple(dict.fromkeys((*earlier, *side.names))))
    whole = sorted((x for x in sides if not x.some), key=lambda x: x.is_numbered)
    arcs = sorted(merged.values(), key=lambda x: -len(x.names))
    first, *rest = *whole, *arcs

    def fits(side: Side, names: Stages) -> bool:
        if side.is_numbered:
            return len(side.names) == len(names)
        return set(side.names) <= set(names) if side.some else set(side.names) == set(names)

    if usual and all(fits(side, usual) for side in (first, *rest)):
        return usual
    for side in rest:
        if not fits(side, first.names):
            raise InputError(f"{first}, but {side}. {remedy}")
    # Beside a matrix without labels, numbers from 0 or 1 are taken to be its rows and columns.
    count = len(first.names)
    are_positions = any(set(first.names) == set(map(str, range(k, count + k))) for k in (0, 1))
    are_positions &= any(side.is_numbered for side in rest)
    if are_positions or (first.some and all(name.isdecimal() for name in first.names)):
        return tuple(sorted(first.names, key=int))
    return read_stages(first.names)


def pooled(
    models: Mapping[str, Any],
    parameters: Any,
    definitions: Any,
    formulas: Sequence[tuple[str, Formula]],
    origin: str,
    remedy: str,
) -> tuple[list[Any], Parameters]:
    """The ``models``, which go by their places, and one set of parameters for them all.

    ``parameters`` and ``definitions`` overrule theirs. ``formulas``, each after its place, may
    use further names.
    """
    told = Parameters.read(parameters, definitions, {}, origin)
    said = {*told.definitions, *(k for k, x in told.values.items() if x is not None)}
    models = _with_own_definitions_written_out(models)
    values, defined, places, estimates, symbols, owners = (dict[str, Any]() for _ in range(6))
    for place, model in models.items():
        own = model._parameters
        for name, x in (*own.values.items(), *own.definitions.items()):
            earlier = defined.get(name) or values.get(name)
            if name not in said and x and earlier and _meaning(x) != _meaning(earlier):
                raise InputError(
                    f"{told.place(name)} is {earlier} in {owners[name]} and {x} in {place}, but "
                    f"parameters of the same name are the same parameter. {remedy.format(name)}"
                )
            if x is not None or earlier is None:
                (defined if name in own.definitions else values)[name], owners[name] = x, place
        used = own.places.keys() - _inner_names(own)
        places = {k: f"{place}, {x}" for k, x in own.places.items() if k in used} | places
        for name in (k for k in own.values if own.estimates.get(k) and k not in told.estimates):
            if estimates.setdefault(name, own.estimates[name]) != own.estimates[name]:
                raise InputError(
                    f"{told.place(name)} has another standard error or other bounds in {place} "
                    "than before. Give it once, among the parameters of the whole model."
                )
        symbols = {**own.symbols, **symbols}
    places = {name: where for where, x in formulas for name in x.names} | places
    defined = {k: x for k, x in defined.items() if k not in said} | dict(told.definitions)
    values |= {k: x for k, x in told.values.items() if k in said or k not in values}
    # A name that has no value and is not listed is then checked for a slip.
    listed = {k: x for k, x in values.items() if k not in defined and (x or k in told.values)}
    result = Parameters.read(listed, defined, places, origin, (x for _, x in formulas))
    estimates = {k: x for k, x in {**estimates, **told.estimates}.items() if k in result.values}
    symbols = {**result.symbols, **symbols, **told.symbols}
    result = replace(result, estimates=estimates, symbols=symbols)
    return list(models.values()), result.within_bounds()


def _inner_names(table: Parameters) -> set[str]:
    """Names that are no parameters, as ``sum(n)`` is none in a model at its equilibrium."""
    used = {*table.places, *(name for x in table.definitions.values() for name in x.names)}
    return used.difference(table.values, table.definitions)


def _meaning(formula: Formula) -> Any:
    return formula if formula.names else formula.value_at(float)


def _with_own_definitions_written_out(models: Mapping[str, Any]) -> dict[str, Any]:
    """A definition on which the models differ, such as a fixed value, stays each model's own."""
    tables = [model._parameters for model in models.values()]
    meanings: dict[str, set[Formula | None]] = {}
    for table in tables:
        for name in table.names:
            if name in table.definitions or table.values[name] is not None:
                meanings.setdefault(name, set()).add(table.definitions.get(name))
    differing = {name for name, found in meanings.items() if len(found) > 1}
    result = {}
    for (place, model), table in zip(models.items(), tables):
        apart, defined = differing | _inner_names(table), table.definitions
        own = {k: x for k, x in defined.items() if apart & reached([k], defined)}
        if own:
            kept = {k: x for k, x in table.definitions.items() if k not in own}
            places = {k: x for k, x in table.places.items() if k not in own}
            rates = {key: x.formula for key, x in rates_of(model).items() if x.formula}
            changes = {key: _written_out(x, own) for key, x in rates.items() if x.names}
            model = with_rates(model, changes, replace(table, definitions=kept, places=places))
        result[place] = model
    return result


def _written_out(formula: Formula, definitions: Mapping[str, Formula]) -> Formula:
    if formula.kind == "name" and formula.value in definitions:
        return _written_out(definitions[formula.value], definitions)
    if definitions.keys().isdisjoint(formula.names):
        return formula
    parts = tuple(_written_out(part, definitions) for part in formula.parts)
    return Formula(formula.kind, parts, formula.value)
