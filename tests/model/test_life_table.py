"""Life tables, against the lecture notes on age structure and the textbook sums."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import symdemog as sd

BIRTHS = [0, 0.5, 0.25, 1, 2]


def test_the_table_of_the_notes():
    table = sd.example("life-table")
    assert sd.net_reproductive_rate(table) == pytest.approx(0.9)
    assert sd.generation_time_cohort(table) == pytest.approx(20 / 9)
    assert sd.approximate_intrinsic_rate(table) == pytest.approx(-0.04741, abs=5e-6)
    assert sd.intrinsic_rate(table) == pytest.approx(-0.04667, abs=5e-6)
    assert sd.net_reproductive_rate(sd.example("life-table-counts")) == pytest.approx(0.64)


def test_the_matrices_of_the_notes():
    model = sd.example("three-stages")
    assert_allclose(sd.eigenvalues(model), [1.0105996, -0.6327997, 0.4222001], atol=5e-8)
    assert_allclose(sd.project(model, [20, 20, 20], 2).loc[2], [27.8, 20.4, 14.4])
    assert_allclose(
        sd.project(sd.example("juvenile-teen-adult"), [20, 10, 0], 1).loc[1], [11, 4, 3]
    )


@pytest.mark.parametrize(
    "given",
    [
        {"counts": [500, 400, 200, 100, 50], "births": BIRTHS},
        {"counts": [500, 400, 200, 100, 50, 0], "births": [*BIRTHS, None]},
        {"survival": [0.8, 0.5, 0.5, 0.5], "births": BIRTHS},
        {"survival": np.array([0.8, 0.5, 0.5, 0.5, 0]), "births": np.array(BIRTHS)},
        {"survivorship": [1, "p", "p/2", "p/4", "p/8"], "births": BIRTHS, "parameters": {"p": 0.8}},
    ],
)
def test_every_way_to_give_survival_gives_the_same_table(given):
    assert_allclose(sd.life_table(sd.LifeTable(**given)), sd.life_table(sd.example("life-table")))


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(5, 100), st.integers(1, 40)), min_size=1, max_size=7))
def test_textbook_sums(rows):
    steps, births = np.array(rows).T / [[100], [10]]
    alive, births = np.cumprod([1, *steps]), np.array([0, *births])
    model, ages = sd.LifeTable(survival=steps, births=births), np.arange(len(alive))
    discounted = np.exp(-sd.intrinsic_rate(model) * ages) * alive
    table = sd.life_table(model)
    assert discounted @ births == pytest.approx(1)
    assert_allclose(table["survivorship"], alive)
    assert_allclose(table["births"], births)
    assert_allclose(table["life_expectancy"], [alive[x:].sum() / alive[x] for x in ages])
    future = [discounted[x + 1 :] @ births[x + 1 :] / discounted[x] for x in ages]
    assert_allclose(table["reproductive_value"], future)
    for each in (model, model.leslie(census="pre"), model.leslie(census="post")):
        assert sd.growth_rate(each) == pytest.approx(sd.growth_rate(model))
        assert sd.net_reproductive_rate(each) == pytest.approx(alive @ births)
        assert sd.generation_time_cohort(each) == pytest.approx(
            ages * alive @ births / (alive @ births)
        )


@pytest.mark.parametrize(("census", "matrix"), [("pre", [[1.5]]), ("post", [[1, 2], [0.25, 0.5]])])
def test_census_timing(census, matrix):
    table = sd.LifeTable(survival=[0.25, 0.5], births=[0, 4], last_age="repeat")
    model = table.leslie(census=census)
    assert_allclose(model.projection, matrix)
    assert_allclose([sd.growth_rate(model), sd.net_reproductive_rate(model)], [1.5, 2])
    assert sd.sensitivity(sd.growth_rate, model, "s_0") == pytest.approx(4)


def test_an_open_last_age_repeats_the_last_ratio_of_counts():
    table = sd.LifeTable(counts=[80, 20, 10], births=[0, 4, 4], last_age="repeat")
    assert_allclose([sd.growth_rate(table), sd.life_expectancy(table, "2+")], [1.5, 2])


def test_an_open_last_age_is_followed_until_survivorship_is_negligible():
    table = sd.life_table(sd.LifeTable(survival=[0.25, 0.5], births=[0, 4], last_age="repeat"))
    assert table["survivorship"] @ table["births"] == pytest.approx(2, rel=1e-8)


def test_a_table_that_starts_later_keeps_its_ages():
    table = sd.life_table(sd.example("life-table"), start="2")
    assert table["births"].to_dict() == {2: 0.25, 3: 1, 4: 2}


def test_those_past_breeding_do_not_pass_for_the_euler_lotka_root_or_have_a_value():
    # The root is log(1/2), but λ is the 0.9 at which the old linger.
    table = sd.LifeTable(survival=[0.5, 0.9, 0.9], births=[0, 1, 0], last_age="repeat")
    with pytest.raises(sd.NoAnswerError, match="not the root of the Euler-Lotka"):
        sd.intrinsic_rate(table)
    assert "reproductive_value" not in sd.life_table(table)
    assert sd.intrinsic_rate(table.at(b_1=4)) == pytest.approx(np.log(2))
    assert_allclose(sd.life_table(table.at(b_1=4), max_age=2)["reproductive_value"], [1, 0, 0])


def test_a_changed_table_keeps_its_kind_and_passes_its_values_on():
    table = pickle.loads(pickle.dumps(sd.example("life-table").at(b_1="2*x", x=1)))
    assert sd.life_table(table).loc[1, "births"] == 2
    assert sd.net_reproductive_rate(table.leslie(census="pre")) == pytest.approx(2.1)


def test_a_table_of_names_alone_has_closed_forms():
    table = sd.LifeTable(survival=["p", "q"], births=[0, "a", "b"])
    assert str(sd.derive(sd.generation_time_cohort, table)) == "(a + 2*b*q)/(a + b*q)"
    assert str(sd.derive(lambda m: sd.life_table(m).loc[1, "life_expectancy"], table)) == "1 + q"


def test_a_table_without_births_gives_survival_alone():
    table = sd.life_table(sd.LifeTable(counts=[4, 2, 1]))
    assert table.to_dict("list") == {
        "survivorship": [1, 0.5, 0.25],
        "survival": [0.5, 0.5, 0],
        "life_expectancy": [1.75, 1.5, 1],
    }


def test_the_table_of_a_stage_model_grows_as_the_model_does():
    teasel = sd.example("teasel")
    table = sd.life_table(teasel)
    by_age = sd.leslie(survival=table["survival"], fertility=table["maternity"])
    for quantity in (sd.growth_rate, sd.net_reproductive_rate, sd.generation_time_cohort):
        assert quantity(by_age) == pytest.approx(quantity(teasel), rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"births": [0, 1]}, "has none"),
        ({"counts": [2, 1], "survival": [0.5]}, "has counts and survival"),
        ({"counts": [2, 1, 3]}, "1 at age 1 rises to 3 at age 2"),
        ({"counts": [2, -1]}, "not negative"),
        ({"counts": [2, 0]}, "two ages"),
        ({"counts": 5}, "expected a list"),
        ({"counts": [2, "1 +"]}, "counts, age 1"),
        ({"counts": [2, 1], "births": [0, 1, 2]}, "counts has 2 ages and births has 3"),
        ({"counts": [2, 1], "births": [1, 1]}, "births at age 0 must be 0"),
        ({"counts": [2, 1, 0], "last_age": "repeat"}, "no one reaches age 2"),
        ({"counts": [2, 1], "last_age": "open"}, "unknown last_age"),
        ({"survivorship": [0.8, 0.5]}, "starts with 1"),
        ({"survival": [80, 50]}, "above 1"),
        ({"survival": [0.8, 0.5], "births": [0, 1]}, "no births are given for those who survive"),
        ({"survival": [0.8], "births": [0, 1], "last_age": "repeat"}, "needs 2 entries"),
    ],
)
def test_bad_tables_are_refused(arguments, message):
    with pytest.raises(sd.InputError, match=message):
        sd.LifeTable(**arguments)
