"""Stage mixes drawn from their long-run distribution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symdemog._backends.stochastic.process import Process
from symdemog._errors import NoAnswerError

CHAINS = 256
# Two populations in the same environments have forgotten their starts when they are this close.
_FORGOTTEN = 1e-10
_TWINS = 64
_LONGEST_WAIT, _MOST_WAITING_WORK = 4000, 2e10
# Points are taken this many times in the span that it takes to forget.
_POINTS_IN_A_SPAN = 16
# Up to this many matrices, applying them all is quicker than gathering each chain's own.
_FEW = 12


class Points(NamedTuple):
    """Stage mixes ``x`` in columns, each with its state, its chain and its weight."""

    x: np.ndarray
    state: np.ndarray
    chain: np.ndarray
    weight: np.ndarray

    def shares(self, groups: int) -> np.ndarray:
        """Weights in columns: first those of the mean, then those of some errors of the mean.

        The chains are independent, so the errors' squares add up to the variance of the mean.
        """
        mean = self.weight / self.weight.sum()
        own = (self.chain[:, None] % groups == np.arange(groups)) * mean[:, None]
        return np.c_[mean, (own - np.outer(mean, own.sum(0))) * (groups / (groups - 1)) ** 0.5]


def joined(samples: Sequence[Points]) -> Points:
    return Points._make(np.concatenate(parts, axis=-1) for parts in zip(*samples))


def applied(matrices: np.ndarray, which: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each row of ``x`` times a matrix of its own."""
    count, size, _ = matrices.shape
    if count > _FEW:
        return (matrices[which] @ x[:, :, None])[:, :, 0]
    images = x @ matrices.reshape(count * size, size).T
    return images.reshape(-1, size).take(np.arange(len(x)) * count + which, axis=0)


class Edges:
    """Draws the next edge of a chain, by the given chances."""

    def __init__(self, source: np.ndarray, chance: np.ndarray) -> None:
        self.ends = np.cumsum(chance)
        last = np.r_[source[1:] != source[:-1], True]
        self.ends[last] = np.arange(1, last.sum() + 1)
        self.offset = np.zeros(source.max() + 1)
        self.offset[source[last]] = np.arange(last.sum())

    def __call__(self, state: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        return self.ends.searchsorted(self.offset[state] + uniform * (1 - 1e-12), "right")


class Walk:
    """Many chains side by side, run until they have forgotten where they began.

    ``memory`` is 0 if they did, and else how much of their spread may still be due to that.
    """

    x: np.ndarray
    state: np.ndarray

    def __init__(
        self,
        process: Process,
        random: np.random.Generator,
        effort: float = 1,
        forgotten: float = _FORGOTTEN,
    ) -> None:
        self.process, self.random = process, random
        self.matrices = np.ascontiguousarray(process.matrices)
        self.edges = Edges(process.source, process.chance)
        self.ones = np.ones(process.present.shape[1])
        self.is_masked = not process.present.all()
        # A sample would miss a rare environment, and with it the fault of a fit after one.
        rarest = process.flux.min()
        self.has_rare = rarest < 0.01 and rarest * len(process.flux) < 0.25
        self.step_work = CHAINS * self.ones.size**2 * min(len(self.matrices), _FEW) + 200_000
        self._start(CHAINS + _TWINS)
        self.span, self.memory = self._forget(forgotten, effort)
        self.x, self.state = self.x[:CHAINS], self.state[:CHAINS]
        self.gap = self.span if self.has_rare else -(-self.span // _POINTS_IN_A_SPAN)

    def _start(self, count: int) -> None:
        shares = self.process.shares
        tilted = (shares + 1 / len(shares)) / 2 if self.has_rare else shares
        self.state = np.cumsum(tilted)[:-1].searchsorted(self.random.random(count), "right")
        self.state[CHAINS:] = self.state[: count - CHAINS]
        self.weight = (shares / tilted)[self.state[:CHAINS]]
        self.x = self.random.uniform(0.1, 1, (count, self.ones.size))
        self.x *= self.process.present[self.state]

    def _step(self, edge: np.ndarray) -> None:
        self.state = self.process.target[edge]
        x = applied(self.matrices, self.process.which[edge], self.x)
        if self.is_masked:
            x *= self.process.present[self.state]
        self.x = x / (x @ self.ones)[:, None]

    def _forget(self, forgotten: float, effort: float) -> tuple[int, float]:
        """The last few chains are twins of the first: they meet the same environments."""
        most = max(200, min(_LONGEST_WAIT, int(_MOST_WAITING_WORK / self.step_work)))
        for steps in range(4, int(most * max(1, effort) ** 0.5) + 4, 4):
            for uniform in self.random.random((4, CHAINS + _TWINS)):
                uniform[CHAINS:] = uniform[:_TWINS]
                self._step(self.edges(self.state, uniform))
            apart = np.abs(self.x[:_TWINS] - self.x[CHAINS:]).sum() / _TWINS
            if not apart > forgotten:
                return steps, 0.0
        order = np.argsort(self.state[:CHAINS], kind="stable")
        alike = np.diff(self.state[order]) == 0
        spread = np.abs(np.diff(self.x[order], axis=0))[alike].sum() / max(alike.sum(), 1)
        return steps, float(min(1, 10 * apart / max(spread, apart)))

    def take(self, count: int) -> Points:
        """At least ``count`` further points."""
        found = []
        for _ in range(-(-count // CHAINS)):
            if self.has_rare:
                self._run_tilted()
            else:
                for uniform in self.random.random((self.gap, CHAINS)):
                    self._step(self.edges(self.state, uniform))
            found.append(Points(self.x.T, self.state, np.arange(CHAINS), self.weight))
        if not np.isfinite(self.x).all():
            raise NoAnswerError(
                "A simulated population died out or left the range of floats, so its growth rate "
                "cannot be found. Check for environments in which a stage has no future."
            )
        return joined(found)

    def _run_tilted(self) -> None:
        """Start anew, and favour rare environments, most of all in the last steps.

        Each chain's weight makes up for that.
        """
        self._start(CHAINS)
        source, chance = self.process.source, self.process.chance
        even = 1 / np.bincount(source)[source]
        for left in range(self.span, 0, -1):
            tilted = chance + (even - chance) * 0.3 / left
            edge = Edges(source, tilted)(self.state, self.random.random(CHAINS))
            self.weight = self.weight * (chance / tilted)[edge]
            self._step(edge)
