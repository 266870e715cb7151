"""Long-run means over pairs: a stage mix x from the past, and values V from the future.

V holds reproductive values. The two are independent, given the state of the environment.
Differentiating the equation that defines log λs gives such means. Each side has a rule of
quadrature from its own collocation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from symdemog._algebra.primitives import Sampled
from symdemog._backends.stochastic.collocation import Fit, charts_for
from symdemog._backends.stochastic.growth import MARGIN, point_work, points_for
from symdemog._backends.stochastic.process import Process
from symdemog._backends.stochastic.walk import CHAINS, Points, Walk, joined
from symdemog._errors import NoAnswerError
from symdemog._progress import progress_bar

# The error that is aimed for in an elasticity or a variance, and that which needs no warning.
GOAL, SILENT = 1e-8, 1e-7
_GROUPS = 16
_SIZES, _MOST_UNKNOWNS = (80, 250, 600), 1000
_FEWER = (25, 6, 0)
_FRESH = 2 * CHAINS
_ROWS = 128
_MOST_MEMORY = 0.01
_MOST_FOR_A_FIT, _SIMULATION = 6e9, 4e9


class Rule(NamedTuple):
    """Points in columns, and their weights: first those of the mean, then those of its errors."""

    x: np.ndarray
    weights: np.ndarray


# From a rule for each state, of the past and of the future, to results in columns like weights.
Measure = Callable[[list[Rule], list[Rule]], np.ndarray]


def _rules(fit: Fit, fresh: Points) -> list[Rule]:
    weights = fresh.shares(_GROUPS)
    weights = np.r_[fit.corrections(fresh, weights), weights]
    points, rules = joined([fit.points, fresh]), []
    for state, chart in enumerate(fit.charts):
        x = points.x[:, own := points.state == state]
        rules.append(Rule(x / (chart.value @ x), weights[own]))
    return rules


class _Trial(NamedTuple):
    """``error`` is the greatest that matters, and ``rare`` has where each fit is worst."""

    result: Sampled
    error: float
    fits: list[Fit]
    rare: list[Points]


def _trial(
    measure: Measure, sizes: np.ndarray, fits: list[Fit], walks: list[Walk], rounds: int = 1
) -> _Trial:
    results = np.zeros(())
    with progress_bar(None, "Simulating", iterable=range(rounds)) as bar:
        for _ in bar:
            fresh = [walk.take(_FRESH) for walk in walks]
            results = results + measure(*map(_rules, fits, fresh)) / rounds
    # A start that is remembered, and sequences too rare to be drawn, are taken to add as much to
    # these errors as they add to that of log λs.
    widening, count, rare = 1.0, rounds * _FRESH, []
    for fit, walk, points in zip(fits, walks, fresh):
        hidden, worst = fit.tail(points, values := fit.growth(points), count)
        widening += walk.memory**2 * count + hidden**2 * count / (values.var() + 1e-28)
        rare.append(worst)
    noise = results[:, 1:].T * widening**0.5
    errors = np.linalg.norm(noise, axis=0) * sizes
    error = float(errors[np.isfinite(errors)].max(initial=0))
    return _Trial(Sampled(results[:, 0], noise, "simulation"), error, fits, rare)


def _work(process: Process, size: int) -> float:
    states, stages = process.present.shape
    count = points_for(states * size) + _FRESH
    pairs = (count / states) ** 2 * len(process.chance)
    return pairs * (30 + 2 * stages) + 2 * count * point_work(process, size)


def over_pairs(
    process: Process, measure: Measure, sizes: np.ndarray, seed: int, effort: float
) -> Sampled:
    """``measure``, refined until its errors times ``sizes`` meet the ``GOAL``, if they will."""
    random, states = np.random.default_rng(seed), len(process.shares)
    walks = [Walk(each, random, effort) for each in (process, process.reversed())]
    if max(walk.memory for walk in walks) > _MOST_MEMORY:
        raise NoAnswerError(
            f"The stage mix still remembers its start after {max(x.span for x in walks):,} steps, "
            "so log λs has no sensitivities or variance that could be trusted. If it is only "
            "slow, as with very many stages, a greater effort waits longer."
        )
    allowed = [x for x in (*_SIZES, *_FEWER) if x * states <= _MOST_UNKNOWNS]
    most = max(_MOST_FOR_A_FIT, 2.5 * _work(process, 0))
    allowed = [x for x in allowed if _work(process, x) <= most]
    points = [walk.take(max(points_for(states * allowed[0]), 32 * states)) for walk in walks]
    charts = [
        charts_for(walk.process, own, other, evenness=0.3)
        for walk, own, other in zip(walks, points, points[::-1])
    ]
    tried: dict[int, _Trial] = {}

    def attempt(size: int, points: list[Points]) -> _Trial:
        fits = [Fit(walk.process, chart, size, x) for walk, chart, x in zip(walks, charts, points)]
        return tried.setdefault(size, _trial(measure, sizes, fits, walks))

    for size in (x for x in allowed if x >= allowed[0]):
        if (lacking := points_for(states * size) - len(points[0].state)) > 0:
            points = [joined([own, walk.take(lacking)]) for own, walk in zip(points, walks)]
        if MARGIN * (last := attempt(size, points)).error <= GOAL:
            return Sampled(last.result.value, MARGIN * last.result.noise, "collocation")
        if last.error > min(1e-4, *(x.error for x in tried.values())):
            break
        points = list(map(joined, zip(points, last.rare)))
    if min(tried.values(), key=attrgetter("error")) is (first := tried[allowed[0]]):
        for size in (x for x in allowed if x < allowed[0]):
            attempt(size, [joined([fit.points, x]) for fit, x in zip(first.fits, first.rare)])
    best = min(tried, key=lambda size: tried[size].error)
    each = _work(process, max(best, allowed[0])) + 4 * walks[0].gap * walks[0].step_work
    rounds = math.ceil(effort * max(1, _SIMULATION / each))
    return _trial(measure, sizes, tried[best].fits, walks, rounds).result


def _kernels(images: np.ndarray, future: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """``V'Ax`` for every pair, some x at a time."""
    for start in range(0, images.shape[1], _ROWS):
        rows = slice(start, start + _ROWS)
        yield rows, images[:, rows].T @ future


