"""What a report computes. An analysis that has no answer gives its reason; the others go on."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from symdemog._analyses.delta import delta_method
from symdemog._analyses.diagnose import diagnose
from symdemog._backends.pattern import pattern_of
from symdemog._demography import generations, growth, passage
from symdemog._demography.age_in_stage import mean_age_in_stage
from symdemog._demography.age_stage_projection import projection_model
from symdemog._demography.cohort import lifespan_variance, lifetime_offspring
from symdemog._demography.lifespan import life_expectancy, stage_durations
from symdemog._demography.loops import loop_elasticities
from symdemog._errors import NoAnswerError, SymdemogError, SymdemogWarning, TooLargeError
from symdemog._forms.form import Form
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.kinds.matrix import Model
from symdemog._model.view import view_of
from symdemog._verbs.characteristic import characteristic_polynomial, euler_lotka
from symdemog._verbs.derive import derive
from symdemog._verbs.sensitivity import elasticity, sensitivity
from symdemog._verbs.validate import validate

_MOST_CHARACTERS = 12_000
_MOST_AGE_STAGES = 1_000
# Beyond these, closed forms, loops or a check in high precision would keep the reader waiting.
_MOST_STAGES, _MOST_FURTHER_ARCS = 60, 60
_MOST_CHECKED = 30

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
LIFESPANS: tuple[Any, ...] = (life_expectancy, lifespan_variance)
LIVES: tuple[Any, ...] = (*LIFESPANS, passage.maturity_probability, lifetime_offspring)

Jobs = dict[str, Callable[[], Any]]


def attempt(job: Callable[[], Any]) -> Any:
    """A page is read without its warnings, so a number that is in doubt is left out."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*correct digits", SymdemogWarning)
            return job()
    except SymdemogWarning as doubt:
        return NoAnswerError(str(doubt))
    except SymdemogError as error:
        return error


def analyses(model: Any) -> dict[str, Any]:
    """Each result, or the error that says why there is none."""
    jobs: Jobs = {"diagnosis": partial(diagnose, model)}
    if model.parameters:
        jobs["parameters"] = lambda: dict(model.parameters)
    if isinstance(model, AgeStageModel):
        jobs |= _by_age(model)
    else:
        jobs |= _by_stage(model) if follows_growth(model) else _survival_only(model)
    if model.standard_errors:
        jobs["uncertainty"] = partial(_uncertainty, model)
    return {key: attempt(job) for key, job in jobs.items()}


def _by_stage(model: Any) -> Jobs:
    quantities = (*GROWTH.values(), *GENERATIONS.values(), *STAGES, *LIVES)
    jobs: Jobs = {"projection": lambda: model.projection}
    jobs |= {quantity.__name__: partial(quantity, model) for quantity in quantities}
    jobs |= {
        "loop_elasticities": lambda: loop_elasticities(_small(model)),
        "characteristic_polynomial": lambda: _printable(characteristic_polynomial, model),
        "euler_lotka": lambda: _printable(euler_lotka, model),
        **_sensitivities(model),
    }
    if names := list(model.parameters):
        forms = partial(derive, growth.growth_rate, wrt=names)
        jobs["sensitivity_forms"] = lambda: _printable(forms, model)
        jobs |= {"formulas": model.formulas} if isinstance(model, Model) else {}
    return jobs


def follows_growth(model: Any) -> bool:
    """Otherwise the report follows life expectancy in the first stage."""
    is_survival_only = isinstance(model, Model) and set(model._entries) == {"survival"}
    return not (is_survival_only or isinstance(model, AgeStageModel))


def followed(model: Any) -> Any:
    lifespan = partial(life_expectancy, start=model.stages[0])
    return growth.growth_rate if follows_growth(model) else lifespan


def followed_part(model: Any) -> str:
    """The matrix on which the followed quantity depends."""
    return "projection" if follows_growth(model) else "survival"


def _sensitivities(model: Any) -> Jobs:
    quantity, wrt = followed(model), None if model.parameters else followed_part(model)
    return {
        "sensitivity": partial(sensitivity, quantity, model, wrt),
        "elasticity": partial(elasticity, quantity, model, wrt),
        "validation": partial(_validation, quantity, model),
    }


def _survival_only(model: Model) -> Jobs:
    jobs: Jobs = {"survival": lambda: model.survival}
    jobs |= {quantity.__name__: partial(quantity, model) for quantity in LIFESPANS}
    return jobs | _sensitivities(model)


def _by_age(model: AgeStageModel) -> Jobs:
    def projected(quantity: Any) -> Any:
        if model.ages * len(model.stages) > _MOST_AGE_STAGES:
            raise TooLargeError("Too large for a report. Ask it of projection_model(model).")
        return quantity(projection_model(model))

    jobs: Jobs = {
        "survival": lambda: model.survival,
        "life_expectancy": partial(life_expectancy, model, age="all"),
        "stage_durations": partial(stage_durations, model),
        **_sensitivities(model),
    }
    if "fertility" in model._rates.given:
        jobs |= {x.__name__: partial(projected, x) for x in GROWTH.values()}
    return jobs


def _uncertainty(model: Any) -> dict[str, Any]:
    found = delta_method(followed(model), model)
    return {key: getattr(found, key) for key in ("value", "se", "lower", "upper", "shares")}


def _arcs(model: Any) -> int:
    """For a model by age and stage, the arcs of each age count."""
    part = "transitions" if isinstance(model, AgeStageModel) else followed_part(model)
    return int(pattern_of(view_of(model).matrix(part)).sum())


def _small(model: Any) -> Any:
    size = len(model.stages)
    if size > _MOST_STAGES or _arcs(model) > 2 * size + _MOST_FURTHER_ARCS:
        raise TooLargeError(
            f"A report gives formulas and loops for up to {_MOST_STAGES} stages, with two arcs "
            f"for each and {_MOST_FURTHER_ARCS} more. Ask for this on its own."
        )
    return model


def _printable(closed_form: Callable[[Any], Form], model: Any) -> Form:
    if len(str(form := closed_form(_small(model)))) > _MOST_CHARACTERS:
        raise TooLargeError("Too long for a report. Use symdemog derive, or compile in Python.")
    return form


def _validation(quantity: Any, model: Any) -> Any:
    """The work grows with the points times the parameters times the size of the model."""
    size = max(len(model.stages), len(model.parameters) / 3, _arcs(model) / 4)
    if size > _MOST_CHECKED:
        raise TooLargeError("Too large to validate in a report. Use symdemog validate.")
    return validate(quantity, model, points=4 if size <= _MOST_CHECKED / 2 else 0)
