"""The stochastic growth rate and its derivatives.

The values for Hudsonia and the polar bear were found apart from this package, by several methods
that agree to the tolerances used here.
"""

import io
import sys
import tracemalloc
from functools import partial, reduce
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import symdemog as sd
from symdemog import _progress
from tests.environments.published import HUDSONIA, POLAR_BEAR, matrix

log_rate, small_noise = sd.log_stochastic_growth_rate, sd.small_noise_log_growth_rate
HEATHER = sd.example("hudsonia")
STICKY = [[0.9, 0.1], [0.1, 0.9]]


def years(*texts, **options):
    return sd.StochasticModel(list(map(matrix, texts)), **options)


def correlated(rho):
    return sd.StochasticModel(HUDSONIA, transitions=rho * np.eye(4) + (1 - rho) / 4)


def noisy(size, noise):
    mean = 0.63 * np.eye(size) + 0.27 * np.eye(size, k=-1) + 2 * np.eye(size, k=size - 1)
    return mean * np.random.default_rng(0).lognormal(0, noise, (10, size, size))


def by_paths(matrices, steps):
    """The mean growth in the last step, over all sequences. It tends to log λs."""
    x = np.ones((1, len(matrices[0])))
    for _ in range(steps):
        x = np.concatenate([(x / x.sum(1, keepdims=True)) @ each.T for each in matrices])
    return np.log(x.sum(1)).mean()


WILD = years("0 .2; .5 .05", "0 20; .5 .05")


@pytest.mark.parametrize(
    ("model", "expected", "tolerance"),
    [
        (HEATHER, -0.036625853074, 1e-11),
        (correlated(-0.25), -0.036475423338, 1e-11),
        (correlated(0.5), -0.037730707, 1e-9),
        (correlated(0), -0.036625853074, 1e-11),
        (sd.StochasticModel(POLAR_BEAR), -0.072077466996, 1e-11),
        (years("2 1; 1 1", "3 1; 2 1"), 1.143311035102949, 1e-13),
        (years("1 1; 1 1", ".1 .3; .3 .1"), np.log(0.8) / 2, 1e-13),
        (years("1 2; 1 2", ".1 .1; .3 .3"), np.log(1.68) / 4, 1e-13),
        (years("1 2; 1 2", ".1 .1; .3 .3", transitions=STICKY), 0.0988683124, 1e-10),
        (years("0 4; .5 0", "0 1; .25 0"), -np.log(2) / 4, 1e-14),
        (years("2 0; 0 .9", ".25 0; 0 .9"), np.log(0.9), 1e-14),
        # Chains that are cycles, with the growth rates of those.
        (
            sd.StochasticModel(HUDSONIA, transitions=np.roll(np.eye(4), 1, 0)),
            np.log(0.8585595040) / 4,
            1e-10,
        ),
        (years("0 2; .5 0", "0 3; .25 0", transitions=[[0, 1], [1, 0]]), np.log(1.5) / 2, 1e-14),
        (years("0 3; .5 .5"), np.log(1.5), 1e-14),
        # An environment that is left for good plays no part.
        (years("9", "2", transitions=[[0.5, 0], [0.5, 1]]), np.log(2), 1e-14),
    ],
)
def test_known_rates_come_without_a_warning(model, expected, tolerance):
    assert log_rate(model) == approx(expected, abs=tolerance)
    assert sd.stochastic_growth_rate(model) == approx(np.exp(expected), abs=4 * tolerance)
    assert sd.stochastic_accuracy(model).error <= 1e-10


def test_the_example_is_the_published_one():
    assert np.array_equal([HEATHER.matrix(year) for year in HEATHER.environments], HUDSONIA)
    assert sd.growth_rate(sd.mean_model(HEATHER)) == approx(0.9659818859, abs=1e-10)


@settings(max_examples=8)
@given(st.integers(0, 999))
def test_positive_matrices_agree_with_all_their_paths(seed):
    matrices = np.random.default_rng(seed).uniform(0.5, 1, (2, 3, 3))
    model = sd.StochasticModel(matrices)
    assert log_rate(model) == approx(by_paths(matrices, 14), abs=1e-11)
    assert sd.stochastic_elasticity(model).to_numpy().sum() == approx(1, abs=1e-9)


