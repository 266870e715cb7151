"""Models computed from other models, which keep the parameters of the original."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import pandas as pd

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import Root
from symdemog._errors import listing
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula
from symdemog._model.base import BaseModel
from symdemog._model.protocol import (
    ComputedModel,
    Key,
    Rate,
    names_used,
    origin_of,
    rates_of,
    require_one_matrix,
    with_rates,
)
from symdemog._model.quantity import show_signature
from symdemog._model.tracing import TracedModel
from symdemog._model.view import View, view_of


class Matrices(NamedTuple):
    """What a transformation returns: the new stages, and the matrices by name.

    Each of ``parts`` is a function without arguments, called only if that matrix is needed.
    """

    stages: tuple[str, ...]
    parts: Mapping[str, Callable[[], Array]]
    is_chain: bool = False


Recipe = Callable[[View], Matrices]


class DerivedView(View):
    def __init__(self, base: View, recipe: Recipe) -> None:
        super().__init__(base.model)
        self.parameters = base.parameters
        self.base, self.recipe = base, recipe
        self.made = recipe(base)
        self.stages = self.made.stages
        self.is_alike = self.stages == base.stages
        self.stage_index = base.stage_index if self.is_alike else pd.Index(self.stages)

    def position(self, stage: Any) -> int:
        return self.base.position(stage) if self.is_alike else super().position(stage)

    def sources(self) -> Mapping[str, Callable[[], Array]]:
        return self.made.parts

    @property
    def growth(self) -> Root:
        return Root(self.stages, is_one=self.made.is_chain)

    @property
    def root(self) -> View:
        return self.base.root

    @property
    def written(self) -> tuple[str, ...]:
        return ()

    @property
    def owner_of_growth(self) -> View:
        # A chain's own root is 1, so λ is that of the model behind it.
        return self.base.owner_of_growth if self.made.is_chain else self

    def entry_rates(self) -> list[Array]:
        return self.base.entry_rates()

    def named(self, name: str) -> Array:
        return self.base.named(name)

    def probing(self, names: list[str]) -> tuple[Self, list[Array]]:
        base, probes = self.base.probing(names)
        return self._on(base), probes

    def at(self, changes: Mapping[str, Any], *, fix: bool = False) -> Self:
        return self._on(self.base.at(changes, fix=fix))

    def sharing(self, owner: View, offsets: Mapping[str, Any]) -> Self:
        return self._on(self.base.sharing(owner, offsets))

    def _on(self, base: View) -> Self:
        return self._changed(base=base, made=self.recipe(base), parameters=base.parameters)


class DerivedModel(ComputedModel):
    """A model whose matrices are computed from another model's."""

    _kind = "computed from another"
    _base: BaseModel
    _recipe: _Call

    def __init__(self, base: BaseModel, recipe: _Call) -> None:
        self._settle(
            stages=recipe(view_of(base)).stages,
            name=base.name,
            source=base.source,
            description=base.description,
            _base=base,
            _recipe=recipe,
            _parameters=base._parameters,
        )

    def _with(self, parameters: Parameters) -> Self:
        return type(self)(self._base._with(parameters), self._recipe)

    def __repr__(self) -> str:
        return f"<Model with stages {listing(self.stages)}, computed from {self._base!r}>"


@view_of.register
def _(model: DerivedModel) -> View:
    return DerivedView(view_of(model._base), model._recipe)


@rates_of.register
def _(model: DerivedModel) -> dict[Key, Rate]:
    return rates_of(model._base)


@with_rates.register
def _(model: DerivedModel, changes: Mapping[Key, Formula], parameters: Parameters) -> Any:
    return DerivedModel(with_rates(model._base, changes, parameters), model._recipe)


@names_used.register
def _(model: DerivedModel) -> set[str]:
    return names_used(model._base)


@origin_of.register
def _(model: DerivedModel) -> str:
    return model._recipe.function.__name__


@dataclass(frozen=True)
class _Call:
    """A recipe that pickles: it holds the public function, not the one that it wraps."""

    function: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def __call__(self, view: View) -> Matrices:
        return self.function.transformation(view, *self.args, **self.kwargs)


def transformed_alike(models: Sequence[Any]) -> tuple[list[Any], Callable[[Any], Any]] | None:
    """If one call made each of ``models``: their originals, and that call."""
    if not all(isinstance(x, DerivedModel) for x in models):
        return None
    try:
        if any(x._recipe != models[0]._recipe for x in models):
            return None
    except ValueError:  # arguments that are different arrays
        return None
    return [x._base for x in models], lambda base: DerivedModel(base, models[0]._recipe)


def transformation(recipe: Callable[..., Matrices]) -> Callable[..., Any]:
    """Make a function from a ``View`` to ``Matrices`` into one from a model to a model."""

    @functools.wraps(recipe)
    def function(model: Any, *args: Any, **kwargs: Any) -> Any:
        call = _Call(function, args, kwargs)
        if isinstance(model, View):
            return DerivedView(model, call)
        if isinstance(model, TracedModel):
            return TracedModel(DerivedView(model._view, call))
        view_of(model)  # refuses what is not a model
        require_one_matrix(made := DerivedModel(model, call))
        return made

    function.__dict__["transformation"] = recipe
    show_signature(function, inspect.signature(recipe), "BaseModel")
    return function
