"""Polynomials in the stage mix that take the noise out of a long-run mean.

For any function h of the stage mix x, ``h(x) - E h(next x)`` has the long-run mean 0. So it may
be subtracted from whatever is averaged. A polynomial h is fitted, by least squares, so that what
is left is constant. The mean of that at fresh points is right whatever the fit, and its spread
there is the measure of its error.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from symdemog._backends.stochastic.process import Process
from symdemog._backends.stochastic.walk import Points, applied, joined

# A direction in which the points spread less than this is left out.
_FLAT = 1e-11
_HIGHEST_DEGREE = 24
# How many points a search for rare sequences follows, and for how many steps.
_BEAM, _LONGEST_TAIL = 16, 20
_RIDGE = 1e-13
# Monomials are worked out for this many numbers at a time.
_BLOCK = 2**19


class Chart:
    """Coordinates for the stage mixes of one state, and its monomials in order of importance.

    The exact h is ``E log(V'x)``, over the reproductive values V that the future may bring. So a
    direction matters as far as both x and V vary along it, and the axes are those of balanced
    truncation. ``evenness`` below 1 favours the monomials that the mean of x itself needs.
    """

    def __init__(self, x: np.ndarray, future: np.ndarray, evenness: float) -> None:
        size = len(x)
        x, future = (y if y.size else np.ones((size, 1)) for y in (x, future))
        self.value = future.mean(1)
        for _ in range(2):
            x = x / (self.value @ x + 1e-300)
            future = future / (x.mean(1) @ future + 1e-300)
            self.value = future.mean(1)
        self.value = self.value + 1e-6 * self.value.mean() * (self.value < 1e-6 * self.value.mean())
        x = x / (self.value @ x)
        self.centre = x.mean(1)
        axes, spreads, _ = np.linalg.svd((x.T - self.centre).T / x.shape[1] ** 0.5, False)
        axes, spreads = axes[:, spreads > _FLAT], spreads[spreads > _FLAT]
        effects = (future.T - self.value) @ (axes * spreads)
        squares, turn = np.linalg.eigh(effects.T @ effects / len(effects))
        self.axes = (axes / spreads @ turn[:, ::-1]).T / 2
        self.importance = np.clip(np.abs(squares[::-1]) ** 0.5, 1e-12, 0.7).tolist()
        self.terms: list[tuple[int, int]] = []
        self._more = self._monomials(evenness)

    def _monomials(self, evenness: float) -> Iterator[tuple[int, int]]:
        """Each is an earlier one (or 1, which is number 0) times a coordinate."""
        sizes, degrees, weights = [1.0], [0], self.importance
        waiting = [(-1.0, 0, 0)] * bool(weights)
        while waiting:
            _, parent, axis = heapq.heappop(waiting)
            sizes.append(sizes[parent] * weights[axis])
            degrees.append(degrees[parent] + 1)
            yield parent, axis
            for k, j in ((parent, axis + 1), (len(sizes) - 1, axis)):
                if j < len(weights) and degrees[k] < _HIGHEST_DEGREE and sizes[k] > 1e-14:
                    heapq.heappush(waiting, (-sizes[k] * weights[j] ** evenness, k, j))

    def count(self, wanted: int) -> int:
        """How many of ``wanted`` monomials there are."""
        while len(self.terms) < wanted and (term := next(self._more, None)):
            self.terms.append(term)
        return min(wanted, len(self.terms))

    def reach(self, x: np.ndarray) -> np.ndarray:
        """How far out each mix lies."""
        return np.linalg.norm(self.axes @ (x / (self.value @ x) - self.centre[:, None]), axis=0)

    def monomials(self, x: np.ndarray, count: int) -> np.ndarray:
        """For mixes whose total reproductive value is 1, along the first axis of ``x``."""
        z = self.axes @ (x.reshape(len(x), -1) - self.centre[:, None])
        table = np.empty((count + 1, z.shape[1]))
        table[0] = 1
        for row, (parent, axis) in zip(table[1:], self.terms):
            np.multiply(table[parent], z[axis], out=row)
        return table[1:].reshape(count, *x.shape[1:])


def charts_for(process: Process, points: Points, future: Points, evenness: float) -> list[Chart]:
    return [
        Chart(points.x[:, points.state == s], future.x[:, future.state == s], evenness)
        for s in range(len(process.shares))
    ]


class Fit:
    """The least squares at ``points``, with up to ``size`` monomials for each state."""

    def __init__(self, process: Process, charts: list[Chart], size: int, points: Points) -> None:
        self.process, self.charts, self.points = process, charts, points
        self.counts = [chart.count(size) for chart in charts]
        growth, table = self.at(points)
        share = points.weight / points.weight.sum()
        self.root = share**0.5
        self.table = (table - (table @ share)[:, None]) * self.root
        gram = self.table @ self.table.T
        # The monomials are about 1, so this leaves alone what is only rounding.
        gram.flat[:: len(gram) + 1] += _RIDGE * np.maximum(gram.diagonal(), 1) * len(gram) ** 0.5
        self.factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
        left = (growth - growth @ share) * self.root
        self.coefficients = self._solve(self.table @ left)
        self.coefficients += self._solve(self.table @ (left - self.coefficients @ self.table))

    def _solve(self, b: np.ndarray) -> np.ndarray:
        return linalg.cho_solve(self.factor, b, check_finite=False)

    def at(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The expected log growth in the next step, and rows whose long-run means are 0."""
        process, edges = self.process, np.cumsum([0, *self.counts])
        growth = np.zeros(len(points.state))
        table = np.zeros((edges[-1] + len(self.charts), len(growth)))
        table[edges[-1] :] = -process.shares[:, None]
        for state, chart in enumerate(self.charts):
            own = np.flatnonzero(points.state == state)
            table[edges[-1] + state, own] += 1
            leaving = np.flatnonzero(process.source == state)
            width = max(16, _BLOCK // (max(*self.counts, len(points.x)) * len(leaving)))
            for start in range(0, len(own), width):
                span = slice(start, start + width)
                some = span if len(own) == len(growth) else own[span]
                x = points.x[:, some] / (chart.value @ points.x[:, some])
                block = np.zeros((edges[-1], x.shape[1]))
                block[edges[state] : edges[state + 1]] = chart.monomials(x, self.counts[state])
                for target in np.unique(process.target[leaving]).tolist():
                    taken, ahead = leaving[process.target[leaving] == target], self.charts[target]
                    images = process.matrices[process.which[taken]] @ x
                    images = images.transpose(1, 0, 2) * process.present[target][:, None, None]
                    totals = np.tensordot(ahead.value, images, 1)
                    growth[some] += process.chance[taken] @ np.log(totals)
                    terms = ahead.monomials(images / totals, self.counts[target])
                    block[edges[target] : edges[target + 1]] -= process.chance[taken] @ terms
                table[: edges[-1], some] = block
        return growth, table

    def growth(self, points: Points) -> np.ndarray:
        """At each point, a number whose long-run mean is log λs. A perfect fit gives just that."""
        growth, table = self.at(points)
        return growth - self.coefficients @ table

    def tail(self, points: Points, values: np.ndarray, count: int) -> tuple[float, Points]:
        """The error that sequences too rare for ``count`` points may hide, and where they lead.

        A polynomial can be far out where no point has been. So the points whose ``values`` of
        ``growth`` stray most are followed through every environment, and the worst of those
        again. So are the outermost: on the way to them, h can go astray at no cost to the fit.
        """
        process, centre = self.process, np.median(values)
        beam = max(2, min(_BEAM, 200 * len(self.charts) // len(process.chance)))

        def worst(some: Points, effects: np.ndarray) -> Points:
            reach = np.zeros(len(effects))
            for state, chart in enumerate(self.charts):
                own = some.state == state
                reach[own] = chart.reach(some.x[:, own])
            chosen = np.union1d(np.argsort(-effects)[:beam], np.argsort(-reach)[:beam])
            return Points._make(part[..., chosen] for part in some)

        shares = points.weight / points.weight.sum()
        found = [worst(points._replace(weight=shares), shares * np.abs(values - centre))]
        hidden = [0.0]
        for _ in range(_LONGEST_TAIL):
            last = found[-1]
            parent, edge = np.nonzero(last.state[:, None] == process.source)
            x = applied(process.matrices, process.which[edge], last.x.T[parent])
            x *= process.present[target := process.target[edge]]
            weight = last.weight[parent] * process.chance[edge]
            some = Points(x.T / x.sum(1), target, last.chain[parent], weight)
            effects = weight * np.abs(self.growth(some) - centre)
            hidden.append(effects[weight * count < 1].sum())
            found.append(worst(some, effects))
            if np.median(found[-1].weight) * count < 1e-3 and hidden[-1] <= max(hidden) / 4:
                break
        rare = joined(found[1:])
        return sum(hidden), rare._replace(weight=np.maximum(rare.weight * len(values), 1e-3))

    def corrections(self, points: Points, weights: np.ndarray) -> np.ndarray:
        """Weights for the fit's own points, that take the noise out of any sum by ``weights``."""
        errors = self.at(points)[1] @ weights
        found = -(self.table.T @ self._solve(errors)) * self.root[:, None]
        # They sum to 0 but for rounding, which the solve magnifies.
        return found - np.outer(self.root**2, found.sum(0))
