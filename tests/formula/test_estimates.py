import math
import pickle
from fractions import Fraction

import pytest

import symdemog as sd

FILE = """
projection = [[0, "f"], ["s_0", "s"]]
[parameters]
s_0 = 0.5
s = { value = 0.80, se = 0.020, bounds = [0, 1] }
f = { value = 3, bounds = ["1/3", inf] }
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "m.toml").write_text(FILE)
    return sd.load(tmp_path / "m.toml")


def test_a_file_gives_standard_errors_and_bounds(model):
    assert model.parameters == {"s_0": 0.5, "s": 0.8, "f": 3}
    assert model.standard_errors == {"s": 0.02}
    assert model.bounds == {"s": (0, 1), "f": (1 / 3, math.inf)}
    assert model._parameters.bounds("f") == (Fraction(1, 3), math.inf)
    assert model._parameters.bounds("s_0") == (-math.inf, math.inf)


def test_saving_pickling_and_new_values_keep_them(model, tmp_path):
    sd.save(model, tmp_path / "again.toml")
    assert "0.020" in (tmp_path / "again.toml").read_text()
    again = sd.load(tmp_path / "again.toml")
    for other in again, pickle.loads(pickle.dumps(model)), model.at(s=0.7), model.at(s=None):
        assert (other.standard_errors, other.bounds) == (model.standard_errors, model.bounds)


def test_at_changes_only_what_it_is_given(model):
    changed = model.at(s={"se": 0.1}, s_0={"se": 0}, f={"bounds": None})
    assert changed.parameters == model.parameters
    assert changed.standard_errors == {"s_0": 0, "s": 0.1}
    assert changed.bounds == {"s": (0, 1)}
    assert model.at(s={"se": None}).standard_errors == {}


def test_a_parameter_that_stops_being_one_loses_them(model):
    for other in model.fix(s=0.5), model.at(s="2*h", h=0.1):
        assert other.standard_errors == {}
        assert list(other.bounds) == ["f"]


def test_bounds_include_their_ends_and_derivatives_hold_there(model):
    assert sd.validate(sd.growth_rate, model.at(s=1, f=1 / 3)).passed
    with pytest.raises(sd.InputError, match=r"s: 1.01 is outside its bounds, \[0, 1\]"):
        model.at(s=1.01)
    with pytest.raises(sd.InputError, match="outside its bounds"):
        model.fix(f=0.3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"value": 2, "bounds": [0, 1]}, "outside its bounds"),
        ({"value": 1, "se": -1}, "se: a standard error cannot be negative"),
        ({"value": 1, "se": "k"}, "se: expected a number"),
        ({"value": 1, "se": math.inf}, "se: .* infinite"),
        ({"value": 1, "bound": [0, 1]}, "Did you mean 'bounds'"),
        ({"value": 1, "bounds": [1, 0]}, "must be below"),
        ({"value": 1, "bounds": 1}, "the least and the greatest"),
        ({"value": 1, "bounds": "01"}, "the least and the greatest"),
        ({"value": "2*k", "se": 1}, "is a formula"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(sd.InputError, match=message):
        sd.Model([["s"]], parameters={"s": table})


@pytest.mark.parametrize("values", [0.5, "S_a", ["S_a", "S_o"]])
def test_values_without_names_are_refused(values):
    with pytest.raises(sd.InputError, match="by name"):
        sd.example("recruitment").fix(values)
