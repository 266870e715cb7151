"""A population over a fixed number of steps, whose first environment is drawn from the long run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symdemog._algebra.primitives import Sampled
from symdemog._backends.stochastic.process import Process, whole_process
from symdemog._backends.stochastic.walk import Edges, applied
from symdemog._progress import progress_bar

# Paths are enumerated while those that are left hold no more numbers than this.
_MOST_ENUMERATED = 2**23
_BLOCK = 2**13
# A total that falls short of the threshold only by rounding has not passed it.
_SHORT = 1 - 1e-12


class _Paths(NamedTuple):
    """Populations in rows, and the state of each one's environment."""

    x: np.ndarray
    state: np.ndarray

    def next(self, process: Process, edges: Edges, random: np.random.Generator) -> _Paths:
        edge = edges(self.state, random.random(len(self.state)))
        x = applied(process.matrices, process.which[edge], self.x)
        return _Paths(x, process.target[edge])


def _capped(x: np.ndarray) -> np.ndarray:
    """Infinity times a rate of 0 would be NaN. The unit is the threshold."""
    return np.minimum(x, 1e250, out=x)


def quasi_extinction(
    matrices: np.ndarray,
    chain: np.ndarray,
    start: np.ndarray,
    counted: np.ndarray,
    threshold: float,
    *,
    steps: int,
    paths: int,
    seed: int,
) -> Sampled:
    """Exact while every path can be followed. Those that are left are then sampled."""
    process, start = whole_process(matrices, chain), _capped(start / threshold)
    if start @ counted < _SHORT:
        return Sampled.exact(np.ones(steps + 1))
    chance, states = process.shares, np.arange(len(process.shares))
    left, lost = _Paths(np.tile(start, (len(states), 1)), states), [0.0]
    leaving = np.bincount(process.source, minlength=len(states))
    while len(lost) <= steps and len(chance):
        if (count := leaving[left.state].sum()) > _MOST_ENUMERATED:
            break
        is_last = len(lost) == steps or count * len(start) > _MOST_ENUMERATED
        found, loss = [], 0.0
        for source, target, which, share in zip(*process[1:5]):
            own = slice(None) if len(states) == 1 else left.state == source
            x, reached = left.x[own], chance[own] * share
            lives = x @ (counted @ matrices[which]) >= _SHORT
            loss += reached[~lives].sum()
            if not is_last:
                x = _capped(x[lives] @ matrices[which].T)
                found.append((x, np.full(len(x), target), reached[lives]))
        if is_last and len(lost) < steps:
            break
        lost.append(min(lost[-1] + loss, 1))
        if not is_last:
            x, state, chance = map(np.concatenate, zip(*found))
            left = _Paths(x, state)
    if not (more := steps + 1 - len(lost)) or not len(chance):
        return Sampled.exact(np.r_[lost, np.ones(more)])
    random, edges = np.random.default_rng(seed), Edges(process.source, process.chance)
    deaths, ends = np.zeros(more), np.cumsum(chance)
    with progress_bar(None, "Simulating", total=paths * more, unit_scale=True) as bar:
        for done in range(0, paths, _BLOCK):
            size = min(_BLOCK, paths - done)
            drawn = ends[:-1].searchsorted(random.random(size) * ends[-1])
            some = _Paths(left.x[drawn], left.state[drawn])
            for time in range(more):
                some = some.next(process, edges, random)
                if not (lives := _capped(some.x) @ counted >= _SHORT).all():
                    deaths[time] += len(lives) - lives.sum()
                    some = _Paths(some.x[lives], some.state[lives])
                bar.update(size)
                if not len(some.state):
                    break
    deaths = np.cumsum(deaths)
    # One more death and one more survivor, so that seeing none does not pass for certainty.
    share = (deaths + 1) / (paths + 2)
    errors = np.r_[np.zeros(len(lost)), ends[-1] * np.sqrt(share * (1 - share) / paths)]
    values = np.r_[lost, np.minimum(lost[-1] + ends[-1] * deaths / paths, 1)]
    return Sampled.near(values, errors, "simulation")


def projection(
    matrices: np.ndarray,
    chain: np.ndarray,
    start: np.ndarray,
    counted: np.ndarray,
    *,
    steps: int,
    quantiles: tuple[float, ...],
    paths: int,
    seed: int,
) -> Sampled:
    """A row for each time: the exact mean of the total, and then its quantiles.

    Those are exact while there are no more sequences than ``paths``, and then simulated.
    """
    process, random = whole_process(matrices, chain), np.random.default_rng(seed)
    edges, states = Edges(process.source, process.chance), np.flatnonzero(process.shares)
    # Each row is kept near 1, since one path may overflow while the quantiles do not.
    some, logs = _Paths(np.tile(start, (len(states), 1)), states), np.zeros(len(states))
    chance, is_exact = process.shares[states], True
    mean, doublings, levels = np.outer(process.shares, start), 0, np.array(quantiles)
    # The levels three standard errors to either side show the error of a quantile.
    margins = np.outer([0, -3, 3], np.sqrt(levels * (1 - levels) / paths))
    table, errors = np.zeros((2, steps + 1, 1 + len(levels)))
    with progress_bar(None, "Simulating", iterable=range(steps + 1)) as times:
        for time in times:
            totals = np.log(some.x @ counted) + logs
            order = np.argsort(totals)
            ends = np.cumsum(chance[order])[:-1]
            ranks = ends.searchsorted((levels + margins * (not is_exact)) * _SHORT)
            middle, low, high = np.exp(totals[order[ranks]])
            table[time] = np.ldexp(mean.sum(0) @ counted, doublings), *middle
            errors[time, 1:] = np.where(high > low, np.fmax(high - middle, middle - low), 0) / 3
            if time == steps:
                break
            moved = applied(matrices, process.which, mean[process.source]) * process.chance[:, None]
            mean = np.zeros(mean.shape)
            more = int(np.frexp(moved.sum())[1])
            np.add.at(mean, process.target, np.ldexp(moved, -more))
            doublings += more
            if is_exact and np.bincount(process.source)[some.state].sum() <= paths:
                parent, edge = np.nonzero(some.state[:, None] == process.source)
                x = applied(matrices, process.which[edge], some.x[parent])
                some, logs = _Paths(x, process.target[edge]), logs[parent]
                chance = chance[parent] * process.chance[edge]
            else:
                if is_exact:
                    drawn = random.choice(len(chance), paths, p=chance / chance.sum())
                    some, logs = _Paths(some.x[drawn], some.state[drawn]), logs[drawn]
                    chance, is_exact = np.full(paths, 1 / paths), False
                some = some.next(process, edges, random)
            totals = some.x @ np.ones(len(start))
            some.x[:] /= np.where(totals > 0, totals, 1)[:, None]
            logs += np.log(totals)
    table[0] = start @ counted
    return Sampled.exact(table) if is_exact else Sampled.near(table, errors, "simulation")
