"""The package's own quantities and verbs within a text: their model, and their arguments."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Sequence
from functools import partial
from typing import Any

from symdemog._algebra.array import Array
from symdemog._errors import InputError, located
from symdemog._formula.tree import Formula
from symdemog._language.grammar import literal
from symdemog._language.sums import Builder
from symdemog._language.whole import OutOfRangeError
from symdemog._model.general import GeneralView
from symdemog._model.quantity import quantity
from symdemog._model.view import View

_BY_STAGE = ("start", "population", "mean_ages")


def called(builder: Builder, name: str, parts: tuple[Formula, ...]) -> Any:
    positional = [part for part in parts if part.kind != "keyword"]
    keywords = {
        p.value: _argument(builder, p.value, p.parts[0]) for p in parts if p.kind == "keyword"
    }
    if len(positional) + len(keywords) < len(parts):
        raise InputError(f"{name}: an argument is given twice.")
    function = builder.scope.vocabulary[name]
    signature = inspect.signature(function)
    is_verb = next(iter(signature.parameters)) == "quantity"
    if is_verb and not positional:
        raise InputError(f"{name} takes a quantity first, as in {name}(growth_rate).")
    if is_verb and (slope := builder.scope.in_a_size(builder, name, parts)) is not None:
        return slope
    view, rest = subject(builder, positional[is_verb:])
    if not is_verb:
        require_model(builder, view, name)
    args: list[Any] = [_as_quantity(builder, positional[0], view), view] if is_verb else [view]
    order = [*list(signature.parameters)[len(args) :], *[""] * len(rest)]
    args += map(partial(_argument, builder), order, rest)
    try:
        bound = signature.bind(*args, **keywords)
    except TypeError as error:
        words = [word for word in signature.parameters if word != "model"]
        raise InputError(f"{name}({', '.join(words)}): {error}.") from None
    # A claim's view has parameters beyond the model's own, which must not lengthen the result.
    unsaid = "wrt" in signature.parameters and not {"wrt", "along"} & set(bound.arguments)
    if unsaid and signature.parameters["wrt"].default is None:
        if (own := builder.scope.own_parameters(view)) == []:
            raise InputError(f"{name}: the model has no parameters. Give wrt='projection'.")
        bound.arguments["wrt"] = own
    with located(name):
        return function(*bound.args, **bound.kwargs)


def _argument(builder: Builder, word: str, node: Formula) -> Any:
    """Where numbers by stage are expected, they may be a quantity, as in ``stable_stage``."""
    is_quantity = node.kind == "call" or (
        node.kind == "name"
        and node.value in builder.scope.vocabulary
        and node.value not in builder.view.stages
    )
    if word in _BY_STAGE and is_quantity:
        return builder.array(node)
    if node.kind == "index" and node.parts[0].value in builder.scope.ranges:
        if (stage := builder.key(node)) not in builder.view.stages:
            raise OutOfRangeError(f"there is no stage {stage} at this size.")
        return stage
    if word == "wrt" and node.kind == "name" and node.value in builder.counters:
        raise InputError(f"{node.value} is a whole number, so there is no derivative in it.")
    if word == "wrt" and node.kind == "index" and node.parts[0].kind == "name":
        if isinstance(builder.view, GeneralView) and len(node.parts) == 2:
            return f"{node.parts[0].value}[{node.parts[1]}]"
        return builder.entry_name(*node.parts)
    return literal(node, builder.counters)


def _as_quantity(builder: Builder, tree: Formula, subject: View) -> Any:
    """``tree`` as a function of the view that a verb will differentiate."""

    def formula(view: View) -> Array:
        inner = copy.copy(builder)
        inner.view, inner.known = view, {}
        inner.main = view if subject is builder.main else builder.main
        if builder.implicit and subject is not builder.main:
            raise InputError("with a root in at, a derivative must be of the model itself.")
        return inner.solving(builder.implicit).shown(tree)

    # These were built on the view outside, so the derivative would pass them by.
    for name in set(tree.names) & {*builder.local, *builder.series}:
        raise InputError(f"{name} is an argument, so a derivative cannot look inside it.")
    return quantity(formula)


def require_model(builder: Builder, view: View, name: str) -> None:
    if not builder.scope.has_model and view.model is builder.main.model:
        raise InputError(f'{name} needs a model. Add model = "..." to the claim.')


def subject(builder: Builder, parts: Sequence[Formula]) -> tuple[View, Sequence[Formula]]:
    """The model that the first argument names, or else the one in force; and the rest."""
    name = parts[0].value if parts and parts[0].kind in ("name", "call") else ""
    is_transformed = hasattr(builder.scope.vocabulary.get(name), "transformation")
    if name in builder.scope.others and (parts[0].kind == "name" or is_transformed):
        if builder.view is not builder.main:
            raise InputError(f"the model {name} cannot be named inside another model.")
        return builder.scope.other_view(name, builder.main), parts[1:]
    if is_transformed:
        return builder.of_model(name, parts[0].parts), parts[1:]
    # As in Python, and in the remedies that errors give: mean_model(model).
    if name == "model" and name not in (*builder.view.parameters.names, *builder.view.stages):
        return builder.view, parts[1:]
    return builder.view, parts
