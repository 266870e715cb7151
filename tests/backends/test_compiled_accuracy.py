"""Batches against the precise engine, where floats and a fixed elimination are at risk."""

import importlib.util
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd
from benchmarks.models import dense, draws, lefkovitch, leslie
from symdemog._algebra.primitives import exp, exprel, log, sqrt, xlogx
from symdemog._backends.compiled import batch, waves
from symdemog._backends.numeric.engine import in_digits
from symdemog._formula.tree import exact
from symdemog._model.quantity import quantity

pytestmark = pytest.mark.filterwarnings("ignore:.*draws failed")
needs_numba = pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs Numba")
both_paths = pytest.mark.parametrize("backend", ["numpy", pytest.param("numba", marks=needs_numba)])
COUNT = 43


def close(expected, rel=1e-9):
    return pytest.approx(np.array(expected, dtype=float), rel=rel, abs=0, nan_ok=True)


def table(result):
    """A row for each draw: each element of the value, then each one's sensitivities."""
    count = len(result.ok)
    slopes = [np.stack(list(result.sensitivity.values()), axis=-1)] if result.sensitivity else []
    return np.hstack([part.reshape(count, -1) for part in (result.value, *slopes)])


def precisely(fast, columns, draw):
    """The same row from the precise engine, or None if it has no finite answer."""
    values = {name: exact(column[draw]) for name, column in columns.items()}
    try:
        results = in_digits(fast._batch.program, fast._batch.parameters, 17, values)[:2]
    except sd.SymdemogError:
        return None
    row = np.concatenate([result.astype(float).reshape(-1) for result in results])
    return row if np.isfinite(row).all() else None


def work(fast, columns):
    """Counts of the draws that each slower means took."""
    given, shape, _ = fast._read(columns, {})
    return fast._batch.run(given, math.prod(shape))


def scaled(low, high):
    return lambda name, value, random: value * random.uniform(low, high, COUNT)


def with_zeros(share):
    def draw(name, value, random):
        return value * random.uniform(0.5, 1.1, COUNT) * (random.random(COUNT) > share)

    return draw


def wide(name, value, random):
    return 10 ** random.uniform(-10, 0 if name[0] in "sg" else 10, COUNT)


def valued(matrix, **more):
    names = {entry for row in matrix for entry in row if isinstance(entry, str)}
    return sd.Model(matrix, parameters=dict.fromkeys(sorted(names), 0.5) | more)


TREE = lefkovitch(25, s=0.99, g=0.03)
PERIODIC = valued([[0, "f", 0, "h"], ["a", 0, 0, 0], [0, "b", 0, 0], [0, 0, "c", 0]], f=3, h=9)
REDUCIBLE = valued([["a", "f", 0, 0], ["b", 0, 0, 0], ["m", 0, "c", "h"], [0, 0, "d", 0]])
CASES = {
    "slow tree": (sd.growth_rate, TREE, scaled(0.9, 1.005), 3),
    "slow tree, nearly equal stages": (sd.growth_rate, TREE, scaled(1 - 1e-9, 1 + 1e-9), 1),
    "slow tree, R0": (sd.net_reproductive_rate, TREE, scaled(0.9, 1.005), 1),
    "periodic": (sd.stable_stage, PERIODIC, scaled(0.1, 2), 6),
    "periodic with zeros": (sd.stable_stage, PERIODIC, with_zeros(0.2), 12),
    "either group leads": (sd.stable_stage, REDUCIBLE, scaled(0.1, 2), 12),
    "zeros": (sd.growth_rate, lefkovitch(4), with_zeros(0.2), 20),
    "zeros, reproductive value": (sd.reproductive_value, lefkovitch(3), with_zeros(0.2), 12),
    "zeros, R0": (sd.net_reproductive_rate, lefkovitch(4), with_zeros(0.1), 12),
    "mostly zeros": (sd.growth_rate, dense(4), with_zeros(0.6), 30),
    "20 orders, dense": (sd.growth_rate, dense(4), wide, 15),
    "20 orders, by age": (sd.growth_rate, leslie(8), wide, 6),
    "20 orders, by stage": (sd.growth_rate, lefkovitch(4), wide, 12),
    "20 orders, reproductive value": (sd.reproductive_value, lefkovitch(3), wide, 10),
    "20 orders, life expectancy": (sd.life_expectancy, lefkovitch(4), wide, 12),
}


