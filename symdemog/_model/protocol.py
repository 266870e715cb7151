"""What the layers above may ask of any kind of model."""

from __future__ import annotations

from typing import NoReturn, TypeVar

from symdemog._errors import InputError
from symdemog._formula.parameters import Parameters
from symdemog._model.base import BaseModel

M = TypeVar("M", bound=BaseModel)


def parameters_of(model: BaseModel) -> Parameters:
    return model._parameters


def with_parameters(model: M, parameters: Parameters) -> M:
    return model._with(parameters)


class KindError(InputError):
    """The question does not apply to this kind of model."""


def refuse_kind(model: BaseModel, needs: str, remedy: str) -> NoReturn:
    """The one way to say that a question does not apply to a kind of model."""
    raise KindError(f"This needs {needs}, and the model is {model._kind}. {remedy}")
