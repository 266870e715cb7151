"""The matrices in a piece of LaTeX."""

from __future__ import annotations

import re

from symdemog._errors import InputError
from symdemog._files.matrices.blocks import Block, collected
from symdemog._files.rows import Row

_BEGIN = re.compile(
    r"\\begin\{((?:[pbBvV]|small)?matrix\*?|array|tabular)\}(?:\[\w\])?"
    r"(?:(?<=[yr]\})\s*\{(?:[^{}]|\{[^{}]*\})*\}|(?<=\])\{[lcr| ]*\})?"
)
_RULES = re.compile(
    r"\\(?:hline|toprule|midrule|bottomrule|c(?:line|midrule)(?:\(\w*\))?\{[^{}]*\})"
)
_ROW_END = re.compile(r"\\\\(?:\[-?[\d.]+ ?[a-z]{2}\])?|\\cr\b")
_FRAME = (
    r"(?:\s|\\(?:left|right|[bB]igg?[lr]?)(?:\\?[^\w\s\\])|\\[,;! ]|\\q?quad|[()&]|(?<!\\)[\[\]])*+"
)
_OPENS = re.compile(
    r"(?:^|=|\$|\\\[|\\(?:begin|label|caption)\{[^\n]*\}(?:\[\w+!?\])?|\\centering|[^\W\d_]{3}[.:]?)$"
)
_CLOSES = re.compile(
    rf"{_FRAME}(?:$|[$,.;=]|\\\]|\\\\|\\(?:end|label|tag|caption|nonumber|text|begin)\b|(?:\\\w+)?\{{?\w+\}}?\s*=|[^\W\d_]{{3}})"
)
_TIMES = rf"{_FRAME}(?:\\(?:cdot|times)\b{_FRAME})?"
_SYMBOL = r"(?:\{?\\(?:math\w+|bf|bm|boldsymbol|vec|underline)\b\s*)?\{?([A-Za-z])\}?"
_TIME = r"(?:_\s*(?:\w|\{[^{}]*\})|\s*(?:\\left)?\([^()]*\)|')\}?"
_VECTOR = re.compile(rf"{_TIMES}{_SYMBOL}(?:{_TIME})?")
_NEXT_VECTOR = re.compile(rf"(?<![\w\\]){_SYMBOL}{_TIME}\s*&?=")
_NAME = re.compile(r"(?<![\w^])(?:\\\w+\s*)?\{*(?:\\\w+\s+)?([A-Za-z]+)\}*\s*&?=$")
_STYLE = re.compile(r"\\(?:text(?:bf|it|rm)?|emph)\{([^{}]*)\}")


def is_latex(text: str) -> bool:
    return bool(_BEGIN.search(text) or re.search(r"(?m)&[^\n&]*\\\\", text))


def latex_blocks(text: str, origin: str) -> list[Block]:
    """Each environment but the vectors; or the whole text, if it is only rows."""
    text = re.sub(r"(?m)(?<!\\)%.*$", "", text)
    blocks, end = [], 0
    for begin in _BEGIN.finditer(text):
        line = text.count("\n", 0, begin.end()) + 1
        stop = text.find(closing := f"\\end{{{begin[1]}}}", begin.end())
        if stop < 0 or begin.start() < end:
            raise InputError(f"{origin}, line {line}: {begin[1]} is not closed, or is nested.")
        rows = _rows(text[begin.end() : stop], line, origin, begin[1] == "tabular")
        before, end = text[max(end, begin.start() - 200) : begin.start()], stop + len(closing)
        if len(rows) > 1 and all(len(row.cells) == 1 for row in rows):
            continue
        before = re.sub(rf"{_FRAME}$", "", before)
        is_alone = _OPENS.search(before) and not re.search(
            r"\\(?:cdot|times|[a-z]+)$", before.removesuffix("\\centering")
        )
        if not (is_alone and _is_last_factor(text, end, before)):
            raise InputError(
                f"{origin}, line {line}: the matrix is part of a larger formula, such as a product "
                "or a transpose. Give the matrix alone, or as 'A = ...'."
            )
        name = match[1] if (match := _NAME.search(before)) else ""
        is_bare = begin[1] not in ("tabular", "array")
        blocks.append(Block(origin, rows, name, "&", "none" if is_bare else None, True))
    if not end:
        blocks.append(Block(origin, _rows(text.strip("$"), 1, origin, False), "", "&", None, True))
    return blocks


def _is_last_factor(text: str, end: int, before: str) -> bool:
    """Whether the formula ends after the matrix, or after the population that it projects."""
    if _CLOSES.match(text, end) or re.match(rf"{_TIMES}\\(?:left|begin)", text[end : end + 200]):
        return True
    vector = _VECTOR.match(text, end)
    is_projected = vector and vector[1] in _NEXT_VECTOR.findall(before)
    return bool(vector and is_projected and _CLOSES.match(text, vector.end()))


def _rows(body: str, line: int, origin: str, is_text: bool) -> list[Row]:
    rows = []
    for piece in _ROW_END.split(_RULES.sub("", body)):
        if piece.strip():
            start = line + piece[: len(piece) - len(piece.lstrip())].count("\n")
            rows.append(Row(start, [_cell(x, is_text) for x in re.split(r"(?<!\\)&", piece)]))
        line += piece.count("\n")
    return collected(rows, origin)


def _cell(text: str, is_text: bool) -> str:
    """Numbers and labels without their markup. A formula keeps it."""
    text = " ".join(text.replace("$", "").replace("{,}", ",").replace("\\%", "%").split())
    if text in ("\\cdot", "\\textendash", "\\textemdash"):
        return "-"
    plain = _STYLE.sub(r"\1", text)
    is_label = is_text and (not re.search(r"[_^]", plain) or "\\_" in plain)
    if is_label or re.fullmatch(r"NA|[-–—]+|[\d.,]+", plain):
        return re.sub(r"\\([&_#])", r"\1", plain)
    return text
