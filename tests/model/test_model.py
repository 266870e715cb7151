import math
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import symdemog as sd
from symdemog._formula.parser import parse
from symdemog._formula.tree import Formula

STAGES = ["young", "adult"]
ROWS = [[0, 3], [0.5, 0.25]]


@pytest.mark.parametrize(
    "matrix",
    [
        ROWS,
        np.array(ROWS),
        np.array(ROWS, dtype=np.float32),
        [["0", "6/2"], [Fraction(1, 2), "0.5^2"]],
        sympy.Matrix([[0, 3], [sympy.Rational(1, 2), 0.25]]),
        pd.DataFrame(ROWS),
        pd.DataFrame(ROWS, STAGES, STAGES).iloc[::-1],
        {"adult -> young": 3, "young->adult": 0.5, ("adult", "adult"): 0.25},
    ],
    ids=lambda matrix: type(matrix).__name__,
)
def test_every_way_to_give_a_matrix(matrix):
    table = sd.Model(matrix, stages=STAGES).projection
    assert table.to_numpy().tolist() == ROWS
    assert list(table.index) == list(table.columns) == STAGES


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("1 + -2**2 + 4", 1),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("5 - 2 - 1", 2),
        ("1.5e-1 + .5", 0.65),
        ("exp(1)", math.e),
        ("log(sqrt(4))", math.log(2)),
        ("logistic(logit(0.3))", 0.3),
        ("logistic(-800)", 0),
    ],
)
def test_precedence_and_functions(text, value):
    assert sd.growth_rate(sd.Model([[text]])) == pytest.approx(value, rel=1e-14)


formulas = st.recursive(
    st.sampled_from(["a", "b", "2", "0.25", "3"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("-{}".format, inner),
        st.builds("({})^2".format, inner),
    ),
    max_leaves=8,
)


@given(formulas)
def test_formulas_mean_what_sympy_takes_them_to_mean_and_print_back(text):
    values = {"a": Fraction(7, 11), "b": Fraction(13, 17)}
    tree = parse(text)
    found = tree.value_at(values.__getitem__)
    reprinted = parse(str(Formula(tree.kind, tree.parts, tree.value)))
    if not math.isnan(found):
        assert found == sympy.sympify(text, rational=True).subs(values)
        assert reprinted.value_at(values.__getitem__) == found


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"projection": [[0, "f*(1 - s"], [1, 0]]}, r'projection, "2 -> 1": expected .\).'),
        ({"projection": [["2 s"]]}, r"character 3 .* Write \* to multiply"),
        ({"projection": [["ln(s)"]]}, "Did you mean log"),
        ({"projection": [[0, 1], [1]]}, "projection: row 2 has 1 entries, not 2"),
        ({"survival": [[0]], "fertility": ROWS}, "fertility: has 2 rows"),
        ({"survival": [[0, 0], [-0.1, 0]]}, r'survival, "1 -> 2" .* cannot be negative'),
        ({"survival": [["1 - a"]], "parameters": {"a": 2}}, "1 - a is -1 at a = 2"),
        ({"survival": [["1/a"]], "parameters": {"a": 0}}, "1/a is undefined"),
        ({"survival": [["s_sed"]], "parameters": {"s_seed": 1}}, "'s_sed'. Did you mean 's_seed'"),
        ({"survival": {"seed -> adlt": 1}, "stages": ["seed", "adult"]}, "Did you mean 'adult'"),
        ({"projection": [["lambda"]]}, "lambda is the growth rate"),
        ({"projection": [["a"]], "definitions": {"a": "b", "b": "a"}}, "in terms of itself"),
        ({"projection": [[math.inf]]}, "infinite"),
        ({"projection": [[1]], "stages": "ab"}, "list of names"),
        ({"projection": ROWS, "stages": ["a", "a"]}, "listed twice"),
        ({"projection": [["a"]], "parameters": {"a": [1, 2]}}, "use compile"),
        ({"projection": [["(" * 500 + "1" + ")" * 500]]}, "nesting"),
        ({"projection": [["1+" * 6000 + "1"]]}, "characters"),
        ({"projection": [["exp(exp(exp(9)))"]]}, "too large"),
        ({}, "needs a matrix"),
    ],
)
def test_bad_models_are_refused_with_their_place(fields, message):
    with pytest.raises(sd.InputError, match=message):
        sd.Model(**fields)


def test_a_parameter_without_a_value_never_defaults():
    model = sd.Model(survival=[["s"]], fertility=[["births"]], parameters={"s": 0.5})
    assert model.parameters == {"s": 0.5, "births": None}
    assert sd.elasticity(lambda m: sd.life_expectancy(m, "1"), model).tolist() == [1, 0]
    with pytest.raises(sd.InputError, match="fertility, \"1 -> 1\": 'births' has no value"):
        sd.growth_rate(model)


def test_at_makes_a_new_model_and_checks_it():
    model = sd.example("recruitment")
    assert model.at(a_2=0.9).parameters["a_2"] == 0.9 and model.parameters["a_2"] == 1
    assert model.at({"a_2": "1/3"}).parameters["a_2"] == 1 / 3
    with pytest.raises(sd.InputError, match="Did you mean 'a_2'"):
        model.at(a2=0.9)
    with pytest.raises(sd.InputError, match="negative"):
        model.at(a_2=1.1)
    with pytest.raises(AttributeError, match="immutable"):
        model.name = "other"


def test_a_model_does_not_follow_the_array_that_it_was_given():
    matrix = np.array([[2.0]])
    model = sd.Model(matrix)
    matrix[0, 0] = 3
    assert sd.growth_rate(model) == 2


def test_shares_that_sum_to_one_leave_exactly_nothing():
    for a in (0.3, 0.1 + 0.2):
        model = sd.Model([["1 - a - b"]], parameters={"a": a, "b": 0.7})
        assert sd.growth_rate(model) == 0


def test_parts_that_do_not_add_up_give_one_warning():
    with pytest.warns(sd.SymdemogWarning, match="not the sum") as caught:
        model = sd.Model([[2]], survival=[[0.5]], fertility=[["f"]], parameters={"f": 1})
        assert (sd.growth_rate(model), sd.net_reproductive_rate(model)) == (2, 2)
    assert len(caught) == 1


def test_models_pickle():
    model = sd.example("recruitment").at(S_a="logistic(b)", b=1)
    assert pickle.loads(pickle.dumps(model)) == model != model.at(b=2)


def test_a_gap_in_a_series_of_rates_is_not_taken_for_a_misspelling():
    with pytest.raises(
        sd.InputError, match=r"'s_1' has no value. Give it one among the parameters\.$"
    ):
        sd.growth_rate(sd.Model([["s_1*s_2"]], parameters={"s_2": 0.5}))


def test_a_file_name_for_a_matrix_points_to_load():
    with pytest.raises(sd.InputError, match=r"survival: .* use sd\.load"):
        sd.Model(survival="U.csv")


def test_stage_names_left_in_a_column_are_pointed_out():
    table = pd.DataFrame(ROWS, STAGES, STAGES).reset_index()
    with pytest.raises(sd.InputError, match="index_col=0"):
        sd.Model(table)
