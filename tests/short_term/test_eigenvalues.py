"""Derivatives of the subdominant eigenvalues."""

import pickle

import numpy as np
import pytest
from pytest import approx

import symdemog as sd
from symdemog._algebra.primitives import spectrum
from symdemog.extend import identity, quantity
from tests.short_term.anchors import BEETLE, PAIR, TORTOISE, USA

NAMED = sd.Model(
    [[0, "a", "b"], ["s", 0, 0], [0, 0.5, "t"]], parameters={"a": 4, "b": 16, "s": 0.5, "t": 0.1}
)


def in_entries(function, model):
    return sd.sensitivity(function, model, "projection").to_numpy()


def test_damping_ratio_of_published_models():
    assert sd.damping_ratio(TORTOISE) == approx(1.141954042, abs=1e-9)
    found = in_entries(sd.damping_ratio, TORTOISE)[[6, 6, 0, 1], [6, 5, 6, 0]]
    assert found == approx([0.40654423, 0.15965777, 0.00160182, 0.06990940], abs=1e-8)
    assert sd.damping_ratio(USA) == approx(1.301368528, abs=1e-9)
    assert sd.eigenvalues(USA)[2] == approx(0.31119473 + 0.74420909j, abs=1e-8)
    found = in_entries(sd.damping_ratio, USA)[[0, 1], [4, 0]]
    assert found == approx([-0.26434948, 0.02333578], abs=1e-8)


def test_a_complex_pair():
    assert sd.damping_ratio(PAIR) == approx(2**0.5)
    assert in_entries(sd.damping_ratio, PAIR)[0, 1:] == approx([3 * 2**0.5 / 40, -(2**0.5) / 80])
    # From z³ - a z/2 - b/4 = 0, dz/db = 1/(12 z² - 8), and the angle moves by Im(dz/z).
    z, angle = -1 + 1j, 3 * np.pi / 4
    slope = 1 / (12 * z**2 - 8)
    assert in_entries(lambda m: sd.eigenvalues(m)[2], PAIR)[0, 2] == approx(slope)
    assert sd.oscillation_period(PAIR) == sd.oscillation_period(PAIR, rank=3) == approx(8 / 3)
    expected = -2 * np.pi / angle**2 * (slope / z).imag
    assert in_entries(sd.oscillation_period, PAIR)[0, 2] == approx(expected)


def test_periods_of_real_eigenvalues():
    swinging = sd.Model([[1, 4], [0.5, 0]])
    assert sd.oscillation_period(swinging) == 2
    assert not in_entries(sd.oscillation_period, swinging).any()
    assert sd.oscillation_period(sd.Model([[2, 0], [1, 1]])) == np.inf
    assert sd.oscillation_period(BEETLE) == approx(3)


@pytest.mark.parametrize("function", [sd.damping_ratio, sd.oscillation_period, sd.eigenvalues])
def test_no_derivative_at_a_double_root_or_a_tie(function):
    double = sd.Model([[0, 6, 8], [0.5, 0, 0], [0, 0.5, 0]])
    assert sd.damping_ratio(double) == 2
    with pytest.raises(sd.NoAnswerError, match="Eigenvalue 2, which is -1, is repeated"):
        in_entries(function, double)
    assert sd.damping_ratio(BEETLE) == approx(1)
    with pytest.raises(sd.NoAnswerError, match="ties in modulus"):
        in_entries(function, BEETLE)


def test_next_to_a_double_root():
    moved = [sd.Model([[0, 6, f], [0.5, 0, 0], [0, 0.5, 0]]) for f in (7.99999999, 8.00000001)]
    assert [sd.damping_ratio(m) - 2 for m in moved] == approx([-5.8e-5, -8.3e-10], rel=0.01)
    assert in_entries(sd.damping_ratio, moved[1])[0, 2] == approx(-1 / 12, rel=1e-6)


def test_other_eigenvalues_may_be_repeated():
    model = sd.Model([[1, 4, 0, 0], [0.5, 0, 0, 0], [0, 0.5, 0, 0], [0, 0, 0.5, 0]])
    # ρ = λ/(λ - 1) with λ² - λ = f/2.
    assert in_entries(sd.damping_ratio, model)[0].tolist()[1] == approx(-1 / 6)
    assert in_entries(lambda m: sd.eigenvalues(m)[1], BEETLE) == approx(
        in_entries(sd.growth_rate, BEETLE)
    )


@quantity
def signed_radius(model):
    return abs(spectrum(model.projection - 3 * identity(3))[0])


@pytest.mark.parametrize(
    "function",
    [
        sd.damping_ratio,
        sd.oscillation_period,
        sd.eigenvalues,
        signed_radius,
        lambda m: abs(sd.eigenvalues(m)[2] ** 2 + 1) + sd.eigenvalues(m)[3].imag,
        lambda m: sd.sensitivity(sd.oscillation_period, m, "a"),
        lambda m: sd.second_derivatives(sd.damping_ratio, m, "s"),
    ],
)
def test_against_finite_differences_to_the_third_order(function):
    table = sd.validate(function, NAMED, points=0).table
    assert table.loc["numeric engine", "sensitivity error"] < 1e-11


def test_eigenvalues_move_as_the_trace_does():
    matrix = np.random.default_rng(0).uniform(size=(5, 5))
    total = in_entries(sd.eigenvalues, sd.Model(matrix)).sum(0)
    assert total == approx(np.eye(5).ravel(), abs=1e-12)


@pytest.mark.parametrize(
    "analyse",
    [
        lambda q: sd.delta_method(q, NAMED, se={"a": 1}),
        lambda q: sd.ltre(q, NAMED, {"a": 5}),
        lambda q: sd.plot_sensitivity(q, NAMED),
        lambda q: sd.plot_sensitivity_matrix(q, NAMED),
    ],
)
def test_no_imaginary_part_is_dropped(analyse):
    with pytest.raises(sd.InputError, match="is complex"):
        analyse(lambda m: sd.eigenvalues(m)[2])


def test_a_batch_gives_the_sensitivities_that_are_listed():
    assert not sd.compile(sd.damping_ratio, NAMED)(a=[4, 5]).sensitivity
    fast = pickle.loads(pickle.dumps(sd.compile(sd.damping_ratio, NAMED, "a")))
    found = fast(t=[0]).sensitivity["a"]
    assert found == approx([3 * 2**0.5 / 40])
    found = sd.compile(sd.eigenvalues, NAMED, "b")(t=[0]).sensitivity["b"]
    assert found[0] == approx(1 / (12 * np.array([2, -1 + 1j, -1 - 1j]) ** 2 - 8))
