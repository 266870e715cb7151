"""Names, numbers and formulas in MathML, which browsers typeset without a script or a font."""

from __future__ import annotations

import html
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction

from symdemog._formula.tree import Formula, decimal_text

_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('mbda', 'mda')}"
    )
    for name in _LETTERS.split()
}
_MINUS = '<mo form="prefix">−</mo>'


def name_parts(name: str) -> tuple[str, list[str], bool]:
    """A name's base and indices, and whether those are in brackets and not a subscript.

    >>> name_parts("S_o"), name_parts("b0"), name_parts("p(0,1)")
    (('S', ['o'], False), ('b', ['0'], False), ('p', ['0', '1'], True))
    """
    if indexed := re.fullmatch(r"([pq])\(([\w,]+)\)", name):
        return indexed[1], indexed[2].split(","), True
    if parts := re.fullmatch(r"([^\W_]+)_([^\W_]+(?:_[^\W_]+)*)|([^\W\d_]+)([0-9]+)", name):
        return parts[1] or parts[3], (parts[2] or parts[4]).split("_"), False
    return name, [], False


class MathML:
    """The pieces of a formula. ``names`` are all that can appear together."""

    infinity, nan, minus = "<mn>∞</mn>", "<mtext>undefined</mtext>", _MINUS

    def __init__(self, names: Iterable[str]) -> None:
        self._looks = Counter(map(self._symbol, set(names)))

    def name(self, name: str) -> str:
        symbol = self._symbol(name)  # b0 and b_0 must not look the same
        return symbol if self._looks[symbol] < 2 else self.words(name)

    def _symbol(self, name: str) -> str:
        def word(text: str) -> str:
            text = GREEK.get(text, text)
            tag = "mn" if text.isdecimal() else "mi" if len(text) == 1 else "mtext"
            return f"<{tag}>{html.escape(text)}</{tag}>"

        base, indices, bracketed = name_parts(name)
        listed = '<mo rspace="0">,</mo>'.join(map(word, indices))
        if bracketed:
            return f"<mrow>{word(base)}{self.group(listed)}</mrow>"
        return f"<msub>{word(base)}<mrow>{listed}</mrow></msub>" if indices else word(base)

    def number(self, value: int | Fraction) -> str:
        value = Fraction(value)
        if (text := decimal_text(value)) is None:
            return self.fraction([self.number(value.numerator)], [self.number(value.denominator)])
        digits, _, exponent = text.partition("e")
        scale = self.power("<mn>10</mn>", f"{_MINUS}<mn>{exponent[1:]}</mn>")
        return f"<mn>{digits.replace('-', '−')}</mn>" + (f"<mo>×</mo>{scale}" if exponent else "")

    def words(self, text: str) -> str:
        return f"<mtext>{html.escape(text).replace(' ', '&#160;')}</mtext>"

    def infix(self, sign: str) -> str:
        return f'<mo form="infix">{html.escape(sign.replace("-", "−"))}</mo>'

    def group(self, text: str) -> str:
        stretchy = "" if "<mfrac>" in text or "<mtable>" in text else ' stretchy="false"'
        return f"<mrow><mo{stretchy}>(</mo>{text}<mo{stretchy}>)</mo></mrow>"

    def power(self, base: str, exponent: str) -> str:
        exponent = f"<mn>{exponent}</mn>" if exponent.isdecimal() else _bare(exponent)
        return f"<msup><mrow>{base}</mrow><mrow>{exponent}</mrow></msup>"

    def times(self, parts: Sequence[str]) -> str:
        def sign(part: str) -> str:
            is_number = re.match(r"(<msup><mrow>)?<mn>|<mfrac>", part)
            return "<mo>·</mo>" if is_number else '<mspace width="0.17em"></mspace>'

        return parts[0] + "".join(sign(part) + part for part in parts[1:])

    def fraction(self, above: Sequence[str], below: Sequence[str]) -> str:
        top, bottom = (_bare(p[0]) if len(p) == 1 else self.times(p) for p in (above, below))
        return f"<mfrac><mrow>{top}</mrow><mrow>{bottom}</mrow></mfrac>"

    def function(self, name: str, inside: str) -> str:
        if name in ("sqrt", "abs"):
            bars = f"<mrow><mo>|</mo>{inside}<mo>|</mo></mrow>"
            return f"<msqrt>{inside}</msqrt>" if name == "sqrt" else bars
        return self.words(name) + self.group(inside)

    def formula(self, node: Formula, context: int = 0) -> str:
        """Contexts: 0 in a sum, 1 in a product, 2 as the base of a power."""
        parts = node.parts
        match node.kind:
            case "name":
                return self.name(node.value)
            case "number":
                text = self.number(node.value)
                binding = 0 if node.value < 0 else 2 if text.count("<") == 2 else 1
            case "add":
                text, binding = self.formula(parts[0]), 0
                for part in parts[1:]:
                    sign, term = ("-", part.parts[0]) if part.kind == "negate" else ("+", part)
                    text += self.infix(sign) + self.formula(term, 1)
            case "negate":
                text, binding = self.minus + self.formula(parts[0], 1), 0
            case "multiply" | "invert":
                factors = parts if node.kind == "multiply" else (node,)
                above = [self.formula(x, 1) for x in factors if x.kind != "invert"]
                below = [self.formula(x.parts[0], 1) for x in factors if x.kind == "invert"]
                above = above or [self.number(1)]
                text, binding = self.fraction(above, below) if below else self.times(above), 1
            case "power":
                text, binding = self.power(self.formula(parts[0], 2), self.formula(parts[1])), 1
            case _:
                text, binding = self.function(node.kind, self.formula(parts[0])), 1
        return text if binding >= context else self.group(text)


def _children(text: str) -> list[str]:
    """The outermost elements of a run of them."""
    found, depth, start = [], 0, 0
    for tag in re.finditer(r"<(/?)[^>]*>", text):
        depth += -1 if tag[1] else 1
        if not depth:
            found.append(text[start : tag.end()])
            start = tag.end()
    return found


def _bare(text: str) -> str:
    """Without the brackets around the whole of ``text``, if there are such."""
    inside = re.fullmatch(r"<mrow><mo[^>]*>\(</mo>(.*)<mo[^>]*>\)</mo></mrow>", text, re.DOTALL)
    return inside[1] if inside and len(_children(text)) == 1 else text


def inline(text: str) -> str:
    """MathML for a line of a page, in pieces between which the line may break."""
    pieces = [""]
    for child in _children(text):
        pieces[-1] += child
        if child.startswith('<mo form="infix">') or child.endswith("&#160;</mtext>"):
            pieces.append("")
    return "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in pieces if piece)
