"""Numbers as people and spreadsheets spell them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from symdemog._errors import InputError
from symdemog._files.options import remedy

_PLAIN = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]{1,4})?")
_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]{1,4})?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"([-+]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?"
)
_SIGNS = str.maketrans(
    "−–‐‑－＋．，％\xa0\u202f\u2009０１２３４５６７８９", "-----+.,%   0123456789"
)


class Stored(str):
    """A number that a workbook holds as a number, so that its spelling is not in doubt."""


@lru_cache(4096)
def is_number(cell: str) -> bool:
    text = _bare(cell)
    return any(pattern.fullmatch(text) for pattern in (_PLAIN, _COMMA, _GROUPED))


def _bare(cell: str) -> str:
    return cell.translate(_SIGNS).removesuffix("%").rstrip()


@dataclass(frozen=True)
class Numerals:
    """What a file shows of its decimal mark. Only ``1,234`` and ``1.234`` need it."""

    separator: str = ""
    points: bool = False
    commas: bool = False
    is_told: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], separator: str = "", told: str | None = None) -> Numerals:
        if told:
            return cls(separator, told == ".", told == ",", True)
        marks = set()
        for text in {_bare(cell) for cell in cells if not isinstance(cell, Stored)}:
            if is_number(text) and not _EITHER.fullmatch(text):
                grouped = _GROUPED.fullmatch(text)
                marks |= set(re.findall("[.,]", text)) - {grouped[2] if grouped else ""}
        return cls(separator, "." in marks, "," in marks)

    @property
    def mark(self) -> str:
        """The decimal mark, or "" if the file uses both."""
        if self.points or self.commas:
            return "" if self.points and self.commas else "." if self.points else ","
        return "," if self.separator == ";" else "."

    def plain(self, cell: str) -> str | None:
        """The number in ``cell`` as Python spells it, with its digits kept; None if it is none."""
        if isinstance(cell, Stored):
            return str(cell)
        text = _bare(cell)
        if _EITHER.fullmatch(text):
            text = self._settled(text)
        elif _COMMA.fullmatch(text):
            text = text.replace(",", ".")
        elif grouped := _GROUPED.fullmatch(text):
            text = grouped[1].replace(grouped[2], "") + (f".{grouped[3]}" if grouped[3] else "")
        elif not _PLAIN.fullmatch(text):
            return None
        if cell.endswith(("%", "％")):
            sign, digits, exponent = Decimal(text).as_tuple()
            return str(Decimal((sign, digits, int(exponent) - 2)))
        return text

    def _settled(self, text: str) -> str:
        decimal, whole = text.replace(",", "."), re.sub("[.,]", "", text)
        if text[-4] == self.mark:
            return decimal
        if self.is_told or (self.mark == "." and self.points and self.separator == ","):
            return whole
        raise InputError(
            f"{text!r} may mean {decimal} or {whole}, and the rest of the file does not settle "
            f"it. {remedy('decimal=comma', 'decimal=point')}"
        )
