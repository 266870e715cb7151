"""Compiled functions as a user meets them."""

import decimal
import importlib.util
import math
import pickle
import subprocess
import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest

import symdemog as sd
from benchmarks.models import draws, lefkovitch
from symdemog._backends.compiled import batch, lowering, machine, native
from symdemog._backends.compiled.native import repays
from symdemog._errors import held_warnings

needs_numba = pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs Numba")
both_paths = pytest.mark.parametrize("backend", ["numpy", pytest.param("numba", marks=needs_numba)])

# λ = sqrt(f s), and w is in proportion to (λ, s).
BIENNIAL = sd.Model([[0, "f"], ["s", 0]], stages=["seed", "plant"], parameters={"f": 8, "s": 0.5})
RECRUITMENT = sd.example("recruitment-6")


def close(expected):
    return pytest.approx(np.array(expected, dtype=float), rel=1e-12, abs=0, nan_ok=True)


@pytest.fixture(params=["numpy", pytest.param("numba", marks=needs_numba)])
def fast(request):
    return sd.compile(sd.growth_rate, BIENNIAL, backend=request.param)


def test_arrays_broadcast(fast):
    f, s = np.arange(1.0, 12)[:, None], np.array([0.1, 0.4, 0.9])
    result = fast(f=f, s=s)
    assert result.value == close(np.sqrt(f * s))
    assert result.sensitivity["f"] == close(np.sqrt(s / f) / 2)
    assert result.sensitivity["s"] == close(np.sqrt(f / s) / 2)
    assert result.ok.shape == (11, 3) and result.ok.dtype == bool and result.ok.all()


def test_what_is_not_given_keeps_the_value_in_the_model(fast):
    assert fast(f=[2, 18]).value == close([1, 3])
    assert fast(s=2).value == close(4)
    assert fast().value.shape == () and fast().value == close(2)


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, machine.BLOCK + 1, 40_003])
def test_any_number_of_draws(fast, count):
    f = np.linspace(1, 9, count)
    np.testing.assert_allclose(fast(f=f).value, np.sqrt(f / 2), rtol=1e-14)


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        lambda f: f.astype(np.int16),
        lambda f: f.astype(np.float32),
        lambda f: f.astype(">f8"),
        lambda f: f.astype(object),
        lambda f: np.repeat(f, 3)[::3],
        lambda f: f[::-1].copy()[::-1],
        lambda f: np.frombuffer(b"\0" + f.tobytes(), offset=1),
        lambda f: pd.Series(f, dtype="Int64"),
    ],
)
def test_draws_of_any_numeric_type_and_layout(fast, form):
    rates = np.arange(1.0, 20)
    assert fast(f=form(2 * rates**2)).value == close(rates)


def test_draws_are_not_changed_and_results_are_not_shared(fast):
    f = np.array([[2.0, 8], [18, 32]], order="F")
    first, second = fast(f=f), fast(f=4 * f)
    assert f.tolist() == [[2, 8], [18, 32]]
    assert first.value == close([[1, 2], [3, 4]]) and second.value == close([[2, 4], [6, 8]])


def test_a_data_frame_keeps_its_index(fast):
    frame = fast(pd.DataFrame({"f": [2, 8]}, index=["wet", "dry"]), s=2).to_frame()
    names = ["growth_rate", "d growth_rate / d f", "d growth_rate / d s", "ok"]
    assert list(frame) == names and list(frame.index) == ["wet", "dry"]
    assert frame.loc["dry"].tolist() == close([4, 0.25, 1, 1])


@both_paths
def test_a_vector_has_its_own_axis_last(backend):
    result = sd.compile(sd.stable_stage, BIENNIAL, backend=backend)(f=[2, 8, 18])
    rate = np.array([1, 2, 3])
    assert result.value == close(np.stack([rate, [0.5] * 3], axis=1) / (rate[:, None] + 0.5))
    slope = 0.5 / (rate + 0.5) ** 2 / (4 * rate)
    assert result.sensitivity["f"] == close(np.stack([slope, -slope], axis=1))
    assert list(result.labels[0]) == ["seed", "plant"]
    assert result.to_frame()["d stable_stage[plant] / d f"].tolist() == close(-slope)


def test_a_matrix_has_two():
    model = sd.Model(survival=[[0, 0], ["g", "s"]])
    result = sd.compile(sd.fundamental_matrix, model)(g=[0.5, 0.25], s=0.75)
    assert result.value == close([[[1, 0], [2, 4]], [[1, 0], [1, 4]]])
    assert result.sensitivity["s"] == close([[[0, 0], [8, 16]], [[0, 0], [4, 16]]])
    assert result.to_frame()["fundamental_matrix[2, 1]"].tolist() == close([2, 1])


