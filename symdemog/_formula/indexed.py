"""Formulas with indices: ``P[i]``, ``sum(x, j=[1, i])`` and ``product(x, j=[1, i])``.

An "element" has its name as ``value``, and its indices as ``parts``. A "sum" or a "product" has its
letter as ``value``, and as ``parts`` its term and its two limits.
"""

from __future__ import annotations

from symdemog._errors import InputError
from symdemog._formula.parser import Parser, Token, canonical_name
from symdemog._formula.tree import Formula
from symdemog._formula.values import is_missing, to_formula

SERIES = ("sum", "product")
# Whole multiples of names. The key None holds the constant.
Linear = dict[str | None, int]


class IndexedParser(Parser):
    def atom(self) -> Formula:
        node = super().atom()
        if node.kind != "name" or not self.take("["):
            return node
        index = self.sum()
        self.expect("]")
        return Formula("element", (index,), node.value)

    def call(self, function: Token) -> Formula:
        if function.text not in SERIES:
            return super().call(function)
        term = self.sum()
        if not self.take(",") or (letter := self.next).kind != "name":
            self.fail("expected the index", f" Write {function.text}(P[j], j=[1, i]).")
        self.at += 1
        limits = []
        for opening in ("=[", ","):
            for sign in opening:
                self.expect(sign)
            limits.append(self.sum())
        self.expect("]")
        self.expect(")")
        return Formula(function.text, (term, *limits), canonical_name(letter.text))


def indexed_formula(value: object) -> Formula:
    is_text = isinstance(value, str) and not is_missing(value)
    if (formula := IndexedParser(str(value)).whole() if is_text else to_formula(value)) is None:
        raise InputError("the formula is missing. Give a number, or a name.")
    return formula


def is_indexed(formula: Formula) -> bool:
    return any(node.kind in ("element", *SERIES) for node in formula.walk())


def free_names(node: Formula) -> dict[str, None]:
    """The names in reading order, but for those of elements and the letters that are summed."""
    if node.kind == "name":
        return {node.value: None}
    found = list(map(free_names, node.parts))
    if node.kind in SERIES:
        found[0].pop(node.value, None)
    return {name: None for names in found for name in names}


def linear(node: Formula) -> Linear:
    """An index or a limit, such as ``alpha - 1``. Anything else is refused."""
    if node.kind == "name":
        return {node.value: 1}
    if node.kind == "number" and node.value.denominator == 1:
        return {None: int(node.value)}
    if node.kind in ("add", "negate", "multiply"):
        parts, total = list(map(linear, node.parts)), Linear()
        scale = -1 if node.kind == "negate" else 1
        if node.kind == "multiply":
            for constant in [part for part in parts if set(part) == {None}]:
                scale *= constant[None]
                parts.remove(constant)
        if node.kind != "multiply" or len(parts) < 2:
            for part in parts or [{None: 1}]:
                total |= {key: total.get(key, 0) + scale * times for key, times in part.items()}
            return total
    raise InputError(f"{node} cannot be an index. Add and subtract names and whole numbers.")
