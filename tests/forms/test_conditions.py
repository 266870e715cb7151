"""A form is right wherever its conditions hold, and not only at the model's values."""

import math
from contextlib import suppress
from functools import partial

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


PLANT = sd.Model(
    survival={"1 -> 2": "g", "2 -> 2": "p", "2 -> 3": "q", "3 -> 3": "s"},
    fertility={"3 -> 1": "f"},
    parameters={"g": 0.2, "p": 0.7, "q": 0.1, "s": 0.3, "f": 0.9},
)


@pytest.mark.parametrize("wrt", [None, "f"])
def test_the_chances_of_an_individual_are_at_most_one(wrt):
    variance = partial(sd.lifetime_offspring_variance, start="1", births="bernoulli")
    form = sd.derive(variance, PLANT, wrt)
    assert form.conditions[-3:] == ["f ≤ 1", "g ≤ 1", "p + q ≤ 1"]
    assert r"p + q \leq 1" in form.code("latex")
    for values, condition in [({"f": 20}, "f ≤ 1"), ({"q": 0.4}, r"p \+ q ≤ 1")]:
        with pytest.raises(sd.NoAnswerError, match=condition):
            form.evaluate(values)
        assert math.isnan(form.lambdify()(values))
    edge = {"f": 1, "p": 0.1 + 0.2, "q": 0.7}  # their sum is 1, but for rounding
    right = sd.sensitivity(variance, PLANT.at(edge), wrt) if wrt else variance(PLANT.at(edge))
    assert [form.evaluate(edge), form.lambdify()(edge)] == pytest.approx([right] * 2)


def test_a_derivative_that_is_derived_in_names_alone_keeps_the_conditions():
    model = sd.leslie(stages=32)
    variance = partial(sd.lifetime_offspring_variance, births="bernoulli", luck="breeding")
    assert (
        "f_32 ≤ 1" in sd.derive(partial(variance, start=model.stages[0]), model, "s_1").conditions
    )


@pytest.mark.parametrize("wrt", ["s", "f", "2 -> 3", {"2 -> 3": 1, "2 -> 2": -1}])
def test_a_transfer_function_holds_just_where_the_change_gives_that_growth(wrt):
    form, found = sd.transfer_function(PLANT, wrt), []
    for z in (0.2, 0.5, 0.69, 0.72, 0.75, 0.78, 0.85, 0.95):
        with suppress(sd.NoAnswerError):
            change = form.evaluate(z=z)
            found.append(z)
            assert sd.transfer_function(PLANT, wrt, [change]).item() == pytest.approx(z)
        assert math.isnan(form.lambdify()(z=z)) != (z in found)
    # With s = 0, λ is 0.733; with all juveniles maturing at once it is 0.645, and with none 0.8.
    least = {"s": 0.75, "f": 0.72, "2 -> 3": 0.72}.get(str(wrt), 0.69)
    assert (found[0], found[-1]) == (least, 0.95 if isinstance(wrt, str) else 0.78)


def test_a_change_in_survival_stops_at_one():
    form = sd.transfer_function(PLANT, "3 -> 3", matrix="survival")
    assert form.evaluate(z=1) == pytest.approx(0.64)  # (1 - s)*(1 - 0.7) = 0.018
    with pytest.raises(sd.NoAnswerError):
        form.evaluate(z=1.1)


def test_a_bound_holds_while_its_stage_leads_whatever_the_order_of_the_others():
    form = sd.derive(partial(sd.reactivity, bound="upper"), PLANT)
    assert form.conditions == ["g ≤ s + f", "p + q ≤ s + f"]
    assert form.evaluate(g=0.9) == pytest.approx(sd.reactivity(PLANT.at(g=0.9), bound="upper"))
    with pytest.raises(sd.NoAnswerError, match=r"p \+ q ≤ s \+ f"):
        form.evaluate(f=0.4)
    assert "abs" not in str(sd.derive(partial(sd.inertia, bound="lower"), PLANT))


def test_a_second_root_is_printed_in_greek_unless_a_parameter_has_that_name():
    def gain(m):
        return sd.growth_rate(m) - sd.growth_rate(m.at(s=0))

    assert str(sd.derive(gain, PLANT)).startswith("λ - λ_1\n")
    assert str(sd.derive(gain, PLANT.at({"f": "λ_1", "λ_1": 2}))).startswith("λ - λ_2\n")