def hard_draws(model, draw):
    random = np.random.default_rng(7)
    return {name: draw(name, value, random) for name, value in model.parameters.items()}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    function, model, draw, checked = CASES[request.param]
    columns = hard_draws(model, draw)
    fast = sd.compile(function, model, backend="numpy")
    expected = [precisely(fast, columns, k) for k in range(checked)]
    return function, model, columns, fast(columns), expected


@both_paths
def test_hard_draws_agree_with_the_precise_engine(case, backend):
    function, model, columns, by_numpy, expected = case
    result = by_numpy
    if backend == "numba":
        result = sd.compile(function, model, backend=backend)(columns)
        assert table(result) == close(table(by_numpy), rel=1e-12)
    answered = [row is not None for row in expected]
    assert any(answered) and result.ok[: len(expected)].tolist() == answered
    for found, row in zip(table(result), expected):
        assert row is None or found == close(row)


@pytest.mark.parametrize(
    "name", ["slow tree", "either group leads", "20 orders, reproductive value"]
)
def test_hard_draws_do_not_need_the_numeric_engine(name):
    function, model, draw, _ = CASES[name]
    columns = hard_draws(model, draw)
    outcome = work(sd.compile(function, model), columns)
    assert outcome.careful_draws > 2 >= outcome.slow_draws


@pytest.mark.parametrize("model", [sd.example("recruitment-6"), lefkovitch(10), leslie(30)])
def test_ordinary_draws_need_only_the_quick_code(model):
    outcome = work(sd.compile(sd.growth_rate, model), draws(model, 3000))
    assert (outcome.careful_draws, outcome.slow_draws) == (0, 0)
    # Under one draw in a thousand cancels by chance, and only long doubles spare it the decimals.
    assert outcome.precise_draws <= (0 if batch.HAS_LONG_DOUBLES else 2)


FAST = sd.compile(sd.growth_rate, dense(3))


@settings(max_examples=25)
@given(st.lists(st.just(0.0) | st.floats(-10, 10).map(lambda x: 10**x), min_size=9, max_size=9))
def test_any_matrix_of_three_stages(entries):
    columns = {name: [entry] for name, entry in zip(FAST.parameters, entries)}
    result, expected = FAST(columns), precisely(FAST, columns, 0)
    assert result.ok[0] == (expected is not None)
    assert expected is None or table(result)[0] == close(expected)


@both_paths
@pytest.mark.parametrize("long_doubles", {False, batch.HAS_LONG_DOUBLES})
def test_a_difference_of_nearly_equal_results(backend, long_doubles, monkeypatch):
    # (λ - 1)(λ - 1/2) = f/2, so λ - 1 = 2f / (1 + sqrt(1 + 8f)).
    monkeypatch.setattr(batch, "HAS_LONG_DOUBLES", long_doubles)
    model, f = sd.Model([[1, "f"], [0.5, 0.5]]), 10.0 ** -np.arange(40)
    fast = sd.compile(lambda m: sd.growth_rate(m) - 1, model, backend=backend)
    assert fast(f=f).value == close(2 * f / (1 + np.sqrt(1 + 8 * f)), rel=1e-10)
    assert work(fast, {"f": f}).slow_draws == 0


