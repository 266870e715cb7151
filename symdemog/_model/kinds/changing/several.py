"""What seasons and random environments share: named members with one set of parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from html import escape
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, place, take
from symdemog._errors import InputError, held_warnings, listing
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, number
from symdemog._model.base import PARTS, SPLIT
from symdemog._model.display import numbers_html, rates_html
from symdemog._model.kinds.changing.reading import Stages
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import (
    ComputedModel,
    Finding,
    Key,
    KindError,
    Rate,
    file_fields,
    findings_of,
    joint_covariance,
    joint_draws,
    miniature_of,
    names_used,
    rates_of,
    refuse_kind,
    settings_of,
    table_of,
    with_rates,
)
from symdemog._model.view import View, view_of

_MOST_SHOWN, _MOST_DOUBTS = 12, 3


class Member(NamedTuple):
    """A season or an environment: the block of ``model`` that leads from ``starts`` to ``ends``.

    There each parameter in ``offsets`` is greater by that much than in the whole model.
    """

    model: Any
    starts: Stages
    ends: Stages
    offsets: Mapping[str, Fraction] = {}

    @property
    def cells(self) -> np.ndarray:
        """The flat positions of the block."""
        position = {stage: k for k, stage in enumerate(self.model.stages)}
        rows, columns = ([position[x] for x in side] for side in (self.ends, self.starts))
        return np.add.outer(np.multiply(rows, len(position)), columns)


class Several(ComputedModel):
    """A model that is made of others."""

    # What a member is called.
    _word: ClassVar[str]
    _members: Mapping[str, Member]

    def _settle(self, **fields: Any) -> None:
        """Give each member the parameters, so that it checks its rates under its own name."""
        named = fields.get("_parameters") or self._parameters
        members = dict(fields.get("_members") or self._members)
        for name, member in members.items():
            if name in (*PARTS, "weights", "transitions"):
                raise InputError(
                    f"{named.place(repr(name))} names a matrix, so it cannot name a {self._word}. "
                    "For the parts of one life cycle, use Model."
                )
            own = replace(named, origin=named.place(f"{self._word} {name!r}"))
            with held_warnings():
                model = member.model._with(_offset(own, member.offsets).within_bounds())
            if model.stages != member.model.stages:
                raise InputError(
                    f"{own.origin}: these values would change its stages. Give the family its "
                    f"sizes before it becomes a {self._word}."
                )
            members[name] = member._replace(model=model)
        super()._settle(**fields | {"_members": members})

    def _doubts(self) -> list[str]:
        found = [
            f"In {self._word} {name!r}: {' '.join(x.model._warned)}"
            for name, x in self._members.items()
            if x.model._warned
        ]
        more = len(found) - _MOST_DOUBTS
        return found[:_MOST_DOUBTS] + [f"There are such doubts in {more} more."] * (more > 0)

    @property
    def _written(self) -> tuple[str, ...]:
        return tuple(x for x in PARTS if any(x in m.model._written for m in self._members.values()))

    def matrix(self, name: str) -> pd.DataFrame:
        """A matrix at the model's values: "winter", or a part of it, as in "winter survival"."""
        return table_of(self, str(name))

    def _outline(self) -> list[str]:
        return [f"{self._word}s {listing(self._members)}", *super()._outline()]

    def _html_matrices(self) -> list[str]:
        shown = [f"<p>{escape(repr(self)[1:-1])}</p>"]
        for name, x in list(self._members.items())[:_MOST_SHOWN]:
            if isinstance(x.model, Model) and not x.offsets:
                shown += [
                    f"<p>{escape(name)}, {part} (columns: from, rows: to)</p>"
                    + rates_html(x.model, part, False, (x.ends, x.starts))
                    for part in x.model._written
                ]
            else:
                shown += numbers_html(self, name, self.matrix)[1:]
        return shown

    def _member_fields(self, member: Member) -> dict[str, Any]:
        """A member's matrices, for a file."""
        if not isinstance(member.model, Model):
            refuse_kind(self, f"{self._word}s that are written with rates", "Save their originals.")
        fields = {} if member.starts == self.stages else {"stages": list(member.starts)}
        for part, entries in member.model._entries.items():
            matrix = entries.for_file(member.model.stages)
            is_arcs = isinstance(matrix, dict)
            fields[part] = matrix if is_arcs else np.array(matrix).flat[member.cells].tolist()
        return fields

    def _contents(self) -> tuple[Any, ...]:
        try:
            return list(self._members), file_fields(self), self._named_contents()
        except KindError:
            return (id(self),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Several) and self._contents() == other._contents()

    def __hash__(self) -> int:
        return hash((self.stages, self._named_contents()))


def _offset(named: Parameters, offsets: Mapping[str, Fraction]) -> Parameters:
    def moved(table: Mapping[str, Any]) -> dict[str, Any]:
        return {
            k: Formula("add", (x, number(offsets[k]))) if x and k in offsets else x
            for k, x in table.items()
        }

    return replace(named, values=moved(named.values), definitions=moved(named.definitions))


