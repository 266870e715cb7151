"""Closed forms against plain SymPy and against hand derivations."""

import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd
from benchmarks.models import dense, lefkovitch, leslie
from symdemog._formula.parser import parse

RATE = sympy.Symbol("lambda")
BIRDS = sd.example("recruitment")


def same(a, b):
    return sympy.cancel(a - b) == 0


def symbolic(model, part="projection"):
    names = {name: sympy.Symbol(name) for name in model.parameters}
    return sympy.Matrix(model.formulas(part).map(lambda x: sympy.sympify(x, names)).to_numpy())


entries = st.sampled_from([0, 0, 0, "a", "b", "a*b", "1 - a", "c*(1 - a)", "1/2", "b/(1 + c)"])
matrices = st.integers(1, 4).flatmap(
    lambda n: st.lists(st.lists(entries, min_size=n, max_size=n), min_size=n, max_size=n)
)


@settings(max_examples=25)
@given(matrices)
def test_polynomial_its_coefficients_and_its_factors(rows):
    model = sd.Model(rows)
    expected = symbolic(model).charpoly(RATE)
    polynomial = sd.characteristic_polynomial(model)
    assert same(polynomial.expr, expected.as_expr())
    assert all(map(same, polynomial.coefficients.expr, expected.all_coeffs()))
    assert same(sympy.prod(f.expr**times for f, times in polynomial.factors), expected.as_expr())


@pytest.mark.parametrize("quantity", [sd.growth_rate, sd.net_reproductive_rate, sd.stable_stage])
@pytest.mark.parametrize("wrt", ["a_1", "S_o", "B_2"])
def test_nothing_is_left_to_cancel_or_to_factor(quantity, wrt):
    expression = sd.derive(quantity, BIRDS, wrt).expr
    first = expression[0] if expression.is_Matrix else expression
    bases = [part.as_base_exp()[0] for part in sympy.Mul.make_args(first) if not part.is_number]
    factored = [sympy.factor_list(sympy.expand(base))[1] for base in bases]
    assert all(len(factors) == 1 and factors[0][1] == 1 for factors in factored)
    assert len({factors[0][0] for factors in factored}) == len(bases)


@pytest.mark.parametrize(
    ("form", "printed"),
    [
        (lambda: sd.derive(sd.life_expectancy, BIRDS)["newborn"], "1 + S_o/(1 - S_a)"),
        (lambda: sd.derive(sd.reproductive_value, BIRDS)["breeder"], "B_2*S_a/(λ - S_a)"),
        (lambda: sd.derive(sd.growth_rate, sd.Model([[0, "f"], ["s", 0]])), "sqrt(f*s)"),
        (lambda: sd.derive(sd.growth_rate, sd.Model([["t*b", "s*b"], ["t", "s"]])), "s + b*t"),
        (lambda: sd.derive(sd.growth_rate, sd.Model([["0.1*a + 0.2*a"]])), "0.3*a"),
        (lambda: sd.derive(lambda m: sd.loop_elasticities(m).sum(), BIRDS), "1"),
        (lambda: sd.derive(lambda m: sd.elasticity(sd.growth_rate, m)[:2].sum(), BIRDS), "1"),
    ],
)
def test_hand_derived_forms(form, printed):
    assert str(form()).splitlines()[0] == printed


def test_a_sensitivity_is_the_implicit_derivative_of_its_polynomial():
    form = sd.derive(sd.growth_rate, BIRDS, wrt="a_2")
    polynomial = symbolic(BIRDS).charpoly(RATE).as_expr()
    assert same(form.expr, -polynomial.diff("a_2") / polynomial.diff(RATE))
    assert list(form.roots) == [RATE] and same(form.roots[RATE], polynomial)


