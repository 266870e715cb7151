"""A form is right wherever its conditions hold, and not only at the model's values."""

import math

import pytest

import symdemog as sd

AGES = sd.Model(
    survival=[[0, 0, 0], ["s", 0, 0], [0, "t", 0]],
    fertility=[[0, "f", "g"], [0, 0, 0], [0, 0, 0]],
    parameters={"s": 0.5, "t": 0.4, "f": 1, "g": 2},
)


def test_a_form_says_which_rates_it_took_to_be_present():
    form = sd.derive(lambda m: sd.maturity_probability(m, start="1"), AGES)
    assert form.evaluate(s=0.3) == 0.3
    assert form.conditions == ["f*g ≠ 0"] and r"\neq 0" in form.code("latex")
    with pytest.raises(sd.NoAnswerError, match=r"f\*g ≠ 0"):
        form.evaluate(f=0)  # maturity then comes a year later, with probability s*t


def test_a_rate_that_only_rounding_keeps_from_zero_is_zero():
    model = AGES.at(f="1 - a - b", a=0.1, b=0.1)
    form = sd.derive(lambda m: sd.maturity_probability(m, start="1"), model)
    for a in range(1, 10):
        with pytest.raises(sd.NoAnswerError):
            form.evaluate(a=a / 10, b=(10 - a) / 10)


def test_reproductive_value_assumes_nothing_of_later_stages():
    form = sd.derive(sd.reproductive_value, AGES.at(g=0))
    assert form.conditions == []
    # λ^3 = s f λ + s t g has the root 1, and the last stage is then worth g/λ.
    assert form.evaluate(g=2.5)["3"] == pytest.approx(2.5, rel=1e-14)


def test_reproductive_value_is_refused_once_its_first_stage_is_worth_nothing():
    form = sd.derive(sd.reproductive_value, sd.Model([[0, 0, 0], ["s", 1, 1], [0, 1, 0]]))
    assert form.evaluate(s=0.5)["1"] == 1
    with pytest.raises(sd.NoAnswerError, match="s ≠ 0"):
        form.evaluate(s=0)


def test_negative_rates_are_refused_with_their_place():
    with pytest.raises(sd.InputError, match=r'"2 -> 3".*not negative'):
        sd.derive(sd.growth_rate, AGES).evaluate(t=-0.1)


def test_the_root_may_pass_from_one_factor_to_another():
    form = sd.derive(sd.growth_rate, sd.Model([[0, "a^2"], [1, 0]], parameters={"a": 2}))
    assert form.evaluate(a=-3) == 3


def test_a_loop_whose_rates_come_out_as_zero_joins_nothing():
    model = sd.Model([["a", "(a + b) - a - b"], [1, "b"]], parameters={"a": 2, "b": 1})
    assert sd.derive(sd.growth_rate, model).evaluate(b=3) == 3
    # All stages breed, so the survival of those who have not yet bred is 0 throughout.
    model = sd.Model(survival=[["s", "t"], ["u", 0]], fertility=[["f", "g"], [0, 0]])
    assert sd.derive(sd.maturity_probability, model).evaluate(f=1, g=1).tolist() == [1, 1]


def test_a_root_of_zero_is_found():
    assert sd.derive(sd.growth_rate, AGES).evaluate(s=0) == 0


def test_entropy_has_a_value_and_slopes_where_an_entry_is_zero():
    model = sd.Model([["a", 1], ["f", "b"]], parameters={"a": 1, "f": 1, "b": 0})
    golden = math.log((1 + math.sqrt(5)) / 2)  # entries of 0 and 1 give H = log λ
    assert sd.derive(sd.population_entropy, model).evaluate() == pytest.approx(golden, rel=1e-14)
    slopes = sd.derive(sd.population_entropy, model, ["a", "b"]).evaluate()
    assert slopes.tolist() == [pytest.approx(0, abs=1e-15), math.inf]  # H is at its maximum in a


def test_the_root_of_a_chain_is_one_and_lambda_is_the_models():
    chain = sd.markov_chain(AGES)
    assert sd.derive(sd.growth_rate, chain).expr == 1
    form = sd.derive(sd.stable_stage, chain)
    assert list(map(str, form.roots)) == ["lambda"]
    # At λ = 1 a lineage's generations last two or three years, with even odds.
    assert form.evaluate(g=2.5).tolist() == pytest.approx([0.4, 0.4, 0.2], rel=1e-14)
