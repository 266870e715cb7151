"""The report of an integral projection model, which shows surfaces in place of matrices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from symdemog._algebra.array import Array
from symdemog._demography.cohort import lifetime_offspring
from symdemog._demography.growth import stable_stage
from symdemog._forms.integrals import as_html
from symdemog._model.kinds.kernel.model import KernelModel
from symdemog._model.kinds.kernel.view import kernel_of
from symdemog._model.quantity import quantity
from symdemog._model.view import View
from symdemog._plots import life_history
from symdemog._plots.kernels import plot_kernel
from symdemog._report.analyses import (
    GENERATIONS,
    GROWTH,
    LIFESPANS,
    STAGES,
    Jobs,
    Plan,
    SurvivalPlan,
    plan_for,
)
from symdemog._report.blocks import Plot
from symdemog._report.outline import (
    Parts,
    Results,
    _columns,
    _named,
    _sections,
    _sensitivities,
    _values,
)
from symdemog._verbs.kernel_forms import IntegralForm
from symdemog._verbs.validate import validate

# A table by size shows about this many of the points.
_ROWS = 12
# The height, in rows, that a square surface fills.
_SQUARE = 15
# As a rule every size breeds a little, so there is no maturity to reach.
_LIVES = (*LIFESPANS, lifetime_offspring)


@dataclass(frozen=True)
class _Integrals:
    form: IntegralForm

    def __str__(self) -> str:
        return str(self.form)

    def _repr_html_(self) -> str:
        return as_html(self.form.page)


class KernelPlan(Plan):
    @property
    def form(self) -> IntegralForm:
        return IntegralForm(self.model, list(self.model.parameters))

    def jobs(self) -> Jobs:
        jobs = self._values(*GROWTH.values(), *GENERATIONS.values(), *STAGES, *_LIVES)
        if self.model.parameters:
            jobs["sensitivity_forms"] = lambda: self.form._as_data() | {"printed": str(self.form)}
        return jobs | self._sensitivities()

    def _validation(self) -> Any:
        return validate(self.followed, self.model, points=0)


class KernelSurvivalPlan(SurvivalPlan, KernelPlan):
    pass


@plan_for.register
def _(model: KernelModel) -> Plan:
    return (KernelSurvivalPlan if kernel_of(model).parts == ("survival",) else KernelPlan)(model)


@quantity
def _newborns(model: View) -> Array:
    return model.offspring @ stable_stage(model)


@_sections.register(KernelSurvivalPlan)
@_sections.register(KernelPlan)
def _(plan: KernelPlan, results: Results) -> Parts:
    model, kernel = plan.model, kernel_of(plan.model)

    def by_size(quantities: Any) -> list[Any]:
        blocks = _columns(_named(quantities, results))
        return [_thinned(model, x) if isinstance(x, pd.DataFrame) else x for x in blocks]

    breeds = plan.part == "projection"
    if breeds:
        yield "Growth", _values(GROWTH | GENERATIONS, results)
    yield from _sensitivities(plan, results, "the kernel", _SQUARE)
    if "sensitivity_forms" in results:
        yield "Sensitivities of λ, as integrals", [_Integrals(plan.form)]
    written = [f"{block.place}: {formula}" for block, formula in kernel.formulas.items()]
    written += [f"{name} = {formula}" for name, formula in model.definitions.items()]
    surfaces = [
        Plot(partial(plot_kernel, model, x), f"The {x} kernel", _SQUARE) for x in kernel.parts
    ]
    yield f"Kernel, for {kernel.summary}", [*written, *surfaces]
    curves = []
    if breeds:
        sizes = Plot(partial(life_history.plot_stable_stage, model), "Stable sizes")
        yield "Stable population, at some sizes", [*by_size(STAGES), sizes]
        curves = [
            Plot(partial(plot, model, _newborns), caption)
            for plot, caption in (
                (life_history.plot_survivorship, "Survivorship of newborns"),
                (life_history.plot_maternity, "Offspring by age"),
            )
        ]
    yield "Life history, from some sizes", [*by_size(_LIVES if breeds else LIFESPANS), *curves]


def _thinned(model: Any, table: pd.DataFrame) -> pd.DataFrame:
    first, step = len(kernel_of(model).discrete), -(-len(table) // _ROWS)
    rows = [*range(first), *range(first + step // 2, len(table), step)]
    return table.iloc[rows].set_axis([model.stages[k] for k in rows])
