"""KernelModel, against published values, hand derivations and plain NumPy with SciPy."""

import math
import pickle
import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import symdemog as sd
from tests.kernels.published import SHEEP, SHEEP_RATE, SHEEP_SLOPES, monocarp, seed_bank


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def whole(formula, size=(-1, 1), mesh=20, **more):
    return sd.KernelModel(formula, size=size, mesh=mesh, **more)


def test_the_soay_sheep():
    assert sd.growth_rate(SHEEP) == approx(SHEEP_RATE, abs=1e-9)
    assert sd.net_reproductive_rate(SHEEP) == approx(1.264012321, abs=1e-9)
    assert sd.sensitivity(sd.growth_rate, SHEEP).tolist() == approx(SHEEP_SLOPES, abs=1e-8)
    assert sd.growth_rate(SHEEP.with_mesh(eviction="truncate")) == approx(1.0202614, abs=1e-7)
    assert sd.growth_rate(SHEEP.with_mesh(40, rule="gauss-legendre")) == approx(
        1.020260803766, abs=1e-12
    )


def test_the_monocarp():
    assert sd.growth_rate(monocarp()) == approx(1.05930681, abs=1e-8)
    assert sd.growth_rate(monocarp((-6, 8))) == approx(1.06873214, abs=1e-8)


@settings(max_examples=8)
@given(st.floats(-0.4, 0.4), st.floats(0.1, 0.6), st.floats(0.4, 0.7))
def test_a_kernel_that_is_solved_on_the_whole_line(beta, rho, sigma):
    # log λ = a + βc/(1 - ρ) + β²σ²/(2(1 - ρ)²), and the other eigenvalues are λρ^k.
    values = {"a": -0.5, "beta": beta, "c": 1, "rho": rho, "sigma": sigma}
    formula = "exp(a + beta*size)*normal(size_next, c + rho*size, sigma)"
    model = whole(formula, (-7, 12), 70, parameters=values)
    rate = math.exp(-0.5 + beta / (1 - rho) + (beta * sigma / (1 - rho)) ** 2 / 2)
    assert sd.growth_rate(model) == approx(rate, rel=1e-11)
    assert sd.damping_ratio(model) == approx(1 / rho, rel=1e-8)
    slope = rate * (1 / (1 - rho) + beta * sigma**2 / (1 - rho) ** 2)
    assert sd.sensitivity(sd.growth_rate, model, "beta") == approx(slope, rel=1e-10)


def test_a_seed_bank_against_numpy():
    z, h = (np.arange(30) + 0.5) * 8 / 30, 8 / 30

    def matrices(s_b, e, k, s_0, g, f):
        u, births = np.zeros((2, 31, 31))
        u[0, 0], u[1:, 0] = s_b * (1 - e), s_b * e * stats.gamma.pdf(z, k, scale=1 / 3) * h
        growth = stats.lognorm.pdf(z[:, None], 0.3, scale=1 + g * z)
        u[1:, 1:], births[0, 1:] = stats.norm.cdf(s_0 + 0.2 * z) * growth * h, f * z**2
        return u, births

    model = seed_bank()
    u, _ = matrices(**(values := dict(model.parameters)))
    assert model.survival.to_numpy() == approx(u, rel=1e-12)
    assert sd.life_expectancy(model, "seed") == approx(np.linalg.inv(np.eye(31) - u)[:, 0].sum())
    batch = sd.compile(sd.growth_rate, model)({"k": [4, 5]})
    for name, slope in sd.sensitivity(sd.growth_rate, model).items():
        ends = [radius(sum(matrices(**values | {name: values[name] + d}))) for d in (1e-5, -1e-5)]
        assert slope == approx((ends[0] - ends[1]) / 2e-5, rel=1e-7)
        assert batch.sensitivity[name][0] == approx(slope, rel=1e-12)
    assert sd.stable_stage(model).index[:2].tolist() == ["seed", approx(h / 2)]


DENSITIES = {
    "normal(size_next, a, b)": lambda a, b: stats.norm(a, b),
    "lognormal(size_next, a, b)": lambda a, b: stats.lognorm(b, scale=math.exp(a)),
    "exponential(size_next, a + b)": lambda a, b: stats.expon(scale=1 / (a + b)),
    "uniform(size_next, -1, 1.2)*(1 + a - a)": lambda a, b: stats.uniform(-1, 2.2),
    "gamma(size_next, a, b)": lambda a, b: stats.gamma(a, scale=1 / b),
    "beta(size_next, a, b)": lambda a, b: stats.beta(a, b),
    "student(size_next, a, b, 3*a)": lambda a, b: stats.t(3 * a, a, b),
}