@pytest.mark.parametrize(("wrt", "names"), [("s", ["s"]), (["s", "f"], ["s", "f"]), ([], [])])
def test_wrt_chooses_the_sensitivities(wrt, names):
    slopes = sd.compile(sd.growth_rate, BIENNIAL, wrt)().sensitivity
    assert list(slopes) == names
    assert list(slopes.values()) == close([{"f": 0.125, "s": 2}[name] for name in names])
    with pytest.raises(sd.InputError, match="unknown sensitivity 'g'"):
        slopes["g"]


@both_paths
def test_a_function_pickles_even_from_a_lambda_and_after_use(backend):
    fast = sd.compile(lambda m: sd.growth_rate(m) ** 2, BIENNIAL, backend=backend)
    result = fast(f=[2, 6])
    for again in (pickle.loads(pickle.dumps(fast))(f=[2, 6]), pickle.loads(pickle.dumps(result))):
        assert again.value == close([1, 3]) and again.sensitivity["s"] == close([2, 6])


def test_bad_draws_give_one_warning_and_harm_no_others(fast):
    f = np.full(30_000, 8.0)
    bad = [5, 6, 7, 8, 29_999]
    f[bad] = -1, np.nan, np.inf, 0, -np.inf
    with pytest.warns(sd.SymdemogWarning) as caught:
        result = fast(f=f)
    (warning,) = caught
    assert warning.filename == __file__
    for words in (
        "5 of 30,000",
        "4 with a rate that is negative",
        "1 with no answer",
        "position 5",
    ):
        assert words in str(warning.message)
    assert np.flatnonzero(~result.ok).tolist() == bad
    for array, right in ((result.value, 2), (result.sensitivity["s"], 2)):
        assert np.isnan(array[bad]).all()
        np.testing.assert_allclose(array[result.ok], right, rtol=1e-15)


@pytest.mark.parametrize(
    "f",
    [
        np.ma.masked_array([2, 3], [0, 1]),
        pd.Series([2, None], dtype="Float64"),
        pd.Series([2, pd.NA], dtype=object),
        [2, None],
    ],
)
def test_missing_draws_fail(f):
    with pytest.warns(sd.SymdemogWarning, match="1 of 2"):
        assert sd.compile(sd.growth_rate, BIENNIAL)(f=f).value == close([1, math.nan])


@both_paths
def test_a_rate_that_the_quantity_does_not_use_must_be_valid_too(backend):
    model = sd.Model(survival=[["s"]], fertility=[["log(f)"]], parameters={"s": 0.5, "f": 2})
    fast = sd.compile(sd.life_expectancy, model, backend=backend)
    with pytest.warns(sd.SymdemogWarning, match="3 with a rate that is negative"):
        assert fast(f=[3, 0.5, 0, -1]).ok.tolist() == [True, False, False, False]


@both_paths
def test_an_infinite_value_is_kept_but_is_not_ok(backend):
    fast = sd.compile(sd.life_expectancy, sd.Model(survival=[["s"]]), backend=backend)
    with pytest.warns(sd.SymdemogWarning, match="2 with an infinite value"):
        result = fast(s=[0.5, 1, 1.5])
    assert result.value[:, 0].tolist() == [2, math.inf, math.inf]
    assert result.ok.tolist() == [True, False, False]


@both_paths
def test_tied_groups_have_a_value_but_no_sensitivities(backend):
    model, a = sd.Model([["a", 0], [1, "b"]], parameters={"a": 2, "b": 1}), [2, 1, 0.5, 0.25]
    assert sd.compile(sd.growth_rate, model, [], backend=backend)(a=a).value == close([2, 1, 1, 1])
    with pytest.warns(sd.SymdemogWarning, match="1 with no answer"):
        result = sd.compile(sd.growth_rate, model, backend=backend)(a=a)
    assert result.sensitivity["a"] == close([1, math.nan, 0, 0])


def test_a_draw_that_defeats_the_fast_route_goes_to_the_numeric_engine():
    # Products of these entries are beyond the range of floats.
    fast = sd.compile(sd.growth_rate, sd.Model([[0, 0, "f"], ["s", 0, 0], [0, "s", 0]]), wrt=[])
    columns = {"f": np.array([32, 0, 8e200]), "s": np.array([0.5, 0.5, 1e200])}
    assert fast._batch.run(columns, 3).slow_draws
    assert fast(columns).value == close([2, 0, 2e200])


