"""Closed forms in LaTeX that both pdfLaTeX (with amsmath) and MathJax read."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from fractions import Fraction

from symdemog._backends.closed.derivation import Block
from symdemog._backends.closed.products import Product
from symdemog._forms.printing import Printer, conditions, definitions
from symdemog._forms.sheet import Sheet
from symdemog._formula.mathml import GREEK, name_parts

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


def spelled(character: str) -> str | None:
    """The usual name of a Greek letter: "beta" for β."""
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return None
    name = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
    return name if name in GREEK else None


def escaped(text: str) -> str:
    """Any text, for use in mathematics, with no character left that LaTeX would act on."""

    def one(character: str) -> str:
        if character.isascii():
            return _SPECIAL.get(character, character if character.isprintable() else r"\ ")
        return rf"\{name}{{}}" if (name := spelled(character)) else rf"\text{{{character}}}"

    return rf"\mathrm{{{''.join(map(one, text))}}}"


def symbol(name: str) -> str:
    """A parameter's name with its subscript: ``S_o``, ``beta_2``, ``b0``, ``p(0,1)``."""

    def word(text: str) -> str:
        if text in GREEK or (len(text) == 1 and (text := spelled(text) or text) in GREEK):
            return "\\" + text
        return text if re.fullmatch(r"[A-Za-z]|[0-9]+", text) else escaped(text)

    base, indices, bracketed = name_parts(name)
    listed = ",".join(map(word, indices))
    return word(base) + (f"({listed})" if bracketed else f"_{{{listed}}}" if indices else "")


class LatexPrinter(Printer):
    infinity, nan, unequal = r"\infty", r"\text{undefined}", r"\neq"

    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet)
        names = {factor.name for factor in self.factors if not factor.args}
        self._looks = Counter(map(symbol, names | set(self.names.values())))

    def name(self, name: str) -> str:
        alike = self._looks[symbol(name)] > 1  # b0 and b_0 must not look the same
        return escaped(name) if alike else symbol(name)

    def number(self, value: int | Fraction) -> str:
        return re.sub(r"e(-?\d+)", r" \\cdot 10^{\1}", super().number(value))

    def words(self, text: str) -> str:
        return rf"\text{{{text}}}"

    def group(self, text: str) -> str:
        return rf"\left({text}\right)"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{{{_bare(exponent)}}}"

    def times(self, parts: list[str]) -> str:
        return r" \, ".join(parts)

    def fraction(self, above: list[str], below: list[str]) -> str:
        top, bottom = (_bare(p[0]) if len(p) == 1 else self.times(p) for p in (above, below))
        return rf"\frac{{{top}}}{{{bottom}}}"

    def call(self, function: str, argument: Product) -> str:
        inside = self(argument)
        if function in ("sqrt", "abs"):
            return rf"\sqrt{{{inside}}}" if function == "sqrt" else rf"\left|{inside}\right|"
        command = r"\operatorname{logistic}" if function == "logistic" else "\\" + function
        return command + self.group(inside)

    def matrix(self, block: Block) -> str:
        rows = r" \\ ".join(" & ".join(map(self, row)) for row in block)
        return rf"\left(\begin{{array}}{{{'c' * len(block)}}} {rows} \end{{array}}\right)"


def _bare(text: str) -> str:
    """Without the brackets around the whole of ``text``, if there are such."""
    if not text.startswith(r"\left("):
        return text
    depth = 0
    for match in re.finditer(r"\\left\(|\\right\)", text):
        depth += 1 if match[0] == r"\left(" else -1
        if not depth:
            return text[6:-7] if match.end() == len(text) else text
    return text


def as_latex(sheet: Sheet, heads: list[str] | None = None) -> str:
    """Mathematics without delimiters: one formula, or ``aligned`` lines."""
    show = LatexPrinter(sheet)
    heads = heads or [
        escaped(label) + r"{:}\quad " if sheet.axes else "" for label in show.labels()
    ]
    lines = [f"{head}& {show(entry)}" for head, entry in zip(heads, sheet.entries)]
    for heading, items in (("where", definitions(show)), ("valid while", conditions(show))):
        for k, item in enumerate(items):
            lines.append((rf"\text{{{heading}}}\quad " if k == 0 else "") + f"& {item}")
    if len(lines) == 1:
        return heads[0] + show(sheet.entries[0])
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"
