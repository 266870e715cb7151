"""The life-cycle graph of a matrix. ``pattern[i, j]`` is an arc from stage j to stage i."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from math import gcd

import numpy as np

from symdemog._errors import listing


class Graph:
    """Sets of stages are held as the bits of an integer, which is quick at every size in use."""

    def __init__(self, pattern: np.ndarray) -> None:
        self.size = len(pattern)
        self.sources = _masks(pattern)
        self.targets = _masks(pattern.T)

    def descendants(self, stages: Iterable[int]) -> list[int]:
        """``stages`` and all that they lead to."""
        return list(members(_spread(mask(stages), self.targets)))

    def ancestors(self, stages: Iterable[int]) -> list[int]:
        """``stages`` and all that lead to them."""
        return list(members(_spread(mask(stages), self.sources)))

    def groups(self) -> list[list[int]]:
        """The strongly connected groups, each before those that it leads to."""
        left, found = (1 << self.size) - 1, []
        while left:
            first = left & -left
            below = _spread(first, self.targets)
            group = _spread(first, self.sources, below)
            found.append((-below.bit_count(), list(members(group))))
            left &= ~group
        return [group for _, group in sorted(found)]

    def period(self, group: Sequence[int]) -> int:
        """The greatest common divisor of the lengths of a group's loops; 0 if it has none."""
        inside, depth, period = mask(group), {group[0]: 0}, 0
        queue = [group[0]]
        for stage in queue:
            for target in members(self.targets[stage] & inside):
                if target not in depth:
                    depth[target] = depth[stage] + 1
                    queue.append(target)
                period = gcd(period, depth[stage] + 1 - depth[target])
            if period == 1:
                break
        return period

    def loops(self) -> Iterator[list[int]]:
        """Every loop that visits no stage twice, from its lowest stage."""
        for start in range(self.size):
            paths = [([start], (1 << self.size) - (2 << start))]
            while paths:
                path, free = paths.pop()
                if self.targets[path[-1]] >> start & 1:
                    yield path
                # Step only where the way back is still open, so that no search is wasted.
                back = _spread(1 << start, self.sources, free)
                for target in reversed(list(members(self.targets[path[-1]] & free & back))):
                    paths.append(([*path, target], free & ~(1 << target)))


def reachable(pattern: np.ndarray) -> np.ndarray:
    """1 at ``[i, j]`` if stage j is, or leads to, stage i."""
    reach = np.eye(len(pattern)) + (pattern != 0)
    for _ in range(len(pattern).bit_length()):
        if not reach.all():
            reach = np.sign(reach @ reach)
    return reach


def mask(stages: Iterable[int]) -> int:
    return sum(1 << int(stage) for stage in set(stages))


def members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def group_name(group: Iterable[int], stages: Sequence[str]) -> str:
    return "{" + listing((stages[index] for index in group), most=6) + "}"


def _masks(pattern: np.ndarray) -> list[int]:
    packed = np.packbits(pattern.astype(bool), axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def _spread(start: int, neighbours: list[int], within: int = -1) -> int:
    reached = frontier = start
    while frontier:
        step = 0
        for stage in members(frontier):
            step |= neighbours[stage]
        frontier = step & within & ~reached
        reached |= frontier
    return reached
