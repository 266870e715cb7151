"""Merging stages."""

import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from symdemog._vocabulary import parse_quantity
from tests.short_term.anchors import BEETLE, PAIR, TORTOISE, split

OLD = {"old": ["2", "3"]}
RULES = ["hooley", "genealogical"]


def matrix(model, groups, rule="hooley"):
    return sd.collapse(model, groups, rule=rule).projection.to_numpy()


def test_the_teasel():
    """Caswell (2001), example 5.2, as collapsed by matpopmod."""
    u, f = np.zeros((2, 6, 6))
    u[1:5, 0], u[2, 1], u[2:5, 2] = [0.966, 0.013, 0.007, 0.008], 0.01, [0.125, 0.125, 0.038]
    u[3:, 3], u[4:, 4] = [0.238, 0.245, 0.023], [0.167, 0.75]
    f[:, 5] = 322.38, 0, 3.448, 30.17, 0.862, 0
    model, groups = sd.Model(survival=u, fertility=f), {"seed": [1, 2], "rosette": [3, 4, 5]}
    hooley, other = (sd.collapse(model, groups, rule=rule) for rule in RULES)
    assert hooley.stages == ("seed", "rosette", "6")
    expected = [[0.68321519, 0, 322.38], [0.02273072, 0.41642815, 34.48], [0, 0.11498393, 0]]
    assert hooley.projection.to_numpy() == approx(np.array(expected), abs=1e-8)
    expected = [[0.02581249, 0, 450.772789], [0.0274916, 0.97162225, 22.281163], expected[2]]
    assert other.projection.to_numpy() == approx(np.array(expected), rel=2e-7)
    assert [sd.growth_rate(m) for m in (model, hooley, other)] == approx([2.333880171] * 3)
    assert [sd.net_reproductive_rate(m) for m in (model, hooley)] == approx(
        [14.37551883, 11.35160452]
    )
    assert other.survival.sum().max() == approx(1.0866, abs=5e-5)


def test_the_tortoise():
    expected = [[0, 0, 1.8569071], [0.716, 0.71902878, 0], [0, 0.0130187, 0.88247604]]
    found = matrix(TORTOISE, {"juvenile": range(2, 6), "adult": range(6, 9)})
    assert found == approx(np.array(expected), abs=1e-8)


def test_cases_by_hand():
    lumpable = sd.Model([[0, 3, 3], [0.5, 0.25, 0], [0, 0.25, 0.5]])
    for rule in RULES:
        assert matrix(lumpable, OLD, rule).ravel() == approx([0, 3, 1 / 2, 1 / 2])
    assert matrix(PAIR, OLD).ravel() == approx([0, 32 / 5, 1 / 2, 2 / 5])
    assert matrix(PAIR, OLD, "genealogical").ravel() == approx([0, 32 / 5, 5 / 12, 2 / 3])
    assert matrix(BEETLE, OLD).ravel() == approx([0, 3 / 2, 1 / 2, 1 / 4])
    assert sd.eigenvalues(sd.collapse(BEETLE, OLD)).tolist() == approx([1, -3 / 4])


def test_what_is_lost():
    model = split(PAIR.projection)
    models = [model, *(sd.collapse(model, OLD, rule=rule) for rule in RULES)]
    assert list(map(sd.net_reproductive_rate, models)) == approx([6, 16 / 3, 8])
    assert [sd.reproductive_value(m)["old"] for m in models[1:]] == approx([4, 24 / 5])
    # λ v'w / v'Fw = 2 * 40/32
    assert [sd.generation_time_parents(m) for m in models[::2]] == approx([2.5, 2.5])


def test_derivatives_follow_the_stable_stages():
    """Holding them fixed would give 0.2."""
    entry = parse_quantity('projection(collapse({old: ["2", "3"]}))["1", "old"]')
    assert sd.sensitivity(entry, PAIR, "projection").iloc[0, 2] == approx(0.176)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rule", RULES)
def test_what_is_kept(rule, seed):
    model = sd.Model(np.random.default_rng(seed).uniform(size=(5, 5)) ** 4)
    small = sd.collapse(model, {"a": ["4", "1"], "b": ["2", "5"]}, rule=rule)
    sums = np.array([[1, 0, 0, 1, 0], [0, 1, 0, 0, 1], [0, 0, 1, 0, 0]])
    assert sd.growth_rate(small) == approx(sd.growth_rate(model), rel=1e-12)
    assert sd.stable_stage(small).tolist() == approx(sums @ sd.stable_stage(model), rel=1e-12)
    before, after = (sd.elasticity(sd.growth_rate, m, "projection").values for m in (model, small))
    assert np.allclose(after, sums @ before @ sums.T) == (rule == "genealogical")


@pytest.mark.parametrize("rule", RULES)
def test_all_routes_agree(rule):
    model = sd.Model([[0, 4, "f"], [0.5, 0, 0], [0, "s", 0]], parameters={"f": 16, "s": 0.5})
    small = sd.collapse(model, OLD, rule=rule)
    assert sd.validate(lambda m: m.projection, small, points=0).passed
    assert sd.sensitivity(sd.growth_rate, small).tolist() == approx([1 / 40, 4 / 5])


def test_stages_that_are_empty_or_have_no_value():
    model = sd.Model([[0, 0, 0, 0], [1, 2, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    spent = sd.collapse(model, {"spent": ["3", "4"]})
    assert spent.projection.to_numpy().ravel() == approx([0, 0, 0, 1, 2, 0, 0, 1, 2 / 3])
    with pytest.raises(sd.NoAnswerError, match="'spent' has no reproductive value"):
        matrix(model, {"spent": ["3", "4"]}, "genealogical")
    with pytest.raises(sd.NoAnswerError, match="No one is in the group 'x'"):
        matrix(sd.Model([[0, 0, 0], [1, 0, 0], [0, 1, 2]]), {"x": ["1", "2"]})


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([["2", "3"]], "expected new stages"),
        ({"a": ["2", "9"]}, "unknown stage '9'"),
        ({"a": ["2", "3"], "b": "3"}, "listed twice"),
        ({"1": ["2", "3"]}, "a stage that stays"),
        ({"a": []}, "lists no stage"),
    ],
)
def test_refusals(groups, message):
    with pytest.raises(sd.InputError, match=message):
        sd.collapse(PAIR, groups)
