"""Closed forms in LaTeX, within the text width of a plain ``article``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from symdemog._forms.printing import Layout, Line, Printer
from symdemog._forms.sheet import Sheet
from symdemog._formula.breaking import WORD, flat
from symdemog._formula.latex import Latex, is_tall, portable
from symdemog._formula.widths import latex_width

# In points: the page less a little; the widest column of heads; a sign and an exponent.
_PAGE, _MOST_MARGIN, _SIGNS = 341, 90, 24
# KaTeX stops after 1,000 expansions, and a space by name takes several.
_MOST_MACROS = 150


class LatexPrinter(Latex, Printer):
    """On one line, however long."""


class _Compact(Latex):
    def times(self, parts: Sequence[str]) -> str:
        """Single letters side by side need no thin space."""
        first, second = parts
        is_letters = re.match(r"\\?[A-Za-z]", second) and not re.search(
            r"\\(math|text|operatorname)", first + second
        )
        text = super().times(parts)
        return f"{first} {second}" if is_letters and text == rf"{first} \, {second}" else text


class LatexLayout(Layout, _Compact):
    room: float = _PAGE - _MOST_MARGIN - _SIGNS
    step = 10
    gap, colon = r"\quad ", r"\text{:}\quad "

    def width(self, text: str) -> float:
        return latex_width(portable(text))

    def resumed(self, text: str) -> str:
        if re.match(" [-+=<>] | \\\\[nl]eq ", text) or not text.startswith(" "):
            return text.lstrip()
        return r"\times " + re.sub(r"^ (\\, |\\cdot )?", "", text)

    def brackets(self, inside: str) -> tuple[str, str]:
        return (r"\biggl(", r"\biggr)") if is_tall(inside) else (r"\bigl(", r"\bigr)")

    def margin(self, heads: Sequence[str]) -> tuple[float, bool]:
        """The width of the first column, and whether the heads are narrow enough to stand in it."""
        widest = max((self.width(flat(head)) for head in heads), default=0)
        is_narrow = widest <= _MOST_MARGIN
        headings = [self.width(self.words(x) + self.gap) for x in self.headings()]
        return max([widest * is_narrow, *headings]), is_narrow

    def page(self, entries: Sequence[Line], display: bool = False, browser: bool = False) -> str:
        margin, is_narrow = self.margin([line.head for line in entries])
        cells: list[tuple[str, str, bool]] = []

        def add(left: str, line: Line) -> None:
            for k, (indent, text) in enumerate(self.noted(line, _PAGE - margin, self.step)):
                cells.append(
                    ("" if k else left, r"\quad " * int(indent // self.step) + text, not k)
                )

        for head, text, note, _ in entries:
            add(flat(head) * is_narrow, Line("" if is_narrow else head + WORD, text, note))
        for heading, lines in self.remarks().items():
            for k, line in enumerate(lines):
                add("" if k else self.words(heading) + self.gap, line)
        # At the start of a cell, LaTeX would space a sign as it does a subtraction.
        rows = [f"{a}& {re.sub('^-', '{-}', b) if starts else b}" for a, b, starts in cells]
        if display:
            body = _stacked(rows, "align*")
            text = f"\\begingroup\\allowdisplaybreaks\n{body}\n\\endgroup"
        else:
            text = "".join(cells[0][:2]) if len(cells) == 1 else _stacked(rows, "aligned")
        if text.count(r"\,") + text.count(r"\quad") > _MOST_MACROS:
            text = text.replace(r"\,", r"\mkern3mu").replace(r"\quad", r"\kern1em")
        return _merged(text if browser else portable(text))


def _stacked(rows: Sequence[str], environment: str) -> str:
    """With more space between fractions, which would nearly touch."""
    ends = (r" \\" + "[1ex]" * (is_tall(a) and is_tall(b)) for a, b in pairwise(rows))
    lines = map("".join, zip(rows, [*ends, ""]))
    return "\n".join([rf"\begin{{{environment}}}", *lines, rf"\end{{{environment}}}"])


def _merged(latex: str) -> str:
    """With each run of words in one command."""
    words = r"(?:\\text\{[^{}\\]*\}){2,}"
    return re.sub(words, lambda run: run[0].replace(r"}\text{", ""), latex)


def as_latex(
    sheet: Sheet,
    heads: Sequence[str] | None = None,
    notes: Sequence[str | None] | None = None,
    *,
    display: bool = False,
    browser: bool = False,
) -> str:
    """Mathematics without delimiters: one formula, or ``aligned`` lines.

    With ``display``, a whole display instead, which can break across pages. For a ``browser``,
    the letters that pdfLaTeX lacks are kept as they are.
    """
    show = LatexLayout(sheet)
    heads = heads or show.heads()
    show.room = _PAGE - show.margin(heads)[0] - _SIGNS
    return show.page(show.entries(heads, notes), display, browser)
