"""Recruitment measures, the builders, truncation and the comparison of models."""

import json

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd
from symdemog._cli.main import main

EARLY, LATE = sd.example("recruitment"), sd.example("recruitment-6")


def digits(expected):
    return pytest.approx(expected, abs=5e-7)


def written(model):
    """The projection matrix in SymPy, with the definitions put in."""
    return sd.derive(lambda m: m.projection, model).expr.expand()


def test_the_measures_of_the_paper():
    table = sd.recruitment_measures(recruitment=[0.35, 0.7, 0.9], youngest=2)
    assert table["first_breeders"].to_dict() == {2: 0.35, 3: 0.455, 4: 0.1755}
    assert table["breeding_proportion"].tolist() == [0.35, 0.805, 0.9805]


@given(st.lists(st.floats(0.05, 0.9), min_size=1, max_size=6), st.integers(1, 5))
def test_any_measure_gives_the_others(values, youngest):
    table = sd.recruitment_measures(recruitment=values, youngest=youngest)
    for word in table:
        final = {"final_proportion": table.iloc[-1, -1]} if word == "seniority" else {}
        again = sd.recruitment_measures(**{word: table[word]}, **final)
        assert again.to_numpy() == pytest.approx(table.to_numpy(), abs=1e-9)
        assert list(again.index) == list(table.index)


def test_symbols_satisfy_equations_1_to_3():
    table = sd.recruitment_measures(seniority={3: "g_3", 4: "g_4", 5: sympy.Symbol("g_5")})
    gamma, a, alpha, pi = (table[word] for word in table)
    for i in range(3, 6):
        waiting = [sympy.prod(1 - a[k] for k in range(2, j)) for j in range(i + 1)]
        earlier = sum(a[j] * waiting[j] for j in range(2, i))
        assert sympy.cancel(a[i] - (1 - gamma[i]) * earlier / (gamma[i] * waiting[i])) == 0
        assert sympy.cancel(alpha[i] - a[i] * waiting[i]) == 0
        assert sympy.cancel(pi[i] - sum(alpha.loc[:i])) == 0


def test_a_share_of_no_one_is_not_a_number():
    table = sd.recruitment_measures(breeding_proportion=[0, 1, 1], youngest=1)
    assert table["seniority"].isna().tolist() == [True, False, False]
    assert table["recruitment"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"recruitment": [0.5]}, "youngest"),
        ({"recruitment": {2: 0.5, 4: 0.5}}, "every age"),
        ({"recruitment": {2: 1.5}}, "age 2: expected a probability"),
        ({"breeding_proportion": {2: 0.5, 3: 0.4}}, "age 3: .* cannot fall"),
        ({"first_breeders": {2: 0.5, 3: 0.6}}, "age 3: .* pass 1"),
        ({"seniority": {1: 0.5}}, "before age 1"),
        ({"recruitment": {1: 0.5}, "final_proportion": 1}, "goes with seniority"),
    ],
)
def test_impossible_measures_are_refused(arguments, message):
    with pytest.raises(sd.InputError, match=message):
        sd.recruitment_measures(**arguments)


def test_the_builders_give_the_printed_matrices():
    s_o, s, a1, a2, a3, a4, b1, b2, b3, b4 = sympy.symbols("S_o S_a a_1:5 B_1:5")
    assert written(sd.recruitment_by_state(youngest=2, oldest=4)) == written(LATE)  # eq. 6
    assert written(sd.recruitment_by_state(youngest=1, oldest=2)) == written(EARLY)  # eq. 7
    assert sd.recruitment_by_state(LATE.parameters).stages == LATE.stages
    pi3 = a2 + a3 * (1 - a2)
    pi4 = pi3 + a4 * (1 - a3) * (1 - a2)
    first = [0, s * a2 * b2, s * pi3 * b3, s * pi4 * b4]
    eq4 = [first, [s_o, 0, 0, 0], [0, s, 0, 0], [0, 0, s, s]]
    pi2 = a1 + a2 * (1 - a1)
    eq9 = [[s_o * a1 * b1, s * pi2 * b2], [s_o, s]]
    eq10 = [[*eq9[0], s * (pi2 + a2 * (1 - a2) * (1 - a1)) * b2], [s_o, 0, 0], [0, s, s]]
    for model, printed in ((LATE, eq4), (EARLY, eq9), (EARLY, eq10)):
        built = sd.recruitment_by_age(model.parameters, classes=len(printed))
        assert written(built) == sympy.Matrix(printed).expand()
        assert written(sd.truncated_by_age(model, len(printed))) == written(built)
    eq5 = sd.recruitment_by_age(LATE.parameters, classes=6).projection.to_numpy()
    assert eq5[0].round(3).tolist() == [0, 0.168, 0.451, 0.628, 0.639, 0.64]
    assert (
        eq5[1:].tolist()
        == (np.eye(5, 6) * [0.5, *[0.8] * 5] + 0.8 * np.eye(5, 6, 1) * (np.arange(6) == 5)).tolist()
    )


