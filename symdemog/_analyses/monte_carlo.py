"""Intervals for a quantity and its sensitivities, from many draws of the parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from symdemog._analyses.sampling import draws_for
from symdemog._analyses.shared import Result, tail_of
from symdemog._analyses.trials import Outcomes, Problem, Trials, counts_text
from symdemog._errors import NoAnswerError, listing, warn
from symdemog._model.quantity import Quantity
from symdemog._model.view import view_of
from symdemog._verbs.sensitivity import Wrt

_STATISTICS = ["mean", "sd", "lower", "median", "upper", "draws"]


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloResult(Result):
    """What ``monte_carlo`` returns.

    ``value`` and ``sensitivity`` hold the mean, sd, lower, median and upper, and the number of
    draws behind them. ``problems`` counts the draws with each kind of problem.
    """

    value: Any
    sensitivity: pd.DataFrame
    problems: Mapping[str, int]
    draws: pd.DataFrame
    level: float
    _outcomes: Outcomes

    def to_frame(self) -> pd.DataFrame:
        """The results for each row of ``draws``, with ``ok`` and its ``problem`` if it has one."""
        return self._outcomes.to_frame().set_axis(self.draws.index)


def monte_carlo(
    quantity: Quantity,
    model: Any,
    draws: Any = None,
    *,
    wrt: Wrt = None,
    size: int | None = None,
    seed: int = 0,
    level: float = 0.95,
) -> MonteCarloResult:
    """Percentile intervals for a quantity and for its sensitivities.

    ``draws`` is a DataFrame or a file with a column for each parameter, or a mapping of
    parameters to arrays or SciPy distributions; a tuple of parameters takes a joint one. Without
    it, each parameter that has a standard error is drawn independently: from a beta distribution
    between two bounds, a gamma beside one, and otherwise a normal. Distributions give ``size``
    draws (10,000 by default), the same for the same ``seed``. ``wrt`` is as in ``compile``.

    Invalid draws are left out, counted in ``problems`` and warned of. An infinite result is not
    invalid: it keeps its place at the top of the interval.

    >>> model = sd.Model([[0, "f"], [0.5, 0]])
    >>> result = sd.monte_carlo(sd.growth_rate, model, {"f": [2, 8, 18]}, level=0.5)
    >>> result.value.round(6).to_dict()
    {'mean': 2.0, 'sd': 1.0, 'lower': 1.5, 'median': 2.0, 'upper': 2.5, 'draws': 3.0}
    """
    tail = tail_of(level)
    table = draws_for(view_of(model), draws, size, seed)
    trials = Trials(quantity, model, list(table.columns), wrt)
    outcomes = trials({name: column.to_numpy() for name, column in table.items()})
    counts, left_out = dict(outcomes.counts), int((outcomes.problem >= Problem.NO_ANSWER).sum())
    if len(table) - left_out < 2:
        raise NoAnswerError(
            f"Only {len(table) - left_out} of {len(table):,} draws give a result "
            f"({counts_text(counts)}), which is too few for an interval."
        )
    # An entry that is undefined in every draw, such as an age that no one reaches, loses nothing.
    gaps = outcomes.table.isna().to_numpy()
    gaps = gaps[:, ~gaps.all(axis=0)].any(axis=1) & outcomes.ok
    if gaps.any():
        outcomes.problem[gaps] = Problem.PARTLY_UNDEFINED
        counts = dict(outcomes.counts)
    if counts:
        warn(
            f"{sum(counts.values()):,} of {len(table):,} draws have a problem "
            f"({counts_text(counts)}). "
            + (f"The {left_out:,} without a result are left out, which" if left_out else "They")
            + " can bias the intervals. See .to_frame()."
        )
    rows = [_statistics(column.to_numpy(), tail) for _, column in outcomes.table.items()]
    summary = pd.DataFrame(rows, trials.columns, _STATISTICS)
    cells, labels = trials.cells, pd.Index(trials.wrt)
    if cells.axes:
        labels = pd.MultiIndex.from_product([labels, cells.index.to_flat_index()])
    title = f"{len(table):,} draws of {listing(table.columns)}, with {100 * level:g}% intervals"
    problems = [f"Problems: {counts_text(counts)}"] if counts else []
    return MonteCarloResult(
        (title, summary.astype({"draws": int}), *problems),
        summary.iloc[: cells.size].set_axis(cells.index) if cells.axes else summary.iloc[0],
        summary.iloc[cells.size :].set_axis(labels),
        counts,
        table,
        level,
        outcomes,
    )


def _statistics(values: np.ndarray, tail: float) -> list[float]:
    x = np.sort(values[~np.isnan(values)]) + 0.0
    if len(x) < 2:
        return [math.nan] * (len(_STATISTICS) - 1) + [len(x)]
    with np.errstate(all="ignore"):
        spread = x.std(ddof=1) if np.isfinite(x).all() else math.inf
        return [x.mean(), spread, *(_quantile(x, p) for p in (tail, 0.5, 1 - tail)), len(x)]


def _quantile(ordered: np.ndarray, probability: float) -> float:
    """As NumPy's and R's default. NumPy's own gives NaN next to an infinite value."""
    position, part = divmod(probability * (len(ordered) - 1), 1)
    below = ordered[int(position)]
    if not part or below == (above := ordered[int(position) + 1]):
        return below
    return (1 - part) * below + part * above
