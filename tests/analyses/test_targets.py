import math
from functools import partial

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd

BIRDS = sd.example("recruitment")
PAIR = sd.Model(
    survival=[[0, 0], ["s_0", "s"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={"s_0": 0.25, "s": 0.5, "f": 1},
)
HUMP = sd.Model([["4*x*(1 - x)"]], parameters={"x": 0.3})


def same(form, text):
    names = {str(x): x for x in form.expr.free_symbols}
    return sympy.simplify(form.expr - sympy.sympify(text, names)) == 0


@pytest.mark.parametrize(
    ("quantity", "model", "parameter", "goal", "expected"),
    [
        (sd.growth_rate, BIRDS, "S_a", 1, 11 / 17),
        (sd.growth_rate, PAIR, "f", 100, 39800),
        (sd.growth_rate, PAIR, "f", 0.5, 0),
        (sd.growth_rate, PAIR.at(f=2), "s_0", 1, 0.25),
        (sd.growth_rate, PAIR.at(f=0.5), "s_0", 1, 1),
        (sd.growth_rate, PAIR.at(s=None), "s", 1, 0.75),
        (sd.growth_rate, PAIR.at(f=1e9), "s_0", 1, 5e-10),
        (sd.growth_rate, PAIR.at(s="logistic(b)", b=0), "b", 0.6, math.log(11 / 49)),
        (sd.growth_rate, HUMP, "x", 1, 0.5),
        (sd.growth_rate, sd.Model([["a", 0], [1, 0.9]], parameters={"a": 0.1}), "a", 1, 1),
        (sd.net_reproductive_rate, PAIR, "s", 1e6, 1 - 2.5e-7),
        (lambda m: np.log(sd.growth_rate(m)), PAIR, "f", 0, 2),
    ],
)
def test_targets_found_by_hand(quantity, model, parameter, goal, expected):
    assert sd.target(quantity, model, parameter, goal) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("model", "parameter", "goal", "message"),
    [
        (PAIR, "s_0", 2, r"survival would pass 1.*nearest it comes is 1\.28078, at s_0 = 1\."),
        (PAIR, "f", 0.4, r"nearest it comes is 0\.5, at f = 0\."),
        (PAIR.at(f={"bounds": [0, 1.5]}), "f", 1, r"to 1\.5 \(its bound\)"),
        (PAIR.at(s_0=0), "f", 1, r"is 0\.5 throughout"),
        (PAIR.at(s_0=0), "f", 0.5, "not determined"),
        (HUMP, "x", 0.75, r"2 values of x give growth_rate = 0\.75: 0\.25, 0\.75"),
        (HUMP.at(x="y + 0.01234", y=0), "y", 1 - 4e-10, r"0\.48765, 0\.48767"),
    ],
)
def test_no_single_admissible_value_is_explained(model, parameter, goal, message):
    with pytest.raises(sd.NoAnswerError, match=message):
        sd.target(sd.growth_rate, model, parameter, goal)


def test_bounds_choose_among_several_values():
    assert sd.target(sd.growth_rate, HUMP, "x", 0.75, bounds=(0.5, None)) == pytest.approx(0.75)
    form = sd.derive_target(sd.growth_rate, HUMP, "x", 0.75, bounds=(0, 0.5))
    assert form.evaluate() == pytest.approx(0.25)


def test_neither_a_jump_nor_a_pole_passes_for_a_root():
    model = sd.Model([["a", 0], [0, 0.777]], parameters={"a": 0.5})
    with pytest.raises(sd.NoAnswerError, match="jumps over"):
        sd.target(lambda m: sd.stable_stage(m)["1"], model, "a", 0.5)
    with pytest.raises(sd.NoAnswerError, match="No admissible value"):
        sd.target(lambda m: 1 / (sd.growth_rate(m) - 0.91234), model, "a", 0, bounds=(0, 2))


@pytest.mark.parametrize(
    ("quantity", "model", "parameter", "goal", "formula"),
    [
        (sd.growth_rate, PAIR, "s", 1, "1 - f*s_0"),
        (sd.growth_rate, PAIR, "f", "g", "g*(g - s)/s_0"),
        (sd.growth_rate, PAIR.at(f="exp(b)", b=0), "b", 1, "log((1 - s)/s_0)"),
        (sd.net_reproductive_rate, PAIR, "s", "R", "1 - f*s_0/R"),
        (partial(sd.life_expectancy, start="1"), PAIR, "s_0", 2, "1 - s"),
        (lambda m: sd.stable_stage(m)["1"], PAIR, "f", 0.5, "s + s_0"),
    ],
)
def test_closed_forms_found_by_hand(quantity, model, parameter, goal, formula):
    assert same(sd.derive_target(quantity, model, parameter, goal), formula)


def test_a_quadratic_stays_valid_where_its_leading_term_vanishes():
    form = sd.derive_target(sd.growth_rate, BIRDS, "S_a", 1)  # at a_2 = 1 it is linear
    assert form.evaluate() == pytest.approx(11 / 17, rel=1e-14)
    for a_2 in (0.3, 1 - 1e-12):
        matrix = BIRDS.at(a_2=a_2, S_a=form.evaluate(a_2=a_2)).projection
        assert np.linalg.eigvals(matrix).real.max() == pytest.approx(1, abs=1e-13)


def test_a_form_is_refused_where_the_goal_would_be_a_lesser_eigenvalue():
    form = sd.derive_target(sd.growth_rate, sd.Model([[0.5, "f"], [0.25, 0.5]]), "f", "g")
    assert form.evaluate(g=0.75) == pytest.approx(0.25)  # the other eigenvalue is then 0.25
    with pytest.raises(sd.NoAnswerError):
        form.evaluate(g=0.25)


def test_an_equation_without_a_closed_form_is_shown():
    model = PAIR.at(s_0="s^5")
    with pytest.raises(sd.NoAnswerError, match=r"root of\n1 - s - f\*s\^5"):
        sd.derive_target(sd.growth_rate, model, "s", 1)


@settings(max_examples=6)
@given(
    st.lists(st.integers(20, 90), min_size=6, max_size=6),
    st.sampled_from(["S_o", "S_a", "B_1", "B_2"]),
)
def test_a_target_recovers_the_value_behind_an_eigenvalue(percents, name):
    model = BIRDS.at({key: x / 100 for key, x in zip(BIRDS.parameters, percents)})
    goal, value = np.linalg.eigvals(model.projection).real.max(), model.parameters[name]
    moved = model.at({name: 0.123})
    assert sd.target(sd.growth_rate, moved, name, goal) == pytest.approx(value, rel=1e-10)
    form = sd.derive_target(sd.growth_rate, moved, name, "goal")
    assert form.evaluate(goal=goal) == pytest.approx(value, rel=1e-10)


@pytest.mark.parametrize("function", [sd.target, sd.derive_target])
@pytest.mark.parametrize(
    ("quantity", "parameter", "goal", "message"),
    [
        (sd.stable_stage, "s", 1, "single number"),
        (sd.growth_rate, "ss", 1, "Did you mean"),
        (sd.growth_rate, "s", None, "goal: expected a number"),
        (sd.growth_rate, "s", "f", "expected a number|already has a meaning"),
    ],
)
def test_bad_arguments_are_refused(function, quantity, parameter, goal, message):
    with pytest.raises(sd.InputError, match=message):
        function(quantity, PAIR, parameter, goal)


def test_survival_stays_below_one_at_every_age():
    model = sd.AgeStageModel([0.5, "2*s"], last_age="die", stages=["all"], parameters={"s": 0.1})
    lifespan = partial(sd.life_expectancy, start="all")  # 1.5 + s
    assert sd.target(lifespan, model, "s", 1.75) == pytest.approx(0.25)
    with pytest.raises(sd.NoAnswerError, match=r"to 0\.5 \(beyond it survival would pass 1"):
        sd.target(lifespan, model, "s", 2.25)


def test_a_genets_survival_may_pass_one():
    model = sd.Model(survival=[[0.5]], fertility=[[0.1]], clonal=[["c"]], parameters={"c": 0.1})
    assert sd.target(sd.growth_rate, sd.genet_view(model), "c", 2) == pytest.approx(1.4)
