"""The Markov chain of a life cycle: the stages along a lineage, or along a very long life."""

from __future__ import annotations

import numpy as np

from symdemog._algebra.array import Array, as_array, stack
from symdemog._algebra.graph import Graph
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import (
    Root,
    deflate,
    diagonal,
    labelled,
    nonzero,
    perron_gradient,
    perron_root,
    perron_vector,
    require,
    undefined,
    unit,
)
from symdemog._demography.growth import positive_growth_rate
from symdemog._demography.structure import at_values, same_structure
from symdemog._errors import InputError, unknown
from symdemog._model.kinds.derived import Matrices, transformation
from symdemog._model.lifting import lifted_and_summed
from symdemog._model.quantity import peek, quantity
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View


def dominant(model: View, matrix: str) -> tuple[Array, Array, Root]:
    """The projection or survival matrix, its positive dominant eigenvalue, and that one's name."""
    if not isinstance(matrix, str):
        raise InputError("matrix is the name of one of the model's: 'projection' or 'survival'.")
    if matrix == "projection":
        return model.projection, positive_growth_rate(model), model.growth
    if matrix != "survival":
        raise unknown("matrix", matrix, ["projection", "survival"])
    return _among_survivors(model, model.survival)


def _among_survivors(model: View, survival: Array) -> tuple[Array, Array, Root]:
    root = Root(model.stages, "rho", "keep their survivors at a rate of")
    rate = perron_root(survival, root)
    message = (
        "No one lives indefinitely: a survivor never returns to a stage, so there is no long run "
        "among survivors. For a life table that ends, see keyfitz_entropy."
    )
    return survival, require(rate, rate, message), root


def chain_stages(model: View, matrix: str) -> np.ndarray:
    """The positions of the stages from which the life cycle leads to the dominant group."""
    rates, rate, root = dominant(model, matrix)
    graph = Graph(pattern_of(rates))
    loops = [group for group in graph.groups() if graph.period(group)]
    if len(loops) == 1:
        leading = loops[0]
    else:
        shares = peek(model, rate * diagonal(perron_gradient(rates, root)))
        leading = np.flatnonzero(shares > 0).tolist()
    return np.array(graph.ancestors(leading), dtype=int)


def _values(model: View, matrix: str, kept: np.ndarray) -> Array:
    """The left eigenvector in the chain's stages, where the chain divides by it."""
    rates, _, root = dominant(model, matrix)
    v = perron_vector(rates, root, left=True)
    if len(kept) < model.size:
        # A draw may make another group dominant, and that one has another chain.
        outside = np.setdiff1d(np.arange(model.size), kept)
        share = diagonal(perron_gradient(rates, root))[outside].sum()
        v = require(v, 1 - 2 * share, "Another group of stages is dominant at these values.")
    return require(
        v[kept],
        v[kept],
        "A rate that is 0 cuts a stage off from the dominant group, so the chain has no column "
        "for that stage. Make the rate a constant, as in model.fix(rate=0), to leave it out.",
    )


@transformation
def markov_chain(model: View, *, matrix: str = "projection") -> Matrices:
    """The chain of the stages along a lineage that persists, as a model with the same parameters.

    Its projection matrix is ``V A V^-1 / λ``, with the reproductive values on the diagonal of
    ``V``, and each column sums to 1. With ``matrix="survival"`` it is the chain of an individual
    who stays alive. Stages that do not lead to the dominant group have no reproductive value,
    and are left out. Steiner and Tuljapurkar (2017), eq. 15 and Table 2.

    >>> sd.markov_chain(sd.Model([[1, 4], [0.5, 0]])).projection
         1    2
    1  0.5  1.0
    2  0.5  0.0
    """
    kept = chain_stages(model, matrix)

    def chain() -> Array:
        rates, rate, _ = dominant(model, matrix)
        v = _values(model, matrix, kept)
        return v.reshape(v.size, 1) * rates[np.ix_(kept, kept)] / (rate * v)

    return Matrices(tuple(model.stages[k] for k in kept), {"projection": chain}, is_chain=True)


