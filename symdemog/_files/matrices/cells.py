"""The text of one cell, read as a rate."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import Any

from symdemog._errors import InputError, located
from symdemog._files.matrices.blocks import Block
from symdemog._files.numerals import Numerals
from symdemog._files.workbooks import Date, Merged
from symdemog._formula.from_latex import formula_text
from symdemog._formula.names import INDEXED
from symdemog._formula.parser import parse
from symdemog._formula.values import is_dash, is_missing

MERGED = "a cell is merged with another. Unmerge them, and fill in each."

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d{{4}}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2(?:\d\d){{1,2}}|\d\d?-{_MONTH}(?:-\d+)?|{_MONTH}-\d\d",
    re.IGNORECASE,
)
_MISSING = ("na", "n/a", "nan", "null", "none", "missing", "?")
_MANY_CELLS = 10_000
_NUMBER = r"[\d.,]++"
# What printed tables hold, and arithmetic would misread: copied from a PDF, 5 × 10⁻⁴ comes to 46.
_DOUBTS = (
    (
        rf"(?:{_NUMBER} ?[×x*·] ?)?10 ?[-−–] ?\d\d?|{_NUMBER} ?× ?10[1-9]",
        "may be a power of ten that has lost its superscript. Write one number, like 5e-4.",
    ),
    (
        rf"(?!10[⁻⁰¹²³⁴-⁹]){_NUMBER}[⁰¹²³⁴-⁹]+",
        "may be a power, or have the mark of a footnote. Write ^, or remove the mark.",
    ),
    (
        rf"{_NUMBER} *(?:±|\+/?-(?= ?\d)) *{_NUMBER}|{_NUMBER} +[(\[][-–\d.,; ]+[)\]]",
        "looks like an estimate with its error. Keep the estimate alone.",
    ),
)


class Rates:
    """Reads the cells of one block, each distinct text once."""

    def __init__(
        self, block: Block, cells: Iterable[str], decimal: str | None, known: Collection[str] = ()
    ) -> None:
        cells = list(cells)
        self.block, self.known, self.is_large = block, known, len(cells) > _MANY_CELLS
        self.numerals = Numerals.of(cells, block.separator, decimal)
        self.read: dict[tuple[type, str], Any] = {}

    def value(self, cell: str, line: int, column: int) -> Any:
        """0 for a blank or a dash, None if missing, and otherwise a float or a formula."""
        if (key := (type(cell), cell)) not in self.read:
            try:
                self.read[key] = self._value(cell)
            except InputError:
                with located(f"{self.block.origin}, line {line}, column {column + 1}"):
                    raise
        return self.read[key]

    def _value(self, cell: str) -> Any:
        if isinstance(cell, Merged):
            raise InputError(MERGED)
        if not cell or is_dash(cell):
            return 0
        if (plain := self.numerals.plain(cell)) is not None:
            return self._number(plain)
        if is_missing(cell) or cell.lower() in _MISSING:
            return None
        if isinstance(cell, Date) or _DATE.fullmatch(cell):
            raise InputError(
                f"{str(cell)!r} is a date. A spreadsheet makes one of a typed 1/2 or 1.2: "
                "format the cell as a number and type it again."
            )
        if cell.lower() in ("inf", "infinity", "true", "false") or cell.startswith("#"):
            raise InputError(f"{cell[:40]!r} is not a rate. Write a number, a formula, or NA.")
        for pattern, doubt in _DOUBTS if self.block.labels is None else ():
            if re.fullmatch(pattern, cell):
                raise InputError(f"{cell[:40]!r} {doubt}")
        if self.block.is_latex:
            return parse(formula_text(cell, self.known))
        if self.numerals.mark == ",":
            cell = re.sub(rf"({INDEXED}|`.*?`)|(?<=\d),(?=\d)", lambda m: m[1] or ".", cell)
        return parse(cell)

    def _number(self, text: str) -> Any:
        """A float where that loses nothing, since a large matrix of formulas is slow."""
        value = float(text)
        if repr(value).removesuffix(".0") == text:
            return value or 0
        digits = len(Decimal(text).as_tuple().digits)
        # 0.10000000000000001 is how R's dump, Octave and NumPy write the float 0.1.
        if 17 <= digits <= 19 and Decimal(f"{value:.{digits - 1}e}") == Decimal(text):
            return value
        if self.is_large and digits <= 15 and 1e-300 < value < 1e300:
            return value
        return parse(text) if Decimal(text) else 0
