"""The mix of newborn types, and what each is worth."""

from __future__ import annotations

from typing import Any

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import perron_vector, require, unit
from symdemog._demography.growth import next_generation
from symdemog._demography.projection import numbers_by_stage
from symdemog._demography.structure import only_newborn_stage, stable_vector
from symdemog._errors import located
from symdemog._model.lifting import lifted
from symdemog._model.quantity import quantity
from symdemog._model.view import View


@quantity
@lifted
def newborn_distribution(model: View, population: Any = None) -> Array:
    """The share of newborns in each stage, at the stable stage distribution.

    ``B w`` scaled to sum to 1, where ``B`` is fertility plus clonal reproduction. Given the numbers
    in a ``population``, it is the share among their offspring instead. As ``start``, it turns any
    quantity into its average over newborns. Cochran and Ellner (1992), eqs. 19 and 21, Table 2.

    >>> teasel = sd.example("teasel")
    >>> round(sd.life_expectancy(teasel, start=sd.newborn_distribution(teasel)), 4)
    2.0255
    """
    if population is not None:
        born = model.offspring @ numbers_by_stage(model, population)
        return _shares(model, born, "This population has no offspring in the next time step.")
    if (stage := only_newborn_stage(model)) is not None:
        return model.by_stage(unit(model.size, stage))
    return _shares(
        model,
        model.offspring @ stable_vector(model),
        "No one is born at the stable stage distribution, so there is no average newborn. "
        "Check for a missing fertility.",
    )


@quantity
@lifted
def newborn_distribution_by_generation(model: View) -> Array:
    """The share of newborns in each stage among all of one generation, in the long run.

    The right eigenvector of the next-generation matrix. A cohort with this mix has exactly
    ``net_reproductive_rate`` offspring per member. It differs from ``newborn_distribution`` only
    if λ is not 1 and the stages differ in the mix of offspring that they produce.

    >>> model = sd.Model(survival=[[0, 0], [0, 0.5]], fertility=[[0, 2], [1, 0]])
    >>> round(sd.lifetime_offspring(model, start=sd.newborn_distribution_by_generation(model)), 9)
    2.0
    """
    return model.by_stage(perron_vector(*next_generation(model)))


def value_in_newborns(model: View, reference: str | None = None) -> Array:
    """Reproductive value, scaled to 1 for the average newborn or in the stage ``reference``."""
    v = stable_vector(model, left=True)
    # Eq. 1. Otherwise v measures the chance of joining those who linger, and not future offspring.
    v = require(
        v,
        v @ (model.offspring @ stable_vector(model)),
        "No offspring of the stable population add to its growth: λ is the survival of stages "
        "that have none, so reproductive value says nothing of offspring. Check for a missing "
        "fertility, or leave out the stages that are past breeding.",
    )
    if reference is None:
        scale, whose = v @ newborn_distribution(model), "The average newborn"
    else:
        with located("reference"):
            scale, whose = v[model.position(reference)], f"Stage {str(reference)!r}"
    return require(
        v / scale,
        scale,
        f"{whose} has no reproductive value, so nothing can be measured in units of it.",
    )


def fecundity(model: View, weighted: bool, reference: str | None = None) -> Array:
    """Offspring per individual of each stage: counted (eq. 11), or by their value (eq. 12)."""
    if weighted and (reference is not None or only_newborn_stage(model) is None):
        return value_in_newborns(model, reference) @ model.offspring
    return model.offspring.sum(0)


def _shares(model: View, born: Array, none: str) -> Array:
    return model.by_stage(require(born / born.sum(), born.sum(), none))
