"""Powers combine and conditions shrink, and the form stays right wherever it was."""

import random
from dataclasses import replace

import numpy as np
import pytest

import symdemog as sd
from symdemog._algebra.primitives import axes_of
from symdemog._algebra.program import schedule
from symdemog._backends.numeric.engine import in_floats
from symdemog._forms.finishing import finished
from symdemog._forms.form import Form
from symdemog._model.quantity import trace
from symdemog._model.view import view_of
from symdemog._verbs.sensitivity import derivative
from symdemog._verbs.workings import Workings

pytestmark = pytest.mark.filterwarnings("ignore::symdemog.SymdemogWarning")

STAY, GROW = "p*(1 - p^(d-1))/(1 - p^d)", "p^d*(1 - p)/(1 - p^d)"
R0 = sd.net_reproductive_rate


def two_stages(stay, grow, adult="s", births="f", back=0, **more):
    survival = [[stay, back], [grow, adult]]
    return sd.Model(survival=survival, fertility=[[0, births], [0, 0]], **more)


def graph_of(quantity, model, wrt):
    view = view_of(model)
    return trace(quantity, view) if wrt is None else derivative(quantity, view, wrt, None)


def raw(quantity, model, wrt=None):
    """The sheet as the arithmetic leaves it."""
    view, array = view_of(model), graph_of(quantity, model, wrt)
    work = Workings(view, [array])
    sheet = work.sheet(work.entries(0), axes_of(array), "")
    return replace(sheet, rates=tuple(schedule([x]) for x in view.entry_rates()))


def equal_in_print(text, expected):
    """The same symbols as often, in whatever order the factors stand."""
    return sorted(text.splitlines()[0]) == sorted(expected)


@pytest.mark.parametrize("are_named", [False, True])
@pytest.mark.parametrize(
    ("wrt", "expected"),
    [(None, "f*p^d/(1 - s)"), ("p", "d*f*p^(d - 1)/(1 - s)"), ("d", "f*log(p)*p^d/(1 - s)")],
)
def test_a_stage_of_fixed_duration_is_survived_with_p_to_the_d(are_named, wrt, expected):
    rates, definitions = (("P", "G"), {"P": STAY, "G": GROW}) if are_named else ((STAY, GROW), {})
    values = {"p": 0.8, "d": 3, "s": 0.9, "f": 2}
    form = sd.derive(R0, two_stages(*rates, parameters=values, definitions=definitions), wrt)
    assert equal_in_print(str(form), expected)
    assert str(form).splitlines()[1:] == ["valid while", "  s < 1"]


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("sqrt(s)*sqrt(s)", "s"),
        ("sqrt(s)^3", "s^(3/2)"),
        ("sqrt(s)/s", "1/sqrt(s)"),
        ("(1 - sqrt(s))*(1 + sqrt(s))", "1 - s"),
        ("(1 - s)/(1 - sqrt(s))", None),
        ("(a + sqrt(s))^2 - 2*a*sqrt(s) - s", "a^2"),
        ("s^(1/3)*s^(2/3)", "s"),
        ("f*exp(-N)*exp(N)", "f"),
        ("exp(-a)*exp(-b*x)", "exp(-a - b*x)"),
        ("exp(a + 2*b)/exp(b)^2", "exp(a)"),
        ("(exp(-a) - exp(-a - b))/(1 - exp(-b))", "exp(-a)"),
        ("exp(-m)^t", "exp(-m*t)"),
        ("exp(d*log(p))", "p^d"),
        ("log(s*exp(a))", "log(s) + a"),
        ("f*logistic(-u)/(1 - logistic(u))", "f"),
        ("f*(logistic(u) + logistic(-u))", "f"),
        ("p^(d - 1)", "p^(d - 1)"),
        ("p*p^a*p^b", "p^(a + b + 1)"),
        ("sqrt(s)^d", "s^(d/2)"),
        ("-a*(b - c)", "a*(c - b)"),
        # None of these may be simplified, since x may be negative.
        ("sqrt(x^2)", "sqrt(x^2)"),
        ("(x^2)^b", "(x^2)^b"),
        ("(x^a)^b", "(x^a)^b"),
        ("log(x^a)", "log(x^a)"),
    ],
)
def test_powers_combine(rate, expected):
    text = str(Form(finished(raw(sd.growth_rate, sd.Model([[rate]])))))
    assert equal_in_print(text, expected or rate), text


def test_a_duration_can_be_solved_for():
    model = two_stages(STAY, GROW, parameters={"p": 0.8, "d": 3, "s": 0.9, "f": 2})
    form = sd.derive_target(R0, model, "d", goal=1)
    assert form.evaluate(p=0.5, f=0.8) == pytest.approx(3)  # 0.8 * 0.5^3/0.1 is 1


