"""One set of values at a time, and the first call of long programs."""

import inspect
import time
import warnings
from functools import partial

import numpy as np

import symdemog as sd
from benchmarks.models import SPARSE, draws, lefkovitch, named
from benchmarks.peers import stacked_eig
from benchmarks.timing import least_cpu_time, once, print_table

COUNT = 200


def each_call(function, rows):
    seconds, results = least_cpu_time(lambda: [function(row) for row in rows])
    return seconds / len(rows), results[-1]


def one_at_a_time(name):
    model = named(name)
    columns, fast = draws(model, COUNT), sd.compile(sd.growth_rate, model)
    rows = [{name: float(x[k]) for name, x in columns.items()} for k in range(COUNT)]
    short = [{name: round(x, 2) for name, x in row.items()} for row in rows]
    grid = [{next(iter(columns)): (300 + k) / 1000} for k in range(COUNT)]

    def direct(row):
        return sd.sensitivity(sd.growth_rate, model.at(**row))

    def precise(row):
        """``eig`` has only four digits on the grid, where many stages are alike."""
        slopes = partial(sd.sensitivity, sd.growth_rate)
        return sd.evaluate(slopes, model.at(**row), digits=15).astype(float)

    def timed(function, rows, slopes=lambda result: result):
        seconds, result = each_call(function, rows)
        np.testing.assert_allclose(slopes(result), precise(rows[-1]), rtol=1e-9)
        return seconds

    first, _ = once(lambda: direct(short[0]))
    arrays = [{name: x[k : k + 1] for name, x in columns.items()} for k in range(COUNT)]
    theirs, (_, slopes) = each_call(stacked_eig(model), arrays)
    np.testing.assert_allclose(slopes[:, 0], precise(rows[-1]), rtol=1e-8, atol=1e-11)
    compiled = timed(lambda row: fast(**row), rows, lambda x: list(x.sensitivity.values()))
    ratios = [compiled / theirs, *(timed(direct, x) / theirs for x in (rows, short, grid))]
    return [name, f"{theirs * 1e6:.0f} µs", *(f"{x:.2f}" for x in ratios), f"{first * 1e3:.0f} ms"]


def first_calls():
    """Every quantity that needs no argument but the model."""
    model = sd.example("recruitment")
    for name in sd.__all__:
        function = getattr(sd, name)
        if not hasattr(function, "formula"):
            continue
        if sum(x.default is x.empty for x in inspect.signature(function).parameters.values()) == 1:
            start = time.process_time()
            try:
                sd.compile(function, model)(S_a=np.linspace(0.8, 0.85, 10))
            except sd.SymdemogError:
                continue
            yield time.process_time() - start, name


def main() -> None:
    heads = ["Model", "`eig`", "Compiled", "Direct", "Two decimals", "Grid", "First direct call"]
    title = "λ and its sensitivities for one set of values, in multiples of `eig`"
    print_table(title, heads, map(one_at_a_time, SPARSE))
    with warnings.catch_warnings(action="ignore"):
        slowest = sorted(first_calls(), reverse=True)
    shown = [pair for k, pair in enumerate(slowest) if k < 3 or pair[1] == "keyfitz_entropy"]
    title = "`compile` and a first call with ten draws on `recruitment`: the slowest"
    print_table(title, ["Quantity", "Seconds"], ([name, f"{x:.2f}"] for x, name in shown))
    model, start = lefkovitch(40), time.process_time()
    assert sd.validate(sd.growth_rate, model)
    print(f"`validate`, {len(model.parameters)} parameters: {time.process_time() - start:.1f} s.")
