"""How life is shared among the stages, age by age."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from symdemog._demography.life_course import Ages, LifeCourse, is_one_age
from symdemog._demography.lifespan import stage_durations, stage_survivorship
from symdemog._errors import NoAnswerError
from symdemog._model.start import Start
from symdemog._model.view import view_of
from symdemog._plots.canvas import AGE, axes_for, legend, literal, mpl


def plot_stage_durations(model: Any, start: Start, *, age: Ages = "all", ax: Any = None) -> Any:
    """Remaining life of those in ``start`` at each age, as bars split by where it is spent.

    Steiner et al. (2012), figure 1. Returns the axes.

    >>> sd.plot_stage_durations(sd.example("swan"), "immature").get_xlabel()
    'Age (time steps)'
    """
    table = stage_durations(model, start, age=_listed(age))
    if not np.isfinite(table.to_numpy()).all():
        raise NoAnswerError("Some individuals never die, so there is no bar for their durations.")
    ax, below = axes_for(ax), np.zeros(len(table))
    bars = []
    for stage, colour in zip(table, _colours(table)):
        bars.append(ax.bar(table.index, table[stage], bottom=below, color=colour))
        below += table[stage].to_numpy()
    return _finished(ax, bars[::-1], list(table)[::-1], "Expected time in each stage")


def plot_stage_survivorship(
    model: Any, start: Start, *, age: Ages | None = None, ax: Any = None
) -> Any:
    """The chance that a newborn in ``start`` is alive in each stage at each age, and in any.

    By default for the ages with rates or, where the last rates repeat, until 1% are left (500 ages
    at most). Steiner et al. (2012), figures 2 and 7. Returns the axes.

    >>> sd.plot_stage_survivorship(sd.example("swan"), "immature").get_ylabel()
    'Share alive in the stage'
    """
    if age is None and LifeCourse(view_of(model)).last_age == "repeat":
        table = stage_survivorship(model, start, age=range(501))
        table = table[table.sum(axis=1).shift(fill_value=1) >= 0.01]
    else:
        table = stage_survivorship(model, start, age="all" if age is None else _listed(age))
    ax, marker = axes_for(ax), "o" if len(table) < 12 else None
    lines = ax.plot(table.index, table.sum(axis=1), "k--", linewidth=1)
    for stage, colour in zip(table, _colours(table)):
        lines += ax.plot(table.index, table[stage], color=colour, marker=marker)
    return _finished(ax, lines, ["all stages", *table], "Share alive in the stage")


def _listed(age: Any) -> Any:
    return [age] if is_one_age(age) else age


def _colours(table: pd.DataFrame) -> Any:
    """The usual ten colours or, for more stages, a scale in their order."""
    if (count := table.shape[1]) <= 10:
        return [f"C{k}" for k in range(count)]
    return mpl().colormaps["turbo"](np.linspace(0.05, 0.95, count))


def _finished(ax: Any, handles: list[Any], labels: list[str], meaning: str) -> Any:
    ax.set(xlabel=AGE, ylabel=meaning)
    ax.set_ylim(bottom=0)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    step = -(-len(labels) // 18)  # a scale of colours needs only some of its stages named
    legend(ax, handles[::step], [literal(label) for label in labels[::step]])
    return ax