@pytest.mark.parametrize("formula", DENSITIES)
def test_each_density_and_its_slopes(formula):
    model = whole(formula, (-0.5, 2), 10, parameters={"a": 1.5, "b": 2})
    z = model.widths.index.to_numpy()

    def mass(a, b):  # every column is the same, so that λ is its sum
        return DENSITIES[formula](a, b).pdf(z).sum() / 4

    slopes = [mass(1.5 + d, 2 + e) - mass(1.5 - d, 2 - e) for d, e in 1e-5 * np.eye(2)]
    assert sd.growth_rate(model) == approx(mass(1.5, 2), rel=1e-13)
    assert sd.sensitivity(sd.growth_rate, model).to_numpy() == approx(np.divide(slopes, 2e-5))


@pytest.mark.parametrize("formula", list(DENSITIES)[:4])
def test_the_corrections_for_eviction(formula):
    model = whole(formula, (0.2, 2), 9, parameters={"a": 1.5, "b": 2})
    law, z = DENSITIES[formula](1.5, 2), model.widths.index.to_numpy()
    plain, ends = law.pdf(z) * 0.2, np.r_[law.cdf(0.2), np.zeros(7), law.sf(2)]
    expected = {"truncate": plain / (1 - ends.sum()), "ceiling": plain + ends}
    for eviction, column in (expected | {"rescale": plain / plain.sum()}).items():
        corrected = model.with_mesh(eviction=eviction)
        assert corrected.projection.iloc[:, 3].to_numpy() == approx(column, rel=1e-13)


def test_an_exponential_increment_may_be_zero():
    model = whole("exponential(size_next - size, r)*exp(-size)", mesh=5, parameters={"r": 2})
    z = model.widths.index.to_numpy()
    expected = stats.expon.pdf(z[:, None] - z, scale=1 / 2) * np.exp(-z) * 0.4
    assert model.projection.to_numpy() == approx(expected, rel=1e-14)
    # The matrix is triangular, so that λ = r h exp(-z) at the least size.
    assert sd.sensitivity(sd.growth_rate, model, "r") == approx(0.4 * math.exp(0.8))


@pytest.mark.parametrize("shape", [1, 2.5])
def test_a_density_of_shape_one_counts_its_end(shape):
    z, values = np.arange(4) / 2, {"k": shape, "r": 1.5}
    for formula, law in [
        ("gamma(size_next, k, r)", stats.gamma(shape, scale=1 / 1.5)),
        ("beta(size_next, k, r)", stats.beta(shape, 1.5)),
        ("beta(size_next, r, k)", stats.beta(1.5, shape)),
    ]:
        with warnings.catch_warnings(action="ignore", category=sd.SymdemogWarning):
            model = whole(formula, (-0.25, 1.75), 4, parameters=values)
        assert model.projection.iloc[:, 0].to_numpy() == approx(law.pdf(z) / 2, rel=1e-13)
        # The density at the end jumps to 0 as the shape passes 1.
        slopes = sd.sensitivity(sd.growth_rate, model)
        assert np.isfinite(slopes).tolist() == [shape != 1, True]


def test_the_complementary_log_log_link_over_its_whole_range():
    model = whole("inverse_cloglog(x)*uniform(size_next, -1, 1)", mesh=4, parameters={"x": 0})
    x = np.array([-600, -30, -1, 0, 1, 5, 9, 11, 710, 1e6])
    values, slopes = (-np.expm1(-(e := np.exp(x.clip(max=700)))), np.exp(x - e))
    batch = sd.compile(sd.growth_rate, model)(x=x)
    direct = [
        (sd.growth_rate(m := model.at(x=k)), sd.sensitivity(sd.growth_rate, m, "x")) for k in x
    ]
    for found in ([batch.value, batch.sensitivity["x"]], np.transpose(direct)):
        assert np.array(found) == approx(np.array([values, slopes]), rel=1e-11, abs=0)


def test_a_parameter_may_move_a_gentle_end():
    model = whole("gamma(size_next - c, 5, 2)", (0, 4), 100, parameters={"c": 1})
    slope = -stats.gamma.pdf(3, 5, scale=1 / 2)  # λ is the mass below 4 - c
    assert sd.sensitivity(sd.growth_rate, model, "c") == approx(slope, rel=1e-3)