def test_a_quadratic_growth_rate_is_in_radicals():
    a, b, c, d = sympy.symbols("a b c d")
    found = sd.derive(sd.growth_rate, sd.Model([["a", "b"], ["c", "d"]])).expr
    assert sympy.expand(found - (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2) == 0


def test_long_repeated_parts_are_named_and_the_names_expand_back():
    form = sd.derive(sd.growth_rate, lefkovitch(10), ["s_2", "g_7"], style="explicit")
    expression, names = form.short
    assert len(str(form)) < len(str(form.expr)) / 2
    point = {x: sympy.Rational(k + 1, 37) for k, x in enumerate(form.expr.free_symbols)}
    for name, meaning in names.items():
        point[name] = meaning.xreplace(point)
    assert expression.xreplace(point) == form.expr.xreplace(point)


def test_the_printed_form_reads_back_as_a_formula():
    form = sd.derive(sd.stable_stage, BIRDS, style="explicit")["breeder"]
    values = {**BIRDS.parameters, "lambda": sd.growth_rate(BIRDS)}
    found = parse(str(form).splitlines()[0]).value_at(values.__getitem__)
    assert found == pytest.approx(sd.stable_stage(BIRDS)["breeder"], rel=1e-13)


def test_a_form_states_and_enforces_its_conditions():
    model = sd.Model([[0, "f", 0], ["a", 0, 0], [0, "b", "s"]], parameters={"f": 8, "a": 0.5})
    form = sd.derive(sd.growth_rate, model.at(b=0.1, s=0.9), wrt="f")
    assert form.conditions == ["s < λ"]
    assert form.evaluate(f=2) == 0.25
    with pytest.raises(sd.NoAnswerError, match="does not hold"):
        form.evaluate(f=1)
    assert sd.derive(sd.growth_rate, model.at(f=1, b=0.1, s=0.9), wrt="f").expr == 0


def test_only_the_models_own_growth_rate_is_called_lambda():
    form = sd.derive(lambda m: sd.growth_rate(m.at(a_2=0.9)) / sd.growth_rate(m), BIRDS)
    assert form.expr == sympy.Symbol("lambda_1") / RATE
    assert form.evaluate() == pytest.approx(1.159557 / 1.164003, abs=1e-6)


def test_another_root_is_named_with_its_polynomial():
    model = sd.Model(survival=np.diag([0.5] * 3), fertility=[[0, 0, "R_0"], [1, 1, 0], [0, 1, 0]])
    form = sd.derive(sd.net_reproductive_rate, model, wrt="R_0")
    ((root, polynomial),) = form.roots.items()
    assert root.name == "R_0_1" and same(polynomial, root**2 * (root - 2) - 8 * sympy.Symbol("R_0"))


@pytest.mark.parametrize(
    ("model", "stage"),
    [(BIRDS, None), (BIRDS, "breeder"), (lefkovitch(5), None), (dense(3), "2"), (leslie(1), None)],
)
def test_the_euler_lotka_sum_is_one_at_the_growth_rate_only(model, stage):
    equation, rate = sd.euler_lotka(model, stage), sd.growth_rate(model)
    assert equation.evaluate({"lambda": rate}) == pytest.approx(1, rel=1e-13)
    assert equation.evaluate({"lambda": rate * 1.01}) < 0.999


def test_the_euler_lotka_sum_of_a_leslie_model_is_the_classical_one():
    assert str(sd.euler_lotka(leslie(3))) == "f_1/λ + f_2*s_1/λ^2 + f_3*s_1*s_2/λ^3"


@pytest.mark.parametrize("quantity", [sd.growth_rate, sd.net_reproductive_rate])
def test_the_chain_rule_terms_add_up(quantity):
    terms = sd.chain_rule(quantity, BIRDS, "S_a")
    expected = sd.sensitivity(quantity, BIRDS, "S_a")
    assert terms.table["product"].sum() == pytest.approx(expected, rel=1e-13)
    assert terms.form["product"].evaluate().sum() == pytest.approx(expected, rel=1e-13)


def test_the_chain_rule_refuses_to_omit_a_direct_effect():
    with pytest.raises(sd.InputError, match="other than through"):
        sd.chain_rule(lambda m: sd.growth_rate(m) * m.parameters["S_a"], BIRDS, "S_a")


@pytest.mark.parametrize("model", [dense(9), sd.Model(np.ones((300, 300)) + np.eye(300))])
def test_a_form_that_is_too_large_points_to_compile(model):
    with pytest.raises(sd.TooLargeError, match="compile"):
        sd.derive(sd.stable_stage, model)


def test_forms_pickle():
    form = sd.derive(sd.growth_rate, BIRDS, wrt="a_2")
    assert pickle.loads(pickle.dumps(form)).expr == form.expr


def test_the_chain_rule_counts_survival_and_switching_at_each_age():
    model = sd.AgeStageModel(
        stages=["a", "b"],
        ages=2,
        last_age="repeat",
        survival="b*(1 + age)",
        switching=[["1 - b", 0], ["b", 1]],
        parameters={"b": 0.2},
    )
    terms = sd.chain_rule(lambda m: sd.life_expectancy(m, "a"), model, "b")
    # Both stages survive alike, so life expectancy is 1 + b/(1 - 2b).
    assert terms.table["product"].sum() == pytest.approx(1 / 0.6**2, rel=1e-12)


def test_the_derivative_in_a_fixed_parameter_is_written_in_lambda():
    form = sd.derive(sd.growth_rate, BIRDS.fix(a_2=1), wrt="a_2")
    assert list(form.roots) == [sympy.Symbol("lambda")]
    assert form.evaluate() == pytest.approx(0.0416, abs=5e-5)  # Cooch et al. 2010


@pytest.mark.parametrize(
    ("model", "wrt", "printed"),
    [
        (BIRDS, "a_2", "B_2*S_a*S_o*(1 - a_1)*λ/(T*(λ - S_a*(1 - a_2))^2)"),
        (lefkovitch(6), "g_2", "λ*(λ - s_2)/(g_2*T*(λ - s_2*(1 - g_2)))"),
        (sd.Model([["g_10*g_2*(1 - s_10)*(1 - s_9)"]]), None, "g_2*g_10*(1 - s_9)*(1 - s_10)"),
    ],
)
def test_factors_stand_as_an_author_would_write_them(model, wrt, printed):
    assert str(sd.derive(sd.growth_rate, model, wrt)).splitlines()[0] == printed
