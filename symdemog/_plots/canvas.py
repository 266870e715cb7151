"""What all plots share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from symdemog._errors import InputError, listing
from symdemog._extras import optional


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
