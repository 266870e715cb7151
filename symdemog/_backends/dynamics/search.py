"""All the fixed points of a map that have no negative number or rate, and whether that is all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.dynamics.enclosure import REACH, Enclosure
from symdemog._backends.dynamics.maps import Map, in_field, run
from symdemog._backends.dynamics.newton import MOST_MAGNIFICATION, from_afar, measured, system

_MOST_SUPPORTS, _MOST_BOXES, _MOST_ROUNDS, _MOST_STARTS = 64, 6000, 150, 120
# A radius within this of 1 says neither stable nor unstable.
MARGIN = 1e-9


class FixedPoint(NamedTuple):
    """``radius`` is the Jacobian's. One that ``is_singular`` is at a fold, or is not isolated."""

    x: np.ndarray
    radius: float
    is_singular: bool


class Found(NamedTuple):
    """Those other than 0, by rising total. ``obstacle`` says why one more was not admitted."""

    points: list[FixedPoint]
    is_complete: bool
    obstacle: str


def radii(matrices: np.ndarray) -> np.ndarray:
    """The spectral radius of each, and NaN if it is not finite."""
    is_finite = np.isfinite(matrices).all((1, 2))
    values = np.linalg.eigvals(np.where(is_finite[:, None, None], matrices, 0))
    return np.where(is_finite, np.abs(values).max(1), np.nan)


