"""The long-run growth rate of one part of a life cycle, with its error."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from symdemog._algebra.primitives import Sampled
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.stochastic.collocation import Fit, charts_for
from symdemog._backends.stochastic.process import Process
from symdemog._backends.stochastic.walk import CHAINS, Points, Walk, joined
from symdemog._progress import progress_bar

# An error below this counts as none.
GOAL = 1e-10
# The error that is stated for collocation is this many standard errors.
MARGIN = 10
# The monomials for each state that are tried in turn, and the most for all states together.
_SIZES, _MOST_UNKNOWNS = (70, 250, 900), 1000
_FEWER = (25, 8, 2, 0)
_FRESH = 4 * CHAINS
# Work is counted, in about tenths of a nanosecond, so that a result is the same everywhere.
_MOST_FOR_A_FIT, _SIMULATION = 3e9, 2e9


class _Mean(NamedTuple):
    """Sums for each chain, from which come the mean, its error and the spread of the points."""

    weights: np.ndarray
    totals: np.ndarray
    squares: float
    guess: float

    def plus(self, points: Points, values: np.ndarray) -> _Mean:
        guess = self.guess if self.weights.any() else float(np.median(values))
        gaps = values - guess
        return _Mean(
            self.weights + np.bincount(points.chain, points.weight),
            self.totals + np.bincount(points.chain, points.weight * gaps),
            self.squares + points.weight @ gaps**2,
            guess,
        )

    def result(self, memory: float) -> tuple[float, float]:
        """Chains that remember their start may all be off, by a part of the points' spread."""
        weight = self.weights.sum()
        gap = self.totals.sum() / weight
        error = np.linalg.norm(self.totals - gap * self.weights) / weight
        spread = abs(self.squares / weight - gap**2) ** 0.5
        rounding = 1e-15 * max(1, abs(self.guess))
        return self.guess + gap, float(np.linalg.norm([error, memory * spread, rounding]))


_NOTHING = _Mean(np.zeros(CHAINS), np.zeros(CHAINS), 0, 0)


def point_work(process: Process, size: int) -> float:
    """What it takes to work out ``size`` monomials for each state, at one point."""
    states, stages = process.present.shape
    return (len(process.chance) / states + 1) * (20 * size + 100 * stages + 2 * stages**2)


def points_for(unknowns: int) -> int:
    return 3 * unknowns + 200


def log_growth(process: Process, seed: int, effort: float) -> Sampled:
    """By collocation if that reaches the ``GOAL``. Else its best fit steadies a simulation."""
    if len(process.chance) == 1:
        rate = Dominant(Floats(), process.matrices[process.which[0]]).value
        return Sampled.exact(np.log(rate))
    if (process.present.sum(1) == 1).all():
        stage = process.present.argmax(1)
        rates = process.matrices[process.which, stage[process.target], stage[process.source]]
        return Sampled.exact(process.flux @ np.log(rates))
    random, states = np.random.default_rng(seed), len(process.shares)
    walk = Walk(process, random, effort)
    future = Walk(process.reversed(), random, forgotten=1e-2).take(32 * states)
    most = _MOST_UNKNOWNS // states
    while (
        most > 2
        and (points_for(states * most) + _FRESH) * point_work(process, most) > _MOST_FOR_A_FIT
    ):
        most = most * 2 // 3
    points = walk.take(points_for(states * min(most, _SIZES[0])))
    charts = charts_for(process, points, future, evenness=1)
    tried: list[_Trial] = []
    for size in sorted({min(size, most) for size in _SIZES}):
        if (lacking := points_for(sum(x.count(size) for x in charts)) - len(points.state)) > 0:
            points = joined([points, walk.take(lacking)])
        fresh = walk.take(_FRESH)
        tried.append(last := _trial(Fit(process, charts, size, points), fresh, walk))
        if MARGIN * last.error <= GOAL:
            return Sampled.near(last.value, MARGIN * last.error, "collocation")
        if last.error > min(1e-4, *(x.error for x in tried)):
            break
        points = joined([points, fresh, last.rare])
    if min(tried, key=_error) is tried[0]:
        points = joined([tried[0].fit.points, tried[0].rare])
        sizes = [size for size in _FEWER if size < most]
        tried += [_trial(Fit(process, charts, size, points), fresh, walk) for size in sizes]
    return _simulated(min(tried, key=_error).fit, walk, effort)


class _Trial(NamedTuple):
    value: float
    error: float
    fit: Fit
    rare: Points


_error = attrgetter("error")


def _trial(fit: Fit, fresh: Points, walk: Walk) -> _Trial:
    value, error = _NOTHING.plus(fresh, values := fit.growth(fresh)).result(walk.memory)
    hidden, rare = fit.tail(fresh, values, len(values))
    return _Trial(value, math.hypot(error, hidden), fit, rare)


def _simulated(fit: Fit, walk: Walk, effort: float) -> Sampled:
    work = _FRESH * (point_work(fit.process, max(fit.counts)) + walk.gap * walk.step_work / CHAINS)
    mean, rounds = _NOTHING, math.ceil(effort * max(4, _SIMULATION / work))
    with progress_bar(None, "Simulating", iterable=range(rounds)) as bar:
        for _ in bar:
            points = walk.take(_FRESH)
            mean = mean.plus(points, values := fit.growth(points))
    value, error = mean.result(walk.memory)
    hidden, _ = fit.tail(points, values, rounds * _FRESH)
    return Sampled.near(value, math.hypot(error, hidden), "simulation")
