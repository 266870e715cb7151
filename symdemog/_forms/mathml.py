"""Closed forms as HTML with MathML."""

from __future__ import annotations

from collections.abc import Callable

from symdemog._backends.closed.derivation import Block
from symdemog._backends.closed.products import Product
from symdemog._forms.printing import Printer, conditions, definitions
from symdemog._forms.sheet import Sheet
from symdemog._formula.mathml import MathML, inline


class MathMLPrinter(MathML, Printer):
    def __init__(self, sheet: Sheet) -> None:
        Printer.__init__(self, sheet)
        symbols = [factor.name for factor in self.factors if not factor.args]
        MathML.__init__(self, [*symbols, *self.names.values()])

    def call(self, function: str, argument: Product) -> str:
        return self.function(function, self(argument))

    def matrix(self, block: Block) -> str:
        rows = ("".join(f"<mtd>{self(x)}</mtd>" for x in row) for row in block)
        return self.group(f"<mtable>{''.join(f'<mtr>{row}</mtr>' for row in rows)}</mtable>")


def as_html(sheet: Sheet, head: Callable[[MathML, str], str]) -> str:
    """A line for each entry, whose left side ``head`` makes from the entry's label."""
    show = MathMLPrinter(sheet)

    def lines(items: list[str]) -> str:
        return "".join(f'<div class="formula">{inline(item)}</div>\n' for item in items)

    sides = zip((head(show, label) for label in show.labels()), map(show, sheet.entries))
    text = lines([left + show.infix("=") + right for left, right in sides])
    for heading, items in (("where", definitions(show)), ("valid while", conditions(show))):
        text += f"<p>{heading}</p>\n{lines(items)}" if items else ""
    return text
