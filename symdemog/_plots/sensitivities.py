"""Sensitivities as bars, and as a heat map of a matrix."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np

from symdemog._algebra.pattern import pattern_of
from symdemog._analyses.shared import require_real
from symdemog._demography.growth import growth_rate
from symdemog._errors import InputError
from symdemog._model.kinds.kernel.model import KernelModel
from symdemog._model.quantity import Quantity, name_of, trace
from symdemog._model.view import view_of
from symdemog._plots.canvas import axes_for, in_words, literal, settle, styled, symbol, text_width
from symdemog._plots.kernels import sensitivity_surface
from symdemog._plots.life_history import bars, name_ticks
from symdemog._verbs.sensitivity import elasticity, sensitivity

_MOST_BARS = 30
_MOST_NUMBERED = 12
_LARGEST_TYPE, _SMALLEST_TYPE = 9, 5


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
    'Sensitivity of net reproductive rate $R_0$'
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
    ax = bars(values.iloc[order].rename(symbol), title, "Parameter" + cut, ax, style)
    ax.axvline(0, color="black", linewidth=0.8)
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
    Matplotlib's ``imshow``. For a kernel it is a surface over size. Returns the axes.

    >>> sd.plot_sensitivity_matrix(sd.example("recruitment")).get_xlabel()
    'From stage'
    """
    matrix = view_of(model).entries(str(wrt))
    table, title = _derivatives(model, quantity, f"{wrt} matrix", proportional)
    if isinstance(model, KernelModel):
        title += f" to the {'' if wrt == 'projection' else f'{wrt} '}kernel"
        return sensitivity_surface(model, table, title, proportional, ax, style)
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
    ax.figure.colorbar(image, ax=ax, label=title + f" to {wrt}" * (wrt != "projection"))
    names = list(map(literal, table.columns))
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    name_ticks(ax.xaxis, names, **(slant if len(names) * max(map(len, names)) > 20 else {}))
    name_ticks(ax.yaxis, list(map(literal, table.index)))
    rows = {("age",): "Age", ("age", None): "Age, and to stage"}
    ax.set(xlabel="From stage", ylabel=rows.get(tuple(table.index.names), "To stage"))
    if max(cells.shape) <= _MOST_NUMBERED:
        _number_cells(ax, image, cells)
    return ax


def _number_cells(ax: Any, image: Any, cells: np.ma.MaskedArray) -> None:
    """In the largest type that fits a cell, and not at all if that is too small to read."""
    texts = {(i, j): _brief(cells[i, j]) for i, j in np.argwhere(~np.ma.getmaskarray(cells))}
    settle(ax)
    width, height = ax.bbox.size * 72 / ax.figure.dpi / cells.shape[::-1]
    widest = max(text_width(text, 10) for text in set(texts.values())) / 10
    size = min(_LARGEST_TYPE, 0.85 * width / widest, 0.8 * height)
    for (row, column), text in texts.items() if size >= _SMALLEST_TYPE else ():
        ink = "white" if np.mean(image.to_rgba(cells[row, column])[:3]) < 0.45 else "black"
        ax.text(column, row, text, ha="center", va="center", color=ink, size=size, in_layout=False)


def _brief(x: float) -> str:
    """In about five characters."""
    if 100 <= abs(x) < 1e5:
        return f"{x:.0f}"
    text = f"{x:.0e}" if 0 < abs(x) < 1e-3 else f"{x:.1g}" if abs(x) < 1e-2 else f"{x:z.2g}"
    return re.sub(r"e\+?(-?)0?", r"e\1", text)


def _derivatives(model: Any, quantity: Quantity, wrt: Any, proportional: bool) -> tuple[Any, str]:
    if trace(quantity, view_of(model)).shape:
        raise InputError(
            f"{name_of(quantity)} gives several numbers, and the plot shows one. Pick it, as in "
            "lambda m: sd.life_expectancy(m, start='adult')."
        )
    values = require_real((elasticity if proportional else sensitivity)(quantity, model, wrt))
    word = "Elasticity" if proportional else "Sensitivity"
    return values, f"{word} of {in_words(name_of(quantity))}"
