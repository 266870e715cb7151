"""Faults of the numeric back end, each cut down to a small model."""

import mpmath
import numpy as np
import pytest

import symdemog as sd


def test_losses_in_a_solve_and_in_a_subtraction_multiply():
    # Life expectancy is 50,000. Each loss alone is tolerable; together they leave 7 digits.
    model = sd.Model(survival=[[0.99998]])
    excess = sd.evaluate(lambda m: sd.life_expectancy(m, start="1") - 49_999, model)
    assert excess == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    "difference",
    [
        lambda m: sd.growth_rate(m) - 1,
        lambda m: sd.growth_rate(m) + -1,
        lambda m: sd.growth_rate(m) + m.parameters["shift"],
    ],
)
def test_cancellation_is_found_wherever_the_sign_comes_from(difference):
    # λ² = 1 + 2e-14, so λ - 1 is 1e-14 to 14 digits.
    model = sd.Model([[0, 1.00000000000002], [1, 0]], parameters={"shift": -1})
    assert sd.evaluate(difference, model) == pytest.approx(1e-14, rel=1e-10, abs=0)


@pytest.mark.parametrize("last", [0.5, "s"])
def test_typed_entries_that_nearly_cancel_keep_their_digits(last):
    rows = [[0.3, 0, 0], [0.6999999, 0.5, 0], [1e-7, 0.4999999999, last]]
    model = sd.Model(survival=rows, parameters={"s": 0.5} if last == "s" else None)
    deaths = sd.evaluate(lambda m: 1 - m.survival.sum(axis=0), model)
    assert deaths.tolist() == pytest.approx([0, 1e-10, 0.5], rel=1e-12, abs=0)


def test_a_rate_that_cancels_to_zero_is_not_refused_as_negative():
    model = sd.Model([["1 - logistic(x) - logistic(-x)", 2], [0.5, 0]], parameters={"x": 0.3})
    assert sd.evaluate(lambda m: 3 - sd.growth_rate(m), model) == pytest.approx(2, rel=1e-12)


def test_a_tiny_input_is_not_lost_beside_large_ones():
    model = sd.Model([["(x + x^2)/x"]], parameters={"x": 1e-80})
    assert sd.sensitivity(sd.growth_rate, model, "x") == pytest.approx(1, rel=1e-12)
    model = sd.Model([["1 + x"]], parameters={"x": 3e-200})
    found = sd.evaluate(lambda m: 1e200 * (sd.growth_rate(m) - 1), model)
    assert found == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize("size", [2, 3, 5, 12, 40])
def test_a_growth_rate_that_is_a_float_comes_out_as_that_float(size):
    # Every column sums to 13/8, and scaling the stages by powers of 2 keeps the eigenvalues.
    rng = np.random.default_rng(size)
    for _ in range(20):
        matrix = rng.multinomial(13 * 2**20, rng.dirichlet(np.ones(size)), size).T / 2**23
        scales = 2.0 ** rng.integers(-30, 30, size)
        assert sd.growth_rate(sd.Model(matrix * scales[:, None] / scales)) == 13 / 8


def test_a_growth_rate_is_the_nearest_float_even_where_long_doubles_are_floats(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    assert sd.growth_rate(sd.Model([[0, 3], [0.5, 0.5]])) == 1.5
    with mpmath.workdps(40):
        for a, b, c, d in np.random.default_rng(0).uniform(0, 2, (100, 4)).tolist():
            gap = mpmath.mpf(a) - d
            root = d + (gap + mpmath.sqrt(gap**2 + 4 * mpmath.mpf(b) * c)) / 2
            assert sd.growth_rate(sd.Model([[a, b], [c, d]])) == float(root)


def test_what_cancels_in_a_rate_does_not_spoil_the_growth_rate():
    model = sd.Model([[0, "exp(x) - 1"], [1, 0]], parameters={"x": 1e-12})
    assert sd.growth_rate(model) == pytest.approx(np.sqrt(np.expm1(1e-12)), rel=1e-12, abs=0)
