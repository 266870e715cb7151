"""Closed forms as HTML with MathML."""

from __future__ import annotations

from collections.abc import Callable

from symdemog._forms.printing import Printer, remarks
from symdemog._forms.sheet import Sheet
from symdemog._formula.mathml import MathML, inline


class MathMLPrinter(MathML, Printer):
    pass


def as_html(sheet: Sheet, head: Callable[[MathML, str], str]) -> str:
    """A line for each entry, whose left side ``head`` makes from the entry's label."""
    show = MathMLPrinter(sheet)

    def lines(items: list[str]) -> str:
        return "".join(f'<div class="formula">{inline(item)}</div>\n' for item in items)

    sides = zip((head(show, label) for label in show.labels()), map(show, sheet.entries))
    text = lines([left + show.infix("=") + right for left, right in sides])
    return text + "".join(f"<p>{heading}</p>\n{lines(x)}" for heading, x in remarks(show).items())
