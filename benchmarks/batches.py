"""λ and its sensitivities for many draws, against stacked ``eig`` and a plain copy.

Stacked ``eig`` takes the same time for each draw, so it is timed on the first 2,000. It runs on
one thread, as NumPy gives it no more.
"""

import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import symdemog as sd
from benchmarks.models import SPARSE, draws, named
from benchmarks.peers import stacked_eig, symdemog
from benchmarks.timing import assert_agree, each_draw, first, print_table


def copy(columns, threads):
    """The limit: read every input once, and write as many outputs as ours to new memory."""
    sources = list(columns.values())
    sources.append(sources[-1])
    result = np.empty((len(sources), len(sources[0])))
    with ThreadPoolExecutor(threads) as pool:
        list((pool.map if threads > 1 else map)(np.copyto, result, sources))


def against_eig(name, count, backend, threads):
    model = named(name)
    columns, eig = draws(model, count), stacked_eig(model)
    start = time.perf_counter()
    fast = symdemog(model, backend=backend, threads=threads)
    fast(first(columns, 1))
    compiling, some = time.perf_counter() - start, first(columns, 2000)
    assert_agree(eig(some), fast(columns))
    ours, theirs = each_draw(fast, columns, repeats=5), each_draw(eig, some, repeats=5)
    limit = each_draw(lambda x: copy(x, threads), columns, repeats=3)
    times = [f"{seconds * 1e9:,.0f}" for seconds in (theirs, ours, limit)]
    return [name, count, backend, threads, *times, f"{theirs / ours:,.1f}", f"{compiling:.2f}"]


def scaling(backend):
    model = named("Recruitment-6")
    fast = sd.compile(sd.growth_rate, model, backend=backend, threads=2)
    many = draws(model, 10_000_000)
    fast(first(many, 1))
    for count in (100_000, 1_000_000, 10_000_000):
        columns = first(many, count)
        seconds = each_draw(fast, columns, repeats=3 if count > 1e6 else 7) * count
        tracemalloc.start()
        result = fast(columns)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        del result
        yield [backend, count, f"{seconds * 1e3:,.1f}", f"{(peak - kept) / 1e6:.1f}"]


def main() -> None:
    jobs = [(name, 100_000, "numpy", 1) for name in SPARSE]
    jobs += [(name, 500_000, "numba", 2) for name in SPARSE]
    jobs += [("Dense-20", count, "numpy", 1) for count in (10, 100, 1000, 20_000)]
    jobs += [("Dense-20", 20_000, "numba", 2)]
    heads = ["Model", "Draws", "Back end", "Threads", "`eig` (ns)", "symdemog (ns)", "Copy (ns)"]
    print_table(
        "Time for each draw. The first Numba row's compile time includes importing Numba.",
        [*heads, "Times `eig`", "Compiling (s)"],
        (against_eig(*job) for job in jobs),
    )
    print_table(
        "Recruitment-6, with the memory used beyond inputs and outputs",
        ["Back end", "Draws", "Time (ms)", "Working memory (MB)"],
        (row for backend in ("numpy", "numba") for row in scaling(backend)),
    )
