"""``derive`` where an index or a size is left free."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial, singledispatch
from typing import TYPE_CHECKING, Any

from symdemog._algebra.array import Array
from symdemog._forms.form import Form
from symdemog._model.base import PARTS
from symdemog._model.general import GeneralView
from symdemog._model.kinds.family.model import ModelFamily
from symdemog._model.kinds.family.view import General
from symdemog._model.kinds.kernel.model import KernelModel
from symdemog._model.quantity import Quantity, name_of, quantity, trace
from symdemog._verbs.kernel_forms import integral_form
from symdemog._verbs.sensitivity import Wrt, derivative

if TYPE_CHECKING:
    from symdemog._backends.tracks.booklet import Booklet
    from symdemog._backends.tracks.tables import Derivation
    from symdemog._forms.indexed.form import IndexedForm, Source


@singledispatch
def general_form(model: Any, quantity: Quantity, wrt: Wrt, along: Any) -> Form | None:
    """A kind's own way to a closed form. None leaves it to the model's matrices."""
    return None


general_form.register(KernelModel, integral_form)


def title_of(quantity: Quantity, wrt: Wrt, along: Any) -> str:
    if wrt is None and along is None:
        return name_of(quantity)
    return f"d_{name_of(quantity)}" + (f"_d_{wrt}" if isinstance(wrt, str) else "")


def indexed_form(
    model: Any,
    derivation: Callable[[bool], Derivation],
    source: Source,
    quantity: Quantity,
    wrt: Wrt,
    along: Any,
) -> IndexedForm:
    from symdemog._backends.tracks.lettering import booklet
    from symdemog._forms.indexed.form import IndexedForm

    def written(stable: bool) -> Booklet:
        view = GeneralView(model, own := derivation(stable))
        is_value = wrt is None and along is None
        try:
            array = trace(quantity, view) if is_value else derivative(quantity, view, wrt, along)
        except KeyError as label:
            own.refuse(f"the entry {label} is picked within a function of your own")
        return booklet(own, own.table_of(array), title_of(quantity, wrt, along))

    return IndexedForm(written(False), source, cache(partial(written, True)))


def family_form(
    family: General, quantity: Quantity, wrt: Wrt = None, along: Any = None
) -> IndexedForm:
    return indexed_form(family.model, family.derivation, family, quantity, wrt, along)


@general_form.register
def _(model: ModelFamily, quantity: Quantity, wrt: Wrt, along: Any) -> Form | None:
    from symdemog._backends.tracks.cycle import UncoveredError

    family = General(model)
    if family.is_sized and isinstance(wrt, str | list | tuple):
        # P_1, or a whole matrix, belongs to the family as it is written out.
        own = {*model.parameters, *model.definitions, *PARTS} - family.names
        if own.intersection(map(str, [wrt] if isinstance(wrt, str) else wrt)):
            return None
    try:
        return family_form(family, quantity, wrt, along)
    except UncoveredError:
        # The form at the family's own sizes then states those sizes among its conditions.
        if family.is_sized and family.closes:
            return None
        raise


def general_equation(model: Any) -> Form | None:
    """The Euler-Lotka sum of a family."""

    @quantity
    def euler_lotka(view: Any) -> Array:
        return view.derivation.euler_lotka().array

    return general_form(model, euler_lotka, None, None) if isinstance(model, ModelFamily) else None