def test_combined_exponentials_do_not_overflow():
    form = sd.derive(R0, two_stages(0, "exp(-a)", 0, "exp(b)"))
    assert form.lambdify()(a=800, b=801) == pytest.approx(np.e, rel=1e-14)


PIECES = [
    *("p^d", "p^(d-1)", "p^(2*d)", "p^(1-d)", "p^(d+a)", "p^a", "(p^a)^d", "(p*a)^d", "p^(d/2)"),
    *("p", "sqrt(p)", "sqrt(p^2)", "p^(1/3)", "sqrt(1-p)", "(1-p)", "exp(a)", "exp(-a)"),
    *("exp(a-2*d)", "exp(d/2)", "logistic(a)", "logistic(-a)", "log(p*exp(a))", "a"),
]
VALUES = [-2, -1, -0.5, 0, 0, 0.25, 0.5, 1, 2, 3]


def test_a_rewritten_formula_has_its_value_wherever_it_had_one():
    draws, compared, changed = random.Random(1), 0, 0
    for _ in range(60):
        start = draws.randrange(len(PIECES))
        a, b, c, d, e = (draws.choice((PIECES * 2)[start : start + 6]) for _ in range(5))
        rate = draws.choice(
            [f"{a}*{b}/{c}", f"({a} - {b}*{c})/(1 - {d})", f"({a} + {b})*({c} - {d}) + {e}"]
        )
        model = sd.Model([[f"({rate})^2"]], parameters=dict.fromkeys("pda", "NA"))
        sheet = replace(raw(sd.growth_rate, model), rates=())
        before, after = Form(sheet), Form(finished(sheet))
        changed += str(before) != str(after)
        program = schedule([view_of(model).projection])
        for _ in range(10):
            values = {name: draws.choice(VALUES) for name in "pda"}
            try:
                expected = in_floats(program, sheet.parameters.at(values))[0].item()
                before.evaluate(values)
            except sd.SymdemogError:
                continue
            assert after.evaluate(values) == pytest.approx(expected, 1e-12, 1e-12), (rate, values)
            compared += 1
    assert compared > 250 and changed > 40


CONDITIONS = [
    (sd.example("recruitment"), ["S_a < 1"]),
    (two_stages("s/4", "g", "2*s"), ["s < 1/2"]),
    (two_stages("s/4", "g", "logistic(x)"), ["s < 4"]),
    (two_stages("exp(-m)", "g", "exp(-2*m)"), ["m > 0"]),
    (two_stages("s*(1 - g)", "s*g", "t"), ["s*(1 - g) < 1", "t < 1"]),
    (two_stages("s*g", "s*(1 - g)", "s"), ["s < 1"]),
    # Nothing keeps g below 1 here.
    (two_stages("s*g", "h", "s"), ["g*s < 1", "s < 1"]),
    (two_stages("a", "c", "d", back="b"), ["a < 1", "b*c < (1 - a)*(1 - d)"]),
    (two_stages(0, "c", "d", back="b"), ["b*c < 1 - d"]),
    (two_stages(STAY, GROW), ["s < 1"]),
    (two_stages("p^d", "g", "sqrt(s)"), ["p^d < 1", "s < 1"]),
]


@pytest.mark.parametrize(("model", "expected"), CONDITIONS)
def test_fewer_conditions_say_the_same(model, expected):
    sheet = raw(sd.life_expectancy, model)
    before, after = Form(sheet), Form(finished(sheet))
    assert sorted(after.conditions) == sorted(expected)

    def outcome(form, values):
        try:
            return form.evaluate(values).tolist()
        except sd.NoAnswerError:
            return None

    draws, held = random.Random(2), []
    while len(held) < 25:
        choices = [-2, -0.5, 0, 0.1, 0.25, 0.25, 0.5, 0.75, 1, 2, 5]
        values = {name: draws.choice(choices) for name in model.parameters}
        try:
            [in_floats(rates, sheet.parameters.at(values)) for rates in sheet.rates]
        except sd.SymdemogError:
            continue
        held.append(wanted := outcome(before, values))
        assert outcome(after, values) == (wanted and pytest.approx(wanted)), values
    assert any(held)


def test_what_must_be_present_is_named_without_powers_and_constants():
    model = sd.Model(
        survival=[[0, 0, 0], ["s", 0, 0], [0, "t", 0]],
        fertility=[[0, "3*f^2*exp(-a)", "sqrt(g)"], [0, 0, 0], [0, 0, 0]],
    )
    form = sd.derive(lambda m: sd.maturity_probability(m, start="1"), model)
    assert form.conditions == ["f*g ≠ 0"]
