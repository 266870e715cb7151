import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import symdemog as sd


def test_leslie_names_numbers_and_keeps_formulas():
    model = sd.leslie(
        survival=[0.5, "p^2", 0.1], fertility=np.array([0, 2, 3]), parameters={"p": 0.5}
    )
    assert model.formulas().to_numpy().tolist() == [
        ["0", "f_2", "f_3"],
        ["s_1", "0", "0"],
        ["0", "p^2", "s_3"],
    ]
    assert dict(model.parameters) == {"s_1": 0.5, "s_3": 0.1, "f_2": 2, "f_3": 3, "p": 0.5}


def test_rates_left_out_have_names_but_no_values():
    model = sd.leslie(stages=["calf", "cow"], parameters={"s_1": 0.5})
    assert dict(model.parameters) == {"f_1": None, "f_2": None, "s_1": 0.5}
    assert str(sd.derive(sd.net_reproductive_rate, model)) == "f_1 + f_2*s_1"


def test_lefkovitch():
    model = sd.lefkovitch(survival=[0.5, 0.8, 0.9], growth=[1, 0.25], fertility=[0, 1, 2])
    assert_allclose(model.projection, [[0, 1, 2], [0.5, 0.6, 0], [0, 0.2, 0.9]])
    slow_tree = sd.lefkovitch(survival=0.99, growth=0.03, fertility=[0] * 7 + [2] * 8)
    assert sd.growth_rate(slow_tree) == pytest.approx(1.0156418510473195, rel=1e-14)
    assert len(slow_tree.parameters) == 15 + 14 + 8


def test_one_name_for_all_stages_is_one_parameter():
    assert list(sd.leslie(stages=4, survival="s", fertility="f").parameters) == ["s", "f"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"survival": 0.5, "fertility": 1}, "number of stages"),
        ({"survival": [0.5], "fertility": [1, 1, 1]}, "length 1; these stages need 2 or 3"),
        ({"survival": {0.5, 0.2}, "stages": 3}, "survival, s_1: .*not set"),
        ({"survival": pd.DataFrame({"s": [0.5], "f": [2]})}, "survival: expected one column"),
        ({"survival": [-0.5]}, "survival, s_1: .*not negative"),
        ({"survival": [0.5, "s_1/2"]}, "s_1 is the name generated"),
        ({"survival": [0.5], "parameters": {"s_1": 0.7}}, "s_1 is the name generated"),
        ({"stages": 0}, "at least one stage"),
    ],
)
def test_bad_rates_are_refused(arguments, message):
    with pytest.raises(sd.InputError, match=message):
        sd.leslie(**arguments)


def test_a_table_of_one_column_is_that_column_and_not_its_heading():
    rates = pd.DataFrame({"s": [0.5, 0.25], "n": [4, 1]})
    model = sd.leslie(survival=rates[["s"]], fertility=np.array([[0], [2]]))
    assert model.projection.to_numpy().tolist() == [[0, 2], [0.5, 0.25]]
    assert sd.project(model, rates[["n"]], 1).loc[1].tolist() == [2, 2.25]
    assert sd.life_expectancy(sd.LifeTable(counts=rates[["n"]]), "0") == 1.25
