import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd

BIRDS = sd.example("recruitment")
PRODUCT = sd.Model([["s*f"]], parameters={"s": 0.5, "f": 2})
ADULT = sd.Model(survival=[["s"]], fertility=[["f"]], parameters={"s": 0.5, "f": 1})
values = st.lists(st.integers(10, 95), min_size=6, max_size=6).map(lambda x: np.array(x) / 100)


def growth_of_birds(x):
    S_o, S_a, a_1, a_2, B_1, B_2 = x
    matrix = [
        [S_o * a_1 * B_1, S_a * B_2, S_a * a_2 * B_2],
        [S_o * a_1, S_a, S_a * a_2],
        [S_o * (1 - a_1), 0, S_a * (1 - a_2)],
    ]
    return np.linalg.eigvals(matrix).real.max()


def slopes_of_birds(x):
    steps = 1e-6 * np.eye(6)
    return np.array([growth_of_birds(x + h) - growth_of_birds(x - h) for h in steps]) / 2e-6


@settings(max_examples=6)
@given(values, values)
def test_contributions_match_differences_of_eigenvalues(start, end):
    end = end + 0.005
    reference, treatment = (BIRDS.at(dict(zip(BIRDS.parameters, x))) for x in (start, end))
    result = sd.ltre(sd.growth_rate, reference, treatment)
    points, weights = np.polynomial.legendre.leggauss(60)
    along = np.array([slopes_of_birds(start + (t + 1) / 2 * (end - start)) for t in points])
    first_order = slopes_of_birds((start + end) / 2) * (end - start)
    difference = growth_of_birds(end) - growth_of_birds(start)
    assert result.first_order.to_numpy() == pytest.approx(first_order, abs=1e-8)
    assert result.integrated.to_numpy() == pytest.approx(
        weights / 2 @ along * (end - start), abs=1e-8
    )
    assert result.integrated.sum() == pytest.approx(difference, abs=1e-13)
    assert result.difference == pytest.approx(difference, abs=1e-13)


def test_a_steep_quantity_matches_its_integral_by_hand():
    # R0 = f/(1 - s). Along the path 1 - s falls from 1/2 to 1/1000.
    result = sd.ltre(sd.net_reproductive_rate, ADULT, {"s": 0.999, "f": 2})
    by_fertility = math.log(500) / 0.499
    expected = {"s": 1998 - by_fertility, "f": by_fertility}
    assert result.integrated.to_dict() == pytest.approx(expected, rel=1e-11)


def test_a_slope_that_is_infinite_at_one_end_is_integrated():
    model = sd.Model([[0, "f"], ["s", 0]], parameters={"f": 0, "s": 1})
    assert sd.ltre(sd.growth_rate, model, {"f": 4}).integrated["f"] == pytest.approx(2, rel=1e-9)


def test_each_group_contributes_while_it_grows_fastest():
    model = sd.Model([["a", 0], [1, "b"]], parameters={"a": 1, "b": 0.5})
    result = sd.ltre(sd.growth_rate, model, {"a": 0.4, "b": 1.2})  # they cross at 5/13
    assert result.integrated.to_dict() == pytest.approx({"a": -3 / 13, "b": 5.6 / 13}, rel=1e-9)


def test_a_jump_on_the_path_is_refused():
    model = sd.Model([["a", 0], [0, 1]], parameters={"a": 0.5})
    with pytest.raises(sd.NoAnswerError, match="cannot be shared out"):
        sd.ltre(sd.stable_stage, model, {"a": 1.7})


def test_a_vector_has_a_row_of_contributions_for_each_entry():
    result = sd.ltre(sd.life_expectancy, BIRDS, {"S_o": 0.25, "S_a": 0.5})
    # A newborn's is 1 + S_o/(1 - S_a), and a breeder's 1/(1 - S_a).
    by_young = -0.25 * math.log(2.5) / 0.3
    assert result.integrated.loc["newborn"].tolist() == pytest.approx([by_young, -2 - by_young])
    assert result.integrated.loc["breeder"].tolist() == pytest.approx([0, -3])


