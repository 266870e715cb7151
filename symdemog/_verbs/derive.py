"""Closed forms of any quantity and of its derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Literal, get_args

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import axes_of
from symdemog._algebra.program import schedule
from symdemog._backends.closed.products import MOST_WORK, Product
from symdemog._demography.growth import growth_rate
from symdemog._errors import (
    InputError,
    SymdemogError,
    TooLargeError,
    unknown,
)
from symdemog._forms.finishing import finished
from symdemog._forms.form import Form, Lazy
from symdemog._forms.sheet import Sheet
from symdemog._forms.steps import Steps
from symdemog._formula.values import check_name
from symdemog._model.general import FreeIndexError
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.quantity import Quantity, name_of, trace
from symdemog._model.view import View, view_of
from symdemog._verbs.general import general_form, title_of
from symdemog._verbs.general_by_age import form_by_age
from symdemog._verbs.sensitivity import Wrt, derivative
from symdemog._verbs.shortest import shortest
from symdemog._verbs.steps import Subject, steps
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
    seconds if the form would be of no use. An index may stay free: ``wrt="P[k]"`` in a
    ``ModelFamily``, and ``"p(a,j)"`` or ``"q(a,i,j)"`` in an ``AgeStageModel``.

    >>> model = sd.Model([[0, "f"], ["s_0", "s"]])
    >>> sd.derive(sd.growth_rate, model, wrt="f")
    s_0/(2*λ - s)
    where
      λ is the largest real root of λ*(λ - s) - f*s_0
    """
    if style not in get_args(Style):
        raise unknown("style", style, get_args(Style))
    if (general := general_form(model, quantity, wrt, along)) is not None:
        return general
    try:
        return _form(quantity, model, wrt, along, style)
    except FreeIndexError:
        if not isinstance(model, AgeStageModel):
            raise
    return form_by_age(model, quantity, wrt, along)


def _form(quantity: Quantity, model: Any, wrt: Wrt, along: Any, style: Style) -> Form:
    view = view_of(model)
    name, title = name_of(quantity), title_of(quantity, wrt, along)
    array = value = trace(quantity, view)
    if is_derivative := wrt is not None or along is not None:
        array = derivative(quantity, view, wrt, along)
    view = view.owner_of_growth
    sheets = (
        (_explicit(array, view, title),) * 2 if style == "explicit" else _both(array, view, title)
    )

    rival = sheets[0] if isinstance(sheets[0], Sheet) else None

    def tell(positions: Sequence[int]) -> Steps:
        subject = Subject(_symbol(value, view, name), _names(array, wrt, along), is_derivative)
        with within_limits():
            return steps(array, view, subject, rival, form._printed, positions)

    form = Form(*sheets, tell)
    return form


def _symbol(value: Array, view: View, name: str) -> str | None:
    """What stands for the quantity in a derivation, if it is one number."""
    with suppress(InputError):
        if len(set(schedule([value, growth_rate(view)], readable=True).outputs)) == 1:
            return "λ"
    if name == "net_reproductive_rate" and "R_0" not in view.parameters.values:
        name = "R_0"
    return None if value.shape else name


def _names(array: Array, wrt: Wrt, along: Any) -> list[str] | None:
    """The parameter of each entry of the derivative of one number."""
    if wrt is None or along is not None or array.ndim > 1:
        return None
    return list(map(str, axes_of(array)[0])) if array.shape else [check_name(wrt)]


def closed_form(array: Array, view: View, title: str) -> Form:
    """The explicit form of any graph on ``view``."""
    return Form(_explicit(array, view.owner_of_growth, title))


def short_form(array: Array, view: View, title: str) -> Form:
    """The same, which prints at its shortest."""
    return Form(*_both(array, view.owner_of_growth, title))


def _both(array: Array, view: View, title: str) -> tuple[Lazy, Lazy]:
    """The explicit form and the printed one. One is derived now, and the other on demand."""
    if view.size <= _FEW_STAGES:
        with suppress(TooLargeError):
            explicit = _explicit(array, view, title, _QUICK)
            return explicit, _or_else(partial(_short, array, view, title, explicit), explicit)
    try:
        short = _short(array, view, title)
    except SymdemogError:
        return (_explicit(array, view, title),) * 2
    return _or_else(partial(_explicit, array, view, title), short), short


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
        return finished_in(replace(sheet, guards=work.guards(sheet)), view)


def _short(array: Array, view: View, title: str, explicit: Sheet | None = None) -> Sheet:
    with within_limits():
        sheet = shortest(array, view, title, explicit)
        return sheet if sheet is explicit else finished_in(sheet, view)


def finished_in(sheet: Sheet, view: View) -> Sheet:
    """``finished``, with what the model's rates imply."""
    rates, deaths = tuple(schedule([each]) for each in view.entry_rates()), []
    with suppress(InputError, KeyError):
        deaths = [schedule([1 - view.survivors()])]
    return finished(replace(sheet, rates=rates, deaths=tuple(deaths)))