class SeveralView(View):
    """Besides the usual four, its matrices are those of the members, as in "winter survival"."""

    model: Several

    def __init__(self, model: Several) -> None:
        super().__init__(model)
        self.members = dict(model._members)
        self.owners = {name: (name, "projection") for name in self.members}
        for name, x in self.members.items():
            for part in SPLIT if x.model._written != ("projection",) else ():
                self.owners.setdefault(f"{name} {part}", (name, part))
        self.parts = (*PARTS, *self.owners)
        self._views: dict[str, View] = {}

    def view(self, name: str) -> View:
        """A member, in this view's parameters. Its stages may be more, or in another order."""
        if name not in self._views:
            x = self.members[name]
            offsets = {
                k: self.offsets.get(k, 0) + x.offsets.get(k, 0) for k in {*self.offsets, *x.offsets}
            }
            model = x.model
            if x.offsets and not isinstance(model, Model):
                # The view adds the offsets, so the values that it peeks at must not have them yet.
                if "unmoved" not in (cache := self.model._cache):
                    with held_warnings():
                        cache["unmoved"] = model._with(self.model._parameters)
                model = cache["unmoved"]
            view = view_of(model).sharing(self, offsets)
            for probed, change in self.part_probes:
                owner, part = self.owner(probed)
                if owner in (name, None) and part:
                    whole = place((view.size,) * 2, [(x.cells, change)])
                    view = view.with_probe(part, whole)
            self._views[name] = view
        return self._views[name]

    def owner(self, matrix: str) -> tuple[str | None, str]:
        """Which member's part a matrix is: None for that of all, and no part if it is no one's."""
        return self.owners.get(matrix, (None, ""))

    def block(self, name: str, part: str, view: View | None = None) -> Array:
        """A member's matrix."""
        whole, cells = (view or self.view(name)).matrix(part), self.members[name].cells
        is_whole = cells.size == whole.size and (np.diff(cells.ravel()) == 1).all()
        return whole if is_whole else take(whole, cells)

    def matrix(self, part: str) -> Array:
        return self.block(*self.owners[part]) if part in self.owners else super().matrix(part)

    def axes(self, part: str) -> tuple[pd.Index, ...]:
        if part not in self.owners:
            return super().axes(part)
        member = self.members[self.owners[part][0]]
        return pd.Index(member.ends), pd.Index(member.starts)

    def entry_rates(self) -> list[Array]:
        return [x for name in self.members for x in self.view(name).entry_rates()]

    def too_narrow(self) -> list[Array]:
        return [x for name in self.members for x in self.view(name).root.too_narrow()]

    def survivors(self) -> Array:
        totals = []
        for name in self.members:
            try:
                totals.append(self.view(name).root.survivors())
            except InputError:
                continue
        ends = np.cumsum([0, *(x.size for x in totals)])
        pieces = [(np.arange(a, a + x.size), x.reshape(x.size)) for a, x in zip(ends, totals)]
        return place((int(ends[-1]),), pieces)

    def _changed(self, **fields: Any) -> Any:
        return super()._changed(**fields, _views={})


def members_of(model: Several) -> dict[str, Any]:
    """Each season or environment as a model, by what messages call it."""
    return {f"{model._word} {name!r}": x.model for name, x in model._members.items()}


@rates_of.register
def _(model: Several) -> dict[Key, Rate]:
    return {
        (f"{name} {table}", position): x._replace(place=f"{model._word} {name!r}, {x.place}")
        for name, member in model._members.items()
        for (table, position), x in rates_of(member.model).items()
    }


def changed_members(
    model: Several, changes: Mapping[Key, Formula], parameters: Parameters
) -> dict[str, Member]:
    members = {}
    for name, x in model._members.items():
        tables = {*x.model._written, *(table for table, _ in rates_of(x.model))}
        tables_by_key = {f"{name} {table}": table for table in tables}
        own = {(tables_by_key[k], at): y for (k, at), y in changes.items() if k in tables_by_key}
        with held_warnings():
            members[name] = x._replace(
                model=with_rates(x.model, own, _offset(parameters, x.offsets))
            )
    return members


@with_rates.register
def _(model: Several, changes: Mapping[Key, Formula], parameters: Parameters) -> Any:
    members = changed_members(model, changes, parameters)
    return model._changed(_members=members, _parameters=parameters)


@miniature_of.register
def _(model: Several) -> tuple[Several, str]:
    """Members can shrink only together, and if each has all the stages."""
    members, notes = {}, set()
    for name, x in model._members.items():
        small, note = miniature_of(x.model)
        if not (note and x.starts == x.ends == x.model.stages == model.stages):
            return model, ""
        members[name] = x._replace(model=small, starts=small.stages, ends=small.stages)
        notes.add((small.stages, note))
    if len(notes) > 1:
        return model, ""
    with held_warnings():
        return model._changed(_members=members, stages=small.stages), note


@settings_of.register
def _(model: Several) -> Any:
    members = model._members.items()
    return model._word, [(k, *x[1:], x.model.stages, x.model._written) for k, x in members]


@names_used.register
def _(model: Several) -> set[str]:
    return {name for member in model._members.values() for name in names_used(member.model)}


@findings_of.register
def _(model: Several) -> Iterator[Finding]:
    for label, member in members_of(model).items():
        for found in findings_of(member):
            yield found._replace(message=f"In {label}: {found.message}")


def _with_joint_errors(model: Several) -> list[tuple[Any, list[str]]]:
    """The members whose parameters have joint errors, each with those that no earlier one has."""
    found, left = [], set(model.parameters)
    for member in model._members.values():
        if names := [name for name in joint_covariance(member.model) if name in left]:
            found.append((member.model, names))
            left.difference_update(names)
    return found


@joint_covariance.register
def _(model: Several) -> pd.DataFrame:
    blocks = [joint_covariance(x).loc[names, names] for x, names in _with_joint_errors(model)]
    return pd.concat(blocks).fillna(0) if blocks else pd.DataFrame()


@joint_draws.register
def _(model: Several, size: int, seed: int) -> pd.DataFrame:
    members = enumerate(_with_joint_errors(model))
    tables = [joint_draws(x, size, seed + k)[names] for k, (x, names) in members]
    return pd.concat(tables, axis=1) if tables else pd.DataFrame()