def test_a_model_too_large_to_unroll_goes_to_the_numeric_engine(monkeypatch):
    monkeypatch.setattr(lowering, "MOST_CELLS", 5)
    assert sd.compile(sd.growth_rate, BIENNIAL)._batch.code  # each step earns some more room
    monkeypatch.setattr(lowering, "_CELLS_FOR_A_STEP", 0)
    fast = sd.compile(sd.growth_rate, BIENNIAL)
    assert fast._batch.code is None
    with pytest.warns(sd.SymdemogWarning, match="2 with a rate that is negative"):
        assert fast(f=[2, -1, np.nan]).sensitivity["s"] == close([1, math.nan, math.nan])


@both_paths
def test_a_draw_does_not_depend_on_its_neighbours(backend, monkeypatch):
    monkeypatch.setattr(batch, "_STRETCH", 64)
    model, random = lefkovitch(4), np.random.default_rng(3)
    columns = {k: x * random.uniform(0.1, 1, 300) for k, x in draws(model, 300).items()}
    fast, order = sd.compile(sd.growth_rate, model, backend=backend), random.permutation(300)
    whole, part = fast(columns), fast({k: x[order[:99]] for k, x in columns.items()})
    assert part.to_frame().to_numpy(float) == close(whole.to_frame().to_numpy(float)[order[:99]])


@pytest.mark.parametrize(
    ("args", "keywords", "message"),
    [
        ((), {"ff": 1}, "unknown parameter 'ff'. Did you mean 'f'"),
        (({"f": 1},), {"f": 2}, "given twice"),
        (([1, 2],), {}, "by name"),
        ((), {"f": [1, 2], "s": [1, 2, 3]}, r"do not broadcast: f \(2,\), s \(3,\)"),
        ((), {"f": ["a"]}, "'f' must be real numbers"),
        ((pd.Series([1, 2], name="f"),), {}, "by name"),
        ((), {"f": pd.DataFrame({"f": [1, 2]}), "s": [1, 2]}, "Give one column"),
        ((), {"f": np.array([np.complex128(1j)], dtype=object)}, "'f' must be real numbers"),
        ((), {"f": pd.Series(pd.to_datetime(["2020-01-01"], utc=True))}, "must be real numbers"),
        ((), {"f": [1j]}, "'f' must be real numbers"),
        ((), {"f": [[1], [2, 3]]}, "'f' must be real numbers"),
        ((), {"f": [10**400]}, "'f' must be real numbers"),
        ((), {"f": pd.Series([1, 2]), "s": pd.Series([1, 2], index=[1, 0])}, "another index"),
    ],
)
def test_bad_calls_are_refused(args, keywords, message):
    with pytest.raises(sd.InputError, match=message):
        sd.compile(sd.growth_rate, BIENNIAL)(*args, **keywords)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "numpi"}, "Did you mean 'numpy'"),
        ({"threads": 0}, "1 or more"),
        ({"threads": 1.5}, "whole number"),
        ({"wrt": "projection"}, "sensitivities to parameters"),
        ({"wrt": False}, "for no sensitivities"),
        ({"wrt": {"f": 1}}, "a list of them"),
        ({"wrt": 3}, "3 cannot name a parameter"),
        ({"wrt": ["g"]}, "unknown parameter 'g'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.compile(sd.growth_rate, BIENNIAL, **options)


def test_a_parameter_needs_a_value_and_a_definition_takes_none():
    fast = sd.compile(sd.growth_rate, sd.Model([["r"]], definitions={"r": "self*draws"}))
    assert fast(self=2, draws=[3]).value == close([6])
    with pytest.raises(sd.InputError, match="'draws' has no value"):
        fast(self=2)
    with pytest.raises(sd.InputError, match="defined by a formula"):
        fast(r=2)


@both_paths
def test_working_memory_is_small_and_flat(backend):
    fast = sd.compile(sd.growth_rate, RECRUITMENT, backend=backend, threads=2)
    many, used = draws(RECRUITMENT, 1_000_000), []
    fast(draws(RECRUITMENT, 2))  # compiles, which a single draw does not
    for count in (100_000, 1_000_000):
        columns = {name: x[:count].astype(np.float32) for name, x in many.items()}
        tracemalloc.start()
        result = fast(columns)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert result.ok.all() and kept < 1.02 * count * (9 * 8 + 1)
        used.append(peak - kept)
    assert used[1] < min(10e6, used[0] + 3e6)


@needs_numba
@pytest.mark.parametrize("threads", [1, 2, 3])
def test_numba_gives_the_results_of_numpy_on_any_number_of_threads(threads):
    columns = draws(RECRUITMENT, 30_001)
    slow, quick = (
        sd.compile(sd.growth_rate, RECRUITMENT, backend=backend, threads=threads)
        for backend in ("numpy", "numba")
    )
    np.testing.assert_allclose(*(f(columns).to_frame().astype(float) for f in (slow, quick)), 1e-12)
    assert slow._batch.native is None and quick._batch.native is not None


@both_paths
def test_threads_can_share_a_function(backend):
    fast = sd.compile(sd.growth_rate, BIENNIAL, backend=backend)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda k: fast(f=np.full(20_000, 2.0 * k * k)), range(1, 13)))
    for k, result in enumerate(results, 1):
        np.testing.assert_allclose(result.value, k, rtol=1e-15)


