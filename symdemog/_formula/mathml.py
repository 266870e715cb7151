"""The notation MathML, which browsers typeset without a script or a font."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence

from symdemog._formula.breaking import TERM, Breakable, Span, joined, printable, spans, split
from symdemog._formula.names import ACCENTS, accent_parts
from symdemog._formula.printing import Typeset
from symdemog._formula.widths import mathml_width

_ACCENTS = dict(zip(ACCENTS, "`´ˆ˜¯˘˙¨˚ˇ→"))
_SPACE = '<mspace width="0.17em"></mspace>'


class MathML(Typeset):
    infinity, nan = "<mn>∞</mn>", "<mtext>undefined</mtext>"
    minus, comma = '<mo form="prefix">−</mo>', '<mo rspace="0">,</mo>'

    def numeral(self, text: str) -> str:
        digits, _, places = text.partition("e-")
        scale = self.power("<mn>10</mn>", f"{self.minus}<mn>{places}</mn>")
        return f"<mn>{digits}</mn>" + (f"<mo>×</mo>{scale}" if places else "")

    def word(self, text: str) -> str:
        if accented := accent_parts(text):
            text = self.word(accented[0])
            for name in accented[1]:
                mark = f'<mo stretchy="false">{_ACCENTS[name]}</mo>'
                text = f'<mover accent="true">{text}{mark}</mover>'
            return text
        if text in ("⟨", "⟩"):
            return self.sign(text)
        tag = "mn" if text.isdecimal() else "mi" if len(text) == 1 else "mtext"
        return f"<{tag}>{html.escape(text)}</{tag}>"

    def sign(self, text: str) -> str:
        return f'<mo stretchy="false" lspace="0" rspace="0">{text.replace("-", "−")}</mo>'

    def subscript(self, base: str, indices: str) -> str:
        return f"<msub>{base}<mrow>{indices}</mrow></msub>"

    def words(self, text: str) -> str:
        return f"<mtext>{html.escape(printable(text)).replace(' ', '&#160;')}</mtext>" * bool(text)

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
            return "<mo>·</mo>" if is_number else _SPACE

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


class BreakableMathML(Breakable, MathML):
    """The browser breaks the lines, between pieces that each fit a column of 700 px or A4."""

    room, step = 33, 1

    def width(self, text: str) -> float:
        return mathml_width(text)

    def resumed(self, text: str) -> str:
        return re.sub(f"^({_SPACE}|<mo>·</mo>)", '<mo form="infix">·</mo>', text)

    def brackets(self, inside: str) -> tuple[str, str]:
        size = "2.2em" if "<mfrac>" in inside else "1.2em"
        style = f'minsize="{size}" maxsize="{size}" lspace="0" rspace="0"'
        return f'<mo form="prefix" {style}>(</mo>', f'<mo form="postfix" {style}>)</mo>'

    def _pieces(self, parts: list[Span]) -> list[str]:
        """A sum may always break, and anything else only if it must."""
        if len(parts) > 1:
            kind, runs = split(parts)
            if kind <= TERM or not self.fits(joined(parts)):
                return [piece for run in runs for piece in self._pieces(run)]
        return [self.resumed(joined(parts))]

    def block(self, text: str, note: str | None = None, depth: int = 0) -> str:
        """A line with a hanging indent, which needs no style sheet."""
        pieces = (
            f'<math displaystyle="true" style="margin:0.2em 0">{x}</math>'
            for x in self._pieces(spans(text))
        )
        line = '<span style="margin-left:-1em"></span>' + "<wbr>".join(pieces)
        if note:
            style = "display:inline-block;margin-left:1.5em;font-size:0.9em;overflow-wrap:anywhere"
            line += f' <span style="{style}">[{html.escape(printable(note))}]</span>'
        style = f"padding:0.3em 0 0.3em {2 + depth}em;text-indent:0;line-height:1.9"
        return f'<div class="formula" style="{style}">{line}</div>'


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