def matrix_slopes(process: Process, past: list[Rule], future: list[Rule]) -> np.ndarray:
    """Of log λs in each entry of each matrix: the mean of ``V x' / V'Ax`` over its steps."""
    result = np.zeros((1 + _GROUPS, *process.matrices.shape))
    for source, target, which, chance in zip(*process[1:5]):
        (x, weights), (v, others) = past[source], future[target]
        ahead, behind = np.empty(x.T.shape), np.zeros(v.shape)
        weighted_x, weighted_v = x * weights[:, 0], (v * others[:, 0]).T
        for rows, kernel in _kernels(process.matrices[which] @ x, v):
            np.reciprocal(kernel, out=kernel)
            ahead[rows] = kernel @ weighted_v
            behind += weighted_x[:, rows] @ kernel
        sums = (ahead.T * weights.T[:, None]) @ x.T
        sums[1:] += (v * others.T[1:, None]) @ behind.T
        result[:, which] += chance / process.shares[target] * sums
    return result.reshape(len(result), -1).T


def _moved(weights: np.ndarray) -> np.ndarray:
    """The weights of the mean, and then those weights with each error added."""
    return np.c_[weights[:, 0], weights[:, 1:] + weights[:, :1]]


def _unmoved(results: np.ndarray) -> np.ndarray:
    return np.c_[results[:, 0], results[:, 1:] - results[:, :1]]


class _Prospects:
    """The expected log of a population's size in the far future, but for a common constant."""

    def __init__(self, process: Process, past: list[Rule], future: list[Rule]) -> None:
        self.process = process
        self.future = [Rule(v, _moved(w) / share) for (v, w), share in zip(future, process.shares)]
        self.future = [Rule(v, w / w.sum(0)) for v, w in self.future]
        count = len(past)
        self.levels = np.zeros((count, 1 + _GROUPS))
        # The levels make the prospects of any one mix the mean of those of its next mixes.
        chain, gains = np.zeros((count, count)), np.zeros(self.levels.shape)
        mixes = [x.mean(1, keepdims=True) for x, _ in past]
        for source, target, which, chance in zip(*process[1:5]):
            chain[source, target] += chance
            gains[source] += chance * self(process.matrices[which] @ mixes[source], target)[0]
        gains -= [self(mix, state)[0] for state, mix in enumerate(mixes)]
        self.levels = np.linalg.solve(np.eye(count) - chain + process.shares, gains)

    def __call__(self, x: np.ndarray, state: int) -> np.ndarray:
        v, weights = self.future[state]
        result = np.empty((x.shape[1], 1 + _GROUPS))
        for rows, kernel in _kernels(x, v):
            result[rows] = np.log(kernel, out=kernel) @ weights
        return result + self.levels[state]


def chance_slopes(
    process: Process, edges: np.ndarray, past: list[Rule], future: list[Rule]
) -> np.ndarray:
    """Of log λs in the chance of each edge, less the mean of those that leave the same state.

    ``edges`` has a source, a target and a matrix in each row; first the process's own.
    """
    prospects, result = _Prospects(process, past, future), np.zeros((len(edges), 1 + _GROUPS))
    for row, (source, target, which) in zip(result, edges):
        x, weights = past[source]
        row[:] = (prospects(process.matrices[which] @ x, target) * _moved(weights)).sum(0)
    means = np.zeros((len(past), 1 + _GROUPS))
    np.add.at(means, process.source, process.chance[:, None] * result[: len(process.chance)])
    return _unmoved(result - means[edges[:, 0]])


def variance(process: Process, past: list[Rule], future: list[Rule]) -> np.ndarray:
    """The changes in the prospects are uncorrelated, so their variance is that of log growth."""
    prospects, result = _Prospects(process, past, future), np.zeros((1, 1 + _GROUPS))
    for state, (x, weights) in enumerate(past):
        first, mean, squares = None, 0.0, 0.0
        for edge in np.flatnonzero(process.source == state):
            after = prospects(process.matrices[process.which[edge]] @ x, process.target[edge])
            first = after if first is None else first
            mean += process.chance[edge] * (after - first)
            squares += process.chance[edge] * (after - first) ** 2
        result += ((squares - mean**2) * _moved(weights)).sum(0)
    return _unmoved(result)