@needs_numba
def test_numba_is_chosen_once_the_draws_so_far_repay_it(monkeypatch):
    fast = sd.compile(sd.growth_rate, RECRUITMENT)
    assert not repays(fast._batch.code, 100_000) and repays(fast._batch.code, 20_000_000)
    monkeypatch.setattr(batch, "repays", lambda code, count: count > 150)
    fast(draws(RECRUITMENT, 100))
    assert fast._batch.native is None
    fast(draws(RECRUITMENT, 100))
    assert fast._batch.native is not None


def test_without_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setattr(batch, "repays", lambda code, count: True)
    assert sd.compile(sd.growth_rate, BIENNIAL)(f=[2]).value == close([1])
    with pytest.raises(sd.SymdemogError, match=r"pip install .*\[numba\]"):
        sd.compile(sd.growth_rate, BIENNIAL, backend="numba")


@needs_numba
@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("numba.config.DISABLE_JIT", 1, "NUMBA_DISABLE_JIT"), ("numba.njit", None, "TypeError")],
    ids=["switched off", "changed"],
)
def test_with_a_numba_that_cannot_compile(monkeypatch, name, value, message):
    native._kernel.cache_clear()
    monkeypatch.setattr(name, value)
    monkeypatch.setattr(batch, "repays", lambda code, count: True)
    assert sd.compile(sd.growth_rate, BIENNIAL)(f=[2]).value == close([1])
    with pytest.raises(sd.SymdemogError, match=f'{message}.*backend="numpy"'):
        sd.compile(sd.growth_rate, BIENNIAL, backend="numba")(f=[2])


def test_compiling_in_threads_leaves_the_process_as_it_was(monkeypatch):
    def state():
        return list(warnings.filters), mpmath.mp.prec, decimal.getcontext().prec, np.geterr()

    def run(k):
        # The first draw cancels in floats, and the second has no loop and so needs other pivots.
        fast = sd.compile(lambda m: np.log(sd.growth_rate(m)), BIENNIAL.at(f=k + 3), wrt=[])
        return fast(f=[2.000000000002, 0, 0, -1]).value[0]

    # Whether threads trip over it is a matter of luck, so it must not be used at all.
    monkeypatch.setattr(warnings, "catch_warnings", None)
    before, heard = state(), []
    monkeypatch.setattr(warnings, "warn", lambda message, *_, **__: heard.append(message))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(run, range(12)))
    monkeypatch.undo()
    assert found == close([math.log1p(1e-12) / 2] * 12)
    assert state() == before
    assert len(heard) == 12 and all("3 of 4 draws failed" in message for message in heard)


def test_warnings_that_one_thread_holds_do_not_include_those_of_another():
    with held_warnings() as held, ThreadPoolExecutor(1) as pool:
        elsewhere = pool.submit(sd.compile(sd.growth_rate, BIENNIAL), f=[-1])
        assert isinstance(elsewhere.exception(), sd.SymdemogWarning)  # an error, in these tests
    assert held == []


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    modules = imported_by("-m", "symdemog", "--help")
    assert "argparse" in modules and not modules & {"sympy", "pandas", "numpy", "scipy"}


def test_a_small_batch_imports_no_extra():
    script = "import symdemog as sd; sd.compile(sd.growth_rate, sd.example('recruitment'))(S_a=[1])"
    modules = imported_by("-c", script)
    assert "pandas" in modules and not modules & {"numba", "dask", "sympy"}