def test_plain_matrices_are_compared_entry_by_entry():
    result = sd.ltre(sd.growth_rate, sd.Model([[0, 2], [0.5, 0]]), sd.Model([[0, 4], [1, 0]]))
    expected = {"projection: 1 -> 2": 0.5, "projection: 2 -> 1": 0.5}
    assert result.integrated.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("treatment", "message"),
    [
        ({"s": 0.5}, "No parameter differs"),
        ({"ss": 0.6}, "Did you mean 's'"),
        ({"s": None}, "has no value"),
        ([0.6, 2], "expected a model"),
        (sd.Model([["s + f"]], parameters={"s": 1, "f": 2}), "different formulas"),
        (PRODUCT.fix(s=0.6), "definition or a fixed value"),
        (BIRDS, "different stages"),
    ],
)
def test_treatments_that_cannot_be_compared_are_refused(treatment, message):
    with pytest.raises(sd.InputError, match=message):
        sd.ltre(sd.growth_rate, PRODUCT, treatment)


def test_the_random_design_matches_differences_of_eigenvalues():
    sets = np.random.default_rng(2).uniform(0.4, 0.8, (9, 6))
    slopes = slopes_of_birds(sets.mean(axis=0))
    pairs = np.outer(slopes, slopes) * np.cov(sets.T)
    result = sd.random_ltre(sd.growth_rate, BIRDS, pd.DataFrame(sets, None, list(BIRDS.parameters)))
    assert result.pairs.to_numpy() == pytest.approx(pairs, abs=1e-9)
    assert result.variance == pytest.approx(pairs.sum(), rel=1e-7)
    assert result.shares.to_numpy() == pytest.approx(pairs.sum(axis=1) / pairs.sum(), abs=1e-7)
    assert result.observed_variance == pytest.approx(np.var([*map(growth_of_birds, sets)], ddof=1))


def test_the_random_design_is_exact_for_a_sum_and_takes_models_or_a_file(tmp_path):
    (path := tmp_path / "years.csv").write_text("s,f\n0.2,1\n0.4,3\n0.9,2\n")
    models = [ADULT.at(s=s, f=f) for s, f in [(0.2, 1), (0.4, 3), (0.9, 2)]]
    for arguments in [(models,), (ADULT, path)]:
        result = sd.random_ltre(sd.growth_rate, *arguments)
        assert result.contributions.to_dict() == pytest.approx({"s": 0.23, "f": 1.1})
        assert result.observed_variance == pytest.approx(1.33)


def test_the_random_design_names_a_set_without_a_result():
    sets = pd.DataFrame({"s": [0.5, 1, 0.6]}, [2001, 2002, 2003])
    with pytest.raises(sd.NoAnswerError, match="The first is 2002"):
        sd.random_ltre(sd.net_reproductive_rate, ADULT, sets)


def test_a_rate_left_out_of_one_model_is_zero_there():
    without = sd.Model([[0, "f"], [1, 0]], parameters={"f": 1})
    with_stasis = sd.Model([[0, "f"], [1, "s"]], parameters={"f": 1, "s": 1.5})
    assert sd.ltre(sd.growth_rate, without, with_stasis).integrated["s"] == pytest.approx(1)
    assert sd.ltre(sd.growth_rate, with_stasis, without).integrated["s"] == pytest.approx(-1)


def test_one_name_cannot_stand_for_two_numbers():
    named = sd.Model([[0, "f"], ["f", 0]], parameters={"f": 1})
    with pytest.raises(sd.InputError, match="different formulas"):
        sd.ltre(sd.growth_rate, named, sd.Model([[0, 2], [3, 0]]))


def test_the_random_design_takes_a_vector():
    model = sd.Model([["a*b"]], parameters={"a": 1, "b": 1})
    sets = {"a": [1, 2, 3], "b": [4, 2, 3]}  # variances 1 and 1, covariance -1/2, means 2 and 3
    result = sd.random_ltre(
        lambda m: {"x": sd.growth_rate(m), "y": -2 * sd.growth_rate(m)}, model, sets
    )
    assert result.pairs.loc["x"].to_numpy() == pytest.approx(np.array([[9, -3], [-3, 4]]))
    assert result.contributions.loc["y"].tolist() == pytest.approx([24, 4])
    assert result.variance.tolist() == pytest.approx([7, 28])
    assert result.observed_variance["x"] == pytest.approx(25 / 3)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"last_age": "repeat"}, {"last_age": "die"}),
        ({"final_durations": [[2]]}, {"final_durations": [[3]]}),
    ],
)
def test_lives_that_end_differently_are_not_taken_for_one_life_cycle(first, second):
    models = [
        sd.AgeStageModel([[["s"]]], parameters={"s": s}, **end)
        for s, end in ((0.5, first), (0.4, second))
    ]
    with pytest.raises(sd.InputError, match="more than their parameters"):
        sd.ltre(sd.life_expectancy, *models)
    with pytest.raises(sd.InputError, match="more than their parameters"):
        sd.random_ltre(sd.life_expectancy, models)