def test_a_periodic_life_cycle_grows_as_one_cohort_does():
    blocks = np.random.default_rng(1).uniform(0.5, 1, (2, 2, 2, 2))
    model = sd.StochasticModel([np.block([[0 * a, a], [b, 0 * b]]) for a, b in blocks])
    twice = [first[0] @ second[1] for first in blocks for second in blocks]
    assert log_rate(model) == approx(by_paths(twice, 7) / 2, abs=1e-11)
    assert sd.stochastic_elasticity(model).to_numpy()[:2].sum() == approx(0.5)
    assert np.isnan(sd.sensitivity(log_rate, model, "projection").iloc[0, 0])
    assert sd.diagnose(model).kinds == ["periodic"]


def test_large_noise_is_simulated_and_warns_once():
    with pytest.warns(sd.SymdemogWarning, match="simulation, and has a standard error") as told:
        value = log_rate(WILD)
    accuracy = sd.stochastic_accuracy(WILD)
    assert len(told) == 1 and f"{accuracy.error:.2g}" in str(told[0].message)
    assert accuracy.method == "simulation" and accuracy.error < 3e-6
    assert value == accuracy.value == approx(0.3166786, abs=4 * accuracy.error)


@pytest.mark.parametrize(("size", "noise", "most"), [(6, 1, 1e-3), (20, 0.3, 1e-6)])
def test_what_collocation_cannot_finish_agrees_with_a_plain_simulation(size, noise, most):
    model, quick = sd.StochasticModel(noisy(size, noise)), partial(log_rate, effort=0.1)
    found = sd.stochastic_accuracy(model, quick)
    assert found.method == "simulation" and found.error < most
    random, x, logs = np.random.default_rng(1), np.ones((400, size, 1)), np.zeros(400)
    matrices = noisy(size, noise)
    for time, now in enumerate(random.integers(10, size=(800, 400))):
        x = matrices[now] @ (x / x.sum(1, keepdims=True))
        logs += np.log(x.sum((1, 2))) / 500 * (time >= 300)
    assert found.value == approx(logs.mean(), abs=4 * logs.std() / 20)


def test_a_stage_mix_that_never_settles_has_an_honest_error():
    # The log of the ratio of the two stages is a random walk, and the determinants are ±1.
    model = years("2 0; 0 .5", "0 1; 1 0")
    found = sd.stochastic_accuracy(model, partial(log_rate, effort=0.1))
    assert abs(found.value) < 3 * found.error < 0.02
    assert sd.diagnose(model).kinds == ["slow_mixing"]


def test_a_catastrophe_too_rare_to_be_drawn_still_counts():
    usual, bad = matrix("0 2; .4 .6"), matrix("0 2; .00001 .00001")
    model = sd.StochasticModel([usual, bad], weights=["1 - p", "p"], parameters={"p": 1e-7})
    # To first order in p, each catastrophe meets the stable stages and costs v'Bw/(λ v'w).
    values, vectors = np.linalg.eig(usual)
    rate, w, v = values.max(), vectors[:, values.argmax()], np.linalg.inv(vectors)[values.argmax()]
    cost = np.log(v @ bad @ w / rate)
    assert log_rate(model) - np.log(rate) == approx(1e-7 * cost, abs=1e-11)
    assert sd.sensitivity(log_rate, model.at(p=0), "p") == approx(cost, abs=1e-8)


def test_errors_cover_the_spread_among_seeds_where_rare_runs_matter():
    # Stage 1 fills in one year of twelve, and in two of the other three it has no future.
    model = years(
        "1 0 1.6 0; 0 .2 .7 .3; 0 .7 .4 .5; 0 .1 .7 .2",
        "0 0 0 0; 0 0 .1 0; 0 .2 .2 .5; 0 .5 .5 .5",
        "0 0 0 0; 0 .4 .2 .3; 0 .1 .3 .4; .7 .4 .5 .3",
        "0 0 0 0; 0 .3 .4 .2; 0 .1 .1 .1; 0 .5 .6 .7",
        weights=[0.08, 0.5, 0.17, 0.25],
    )
    found = [sd.stochastic_accuracy(model, partial(log_rate, seed=k, effort=0.1)) for k in range(4)]
    for a, b in zip(found, found[1:] + found[:1]):
        assert 0 < abs(a.value - b.value) < 3 * np.hypot(a.error, b.error) < 1e-7