def test_truncation_far_from_the_mean_does_not_cancel():
    for mean in (-12, 12):
        model = whole(f"normal(size_next, {mean}, 1)", eviction="truncate", rule="gauss-legendre")
        assert sd.growth_rate(model) == approx(1, rel=1e-9)


def test_the_links():
    links = "inverse_cloglog(size) + normal_cdf(size) + max(0, size) + min(q, 0.5)"
    model = whole(f"({links})*uniform(size_next, -1, 1)", definitions={"q": "normal_cdf(0.3)"})
    z = model.widths.index.to_numpy()
    expected = 1 - np.exp(-np.exp(z)) + stats.norm.cdf(z) + np.maximum(0, z) + 0.5
    assert model.projection.sum().to_numpy() == approx(expected, rel=1e-14)


def test_an_age_stage_model_takes_the_same_densities():
    z = np.arange(1.0, 5)
    model = sd.AgeStageModel(
        stages=list("abcd"),
        ages=2,
        last_age="die",
        covariates={"size": z},
        survival="normal_cdf(size/4)",
        switching_weights="normal(size_next, size + g, 1)",
        parameters={"g": 0.5},
    )
    weights = stats.norm.pdf(z[:, None], z + 0.5)
    expected = weights / weights.sum(0) * stats.norm.cdf(z / 4)
    assert model.transitions.loc[0].to_numpy() == approx(expected)
    with pytest.raises(sd.NoAnswerError, match="Closed forms do not have normal"):
        sd.derive(sd.life_expectancy, model)


def test_results_go_by_size_and_a_size_names_its_class():
    lives = sd.life_expectancy(SHEEP)
    assert lives.index.name == "size" and lives.index[[0, -1]].tolist() == [1.6105, 3.6895]
    for size, row in [(1.6, 0), (1.62, 0), (1.622, 1), ("2.5", 42), (3.7, 99)]:
        assert sd.life_expectancy(SHEEP, size) == approx(lives.iloc[row], rel=1e-14)
    start = sd.stable_stage(SHEEP)
    assert sd.project(SHEEP, start, 2).iloc[-1].sum() == approx(SHEEP_RATE**2)
    with pytest.raises(sd.InputError, match=r"Give a size from 1\.6 to 3\.7"):
        sd.life_expectancy(SHEEP, 4)


def test_fifty_digits():
    found = sd.evaluate(sd.growth_rate, whole("1.2*normal(size_next, 0, 1)", mesh=4), digits=50)
    with mpmath.workdps(60):
        assert abs(found - 6 * (mpmath.npdf(0.25) + mpmath.npdf(0.75)) / 5) < 1e-49


def test_a_sensitivity_that_cancels_keeps_its_digits():
    # λ = Σ h N(z, m, 1) on a symmetric mesh, so that dλ/dm = m Σ h (z² - 1) N(z, 0, 1) + O(m³).
    model = whole("normal(size_next, m, 1)", mesh=50, parameters={"m": 0})
    z, means = model.widths.index.to_numpy(), np.array([0, 1e-7, 1e-13, 1e-30])
    expected = approx(means * ((z**2 - 1) * stats.norm.pdf(z)).sum() / 25, rel=1e-10, abs=0)
    assert [sd.sensitivity(sd.growth_rate, model.at(m=m), "m") for m in means] == expected
    assert sd.compile(sd.growth_rate, model)(m=means).sensitivity["m"] == expected


def test_a_kernel_that_cancels_keeps_its_digits():
    model = whole("(exp(x) - 1)*uniform(size_next, -1, 1)", mesh=50, parameters={"x": 1e-12})
    assert sd.growth_rate(model) == approx(math.expm1(1e-12), rel=1e-10, abs=0)


def test_draws_run_as_arrays_and_each_is_checked():
    fast = pickle.loads(pickle.dumps(sd.compile(sd.growth_rate, SHEEP)))
    with pytest.warns(sd.SymdemogWarning, match="2 with a rate that is negative, missing"):
        result = fast(sd_g=[0.0799, -0.1, np.nan, 0.1])
    assert fast._batch.code is None and result.ok.tolist() == [True, False, False, True]
    assert result.value[0] == approx(SHEEP_RATE, abs=1e-9)
    assert [x[0] for x in result.sensitivity.values()] == approx(SHEEP_SLOPES, abs=1e-8)
    assert result.value[3] == approx(sd.growth_rate(SHEEP.at(sd_g=0.1)), rel=1e-14)


