"""Draws as whole arrays, against the precise back end and hand derivations."""

import math
import pickle

import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from symdemog._algebra.primitives import Primitive
from symdemog._backends.compiled import batch
from symdemog._backends.numeric import stacks
from symdemog._model.quantity import quantity

RECRUITMENT = sd.example("recruitment")


@pytest.fixture
def never_unrolled(monkeypatch):
    monkeypatch.setattr(batch, "_LONG", -1)


@np.errstate(all="ignore")
def test_the_inverse_and_the_eigenvectors_of_a_stack():
    matrices = np.random.default_rng(0).uniform(0, 1, (5, 7, 7))
    assert stacks.inverse(np.array([8.0]), matrices) == approx(
        np.linalg.inv(8 * np.eye(7) - matrices), rel=1e-13
    )
    assert np.isnan(stacks.inverse(np.array([1.0]), matrices)).any((1, 2)).all()
    value, (w, v), magnification = stacks.by_squaring(matrices)
    assert value == approx(np.abs(np.linalg.eigvals(matrices)).max(1), rel=1e-14)
    assert stacks.times(matrices, w) == approx(value[:, None] * w, rel=1e-14)
    assert stacks.times(matrices.swapaxes(1, 2), v) == approx(value[:, None] * v, rel=1e-14)
    assert (magnification < 10).all()


def test_squaring_meets_cycles_ties_and_empty_stages():
    matrices = np.array([[[0, 8], [0.5, 0]], [[1, 0], [0, 1]], [[2, 1], [0, 1]], [[1, 0], [1, 1]]])
    value, (w, _), magnification = stacks.by_squaring(matrices)
    assert value[[0, 2]] == approx([2, 2], rel=1e-15)
    assert w[2].tolist() == [1, 0]
    assert np.isfinite(magnification).tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    "function", [sd.keyfitz_entropy, sd.maternity, sd.reproductive_value, sd.net_reproductive_rate]
)
def test_arrays_agree_with_the_numeric_engine(function, never_unrolled):
    model = RECRUITMENT.at(S_a=0.5)
    fast = pickle.loads(pickle.dumps(sd.compile(function, model, ["S_a", "a_2"])))
    result = fast(S_a=np.linspace(0.4, 0.5, 9))
    assert fast._batch.code is None
    assert result.value[-1] == approx(np.asarray(function(model)), 1e-11, 0, nan_ok=True)
    slopes = np.asarray(sd.sensitivity(function, model, "S_a"))
    assert result.sensitivity["S_a"][-1] == approx(slopes, 1e-10, 1e-100, nan_ok=True)


def test_what_cancels_is_redone_in_wider_numbers(never_unrolled):
    # λ = sqrt(1 + x), so that λ - 1 = x/(λ + 1).
    model = sd.Model([[0, "1 + x"], [1, 0]], parameters={"x": 0.5})
    x = np.array([0.5, 1e-7, 1e-12, 1e-20, 1e-60, 0])
    outcome = sd.compile(lambda m: sd.growth_rate(m) - 1, model, [])._batch.run({"x": x}, 6)
    assert outcome.numbers[0] == approx(x / (np.sqrt(1 + x) + 1), rel=1e-10, abs=0)
    assert outcome.slow_draws == 0


def test_a_rate_that_is_what_remains_of_one_is_zero(never_unrolled):
    model = sd.Model([[0, 1], ["1 - a - b", 0]], parameters={"a": 0.2, "b": 0.3})
    with pytest.warns(sd.SymdemogWarning, match="1 with a rate that is negative"):
        result = sd.compile(sd.growth_rate, model, [])(a=[0.7, 0.5, 0.8], b=[0.3, 0.25, 0.3])
    assert result.value == approx([0, 0.5, math.nan], abs=0, nan_ok=True)


def test_a_long_program_is_unrolled_once_enough_draws_repay_it():
    fast = sd.compile(sd.stable_age, RECRUITMENT)
    few = fast(S_a=[0.8, 0.85]).value
    assert fast._batch.code is None
    assert fast(S_a=np.resize([0.8, 0.85], 3000)).value[:2] == approx(few, rel=1e-11)
    assert fast._batch.code is not None


def test_a_primitive_can_take_all_draws_at_once():
    calls = []

    def batched(x):
        calls.append(len(x))
        return np.where(x[:, 0] > 10, np.nan, np.linalg.norm(x, axis=1))

    length = Primitive(
        "length",
        lambda field, x: field.function("sqrt", field.matmul(x, x)),
        lambda node, g, index: g * node.args[0] / node,
        batched,
    )
    reach = quantity(lambda view: length(view.projection[:, 0], shape=()))
    fast = sd.compile(reach, sd.Model([["a", 0], ["b", 0]], parameters={"a": 3, "b": 4}))
    outcome = fast._batch.run({"a": [3, 5, 20], "b": [4, 12, 21]}, 3)
    assert outcome.numbers[:2] == approx(np.array([[5, 13, 29], [3 / 5, 5 / 13, 20 / 29]]))
    assert set(calls) == {3} and outcome.slow_draws == 1
