"""Tuljapurkar's approximation to the stochastic growth rate."""

from __future__ import annotations

import numpy as np

from symdemog._algebra.array import Array, stack, take, zeros
from symdemog._algebra.graph import Graph
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import (
    Root,
    deflate,
    diagonal,
    either,
    log,
    perron_gradient,
    perron_root,
    perron_vector,
    require,
    solve,
)
from symdemog._algebra.words import called
from symdemog._demography.structure import at_values
from symdemog._model.kinds.changing.stochastic import StochasticView, stochastic
from symdemog._model.quantity import quantity
from symdemog._model.view import View


@quantity
def small_noise_log_growth_rate(model: View) -> Array:
    """Tuljapurkar's approximation to ``log_stochastic_growth_rate``, which has closed forms.

    ``log λ - τ²/(2λ²) + θ/λ²``, with λ, v and w of the mean matrix and ``v'w = 1``. τ² is the
    variance of ``v'Aw``, weighted by the chances and with no factor K/(K - 1). θ sums the effects
    of the covariances between years, and is 0 if they are independent. It is right to second order
    in the noise. Tuljapurkar (1990).

    >>> round(sd.small_noise_log_growth_rate(sd.example("hudsonia")), 10)
    -0.0364970366
    """
    years = stochastic(model, "Use intrinsic_rate.")
    mean = years.mean("projection")
    rate = perron_root(mean, years.growth)
    rate = require(rate, rate, "Nothing persists: the mean matrix has a λ of 0.")
    w, v = (perron_vector(mean, years.growth, left) for left in (False, True))
    v = v / (v @ w)
    if years.varying:
        changes, _ = years.effects()
    else:
        changes = [years.block(name, "projection") - mean for name in years.members]
    slopes = perron_gradient(mean, years.growth)
    effects = [(slopes * change).sum() for change in changes]
    # What each change does to the stage mix, and to the reproductive values.
    mixes = stack([change @ w - effect * w for change, effect in zip(changes, effects)])
    values, shifts = stack([v @ change for change in changes]), stack(effects)
    if years.varying:
        count = range(len(changes))
        moments = stack([stack([years.moment("covariances", i, j) for j in count]) for i in count])
        variance = shifts @ (moments @ shifts)
        lagged = _fading(mean, rate, years.moment("autocorrelation"), values, moments @ mixes)
    else:
        variance = years.shares @ shifts**2
        lagged = _by_chain(years, mean, rate, values, mixes) if years.is_chain else zeros(())
    variance = _called(years, variance / rate**2, "V", "the variance of yearly growth, τ²/λ²")
    lagged = _called(years, lagged / rate**2, "Q", "what correlation between years adds, θ/λ²")
    return log(rate) - variance / 2 + lagged


def _called(model: View, x: Array, name: str, meaning: str) -> Array:
    while name in model.parameters.values or name in model.parameters.definitions:
        name += name[0]
    return called(x, name, meaning)


def _fading(mean: Array, rate: Array, rho: Array, values: Array, mixes: Array) -> Array:
    """``Σ ρ^h u'(A/λ)^(h-1) y`` over the lags h, and over the rows u and y."""
    if rho.op == "zeros":
        return rho
    # A series needs terms of one sign, so it goes two lags at a time.
    step = rho * mean
    pairs = solve(rate**2, step @ step, rate * mixes.T + step @ mixes.T)
    return rho * rate * (values.T * pairs).sum()


def _by_chain(
    years: StochasticView, mean: Array, rate: Array, values: Array, mixes: Array
) -> Array:
    """The same with ``P^h`` in place of ``ρ^h``: a series in the Kronecker product of P and A.

    It starts from a vector that has no part along the dominant one, so it converges.
    """
    count, size = mixes.shape
    rows, columns = np.indices((count * size,) * 2)
    both = take(years.chain, rows // size * count + columns // size) * take(
        mean, rows % size * size + columns % size
    )
    start = (years.shares.reshape(count, 1) * mixes).reshape(count * size)
    root = Root(tuple(f"{stage} in {name}" for name in years.members for stage in years.stages))
    summed = deflate(both, start, root)
    # The dominant vector adds nothing to the result, so one of its elements may be taken as 0.
    weights = at_values(years, diagonal(perron_gradient(both, root)))
    groups = Graph(pattern_of(both)).groups()
    pivot = max(groups, key=len)[0] if weights is None else weights.argmax()
    kept = np.arange(count * size) != pivot
    readable = solve(rate, both * np.outer(kept, kept), start * kept)
    summed = either(summed, readable).reshape(count, size)
    return rate * (values * (years.chain @ summed)).sum()
