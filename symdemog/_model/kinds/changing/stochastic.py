"""Environments that follow each other at random."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial
from operator import mul
from typing import Any, Self

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, place, stack, zeros
from symdemog._algebra.derivatives import pushforward, shifted
from symdemog._algebra.primitives import Root, either, labelled, perron_vector, rates
from symdemog._algebra.words import is_positive
from symdemog._errors import InputError, located, unknown
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, number
from symdemog._model.base import PARTS, check_texts
from symdemog._model.entries import read_stages
from symdemog._model.kinds.changing import chances
from symdemog._model.kinds.changing.reading import Given, Side, by_name, census, pooled
from symdemog._model.kinds.changing.several import Member, Several, SeveralView, changed_members
from symdemog._model.kinds.derived import DerivedView, Matrices, transformation
from symdemog._model.protocol import (
    Key,
    Rate,
    drawn_matrices,
    file_fields,
    names_used,
    rates_of,
    refuse_kind,
    settings_of,
    table_of,
    with_rates,
)
from symdemog._model.quantity import answer
from symdemog._model.view import View, view_of

_MOMENTS = ("variances", "covariances", "autocorrelation")
_BY_MEANS = "Ask it of mean_model(model), or use stochastic_growth_rate or stochastic_projection."
_UNFIT = "Every environment must have the same stages. If some have no arcs, list them all."
_DIFFERING = (
    "If it varies, give one model and its values, as in environments={{{0!r}: [...]}}, or make it "
    "a constant in each, with model.fix."
)


class StochasticModel(Several):
    """Environments that come at random, each with a matrix of its own.

    ``models`` is a list or a mapping by name of models or matrices, or a selection of a database.
    Parameters of the same name are the same parameter. Or it is one model, and ``environments`` is
    a table with a row of parameter values for each. Such a parameter then stands for the mean of
    its column, and a change in it moves every row alike.

    Environments are independent, with the chances ``weights`` (equal by default), or follow a
    Markov chain whose ``transitions`` have a column for each "from". Chances may be formulas.

    One model with ``variances`` of its parameters, and perhaps ``covariances`` by pair and one
    ``autocorrelation`` from step to step, has only a mean model and the small-noise growth rate.

    >>> years = sd.StochasticModel({"good": [[2]], "bad": [[0.25]]}, weights=["1 - p", "p"])
    >>> round(sd.target(sd.stochastic_growth_rate, years, "p", goal=1), 9)
    0.333333333
    """

    _kind = "a StochasticModel"
    _word = "environment"
    _file_marks = ("environments", "variances", "covariances")
    _file_keys = ("stages", *PARTS, "environments", "weights", "transitions", *_MOMENTS)
    # The chances, or else the moments of the parameters ``_varying``.
    _given: chances.Given
    _varying: tuple[str, ...]

    def __init__(
        self,
        models: Any,
        *,
        weights: Any = None,
        transitions: Any = None,
        environments: Any = None,
        variances: Any = None,
        covariances: Any = None,
        autocorrelation: Any = None,
        stages: Sequence[Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        name: str = "",
        source: str = "",
        description: str = "",
        _origin: str = "",
    ) -> None:
        by_moments = any(x is not None for x in (variances, covariances, autocorrelation))
        is_one = by_moments or environments is not None
        with located(_origin):
            check_texts(name=name, source=source, description=description)
            if by_moments and any(x is not None for x in (weights, transitions, environments)):
                raise InputError("Give environments and their chances, or variances, not both.")
            named = {"mean": models} if is_one else by_name(models, self._word)
            with located("stages"):
                listed = [] if stages is None else [Side("stages lists", read_stages(stages))]
        labels = ["the model" if is_one else f"environment {key!r}" for key in named]
        given = [Given(x, label, _origin) for x, label in zip(named.values(), labels)]
        with located(_origin):
            sides = [*listed, *(side for x in given for side in x.as_square())]
            common = census(sides, listed[0].names if listed else (), _UNFIT)
        each = [x.model(common, common) for x in given]
        names, columns, varying = list(named), dict[str, list[Fraction]](), list[str]()
        with located(_origin):
            if environments is not None:
                told = Parameters.read(parameters, definitions, {})
                known = [*each[0].parameters, *each[0].definitions, *told.names]
                with located("environments"):
                    names, columns = chances.read_table(environments, known)
            if by_moments:
                varying, formulas = chances.read_moments(variances, covariances, autocorrelation)
            else:
                formulas = chances.read_chances(weights, transitions, names)
        uses = [(table, x) for (table, _), x in formulas.items()]
        each, shared = pooled(
            dict(zip(labels, each)), parameters, definitions, uses, _origin, _DIFFERING
        )
        members = [Member(model, common, common) for model in each]
        if columns:
            shares = chances.long_run_shares(chances.checked_chances(formulas, names, shared))
            means = {key: sum(map(mul, shares, x)) for key, x in columns.items()}
            shared = shared.at(means)
            rows = (
                {key: x[k] - means[key] for key, x in columns.items()} for k in range(len(names))
            )
            members = [members[0]._replace(offsets=row) for row in rows]
        self._settle(
            name=name or (each[0].name if is_one else ""),
            source=source or (each[0].source if len({x.source for x in each}) == 1 else ""),
            description=description,
            stages=common,
            _members=dict(zip(names, members)),
            _given=formulas,
            _varying=tuple(varying),
            _parameters=shared,
        )

    @classmethod
    def _from_file(cls, fields: dict[str, Any], origin: str) -> Self:
        """Matrices at the top are one model, and ``environments`` is then a table of its rates."""
        models = {part: fields.pop(part) for part in PARTS if part in fields}
        return cls(models or fields.pop("environments", None), **fields, _origin=origin)

    def _doubts(self) -> list[str]:
        named = self._parameters
        for name in set(self._varying).difference(named.values, named.definitions):
            with located(named.place("variances")):
                raise unknown("parameter", name, named.names)
        if self._varying:
            chances.check_moments(self._given, self._varying, named)
        else:
            chances.checked_chances(self._given, self.environments, named)
        return super()._doubts()

    @property
    def environments(self) -> tuple[str, ...]:
        """The names of the environments."""
        return () if self._varying else tuple(self._members)

    @property
    def weights(self) -> pd.Series:
        """How often each environment comes, in the long run."""
        return answer(self, lambda view: labelled(view.shares, self.environments))  # type: ignore[attr-defined]

    @property
    def transitions(self) -> pd.DataFrame:
        """The chance of each environment (rows) after each (columns)."""
        if ("weights", (0,)) not in self._given and not self._varying:
            return table_of(self, "transitions")
        return pd.DataFrame(dict.fromkeys(self.environments, self.weights))

    def _outline(self) -> list[str]:
        _, stages = parts = super()._outline()
        return [f"variances of {', '.join(self._varying)}", stages] if self._varying else parts


class StochasticView(SeveralView):
    """It has none of the usual four matrices, but a derivative may be taken in them.

    That moves an entry alike in every environment, from its mean.
    """

    model: StochasticModel

    def __init__(self, model: StochasticModel) -> None:
        super().__init__(model)
        self.varying = model._varying
        self.is_chain = not self.varying and ("weights", (0,)) not in model._given
        self.chance_part = "transitions" if self.is_chain else "weights"
        self.parts = PARTS if self.varying else (*PARTS, self.chance_part, *self.owners)

    @property
    def owner_of_growth(self) -> View:
        return DerivedView(self, mean_matrices)

    def owner(self, matrix: str) -> tuple[str | None, str]:
        return (None, matrix) if matrix in PARTS else super().owner(matrix)

    def axes(self, part: str) -> tuple[pd.Index, ...]:
        if part == self.chance_part:
            return (pd.Index(list(self.members)),) * (1 + self.is_chain)
        return super().axes(part)

    def entries(self, part: str) -> Array:
        return self.mean(part) if part in PARTS else self.matrix(part)

    def check_direction(self, part: str) -> None:
        if part == self.chance_part:
            raise InputError(
                "a change in one chance already moves the others. Write the chances with a "
                'parameter, as in weights=["1 - p", "p"], and ask for wrt="p".'
            )

    def matrix(self, part: str) -> Array:
        if part in PARTS:
            refuse_kind(self.model, "one matrix for every time step", _BY_MEANS)
        if part != self.chance_part or self.varying:
            return super().matrix(part)
        count, given = len(self.members), self.model._given
        shape = (count,) * (1 + self.is_chain)
        places = [rate.place for rate in _own_rates(self.model).values()]
        values = rates(stack(list(map(self.formula, given.values()))), places)
        result = place(
            shape, [(np.array([np.ravel_multi_index(k, shape) for _, k in given]), values)]
        )
        chance, others = result, 1 - np.eye(count)
        for change in (
            shifted(zeros(shape), x) for probed, x in self.part_probes if probed == part
        ):
            # What one chance gains, the others lose in proportion; or alike, if all are 0.
            is_sure = either(1 - is_positive(rest := others @ chance), zeros(shape))
            loss = change / (rest + is_sure * max(count - 1, 1))
            result = result + change - chance * (others @ loss) - others @ (is_sure * loss)
        return result

    @property
    def chain(self) -> Array:
        """The chances of the environments (rows) after each, or in one column if independent."""
        if self.varying:
            refuse_kind(
                self.model,
                "the environments themselves",
                "It has only the variances of its rates: use small_noise_log_growth_rate.",
            )
        given = self.matrix(self.chance_part)
        given = given if self.is_chain else given.reshape(given.size, 1)
        return given / given.sum(0)

    @property
    def shares(self) -> Array:
        """How often each environment comes."""
        if not self.is_chain:
            return self.chain.reshape(len(self.members))
        return perron_vector(self.chain, Root(tuple(self.members), is_one=True))

    def stacked(self, part: str = "projection") -> Array:
        """The matrices of all environments, along a first axis."""
        return stack([self.block(name, part) for name in self.members])

    def moment(self, table: str, *cell: int) -> Array:
        """An entry of the "covariances" of the rates that vary, or the "autocorrelation"."""
        key = table, tuple(sorted(cell, reverse=True))
        return self.formula(self.model._given.get(key, number(0)))

    def effects(self, part: str = "projection") -> tuple[list[Array], list[Array]]:
        """The derivatives of a matrix in the rates that vary, and their probes."""
        view, probes = self.view("mean").probing(list(self.varying))
        directions = [[(k, zeros(()) + 1)] for k in range(len(probes))]
        return pushforward(self.block("mean", part, view), probes, directions), probes

    def mean(self, part: str) -> Array:
        """From variances, it is to second order: a product of rates gains their covariance."""
        if not self.varying:
            table = self.stacked(part).reshape(len(self.members), self.size**2)
            return (self.shares @ table).reshape(self.size, self.size)
        result, (effects, probes) = self.block("mean", part), self.effects(part)
        for i, effect in enumerate(effects):
            direction = [(j, self.moment("covariances", i, j) / 2) for j in range(len(probes))]
            result = result + pushforward(effect, probes, [direction])[0]
        return result

    def entry_rates(self) -> list[Array]:
        if self.varying:
            variances = [self.moment("covariances", k, k) for k in range(len(self.varying))]
            margins = stack([*variances, 1 - self.moment("autocorrelation") ** 2])
            places = [*(f"variances, {x}" for x in self.varying), "autocorrelation"]
            return [*super().entry_rates(), rates(margins, places)]
        gaps = self.matrix(self.chance_part).sum(0) - 1
        margins = stack([chances.SLACK + gaps, chances.SLACK - gaps]).reshape(2 * gaps.size)
        place = f"{self.parameters.place(self.chance_part)} (their sum must be 1)"
        return [*super().entry_rates(), rates(margins, [place] * margins.size)]


view_of.register(StochasticModel, StochasticView)


def stochastic(model: View, remedy: str = "Use growth_rate.") -> StochasticView:
    if not isinstance(model, StochasticView):
        refuse_kind(model, "a StochasticModel", remedy)
    return model


def mean_matrices(model: View) -> Matrices:
    years = stochastic(model, "Use it as it is.")
    return Matrices(years.stages, {part: partial(years.mean, part) for part in PARTS})


def _own_rates(model: StochasticModel) -> dict[Key, Rate]:
    names = model._varying or model.environments
    found = {}
    for (table, cell), formula in model._given.items():
        between = ", " if model._varying else " -> "
        where = f', "{between.join(names[k] for k in cell[::-1])}"' * bool(cell)
        found[table, cell] = Rate(formula, table + where, is_tied=not model._varying)
    return found


def _is_one_model(model: StochasticModel) -> bool:
    return bool(model._varying or next(iter(model._members.values())).offsets)


@rates_of.register
def _(model: StochasticModel) -> dict[Key, Rate]:
    first = next(iter(model._members.values())).model
    of_members = rates_of(first) if _is_one_model(model) else rates_of.dispatch(Several)(model)
    return of_members | _own_rates(model)


@with_rates.register
def _(model: StochasticModel, changes: Mapping[Key, Formula], parameters: Parameters) -> Any:
    tables = {table for table, _ in model._given}
    given = model._given | {key: x for key, x in changes.items() if key[0] in tables}
    if _is_one_model(model):
        changes = {
            (f"{k} {table}", at): x for k in model._members for (table, at), x in changes.items()
        }
    members = changed_members(model, changes, parameters)
    return model._changed(_members=members, _given=given, _parameters=parameters)


@drawn_matrices.register
def _(model: StochasticModel, age: int | None) -> dict[str, np.ndarray]:
    """The means."""
    return drawn_matrices(transformation(mean_matrices)(model), age)


@settings_of.register
def _(model: StochasticModel) -> Any:
    return (
        settings_of.dispatch(Several)(model),
        model._varying,
        {table for table, _ in model._given},
    )


@names_used.register
def _(model: StochasticModel) -> set[str]:
    own = {name for formula in model._given.values() for name in formula.names}
    return own | names_used.dispatch(Several)(model)


@file_fields.register
def _(model: StochasticModel) -> dict[str, Any]:
    fields: dict[str, Any] = {"stages": list(model.stages)}
    names, members, given = model._varying or model.environments, model._members, model._given
    for (table, cell), x in given.items():
        if table == "weights" and any(y != number(Fraction(1, len(names))) for y in given.values()):
            fields.setdefault(table, []).append(x)
        elif table == "transitions":
            fields.setdefault(table, [[0] * len(names) for _ in names])[cell[0]][cell[1]] = x
        elif table == "covariances":
            a, b = (names[k] for k in cell[::-1])
            table, key = ("variances", a) if a == b else (table, f"{a}, {b}")
            fields.setdefault(table, {})[key] = x
        elif table == "autocorrelation":
            fields[table] = x
    if not _is_one_model(model):
        return fields | {"environments": {k: model._member_fields(x) for k, x in members.items()}}
    fields |= model._member_fields(first := next(iter(members.values())))
    for name in first.offsets:
        if model.parameters.get(name) is None:
            raise InputError(f"A file holds the values of {name} as numbers. Give it one, with at.")
    if first.offsets:
        fields["environments"] = {
            name: {key: _decimal(x.model._parameters.numbers[key]) for key in x.offsets}
            for name, x in members.items()
        }
    return fields


def _decimal(value: Fraction | float) -> Formula:
    text = repr(float(value))
    return number(Fraction(text), text) if Fraction(text) == value else number(Fraction(value))
