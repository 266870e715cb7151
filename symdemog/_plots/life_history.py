"""Survivorship, maternity, the stable structure, and a projection."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.pattern import pattern_of
from symdemog._demography.age_axis import offset
from symdemog._demography.age_in_stage import age_in_stage_distribution, stable_age
from symdemog._demography.cohort import maternity, survivorship
from symdemog._demography.growth import stable_stage
from symdemog._demography.projection import project
from symdemog._errors import InputError, NoAnswerError, TooLargeError
from symdemog._model.builders.leslie import is_list
from symdemog._model.kinds.kernel.model import KernelModel
from symdemog._model.lifting import lift
from symdemog._model.start import Start
from symdemog._model.view import view_of
from symdemog._plots.canvas import AGE, axes_for, legend, literal, mpl, styled
from symdemog._plots.kernels import size_density

# Without max_age, a plot shows the ages that hold this share of what it draws.
_SHOWN = 0.99
# How far a plot follows a cohort that never dies out.
_ENDLESS = 100
_MOST_IN_LEGEND = 12
# An axis of more ages than this is logarithmic if a curve is half over within this share of it.
_MANY_AGES, _EARLY = 100, 0.1
# A curve that peaks this many times as high as the typical one would flatten the rest.
_TOWERING = 8
_MOST_NAMES = 30


def plot_survivorship(
    model: Any,
    start: Start | None = None,
    *,
    max_age: int | None = None,
    first_age: int = 0,
    log: bool = True,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw ``survivorship`` against age, for ``start`` or for each type of newborn.

    Further keywords, such as ``label`` and ``color``, go to Matplotlib. Returns the axes.

    >>> sd.plot_survivorship(sd.example("teasel")).get_ylabel()
    'Survivorship'
    """
    table = _cohorts(survivorship, model, start, max_age, first_age)
    return _curves(table, AGE, "Survivorship", log, ax, style, "Born as")


