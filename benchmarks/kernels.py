"""The Soay sheep's kernel: λ and its 11 sensitivities, against differences of ``eigvals``."""

import tracemalloc
from functools import partial
from operator import itemgetter

import numpy as np
from scipy.special import expit

import symdemog as sd
from benchmarks.models import draws
from benchmarks.timing import once, print_table

VALUES = dict(sd.example("soay-sheep").parameters)


def kernel(mesh, s_0, s_1, g_0, g_1, sd_g, b_0, b_1, r_0, c_0, c_1, sd_c):
    width = 2.1 / mesh
    z = 1.6 + width * (np.arange(mesh) + 0.5)

    def normal(mean, spread):
        return np.exp(-(((z[:, None] - mean) / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))

    lambs = expit(b_0 + b_1 * z) * expit(r_0) / 2 * normal(c_0 + c_1 * z, sd_c)
    return width * expit(s_0 + s_1 * z) * (normal(g_0 + g_1 * z, sd_g) + lambs)


def baseline(mesh, values=VALUES, step=1e-6):
    def rate(**changes):
        return np.linalg.eigvals(kernel(mesh, **(values | changes))).real.max()

    gaps = [rate(**{k: x + step}) - rate(**{k: x - step}) for k, x in values.items()]
    return [rate(), *np.divide(gaps, 2 * step)]


def built(mesh):
    return sd.KernelModel(
        size=(1.6, 3.7),
        mesh=mesh,
        survival="logistic(s_0 + s_1*size)*normal(size_next, g_0 + g_1*size, sd_g)",
        fertility="logistic(s_0 + s_1*size)*logistic(b_0 + b_1*size)*logistic(r_0)/2"
        "*normal(size_next, c_0 + c_1*size, sd_c)",
        parameters=VALUES,
    )


def from_formulas(mesh):
    model = built(mesh)
    return [sd.growth_rate(model), *sd.sensitivity(sd.growth_rate, model)]


def row(job, theirs, ours, rounds, count=1):
    """The two sides take turns, and the quickest run of each counts."""
    runs = [
        (once(theirs), min((once(ours) for _ in range(2)), key=itemgetter(0)))
        for _ in range(rounds)
    ]
    (slow, expected), (quick, found) = (min(side, key=itemgetter(0)) for side in zip(*runs))
    np.testing.assert_allclose(found, expected, atol=1e-7)
    quick /= count
    return [job, f"{slow * 1e3:,.0f}", f"{quick * 1e3:,.1f}", f"{slow / quick:.1f}"]


def rows():
    for mesh, rounds in ((100, 15), (500, 2)):
        sides = partial(baseline, mesh), partial(from_formulas, mesh)
        yield row(f"From the formulas, {mesh} points", *sides, rounds)
    columns = draws(built(100), 1000)

    def batch():
        result = sd.compile(sd.growth_rate, built(100))(columns)
        assert result.ok.all()
        return [x[0] for x in (result.value, *result.sensitivity.values())]

    first = partial(baseline, 100, {name: x[0] for name, x in columns.items()})
    yield row("Each of 1,000 draws, 100 points, with compiling", first, batch, 2, 1000)


def main() -> None:
    heads = ["Job", "Baseline (ms)", "symdemog (ms)", "Times faster"]
    print_table("Processor time", heads, rows())
    tracemalloc.start()
    seconds, _ = once(lambda: from_formulas(1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"At 1,000 points: {seconds:.2f} s, and {peak / 1e6:.0f} MB at the peak.")
