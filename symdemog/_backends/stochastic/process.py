"""A sequence of random matrices, and the parts into which its life cycle falls."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from symdemog._algebra.graph import Graph, mask, members
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._errors import NoAnswerError

# The search for a sequence that kills everyone looks at this many sets of stages.
_MOST_SUPPORTS = 20_000


class Process(NamedTuple):
    """A Markov chain whose every edge applies one of ``matrices``. Edges are sorted by source.

    Independent environments are the edges of a chain with one state. ``shares`` is the long-run
    mix of the states, and ``present`` marks the stages that count in each.
    """

    matrices: np.ndarray
    source: np.ndarray
    target: np.ndarray
    which: np.ndarray
    chance: np.ndarray
    shares: np.ndarray
    present: np.ndarray

    @property
    def flux(self) -> np.ndarray:
        """How often each edge is taken."""
        return self.shares[self.source] * self.chance

    def reversed(self) -> Process:
        """Backwards in time, which carries reproductive values in place of stage mixes."""
        order = np.argsort(self.target, kind="stable")
        chance = self.flux / self.shares[self.target]
        edges = (x[order] for x in (self.target, self.source, self.which, chance))
        return Process._make((self.matrices.transpose(0, 2, 1), *edges, self.shares, self.present))

    def dies(self) -> bool:
        """Whether some sequence of environments leaves no one. In time, one such will come."""
        alive = self.matrices > 0
        kept = alive[self.which] & self.present[self.target][:, :, None]
        if (kept.any(1) | ~self.present[self.source]).all():
            return False
        targets = [Graph(pattern).targets for pattern in alive]
        allowed = [mask(np.flatnonzero(row)) for row in self.present]
        waiting = [(0, state, stages) for state, stages in enumerate(allowed)]
        seen = {entry[1:] for entry in waiting}
        while waiting and len(seen) < _MOST_SUPPORTS:
            _, state, stages = heapq.heappop(waiting)
            for edge in np.flatnonzero(self.source == state).tolist():
                after, reached = int(self.target[edge]), 0
                for stage in members(stages):
                    reached |= targets[self.which[edge]][stage]
                if not (reached := reached & allowed[after]):
                    return True
                if (after, reached) not in seen:
                    seen.add((after, reached))
                    heapq.heappush(waiting, (reached.bit_count(), after, reached))
        return False


def closed_classes(pattern: np.ndarray) -> list[list[int]]:
    """The groups of a chain's states that are never left."""
    graph = Graph(pattern)
    return [group for group in graph.groups() if len(graph.descendants(group)) == len(group)]


def long_run_mix(chain: np.ndarray) -> np.ndarray:
    """Of the states, which are the columns of ``chain``."""
    if chain.shape[1] == 1:
        return np.ones(1)
    if len(closed_classes(chain > 0)) > 1:
        raise NoAnswerError("At these values the environments have no single long-run mix.")
    shares = Dominant(Floats(), chain).vector(left=False)
    return shares / shares.sum()


def whole_process(matrices: np.ndarray, chain: np.ndarray) -> Process:
    """``chain`` has the chance of each environment (rows) after each, or in one column for all."""
    if not (np.isfinite(matrices).all() and np.isfinite(chain).all()):
        raise NoAnswerError("A matrix or a chance of an environment is undefined.")
    shares, count = long_run_mix(chain), chain.shape[1]
    source, which = np.nonzero((chain * shares).T > 0)
    present = np.ones((count, matrices.shape[1]), dtype=bool)
    edges = source, which * (count > 1), which, chain[which, source]
    return Process(matrices, *edges, shares, present)


class Part(NamedTuple):
    """A cohort that stays within one group of stages. The fastest sets the growth rate.

    Where all loops have lengths with a common divisor, the states of ``process`` also tell the
    cohort's phase, and ``origin`` gives the state of the whole process that each stands for.
    Its stages are ``stages``, each multiplied by its ``scale``. ``opens`` marks the zeros of the
    whole matrices that would join the group to more stages, or mix its phases.
    """

    process: Process
    origin: np.ndarray
    stages: np.ndarray
    scale: np.ndarray
    opens: np.ndarray


