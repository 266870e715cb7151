"""The equilibrium of Tribolium and its 18 sensitivities for many draws, against ``fsolve``.

The baseline solves each draw from the model's own equilibrium, and then twice for each parameter
from that draw's, for central differences. It takes the same time for each draw, so it is timed on
the first 200. Times are CPU times.
"""

import math

import numpy as np
from scipy.optimize import fsolve

import symdemog as sd
from benchmarks.models import draws
from benchmarks.timing import first, least_cpu_time, print_table


def misfit(n, b, c_el, c_ea, c_pa, mu_l, mu_a):
    larvae, pupae, adults = n.tolist()
    return (
        b * adults * math.exp(-c_el * larvae - c_ea * adults) - larvae,
        (1 - mu_l) * larvae - pupae,
        pupae * math.exp(-c_pa * adults) - mu_a * adults,
    )


def by_fsolve(columns, start):
    """The values by draw and stage, and the sensitivities by parameter, draw and stage."""
    values, slopes = [], []
    for row in np.column_stack(list(columns.values())):
        values.append(n := fsolve(misfit, start, tuple(row.tolist())))
        for change in np.diag(1e-4 * row):
            up, down = (fsolve(misfit, n, tuple(x.tolist())) for x in (row + change, row - change))
            slopes.append((up - down) / (2 * change.sum()))
    return np.array(values), np.reshape(slopes, (len(values), len(columns), -1)).swapaxes(0, 1)


def compared(count, some):
    """The seconds for each draw of the baseline and of symdemog, whose results must agree."""
    model = sd.example("tribolium")
    columns, start = draws(model, count), sd.equilibrium(model).to_numpy()
    fast = sd.compile(sd.equilibrium, model, backend="numpy", threads=1)
    ours, result = least_cpu_time(lambda: fast(columns))
    theirs, (values, slopes) = least_cpu_time(lambda: by_fsolve(first(columns, some), start))
    assert result.ok.all()
    np.testing.assert_allclose(result.value[:some], values, rtol=1e-7)
    np.testing.assert_allclose([result.sensitivity[x][:some] for x in columns], slopes, rtol=1e-4)
    return theirs / some, ours / count


def main() -> None:
    theirs, ours = compared(100_000, 200)
    print_table(
        "Time for each draw, on NumPy and one thread",
        ["Draws", "`fsolve` (µs)", "symdemog (µs)", "Times faster"],
        [[100_000, f"{theirs * 1e6:,.0f}", f"{ours * 1e6:.2f}", f"{theirs / ours:,.0f}"]],
    )