@both_paths
@pytest.mark.parametrize("usual", [0, 1])
def test_a_tiny_result_among_draws_whose_result_is_zero(usual, backend):
    # λ = 1 + x for draws of x, or of 1 - x.
    model = sd.Model([["1 + (1 - x)/100" if usual else "1 + x"]])
    fast = sd.compile(lambda m: sd.growth_rate(m) - 1, model, [], backend=backend)
    x = np.full(100, float(usual))
    x[37] = 0.999999999999999 if usual else 1e-17
    assert fast(x=x).value == close(1e-17 * (np.arange(100) == 37))


def test_a_result_beyond_the_digits_of_the_decimals_goes_to_the_numeric_engine():
    # The slope is 1, as a difference of terms near 1/x.
    fast = sd.compile(sd.growth_rate, sd.Model([["(x + x^2)/x"]]))
    assert fast(x=[0.5, 1e-20, 1e-50]).sensitivity["x"] == close([1, 1, 1])
    assert work(fast, {"x": [0.5, 1e-20, 1e-50, 1e-80]}).slow_draws == 1


@pytest.mark.parametrize("function", [sd.growth_rate, sd.damping_ratio, sd.generation_time_growth])
def test_waves_give_the_bits_of_single_instructions(function, monkeypatch):
    model, random = lefkovitch(9 if function is sd.growth_rate else 3), np.random.default_rng(5)
    columns = {k: with_zeros(0.01)(k, x, random) for k, x in model.parameters.items()}
    columns["s_1"][3], columns["s_2"] = -1, 0.9
    fast = sd.compile(function, model, backend="numpy")
    singly = fast(columns)
    assert fast._batch.schedule is None
    monkeypatch.setattr(waves, "_LEAST_LENGTH", 0)
    monkeypatch.setattr(waves, "_LEAST_IN_A_WAVE", 2)
    np.testing.assert_array_equal(table(fast(columns)), table(singly))
    assert any(each.op == "wave" for each in fast._batch.schedule.code.instructions)


@both_paths
def test_a_logarithm_next_to_one(backend):
    fast = sd.compile(lambda m: np.log(sd.growth_rate(m)), sd.Model([["1 + r"]]), backend=backend)
    r = np.array([0, 1e-3, 1e-7, -1e-11, 1e-15, 1e-30])
    assert fast(r=r).value == close(np.log1p(r), rel=1e-10)


@both_paths
def test_a_sensitivity_that_is_always_zero_is_exactly_zero_and_costs_little(backend):
    # Breeders and prebreeders survive alike, so recruitment does not change life expectancy.
    model = sd.example("recruitment").at(a_2=0.7)
    fast = sd.compile(lambda m: sd.life_expectancy(m, start="newborn"), model, backend=backend)
    columns = draws(model, 1000)
    assert not fast(columns).sensitivity["a_2"].any()
    assert 0 < work(fast, columns).precise_draws <= 8


def test_draws_that_cancel_are_as_accurate_without_long_doubles(monkeypatch):
    monkeypatch.setattr(batch, "HAS_LONG_DOUBLES", False)
    fast = sd.compile(lambda m: sd.growth_rate(m) - 1, sd.Model([[0, "f"], [1, 0]]))
    excess = 10.0 ** -np.arange(4, 13)
    result = fast(f=[float(f"{1 + x:.12f}") for x in excess])
    assert result.value == close(np.expm1(np.log1p(excess) / 2))


@pytest.mark.skipif(not batch.HAS_LONG_DOUBLES, reason="needs long doubles")
def test_such_a_zero_does_not_send_draws_that_cancel_by_chance_to_decimals():
    model = sd.example("recruitment").at(a_2=0.7)
    fast = sd.compile(lambda m: sd.life_expectancy(m, start="newborn") - 3.5, model)
    k = np.arange(1, 101)
    columns = {"S_o": (5 * 10**7 + k) / 10**8}  # the life expectancy is 1 + 5 S_o
    result = fast(columns)
    assert result.value == close(5e-8 * k) and not result.sensitivity["a_2"].any()
    assert work(fast, columns).precise_draws < 20


