"""Longevity, hazards, shapes, and the stages at which things happen."""

from functools import partial

import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from tests.short_term.anchors import BEETLE, PLANT

CONSTANT = sd.Model(survival=[["s"]], fertility=[[2]], parameters={"s": 0.1})


def test_the_numbers_of_rages_readme():
    assert sd.longevity(PLANT, "small", threshold=0.05) == 7
    # Rage counts one step more.
    assert sd.convergence_time(PLANT, "small", matrix="survival", within=0.05) + 1 == 5
    assert sd.ageing_shape(PLANT, "small", max_age=4) == approx(-0.06475154, abs=1e-8)
    last = sd.longevity(PLANT, "small", threshold=1e-4)
    assert sd.ageing_shape(PLANT, "small", max_age=last) == approx(-0.02687175, abs=1e-8)


def area(curve):
    """Under a curve that is scaled to the unit square, by trapezoids."""
    y = (curve - curve[0]) / (curve[-1] - curve[0])
    return (y[1:] + y[:-1]).mean() / 2


@pytest.mark.parametrize("stage", ["seed", "small", "large"])
def test_against_a_plain_life_table(stage):
    u, f = PLANT.survival.to_numpy(), PLANT.fertility.to_numpy().sum(0)
    cohort = np.array(
        [np.linalg.matrix_power(u, x)[:, PLANT.stages.index(stage)] for x in range(200)]
    )
    lx = cohort.sum(1)
    end = int(np.argmax(lx <= 0.01))
    assert sd.longevity(PLANT)[stage] == sd.longevity(PLANT, stage, first_age=1) - 1 == end
    assert sd.hazard(PLANT, stage, max_age=9).tolist() == approx(-np.diff(np.log(lx[:11])))
    assert sd.ageing_shape(PLANT)[stage] == approx(0.5 - area(np.log(lx[:end])))
    mx = np.trim_zeros((cohort @ f / lx)[: end - 1], "f")
    expected = area(np.r_[0, mx.cumsum()]) - 0.5
    assert sd.ageing_shape(PLANT, stage, of="reproduction") == approx(expected)
    assert sd.stage_at_death(PLANT)[stage].tolist() == approx(cohort.sum(0) * (1 - u.sum(0)))
    a, w, n = PLANT.projection.to_numpy(), sd.stable_stage(PLANT).to_numpy(), cohort[0]
    mixes = [x / x.sum() for x in (np.linalg.matrix_power(a, t) @ n for t in range(30))]
    assert sd.convergence_time(PLANT, stage) == np.argmax(abs(mixes - w).sum(1) / 2 <= 0.01)


def test_the_stage_at_maturity():
    expected = [0, 0, 35 / 38, 3 / 38, 0]
    assert sd.stage_at_maturity(PLANT, "seed").tolist() == approx(expected)
    mature = partial(sd.stage_at_maturity, start="seed")
    assert sd.life_expectancy(PLANT, mature) == approx(sd.life_expectancy(PLANT) @ expected)


def test_constant_rates_do_not_age():
    for of in ("survival", "reproduction"):
        assert sd.ageing_shape(CONSTANT.at(s=0.7), "1", of=of) == approx(0, abs=1e-15)


def test_the_offspring_of_the_oldest_are_counted_at_an_age_that_they_do_not_reach():
    model = sd.leslie(survival=[0.9, 0.8, 0.5], fertility=[0, 3, 1, 1])
    shapes = sd.ageing_shape(model, of="reproduction", max_age=4).tolist()
    assert shapes[0] == approx(area(np.array([0, 3, 4, 5])) - 0.5)
    assert np.isnan(shapes[1:]).all()


def test_longevity_at_its_edges():
    assert sd.longevity(CONSTANT, "1") == 2  # although 0.1 * 0.1 > 0.01 in floats
    assert sd.longevity(CONSTANT.at(s=1), "1") == np.inf
    assert sd.longevity(sd.Model(survival=[[0, 1], [1, 0]]), "1") == np.inf
    assert sd.sensitivity(sd.longevity, CONSTANT, "s").tolist() == [0]
    assert sd.compile(sd.longevity, CONSTANT)(s=[0.5, 0.99]).value.ravel().tolist() == [7, 459]


def test_the_ages_of_a_shape_follow_each_draw():
    model = sd.Model(survival=[[0, 0], [0.5, "s"]], parameters={"s": 0.6})
    shape = partial(sd.ageing_shape, start="1")
    found = sd.compile(shape, model)(s=[0.3, 0.9]).value
    assert found == approx([shape(model.at(s=s)) for s in (0.3, 0.9)])
    assert sd.validate(shape, model, points=0).passed


def test_age_and_stage_together():
    model = sd.AgeStageModel(
        stages=["a", "b"],
        transitions=[[[0.5, 0], [0.25, 0]], [[0, 0], [0.5, 0.5]]],
        last_age="repeat",
    )
    # In a at ages 0 and 1: 1/4 + 1/2 * 1/2.
    assert sd.stage_at_death(model, "a").to_dict() == approx({"a": 0.5, "b": 0.5})
    assert sd.stage_at_death(model)["b"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sd.longevity(PLANT, threshold=5), "between 0 and 1"),
        (lambda: sd.ageing_shape(CONSTANT, "1"), "at least three ages"),
        (lambda: sd.ageing_shape(CONSTANT.at(s=1), "1"), "Give max_age"),
        (lambda: sd.ageing_shape(PLANT, of="fertility"), "survival, reproduction"),
        (lambda: sd.convergence_time(BEETLE, "1"), "periodic"),
        (lambda: sd.stage_at_maturity(sd.Model(survival=[[0]], fertility=[[0]])), "No one"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sd.SymdemogError, match=message):
        call()
