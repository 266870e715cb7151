"""Derivatives against SymPy's, on a model small enough to solve in radicals."""

import functools
import math

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy

import symdemog as sd

VALUES = {"g": 0.3, "s": 0.8, "f": 2.5, "t": 0.6}
MODEL = sd.Model(
    stages=["young", "adult"],
    survival=[["t*(1 - g)", 0], ["t*g", "s"]],
    fertility=[[0, "f*s"], [0, 0]],
    parameters=VALUES,
)

g, s, f, t = SYMBOLS = sympy.symbols("g s f t")
stay, grow, births = t * (1 - g), t * g, f * s
RATE = (stay + s + sympy.sqrt((stay - s) ** 2 + 4 * births * grow)) / 2
YOUNG, WORTH = (RATE - s) / (RATE - s + grow), (RATE - stay) / grow
VISITS = grow / (1 - stay) / (1 - s)


def rate_over(model):
    return sd.growth_rate(model.at(f=model.parameters["f"] * 2)) / model.parameters["s"]


QUANTITIES = [
    (sd.growth_rate, RATE),
    (sd.net_reproductive_rate, births * VISITS),
    (lambda m: sd.stable_stage(m)["young"], YOUNG),
    (lambda m: sd.reproductive_value(m).iloc[1], WORTH),
    (lambda m: sd.fundamental_matrix(m).loc["adult", "young"], VISITS),
    (functools.partial(sd.life_expectancy, start="young"), 1 / (1 - stay) + VISITS),
    (
        lambda m: np.log(sd.net_reproductive_rate(m)) / np.log(sd.growth_rate(m)),
        sympy.log(births * VISITS) / sympy.log(RATE),
    ),
    (lambda m: sd.stable_stage(m) @ sd.reproductive_value(m), YOUNG + (1 - YOUNG) * WORTH),
    (lambda m: np.sqrt(sd.reproductive_value(m)).mean(), (1 + sympy.sqrt(WORTH)) / 2),
    (lambda m: (sd.stable_stage(m) * pd.Series({"adult": 3, "young": 0})).sum(), 3 * (1 - YOUNG)),
    (lambda m: np.float64(2) ** (m.survival.sum()["young"] * sd.growth_rate(m)), 2 ** (t * RATE)),
    (lambda m: (m.projection @ sd.stable_stage(m)).sum(), RATE),
    (lambda m: sd.elasticity(sd.growth_rate, m)["g"], g * RATE.diff(g) / RATE),
    (lambda m: sd.sensitivity(sd.stable_stage, m).loc["young", "f"], YOUNG.diff(f)),
    (lambda m: sd.growth_rate(m.at(g=0.5)), RATE.subs(g, sympy.S.Half)),
    (rate_over, RATE.subs(f, 2 * f) / s),
]


def at_values(expression):
    return np.array(sympy.lambdify(SYMBOLS, expression)(*VALUES.values()), dtype=float)


def close(expected):
    return pytest.approx(expected, rel=1e-11, abs=1e-13)


@pytest.mark.parametrize(("quantity", "formula"), QUANTITIES, ids=range(len(QUANTITIES)))
def test_value_and_derivatives_by_every_route(quantity, formula):
    value, slopes = at_values(formula), at_values([formula.diff(x) for x in SYMBOLS])
    assert quantity(MODEL) == close(value)
    assert float(sd.evaluate(quantity, MODEL, digits=25)) == close(value)
    assert sd.sensitivity(quantity, MODEL).to_numpy() == close(slopes)
    assert sd.elasticity(quantity, MODEL).to_numpy() == close(slopes * at_values(SYMBOLS) / value)
    assert sd.derive(quantity, MODEL, list(VALUES)).evaluate().to_numpy() == close(slopes)
    assert np.array(list(sd.compile(quantity, MODEL)().sensitivity.values())) == close(slopes)
    curvature = at_values(sympy.hessian(formula, SYMBOLS))
    assert sd.second_derivatives(quantity, MODEL).to_numpy() == close(curvature)


def test_vectors_and_matrices_have_a_column_for_each_parameter():
    table = sd.sensitivity(sd.stable_stage, MODEL)
    assert (list(table.index), list(table.columns)) == (["young", "adult"], list(VALUES))
    assert table.loc["adult", "s"] == close(-at_values(YOUNG.diff(s)))
    table = sd.sensitivity(sd.fundamental_matrix, MODEL)
    assert table.loc[("adult", "young"), "g"] == close(at_values(VISITS.diff(g)))
    table = sd.second_derivatives(sd.reproductive_value, MODEL)
    assert table.loc[("adult", "g"), "f"] == close(at_values(WORTH.diff(g, f)))


@pytest.mark.parametrize(
    "quantity",
    [sd.growth_rate, sd.net_reproductive_rate, sd.stable_stage, sd.life_expectancy],
    ids=lambda quantity: quantity.__name__,
)
@pytest.mark.parametrize("part", ["survival", "fertility", "clonal"])
def test_entries_that_are_zero_have_sensitivities_too(quantity, part):
    names = [["a", "b"], ["c", "d"]]
    matrices = {word: MODEL.formulas(word) for word in ("survival", "fertility", "clonal")}
    matrices[part] = matrices[part] + " + " + pd.DataFrame(names, *matrices[part].axes)
    opened = sd.Model(**matrices, parameters=VALUES | dict.fromkeys("abcd", 0))
    expected = sd.derive(quantity, opened, list("abcd")).evaluate().to_numpy().ravel()
    assert sd.sensitivity(quantity, MODEL, part).to_numpy().ravel() == close(expected)
    form = sd.derive(quantity, MODEL, part)
    assert form.evaluate().to_numpy().ravel() == close(expected)


