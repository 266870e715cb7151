"""Entropy's integrated sensitivities against those of λ."""

from __future__ import annotations

from typing import Any

from symdemog._analyses.entropy_and_growth import entropy_and_growth, entropy_growth_correlation
from symdemog._errors import NoAnswerError
from symdemog._plots.canvas import axes_for, literal, mpl, settle

_MOST_LABELS = 20
# Where a label may stand, in order of choice: its offset in points, and its alignment.
_PLACES = [
    ((x, y), {"ha": ha, "va": va})
    for y, va in ((5, "bottom"), (-5, "top"))
    for x, ha in ((7, "left"), (-7, "right"))
]


def plot_entropy_and_growth(
    model: Any,
    *,
    step: float = 1,
    compensation: Any = "equal",
    on_chain: bool = True,
    ax: Any = None,
) -> Any:
    """Plot ``entropy_and_growth``, with the correlation in the title, and return the axes.

    The 20 transitions farthest from the origin are named, where there is room. Steiner and
    Tuljapurkar (2017), Figure 1.

    >>> sd.plot_entropy_and_growth(sd.example("murre")).get_title()
    'Integrated sensitivities, r = -0.02'
    """
    options = {"compensation": compensation, "on_chain": on_chain}
    table = entropy_and_growth(model, step=step, **options).dropna()
    try:
        title = f"Integrated sensitivities, r = {entropy_growth_correlation(model, **options):z.2f}"
    except NoAnswerError:
        title = "Integrated sensitivities"
    ax = axes_for(ax)
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    ax.axvline(0, color="0.85", linewidth=0.8, zorder=0)
    ax.scatter(table["growth_rate"], table["population_entropy"])
    ax.margins(0.12)
    ax.locator_params(nbins=6)
    ax.set(
        xlabel=literal(f"Change in λ for a step of {step}"),
        ylabel="Change in population entropy (nats)",
        title=title,
    )
    distance = ((table / table.abs().max()) ** 2).sum(axis=1)
    points = table.loc[distance.sort_values(ascending=False).index]
    _name_points(ax, points[["growth_rate", "population_entropy"]])
    return ax


def _name_points(ax: Any, points: Any) -> None:
    """Each name takes the first place where it is inside the axes and covers nothing."""
    settle(ax)
    ax.autoscale_view()
    box, point = mpl("transforms").Bbox, ax.figure.dpi / 72
    taken = [box([at, at]).padded(2 * point) for at in ax.transData.transform(points.to_numpy())]
    for name, at in points.head(_MOST_LABELS).iterrows():
        text = literal(name.replace(" -> ", " → "))
        for offset, align in _PLACES:
            options = {"textcoords": "offset points", "fontsize": "small", "in_layout": False}
            label = ax.annotate(text, tuple(at), offset, **options, **align)
            extent = label.get_window_extent()
            label.remove()
            is_inside = all(ax.bbox.contains(*corner) for corner in extent.corners())
            if is_inside and not extent.count_overlaps(taken):
                taken.append(extent)
                corner = (int(offset[0] < 0), int(offset[1] < 0))
                line = {
                    "arrowstyle": "-",
                    "lw": 0.6,
                    "relpos": corner,
                    "patchA": None,
                    "shrinkA": 0,
                }
                ax.annotate(text, tuple(at), offset, arrowprops=line, **options, **align)
                break
