"""From a tree to a graph."""

from __future__ import annotations

import copy
from collections.abc import Mapping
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
from symdemog._language import matrices, quantities, ranges, sums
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
from symdemog._language.rows import beside, is_row, require_one_reading
from symdemog._language.scope import Scope
from symdemog._language.special import NUMBER_FUNCTIONS, number_function
from symdemog._language.whole import OutOfRangeError, UnclosedError, fixed, linear
from symdemog._model.quantity import Quantity, quantity
from symdemog._model.view import View

# In a claim about the characteristic polynomial, lambda is its variable, under a name of its own.
POLYNOMIAL, VARIABLE = "characteristic_polynomial", "λ"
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
        if (node.text or "").startswith("$"):
            require_one_reading(self, node)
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
        if name not in self.main.parameters.names:
            raise OutOfRangeError(f"there is no parameter {name} at this size. Give sizes.")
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
            if name in view.parameters.names:
                if name in scope.vocabulary and name not in scope.warned:
                    scope.warned.add(name)
                    warn(f"Here {name} is the parameter. Write {name}() for the quantity.")
                return view.named(name)
        if name == GROWTH_RATE and VARIABLE in scope.symbols:
            return self.named(VARIABLE)
        if name in (GROWTH_RATE, POLYNOMIAL, *self.view.parts, *scope.vocabulary):
            return self.array(Formula("call", (), "growth_rate" if name == GROWTH_RATE else name))
        known = [*self.view.parameters.names, *scope.symbols, *scope.definitions]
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
        view, rest = quantities.subject(self, parts)
        if name in (POLYNOMIAL, *view.parts):
            if rest:
                raise InputError(f"{name} takes one model, as in {name}(markov_chain).")
            quantities.require_model(self, view, name)
            if name != POLYNOMIAL:
                return labelled(view.matrix(name), *view.axes(name))
            if VARIABLE not in self.scope.symbols:
                raise InputError(f"{name} has a free variable, so no value. Give it to derive.")
            shift = self.named(VARIABLE) * identity(view.size)
            return matrices.determinant(shift - view.projection)
        if name in (*self.view.parameters.names, *self.scope.symbols):
            raise InputError(f"{name} is not a function. Write * to multiply.")
        known = [*FUNCTIONS, *_OF_ARRAYS, *ranges.OVER_RANGE, *sums.POWERS, *view.parts]
        raise _unknown("function", name, [*known, *self.scope.definitions, *self.scope.vocabulary])

    def of_model(self, name: str, parts: tuple[Formula, ...]) -> Any:
        return quantities.called(self, name, parts)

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


def _unknown(kind: str, name: str, known: list[str]) -> InputError:
    if closest(name, known):
        return unknown(kind, name, known)
    return UnknownNameError(
        f"unknown {kind} {name!r}. Quantities have names such as growth_rate and "
        "net_reproductive_rate; 'symdemog eval --help' lists them."
    )
