"""The lines that lead from a life cycle to a closed form."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from symdemog._errors import unknown
from symdemog._forms.latex import LatexPrinter, as_latex
from symdemog._forms.printing import Printer, as_text
from symdemog._forms.sheet import Sheet
from symdemog._formula.latex import escaped


class Head(NamedTuple):
    """A left side: a name or words, which are preferred in LaTeX. Neither, if a line goes on."""

    name: str = ""
    words: str = ""


class Step(NamedTuple):
    """``left`` is text, and ``right`` a SymPy expression."""

    left: str
    right: Any
    reason: str


class Steps:
    """What ``form.steps`` gives: a derivation, of which every line has been checked.

    It prints as text, and is typeset in Jupyter. Iterate over it for each line's ``left``,
    ``right`` and ``reason``; ``names`` says what the names in them stand for.
    """

    def __init__(self, sheet: Sheet, heads: list[Head], reasons: list[str], points: int) -> None:
        self._sheet, self._heads, self._reasons = sheet, heads, reasons
        sets = "one set" if points == 1 else f"{points} sets"
        self._footer = f"Each line was checked to 20 digits at {sets} of values."

    def _converter(self) -> Any:
        from symdemog._forms.to_sympy import Converter

        sheet = self._sheet
        return Converter(sheet.products, sheet.names(by_matrix=False), sheet.parameters.symbols)

    @property
    def names(self) -> dict[Any, Any]:
        """Each name with its definition, as in ``form.short``."""
        convert = self._converter()
        return {convert.factor(n): convert.body(n) for n in self._sheet.names(by_matrix=False)}

    def __len__(self) -> int:
        return len(self._heads)

    def __iter__(self) -> Iterator[Step]:
        convert, left = self._converter(), ""
        for head, right, reason in zip(self._heads, self._sheet.entries, self._reasons):
            yield Step(left := head.name or head.words or left, convert(right), reason)

    def _lefts(self, show: Printer, words: Callable[[str], str]) -> list[str]:
        def left(head: Head) -> str:
            if head.words and (show.raised or not head.name):
                return words(head.words)
            return head.name and show.name(head.name)

        return list(map(left, self._heads))

    def _latex(self, display: bool) -> str:
        heads = [f"{x} = {{}} " for x in self._lefts(LatexPrinter(self._sheet), escaped)]
        return as_latex(self._sheet, heads, self._reasons, display=display, browser=not display)

    def code(self, language: str) -> str:
        """As "text", as "markdown", or as "latex" that can break across pages (with amsmath)."""
        match str(language).lower():
            case "text":
                return repr(self)
            case "markdown":
                return f"$$\n{self._latex(display=False)}\n$$\n\n{self._footer}\n"
            case "latex":
                return f"{self._latex(display=True)}\n% {self._footer}\n"
        raise unknown("language", language, ["text", "markdown", "latex"])

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._latex(display=False)}$"

    def __repr__(self) -> str:
        heads = [f"{x or ' '} = " for x in self._lefts(Printer(self._sheet), str)]
        return f"{as_text(self._sheet, heads, self._reasons)}\n{self._footer}"
