"""The text of a claim: quantities as on the command line, plus the matrix product ``@``."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from symdemog._errors import InputError
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.parser import Token, check_powers
from symdemog._formula.tree import Formula
from symdemog._language.quantities import _QuantityParser

_ARITHMETIC = {"number", "name", "add", "multiply", "negate", "invert", "power"}


class Definition(NamedTuple):
    arguments: tuple[str, ...]
    body: Formula


class Inequality(NamedTuple):
    smaller: Formula
    larger: Formula


class _ClaimParser(_QuantityParser):
    def product(self) -> Formula:
        result = super().product()
        count = 0
        while self.take("@"):
            if (count := count + 1) > 40:
                self.fail("more than 40 matrices in one product", " Split it into definitions.")
            factors = [Formula("matmul", (result, self.signed()))]
            while sign := self.take("*", "/"):
                factor = self.signed()
                factors.append(factor if sign == "*" else Formula("invert", (factor,)))
            result = factors[0] if len(factors) == 1 else Formula("multiply", tuple(factors))
        return result

    def call(self, function: Token) -> Formula:
        if function.text in FUNCTIONS:
            return super().call(function)
        return Formula("call", self.items(")", self.argument), function.text)


def expression(given: Any) -> Formula:
    """A formula, a number, a list of them or of rows, or a table of them by label."""
    if isinstance(given, Mapping):
        pairs = ((Formula("text", value=str(key)), expression(x)) for key, x in given.items())
        return Formula("mapping", tuple(Formula("pair", pair) for pair in pairs))
    if isinstance(given, list | tuple):
        return Formula("list", tuple(map(expression, given)))
    if isinstance(given, bool) or not isinstance(given, str | int | float | Decimal):
        raise InputError(f"expected a formula in quotes, not {type(given).__name__}.")
    return _ClaimParser(str(given)).whole()


def definition(head: str, body: Any) -> tuple[str, Definition]:
    """``N = ...`` or ``"H(M)" = ...``."""
    tree = expression(head)
    arguments = tuple(part.value for part in tree.parts)
    plain = tree.kind in ("name", "call") and all(part.kind == "name" for part in tree.parts)
    if not plain or len(set(arguments)) < len(arguments):
        raise InputError('expected a name, or a name with its arguments, such as "H(M)".')
    return tree.value, Definition(arguments, expression(body))


def inequalities(text: Any) -> list[Inequality]:
    """``a < b``, ``a > b`` or a chain of them."""
    remedy = ' Write it as "s < lambda", with < or >. Use at for an equality.'
    if not isinstance(text, str):
        raise InputError("expected an inequality in quotes." + remedy)
    parser, found = _ClaimParser(text), []
    if any(sign in text for sign in ("<=", ">=", "≤", "≥")):
        raise InputError(f"{text!r} is not a strict inequality." + remedy)
    before = parser.sum()
    while sign := parser.take("<", ">"):
        after = parser.sum()
        found.append(Inequality(before, after) if sign == "<" else Inequality(after, before))
        check_powers(Formula("list", (before, after)))
        before = after
    if not found or parser.next.kind != "end":
        parser.fail("expected < or >", remedy)
    return found


def mentioned(trees: list[Formula], definitions: Mapping[str, Definition]) -> dict[str, None]:
    """Every name and function in ``trees``, and in the definitions that they lead to."""
    found: dict[str, None] = {}
    waiting = [(tree, ()) for tree in reversed(trees)]
    while waiting:
        tree, local = waiting.pop()
        for node in tree.walk():
            if node.kind in ("name", "call") and node.value not in (*found, *local):
                found[node.value] = None
                if node.value in definitions:
                    waiting.append(definitions[node.value][::-1])  # type: ignore[arg-type]
    return found


def constant(node: Formula, known: Mapping[str, Fraction]) -> Fraction | None:
    """The value of plain arithmetic on numbers and ``known`` names."""
    if any(part.kind not in _ARITHMETIC for part in node.walk()) or set(node.names) - set(known):
        return None
    value = node.value_at(known.__getitem__)
    return value if isinstance(value, Fraction) else None
