"""Closed forms as HTML with MathML."""

from __future__ import annotations

from collections.abc import Callable

from symdemog._forms.printing import Layout
from symdemog._forms.sheet import Sheet
from symdemog._formula.mathml import BreakableMathML, MathML


class _Layout(Layout, BreakableMathML):
    pass


def as_html(sheet: Sheet, head: Callable[[MathML, str], str], relation: str = "=") -> str:
    """A line for each entry, whose left side ``head`` makes from the entry's label."""
    show = _Layout(sheet)
    heads = [head(show, label) + show.infix(relation) for label in show.labels()]
    parts = [show.block(line.head + line.text) for line in show.entries(heads)]
    for heading, lines in show.remarks().items():
        parts.append(f'<p style="break-after: avoid">{heading}</p>')
        parts += [show.block(line.head + line.text, line.note, line.depth) for line in lines]
    return "".join(f"{part}\n" for part in parts)
