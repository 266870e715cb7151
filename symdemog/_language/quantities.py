"""Quantities written as text, such as ``life_expectancy(start="newborn") / growth_rate``.

The text is parsed, never run: it can name only the package's quantities and a model's parameters.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, as_array, take
from symdemog._algebra.primitives import FORMULA_FUNCTIONS, axes_of, labelled
from symdemog._errors import InputError, UnknownNameError, closest, located, unknown
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.parser import Parser, Token
from symdemog._formula.tree import GROWTH_RATE, Formula
from symdemog._model.base import PARTS
from symdemog._model.quantity import Quantity, quantity
from symdemog._model.view import View

_BY_STAGE = ("start", "population", "mean_ages")
_WORDS = {"true": True, "false": False, "none": None}


def text_quantity(text: str, vocabulary: dict[str, Any]) -> Quantity:
    tree = _QuantityParser(text).whole()
    for node in tree.walk():
        if node.kind == "call" and node.value not in ("sum", *PARTS, *vocabulary):
            raise _unknown_quantity("quantity", node.value, [*vocabulary, *FUNCTIONS, "sum"])
    result = _as_quantity(tree, vocabulary)
    result.__name__ = tree.value if tree.kind in ("name", "call") else "quantity"
    return result


def _as_quantity(tree: Formula, vocabulary: dict[str, Any]) -> Any:
    return quantity(lambda view: _Builder(view, vocabulary).array(tree))


def _unknown_quantity(kind: str, name: str, known: list[str]) -> UnknownNameError:
    if closest(name, known):
        return unknown(kind, name, known)
    return UnknownNameError(
        f"unknown {kind} {name!r}. Quantities have names such as growth_rate and "
        "net_reproductive_rate; 'symdemog eval --help' lists them."
    )


class _QuantityParser(Parser):
    """Adds calls with keywords, labels in brackets, strings, lists and mappings."""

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

    def call(self, function: Token) -> Formula:
        if function.text in FUNCTIONS:
            return super().call(function)
        return Formula("call", self.items(")", self.argument), function.text)


class _Builder:
    def __init__(self, view: View, vocabulary: dict[str, Any]) -> None:
        self.view, self.vocabulary = view, vocabulary
        self.names = {*view.parameters.values, *view.parameters.definitions}

    def array(self, node: Formula) -> Array:
        match node.kind:
            case "number":
                return as_array(node.value)
            case "name":
                return self.named(node.value)
            case "call":
                result = self.call(node.value, node.parts)
                if isinstance(result, View):
                    raise InputError(f"{node.value} is a model. Ask for a quantity of it.")
                return result
            case "index":
                return _selected(self.array(node.parts[0]), list(map(self.literal, node.parts[1:])))
            case "text" | "list" | "mapping":
                raise InputError("a string or a list can only be an argument, not a quantity.")
        operands = [
            self.array(part.parts[0] if _divides(node, part) else part) for part in node.parts
        ]
        axes = _common_axes(operands)
        slots = [Formula("name", value=k) for k in range(len(operands))]
        parts = (
            replace(p, parts=(s,)) if _divides(node, p) else s for p, s in zip(node.parts, slots)
        )
        lookup: Any = operands.__getitem__
        result = replace(node, parts=tuple(parts)).fold(as_array, lookup, FORMULA_FUNCTIONS)
        return labelled(result, *axes) if axes else result

    def named(self, name: str) -> Array:
        name = "growth_rate" if name == GROWTH_RATE else name
        if name in self.names:
            if name in self.vocabulary:
                raise InputError(
                    f"{name!r} is both a parameter and a quantity. Write {name}() for the quantity."
                )
            return self.view.named(name)
        if name in self.view.parts:
            return labelled(self.view.matrix(name), *self.view.axes(name))
        if name not in self.vocabulary:
            raise _unknown_quantity("quantity or parameter", name, [*self.vocabulary, *self.names])
        return self.array(Formula("call", (), name))

    def call(self, name: str, parts: tuple[Formula, ...]) -> Any:
        positional = [part for part in parts if part.kind != "keyword"]
        keywords = {p.value: p.parts[0] for p in parts if p.kind == "keyword"}
        if len(positional) + len(keywords) < len(parts):
            raise InputError(f"{name}: an argument is given twice.")
        if name == "sum":
            if len(parts) != 1 or keywords:
                raise InputError("sum takes one vector or table.")
            return self.array(parts[0]).sum()
        if name in PARTS:
            if len(parts) != 1 or not self._is_model(positional):
                raise InputError(f"{name} takes one model, as in {name}(markov_chain).")
            view = self.model(positional[0])
            return labelled(view.matrix(name), *view.axes(name))
        function = self.vocabulary[name]
        signature = inspect.signature(function)
        args: list[Any] = []
        if next(iter(signature.parameters)) == "quantity":
            if not positional:
                raise InputError(f"{name} takes a quantity first, as in {name}(growth_rate).")
            args.append(_as_quantity(positional.pop(0), self.vocabulary))
        args.append(self.model(positional.pop(0)) if self._is_model(positional) else self.view)
        order = [*list(signature.parameters)[len(args) :], *[""] * len(positional)]
        args += map(self.argument, order, positional)
        options = {word: self.argument(word, node) for word, node in keywords.items()}
        try:
            signature.bind(*args, **options)
        except TypeError as error:
            words = [word for word in signature.parameters if word != "model"]
            raise InputError(f"{name}({', '.join(words)}): {error}.") from None
        with located(name):
            return function(*args, **options)

    def _is_model(self, parts: list[Formula]) -> bool:
        named = bool(parts) and parts[0].kind in ("name", "call")
        return named and hasattr(self.vocabulary.get(parts[0].value), "transformation")

    def model(self, node: Formula) -> View:
        return self.call(node.value, node.parts)

    def argument(self, word: str, node: Formula) -> Any:
        """Where numbers by stage are expected, they may be a quantity, as in ``stable_stage``."""
        is_quantity = node.kind == "call" or (
            node.kind == "name"
            and node.value in self.vocabulary
            and node.value not in self.view.stages
        )
        return self.array(node) if word in _BY_STAGE and is_quantity else self.literal(node)

    def literal(self, node: Formula) -> Any:
        """An argument. A bare name stands for itself, so ``start=newborn`` needs no quotes."""
        match node.kind:
            case "text":
                return node.value
            case "name":
                return _WORDS.get(node.value.lower(), node.value)
            case "list":
                return list(map(self.literal, node.parts))
            case "mapping":
                return {str(self.literal(p.parts[0])): self.literal(p.parts[1]) for p in node.parts}
        if any(part.kind in ("text", "list", "mapping", "call", "index") for part in node.walk()):
            raise InputError("an argument is a number, a name, a string, a list or a mapping.")
        if node.names:
            return str(node)
        value = node.value_at(float)
        return int(value) if getattr(value, "denominator", 0) == 1 else value


def _divides(node: Formula, part: Formula) -> bool:
    return node.kind == "multiply" and part.kind == "invert"


def _common_axes(operands: list[Array]) -> tuple[pd.Index, ...]:
    labels = [axes_of(x) for x in operands if x.shape]
    for other in labels[1:]:
        if len(other) != len(labels[0]) or not all(a.equals(b) for a, b in zip(other, labels[0])):
            raise InputError(
                'only results with the same labels combine. Pick one, as in x["adult"].'
            )
    return labels[0] if labels else ()


def _selected(array: Array, keys: list[Any]) -> Array:
    """``x[label]``, ``x[row, column]``, or for a table ``x[column]`` as in pandas."""
    axes = list(axes_of(array))
    if not 0 < len(keys) <= len(axes):
        raise InputError(f"this result takes {len(axes)} labels in brackets, not {len(keys)}.")
    positions = np.arange(array.size).reshape(array.shape)
    for key in reversed(keys):
        labels = [_spelled(label) for label in axes.pop()]
        if _spelled(key) not in labels:
            raise unknown("label", _spelled(key), labels)
        positions = positions[..., labels.index(_spelled(key))]
    result = take(array, positions)
    return labelled(result, *axes) if axes else result


def _spelled(label: Any) -> str:
    is_several = isinstance(label, list | tuple)
    return ", ".join(map(str, label)) if is_several else str(label)
