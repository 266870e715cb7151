"""Main effects and interactions in a life table response experiment (Hernández et al. 2023).

The response of a set of parameters is what the difference, or the variance, would be if those
alone varied. The set's own term is what is left of that after the terms of all its subsets.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from symdemog._analyses.trials import Trials, counts_text
from symdemog._arguments import whole_number
from symdemog._errors import InputError, NoAnswerError, TooLargeError, listing, warn

_MOST_MODELS = 2**21


def interaction_terms(
    trials: Trials,
    sets: pd.DataFrame,
    baseline: pd.Series,
    response: Callable[[np.ndarray], np.ndarray],
    order: Any,
) -> Any:
    """A term for each group of up to ``order`` parameters; the others stay at ``baseline``.

    ``response`` reduces the results for the rows of ``sets``, which are along its first axis.
    """
    names = list(sets.columns)
    if isinstance(order, str) and order != "all":
        raise InputError(f'interactions is the most parameters in a term, or "all", not {order!r}.')
    order = (
        len(names) if order == "all" else min(whole_number(order, "interactions", 1), len(names))
    )
    count = sum(math.comb(len(names), k) for k in range(1, order + 1))
    if count * len(sets) > _MOST_MODELS:
        raise TooLargeError(f"There would be {count:,} terms. Ask for fewer interactions, as 2.")
    groups = [x for k in range(1, order + 1) for x in combinations(range(len(names)), k)]
    groups += [tuple(range(len(names)))] * (order < len(names))
    varies = np.zeros((len(names), len(groups)), dtype=bool)
    for column, group in enumerate(groups):
        varies[group, column] = True
    columns = {
        name: np.where(row, sets[name].to_numpy(float)[:, None], baseline[name]).ravel()
        for name, row in zip(names, varies)
    }
    outcomes = trials(columns)
    if not outcomes.ok.all():
        first = groups[int(np.argmin(outcomes.ok)) % len(groups)]
        raise NoAnswerError(
            f"The interactions need the model in which only {listing(names[k] for k in first)} "
            f"changed, and it has no finite result ({counts_text(outcomes.counts)}). Express the "
            "rates in parameters that may vary freely."
        )
    if outcomes.counts:
        warn(
            "Some of the mixed models behind the interactions are doubtful, but were used "
            f"({counts_text(outcomes.counts)})."
        )
    terms = response(outcomes.table.to_numpy().reshape(len(sets), len(groups), -1))
    # Möbius inversion, one parameter at a time: subtract from each group that without it.
    place = {group: row for row, group in enumerate(groups[:count])}
    for k in range(len(names)):
        rows = [row for row in np.flatnonzero(varies[k, :count]) if len(groups[row]) > 1]
        terms[rows] -= terms[[place[tuple(j for j in groups[row] if j != k)] for row in rows]]
    labels = [" × ".join(names[k] for k in group) for group in groups[:count]]
    if count < len(groups):
        terms[-1] -= terms[:-1].sum(0)
        labels.append("higher orders")
    return trials.cells.by_parameter(terms.T + 0.0, labels)
