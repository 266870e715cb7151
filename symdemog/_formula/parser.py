"""Text to formulas, by recursive descent."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, NoReturn

from symdemog._errors import InputError, closest
from symdemog._formula.from_latex import between_dollars, formula_text
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.names import IDENTIFIER, INDEXED
from symdemog._formula.signs import MOST_CHARACTERS, MOST_NESTING, plain_signs
from symdemog._formula.tree import GROWTH_RATE, Formula, name, number

MOST_EXPONENT = 1_000

_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>{INDEXED}|{IDENTIFIER})
    | (?P<quoted>`[^`\n]+`)
    | (?P<string>"[^"]*"|'[^']*')
    | (?P<sign>\*\*|\S)
    )""",
    re.VERBOSE,
)

_NUMBERS = re.compile(r"\bsum\(n\)|\bn\[")
_OF_NUMBERS = (
    " Only a NonlinearModel has n[stage] and sum(n), and it has no seasons, environments or kernel."
)

# Twins that look alike, and that Python itself merges in the names of keywords.
_LETTERS = str.maketrans("µϕϵϑ", "μφεθ")


class Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str) -> Formula:
    """Read a formula.

    >>> parse("S_a * (1 - a_2)^2").names
    ('S_a', 'a_2')
    """
    latex = between_dollars(text)
    return Parser(text if latex is None else formula_text(latex)).whole()


def canonical_name(text: str) -> str:
    """One spelling for each name: ``λ`` is ``lambda``, and ``p(0, 1)`` is ``p(0,1)``."""
    if text == "λ":
        return GROWTH_RATE
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_LETTERS)
    return re.sub(r"\s", "", text) if re.fullmatch(INDEXED, text) else text


def check_powers(formula: Formula) -> float:
    """Refuse constant exponents that, with those around them, pass the limit."""
    if formula.kind != "power":
        return max(map(check_powers, formula.parts), default=1)
    base, exponent = formula.parts
    total = check_powers(base)
    check_powers(exponent)
    if all(node.kind in _ARITHMETIC for node in exponent.walk()):
        size = abs(float(exponent.value_at(lambda _: math.nan)))
        total *= max(size, 1)
        if not total <= MOST_EXPONENT:
            raise InputError(f"an exponent is undefined or above the limit of {MOST_EXPONENT}.")
    return total


_ARITHMETIC = {"number", "add", "multiply", "negate", "invert", "power", *FUNCTIONS}


class Parser:
    """The grammar of formulas. Subclasses add atoms by overriding ``atom`` and ``call``."""

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(
                f"the formula has {len(text):,} characters, above the limit of "
                f"{MOST_CHARACTERS:,}. Split it into definitions."
            )
        self.text = plain_signs(text).strip()
        self.tokens = [
            Token(kind := str(match.lastgroup), match[kind], match.start(kind))
            for match in _TOKEN.finditer(self.text)
        ]
        self.tokens.append(Token("end", "", len(self.text)))
        self.at = 0
        self.depth = 0

    def whole(self) -> Formula:
        formula = self.sum()
        if self.next.kind != "end":
            adjacent = self.next.kind in ("name", "number", "quoted") or self.next.text == "("
            hint = {",": " Decimals take a point.", ".": " Names cannot hold a point."}
            remedy = " Write * to multiply." if adjacent else hint.get(self.next.text, "")
            self.fail(f"unexpected {self.next.text!r}", remedy)
        check_powers(formula)
        return replace(formula, text=self.text)

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self, *signs: str) -> str | None:
        """Consume the next token if it is one of ``signs``."""
        token = self.next
        if token.kind != "sign" or token.text not in signs:
            return None
        self.at += 1
        return token.text

    def expect(self, sign: str) -> None:
        if not self.take(sign):
            self.fail(f"expected {sign!r}")

    def fail(self, problem: str, remedy: str = "", token: Token | None = None) -> NoReturn:
        token = token or self.next
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        where = "the end" if token.kind == "end" else f"character {token.position + 1}"
        if _NUMBERS.match(self.text, max(token.position - (token.text == "["), 0)):
            remedy = _OF_NUMBERS
        raise InputError(f"{problem} at {where} of {shown!r}.{remedy}")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MOST_NESTING:
            self.fail(f"more than {MOST_NESTING} levels of nesting", " Split it into definitions.")
        yield
        self.depth -= 1

    def sum(self) -> Formula:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else Formula("negate", (term,)))
        return terms[0] if len(terms) == 1 else Formula("add", tuple(terms))

    def product(self) -> Formula:
        factors = [self.signed()]
        while sign := self.take("*", "/"):
            factor = self.signed()
            factors.append(factor if sign == "*" else Formula("invert", (factor,)))
        return factors[0] if len(factors) == 1 else Formula("multiply", tuple(factors))

    def signed(self) -> Formula:
        with self.nested():
            if sign := self.take("+", "-"):
                return self.signed() if sign == "+" else Formula("negate", (self.signed(),))
            base = self.atom()
            return Formula("power", (base, self.signed())) if self.take("^", "**") else base

    def atom(self) -> Formula:
        if self.take("("):
            inner = self.sum()
            self.expect(")")
            return inner
        token = self.next
        if token.kind not in ("number", "name", "quoted"):
            self.fail("expected a number, a name or '('")
        self.at += 1
        if token.kind == "number":
            return self.number(token)
        if token.kind == "quoted":
            return name(canonical_name(token.text[1:-1]))
        if self.take("("):
            return self.call(token)
        if token.text in FUNCTIONS:
            self.fail(f"{token.text} needs an argument", f" Write {token.text}(...).", token)
        return name(canonical_name(token.text))

    def number(self, token: Token) -> Formula:
        digits, _, exponent = token.text.lower().partition("e")
        if len(digits) > 1000 or len(exponent) > 5 or abs(int(exponent or 0)) > 308:
            self.fail("a number is too long, or its exponent is beyond 308", token=token)
        return number(Fraction(token.text), token.text)

    def call(self, function: Token) -> Formula:
        """A call whose opening bracket has been read."""
        if function.text not in FUNCTIONS:
            match = "log" if function.text == "ln" else closest(function.text, FUNCTIONS)
            remedy = (
                f" Did you mean {match}?"
                if match
                else f" The functions are {', '.join(FUNCTIONS)}; write * to multiply."
            )
            self.fail(f"unknown function {function.text!r}", remedy, function)
        argument = self.sum()
        self.expect(")")
        return Formula(function.text, (argument,))
