"""LaTeX that both pdfLaTeX (with amsmath) and MathJax read, and Matplotlib's part of it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

from symdemog._formula.names import ACCENTS, VARIANTS, accent_parts, spelled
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
_SIGNS = "partial langle rangle cdot times pm to leq geq neq infty ldots prime circ"
_COMMANDS = dict(zip("∂⟨⟩·×±→≤≥≠∞…′∘", _SIGNS.split())) | {x: name for name, x in VARIANTS.items()}
_SPECIAL |= {"−": "-", "–": r"\text{-}", "’": r"\prime{}", "²": "{}^{2}", "³": "{}^{3}"}
# The accented letters that pdfLaTeX has without a package.
_LATIN = "À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ-ăĆ-ďĒ-ėĚ-ĥĨ-ĭİıĴ-ķĹ-ľŁ-ňŌ-ťŨ-űŴ-ž"
# Cyrillic by ISO 9, which can be read back letter for letter; Greek that looks like Latin.
_SMALL = dict(zip("абвгдеёжзийклмнопрстуфхцчшщыэюяієїў", "abvgdeëžzijklmnoprstufhcčšŝyèûâìêïŭ"))
_SMALL |= {"ь": "'", "ъ": "''"}
_STAND_INS = _SMALL | {x.upper(): y.upper() for x, y in _SMALL.items()}
_STAND_INS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo"))
_BELOW = {"\u0323": ".", "\u0326": ",", "\u0327": ",", "\u0328": "c"}


def _command(character: str) -> str | None:
    name = _COMMANDS.get(character) or spelled(character)
    return name and "\\" + name


def escaped(text: str) -> str:
    """Any text, for use in mathematics, with no character left that LaTeX would act on."""

    def one(character: str) -> str:
        if character in _SPECIAL or not character.isprintable():
            return _SPECIAL.get(character, r"\ ")
        if character.isascii():
            return character
        return command + "{}" if (command := _command(character)) else rf"\text{{{character}}}"

    return rf"\mathrm{{{''.join(map(one, text))}}}"


def portable(latex: str) -> str:
    """Our own LaTeX with stand-ins, in sans serif, for the letters that pdfLaTeX lacks."""

    def stand_in(character: str) -> str:
        if character in _STAND_INS:
            return rf"\textsf{{{_STAND_INS[character]}}}"
        letter, *marks = list(unicodedata.normalize("NFD", character))
        above = {mark: "\\" + name for name, mark in ACCENTS.items()}
        known = above | {mark: rf"\underset{{{sign}}}" for mark, sign in _BELOW.items()}
        if not marks or not set(marks) <= known.keys():
            return rf"\textsf{{[U+{ord(character):04X}]}}"
        text = portable(escaped(letter))
        for mark in marks:
            text = f"{known[mark]}{{{text}}}"
        return text

    if latex.isascii():
        return latex
    latex = re.sub(rf"\\text\{{([^\0-\x7f{_LATIN}])\}}", lambda match: stand_in(match[1]), latex)
    return re.sub(r"(?:\\textsf\{[^{}]*\})+", lambda run: run[0].replace(r"}\textsf{", ""), latex)


def aligned(lines: Iterable[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def is_tall(latex: str) -> bool:
    return any(command in latex for command in (r"\frac", r"\sum", r"\begin", r"\left"))


class Latex(Typeset):
    infinity, nan, unequal, at_most = r"\infty", r"\text{undefined}", r"\neq", r"\leq"
    as_typed = True

    def verbatim(self, text: str) -> str:
        return escaped(text)

    def numeral(self, text: str) -> str:
        digits, _, exponent = text.partition("e")
        return digits + (rf" \cdot 10^{{{int(exponent)}}}" if exponent else "")

    def word(self, text: str) -> str:
        if len(text) == 1 and (command := _command(text)):
            return command + " " * (text in "∂⟨")
        if accented := accent_parts(text):
            letter, accents = accented
            return (
                "".join(rf"\{x}{{" for x in accents[::-1]) + self.word(letter) + "}" * len(accents)
            )
        return text if re.fullmatch(r"[A-Za-z]|[0-9]+", text) else escaped(text)

    def subscript(self, base: str, indices: str) -> str:
        return f"{base}_{{{indices}}}"

    def words(self, text: str) -> str:
        r"""MathJax takes no command inside ``\text``, so all else stands between the words."""
        runs = re.split(rf"([A-Za-z0-9{_LATIN} ,.:;()\[\]+=/*'!?-]+)", text.replace("->", "→"))
        return "".join(
            rf"\text{{{run}}}" if k % 2 else escaped(run) for k, run in enumerate(runs) if run
        )

    def group(self, text: str) -> str:
        return rf"\left({text}\right)" if is_tall(text) else f"({text})"

    def power(self, base: str, exponent: str) -> str:
        is_raised = re.search(r"\^\{([-+*]|\([^()]*\))\}$", base)  # a name such as s^*
        return f"{{{base}}}^{{{exponent}}}" if is_raised else f"{base}^{{{exponent}}}"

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


def is_typesettable(names: Iterable[str]) -> bool:
    """Whether Matplotlib's mathematics has every character of the names."""
    return not re.search('["#&<>]', "".join(names))


symbol = Latex().name
