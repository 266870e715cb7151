"""What is unusual about a model whose rates depend on the numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from symdemog._analyses.findings import Examiner
from symdemog._backends.dynamics.choice import equilibrium_among, mix_among, shown
from symdemog._backends.dynamics.search import MARGIN, Found, radius_at_zero
from symdemog._demography.density import at_equilibrium
from symdemog._errors import NoAnswerError, SymdemogError, held_warnings
from symdemog._model.kinds.nonlinear.view import nonlinear
from symdemog._model.protocol import Finding, names_used
from symdemog._model.quantity import peek
from symdemog._model.view import view_of


class DensityExaminer(Examiner):
    """``linear`` makes the examiner of a life cycle: here, of that at the largest equilibrium."""

    def __init__(self, linear: Callable[[Any], Any], model: Any) -> None:
        super().__init__(model.stages)
        self.model, self.view, self.linear = model, nonlinear(view_of(model)), linear

    def findings(self) -> Iterator[Finding]:
        try:
            found = self.view.found()
        except SymdemogError as error:
            yield Finding("not_examined", f"The equilibria were not examined. {error}")
            return
        is_mix, model = self.view.is_by_proportions, self.model
        self.usual = (
            " The rates depend on proportions alone, and the population settles to one mix."
            if is_mix
            else " There is one equilibrium besides extinction, and it is stable."
        )
        near = found.points[-1].x if found.points and not is_mix else None
        try:
            with held_warnings():
                mix_among(found) if is_mix else equilibrium_among(found, near)
            model = at_equilibrium(model, near=near)
        except NoAnswerError as error:
            yield Finding("no_equilibrium", str(error))
        yield from () if is_mix else self._equilibria(found)
        with held_warnings():
            life = self.linear(model)
            lives = [*chain(life.obstacles, life.sums(), life.lives())]
        self.used_numbers = life.used_numbers
        counted = self.view.behind(names_used(self.model))
        for each in lives:
            # Males may breed by no arc of their own, and only through their numbers.
            if each.kind == "sterile" and any(f"n[{x}]" in counted for x in each.names):
                continue
            is_of_values = each.kind in ("survival_above_one", "immortal", "nearly_immortal")
            where = "At equilibrium: " * (is_of_values and model is not self.model)
            yield each._replace(message=where + each.message)

    def _equilibria(self, found: Found) -> Iterator[Finding]:
        points, low = found.points, radius_at_zero(self.view.rule, peek(self.view, self.view.theta))
        if len(points) > 1:
            yield Finding(
                "several_equilibria",
                f"There are {len(points)} equilibria besides extinction: "
                f"{shown(x.x for x in points)}. What needs one takes near=[...].",
            )
        if points and low < 1 - MARGIN:
            yield Finding(
                "allee_effect",
                f"A small population dies out, since it grows at {low:.6g}, though a larger one "
                "has an equilibrium.",
            )
        if points and all(x.radius > 1 + MARGIN for x in points):
            yield Finding(
                "unstable_equilibrium",
                f"No equilibrium is stable: the least radius of a Jacobian is "
                f"{min(x.radius for x in points):.6g}. Results at equilibrium then describe a "
                "state that the population leaves. See cycle.",
            )
        if points and not found.is_complete:
            yield Finding("incomplete_search", "Further equilibria could not be ruled out.")
