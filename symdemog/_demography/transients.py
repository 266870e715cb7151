"""The short term: how a population that is not at its stable stage distribution strays.

Every index is of the standardised projection ``(A/λ)^t n``, for a start ``n`` that sums to 1.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from symdemog._algebra.array import Array, stack
from symdemog._algebra.derivatives import Pullback, probe, shifted
from symdemog._algebra.primitives import (
    Primitive,
    Root,
    deflate,
    either,
    function,
    identity,
    nonzero,
    perron_gradient,
    perron_vector,
    require,
    solve,
    unit,
)
from symdemog._algebra.words import (
    assuming,
    is_finite,
    is_positive,
    jumps_at_zero,
    snapped,
    where,
)
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._demography.growth import next_generation, positive_growth_rate, stable_stage
from symdemog._demography.kreiss import turning_point
from symdemog._demography.peaks import peak
from symdemog._demography.projection import numbers_by_stage
from symdemog._demography.structure import at_values, stable_vector
from symdemog._errors import InputError, unknown
from symdemog._model.lifting import lifted, pooled
from symdemog._model.quantity import quantity
from symdemog._model.start import Start, for_start, start_mix
from symdemog._model.view import View

_SIGNS = {"upper": 1, "lower": -1}


@quantity
@lifted
def reactivity(model: View, start: Start | None = None, *, bound: str | None = None) -> Array:
    """The population after one step, relative to one that started at the stable stages.

    ``1' A n / λ``. ``bound="upper"`` or ``"lower"`` gives the greatest or least over all starts.
    Stott, Townley and Hodgson (2011).

    >>> sd.reactivity(sd.Model([[1, 4], [0.5, 0]])).tolist()
    [0.75, 2.0]
    """
    return _for_start_or_bound(model, standardised(model).sum(0), start, bound)


@quantity
@lifted
def inertia(model: View, start: Start | None = None, *, bound: str | None = None) -> Array:
    """The population in the long run, relative to one that started at the stable stages.

    The limit of ``1' (A/λ)^t n``, which is ``v' n / v' w``; for a periodic life cycle, its mean
    over time. ``bound`` is as in ``reactivity``. Koons, Holmes and Grand (2007).

    >>> sd.inertia(sd.Model([[1, 4], [0.5, 0]])).round(4).tolist()
    [0.8333, 1.6667]
    """
    return _for_start_or_bound(model, _long_run(model), start, bound)


@quantity
@lifted
def maximum_amplification(
    model: View, start: Start | None = None, *, bound: str | None = None, locate: bool = False
) -> Array:
    """The most that the population ever is, relative to one that started at the stable stages.

    The greatest ``1' (A/λ)^t n`` from ``t = 0`` on, so at least 1. ``bound="upper"`` gives the
    greatest over all starts. ``locate=True`` gives the first such ``t`` instead, which is infinite
    if the total only creeps up to its limit. Stott, Townley and Hodgson (2011).

    >>> sd.maximum_amplification(sd.Model([[1, 4], [0.5, 0]])).tolist()
    [1.0, 2.0]
    """
    return _extreme_in_time(model, start, bound, "upper", locate)


@quantity
@lifted
def maximum_attenuation(
    model: View, start: Start | None = None, *, bound: str | None = None, locate: bool = False
) -> Array:
    """The least that the population ever is, relative to one that started at the stable stages.

    As ``maximum_amplification``, for the least total, which is at most 1. ``bound="lower"`` gives
    the least over all starts.

    >>> sd.maximum_attenuation(sd.Model([[1, 4], [0.5, 0]])).tolist()
    [0.75, 1.0]
    """
    return _extreme_in_time(model, start, bound, "lower", locate)


@quantity
@lifted
def kreiss_bound(model: View, bound: str = "upper", *, locate: bool = False) -> Array:
    """An amplification that some start is sure to reach; or, for ``"lower"``, an attenuation.

    The greatest (or least) column sum of ``(r - 1)(rI - A/λ)^-1`` over ``r > 1``. It lies between
    the bound on inertia and that on amplification (or attenuation). ``locate=True`` gives ``r``
    instead, which is 1 for a limit. Townley and Hodgson (2008).

    >>> round(sd.kreiss_bound(sd.Model([[1, 4], [0.5, 0]])), 4)
    1.6667
    """
    sign, matrix, limits = _sign(bound), standardised(model), _long_run(model)
    r, stage = turning_point(matrix, limits, sign)
    if locate:
        return where(stage.sum(), r, 1)
    return where(stage.sum(), (r - 1) * solve(r, matrix, stage).sum(), _extreme(limits, sign))


@quantity
@lifted
def momentum(model: View, population: Any = None) -> Array:
    """The factor by which a population still grows after its births fall at once to replacement.

    All offspring are divided by R0, and the result is the ``inertia`` of that model, from the old
    stable stages or from ``population``, which is as in ``project``. Keyfitz (1971).

    >>> sd.momentum(sd.Model(survival=[[0, 0], [1, 0]], fertility=[[0, 4], [0, 0]]))
    1.0
    """
    now = stable_vector(model) if population is None else numbers_by_stage(model, population)
    # With births at replacement, v is that of the next generation, and w is N times its newborns.
    generations, root = next_generation(model)
    v = perron_vector(generations, root, left=True)
    w = solve(1, model.survival, perron_vector(generations, root))
    message = "Momentum needs a population that can replace itself, and in which all die at last."
    return require((v @ now) / now.sum() * w.sum() / (v @ w), is_finite(w.sum()), message)


@quantity
def keyfitz_distance(model: View, start: Start | None = None) -> Array:
    """The share of a population that would have to change stage to make it stable.

    ``Σ |n - w| / 2``, from 0 to 1. Keyfitz (1968); Caswell (2001), chapter 4.

    >>> round(sd.keyfitz_distance(sd.Model([[1, 4], [0.5, 0]]), start=[1, 1]), 9)
    0.3
    """
    if start is None:
        return model.by_stage(1 - stable_stage(model))
    return abs(start_mix(model, start) - stable_stage(model)).sum() / 2


@quantity
@lifted
def cohen_distance(model: View, start: Start | None = None) -> Array:
    """How far a population is from the stable stages, summed along its whole way there.

    ``Σ_i |Σ_t ((A/λ)^t n - (v' n) w)_i|``, with ``v' w = 1``. For a periodic life cycle the sum
    over time oscillates, and its mean is taken. Cohen (1979), his D1.

    >>> round(sd.cohen_distance(sd.Model([[1, 4], [0.5, 0]]), start="1"), 6)
    0.333333
    """
    rate = positive_growth_rate(model)

    def distance(n: Array) -> Array:
        return rate * abs(pooled(model, deflate(model.projection, n, model.growth))).sum()

    if start is None:
        return model.by_stage(stack([distance(unit(model.size, k)) for k in range(model.size)]))
    return distance(start_mix(model, start))


def standardised(model: View) -> Array:
    """``A/λ``."""
    return model.projection / positive_growth_rate(model)


def _sign(bound: Any, start: Start | None = None) -> int:
    if not isinstance(bound, str) or bound not in _SIGNS:
        raise unknown("bound", bound, _SIGNS)
    if start is not None:
        raise InputError("A bound is over all starts. Give start or bound, and not both.")
    return _SIGNS[bound]


def _for_start_or_bound(model: View, x: Array, start: Start | None, bound: str | None) -> Array:
    """``x`` is linear in the start, so its extremes are at single stages."""
    return for_start(model, x, start) if bound is None else _extreme(x, _sign(bound, start))


def _extreme(x: Array, sign: int) -> Array:
    """The greatest (or least) of numbers that are not negative. Where a tie parts, no slope."""
    y = where(is_finite(x), x, 2 * where(is_finite(x), x, 0).sum() + 1)
    column = y.reshape(x.size, 1)
    leads = snapped(sign * (column - y) / where(column + y, column + y, 1))
    beaten = is_positive(either(leads, sign * (column - y))).sum(0)
    # A closed form takes the first stage that leads at the model's values, and says that it must.
    leading = 1 - function("nonzero", beaten, "chosen")
    first = leading * (1 - nonzero(np.tri(x.size, k=-1) @ leading))
    best = either(1 - nonzero(beaten), assuming(first, *(x, first @ x)[::sign]))
    ties = best.reshape(x.size, 1) * best * (1 - identity(x.size))
    return (best @ x) / best.sum() + jumps_at_zero(where(ties, leads, 1)).sum()


def _extreme_in_time(
    model: View, start: Start | None, bound: str | None, side: str, locate: bool
) -> Array:
    if bound is not None and _sign(bound, start) != _SIGNS[side]:
        raise InputError(f"This has only bound={side!r}: the other is 1, at the stable stages.")
    starts = (
        identity(model.size) if start is None else start_mix(model, start).reshape(model.size, 1)
    )
    result = peak(standardised(model), starts, _SIGNS[side], bound is not None)[int(locate)]
    return model.by_stage(result) if start is None and bound is None else result[0]


def _long_run(model: View) -> Array:
    """The inertia of each stage."""
    matrix, rate = model.projection, positive_growth_rate(model)
    simple = require(_limit_of(matrix, model.growth), rate, "λ is 0.")
    values = at_values(model, simple)
    if values is None or not np.isnan(values).all():
        return simple
    return _LIMIT(standardised(model), shape=simple.shape)


def _limit_of(matrix: Array, root: Root) -> Array:
    return perron_gradient(matrix, root).sum(1)


def _limit_with_ties(field: Floats, matrix: np.ndarray) -> np.ndarray:
    """Each of the tied groups adds its own share. One that feeds another grows without bound."""
    whole, total = Dominant(field, matrix), field.zeros(len(matrix))
    for group in whole.tied:
        others = [k for each in whole.tied if each is not group for k in each]
        if set(others).intersection(whole.graph.descendants(group)):
            total[whole.graph.ancestors(group)] = field.infinity
            continue
        alone = Dominant(field, matrix * np.isin(range(len(matrix)), others, invert=True))
        v, w = alone.vector(left=True), alone.vector(left=False)
        total = total + v * (w.sum() / (v @ w))
        field.note(alone.magnification)
    return total


def _limit_rule(node: Array, g: Array, index: int) -> Array:
    (matrix,), change = node.args, probe(node.args[0].shape)
    limit = _limit_of(shifted(matrix, change), Root(tuple(str(k + 1) for k in range(node.size))))
    return Pullback([limit], [change])([(limit, g)])[0]


_LIMIT = Primitive("the inertia of tied groups", _limit_with_ties, _limit_rule)
