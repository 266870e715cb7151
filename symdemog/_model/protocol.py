"""What the layers above may ask of any kind of model.

A kind is a subclass of ``BaseModel`` with a ``View``, in a module or folder of ``kinds``. It
registers its own answer to any function here whose default does not suit it.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from functools import singledispatch
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np
import pandas as pd

from symdemog._algebra.primitives import labelled
from symdemog._errors import InputError, MissingValueError
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula
from symdemog._model.base import PARTS, BaseModel
from symdemog._model.quantity import answer, peek
from symdemog._model.view import View, view_of

M = TypeVar("M", bound=BaseModel)
# The table that holds a rate, such as "survival", and the rate's position in it.
Key = tuple[str, tuple[int, ...]]


class Rate(NamedTuple):
    """A rate as it was written. ``formula`` is None if it is missing.

    ``place`` names it in messages. One that ``is_tied`` to others by a sum cannot move alone.
    """

    formula: Formula | None
    place: str
    is_tied: bool = False


class Finding(NamedTuple):
    """One unusual trait. ``names`` are the stages, arcs or parameters that have it."""

    kind: str
    message: str
    names: tuple[str, ...] = ()


class KindError(InputError):
    """The question does not apply to this kind of model."""


def refuse_kind(model: BaseModel | View, needs: str, remedy: str) -> NoReturn:
    """The one way to say that a question does not apply to a kind of model."""
    kind = (model.model if isinstance(model, View) else model)._kind
    if isinstance(model, View) and model.root is not model:
        kind = f"a single matrix, computed from an original that is {kind}"
    raise KindError(f"This needs {needs}, and the model is {kind}. {remedy}")


def require_one_matrix(model: BaseModel) -> None:
    """Refuse a kind without one. A missing rate is refused only by what needs that matrix."""
    try:
        view_of(model).projection  # noqa: B018
    except KindError:
        raise
    except InputError:
        return


def parameters_of(model: BaseModel) -> Parameters:
    return model._parameters


def with_parameters(model: M, parameters: Parameters) -> M:
    return model._with(parameters)


def with_reading(model: M, reading: str) -> M:
    other = copy.copy(model)
    other.__dict__["_reading"] = " ".join(reading.splitlines())
    return other


def doubts_of(model: BaseModel) -> tuple[str, ...]:
    """What the model warned of when it was made."""
    return model._warned


@singledispatch
def rates_of(model: BaseModel) -> dict[Key, Rate]:
    """Every rate that was written, but for plain zeros."""
    return {}


@singledispatch
def with_rates(model: BaseModel, changes: Mapping[Key, Formula], parameters: Parameters) -> Any:
    """The same kind of model with some of its ``rates_of`` replaced, and with other parameters."""
    return model._with(parameters)


@singledispatch
def settings_of(model: BaseModel) -> Any:
    """Whatever defines the model besides its matrices, in a form that can be compared."""
    return None


@singledispatch
def names_used(model: BaseModel) -> set[str]:
    """The names that the rates use directly."""
    return {name for x in rates_of(model).values() if x.formula for name in x.formula.names}


def table_of(model: BaseModel, part: str) -> pd.DataFrame:
    """A matrix at the model's values, with its labels."""
    return answer(model, lambda view: labelled(view.matrix(part), *view.axes(part)))


@singledispatch
def numbers_of(model: BaseModel, part: str) -> np.ndarray:
    """A matrix at the model's values. A kind may give NaN for a rate that has none, or refuse."""
    view = view_of(model)
    return peek(view, view.matrix(part))


@singledispatch
def formulas_of(model: BaseModel, part: str) -> Mapping[tuple[int, int], Formula]:
    """The cells of a matrix that were written as formulas."""
    return {}


@singledispatch
def drawn_matrices(model: BaseModel, age: int | None) -> dict[str, np.ndarray]:
    """The matrices whose arcs make the life-cycle graph."""
    view = view_of(model)
    if age is not None:
        raise InputError("age: this model's rates do not depend on age. Leave it out.")
    matrices, reasons = {}, []
    for part in [x for x in view.written if x in view.parts] or PARTS:
        try:
            matrices[part] = numbers_of(model, part)
        except InputError as error:
            reasons.append(error)
    # Without the whole, a part that lacks values would pass for one that has no arcs.
    lacking = [x for x in reasons if isinstance(x, MissingValueError)]
    if not matrices or (lacking and "projection" not in matrices):
        raise (lacking or reasons)[-1]
    return matrices


@singledispatch
def findings_of(model: BaseModel) -> Iterator[Finding]:
    """What is unusual in the way the model was given. ``diagnose`` adds what its matrices show."""
    return iter(())


@singledispatch
def joint_covariance(model: BaseModel) -> pd.DataFrame:
    """Of the parameters whose errors are not independent. ``joint_draws`` then draws them."""
    return pd.DataFrame()


@singledispatch
def joint_draws(model: BaseModel, size: int, seed: int) -> pd.DataFrame:
    """A row for each draw of the parameters in ``joint_covariance``."""
    return pd.DataFrame()


@singledispatch
def miniature_of(model: BaseModel) -> tuple[BaseModel, str]:
    """The same formulas at a size that high precision can take, and words for that size."""
    return model, ""


@singledispatch
def ordinary(model: BaseModel) -> Any:
    """The model with one list of stages that this stands for, if it stands for many."""
    return model


@singledispatch
def origin_of(model: BaseModel) -> str | None:
    """The name of the transformation that made the model, if one did."""
    return None


@singledispatch
def file_fields(model: BaseModel) -> dict[str, Any]:
    """What a model file holds besides the texts and parameters: plain data and formulas.

    It may also give other ``Parameters`` to be written, as "parameters".
    """
    refuse_kind(model, "a model written with rates", "Save the original instead.")


class ComputedModel(BaseModel):
    """A model that leaves the working out of its four matrices to its view."""

    projection = property(lambda self: table_of(self, "projection"))
    survival = property(lambda self: table_of(self, "survival"))
    fertility = property(lambda self: table_of(self, "fertility"))
    clonal = property(lambda self: table_of(self, "clonal"))
