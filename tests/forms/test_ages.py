"""Ages, waiting times and the other forms that are built on short ones, read as they print."""

import re
from functools import cache, partial

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import symdemog as sd
from benchmarks.models import lefkovitch, leslie

OWL = sd.Model(
    survival={"1 -> 2": "s", "2 -> 3": "s", "3 -> 3": "s"},
    fertility={"3 -> 1": "b*s_0"},
    parameters={"s": 0.942, "s_0": 0.08, "b": 0.24},
)
TURTLE = sd.Model(
    survival={"1 -> 1": "P", "1 -> 2": "G", "2 -> 2": "s"},
    fertility={"2 -> 1": "f"},
    definitions={"P": "p*(1 - p^(d-1))/(1 - p^d)", "G": "p^d*(1 - p)/(1 - p^d)"},
    parameters={"p": 0.7, "d": 7, "s": 0.8, "f": 60},
)
# Single file at first, then a side road, shrinkage, and a stage past breeding.
WINDING = sd.Model(
    survival=[
        ["a", 0, 0, 0, 0, 0],
        ["b", "c", 0, 0, 0, 0],
        [0, "g", 0, 0, 0, 0],
        [0, "h", "k", "m", "r", 0],
        [0, 0, 0, "n", "p", 0],
        [0, 0, 0, 0, "q", "u"],
    ],
    fertility={"2 -> 1": "e", "5 -> 1": "f"},
    parameters=dict.fromkeys("abcghkmnpqru", 0.25) | {"e": 1, "f": 20},
)


def read(text):
    names = {name: sympy.Symbol(name) for name in re.findall(r"[A-Za-z]\w*", text)}
    return sympy.parse_expr(text.replace("^", "**"), names | {"λ": sympy.Symbol("lambda")})


def from_text(form, values):
    """The entries, worked out from the printed lines alone."""
    text = re.sub(r"\s{4,}\[[^]]*\]", "", str(form).partition("\nvalid while")[0])
    entries, _, lines = re.sub(r"\n {5,}|\n {4}(?=[-+/*])", " ", text).partition("\nwhere")
    names = dict(re.findall(r"^ +(\w+) = (.*)", lines, re.MULTILINE))

    @cache
    def value(text):
        if text in values:
            return values[text]
        formula = read(names.get(text, text))
        return float(formula.xreplace({x: value(x.name) for x in formula.free_symbols}))

    return [value(line.rpartition(": ")[2]) for line in entries.splitlines()]


@pytest.mark.parametrize(
    ("quantity", "model", "expected"),
    [
        (sd.generation_time_cohort, OWL, "3 + s/(1 - s)"),
        (sd.generation_time_cohort, TURTLE, "2 + P/(1 - P) + s/(1 - s)"),
        (
            sd.generation_time_cohort,
            leslie(4),
            "(f_1 + 2*f_2*l_2 + 3*f_3*l_3 + 4*f_4*l_4)/(f_1 + f_2*l_2 + f_3*l_3 + f_4*l_4)",
        ),
        (
            sd.generation_time_cohort,
            lefkovitch(5).fix(f_3=0),
            "(f_4*N_4*(1 + A_4) + f_5*N_5*(1 + A_5))/(f_4*N_4 + f_5*N_5)",
        ),
        (partial(sd.first_passage_time, to="2", start="1"), TURTLE, "1 + P/(1 - P)"),
        (
            partial(sd.first_passage_time_variance, to="3", start="1"),
            lefkovitch(4),
            "s_1*(1 - g_1)/(1 - s_1*(1 - g_1))^2 + s_2*(1 - g_2)/(1 - s_2*(1 - g_2))^2",
        ),
        (partial(sd.lifespan_variance, start="1"), lefkovitch(4), "M_1 - e_1^2"),
        (
            partial(sd.lifetime_offspring_skewness, start="1", births="poisson"),
            leslie(4),
            "(K_1 - 3*M_1*Q_1 + 2*Q_1^3)/(M_1 - Q_1^2)^(3/2)",
        ),
        (sd.net_reproductive_rate, TURTLE, "f*p^d/(1 - s)"),
    ],
)
def test_what_an_author_would_print(quantity, model, expected):
    assert sd.derive(quantity, model).short[0] == read(expected)


def test_a_mean_age_grows_by_the_mean_stay():
    form = sd.derive(sd.mean_age_of_residence, lefkovitch(5))
    age = sympy.Symbol("A_5")
    assert form.short[1][age] == read("A_4 + 1/(1 - s_5)")
    assert form.meanings[age] == "mean age in stage 5, from 0 in stage 1"
    form = sd.derive(partial(sd.first_passage_probability, to="5"), lefkovitch(5))
    assert form.meanings[sympy.Symbol("P_2")] == "the chance to get from stage 2 to stage 5"


@pytest.mark.parametrize("seed", range(2))
def test_the_printed_ages_are_those_of_the_series(seed):
    random = np.random.default_rng(seed)
    values = {name: x * random.uniform(0.3, 1.3) for name, x in WINDING.parameters.items()}
    u, f = (
        np.array(WINDING.symbolic(part).subs(values), float) for part in ("survival", "fertility")
    )
    values["lambda"] = rate = np.linalg.eigvals(u + f).real.max()
    ages = np.arange(400)
    alive = np.array([np.linalg.matrix_power(u, x)[:, 0] for x in ages])
    stable, births = alive / rate ** ages[:, None], alive @ f[0]
    stopped = u * (np.arange(6) != 4)
    arrivals = np.array([np.linalg.matrix_power(stopped, x)[4, :5] for x in ages])
    for quantity, weights, first in [
        (sd.mean_age_of_residence, alive, 0),
        (sd.mean_age_in_stage, stable, 0),
        (sd.generation_time_cohort, births, 1),
        (lambda m: sd.first_passage_time(m, "5")[:5], arrivals, 0),
    ]:
        found = from_text(sd.derive(quantity, WINDING), values)
        assert_allclose(found, first + ages @ weights / weights.sum(0), rtol=1e-10)


