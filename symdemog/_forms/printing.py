"""Closed forms in print: which factor goes where, in any of the notations of formulas."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import product as combinations
from typing import Any

from symdemog._backends.closed.derivation import NOTHING, Block
from symdemog._backends.closed.products import Product, negative
from symdemog._forms.sheet import Sheet
from symdemog._formula.names import natural
from symdemog._formula.printing import Notation, decimal_text
from symdemog._formula.tree import GROWTH_RATE

# The places in a product. A function or a bracket that holds a root or a name comes late.
_PARAMETER, _FUNCTION, _BRACKET, _ROOT, _SUMMARY, _NAME, _LATE_FUNCTION, _LATE_BRACKET = range(8)


class Printer(Notation):
    """In plain text, unless a subclass puts another notation before this class."""

    by_matrix = False

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.factors = sheet, sheet.products.factors
        self.names: Mapping[int, str] = sheet.names(self.by_matrix)
        self._ranks: dict[int, tuple[Any, ...]] = {}
        super().__init__([*(x.name for x in self.factors if not x.args), *self.names.values()])

    def name(self, name: str) -> str:
        if name[0] in "⟨∂" and name not in self.sheet.parameters.values:
            return name
        return "λ" if name == GROWTH_RATE else super().name(name)

    def call(self, function: str, argument: Product) -> str:
        return self.function(function, self(argument))

    def matrix(self, block: Block) -> str:
        return self.table([list(map(self, row)) for row in block])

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
        coefficient = Fraction(x.coefficient)
        is_decimal = coefficient.denominator >= 5 and decimal_text(coefficient)
        top, bottom = (coefficient, 1) if is_decimal else coefficient.as_integer_ratio()
        powers = sorted(x.powers, key=lambda pair: self._rank(pair[0]))
        above, below = ([(n, sign * k) for n, k in powers if sign * k > 0] for sign in (1, -1))
        if bottom == 1 and not below:
            return self.times(self._side(top, above, bare=False))
        bare = self.stacked
        return self.fraction(self._side(top, above, bare), self._side(bottom, below, bare))

    def _side(self, scale: int | Fraction, powers: list[tuple[int, int]], bare: bool) -> list[str]:
        """The factors above or below the line. If ``bare``, a lone sum needs no brackets."""
        if bare and scale == 1 and len(powers) == 1:
            return [self(Product(1, tuple(powers)))]
        texts = [self.number(scale)] if scale != 1 or not powers else []
        for number, exponent in powers:
            text = self.atom(number)
            is_power = self.factors[number].name in ("power", "exp") and number not in self.names
            base = self.group(text) if is_power else text
            texts.append(text if exponent == 1 else self.power(base, self.numeral(str(exponent))))
        return texts

    def _rank(self, number: int) -> tuple[Any, ...]:
        """A factor's place, and then its name or the ranks of what it holds."""
        if number in self._ranks:
            return self._ranks[number]
        factor, sheet = self.factors[number], self.sheet
        if number in self.names:
            place = _SUMMARY if number in sheet.summaries else _NAME
            rank = _PARAMETER if number in sheet.defined else place, natural(self.names[number])
        elif not factor.args:
            rank = _ROOT if factor.kind == "root" else _PARAMETER, natural(factor.name)
        else:
            inside = [sorted(self._rank(n) for n, _ in x.powers) for x in factor.args]
            is_late = any(ranks[-1][0] >= _ROOT for ranks in inside if ranks)
            places = (_LATE_FUNCTION, _LATE_BRACKET) if is_late else (_FUNCTION, _BRACKET)
            rank = places[factor.kind != "function"], [ranks for ranks in inside if ranks]
        return self._ranks.setdefault(number, rank)

    def atom(self, number: int) -> str:
        if number in self.names:
            text = self.name(self.names[number])
            return self.group(text) if "/" in text and not self.stacked else text
        text = self.body(number)
        return self.group(text) if self.factors[number].kind in ("sum", "named") else text

    def body(self, number: int) -> str:
        """A factor written out, whether or not it has a name."""
        factor = self.factors[number]
        if not factor.args:
            return self.name(factor.name)
        if factor.kind == "named":
            return self(factor.args[0])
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
            base, exponent = factor.args
            return self.power(self.operand(base), (self if self.raised else self.operand)(exponent))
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


def bound_text(show: Printer, matrix: Block, limit: Product) -> str:
    if matrix == NOTHING and len(limit.powers) == 1:
        factor = show.factors[limit.powers[0][0]]
        if (factor.kind, factor.name) == ("function", "abs"):
            return show(factor.args[0]) + show.infix(show.unequal) + show.number(0)
    if matrix == NOTHING:
        return show(limit) + show.infix(">") + show.number(0)
    radius = show.words("the dominant eigenvalue of ")
    left = show(matrix[0][0]) if len(matrix) == 1 else radius + show.matrix(matrix)
    return left + show.infix("<") + show(limit)


def conditions(show: Printer) -> list[str]:
    bounds = [bound_text(show, *bound) for bound in show.bounds()]
    return bounds + [show(zero) + show.infix("=") + show.number(0) for zero in show.sheet.zeros]


def remarks(show: Printer) -> dict[str, list[str]]:
    """The lines that follow a formula, by their headings."""
    phrase = show.words(" is the largest real root of ")
    sheet, whole, parts, roots = show.sheet, list[str](), list[str](), []

    def order(number: int) -> tuple[Any, ...]:
        """Parts as they are needed; then what has a meaning, by letter and stage."""
        if number not in sheet.meanings or number in sheet.defined:
            return (0,)
        return 1, natural(show.names[number])

    for number in sorted(show.names, key=order):
        meaning = sheet.meanings.get(number)
        line = show.name(show.names[number]) + show.infix("=") + show.body(number)
        line += getattr(show, "verbatim", str)(f"    [{meaning}]") if meaning else ""
        (whole if number in sheet.summaries else parts).append(line)
    for number, (polynomial, _, level) in sheet.roots.items():
        equation = show(polynomial) + (show.infix("=") + show.number(level)) * level
        roots.append(show.body(number) + phrase + equation)
    found = {"where": whole + parts + roots, "valid while": conditions(show)}
    return {heading: items for heading, items in found.items() if items}


def as_text(
    sheet: Sheet, heads: list[str] | None = None, notes: Sequence[str | None] | None = None
) -> str:
    """``heads`` are put before the entries, in place of their labels, and ``notes`` after them."""
    show = Printer(sheet)
    heads = heads or [f"{label}: " if sheet.axes else "" for label in show.labels()]
    lines = [head + show(entry) for head, entry in zip(heads, sheet.entries)]
    for k, note in enumerate(notes or ()):
        lines[k] += f"    [{note}]" if note else ""
    for heading, items in remarks(show).items():
        lines += [heading, *(f"  {item}" for item in items)]
    return "\n".join(lines)
