"""The life history of a model by age and stage, against lists of lives and summed series."""

import inspect
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import symdemog as sd

close = partial(assert_allclose, rtol=1e-9, atol=1e-12)
STAGES, AGES = ["a", "b", "c"], 4
RANDOM = np.random.default_rng(5)
T = RANDOM.dirichlet(np.ones(3), (AGES, 3)).transpose(0, 2, 1) * RANDOM.uniform(0.3, 0.7, (4, 1, 3))
F = np.zeros((AGES, 3, 3))
F[2:, :2, 1:] = RANDOM.uniform(1, 4, (2, 2, 2))
F[1, 0, 2] = 0.5
MIX = {"a": 3, "c": 1}

EVERY = {name for name in sd.__all__ if hasattr(getattr(sd, name), "formula")}
# These are for other kinds of model, and refuse an ordinary one too.
_OTHERS = ("density", "random_years", "small_noise")
EVERY -= {name for name in EVERY if getattr(sd, name).__module__.endswith(_OTHERS)}
REFUSED = """
    chain_fundamental_matrix eigenvalue_response eigenvector_response entropy_and_growth
    entropy_growth_correlation entropy_response loop_elasticities loops population_entropy
    population_size project project_mean_age reproductive_value
""".split()  # noqa: SIM905
ARGUMENTS = {
    **{"to": "c", "reaching": "b", "stage": "b", "breeders": "c", "max_age": 6, "age": 2},
    **{"change": {"a -> b": 0.1}, "direction": {"a": 1, "b": -1}, "classes": 3, "steps": 2},
    "births": "poisson",
}


def bound(name, **more):
    accepted = inspect.signature(getattr(sd, name)).parameters
    options = {word: value for word, value in (ARGUMENTS | more).items() if word in accepted}
    population = {"population": [3, 1, 0]} if "steps" in options else {}
    return partial(getattr(sd, name), **options, **population)


def by_age(ending="repeat", breeds=True):
    fertility = [*F, F[-1]] if ending == "die" else F
    return sd.AgeStageModel(
        T, fertility=fertility if breeds else None, stages=STAGES, last_age=ending
    )


@pytest.mark.parametrize("start", [None, MIX])
@pytest.mark.parametrize("name", sorted(EVERY - {*REFUSED, "eigenvalues"}))
def test_rates_that_ignore_age_give_what_the_ordinary_model_gives(name, start):
    ordinary = sd.Model(survival=T[0], fertility=F[-1], stages=STAGES)
    aged = sd.AgeStageModel([T[0]] * 3, fertility=[F[-1]] * 3, stages=STAGES, last_age="repeat")
    found, expected = (bound(name, start=start)(model) for model in (aged, ordinary))
    close(found, expected)
    assert all(map(pd.Index.equals, getattr(found, "axes", ()), getattr(expected, "axes", ())))


@pytest.mark.parametrize("name", REFUSED)
def test_what_has_no_single_meaning_is_refused_with_the_remedy(name):
    with pytest.raises(sd.InputError, match=r"the model is an AgeStageModel.*projection_model"):
        bound(name)(by_age())


def test_individuals_of_unknown_ages_are_refused():
    with pytest.raises(sd.InputError, match="ages of those in population"):
        sd.generation_time_parents(by_age(), [1, 2, 3])
    for ask in (sd.life_expectancy, sd.lifespan_variance):
        with pytest.raises(sd.InputError, match="all ages together"):
            ask(by_age(), start=sd.stable_stage)


def lives(path, chance):
    """Every way in which a life can go on, with its probability, if all die after age 4."""
    step = T[len(path) - 1][:, path[-1]] if len(path) <= AGES else np.zeros(3)
    yield path, chance * (1 - step.sum())
    for stage in np.flatnonzero(step):
        yield from lives([*path, stage], chance * step[stage])


def moments(values, weights):
    mean = np.average(values, weights=weights)
    return mean, np.average((np.array(values) - mean) ** 2, weights=weights)


