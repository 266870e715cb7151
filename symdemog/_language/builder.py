"""From the text of a claim to a graph."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache, partial, reduce
from operator import add, mul, truediv
from typing import Any, Protocol

import pandas as pd

from symdemog._algebra.array import Array, as_array, stack
from symdemog._algebra.primitives import (
    FORMULA_FUNCTIONS,
    diagonal,
    diagonal_matrix,
    identity,
    labelled,
    outer,
)
from symdemog._errors import InputError, located, unknown
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.parser import MOST_EXPONENT
from symdemog._formula.tree import GROWTH_RATE, Formula
from symdemog._language import matrices, sums
from symdemog._language.grammar import Definition, constant
from symdemog._language.labels import (
    elementwise,
    given_axes,
    matmul,
    shape_text,
    shown_axes,
    stacked,
    with_axes,
)
from symdemog._language.quantities import _Builder, _selected, _spelled
from symdemog._model.quantity import quantity
from symdemog._model.view import View

# In a claim about the characteristic polynomial, lambda is its variable, under a name of its own.
POLYNOMIAL, VARIABLE = "characteristic_polynomial", "λ"

_OF_SQUARE: dict[str, Callable[[Array], Array]] = {
    "inverse": matrices.inverse,
    "determinant": matrices.determinant,
    "trace": lambda x: diagonal(x).sum(),
    "dominant_eigenvalue": lambda x: matrices.dominant(x, "value"),
    "right_eigenvector": lambda x: matrices.dominant(x, "right"),
    "left_eigenvector": lambda x: matrices.dominant(x, "left"),
}
MATRIX_FUNCTIONS = (*_OF_SQUARE, "transpose", "diag", "outer", "sum")


class Names(Protocol):
    """What a claim's names stand for."""

    definitions: Mapping[str, Definition]
    vocabulary: dict[str, Any]
    has_model: bool
    others: dict[str, Any]
    symbols: dict[str, Any]
    dimensions: dict[Formula, int]

    def other_view(self, name: str, main: View) -> View: ...
    def own_parameters(self, view: View) -> list[str]: ...


