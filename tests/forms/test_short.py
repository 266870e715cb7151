"""Short forms against hand derivations, and against the numeric engine on random life cycles."""

import pickle
import re
from functools import partial

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import symdemog as sd
from benchmarks.models import lefkovitch, leslie
from symdemog._backends.closed.products import Product
from symdemog._cli.main import main
from symdemog._forms.lettering import lettered
from symdemog._forms.values import sheet_values
from symdemog._model.quantity import trace
from symdemog._model.view import view_of
from symdemog._verbs.sensitivity import derivative
from symdemog._verbs.shortest import Choice

BIRDS, SIX = sd.example("recruitment"), sd.example("recruitment-6")
OWL = sd.Model(
    survival={"young -> yearling": "s", "yearling -> adult": "s", "adult -> adult": "s"},
    fertility={"adult -> young": "b*s_0"},
    parameters={"s": 0.942, "s_0": 0.08, "b": 0.24},
)
RATE = sympy.Symbol("lambda")


def read(text):
    """With every name a plain symbol, since SymPy has its own S, N and Q."""
    names = {name: sympy.Symbol(name) for name in re.findall(r"[A-Za-z]\w*", text)}
    return sympy.parse_expr(text.replace("^", "**"), names | {"λ": RATE})


def definition(form, name):
    return form.short[1][sympy.Symbol(name)]


def at_values(form, model):
    """The short form as SymPy works it out, one definition after another."""
    expression, names = form.short
    point = {sympy.Symbol(k): sympy.Float(repr(x), 30) for k, x in model.parameters.items()}
    point[RATE] = sympy.sympify(sd.evaluate(sd.growth_rate, model, digits=30))
    for name, meaning in names.items():
        point[name] = meaning.xreplace(point)
    return np.array(expression.xreplace(point), dtype=float).squeeze()


@pytest.mark.parametrize(
    ("model", "wrt", "expected"),
    [
        (BIRDS, "S_o", "λ/(S_o*T)"),
        (BIRDS, "S_a", "λ*(T - 1)/(S_a*T)"),
        (BIRDS, "a_2", "B_2*S_a*S_o*(1 - a_1)*λ/(T*(λ - S_a*(1 - a_2))^2)"),
        (SIX, "a_4", "B_4*S_a^3*S_o*(1 - a_2)*(1 - a_3)/(λ*T*(λ - S_a*(1 - a_4))^2)"),
        (SIX, "a_3", "S_a*w_5*(B_3 + v_4 - v_6)/T"),
        *((lefkovitch(n), "g_2", "λ*(λ - s_2)/(g_2*T*(λ - s_2*(1 - g_2)))") for n in (4, 7, 40)),
        (OWL, "b", "λ/(b*T)"),
        # Hamilton (1966), as Caswell (1978) writes him.
        (leslie(6), "f_4", "l_4/(λ^3*T)"),
        (leslie(6), "s_3", "l_3*v_4/(λ^2*T)"),
    ],
)
def test_the_sensitivities_that_authors_print(model, wrt, expected):
    form = sd.derive(sd.growth_rate, model, wrt)
    assert form.short[0] == read(expected)
    assert at_values(form, model) == pytest.approx(sd.sensitivity(sd.growth_rate, model, wrt))
    assert form.meanings[sympy.Symbol("T")] == "generation time"
    time = at_values(sd.derive(sd.generation_time_parents, model), model)
    assert time == pytest.approx(sd.generation_time_parents(model))


def test_generation_time_is_a_sum_over_ages():
    assert definition(sd.derive(sd.growth_rate, OWL, "b"), "T") == read("3 + s/(λ - s)")
    expected = read("f_1/λ + 2*l_2*f_2/λ^2 + 3*l_3*f_3/λ^3 + 4*l_4*f_4/λ^4")
    assert definition(sd.derive(sd.growth_rate, leslie(4), "f_3"), "T") == expected
    assert sd.derive(sd.generation_time_parents, leslie(4)).short[0] == expected


@pytest.mark.parametrize(
    ("quantity", "model", "expected"),
    [
        (sd.net_reproductive_rate, leslie(4), "f_1 + l_2*f_2 + l_3*f_3 + l_4*f_4"),
        (sd.net_reproductive_rate, lefkovitch(6), "f_4*N_4 + f_5*N_5 + f_6*N_6"),
        (partial(sd.life_expectancy, start="1"), lefkovitch(4), "N_1 + N_2 + N_3 + N_4"),
        (partial(sd.life_expectancy, start="newborn"), BIRDS, "1 + S_o/(1 - S_a)"),
        (lambda m: sd.elasticity(sd.growth_rate, m, "S_o"), BIRDS, "1/T"),
        (lambda m: sd.sensitivity(sd.net_reproductive_rate, m, "S_o"), SIX, "R_0/S_o"),
    ],
)
def test_sums_keep_their_terms(quantity, model, expected):
    form = sd.derive(quantity, model)
    assert form.short[0] == read(expected)
    assert at_values(form, model) == pytest.approx(quantity(model))