@quantity
@lifted_and_summed
def stationary_distribution(model: View, *, matrix: str = "projection") -> Array:
    """The share of its time that the model's Markov chain spends in each stage.

    ``v_i w_i / v'w``, which is zero outside the dominant group. The same for a model and for its
    ``markov_chain``. With ``matrix="survival"``, the share of a very long life that is spent in
    each stage. Steiner and Tuljapurkar (2017), before eq. 16.

    >>> sd.stationary_distribution(sd.Model([[1, 4], [0.5, 0]])).round(4).tolist()
    [0.6667, 0.3333]
    """
    rates, rate, root = dominant(model, matrix)
    return model.by_stage(_given(rate, diagonal(perron_gradient(rates, root))))


@quantity
@lifted_and_summed
def quasi_stationary_distribution(model: View, start: Start | None = None) -> Array:
    """The stages of the survivors of a very old cohort.

    The right dominant eigenvector of the survival matrix, summing to 1; with ``start``, of the
    part that this cohort can reach. For the stages that the survivors have passed through, see
    ``stationary_distribution(matrix="survival")``. Refused if every life ends by a fixed age.

    >>> sd.quasi_stationary_distribution(sd.Model(survival=[[0.5, 0], [0.25, 0.25]])).tolist()
    [0.5, 0.5]
    """
    if start is None:
        rates, rate, root = dominant(model, "survival")
        return model.by_stage(_given(rate, perron_vector(rates, root)))
    mix, survival = start_mix(model, start), model.survival
    possible, kept = _in_play(model, mix)
    rates, rate, root = _among_survivors(model, survival if kept.all() else survival * kept)
    escapes = (possible & ~kept) @ (mix + survival @ kept)
    misses = 1 - nonzero(perron_vector(rates, root, left=True) @ mix)
    shares = same_structure(model, perron_vector(rates, root), escapes + misses)
    return model.by_stage(_given(rate, shares))


def _in_play(model: View, mix: Array) -> tuple[np.ndarray, np.ndarray]:
    """The stages that a cohort might reach; and those less any that, being out of its reach at the
    model's values, would outlast it. The others matter to a derivative that opens an arc."""
    survival, stages = model.survival, np.arange(model.size)
    first = np.flatnonzero(pattern_of(mix, probed=True))
    possible = np.isin(stages, Graph(pattern_of(survival, probed=True)).descendants(first))
    kept, values, shares = possible.copy(), at_values(model, survival), at_values(model, mix)
    if values is None or shares is None:
        return possible, kept

    def rate(group: list[int]) -> float:
        return float(peek(model, perron_root(as_array(values[np.ix_(group, group)]))))

    graph = Graph(values != 0)
    reached = graph.descendants(np.flatnonzero(shares))
    least = rate(reached) * (1 - 1e-9)
    for group in graph.groups():
        if kept[group[0]] and group[0] not in reached and rate(group) >= least:
            kept[graph.ancestors(group)] = False
    return possible, kept


@quantity
def chain_fundamental_matrix(model: View, *, matrix: str = "projection") -> Array:
    """The fundamental matrix Z of the model's Markov chain.

    ``Z = (I - P + π e')^-1``, where ``π`` is the stationary distribution. ``Z_ij - π_i`` is how
    many more visits the chain pays to stage ``i`` if it starts in ``j`` than if it starts in
    ``π``. The same for a model and for its chain. Steiner and Tuljapurkar (2017), eq. 3.

    >>> sd.chain_fundamental_matrix(sd.Model([[0.75, 0.25], [0.25, 0.75]]))
         1    2
    1  1.5 -0.5
    2 -0.5  1.5
    """
    rates, rate, root = dominant(model, matrix)
    kept = chain_stages(model, matrix)
    v = _values(model, matrix, kept)
    # I - P is similar to (λI - A)/λ, and so are their group inverses.
    inverse = stack([deflate(rates, unit(model.size, int(k)), root)[kept] for k in kept]).T
    shares = diagonal(perron_gradient(rates, root))[kept].reshape(v.size, 1)
    stages = model.stage_index[list(kept)]
    return labelled(rate * v.reshape(v.size, 1) * inverse / v + shares, stages, stages)


def _given(rate: Array, result: Array) -> Array:
    """``result``, but with the refusal of a ``rate`` of zero coming before any other."""
    return undefined(rate) + result
