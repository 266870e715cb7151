"""Asking the quantities of ordinary models of a kind that has an equivalent single matrix.

That matrix has a state for each stage in each of several layers, such as ages. A formula runs on
the states, and a decorator says how its result goes back to the stages. A quantity without one
gets the kind's own view, which refuses it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec

import numpy as np

from symdemog._algebra.array import Array, as_array
from symdemog._algebra.primitives import axes_of, labelled
from symdemog._model.kinds.derived import DerivedView, Matrices
from symdemog._model.view import View

P = ParamSpec("P")
_Formula = Callable[Concatenate[View, P], Array]


class Layered(View):
    """The view of a kind of model that has an equivalent single matrix."""

    def equivalent(self) -> Matrices:
        """The states are all the stages, layer after layer. A cohort starts in the first layer."""
        raise NotImplementedError


class Lifted(DerivedView):
    """The equivalent matrix of ``base``, whose stages are what arguments still name."""

    def position(self, stage: Any) -> int:
        return self.base.position(stage)


def lift(model: View) -> View:
    """A view with one matrix for each part."""
    return Lifted(model, type(model).equivalent) if isinstance(model, Layered) else model  # type: ignore[arg-type]


def unlifted(model: View) -> View:
    return model.base if isinstance(model, Lifted) else model


def states_of(model: View, stage: Any) -> range:
    """The positions of a stage in every layer."""
    return range(model.position(stage), model.size, unlifted(model).size)


def pooling(model: View) -> Array | None:
    """The matrix that sums the states of each stage, or None if the states are the stages."""
    if not isinstance(model, Lifted):
        return None
    return as_array(np.tile(np.eye(model.base.size), model.size // model.base.size))


def pooled(model: View, x: Array) -> Array:
    """``x`` with its last axis summed over the states of each stage."""
    return x if (sums := pooling(model)) is None else x @ sums.T


def lifted(formula: _Formula[P]) -> _Formula[P]:
    """For a result that does not go by stage, or goes by the stage in the first layer."""
    return _folding(formula, lambda whole, x: x[..., : unlifted(whole).size])


def lifted_and_summed(formula: _Formula[P]) -> _Formula[P]:
    """For shares of those who are in each stage, whatever their layer."""
    function = _folding(formula, pooled)
    function.__dict__["is_of_all_layers"] = True
    return function


def is_of_all_layers(quantity: Any) -> bool:
    """Whether a quantity sums over layers, so that it is no mix of those in the first."""
    return getattr(getattr(quantity, "func", quantity), "is_of_all_layers", False)


def _folding(formula: _Formula[P], fold: Callable[[View, Array], Array]) -> _Formula[P]:
    @functools.wraps(formula)
    def function(model: View, /, *args: P.args, **kwargs: P.kwargs) -> Array:
        result = formula(whole := lift(model), *args, **kwargs)
        if whole is model or not result.shape or axes_of(result)[-1] is not whole.stage_index:
            return result
        return labelled(fold(whole, result), *axes_of(result)[:-1], model.stage_index)

    return function
