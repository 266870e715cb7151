"""The language of a script, and its words and signs."""

from __future__ import annotations

import re
from enum import Enum
from typing import NamedTuple

from symdemog._errors import InputError
from symdemog._formula.parser import plain_signs


class Language(Enum):
    R = "R"
    MATLAB = "MATLAB"
    PYTHON = "Python"
    # Brackets that either of the last two may have written. It is read as MATLAB, but for the
    # rows of ``[[0, 2], [1, 0]]``.
    BRACKETS = "MATLAB or Python"


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    is_spaced: bool


OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")
ENDINGS = {"r": Language.R, "rmd": Language.R, "m": Language.MATLAB, "py": Language.PYTHON}

_R = re.compile(r"<-|(?<![\w.])(?:c|matrix|rbind|cbind|structure|expression)\s*\(")
_PYTHON = re.compile(r"(?m)^(?:>>> )?(?:import \w|from [\w.]+ import|def \w+\()|\b(?:np|numpy)\.\w")
_DOUBLE = r'"(?:[^"\\\n]|\\.)*+"'
_STRINGS = {
    Language.R: r"""(?s:(?<![\w.])[rR]"\(.*?\)"|"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')""",
    Language.PYTHON: rf"""(?s:\"{{3}}.*?\"{{3}}|'{{3}}.*?'{{3}})|{_DOUBLE}|'(?:[^'\\\n]|\\.)*+'""",
}
_MATLAB_STRING = rf"""{_DOUBLE}|"[^"\n]*"|(?<![\w\])}}'.])'(?:[^'\n]|'')*+'"""
_COMMENTS = {Language.R: "#.*", Language.PYTHON: r"#.*|\\\n"}
_MATLAB_COMMENT = r"[#%].*|\.\.\..*\n"
_R_WORDS = (
    r"(?P<name>(?:[^\W\d]|\.)[\w.]*+|`[^`\n]+`)"
    r"|(?P<sign><<-|->>|<-|->|%[^%\n]*%|:::?|:=|\|>|[<>=!]=|&&|\|\||\*\*|\S)"
)
_OTHER_WORDS = (
    r"(?P<name>[^\W\d]\w*+|`[^`\n]+`)"
    r"|(?P<sign>\.?(?:\*\*|[-+*/^])=|[<>=!~:@]=|\.[*/^']|&&|\|\||\*\*|\S)"
)
_NUMBER = r"(?:[0-9]+(?:\.(?![*/^'])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# Stands for a line end that does not end the statement, so that later lines keep their numbers.
_CONTINUED = "\f"


def language_of(text: str, origin: str) -> Language:
    told = ENDINGS.get(origin.rpartition(".")[2].lower())
    code = re.sub(r"(?m)(?:#|(?<!\S)%(?!\S*%)).*", "", text)
    if told in (None, Language.R) and _R.search(code):
        return Language.R
    if told and told is not Language.R:
        return told
    return Language.PYTHON if _PYTHON.search(code) else Language.BRACKETS


def tokens_of(text: str, language: Language, origin: str) -> list[Token]:
    """The last token is of the kind "end". The brackets are known to match."""
    string = _STRINGS.get(language, _MATLAB_STRING)
    words = _R_WORDS if language is Language.R else _OTHER_WORDS
    pattern = re.compile(
        rf"([^\S\n]*+)(?:(?P<newline>\n)|(?P<number>{_NUMBER})L?|(?P<string>{string})|{words})"
    )
    tokens: list[Token] = []
    opened: list[Token] = []
    line = 1
    for match in pattern.finditer(_code(text, language, string)):
        kind, space = str(match.lastgroup), match[1]
        line += space.count(_CONTINUED)
        tokens.append(token := Token(kind, match[kind], line, bool(space)))
        if kind in ("newline", "string"):
            line += token.text.count("\n")
        elif token.text in OPENING:
            opened.append(token)
        elif token.text in CLOSING:
            if not opened or OPENING.index(opened[-1].text) != CLOSING.index(token.text):
                opened.append(token)
                break
            opened.pop()
    if opened:
        raise InputError(f"{origin}, line {opened[-1].line}: the brackets do not match.")
    return [*tokens, Token("end", "", line, False)]


def _code(text: str, language: Language, string: str) -> str:
    """The text without comments, prompts and the prose of R Markdown. Lines keep their places."""

    def blank(match: re.Match[str]) -> str:
        return "\n" * match[0].count("\n")

    text = text.replace(_CONTINUED, " ")
    if re.search(r"(?m)^```+ *\{r", text):
        text = re.sub(
            r"(?ms)(?:\A|^```+ *$).*?(?:^```+ *\{r(?![^\n]*eval *= *F)[^\n]*|\Z)", blank, text
        )
    if text.lstrip().startswith(">"):  # a copy of the console: in R, what has no prompt is output
        rest = "" if language is Language.R else r"\2"
        text = re.sub(r"(?m)^(?:(?:>>?>?|\+|\.\.\.) ?(.*)|\w+ =[ \t]*|(.*))$", rf"\1{rest}", text)
    if language not in _COMMENTS:
        text = _without_block_comments(text)
    pieces = re.split(rf"({string}|`[^`\n]*`)|({_COMMENTS.get(language, _MATLAB_COMMENT)})", text)
    for k in range(0, len(pieces), 3):
        pieces[k] = plain_signs(pieces[k])
        if k and pieces[k - 1]:
            pieces[k - 1] = _CONTINUED if pieces[k - 1].endswith("\n") else " "
    return "".join(filter(None, pieces))


def _without_block_comments(text: str) -> str:
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() in ("%}", "#}")
    return "\n".join(lines)
