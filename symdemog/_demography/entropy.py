"""How fast sequences of stages diversify: the entropy of a life cycle's Markov chain."""

from __future__ import annotations

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import diagonal, log, nonzero, perron_gradient, require, xlogx
from symdemog._demography.chain import dominant
from symdemog._model.lifting import lifted
from symdemog._model.quantity import quantity
from symdemog._model.view import View


@quantity
def population_entropy(model: View, *, normalized: bool = False) -> Array:
    """The rate at which the stage sequences of lineages diversify, in nats per time step.

    ``H = -Σ_j π_j Σ_i p_ij log p_ij`` on the ``markov_chain``, which is the model itself if its
    columns sum to 1. Only the dominant group of stages counts. Zero entries contribute nothing,
    but the derivative in one is infinite. ``normalized`` divides by the maximum, the logarithm of
    the number of stages in that group. Steiner and Tuljapurkar (2017), eq. 1.

    >>> round(sd.population_entropy(sd.example("murre")), 5)
    0.98045
    >>> round(sd.population_entropy(sd.example("murre"), normalized=True), 3)
    0.707
    """
    return _entropy(model, "projection", normalized)


@quantity
@lifted
def survivor_entropy(model: View, *, normalized: bool = False) -> Array:
    """The rate at which the stage sequences of individuals diversify, given that they stay alive.

    ``H = log ρ - Σ v_i w_j q_ij log q_ij / ρ`` for the survival matrix ``Q``, its dominant
    eigenvalue ``ρ`` and eigenvectors with ``v'w = 1``. Only the group of stages that keeps its
    survivors longest counts, so it is 0 if that is a single stage. ``normalized`` is as in
    ``population_entropy``. Steiner and Tuljapurkar (2017), eq. 16.

    >>> round(sd.survivor_entropy(sd.Model(survival=[[0.4, 0.4], [0.4, 0.4]])), 6)  # log 2
    0.693147
    """
    return _entropy(model, "survival", normalized)


def _entropy(model: View, matrix: str, normalized: bool) -> Array:
    rates, rate, root = dominant(model, matrix)
    weights = perron_gradient(rates, root)
    # Eq. 16 holds for any non-negative matrix. Unlike the chain, it does not divide by
    # reproductive values, which may be zero.
    entropy = log(rate) - (weights * xlogx(rates)).sum() / rate
    if not normalized:
        return entropy
    count = nonzero(diagonal(weights)).sum()
    message = (
        "The dominant group is a single stage, so the entropy and its maximum are both 0. "
        "Ask for the entropy itself, without normalized."
    )
    return entropy / log(require(count, count - 1, message))
