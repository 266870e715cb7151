"""What a report computes. An analysis that has no answer gives its reason; the others go on."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from symdemog._algebra.age_stage import AgeStageModel
from symdemog._demography import generations, growth, passage
from symdemog._demography.age_in_stage import mean_age_in_stage
from symdemog._demography.age_stage_projection import projection_model
from symdemog._demography.cohort import lifespan_variance, lifetime_offspring
from symdemog._demography.lifespan import life_expectancy, stage_durations
from symdemog._demography.loops import loop_elasticities
from symdemog._errors import SymdemogError, TooLargeError
from symdemog._forms.form import Form
from symdemog._model.model import Model
from symdemog._verbs.characteristic import characteristic_polynomial, euler_lotka
from symdemog._verbs.derive import derive
from symdemog._verbs.diagnose import diagnose
from symdemog._verbs.sensitivity import elasticity, sensitivity
from symdemog._verbs.validate import validate

_MOST_CHARACTERS = 12_000
_MOST_AGE_STAGES = 1_000

GROWTH: dict[str, Any] = {
    "growth rate λ": growth.growth_rate,
    "damping ratio": growth.damping_ratio,
    "net reproductive rate R0": growth.net_reproductive_rate,
}
GENERATIONS: dict[str, Any] = {
    "generation time, log R0 / log λ": generations.generation_time_growth,
    "generation time, by parents in the stable population": generations.generation_time_parents,
    "generation time, by parents in a cohort": generations.generation_time_cohort,
}
STAGES: tuple[Any, ...] = (growth.stable_stage, growth.reproductive_value, mean_age_in_stage)
LIVES: tuple[Any, ...] = (
    life_expectancy,
    lifespan_variance,
    passage.maturity_probability,
    lifetime_offspring,
)

Jobs = dict[str, Callable[[], Any]]


def attempt(job: Callable[[], Any]) -> Any:
    try:
        return job()
    except SymdemogError as error:
        return error


def analyses(model: Any) -> dict[str, Any]:
    """Each result, or the error that says why there is none."""
    jobs: Jobs = {"diagnosis": partial(diagnose, model)}
    if model.parameters:
        jobs["parameters"] = lambda: dict(model.parameters)
    jobs |= _by_age(model) if isinstance(model, AgeStageModel) else _by_stage(model)
    return {key: attempt(job) for key, job in jobs.items()}


def _by_stage(model: Any) -> Jobs:
    rate, wrt = growth.growth_rate, None if model.parameters else "projection"
    quantities = (*GROWTH.values(), *GENERATIONS.values(), *STAGES, *LIVES, loop_elasticities)
    jobs: Jobs = {"projection": lambda: model.projection}
    jobs |= {quantity.__name__: partial(quantity, model) for quantity in quantities}
    jobs |= {
        "characteristic_polynomial": lambda: _printable(characteristic_polynomial(model)),
        "euler_lotka": lambda: _printable(euler_lotka(model)),
        "sensitivity": partial(sensitivity, rate, model, wrt),
        "elasticity": partial(elasticity, rate, model, wrt),
        "validation": partial(validate, rate, model),
    }
    if model.parameters:
        jobs["sensitivity_forms"] = lambda: _printable(derive(rate, model, list(model.parameters)))
        jobs |= {"formulas": model.formulas} if isinstance(model, Model) else {}
    return jobs


def first_life_expectancy(model: AgeStageModel) -> Any:
    """The quantity that a report on an age-stage model differentiates."""
    return partial(life_expectancy, start=model.stages[0])


def _by_age(model: AgeStageModel) -> Jobs:
    def projected(quantity: Any) -> Any:
        if model.ages * len(model.stages) > _MOST_AGE_STAGES:
            raise TooLargeError("Too large for a report. Ask it of projection_model(model).")
        return quantity(projection_model(model))

    lifespan, wrt = first_life_expectancy(model), None if model.parameters else "survival"
    jobs: Jobs = {
        "survival": lambda: model.survival,
        "life_expectancy": partial(life_expectancy, model, age="all"),
        "stage_durations": partial(stage_durations, model),
        "sensitivity": partial(sensitivity, lifespan, model, wrt),
        "elasticity": partial(elasticity, lifespan, model, wrt),
        "validation": partial(validate, lifespan, model),
    }
    if "fertility" in model._rates.given:
        jobs |= {x.__name__: partial(projected, x) for x in GROWTH.values()}
    return jobs


def _printable(form: Form) -> Form:
    if len(str(form)) > _MOST_CHARACTERS:
        raise TooLargeError("Too long for a report. Use symdemog derive, or compile in Python.")
    return form
