"""What all plots share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from symdemog._errors import InputError, listing
from symdemog._extras import optional
from symdemog._formula.latex import Mathtext, is_typesettable
from symdemog._formula.names import name_parts

AGE = "Age (time steps)"
# The quantities whose names, without their underscores, are not yet good words.
_WORDS = {
    "growth_rate": "growth rate λ",
    "net_reproductive_rate": "net reproductive rate $R_0$",
    "generation_time_growth": "generation time (log $R_0$ / log λ)",
    "generation_time_parents": "generation time (stable population)",
    "generation_time_cohort": "generation time (cohort)",
    "stochastic_growth_rate": "stochastic growth rate $λ_s$",
    "log_stochastic_growth_rate": "log $λ_s$",
    "keyfitz_entropy": "Keyfitz's entropy",
    "demetrius_entropy": "Demetrius's entropy",
}


def mpl(module: str = "") -> Any:
    """Matplotlib or one of its modules, imported on use."""
    return optional(f"matplotlib.{module}".rstrip("."), "plot")


def axes_for(ax: Any) -> Any:
    """``ax``, or the axes of a new figure."""
    if ax is None:
        return mpl("pyplot").subplots(layout="constrained")[1]
    if not isinstance(ax, mpl("axes").Axes):
        raise InputError(
            f"ax: expected one Matplotlib axes, not {type(ax).__name__}. "
            "After figure, axes = plt.subplots(1, 2), pass ax=axes[0]."
        )
    return ax


@contextmanager
def styled(style: Mapping[str, Any]) -> Iterator[None]:
    """Around a call that passes a user's keywords on, so that a wrong one is an input error."""
    try:
        yield
    except (AttributeError, TypeError, ValueError) as error:
        if not style:
            raise
        raise InputError(
            f"The keywords {listing(style)} go to Matplotlib, which refuses them: {error}"
        ) from error


def literal(text: object) -> str:
    """A user's text as a label: Matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def in_words(quantity: str) -> str:
    return _WORDS.get(quantity) or literal(quantity.replace("_", " "))


def symbol(name: str) -> str:
    """A parameter as a label, with its subscript and its Greek as in formulas."""
    if name_parts(name)[0] == [name] or not is_typesettable([name]):
        return literal(name)
    return f"${Mathtext([name]).name(name)}$"


def text_width(text: str, size: float) -> float:
    """In points."""
    font = mpl("font_manager").FontProperties(size=size)
    measure = mpl("textpath").text_to_path.get_text_width_height_descent
    return measure(text.replace(r"\$", "$"), font, text.startswith("$"))[0]


def settle(ax: Any) -> None:
    """Give the axes their final size, so that what is written in them can be made to fit."""
    figure = ax.get_figure(root=True)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    ax.apply_aspect()


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[str], title: str = "") -> None:
    """Beside the axes, where it hides nothing, if the figure makes room for it there."""
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    options = beside if ax.get_figure(root=True).get_layout_engine() else {}
    ax.legend(handles, labels, title=title, fontsize="small", handlelength=1.5, **options)
