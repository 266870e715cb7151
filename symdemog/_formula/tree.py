"""Formulas as plain trees. Nothing here runs text as code."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from typing import Any

from symdemog._formula.functions import FUNCTIONS, REAL_FUNCTIONS

GROWTH_RATE = "lambda"

IDENTIFIER = r"[^\W\d]\w*"
INDEXED = r"[pq]\(\s*\w+(?:\s*,\s*\w+){1,2}\s*\)"
_BARE = re.compile(f"{IDENTIFIER}|{INDEXED}")

# Exact arithmetic gives way to rounded arithmetic past this size, so that it always ends.
_MOST_BITS = 8000


@dataclass(frozen=True, slots=True)
class Formula:
    """A node of a formula.

    ``kind`` is "number" or "name" (held in ``value``); "add" or "multiply" (of any number of
    ``parts``); "negate", "invert" or "power"; or one of ``FUNCTIONS``. ``text`` is what was
    typed, if anything was: it keeps the last printed digit of a decimal.
    """

    kind: str
    parts: tuple[Formula, ...] = ()
    value: Any = None
    text: str | None = field(default=None, compare=False)

    def walk(self) -> Iterator[Formula]:
        """This node and all below it, in reading order."""
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def names(self) -> tuple[str, ...]:
        """The names used, in order of first appearance."""
        return tuple(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def fold(
        self,
        number: Callable[[Fraction], Any],
        name: Callable[[str], Any],
        functions: Mapping[str, Callable[..., Any]],
    ) -> Any:
        """Evaluate in any arithmetic. ``functions`` holds ``FUNCTIONS`` and "power"."""

        def visit(node: Formula) -> Any:
            match node.kind:
                case "number":
                    return number(node.value)
                case "name":
                    return name(node.value)
                case "add":
                    return reduce(operator.add, map(visit, node.parts))
                case "negate":
                    return -visit(node.parts[0])
                case "invert":
                    return number(Fraction(1)) / visit(node.parts[0])
                case "multiply":
                    result = visit(node.parts[0])
                    for part in node.parts[1:]:
                        divides = part.kind == "invert"
                        result = result / visit(part.parts[0]) if divides else result * visit(part)
                    return result
            return functions[node.kind](*map(visit, node.parts))

        return visit(self)

    def value_at(self, name: Callable[[str], Any]) -> Fraction | float:
        """The value: exact while only arithmetic is involved, and NaN where undefined."""
        try:
            return bounded(self.fold(Fraction, name, _REAL_FUNCTIONS))
        except (ZeroDivisionError, OverflowError):
            return math.nan

    def __str__(self) -> str:
        return self.text or _write(self, 0)


def number(value: Fraction | int, text: str | None = None) -> Formula:
    return Formula("number", value=Fraction(value), text=text)


def name(text: str) -> Formula:
    return Formula("name", value=text)


def reached(names: Iterable[str], definitions: Mapping[str, Formula]) -> set[str]:
    """``names``, and all that they use by way of definitions, which follow those that they use."""
    found = set(names)
    for each, formula in reversed(list(definitions.items())):
        if each in found:
            found.update(formula.names)
    return found


def exact(value: float) -> Fraction:
    """The decimal that a float was typed as: 0.1 is 1/10."""
    return Fraction(repr(float(value)))


def is_huge(value: Fraction, exponent: int = 1) -> bool:
    """Whether ``value ** exponent`` is too long to be worth keeping exact."""
    bits = max(value.numerator.bit_length(), value.denominator.bit_length())
    return bits > 1 and bits * abs(exponent) > _MOST_BITS


def bounded(value: Fraction | float) -> Fraction | float:
    """``value``, rounded if it has grown too long. Raises ``OverflowError`` past the floats."""
    rounded = float(value)
    return rounded if isinstance(value, Fraction) and is_huge(value) else value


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


def quoted(text: str) -> str:
    """A name as it is written in a formula: in backticks unless it is a plain one."""
    return text if _BARE.fullmatch(text) and text not in FUNCTIONS else f"`{text}`"


def _write(node: Formula, context: int) -> str:
    """Text for ``node``. Contexts: 0 in a sum, 1 in a product, 2 as a divisor or in a power."""
    first = node.parts[0] if node.parts else node
    match node.kind:
        case "name":
            return quoted(node.value)
        case "number":
            text = decimal_text(node.value) or str(node.value)
            binding = 0 if node.value < 0 else 1 if "/" in text else 2
        case "add":
            text, binding = _write(first, 0), 0
            for part in node.parts[1:]:
                minus = part.kind == "negate"
                text += f" - {_write(part.parts[0], 1)}" if minus else f" + {_write(part, 1)}"
        case "multiply":
            text, binding = _write(first, 1), 1
            for part in node.parts[1:]:
                divides = part.kind == "invert"
                text += f"/{_write(part.parts[0], 2)}" if divides else f"*{_write(part, 1)}"
        case "negate":
            text, binding = f"-{_write(first, 1)}", 0
        case "invert":
            text, binding = f"1/{_write(first, 2)}", 1
        case "power":
            text, binding = f"{_write(first, 3)}^{_write(node.parts[1], 3)}", 2
        case _:
            return f"{node.kind}({_write(first, 0)})"
    is_simple_number = node.kind == "number" and binding == 2
    return text if binding >= context or is_simple_number else f"({text})"


def _power(base: Any, exponent: Any) -> Any:
    whole = exponent == int(exponent) if math.isfinite(exponent) else False
    if whole and isinstance(base, Fraction) and not is_huge(base, int(exponent)):
        return base ** int(exponent)
    return math.nan if base < 0 and not whole else float(base) ** float(exponent)


_REAL_FUNCTIONS = REAL_FUNCTIONS | {"power": _power}