def test_elasticities_sum_to_one_where_the_fit_is_ill_conditioned():
    model = years(
        "0 0 2.061; 0 .444 0; 0 .2 0",
        "0 1.185 .507; 0 6.386 .312; .325 .073 0",
        weights=[0.98771148, 0.01228852],
    )
    found = sd.stochastic_accuracy(model, partial(sd.stochastic_elasticity, effort=0.1))
    assert found.value.to_numpy().sum() == approx(1, abs=1e-12)


def test_a_run_of_years_that_leaves_no_one():
    model = years("0 3; .9 0.5", "0 0; .9 0")
    assert sd.stochastic_growth_rate(model) == 0 and log_rate(model) == -np.inf
    assert sd.diagnose(model).kinds == ["dies_out"]
    with pytest.raises(sd.NoAnswerError, match="leaves no one alive"):
        sd.stochastic_elasticity(model)
    # If the bad year never comes twice running, someone is always left.
    assert np.isfinite(
        sd.stochastic_accuracy(
            years("1 3; .9 .5", "0 0; .9 0", transitions=[[0.5, 1], [0.5, 0]])
        ).value
    )


def test_reducible_sets():
    model = years("2 0; 0 .9", ".25 0; 0 .9")
    assert sd.stochastic_elasticity(model).to_numpy() == approx(np.diag([0, 1]))
    assert "λs is that of {2} alone" in sd.diagnose(model).findings[0].message
    tied = years("2 0; 0 .5", ".5 0; 0 2")
    assert log_rate(tied) == 0 and sd.diagnose(tied).kinds == ["reducible", "tied"]
    with pytest.raises(sd.NoAnswerError, match="tie for λs"):
        sd.stochastic_elasticity(tied)


def test_hudsonias_elasticities():
    cells = [0, 1, 2, 3, 4, 4, 5, 5], [5, 5, 2, 2, 3, 4, 4, 5]
    expected = {
        "mean": ".0027393 .0026303 .0564655 .0349767 .0630718 .1697162 .0921761 .3377304",
        "sd": "-38e-7 -31e-7 -.0004715 -.0006182 -.0019101 -.0004648 -.0018516 -.0046513",
    }
    found = {to: sd.stochastic_elasticity(HEATHER, to).to_numpy() for to in (*expected, "total")}
    for to, text in expected.items():
        assert found[to][cells] == approx(matrix(text)[0], abs=2e-7)
    assert [x.sum() for x in found.values()] == approx([1.0042962, -0.0042962, 1], abs=2e-7)
    assert found["mean"] + found["sd"] == approx(found["total"], abs=1e-14)
    means = sd.elasticity(sd.stochastic_growth_rate, HEATHER, "projection")
    assert means.to_numpy() == approx(found["mean"], abs=1e-12)


def test_slopes_in_the_chances_of_a_chain():
    # With rank one, growth goes by pairs of years: 3, 0.4, and 1.4 for there and back.
    model = sd.StochasticModel(
        [[[1, 2], [1, 2]], [[0.1, 0.1], [0.3, 0.3]]],
        transitions=[["1 - p", "q"], ["p", "1 - q"]],
        parameters={"p": 0.1, "q": 0.3},
    )

    def exact(p, q):
        return (q * (1 - p) * np.log(3) + p * (1 - q) * np.log(0.4) + p * q * np.log(1.4)) / (p + q)

    slopes = [exact(0.1 + 1e-20j, 0.3).imag * 1e20, exact(0.1, 0.3 + 1e-20j).imag * 1e20]
    assert sd.sensitivity(log_rate, model).tolist() == approx(slopes, abs=1e-10)
    # A chance that rises takes its share from the rest of its column.
    table = sd.sensitivity(log_rate, model, "transitions")
    assert table.iloc[1, 0] == approx(slopes[0])


def test_slopes_agree_with_differences_of_all_paths():
    matrices = np.random.default_rng(2).uniform(0.5, 1, (2, 3, 3))
    matrices[1, 0, 2] = 0
    model, change = sd.StochasticModel(matrices), np.zeros((2, 3, 3))
    change[1, 0, 2] = 1e-5
    expected = (by_paths(matrices + change, 15) - by_paths(matrices - change, 15)) / 2e-5
    assert sd.sensitivity(log_rate, model, "2").iloc[0, 2] == approx(expected, abs=1e-8)


