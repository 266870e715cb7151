"""Standardised projections, and the effect of a finite change."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, ones
from symdemog._analyses.transfer import varying
from symdemog._arguments import whole_number
from symdemog._demography.age_axis import powers, with_ages
from symdemog._demography.growth import growth_rate
from symdemog._demography.transients import standardised
from symdemog._errors import InputError, NoAnswerError, held_warnings
from symdemog._model.lifting import lifted
from symdemog._model.quantity import Quantity, quantity
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View
from symdemog._plots.canvas import axes_for, legend, literal, mpl, symbol
from symdemog._plots.grids import plot_grid
from symdemog._verbs.evaluate import evaluate
from symdemog._verbs.sensitivity import sensitivity

_MOST_LINES = 10


@quantity
@lifted
def _totals(model: View, start: Start | None, steps: int) -> Array:
    table = powers(standardised(model).T, ones(model.size), steps + 1)
    return with_ages(model, table if start is None else table @ start_mix(model, start), 0, "time")


def plot_transients(
    model: Any, start: Start | None = None, *, steps: int = 30, log: bool = True, ax: Any = None
) -> Any:
    """Draw the envelope of all standardised projections ``1' (A/λ)^t n``, and that of ``start``.

    Its edges are made by starts in a single stage, which are drawn too if there are at most ten.
    A stable population stays on the dashed line at 1. Returns the axes.

    >>> sd.plot_transients(sd.example("teasel"), "flowering").get_xlabel()
    'Time step'
    """
    steps = whole_number(steps, "steps", 1)
    table = _totals(model, None, steps)
    own = None if start is None else _totals(model, start, steps)
    ax, edges = axes_for(ax), (table.min(axis=1), table.max(axis=1))
    handles, labels = [ax.fill_between(table.index, *edges, color="0.9")], ["All starts"]
    if table.shape[1] <= _MOST_LINES:
        handles += ax.plot(table.index, table.to_numpy(), linewidth=1)
        labels += map(literal, table.columns)
    if own is not None:
        handles += ax.plot(own.index, own.to_numpy(), color="black", linewidth=2)
        labels.append("Given start")
    ax.axhline(1, color="black", linestyle="--", linewidth=1)
    ax.set(xlabel="Time step", ylabel="Population, relative to a stable one", xlim=(0, steps))
    ax.xaxis.get_major_locator().set_params(integer=True)
    if log:
        ax.set_yscale("log")
        ticker, is_narrow = mpl("ticker"), edges[1].max() < 1000 * edges[0].min()
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        is_tiny = edges[1].max() < 4 * edges[0].min()
        ax.yaxis.set_minor_formatter(ticker.StrMethodFormatter("{x:g}" if is_tiny else ""))
        # A start that leaves no descendants falls without end, and would flatten the others.
        fallen = table.iloc[-1] < 1e-6 * table.iloc[-1].max()
        if fallen.any():
            ax.set_ylim(table.loc[:, ~fallen].min().min() / 100, edges[1].max() * 1.5)
    legend(ax, handles, labels, "Start")
    return ax


def plot_transfer_function(
    model: Any,
    wrt: Any,
    changes: Any = None,
    *,
    quantity: Quantity = growth_rate,
    goal: float | None = None,
    matrix: str = "projection",
    ax: Any = None,
) -> Any:
    """Draw ``transfer_function`` beside its tangent, which is what the sensitivity predicts.

    By default the changes run from losing the rate to doubling it, as far as the model stays
    valid and no survival passes 1. ``goal`` marks one value of the quantity. Returns the axes.

    >>> len(sd.plot_transfer_function(sd.example("recruitment"), "S_a").lines)
    3
    """
    varied = varying(model, wrt, matrix)
    if np.ndim(now := evaluate(quantity, varied.model)):
        raise InputError("A transfer function is drawn for a single number. Pick one entry.")
    if changes is None:
        with held_warnings():
            table = varied.table(quantity, varied.usual_changes())
    else:
        table = varied.table(quantity, changes)
    ax = axes_for(ax)
    earlier = len(ax.lines)
    plot_grid(table, goal=goal, ax=ax)
    curve, ends = ax.lines[earlier], np.array([table.index.min(), table.index.max()])
    handles, colour = [curve], curve.get_color()
    with suppress(NoAnswerError):
        slope = sensitivity(quantity, varied.model, [varied.name]).iloc[0]
        handles += ax.plot(ends, now + slope * ends, color=colour, linestyle=":")
    handles += ax.plot(0, now, "o", color=colour)
    labels = ["Exact", "Tangent"][: len(handles) - 1]
    legend(ax, handles, [*labels, "The model"])
    what = literal(wrt).replace("->", "→") if isinstance(wrt, str) else "the weighted entries"
    ax.set_xlabel(f"Change in {symbol(varied.name) if varied.is_parameter else what}")
    return ax
