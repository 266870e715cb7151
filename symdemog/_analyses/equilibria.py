"""All the equilibria of a nonlinear model, and the conditions under which one is stable."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from symdemog._backends.dynamics.branches import KINDS
from symdemog._backends.dynamics.search import MARGIN, radius_at_zero
from symdemog._demography.density import by_density, stability_margins
from symdemog._forms.form import Form
from symdemog._model.quantity import peek
from symdemog._model.view import view_of
from symdemog._verbs.derive import derive


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria:
    """What ``equilibria`` returns. Indexing and ``len`` are those of its ``table``.

    That has a row for each equilibrium, from extinction up: the numbers, the Jacobian's "radius",
    and the "stability". It ``is_complete`` if all others were ruled out.
    """

    table: pd.DataFrame
    is_complete: bool

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, key: Any) -> Any:
        return self.table[key]

    @property
    def verdict(self) -> str:
        if self.is_complete:
            return "The list is complete."
        return "The list may be incomplete: other equilibria could not be ruled out."

    def _as_data(self) -> dict[str, Any]:
        return {"equilibria": self.table.to_dict("records"), "is_complete": self.is_complete}

    def __repr__(self) -> str:
        return f"{self.table.to_string()}\n{self.verdict}"

    def _repr_html_(self) -> str:
        return f"{self.table.to_html()}<p>{escape(self.verdict)}</p>"


def equilibria(model: Any) -> Equilibria:
    """All equilibria that were found, with their stability, and whether that is all there are.

    Each is "stable", "unstable" or "marginal". Densities from 1e-30 to 1e30 are searched. One
    at a fold is marginal, and has only about seven correct digits.

    >>> sd.equilibria(sd.NonlinearModel([["2.5*sum(n)/(1 + sum(n)^2)"]], stages=["adult"]))
       adult  radius stability
    0    0.0     0.0    stable
    1    0.5     1.6  unstable
    2    2.0     0.4    stable
    The list is complete.
    """
    view = by_density(view_of(model))
    found, none = view.found(), np.zeros(view.size)
    sizes = [radius_at_zero(view.rule, peek(view, view.theta)), *(x.radius for x in found.points)]
    words = [_stability(radius, False) for radius in sizes[:1]]
    words += [_stability(x.radius, x.is_singular) for x in found.points]
    numbers = pd.DataFrame([none, *(x.x for x in found.points)], columns=list(view.stages))
    table = pd.concat([numbers, pd.DataFrame({"radius": sizes, "stability": words})], axis=1)
    return Equilibria(table, bool(found.is_complete))


def _stability(radius: float, is_singular: bool) -> str:
    if np.isnan(radius):
        return "undefined"
    if abs(radius - 1) <= (1e-6 if is_singular else MARGIN):
        return "marginal"
    return "stable" if radius < 1 else "unstable"


class Inequalities(Form):
    """A form each of whose entries must be above 0."""

    @property
    def _sides(self) -> tuple[list[str], list[str | None]]:
        kinds = list(self.labels[0])
        return ["0 < "] * len(kinds), [f"else {x}" if x in KINDS else None for x in kinds]


def stability_conditions(model: Any, *, near: Any = None) -> Form:
    """The inequalities under which the equilibrium is stable: ``stability_margins`` as formulas.

    A note names the bifurcation by which stability is lost where one fails.

    >>> sd.stability_conditions(sd.NonlinearModel([["b*exp(-c*sum(n))"]]))
    0 < log(b)    [else fold]
    0 < 2 - log(b)    [else flip]
    valid while
    ...
    """
    form = derive(partial(stability_margins, near=near), model)
    return Inequalities(lambda: form._sheet, form._printed)
