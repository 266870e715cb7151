"""Closed forms in LaTeX."""

from __future__ import annotations

from symdemog._forms.printing import Printer, remarks
from symdemog._forms.sheet import Sheet
from symdemog._formula.latex import Latex, aligned, escaped


class LatexPrinter(Latex, Printer):
    pass


def as_latex(sheet: Sheet, heads: list[str] | None = None) -> str:
    """Mathematics without delimiters: one formula, or ``aligned`` lines."""
    show = LatexPrinter(sheet)
    heads = heads or [
        escaped(label) + r"{:}\quad " if sheet.axes else "" for label in show.labels()
    ]
    lines = [f"{head}& {show(entry)}" for head, entry in zip(heads, sheet.entries)]
    for heading, (first, *rest) in remarks(show).items():
        lines += [rf"\text{{{heading}}}\quad & {first}", *(f"& {item}" for item in rest)]
    return aligned(lines) if len(lines) != 1 else heads[0] + show(sheet.entries[0])
