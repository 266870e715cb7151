"""Curves and contours of a quantity over its parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from symdemog._analyses.shared import one_number
from symdemog._errors import InputError, located
from symdemog._plots.canvas import axes_for, in_words, legend, literal, symbol


def plot_grid(table: Any, *, goal: float | None = None, ax: Any = None) -> Any:
    """Draw what ``grid`` returns: curves over one parameter, or contours over two.

    The first parameter runs along the horizontal axis. ``goal`` marks one value of the quantity,
    such as a growth rate of 1. Points without a finite value are left blank. Returns the axes.

    >>> table = sd.grid(sd.growth_rate, sd.example("recruitment"), S_a=[0.5, 0.7, 0.9])
    >>> sd.plot_grid(table, goal=1).get_xlabel()
    '$S_{a}$'
    """
    if not isinstance(table, pd.Series | pd.DataFrame):
        raise InputError(f"expected the table that grid returns, not {type(table).__name__}.")
    with located("goal"):
        goal = None if goal is None else one_number(goal)
    title = in_words(getattr(table, "attrs", {}).get("quantity", "quantity"))
    title = title[:1].upper() + title[1:]
    if isinstance(table, pd.Series) and table.index.nlevels == 2:
        title, table = f"{title} ({literal(table.name)})", _distinct(table).unstack()
    if table.index.nlevels > 1:
        raise InputError("Contours show a single number. Pick one column, as in table['adult'].")
    if table.index.dtype.kind not in "iuf":
        raise InputError("expected the table that grid returns, with a parameter down its rows.")
    table = _distinct(table).replace([np.inf, -np.inf], np.nan)
    if table.isna().to_numpy().all():
        raise InputError("There is nothing to draw: no point of the grid has a finite value.")
    if isinstance(table, pd.DataFrame) and table.columns.name is not None:
        ax = _contours(_distinct(table.T), title, goal, ax)
    else:
        ax = _curves(table, title, goal, ax)
    ax.set_xlabel(symbol(str(table.index.name or "")))
    return ax


def _distinct(table: Any) -> Any:
    return table[~table.index.duplicated()].sort_index()


def _curves(table: Any, title: str, goal: float | None, ax: Any) -> Any:
    ax = axes_for(ax)
    lines = ax.plot(table.index, table.to_numpy(), marker="o" if len(table) < 12 else None)
    if isinstance(table, pd.DataFrame):
        legend(ax, lines, list(map(literal, table.columns)))
    if goal is not None:
        ax.axhline(goal, color="black", linestyle="--", linewidth=1)
    ax.set_ylabel(title)
    return ax


def _contours(table: pd.DataFrame, title: str, goal: float | None, ax: Any) -> Any:
    if min(table.shape) < 2:
        raise InputError("Contours need at least two values of each parameter.")
    ax = axes_for(ax)
    surface = table.columns, table.index, np.ma.masked_invalid(table.to_numpy(float))
    ax.figure.colorbar(ax.contourf(*surface, levels=12, cmap="YlGnBu", alpha=0.8), label=title)
    if goal is not None and surface[2].min() < goal < surface[2].max():
        line = ax.contour(*surface, levels=[goal], colors="black", linestyles="--")
        ax.clabel(line, fmt="%g")
    ax.set_ylabel(symbol(str(table.index.name)))
    return ax