@settings(max_examples=15)
@given(st.integers(1, 4), st.integers(1, 3), st.integers(1, 3), st.integers(0, 999))
def test_the_builders_solve_the_endless_euler_lotka_equation(youngest, n_a, n_b, seed):
    random = np.random.default_rng(seed)
    a, b = random.uniform(0.1, 0.9, n_a), random.uniform(0.5, 2, n_b)
    values = {"S_o": 0.5, "S_a": 0.7} | {f"a_{youngest + k}": x for k, x in enumerate(a)}
    values |= {f"B_{youngest + k}": x for k, x in enumerate(b)}
    k = np.arange(2000)
    pi = 1 - np.cumprod(1 - a[np.minimum(k, n_a - 1)])
    model = sd.recruitment_by_state(values)
    rate = sd.growth_rate(model)
    terms = 0.5 / 0.7 * (0.7 / rate) ** (youngest + k) * pi * b[np.minimum(k, n_b - 1)]
    assert terms.sum() == pytest.approx(1, abs=1e-9)
    assert sd.growth_rate(sd.recruitment_by_state(values, classes=8)) == pytest.approx(rate)
    found = sd.breeding_proportion(model, age=range(youngest - 1, youngest + 5))
    assert found.tolist() == pytest.approx([0, *pi[:5]])
    by_age = sd.recruitment_by_age(values, classes=5).projection.to_numpy()
    assert sd.truncated_by_age(model, 5).projection.to_numpy() == pytest.approx(by_age)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sd.recruitment_by_state(), "youngest"),
        (lambda: sd.recruitment_by_state(LATE.parameters, classes=3), "from 4 to"),
        (lambda: sd.recruitment_by_state({"a_2": 0.5, "B_1": 1}), "B_1 would not be used"),
        (lambda: sd.recruitment_by_state({"a_1": 0.5, "S_0": 1}), "Did you mean 'S_0'"),
        (lambda: sd.recruitment_by_state({**EARLY.parameters, "a_2": 1.2}), "negative|outside"),
        (lambda: sd.recruitment_by_age({**EARLY.parameters, "a_2": 1.2}, classes=3), "a_2"),
        (lambda: sd.recruitment_by_age(EARLY.parameters, classes=1), "classes"),
        (lambda: sd.breeding_proportion(sd.example("myrsine")), "name the stages that breed"),
        (lambda: sd.recruitment_by_age(youngest=4, classes=3), "classes .* from 4"),
        (lambda: sd.truncation_bias(EARLY, 3, wrt=5), "wrt: 5 cannot name"),
        (lambda: sd.classes_needed(EARLY, 0), "tolerance"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(sd.InputError, match=message):
        build()


def test_breeding_proportions_of_the_paper():
    found = sd.breeding_proportion(LATE, age="2-6")
    assert found.tolist() == pytest.approx([0.35, 0.805, 0.9805, 0.99805, 0.999805])
    assert sd.validate(sd.breeding_proportion, LATE, points=1).passed


def test_the_bias_of_truncation():
    bias = sd.truncation_bias(LATE, [4, 6])["lambda"] + sd.growth_rate(LATE)
    assert bias.tolist() == digits([1.036934, 1.038798])
    partly = EARLY.at(a_2=0.9)
    bias = sd.truncation_bias(partly, "2-6")["a_2"] + sd.sensitivity(sd.growth_rate, partly, "a_2")
    assert bias.tolist() == digits([0.135733, 0.059591, 0.048769, 0.047630, 0.047525])
    assert [sd.classes_needed(partly, x, "a_2") for x in (0.1, 0.01, 1e-3, 1e-4)] == [2, 4, 5, 6]
    # With full recruitment, λ needs two classes and its sensitivities three.
    assert (sd.classes_needed(EARLY, 1e-12, []), sd.classes_needed(EARLY, 1e-12)) == (2, 3)


def test_truncation_converges_with_several_kinds_of_newborn():
    model = sd.Model(
        survival=[[0.2, 0], ["s", 0.7]], fertility=[[0.2, 1], [0, 0.5]], parameters={"s": 0.3}
    )
    assert sd.truncation_bias(model, 2).abs().max() > 1e-3
    assert sd.truncation_bias(model, 40).abs().max() < 1e-12


def test_equations_7_and_9_agree_only_with_full_recruitment():
    by_age = sd.example("recruitment-by-age")
    for value in (1, 0.9):
        found = sd.compare_models(EARLY.at(a_2=value), by_age.at(a_2=value))
        assert (found.identical, found.agree) == (False, value == 1)
        assert list(map(str, found.conditions)) == ["a_2 = 1", "S_a = 0"]
        full = found.conditions[0]
        assert (full.holds, full.differing) == (value == 1, ("a_2",))
        assert full.table.loc["a_2"].tolist()[:2] == digits([0.041603, 0.133037])
        assert "0.0416 against 0.1330" in str(found)


def test_a_third_class_mends_the_sensitivity_and_no_values_are_needed():
    ages = {"youngest": 1, "oldest": 2}
    for classes, differing in ((2, ("a_2",)), (3, ())):
        found = sd.compare_models(
            sd.recruitment_by_state(**ages), sd.recruitment_by_age(classes=classes, **ages)
        )
        full = found.conditions[0]
        assert (str(full), full.differing, full.holds, found.table) == (
            "a_2 = 1",
            differing,
            None,
            None,
        )


def test_the_timing_of_the_census_changes_nothing():
    values = {"s_0": 0.25, "s": 0.5, "f": 4}
    before = sd.Model([["s_0*f + s"]], parameters=values)
    after = sd.Model([["s_0*f", "s*f"], ["s_0", "s"]], parameters=values)
    found = sd.compare_models(before, after)
    assert (found.identical, found.conditions, found.agree) == (True, (), True)
    assert not found.table["difference"].any()


@pytest.mark.parametrize(
    ("first", "second", "conditions"),
    [
        ([["a", 0], [0, "b"]], [["c", 0], [0, "d"]], ["a = c and b = d", "a = d and b = c"]),
        ([["a/(1 + b)"]], [["c"]], ["a = c*(b + 1)"]),
        ([["a^2"]], [[2]], ["a^2 - 2 = 0"]),
        ([["a^2 + 1"]], [[0.5]], []),
        ([["a + 1"]], [["a"]], []),
        ([["a*logistic(b)"]], [["a"]], ["a = 0"]),
        ([[0.5]], [[0.6]], []),
    ],
)
def test_conditions_found_by_hand(first, second, conditions):
    found = sd.compare_models(sd.Model(first), sd.Model(second))
    assert found.identical is False
    assert (
        sorted(" and ".join(sorted(str(c).split(" and "))) for c in found.conditions) == conditions
    )


def test_an_identity_between_functions_is_not_denied():
    found = sd.compare_models(sd.Model([["log(a*b)"]]), sd.Model([["log(a) + log(b)"]]))
    assert (found.identical, found.conditions) == (None, None)


def test_a_difference_in_a_lesser_eigenvalue_leaves_the_sensitivities_alone():
    values = {"a": 2, "b": 0.5, "c": 0.5}
    first, second = (sd.Model([["a", 0], [0, x]], parameters=values) for x in "bc")
    (condition,) = sd.compare_models(first, second).conditions
    assert (str(condition), condition.holds, condition.differing) == ("b = c", True, ())


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_every_condition_makes_the_polynomials_equal(seed):
    random = np.random.default_rng(seed)
    rates = random.choice(["a", "b", "a*c", "1 - b", "c + d", "0"], (2, 2, 2))
    models = [sd.Model(matrix.tolist()) for matrix in rates]
    gap = sympy.Add(
        *(sign * sympy.Matrix(m.tolist()).charpoly().as_expr() for sign, m in zip((1, -1), rates))
    )
    found = sd.compare_models(*models)
    assert found.identical == (gap.expand() == 0)
    for condition in found.conditions:
        if all(x.lhs.is_Symbol for x in condition.equations):
            assert sympy.cancel(gap.subs({x.lhs: x.rhs for x in condition.equations})) == 0


def test_different_values_are_pointed_out():
    with pytest.warns(sd.SymdemogWarning, match="a_2 different values"):
        assert sd.compare_models(EARLY, EARLY.at(a_2=0.5)).agree


def test_the_command(capsys):
    assert main(["compare", "recruitment", "recruitment-by-age", "--set", "a_2=0.9", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["conditions"][0]["condition"] == "a_2 = 1" and found["agree"] is False
    assert found["table"]["a_2"]["second"] == digits(0.135733)
    assert main(["compare", "recruitment", "--tolerance", "1e-9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["classes"] == 3
    assert main(["compare", "recruitment"]) == 2
    assert main(["compare", "recruitment", "--classes", "2", "--set", "a_3=1"]) == 2


RATES = "[parameters]\nS_o = 0.5\nS_a = 0.8\nB_2 = 0.6\nB_3 = 0.7\nB_4 = 0.8\n"
PROBABILITIES = "a_2 = 0.35\na_3 = 0.7\na_4 = 0.9\n"


def from_file(tmp_path, options, more=""):
    (path := tmp_path / "tern.toml").write_text(f"[recruitment]\n{options}\n{RATES}{more}")
    return sd.load(path)


@pytest.mark.parametrize(
    ("options", "more"),
    [
        ("", PROBABILITIES),
        ("", "a_3 = 0.7\na_4 = 0.9\nx = 0.7\n[definitions]\na_2 = 'x/2'"),
        ("breeding_proportion = { 2 = 0.35, 3 = 0.805, 4 = 0.9805 }", ""),
        ("first_breeders = [0.35, 0.455, 0.1755]\nyoungest = 2", ""),
        (
            "seniority = ['350/805', 'g']\nyoungest = 3\nfinal_proportion = 0.9805",
            "g = '805/980.5'",
        ),
    ],
)
def test_a_file_in_any_measure_gives_equations_4_and_6(tmp_path, options, more):
    by_state = from_file(tmp_path, f"by = 'state'\n{options}", more)
    assert by_state.projection.to_numpy() == pytest.approx(LATE.projection.to_numpy(), abs=1e-15)
    by_age = from_file(tmp_path, f"by = 'age'\nclasses = 4\n{options}", more)
    assert round(sd.growth_rate(by_age), 4) == 1.0369


def test_a_file_may_list_ages_after_all_have_recruited(tmp_path):
    model = from_file(tmp_path, "by = 'state'\nbreeding_proportion = { 2 = 0.5, 3 = 1, 4 = 1 }")
    assert sd.breeding_proportion(model, age="2-5").tolist() == pytest.approx([0.5, 1, 1, 1])


@pytest.mark.parametrize(
    ("options", "more", "message"),
    [
        ("classes = 4", PROBABILITIES, 'by = "state"'),
        ("by = 'age'", PROBABILITIES, "number of age classes"),
        ("by = 'age'\nclases = 4", PROBABILITIES, "Did you mean 'classes'"),
        ("by = 'state'\nseniority = { 3 = 0.4 }", PROBABILITIES, "or a_2, but not both"),
        ("by = 'age'\nclasses = 3", "a_2 = 1\n[definitions]\npi_2 = 0.5", "defines pi_2 itself"),
        ("by = 'state'\nfirst_breeders = [0.6, 0.6, 'x']\nyoungest = 2", "", "age 3.*pass 1"),
    ],
)
def test_mistakes_in_a_file_are_refused(tmp_path, options, more, message):
    with pytest.raises(sd.InputError, match=f"tern.toml.*{message}"):
        from_file(tmp_path, options, more)


def test_age_stage_models_go_by_their_projection_model():
    # Eq. 7, in which the newborns are the prebreeders of age 0.
    model = sd.AgeStageModel(
        stages=["prebreeder", "breeder"],
        survival=[["S_o", 0], ["S_a", "S_a"]],
        switching=[[[f"1 - {a}", 0], [a, 1]] for a in ("a_1", "a_2")],
        fertility=[[["S_o*a_1*B_1", 0], [0, 0]], [["S_a*a_2*B_2", "S_a*B_2"], [0, 0]]],
        last_age="repeat",
        parameters=EARLY.parameters,
    )
    assert sd.compare_models(model, EARLY).identical
    assert round(sd.truncation_bias(model, 2)["a_2"], 4) == 0.0914
    assert sd.classes_needed(model, 1e-9) == 3
    assert sd.breeding_proportion(model, age="1-2").tolist() == [0.5, 1]


def test_the_command_for_measures(capsys):
    assert main(["recruitment", "--seniority", "3=g", "--final-proportion", "f", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["2"]["recruitment"] == "f*g"
    assert main(["recruitment", "--breeding-proportion", "2=0.5", "3=1", "4=1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [row["recruitment"] for row in found.values()] == [0.5, 1, None]
    for wrong in (["0.3"], ["2=0.3", "2=0.4"], ["2=0.3", "02=0.4"], ["2=x/0"], ["two=0.3"]):
        assert main(["recruitment", "--recruitment", *wrong]) == 2
