"""The report of a nonlinear model: its equilibrium, or with two sexes its steady growth."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import pandas as pd

from symdemog._algebra.array import Array
from symdemog._analyses.equilibria import Equilibria, equilibria, stability_conditions
from symdemog._demography import density
from symdemog._demography.growth import growth_rate, net_reproductive_rate, stable_stage
from symdemog._errors import SymdemogError, TooLargeError, held_warnings, warn
from symdemog._model.kinds.nonlinear.model import NonlinearModel
from symdemog._model.kinds.nonlinear.view import nonlinear
from symdemog._model.quantity import quantity
from symdemog._model.view import View, view_of
from symdemog._plots.sensitivities import plot_sensitivity
from symdemog._report import outline
from symdemog._report.analyses import LIVES, Jobs, Plan, _printable, attempt, is_of_digits, plan_for
from symdemog._report.blocks import Graph, Plot
from symdemog._report.outline import _columns, _rates
from symdemog._verbs.derive import derive
from symdemog._verbs.validate import validate

_MOST_FOR_FORMS = 12


@quantity
def total_at_equilibrium(model: View, near: Any = None) -> Array:
    return density.equilibrium(model, near=near).sum()


def _quietly(job: Any, *args: Any, **more: Any) -> Any:
    """The diagnosis says what the warnings would, but for those that put a number in doubt."""
    with held_warnings() as doubts:
        result = job(*args, **more)
    for doubt in filter(is_of_digits, doubts):
        warn(doubt)
    return result


class MixPlan(Plan):
    """Where the rates depend on proportions alone."""

    most_stages = 100
    near: Any = None

    def matrix(self) -> Any:
        return _quietly(lambda: density.at_equilibrium(self.model, near=self.near).projection)

    def _form(self, function: Any, *args: Any, **more: Any) -> Any:
        if len(self.model.stages) > _MOST_FOR_FORMS:
            raise TooLargeError(f"A report gives this for up to {_MOST_FOR_FORMS} stages.")
        return _printable(function(*args, **more))

    def _own(self) -> Jobs:
        form = partial(self._form, derive, growth_rate, self.model)
        return self._values(growth_rate, stable_stage) | {"growth_rate_form": form}

    def jobs(self) -> Jobs:
        def lived(each: Any) -> Any:
            return each(density.at_equilibrium(self.model, near=self.near))

        jobs = self._own() | {x.__name__: partial(lived, x) for x in LIVES}
        jobs["jacobian_radius"] = partial(density.jacobian_radius, self.model, near=self.near)
        return {key: partial(_quietly, job) for key, job in (jobs | self._sensitivities()).items()}

    def _validation(self) -> Any:
        return validate(self.followed, self.model, points=int(len(self.model.stages) <= 10))


class DensityPlan(MixPlan):
    headline = "total_at_equilibrium"
    words = "the total at equilibrium"

    @cached_property
    def near(self) -> Any:
        """Among several equilibria, the report is of the one that is stable, if just one is."""
        found = attempt(partial(equilibria, self.model))
        if isinstance(found, SymdemogError) or len(found) < 3:
            return None
        stable = found.table.iloc[1:][found.table.iloc[1:, -1] == "stable"]
        return stable.iloc[0, :-2].tolist() if len(stable) == 1 else None

    @property
    def followed(self) -> Any:
        return partial(total_at_equilibrium, near=self.near)

    def _own(self) -> Jobs:
        model, near = self.model, self.near
        numbers = partial(density.equilibrium, near=near)

        def at_low_density(each: Any) -> Any:
            return each(density.at_low_density(model))

        return {
            "equilibria": partial(equilibria, model),
            "equilibrium": partial(numbers, model),
            "total_at_equilibrium": partial(self.followed, model),
            "low_density_growth_rate": partial(at_low_density, growth_rate),
            "low_density_net_reproductive_rate": partial(at_low_density, net_reproductive_rate),
            "cycle": partial(density.cycle, model),
            "equilibrium_form": partial(self._form, derive, numbers, model),
            "stability_conditions": partial(self._form, stability_conditions, model, near=near),
        }


@plan_for.register
def _(model: NonlinearModel) -> Plan:
    is_mix = attempt(lambda: nonlinear(view_of(model)).is_by_proportions)
    return MixPlan(model) if is_mix is True else DensityPlan(model)


@outline._sections.register
def _(plan: MixPlan, results: outline.Results) -> outline.Parts:
    model, radius = plan.model, {"radius of the Jacobian": results["jacobian_radius"]}
    if isinstance(plan, DensityPlan):
        yield from _at_equilibrium(plan, results, radius)
    else:
        yield "Growth", outline.values({"growth rate λ": results["growth_rate"]} | radius)
        yield "Stable population", _columns({"stable stage": results["stable_stage"]})
        yield (
            "Growth rate, as a closed form",
            [outline._equations(results["growth_rate_form"], "λ")],
        )
    if model.parameters:
        draw = partial(_quietly, plot_sensitivity, model, plan.followed, proportional=True)
        bars = Plot(draw, "The elasticity to each parameter", len(model.parameters))
        is_known = not isinstance(results["elasticity"], SymdemogError)
        yield from outline.by_parameter(plan, results, [bars] * is_known)
    yield "Life cycle", [Graph(model)]
    where = "At equilibrium:" if isinstance(plan, DensityPlan) else "At the stable proportions:"
    rates = [_rates(model, "projection")] * (len(model.stages) <= _MOST_FOR_FORMS)
    yield "Projection matrix (columns: from, rows: to)", [*rates, where, results["projection"]]
    yield (
        "Life history, from each stage",
        [where, *_columns(outline._named(LIVES, results))],
    )


def _at_equilibrium(plan: DensityPlan, results: outline.Results, radius: Any) -> outline.Parts:
    found = results["equilibria"]
    blocks = [found.table, found.verdict] if isinstance(found, Equilibria) else [found]
    note = ["What follows is for the one that is stable and is not extinction."]
    yield "Equilibria", blocks + note * (plan.near is not None)
    numbers = {"total at equilibrium": results["total_at_equilibrium"], **radius}
    numbers["growth rate at low density"] = results["low_density_growth_rate"]
    numbers["net reproductive rate at low density"] = results["low_density_net_reproductive_rate"]
    yield "Size and stability", outline.values(numbers)
    cycle = results["cycle"]
    if not (isinstance(cycle, pd.DataFrame) and len(cycle) == 1):
        yield "Stable cycle", [cycle]
    yield "Equilibrium, as a closed form", [outline._equations(results["equilibrium_form"], "n")]
    yield "Conditions for stability", [outline._equations(results["stability_conditions"], "0 <")]
