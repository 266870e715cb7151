"""From text to a tree. The text is parsed, never run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from types import MappingProxyType
from typing import Any, NamedTuple

from symdemog._errors import InputError
from symdemog._formula.from_latex import between_dollars
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.parser import Parser, Token, check_powers
from symdemog._formula.signs import unlowered
from symdemog._formula.tree import Formula, name
from symdemog._language.from_print import BESIDE, KRONECKER, Known, printed_text

_ARITHMETIC = {"number", "name", "add", "multiply", "negate", "invert", "power"}
_STRUCTURES = {"text", "list", "mapping", "call", "index", "matmul", "beside"}
_NOTHING: Known = MappingProxyType({})
_RELATIONS = {"≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">="}
_WORDS = {"true": True, "false": False, "none": None}


class Definition(NamedTuple):
    arguments: tuple[str, ...]
    body: Formula


class Inequality(NamedTuple):
    smaller: Formula
    larger: Formula
    strict: bool = True


class _Parser(Parser):
    """Adds ``@``, calls with keywords, labels in brackets, strings, lists and mappings."""

    def __init__(self, text: str, known: Known = _NOTHING) -> None:
        latex, self.known, self.given = between_dollars(text), known, text.strip()
        self.is_latex = latex is not None
        super().__init__(text if latex is None else printed_text(latex, known))

    def as_given(self, tree: Formula) -> Formula:
        """What was pasted keeps its dollar signs, so that the verdict can say how it was read."""
        return replace(tree, text=self.given) if self.is_latex and tree.kind != "number" else tree

    def atom(self) -> Formula:
        if self.next.kind == "string":
            self.at += 1
            return Formula("text", value=self.tokens[self.at - 1].text[1:-1])
        if self.next.text in ("\\", "$"):
            self.fail("unexpected LaTeX", " Put the whole formula between one pair of $ signs.")
        if self.take("["):
            return Formula("list", self.items("]", self.sum))
        if self.take("{"):
            return Formula("mapping", self.items("}", self.pair))
        node = super().atom()
        if node.kind == "name" and node.value not in self.known:
            ways = (unlowered(node.value, form) for form in ("_{}", "{}"))
            node = next((name(way) for way in ways if way in self.known), node)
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
        result = self.of_matrices()
        while self.is_latex and self.take(KRONECKER):
            result = Formula("call", (result, self.of_matrices()), "kron")
        return result

    def of_matrices(self) -> Formula:
        result = super().product()
        count = 0
        while kind := self.take("@", *[BESIDE] * self.is_latex):
            if (count := count + 1) > 40:
                self.fail("more than 40 matrices in one product", " Split it into definitions.")
            factors = [Formula("matmul" if kind == "@" else "beside", (result, self.signed()))]
            while sign := self.take("*", "/"):
                factor = self.signed()
                factors.append(factor if sign == "*" else Formula("invert", (factor,)))
            result = factors[0] if len(factors) == 1 else Formula("multiply", tuple(factors))
        return result

    def call(self, function: Token) -> Formula:
        if function.text in FUNCTIONS:
            return super().call(function)
        return Formula("call", self.items(")", self.argument), function.text)


def expression(given: Any, known: Known = _NOTHING) -> Formula:
    """A formula, a number, a list of them or of rows, or a table of them by label."""
    if isinstance(given, Mapping):
        pairs = (
            (Formula("text", value=str(key)), expression(x, known)) for key, x in given.items()
        )
        return Formula("mapping", tuple(Formula("pair", pair) for pair in pairs))
    if isinstance(given, list | tuple):
        return Formula("list", tuple(expression(x, known) for x in given))
    if isinstance(given, bool) or not isinstance(given, str | int | float | Decimal):
        raise InputError(f"expected a formula in quotes, not {type(given).__name__}.")
    parser = _Parser(str(given), known)
    return parser.as_given(parser.whole())


def heading(head: str) -> tuple[str, tuple[str, ...]]:
    """Of a definition: ``N`` or ``"H(M)"``."""
    tree = expression(head)
    arguments = tuple(part.value for part in tree.parts)
    plain = tree.kind in ("name", "call") and all(part.kind == "name" for part in tree.parts)
    if not plain or len(set(arguments)) < len(arguments):
        raise InputError('expected a name, or a name with its arguments, such as "H(M)".')
    return tree.value, arguments


def chain(text: Any, known: Known = _NOTHING) -> tuple[list[Formula], list[str]]:
    """The sides of ``a < b <= c``, and the signs between them."""
    remedy = ' Write it as "s < lambda".'
    if not isinstance(text, str):
        raise InputError("expected an inequality in quotes." + remedy)
    parser = _Parser(text, known)
    sides, signs = [parser.sum()], []
    while sign := parser.take("<", ">", "=", *_RELATIONS):
        signs.append(_RELATIONS.get(sign) or sign + (parser.take("=") or "") * (sign != "="))
        sides.append(parser.sum())
    if not signs or parser.next.kind != "end":
        parser.fail("expected < or >", remedy)
    check_powers(Formula("list", tuple(sides)))
    return list(map(parser.as_given, sides)), signs


def inequalities(sides: Sequence[Formula], signs: Sequence[str]) -> list[Inequality]:
    if "=" in signs:
        raise InputError("expected < or >. Use at, or a definition, for an equality.")
    return [
        Inequality(*(pair if sign[0] == "<" else pair[::-1]), len(sign) == 1)
        for pair, sign in zip(pairwise(sides), signs)
    ]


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


def renamed(x: Formula, names: Mapping[str, Formula]) -> Formula:
    if not x.parts:
        return names.get(x.value, x) if x.kind == "name" else x
    return replace(x, parts=tuple(renamed(part, names) for part in x.parts), text=None)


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
