"""Formulas in print. A notation says how the pieces look; the walker says where brackets go."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

from symdemog._formula.names import name_parts, quoted, slope_parts, superscript_parts

# How tightly a piece holds together. SIGNED is a product that starts with a minus. TERM is one
# that cannot stand beside a factor, such as a sum over an index.
SUM, SIGNED, TERM, PRODUCT, POWER, ATOM = range(6)

Piece = tuple[str, int]
# A Formula. That class prints itself through this module, so it cannot be imported here.
Node = Any


def decimal_text(value: Fraction) -> str | None:
    """``value`` as a terminating decimal, if it is one."""
    places = value.denominator.bit_length()
    scaled = value * 10**places
    if scaled.denominator != 1:
        return None
    digits = str(abs(scaled.numerator)).rjust(places + 1, "0")
    whole, tail = digits[:-places], digits[-places:].rstrip("0")
    sign, significant = "-" if value < 0 else "", tail.lstrip("0")
    if whole == "0" and (zeros := len(tail) - len(significant)) > 4:
        return f"{sign}{significant[0]}.{significant[1:]}".rstrip(".") + f"e-{zeros + 1}"
    return sign + whole + (f".{tail}" if tail else "")


class Notation:
    """Plain text, which the parser reads back. Other notations override the small methods.

    ``names`` are all that can appear together.
    """

    infinity, nan, minus, unequal, at_most = "inf", "nan", "-", "≠", "≤"
    comma = ", "
    # Whether exponents are raised, divisors go under a bar, and numbers keep their typed digits.
    raised = stacked = as_typed = False

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.together = set(names)

    def formula(self, node: Node) -> str:
        return Walker(self)(node)

    def number(self, value: int | Fraction) -> str:
        size = abs(Fraction(value))
        if text := decimal_text(size):
            return self.minus * (value < 0) + self.numeral(text)
        above, below = ([self.numeral(str(x))] for x in size.as_integer_ratio())
        return self.minus * (value < 0) + self.fraction(above, below)

    def numeral(self, text: str) -> str:
        """Digits without a sign, such as ``2.5e-7``."""
        return text

    def name(self, name: str) -> str:
        return quoted(name)

    def words(self, text: str) -> str:
        return text

    def verbatim(self, text: str) -> str:
        return self.words(text)

    def operator(self, name: str) -> str:
        return self.words(name)

    def infix(self, sign: str) -> str:
        return f" {sign} "

    def group(self, text: str) -> str:
        return f"({text})"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{exponent}"

    def times(self, parts: Sequence[str]) -> str:
        return "*".join(parts)

    def fraction(self, above: Sequence[str], below: Sequence[str]) -> str:
        divisor = self.times(below)
        return f"{self.times(above)}/{divisor if len(below) == 1 else self.group(divisor)}"

    def function(self, name: str, inside: str) -> str:
        return self.operator(name) + self.group(inside)

    def table(self, rows: Sequence[Sequence[str]]) -> str:
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"


class Typeset(Notation):
    """A notation with subscripts and Greek letters. Subclasses add ``word`` and ``subscript``."""

    raised = stacked = True
    comma = ","

    def name(self, name: str) -> str:
        symbol = self._symbol(name)  # b0 and b_0 must not look the same
        return symbol if self._looks[symbol] < 2 else self.verbatim(name)

    @cached_property
    def _looks(self) -> Counter[str]:
        return Counter(map(self._symbol, self.together))

    def _symbol(self, name: str) -> str:
        if pair := re.fullmatch(r"⟨(\w+), (\w+)⟩", name):
            inside = self.comma.join(map(self._symbol, pair.groups()))
            return self.word("⟨") + inside + self.word("⟩")
        if slope := slope_parts(name):
            order, of, wrt = slope
            sign = self.word("∂")
            above = (self.power(sign, self.numeral(order)) if order else sign) + self._symbol(of)
            return self.fraction([above], [sign + self._symbol(each) for each in wrt])
        if raised := superscript_parts(name):
            return self.power(self._symbol(raised[0]), self._script(raised[1]))
        words, bracketed = name_parts(name)
        base, indices = self.word(words[0]), list(map(self._script, words[1:]))
        listed = self.comma.join(indices)
        if bracketed:
            return base + self.group(listed)
        return self.subscript(base, listed) if indices else base

    def _script(self, text: str) -> str:
        """An index such as ``t+1``, or a mark such as ``*``."""
        parts = enumerate(re.split(r"([-+*()])", text))
        return "".join((self.sign if k % 2 else self.word)(part) for k, part in parts if part)

    def sign(self, text: str) -> str:
        return text

    def word(self, text: str) -> str:
        raise NotImplementedError

    def subscript(self, base: str, indices: str) -> str:
        raise NotImplementedError


class Walker:
    """Prints a formula in a notation. For further kinds of node, override ``piece``."""

    def __init__(self, notation: Notation) -> None:
        self.show = notation

    def __call__(self, node: Node, context: int = SUM) -> str:
        """``node``, in brackets unless it holds together as tightly as ``context`` needs."""
        text, binding = self.piece(node)
        return text if binding >= context else self.show.group(text)

    def piece(self, node: Node) -> Piece:
        show, parts = self.show, node.parts
        match node.kind:
            case "name":
                return show.name(node.value), ATOM
            case "number":
                return self.number(node)
            case "add":
                return self(parts[0]) + "".join(map(self.term, parts[1:])), SUM
            case "negate":
                text, binding = self.piece(parts[0])
                text = text if binding >= TERM else show.group(text)
                return show.minus + text, SUM if binding == TERM else SIGNED
            case "invert":
                divisor = self(parts[0], SUM if show.stacked else POWER)
                return show.fraction([show.number(1)], [divisor]), PRODUCT
            case "multiply":
                divides = show.stacked and any(x.kind == "invert" for x in parts)
                return self.quotient(parts) if divides else self.product(parts)
            case "power":
                exponent = self(parts[1], SUM if show.raised else ATOM)
                return show.power(self(parts[0], ATOM), exponent), POWER
        inside = show.comma.join(map(self, parts))
        return show.function(node.kind, inside), POWER if show.raised else ATOM

    def number(self, node: Node) -> Piece:
        show = self.show
        if show.as_typed and re.fullmatch(r"[0-9.]+([eE][-+]?[0-9]+)?", node.text or ""):
            text = show.numeral(digits := node.text.lower())
        else:
            text, digits = show.number(node.value), decimal_text(node.value)
        is_product = digits is None or (show.raised and "e" in digits)
        return text, SIGNED if node.value < 0 else PRODUCT if is_product else ATOM

    def term(self, node: Node) -> str:
        """A later term of a sum, with its sign."""
        sign, size = ("-", node.parts[0]) if node.kind == "negate" else ("+", node)
        return self.show.infix(sign) + self(size, TERM)

    def leading(self, node: Node) -> Piece:
        """The first factor, whose minus is typeset unbracketed, and the binding of its product."""
        text, binding = self.piece(node)
        if binding == SIGNED and self.show.raised:
            return text, SIGNED
        return text if binding >= PRODUCT else self.show.group(text), PRODUCT

    def product(self, factors: Sequence[Node]) -> Piece:
        """On one line and in the order given, so that names are read back in their order."""
        show = self.show
        text, binding = self.leading(factors[0])
        for x in factors[1:]:
            if x.kind == "invert" and not show.stacked:
                text = show.fraction([text], [self(x.parts[0], POWER)])
            else:
                text = show.times([text, self(x, PRODUCT)])
        return text, binding

    def quotient(self, factors: Sequence[Node]) -> Piece:
        def side(nodes: list[Node]) -> list[str]:
            if not nodes:
                return [self.show.number(1)]
            return [self.product(nodes)[0] if nodes[1:] else self(nodes[0])]

        above = side([x for x in factors if x.kind != "invert"])
        below = side([x.parts[0] for x in factors if x.kind == "invert"])
        return self.show.fraction(above, below), POWER
