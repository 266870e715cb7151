"""Ruling out fixed points in whole boxes of densities, by bounds on the rates.

The densities are the few sums of numbers on which the rates depend. Take one stage as the pivot
of each group that nothing enters. At a fixed point, what returns to a pivot along all loops is 1,
and the densities are sums over the pivots' descendants. Both grow with every rate, so the least
and the greatest rates in a box bound them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.program import Step
from symdemog._backends.dynamics.maps import Map, in_floats, run

# The logarithm of the greatest density that is searched, and minus that of the least.
REACH = 30 * np.log(10)
_SLACK = 2e-14
_RISING = ("exp", "log", "sqrt", "logistic")

Interval = tuple[Any, Any]


def _in_intervals(step: Step, *args: Interval) -> Interval:
    if not args:
        return (in_floats(step),) * 2
    (a, b), (c, d) = args[0], args[-1]
    if step.op == "negate":
        return -b, -a
    if step.op == "shortfall":
        return -np.expm1(d), -np.expm1(c)
    if step.op == "add":
        low, high = a + c, b + d
    elif step.op == "function":
        floor = 0 if step.attr[0] in ("log", "sqrt") else -np.inf
        low, high = (in_floats(step, np.maximum(x, floor)) for x in (a, b))
        low, high = (low, high) if step.attr[0] in _RISING else (np.nan, np.nan)
    else:
        if step.op == "power":  # of a negative number, only whole powers exist
            a, b = (np.where(np.ceil(c) <= d, x, np.maximum(x, 0)) for x in (a, b))
        bases = (a, b, np.clip(0, a, b)) if step.op == "power" else (a, b)
        ends = np.array(
            np.broadcast_arrays(*(in_floats(step, x, y) for x in bases for y in (c, d)))
        )
        if step.op == "multiply":
            ends[np.isnan(ends)] = 0
        else:
            is_wild = (c <= 0) & (d >= 0) if step.op == "divide" else (a < 0) & ((c < d) | (c < 0))
            ends = np.where(is_wild, np.nan, ends)
        low, high = ends.min(0), ends.max(0)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


class Enclosure:
    """For the fixed points at which just the stages in ``present`` are above 0.

    A box is a column of ``low`` and one of ``high``, which hold logarithms of densities.
    """

    def __init__(self, rule: Map, theta: np.ndarray, present: np.ndarray) -> None:
        self.rule, self.present = rule, present
        self.inputs = [(x, x) for x in (*np.zeros(rule.size), *theta)]
        steps = list(enumerate(rule.rates.steps))
        numbers = [k for k, x in steps if x.op == "parameter" and x.attr < rule.size]
        choice = self._densities(rule.crowding, theta)
        if choice is None or len(choice[0]) > 1:
            choices = filter(None, (choice, self._densities(numbers, theta)))
            choice = min(choices, key=lambda each: len(each[0]))
        # Each density's weights, and each step that is a constant plus a multiple of a density.
        self.weights, self.linear = choice
        self.whole = tuple(np.full((len(self.weights), 1), x) for x in (-REACH, REACH))
        least, most = self._rates(*self.whole)
        self.arcs = rule.matrices(most > 0)[0] * present > 0
        self.has_negative_rates = (least < 0).any()
        # These arcs stay open when more stages are present.
        self.onward = Graph(self.arcs | (rule.matrices((most > 0) & (least > -np.inf))[0] > 0))
        groups = [g for g in Graph(self.arcs).groups() if present[g[0]]]
        self.pivots = [g[0] for g in groups if not np.delete(self.arcs[g], g, axis=1).any()]

    def _densities(self, steps: list[int], theta: np.ndarray) -> tuple[np.ndarray, Any] | None:
        """None unless each of ``steps`` holds a sum of numbers with weights of one sign."""
        rows: list[np.ndarray] = []
        linear, size = {}, self.rule.size
        # The imaginary parts keep the weights apart from a constant, however large it is.
        inputs = [*1j * np.eye(size) * self.present, *theta]
        values = run(self.rule.rates.upto(*steps), inputs, in_floats) if steps else []
        for step, value in zip(steps, values):
            scale = value.imag[np.abs(value.imag).argmax()]
            row = value.imag / (scale or 1)
            if not (row >= 0).all():
                return None
            same = (k for k, other in enumerate(rows) if np.allclose(row, other, 1e-14, 0))
            if (k := next(same, len(rows))) == len(rows) and scale:
                rows.append(row)
            linear[step] = value.real[0], scale, k
        return np.reshape(rows, (-1, size)), linear

    def _rates(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The least and the greatest value of each rate in each box."""
        ends, known = np.exp([low, high]), {}
        for step, (constant, scale, k) in self.linear.items():
            pair = constant + scale * ends[:, k] if scale else (constant, constant)
            known[step] = pair[:: -1 if scale < 0 else 1]
        result = np.empty((2, len(self.rule.cells), low.shape[1]))
        for k, pair in enumerate(run(self.rule.rates, self.inputs, _in_intervals, known)):
            result[0, k], result[1, k] = pair
        return result

    def _per_pivot(self, rates: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What returns to each pivot, and the ``sums`` of numbers that go with one in it."""
        size, count = self.rule.size, rates.shape[1]
        table = np.zeros((size + len(sums), size, count))
        table[size:] = sums[:, :, None]
        for cell, rate in zip(self.rule.cells, np.maximum(rates, 0)):
            table[cell] += rate
        used = np.vstack([self.arcs, sums > 0])
        for k in np.setdiff1d(np.flatnonzero(self.present), self.pivots)[::-1]:
            used[k, k] = False
            block = np.ix_(rows := np.flatnonzero(used[:, k]), columns := np.flatnonzero(used[k]))
            by_way = table[rows, k][:, None] * table[k, columns] / np.maximum(1 - table[k, k], 0)
            table[block] += np.nan_to_num(by_way, nan=0, posinf=np.inf)
            used[block], used[k], used[:, k] = True, False, False
        return table[self.pivots, self.pivots], table[size:, self.pivots]

    def may_hold(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        least, most = self._rates(low, high)
        (under, few), (over, many) = (self._per_pivot(x, self.weights) for x in (least, most))
        possible = (most >= -_SLACK).all(0) & ((under <= 1 + _SLACK) & (over >= 1 - _SLACK)).all(0)
        # The most that each pivot can hold, and whether all of them then reach each density.
        room = (np.exp(high)[:, None] / few).min(0, initial=np.inf)
        reached = np.nan_to_num(room * many, nan=np.inf, posinf=np.inf).sum(1)
        return possible & (reached * (1 + _SLACK) >= np.exp(low)).all(0)

    def numbers(self, densities: np.ndarray) -> np.ndarray:
        """Numbers that would be a fixed point if one had these logarithms of densities."""
        rates = self._rates(densities, densities)[0]
        mixes = self._per_pivot(rates, np.diag(self.present * 1.0))[1]
        sums = np.einsum("ks,spm->kpm", self.weights, mixes)
        return (mixes * (np.exp(densities)[:, None] / sums).min(0, initial=1e30)).sum(1)
