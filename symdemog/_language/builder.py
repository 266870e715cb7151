"""From a tree to a graph."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache, partial, reduce
from operator import add, mul, truediv
from typing import Any

import pandas as pd

from symdemog._algebra.array import Array, as_array, stack
from symdemog._algebra.primitives import FORMULA_FUNCTIONS, identity, labelled
from symdemog._errors import InputError, UnknownNameError, closest, located, unknown, warn
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.parser import MOST_EXPONENT
from symdemog._formula.tree import GROWTH_RATE, Formula
from symdemog._language import matrices, sums
from symdemog._language.grammar import constant, expression, literal
from symdemog._language.labels import (
    elementwise,
    given_axes,
    matmul,
    selected,
    shown_axes,
    stacked,
    with_axes,
)
from symdemog._language.matrices import MATRIX_FUNCTIONS, matrix_function
from symdemog._language.scope import Scope
from symdemog._model.quantity import Quantity, quantity
from symdemog._model.view import View

# In a claim about the characteristic polynomial, lambda is its variable, under a name of its own.
POLYNOMIAL, VARIABLE = "characteristic_polynomial", "λ"
_BY_STAGE = ("start", "population", "mean_ages")


def text_quantity(text: str, scope: Scope) -> Quantity:
    tree = expression(text)
    result = quantity(lambda view: Builder(scope, view, {}).shown(tree))
    result.__name__ = tree.value if tree.kind in ("name", "call") else "quantity"
    return result


class Builder:
    """``view`` is the model that a bare quantity speaks of; ``main`` is the text's own.

    ``counters`` are the names that stand for known numbers: sizes, and the counters of sums.
    """

    def __init__(self, scope: Scope, view: View, counters: Mapping[str, Fraction]) -> None:
        self.scope, self.view, self.main, self.fixed = scope, view, view, counters
        self.counters = dict(counters)
        self.local: dict[str, Array] = {}
        self.series: dict[str, tuple[Fraction, Array]] = {}
        self.within: tuple[str, ...] = ()
        self.known: dict[Any, Array] = {}

    def shown(self, node: Formula) -> Array:
        result = self.array(node)
        return with_axes(result, shown_axes(result))

    def array(self, node: Formula) -> Array:
        result = self.built(node)
        self.scope.dimensions[node] = result.ndim
        return result

    def built(self, node: Formula) -> Array:
        match node.kind:
            case "number":
                return as_array(node.value)
            case "name":
                return self.named(node.value)
            case "call":
                if isinstance(result := self.call(node.value, node.parts), View):
                    raise InputError(f"{node.value} is a model. Ask for a quantity of it.")
                return result
            case "text":
                raise InputError("a string can only be an argument or a label, not a quantity.")
            case "keyword" | "pair":
                raise InputError("this function takes no named arguments.")
            case "list":
                return stacked(list(map(self.array, node.parts)), None)
            case "mapping":
                labels = pd.Index([str(literal(x.parts[0], self.counters)) for x in node.parts])
                return stacked([self.array(pair.parts[1]) for pair in node.parts], labels)
            case "index":
                keys = [literal(key, self.counters) for key in node.parts[1:]]
                return selected(self.array(node.parts[0]), keys)
            case "matmul":
                return matmul(*map(self.array, node.parts))
            case "power":
                return self.power("^", *node.parts)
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

    def power(self, spelling: str, base_node: Formula, exponent_node: Formula) -> Array:
        base = self.array(base_node)
        is_square = base.ndim == 2 and base.shape[0] == base.shape[1]
        meaning = self.scope.caret if spelling == "^" and base.ndim == 2 else spelling
        entrywise = meaning != "matrix_power" or not base.shape
        if spelling == "^" and entrywise and is_square and not self.scope.warned_of_caret:
            self.scope.warned_of_caret = True
            warn(
                "Here ^ raises each entry of a square matrix to the power. Write "
                "entrywise_power(A, 2) to say so, or matrix_power(A, 2) for A @ A."
            )
        for counter in set(exponent_node.names) & set(self.series):
            if entrywise and base.shape:
                raise sums.not_summable(counter)
            first, series = self.series[counter]
            times = constant(exponent_node, {**self.counters, counter: first})
            result = matrices.times(matrices.power(base, int(times or 0)), series)
            return with_axes(result, given_axes(base))
        times = constant(exponent_node, self.counters)
        if times is not None and abs(times) > MOST_EXPONENT:
            raise InputError(f"an exponent is above the limit of {MOST_EXPONENT}.")
        if entrywise:
            return elementwise(pow, base, self.array(exponent_node) if times is None else times)
        if times is None or times.denominator != 1 or not is_square:
            raise InputError(
                "the power of a matrix takes a square matrix and a fixed whole power. "
                "For the power of each entry, write entrywise_power(A, p)."
            )
        return with_axes(matrices.power(base, int(times)), given_axes(base))

    def named(self, name: str) -> Array:
        scope = self.scope
        if name in self.local:
            return self.local[name]
        if name in self.counters:
            return as_array(self.counters[name])
        if name in scope.definitions:
            return self.defined(name, ())
        if name in scope.symbols:
            entries = scope.symbols[name].entries
            return stack(list(map(self.main.formula, entries.flat))).reshape(*entries.shape)
        for view in (self.view, self.main):
            if name in _parameters(view):
                if name in scope.vocabulary and view is self.view:
                    raise InputError(
                        f"{name!r} is both a parameter and a quantity. "
                        f"Write {name}() for the quantity."
                    )
                return view.named(name)
        if name == GROWTH_RATE and VARIABLE in scope.symbols:
            return self.named(VARIABLE)
        if name in (GROWTH_RATE, POLYNOMIAL, *self.view.parts, *scope.vocabulary):
            return self.array(Formula("call", (), "growth_rate" if name == GROWTH_RATE else name))
        known = [*_parameters(self.view), *scope.symbols, *scope.definitions]
        if not scope.has_model and not known:
            raise InputError(f"unknown name {name!r}. Name the model, or list it under symbols.")
        if scope.has_model:
            raise _unknown("name", name, [*known, *self.view.parts, POLYNOMIAL, *scope.vocabulary])
        raise unknown("name", name, known)

    def defined(self, name: str, parts: tuple[Formula, ...]) -> Array:
        arguments, body = self.scope.definitions[name]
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
        if name in self.scope.definitions:
            return self.defined(name, parts)
        if name == "sum" and len(parts) == 2 and parts[1].kind == "keyword":
            with located("sum"):
                return self.summed(parts[0], parts[1].value, parts[1].parts[0])
        if name in sums.POWERS:
            with located(name):
                if len(parts) != 2:
                    raise InputError("expected a matrix and a power.")
                return self.power(name, *parts)
        if name in MATRIX_FUNCTIONS:
            operands = list(map(self.array, parts))
            with located(name):
                return matrix_function(name, operands)
        if name in self.scope.vocabulary:
            return self.of_model(name, parts)
        view, rest = self.subject(parts)
        if name in (POLYNOMIAL, *view.parts):
            if rest:
                raise InputError(f"{name} takes one model, as in {name}(markov_chain).")
            self.require_model(view, name)
            if name != POLYNOMIAL:
                return labelled(view.matrix(name), *view.axes(name))
            if VARIABLE not in self.scope.symbols:
                raise InputError(f"{name} has a free variable, so no value. Give it to derive.")
            shift = self.named(VARIABLE) * identity(view.size)
            return matrices.determinant(shift - view.projection)
        if name in (*_parameters(self.view), *self.scope.symbols):
            raise InputError(f"{name} is not a function. Write * to multiply.")
        known = [*FUNCTIONS, *MATRIX_FUNCTIONS, *sums.POWERS, *view.parts, *self.scope.definitions]
        raise _unknown("function", name, [*known, *self.scope.vocabulary])

    def of_model(self, name: str, parts: tuple[Formula, ...]) -> Any:
        positional = [part for part in parts if part.kind != "keyword"]
        keywords = {
            p.value: self.argument(p.value, p.parts[0]) for p in parts if p.kind == "keyword"
        }
        if len(positional) + len(keywords) < len(parts):
            raise InputError(f"{name}: an argument is given twice.")
        function = self.scope.vocabulary[name]
        signature = inspect.signature(function)
        is_verb = next(iter(signature.parameters)) == "quantity"
        if is_verb and not positional:
            raise InputError(f"{name} takes a quantity first, as in {name}(growth_rate).")
        view, rest = self.subject(positional[is_verb:])
        if not is_verb:
            self.require_model(view, name)
        args: list[Any] = [self.as_quantity(positional[0], view), view] if is_verb else [view]
        order = [*list(signature.parameters)[len(args) :], *[""] * len(rest)]
        args += map(self.argument, order, rest)
        try:
            bound = signature.bind(*args, **keywords)
        except TypeError as error:
            words = [word for word in signature.parameters if word != "model"]
            raise InputError(f"{name}({', '.join(words)}): {error}.") from None
        # A claim's view has parameters beyond the model's own, which must not lengthen the result.
        unsaid = "wrt" in signature.parameters and not {"wrt", "along"} & set(bound.arguments)
        if unsaid and signature.parameters["wrt"].default is None:
            if (own := self.scope.own_parameters(view)) == []:
                raise InputError(f"{name}: the model has no parameters. Give wrt='projection'.")
            bound.arguments["wrt"] = own
        with located(name):
            return function(*bound.args, **bound.kwargs)

    def argument(self, word: str, node: Formula) -> Any:
        """Where numbers by stage are expected, they may be a quantity, as in ``stable_stage``."""
        is_quantity = node.kind == "call" or (
            node.kind == "name"
            and node.value in self.scope.vocabulary
            and node.value not in self.view.stages
        )
        if word in _BY_STAGE and is_quantity:
            return self.array(node)
        return literal(node, self.counters)

    def as_quantity(self, tree: Formula, subject: View) -> Any:
        """``tree`` as a function of the view that a verb will differentiate."""

        def formula(view: View) -> Array:
            inner = copy.copy(self)
            inner.view, inner.known = view, {}
            inner.main = view if subject is self.main else self.main
            return inner.shown(tree)

        # These were built on the view outside, so the derivative would pass them by.
        for name in set(tree.names) & {*self.local, *self.series}:
            raise InputError(f"{name} is an argument, so a derivative cannot look inside it.")
        return quantity(formula)

    def require_model(self, view: View, name: str) -> None:
        if not self.scope.has_model and view.model is self.main.model:
            raise InputError(f'{name} needs a model. Add model = "..." to the claim.')

    def subject(self, parts: Sequence[Formula]) -> tuple[View, Sequence[Formula]]:
        """The model that the first argument names, or else the one in force; and the rest."""
        name = parts[0].value if parts and parts[0].kind in ("name", "call") else ""
        is_transformed = hasattr(self.scope.vocabulary.get(name), "transformation")
        if name in self.scope.others and (parts[0].kind == "name" or is_transformed):
            if self.view is not self.main:
                raise InputError(f"the model {name} cannot be named inside another model.")
            return self.scope.other_view(name, self.main), parts[1:]
        if is_transformed:
            return self.of_model(name, parts[0].parts), parts[1:]
        return self.view, parts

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
        own = (n for n in term.walk() if n.kind == "call" and n.value in self.scope.definitions)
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
            if (
                not (sums.is_power(node) or node.kind == "exp")
                or counter not in node.parts[-1].names
            ):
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


def _parameters(view: View) -> list[str]:
    return [*view.parameters.values, *view.parameters.definitions]


def _unknown(kind: str, name: str, known: list[str]) -> InputError:
    if closest(name, known):
        return unknown(kind, name, known)
    return UnknownNameError(
        f"unknown {kind} {name!r}. Quantities have names such as growth_rate and "
        "net_reproductive_rate; 'symdemog eval --help' lists them."
    )
