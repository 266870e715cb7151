"""Entropy's integrated sensitivities against those of λ."""

from __future__ import annotations

from typing import Any

from symdemog._analyses.entropy_and_growth import entropy_and_growth, entropy_growth_correlation
from symdemog._errors import NoAnswerError
from symdemog._plots.canvas import axes_for, literal

_MOST_LABELS = 20


def plot_entropy_and_growth(
    model: Any,
    *,
    step: float = 1,
    compensation: Any = "equal",
    on_chain: bool = True,
    ax: Any = None,
) -> Any:
    """Plot ``entropy_and_growth``, with the correlation in the title, and return the axes.

    The 20 transitions farthest from the origin are named. Steiner and Tuljapurkar (2017), Figure 1.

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
    distance = ((table / table.abs().max()) ** 2).sum(axis=1)
    for name, (entropy, growth) in table.loc[distance.nlargest(_MOST_LABELS).index].iterrows():
        text = literal(name.replace(" -> ", " → "))
        ax.annotate(text, (growth, entropy), (4, 3), textcoords="offset points", fontsize="small")
    ax.margins(0.12)
    ax.locator_params(nbins=6)
    ax.set(
        xlabel=literal(f"Change in λ for a step of {step}"),
        ylabel="Change in population entropy (nats)",
        title=title,
    )
    return ax