def test_a_stage_past_breeding_may_last_for_ever():
    model = WINDING.at(u=1)
    form = sd.derive(sd.generation_time_cohort, model)
    assert form.lambdify()() == pytest.approx(sd.generation_time_cohort(WINDING))


def test_variances_and_the_chain_rule_are_in_the_same_names():
    form = sd.derive_variance(sd.growth_rate, OWL, se={"b": 0.02, "s_0": 0.01})
    assert form.short[0] == read("λ^2*(se_b^2/b^2 + se_s_0^2/s_0^2)/T^2")
    assert form.lambdify()() == pytest.approx(form.evaluate())
    assert "∂λ/∂A[4,3] = v_4*w_3/⟨v, w⟩" in str(sd.chain_rule(sd.growth_rate, lefkovitch(5), "g_3"))


def test_a_target_has_no_empty_condition_and_no_reversed_bracket():
    assert sd.derive_target(sd.net_reproductive_rate, TURTLE, "f", "R").conditions == [
        "s < 1",
        "0 ≤ R",
    ]
    assert str(sd.derive_target(sd.growth_rate, OWL, "b", "L")).startswith("L^2*(L - s)/")


def test_a_definition_in_wrt_leaves_the_other_slopes_named():
    form = sd.derive(sd.growth_rate, TURTLE, ["G", "d"])
    assert sympy.Symbol("∂P/∂d") in form["d"].short[1]
    assert_allclose(form.lambdify()(), sd.sensitivity(sd.growth_rate, TURTLE, ["G", "d"]))


def test_a_difference_of_reproductive_values_takes_no_minus():
    assert str(sd.derive(sd.growth_rate, lefkovitch(5), "g_1")).startswith("s_1*(v_2 - 1)/")


def test_parts_and_conditions_are_in_natural_order():
    form = sd.derive(sd.generation_time_cohort, lefkovitch(5), style="explicit")
    parts = re.findall(r"c_\d+ = 1 - s_(\d)\*\(1 - g_\d\)$", str(form), re.MULTILINE)
    assert len(parts) > 1 and parts == sorted(parts)
    conditions = str(sd.derive(sd.generation_time_cohort, lefkovitch(5))).split("valid while")[1]
    assert re.findall(r"s_(\d)", conditions) == list("12345")


def test_the_steps_do_not_call_the_generation_time_by_a_name_of_the_user():
    steps = sd.derive(sd.growth_rate, OWL.at(s_0="T", T=0.08), "b").steps
    assert not any(re.search(r"\bT\b", step.reason) for step in steps)


def test_the_name_of_a_quantity_is_typeset_as_words():
    steps = sd.derive(sd.generation_time_cohort, OWL).steps
    assert str(steps).startswith("generation_time_cohort = 1 + A_3")
    assert r"generation\ time\ cohort" in steps.code("latex")


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        (partial(sd.lifespan_variance, start="3"), "s/(1 - s)^2"),
        (sd.generation_time_cohort, "3 + s/(1 - s)"),
        (lambda m: sd.mean_age_of_residence(m)["3"], "2 + s/(1 - s)"),
    ],
)
def test_a_form_is_the_same_where_the_models_own_values_diverge(quantity, expected):
    form = sd.derive(quantity, OWL.at(s=1))
    assert sympy.cancel(form.short[0] - read(expected)) == 0
    assert form.conditions == ["s < 1"]


def test_the_printed_variances_are_those_of_the_series():
    values = dict(WINDING.parameters)
    u, f = WINDING.survival.to_numpy(), WINDING.fertility.to_numpy()[0]
    ages = np.arange(300)
    lives = np.array([np.linalg.matrix_power(u, x) for x in ages])
    for quantity, weights in [
        (sd.age_of_residence_variance, lives[:, :, 0]),
        (lambda m: sd.age_at_reproduction_variance(m)[:5], (f @ lives)[:, :5]),
        (sd.lifespan_variance, (1 - u.sum(0)) @ lives),
    ]:
        mean, square = (ages**k @ weights / weights.sum(0) for k in (1, 2))
        form = sd.derive(quantity, WINDING)
        assert_allclose(from_text(form, values), square - mean**2, rtol=1e-10)
        assert "weighted" not in str(form)


def test_a_mean_is_not_named_in_a_stage_that_is_empty_at_the_models_values():
    model = WINDING.at(g=0, h=0)
    form = sd.derive(lambda m: sd.age_at_reproduction_variance(m, "1"), model.at(n=0))
    assert form.lambdify()() == pytest.approx(2 * 0.25 / 0.75**2)  # two geometric stays
    form = sd.derive(sd.generation_time_cohort, model)
    assert form.lambdify()() == pytest.approx(2 + 2 * 0.25 / 0.75)


def test_a_slope_that_is_only_a_name_gives_way_to_its_line():
    passage = partial(sd.first_passage_time_variance, to="5", start="1")
    assert sd.derive(passage, lefkovitch(5), ["s_2", "f_3"]).short[1] == {}
    text = str(sd.derive(sd.generation_time_parents, OWL, ["b"]))
    assert text.startswith("b: -s*(∂λ/∂b)/(λ - s)^2\n") and "derivative" not in text
