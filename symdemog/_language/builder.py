"""From a tree to a graph."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from operator import add, mul, truediv
from typing import Any

import pandas as pd

from symdemog._algebra.array import Array, as_array, stack
from symdemog._algebra.primitives import FORMULA_FUNCTIONS, identity, labelled
from symdemog._errors import InputError, UnknownNameError, closest, located, unknown, warn
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.parser import MOST_EXPONENT
from symdemog._formula.signs import unlowered
from symdemog._formula.tree import GROWTH_RATE, Formula
from symdemog._language import matrices, ranges, sums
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
from symdemog._language.rows import beside, is_row
from symdemog._language.scope import Scope
from symdemog._language.special import NUMBER_FUNCTIONS, number_function
from symdemog._language.whole import OutOfRangeError, UnclosedError, fixed, linear
from symdemog._model.general import GeneralView
from symdemog._model.quantity import Quantity, quantity
from symdemog._model.view import View

# In a claim about the characteristic polynomial, lambda is its variable, under a name of its own.
POLYNOMIAL, VARIABLE = "characteristic_polynomial", "λ"
_BY_STAGE = ("start", "population", "mean_ages")
_OF_ARRAYS = (*MATRIX_FUNCTIONS, *NUMBER_FUNCTIONS, "blocks")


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
        self.series: dict[str, tuple[Fraction | Array, Array]] = {}
        self.within: tuple[str, ...] = ()
        self.known: dict[Any, Array] = {}
        self.implicit: Mapping[str, Formula] = {}

    def solving(self, implicit: Mapping[str, Formula]) -> Builder:
        """With each of some parameters at the value of its formula, such as a root."""
        inner = copy.copy(self)
        inner.implicit = {}
        for name, tree in implicit.items():
            if name not in dict(self.view.probes):
                with located(f"at, {name}"):
                    inner = inner.with_parameter(name, inner.array(tree))
        inner.implicit = implicit
        return inner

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
                return self.entry(*node.parts)
            case "beside":
                return beside(self, node)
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

    def entry(self, base: Formula, *keys: Formula) -> Array:
        if base.kind == "name" and base.value in self.scope.sequences:
            return self.named(self.entry_name(base, *keys))
        return selected(self.array(base), [self.key(key) for key in keys])

    def key(self, node: Formula) -> Any:
        if node.kind == "index" and node.parts[0].value in self.scope.ranges:
            return f"{node.parts[0].value}[{self.key(node.parts[1])}]"
        if set(node.names) & {*self.local, *self.scope.limits.whole} - set(self.counters):
            raise UnclosedError(
                'an entry cannot be chosen by a symbol. For each row in turn, make it an "index".'
            )
        return literal(node, self.counters)

    def entry_name(self, base: Formula, *keys: Formula) -> str:
        """``P[2]`` is the parameter ``P_2``."""
        name = "_".join([base.value, *(str(self.key(key)) for key in keys)])
        if name not in _parameters(self.main):
            raise OutOfRangeError(f"there is no parameter {name} at this size.")
        return name

    def power(self, spelling: str, base_node: Formula, exponent_node: Formula) -> Array:
        base = self.array(base_node)
        is_square = base.ndim == 2 and base.shape[0] == base.shape[1]
        meaning = self.scope.caret if spelling == "^" and base.ndim == 2 else spelling
        entrywise = meaning != "matrix_power" or not base.shape
        if spelling == "^" and entrywise and is_square and "^" not in self.scope.warned:
            self.scope.warned.add("^")
            warn(
                "Here ^ raises each entry of a square matrix to the power. Write "
                "entrywise_power(A, 2) to say so, or matrix_power(A, 2) for A @ A."
            )
        for counter in set(exponent_node.names) & set(self.series):
            if entrywise and base.shape:  # of a square matrix, it is hardly what was meant
                error = sums.not_summable(counter)
                raise InputError(str(error)) if is_square else error
            first, series = self.series[counter]
            start, following = (
                self.scoped({counter: first + k}).array(exponent_node) for k in (0, 1)
            )
            if fixed(following - start) != 1:
                raise sums.not_summable(counter)
            leading = self.matrix_power(base, start) if base.shape else base**start
            return with_axes(matrices.times(leading, series), given_axes(base))
        exponent = self.value(exponent_node)
        if isinstance(exponent, Fraction) and abs(exponent) > MOST_EXPONENT:
            raise InputError(f"an exponent is above the limit of {MOST_EXPONENT}.")
        if entrywise:
            return elementwise(pow, base, exponent)
        return with_axes(self.matrix_power(base, as_array(exponent)), given_axes(base))

    def matrix_power(self, base: Array, exponent: Array) -> Array:
        form = linear(exponent)
        is_square = base.ndim == 2 and base.shape[0] == base.shape[1]
        if form is None or not is_square or any(c.denominator != 1 for c in form.values()):
            kind = UnclosedError if is_square and fixed(exponent) is None else InputError
            raise kind(
                "the power of a matrix takes a square matrix and a whole power. "
                "For the power of each entry, write entrywise_power(A, p)."
            )
        if any(abs(c) > MOST_EXPONENT for c in form.values()):
            raise InputError(f"an exponent is above the limit of {MOST_EXPONENT}.")
        self.scope.limits.require_whole(exponent)
        return matrices.symbolic_power(base, form)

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
            cells = list(map(self.main.formula, entries.flat))
            return stack(cells).reshape(*entries.shape) if entries.shape else cells[0]
        for view in (self.view, self.main):
            if name in _parameters(view):
                if name in scope.vocabulary and name not in scope.warned:
                    scope.warned.add(name)
                    warn(f"Here {name} is the parameter. Write {name}() for the quantity.")
                return view.named(name)
        if name == GROWTH_RATE and VARIABLE in scope.symbols:
            return self.named(VARIABLE)
        if name in (GROWTH_RATE, POLYNOMIAL, *self.view.parts, *scope.vocabulary):
            return self.array(Formula("call", (), "growth_rate" if name == GROWTH_RATE else name))
        known = [*_parameters(self.view), *scope.symbols, *scope.definitions]
        if (plain := unlowered(name)) in known:
            return self.named(plain)
        if not scope.has_model and not known:
            raise InputError(f"unknown name {name!r}. Name the model, or list it under symbols.")
        if scope.has_model:
            raise _unknown("name", name, [*known, *self.view.parts, POLYNOMIAL, *scope.vocabulary])
        raise unknown("name", name, dict.fromkeys(known))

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
        if name in ranges.OVER_RANGE and len(parts) == 2 and parts[1].kind == "keyword":
            with located(name):
                return self.over_range(name, parts[0], parts[1].value, parts[1].parts[0])
        if name in sums.POWERS:
            with located(name):
                if len(parts) != 2:
                    raise InputError("expected a matrix and a power.")
                return self.power(name, *parts)
        if name in _OF_ARRAYS:
            return self.of_matrices(name, parts)
        if name in ranges.OVER_RANGE:
            end = "inf" if name == "limit" else "[0, 1]"
            raise InputError(f"{name} takes a term and a named range: {name}(term, x={end}).")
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
        known = [*FUNCTIONS, *_OF_ARRAYS, *ranges.OVER_RANGE, *sums.POWERS, *view.parts]
        raise _unknown("function", name, [*known, *self.scope.definitions, *self.scope.vocabulary])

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
        if is_verb and (slope := self.scope.in_a_size(self, name, parts)) is not None:
            return slope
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
        if node.kind == "index" and node.parts[0].value in self.scope.ranges:
            if (stage := self.key(node)) not in self.view.stages:
                raise OutOfRangeError(f"there is no stage {stage} at this size.")
            return stage
        if word == "wrt" and node.kind == "name" and node.value in self.counters:
            raise InputError(f"{node.value} is a whole number, so there is no derivative in it.")
        if word == "wrt" and node.kind == "index" and node.parts[0].kind == "name":
            if isinstance(self.view, GeneralView) and len(node.parts) == 2:
                return f"{node.parts[0].value}[{node.parts[1]}]"
            return self.entry_name(*node.parts)
        return literal(node, self.counters)

    def as_quantity(self, tree: Formula, subject: View) -> Any:
        """``tree`` as a function of the view that a verb will differentiate."""

        def formula(view: View) -> Array:
            inner = copy.copy(self)
            inner.view, inner.known = view, {}
            inner.main = view if subject is self.main else self.main
            if self.implicit and subject is not self.main:
                raise InputError("with a root in at, a derivative must be of the model itself.")
            return inner.solving(self.implicit).shown(tree)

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
        # As in Python, and in the remedies that errors give: mean_model(model).
        if name == "model" and name not in (*_parameters(self.view), *self.view.stages):
            return self.view, parts[1:]
        return self.view, parts

    def of_matrices(self, name: str, parts: tuple[Formula, ...]) -> Array:
        if name == "blocks":
            rows = parts[0].parts if len(parts) == 1 and parts[0].kind == "list" else ()
            lines = (row.parts if row.kind == "list" else (row,) for row in rows)
            cells = [list(map(self.array, line)) for line in lines]
            with located(name):
                return matrices.blocks(cells)
        operands = list(map(self.array, parts))
        with located(name):
            if name != "kron":
                function = number_function if name in NUMBER_FUNCTIONS else matrix_function
                return function(name, operands)
            if len(parts) != 2:
                raise InputError("expected two arguments.")
            return matrices.kron(
                operands[0], operands[1], (is_row(self, parts[0]), is_row(self, parts[1]))
            )

    def over_range(self, name: str, term: Formula, counter: str, limits: Formula) -> Array:
        return ranges.OVER_RANGE[name](self, term, counter, limits)

    def with_parameter(self, name: str, value: Array) -> Builder:
        """The model and the definitions follow a parameter. Any other name is a local one."""
        if name not in self.view.parameters.values:
            return self.scoped({name: value})
        inner = self.scoped({})
        # A view checks its definitions at some value, and 0 would often not do.
        valued = self.view.at({name: self.view.parameters.numbers.get(name, Fraction(617, 997))})
        inner.view, inner.known = valued.at({name: value}), {}
        inner.main = inner.view if self.view is self.main else self.main
        inner.implicit = {k: x for k, x in self.implicit.items() if k != name}
        inner.local.pop(name, None)
        inner.counters.pop(name, None)
        return inner


def _parameters(view: View) -> list[str]:
    return [*view.parameters.values, *view.parameters.definitions]


def _unknown(kind: str, name: str, known: list[str]) -> InputError:
    if closest(name, known):
        return unknown(kind, name, known)
    return UnknownNameError(
        f"unknown {kind} {name!r}. Quantities have names such as growth_rate and "
        "net_reproductive_rate; 'symdemog eval --help' lists them."
    )