@pytest.mark.parametrize("start", [{"a": 1}, MIX])
def test_individuals_against_a_list_of_all_lives(start):
    every = [x for k, w in start.items() for x in lives([STAGES.index(k)], w / sum(start.values()))]
    model = by_age("die", breeds=False)

    def check(mean, variance, outcome, *args):
        cases = [(x, chance) for path, chance in every if (x := outcome(path)) is not None]
        for ask, expected in zip((mean, variance), moments(*zip(*cases))):
            close(ask(model, *args, start=start), expected)
            if len(start) == 1:
                close(ask(model, *args)["a"], expected)
        return sum(chance for _, chance in cases)

    check(sd.life_expectancy, sd.lifespan_variance, len)
    alive = [sum(chance for path, chance in every if len(path) > age) for age in range(6)]
    close(sd.survivorship(model, start), alive[:5])
    close(sd.lifespan_distribution(model, start), -np.diff(alive))
    lived = lambda path: len(path) if 1 in path else None  # noqa: E731
    check(sd.conditional_lifespan, sd.conditional_lifespan_variance, lived, "b")
    arrival = lambda path: path.index(2) if 2 in path else None  # noqa: E731
    chance = check(sd.first_passage_time, sd.first_passage_time_variance, arrival, "c")
    close(sd.first_passage_probability(model, "c", start), chance)

    model = by_age("die")
    mature = lambda path: next(  # noqa: E731
        (age for age, stage in enumerate(path) if F[min(age, 3), :, stage].any()), None
    )
    chance = check(sd.age_at_maturity, sd.age_at_maturity_variance, mature)
    close(sd.maturity_probability(model, start), chance)


def test_populations_against_summed_series():
    model, ages = by_age(), np.arange(120)
    alive = [np.eye(3)]
    for age in ages[:-1]:
        alive.append(T[min(age, 3)] @ alive[-1])
    born = F[np.minimum(ages, 3)] @ alive
    close(sd.net_reproductive_rate(model), max(abs(np.linalg.eigvals(born.sum(0)))))
    close(sd.lifetime_offspring(model), born.sum((0, 1)))
    close(sd.survivorship(model, max_age=119), np.sum(alive, 1))
    close(sd.survivorship(model, "a").sum(), np.sum(alive, (0, 1))[0], rtol=1e-8)

    # λ solves the renewal equation, whose eigenvector is the mix of newborns.
    rate, newborns = sd.growth_rate(model), sd.newborn_distribution(model).to_numpy()
    births = born @ newborns / rate ** (ages[:, None] + 1)
    close(births.sum(0), newborns)
    close(sd.generation_time_parents(model, weighted=False), births.sum(1) @ (ages + 1))
    cohort = alive @ newborns
    stable = cohort / rate ** ages[:, None]
    close(sd.stable_stage(model), stable.sum(0) / stable.sum())
    close(sd.stable_age(model, max_age=119), stable.sum(1) / stable.sum())
    close(sd.age_in_stage_distribution(model, max_age=119), stable / stable.sum(0))
    for mean, variance, table in (
        (sd.mean_age_in_stage, sd.age_in_stage_variance, stable),
        (sd.mean_age_of_residence, sd.age_of_residence_variance, cohort),
    ):
        close(np.transpose([mean(model), variance(model)]), [moments(ages, x) for x in table.T])


def test_final_durations_give_only_what_they_determine():
    swan = sd.example("swan")
    alive = sd.stage_survivorship(swan, "low", age="all").sum(axis=1)
    close(sd.survivorship(swan, "low", max_age=3), alive)
    close(sd.fundamental_matrix(swan)["immature"].sum(), 12.198, rtol=1e-4)
    for ask in (sd.survivorship, partial(sd.survivorship, max_age=4), sd.lifespan_variance):
        with pytest.raises(sd.SymdemogError, match="final_durations"):
            ask(swan)


def test_growth_needs_fertility():
    with pytest.raises(sd.InputError, match="needs fertility"):
        sd.growth_rate(by_age(breeds=False))


PLANT = sd.AgeStageModel(
    survival=[["s", 0.5], [0.25, "s"]],
    switching={"a -> a": "1 - g", "a -> b": "g", "b -> b": 1},
    fertility={"b -> a": "f"},
    stages=["a", "b"],
    last_age="repeat",
    parameters={"s": 0.6, "g": 0.3, "f": 2},
)
SOME = [
    partial(sd.survivorship, max_age=3),
    partial(sd.conditional_lifespan_variance, reaching="b", start="a"),
    sd.lifespan_variance,
    sd.stable_stage,
    sd.age_in_stage_variance,
    sd.generation_time_cohort,
]


@pytest.mark.parametrize("quantity", SOME)
def test_all_routes_agree(quantity):
    report = sd.validate(quantity, PLANT)
    assert report.passed, report
    assert "skipped" not in str(report)


@pytest.mark.parametrize("quantity", SOME)
def test_sensitivities_to_survival_and_switching_add_up_to_those_of_the_parameters(quantity):
    def one(model):
        result = quantity(model)
        return result.to_numpy().flat[-1] if hasattr(result, "axes") else result

    p, q = (sd.sensitivity(one, PLANT, part).to_numpy() for part in ("survival", "switching"))
    close(sd.sensitivity(one, PLANT, ["s", "g"]), [p.trace(), (q[1::2] - q[::2])[:, 0].sum()])