def radii_at(rule: Map, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The Jacobian's. At an empty stage a slope may be 0/0, as for exp(-m/f), but have a limit."""
    found = radii(rule.linearised(x, theta)[1])
    if np.isnan(found[(x == 0).any(0)]).any():
        beside = np.where(x, x, 1e-20 * x.min(0, initial=1, where=x > 0))
        return np.where(np.isnan(found), radii(rule.linearised(beside, theta)[1]), found)
    return found


@np.errstate(all="ignore")
def radius_at_zero(rule: Map, theta: np.ndarray) -> float:
    """The growth rate of a small population; NaN if a rate is not admitted there."""
    none = np.zeros(rule.size)
    low = radii(rule.matrices_at(none[:, None], theta))[0]
    return np.nan if bad_rate(rule, none, theta) else low


def bad_rate(rule: Map, x: np.ndarray, theta: np.ndarray) -> str:
    """Names a rate that is negative or undefined at the point ``x``, if one is."""
    rates = rule.floats(rule.rates, x[:, None], theta[:, None])[:, 0]
    for k in np.flatnonzero(~np.isfinite(rates) | (rates < -ROUNDING)):
        return f"{rule.places[k]} is {rates[k]:.6g}, and a rate must be finite and not negative"
    return ""


@np.errstate(all="ignore")
def fixed_points(rule: Map, theta: np.ndarray, start: np.ndarray | None = None) -> Found:
    """``start`` is one more place to search from."""
    supports, is_complete = _supports(rule, theta)
    search = _Search(rule, theta)
    if start is not None:
        search.try_from(np.nan_to_num(start, nan=np.nanmax(start))[:, None])
    for enclosure in supports:
        is_cleared = search.clears(enclosure)
        # Boxes in which a rate is negative are ruled out, but a point there explains a refusal.
        if not is_cleared or (enclosure.has_negative_rates and not search.points):
            search.try_from(scattered(rule, theta, enclosure.present))
        is_complete &= is_cleared
    points = sorted(search.points, key=lambda point: point.x.sum())
    return Found(points, is_complete and not any(x.is_singular for x in points), search.obstacle)


def _supports(rule: Map, theta: np.ndarray) -> tuple[list[Enclosure], bool]:
    """Each set of stages that can persist without filling others; and whether that is all."""
    known: dict[bytes, Enclosure] = {}

    def closed(present: np.ndarray) -> Enclosure:
        while True:
            if (key := present.tobytes()) not in known:
                known[key] = Enclosure(rule, theta, present)
            wider = known[key].onward.descendants(np.flatnonzero(present))
            if len(wider) == present.sum():
                return known[key]
            present = np.isin(np.arange(rule.size), wider)

    whole = closed(np.ones(rule.size, dtype=bool))
    graph, found = Graph(whole.arcs), [whole]
    looped = [k for group in graph.groups() if graph.period(group) for k in group]
    bases = [np.zeros(rule.size, dtype=bool)]
    for base in bases:
        onward = closed(base).onward
        for stage in (k for k in looped if not base[k]):
            filled = np.isin(np.arange(rule.size), onward.descendants([stage]))
            if (each := closed(base | filled)) not in found:
                found.append(each)
                bases.append(each.present)
            if len(found) > _MOST_SUPPORTS:
                return found, False
    return found, True


def scattered(rule: Map, theta: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Starts on every scale: some near the mix that the rates there would keep, some far off."""
    totals = np.exp(np.linspace(-REACH / 2, REACH / 2, 2 * _MOST_STARTS))
    x = present[:, None] * totals
    for _ in range(20):
        image = np.nan_to_num(np.abs(rule.floats(rule.image, x, theta[:, None])))
        x = np.where(image > 0, np.sqrt(x * image), x / 2)
        x *= totals / x.sum(0)
    return np.hstack([x, x * np.exp(np.random.default_rng(0).normal(0, 2, x.shape))])


class _Search:
    def __init__(self, rule: Map, theta: np.ndarray) -> None:
        self.rule, self.theta, self.obstacle = rule, theta, ""
        self.points: list[FixedPoint] = []
        # Within this of each point, on the scale of logarithms, no other is looked for.
        self.reaches: list[float] = []

    def try_from(self, starts: np.ndarray, rounds: int = 70) -> None:
        rule, theta = self.rule, self.theta[:, None]
        x = from_afar(rule, starts, theta, rounds)
        x = x[:, np.isfinite(x).all(0)]
        magnifications = measured(rule, x, theta).magnification
        for point, magnification in zip(x.T, magnifications):
            is_singular = not magnification < MOST_MAGNIFICATION
            near = 1e-4 if is_singular else 1e-13 * max(magnification, 1e4)
            if any(np.allclose(point, other.x, near, 0) for other in self.points):
                continue
            if (is_singular and self._is_limit(point)) or not self._is_true(point):
                continue
            if problem := bad_rate(rule, point, self.theta):
                self.obstacle = problem
            elif not is_singular or sum(other.is_singular for other in self.points) < 3:
                (radius,) = radii_at(rule, point[:, None], theta)
                self.points.append(FixedPoint(point, float(radius), is_singular))
                self.reaches.append(near if is_singular else min(1e-4, 1e-2 / magnification))

    def _is_true(self, x: np.ndarray) -> bool:
        """Where a rate is a small difference, rounding makes fixed points of its own."""
        from symdemog._backends.numeric.digits import Digits

        field = Digits(80)
        image = run(self.rule.image, [*field.array(np.r_[x, self.theta])], in_field(field))
        return np.allclose(np.array(image, dtype=float), x, 1e-7, 0)

    def _is_limit(self, x: np.ndarray) -> bool:
        """Towards 0 and infinity the rates level out, and rounding may make a misfit vanish."""
        theta = self.theta[:, None]
        (rates,) = self.rule.matrices_at(x[:, None], theta)
        arrivals = (rates - np.diag(rates.diagonal())) @ x
        if ((arrivals > 0) & (arrivals < 1e-12 * x)).any():
            return True
        (matrix,) = np.nan_to_num(system(self.rule, x[:, None], theta)[1], posinf=0, neginf=0)
        beyond = x[:, None] * np.exp(np.outer(np.linalg.svd(matrix)[2][-1], [-1, 1]))
        return bool((np.abs(system(self.rule, beyond, theta)[0]) < 1e-9).all(0).any())

    def clears(self, enclosure: Enclosure) -> bool:
        """Split boxes until each is ruled out, or is next to a fixed point. False if some stay."""
        (low, high), tried_at = enclosure.whole, 0.3
        for _ in range(_MOST_ROUNDS):
            keep = enclosure.may_hold(low, high)
            for point, reach in zip(self.points, self.reaches):
                if ((point.x > 0) == enclosure.present).all():
                    centre = np.log(enclosure.weights @ point.x)[:, None]
                    keep &= ((low < centre - reach) | (high > centre + reach)).any(0)
            if not (count := keep.sum()):
                return True
            low, high = low[:, keep], high[:, keep]
            widths = high[:, 0] - low[:, 0]
            is_last = count > _MOST_BOXES or widths.max(initial=0) < 1e-12
            if is_last or widths.max() < tried_at:
                some = np.unique(np.linspace(0, count - 1, _MOST_STARTS).astype(int))
                self.try_from(enclosure.numbers((low + high)[:, some] / 2), 15)
                tried_at /= 100
            if is_last:
                break
            parts, step = int(np.clip(400 // count, 2, 32)), np.zeros((len(low), 1))
            step[widths.argmax()] = widths.max() / parts
            high = np.hstack([high - k * step for k in reversed(range(parts))])
            low = np.hstack([low + k * step for k in range(parts)])
        return False
