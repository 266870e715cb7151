"""Plain simulations, as in the textbooks. They check the other modules here, and use none of them.

Each takes the arguments of the function that it checks.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from symdemog._algebra.graph import reachable
from symdemog._algebra.primitives import Sampled

_WAIT, _STEPS, _PATHS = 600, 1000, 20_000


def _environments(chain: np.ndarray, count: int, seed: int) -> Iterator[np.ndarray]:
    """The environments of ``count`` populations, step after step."""
    random, size = np.random.default_rng([seed, 1]), len(chain)
    chain = np.broadcast_to(chain, (size, size))
    mix = np.linalg.lstsq(np.r_[chain - np.eye(size), [np.ones(size)]], np.eye(size + 1)[-1], None)[
        0
    ]
    now, ends = random.choice(size, count, p=abs(mix) / abs(mix).sum()), np.cumsum(chain, 0)[:-1]
    while True:
        yield (now := (random.random(count) >= ends[:, now]).sum(0))


def _count(work: int) -> int:
    return int(np.clip(200_000 / work, 40, 400))


def _mean(samples: np.ndarray) -> Sampled:
    return Sampled.near(samples.mean(0), samples.std(0, ddof=1) / len(samples) ** 0.5, "simulation")


def _growth(matrices: np.ndarray, chain: np.ndarray, seed: int) -> np.ndarray:
    """The log growth of each population over ``_STEPS`` steps.

    If the cohorts that start in different stages may never mix, it is that of the fastest.
    """
    size, pattern = matrices.shape[1], matrices.sum(0)
    mixes = chain.all() and reachable(pattern).all() and pattern.diagonal().any()
    start = np.ones((size, 1)) if mixes else np.eye(size)
    x = np.tile(start, (count := _count(start.size * size), 1, 1))
    logs = np.zeros((count, start.shape[1]))
    for time, now in enumerate(islice(_environments(chain, count, seed), _WAIT + _STEPS)):
        x = matrices[now] @ x
        totals = np.einsum("cij->cj", x)
        x /= np.where(totals > 0, totals, 1)[:, None]
        logs += np.log(totals) if time >= _WAIT else 0
    cohorts = [column[np.isfinite(column)] for column in logs.T]
    return max(cohorts, key=lambda x: x.mean() if len(x) > 1 else -np.inf)


def log_rate(matrices: np.ndarray, chain: np.ndarray, *, seed: int, **rest: Any) -> Sampled:
    logs = _growth(matrices, chain, seed)
    return _mean(logs / _STEPS) if len(logs) > 1 else Sampled.exact(-np.inf)


def log_variance(matrices: np.ndarray, chain: np.ndarray, *, seed: int, **rest: Any) -> Sampled:
    logs = _growth(matrices, chain, seed)
    found = _mean((logs - logs.mean()) ** 2 / _STEPS)
    # The stage mixes at the two ends add a variance that does not grow with time.
    return found._replace(noise=found.noise + 1 / _STEPS / 10)


def slopes(matrices: np.ndarray, chain: np.ndarray, *, seed: int, **rest: Any) -> Sampled:
    """Tuljapurkar's (1990) recursions along each sequence. NaN for the chances."""
    size = matrices.shape[1]
    count, steps = _count(4 * size**2), 2 * _WAIT + _STEPS // 4
    sequence = list(islice(_environments(chain, count, seed), steps))
    mixes = [np.ones((count, size, 1))]
    for now in sequence[:-_WAIT]:
        x = matrices[now] @ mixes[-1]
        mixes.append(x / x.sum(1, keepdims=True))
    v, sums = np.ones((count, 1, size)), np.zeros((count, *matrices.shape))
    for time in range(steps - 1, _WAIT - 1, -1):
        before = v @ matrices[sequence[time]]
        if time < steps - _WAIT:
            sums[np.arange(count), sequence[time]] += (
                mixes[time] * v / (before @ mixes[time])
            ).swapaxes(1, 2)
        v = before / before.sum(2, keepdims=True)
    means = sums.reshape(count, -1) / (steps - 2 * _WAIT)
    return _mean(np.c_[means, np.full((count, chain.size), np.nan)])


def _totals(
    matrices: np.ndarray, chain: np.ndarray, x: np.ndarray, counted: np.ndarray, seed: int
) -> Iterator[np.ndarray]:
    x = np.tile(x, (_PATHS, 1))
    for now in _environments(chain, _PATHS, seed):
        yield x @ counted
        for k, matrix in enumerate(matrices):
            x[now == k] = x[now == k] @ matrix.T


def quasi_extinction(*args: Any, steps: int, seed: int, **rest: Any) -> Sampled:
    matrices, chain, start, counted, threshold = args
    lost, shares = np.zeros(_PATHS, dtype=bool), []
    for totals in islice(_totals(matrices, chain, start, counted, seed), steps + 1):
        lost |= totals < threshold * (1 - 1e-12)
        shares.append(lost.mean())
    p = np.array(shares)
    return Sampled.near(p, np.sqrt((p * (1 - p) + 1 / _PATHS) / _PATHS), "simulation")


def projection(*args: Any, steps: int, quantiles: Any, seed: int, **rest: Any) -> Sampled:
    matrices, chain, start, counted = args
    rows = []
    for totals in islice(_totals(matrices, chain, start, counted, seed), steps + 1):
        levels = np.array(quantiles)
        margin = 3 * np.sqrt(levels * (1 - levels) / _PATHS)
        low, middle, high = np.quantile(totals, np.clip(levels + [[-1], [0], [1]] * margin, 0, 1))
        errors = [totals.std() / _PATHS**0.5, *np.fmax(high - middle, middle - low) / 3]
        rows.append([[totals.mean(), *middle], errors])
    values, errors = np.array(rows).transpose(1, 0, 2)
    return Sampled.near(values, errors, "simulation")
