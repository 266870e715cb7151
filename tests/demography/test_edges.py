"""Quantities at the edges: rates of 0, very long lives, and draws unlike the model."""

import itertools
import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import symdemog as sd
from symdemog._errors import held_warnings

TWO_STAGES = sd.Model(
    survival=[[0, 0], ["s0", "s"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={"s0": 0.5, "s": 0.5, "f": 0},
)


def test_r0_has_sensitivities_where_it_is_zero():
    r0 = sd.net_reproductive_rate  # f s0 / (1 - s)
    assert sd.sensitivity(r0, TWO_STAGES).tolist() == [0, 0, 1]
    assert sd.sensitivity(r0, TWO_STAGES.at(s0=0, f=3), "s0") == 6
    assert sd.second_derivatives(r0, TWO_STAGES).loc["f"].tolist() == [2, 2, 0]
    result = sd.compile(r0, TWO_STAGES.at(f=1))(f=[0, 2])
    assert result.ok.all()
    assert_allclose([result.value, result.sensitivity["f"]], [[0, 2], [1, 1]])


def test_r0_of_two_types_of_newborn_may_have_no_gradient_at_zero():
    # R0 is the square root of f g: its slope is 0 along each axis, and 1 along f = g.
    crossed = sd.Model(survival=[[0, 0], [0, 0]], fertility=[[0, "f"], ["g", 0]])
    assert sd.net_reproductive_rate(crossed.at(f=1e-6, g=1e-6)) == pytest.approx(1e-6)
    with pytest.raises(sd.NoAnswerError, match="derive a closed form"):
        sd.sensitivity(sd.net_reproductive_rate, crossed.at(f=0, g=0))


def test_growth_of_one_looping_stage_has_a_sensitivity_at_zero():
    annual = sd.Model([["2*f", 0], ["s", 0]], parameters={"f": 0, "s": 0.5})
    assert sd.sensitivity(sd.growth_rate, annual).to_dict() == {"f": 2, "s": 0}
    # An arc that only a derivative opens still closes a loop: λ² = λ + s·back.
    opened = sd.Model([[1, "back"], [0.5, 0]], definitions={"back": 0})
    assert sd.sensitivity(sd.growth_rate, opened, "back") == 0.5
    assert sd.sensitivity(sd.growth_rate, annual.at(f=0.5), "projection").iloc[0, 1] == 0.5


def test_many_sensitivities_that_are_zero_settle_together():
    values = np.random.default_rng(1).uniform(0.1, 0.45, 14).round(3)
    model = sd.Model(
        survival=[
            ["p1", 0, 0, 0, 0],
            [0, "p2", 0, 0, 0],
            ["g1", "g2", "p3", "r4", 0],
            [0, 0, "g3", "p4", "r5"],
            [0, 0, 0, "g4/2", "p5"],
        ],
        fertility=[[0, 0, *(f"{x}*f{j}" for j in "345")] for x in ("(1 - e)", "e")] + [[0] * 5] * 3,
    )
    others = [name for name in model.parameters if name != "e"]
    model = model.at(dict(zip(others, values, strict=True)), e=0.3)
    found = sd.sensitivity(sd.newborn_distribution_by_generation, model)
    assert_allclose(found.pop("e"), [-1, 1, 0, 0, 0])
    assert (found == 0).all(axis=None)


def test_second_derivatives_are_symmetric_where_some_are_infinite():
    model = sd.Model(
        survival=[[0, 0, 0], [0.5, 0, 0], [0, "s", 0]],
        fertility={"2 -> 1": 2, "3 -> 1": "f"},
        parameters={"s": 0.5, "f": 0},
    )
    # The entropy is about -c s f log(s f).
    found = sd.second_derivatives(sd.demetrius_entropy, model)
    assert_array_equal(found, [[0, np.inf], [np.inf, np.nan]])

    def vector(m):
        s, f = m.parameters["s"], m.parameters["f"]
        return [s**2 + np.sqrt(f), s * f]

    assert_array_equal(sd.second_derivatives(vector, model), [[2, 0], [0, np.nan], [0, 1], [1, 0]])


def test_validation_takes_no_jump_for_a_slope():
    # With any fertility at all, newborns are mature at once.
    model = sd.Model(survival=[[0, 0], [0.5, 0.5]], fertility=[["f", 2], [0, 0]]).at(f=0)
    report = sd.validate(lambda m: sd.age_at_maturity(m, "1"), model, points=0)
    assert report.passed and "None could be taken in f" in str(report)


def test_an_integrated_sensitivity_has_no_slope_where_an_arc_opens():
    def integrated(m):
        return sd.integrated_sensitivity(sd.growth_rate, m)

    model = sd.example("recruitment")  # a_2 is 1, which closes "prebreeder -> prebreeder"
    slopes = sd.sensitivity(integrated, model)
    assert slopes["a_2"].isna().tolist() == [False, False, True] * 3
    assert slopes.drop(columns="a_2").notna().all(axis=None)
    difference = (integrated(model.at(S_a=0.800001)) - integrated(model.at(S_a=0.799999))) / 2e-6
    assert_allclose(slopes["S_a"], difference.to_numpy().ravel(), atol=1e-8)


@pytest.mark.parametrize("s", [0.9999, 0.9999999])
def test_entropies_of_very_long_lives(s):
    assert sd.keyfitz_entropy(sd.Model(survival=[[s]]), "1") == pytest.approx(1, rel=1e-9)
    # The age of parents is geometric.
    geometric = -math.log(1 - s) - s * math.log(s) / (1 - s)
    model = sd.Model(survival=[[s]], fertility=[[1]])
    assert sd.demetrius_entropy(model, discounted=False) == pytest.approx(geometric, rel=1e-8)


def test_entropy_of_very_long_lives_in_several_stages():
    model = sd.Model(survival=[[0.5, 0], [0.4999, 0.9999]])  # all die at the same rate
    assert sd.keyfitz_entropy(model, "1") == pytest.approx(1, rel=1e-9)


FADING = sd.Model(
    survival=[["a", "back"], ["g", "b"]], parameters={"a": 0.75, "back": 0, "g": 0.125, "b": 0.5}
)
FROM_SECOND = partial(sd.quasi_stationary_distribution, start="2")


@pytest.mark.parametrize("model", [FADING, FADING.fix(back=0), sd.Model(survival=FADING.survival)])
def test_quasi_stationary_distribution_depends_on_the_start(model):
    assert FROM_SECOND(model).tolist() == [0, 1]
    assert_allclose(sd.quasi_stationary_distribution(model, "1"), [2 / 3, 1 / 3])
    assert_allclose(sd.quasi_stationary_distribution(model, [1, 9]), [2 / 3, 1 / 3])


def test_quasi_stationary_distribution_from_a_start_follows_the_rates():
    assert FROM_SECOND(FADING.at(a=0.5)).tolist() == [0, 1]  # a tie with what is out of reach
    # The share in the first stage is back / (b - a), to first order.
    assert_allclose(sd.sensitivity(FROM_SECOND, FADING.at(a=0.25), "back"), [4, -4])
    with pytest.raises(sd.NoAnswerError, match="No one lives indefinitely"):
        FROM_SECOND(FADING.at(b=0))


def grid(**values):
    return pd.DataFrame(itertools.product(*values.values()), columns=list(values))


SIZES = sd.Model(
    survival=[["p", 0, 0], ["g", "q", "r"], ["h", 0.25, "t"]],
    fertility=[[0, 0, 3], [0, 0, 0], [0, 0, 0]],
    parameters={"p": 0.25, "g": 0.25, "h": 0.25, "q": 0.5, "r": 0, "t": 0.375},
)
UNLIKE = [
    (sd.mean_age_in_stage, sd.example("recruitment"), grid(a_1=[0.5, 1], a_2=[0.5, 1])),
    (sd.age_in_stage_variance, SIZES, grid(g=[0, 0.25], q=[0, 0.5])),
    (partial(sd.age_in_stage_distribution, max_age=2), SIZES, grid(g=[0, 0.25], q=[0, 0.5])),
    (sd.mean_age_in_stage, SIZES.at(g=0, q=0), grid(g=[0, 0.25], q=[0, 0.5])),
    (sd.reproductive_value_limit, SIZES, grid(p=[0, 0.5], q=[0, 0.4], r=[0, 0.5], t=[0, 0.45])),
    (sd.reproductive_value_limit, SIZES.at(p=0, r=0.5, t=0), grid(q=[0, 0.4])),
    (sd.keyfitz_entropy, FADING.fix(back=0, g=0).at(b=1), grid(b=[0.5, 1])),
    (FROM_SECOND, FADING, grid(a=[0.25, 0.75], back=[0, 0.125])),
    (FROM_SECOND, FADING.at(a=0.25), grid(a=[0.25, 0.75], back=[0, 0.125])),
]


@pytest.mark.parametrize(("quantity", "model", "draws"), UNLIKE)
def test_a_draw_of_another_structure_is_right_or_not_ok(quantity, model, draws):
    with held_warnings():
        result = sd.compile(quantity, model, wrt=[])(draws)
    assert result.ok.any()
    for row, value in zip(draws[result.ok].to_dict("records"), result.value[result.ok]):
        assert_allclose(value, quantity(model.at(row)), rtol=1e-9, err_msg=str(row))


def test_a_draw_in_which_a_stage_empties_stays_ok():
    model = sd.leslie(survival=[0.5, 0.5], fertility=[1, 1, 1])
    result = sd.compile(sd.mean_age_in_stage, model, wrt=[])(s_2=[0])
    assert result.ok.all()
    assert_array_equal(result.value, [[0, 1, np.nan]])


@pytest.mark.parametrize(
    "start", [[1, 3], (1, 3), np.array([0.25, 0.75]), pd.Series([1, 3]), np.array([[1], [3]])]
)
def test_a_start_may_be_a_plain_vector(start):
    assert sd.life_expectancy(sd.Model(survival=[[0.5, 0], [0, 0.75]]), start) == 3.5


@pytest.mark.parametrize(
    ("start", "message"),
    [([1], "2 numbers"), (["1", "2"], "name them"), ([0, 0], "above zero"), ([1, -1], "negative")],
)
def test_a_bad_vector_is_refused(start, message):
    with pytest.raises(sd.InputError, match=f"start.*{message}"):
        sd.life_expectancy(TWO_STAGES, start)


def test_what_named_a_stage_still_does():
    survival = [[0.5, 0], [0, 0.75]]
    assert sd.life_expectancy(sd.Model(survival=survival), 2) == 4
    assert sd.life_expectancy(sd.Model(survival=survival, stages=[1, 0]), pd.Series([1, 0])) == 4
    assert sd.life_expectancy(sd.Model(survival=survival, stages=["a", "(1, 0)"]), (1, 0)) == 4
    table = sd.LifeTable(counts=[100, 50, 25], births=[0, 1, 2])
    assert sd.life_table(table, np.int64(1)).index.tolist() == [1, 2]


def test_a_computed_model_says_what_it_lacks():
    chain = sd.markov_chain(sd.example("murre"))
    lacking = [name for name in dir(sd.Model) if name[0] != "_" and name not in dir(chain)]
    assert "formulas" in lacking and not hasattr(chain, "formulas")
    for name in lacking:
        with pytest.raises(sd.InputError, match=f"{name} needs a model written with rates"):
            getattr(chain, name)
        with pytest.raises(sd.InputError, match="is an AgeStageModel"):
            getattr(
                sd.AgeStageModel(survival=[[0.5], [0]], fertility=[[[0]], [[2]]], last_age="die"),
                name,
            )


@pytest.mark.parametrize("gap", [np.nan, "NA", pd.NA])
def test_a_survival_that_ends_in_na_ends_the_life_table(gap):
    model = sd.leslie(survival=[0.5, 0.5, gap], fertility=[0, 0, 32])
    assert sd.growth_rate(model) == pytest.approx(2)
    assert sd.life_expectancy(model.at(s_3=0.5), "1") == 2
    for survival in ([0.5, 0.5, None], ["s", 0.5, gap], [gap, 0.5, gap]):
        assert sd.leslie(survival=survival, fertility=[0, 0, 32]).parameters["s_3"] is None
    assert sd.leslie(survival=[0.5, gap], fertility=[0, 0, 32]).parameters["s_2"] is None


def by_age(ages):
    """Age changes nothing, so the eigenvalues are those of [[0.4, 0.5], [0.2, 0.3]], and zeros."""
    return sd.AgeStageModel(
        transitions=[[0.3, 0.1], [0.2, 0.3]],
        fertility=[[0.1, 0.4], [0, 0]],
        ages=ages,
        last_age="repeat",
    )


def test_lesser_eigenvalues_of_a_nearly_nilpotent_matrix():
    second, first = 0.35 + np.array([-1, 1]) * math.sqrt(0.1025)
    assert sd.damping_ratio(by_age(30)) == pytest.approx(first / second, rel=1e-12)
    assert_allclose(sd.eigenvalues(by_age(30)), [first, second, *[0] * 58])


def test_spoiled_eigenvalues_that_would_take_too_long_are_refused(monkeypatch):
    monkeypatch.setattr("symdemog._backends.numeric.engine._MOST_POLYNOMIAL_WORK", 0)
    with pytest.raises(sd.NoAnswerError, match="spoils its lesser eigenvalues"):
        sd.damping_ratio(by_age(30))
    with pytest.warns(sd.SymdemogWarning, match="NaN"):
        assert sd.eigenvalues(by_age(30)).notna().tolist() == [True] + [False] * 59
