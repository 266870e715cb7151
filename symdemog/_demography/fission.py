"""Clonal offspring as the survival of a genet, and what then loses its meaning."""

from __future__ import annotations

from functools import singledispatch

from symdemog._algebra.array import Array, zeros
from symdemog._algebra.primitives import nonzero, require
from symdemog._model.kinds.changing.several import SeveralView
from symdemog._model.kinds.derived import DerivedView, Matrices, transformation
from symdemog._model.view import View


@transformation
def genet_view(model: View) -> Matrices:
    """The same life cycle, with clonal offspring as the parent surviving in several copies.

    Elsewhere a clonal offspring is a newborn of age 0. Here it has the age of its genet, and only
    ``fertility`` makes newborns: survival is Cochran and Ellner's (1992) ``C = P + F``. The growth
    rate is unchanged. Survivorship counts ramets and may pass 1. Lifespans and the probabilities
    of reaching a stage have no meaning, and are refused.

    >>> orchid = sd.example("cypripedium")
    >>> round(sd.net_reproductive_rate(sd.genet_view(orchid)), 4)
    10.1131
    """
    survival = model.survival + model.clonal
    return Matrices(
        model.stages,
        {
            "projection": lambda: model.projection,
            "survival": lambda: survival,
            "fertility": lambda: model.fertility,
        },
    )


@singledispatch
def fission(model: View) -> Array:
    """For each stage, the clonal offspring that ``model.survival`` counts as survivors."""
    return zeros((model.size,))


@fission.register
def _(model: DerivedView) -> Array:
    if model.stages != model.base.stages:
        return zeros((model.size,)) + fission(model.base).sum()
    is_genet = getattr(model.recipe, "function", None) is genet_view
    return fission(model.base) + (model.base.clonal.sum(0) if is_genet else 0)


@fission.register
def _(model: SeveralView) -> Array:
    return sum((fission(model.view(name)).sum() for name in model.members), zeros((model.size,)))


def without_fission(
    model: View, x: Array, what: str = "A lifespan", where: Array | None = None
) -> Array:
    """``x``, refused if individuals split in any stage, or in any that ``where`` marks with 1."""
    splits = fission(model) if where is None else fission(model) * where
    if splits.op == "zeros":
        return x
    return require(
        x,
        1 - nonzero(splits.sum()),
        f"{what} has no meaning under fission: in the genet view one individual lives on in "
        "several copies. Ask the original model, in which a clonal offspring is a new individual.",
    )


def individual_survival(model: View, what: str = "A lifespan") -> Array:
    """The survival matrix, for formulas that need its entries to be probabilities."""
    return without_fission(model, model.survival, what)