def plot_maternity(
    model: Any,
    start: Start | None = None,
    *,
    max_age: int | None = None,
    first_age: int = 0,
    log: bool = False,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw ``maternity`` against age, with the arguments of ``plot_survivorship``.

    >>> sd.plot_maternity(sd.example("teasel")).get_ylabel()
    'Offspring per survivor'
    """
    table = _cohorts(maternity, model, start, max_age, first_age)
    return _curves(table, AGE, "Offspring per survivor", log, ax, style, "Born as")


def plot_stable_age(
    model: Any,
    *,
    max_age: int | None = None,
    first_age: int = 0,
    log: bool = True,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw ``stable_age``. Further keywords go to Matplotlib. Returns the axes.

    >>> sd.plot_stable_age(sd.example("teasel")).get_ylabel()
    'Share of the stable population'
    """
    shares = stable_age(model, max_age=max_age, first_age=first_age)
    if max_age is None:
        within = age_in_stage_distribution(model, max_age=shares.index[-1], first_age=first_age)
        shares = shares.loc[: _bulk(within)]
    return _curves(shares, AGE, "Share of the stable population", log, ax, style)


def plot_stable_stage(model: Any, *, log: bool = False, ax: Any = None, **style: Any) -> Any:
    """Draw ``stable_stage`` as bars, or for a kernel as a density over size.

    Further keywords go to Matplotlib. Returns the axes.

    >>> sd.plot_stable_stage(sd.example("teasel")).get_ylabel()
    'Stage'
    """
    if isinstance(model, KernelModel):
        return size_density(model, stable_stage(model), log, ax, style)
    shares = stable_stage(model).rename(literal)
    return bars(shares, "Share of the stable population", "Stage", ax, style, log)


def plot_age_in_stage(
    model: Any,
    stages: str | Sequence[str] | None = None,
    *,
    max_age: int | None = None,
    first_age: int = 0,
    log: bool = False,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw ``age_in_stage_distribution``: a curve for each of ``stages``, by default all.

    A curve that would flatten the others runs off the top, and the legend gives its peak. Further
    keywords go to Matplotlib. Returns the axes.

    >>> len(sd.plot_age_in_stage(sd.example("teasel"), ["large rosette", "flowering"]).lines)
    2
    """
    table = age_in_stage_distribution(model, max_age=max_age, first_age=first_age)
    if stages is not None:
        names = stages if is_list(stages) or isinstance(stages, set) else [stages]
        table = table.iloc[:, list(map(view_of(model).position, names))]
    table = table.dropna(axis=1, how="all")
    if table.empty:
        raise InputError("There is nothing to draw: no one is in these stages in the long run.")
    table = table.loc[: _bulk(table)] if max_age is None else table
    peaks = table.max()
    tall = peaks[peaks > _TOWERING * peaks.median()].index if not log else []
    table = table.rename(columns={x: f"{x} (peak {peaks[x]:.2g})" for x in tall})
    ax = _curves(table, AGE, "Share of the stage", log, ax, style, "Stage")
    if len(tall):
        ax.set_ylim(np.array([-0.05, 1.15]) * peaks.drop(tall).max())
    return ax


def plot_projection(
    model: Any, population: Any, steps: int, *, log: bool = False, ax: Any = None, **style: Any
) -> Any:
    """Draw ``project``: the number in each stage over time, and their total.

    Further keywords go to Matplotlib. Returns the axes.

    >>> len(sd.plot_projection(sd.example("three-stages"), [20, 20, 20], 50).lines)
    4
    """
    table = project(model, population, steps)
    total = table.sum(axis=1) if table.shape[1] > 1 else None
    return _curves(table, "Time step", "Number of individuals", log, ax, style, "Stage", total)


def bars(
    values: pd.Series, x: str, y: str, ax: Any, style: dict[str, Any], log: bool = False
) -> Any:
    """Horizontal bars from the top down, which leave room for long names.

    One that cannot be seen has its value written in its place.
    """
    ax = axes_for(ax)
    with styled(style):
        ax.barh(range(len(values)), values.where(np.isfinite(values)).to_numpy(), log=log, **style)
    name_ticks(ax.yaxis, values.index)
    sizes = values.abs().where(np.isfinite(values), 0)
    for row, (value, size) in enumerate(zip(values, sizes) if len(values) <= _MOST_NAMES else ()):
        if size <= (0 if log else sizes.max() / 100):
            text = (
                "undefined"
                if np.isnan(value)
                else "infinite"
                if np.isinf(value)
                else f"{value:z.2g}"
            )
            place = {"xycoords": ax.get_yaxis_transform()} if log else {}
            place |= {"textcoords": "offset points", "va": "center", "size": "x-small"}
            ax.annotate(text, (0, row), (5, 0), **place)
    if log and sizes.any():
        ax.set_xlim(left=min(ax.get_xlim()[0], sizes[sizes > 0].min() / 3))
    ax.set(xlabel=x, ylabel=y, ylim=(len(values) - 0.4, -0.6))
    return ax


def name_ticks(axis: Any, names: Sequence[Any], **style: Any) -> None:
    """A label at each position, or at as many as can be read."""
    every = -(-len(names) // _MOST_NAMES)
    style |= {"size": "small"} if len(names) > 16 else {}
    axis.set_ticks(range(0, len(names), every), list(names[::every]), **style)


def _cohorts(quantity: Any, model: Any, start: Any, max_age: int | None, first_age: int) -> Any:
    view, born = view_of(model), []
    with suppress(InputError, TooLargeError):
        born = np.flatnonzero(pattern_of(lift(view).offspring).any(1)).tolist()
    types = [view.stages[k] for k in born] or list(view.stages)
    if start is None and len(types) == 1:
        start = types[0]
    if max_age is None:
        mix = dict.fromkeys(types, 1) if start is None else start
        max_age = _last_age_of_note(model, mix, bool(born)) + offset(first_age)
    table = quantity(model, start, max_age=max_age, first_age=first_age)
    return table.set_axis(view.stages, axis=1)[types] if start is None else table


def _last_age_of_note(model: Any, start: Any, has_offspring: bool) -> int:
    """The age by which nearly all of a cohort's life, and of its offspring, have passed."""
    try:
        table = survivorship(model, start).to_frame("alive")
    except (NoAnswerError, TooLargeError):
        return _ENDLESS
    if has_offspring:
        table["offspring"] = table["alive"] * maternity(model, start)
    return _bulk(table)


def _bulk(table: pd.DataFrame) -> int:
    """The last age to show: past ``_SHOWN`` of every column, and at least a few rows."""
    sums = table.fillna(0).cumsum().to_numpy()
    rows = int((sums < _SHOWN * sums[-1]).any(axis=1).sum())
    return int(table.index[min(max(rows, 10), len(table) - 1)])


def _curves(
    table: Any,
    x: str,
    y: str,
    log: bool,
    ax: Any,
    style: dict[str, Any],
    title: str = "",
    total: pd.Series | None = None,
) -> Any:
    ax = axes_for(ax)
    several = isinstance(table, pd.DataFrame)
    frame = table if several else table.to_frame()
    if log and (frame > 0).to_numpy().any():
        ax.set_yscale("log", nonpositive="mask")
    is_fresh = not ax.lines and ax.get_xscale() == "linear"
    earlier, lines = ax.get_legend_handles_labels()[0], []
    line_class = mpl("lines").Line2D
    shades = mpl().colormaps["viridis"].resampled(frame.shape[1])
    for k, (stage, values) in enumerate(frame.items()):
        own: dict[str, Any] = {"marker": "."} if len(frame) <= 25 else {}
        own |= {"color": shades(k)} if frame.shape[1] > 10 else {}
        with styled(style):
            own |= mpl("cbook").normalize_kwargs(style, line_class)
            if several:
                own["label"] = (f"{own['label']}, " if own.get("label") else "") + literal(stage)
            lines += ax.plot(frame.index, values.to_numpy(), **own)
    lines = lines[:: -(-len(lines) // _MOST_IN_LEGEND)]
    if total is not None:
        lines += ax.plot(total.index, total.to_numpy(), "k--", label="total")
    if ax.get_yscale() == "linear":
        ax.update_datalim([(frame.index[0], 0)])
    # With both axes logarithmic, constant mortality would look like senescence.
    if is_fresh and x == AGE and not log and _is_over_early(frame):
        ax.set_xscale("symlog", linthresh=1, linscale=0.3, subs=range(2, 10))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xlim(left=frame.index[0] - 0.2)
    if ax.get_xscale() == "linear":
        ticks = mpl("ticker").MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
        ax.xaxis.set_major_locator(ticks)
    ax.set(xlabel=x + ", on a log scale" * (ax.get_xscale() == "symlog"), ylabel=y)
    if several or "label" in style:
        # The lines are listed, because Matplotlib skips a name that starts with an underscore.
        shown, title = earlier + lines, title if several else ""
        legend(ax, shown, [line.get_label() for line in shown], title)
    return ax


def _is_over_early(frame: pd.DataFrame) -> bool:
    """Whether a long axis of ages would squeeze half of a curve's rise and fall into its start."""
    moved = frame.diff().abs()
    early = moved.iloc[: int(_EARLY * len(frame))].sum()
    return len(frame) > _MANY_AGES and bool((early > moved.sum() / 2).any())
