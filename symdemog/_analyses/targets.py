"""The value of one parameter at which a quantity reaches a goal."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from symdemog._algebra.program import schedule
from symdemog._analyses.ranges import AdmissibleRange
from symdemog._analyses.shared import one_number
from symdemog._analyses.trials import Trials
from symdemog._backends.numeric.engine import estimates
from symdemog._backends.numeric.sampled import Estimates, estimators_in
from symdemog._errors import InputError, MissingValueError, NoAnswerError, listing, located
from symdemog._formula.tree import exact
from symdemog._model.quantity import Quantity, name_of, trace
from symdemog._model.view import view_of
from symdemog._progress import progress_bar
from symdemog._verbs.draws import parameter_names

# A value within this part of the goal has reached it.
_REACHED = 4e-15
_MOST_TURNS, _MOST_EDGES, _HALVINGS = 20, 4, 20


def target(
    quantity: Quantity, model: Any, parameter: str, goal: float, *, bounds: Any = None
) -> float:
    """The admissible value of ``parameter`` at which a single number equals ``goal``.

    A value is admissible if it is within the parameter's bounds and within ``bounds``, makes no
    rate negative, and takes no stage's survival above 1. Raises ``NoAnswerError`` if no such value
    reaches the goal, saying how near it comes, or if several do, listing them. The whole
    admissible range is searched, at some hundreds of points and at each turn between them. In
    random environments there are 13 points, or 25 if the range is wide.

    >>> round(sd.target(sd.growth_rate, sd.example("recruitment"), "S_a", goal=1), 6)
    0.647059
    """
    view = view_of(model)
    (name,) = parameter_names(view.parameters, [parameter])
    with located("goal"):
        goal = one_number(goal)
    curve = _Curve(quantity, model, name, goal)
    trials = Trials(quantity, model, [name], [])
    admissible = AdmissibleRange(trials.screen, name, bounds)
    samples = [
        curve.with_turns(*curve.scanned(x))
        if curve.is_sampled
        else curve.with_turns(x, trials({name: x}).table.to_numpy()[:, 0])
        for x in admissible.points()
    ]
    asked = f"{name_of(quantity)} = {goal:.10g}"
    found = sorted({root for x, y in samples for root in curve.roots(x, y)})
    if not (found or curve.is_sampled):
        samples = [curve.with_edges(x, y) for x, y in samples]
        found = sorted({root for x, y in samples for root in curve.roots(x, y)})
    if len(found) == 1:
        curve.warn_if_rough(found[0], *map(np.concatenate, zip(*samples)))
        return found[0]
    if len(found) > _MOST_TURNS:
        raise NoAnswerError(
            f"{name} is not determined: {asked} at many values from {found[0]:.6g} to "
            f"{found[-1]:.6g}."
        )
    if found:
        raise NoAnswerError(
            f"{len(found)} values of {name} give {asked}: {listing(f'{x:.10g}' for x in found)}. "
            "Choose one with bounds=(lower, upper)."
        )
    x, y = (np.concatenate(parts) for parts in zip(*samples))
    message = f"No admissible value of {name} gives {asked}. {admissible} "
    message += _shortfall(name, x, y, goal)
    if 1 < len(gaps := x[np.isnan(y)]) < len(x):
        message += f" It could not be found at some values from {gaps[0]:.6g} to {gaps[-1]:.6g}."
    raise NoAnswerError(message)


def _shortfall(name: str, x: np.ndarray, y: np.ndarray, goal: float) -> str:
    if np.isnan(y).all():
        return "The quantity is undefined throughout."
    least, greatest = np.nanmin(y), np.nanmax(y)
    if math.isclose(least, greatest, rel_tol=1e-12):
        return f"The quantity is {least:.6g} throughout."
    if least < goal < greatest:
        return "The quantity jumps over the goal."
    nearest = np.nanargmax(y) if goal > greatest else np.nanargmin(y)
    return f"The nearest it comes is {y[nearest]:.6g}, at {name} = {x[nearest]:.6g}."


class _Curve:
    """The quantity as a function of the parameter, from the numeric engine."""

    def __init__(self, quantity: Quantity, model: Any, name: str, goal: float) -> None:
        view = view_of(model)
        if (array := trace(quantity, view)).shape:
            raise InputError(
                "A target is for a single number. Pick one entry, as in "
                "lambda m: sd.stable_stage(m)['adult']."
            )
        self.program, self.parameters = schedule([array]), view.parameters
        self.name, self.goal = name, goal
        self.is_sampled = bool(estimators_in(self.program))
        self.found: dict[float, Estimates] = {}

    def __call__(self, x: float) -> float:
        values: dict[str, Fraction] = {self.name: exact(x)}
        try:
            if x not in self.found:
                self.found[x] = estimates(self.program, self.parameters, values)
            return float(self.found[x].values[0])
        except MissingValueError:
            raise
        except (InputError, NoAnswerError):
            return math.nan

    def error(self, x: float) -> float:
        """The sampling error at a point that was tried."""
        return self.found[x].error if x in self.found else 0.0

    def scanned(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Few of the points, since each takes long."""
        size = abs(float(self.parameters.numbers.get(self.name, 1))) or 1
        if x[-1] - x[0] <= 100 * size:
            x = np.unique(np.linspace(x[0], x[-1], 13))
        else:
            x = np.unique(x[np.linspace(0, len(x) - 1, 25).round().astype(int)])
        with progress_bar(None, "Searching", iterable=x.tolist()) as points:
            return x, np.array(list(map(self, points)))

    def warn_if_rough(self, root: float, x: np.ndarray, y: np.ndarray) -> None:
        """The error of the root follows from the slope between the points around it."""
        if root in self.found and self.found[root].is_rough:
            x, y = x[np.isfinite(y)], y[np.isfinite(y)]
            k = int(np.clip(x.searchsorted(root), 1, len(x) - 1))
            with np.errstate(all="ignore"):
                error = self.error(root) * abs((x[k] - x[k - 1]) / (y[k] - y[k - 1]))
            self.found[root].warn(f"about {error:.1g}")

    def with_turns(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points, and the turns between them: two roots may hide on either side of one."""
        from scipy.optimize import minimize_scalar

        with np.errstate(all="ignore"):
            steps = np.diff(y)
            noise = 6 * np.array(list(map(self.error, x.tolist())))
            real = np.flatnonzero(np.abs(steps) > 1e-11 * np.abs(y[1:]) + noise[1:] + noise[:-1])
            turns = [(a, b) for a, b in pairwise(real) if (steps[a] > 0) != (steps[b] > 0)]
            turns.sort(key=lambda turn: abs(y[turn[1]] - self.goal))
            points = dict(zip(x.tolist(), y.tolist()))
            for a, b in turns[:_MOST_TURNS]:
                sign, left, width = -np.sign(steps[a]), x[a], x[b + 1] - x[a]
                best = minimize_scalar(
                    lambda t, s=sign, left=left, width=width: s * self(left + t * width),
                    bounds=(0, 1),
                    options={"xatol": 1e-3 if self.is_sampled else 1e-12},
                )
                points[float(left + best.x * width)] = sign * best.fun
        x, y = np.array(sorted(points.items())).T
        return x, y

    def with_edges(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With points nearer to where the quantity ends, as an equilibrium does at extinction."""
        points = dict(zip(x.tolist(), y.tolist()))
        for k in np.flatnonzero(np.diff(np.isnan(y)))[:_MOST_EDGES]:
            inside, outside = (x[k + 1], x[k]) if np.isnan(y[k]) else (x[k], x[k + 1])
            for _ in range(_HALVINGS):
                if math.isnan(value := self(middle := float(inside + outside) / 2)):
                    outside = middle
                else:
                    inside, points[middle] = middle, value
        x, y = np.array(sorted(points.items())).T
        return x, y

    def roots(self, x: np.ndarray, y: np.ndarray) -> list[float]:
        """Where the curve crosses or touches the goal, given its values ``y`` at ``x``."""
        x, gap = x[~np.isnan(y)], y[~np.isnan(y)] - self.goal
        side = np.where(np.abs(gap) <= _REACHED * abs(self.goal), 0, np.sign(gap))
        found: list[float] = []
        for run in np.split(np.arange(len(x)), np.flatnonzero(np.diff(side)) + 1) if len(x) else ():
            first, last = run[0], run[-1]
            if not side[first]:
                # Points a hair apart are one root. A plateau is many.
                close = x[last] - x[first] <= 1e-6 * max(abs(x[first]), abs(x[last]), 1e-3)
                found += [min(x[run].tolist(), key=_length)] if close else x[run].tolist()
            elif first and side[first - 1]:
                found += self._crossing(x[first - 1], x[first], gap[first - 1 : first + 1])
        return found

    def _crossing(self, a: float, b: float, gaps: np.ndarray) -> list[float]:
        """The root between ``a`` and ``b``; none if the curve jumps, or has a pole, instead."""
        from scipy.optimize import brentq

        scale = float(np.abs(gaps).min())

        def squashed(x: float) -> float:
            gap = gaps[int(x == b)] if x in (a, b) else self(x) - self.goal
            return (
                0.0 if math.isnan(gap) or abs(gap) < self.error(x) / 2 else math.atan(gap / scale)
            )

        root = brentq(squashed, a, b, xtol=1e-15 * (b - a), rtol=1e-15, maxiter=200, disp=False)
        gap = abs(self(root) - self.goal)
        allowed = 1e-6 * scale + 1e-10 * abs(self.goal) + 4 * self.error(root)
        return [root] if gap <= allowed else []


def _length(x: float) -> int:
    return len(repr(x))
