"""A population in random environments: its range over time, and its risk."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from symdemog._analyses.accuracy import stochastic_accuracy
from symdemog._analyses.shared import tail_of
from symdemog._demography.random_years import quasi_extinction_probability, stochastic_projection
from symdemog._plots.canvas import axes_for, legend, literal, mpl, styled


def plot_stochastic_projection(
    model: Any,
    population: Any,
    steps: int,
    *,
    level: float = 0.95,
    stages: Any = None,
    paths: int = 10_000,
    seed: int = 0,
    log: bool = True,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw ``stochastic_projection``: the median, the mean, and a band that holds ``level``.

    Further keywords go to Matplotlib. Returns the axes.

    >>> sd.plot_stochastic_projection(sd.example("hudsonia"), {"large": 50}, 10).get_ylabel()
    'Number of individuals'
    """
    tail = tail_of(level)
    table = partial(stochastic_projection, population=population, steps=steps, stages=stages)
    table = partial(table, quantiles=(tail, 0.5, 1 - tail), paths=paths, seed=seed)
    found = stochastic_accuracy(model, table)
    time, (mean, low, median, high) = found.value.index, found.value.to_numpy().T
    ax = axes_for(ax)
    if log and (high > 0).any():
        ax.set_yscale("log")
    prefix = f"{style.pop('label')}, " if "label" in style else ""
    with styled(style):
        (line,) = ax.plot(time, median, label=f"{prefix}median", **style)
    ax.plot(time, mean, "--", color=line.get_color(), linewidth=1, label=f"{prefix}mean")
    _band(ax, time, low, high, line, f"{prefix}{100 * level:g}% of populations")
    return _finished(ax, "Number of individuals" if stages is None else "Number counted")


def plot_quasi_extinction(
    model: Any,
    population: Any,
    threshold: float,
    steps: int,
    *,
    stages: Any = None,
    paths: int = 100_000,
    seed: int = 0,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw ``quasi_extinction_probability``, with a band of two standard errors if simulated.

    Further keywords go to Matplotlib. Returns the axes.

    >>> sd.plot_quasi_extinction(sd.StochasticModel([[[2]], [[0.5]]]), [100], 30, 8).get_ylabel()
    'Chance of having been below 30'
    """
    chances = partial(quasi_extinction_probability, population=population, threshold=threshold)
    chances = partial(chances, steps=steps, stages=stages, paths=paths, seed=seed)
    found = stochastic_accuracy(model, chances)
    time, risk, error = found.value.index, found.value.to_numpy(), found.error.to_numpy()
    ax = axes_for(ax)
    words = f"Chance of having been below {literal(threshold)}"
    words = words if ax.get_ylabel() in ("", words) else "Chance of quasi-extinction"
    with styled(style):
        (line,) = ax.plot(time, risk, **({"marker": "."} if len(time) <= 25 else {}) | style)
    _band(ax, time, np.maximum(risk - 2 * error, 0), np.minimum(risk + 2 * error, 1), line, None)
    ax.update_datalim([(0, 0)])
    return _finished(ax, words)


def _band(ax: Any, time: Any, low: Any, high: Any, line: Any, label: str | None) -> None:
    ax.fill_between(time, low, high, color=line.get_color(), alpha=0.2, linewidth=0, label=label)


def _finished(ax: Any, words: str) -> Any:
    ax.xaxis.set_major_locator(mpl("ticker").MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="Time step", ylabel=words)
    if (entries := ax.get_legend_handles_labels())[0]:
        legend(ax, *entries)
    return ax