@both_paths
def test_a_rate_that_is_what_remains_of_one(backend):
    model = sd.Model([[0, 1], ["1 - a - b", 0]])
    fast = sd.compile(sd.growth_rate, model, wrt=[], backend=backend)
    result = fast(a=[0.7, 0.9, 0.3, 0.3, 0.3], b=[0.3, 0.1, 0.699999999999, 0.45, 0.701])
    assert result.value == close([0, 0, 1e-6, 0.5, math.nan])


@both_paths
def test_a_draw_is_the_decimal_that_it_prints_as(backend):
    model = sd.Model(survival=[["s"]], fertility=[["1 - g"]])
    fast = sd.compile(sd.net_reproductive_rate, model, backend=backend)
    result = fast(s=[0.999999999999, 0.5, 0.5], g=[0.5, 0.999999999999, 1])
    assert result.value == close([5e11, 2e-12, 0])


def test_a_fraction_in_the_model_stays_exact():
    model = sd.Model([["1 - 3*a + b"]], parameters={"a": "1/3"})
    assert sd.compile(sd.growth_rate, model)(b=[1e-20, 0]).value == close([1e-20, 0])


@both_paths
def test_rates_with_negative_factors(backend):
    fast = sd.compile(sd.growth_rate, sd.Model([["a*b + c"]]), backend=backend)
    result = fast(a=[-2, 2, -2, -2], b=[-3, 3, 3, 3], c=[1, -1, 7, 5])
    assert result.value == close([7, 5, 1, math.nan])
    assert result.sensitivity["a"] == close([-3, 3, 3, math.nan])


FUNCTIONS = {
    "exp": (exp, mpmath.exp),
    "log": (log, mpmath.log),
    "sqrt": (sqrt, mpmath.sqrt),
    "power": (lambda x: x**x, lambda x: x**x),
    "xlogx": (xlogx, lambda x: x * mpmath.log(x)),
    "exprel": (lambda x: exprel(x - 3), lambda x: mpmath.expm1(x - 3) / (x - 3)),
}


@both_paths
@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_in_floats_and_in_more_digits(name, backend):
    ours, theirs = FUNCTIONS[name]

    @quantity
    def change(view):
        x, step = view.projection[0, 0], view.named("h")
        return ours(x + step) - ours(x)

    model = sd.Model([["1/logistic(b) + 0*h"]])
    b, h = np.meshgrid([-2, -0.7, 0.3, 4], [0.5, 1e-6, 1e-12, 1e-25])
    fast = sd.compile(change, model, wrt="h", backend=backend)
    result = fast(b=b, h=h)
    with mpmath.workdps(60):
        points = [(1 + mpmath.exp(-mpmath.mpf(str(x))), y) for x, y in zip(b.flat, h.flat)]
        assert result.value.ravel() == close([theirs(x + y) - theirs(x) for x, y in points], 1e-10)
        slopes = [mpmath.diff(theirs, x + y) for x, y in points]
    assert result.sensitivity["h"].ravel() == close(slopes, 1e-12)
    assert work(fast, {"b": b, "h": h}).slow_draws == 0


def test_damping_ratio_and_eigenvalues():
    # The eigenvalues of [[a, f], [1/2, 0]] are the roots of z² - a z - f/2.
    model, a, f = (
        sd.Model([["a", "f"], [0.5, 0]]),
        np.array([1, 0, 2, 1e-3]),
        np.array([4, 8, 1, 5]),
    )
    first, second = (a + np.sqrt(a**2 + 2 * f)) / 2, (a - np.sqrt(a**2 + 2 * f)) / 2
    fast = sd.compile(sd.damping_ratio, model)
    assert fast(a=a, f=f).value == close(first / -second, 1e-12)
    assert work(fast, {"a": a, "f": f}).slow_draws == 0
    values = sd.compile(sd.eigenvalues, model)(a=a, f=f).value
    assert values == pytest.approx(np.stack([first, second], axis=1) + 0j, rel=1e-12)


