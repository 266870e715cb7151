"""Branches of equilibria and cycles along one parameter, and the bifurcations on them.

A branch is followed by its length (Keller 1977), so it may turn back. A place on it holds the
logarithms of the numbers, and the logit of the parameter's position within its bounds.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from symdemog._algebra.graph import Graph
from symdemog._backends.dynamics.cycles import fates, starts_around
from symdemog._backends.dynamics.enclosure import REACH
from symdemog._backends.dynamics.maps import Map
from symdemog._backends.dynamics.newton import solved_each, system
from symdemog._backends.dynamics.search import bad_rate, fixed_points

KINDS = ("transcritical", "fold", "flip", "Neimark-Sacker")
_SEEDS = logit(np.r_[0.001, 0.01, np.linspace(0.05, 0.95, 11) + 0.0013, 0.995])
_END, _STRIDE, _MOST_STEPS = 20, 0.2, 3000
# A modulus beyond this is above 1, and no modulus near 1 may change by more than this in a step.
_ABOVE_ONE, _MOST_CHANGE = 1 + 1e-12, 0.06


class Place(NamedTuple):
    """``inside`` has the multipliers of the stages that are present, by rising modulus. For each
    of the others, ``outside`` has the growth rate of its group, were that to invade."""

    y: np.ndarray
    tangent: np.ndarray
    value: float
    x: np.ndarray
    inside: np.ndarray
    outside: np.ndarray

    @property
    def moduli(self) -> np.ndarray:
        return np.r_[np.abs(self.inside), self.outside]


class Event(NamedTuple):
    """``beside`` is a regular place next to it."""

    value: float
    kind: str
    period: int
    beside: Place


class Diagram:
    """All branches that pass the points found at some values of the parameter at ``position``."""

    def __init__(
        self, rule: Map, theta: np.ndarray, position: int, bounds: tuple[float, float], period: int
    ) -> None:
        self.rule, self.theta, self.position, self.bounds = rule, theta, position, bounds
        self.branches: list[tuple[int, list[Place]]] = []
        self.events: list[Event] = []
        # The values at which a branch could be followed no further, for no known reason.
        self.losses: list[float] = []
        with np.errstate(all="ignore"):
            self._search(period)

    def at(self, where: float) -> np.ndarray:
        (low, high), theta = self.bounds, self.theta.copy()
        theta[self.position] = low * expit(-where) + high * expit(where)
        return theta

    def _where(self, values: np.ndarray) -> list[float]:
        found = logit((values - self.bounds[0]) / (self.bounds[1] - self.bounds[0]))
        return found[np.abs(found) < _END].tolist()

    def _search(self, most_period: int) -> None:
        rule, seeds = self.rule, [*self._where(self.theta[[self.position]]), *_SEEDS]
        points = cache(lambda where: fixed_points(rule, self.at(where)).points)
        for where in seeds:
            for x in [np.zeros(rule.size), *(p.x for p in points(where))]:
                self._add(x, where, 1)
        width, tried = self.bounds[1] - self.bounds[0], 0
        while most_period > 1 and (seeds or tried < len(self.events)):
            # A cycle of twice the period is born beside each flip.
            for event in (x for x in self.events[tried:] if x.kind == "flip"):
                if 2 * event.period <= most_period:
                    seeds += self._where(
                        event.value + width * np.outer([-1, 1], [1e-3, 1e-2]).ravel()
                    )
            tried = len(self.events)
            while seeds:
                theta = self.at(where := seeds.pop())
                starts = starts_around(points(where), rule.size)
                for cycle in fates(rule, theta, starts[:, ::4], 800).cycles:
                    if len(cycle) <= most_period:
                        self._add(cycle.ravel(), where, len(cycle))

    def _add(self, x: np.ndarray, where: float, period: int) -> None:
        turns = [np.roll(x, k * self.rule.size) for k in range(period)]
        for known, places in self.branches:
            if known == period and any(_passes(places, each, where) for each in turns):
                return
        curve = _Curve(self, x > 0, period)
        ahead = np.eye((x > 0).sum() + 1)[-1]
        if first := curve.place(np.r_[np.log(x[x > 0]), where], ahead):
            back = first._replace(tangent=-first.tangent)
            self.branches.append((period, [*curve.walk(back)][::-1] + [*curve.walk(first)][1:]))


def _passes(places: list[Place], x: np.ndarray, where: float) -> bool:
    if ((places[0].x > 0) != (x > 0)).any() or len(places) < 2:
        return False
    line = np.array([place.y for place in places]) - np.r_[np.log(x[x > 0]), where]
    along = np.diff(line, axis=0)
    share = np.clip(-(line[:-1] * along).sum(1) / (along**2).sum(1), 0, 1)
    gaps = np.linalg.norm(line[:-1] + share[:, None] * along, axis=1)
    return bool((gaps < 0.03 * np.linalg.norm(along, axis=1)).any())


class _Curve:
    def __init__(self, diagram: Diagram, present: np.ndarray, period: int) -> None:
        self.diagram, self.present, self.period = diagram, present, period
        self.rule = diagram.rule.repeated(period)

    def _numbers(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(self.rule.size)
        x[self.present] = np.exp(y[:-1])
        return x

    def place(self, y: np.ndarray, heading: np.ndarray) -> Place | None:
        """The place on the branch that is level with ``y``, as seen along ``heading``."""
        rule, present, at, most = self.rule, self.present, self.diagram.at, 0.1
        tangent = heading
        while present.any():
            # The parameter's column only steers the steps, so a difference will do for it.
            theta = np.column_stack([at(y[-1] + change) for change in (0, -1e-4, 1e-4)])
            misfit, matrices = system(rule, np.tile(self._numbers(y)[:, None], 3), theta)
            column = (misfit[present, 1] - misfit[present, 2]) / 2e-4
            matrix = np.vstack([np.c_[matrices[0][np.ix_(present, present)], column], heading])
            right = np.c_[np.r_[misfit[present, 0], 0], np.eye(len(y))[-1]]
            step, tangent = solved_each(matrix[None], right[:, :, None])[0][:, :, 0].T
            y, length = y + step, np.abs(step).max()
            if length < (1e-4 if np.abs(misfit[:, 0]).max() < 1e-15 else 1e-8):
                break
            if not length < most:
                return None
            most = length / 2
        x, theta = self._numbers(y), at(y[-1])
        points = x[:, None], theta[:, None]
        slopes = rule.linearised(*points)[1] if x.any() else rule.matrices_at(*points)
        if not np.isfinite(slopes).all():
            return None
        inside, rest = (slopes[0][np.ix_(some, some)] for some in (present, ~present))
        outside = np.zeros(len(rest))
        for group in Graph(rest != 0).groups() if rest.size else ():
            outside[group] = np.abs(np.linalg.eigvals(rest[np.ix_(group, group)])).max()
        values = np.linalg.eigvals(inside)
        multipliers = values[np.abs(values).argsort()] ** self.period, outside**self.period
        return Place(
            y, tangent / np.linalg.norm(tangent), theta[self.diagram.position], x, *multipliers
        )

    def _is_admitted(self, y: np.ndarray) -> bool:
        return not bad_rate(self.rule, self._numbers(y), self.diagram.at(y[-1]))

    def _is_smooth(self, place: Place) -> bool:
        """False where rounding swamps a rate, as it may on the way to extinction."""
        change = 1e-6 * np.cos(np.arange(self.rule.size))
        x = place.x[:, None] * np.exp(np.outer(change, [0, -1, 1]))
        misfit, matrices = system(self.rule, x, self.diagram.at(place.y[-1])[:, None])
        errors = (misfit[:, 1] - misfit[:, 2]) / 2 - matrices[0] @ change
        return bool((np.abs(errors[self.present]) < 1e-10).all())

    def walk(self, first: Place) -> Iterator[Place]:
        here, stride, gone = first, _STRIDE / 4, 0.0
        yield first
        if not self._is_admitted(first.y):
            return
        for _ in range(_MOST_STEPS):
            goal = here.y + stride * here.tangent
            there = self.place(goal, here.tangent)
            is_admitted = self._is_admitted(there.y if there else goal)
            if there and not self._is_smooth(there):
                self.diagram.losses += [here.value] * bool(abs(here.tangent[-1]) > 1e-2)
                return
            if not (there and is_admitted and _is_close(here, there, stride)):
                if (stride := stride / 2) > 1e-7:
                    continue
                self.diagram.losses += [here.value] * is_admitted
                return
            self._note_events(here, there, stride)
            yield there
            # Towards extinction or infinity, the parameter comes to a standstill.
            is_still = max(abs(here.tangent[-1]), abs(there.tangent[-1])) < 1e-9
            is_round = gone > 3 * stride and np.linalg.norm(here.y - first.y) < stride
            if is_still:
                self._note_extinction(first, there)
            if is_still or abs(there.y[-1]) > _END or np.abs(there.y).max() > REACH:
                return
            if is_round and here.tangent @ first.tangent > 0.9:
                return
            is_far = abs(there.y[-1]) > 6 or abs(there.tangent[-1]) < 1e-3
            here, gone, stride = there, gone + stride, min(1.5 * stride, _STRIDE * (1 + 3 * is_far))
        self.diagram.losses.append(here.value)

    def _note_extinction(self, first: Place, last: Place) -> None:
        """Where a rate is 0/0 at extinction, as with two sexes, only this branch shows its end."""
        rising, falling = last.tangent[:-1] > 1e-3, last.tangent[:-1] < -1e-3
        limit = self._numbers(np.r_[np.where(falling, -np.inf, last.y[:-1]), 0])
        if not rising.any() and bad_rate(self.rule, limit, self.diagram.at(last.y[-1])):
            end = self.place(last.y + 20 * last.tangent, last.tangent) or last
            self.diagram.events.append(Event(end.value, "transcritical", self.period, first))

    def _note_events(self, here: Place, there: Place, stride: float) -> None:
        """Find where each modulus that passes 1 does so."""
        from scipy.optimize import brentq

        seen = {0.0: here, stride: there}

        def excess(length: float, k: int, level: float) -> float:
            if length not in seen:
                # Only where two branches cross is no place found.
                if not (place := self.place(here.y + length * here.tangent, here.tangent)):
                    seen[length] = seen[min(seen, key=lambda other: abs(other - length))]
                    return 0
                seen[length] = place
            return seen[length].moduli[k] - level

        for k in np.flatnonzero((here.moduli > _ABOVE_ONE) != (there.moduli > _ABOVE_ONE)):
            level = 1 if min(here.moduli[k], there.moduli[k]) < 1 else _ABOVE_ONE
            found = seen[length := brentq(excess, 0, stride, (k, level), xtol=1e-15, disp=False)]
            z = found.inside[k] if k < len(found.inside) else None
            if z is None or abs(z - 1) < 1e-4:
                is_turn = z is not None and here.tangent[-1] * there.tangent[-1] < 0
                kind = "fold" if is_turn else "transcritical"
            else:
                kind = "flip" if abs(z + 1) < 1e-6 else "Neimark-Sacker"
            beside = here if length > stride / 2 else there
            self.diagram.events.append(Event(found.value, kind, self.period, beside))


def _is_close(here: Place, there: Place, stride: float) -> bool:
    if not here.tangent @ there.tangent > 0.99:
        return False
    old, new = (np.minimum(place.moduli, 2) for place in (here, there))
    return stride < 1e-3 or np.abs(new - old).max() < _MOST_CHANGE
