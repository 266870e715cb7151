"""``form.lambdify()`` against the numeric engine, and against values found by hand."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import symdemog as sd
from tests.forms.cases import BIRDS, BUILDERS, built, hundred_stages

# λ is 1.5 at these values.
TWO = sd.Model([[0, "f"], ["s_0", "s"]], parameters={"s_0": 0.5, "s": 0.5, "f": 3})


@pytest.mark.parametrize("name", BUILDERS)
def test_the_printed_form_gives_the_right_numbers(name):
    form, draws, right = built(name)
    found = form.lambdify()(**draws)
    assert found.shape == right.shape
    assert found == approx(right, rel=1e-10, abs=0, nan_ok=True)


def test_a_slow_tree_of_100_stages():
    form, right = hundred_stages()
    assert form.lambdify()() == approx(right, rel=1e-9, abs=0)


def test_parameters_come_by_name_in_order_or_from_the_model():
    slope = sd.derive(sd.growth_rate, TWO, "f").lambdify()  # s_0/(2λ - s)
    assert slope.parameters == ("s_0", "s", "f")
    row = pd.Series(dict(TWO.parameters))
    for found in (slope(), slope(0.5, 0.5, 3), slope(TWO.parameters), slope(row), slope(**row)):
        assert isinstance(found, float) and found == approx(0.2)
    assert slope(1, f=0.5) == approx(2 / 3)
    assert slope(pd.DataFrame({"f": [3, 1]})) == approx([0.2, 1 / 3])
    assert pickle.loads(pickle.dumps(slope))(f=1) == approx(1 / 3)


def test_draws_broadcast_and_come_first():
    times = sd.derive(sd.fundamental_matrix, BIRDS).lambdify()
    found = times(S_a=[[0.8], [0.5]], B_1=np.ones(4))  # B_1 is not in the formula
    assert found.shape == (2, 4, 3, 3)
    assert found[:, 0, 1, 1] == approx([5, 2])
    assert times(S_a=[]).shape == (0, 3, 3)
    assert np.isnan(times(S_a=np.ma.masked_all(1))).all()


def test_a_free_growth_rate_is_an_argument():
    polynomial = sd.characteristic_polynomial(TWO).lambdify()
    assert polynomial(lambda_=[1.5, 2]).tolist() == [0, 1.5]
    assert polynomial(λ=2) == polynomial({"lambda": 2}) == polynomial(0.5, 0.5, 3, 2) == 1.5
    with pytest.raises(sd.InputError, match="free variable"):
        polynomial()


def test_dividing_by_a_rate_of_zero_is_nan():
    form = sd.derive(sd.growth_rate, BIRDS, "S_o")
    assert np.isnan(form.lambdify()(S_o=[0.5, 0])).tolist() == [False, True]


@pytest.mark.parametrize(
    ("values", "named", "message"),
    [
        ((), {"s": 1}, "'f' has no value"),
        ((), {"s_00": 1}, "Did you mean 's_0'"),
        ((1, 1, 1, 1), {}, "Too many values"),
        ((1,), {"s_0": 1}, "given twice"),
        ((), {"f": [1, 2], "s": [1, 2, 3]}, "do not broadcast"),
        ((), {"f": "1"}, "real numbers"),
        ((), {"f": [1j]}, "real numbers"),
        ((), {"f": pd.Series([1, 2]), "s": pd.Series([1, 2], [1, 0])}, "indexes differ"),
    ],
)
def test_bad_arguments_are_refused(values, named, message):
    model = sd.Model([[0, "f"], ["s_0", "s"]], parameters={"s_0": 0.5, "s": 0.5})
    with pytest.raises(sd.InputError, match=message):
        sd.derive(sd.growth_rate, model).lambdify()(*values, **named)


def test_names_never_reach_the_source():
    model = sd.Model([["`__import__('os')`*hidden"]])
    function = sd.derive(sd.growth_rate, model).lambdify()
    assert function(**{"__import__('os')": 2, "hidden": 3}) == 6
    source = inspect.getsource(function._function)
    assert "import" not in source and "hidden" not in source
