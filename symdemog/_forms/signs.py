"""The sign of a closed form, where it is the same at all admissible values."""

from __future__ import annotations

from collections.abc import Callable

from symdemog._backends.closed.products import Product
from symdemog._forms.sheet import Sheet


def signs_of(printed: Sheet, explicit: Callable[[], Sheet]) -> list[str | None]:
    """One for each entry; None where it is not proved."""
    words = {1: "positive", 0: "zero", -1: "negative"}
    return [
        words[(x.coefficient > 0) - (x.coefficient < 0)]
        if isinstance(x, Product) and not x.powers
        else None
        for x in printed.entries
    ]
