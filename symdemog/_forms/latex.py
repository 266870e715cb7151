"""Closed forms in LaTeX."""

from __future__ import annotations

from collections.abc import Sequence

from symdemog._forms.printing import Printer, remarks
from symdemog._forms.sheet import Sheet
from symdemog._formula.latex import Latex, aligned, escaped


class LatexPrinter(Latex, Printer):
    pass


def as_latex(
    sheet: Sheet,
    heads: list[str] | None = None,
    notes: Sequence[str | None] | None = None,
    *,
    display: bool = False,
) -> str:
    """Mathematics without delimiters: one formula, or ``aligned`` lines.

    With ``display``, a whole display instead, which can break across pages.
    """
    show = LatexPrinter(sheet)
    heads = heads or [
        escaped(label) + r"{:}\quad " if sheet.axes else "" for label in show.labels()
    ]
    lines = [f"{head}& {show(entry)}" for head, entry in zip(heads, sheet.entries)]
    for k, note in enumerate(notes or ()):
        lines[k] += rf" \quad {escaped(f'[{note}]')}" if note else ""
    for heading, (first, *rest) in remarks(show).items():
        lines += [rf"\text{{{heading}}}\quad & {first}", *(f"& {item}" for item in rest)]
    if display:
        body = aligned(lines).replace("{aligned}", "{align*}")
        return f"\\begingroup\\allowdisplaybreaks\n{body}\n\\endgroup"
    return aligned(lines) if len(lines) != 1 or notes else heads[0] + show(sheet.entries[0])