def test_tiny_shares_keep_their_digits_in_a_batch():
    shares = sd.stable_stage(model := SHEEP.with_mesh(60, size=(0.5, 4.5)))
    assert shares.min() < 1e-20
    found = sd.compile(sd.stable_stage, model, [])(s_0=[-9.65]).value[0]
    assert found == approx(shares.to_numpy(), rel=1e-10, abs=0)


def test_validation_uses_a_coarse_mesh():
    validation = sd.validate(sd.growth_rate, monocarp(eviction="truncate"), points=0)
    assert validation.passed and "on a mesh of 20 points" in str(validation)
    assert validation.table.loc["compiled function", "status"] == "passed"


def test_validation_shrinks_the_kernels_of_seasons():
    season = whole("a*step(size_next - 0.8)*step(size - 0.8)", mesh=300, parameters={"a": 1})
    validation = sd.validate(sd.growth_rate, sd.PeriodicModel([season, season]), points=0)
    assert validation.passed and "on a mesh of 20 points" in str(validation)
    with pytest.raises(sd.TooLargeError, match=r"with_mesh\(20\)"):
        sd.validate(sd.growth_rate, sd.PeriodicModel([season, np.eye(300)]))


@pytest.mark.parametrize(
    "model", [SHEEP, seed_bank(rule="gauss-legendre", eviction="rescale"), monocarp(mesh=20)]
)
def test_files_and_pickles_keep_the_model(model, tmp_path):
    sd.save(model, path := tmp_path / "kernel.toml")
    assert sd.load(path) == pickle.loads(pickle.dumps(model)) == model != model.with_mesh(41)


GROWTH = "normal(size_next, size, 1)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"size": (3, 1)}, "finite and rising"),
        ({"size": None}, "the least and the greatest size"),
        ({"mesh": 1e6}, "mesh, the number of points"),
        ({"rule": "simpson"}, "unknown rule"),
        ({"eviction": True}, "unknown correction"),
        ({"survival": "0.5"}, "does not say to which size"),
        ({"survival": lambda x, y: x}, "as text"),
        ({"survival": "dnorm(size_next, 0, 1)"}, r"Did you mean normal\(x, mean, sd\)"),
        ({"survival": "normal(size_next, mean=0, sd=1)"}, "without names"),
        ({"survival": "normal(size_next, 0)"}, "wrong arguments"),
        ({"survival": "normal(size_next, Size, 1)"}, "Did you mean 'size'"),
        ({"survival": "normal(size_next, 0, -1)"}, "at size = -0.99 and size_next = -0.99"),
        ({"survival": f"size*{GROWTH}"}, "is negative"),
        ({"survival": "uniform(size_next, 0, b)"}, "b moves a jump of uniform"),
        ({"survival": "step(size - c)*" + GROWTH}, "c moves a jump of step"),
        ({"survival": "step(size - d)*" + GROWTH, "definitions": {"d": "1/2"}}, "d moves a jump"),
        ({"survival": "gamma(size_next - c, 1, 2)"}, "c moves an end of gamma"),
        ({"survival": "beta(size_next/c, 2, b)/c"}, "c moves an end of beta"),
        ({"survival": "normal(size_next, 99, 1)", "eviction": "truncate"}, "some of each density"),
        ({"survival": {"seed -> size": GROWTH}}, r"discrete=\['seed'\]"),
        ({"survival": {"a -> size": GROWTH}, "discrete": ["a"]}, "have no size"),
        ({"discrete": ["1"]}, "taken for a size"),
        ({"parameters": {"size": 1}}, "varies with size"),
        ({"projection": GROWTH}, "or else the whole kernel"),
        ({"survival": "exp(-size_next^2)/3", "eviction": "rescale"}, "needs a named density"),
        ({"survival": "normal(size_next - size, 0, 1)", "eviction": "truncate"}, "named density"),
        ({"survival": "gamma(size_next, 2, 1)", "eviction": "ceiling"}, "Use eviction='rescale'"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(sd.InputError, match=message):
        sd.KernelModel(**{"size": (-1, 1), "survival": GROWTH} | arguments)