def test_eigenvalues_of_equal_modulus_are_ranked_as_for_one_model():
    model = sd.Model([[0, 0, "f"], [0.5, 0, 0], [0, 0.5, 0]])
    values = sd.compile(sd.eigenvalues, model)(f=[32, 4, -1]).value
    turns = np.exp(2j * np.pi / 3 * np.array([0, 1, -1]))
    assert values[:2] == pytest.approx(np.outer([2, 1], turns), rel=1e-12)
    assert np.isnan(values[2]).all()


def test_a_defective_second_eigenvalue_goes_to_the_numeric_engine():
    # The polynomial is (z - 2)(z + 1)², and floats split a double root by 1e-8.
    fast = sd.compile(sd.damping_ratio, sd.Model([[0, "a", "b"], [1, 0, 0], [0, 1, 0]]))
    assert fast(a=[3], b=[2]).value == close([2], 1e-12)


@both_paths
def test_second_derivatives_in_a_batch(backend):
    # λ = sqrt(f s)
    fast = sd.compile(
        lambda m: sd.sensitivity(sd.growth_rate, m, "f"),
        sd.Model([[0, "f"], ["s", 0]]),
        backend=backend,
    )
    f, s = np.array([2, 8, 1e9]), np.array([0.5, 1e-9, 0.1])
    result = fast(f=f, s=s)
    assert result.sensitivity["f"] == close(-np.sqrt(s / f**3) / 4, 1e-12)
    assert result.sensitivity["s"] == close(1 / np.sqrt(s * f) / 4, 1e-12)


@both_paths
def test_cancellation_after_a_solve_that_magnifies_errors(backend):
    # 1/(1 - s) loses four digits, and the difference four more; neither alone is too many.
    model = sd.Model(survival=[["s", 0], [0, "t"]])
    fast = sd.compile(lambda m: np.subtract(*sd.life_expectancy(m)), model, [], backend=backend)
    k = np.arange(20_001, 20_041)
    result = fast(s=(10**9 - k) / 10**9, t=(10**9 - k - 1) / 10**9)
    assert result.value == close(1e9 / k / (k + 1))


@needs_numba
@pytest.mark.parametrize("function", [sd.growth_rate, sd.generation_time_growth])
def test_the_paths_agree_where_functions_meet_cancellation(function):
    # The last two stages are nearly alike, so the sensitivity to g is a small difference.
    model = sd.Model(
        survival=[[0, 0, 0], [0.5, "logistic(a)*(1 - g)", 0], [0, "logistic(a)*g", "exp(-b^c)"]],
        fertility=[[0, "log(f)", "exp(h)"], [0, 0, 0], [0, 0, 0]],
        parameters={"a": 0, "g": 0.3, "b": math.log(2) ** 0.5, "c": 2, "f": math.e, "h": 0},
    )
    random = np.random.default_rng(0)
    columns = {k: x + random.uniform(-1e-3, 1e-3, 2000) for k, x in model.parameters.items()}
    paths = [table(sd.compile(function, model, backend=b)(columns)) for b in ("numpy", "numba")]
    np.testing.assert_allclose(*paths, rtol=1e-12)


@both_paths
def test_exprel_and_its_derivatives_at_any_argument(backend):
    def slope(function):
        return lambda m: sd.sensitivity(function, m, "x")

    x = np.array([-700, -30, -2.001, -2, -1e-9, 0, 0.5, 2, 2.001, 30, 600])
    model, function = sd.Model([["x^2"]]), quantity(lambda view: exprel(view.named("x")))
    fast = sd.compile(slope(slope(function)), model, backend=backend)
    third = [mpmath.hyp1f1(4, 5, y) / 4 for y in x.tolist()]
    assert fast(x=x).sensitivity["x"] == close(third, 1e-13)
    assert work(fast, {"x": x}).careful_draws == 0
