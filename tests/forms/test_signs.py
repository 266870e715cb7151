"""A sign is given only if the numbers have it at every admissible point."""

import random

import numpy as np
import pytest

import symdemog as sd
from benchmarks.models import lefkovitch, leslie

pytestmark = pytest.mark.filterwarnings("ignore::symdemog.SymdemogWarning")

R0 = sd.net_reproductive_rate
NUMBERS = {"positive": 1, "zero": 0, "negative": -1}


def signs(quantity, model, **options):
    return sd.derive(quantity, model, list(model.parameters), **options).sign.to_dict()


def shrinking(n):
    survival = {f"{j} -> {j}": f"p_{j}" for j in range(1, n + 1)}
    for j in range(1, n):
        survival |= {f"{j} -> {j + 1}": f"g_{j}", f"{j + 1} -> {j}": f"r_{j}"}
    values = dict.fromkeys([*survival.values(), "f"], 0.3)
    return sd.Model(survival=survival, fertility={f"{n} -> 1": "f"}, parameters=values)


def test_earlier_recruitment_raises_growth():
    model = sd.example("recruitment")
    assert sd.derive(sd.growth_rate, model, "a_2").sign == "positive"
    # A breeder is worth more than a prebreeder: v_3/v_2 = a_2 λ/(λ - S_a (1 - a_2)) is below 1.
    assert set(signs(sd.growth_rate, model).values()) == {"positive"}


@pytest.mark.parametrize("quantity", [sd.growth_rate, R0])
@pytest.mark.parametrize("size", [2, 3, 4, 12])
@pytest.mark.parametrize("build", [leslie, lefkovitch])
def test_survival_and_fertility_raise_growth(build, size, quantity):
    found = signs(quantity, build(size))
    assert {sign for name, sign in found.items() if name[0] in "sf"} == {"positive"}


def test_growing_on_may_help_or_harm():
    model = lefkovitch(4)
    assert sd.derive(sd.growth_rate, model, "g_2").sign is None
    assert sd.sensitivity(sd.growth_rate, model, "g_2") > 0
    assert sd.sensitivity(sd.growth_rate, model.at(f_3=0.01, f_4=0.01, s_2=0.99), "g_2") < 0


@pytest.mark.parametrize("size", [3, 5, 9])
@pytest.mark.parametrize("quantity", [sd.growth_rate, R0])
def test_the_pivots_of_a_life_cycle_with_shrinkage_are_positive(size, quantity):
    assert set(signs(quantity, shrinking(size)).values()) == {"positive"}


@pytest.mark.parametrize(
    ("rate", "values", "expected"),
    [
        ("a*b", {}, {"a": "positive", "b": "positive"}),
        ("a*b", {"a": -1, "b": -2}, {"a": None, "b": None}),
        ("-a*b", {}, {"a": None, "b": None}),
        ("a*b", {"a": {"value": 1, "bounds": [-3, 3]}, "b": 1}, {"a": None, "b": None}),
        (
            "a*b",
            {"a": {"value": -1, "bounds": [-3, 0]}, "b": -1},
            {"a": "negative", "b": "negative"},
        ),
        ("a + b*x", {}, {"a": "positive", "b": None, "x": None}),
        ("exp(-m*t)", {}, {"m": None, "t": None}),
        ("f*exp(-m)", {}, {"f": "positive", "m": "negative"}),
        ("logistic(a + b*x)", {}, {"a": "positive", "b": None, "x": None}),
        ("a*b*exp(-b)", {}, {"a": "positive", "b": None}),
        ("1 + (a - 1)^3", {}, {"a": None}),  # its slope touches zero
        ("f + a - a", {}, {"f": "positive", "a": "zero"}),
    ],
)
def test_what_is_assumed_of_parameters(rate, values, expected):
    assert signs(sd.growth_rate, sd.Model([[rate]], parameters=values)) == expected


