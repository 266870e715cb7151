"""The report on a cycle of seasons, or on random environments."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from symdemog._analyses.accuracy import stochastic_accuracy
from symdemog._demography import random_years
from symdemog._demography.growth import growth_rate, reproductive_value, stable_stage
from symdemog._demography.seasons import by_season
from symdemog._demography.small_noise import small_noise_log_growth_rate
from symdemog._errors import SymdemogError, held_warnings
from symdemog._model.kinds.changing.periodic import PeriodicModel
from symdemog._model.kinds.changing.stochastic import StochasticModel
from symdemog._model.quantity import name_of
from symdemog._plots.random_years import plot_stochastic_projection
from symdemog._report import outline
from symdemog._report.analyses import Jobs, Plan, SurvivalPlan, plan_for
from symdemog._report.blocks import Graph, Plot
from symdemog._verbs.sensitivity import elasticity, sensitivity

_MOST_SHOWN = 12
_ELASTICITIES = {"mean": "its mean", "sd": "its standard deviation"}
_STEPS = 50
# An error below this does not reach the digits that are printed.
_UNSEEN = 1e-8


class SeasonsPlan(Plan):
    """That of one matrix, for the whole cycle; and then season by season."""

    def jobs(self) -> Jobs:
        model = self.model
        jobs = super().jobs()
        for quantity in (stable_stage, reproductive_value):
            jobs[f"{name_of(quantity)}_by_season"] = partial(by_season, quantity, model)
        jobs["seasons"] = lambda: {x: model.matrix(x) for x in model.seasons}
        jobs["elasticity_by_season"] = lambda: {
            x: elasticity(growth_rate, model, f"{x} matrix") for x in model.seasons
        }
        return jobs


@plan_for.register
def _(model: PeriodicModel) -> Plan:
    plan = plan_for.dispatch(object)(model)
    return plan if isinstance(plan, SurvivalPlan) else SeasonsPlan(model)


@outline._sections.register
def _(plan: SeasonsPlan, results: outline.Results) -> outline.Parts:
    growth, *rest = outline._sections.dispatch(object)(plan, results)
    first = plan.model.seasons[0]
    yield (
        growth[0],
        [*growth[1], f"A time step is a whole cycle, from just before season {first!r}."],
    )
    yield "Stable stages just before each season", [results["stable_stage_by_season"]]
    yield "Reproductive values just before each season", [results["reproductive_value_by_season"]]
    yield "Each season's matrix (columns: from, rows: to)", _each(results["seasons"])
    yield "Elasticity of λ to each season's entries", _each(results["elasticity_by_season"])
    yield from rest


def _each(tables: Any) -> list[Any]:
    if isinstance(tables, SymdemogError):
        return [tables]
    blocks = [x for name in list(tables)[:_MOST_SHOWN] for x in (f"{name}:", tables[name])]
    return blocks + ["The rest are in --json."] * (len(tables) > _MOST_SHOWN)


class YearsPlan(Plan):
    """Each result that has an error keeps only the decimals that it has earned."""

    most_stages = 200
    headline = "stochastic_growth_rate"
    words = "λs"
    followed = property(lambda self: random_years.stochastic_growth_rate)

    def results(self) -> dict[str, Any]:
        self.errors: dict[str, float] = {}
        with held_warnings():  # the errors are stated beside the results
            return super().results() | {"errors": self.errors}

    def matrix(self) -> Any:
        return random_years.mean_model(self.model).projection

    def jobs(self) -> Jobs:
        model, mean = self.model, random_years.mean_model(self.model)
        jobs: Jobs = {
            "small_noise_log_growth_rate": partial(small_noise_log_growth_rate, model),
            "mean_growth_rate": partial(growth_rate, mean),
            "validation": self._validation,
        }
        if model.parameters:
            jobs["small_noise_form"] = partial(self._derived, small_noise_log_growth_rate)
        return jobs | self._rates()

    def _rates(self) -> Jobs:
        model, found = self.model, random_years
        quantities: dict[str, Any] = {
            name_of(x): x
            for x in (self.followed, found.log_stochastic_growth_rate, found.log_growth_variance)
        }
        for to in _ELASTICITIES:
            quantities[f"elasticity_to_{to}"] = partial(found.stochastic_elasticity, to=to)
        if model.parameters:
            quantities["sensitivity"] = partial(sensitivity, self.followed)
            quantities["elasticity"] = partial(elasticity, self.followed)
        jobs: Jobs = {key: partial(self._earned, key, x) for key, x in quantities.items()}
        return jobs | {"environments": self._environments, "accuracy": self._accuracy}

    def _earned(self, key: str, quantity: Any) -> Any:
        found = stochastic_accuracy(self.model, quantity)
        self.errors[key] = float(np.nan_to_num(np.asarray(found.error)).max())
        return found.rounded

    def _accuracy(self) -> dict[str, Any]:
        found = stochastic_accuracy(self.model)
        return {"method": found.method, "error": found.error}

    def _environments(self) -> pd.DataFrame:
        model = self.model
        rates = [np.abs(np.linalg.eigvals(model.matrix(x))).max() for x in model.environments]
        return pd.DataFrame({"long-run chance": model.weights, "λ if it lasted": rates})


class MomentsPlan(YearsPlan):
    """With only the variances of the rates, the approximation is all that there is."""

    headline = "small_noise_log_growth_rate"
    words = "log λs for small noise"
    followed = property(lambda self: small_noise_log_growth_rate)

    def _rates(self) -> Jobs:
        return self._sensitivities()


plan_for.register(StochasticModel, lambda x: (YearsPlan if x.environments else MomentsPlan)(x))


@outline._sections.register
def _(plan: YearsPlan, results: outline.Results) -> outline.Parts:
    model, mean = plan.model, random_years.mean_model(plan.model)

    def doubts(key: str, words: str = "Their standard errors are up to") -> list[str]:
        error = results["errors"].get(key, 0)
        return [f"{words} {error:.1g}."] * (error > _UNSEEN)

    names = {
        "stochastic_growth_rate": "stochastic growth rate λs",
        "log_stochastic_growth_rate": "log λs",
        "small_noise_log_growth_rate": "log λs by the small-noise approximation",
        "mean_growth_rate": "growth rate λ of the mean matrix",
        "log_growth_variance": "variance of log growth σ²",
    }
    named = {name: results[key] for key, name in names.items() if key in results}
    yield (
        "Growth",
        [
            *outline.values(named),
            *_accuracy(results.get("accuracy")),
            *doubts("log_growth_variance", "That of σ² is"),
        ],
    )
    if model.environments:
        chain = ["Chance of each (rows) after each (columns):", model.transitions]
        is_chain = not isinstance(results["environments"], SymdemogError) and (
            model.transitions.nunique(axis=1).max() > 1
        )
        yield "Environments", [results["environments"], *chain * bool(is_chain)]
    if model.parameters:
        yield from outline.by_parameter(plan, results, doubts("sensitivity"))
        form = outline._equations(results["small_noise_form"], "log λs")
        yield "The small-noise approximation, with λ of the mean matrix", [form]
    for to, words in _ELASTICITIES.items() if model.environments else ():
        key = f"elasticity_to_{to}"
        yield f"Elasticity of λs to each entry: to {words}", [results[key], *doubts(key)]
    yield "Mean matrix (columns: from, rows: to)", [results["projection"], Graph(mean)]
    if model.environments:
        caption = "100 individuals, from the stable stages of the mean matrix"
        yield "Projection", [Plot(partial(_projection, model), caption)]


def _projection(model: Any, ax: Any) -> Any:
    start = 100 * stable_stage(random_years.mean_model(model))
    return plot_stochastic_projection(model, start, _STEPS, ax=ax)


def _accuracy(found: Any) -> Iterator[str]:
    if isinstance(found, dict) and found["method"] != "exact":
        what = "a standard error" if found["method"] == "simulation" else "an error"
        yield f"log λs was found by {found['method']}, with {what} of {found['error']:.1g}."
