"""How far a kernel's limits and its mesh move the growth rate."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._errors import InputError
from symdemog._model.kinds.kernel.mesh import Mesh
from symdemog._model.kinds.kernel.view import kernel_of
from symdemog._model.protocol import Finding, parameters_of

# A change in λ of this share is a finding.
_NOTICEABLE = 1e-4
# The shares of the range by which a limit is moved: the first at which all rates are admissible.
_WIDENINGS = (1 / 2, 1 / 8, 1 / 32)
_MOST_MORE_POINTS = 500


@dataclass(frozen=True)
class KernelAccuracy:
    """What ``kernel_accuracy`` returns. Each change is what would be added to ``growth_rate``.

    ``eviction`` is the change with the ``wider_limits``; ``below`` and ``above`` are those with
    one of them alone, and NaN if the rates are not admissible beyond that limit. ``mesh_error``
    is the change with the ``finer_mesh``.
    """

    growth_rate: float
    eviction: float
    below: float
    above: float
    wider_limits: tuple[float, float]
    mesh_error: float
    finer_mesh: int


def kernel_accuracy(model: Any) -> KernelAccuracy:
    """How much λ moves when a kernel's limits are widened, and when its mesh is refined.

    Each limit moves out by half the range, or as far as the rates stay admissible, and the mesh
    doubles. Without reproduction, λ is that of survival alone. Williams, Miller and Ellner (2012).

    >>> round(sd.kernel_accuracy(sd.example("soay-sheep").with_mesh(15)).mesh_error, 5)
    -0.00034
    """
    kernel, parameters = kernel_of(model), parameters_of(model)
    for formula in kernel.formulas.values():
        for name in sorted(kernel.names_in(formula) & parameters.values.keys()):
            parameters.number(name)  # refuses one without a value

    def rate(*panels: tuple[float, float, int]) -> float:
        other = replace(kernel, mesh=Mesh(kernel.mesh.rule, panels))
        try:
            matrix = np.sum([other.numbers(part, parameters) for part in kernel.parts], axis=0)
        except InputError:
            return math.nan
        with np.errstate(all="ignore"):
            return float(Dominant(Floats(), matrix).value)

    ((lower, upper, count),) = own = kernel.mesh.panels
    value, span = rate(*own), upper - lower
    steps = [
        (share * span, min(math.ceil(share * count), _MOST_MORE_POINTS)) for share in _WIDENINGS
    ]
    beneath = [(lower - width, lower, points) for width, points in steps]
    if lower > 0:  # sizes may have to be positive
        beneath = sorted([*beneath, (0.0, lower, steps[0][1])])[lower > steps[0][0] :]
    beyond = [(upper, upper + width, points) for width, points in steps]
    lows = (((panel,), x) for panel in beneath if (x := rate(panel, *own)) >= 0)
    highs = (((panel,), x) for panel in beyond if (x := rate(*own, panel)) >= 0)
    (low, below), (high, above) = next(lows, ((), math.nan)), next(highs, ((), math.nan))
    wider = Mesh(kernel.mesh.rule, (*low, *own, *high))
    finer = count + min(count, _MOST_MORE_POINTS)
    return KernelAccuracy(
        growth_rate=value,
        eviction=rate(*wider.panels) - value if low or high else math.nan,
        below=below - value,
        above=above - value,
        wider_limits=wider.limits,
        mesh_error=rate((lower, upper, finer)) - value,
        finer_mesh=finer,
    )


def accuracy_findings(model: Any, found: KernelAccuracy) -> Iterator[Finding]:
    kernel, least = kernel_of(model), _NOTICEABLE * found.growth_rate
    changes = {"lower": found.below, "upper": found.above}
    if (sides := tuple(k for k, x in changes.items() if abs(x) > least)) or abs(
        found.eviction
    ) > least:
        where = f"the {sides[0]} limit" if len(sides) == 1 else "both limits"
        cause = (
            f"The correction for eviction keeps individuals within {where}, but that moves λ"
            if kernel.eviction
            else f"Individuals are evicted at {where}, and count as dead"
        )
        remedy = "" if kernel.eviction else ", or choose a correction with eviction="
        yield Finding(
            "eviction",
            f"{cause}: with sizes from {found.wider_limits[0]:.4g} to {found.wider_limits[1]:.4g}, "
            f"λ changes by {found.eviction:+.2g}, from {found.growth_rate:.6g} to "
            f"{found.growth_rate + found.eviction:.6g}. Widen the limits if such sizes can "
            f"occur{remedy}.",
            sides,
        )
    if not abs(found.mesh_error) <= least:
        yield Finding(
            "coarse_mesh",
            f"The mesh is too coarse: with {found.finer_mesh} points, λ changes by "
            f"{found.mesh_error:+.2g}, from {found.growth_rate:.6g} to "
            f"{found.growth_rate + found.mesh_error:.6g}. Use more points, until it settles.",
        )


def accuracy_in_words(found: KernelAccuracy) -> str:
    changes = {"lower": found.below, "upper": found.above}
    fixed = [side for side, change in changes.items() if math.isnan(change)]
    text = f" A finer mesh moves λ by {found.mesh_error:.1e}"
    text += f", and wider limits by {found.eviction:.1e}." if len(fixed) < 2 else "."
    beyond = f" Eviction at the {' and '.join(fixed)} limit was not measured: the rates end there."
    return text + beyond * bool(fixed)
