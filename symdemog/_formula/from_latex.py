"""One formula of a paper, such as ``S_a a_2 (1 - \\gamma_1)``, rewritten in our own syntax."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import NoReturn

from symdemog._errors import InputError, warn
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.names import INDEXED
from symdemog._formula.signs import MOST_CHARACTERS, MOST_NESTING, plain_signs, unlowered

_GREEK = {
    unicodedata.name(chr(code)).split()[-1].lower().replace("lamda", "lambda"): chr(code)
    for code in range(ord("α"), ord("ω") + 1)
}
_GREEK |= {name.title(): letter.upper() for name, letter in _GREEK.items()}
_SPACING = re.compile(
    r"\\(?:left|right|[bB]igg?[lr]?|displaystyle|textstyle|q?quad|rm|it|bf)(?![A-Za-z])"
    r"|\\[,;:! ]|\\[hv]?phantom\{[^{}]*\}|[~$]"
)
WORD = r"\\(?:math(?:rm|it|sf|tt|bf|cal)|text(?:rm|it|bf)?|operatorname|mbox)"
_TOKEN = re.compile(
    rf"\s*({INDEXED}|{WORD}\s*\{{[^{{}}\\]*\}}|\\[A-Za-z]+|\\.|"
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\S)"
)
CLOSING = {"(": ")", "[": "]", "{": "}", "\\{": "\\}"}
_SIGNS = {"\\cdot": "*", "\\times": "*", "\\ast": "*", "\\div": "/", "*": "*", "/": "/"}
_FUNCTIONS = {name: name for name in FUNCTIONS if name != "sqrt"} | {"ln": "log"}
_ACCENTS = ("\\bar", "\\overline", "\\hat", "\\widehat", "\\tilde", "\\widetilde")


def formula_text(latex: str, known: Collection[str] = ()) -> str:
    r"""Letters side by side multiply, as in print, unless they spell a name in ``known``.

    >>> formula_text(r"\sigma_1 (1 - \gamma_{12}) \frac{f}{2}")
    'sigma_1*(1 - gamma_12)*(f/2)'
    """
    return Translator(latex, known).until("")


def between_dollars(text: str) -> str | None:
    """The LaTeX of a text such as ``$x^2$``."""
    if not (match := re.fullmatch(r"\s*(\$\$?)([^$]+)\1\s*", text)):
        return None
    lost = r"[\t\r](?:imes|ext|op|heta|au|ight|ho|an|frac|ilde)|\n(?:u|eq|e(?= ))(?![A-Za-z])"
    if re.search(rf"[\a\b\f\v]|{lost}", text):
        raise InputError(
            "the backslashes of this LaTeX were taken for escapes. Put it in single quotes in "
            "TOML, or in r'...' in Python."
            + " If a line does start with u or e, indent it."
            * ("\n" in text.strip())
        )
    return match[2]


class Translator:
    """``signs`` are those that stand between factors. A subclass may read more."""

    signs: Mapping[str, str] = _SIGNS

    def __init__(self, latex: str, known: Collection[str]) -> None:
        if len(latex) > MOST_CHARACTERS:
            raise InputError(f"the formula is above the limit of {MOST_CHARACTERS:,} characters.")
        self.latex, self.known, self.depth = latex, known, 0
        self.rest = plain_signs(unlowered(_SPACING.sub(" ", latex), "_{{{}}}").replace("{,}", ","))

    def two_ways(self, first: str, second: str, remedy: str = "Add brackets.") -> NoReturn:
        self.fail(f"a part may be read as {first} or as {second}. {remedy}")

    def times(self, before: str, factor: str) -> str:
        """The sign between factors that stand side by side."""
        return "*"

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"in {self.latex[:80]!r}, {problem}")

    def peek(self) -> str:
        return match[1] if (match := _TOKEN.match(self.rest)) else ""

    def take(self, length: int | None = None) -> str:
        token = self.peek()[:length]
        self.rest = self.rest.lstrip()[len(token) :]
        return token

    def until(self, closing: str) -> str:
        text = self.sum((closing,))
        self.take()
        return text

    def sum(self, stops: Collection[str]) -> str:
        text = ""
        while self.peek() not in stops:
            if self.peek() in ("+", "-"):
                text += f" {self.take()} " if text and text[-1] not in "+- " else self.take()
            else:
                text += "".join(self.factors(stops))
        return text

    def factors(self, stops: Collection[str]) -> list[str]:
        """Up to the next plus or minus, each with the sign before it."""
        found: list[str] = []
        while (token := self.peek()) not in ("+", "-", *stops) or not found:
            if token in self.signs and not found:
                self.fail(f"{token} has nothing before it.")
            sign = self.signs[self.take()] if token in self.signs else ""
            minus = (
                self.take()
                if (token in self.signs or not found) and self.peek() in ("+", "-")
                else ""
            )
            factor, before = minus + self.factor(), "".join(found)
            if found and not sign:
                self.check_beside(found, token, factor)
            found.append((sign or (self.times(before, factor) if found else "")) + factor)
        return found

    def check_beside(self, found: list[str], token: str, factor: str) -> None:
        before = "".join(found)
        if found[-1][0] == "/":
            below = f"{''.join(found[:-1])}/({found[-1][1:]}*{factor})"
            remedy = "As it is unclear how much is divided by, add brackets, or use \\frac."
            self.two_ways(below, f"({before})*{factor}", remedy)
        if re.fullmatch(r"\d+ \(\d+/\d+\)", f"{before} {factor}"):
            self.fail("this may be a mixed number or a product. Write + or \\times.")
        if token[0] in "0123456789." and re.search(r"(?<![\w.])[\d.]+$", before):
            self.fail("two numbers stand side by side. Is an & missing?")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MOST_NESTING:
            self.fail(f"there are more than {MOST_NESTING} levels of nesting.")
        yield
        self.depth -= 1

    def factor(self) -> str:
        with self.nested():
            return self.with_scripts()

    def with_scripts(self) -> str:
        base, power = self.atom(), None
        is_name = base[:1].isalpha() and "(" not in base
        while self.peek() in ("_", "'", "^"):
            if (mark := self.take()) == "^" and power is None:
                power = self.argument()
            elif is_name and mark != "^":
                base += "_prime" if mark == "'" else f"_{self.subscript(base)}"
            else:
                self.fail(f"{mark} cannot follow {base}.")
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
        return f"{base}^{bracketed(power)}"

    def atom(self) -> str:
        if word := self.run_of_letters():
            return self.named(word)
        token = self.take()
        if token in CLOSING:
            inner = self.until(CLOSING[token])
            return bracketed(inner) if token == "{" else f"({inner})"
        if token in ("\\frac", "\\dfrac", "\\tfrac"):
            return f"({bracketed(self.argument())}/{bracketed(self.argument())})"
        if token == "\\sqrt" and self.peek() != "[":
            return f"sqrt({self.argument()})"
        if token in _ACCENTS and (inner := self.argument()).isidentifier():
            return f"{inner}_{token[1:].removeprefix('wide').replace('overline', 'bar')}"
        if match := re.fullmatch(rf"{WORD}\s*\{{\s*([^\W\d]\w*|[\d.]+)\s*\}}", token):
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
        if self.peek() not in CLOSING:
            self.fail(f"the argument of {word} needs brackets.")
        return f"{_FUNCTIONS[word]}({self.until(CLOSING[self.take()])})"

    def argument(self) -> str:
        """A group in braces, or the one sign that TeX would take."""
        with self.nested():
            if (token := self.peek()) == "{":
                self.take()
                return self.until("}")
            return self.take(1) if token[:1].isalnum() else self.atom()

    def subscript(self, base: str) -> str:
        braced = r"\s*\{((?:[^{}]|\{[^{}]*\})*)\}"
        word = re.match(r"([^\W_]+)", self.rest)
        if word and (f"{base}_{word[1]}" in self.known or word[1].isdecimal()):
            match = word
        else:
            match = re.match(braced, self.rest) or re.match(
                rf"\s*({WORD}\{{\w*\}}|\\[A-Za-z]+|\w)", self.rest
            )  # type: ignore[assignment]
        text = re.sub(rf"{WORD}|[{{}}\\\s]", "", match[1]).replace(",", "_") if match else ""
        if not match or not re.fullmatch(r"\w+", text):
            self.fail(f"the subscript of {base} must be made of letters and digits.")
        self.rest = self.rest[match.end() :]
        return text

    def spelt(self, name: str) -> str:
        """``sigma`` and ``s_0`` stay as they are, unless the parameters have ``σ`` or ``s0``."""
        head, bar, tail = name.partition("_")
        heads = (head, _GREEK.get(head, head))
        ways = [x + joint + tail for joint in (bar, "") for x in heads]
        return next((way for way in ways if way in self.known), name)


def bracketed(text: str) -> str:
    return text if re.fullmatch(r"[\w.]+", text) else f"({text})"
