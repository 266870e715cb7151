"""The loops of the life-cycle graph, and the share of growth that each accounts for."""

from __future__ import annotations

from itertools import islice, pairwise

import numpy as np

from symdemog._algebra.array import Array, stack
from symdemog._algebra.graph import Graph
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import labelled, perron_gradient, solve, unit
from symdemog._demography.growth import positive_growth_rate
from symdemog._errors import NoAnswerError, TooLargeError
from symdemog._model.quantity import quantity
from symdemog._model.view import View

MOST_LOOPS = 2_000


@quantity
def loops(model: View) -> Array:
    """The loops of the life cycle, each with the product of the rates along it.

    A loop visits no stage twice, and is labelled like ``"young -> adult -> young"``.

    >>> sd.derive(sd.loops, sd.Model([[0, "f"], ["s_0", "s"]]))
    1 -> 2 -> 1: f*s_0
    2 -> 2: s
    """
    paths = _paths(model)[1]
    return _by_loop(model, paths, [_product(model, path) for path in paths])


@quantity
def loop_elasticities(model: View) -> Array:
    """The share of the growth rate's elasticity that each loop carries. The shares sum to 1.

    A loop's share is its length times its characteristic elasticity,
    ``(product of its rates) det(λI - A without its stages) / (λ P'(λ))``. The characteristic
    elasticities of the loops through an arc add up to that arc's elasticity. Where each loop has
    an arc of its own, this is the loop analysis of van Groenendael et al. (1994). Where not, their
    split is not unique; this one is, and is never negative. See ``derivations/loop-elasticities``.

    >>> sd.loop_elasticities(sd.Model([[0, 3], [0.5, 0.5]])).round(6)
    1 -> 2 -> 1    0.8
    2 -> 2         0.2
    dtype: float64
    """
    (graph, paths), matrix = _paths(model), model.projection
    rate, gradient = positive_growth_rate(model), perron_gradient(matrix, model.growth)
    group_of = {stage: group for group in graph.groups() for stage in group}
    shares = []
    for first, *others in paths:
        # The ratio of determinants, by removing the loop's stages one at a time.
        factors, left = (
            gradient[first, first].reshape(1),
            [k for k in group_of[first] if k != first],
        )
        for stage in others:
            start = unit(len(left), left.index(stage))
            factors = factors * (start @ solve(rate, matrix[np.ix_(left, left)], start))
            left.remove(stage)
        shares.append((factors * _product(model, [first, *others]))[0] * (1 + len(others)) / rate)
    return _by_loop(model, paths, shares)


def _paths(model: View) -> tuple[Graph, list[list[int]]]:
    graph = Graph(pattern_of(model.projection))
    paths = list(islice(graph.loops(), MOST_LOOPS + 1))
    if len(paths) > MOST_LOOPS:
        raise TooLargeError(
            f"The life cycle has more than {MOST_LOOPS:,} loops, too many to list. "
            "Use elasticity(growth_rate, model, wrt='projection') for the share of each arc."
        )
    if not paths:
        raise NoAnswerError("The life cycle has no complete loop. Check for a missing rate.")
    return graph, paths


def _product(model: View, path: list[int]) -> Array:
    result = model.projection[path[0], path[-1]]
    for source, target in pairwise(path):
        result = result * model.projection[target, source]
    return result


def _by_loop(model: View, paths: list[list[int]], values: list[Array]) -> Array:
    labels = [" -> ".join(model.stages[k] for k in (*path, path[0])) for path in paths]
    return labelled(stack(values), labels)
