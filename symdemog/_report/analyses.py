"""What a report computes. An analysis that has no answer gives its reason; the others go on."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial, singledispatch
from typing import Any

from symdemog._algebra.pattern import pattern_of
from symdemog._analyses.delta import delta_method
from symdemog._analyses.diagnose import diagnose
from symdemog._demography import generations, growth, passage
from symdemog._demography.age_in_stage import mean_age_in_stage
from symdemog._demography.cohort import lifespan_variance, lifetime_offspring
from symdemog._demography.lifespan import life_expectancy, stage_durations
from symdemog._demography.loops import loop_elasticities
from symdemog._errors import (
    NoAnswerError,
    SymdemogError,
    TooLargeError,
    held_warnings,
    warn,
)
from symdemog._forms.form import Form
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.kinds.matrix import Model
from symdemog._model.view import view_of
from symdemog._verbs.characteristic import characteristic_polynomial, euler_lotka
from symdemog._verbs.derive import derive
from symdemog._verbs.sensitivity import elasticity, sensitivity
from symdemog._verbs.validate import validate

# Beyond these, all but the first result would keep the reader waiting; beyond the last, that too.
_MOST_STAGES, _MOST_PARAMETERS, _MOST_FOR_ONE = 1_000, 5_000, 4_000
_MOST_AGES, _MOST_CELLS = 5_000, 5_000_000
# Short forms grow in step with a sparse life cycle. Loops and polynomials grow faster.
_MOST_FOR_FORMS, _MOST_FOR_LOOPS, _MOST_FURTHER_ARCS = 150, 60, 60
_MOST_DERIVED = 450
MOST_CHARACTERS, _CHARACTERS_EACH = 12_000, 100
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


def is_of_digits(warning: str) -> bool:
    return "correct digits" in warning


def attempt(job: Callable[[], Any]) -> Any:
    """A page is read without its warnings, so a number that is in doubt is left out."""
    try:
        with held_warnings() as doubts:
            result = job()
    except SymdemogError as error:
        return error
    for doubt in doubts:
        if is_of_digits(doubt):
            return NoAnswerError(doubt)
        warn(doubt)
    return result


def _printable(form: Form, most: int = MOST_CHARACTERS) -> Form:
    if len(str(form)) > most:
        raise TooLargeError("Too long for a report. Use symdemog derive, or compile in Python.")
    return form


class Plan:
    """What a report computes for a model with one projection matrix, as a new kind has."""

    # The matrix on which the followed quantity depends, and the one that holds the arcs.
    part = arcs = "projection"
    # The key of the followed quantity, which is given even if the model is too large for more.
    headline = "growth_rate"
    most_stages = _MOST_STAGES

    def __init__(self, model: Any) -> None:
        self.model = model

    @property
    def followed(self) -> Any:
        """The quantity whose sensitivities are shown and validated."""
        return growth.growth_rate

    @property
    def words(self) -> str:
        """What to call it."""
        return "λ"

    def sizes(self) -> dict[str, tuple[int, int]]:
        """What the work grows with: each count, and its limit."""
        return {
            "stages": (len(self.model.stages), self.most_stages),
            "parameters": (len(self.model.parameters), _MOST_PARAMETERS),
        }

    @cached_property
    def excess(self) -> str:
        """Why the model is too large for a full report, if it is."""
        for what, (count, most) in self.sizes().items():
            if count > most:
                return (
                    f"A full report takes up to {most:,} {what}, and this model has {count:,}. "
                    "It was neither diagnosed nor validated. Ask for each result on its own, "
                    "with symdemog eval and symdemog diagnose, or with its function in Python."
                )
        return ""

    def results(self) -> dict[str, Any]:
        """Each result, or the error that says why there is none."""
        model = self.model
        jobs: Jobs = {"diagnosis": partial(diagnose, model)}
        if model.parameters:
            jobs["parameters"] = lambda: dict(model.parameters)
        jobs[self.part] = self.matrix
        jobs |= self.jobs()
        if model.standard_errors:
            jobs["uncertainty"] = self._uncertainty
        if not self.excess:
            return {key: attempt(job) for key, job in jobs.items()}
        results: dict[str, Any] = dict.fromkeys(jobs, TooLargeError(self.excess))
        if model.parameters:
            results["parameters"] = dict(model.parameters)
        if len(model.stages) <= _MOST_FOR_ONE:
            results[self.headline] = attempt(partial(self.followed, model))
        return results

    def matrix(self) -> Any:
        return getattr(self.model, self.part)

    def jobs(self) -> Jobs:
        model = self.model
        jobs: Jobs = {
            **self._values(*GROWTH.values(), *GENERATIONS.values(), *STAGES, *LIVES),
            "loop_elasticities": lambda: loop_elasticities(self._sparse(_MOST_FOR_LOOPS, 2)),
            "characteristic_polynomial": partial(self._equation, characteristic_polynomial),
            "euler_lotka": partial(self._equation, euler_lotka),
            **self._sensitivities(),
        }
        if model.parameters:
            jobs["sensitivity_forms"] = lambda: self._forms
            jobs["sensitivity_signs"] = self._signs
            jobs["net_reproductive_rate_form"] = self._lifetime_sum
            jobs |= {"formulas": model.formulas} if isinstance(model, Model) else {}
        return jobs

    def _values(self, *quantities: Any) -> Jobs:
        return {quantity.__name__: partial(quantity, self.model) for quantity in quantities}

    def _sensitivities(self) -> Jobs:
        arguments = self.followed, self.model, None if self.model.parameters else self.part
        return {
            "sensitivity": partial(sensitivity, *arguments),
            "elasticity": partial(elasticity, *arguments),
            "validation": self._validation,
        }

    def _uncertainty(self) -> dict[str, Any]:
        found = delta_method(self.followed, self.model)
        return {key: getattr(found, key) for key in ("value", "se", "lower", "upper", "shares")}

    @cached_property
    def _arc_count(self) -> int:
        return int(pattern_of(view_of(self.model).entries(self.arcs)).sum())

    def _sparse(self, most: int, arcs_each: int) -> Any:
        size = len(self.model.stages)
        if size > most or self._arc_count > arcs_each * size + _MOST_FURTHER_ARCS:
            raise TooLargeError(
                f"A report gives this for up to {most} stages, with {arcs_each} arcs for each "
                f"and {_MOST_FURTHER_ARCS} more. Ask for it with symdemog derive or symdemog eval."
            )
        return self.model

    def _equation(self, closed_form: Callable[[Any], Form]) -> Form:
        return _printable(closed_form(self._sparse(_MOST_FOR_LOOPS, 2)))

    def _derived(self, quantity: Any, wrt: list[str] | None = None) -> Form:
        if (count := len(self.model.parameters)) > _MOST_DERIVED:
            raise TooLargeError(
                f"A report gives this for up to {_MOST_DERIVED} parameters. Use symdemog derive."
            )
        form = derive(quantity, self._sparse(_MOST_FOR_FORMS, 3), wrt)
        return _printable(form, MOST_CHARACTERS + _CHARACTERS_EACH * count)

    @cached_property
    def _forms(self) -> Any:
        return attempt(partial(self._derived, growth.growth_rate, list(self.model.parameters)))

    def _signs(self) -> Any:
        return self._forms.sign if isinstance(self._forms, Form) else self._forms

    def _lifetime_sum(self) -> Form:
        if pattern_of(view_of(self.model).offspring).any(axis=1).sum() > 1:
            raise TooLargeError(
                "With several types of newborn, R0 is an eigenvalue, whose closed form is long. "
                "Use symdemog derive with net_reproductive_rate."
            )
        return self._derived(growth.net_reproductive_rate)

    def _validation(self) -> Any:
        """The work grows with the points times the parameters times the size of the model."""
        size = max(len(self.model.stages), len(self.model.parameters) / 3, self._arc_count / 4)
        if size > _MOST_CHECKED:
            raise TooLargeError("Too large to validate in a report. Use symdemog validate.")
        return validate(self.followed, self.model, points=4 if size <= _MOST_CHECKED / 2 else 0)


class SurvivalPlan(Plan):
    """For a model without reproduction, which follows life expectancy in the first stage."""

    part = arcs = "survival"
    headline = "first_life_expectancy"

    @property
    def followed(self) -> Any:
        return partial(life_expectancy, start=self.model.stages[0])

    @property
    def words(self) -> str:
        return f"life expectancy in {self.model.stages[0]}"

    def jobs(self) -> Jobs:
        return self._values(*LIFESPANS) | self._sensitivities()


class AgePlan(SurvivalPlan):
    arcs = "transitions"

    @property
    def words(self) -> str:
        return f"life expectancy at age 0 in {self.model.stages[0]}"

    def sizes(self) -> dict[str, tuple[int, int]]:
        ages, size = self.model.ages, len(self.model.stages)
        cells = "transitions (ages times stages squared)"
        return super().sizes() | {"ages": (ages, _MOST_AGES), cells: (ages * size**2, _MOST_CELLS)}

    def jobs(self) -> Jobs:
        jobs: Jobs = {"life_expectancy": partial(life_expectancy, self.model, age="all")}
        jobs |= self._values(stage_durations) | self._sensitivities()
        if "fertility" in view_of(self.model).written:
            jobs |= {x.__name__: partial(self._projected, x) for x in GROWTH.values()}
        return jobs

    def _projected(self, quantity: Any) -> Any:
        if self.model.ages * len(self.model.stages) > _MOST_STAGES:
            raise TooLargeError("Too large for a report. Ask for it with symdemog eval.")
        return quantity(self.model)


@singledispatch
def plan_for(model: Any) -> Plan:
    return SurvivalPlan(model) if view_of(model).written == ("survival",) else Plan(model)


plan_for.register(AgeStageModel, AgePlan)
