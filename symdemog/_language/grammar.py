"""From text to a tree. The text is parsed, never run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from symdemog._errors import InputError
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.parser import Parser, Token, check_powers
from symdemog._formula.tree import Formula

_ARITHMETIC = {"number", "name", "add", "multiply", "negate", "invert", "power"}
_STRUCTURES = {"text", "list", "mapping", "call", "index", "matmul"}
_WORDS = {"true": True, "false": False, "none": None}


class Definition(NamedTuple):
    arguments: tuple[str, ...]
    body: Formula


class Inequality(NamedTuple):
    smaller: Formula
    larger: Formula


class _Parser(Parser):
    """Adds ``@``, calls with keywords, labels in brackets, strings, lists and mappings."""

    def atom(self) -> Formula:
        if self.next.kind == "string":
            self.at += 1
            return Formula("text", value=self.tokens[self.at - 1].text[1:-1])
        if self.take("["):
            return Formula("list", self.items("]", self.sum))
        if self.take("{"):
            return Formula("mapping", self.items("}", self.pair))
        node = super().atom()
        for _ in range(4):
            if not self.take("["):
                break
            node = Formula("index", (node, *self.items("]", self.sum)))
        return node

    def items(self, closing: str, item: Callable[[], Formula]) -> tuple[Formula, ...]:
        found = []
        while not self.take(closing):
            found.append(item())
            if not self.take(","):
                self.expect(closing)
                break
        return tuple(found)

    def pair(self) -> Formula:
        key = self.sum()
        if not self.take(":", "="):
            self.fail("expected ':'")
        return Formula("pair", (key, self.sum()))

    def argument(self) -> Formula:
        token = self.next
        if token.kind == "name" and self.tokens[self.at + 1].text == "=":
            self.at += 2
            return Formula("keyword", (self.sum(),), token.text)
        return self.sum()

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
    return _Parser(str(given)).whole()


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
    parser, found = _Parser(text), []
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


def literal(node: Formula, known: Mapping[str, Fraction]) -> Any:
    """An argument. A bare name stands for itself, so ``start=newborn`` needs no quotes."""
    if (value := constant(node, known)) is not None:
        return int(value) if value.denominator == 1 else value
    match node.kind:
        case "text":
            return node.value
        case "name":
            return _WORDS.get(node.value.lower(), node.value)
        case "list":
            return [literal(part, known) for part in node.parts]
        case "mapping":
            pairs = (pair.parts for pair in node.parts)
            return {str(literal(key, known)): literal(x, known) for key, x in pairs}
    if any(part.kind in _STRUCTURES for part in node.walk()):
        raise InputError("an argument is a number, a name, a string, a list or a mapping.")
    return str(node) if node.names else node.value_at(float)
