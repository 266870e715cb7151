"""The decorator that turns one formula into a public function that works with every verb."""

from __future__ import annotations

import functools
import inspect
import numbers
import re
from collections.abc import Callable
from typing import Any, Concatenate, Generic, ParamSpec, cast, overload

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import axes_of
from symdemog._algebra.program import schedule
from symdemog._backends.numeric.engine import estimates, in_floats
from symdemog._backends.numeric.sampled import Estimates
from symdemog._errors import InputError, UntraceableError
from symdemog._model.reuse import traced
from symdemog._model.tracing import TracedModel, pack, unpack
from symdemog._model.view import View, view_of

P = ParamSpec("P")

Quantity = Callable[..., Any]
_PLAIN_TYPES = {"bool", "int", "float", "str", "None", "Sequence", "Mapping"}


class ArgumentError(InputError, TypeError):
    """A quantity was called with too few arguments, or with one that it does not take."""


class Formulated(Generic[P]):
    """The type of a decorated formula: an ``Array`` within formulas, a value outside."""

    formula: Callable[Concatenate[View, P], Array]
    __name__: str

    @overload
    def __call__(self, model: View, *args: P.args, **kwargs: P.kwargs) -> Array: ...
    @overload
    def __call__(self, model: object, *args: P.args, **kwargs: P.kwargs) -> Any: ...
    def __call__(self, model: object, *args: P.args, **kwargs: P.kwargs) -> Any: ...


def quantity(formula: Callable[Concatenate[Any, P], Array]) -> Formulated[P]:
    """Make a function of a ``View`` callable on a model, in a user's function, or in a formula."""

    signature = inspect.signature(formula)

    @functools.wraps(formula)
    def function(model: Any, *args: P.args, **kwargs: P.kwargs) -> Any:
        _check_arguments(formula.__name__, signature, (model, *args), kwargs)
        call = function, args, kwargs
        return answer(model, lambda view: view.quantity(formula, *args, **kwargs), call)

    function.__dict__["formula"] = formula
    show_signature(function, signature, "float | pd.Series | pd.DataFrame")
    return cast(Formulated[P], function)


def show_signature(function: Any, signature: inspect.Signature, returns: str) -> None:
    """Make ``help`` show what users pass and get, and none of the types within formulas."""
    first, *rest = signature.parameters.values()
    shown = [first.replace(annotation="BaseModel")]
    for each in rest:
        is_plain = set(re.findall(r"\w+", str(each.annotation))) <= _PLAIN_TYPES
        shown.append(each if is_plain else each.replace(annotation=each.empty))
    function.__signature__ = inspect.Signature(shown, return_annotation=returns)
    function.__annotations__ = {}


def _check_arguments(name: str, signature: inspect.Signature, args: Any, kwargs: Any) -> None:
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError as error:
        raise ArgumentError(
            f"{name}({', '.join(signature.parameters)}): {error}. In a verb, give arguments "
            f"through a function, as in lambda m: sd.{name}(m, ...)."
        ) from None
    for word, value in given.items():
        is_switch = isinstance(signature.parameters[word].default, bool)
        if is_switch and not (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
            raise InputError(f"{word} is True or False, not {value!r}.")


def answer(model: Any, formula: Callable[[View], Array], call: Any = None) -> Any:
    """``formula`` for ``model``, in the form that the caller works in.

    ``call`` has the function and the arguments that it stands for, by which it can be reused.
    """
    if call and (known := traced(model, formula, call)):
        return present(known.array, known.value(model))
    if isinstance(model, View):
        return formula(model)
    if isinstance(model, TracedModel):
        return unpack(formula(model._view))
    view = view_of(model)
    array = formula(view)
    return present(array, peek(view, array))


def peek(view: View, array: Array) -> np.ndarray:
    """The value of ``array`` at the model's own values.

    A formula may use it to choose a shape, such as the length of a table, but never a number:
    that number would not follow the parameters.
    """
    return in_floats(schedule([array]), view.model._parameters, cache=view.model._cache)[0]


def estimated(view: View, array: Array) -> Estimates:
    """As ``peek``, with any sampling error and no warning of it."""
    return estimates(schedule([array]), view.model._parameters, cache=view.model._cache)


def trace(function: Quantity, view: View) -> Array:
    """The graph of any quantity: a built-in one, a ``partial`` of one, or a user's own."""
    if not callable(function):
        raise InputError(
            f"expected a quantity, not {type(function).__name__}. Pass the function first and "
            "uncalled, as in sd.sensitivity(sd.growth_rate, model)."
        )
    inner = function.func if isinstance(function, functools.partial) else function
    # functools.wraps copies attributes, so a user's wrapper of a built-in has a formula too.
    if getattr(inner, "formula", None) is getattr(inner, "__wrapped__", False):
        return function(view)
    try:
        return pack(function(TracedModel(view)))
    except InputError:
        raise
    except TypeError as error:
        raise UntraceableError(
            f"The quantity failed when it was followed step by step: {error}. It takes a model, "
            "and may use arithmetic, indexing, sums, @, np.exp, np.log and np.sqrt."
        ) from error


def name_of(function: Quantity) -> str:
    """What to call a quantity in a heading."""
    name = getattr(getattr(function, "func", function), "__name__", "")
    return "quantity" if name in ("", "<lambda>") else name


def present(array: Array, value: np.ndarray) -> Any:
    """A number, a Series or a DataFrame. Its labels are its own, since a user may rename them."""
    if not array.shape:
        return value.item()
    axes = [axis.view() for axis in axes_of(array)]
    return (pd.Series if array.ndim == 1 else pd.DataFrame)(value, *axes, copy=True)
