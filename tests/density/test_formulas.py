"""Closed forms of equilibria, against derivations by hand."""

import math
import warnings

import numpy as np
import pytest
import sympy
from pytest import approx

import symdemog as sd
from tests.density.crowded import (
    ALLEE,
    BEETLE,
    LOGISTIC,
    RICKER,
    RIVALS,
    SEXES,
    SWITCH,
    near,
    two_stages,
)

b, c, d, s, s_0 = sympy.symbols("b c d s s_0")
R0 = b * s_0 / (1 - s)
VALUES = {"b": 2, "c": 0.01, "s": 0.6, "s_0": 0.4}
ELSEWHERE = {b: 11, c: 0.3, d: 1.7, s: 0.2, s_0: 0.7}


def crowded(effect, **more):
    return two_stages(f"b*{effect}", "s_0", "s", **VALUES, **more)


def adults(model):
    return sd.equilibrium(model)["A"]


def same(expr, right):
    return float(expr.subs(ELSEWHERE)) == approx(float(right.subs(ELSEWHERE)), rel=1e-12)


@pytest.mark.parametrize(
    ("model", "right"),
    [
        (crowded("exp(-c*n[A])"), sympy.log(R0) / c),
        (crowded("exp(-c*n[A])").at(b=None), sympy.log(R0) / c),
        (crowded("1/(1 + c*sum(n))"), (R0 - 1) / c * s_0 / (1 - s + s_0)),
        (crowded("(1 + c*n[A])^-d", d=1.5), (R0 ** (1 / d) - 1) / c),
        (crowded("1/(1 + (c*n[J])^d)", d=1.1), (R0 - 1) ** (1 / d) / c * s_0 / (1 - s)),
        (crowded("(1 - c*n[A])"), (1 - 1 / R0) / c),
    ],
)
def test_the_usual_forms_of_crowding_are_solved(model, right):
    assert same(sd.derive(adults, model).expr, right)
    assert same(sd.derive(adults, model, "s").expr, right.diff(s))
    valued = model.at(b=2)
    for quantity in (sd.jacobian, sd.stability_margins):
        found = sd.derive(quantity, model).lambdify()(b=2)
        assert found == approx(quantity(valued).to_numpy(), rel=1e-11)


def test_a_form_is_short_and_refuses_values_at_which_there_is_no_equilibrium():
    form = sd.derive(sd.equilibrium, crowded("exp(-c*n[A])"))
    assert "n_A = log(R_0)/c" in str(form) and "R_0 = b*s_0/(1 - s)" in str(form)
    with pytest.raises(sd.NoAnswerError, match="does not hold"):
        form.evaluate(b=0.5)
    assert str(sd.stability_conditions(LOGISTIC)).startswith("0 < r - 1    [else fold]\n0 < 3 - r")
    assert "0 <" in sd.stability_conditions(LOGISTIC).code("latex")


@pytest.mark.parametrize(
    ("rate", "wrong"),
    [
        ("b/(1 + sum(n)^d)", {"b": 0.5, "d": 0.5}),
        ("b/(1 + sum(n)^d)", {"b": 0.5, "d": 1}),
        ("b*exp(-sqrt(d*sum(n)))", {"b": 0.5}),
        ("b/(1 + d*sum(n)^2)", {"b": 0.5}),
    ],
)
def test_a_power_in_a_form_makes_no_equilibrium_where_there_is_none(rate, wrong):
    form = sd.derive(sd.equilibrium, sd.NonlinearModel([[rate]], parameters={"b": 3, "d": 2}))
    assert "-(" not in str(form)
    with pytest.raises(sd.NoAnswerError, match="needs 1 < b"):
        form.evaluate(wrong)


def test_a_root_in_a_target_is_not_taken_to_be_negative():
    model = sd.Model([["s + sqrt(x)"]], parameters={"s": 0.5, "x": 1})
    form = sd.derive_target(sd.growth_rate, model, "x", 1)
    assert form.evaluate(s=0.8) == approx(0.04)
    with pytest.raises(sd.NoAnswerError, match="needs s < 1"):
        form.evaluate(s=2)


