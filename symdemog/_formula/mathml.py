"""The notation MathML, which browsers typeset without a script or a font."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence

from symdemog._formula.printing import Typeset


class MathML(Typeset):
    infinity, nan = "<mn>∞</mn>", "<mtext>undefined</mtext>"
    minus, comma = '<mo form="prefix">−</mo>', '<mo rspace="0">,</mo>'

    def numeral(self, text: str) -> str:
        digits, _, places = text.partition("e-")
        scale = self.power("<mn>10</mn>", f"{self.minus}<mn>{places}</mn>")
        return f"<mn>{digits}</mn>" + (f"<mo>×</mo>{scale}" if places else "")

    def word(self, text: str) -> str:
        tag = "mn" if text.isdecimal() else "mi" if len(text) == 1 else "mtext"
        return f"<{tag}>{html.escape(text)}</{tag}>"

    def subscript(self, base: str, indices: str) -> str:
        return f"<msub>{base}<mrow>{indices}</mrow></msub>"

    def words(self, text: str) -> str:
        return f"<mtext>{html.escape(text).replace(' ', '&#160;')}</mtext>"

    def infix(self, sign: str) -> str:
        return f'<mo form="infix">{html.escape(sign.replace("-", "−"))}</mo>'

    def group(self, text: str) -> str:
        stretchy = "" if "<mfrac>" in text or "<mtable>" in text else ' stretchy="false"'
        return f"<mrow><mo{stretchy}>(</mo>{text}<mo{stretchy}>)</mo></mrow>"

    def power(self, base: str, exponent: str) -> str:
        return f"<msup><mrow>{base}</mrow><mrow>{exponent}</mrow></msup>"

    def times(self, parts: Sequence[str]) -> str:
        def sign(part: str) -> str:
            is_number = re.match(r"(<msup><mrow>)?<mn>|<mfrac>", part)
            return "<mo>·</mo>" if is_number else '<mspace width="0.17em"></mspace>'

        return parts[0] + "".join(sign(part) + part for part in parts[1:])

    def fraction(self, above: Sequence[str], below: Sequence[str]) -> str:
        return f"<mfrac><mrow>{self.times(above)}</mrow><mrow>{self.times(below)}</mrow></mfrac>"

    def function(self, name: str, inside: str) -> str:
        if name == "abs":
            return f"<mrow><mo>|</mo>{inside}<mo>|</mo></mrow>"
        return f"<msqrt>{inside}</msqrt>" if name == "sqrt" else super().function(name, inside)

    def table(self, rows: Sequence[Sequence[str]]) -> str:
        lines = ("".join(f"<mtd>{x}</mtd>" for x in row) for row in rows)
        return self.group(f"<mtable>{''.join(f'<mtr>{line}</mtr>' for line in lines)}</mtable>")


def _children(text: str) -> list[str]:
    """The outermost elements of a run of them."""
    found, depth, start = [], 0, 0
    for tag in re.finditer(r"<(/?)[^>]*>", text):
        depth += -1 if tag[1] else 1
        if not depth:
            found.append(text[start : tag.end()])
            start = tag.end()
    return found


def inline(text: str) -> str:
    """MathML for a line of a page, in pieces between which the line may break."""
    pieces = [""]
    for child in _children(text):
        pieces[-1] += child
        if child.startswith('<mo form="infix">') or child.endswith("&#160;</mtext>"):
            pieces.append("")
    return "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in pieces if piece)
