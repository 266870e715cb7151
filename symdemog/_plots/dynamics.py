"""What a nonlinear model does in the long run, over one parameter or two."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise, product
from typing import Any

import numpy as np

from symdemog._algebra.tolerances import ROUNDING
from symdemog._analyses.bifurcations import diagram_of, events_of, span_of
from symdemog._backends.dynamics.branches import Diagram
from symdemog._backends.dynamics.maps import Map
from symdemog._backends.dynamics.newton import follow
from symdemog._backends.dynamics.search import fixed_points, radii
from symdemog._demography.density import by_density
from symdemog._errors import InputError
from symdemog._model.base import merged
from symdemog._model.quantity import peek
from symdemog._model.view import view_of
from symdemog._plots.canvas import axes_for, legend, literal, mpl, symbol

_VALUES, _SETTLING, _SHOWN = 400, 2000, 120
_DOTS = {"ls": "", "marker": ".", "color": "#c44e00"}
_CELLS, _SEEDS = 160, 5
_REGIONS = {
    "a rate is negative": "#ffffff",
    "no equilibrium but extinction": "#d9d9d9",
    "unstable equilibrium": "#f2b880",
    "stable equilibrium": "#6baed6",
}


def plot_bifurcation_diagram(
    model: Any, parameter: str, bounds: Any = None, *, stage: Any = None, ax: Any = None
) -> Any:
    """The total, or the number in ``stage``, against a parameter: where it ends up in the long run.

    Lines are equilibria, dashed where unstable. Dots are the numbers after 2,000 steps from beside
    an equilibrium, and show cycles and chaos. Bifurcations are marked. Returns the axes.

    >>> model = sd.NonlinearModel([["r*(1 - sum(n))"]])
    >>> sd.plot_bifurcation_diagram(model, "r", (2, 4)).get_ylabel()
    'Total number'
    """
    view, ax = by_density(view_of(model)), axes_for(ax)
    weights = np.ones(view.size) if stage is None else np.eye(view.size)[view.position(stage)]
    diagram, heights = diagram_of(view, parameter, bounds), []
    (low, high), lines = diagram.bounds, dict[str, Any]()
    values, numbers = _runs(diagram)
    ax.plot(np.tile(values, _SHOWN), (weights @ numbers).ravel(), **_DOTS, ms=0.6, rasterized=True)
    for _, places in diagram.branches:
        x, y, excess = _with_crossings(
            np.array([(each.value, weights @ each.x, each.moduli.max() - 1) for each in places])
        )
        heights += list(y[np.minimum(x - low, high - x) > 0.02 * (high - low)])
        for word, part, style in (("stable", excess < 0, "-"), ("unstable", excess >= 0, "--")):
            shown = part | (excess == 0)
            (line,) = ax.plot(x, np.where(shown, y, np.nan), style, color="#0072b2", lw=1.3)
            lines |= {f"{word} equilibrium": line} if part.any() else {}
    for event in events_of(diagram):
        ax.axvline(event.value, color="#888888", lw=0.6, ls=":")
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(event.kind, (event.value, 1), (2, -3), **place, rotation=90, va="top", size=7)
    inner = np.minimum(values - low, high - values) > 0.02 * (high - low)
    top = np.nanmax([*heights, *(weights @ numbers)[:, inner].ravel(), 0]) or 1
    ax.set(xlim=(low, high), ylim=(-0.03 * top, 1.15 * top), xlabel=symbol(str(parameter)))
    ax.set_ylabel("Total number" if stage is None else f"Number in {literal(stage)}")
    lines = dict(sorted(lines.items()))
    if np.isfinite(numbers).any():
        lines["cycles and chaos"] = mpl("lines").Line2D([], [], **_DOTS)
    legend(ax, [*lines.values()], [*lines])
    return ax


def _with_crossings(rows: np.ndarray) -> np.ndarray:
    """The columns, with a row put in wherever the last one passes 0."""
    last = rows[:, -1]
    k = np.flatnonzero(last[:-1] * last[1:] < 0)
    between = rows[k] + (last[k] / (last[k] - last[k + 1]))[:, None] * (rows[k + 1] - rows[k])
    between[:, -1] = 0
    return np.insert(rows, k + 1, between, axis=0).T


@np.errstate(all="ignore")
def _runs(diagram: Diagram) -> tuple[np.ndarray, np.ndarray]:
    """Values of the parameter, and for each the last numbers of a run, by time and stage."""
    rule, values = diagram.rule, np.linspace(*diagram.bounds, _VALUES + 2)[1:-1]
    steps = [pair for _, each in diagram.branches for pair in pairwise(each) if pair[0].x.any()]
    x = np.ones((rule.size, _VALUES))
    if steps:  # from beside the largest of the equilibria nearby
        low, high = np.sort([(one.value, other.value) for one, other in steps]).T
        gaps = np.abs(values[:, None] - np.clip(values[:, None], low, high))
        places = [one for one, _ in steps]
        is_near = gaps <= gaps.min(1, keepdims=True) + (values[1] - values[0])
        x = np.array([places[k].x for k in (is_near * [p.x.sum() for p in places]).argmax(1)]).T
    x = np.maximum(x, 1e-3 * x.max(0) * (x == 0)) * np.linspace(0.95, 0.9, rule.size)[:, None]
    theta, kept = np.tile(diagram.theta[:, None], _VALUES), []
    theta[diagram.position] = values
    for time in range(_SETTLING + _SHOWN):
        x = np.where(rule.admits(x, theta), rule.floats(rule.image, x, theta), np.nan)
        kept += [x] * (time >= _SETTLING)
    # A run that has come to rest, or only creeps one way, ends on a line.
    changes = np.diff(kept, axis=0) / np.max(kept, axis=0)
    is_moving = (np.minimum(changes.max(0), -changes.min(0)) > 1e-5).any(0) & (x.max(0) > 1e-30)
    return values, np.where(is_moving & (np.abs(kept) < 1e30), kept, np.nan)


def plot_stable_region(
    model: Any, bounds: Mapping[str, Any] | None = None, /, *, ax: Any = None, **more: Any
) -> Any:
    """Where in the plane of two parameters there is a stable equilibrium other than extinction.

    Give each parameter with its least and greatest value. The first runs along the horizontal
    axis, and a dot marks the model's own values. Returns the axes.

    >>> model = sd.NonlinearModel([["b/(1 + c*sum(n))"]])
    >>> sd.plot_stable_region(model, b=(2, 3), c=(1, 2)).get_xlabel()
    'b'
    """
    view, given = by_density(view_of(model)), merged(bounds, more)
    if len(given) != 2:
        raise InputError("Give two parameters with their bounds, as in b=(0, 20), mu_a=(0, 1).")
    spans, ax = dict(span_of(view, *pair) for pair in given.items()), axes_for(ax)
    edges = [np.linspace(*span, _CELLS + 1) for span in spans.values()]
    known = view.at({name: span[0] for name, span in spans.items()})
    theta = np.tile(peek(known, known.theta)[:, None, None], (_CELLS, _CELLS))
    theta[list(map(view.inputs.index, spans))] = np.meshgrid(*((x[1:] + x[:-1]) / 2 for x in edges))
    regions, colours = (
        _regions(view.rule, theta),
        mpl("colors").ListedColormap([*_REGIONS.values()]),
    )
    ax.pcolormesh(*edges, regions, cmap=colours, vmin=-0.5, vmax=3.5, rasterized=True)
    if all(name in view.parameters.numbers for name in spans):
        ax.plot(*(float(view.parameters.numbers[name]) for name in spans), "ko", ms=4)
    (first, across), (second, up) = spans.items()
    ax.set(xlim=across, ylim=up, xlabel=symbol(first), ylabel=symbol(second))
    words = [word for k, word in enumerate(_REGIONS) if (regions == k).any()][::-1]
    patches = [mpl("patches").Patch(fc=_REGIONS[word], ec="#555555", lw=0.5) for word in words]
    legend(ax, patches, words)
    return ax


@np.errstate(all="ignore")
def _regions(rule: Map, table: np.ndarray) -> np.ndarray:
    """The position in ``_REGIONS`` of each cell. What is found in some is followed to the rest."""
    theta, cells = table.reshape(len(table), -1), np.indices(table.shape[1:]).reshape(2, -1)
    low = rule.floats(rule.rates, np.zeros((rule.size, theta.shape[1])), theta)
    regions: Any = 1 - (low < -ROUNDING).any(0)
    step = (_CELLS - 1) // (_SEEDS - 1)
    seeds = [*product(range(1, _CELLS, step), repeat=2)]
    for seed in seeds:
        start = table[:, seed[0], seed[1]]
        is_near = np.abs(cells.T - seed).max(1) <= step + 2
        for point in (x for x in fixed_points(rule, start).points if not x.is_singular):
            some = np.flatnonzero(is_near & (regions < 3))
            x = follow(rule, point.x, start, theta[:, some], least_stride=1e-2).x
            radius = radii(rule.linearised(x, theta[:, some])[1])
            found = np.where(rule.admits(x, theta[:, some]), 2 + (radius < 1), 0)
            regions[some] = np.maximum(regions[some], found * np.isfinite(radius))
    return regions.reshape(table.shape[1:])
