"""Products as text. The plain notation here is one that the formula parser reads back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from itertools import product as combinations

from symdemog._backends.closed.derivation import NOTHING, Block
from symdemog._backends.closed.products import Product, negative
from symdemog._forms.sheet import Sheet
from symdemog._formula.tree import GROWTH_RATE, decimal_text, quoted

_ORDER = {"symbol": 0, "root": 1, "function": 2, "sum": 3}


class Printer:
    """Subclasses change the notation by overriding the small methods."""

    by_matrix = False
    infinity, nan, minus, unequal = "inf", "nan", "-", "≠"

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.factors = sheet, sheet.products.factors
        self.names: Mapping[int, str] = sheet.names(self.by_matrix)

    def name(self, name: str) -> str:
        return "λ" if name == GROWTH_RATE else quoted(name)

    def number(self, value: int | Fraction) -> str:
        return decimal_text(Fraction(value)) or str(value)

    def words(self, text: str) -> str:
        return text

    def infix(self, sign: str) -> str:
        return f" {sign} "

    def group(self, text: str) -> str:
        return f"({text})"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{exponent}"

    def times(self, parts: list[str]) -> str:
        return "*".join(parts)

    def fraction(self, above: list[str], below: list[str]) -> str:
        divisor = self.times(below)
        return f"{self.times(above)}/{divisor if len(below) == 1 else self.group(divisor)}"

    def call(self, function: str, argument: Product) -> str:
        return f"{function}({self(argument)})"

    def matrix(self, block: Block) -> str:
        return "[" + ", ".join("[" + ", ".join(map(self, row)) + "]" for row in block) + "]"

    def __call__(self, x: Product | float) -> str:
        if not isinstance(x, Product):
            return self.nan if math.isnan(x) else (self.minus if x < 0 else "") + self.infinity
        if x.coefficient == 1 and len(x.powers) == 1 and x.powers[0][1] == 1:
            number = x.powers[0][0]
            return self.name(self.names[number]) if number in self.names else self.body(number)
        if x.coefficient < 0:
            return self.minus + self.magnitude(negative(x))
        return self.magnitude(x)

    def magnitude(self, x: Product) -> str:
        """A product with a coefficient that is not negative, safe to use as a term."""
        above: list[str] = []
        below: list[str] = []
        coefficient = Fraction(x.coefficient)
        if coefficient.denominator >= 5 and decimal_text(coefficient):
            above.append(self.number(coefficient))
        else:
            above += [self.number(coefficient.numerator)] * (coefficient.numerator != 1)
            below += [self.number(coefficient.denominator)] * (coefficient.denominator != 1)
        for number, exponent in sorted(x.powers, key=lambda pair: self._rank(pair[0])):
            text = self.atom(number)
            if abs(exponent) != 1:
                is_power = (
                    self.factors[number].name in ("power", "exp") and number not in self.names
                )
                text = self.power(self.group(text) if is_power else text, str(abs(exponent)))
            (above if exponent > 0 else below).append(text)
        above = above or [self.number(1)]
        return self.fraction(above, below) if below else self.times(above)

    def _rank(self, number: int) -> tuple[int, str, int]:
        factor = self.factors[number]
        if number in self.names:
            return 0 if number in self.sheet.defined else 2, "", number
        return _ORDER[factor.kind], factor.name, factor.symbols

    def atom(self, number: int) -> str:
        if number in self.names:
            return self.name(self.names[number])
        return (
            self.group(self.body(number))
            if self.factors[number].kind == "sum"
            else self.body(number)
        )

    def body(self, number: int) -> str:
        """A factor written out, whether or not it has a name."""
        factor = self.factors[number]
        if not factor.args:
            return self.name(factor.name)
        if factor.kind == "sum":
            first, *rest = factor.args
            signed = (
                self.infix("-") + self.magnitude(negative(t))
                if t.coefficient < 0
                else self.infix("+") + self.magnitude(t)
                for t in rest
            )
            return self(first) + "".join(signed)
        if factor.name == "power":
            return self.power(*map(self.operand, factor.args))
        return self.call(factor.name, factor.args[0])

    def operand(self, x: Product) -> str:
        lone = x.coefficient == 1 and len(x.powers) == 1 and x.powers[0][1] == 1
        return self(x) if lone and not self.factors[x.powers[0][0]].args else self.group(self(x))

    def labels(self) -> list[str]:
        """One for each entry of a vector or table."""
        flat = (
            [part for label in labels for part in (label if isinstance(label, tuple) else (label,))]
            for labels in combinations(*self.sheet.axes)
        )
        return [", ".join(map(str, parts)) for parts in flat]

    def bounds(self) -> list[tuple[Block, Product]]:
        """The assumptions worth stating: not those between plain numbers."""
        return [
            (matrix, limit)
            for matrix, limit in self.sheet.bounds
            if limit.powers or any(x.powers for row in matrix for x in row)
        ]


def definitions(show: Printer) -> list[str]:
    """What each name and each implicit root stands for."""
    phrase = show.words(" is the largest real root of ")
    lines = [show.name(name) + show.infix("=") + show.body(n) for n, name in show.names.items()]
    return lines + [show.body(n) + phrase + show(r.polynomial) for n, r in show.sheet.roots.items()]


def bound_text(show: Printer, matrix: Block, limit: Product) -> str:
    if matrix == NOTHING and len(limit.powers) == 1:
        factor = show.factors[limit.powers[0][0]]
        if (factor.kind, factor.name) == ("function", "abs"):
            return show(factor.args[0]) + show.infix(show.unequal) + show.number(0)
    radius = show.words("the dominant eigenvalue of ")
    left = show(matrix[0][0]) if len(matrix) == 1 else radius + show.matrix(matrix)
    return left + show.infix("<") + show(limit)


def conditions(show: Printer) -> list[str]:
    bounds = [bound_text(show, *bound) for bound in show.bounds()]
    return bounds + [show(zero) + show.infix("=") + show.number(0) for zero in show.sheet.zeros]


def as_text(sheet: Sheet, heads: list[str] | None = None) -> str:
    """``heads`` are put before the entries, in place of their labels."""
    show = Printer(sheet)
    heads = heads or [f"{label}: " if sheet.axes else "" for label in show.labels()]
    lines = [head + show(entry) for head, entry in zip(heads, sheet.entries)]
    for heading, items in (("where", definitions(show)), ("valid while", conditions(show))):
        lines += [heading, *(f"  {item}" for item in items)] if items else []
    return "\n".join(lines)
