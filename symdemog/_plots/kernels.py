"""Kernels and their sensitivities as surfaces over size."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from symdemog._errors import InputError
from symdemog._model.kinds.kernel.view import kernel_of
from symdemog._model.protocol import numbers_of, table_of
from symdemog._plots.canvas import axes_for, mpl, styled


def plot_kernel(model: Any, matrix: str = "projection", *, ax: Any = None, **style: Any) -> Any:
    """Draw a ``KernelModel``'s kernel, or its part ``matrix``, as a surface over the two sizes.

    The colours follow the square root, so that births show beside growth. Discrete stages are
    left out. For the sensitivity surface, use ``plot_sensitivity_matrix``. Further keywords go
    to Matplotlib's ``pcolormesh``. Returns the axes.

    >>> sd.plot_kernel(sd.example("soay-sheep")).get_ylabel()
    'Size at the next census'
    """
    weights = kernel_of(model).mesh.weights
    if np.isnan(cells := numbers_of(model, matrix)).any():
        table_of(model, matrix)  # names the value that is missing
    title = "Kernel" if matrix == "projection" else f"{matrix.capitalize()} kernel"
    scale = {} if {"vmin", "vmax"} & set(style) else {"norm": mpl("colors").PowerNorm(0.5, 0)}
    density = cells[-len(weights) :, -len(weights) :] / weights[:, None]
    return _surface(model, density, title, ax, scale, style)


def sensitivity_surface(
    model: Any, table: pd.DataFrame, title: str, proportional: bool, ax: Any, style: dict[str, Any]
) -> Any:
    """The derivatives in the entries as a density, which does not depend on the mesh."""
    weights = kernel_of(model).mesh.weights
    cells = table.to_numpy()[-len(weights) :, -len(weights) :] / weights
    return _surface(
        model, cells / weights[:, None] if proportional else cells, title, ax, {}, style
    )


def size_density(model: Any, shares: pd.Series, log: bool, ax: Any, style: dict[str, Any]) -> Any:
    mesh, ax = kernel_of(model).mesh, axes_for(ax)
    with styled(style):
        ax.plot(mesh.points, shares.to_numpy()[-len(mesh.points) :] / mesh.weights, **style)
    ax.set(xlabel="Size", ylabel="Stable size density")
    ax.set(xlim=mesh.limits, **({"yscale": "log"} if log else {"ylim": (0, None)}))
    return ax


def _surface(
    model: Any, cells: np.ndarray, title: str, ax: Any, scale: dict[str, Any], style: dict[str, Any]
) -> Any:
    if not np.isfinite(cells).any():
        raise InputError("There is nothing to draw: no cell of the surface is finite.")
    edges, masked = kernel_of(model).mesh.edges, np.ma.masked_invalid(cells)
    most, is_signed = float(np.abs(masked).max()) or 1.0, masked.min() < 0
    if not scale and "norm" not in style:
        scale = {"vmin": -most * is_signed, "vmax": most}
    defaults = {"cmap": "RdBu_r" if is_signed else "YlOrRd", "rasterized": True}
    ax = axes_for(ax)
    with styled(style):
        image = ax.pcolormesh(edges, edges, masked, **(defaults | scale | style))
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=title)
    ax.plot(edges[[0, -1]], edges[[0, -1]], color="0.3", linestyle=":", linewidth=0.8)
    ax.set(xlabel="Size", ylabel="Size at the next census", aspect="equal")
    return ax