def test_variance_of_log_growth():
    assert sd.log_growth_variance(years("2", ".5")) == approx(np.log(2) ** 2)
    # A chain with the autocorrelation 0.8 multiplies it by (1 + 0.8)/(1 - 0.8).
    assert sd.log_growth_variance(years("2", ".5", transitions=STICKY)) == approx(
        9 * np.log(2) ** 2
    )
    matrices = np.random.default_rng(2).uniform(0.5, 1, (2, 2, 2))

    def variance(steps):
        products = (reduce(np.matmul, path) for path in product(matrices, repeat=steps))
        return np.var([np.log(x.sum()) for x in products])

    expected = variance(10) - variance(9)
    assert sd.log_growth_variance(sd.StochasticModel(matrices)) == approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "expected", "tolerance"),
    [
        (HEATHER, -0.0364970366, 1e-10),
        (correlated(0.5), -0.0372650, 1e-7),
        (sd.StochasticModel(POLAR_BEAR), -0.0715971183, 1e-10),
    ],
)
def test_small_noise(model, expected, tolerance):
    assert small_noise(model) == approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("model", "popbio"), [(HEATHER, -0.0371259833), (sd.StochasticModel(POLAR_BEAR), -0.0741992792)]
)
def test_popbio_differs_by_its_divisor(model, popbio):
    count, mean = len(model.environments), sd.intrinsic_rate(sd.mean_model(model))
    assert mean + (small_noise(model) - mean) * count / (count - 1) == approx(popbio, abs=1e-10)


BIRD = sd.Model(
    survival={"young -> adult": "s_0", "adult -> adult": "s"},
    fertility={"adult -> young": "s*f"},
    parameters={"s_0": 0.3, "s": 0.7, "f": 2},
)


@pytest.mark.parametrize("rho", [0, 0.6, -0.5])
def test_small_noise_is_right_to_second_order(rho):
    stay = (1 + rho) / 2
    chain = [[stay, 1 - stay], [1 - stay, stay]]
    table = {"s": [0.699, 0.701], "f": [1.996, 2.004]}
    model = sd.StochasticModel(BIRD, environments=table, transitions=chain)
    moments = sd.StochasticModel(
        BIRD,
        variances={"s": "V", "f": 16e-6},
        covariances={("f", "s"): 4e-6},
        autocorrelation=rho,
        parameters={"V": 1e-6},
    )
    cost = log_rate(model) - sd.intrinsic_rate(BIRD)
    for each in (model, moments):
        assert small_noise(each) - sd.intrinsic_rate(BIRD) == approx(cost, rel=1e-3)
    assert sd.derive(small_noise, moments).evaluate() == approx(small_noise(moments), abs=1e-14)


def test_small_noise_as_formulas():
    single = sd.StochasticModel(sd.Model([["r"]]), variances={"r": "V_r"})
    assert sd.derive(small_noise, single).evaluate(r=2, V_r=0.4) == approx(np.log(2) - 0.05)
    model = sd.StochasticModel(
        [[[0, "f"], [0.5, 0.5]], [[0, 0], [0.5, 0.5]]],
        transitions=[["1 - p", 0.5], ["p", 0.5]],
        parameters={"f": 2, "p": 0.2},
    )
    assert str(sd.derive(small_noise, model)).startswith("log(λ) - V/2 + Q\n")
    validation = sd.validate(small_noise, model, points=0)
    assert validation.passed and "skipped" not in str(validation)


def test_a_long_run_shows_progress_and_keeps_its_memory(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(_progress, "DELAY", 0)
    peaks, errors = [], []
    for effort in (0.05, 0.5):
        tracemalloc.start()
        errors.append(sd.stochastic_accuracy(WILD, partial(log_rate, effort=effort)).error)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] and errors[1] < errors[0] / 2
    assert "Simulating" in sys.stderr.getvalue()


def test_a_complex_estimate_is_rounded_in_both_parts():
    def product(model):
        return sd.stochastic_growth_rate(model) * sd.eigenvalues(sd.mean_model(model))

    # One matrix is twice the other, so λs is √2 times its λ.
    leslie = np.array([[0.5, 1, 2], [0.5, 0, 0], [0, 0.5, 0]])
    years, own = sd.StochasticModel([leslie, 2 * leslie]), np.linalg.eigvals(leslie)
    values = 2**0.5 * abs(own).max() * 1.5 * own
    found = sd.stochastic_accuracy(years, product).rounded
    assert np.sort_complex(found) == approx(np.sort_complex(values), abs=1e-9)
