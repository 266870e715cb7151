"""What the benchmarks share."""

import time
import timeit

import numpy as np


def first(draws, count):
    return {name: column[:count] for name, column in draws.items()}


def once(task):
    """Seconds of CPU time, and the result."""
    start = time.process_time()
    result = task()
    return time.process_time() - start, result


def least_cpu_time(task):
    """As ``once``, for the quickest of five runs."""
    times = []
    for _ in range(5):
        seconds, result = once(task)
        times.append(seconds)
    return min(times), result


def each_draw(function, draws, repeats=7):
    """Seconds for each draw, in the quickest of some runs."""
    seconds = min(timeit.repeat(lambda: function(draws), number=1, repeat=repeats))
    return seconds / len(next(iter(draws.values())))


def assert_agree(found, expected):
    """Compare λ and its sensitivities, on as many draws as ``found`` has."""
    count = len(found[0])
    for mine, other in zip([found[0], *found[1]], [expected[0], *expected[1]], strict=True):
        np.testing.assert_allclose(mine, other[:count], rtol=1e-8, atol=1e-11)


def print_table(title, heads, rows):
    print(f"{title}\n\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for row in rows:
        print(f"| {' | '.join(f'{x:,}' if isinstance(x, int) else x for x in row)} |")
    print(flush=True)
