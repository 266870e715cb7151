"""Laws of the first quantities on random life cycles, against SciPy and summed series."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import symdemog as sd
from benchmarks.models import dense, lefkovitch

seeds = st.integers(0, 10**6)


def random_split(seed, density=0.5):
    """Often reducible; the first stage has a loop, so something persists."""
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 7))
    survival, fertility = (
        random.random((size, size)) * (random.random((size, size)) < share)
        for share in (density, density / 2)
    )
    fertility[0, 0] += 0.5
    return survival / (survival.sum(0) + 0.3), fertility


@given(seeds)
def test_eigenvalues_and_vectors(seed):
    matrix = sum(random_split(seed))
    model = sd.Model(matrix)
    rate, w, v = sd.growth_rate(model), sd.stable_stage(model), sd.reproductive_value(model)
    moduli = np.sort(np.abs(linalg.eigvals(matrix)))[::-1]
    assert rate == pytest.approx(moduli[0], rel=1e-12)
    assert matrix @ w == pytest.approx(rate * w.to_numpy(), rel=1e-12, abs=0)
    assert v @ matrix == pytest.approx(rate * v.to_numpy(), rel=1e-12, abs=0)
    assert w.sum() == pytest.approx(1) and v[v > 0].iloc[0] == 1
    values = sd.eigenvalues(model).to_numpy()
    assert np.poly(values) == pytest.approx(np.poly(matrix), abs=1e-11)
    assert (np.diff(np.abs(values)) <= 1e-12).all()


@given(seeds)
def test_elasticities_sum_to_one_by_arc_and_by_loop(seed):
    model = sd.Model(sum(random_split(seed, density=0.4)))
    arcs, loops = sd.elasticity(sd.growth_rate, model, "projection"), sd.loop_elasticities(model)
    assert arcs.to_numpy().sum() == pytest.approx(1, abs=1e-12)
    rebuilt = arcs * 0
    for label, share in loops.items():
        path = label.split(" -> ")
        for k in range(len(path) - 1):
            rebuilt.loc[path[k + 1], path[k]] += share / (len(path) - 1)
    assert rebuilt.to_numpy() == pytest.approx(arcs.to_numpy(), abs=1e-12)
    assert (loops >= 0).all()


@given(seeds)
def test_lifetime_quantities_against_the_summed_series(seed):
    survival, fertility = random_split(seed)
    model = sd.Model(survival=survival, fertility=fertility / 4, clonal=3 * fertility / 4)
    visits, power = 0, np.eye(len(survival))
    while power.max() > 1e-18:
        visits, power = visits + power, survival @ power
    assert sd.fundamental_matrix(model).to_numpy() == pytest.approx(visits, rel=1e-11)
    assert sd.life_expectancy(model).to_numpy() == pytest.approx(visits.sum(0), rel=1e-11)
    reproduction = sd.net_reproductive_rate(model)
    assert reproduction == pytest.approx(np.abs(linalg.eigvals(fertility @ visits)).max())
    assert (reproduction > 1) == (sd.growth_rate(model) > 1)


@settings(max_examples=15)
@given(seeds)
def test_entries_spanning_twenty_orders_against_mpmath(seed):
    random = np.random.default_rng(seed)
    matrix = 10 ** random.uniform(-10, 10, (4, 4)) * (random.random((4, 4)) < 0.5)
    matrix += np.roll(np.diag(10 ** random.uniform(-10, 10, 4)), 1, axis=0)
    with mpmath.workdps(150):
        exact = mpmath.matrix([[mpmath.mpf(repr(x)) for x in row] for row in matrix.tolist()])
        values, left, right = mpmath.eig(exact, left=True)
        k = max(range(4), key=lambda j: values[j].real)
        product = right[:, k] * left[k, :] / (left[k, :] * right[:, k])[0]
        expected = [[float(product[j, i].real) for j in range(4)] for i in range(4)]
    found = sd.sensitivity(sd.growth_rate, sd.Model(matrix), "projection").to_numpy()
    assert found == pytest.approx(np.array(expected), rel=1e-10, abs=0)


def test_subdominant_eigenvalues_of_a_slow_tree():
    model = lefkovitch(12, s=0.99, g=0.03)
    with mpmath.workdps(60):
        rows = [[mpmath.mpf(f"{x:.6f}") for x in row] for row in model.projection.to_numpy()]
        moduli = sorted(map(abs, mpmath.eig(mpmath.matrix(rows), right=False)), reverse=True)
    assert sd.eigenvalues(model).abs().tolist() == pytest.approx(
        list(map(float, moduli)), rel=1e-10
    )
    assert sd.damping_ratio(model) == pytest.approx(float(moduli[0] / moduli[1]), rel=1e-10)


def test_damping_when_all_other_eigenvalues_are_zero():
    assert sd.damping_ratio(sd.Model([[1, 2], [0.25, 0.5]])) == np.inf


def test_a_large_numeric_matrix_needs_no_symbols_and_no_extra_digits(monkeypatch):
    monkeypatch.setattr("symdemog._backends.numeric.engine.in_digits", None)
    matrix = np.random.default_rng(1).random((500, 500))
    values, left, right = linalg.eig(matrix, left=True)
    k = values.real.argmax()
    v, w = left[:, k].real, right[:, k].real
    found = sd.sensitivity(sd.growth_rate, sd.Model(matrix), wrt="projection").to_numpy()
    np.testing.assert_allclose(found, np.outer(v, w) / (v @ w), rtol=1e-10)


def test_what_needs_a_split_says_so():
    with pytest.raises(sd.InputError, match="needs survival apart from reproduction"):
        sd.net_reproductive_rate(sd.Model([[1.5]]))
    with pytest.raises(sd.InputError, match="needs the fertility matrix"):
        sd.growth_rate(sd.Model(survival=[[0.5]]))


def test_too_many_loops_are_refused():
    with pytest.raises(sd.TooLargeError, match="loops"):
        sd.loops(dense(12))