def parts_of(whole: Process) -> Iterator[Part]:
    """One for each group of states and stages that lead to each other, unless it dies out."""
    count, size = whole.present.shape
    edges = list(zip(whole.source, whole.target, whole.which))
    blocks = np.zeros((count, size, count, size), dtype=bool)
    for source, target, which in edges:
        blocks[target, :, source] |= whole.matrices[which] > 0
    pattern = blocks.reshape(count * size, count * size)
    graph = Graph(pattern)
    looped = [(group, period) for group in graph.groups() if (period := graph.period(group))]
    for group, period in looped:
        if period == 1:
            others = {k for other, _ in looped if other is not group for k in other}
            group = _with_spurs(graph, group, others, size)
        phase = _phases(pattern, group, period).reshape(count, size)
        if (process := _in_phases(whole, phase, period)) is None or process[0].dies():
            continue
        above, below = (
            np.isin(np.arange(count * size), x).reshape(count, size)
            for x in (graph.ancestors(group), graph.descendants(group))
        )
        opens = np.zeros(whole.matrices.shape, dtype=bool)
        for source, target, which in edges:
            fits = (phase[target][:, None] == (phase[source] + 1) % period) & (phase[source] >= 0)
            opens[which] |= np.outer(above[target], below[source]) & ~fits
        yield _scaled(*process, opens & (whole.matrices == 0))


def _with_spurs(graph: Graph, group: list[int], looped: set[int], size: int) -> list[int]:
    """The group, and its stages where they lie on no loop, as the young after a barren year do.

    These leave its growth as it is, but its sensitivities to the zeros need them.
    """
    stages, found = {k % size for k in group}, set(group)
    free = {k for k in range(graph.size) if k % size in stages} - looped
    ways = graph.ancestors, graph.descendants
    for away, back in (ways, ways[::-1]):
        side = set(away(group))
        found |= {k for k in (side & free).difference(group) if side & set(back([k])) <= free}
    return sorted(found)


def _phases(pattern: np.ndarray, group: list[int], period: int) -> np.ndarray:
    """The steps from the group's first member to each, modulo its period; -1 outside it."""
    phase, inside = np.full(len(pattern), -1), np.isin(np.arange(len(pattern)), group)
    front, steps = np.array(group if period == 1 else group[:1]), 0
    while front.size:
        phase[front], steps = steps % period, steps + 1
        front = np.flatnonzero(pattern[:, front].any(1) & inside & (phase < 0))
    return phase


def _in_phases(whole: Process, phase: np.ndarray, period: int) -> tuple[Process, np.ndarray] | None:
    """None if an environment leaves no one in the group."""
    pairs = [(s, k) for s, row in enumerate(phase) for k in range(period) if (row == k).any()]
    number = {pair: k for k, pair in enumerate(pairs)}
    edges = [
        (number[state, k], number.get((whole.target[edge], (k + 1) % period), -1), edge)
        for state, k in pairs
        for edge in np.flatnonzero(whole.source == state)
    ]
    source, target, edge = np.array(edges).T
    if (target < 0).any():
        return None
    origin = np.array([state for state, _ in pairs])
    shares = whole.shares[origin] / np.bincount(origin)[origin]
    present = np.array([phase[state] == k for state, k in pairs])
    which, chance = whole.which[edge], whole.chance[edge]
    return Process(whole.matrices, source, target, which, chance, shares, present), origin


def _scaled(process: Process, origin: np.ndarray, opens: np.ndarray) -> Part:
    """In units of about the same reproductive value, so that seeds do not outweigh adults."""
    stages = np.flatnonzero(process.present.any(0))
    matrices = process.matrices[:, stages][:, :, stages]
    mean = np.tensordot(np.bincount(process.which, process.flux, len(matrices)), matrices, 1)
    units = linalg.matrix_balance(mean - np.diag(mean.diagonal()), False, separate=True)[1][0]
    values, vectors = np.linalg.eig((mean * units / units[:, None]).T)
    scale = np.abs(vectors[:, values.real.argmax()])
    scale = np.maximum(scale / scale.max(), 1e-16) / units
    matrices = matrices * scale[:, None] / scale
    process = process._replace(matrices=matrices, present=process.present[:, stages])
    return Part(process, origin, stages, scale, opens)
