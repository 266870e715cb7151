"""Which fixed point or cycle a question is about. None is ever picked among several unasked."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from symdemog._backends.dynamics.cycles import MOST_PERIOD, MOST_STEPS, Fates
from symdemog._backends.dynamics.search import MARGIN, FixedPoint, Found
from symdemog._errors import NoAnswerError, listing, warn


class ExtinctionError(NoAnswerError):
    """The population has no equilibrium or cycle but 0."""


def shown(points: Iterable[np.ndarray]) -> str:
    return listing((f"[{listing((f'{y:.6g}' for y in x), 6)}]" for x in points), 5)


def equilibrium_among(found: Found, near: np.ndarray | None) -> FixedPoint:
    """``near`` is NaN in the stages of which it says nothing."""
    points = found.points
    if not points:
        _refuse_none(found)
    if len(points) > 1 and near is not None:
        table = np.array([point.x for point in points])
        gaps = np.sqrt(np.nansum(((table - near) / np.maximum(table.max(0), 1e-300)) ** 2, axis=1))
        points = [x for x, gap in zip(points, gaps) if gap <= gaps.min() * (1 + 1e-6)]
    if sum(point.is_singular for point in points) > 1:
        raise NoAnswerError(
            f"The equilibria are not isolated: they include {shown(x.x for x in points)}. Where "
            "the population ends depends on where it starts. Use project."
        )
    if len(points) > 1:
        raise NoAnswerError(
            f"There are {len(points)} equilibria besides extinction"
            f"{'' if near is None else ', all as near'}: {shown(x.x for x in points)}. "
            "Choose one with near=[...]; equilibria lists them with their stability."
        )
    if near is None and not found.is_complete and not points[0].is_singular:
        warn(
            f"The equilibrium {shown([points[0].x])} is the only one that was found, but others "
            "could not be ruled out. Give near=[...] to say that it is the one you mean."
        )
    return _regular(points[0])


def _regular(point: FixedPoint) -> FixedPoint:
    if point.is_singular:
        raise NoAnswerError(
            f"The equilibrium near {shown([point.x])} is at a fold or another branching, as far as "
            "floats can tell: the Jacobian has the eigenvalue 1, and the derivatives are infinite. "
            "Move a parameter slightly; bifurcations shows which way."
        )
    return point


def _refuse_none(found: Found) -> None:
    if found.obstacle:
        raise NoAnswerError(f"Where the numbers would be in balance, {found.obstacle}.")
    remedy = "The population dies out or grows without limit: ask at_low_density for growth_rate."
    if found.is_complete:
        raise ExtinctionError(f"The only equilibrium is extinction. {remedy}")
    raise ExtinctionError(
        "The search converged to no equilibrium but extinction, though it could not rule one "
        f"out. {remedy}"
    )


def mix_among(found: Found) -> FixedPoint:
    """Where the rates depend on proportions: the one mix that a population can settle on."""
    lasting = [point for point in found.points if not point.radius > 1 + MARGIN]
    # Around an unstable mix of more stages, the proportions may cycle for ever.
    if len(lasting) == 1 and not any(
        (x.x > 0).sum() > (lasting[0].x > 0).sum() for x in found.points
    ):
        if not found.is_complete and not lasting[0].is_singular:
            warn("One stable mix of stages was found, but others could not be ruled out.")
        return _regular(lasting[0])
    if len(lasting) > 1:
        raise NoAnswerError(
            "The growth rate depends on where the population starts, because there are several "
            f"stable mixes of stages: {shown(x.x / x.x.sum() for x in lasting)}. Use project."
        )
    cause = "the mix that would reproduce itself is unstable"
    cause = cause if found.points else found.obstacle or "the search converged to none"
    raise NoAnswerError(f"The population has no stable mix of stages: {cause}. Use project.")


def cycle_among(fates: Fates) -> np.ndarray:
    cycles = fates.cycles
    if len(cycles) == 1 and not fates.unsettled:
        return cycles[0]
    if cycles:
        kinds = [f"one of period {len(x)} through {shown(x[:1])}" for x in cycles]
        kinds += ["runs that settle on no cycle"] * bool(fates.unsettled)
        raise NoAnswerError(
            f"Where the population ends depends on where it starts. There are {listing(kinds, 5)}. "
            "Choose with near=[...], from which the population is then followed."
        )
    if fates.unsettled:
        raise NoAnswerError(
            f"The population settles on no cycle of up to {MOST_PERIOD} steps within "
            f"{MOST_STEPS:,} steps. It is chaotic, quasi-periodic, or next to a bifurcation. Use "
            "project, or plot_bifurcation_diagram."
        )
    if fates.obstacle:
        raise NoAnswerError(f"On the way to a cycle, {fates.obstacle}.")
    raise ExtinctionError("The population dies out or grows without limit, so it has no cycle.")
