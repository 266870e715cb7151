"""Products as the arithmetic of a programming language, and long lines broken."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from symdemog._backends.closed.products import Product, negative
from symdemog._forms.sheet import Sheet
from symdemog._formula.functions import ELEMENTARY, interpreted

# Where a line may break: gladly, and if it must. Users' text is escaped, so it holds neither.
BREAK, SPLIT = "\0", "\1"
WIDTH = 92


def listed(items: Iterable[str]) -> str:
    return f", {BREAK}".join(items)


def wrapped(text: str, indent: str = "    ", ending: str = "") -> list[str]:
    """As lines, broken outside brackets if may be. ``ending`` marks one that goes on."""
    lines, line, depth = [], "", 0
    places: list[tuple[int, int]] = []  # how bad a break is, and where
    for piece in re.split(f"(?<=[{BREAK}{SPLIT}])", text):
        while places and len(line + piece + ending) > WIDTH:
            _, at = min(places, key=lambda x: (x[1] < WIDTH // 3, x[0], -x[1]))
            lines.append(line[:at].rstrip() + ending)
            line = indent + line[at:]
            places = [(harm, k - at + len(indent)) for harm, k in places if k > at]
        line += piece.rstrip(BREAK + SPLIT)
        depth += piece.count("(") - piece.count(")")
        places.append((2 * depth + piece.endswith(SPLIT), len(line)))
    return [*lines, line]


class Expressions:
    """``names`` has an identifier for each symbol and root, and for the parts that have a line."""

    language = module = ""
    times, over, raised = "*", "/", "^"
    infinity, nan = "Inf", "NaN"
    sheet: Sheet
    names: Mapping[int, str]

    def helper(self, name: str) -> str:
        """The identifier of a helper function, which is then included."""
        raise NotImplementedError

    def number(self, value: int | Fraction | float) -> str:
        """Of a size, which has no sign."""
        if value > 1e308:
            return self.infinity
        return str(int(value)) if value == int(value) < 10**15 else repr(float(value))

    def power(self, base: str, exponent: str) -> str:
        return f"{base}{self.raised}{exponent}"

    def call(self, function: str, *operands: str) -> str:
        """Of a function that the language has, or of "power"."""
        if function == "power":
            return f"({self.power(*map(_grouped, operands))})"
        return f"{self.module}{function}({SPLIT}{listed(operands)})"

    def __call__(self, x: Product | float) -> str:
        if not isinstance(x, Product):
            return self.nan if math.isnan(x) else "-" * (x < 0) + self.infinity
        if x.lone is not None:
            return self.names.get(x.lone) or self.body(x.lone)
        return "-" + self._size(negative(x)) if x.coefficient < 0 else self._size(x)

    def body(self, number: int) -> str:
        """A factor written out, whether or not it has a name."""
        factor = self.sheet.products.factors[number]
        if factor.kind == "function":
            return self._step(factor.name, *map(self, factor.args))
        first, *rest = factor.args
        return self(first) + "".join(
            f" - {BREAK}{self._size(negative(x))}"
            if x.coefficient < 0
            else f" + {BREAK}{self._size(x)}"
            for x in rest
        )

    def _size(self, x: Product) -> str:
        """A product with a coefficient that is not negative, safe to use as a term."""
        if parts := self.sheet.weight_and_logs(x):
            return f"{self.helper('weighted')}({listed(map(self, parts))})"
        top, bottom = x.coefficient.as_integer_ratio()
        scale: Any = top
        if max(top, bottom) >= 10**15 or (bottom >= 5 and 10**15 % bottom == 0):
            scale, bottom = x.coefficient, 1
        above = [self._raised(n, k) for n, k in x.powers if k > 0]
        below = [self._raised(n, -k) for n, k in x.powers if k < 0]
        times = self.times + SPLIT
        text = times.join([self.number(scale)] * (scale != 1 or not above) + above)
        if below := [self.number(bottom)] * (bottom != 1) + below:
            text += self.over + BREAK + (f"({times.join(below)})" if below[1:] else below[0])
        return text

    def _raised(self, number: int, exponent: int) -> str:
        text = self.names.get(number) or self.body(number)
        if number not in self.names and self.sheet.products.factors[number].kind == "sum":
            text = f"({text})"
        return text if exponent == 1 else self.power(text, str(exponent))

    def _step(self, name: str, *operands: Any) -> str:
        """A function, or a step of the formula that it is written as. Safe to use as a factor."""
        way = ELEMENTARY[name].way(self.language) if name in ELEMENTARY else name
        if not isinstance(way, str):
            return interpreted(way, self._step, *operands)
        texts = [x if isinstance(x, str) else "-" * (x < 0) + self.number(abs(x)) for x in operands]
        signs = {"neg": "-", "add": " + ", "sub": " - ", "mul": self.times, "truediv": self.over}
        if way in signs:
            return f"({(signs[way] + SPLIT).join([''] * (way == 'neg') + [*map(_grouped, texts)])})"
        return self.call("power" if way == "pow" else way, *texts)


def _grouped(text: str) -> str:
    """In brackets, unless it is a name, a number, a call or in brackets already."""
    outline, count = text, 1
    while count:
        outline, count = re.subn(r"\([^()]*\)", "_", outline)
    return text if re.fullmatch(r"[\w.]+", outline) else f"({text})"