def test_survival_below_one_is_assumed():
    model = lefkovitch(2)  # R0 = f_2 s_1 g_1/((1 - s_1 (1 - g_1))(1 - s_2))
    assert sd.derive(R0, model, "g_1").sign == "positive"


def test_a_rate_that_the_form_takes_to_be_zero_is_not_positive():
    model = sd.Model(
        survival=[[0, 0], ["s", 0]],
        fertility=[["f", "g"], [0, 0]],
        parameters={"s": 0.5, "f": 0, "g": 2},
    )
    form = sd.derive(
        lambda m: m.fertility.iloc[0, 0] * sd.maturity_probability(m, start="1"), model
    )
    assert form.conditions.count("f = 0") == 1 and form.sign != "positive"


def random_model(draws):
    """Each stage survives, and shares its survivors between two fates."""
    n, survival, fertility = draws.randint(2, 4), {}, {}
    for j in range(1, n + 1):
        k = draws.choice([j, j, 1])
        s = draws.choice([f"s_{k}", f"s_{k}", f"sqrt(s_{k})", f"logistic(x_{k})", f"s_{k}^t"])
        onward, other = min(j + 1, n), draws.randint(1, n)
        if other == onward:
            survival[f"{j} -> {onward}"] = s
        else:
            survival |= {f"{j} -> {onward}": f"{s}*g_{k}", f"{j} -> {other}": f"{s}*(1 - g_{k})"}
        if j == n or draws.random() < 0.4:
            births = draws.choice(
                [f"f_{j}", f"f_{k}*{s}", f"f_{j}*exp(-x_{k})", f"f_{k}*(1 - g_{k})"]
            )
            fertility[f"{j} -> {draws.choice([1, 1, 1, 2])}"] = births
    model = sd.Model(survival=survival, fertility=fertility, stages=[*map(str, range(1, n + 1))])
    return model.at(random_values(draws, model))


def random_values(draws, model):
    def share():
        return draws.choice([0.02, 0.98, round(draws.uniform(0.05, 0.95), 2)])

    scaled = {
        "x": lambda: 6 * share() - 3,
        "f": lambda: 30 * share() ** 2,
        "t": lambda: 4 * share(),
    }
    return {name: scaled.get(name[0], share)() for name in model.parameters}


QUANTITIES = [sd.growth_rate, R0, sd.life_expectancy, sd.stable_stage, sd.reproductive_value]


@pytest.mark.parametrize("seed", range(8))
def test_a_proved_sign_holds_at_random_points(seed):
    draws = random.Random(seed)
    model, quantity = random_model(draws), QUANTITIES[seed % len(QUANTITIES)]
    form = sd.derive(quantity, model, list(model.parameters))
    words = form.sign.to_numpy().ravel()
    proved = [k for k, word in enumerate(words) if word]
    for _ in range(8):
        values = random_values(draws, model)
        try:
            form.evaluate(values)
        except sd.NoAnswerError:  # another group of stages grows fastest
            continue
        slopes = sd.sensitivity(quantity, model.at(values), list(model.parameters))
        found = np.sign(slopes.to_numpy().ravel().round(13))
        assert all(found[k] in (NUMBERS[words[k]], 0) for k in proved), values


def test_a_square_says_nothing_of_the_sign_of_its_root():
    model = sd.Model([[0, "x^2"], ["s", 0]], parameters={"x": 2, "s": 0.5})
    form = sd.derive(sd.growth_rate, model, ["x", "s"])
    assert form["x"].evaluate(x=-2) < 0 < form["x"].evaluate()
    assert form.sign.tolist() == [None, "positive"]


def test_a_difference_of_reproductive_values_may_have_a_sign():
    # v_4 - v_6 = B_4*S_a*(1 - a_4)/(λ - S_a*(1 - a_4)): a breeder is worth more than a prebreeder.
    assert sd.derive(sd.growth_rate, sd.example("recruitment-6"), "a_3").sign == "positive"
