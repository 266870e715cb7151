from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd
from benchmarks.models import dense, lefkovitch
from symdemog import extend
from symdemog._algebra import rules
from symdemog._algebra.primitives import function
from symdemog._backends.closed.calculus import Calculus
from symdemog._backends.closed.products import Product, negative
from symdemog._forms import lambdified
from symdemog._verbs import derive, validation_budget
from symdemog._verbs.validation_forms import Formulas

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
    return result.table["status"].tolist() == ["passed"] * 3 + ["reference", "passed"]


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
    assert table["status"].tolist()[:4] == ["failed", "passed", "passed", "reference"]


def test_skipped_routes_say_why():
    model = sd.example("recruitment")
    table = sd.validate(lambda m: abs(sd.eigenvalues(m)[2] + 1), model, points=1).table
    assert table["status"].tolist() == ["skipped", "skipped", "passed", "reference", "skipped"]
    assert "no closed form" in table.loc["closed form", "note"]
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


def a_little_more(x):
    return Product(x.coefficient * (1 + Fraction(1, 10**7)), x.powers)


def wrong_entry(sheet):
    return replace(sheet, entries=(*sheet.entries[:-1], a_little_more(sheet.entries[-1])))


def wrong_definition(sheet):
    factors = sheet.products.factors
    for n in list(sheet.meanings)[-1:]:
        factors[n] = factors[n]._replace(args=(a_little_more(factors[n].args[0]),))
    return sheet


def wrong_equation(sheet):
    roots = {
        n: root._replace(polynomial=a_little_more(root.polynomial))
        for n, root in sheet.known_roots.items()
    }
    return replace(sheet, known_roots=roots)


@pytest.mark.parametrize("fault", [wrong_entry, wrong_definition, wrong_equation])
def test_a_planted_wrong_printed_form_fails(fault, monkeypatch):
    right = derive._short
    monkeypatch.setattr(derive, "_short", lambda *args: fault(right(*args)))
    result = sd.validate(sd.growth_rate, sd.example("recruitment"), points=0)
    assert result.table["status"].tolist() == ["passed"] * 3 + ["reference", "failed"]
    assert ("printed equation" in str(result)) >= (fault is wrong_equation)


@pytest.mark.parametrize(("error", "status"), [(1e-7, "failed"), (np.nan, "skipped")])
def test_a_planted_fault_in_lambdify_is_not_put_down_to_rounding(error, status, monkeypatch):
    monkeypatch.setattr(lambdified, "_unless_zero", lambda x: x * (1 + error))
    table = sd.validate(sd.life_expectancy, sd.example("recruitment"), points=0).table
    assert table.loc["printed form", "status"] == status
    assert "digits" not in table.loc["printed form", "note"]


def test_digits_that_floats_lose_are_a_reason_and_no_failure():
    # The engine has (exp(x) - 1)/x as one function; a formula has to subtract.
    relative = extend.quantity(lambda m: function("exprel", m.named("x"), 0))
    result = sd.validate(relative, sd.Model([["x"]], parameters={"x": 1e-12}), points=0)
    assert result.passed, result
    assert result.table.loc["printed form", "status"] == "skipped", result
    assert "loses its digits in floats" in result.table.loc["printed form", "note"]


def test_a_boundary_is_skipped_with_its_reason():
    model = sd.Model(
        [["a", "f"], ["s*(1 - p)", "s*p"]], parameters={"a": 0.2, "f": 2, "s": 0.5, "p": 0}
    )
    result = sd.validate(sd.entropy_and_growth, model, points=0)
    assert result.passed, result


def test_an_equation_need_not_hold_where_the_life_cycle_is_cut():
    birds = sd.example("recruitment")
    assert sd.validate(sd.growth_rate, birds.at(B_2=0), points=0).passed
    point = {name: Fraction(x) for name, x in birds.at(B_2=0).parameters.items()}
    with pytest.raises(sd.NoAnswerError, match="cuts the life cycle"):
        Formulas(sd.derive(sd.growth_rate, birds, "S_o"), 1e-9).root_error(point)


def test_a_large_job_is_sampled_and_says_so(monkeypatch):
    monkeypatch.setattr(validation_budget, "MOST_WORK", 3000)
    table = sd.validate(sd.growth_rate, lefkovitch(8)).table
    assert table["status"].tolist() == ["passed"] * 3 + ["reference", "passed"]
    assert (table["points"] == 1).all()
    note = table.loc["finite differences", "note"]
    assert "1 of 5 points" in note and "of 19 parameters, chosen by the seed" in note


def test_what_cannot_be_run_even_once_is_refused():
    with pytest.raises(sd.TooLargeError, match="max_age"):
        sd.validate(lambda m: sd.life_table(m, max_age=1500), lefkovitch(50))
