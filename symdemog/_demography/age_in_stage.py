"""How old the individuals of a stage are: in the stable population, and in a cohort."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from symdemog._algebra.array import Array, as_array
from symdemog._algebra.graph import Graph
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import Root, nonzero, perron_root, perron_vector, require
from symdemog._algebra.words import where
from symdemog._demography.age_axis import offset, powers, row_count, with_ages
from symdemog._demography.moments import Times
from symdemog._demography.newborns import newborn_distribution
from symdemog._demography.structure import (
    at_values,
    life_cycle,
    same_structure,
    stable_rate,
    stable_vector,
)
from symdemog._model.lifting import lift, lifted, pooled, pooling, unlifted
from symdemog._model.quantity import peek, quantity
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View


@quantity
def mean_age_in_stage(model: View, *, first_age: int = 0) -> Array:
    """The mean age of the individuals in each stage, in the long run.

    The mean of ``age_in_stage_distribution``. A stage absent from the stable distribution gets the
    ages that its dwindling members tend to, or NaN if it empties. Infinite where the members only
    grow older. Cochran and Ellner (1992), eq. 23 and appendix 5.

    >>> orchid = sd.genet_view(sd.example("cypripedium"))
    >>> round(float(sd.mean_age_in_stage(orchid, first_age=1)["flowering"]), 3)
    14.803
    """
    whole = lift(model)
    mean = _joined(whole, _populations(whole), lambda each: each.ages.mean(pooling(whole)))
    return model.by_stage(mean + offset(first_age))


@quantity
def age_in_stage_variance(model: View) -> Array:
    """The variance of age within each stage, in the long run.

    Valid where ``mean_age_in_stage`` is. Cochran and Ellner (1992), eq. 24.

    >>> orchid = sd.genet_view(sd.example("cypripedium"))
    >>> round(float(sd.age_in_stage_variance(orchid)["flowering"]) ** 0.5, 3)
    7.498
    """
    populations = _populations(whole := lift(model))
    return model.by_stage(_joined(whole, populations, lambda p: p.ages.variance(pooling(whole))))


@quantity
def age_in_stage_distribution(
    model: View, *, max_age: int | None = None, first_age: int = 0
) -> Array:
    """The share of each age (rows) among the individuals of each stage (columns), in the long run.

    ``(U/λ)^x B w / (λ w)``. Cochran and Ellner (1992), eq. 22 and appendix 5.

    >>> model = sd.Model(survival=[[0.5]], fertility=[[1.5]])
    >>> sd.age_in_stage_distribution(model, max_age=1)["1"].tolist()
    [0.75, 0.1875]
    """
    populations, first = list(_populations(whole := lift(model))), offset(first_age)
    rows = max(each.row_count(whole, first, max_age) for each in populations)
    table = _joined(whole, populations, lambda p: pooled(whole, p.table(rows)) / pooled(whole, p.w))
    return with_ages(model, table, first)


@quantity
@lifted
def stable_age(model: View, *, max_age: int | None = None, first_age: int = 0) -> Array:
    """The share of the population at each age, in the long run.

    ``1' (U/λ)^x B w / λ``, which is proportional to ``λ^-x l_x``. Cochran and Ellner (1992),
    eq. 31.

    >>> sd.stable_age(sd.Model(survival=[[0.5]], fertility=[[1.5]]), max_age=1).tolist()
    [0.75, 0.1875]
    """
    population, first = _whole(model), offset(first_age)
    shares = population.table(population.row_count(model, first, max_age)).sum(1)
    message = (
        "No one is born at the stable stage distribution, so the population only grows older and "
        "has no stable age distribution. Check for a missing fertility."
    )
    return with_ages(model, require(shares, population.ages.b.sum(), message), first)


@quantity
def mean_age_of_residence(model: View, start: Start | None = None, *, first_age: int = 0) -> Array:
    """The mean age at which a cohort is found in each stage.

    ``N² b / N b``, less 1 for ages from 0. The cohort ``b`` is the stable mix of newborns, or
    ``start``. Unlike ``mean_age_in_stage``, it is not skewed by growth. NaN for a stage that the
    cohort never reaches. Cochran and Ellner (1992), eq. 29 and Table 2.

    >>> orchid = sd.genet_view(sd.example("cypripedium"))
    >>> round(float(sd.mean_age_of_residence(orchid, first_age=1)["flowering"]), 2)
    39.3
    """
    whole = lift(model)
    return model.by_stage(_residence(whole, start).mean(pooling(whole)) + offset(first_age))


@quantity
def age_of_residence_variance(model: View, start: Start | None = None) -> Array:
    """The variance of the age at which a cohort is found in each stage.

    Valid where ``mean_age_of_residence`` is. Cochran and Ellner (1992), eq. 30 and Table 2.

    >>> orchid = sd.genet_view(sd.example("cypripedium"))
    >>> round(float(sd.age_of_residence_variance(orchid)["flowering"]) ** 0.5, 2)
    31.16
    """
    whole = lift(model)
    return model.by_stage(_residence(whole, start).variance(pooling(whole)))


def _residence(model: View, start: Start | None) -> Times:
    mix = newborn_distribution(model) if start is None else start_mix(model, start)
    return Times(model.survival, mix)


class _Population(NamedTuple):
    """Stages at their own stable distribution ``w``. ``present`` is 1 where its ages hold."""

    w: Array
    present: Array
    ages: Times

    def table(self, rows: int) -> Array:
        ages = self.ages
        return powers(ages.matrix / ages.z, ages.b / ages.z, rows)

    def row_count(self, model: View, first: int, max_age: int | None) -> int:
        ages = self.ages
        return row_count(model, ages.matrix / ages.z, ages.b, first, max_age)


def _whole(model: View) -> _Population:
    w = stable_vector(model)
    ages = Times(model.survival, model.offspring @ w, stable_rate(model), w)
    return _Population(w, nonzero(w), ages)


def _populations(model: View) -> Iterator[_Population]:
    """The whole population; then, for stages absent from it, the parts that lead to them."""
    yield (whole := _whole(model))
    if unlifted(model) is not model:  # The states of an absent stage may dwindle at unlike rates.
        return
    if (shares := at_values(model, whole.w)) is None or not (absent := shares == 0).any():
        return
    graph = Graph(peek(model, life_cycle(model)) != 0)
    for group in reversed(graph.groups()):
        if not absent[group[0]]:
            continue
        inside = as_array(np.isin(np.arange(model.size), graph.ancestors(group)) * 1.0)
        rows = inside.reshape(model.size, 1)
        matrix, root = life_cycle(model) * rows * inside, Root(model.stages, "lambda_absent")
        w, rate = perron_vector(matrix, root), perron_root(matrix, root)
        shares = at_values(model, w * nonzero(rate))
        if shares is not None and (shares[absent] > 0).any():
            absent &= ~(shares > 0)
            # At other values of the parameters, the rest of the population may flow in.
            closed = 1 - nonzero(inside @ life_cycle(model) @ (1 - inside))
            ages = Times(model.survival * rows * inside, inside * (model.offspring @ w), rate, w)
            yield _Population(w, nonzero(w) * closed, ages)


def _joined(
    model: View, populations: Iterable[_Population], value: Callable[[_Population], Array]
) -> Array:
    """For each stage, the value in the first population that it is present in; else NaN."""
    whole, *parts = populations
    result, covered = value(whole), whole.present
    for population in parts:
        result = where(population.present * (1 - covered), value(population), result)
        covered = nonzero(covered + population.present)
    if unlifted(model) is not model:
        return result
    # NaN is right for stages that empty: none is fed from outside, and their arcs all run one way.
    rates, left = life_cycle(model), 1 - covered
    values = at_values(model, rates)
    groups = Graph(pattern_of(rates) if values is None else values != 0).groups()
    rank = np.argsort(np.concatenate(groups))
    backwards = rates * (rank[:, None] <= rank)
    return same_structure(model, result, left @ (rates @ covered + backwards @ left))
