"""Whether the transitions that diversify lives are the ones that selection acts on."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, stack
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import labelled, nonzero, require, sqrt
from symdemog._demography.chain import markov_chain
from symdemog._demography.entropy import population_entropy
from symdemog._demography.growth import growth_rate
from symdemog._errors import InputError, NoAnswerError
from symdemog._model.entries import arc
from symdemog._model.quantity import quantity
from symdemog._model.view import View
from symdemog._verbs.integrated import compensation_weights, integrated_sensitivity


@quantity
def entropy_and_growth(
    model: View, *, step: float = 1, compensation: Any = "equal", on_chain: bool = True
) -> Array:
    """The integrated sensitivities of population entropy and of λ, one row for each transition.

    As in Steiner and Tuljapurkar (2017), Tables 4 and 5, entropy responds to a change in the
    Markov chain, and λ to one in the projection matrix. With ``on_chain=False`` both respond to
    the same change in the projection matrix. ``step`` and ``compensation`` are as in
    ``integrated_sensitivity``. A transition that is alone in its column has no row, and one whose
    rate is 0 at these values has NaN.

    >>> sd.entropy_and_growth(sd.example("murre"), step=-0.01).loc["I -> I"].round(4)
    population_entropy    0.0034
    growth_rate           0.0022
    Name: I -> I, dtype: float64
    """
    arcs, table, usable = _paired(model, step, compensation, on_chain)
    marked = (table * usable + (usable / usable - 1)).T
    return labelled(marked, pd.Index(arcs), ["population_entropy", "growth_rate"])


@quantity
def entropy_growth_correlation(
    model: View, *, compensation: Any = "equal", on_chain: bool = True
) -> Array:
    """Pearson's correlation between the two columns of ``entropy_and_growth``.

    It describes the model and is no test: the transitions are not a sample, and those of one
    column depend on each other. Steiner and Tuljapurkar (2017), Figure 1.

    >>> round(sd.entropy_growth_correlation(sd.example("murre")), 2)
    -0.02
    """
    _, table, usable = _paired(model, 1, compensation, on_chain)
    x, y = (usable * (table[k] - usable @ table[k] / usable.sum()) for k in range(2))
    spread = (x @ x) * (y @ y)
    message = "There is no correlation: entropy or λ responds alike to every transition."
    return x @ y / sqrt(require(spread, spread, message))


def _paired(
    model: View, step: Any, compensation: Any, on_chain: bool
) -> tuple[list[str], Array, Array]:
    """The transitions, a row of sensitivities for entropy and one for λ, and which can move."""
    chain = markov_chain(model) if on_chain else model
    if chain.size < model.size:
        # The stages left out would share the compensation for λ, and not that for entropy.
        lost = [stage for stage in model.stages if stage not in chain.stages]
        if pattern_of(model.projection)[[model.position(stage) for stage in lost]].any():
            raise InputError(
                f"The Markov chain lacks the transitions into {lost[0]!r}, which does not lead to "
                "the dominant group. Use on_chain=False, so that both respond to the same change."
            )
    kept = np.array([model.position(stage) for stage in chain.stages])
    pattern = pattern_of(model.projection)[np.ix_(kept, kept)]
    columns, rows = np.nonzero((pattern & (pattern.sum(0) > 1)).T)
    if not len(rows):
        raise NoAnswerError(
            "No stage has two transitions, so none can make up for a change in another."
        )
    options = {"step": step, "compensation": compensation}
    entropy = integrated_sensitivity(population_entropy, chain, **options)[rows, columns]
    cells = kept[rows], kept[columns]
    growth = integrated_sensitivity(growth_rate, model, **options)[cells]
    weights = compensation_weights(model, model.projection, compensation)
    usable = nonzero(model.projection * ((1 - np.eye(model.size)) @ weights))[cells]
    arcs = [arc(model.stages, (int(i), int(j))) for i, j in zip(*cells)]
    return arcs, stack([entropy, growth]), usable
