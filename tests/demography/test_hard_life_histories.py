"""Singular points, unreachable and immortal stages, absent stages and fission."""

from functools import partial
from math import inf, log, nan

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import symdemog as sd

GENERATION_TIMES = [
    sd.generation_time_growth,
    sd.generation_time_parents,
    sd.generation_time_cohort,
]
STATIONARY = sd.Model(
    survival=[[0, 0], ["p", "s"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={"p": 0.5, "s": 0.5, "f": 1},
)
# The young settle as breeders, or in a refuge that they never leave and where no one dies.
REFUGE = sd.Model(
    stages=["young", "breeder", "refuge"],
    survival=[["a", 0, 0], ["b", "s", 0], ["c", 0, 1]],
    fertility=[[0, "f", 0], [0, 0, 0], [0, 0, 0]],
    parameters={"a": 0.5, "b": 0.25, "c": 0.125, "s": 0.5, "f": 4},
)


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("quantity", GENERATION_TIMES)
def test_stationary_population(quantity):
    close(quantity(STATIONARY), 3)
    close(sd.compile(quantity, STATIONARY)(f=[1, 1 + 1e-13]).value, [3, 3])
    assert abs(sd.evaluate(quantity, STATIONARY, digits=40) - 3) < 1e-38


def test_derivatives_of_generation_time_at_growth_rate_1_are_their_limits():
    # Here R0 = f and λ² - λ/2 = f/2.
    with mpmath.workdps(80):
        step = mpmath.mpf(10) ** -15
        low, high, far_low, far_high = (
            mpmath.log(f) / mpmath.log((1 + mpmath.sqrt(1 + 8 * f)) / 4)
            for f in (1 - step, 1 + step, 1 - 2 * step, 1 + 2 * step)
        )
        slope = float((high - low) / (2 * step))
        curvature = float((far_high + far_low - high - low) / (3 * step**2))
    time = sd.generation_time_growth
    close(sd.sensitivity(time, STATIONARY, "f"), slope)
    close(sd.sensitivity(time, STATIONARY, "fertility").loc["1", "2"], slope)
    close(sd.second_derivatives(time, STATIONARY, "f"), curvature)
    close(sd.compile(time, STATIONARY)(f=[1, 1 + 1e-13]).sensitivity["f"], [slope, slope])
    assert "log(λ)" in str(sd.derive(time, STATIONARY))


def test_generation_time_is_smooth_through_growth_rate_1_with_several_newborn_types():
    model = sd.Model(
        survival=[[0, 0], [0, 0.5]], fertility=[[0, "f"], [1, 0]], parameters={"f": 0.5}
    )
    # R0² = 2f and λ² - λ/2 = f, so T tends to (1/(2f)) / (1/(2λ - 1/2)) = 3/2.
    close(sd.generation_time_growth(model), 1.5)
    assert sd.validate(sd.generation_time_growth, model).passed


def test_generation_time_of_tied_populations():
    twins = sd.Model(survival=np.eye(2) / 2, fertility=np.eye(2))
    close(sd.generation_time_growth(twins), log(2) / log(1.5))


def test_off_by_one():
    model = sd.Model(survival=[[0, 0], [0.5, 0.25]], fertility=[[0, 3], [0, 0]])
    close(sd.survivorship(model).loc[:2].T, [[1, 1 / 2, 1 / 8], [1, 1 / 4, 1 / 16]])
    close(sd.maternity(model).loc[:2].T, [[0, 3, 3], [3, 3, 3]])
    assert sd.maternity(model, "1", first_age=1, max_age=3).to_dict() == {1: 0, 2: 3, 3: 3}


def test_variance_of_a_mixed_start():
    model = sd.Model(survival=[[0, 0], [0.5, 0.75]])
    close(sd.lifespan_variance(model), [10, 12])
    close(sd.lifespan_variance(model, {"1": 1, "2": 1}), 11.25)


def test_several_offspring_types():
    model = sd.Model(
        survival=[[0, 0, 0], [0, 0, 0], [0.25, 0.5, 0]], fertility=[[0, 0, 2], [0, 0, 2], [0, 0, 0]]
    )
    table = sd.life_table(model)
    close(table["survivorship"] @ table["maternity"], 1.5)
    close(sd.lifetime_offspring(model), [1, 2, 4])
    close([time(model) for time in GENERATION_TIMES], 2)


def test_a_stage_where_no_one_dies():
    model = sd.Model(survival=[[0, 0], [0.5, 1]], fertility=[[0, 1], [0, 0]])
    for quantity in (sd.lifespan_variance, sd.lifetime_offspring, sd.age_at_reproduction_variance):
        assert quantity(model).tolist() == [inf, inf]
        assert quantity(model, {"1": 1, "2": 1}) == inf
    close([time(model) for time in GENERATION_TIMES], [inf, 3 + 3**0.5, inf])
    assert sd.age_at_maturity(model, "1") == 1
    assert sd.survivorship(model, "1", max_age=3).tolist() == [1, 0.5, 0.5, 0.5]
    with pytest.raises(sd.NoAnswerError, match=r"never dies out.*max_age"):
        sd.survivorship(model, "1")


def test_an_immortal_stage_makes_infinite_only_what_reaches_it():
    close(sd.lifespan_variance(REFUGE), [inf, 2, inf])
    close(sd.lifespan_variance(REFUGE, "breeder"), 2)
    close(sd.lifetime_offspring(REFUGE), [4, 8, 0])
    close(sd.conditional_lifespan(REFUGE, "breeder"), [4, 2, nan])
    close(sd.conditional_lifespan(REFUGE, "refuge"), [inf, nan, inf])
    close(sd.mean_age_of_residence(REFUGE), [1, 3, inf])
    close(sd.age_of_residence_variance(REFUGE), [2, 4, inf])
    close(sd.generation_time_cohort(REFUGE), 4)
    assert sd.age_at_maturity_distribution(REFUGE, "young").sum() == pytest.approx(1, abs=1e-9)
    assert len(sd.survivorship(REFUGE, "breeder")) == 30
    # The variance of a geometric lifespan is s/(1 - s)², with derivative (1 + s)/(1 - s)³.
    close(sd.sensitivity(sd.lifespan_variance, REFUGE, "s"), [nan, 12, nan])
    close(sd.sensitivity(sd.age_of_residence_variance, REFUGE, "s"), [0, 12, nan])
    close(sd.sensitivity(partial(sd.age_at_maturity, start="young"), REFUGE), [4, 0, 0, 0, 0])


@pytest.mark.parametrize(
    "quantity",
    [
        sd.age_at_maturity,
        sd.age_at_maturity_variance,
        sd.age_at_maturity_distribution,
        sd.earliest_age_at_maturity,
        sd.age_at_reproduction,
        lambda m, start=None: sd.first_passage_time(m, "breeder", start),
        lambda m, start=None: sd.first_passage_time_variance(m, "breeder", start),
        lambda m, start=None: sd.conditional_lifespan_variance(m, "breeder", start),
    ],
)
def test_what_is_never_reached_is_nan_in_a_table_and_refused_alone(quantity):
    table = quantity(REFUGE)
    assert np.isnan(table["refuge"]).all()
    assert np.isfinite(table["young"]).all()
    with pytest.raises(sd.NoAnswerError, match=r"ever reaches|never reproduce"):
        quantity(REFUGE, start="refuge")


def test_derivative_of_a_variance_where_a_path_opens():
    # The time from 1 to 3 is 1 with weight 1/2, and 3 with weight x/4: the variance is 2x + O(x²).
    model = sd.Model(
        survival={"1 -> 3": 0.5, "1 -> 2": 0.5, "2 -> 4": 0.5, "4 -> 3": "x"}, parameters={"x": 0}
    )
    variance = partial(sd.first_passage_time_variance, to="3", start="1")
    close(sd.sensitivity(variance, model, "x"), 2)
    close(sd.sensitivity(variance, model, "survival").loc["3", "4"], 2)


def test_a_fixed_time_has_no_variance_at_all():
    model = sd.leslie(survival=np.linspace(0.3, 0.9, 39), fertility=[0] * 30 + [1e5] * 10)
    assert not sd.age_in_stage_variance(model).any()
    draws = np.linspace(0.1, 0.9, 50)
    variance = sd.compile(partial(sd.age_at_maturity_variance, start="1"), model)
    assert not variance(s_1=draws).value.any()


def test_survival_above_1_never_gives_a_negative_variance():
    with pytest.warns(sd.SymdemogWarning):
        model = sd.Model(survival=[[0, 0], [1.5, 0]])
    close(sd.lifespan_variance(model), [nan, 0])
    close(sd.lifespan_distribution(model), [[nan, 1], [1.5, 0]])
    with pytest.raises(sd.NoAnswerError, match="more than 1"):
        sd.lifespan_variance(model, "1")


def test_survival_within_rounding_of_1_leaves_no_chance_of_dying():
    model = sd.Model(
        survival=[[0, 0, 0], [0.3, 0, 0], ["p", 0, 0]], parameters={"p": 0.7000000000000002}
    )
    distribution = partial(sd.lifespan_distribution, start="1")
    assert distribution(model)[1] == 0
    close(sd.lifespan_variance(model, "1"), 0)
    close(sd.sensitivity(distribution, model, "p"), [-1, 1])
    close(sd.compile(distribution, model)(p=[0.7000000000000002, 0.5]).value, [[0, 1], [0.2, 0.8]])
    assert sd.lifespan_distribution(model.at(p=0.6999999999999), "1")[1] == pytest.approx(
        1e-13, rel=1e-9, abs=0
    )


def test_a_mean_is_right_or_nan_at_the_ends_of_the_range_of_floats():
    model = sd.Model(survival=[[0.1]], fertility=[[3.3]])
    maternity = sd.maternity(model, "1", max_age=330)
    close(maternity.dropna(), 3.3)
    assert maternity.count() > 290
    ages = sd.project_mean_age(model, [1], 600)["1"].loc[20:]
    close(ages.dropna(), 1 / 33)
    assert ages.count() > 480


def test_age_of_parents_in_a_given_population():
    # λ is 3/2, so offspring appear when a parent is aged 1 in one stage, and 5/2 in the other.
    model = sd.Model(survival=[[0, 0], [0.5, 0.5]], fertility=[[0.5, 2], [0, 0]])
    close(sd.generation_time_parents(model, [4, 1]), (2 * 1 + 2 * 2.5) / 4)
    close(sd.generation_time_parents(model, sd.stable_stage), sd.generation_time_parents(model))


def test_a_projection_matrix_that_is_not_the_sum_of_its_parts_is_left_aside():
    parts = {"survival": [[0, 0], [0.5, 0.5]], "fertility": [[0, 3], [0, 0]]}
    with pytest.warns(sd.SymdemogWarning):
        model = sd.Model([[0, 1], [0.4, 0.2]], **parts)
    close(sd.generation_time_growth(model), log(3) / log(1.5))
    close(sd.generation_time_parents(model), 2.5)
    close(sd.mean_age_in_stage(model), [0, 1.5])
    close(sd.age_in_stage_variance(model), [0, 0.75])
    close(sd.stable_age(model, max_age=1), [2 / 3, 2 / 9])


def test_ages_in_stages_absent_from_the_stable_distribution():
    # A slow population (1, 2) feeds a fast one (3), which leaves it behind. No one enters 4.
    model = sd.Model(
        survival={"1 -> 2": 0.5, "2 -> 2": "s", "2 -> 3": 0.1, "3 -> 3": 0.5, "4 -> 3": 0.5},
        fertility={"2 -> 1": 1, "3 -> 3": 1},
        parameters={"s": 0.5},
    )
    close(sd.stable_stage(model), [0, 0, 1, 0])
    close(sd.mean_age_in_stage(model), [0, 2, 0.5, nan])
    close(sd.project_mean_age(model, [1, 1, 1, 1], 200).iloc[-1], [0, 2, 0.5, nan])
    close(sd.age_in_stage_variance(model), [0, 2, 0.75, nan])
    close(sd.age_in_stage_distribution(model).loc[1], [0, 0.5, 2 / 9, nan])
    alone = sd.sensitivity(sd.mean_age_in_stage, STATIONARY, "s")["2"]
    close(sd.sensitivity(sd.mean_age_in_stage, model, "s")["2"], alone)
    # Once the slow population is the faster, the same function must follow.
    fast = sd.compile(sd.mean_age_in_stage, model)
    close(fast(s=[0.6]).value[0], sd.mean_age_in_stage(model.at(s=0.6)))


def test_those_past_breeding_outlast_the_rest():
    model = sd.Model(
        survival={"1 -> 2": 0.5, "2 -> 3": 0.5, "3 -> 3": 0.9}, fertility={"2 -> 1": 1}
    )
    close(sd.mean_age_in_stage(model), [0, 1, inf])
    assert sd.generation_time_cohort(model) == 2
    for quantity in (sd.stable_age, sd.generation_time_parents, sd.reproductive_value_by_age):
        with pytest.raises(sd.NoAnswerError, match="stable"):
            quantity(model)


@pytest.mark.parametrize("survival", [[[0, 0], [0.5, 0]], [[0, 0.5], [0.5, 0]]])
def test_no_limit_of_reproductive_value_if_survivors_vanish_or_alternate(survival):
    with pytest.raises(sd.NoAnswerError, match="no single limit"):
        sd.reproductive_value_limit(sd.Model(survival=survival, fertility=[[0, 3], [0, 0]]))


def test_clonal_offspring_are_newborns_or_the_genet_living_on():
    model = sd.Model(survival=[["s"]], fertility=[[1]], clonal=[[0.25]], parameters={"s": 0.5})
    genet = sd.genet_view(model)
    assert sd.growth_rate(model) == sd.growth_rate(genet) == 1.75
    close([sd.lifetime_offspring(each, "1") for each in (model, genet)], [2.5, 4])
    close(sd.survivorship(genet, "1", max_age=2), [1, 0.75, 0.75**2])
    close(sd.sensitivity(lambda m: sd.net_reproductive_rate(sd.genet_view(m)), model, "clonal"), 16)
    assert "life_expectancy" not in sd.life_table(genet)


@pytest.mark.parametrize(
    "quantity",
    [
        sd.life_expectancy,
        sd.lifespan_variance,
        sd.lifespan_distribution,
        sd.maturity_probability,
        partial(sd.first_passage_probability, to="flowering"),
        partial(sd.first_passage_time, to="flowering"),
        partial(sd.conditional_lifespan, reaching="seed"),
        partial(sd.conditional_lifespan_variance, reaching="seed"),
    ],
)
def test_what_has_no_meaning_under_fission_says_so(quantity):
    orchid = sd.example("cypripedium")
    with pytest.raises(sd.NoAnswerError, match="no meaning under fission"):
        quantity(sd.genet_view(orchid))
    whole = orchid.at({name: 0 for name in orchid.parameters if name.startswith("F_")})
    close(quantity(sd.genet_view(whole)), quantity(whole))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: sd.survivorship(m, max_age=2.5), "max_age must be a whole number"),
        (lambda m: sd.survivorship(m, max_age=0, first_age=1), "1 or more"),
        (lambda m: sd.survivorship(m, max_age=10**9), "too long"),
        (lambda m: sd.survivorship(m.at(s=1 - 1e-7)), "too long"),
        (lambda m: sd.survivorship(m.at(s=None)), "max_age"),
        (lambda m: sd.age_at_maturity(m, first_age="1"), "first_age"),
        (lambda m: sd.age_at_maturity(m.at(f=0)), "stage that has offspring"),
        (lambda m: sd.generation_time_growth(m.at(f=0)), "R0 is 0"),
        (lambda m: sd.generation_time_cohort(m, weighted="no"), "True or False"),
        (lambda m: sd.first_passage_time(m, "adult"), "to: unknown stage"),
        (lambda m: sd.first_passage_time(m, []), "at least one"),
        (lambda m: sd.project(m, [1, 2, 3], 5), "expected 2 numbers"),
        (lambda m: sd.project(m, [1, -2], 5), "stage '2'.*not negative"),
        (lambda m: sd.project(m, [1, None], 5), "missing"),
        (lambda m: sd.project(m, [1, "n"], 5), "unknown parameter"),
        (lambda m: sd.project(m, [1, 2], -1), "steps"),
        (lambda m: sd.project(m, {1, 2}, 5), "expected 2 numbers"),
        (lambda m: sd.project(m, {}, 5), "at least one stage"),
        (lambda m: sd.project_mean_age(m, [1, 2], 1, mean_ages="2"), "an age for each stage"),
        (lambda m: sd.project_mean_age(m, [1, 2], 1, mean_ages={"1": 0}), "every stage"),
        (lambda m: sd.newborn_distribution(m, [1, 0]), "no offspring"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(sd.SymdemogError, match=message):
        call(STATIONARY)


def test_variances_of_fixed_times_need_no_more_digits_than_floats_have(monkeypatch):
    monkeypatch.delattr("symdemog._backends.numeric.engine.in_digits")
    model = sd.leslie(survival=[0.98] * 29, fertility=[0] * 15 + [2] * 15)
    assert not sd.age_in_stage_variance(model).any()
    assert sd.age_at_maturity_variance(model, "1") == 0
