"""Checking a quantity that has a sampling error: by a plain simulation, and by differences."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.program import Program, schedule
from symdemog._backends.numeric.sampled import Estimates, with_errors
from symdemog._errors import InputError, NoAnswerError
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import exact
from symdemog._model.quantity import Quantity, estimated, trace
from symdemog._model.view import View
from symdemog._verbs.sensitivity import derivative

SIGMAS = 5
# Differences are taken in this many parameters, or in fewer if each value is a simulation.
_MOST, _MOST_SIMULATED = 12, 3
_ROUNDING = 1e-12


def sampled_table(quantity: Quantity, view: View, random: np.random.Generator) -> pd.DataFrame:
    array = trace(quantity, view)
    found, program = estimated(view, array), schedule([array])
    note = f"Found by {found.method}, with an error of {found.error:.1g}."
    rows = {
        "numeric engine": _row("reference", "" if found.method == "exact" else note),
        "plain simulation": _by_simulation(program, view.parameters, found),
        "finite differences": _by_differences(quantity, view, program, found, random),
    }
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="route"))


def _row(status: str, note: str, value: float = math.nan, slope: float = math.nan) -> Any:
    errors = {"value error": value, "sensitivity error": slope}
    return {"status": status, "points": int(status != "skipped"), **errors, "note": note}


def _compared(ours: np.ndarray, other: np.ndarray, error: np.ndarray) -> tuple[str, float, float]:
    """The status, the greatest gap beside the greatest value, and the most errors in a gap."""
    with np.errstate(all="ignore"):
        gaps = np.where(ours == other, 0, np.abs(ours - other))
        if not (known := ~np.isnan(gaps)).any():
            return "skipped", math.nan, math.nan
        size = np.abs(ours[np.isfinite(ours)]).max(initial=0) or 1
        most = np.nan_to_num(gaps / (error + _ROUNDING * np.fmax(abs(ours), 1)))[known].max()
    return "passed" if most <= SIGMAS else "failed", gaps[known].max() / size, most


def _by_simulation(program: Program, parameters: Parameters, found: Estimates) -> Any:
    try:
        plain = with_errors(program, parameters, checking=True)
    except NoAnswerError:
        return _row("skipped", "It has no result to compare.")
    error = np.hypot(found.errors[0], plain.errors[0])
    status, gap, most = _compared(found.values[0], plain.values[0], error)
    gives = f"It gives {plain.text()}, which is" if error.size == 1 else "It is at most"
    return _row(status, f"{gives} {most:.1f} standard errors away.", value=gap)


def _by_differences(
    quantity: Quantity, view: View, program: Program, found: Estimates, random: np.random.Generator
) -> Any:
    valued = [name for name in view.parameters.values if name in program.parameters]
    most = _MOST_SIMULATED if found.method == "simulation" else _MOST
    if not (names := [valued[k] for k in sorted(random.permutation(len(valued))[:most])]):
        return _row("skipped", "The model has no parameters.")
    try:
        slopes = estimated(view, derivative(quantity, view, names))
    except NoAnswerError as reason:
        return _row("skipped", f"Only values were compared. {reason}")
    ours, errors = (x[0].reshape(-1, len(names)).T for x in (slopes.values, slopes.errors))
    other, doubts = np.stack([_difference(program, view, x, found) for x in names], axis=1)
    status, gap, _ = _compared(ours, other, np.hypot(errors, doubts))
    note = f"Taken in {len(names)} of {len(valued)} parameters, chosen by the seed."
    return _row(status, note * (len(names) < len(valued)), slope=gap)


def _difference(program: Program, view: View, name: str, found: Estimates) -> np.ndarray:
    """Richardson's quotient, and its error. It is one-sided on a boundary."""
    centre = float(view.parameters.numbers[name])
    step = (abs(centre) or 1) * min(0.02, max(2e-4, found.error ** (1 / 3)))

    def at(steps: int) -> Estimates:
        point = {name: exact(centre + steps * step)}
        return with_errors(program, view.parameters, point) if steps else found

    for ahead, behind in ((1, -1), (1, 0), (0, -1)):
        with suppress(InputError, NoAnswerError), np.errstate(all="ignore"):
            ends = [(at(k * ahead), at(k * behind), k * (ahead - behind) * step) for k in (1, 2)]
            near, far = ((a.values[0] - b.values[0]).ravel() / width for a, b, width in ends)
            noise = sum((a.errors[0] + b.errors[0]).ravel() / width for a, b, width in ends)
            correction = (near - far) / (3 if ahead and behind else 1)
            return np.array([near + correction, noise + abs(correction) / 2 + _ROUNDING / step])
    return np.full((2, found.values[0].size), np.nan)
