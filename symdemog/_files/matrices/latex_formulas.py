"""One formula of a paper, such as ``S_a a_2 (1 - \\gamma_1)``, rewritten in our own syntax."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from typing import NoReturn

from symdemog._errors import InputError, warn
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.names import INDEXED
from symdemog._formula.parser import MOST_CHARACTERS, MOST_NESTING, plain_signs

_GREEK = {
    unicodedata.name(chr(code)).split()[-1].lower().replace("lamda", "lambda"): chr(code)
    for code in range(ord("α"), ord("ω") + 1)
}
_GREEK |= {name.title(): letter.upper() for name, letter in _GREEK.items()}
_SPACING = re.compile(
    r"\\(?:left|right|[bB]igg?[lr]?|displaystyle|textstyle|q?quad|rm|it|bf)(?![A-Za-z])"
    r"|\\[,;:! ]|\\[hv]?phantom\{[^{}]*\}|[~$]"
)
_WORD = r"\\(?:math(?:rm|it|sf|tt|bf|cal)|text(?:rm|it|bf)?|operatorname|mbox)"
_TOKEN = re.compile(
    rf"\s*({INDEXED}|{_WORD}\s*\{{[^{{}}\\]*\}}|\\[A-Za-z]+|\\.|"
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\S)"
)
_CLOSING = {"(": ")", "[": "]", "{": "}", "\\{": "\\}"}
_SIGNS = {"\\cdot": "*", "\\times": "*", "\\ast": "*", "\\div": "/", "*": "*", "/": "/"}
_FUNCTIONS = {name: name for name in FUNCTIONS if name != "sqrt"} | {"ln": "log"}
_ACCENTS = ("\\bar", "\\overline", "\\hat", "\\widehat", "\\tilde", "\\widetilde")


def formula_text(latex: str, known: Collection[str] = ()) -> str:
    r"""Letters side by side multiply, as in print, unless they spell a name in ``known``.

    >>> formula_text(r"\sigma_1 (1 - \gamma_{12}) \frac{f}{2}")
    'sigma_1*(1 - gamma_12)*(f/2)'
    """
    if len(latex) > MOST_CHARACTERS:
        raise InputError(f"the formula is above the limit of {MOST_CHARACTERS:,} characters.")
    return _Translator(latex, known).until("")


class _Translator:
    def __init__(self, latex: str, known: Collection[str]) -> None:
        self.latex, self.known, self.depth = latex, known, 0
        self.rest = plain_signs(_SPACING.sub(" ", latex).replace("{,}", ","))

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"in {self.latex[:80]!r}, {problem}")

    def peek(self) -> str:
        return match[1] if (match := _TOKEN.match(self.rest)) else ""

    def take(self, length: int | None = None) -> str:
        token = self.peek()[:length]
        self.rest = self.rest.lstrip()[len(token) :]
        return token

    def until(self, closing: str) -> str:
        text, last = "", "start"
        while self.peek() != closing:
            if (token := self.peek()) in ("+", "-"):
                text += (
                    self.take() if last != "factor" and last != "divisor" else f" {self.take()} "
                )
                last = "/" if last == "/" else "sign"
            elif token in _SIGNS:
                if last not in ("factor", "divisor"):
                    self.fail(f"{token} has nothing before it.")
                text += (last := _SIGNS[self.take()])
            else:
                if last == "divisor":
                    self.fail("it is unclear how much is divided by. Add brackets, or use \\frac.")
                factor = self.factor()
                if last == "factor" and re.fullmatch(r"\d+ \(\d+/\d+\)", f"{text} {factor}"):
                    self.fail("this may be a mixed number or a product. Write + or \\times.")
                if (
                    last == "factor"
                    and token[0] in "0123456789."
                    and re.search(r"(?<![\w.])[\d.]+$", text)
                ):
                    self.fail("two numbers stand side by side. Is an & missing?")
                text += f"*{factor}" if last == "factor" else factor
                last = "divisor" if last == "/" else "factor"
        self.take()
        return text

    def factor(self) -> str:
        self.depth += 1
        if self.depth > MOST_NESTING:
            self.fail(f"there are more than {MOST_NESTING} levels of nesting.")
        base, power = self.atom(), None
        is_name = base[:1].isalpha() and "(" not in base
        while self.peek() in ("_", "'", "^"):
            if (mark := self.take()) == "^" and power is None:
                power = self.argument()
            elif is_name and mark != "^":
                base += "_prime" if mark == "'" else f"_{self.subscript(base)}"
            else:
                self.fail(f"{mark} cannot follow {base}.")
        self.depth -= 1
        base = self.spelt(base) if is_name else base
        return base if power is None else self.raised(base, power, is_name)

    def raised(self, base: str, power: str, is_name: bool) -> str:
        if base == "e" and "e" not in self.known:
            return f"exp({power})"
        is_label = re.fullmatch(r"\(\w+\)|(?:[^\W\d]\w*\*?)+", power)
        if is_name and is_label and not all(x in self.known for x in re.findall(r"\w+", power)):
            self.fail(
                f"the superscript of {base} may be a power or a label. Make a label part of the "
                "subscript; for a power, list its letters among the parameters."
            )
        if is_name and re.fullmatch(r"\d\d+", power):
            warn(f"{self.latex!r} was read as a power. If {power} is a label, make it a subscript.")
        return f"{base}^{_bracketed(power)}"

    def atom(self) -> str:
        if word := self.run_of_letters():
            return self.named(word)
        token = self.take()
        if token in _CLOSING:
            inner = self.until(_CLOSING[token])
            return _bracketed(inner) if token == "{" else f"({inner})"
        if token in ("\\frac", "\\dfrac", "\\tfrac"):
            return f"({_bracketed(self.argument())}/{_bracketed(self.argument())})"
        if token == "\\sqrt" and self.peek() != "[":
            return f"sqrt({self.argument()})"
        if token in _ACCENTS and (inner := self.argument()).isidentifier():
            return f"{inner}_{token[1:].removeprefix('wide').replace('overline', 'bar')}"
        if match := re.fullmatch(rf"{_WORD}\s*\{{\s*([^\W\d]\w*|[\d.]+)\s*\}}", token):
            return self.named(match[1])
        if (command := token[1:].removeprefix("var")) in (*_GREEK, *_FUNCTIONS) and token[
            0
        ] == "\\":
            return self.named(command)
        if re.fullmatch(rf"{INDEXED}|[^\W\d_]|\.?[0-9].*", token):
            return token
        if "dots" in token or token in ("…", "⋯", "⋮", "⋱"):
            self.fail("dots stand for entries that are left out. Write every row and column.")
        self.fail(f"{token} is not understood." if token else "a bracket or a term is missing.")

    def run_of_letters(self) -> str:
        """Several letters that are one name: a function, or a parameter that is listed."""
        if not (match := re.match(r"\s*([A-Za-z]{2,})", self.rest)):
            return ""
        word = match[1]
        if word in _FUNCTIONS or any(name.partition("_")[0] == word for name in self.known):
            self.rest = self.rest[match.end() :]
            return word
        if len(word) > 2 and not all(letter in self.known for letter in word):
            self.fail(
                f"{word} may be one name or a product. Write \\mathrm{{{word}}}, or put spaces "
                "between the factors."
            )
        return ""

    def named(self, word: str) -> str:
        if word not in _FUNCTIONS:
            return word
        if self.peek() not in _CLOSING:
            self.fail(f"the argument of {word} needs brackets.")
        return f"{_FUNCTIONS[word]}({self.until(_CLOSING[self.take()])})"

    def argument(self) -> str:
        """A group in braces, or the one sign that TeX would take."""
        self.depth += 1
        if self.depth > MOST_NESTING:
            self.fail(f"there are more than {MOST_NESTING} levels of nesting.")
        if (token := self.peek()) == "{":
            self.take()
            text = self.until("}")
        else:
            text = self.take(1) if token[:1].isalnum() else self.atom()
        self.depth -= 1
        return text

    def subscript(self, base: str) -> str:
        braced = r"\s*\{((?:[^{}]|\{[^{}]*\})*)\}"
        word = re.match(r"([^\W_]+)", self.rest)
        if word and (f"{base}_{word[1]}" in self.known or word[1].isdecimal()):
            match = word
        else:
            match = re.match(braced, self.rest) or re.match(
                rf"\s*({_WORD}\{{\w*\}}|\\[A-Za-z]+|\w)", self.rest
            )  # type: ignore[assignment]
        text = re.sub(rf"{_WORD}|[{{}}\\\s]", "", match[1]).replace(",", "_") if match else ""
        if not match or not re.fullmatch(r"\w+", text):
            self.fail(f"the subscript of {base} must be made of letters and digits.")
        self.rest = self.rest[match.end() :]
        return text

    def spelt(self, name: str) -> str:
        """``\\sigma`` is ``sigma``, unless the parameters have it as ``σ``."""
        head, bar, tail = name.partition("_")
        greek = _GREEK.get(head, head) + bar + tail
        return greek if greek in self.known and name not in self.known else name


def _bracketed(text: str) -> str:
    return text if re.fullmatch(r"[\w.]+", text) else f"({text})"
