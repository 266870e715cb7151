"""Single draws and reused programs give what the numeric engine gives, whatever came before."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import symdemog as sd
from symdemog._model import reuse

FORMULAS = {
    "survival": [[0, 0], ["logistic(b)", "s*(1 - h)"]],
    "fertility": [[0, "max_f*exp(-h)*sqrt(s)/(1 + h^s)"], [0, 0]],
    "definitions": {"max_f": "2*f"},
}
VALUES = {"b": 0.1, "s": 0.8, "h": 0.2, "f": 1.5}
MODEL = sd.Model(**FORMULAS, parameters=VALUES)
FAST = sd.compile(sd.growth_rate, MODEL)
LONG = 1 / math.pi


def fresh(**values):
    return sd.Model(**FORMULAS, parameters=VALUES | values)


@settings(max_examples=15)
@given(st.floats(-30, 30), st.floats(0.01, 0.99), st.floats(1e-6, 0.99), st.floats(1e-6, 1e6))
def test_both_quick_routes_agree_with_the_engine(b, s, h, f):
    values = {"b": b, "s": s, "h": h, "f": f}
    model, result = fresh(**values), FAST(values)
    slopes = approx(sd.sensitivity(sd.growth_rate, model).to_dict(), rel=1e-9, abs=0)
    assert {name: float(x) for name, x in result.sensitivity.items()} == slopes
    assert sd.sensitivity(sd.growth_rate, MODEL.at(values)).to_dict() == slopes
    assert float(result.value) == approx(sd.growth_rate(model), rel=1e-14)
    assert MODEL.at(values) == model


@pytest.mark.parametrize("quantity", [sd.growth_rate, sd.life_expectancy, sd.fundamental_matrix])
@pytest.mark.parametrize("x", [0.7, np.float64(0.7), np.array([0.7])])
def test_one_draw_has_the_shapes_of_a_batch(quantity, x):
    fast = sd.compile(quantity, MODEL, ["s", "h"])
    assert fast._one_draw({"s": x})
    one, batch = (
        pickle.loads(pickle.dumps(fast))(s=x),
        fast(s=np.asarray(x).tolist(), h=np.array(0.2)),
    )
    assert one.ok.shape == batch.ok.shape and one.value.shape == batch.value.shape
    assert one.sensitivity["h"].shape == batch.sensitivity["h"].shape
    assert one.to_frame().to_numpy(float) == approx(batch.to_frame().to_numpy(float), rel=1e-14)
    assert list(pickle.loads(pickle.dumps(one)).sensitivity) == ["s", "h"]


def test_one_draw_is_checked_as_any_other():
    for bad in ({"h": 1.5}, {"s": -1.0}, {"f": math.nan}, {"b": math.inf}):
        with pytest.warns(sd.SymdemogWarning, match="1 of 1 draws failed"):
            assert not FAST(bad).ok
    with pytest.raises(sd.InputError, match="unknown parameter"):
        FAST(S=0.5)
    with pytest.raises(sd.InputError, match="has no value"):
        sd.compile(sd.growth_rate, MODEL.at(f=None))(s=0.5)
    with pytest.raises(KeyError, match="unknown sensitivity"):
        FAST().sensitivity["q"]


def test_what_cancels_in_one_draw_is_mended_even_after_many_true_zeros():
    model = sd.Model([[0, "1 + x*y"], [1, 0]], parameters={"x": 0.5, "y": 0.5})
    fast = sd.compile(lambda m: sd.growth_rate(m) - 1, model, [])
    assert [float(fast(x=0.0, y=0.1 * k).value) for k in range(2, 9)] == [0] * 7
    assert float(fast(x=1e-20, y=0.5).value) == approx(2.5e-21, rel=1e-12, abs=0)


def test_a_result_does_not_depend_on_earlier_calls():
    used = fresh()
    for k in range(1, 6):
        sd.sensitivity(sd.growth_rate, used.at(s=LONG / k)).index.name = "changed"
    for model in (used.at(s=LONG), pickle.loads(pickle.dumps(used.at(s=LONG)))):
        again, first = (sd.sensitivity(sd.growth_rate, x) for x in (model, fresh().at(s=LONG)))
        assert again.tolist() == first.tolist() and again.index.name is None
    assert [x is not None for x in used._cache[reuse.Traced].values()] == [True]


def test_typed_values_keep_their_exact_answers_without_the_engine(monkeypatch):
    monkeypatch.delattr(reuse, "in_floats")
    model = sd.Model([[0, "f"], [0.5, "s"]], parameters={"f": 1.0, "s": 0.1})
    for k in range(6, 40):  # λ(λ - s) = f/2
        assert sd.growth_rate(model.at(f=k * (k - 5) / 50, s=0.5)) == k / 10
    assert [sd.growth_rate(model.at(f=f, s=0)) for f in (2, np.int64(8))] == [1, 2]


def test_what_cancels_in_a_direct_call_is_settled_in_decimals(monkeypatch):
    monkeypatch.delattr(reuse, "in_floats")
    # Adults are all alike if s = t, and then λ(λ - s) = f/2 whatever g is.
    model = sd.Model(
        [[0, "f", "f"], [0.5, "s*(1 - g)", 0], [0, "s*g", "t + x"]],
        parameters={"f": 3, "s": 0.5, "g": 0.3, "t": 0.5, "x": 0},
    )
    assert sd.sensitivity(sd.growth_rate, model.at(g=0.85), "g") == 0
    # To first order f = 2λ(λ - s) - x f s g/((λ - s(1 - g))(λ - s)), at λ = 1.5.
    slope = approx(1e-20 * 3 * 0.5 / 1.25**2 / 5, rel=1e-9, abs=0)
    assert sd.sensitivity(sd.growth_rate, model.at(g=0.5, x=1e-20), "g") == slope


def test_what_cancels_among_plain_numbers_is_checked_in_a_direct_call():
    survival = [["s", 0, 0, 0], [0, 0, 0, 0], [0, 0.3, 0, 0], [0, 0.7, 0, 0]]
    model = sd.Model(survival=survival, parameters={"s": 0.5})
    assert sd.lifespan_variance(model.at(s=0.75)).tolist() == [12, 0, 0, 0]
    fixed = sd.Model([["f*(1 - logistic(b))"]], parameters={"f": 1, "b": 0}).fix(b=30)
    assert sd.growth_rate(fixed.at(f=2)) == approx(2 * math.exp(-30), rel=1e-9, abs=0)


def test_a_result_of_zero_has_no_elasticity_by_any_route():
    model = sd.Model(survival=[["s", 0], [0, "t"]], parameters={"s": 0.5, "t": 0.5})
    slopes = partial(sd.elasticity, sd.lifespan_variance, wrt="s")
    expected = approx([3, math.nan], nan_ok=True)  # of s/(1 - s)², and of t/(1 - t)² = 0
    assert slopes(model.at(t=0)).tolist() == expected
    assert sd.compile(slopes, model, [])(t=[0.0]).value[0] == expected


def test_a_quantity_that_looks_at_values_is_traced_anew():
    lengths = [len(sd.survivorship(MODEL.at(s=s))) for s in (LONG, 3 * LONG)]
    assert lengths == [len(sd.survivorship(fresh(s=s))) for s in (LONG, 3 * LONG)]
    assert lengths[0] < lengths[1]


def test_functions_and_arguments_that_may_change_are_not_kept():
    model, weights, scale = MODEL.at(s=LONG), [1, 0], [1]

    def own(m):
        return scale[0] * sd.growth_rate(m)

    for quantity in (own, sd.extend.quantity(own), partial(own)):
        scale[0] = 1
        once = sd.sensitivity(quantity, model, "s")
        scale[0] = 2
        assert sd.sensitivity(quantity, model, "s") == approx(2 * once)
    first = sd.life_expectancy(model, weights)
    weights.reverse()
    assert [first, sd.life_expectancy(model, weights)] == approx(sd.life_expectancy(model).tolist())


def test_new_values_are_still_refused_or_doubted():
    with pytest.raises(sd.InputError, match="cannot be negative"):
        MODEL.at(h=1 + LONG)
    with pytest.raises(sd.InputError, match="undefined"):
        MODEL.at(s=LONG, h=-LONG)
    with pytest.warns(sd.SymdemogWarning, match="Survival sums to more than 1"):
        assert sd.life_expectancy(MODEL.at(s=1 + LONG), "2") == math.inf
    with pytest.raises(sd.InputError, match="outside its bounds"):
        MODEL.at(s={"bounds": [0.5, 1]}).at(s=LONG)
    assert sd.growth_rate(MODEL.at(s=LONG).at(f="3*s")) == approx(
        sd.growth_rate(fresh(s=LONG, f=3 * LONG))
    )
