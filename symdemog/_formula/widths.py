"""How wide our own LaTeX and MathML come out. Each estimate errs on the wide side."""

from __future__ import annotations

import re
from collections.abc import Iterator
from html import unescape


def _table(widths: dict[float, str]) -> dict[str, float]:
    return {glyph: width for width, glyphs in widths.items() for glyph in glyphs.split()}


# Points, in Computer Modern at 10 pt, with the space around operators.
_UPRIGHT = _table(
    {
        2.9: "i l , . : ; [ ] ! '",
        4.0: "f j r s t I ( ) -",
        4.5: "c e z",
        5.0: "a g 0 1 2 3 4 5 6 7 8 9 / *",
        5.6: "b d h k n o p q u v x y J S",
        8.4: "m",
        10.3: "M W Æ Œ Ŵ",
    }
) | {" ": 3.4}
_MATH = _table(
    {
        0: r"\displaystyle",
        1.7: r"\,",
        2.8: "[ ] . |",
        3.9: "i l t ( )",
        4.5: ",",
        5.0: "b c e j o p q r s 0 1 2 3 4 5 6 7 8 9 /",
        5.3: "a d g v y z I",
        6.0: r"f h k n u x \lambda \partial",
        7.5: r"w A E J L S T Z \cdot",
        8.9: "m",
        10.0: r"\quad \infty",
        10.9: "M W",
        12.3: r"+ - * \times \wedge \circ",
        13.4: r"= < > : \neq \sim \to \pm \leq \geq",
        17.0: r"\exp \log \det",
    }
) | {" ": 0, "\\ ": 3.4}
# What these add to the width of their argument, or of the bracket that follows them.
_AROUND = _table({10.6: r"\sqrt", 3.4: r"\operatorname", 6.5: r"\left \right", 4: r"\biggl \biggr"})
_WORDS = (r"\text", r"\textsf")
_NO_INK = re.compile(r"\\(math[a-z]+|hat|bar|tilde|d?dot|vec|check|breve|acute|grave)")
_TOKEN = re.compile(r"\\(?:begin\{array\}\{c+\}|(?:begin|end)\{[a-z]+\}|[A-Za-z]+|.)|.", re.S)
# A script's glyphs are 70% as high, but wider in their cut.
_SCRIPT = 0.83


def latex_width(latex: str) -> float:
    """In points."""
    return _run(iter(_TOKEN.findall(latex)), False)


def _run(tokens: Iterator[str], is_text: bool) -> float:
    """Up to the end of a group, or of a table, each of whose columns is as wide as its cells."""
    columns, column, width = [0.0], 0, 0.0
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        if token in ("&", "\\\\"):
            columns[column], width = max(columns[column], width), 0
            column = column + 1 if token == "&" else 0
            columns += [0.0] * (column == len(columns))
        else:
            width += _item(token, tokens, is_text)
    columns[column] = max(columns[column], width)
    return sum(columns) + 10 * (len(columns) - 1)


def _item(token: str, tokens: Iterator[str], is_text: bool) -> float:
    def argument(is_text: bool = is_text) -> float:
        return _item(next(tokens, " "), tokens, is_text)

    if token == "{":
        return _run(tokens, is_text)
    if is_text:
        return _UPRIGHT.get(token, 7.9)
    if token in _MATH:
        return _MATH[token]
    if token in ("^", "_"):
        return 0.5 + _SCRIPT * argument()
    if token == r"\frac":
        return 2.4 + max(argument(), argument())
    if token in _WORDS:
        return argument(True)
    if token == r"\mathrm":
        return 1.08 * argument()
    if token in _AROUND:
        return _AROUND[token] + argument()
    if token.startswith(r"\begin"):
        return _run(tokens, False) + 21
    return 0 if _NO_INK.fullmatch(token) else 9.2 if token.isupper() else 8.4


def mathml_width(mathml: str) -> float:
    """In ems of a broad font, since the browser chooses it."""
    open_elements: list[list[float]] = [[]]
    for closes, tag, text in re.findall(r"<(/?)(\w+)[^>]*>([^<]*)", mathml):
        if not closes:
            letters = unescape(text)
            size = sum(0.62 if x.islower() or x < "A" else 1 for x in letters)
            open_elements.append([size + 0.6 * (tag == "mo" and letters not in "()|,")])
            continue
        own, *inner = open_elements.pop()
        if tag in ("msub", "msup"):
            inner[1] *= 0.75
        size = max(inner, default=0) if tag in ("mfrac", "mtable", "mover") else sum(inner)
        extra = {"mspace": 0.17, "mfrac": 0.2, "msqrt": 1.1, "mtd": 1.5}.get(tag, 0)
        open_elements[-1].append(own + size + extra)
    return sum(open_elements[0])
