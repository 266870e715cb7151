import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd
from benchmarks.models import dense, lefkovitch
from symdemog._algebra import rules
from symdemog._backends.closed.calculus import Calculus
from symdemog._backends.closed.products import negative

QUANTITIES = [
    sd.growth_rate,
    sd.stable_stage,
    sd.reproductive_value,
    sd.net_reproductive_rate,
    sd.fundamental_matrix,
    sd.life_expectancy,
]


def split(survival, fertility, **values):
    return sd.Model(survival=survival, fertility=fertility, parameters=values)


MODELS = {
    "on a boundary": sd.example("recruitment"),
    "periodic": split({"1 -> 2": "a", "2 -> 3": "b"}, {"3 -> 1": "f"}, a=0.5, b=0.4, f=9),
    "reducible": split(
        {"1 -> 1": "a", "1 -> 2": "b", "2 -> 3": "c", "3 -> 3": "s", "3 -> 4": "b", "4 -> 4": "a"},
        {"3 -> 2": "f"},
        **{"a": 0.5, "b": 0.1, "c": 0.3, "s": 0.7, "f": 2},
    ),
    "twenty orders": split(
        {"1 -> 2": "a", "2 -> 2": "b", "2 -> 3": "c", "3 -> 3": "s"},
        {"2 -> 1": "e", "3 -> 1": "f"},
        **{"a": 1e-10, "b": 0.5, "c": 0.2, "s": 0.9, "e": 1e-7, "f": 1e10},
    ),
    "functions": split(
        [["logistic(a*x)", 0], ["exp(-x)/4", "sqrt(a)^x"]],
        [[0, "log(1 + x)"], ["logit(1 - a)", 0]],
        a=0.3,
        x=1.5,
    ),
    "numbers only": split([[0.1, 0.2], [0.3, 0.4]], [[0, 2], [0, 0]]),
}


def all_routes_passed(result):
    return result.table["status"].tolist() == ["passed"] * 3 + ["reference"]


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("quantity", QUANTITIES, ids=lambda quantity: quantity.__name__)
def test_routes_agree(quantity, model):
    result = sd.validate(quantity, model, points=1)
    assert all_routes_passed(result), result
    assert (result.table["points"] == 2).all()


@pytest.mark.parametrize("quantity", [sd.growth_rate, sd.net_reproductive_rate])
def test_routes_agree_on_a_slow_tree_of_25_stages(quantity):
    result = sd.validate(quantity, lefkovitch(25, s=0.99, g=0.03), points=0)
    assert all_routes_passed(result), result


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_routes_agree_on_random_life_cycles(seed):
    random = np.random.default_rng(seed)
    matrix = 10 ** random.uniform(-10, 10, (4, 4)) * (random.random((4, 4)) < 0.45)
    matrix[seed % 4, seed % 4] += 1
    for quantity in QUANTITIES[:3]:
        result = sd.validate(quantity, sd.Model(matrix), points=0)
        assert result.passed, result


@pytest.mark.parametrize(
    ("primitive", "quantity"),
    [
        ("perron_root", sd.growth_rate),
        ("perron_vector", sd.stable_stage),
        ("solve", sd.life_expectancy),
        ("perron_gradient", lambda m: sd.sensitivity(sd.growth_rate, m, "a_1")),
    ],
)
def test_a_planted_wrong_rule_fails(primitive, quantity, monkeypatch):
    right = rules.RULES[primitive]
    monkeypatch.setitem(rules.RULES, primitive, lambda *args: right(*args) * 1.000001)
    result = sd.validate(quantity, sd.example("recruitment"), points=0)
    assert not result.passed
    assert result.table.loc[["numeric engine", "compiled function"], "status"].eq("failed").all()


def test_a_planted_wrong_closed_form_fails(monkeypatch):
    right = Calculus.implicit
    monkeypatch.setattr(Calculus, "implicit", lambda *args: negative(right(*args)))
    table = sd.validate(sd.growth_rate, sd.example("recruitment"), points=0).table
    assert table["status"].tolist() == ["failed", "passed", "passed", "reference"]


def test_skipped_routes_say_why():
    model = sd.example("recruitment")
    table = sd.validate(lambda m: abs(sd.eigenvalues(m)[2] + 1), model, points=1).table
    assert table["status"].tolist() == ["skipped", "skipped", "passed", "skipped"]
    assert "values only" in table.loc["closed form", "note"]
    table = sd.validate(sd.growth_rate, dense(8).fix(a_1_1=0.1), points=0).table
    assert table.loc["closed form", "status"] == "skipped"
    assert "too large" in table.loc["closed form", "note"]


def test_the_points_are_seeded():
    first, again, other = (
        sd.validate(sd.growth_rate, MODELS["periodic"], points=2, seed=seed).table
        for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


def test_a_closed_form_may_give_a_limit_where_the_quantity_is_undefined():
    unreached = sd.example("recruitment").at(a_1=1)
    assert sd.validate(sd.mean_age_of_residence, unreached, points=0).passed