def test_the_explicit_form_stays():
    short, explicit = (sd.derive(sd.growth_rate, OWL, "b", style=x) for x in ("short", "explicit"))
    assert short.expr == explicit.expr == explicit.short[0] == read("s^2*s_0/(λ*(3*λ - 2*s))")
    assert short.roots == explicit.roots and explicit.meanings == {}
    with pytest.raises(sd.InputError, match="Did you mean 'explicit'"):
        sd.derive(sd.growth_rate, OWL, style="explicitly")


def test_definitions_stay_named_and_the_chain_rule_passes_through_them():
    model = sd.example("recruitment-by-age")
    form = sd.derive(sd.growth_rate, model, "a_2")
    slope = sympy.Symbol("∂pi_2/∂a_2")
    assert form.short[0] == slope * read("B_2*S_a*S_o/(T*(λ - S_a))")
    assert form.short[1][slope] == read("1 - a_1")
    assert sympy.Symbol("pi_2") in sd.derive(sd.net_reproductive_rate, model).short[1]
    linked = OWL.at(s="logistic(c)", c=2)
    assert sd.derive(sd.growth_rate, linked, "c").short[0] == read("λ*(1 - s)*(T - 1)/T")


@pytest.mark.parametrize("taken", ["T", "w_2", "v_3", "R_0", "N_2", "l_2"])
def test_a_name_gives_way_to_a_parameter(taken):
    for model in (lefkovitch(4), leslie(4)):
        model = model.at(f_4=taken, **{taken: 0.7})
        for quantity in (sd.growth_rate, sd.net_reproductive_rate):
            form = sd.derive(quantity, model, list(model.parameters))
            assert sympy.Symbol(taken) not in form.short[1]
            assert_allclose(at_values(form, model), sd.sensitivity(quantity, model))


def test_a_form_does_not_divide_by_a_rate_that_is_zero():
    model = lefkovitch(4).at(f_4=0, g_3=0)
    for quantity in (sd.growth_rate, sd.net_reproductive_rate):
        form = sd.derive(quantity, model, list(model.parameters))
        assert_allclose(at_values(form, model), sd.sensitivity(quantity, model), atol=1e-20)


@pytest.mark.parametrize("make", [lefkovitch, leslie])
@pytest.mark.parametrize("quantity", [sd.growth_rate, sd.net_reproductive_rate])
def test_the_printed_form_grows_in_step_with_the_stages(make, quantity):
    small, large = (str(sd.derive(quantity, m, list(m.parameters))) for m in map(make, (16, 48)))
    assert len(large) < 3.5 * len(small)


def test_a_hundred_stages():
    model = lefkovitch(100, s=0.99)
    form = sd.derive(sd.growth_rate, model, list(model.parameters))
    expected = sd.sensitivity(sd.growth_rate, model)
    # Two are exactly 0, which SymPy's 30 digits cannot show.
    assert_allclose(at_values(form, model), expected, rtol=1e-9, atol=1e-30)


def test_a_form_pickles_and_gives_single_entries():
    form = pickle.loads(pickle.dumps(sd.derive(sd.growth_rate, OWL, ["s", "b"])))
    assert form["b"].short[0] == read("λ/(b*T)")
    lives = sd.derive(sd.life_expectancy, lefkovitch(8))
    assert lives["1"].short[0] == read("(1 + g_1*s_1*e_2)/(1 - s_1*(1 - g_1))")


@st.composite
def life_cycles(draw):
    """With shrinkage, stasis, several kinds of newborn, dead ends, shared rates and definitions."""
    size = draw(st.integers(2, 5))
    stage = st.integers(1, size)
    pairs = st.sets(st.tuples(stage, stage), max_size=4)
    moves = sorted({(j, j + 1) for j in range(1, size)} | draw(pairs))
    births = sorted(
        {(draw(st.integers(2, size)), 1)} | draw(st.sets(st.tuples(stage, stage), max_size=1))
    )
    rate = st.sampled_from(["u_{0}{1}", "u_{0}{1}", "s", "s*(1 - g)", "s*g", "k*u_{0}{1}", "0.125"])
    arcs = {"survival": {f"{j} -> {i}": draw(rate).format(j, i) for j, i in moves}}
    arcs["fertility"] = {f"{j} -> {i}": f"f_{j}{i}" for j, i in births}
    stages = [str(k + 1) for k in range(size)]
    model = sd.Model(**arcs, stages=stages, definitions={"k": "exp(-m)"})
    values = np.random.default_rng(draw(st.integers(0, 99))).uniform(0.05, 0.19, 30).round(3)
    return model.at({k: x * (30 if k[0] == "f" else 1) for k, x in zip(model.parameters, values)})


QUANTITIES = [
    sd.growth_rate,
    sd.net_reproductive_rate,
    sd.stable_stage,
    sd.reproductive_value,
    sd.life_expectancy,
    partial(sd.life_expectancy, start="1"),
    partial(sd.lifespan_variance, start="1"),
    sd.generation_time_parents,
    sd.generation_time_cohort,
    lambda m: sd.elasticity(sd.growth_rate, m),
]


