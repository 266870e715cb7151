"""The stable cycles that a map settles on, found by running it."""

from __future__ import annotations

from collections import deque
from functools import reduce
from typing import NamedTuple

import numpy as np

from symdemog._backends.dynamics.maps import Map
from symdemog._backends.dynamics.newton import MOST_MAGNIFICATION, from_afar, measured
from symdemog._backends.dynamics.search import MARGIN, FixedPoint, bad_rate, radii

MOST_PERIOD, MOST_STEPS = 64, 12_800
_STARTS = 24
# A run that comes back this closely is tried as a cycle, and must be ten times as close to it.
_CLOSE = 1e-3
# A stage whose numbers fall this far below the largest, and go on falling, is dying out.
_VANISHING = 1e-25


class Fates(NamedTuple):
    """The stable ``cycles``, each with a row for each phase; and what became of other starts."""

    cycles: list[np.ndarray]
    unsettled: int
    obstacle: str


def starts_around(points: list[FixedPoint], size: int) -> np.ndarray:
    """Beside the fixed points and farther off, with every stage occupied."""
    centres = np.array([np.where(p.x, p.x, p.x[p.x > 0].min()) for p in points] or [np.ones(size)])
    noise = np.random.default_rng(0).normal(size=(_STARTS, size))
    spread = np.geomspace(0.02, 1.5, _STARTS)[:, None]
    return (np.resize(centres, noise.shape) * np.exp(spread * noise)).T


@np.errstate(all="ignore")
def fates(rule: Map, theta: np.ndarray, x: np.ndarray, most_steps: int = MOST_STEPS) -> Fates:
    cycles: list[np.ndarray] = []
    obstacle, done, steps = "", 0, 200
    # A stage that starts occupied must not be lost to underflow in a crash.
    floor = 1e-300 * (x > 0).all()
    while x.shape[1] and done < most_steps:
        recent: deque[np.ndarray] = deque(maxlen=2 * MOST_PERIOD)
        for _ in range(steps):
            recent.append(x)
            x = np.maximum(rule.floats(rule.image, x, theta[:, None]), floor)
            if not (valid := rule.admits(recent[-1], theta)).all():
                first = recent[-1][:, valid.argmin()]
                if np.isfinite(first).all() and first.any():
                    obstacle = obstacle or bad_rate(rule, first, theta)
                x[:, ~valid] = np.nan
        going, runs = [], np.array(recent).transpose(2, 0, 1)
        for k, run in enumerate(runs):
            if np.isnan(run[-1]).any() or run[-1].max() < _VANISHING**2:
                continue
            if (found := _cycle_of(rule, theta, run, cycles)) is None:
                going.append(k)
            elif not any(found is other for other in cycles):
                cycles.append(found)
        x, done = x[:, going], done + steps
        steps = done
    return Fates(cycles, x.shape[1], obstacle)


def _is_near(phases: np.ndarray, cycle: np.ndarray, within: float) -> bool:
    """Whether they are alike from some phase on. Rows that repeat ``cycle`` count as it."""
    if len(phases) % len(cycle):
        return False
    turns = (np.resize(np.roll(cycle, k, 0), phases.shape) for k in range(len(cycle)))
    return any(np.allclose(phases, turn, within, 0) for turn in turns)


def _cycle_of(
    rule: Map, theta: np.ndarray, run: np.ndarray, known: list[np.ndarray]
) -> np.ndarray | None:
    """The stable cycle that a run has all but reached, from the phase with the largest total."""
    tries = 0
    for period in range(1, MOST_PERIOD + 1):
        phases, before = run[-period:], run[-2 * period : -period]
        is_gone = (phases <= _VANISHING * phases.max()) & (phases <= before)
        if not (is_gone | (np.abs(phases - before) <= _CLOSE * phases)).all():
            continue
        phases = np.where(is_gone, 0, phases)
        for cycle in known:
            if _is_near(phases, cycle, 10 * _CLOSE):
                return cycle
        whole, column = rule.repeated(period), theta[:, None]
        x = from_afar(whole, phases.reshape(-1, 1), column, 12)
        cycle = x.reshape(period, -1)
        if (
            _is_near(phases, cycle, 10 * _CLOSE)
            and measured(whole, x, column).magnification[0] < MOST_MAGNIFICATION
            and radii(reduce(np.matmul, rule.linearised(cycle.T, column)[1][::-1])[None])[0]
            < 1 - MARGIN
        ):
            least = next(k for k in range(1, period + 1) if _is_near(cycle, cycle[:k], 1e-7))
            return np.roll(cycle[:least], -cycle[:least].sum(1).argmax(), 0)
        if (tries := tries + 1) == 2:
            break
    return None
