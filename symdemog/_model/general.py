"""A model as a formula with free indices sees it: with quantities, but with no matrices."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import singledispatch
from typing import TYPE_CHECKING, Any, NoReturn

from symdemog._algebra.array import Array, parameter
from symdemog._errors import UnknownNameError
from symdemog._model.base import BaseModel
from symdemog._model.view import View

if TYPE_CHECKING:
    from symdemog._backends.tracks.tables import Derivation


class FreeIndexError(UnknownNameError):
    """A number was asked for, in a rate that has a letter for an index."""


@singledispatch
def index_remedy(model: BaseModel, name: str) -> str | None:
    """What to ask for instead, if ``name`` is one of this kind's rates with a free index."""
    return None


def refuse_free_indices(model: BaseModel, name: str) -> None:
    if re.search(r"[\[(].*[^\W\d]", name) and (remedy := index_remedy(model, name)):
        raise FreeIndexError(f"{name} has a free index, which only derive takes. {remedy}")


def is_built_in(formula: Callable[..., Array], among: Any) -> bool:
    """A user's own quantity may have the name of one of ours."""
    return formula.__name__ in among and formula.__module__.startswith("symdemog.")


class GeneralView(View):
    """Each result is a table of formulas, held in a node that has no shape."""

    def __init__(self, model: BaseModel, derivation: Derivation) -> None:
        super().__init__(model)
        self.derivation = derivation

    def quantity(self, formula: Callable[..., Array], /, *args: Any, **kwargs: Any) -> Array:
        if is_built_in(formula, self.derivation.quantities):
            return getattr(self.derivation, formula.__name__)(*args, **kwargs).array
        return formula(self, *args, **kwargs)

    def slope(self, value: Array, wrt: Any, along: Any, proportional: bool) -> Array:
        if along is not None:
            self.derivation.refuse("along is not covered")
        return self.derivation.slope(self.derivation.table_of(value), wrt, proportional).array

    def named(self, name: str) -> Array:
        return parameter(name)

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        self.derivation.refuse("this quantity is not among those that have one")

    given = position = entry_rates = probing = _changed = _refuse
    stages = stage_index = property(_refuse)
