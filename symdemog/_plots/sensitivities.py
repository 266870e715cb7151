"""Sensitivities as bars, and as a heat map of a matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np

from symdemog._algebra.pattern import pattern_of
from symdemog._demography.growth import growth_rate
from symdemog._errors import InputError
from symdemog._model.quantity import Quantity, name_of, trace
from symdemog._model.view import view_of
from symdemog._plots.canvas import axes_for, literal, styled
from symdemog._plots.life_history import bars, name_ticks
from symdemog._verbs.sensitivity import elasticity, sensitivity

_MOST_BARS = 30
_MOST_NUMBERED = 12


def _in_either_order(plot: Callable[..., Any]) -> Callable[..., Any]:
    """Let the quantity come before the model, as it does in the verbs."""

    @wraps(plot)
    def ordered(*args: Any, **options: Any) -> Any:
        if args and callable(args[0]):
            quantity, *rest = args
            model = [options.pop("model")] if "model" in options else rest[:1]
            args = (*model, quantity, *rest[1:])
        return plot(*args, **options)

    return ordered


@_in_either_order
def plot_sensitivity(
    model: Any,
    quantity: Quantity = growth_rate,
    wrt: Sequence[str] | None = None,
    *,
    proportional: bool = False,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw the sensitivity of a single number to each parameter, as bars from the largest.

    The quantity may come first, as in ``sensitivity``. ``wrt`` lists the parameters; of more than
    30, the largest are shown. ``proportional`` draws elasticities. Further keywords go to
    Matplotlib. Returns the axes.

    >>> sd.plot_sensitivity(sd.net_reproductive_rate, sd.example("recruitment")).get_xlabel()
    'Sensitivity of net_reproductive_rate'
    """
    view = view_of(model)
    if (wrt is None and not view.parameters.values) or (isinstance(wrt, str) and wrt in view.parts):
        raise InputError(
            "Bars need parameters. For the entries of a matrix, use plot_sensitivity_matrix."
        )
    names = [wrt] if isinstance(wrt, str) else wrt
    values, title = _derivatives(model, quantity, names, proportional)
    order = np.argsort(-values.abs().to_numpy(), kind="stable")[:_MOST_BARS]
    cut = f" (largest {_MOST_BARS} of {len(values)})" if len(values) > _MOST_BARS else ""
    ax = bars(values.iloc[order], title, "Parameter" + cut, ax, style)
    ax.axvline(0, color="black", linewidth=0.8)
    for row, value in enumerate(values.iloc[order]):
        if not np.isfinite(value):
            ax.text(0, row, " undefined" if np.isnan(value) else " infinite", va="center")
    return ax


@_in_either_order
def plot_sensitivity_matrix(
    model: Any,
    quantity: Quantity = growth_rate,
    wrt: str = "projection",
    *,
    proportional: bool = False,
    zeros: bool = False,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw the sensitivity of a single number to each entry of the matrix ``wrt``, as a heat map.

    The quantity may come first, as in ``sensitivity``. Transitions that the life cycle lacks are
    blank, unless ``zeros`` is True. ``proportional`` draws elasticities. Further keywords go to
    Matplotlib's ``imshow``. Returns the axes.

    >>> sd.plot_sensitivity_matrix(sd.example("recruitment")).get_xlabel()
    'From stage'
    """
    matrix = view_of(model).matrix(str(wrt))
    table, title = _derivatives(model, quantity, f"{wrt} matrix", proportional)
    cells = np.ma.masked_invalid(table.to_numpy())
    cells[~(pattern_of(matrix) | zeros)] = np.ma.masked
    if cells.mask.all():
        raise InputError(f"There is nothing to draw: no entry of {wrt} has a finite sensitivity.")
    most = float(np.abs(cells).max()) or 1.0
    colours = (
        {"cmap": "RdBu_r", "vmin": -most} if cells.min() < 0 else {"cmap": "YlOrRd", "vmin": 0}
    )
    defaults = {"cmap": colours["cmap"]} if "norm" in style else colours | {"vmax": most}
    ax = axes_for(ax)
    with styled(style):
        image = ax.imshow(cells, **(defaults | {"aspect": "auto"} | style))
    ax.figure.colorbar(image, ax=ax, label=f"{title} to {wrt}")
    name_ticks(ax.xaxis, table.columns, rotation=45, ha="right", rotation_mode="anchor")
    name_ticks(ax.yaxis, table.index)
    rows = {("age",): "Age", ("age", None): "Age, and to stage"}
    ax.set(xlabel="From stage", ylabel=rows.get(tuple(table.index.names), "To stage"))
    if max(cells.shape) <= _MOST_NUMBERED:
        for row, column in np.argwhere(~np.ma.getmaskarray(cells)):
            value = cells[row, column]
            ink = "white" if np.mean(image.to_rgba(value)[:3]) < 0.45 else "black"
            text = f"{value:.0f}" if 100 <= abs(value) < 1e5 else f"{value:.2g}"
            size = min(9, 60 / max(cells.shape))
            ax.text(column, row, text, ha="center", va="center", color=ink, size=size)
    return ax


def _derivatives(model: Any, quantity: Quantity, wrt: Any, proportional: bool) -> tuple[Any, str]:
    if trace(quantity, view_of(model)).shape:
        raise InputError(
            f"{name_of(quantity)} gives several numbers, and the plot shows one. Pick it, as in "
            "lambda m: sd.life_expectancy(m, start='adult')."
        )
    values = (elasticity if proportional else sensitivity)(quantity, model, wrt)
    word = "Elasticity" if proportional else "Sensitivity"
    return values, f"{word} of {literal(name_of(quantity))}"