def test_second_derivatives_in_entries():
    a, b, c, d = entries = sympy.symbols("a b c d")
    curvature = sympy.hessian((a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2, entries)
    expected = np.array(curvature.subs(zip(entries, [0, 2, 0.5, 0.25])), dtype=float)
    found = sd.second_derivatives(sd.growth_rate, sd.Model([[0, 2], [0.5, 0.25]]), "projection")
    assert found.to_numpy() == close(expected)


def test_directions():
    expected = at_values(2 * RATE.diff(g) - RATE.diff(s))
    assert sd.sensitivity(sd.growth_rate, MODEL, along={"g": 2, "s": -1}) == close(expected)
    assert sd.derive(sd.growth_rate, MODEL, along={"g": 2, "s": -1}).evaluate() == close(expected)
    for shift in ([[-0.6, 0], [0.6, 0]], {"young -> young": "-t", "young -> adult": "t"}):
        found = sd.sensitivity(sd.stable_stage, MODEL, "survival", along=shift)
        assert found["young"] == close(at_values(YOUNG.diff(g)))
    assert sd.elasticity(sd.growth_rate, MODEL, along={"s": 1, "t": 1}) == close(1)


def test_the_chain_rule_follows_a_re_expressed_rate():
    model = MODEL.at(s="logistic(b0 + b1*x)", b0="logit(0.8) - 1", b1=0.5, x=2)
    slope = at_values(RATE.diff(s))
    assert sd.sensitivity(sd.growth_rate, model)["b1"] == close(slope * 0.8 * 0.2 * 2)
    assert sd.sensitivity(sd.growth_rate, model, "s") == close(slope)
    assert sd.derive(sd.growth_rate, model, "b1").evaluate() == close(slope * 0.8 * 0.2 * 2)
    assert sd.derive(sd.growth_rate, model, "s").evaluate() == close(slope)


def test_nested_derivatives_are_not_confused():
    def outer(m):
        return sd.sensitivity(lambda k: k.parameters["f"] * m.parameters["f"] ** 2, m, "f")

    assert sd.sensitivity(outer, MODEL, "f") == 5
    assert sd.derive(outer, MODEL, "f").expr == 2 * f


def test_fifty_digits_whatever_the_global_precision():
    found = sd.evaluate(sd.growth_rate, MODEL, digits=50)
    expected = RATE.subs({x: sympy.Rational(str(VALUES[x.name])) for x in SYMBOLS}).evalf(60)
    assert isinstance(found, mpmath.mpf) and mpmath.mp.dps == 15
    assert abs(sympy.Float(str(found), 60) - expected) < 1e-49


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sd.sensitivity(lambda m: math.log(sd.growth_rate(m)), MODEL), "np.log"),
        (lambda: sd.sensitivity(lambda m: max(sd.growth_rate(m), 1), MODEL), "branches"),
        (lambda: sd.sensitivity(lambda m: sd.growth_rate(MODEL), MODEL), "does not use the model"),
        (lambda: sd.sensitivity(MODEL, sd.growth_rate), "expected a model"),
        (lambda: sd.sensitivity(sd.growth_rate(MODEL), MODEL), "uncalled"),
        (lambda: sd.sensitivity(sd.growth_rate, MODEL, "survivl"), "Did you mean 'survival'"),
        (lambda: sd.sensitivity(sd.net_reproductive_rate, MODEL, "projection"), "wrt='survival'"),
        (lambda: sd.sensitivity(sd.growth_rate, sd.Model([[2]])), "no parameters"),
        (lambda: sd.elasticity(lambda m: m.parameters["g"] - 0.3, MODEL), "divides by"),
        (lambda: sd.life_expectancy(MODEL, start="adlt"), "Did you mean 'adult'"),
        (lambda: sd.life_expectancy(MODEL, start={"adult": -1}), "not negative"),
        (lambda: sd.evaluate(sd.growth_rate, MODEL, digits=0), "digits"),
    ],
)
def test_mistakes_get_a_remedy(call, message):
    with pytest.raises(sd.SymdemogError, match=message):
        call()


def test_a_parameter_named_like_a_matrix_is_never_guessed_at():
    model = sd.Model(survival=[["survival/2"]], fertility=[[1]], parameters={"survival": 1})
    assert sd.sensitivity(sd.growth_rate, model, ["survival"]).item() == 0.5
    assert sd.sensitivity(sd.growth_rate, model, "survival matrix").iloc[0, 0] == 1
    with pytest.raises(sd.InputError, match="both a parameter and a matrix"):
        sd.sensitivity(sd.growth_rate, model, "survival")


def test_an_infinite_value_has_no_sensitivity():
    model = sd.Model(survival=[["a", 0], [0, "b"]], parameters={"a": 1, "b": 0.5})
    table = sd.sensitivity(sd.life_expectancy, model)
    assert table.loc["1"].isna().all() and table.loc["2"].tolist() == [0, 4]
    with pytest.raises(sd.NoAnswerError, match="never die"):
        sd.sensitivity(lambda m: sd.life_expectancy(m, start="1"), model)