class Builder(_Builder):
    """``view`` is the model that a bare quantity speaks of; ``main`` is the claim's own.

    ``counters`` are the names that stand for known numbers: sizes, and the counters of sums.
    """

    def __init__(self, scene: Names, view: View, counters: Mapping[str, Fraction]) -> None:
        super().__init__(view, scene.vocabulary)
        self.scene, self.main, self.fixed = scene, view, counters
        self.counters = dict(counters)
        self.local: dict[str, Array] = {}
        self.series: dict[str, tuple[Fraction, Array]] = {}
        self.within: tuple[str, ...] = ()
        self.known: dict[Any, Array] = {}

    def array(self, node: Formula) -> Array:
        result = self.built(node)
        self.scene.dimensions[node] = result.ndim
        return result

    def built(self, node: Formula) -> Array:
        match node.kind:
            case "number" | "name" | "call" | "text":
                return super().array(node)
            case "keyword" | "pair":
                raise InputError("this function takes no named arguments.")
            case "list":
                return stacked(list(map(self.array, node.parts)), None)
            case "mapping":
                labels = pd.Index([str(self.literal(pair.parts[0])) for pair in node.parts])
                return stacked([self.array(pair.parts[1]) for pair in node.parts], labels)
            case "index":
                return self.indexed(self.array(node.parts[0]), node.parts[1:])
            case "matmul":
                return matmul(*map(self.array, node.parts))
            case "power":
                return self.power(*node.parts)
            case "negate":
                return elementwise(Array.__neg__, self.array(node.parts[0]))
            case "add":
                return reduce(lambda a, b: elementwise(add, a, b), map(self.array, node.parts))
            case "multiply":
                result = self.array(node.parts[0])
                for part in node.parts[1:]:
                    if part.kind == "invert":
                        result = elementwise(truediv, result, self.array(part.parts[0]))
                    else:
                        result = elementwise(mul, result, self.array(part))
                return result
        return elementwise(FORMULA_FUNCTIONS[node.kind], self.array(node.parts[0]))

    def indexed(self, x: Array, parts: tuple[Formula, ...]) -> Array:
        """By label; where the labels are words, a number counts from 1."""
        axes, keys = shown_axes(x), list(map(self.literal, parts))
        for k in range(1, min(len(keys), len(axes)) + 1):
            labels = list(map(_spelled, axes[-k]))
            words = not any(label.isdecimal() for label in labels)
            if words and type(keys[-k]) is int and 0 < keys[-k] <= len(labels):
                keys[-k] = labels[keys[-k] - 1]
        if not axes:
            raise InputError("a single number has no entries to choose from.")
        picked = _selected(labelled(x, *axes), keys)
        return with_axes(picked, given_axes(x)[: picked.ndim])

    def power(self, base_node: Formula, exponent_node: Formula) -> Array:
        base = self.array(base_node)
        for counter in set(exponent_node.names) & set(self.series):
            first, series = self.series[counter]
            times = constant(exponent_node, {**self.counters, counter: first})
            result = matrices.times(matrices.power(base, int(times or 0)), series)
            return with_axes(result, given_axes(base))
        times = constant(exponent_node, self.counters)
        if times is not None and abs(times) > MOST_EXPONENT:
            raise InputError(f"an exponent is above the limit of {MOST_EXPONENT}.")
        if base.ndim < 2:
            return elementwise(pow, base, self.array(exponent_node) if times is None else times)
        if times is None or times.denominator != 1 or base.shape[0] != base.shape[1]:
            raise InputError("^ on a matrix takes a square matrix and a fixed whole power.")
        return with_axes(matrices.power(base, int(times)), given_axes(base))

    def named(self, name: str) -> Array:
        scene = self.scene
        if name in self.local:
            return self.local[name]
        if name in self.counters:
            return as_array(self.counters[name])
        if name in scene.definitions:
            return self.defined(name, ())
        if name in scene.symbols:
            entries = scene.symbols[name].entries
            return stack(list(map(self.main.formula, entries.flat))).reshape(*entries.shape)
        for view in (self.view, self.main):
            if name in view.parameters.values or name in view.parameters.definitions:
                return super().named(name) if view is self.view else view.named(name)
        if name == GROWTH_RATE and VARIABLE in scene.symbols:
            return self.named(VARIABLE)
        if name in (GROWTH_RATE, POLYNOMIAL, *self.view.parts, *self.vocabulary):
            return self.array(Formula("call", (), "growth_rate" if name == GROWTH_RATE else name))
        known = [*self.names, *scene.symbols, *scene.definitions]
        if not scene.has_model and not known:
            raise InputError(f"unknown name {name!r}. Name the model, or list it under symbols.")
        raise unknown(
            "name", name, [*known, *((POLYNOMIAL, *self.vocabulary) if scene.has_model else ())]
        )

    def defined(self, name: str, parts: tuple[Formula, ...]) -> Array:
        arguments, body = self.scene.definitions[name]
        if len(parts) != len(arguments):
            raise InputError(f"{name} takes {len(arguments)} arguments, not {len(parts)}.")
        if name in self.within:
            raise InputError(f"{name} is defined in terms of itself.")
        values = [self.value(part) for part in parts]
        if (key := (name, *values)) not in self.known:
            inner = self.scoped(dict(zip(arguments, values)), alone=True)
            inner.within += (name,)
            with located(name):
                self.known[key] = inner.array(body)
        return self.known[key]

    def value(self, node: Formula) -> Fraction | Array:
        number = constant(node, self.counters)
        return self.array(node) if number is None else number

    def scoped(self, values: Mapping[str, Fraction | Array], alone: bool = False) -> Builder:
        """With further names. ``alone`` hides the arguments and counters in force here."""
        inner = copy.copy(self)
        every = {**(self.fixed if alone else {**self.counters, **self.local}), **values}
        inner.counters = {k: x for k, x in every.items() if isinstance(x, Fraction)}
        inner.local = {k: x for k, x in every.items() if isinstance(x, Array)}
        inner.series = {k: x for k, x in self.series.items() if not alone and k not in values}
        return inner

    def call(self, name: str, parts: tuple[Formula, ...]) -> Any:
        if name in self.scene.definitions:
            return self.defined(name, parts)
        if name == "sum" and len(parts) == 2 and parts[1].kind == "keyword":
            with located("sum"):
                return self.summed(parts[0], parts[1].value, parts[1].parts[0])
        if name in MATRIX_FUNCTIONS:
            operands = list(map(self.array, parts))
            with located(name):
                return _matrix_function(name, operands)
        if name in self.vocabulary:
            return self.of_model(name, parts)
        view = self.model(parts[0]) if self._is_model(list(parts)) else self.view
        if name in (POLYNOMIAL, *view.parts) and len(parts) == self._is_model(list(parts)):
            self.require_model(view, name)
            if name == POLYNOMIAL:
                shift = self.named(VARIABLE) * identity(view.size)
                return matrices.determinant(shift - view.projection)
            return labelled(view.matrix(name), *view.axes(name))
        if name in self.names or name in self.scene.symbols:
            raise InputError(f"{name} is not a function. Write * to multiply.")
        known = [*self.vocabulary, *FUNCTIONS, *MATRIX_FUNCTIONS, *self.scene.definitions]
        raise unknown("function", name, known)

    def of_model(self, name: str, parts: tuple[Formula, ...]) -> Any:
        positional = [part for part in parts if part.kind != "keyword"]
        keywords = {
            p.value: self.argument(p.value, p.parts[0]) for p in parts if p.kind == "keyword"
        }
        if len(positional) + len(keywords) < len(parts):
            raise InputError(f"{name}: an argument is given twice.")
        function = self.vocabulary[name]
        signature = inspect.signature(function)
        is_verb = next(iter(signature.parameters)) == "quantity" and bool(positional)
        tree = positional.pop(0) if is_verb else None
        view = self.model(positional.pop(0)) if self._is_model(positional) else self.view
        if tree is None:
            self.require_model(view, name)
        args = [] if tree is None else [self.as_quantity(tree, view)]
        order = [*list(signature.parameters)[len(args) + 1 :], *[""] * len(positional)]
        args += [view, *map(self.argument, order, positional)]
        try:
            bound = signature.bind(*args, **keywords)
        except TypeError as error:
            words = [word for word in signature.parameters if word != "model"]
            raise InputError(f"{name}({', '.join(words)}): {error}.") from None
        # The view has parameters beyond the model's own, which must not lengthen the result.
        unsaid = "wrt" in signature.parameters and not {"wrt", "along"} & set(bound.arguments)
        if unsaid and signature.parameters["wrt"].default is None:
            if not (own := self.scene.own_parameters(view)):
                raise InputError(f"{name}: the model has no parameters. Give wrt='projection'.")
            bound.arguments["wrt"] = own
        with located(name):
            return function(*bound.args, **bound.kwargs)

    def as_quantity(self, tree: Formula, subject: View) -> Any:
        """``tree`` as a function of the view that a verb will differentiate."""

        def formula(view: View) -> Array:
            inner = copy.copy(self)
            _Builder.__init__(inner, view, self.vocabulary)
            inner.known = {}
            inner.main = view if subject is self.main else self.main
            result = inner.array(tree)
            return with_axes(result, shown_axes(result))

        # These were built on the view outside, so the derivative would pass them by.
        for name in set(tree.names) & {*self.local, *self.series}:
            raise InputError(f"{name} is an argument, so a derivative cannot look inside it.")
        return quantity(formula)

    def require_model(self, view: View, name: str) -> None:
        if not self.scene.has_model and view.model is self.main.model:
            raise InputError(f'{name} needs a model. Add model = "..." to the claim.')

    def _is_model(self, parts: list[Formula]) -> bool:
        is_named = bool(parts) and parts[0].kind == "name" and parts[0].value in self.scene.others
        return is_named or super()._is_model(parts)

    def model(self, node: Formula) -> View:
        if node.value not in self.scene.others:
            return self.of_model(node.value, node.parts)
        if self.view is not self.main:
            raise InputError(f"the model {node.value} cannot be named inside another model.")
        return self.scene.other_view(node.value, self.main)

    def literal(self, node: Formula) -> Any:
        if node.names and (value := constant(node, self.counters)) is not None:
            return int(value) if value.denominator == 1 else value
        if any(part.kind == "matmul" for part in node.walk()):
            raise InputError("an argument is a number, a name, a string, a list or a mapping.")
        return super().literal(node)

    def summed(self, term: Formula, counter: str, limits: Formula) -> Array:
        if limits.kind != "list" or len(limits.parts) != 2:
            raise InputError(f"give the first and the last value, as in {counter}=[0, inf].")
        first = self.value(limits.parts[0])

        @cache
        def at(step: int) -> Array:
            return self.scoped({counter: first + step}).array(term)

        endless = limits.parts[1] == Formula("name", value="inf")
        count = None if endless else self.value(limits.parts[1]) - first + 1
        if isinstance(count, Fraction):
            if count.denominator != 1 or not 0 <= count <= sums.MOST_TERMS:
                raise InputError(f"the limits must be whole steps, at most {sums.MOST_TERMS}.")
            total = reduce(add, map(at, range(int(count)))) if count else at(0) * 0
            return with_axes(total, given_axes(at(0)))
        own = (n for n in term.walk() if n.kind == "call" and n.value in self.scene.definitions)
        if any(node.kind == "keyword" and node.value == counter for node in term.walk()):
            raise InputError(f"an inner sum counts with {counter} too. Give it another letter.")
        if any(counter in node.names for node in own) or (count is not None and count.shape):
            raise sums.not_summable(counter)
        known = {name: value for name, value in self.counters.items() if name != counter}
        if count is None:
            return self.series_of(term, counter, first, known)
        degree, powers = sums.degrees(term, counter, known)
        if powers:
            raise sums.not_summable(counter)
        return with_axes(sums.polynomial_sum(at, degree, count), given_axes(at(0)))

    def series_of(
        self, term: Formula, counter: str, first: Fraction | Array, known: Mapping[str, Fraction]
    ) -> Array:
        if not isinstance(first, Fraction) or first.denominator != 1:
            raise sums.not_summable(counter)

        def at(node: Formula, step: int) -> Array:
            return self.scoped({counter: first + step}).array(node)

        def is_growth(node: Formula) -> bool:
            if node.kind not in ("power", "exp") or counter not in node.parts[-1].names:
                return False
            fixed = node.kind == "exp" or counter not in node.parts[0].names
            steady = fixed and sums.degrees(node.parts[-1], counter, known) == (1, 0)
            return steady and not any(at(part, 0).shape for part in node.parts)

        rest, growing = sums.without_growth(term, is_growth)
        degree, powers = sums.degrees(rest, counter, known)
        if powers > 1 or not (powers or growing):
            raise sums.not_summable(counter)
        base = self.array(sums.geometric_base(rest, counter)) if powers else as_array(1)
        if base.shape not in ((), base.shape[:1] * 2):
            raise sums.not_summable(counter)
        start = as_array(1)
        for node, way in growing:
            ends = [self.scoped({counter: first + k}).value(node.parts[-1]) for k in (0, 1)]
            slope = (ends[1] - ends[0]) * way
            is_exp = node.kind == "exp"
            ratio = (
                FORMULA_FUNCTIONS["exp"](as_array(slope))
                if is_exp
                else at(node.parts[0], 0) ** slope
            )
            base, start = base * ratio, start * at(node, 0) ** way

        def weighted(series: Array, step: int) -> Array:
            if not powers:
                return elementwise(mul, at(rest, step), series)
            inner = self.scoped({counter: first + step})
            inner.series[counter] = (first, series)
            return inner.array(rest)

        every = matrices.binomial_series(base, degree)
        pieces = (sums.difference(partial(weighted, x), k) for k, x in enumerate(every))
        return with_axes(start * reduce(add, pieces), given_axes(weighted(every[0], 0)))


def _matrix_function(name: str, operands: list[Array]) -> Array:
    if name == "outer":
        if [x.ndim for x in operands] != [1, 1]:
            raise InputError("expected two vectors.")
        return with_axes(outer(*operands), given_axes(operands[0]) + given_axes(operands[1]))
    if len(operands) != 1:
        raise InputError("expected one argument.")
    x, axes = operands[0], given_axes(operands[0])
    if name in ("sum", "transpose"):
        return x.sum() if name == "sum" else with_axes(x.T, axes[::-1])
    if name == "diag" and x.ndim == 1:
        return with_axes(diagonal_matrix(x), axes * 2)
    if x.ndim != 2 or x.shape[0] != x.shape[1]:
        raise InputError(f"expected a square matrix, not {shape_text(x)}.")
    result = diagonal(x) if name == "diag" else _OF_SQUARE[name](x)
    return with_axes(result, axes[: result.ndim])
