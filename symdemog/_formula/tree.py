"""Formulas as plain trees. Nothing here runs text as code."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from typing import Any

from symdemog._formula.functions import REAL_FUNCTIONS
from symdemog._formula.printing import Notation

GROWTH_RATE = "lambda"

# Exact arithmetic gives way to rounded arithmetic past this size, so that it always ends.
_MOST_BITS = 8000


@dataclass(frozen=True, slots=True)
class Formula:
    """A node of a formula.

    ``kind`` is "number" or "name" (held in ``value``); "add" or "multiply" (of any number of
    ``parts``); "negate", "invert" or "power"; or one of ``FUNCTIONS``. ``text`` is what was
    typed, if anything was: it keeps the last printed digit of a decimal. ``symbol`` is the SymPy
    object that a name came from, if it did.
    """

    kind: str
    parts: tuple[Formula, ...] = ()
    value: Any = None
    text: str | None = field(default=None, compare=False)
    symbol: Any = field(default=None, compare=False)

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

    def in_floats(self, name: Callable[[str], float]) -> float:
        """The value with rounding at each step, and NaN where it is undefined or unknown."""
        try:
            if self.kind == "name":
                return name(self.value)
            return self.fold(float, name, _REAL_FUNCTIONS)
        except (ArithmeticError, KeyError):
            return math.nan

    def __str__(self) -> str:
        return self.text or Notation().formula(self)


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


def _power(base: Any, exponent: Any) -> Any:
    whole = exponent == int(exponent) if math.isfinite(exponent) else False
    if whole and isinstance(base, Fraction) and not is_huge(base, int(exponent)):
        return base ** int(exponent)
    return math.nan if base < 0 and not whole else float(base) ** float(exponent)


_REAL_FUNCTIONS = REAL_FUNCTIONS | {"power": _power}
