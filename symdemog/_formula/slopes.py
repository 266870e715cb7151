"""The derivative of a formula as a formula, in the names that it was written with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from symdemog._formula.densities import SPECIAL, to_slope_formula
from symdemog._formula.tree import Formula, number

ZERO, ONE = number(0), number(1)
# The slope in each argument, in terms of the arguments and of the function's value y.
_SLOPES = {
    "exp": ("x", ["y"]),
    "log": ("x", ["1/x"]),
    "sqrt": ("x", ["1/(2*y)"]),
    "logistic": ("x", ["y*(1 - y)"]),
    "logit": ("x", ["1/(x*(1 - x))"]),
    "invert": ("x", ["-1/x^2"]),
    "power": ("a, b", ["b*a^(b - 1)", "y*log(a)"]),
    **{word: (each.arguments, each.slopes.split(";")) for word, each in SPECIAL.items()},
}


def slope(node: Formula, wrt: str, definitions: Mapping[str, Formula]) -> Formula:
    """A definition keeps its name wherever its value is needed."""

    @cache
    def of(node: Formula, alias: Formula | None = None) -> Formula:
        parts = node.parts
        match node.kind:
            case "name" if node.value != wrt and node.value in definitions:
                return of(definitions[node.value], node)
            case "name" | "number":
                return ONE if node.kind == "name" and node.value == wrt else ZERO
            case "add":
                return total(*map(of, parts))
            case "negate":
                return product(number(-1), of(parts[0]))
            case "multiply":
                terms = (product(*parts[:k], of(x), *parts[k + 1 :]) for k, x in enumerate(parts))
                return total(*terms)
        arguments, slopes = _SLOPES[node.kind]
        values = dict(zip(arguments.split(", "), parts), y=alias or node)
        pairs = [(text, inner) for text, x in zip(slopes, parts) if (inner := of(x)) != ZERO]
        return total(*(product(_filled(to_slope_formula(text), values), x) for text, x in pairs))

    return of(node)


def _filled(node: Formula, values: Mapping[str, Formula]) -> Formula:
    if node.kind == "name":
        return values[node.value]
    parts = tuple(_filled(part, values) for part in node.parts)
    if node.kind == "add" and all(_constant(part) is not None for part in parts):
        return number(sum(map(_constant, parts)))  # type: ignore[arg-type]
    if node.kind == "power" and parts[1] == ONE:
        return parts[0]
    return replace(node, parts=parts, text=None) if parts else node


def _constant(node: Formula) -> object:
    if node.kind == "negate" and node.parts[0].kind == "number":
        return -node.parts[0].value
    return node.value if node.kind == "number" else None


def _factors(node: Formula) -> list[Formula]:
    if node.kind == "negate":
        return [number(-1), *_factors(node.parts[0])]
    return [x for part in node.parts for x in _factors(part)] if node.kind == "multiply" else [node]


def product(*nodes: Formula) -> Formula:
    """With the sign in front, the divisors last, and no factor 1."""
    factors = [x for node in nodes for x in _factors(node) if x != ONE]
    if ZERO in factors:
        return ZERO
    kept = sorted((x for x in factors if x != number(-1)), key=lambda x: x.kind == "invert")
    kept = [ONE, *kept] if not kept or kept[0].kind == "invert" else kept
    result = Formula("multiply", tuple(kept)) if kept[1:] else kept[0]
    return Formula("negate", (result,)) if factors.count(number(-1)) % 2 else result


def total(*nodes: Formula) -> Formula:
    """With the factors that all terms share taken out."""
    terms = [_factors(node) for node in nodes if node != ZERO]
    if len(terms) < 2:
        return product(*terms[0]) if terms else ZERO
    shared = []
    for factor in list(terms[0]):
        if all(factor in term for term in terms):
            shared.append(factor)
            for term in terms:
                term.remove(factor)
    return product(*shared, Formula("add", tuple(product(*term) for term in terms)))