def test_a_form_refuses_values_at_which_a_rate_would_be_negative():
    # In balance, the survival is 1 - b.
    model = sd.NonlinearModel(
        survival=[["0.8*(1 - sum(n))"]], fertility=[["b"]], parameters={"b": 0.5}
    )
    form = sd.derive(sd.equilibrium, model)
    assert form.evaluate(b=0.6).item() == approx(0.5)
    with pytest.raises(sd.NoAnswerError, match="needs b < 1"):
        form.evaluate(b=1.5)


def test_the_flip_of_maynard_smith_and_slatkin():
    model = sd.NonlinearModel([["b/(1 + (c*sum(n))^d)"]], parameters={"b": 3, "c": 0.1, "d": 2})
    assert same(sd.derive_bifurcation(model, "d", "flip", (1, 9)).expr, 2 * b / (b - 1))
    assert str(sd.derive(sd.equilibrium, LOGISTIC)).startswith("1: (r - 1)/r")


def test_a_root_is_named_with_its_equation():
    form = sd.derive(sd.equilibrium, BEETLE)
    ((root, equation),) = form.roots.items()
    assert "n_A is the positive root of" in str(form)
    at = {**{sympy.Symbol(k): x for k, x in BEETLE.parameters.items()}, root: 385.1809844}
    assert float(equation.subs(at)) == approx(0, abs=1e-9)
    assert form.evaluate(mu_a=0.007729)["A"] == approx(384.27, abs=0.005)
    assert np.isnan(form.lambdify()(b=[0.001, 6.598])[:, 2]).tolist() == [True, False]
    with pytest.raises(sd.NoAnswerError, match="not exported"):
        form.code("r")


def test_the_form_is_that_of_the_chosen_equilibrium():
    for side in (1, -1):
        form = sd.derive(near(1 + side, 1 + side), ALLEE)
        assert form.evaluate(b=3)["A"] == approx((3 + side * math.sqrt(5)) / 2)
    form = sd.derive(near(0.25), SWITCH.at(b=4))
    assert "2nd of the 3 positive roots" in str(form)
    assert form.evaluate(b=5).item() == approx(sorted(np.roots([1, -5.02, 1, -0.02]))[1])
    with pytest.raises(sd.NoAnswerError, match="does not hold"):
        form.evaluate(b=20)
    blank = sd.derive(sd.equilibrium, ALLEE.at(b=None))
    assert "is a positive root of" in str(blank)
    with pytest.raises(sd.NoAnswerError, match="more or fewer positive roots"):
        blank.evaluate(b=3)
    assert sd.derive(near(0.6, 0.8), RIVALS).evaluate(a=0.2)["x"] == approx(0.8 / 0.95)


def test_two_sexes_and_a_cycle_of_two():
    values = {"k": 9, "rho": 0.4, "s": 0.3, "s_m": 0.5, "s_f": 0.6}
    rate = sd.derive(sd.growth_rate, SEXES).evaluate(values)
    assert rate * (rate - 0.6 * 0.5 - 0.4 * 0.6) == approx(2 * 9 * 0.3 * 0.4 * 0.6)
    assert sd.derive(sd.growth_rate, SEXES, "rho").evaluate() == approx(0.36)
    assert sd.derive(sd.cycle, LOGISTIC).evaluate(r=3.3)["1"].sum() == approx(1 + 1 / 3.3)


@pytest.mark.parametrize(
    ("model", "kind", "right"),
    [
        (RICKER, "Neimark-Sacker", sympy.exp(3)),
        (crowded("exp(-c*n[A])"), "Neimark-Sacker", (1 - s) / s_0 * sympy.exp((2 - s) / (1 - s))),
        (crowded("exp(-c*n[A])"), "transcritical", (1 - s) / s_0),
        (crowded("n[A]/(1 + c*n[A]^2)"), "fold", 2 * sympy.sqrt(c) * (1 - s) / s_0),
    ],
)
def test_bifurcations_as_formulas(model, kind, right):
    assert same(sd.derive_bifurcation(model, "b", kind, (0, 100)).expr, right)


def test_what_has_no_formula_says_so():
    with pytest.raises(sd.NoAnswerError, match="stability_conditions"):
        sd.derive(sd.jacobian_radius, RICKER)
    rates = {"1 -> 1": "exp(-n[1] - n[2])/2", "1 -> 2": "exp(-n[1]) + 1", "2 -> 1": "9*exp(-n[2])"}
    with pytest.raises(sd.NoAnswerError, match="do not come down to one"):
        sd.derive(sd.equilibrium, sd.NonlinearModel(rates | {"2 -> 2": "exp(-n[2])/2"}))


