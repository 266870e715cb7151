"""LaTeX that both pdfLaTeX (with amsmath) and MathJax read, and Matplotlib's part of it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from symdemog._formula.names import spelled
from symdemog._formula.printing import Notation, Typeset

_SPECIAL = {
    **{character: "\\" + character for character in "_%&#${} "},
    "\\": r"\backslash{}",
    "^": r"\wedge{}",
    "~": r"\sim{}",
    "<": r"\mathord{<}",
    ">": r"\mathord{>}",
    "-": r"\text{-}",
    "'": r"\prime{}",
}


def escaped(text: str) -> str:
    """Any text, for use in mathematics, with no character left that LaTeX would act on."""

    def one(character: str) -> str:
        if character.isascii():
            return _SPECIAL.get(character, character if character.isprintable() else r"\ ")
        return rf"\{name}{{}}" if (name := spelled(character)) else rf"\text{{{character}}}"

    return rf"\mathrm{{{''.join(map(one, text))}}}"


def aligned(lines: Iterable[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


class Latex(Typeset):
    infinity, nan, unequal = r"\infty", r"\text{undefined}", r"\neq"
    as_typed = True
    verbatim = staticmethod(escaped)

    def numeral(self, text: str) -> str:
        digits, _, exponent = text.partition("e")
        return digits + (rf" \cdot 10^{{{int(exponent)}}}" if exponent else "")

    def word(self, text: str) -> str:
        if len(text) == 1 and (letter := spelled(text)):
            return "\\" + letter
        return text if re.fullmatch(r"[A-Za-z]|[0-9]+", text) else escaped(text)

    def subscript(self, base: str, indices: str) -> str:
        return f"{base}_{{{indices}}}"

    def words(self, text: str) -> str:
        return rf"\text{{{text}}}"

    def group(self, text: str) -> str:
        is_tall = any(command in text for command in (r"\frac", r"\sum", r"\begin", r"\left"))
        return rf"\left({text}\right)" if is_tall else f"({text})"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{{{exponent}}}"

    def times(self, parts: Sequence[str]) -> str:
        def sign(part: str) -> str:
            return r" \cdot " if re.match(r"(\\frac\{)?[0-9.]", part) else r" \, "

        return parts[0] + "".join(sign(part) + part for part in parts[1:])

    def fraction(self, above: Sequence[str], below: Sequence[str]) -> str:
        return rf"\frac{{{self.times(above)}}}{{{self.times(below)}}}"

    def function(self, name: str, inside: str) -> str:
        if name in ("sqrt", "abs"):
            return rf"\sqrt{{{inside}}}" if name == "sqrt" else rf"\left|{inside}\right|"
        return self.operator(name) + self.group(inside)

    def operator(self, name: str) -> str:
        if name in ("exp", "log", "det"):
            return "\\" + name
        return r"\operatorname{" + name.replace("_", r"\_") + "}"

    def table(self, rows: Sequence[Sequence[str]]) -> str:
        body = r" \\ ".join(" & ".join(row) for row in rows)
        if (width := max(map(len, rows), default=0)) <= 10:  # the most that pmatrix takes
            return rf"\begin{{pmatrix}} {body} \end{{pmatrix}}"
        return self.group(rf"\begin{{array}}{{{'c' * width}}} {body} \end{{array}}")


class Mathtext(Latex):
    """For labels in plots, which are one line high."""

    stacked = False
    fraction = Notation.fraction

    def times(self, parts: Sequence[str]) -> str:
        """After a slash, a mere space would seem to continue the divisor."""
        return r" \cdot ".join(parts) if "/" in parts[0] else super().times(parts)


symbol = Latex().name
