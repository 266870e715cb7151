"""A primitive that has a value and a rule, and nothing else."""

import pickle

import mpmath
import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from symdemog._algebra.array import stack
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import Primitive
from symdemog._model.quantity import quantity


def _length(field, x):
    return field.function("sqrt", field.matmul(x, x))


def _rule(node, g, index):
    return g * node.args[0] / node


length = Primitive("the length of a vector", _length, _rule)
MODEL = sd.Model([["a", 0], ["b", 0]], parameters={"a": 3, "b": 4})


@quantity
def reach(model):
    return length(model.projection[:, 0], shape=())


def test_values_digits_and_derivatives():
    assert reach(MODEL) == 5
    with mpmath.workdps(60):
        assert abs(sd.evaluate(reach, MODEL.at(b=3), digits=50) ** 2 - 18) < 1e-48
    assert sd.sensitivity(reach, MODEL).tolist() == approx([3 / 5, 4 / 5])
    second = sd.sensitivity(lambda m: sd.sensitivity(reach, m), MODEL)
    assert second.to_numpy() == approx(np.array([[16, -12], [-12, 9]]) / 125)


def test_cancellation_after_it_is_mended():
    # sqrt(9 + b²) - 3 is b²/6, to first order.
    assert sd.evaluate(lambda m: reach(m) - 3, MODEL.at(a=3.0, b=1e-6)) == approx(
        1e-12 / 6, rel=1e-10, abs=0
    )


@pytest.mark.parametrize("wrt", [None, "a", "projection"])
def test_it_has_no_closed_form(wrt):
    with pytest.raises(sd.NoAnswerError, match="no closed form, because the length of a vector"):
        sd.derive(reach, MODEL, wrt)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_a_batch_runs_it_draw_by_draw(backend):
    compiled = pickle.loads(pickle.dumps(sd.compile(reach, MODEL, backend=backend)))
    result = compiled({"a": [3, 5], "b": [4, 12]})
    assert result.value.tolist() == [5, 13]
    assert result.sensitivity["b"].tolist() == approx([4 / 5, 12 / 13])


def test_validate_says_which_routes_it_lacks():
    table = sd.validate(reach, MODEL, points=1).table
    assert table["status"].tolist() == ["skipped", "skipped", "passed", "reference", "skipped"]
    assert "the length of a vector has none" in table.loc["closed form", "note"]
    assert "the length of a vector has no fast route" in table.loc["compiled function", "note"]


def test_none_of_its_elements_is_taken_to_be_zero():
    same = Primitive("a copy", lambda field, x: x, lambda node, g, index: g)
    assert pattern_of(same(stack([0, 1]), shape=(2,))).tolist() == [True, True]