def test_a_stage_that_is_empty_only_while_a_parameter_is_0():
    rates = {"a -> a": "r*exp(-sum(n))", "a -> b": "m", "b -> b": 0.5}
    model = sd.NonlinearModel(rates, parameters={"r": math.e, "m": 0})
    # The total is 1, and b = 2 m a.
    assert sd.derive(sd.equilibrium, model).evaluate(m=1.5).tolist() == approx([0.25, 0.75])
    assert sd.derive(sd.equilibrium, model, wrt="m").evaluate().tolist() == approx([-2, 2])


def test_a_formula_says_what_must_be_stable():
    for quantity, model, what in (
        (sd.cycle, LOGISTIC, "cycle"),
        (sd.selection_gradient, RICKER, "equilibrium"),
        (sd.growth_rate, SEXES, "mix of stages"),
    ):
        assert f"the {what} is stable" in str(sd.derive(quantity, model))
    assert "stable" not in str(sd.derive(sd.equilibrium, RICKER))


def test_a_formula_has_no_value_where_its_state_is_unstable():
    # The cycle of two lasts until r = 1 + √6, and the equilibrium until b = e^3.
    cycle, gradient = sd.derive(sd.cycle, LOGISTIC), sd.derive(sd.selection_gradient, RICKER)
    for form, name, edge in ((cycle, "r", 1 + math.sqrt(6)), (gradient, "b", math.exp(3))):
        before, beyond = form.lambdify()({name: [0.999 * edge, 1.001 * edge]})
        assert np.isfinite(before).all() and np.isnan(beyond).all()
        with pytest.raises(sd.NoAnswerError, match="is stable"):
            form.evaluate({name: 1.001 * edge})


def test_a_target_has_no_value_where_its_state_is_unstable():
    # The gradient is 1/(3b), and the equilibrium is stable until b = e^3.
    form = sd.derive_target(lambda m: sd.selection_gradient(m)["b"], RICKER, "b", "G")
    assert form.evaluate(G=1 / 60) == approx(20)
    with pytest.raises(sd.NoAnswerError, match="is stable"):
        form.evaluate(G=1 / 61)


def test_a_target_stays_on_the_equilibrium_that_was_chosen():
    # A is 2/c or 1/(2c). Where the first is 10, the second is the nearer to 1.8.
    model = two_stages("5/2*c*n[A]/(1 + (c*n[A])^2)", c=1)
    form = sd.derive_target(lambda m: near(3.6, 1.8)(m)["A"], model, "c", 10)
    assert form.evaluate() == approx(0.2)


def test_forms_are_written_as_an_author_would():
    conditions = sd.stability_conditions(BEETLE)
    assert "c_el*n_L" in str(conditions) and "exp" not in str(conditions).split("where")[0]
    # At equilibrium, det(J) = mu_a (1 - c_ea A).
    right = 1 - (0.007629 * (1 - 0.01155 * 385.180984)) ** 2
    assert conditions.lambdify()()[3] == approx(right) == conditions.evaluate()["determinant"]
    hassell = sd.NonlinearModel([["r*(1 + sum(n))^-d"]], parameters={"r": 5, "d": 3})
    assert str(sd.derive(sd.equilibrium, hassell)).startswith("1: r^(1/d) - 1")


def test_the_equation_of_a_root_is_not_shortened_by_itself():
    model = two_stages("b*exp(-n[A])", "1/(1 + sum(n))", b=8)
    young, old = sd.derive(sd.equilibrium, model).lambdify()(b=9)
    assert (young, old / 2) == approx((9 * old * math.exp(-old), young / (1 + young + old)))


def test_a_rate_that_is_undefined_once_the_females_are_gone_is_named():
    model = sd.NonlinearModel(
        survival={"z -> m": 0.3, "z -> f": 0.02, "m -> m": 0.9, "f -> f": 0.1},
        fertility={"f -> z": "1 - exp(-n[m]/n[f])"},
    )
    with warnings.catch_warnings(action="ignore"), pytest.raises(sd.InputError, match="at the mix"):
        sd.growth_rate(model)
