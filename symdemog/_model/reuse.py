"""Reusing a quantity's program for the models that ``at`` makes from one model with new numbers.

What is kept cannot change a result. A program is kept only if it is built in, and was traced
without a look at any value. And a short one runs as straight-line code from the very first call,
since that may round otherwise than the numeric engine.
"""

from __future__ import annotations

import copy
import decimal
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from symdemog._algebra.array import Array
from symdemog._algebra.program import schedule
from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.compiled.arrays import unrolled_size
from symdemog._backends.compiled.code import generate
from symdemog._backends.compiled.draws import is_extreme
from symdemog._backends.compiled.lowering import NoFastRouteError
from symdemog._backends.compiled.roots import plan_at
from symdemog._backends.compiled.single import single
from symdemog._backends.numeric.engine import in_floats
from symdemog._backends.numeric.nominal import Nominal
from symdemog._backends.numeric.numbers import CONTEXT, to_decimal
from symdemog._errors import SymdemogError, held_warnings
from symdemog._formula.parameters import Parameters
from symdemog._model.base import BaseModel
from symdemog._model.view import View, view_of

_MOST_PROGRAMS = 100
# Compiling a longer program would hold up the first call for more than a tenth of a second.
_MOST_UNROLLED = 1500


class Traced:
    """A quantity's graph, for any values of the parameters."""

    def __init__(self, array: Array, first: Parameters) -> None:
        self.array, self.program, self.code = array, (program := schedule([array])), None
        if not program.has_kernel and unrolled_size(program) <= _MOST_UNROLLED:
            with suppress(NoFastRouteError, OverflowError):
                self.code = generate(program, plan_at(Nominal(program, first)), 1, "direct")
        self.names = program.parameters
        self.in_floats = self.code and single(self.code, self.names)

    @functools.cached_property
    def in_decimals(self) -> Any:
        return self.code and single(self.code, self.names, decimals=True)

    def value(self, model: BaseModel) -> np.ndarray:
        if (found := self._straight(model._parameters)) is not None and np.isfinite(found).all():
            return found.reshape(self.array.shape)
        return in_floats(self.program, model._parameters, cache=model._cache)[0]

    @np.errstate(all="ignore")
    def _straight(self, named: Parameters) -> np.ndarray | None:
        """Decimals settle what cancels, and what may be exactly 0, 1.5 or the like."""
        values = [named.floats.get(name, math.inf) for name in self.names]
        if not self.in_floats or any(map(is_extreme, values)):
            return None
        if (found := self.in_floats(*values)) and not found[1]:
            gap = abs((x := np.array(found[0])).round(9) - x)
            if not gap[gap < ROUNDING * abs(x)].any():
                return x
        numbers = [named.numbers[name] for name in self.names]
        if float in map(type, numbers):  # such as log(2), whose other digits are not known here
            return None
        with decimal.localcontext(CONTEXT):
            found = self.in_decimals(*map(to_decimal, numbers))
        return np.array(found[0], dtype=float) if found else None


def traced(model: Any, formula: Callable[[View], Array], call: Any) -> Traced | None:
    """``call`` has the function and the arguments that ``formula`` stands for."""
    if not isinstance(model, BaseModel) or (first := model._first) is None:
        return None
    try:
        key = _key(call)
    except TypeError:
        return None
    known = first._cache.setdefault(Traced, {})
    if (found := known.get(key, False)) is False:
        if len(known) >= _MOST_PROGRAMS:
            known.clear()
        found = known[key] = _without_values(first, formula)
    return found


def _key(x: Any) -> Any:
    """Raises ``TypeError`` for what could change, as a user's function can."""
    if x is None or type(x) in (str, int, bool):
        return type(x), x
    if type(x) in (tuple, list):
        return type(x), *map(_key, x)
    if type(x) is dict:
        return dict, *map(_key, x.items())
    if type(x) is functools.partial:
        return _key((x.func, x.args, x.keywords))
    # functools.wraps copies the module's name, but not the globals.
    formula = getattr(x, "__wrapped__", x)
    scopes = (getattr(each, "__globals__", {}).get("__package__") or "" for each in (x, formula))
    if all(scope.startswith("symdemog.") for scope in scopes) and not _is_made(formula):
        return x
    raise TypeError


def _is_made(formula: Any) -> bool:
    """Whether it is a closure, which may hold anything."""
    while hasattr(formula, "__wrapped__"):
        formula = formula.__wrapped__
    return formula.__closure__ is not None or not formula.__module__.startswith("symdemog.")


class _LookedError(Exception):
    pass


class _Hidden(Mapping[str, Any]):
    """Has the names of the parameters, and notes any look at a value."""

    def __init__(self, names: Mapping[str, Any]) -> None:
        self.names, self.was_read = names, False

    def refuse(self, *name: Any) -> NoReturn:
        self.was_read = True
        raise _LookedError

    __getitem__ = refuse

    def __contains__(self, name: Any) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _without_values(first: BaseModel, formula: Callable[[View], Array]) -> Traced | None:
    named, blind = first._parameters, copy.copy(first)
    hidden = _Hidden(named.values)
    blind.__dict__.update(_parameters=replace(named, values=hidden), _cache={})
    try:
        with held_warnings() as warnings:
            array = formula(view_of(blind))
    except (_LookedError, SymdemogError):
        return None
    return None if hidden.was_read or warnings else Traced(array, named)
