"""Compiled functions on Dask collections, in one process and on a cluster."""

import threading

import numpy as np
import pandas as pd
import pytest

import symdemog as sd
from benchmarks.models import draws

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

MODEL = sd.example("recruitment-6")
FAST = sd.compile(sd.growth_rate, MODEL)
TABLE = pd.DataFrame(draws(MODEL, 90), index=pd.RangeIndex(100, 190, name="draw"))
QUANTITIES = [sd.growth_rate, sd.stable_stage, sd.fundamental_matrix]


def assert_same(lazy, expected, **options):
    value, ok, slopes = dask.compute(lazy.value, lazy.ok, dict(lazy.sensitivity), **options)
    assert lazy.value.ndim == expected.value.ndim and list(slopes) == list(expected.sensitivity)
    np.testing.assert_array_equal(ok, expected.ok, strict=True)
    for found, right in zip(
        [value, *slopes.values()], [expected.value, *expected.sensitivity.values()]
    ):
        np.testing.assert_allclose(found, right, rtol=1e-12, strict=True)
    for frame in (lazy.to_frame().compute(**options), lazy.compute(**options).to_frame()):
        pd.testing.assert_frame_equal(frame, expected.to_frame(), rtol=1e-12, atol=0)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_arrays_broadcast_whatever_their_chunks(quantity):
    fast = sd.compile(quantity, MODEL, wrt=["S_a", "a_2"])
    s, a, b = np.linspace(0.5, 0.9, 7)[:, None], np.linspace(0.1, 0.9, 5), np.linspace(1, 2, 5)
    lazy = fast({"S_a": da.from_array(s, 3)}, a_2=da.from_array(a, 2), B_2=b, S_o=0.4)
    expected = fast(S_a=s, a_2=a, B_2=b, S_o=0.4)
    assert lazy.value.shape == expected.value.shape
    assert_same(lazy, expected)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_a_data_frame_keeps_its_index_and_partitions(quantity):
    fast, frame = sd.compile(quantity, MODEL, wrt=["S_a"]), dd.from_pandas(TABLE, npartitions=3)
    lazy = fast(frame)
    assert lazy.to_frame().divisions == frame.divisions
    assert_same(lazy, fast(TABLE))


def test_series_scalars_and_empty_partitions():
    frame = dd.from_pandas(TABLE, npartitions=3).query("draw >= 140")
    table = TABLE.loc[140:].set_axis(frame.index.compute())
    lazy = FAST(frame[["S_a"]], a_2=frame["a_3"] / 2, S_o=0.3)
    assert_same(lazy, FAST(table[["S_a"]], a_2=table["a_3"] / 2, S_o=0.3))


def test_arrays_of_unknown_length():
    frame = dd.from_pandas(TABLE, npartitions=3)
    lazy = FAST(S_a=frame["S_a"].values, a_2=frame["a_2"].values)
    np.testing.assert_array_equal(lazy.value.compute(), FAST(TABLE[["S_a", "a_2"]]).value)


def test_complex_results():
    fast, f = sd.compile(sd.eigenvalues, sd.Model([[0, "f"], [0.5, 0]])), np.array([2.0, 8, 18])
    assert_same(fast(f=da.from_array(f, 2)), fast(f=f))


def test_only_the_chunks_that_are_needed_are_run_and_only_when_asked():
    seen = []

    def note(block):
        seen.append(len(block))
        return block

    s = da.full(10**9, 0.8, chunks=10**5).map_blocks(note, meta=np.empty(0))
    lazy = FAST(S_a=s)
    assert lazy.value.shape == (10**9,) and not seen
    assert lazy.value[5].compute() == pytest.approx(sd.growth_rate(MODEL), rel=1e-14)
    assert seen == [10**5]


def test_bad_draws_in_many_chunks_give_one_warning():
    lazy = FAST(S_a=da.from_array(np.array([0.8, -1, 0.8, np.nan]), 1))
    assert lazy.ok.compute().tolist() == [True, False, True, False]
    with pytest.warns(sd.SymdemogWarning, match="2 of 4 draws failed") as caught:
        assert np.isnan(lazy.compute().value).tolist() == [False, True, False, True]
    assert len(caught) == 1


FRAME = dd.from_pandas(TABLE[["S_a"]], npartitions=2)


@pytest.mark.parametrize(
    ("args", "keywords", "message"),
    [
        ((), {"S_b": da.ones(3)}, "unknown parameter 'S_b'"),
        ((FRAME.assign(chain=1),), {}, "unknown parameter 'chain'"),
        ((FRAME,), {"S_a": 0.5}, "given twice"),
        ((FRAME["S_a"],), {}, "by name"),
        ((da.ones(3),), {}, "by name"),
        ((), {"S_a": da.ones(3), "S_o": da.ones(4)}, "do not broadcast"),
        ((), {"S_a": da.ones(3, dtype=complex)}, "real numbers"),
        ((), {"S_a": dask.delayed(1)}, "Dask array or series"),
        ((FRAME,), {"S_o": np.ones(90)}, "cannot be lined up"),
    ],
)
def test_bad_calls_are_refused_at_once(args, keywords, message):
    with pytest.raises(sd.InputError, match=message):
        FAST(*args, **keywords)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_gives_the_results_of_one_process_even_if_a_worker_is_lost(client):
    from distributed import Event, get_worker

    fast = sd.compile(lambda m: sd.net_reproductive_rate(m) / sd.growth_rate(m), MODEL)
    expected = fast(TABLE)
    assert_same(fast(dd.from_pandas(TABLE, npartitions=4)), expected, scheduler=client)

    reached, victim = Event("reached", client), min(client.nthreads())

    def stall(block):
        """The victim finishes two chunks, and hangs on its third."""
        worker = get_worker()
        worker.chunks_begun = getattr(worker, "chunks_begun", 0) + 1
        if worker.address == victim and worker.chunks_begun == 3:
            Event("reached").set()
            threading.Event().wait(60)
        elif worker.address != victim:
            Event("reached").wait(60)
        return block

    columns = {name: da.from_array(x.to_numpy(), 6) for name, x in TABLE.items()}
    columns["S_a"] = columns["S_a"].map_blocks(stall, meta=np.empty(0))
    lazy = fast(columns)
    futures = client.compute([lazy.value, lazy.sensitivity["a_2"]])
    assert reached.wait(60) and not any(future.done() for future in futures)
    (nanny,) = [n for n in client.cluster.workers.values() if n.worker_address == victim]
    client.sync(nanny.process.process.kill)
    value, slope = client.gather(futures)
    assert victim not in client.nthreads()
    np.testing.assert_array_equal(value, expected.value)
    np.testing.assert_array_equal(slope, expected.sensitivity["a_2"])