@settings(max_examples=60)
@given(life_cycles(), st.sampled_from(QUANTITIES), st.integers(0, 9))
def test_formulas_in_names_hold_on_random_life_cycles(model, quantity, pick):
    """Without the explicit form to fall back on, and also away from the model's values."""
    view, names = view_of(model), list(model.parameters)
    wrt = names if quantity in QUANTITIES[:2] else names[pick % len(names)]
    moved = model.at({name: round(x * 1.01, 6) for name, x in model.parameters.items()})
    try:
        expected = [quantity(moved), sd.sensitivity(quantity, moved, wrt)]
    except sd.NoAnswerError:
        return
    arrays = [trace(quantity, view), derivative(quantity, view, wrt)]
    for array, right in zip(arrays, expected):
        choice = Choice(array, view, "", None)
        sheet = lettered(choice.sheet, choice.shorten, choice.taken)
        found = sheet_values(sheet, view_of(moved).parameters, {}, 15).astype(float)
        assert_allclose(found, right, rtol=1e-9, atol=1e-12)


def test_steps_lead_from_the_life_cycle_to_the_printed_form():
    form = sd.derive(sd.growth_rate, OWL, "b")
    lines = {(step.left, step.right) for step in form.steps}
    assert {
        ("w_3", read("(s*w_2 + s*w_3)/λ")),
        ("φ", read("b*s_0*w_3/λ")),
        ("φ", read("b*s^2*s_0/(λ^2*(λ - s))")),
        ("∂φ/∂b", read("s_0*w_3/λ")),
    } <= lines
    assert [*form.steps][-1] == ("∂λ/∂b", read("λ/(b*T)"), "by the equation of λ")
    assert form.steps.names[sympy.Symbol("T")] == read("3 + s/(λ - s)")


@pytest.mark.parametrize("quantity", [*QUANTITIES[:3], sd.life_expectancy])
@pytest.mark.parametrize("style", ["short", "explicit"])
def test_the_last_step_is_the_form(quantity, style):
    blank = BIRDS.at(dict.fromkeys(BIRDS.parameters))
    for model, wrt in ((blank, "a_1"), (lefkovitch(3), "g_1")):
        form = sd.derive(quantity, model, wrt, style=style)
        form = form[model.stages[1]] if form.labels else form
        last, names = [*form.steps][-1].right, form.steps.names
        expression, own = form.short
        for _ in range(len(names) + len(own)):
            last, expression = last.xreplace(names), expression.xreplace(own)
        point = {
            x: sympy.Rational(k + 1, 37) for k, x in enumerate((last + expression).free_symbols)
        }
        assert last.xreplace(point) == expression.xreplace(point)


@pytest.mark.parametrize(
    "fault",
    [
        "symdemog._backends.short.elimination.Solution._balance",
        "symdemog._backends.short.eigen.NamedEigen.gradient",
    ],
)
def test_a_wrong_step_is_not_shown(monkeypatch, fault):
    form = sd.derive(sd.growth_rate, SIX, "a_3")
    str(form)
    monkeypatch.setattr(fault, lambda self, *_: Product(2))
    with pytest.raises(sd.NoAnswerError, match="fails its check"):
        form.steps  # noqa: B018


def test_the_command(capsys):
    def printed(*options):
        assert main(["derive", "recruitment", "growth_rate", "--wrt", "S_o", *options]) == 0
        return capsys.readouterr().out

    assert printed().startswith("λ/(S_o*T)\n")
    assert "T" not in printed("--style", "explicit")
    assert "∂φ/∂S_o = " in printed("--steps")
    assert printed("--steps", "--format", "markdown").startswith("$$\n")
    assert r"\begin{align*}" in printed("--steps", "--format", "latex")
    assert main(["derive", "recruitment", "growth_rate", "--steps", "--format", "r"]) == 2
    with pytest.raises(sd.InputError, match="from derive"):
        sd.euler_lotka(OWL).steps  # noqa: B018


def test_a_form_too_large_to_be_explicit_is_evaluated_and_refused_in_its_names(monkeypatch):
    def never(*_):
        raise sd.TooLargeError

    monkeypatch.setattr("symdemog._verbs.derive._explicit", never)
    model = lefkovitch(6)
    form = sd.derive(sd.growth_rate, model, ["g_2", "s_5"])
    expected = sd.sensitivity(sd.growth_rate, model.at(f_6=5), ["g_2", "s_5"])
    assert_allclose(form.evaluate(f_6=5), expected, rtol=1e-12)
    assert {str(x) for x in form.expr.free_symbols} == {*model.parameters, "lambda"}
    assert "w_5" in form._as_data()["definitions"]
    # No one grows, so the last stage sets λ alone.
    with pytest.raises(sd.NoAnswerError):
        form.evaluate(g_1=0)
