"""The Markov chain, its entropy, and their responses to a perturbation."""

import itertools
from fractions import Fraction
from functools import partial

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import entr

import symdemog as sd

TWO = sd.Model([["1 - a", "b"], ["a", "1 - b"]], parameters={"a": 0.3, "b": 0.1})
PLANT = sd.Model(
    survival=[["a", "c"], ["b", "d"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={"a": 0.3, "b": 0.4, "c": 0.1, "d": 0.7, "f": 1.5},
)
# A seed bank that nothing refills, a dominant pair, and a stage past breeding.
REDUCIBLE = sd.Model(
    [["bank", 0, 0, 0], [0.3, 0.5, "f", 0], [0, 0.5, 0.5, 0], [0, 0, 0.1, 0.2]],
    parameters={"bank": 0.2, "f": 2},
)
SHIFT = {"1 -> 1": -1, "1 -> 2": 1}
SEEDS = st.integers(0, 10**6)


def random_case(seed, matrix):
    """An irreducible chain with some zeros and a change that it allows, as exact fractions."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 5))
    present = (rng.random((size, size)) < 0.7) | (np.eye(size) + np.roll(np.eye(size), 1, 0) > 0)
    counts = (rng.integers(1, 20, (size, size)) * present).astype(object) * Fraction(1)
    change = (rng.integers(-9, 10, (size, size)) * present).astype(object) * Fraction(1, 10)
    if matrix == "survival":
        return counts / (counts.sum(0) + rng.integers(1, 20, size)), change
    return counts / counts.sum(0), change - present * change.sum(0) / present.sum(0)


def by_definition(rates):
    """Eq. 1 on the chain of eq. 15, with the eigenvalue and eigenvectors, in mpmath."""
    values, left, right = mpmath.eig(rates, left=True)
    k = max(range(len(values)), key=lambda k: values[k].real)
    rate = values[k].real
    v, w = (np.array([(c / sum(x)).real for c in x]) for x in (left[k, :], right[:, k]))
    v = v / (v @ w)
    entropy = 0
    for i, j in itertools.product(range(len(v)), repeat=2):
        if p := v[i] * rates[i, j] / (rate * v[j]):
            entropy -= v[j] * w[j] * p * mpmath.log(p)
    return entropy, rate, w, v


def differences(rates, change):
    """The terms in ε and ε² of the entropy, the eigenvalue and the two eigenvectors."""
    with mpmath.workdps(60):
        a, b = (mpmath.matrix(x.tolist()) for x in (rates, change))
        h = mpmath.mpf(10) ** -18
        points = [by_definition(a + k * h * b) for k in (-1, 0, 1)]
        _, _, w0, v0 = points[1]
        scaled = [(e, rate, w / (v0 @ w), v / (v @ w0)) for e, rate, w, v in points]
        return {
            1: [np.float64((up - down) / (2 * h)) for down, _, up in zip(*scaled)],
            2: [np.float64((up - 2 * at + down) / (2 * h * h)) for down, at, up in zip(*scaled)],
        }


@pytest.mark.parametrize("matrix", ["projection", "survival"])
@settings(max_examples=12)
@given(seed=SEEDS)
def test_responses_agree_with_differences_of_the_definition(matrix, seed):
    rates, change = random_case(seed, matrix)
    model = sd.Model(**{matrix: rates.tolist()})
    for order, expected in differences(rates, change).items():
        options = {"change": change.tolist(), "order": order, "matrix": matrix}
        found = [
            sd.entropy_response(model, **options),
            sd.eigenvalue_response(model, **options),
            sd.eigenvector_response(model, **options),
            sd.eigenvector_response(model, left=True, **options),
        ]
        for ours, theirs in zip(found, expected):
            assert_allclose(ours, theirs, rtol=1e-10, atol=1e-20)


@pytest.mark.parametrize(
    ("matrix", "entropy"),
    [("projection", sd.population_entropy), ("survival", sd.survivor_entropy)],
)
@settings(max_examples=12)
@given(seed=SEEDS)
def test_responses_agree_with_the_general_verbs(matrix, entropy, seed):
    rates, change = random_case(seed, matrix)
    model = sd.Model(**{matrix: rates.tolist()})
    first, second = (
        sd.entropy_response(model, change.tolist(), order=k, matrix=matrix) for k in (1, 2)
    )
    rows = [[f"{a} + ({b})*e" if a else 0 for a, b in zip(*pair)] for pair in zip(rates, change)]
    line = sd.Model(**{matrix: rows}, parameters={"e": 0})
    assert_allclose(sd.sensitivity(entropy, line, "e"), first, rtol=1e-10)
    assert_allclose(sd.sensitivity(entropy, model, matrix, along=change), first, rtol=1e-10)
    assert_allclose(sd.second_derivatives(entropy, line, "e") / 2, second, rtol=1e-10)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_at_maximum_entropy(size):
    even = sd.Model([[Fraction(1, size)] * size] * size)
    change = np.random.default_rng(size).integers(-5, 6, (size, size))
    change[0] -= change.sum(0)
    assert sd.population_entropy(even, normalized=True) == pytest.approx(1, abs=1e-14)
    assert sd.entropy_response(even, change) == 0
    assert sd.entropy_response(even, change, order=2) == pytest.approx(-(change**2).sum() / 2)
    second = sd.eigenvector_response(even, change, order=2)
    assert_allclose(second, change @ change.sum(1) / size, atol=1e-12)


def path_entropy(rates, start, steps, end):
    """The entropy of all paths, weighted by their rates and by ``end`` in their last stage."""
    paths = np.array(list(itertools.product(range(len(start)), repeat=steps + 1)))
    weights = start[paths[:, 0]] * rates[paths[:, 1:], paths[:, :-1]].prod(1) * end[paths[:, -1]]
    return entr(weights / weights.sum()).sum()


def test_entropy_is_the_growth_rate_of_path_entropy():
    chain = np.array([[0.5, 0.2, 0.3], [0.5, 0.1, 0.3], [0, 0.7, 0.4]])
    start = np.linalg.matrix_power(chain, 200)[:, 0]
    gains = np.diff([path_entropy(chain, start, steps, np.ones(3)) for steps in range(1, 7)])
    assert_allclose(gains, sd.population_entropy(sd.Model(chain)), rtol=1e-12)


def test_survivor_entropy_is_that_of_the_paths_of_survivors():
    rates = np.array([[0.3, 0.2], [0.4, 0.35]])
    short, long = (path_entropy(rates, np.eye(2)[0], steps, np.ones(2)) for steps in (13, 14))
    assert long - short == pytest.approx(sd.survivor_entropy(sd.Model(survival=rates)), abs=1e-11)


def test_two_stage_closed_form():
    form = sd.derive(sd.population_entropy, TWO).expr
    a, b = sorted(form.free_symbols, key=str)

    def binary(p):
        return -p * sympy.log(p) - (1 - p) * sympy.log(1 - p)

    assert sympy.cancel(form - (b * binary(a) + a * binary(b)) / (a + b)) == 0


@pytest.mark.parametrize("matrix", ["projection", "survival"])
@pytest.mark.parametrize("model", [sd.example("murre"), PLANT])
def test_chain_obeys_its_definitions(model, matrix):
    chain = sd.markov_chain(model, matrix=matrix)
    p = chain.projection.to_numpy()
    shares = np.linalg.matrix_power(p, 500)[:, 0]
    z = np.linalg.inv(np.eye(len(p)) - p + shares[:, None])
    entropy = sd.survivor_entropy if matrix == "survival" else sd.population_entropy
    assert chain.parameters == model.parameters
    assert_allclose(p.sum(0), 1, rtol=1e-14)
    assert entropy(model) == pytest.approx(entr(p).sum(0) @ shares, rel=1e-12)
    for source, options in ((model, {"matrix": matrix}), (chain, {})):
        assert_allclose(sd.stationary_distribution(source, **options), shares, atol=1e-12)
        assert_allclose(sd.chain_fundamental_matrix(source, **options), z, atol=1e-11)
    through_chain = sd.sensitivity(sd.population_entropy, chain)
    assert_allclose(through_chain, sd.sensitivity(entropy, model), atol=1e-12)


def test_quasi_stationary_distribution_is_that_of_an_old_cohort():
    murre = sd.example("murre")
    old = np.linalg.matrix_power(murre.survival, 300)[:, 0]
    assert_allclose(sd.quasi_stationary_distribution(murre), old / old.sum(), atol=1e-13)


def test_reducible_life_cycle_uses_the_dominant_group():
    # The pair has λ = 3/2, and its chain stays with probability 1/3.
    entropy = entr([1 / 3, 2 / 3]).sum()
    chain = sd.markov_chain(REDUCIBLE)
    assert chain.stages == ("1", "2", "3")
    assert_allclose(chain.projection.sum(), 1)
    assert_allclose(sd.stationary_distribution(REDUCIBLE), [0, 0.5, 0.5, 0])
    assert sd.population_entropy(REDUCIBLE) == pytest.approx(entropy)
    assert sd.population_entropy(chain) == pytest.approx(entropy)
    assert sd.population_entropy(REDUCIBLE, normalized=True) == pytest.approx(entropy / np.log(2))
    assert sd.sensitivity(sd.population_entropy, REDUCIBLE, "bank") == 0


def test_a_draw_with_another_dominant_group_does_not_get_the_wrong_chain():
    fast = sd.compile(sd.population_entropy, sd.markov_chain(REDUCIBLE))
    with pytest.warns(sd.SymdemogWarning):
        assert fast(bank=[0.2, 3]).ok.tolist() == [True, False]


def test_a_fixed_cycle_has_no_entropy():
    assert sd.population_entropy(sd.Model([[0, 0, 31], [0.5, 0, 0], [0, 0.3, 0]])) == 0


def test_zero_entries_have_infinite_sensitivity_and_no_elasticity():
    murre = sd.example("murre")
    assert sd.sensitivity(sd.population_entropy, murre, "projection").loc["I", "E"] == np.inf
    elasticities = sd.elasticity(sd.population_entropy, murre, "projection")
    assert elasticities.loc["I", "E"] == 0
    # Scaling the whole matrix leaves the chain as it is.
    assert elasticities.to_numpy().sum() == pytest.approx(0, abs=1e-13)


def test_an_entry_closed_by_one_parameter_does_not_spoil_the_others():
    model = sd.example("recruitment")  # S_a*(1 - a_2) is 0
    slopes = sd.sensitivity(sd.population_entropy, model)
    up, down = (sd.population_entropy(model.at(S_a=0.8 + h)) for h in (1e-5, -1e-5))
    assert slopes["S_a"] == pytest.approx((up - down) / 2e-5, rel=1e-8)
    assert slopes["a_2"] == -np.inf


def test_opening_an_entry_that_joins_no_loop_changes_nothing():
    assert sd.entropy_response(REDUCIBLE, {"1 -> 3": 1}, order=2) == 0


def test_thirds_given_as_floats_keep_the_column_sums():
    chain = sd.markov_chain(sd.example("murre"))
    change = {"I -> I": -0.01} | {f"I -> {stage}": 0.01 / 3 for stage in "EHF"}
    assert sd.entropy_response(chain, change) == pytest.approx(0.0034, abs=5e-5)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: sd.entropy_response(REDUCIBLE, {"4 -> 2": 1}), '"4 -> 2".*unbounded'),
        # Neither arc closes a loop alone. Together they change the entropy by ε² log ε.
        (
            lambda: sd.entropy_response(sd.Model([[1, 0], [0, 0.5]]), [[0, 1], [1, 0]], order=2),
            "unbounded",
        ),
        (lambda: sd.entropy_response(TWO, {"1 -> 1": 1}), "column sums"),
        (lambda: sd.eigenvector_response(TWO, {"1 -> 1": 1e-9}), "column sums"),
        (lambda: sd.derive(partial(sd.entropy_response, change={"1 -> 1": 1}), TWO), "column sums"),
        (
            lambda: sd.entropy_response(
                sd.Model(survival=[[0.5, 0.2], [0.5, 0.2]]), {"1 -> 1": 1}, matrix="survival"
            ),
            "no one dies",
        ),
        (lambda: sd.entropy_response(TWO, SHIFT, order=3), "order is 1 or 2"),
        (lambda: sd.entropy_response(TWO, {"1 -> 3": 1}), "change: .*unknown stage"),
        (lambda: sd.entropy_response(TWO, {"1 -> 1": "z"}), "unknown parameter"),
        (lambda: sd.markov_chain(TWO, matrix="fertility"), "unknown matrix"),
        (lambda: sd.markov_chain(PLANT.at(c=0, f=0, d=0.1)).projection, "cuts a stage off"),
        (lambda: sd.population_entropy(sd.Model([[1, 0], [0, 1]])), "no loop joins"),
        (lambda: sd.population_entropy(sd.Model([[0, 0], [0.5, 0]])), "Nothing persists"),
        (lambda: sd.population_entropy(sd.Model([[2]]), normalized=True), "single stage"),
        (lambda: sd.survivor_entropy(sd.Model(survival=[[0, 0], [0.5, 0]])), "indefinitely"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(sd.SymdemogError, match=message):
        ask()


@pytest.mark.parametrize(
    "quantity",
    [
        sd.population_entropy,
        partial(sd.survivor_entropy, normalized=True),
        sd.stationary_distribution,
        sd.quasi_stationary_distribution,
        sd.chain_fundamental_matrix,
        partial(sd.entropy_response, change=SHIFT),
        partial(sd.eigenvector_response, change=SHIFT),
        sd.keyfitz_entropy_given_stage,
    ],
)
def test_all_routes_agree(quantity):
    assert sd.validate(quantity, PLANT).passed
