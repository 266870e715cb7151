"""Closed forms of any quantity and of its derivatives."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Literal, get_args

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import axes_of
from symdemog._algebra.program import Program, schedule
from symdemog._backends.closed.products import MOST_WORK, Product
from symdemog._errors import (
    SymdemogError,
    TooLargeError,
    unknown,
)
from symdemog._forms.form import Form
from symdemog._forms.sheet import Sheet
from symdemog._model.quantity import Quantity, name_of, trace
from symdemog._model.view import View, view_of
from symdemog._verbs.sensitivity import Wrt, derivative
from symdemog._verbs.shortest import shortest
from symdemog._verbs.workings import Workings, within_limits

Style = Literal["short", "explicit"]
# Beyond these stages, or this work, an explicit form is too long to be the shortest.
_FEW_STAGES, _QUICK = 30, MOST_WORK // 10


def derive(
    quantity: Quantity, model: Any, wrt: Wrt = None, *, along: Any = None, style: Style = "short"
) -> Form:
    """The closed form of a quantity or, given ``wrt`` or ``along``, of its sensitivity.

    Every parameter stays a symbol; ``model.fix`` makes constants of some. The model's values
    serve only to tell which group of stages grows fastest. Raises ``TooLargeError`` within
    seconds if the form would be of no use.

    >>> model = sd.Model([[0, "f"], ["s_0", "s"]])
    >>> sd.derive(sd.growth_rate, model, wrt="f")
    s_0/(2*λ - s)
    where
      λ is the largest real root of λ*(λ - s) - f*s_0
    """
    if style not in get_args(Style):
        raise unknown("style", style, get_args(Style))
    view, title = view_of(model), name_of(quantity)
    if wrt is None and along is None:
        array = trace(quantity, view)
    else:
        array = derivative(quantity, view, wrt, along)
        title = f"d_{title}" + (f"_d_{wrt}" if isinstance(wrt, str) else "")
    return (closed_form if style == "explicit" else short_form)(array, view, title)


def closed_form(array: Array, view: View, title: str) -> Form:
    """The explicit form of any graph on ``view``."""
    return Form(_explicit(array, view.owner_of_growth, title))


def short_form(array: Array, view: View, title: str) -> Form:
    """Of the two forms, the one that is needed first is derived now, and the other on demand."""
    view = view.owner_of_growth
    if view.size <= _FEW_STAGES:
        with suppress(TooLargeError):
            explicit = _explicit(array, view, title, _QUICK)
            return Form(explicit, _or_else(partial(_short, array, view, title, explicit), explicit))
    try:
        short = _short(array, view, title)
    except SymdemogError:
        return closed_form(array, view, title)
    return Form(_or_else(partial(_explicit, array, view, title), short), short)


def _or_else(derivation: Callable[[], Sheet], other: Sheet) -> Callable[[], Sheet]:
    def attempt() -> Sheet:
        try:
            return derivation()
        except SymdemogError:
            return other

    return attempt


def _explicit(array: Array, view: View, title: str, most_work: int = MOST_WORK) -> Sheet:
    with within_limits():
        work = Workings(view, [array], most_work)
        entries = work.entries(0)
        if not array.shape and isinstance(entries[0], Product):
            entries[0] = work.in_radicals(entries[0])
        sheet = work.sheet(entries, axes_of(array), title)
        sheet.products.most_work = MOST_WORK
        return replace(sheet, rates=_rates(view), guards=work.guards(sheet))


def _short(array: Array, view: View, title: str, explicit: Sheet | None = None) -> Sheet:
    with within_limits():
        return replace(shortest(array, view, title, explicit), rates=_rates(view))


def _rates(view: View) -> tuple[Program, ...]:
    return tuple(schedule([each]) for each in view.entry_rates())
