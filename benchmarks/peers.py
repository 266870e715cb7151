"""λ and all its sensitivities for a batch of draws, by other means than symdemog's.

Each peer takes a model and returns a function from draws (a mapping of names to arrays) to λ and
to the sensitivities, which have one row for each parameter. Where a peer has a layout of its own
for the draws, they are put in it before the clock starts.
"""

import contextlib
import shutil
import tempfile
import time
import timeit
from functools import partial
from importlib.util import find_spec

import numpy as np
import sympy

import symdemog as sd
from benchmarks.models import SPARSE, draws, named
from benchmarks.timing import assert_agree, each_draw, first, print_table


def symdemog(model: sd.Model, **options):
    """Our own, in the form of a peer."""
    fast = sd.compile(sd.growth_rate, model, **options)

    def run(draws):
        result = fast(draws)
        return result.value, list(result.sensitivity.values())

    return run


def entries(model: sd.Model) -> tuple[list[sympy.Symbol], dict[tuple[int, int], sympy.Expr]]:
    """The parameters, and the entries that are not zero."""
    matrix = sd.derive(lambda m: m.projection, model).expr
    symbols = {symbol.name: symbol for symbol in matrix.free_symbols}
    return [symbols[name] for name in model.parameters], matrix.todok()


def stacked_eig(model: sd.Model):
    """One call of ``eig``, one of ``solve``, and the chain rule over the non-zero entries."""
    symbols, formulas = entries(model)
    size, row = len(model.stages), {symbol: k for k, symbol in enumerate(symbols)}
    terms = [(row[s], cell, f.diff(s)) for cell, f in formulas.items() for s in f.free_symbols]
    rates = sympy.lambdify(symbols, list(formulas.values()), cse=True)
    slopes = sympy.lambdify(symbols, [slope for _, _, slope in terms], cse=True)

    def run(draws):
        columns = [draws[name] for name in model.parameters]
        each = np.arange(len(columns[0]))
        stack = np.zeros((len(each), size, size))
        for (i, j), rate in zip(formulas, rates(*columns)):
            stack[:, i, j] = rate
        values, vectors = np.linalg.eig(stack)
        top = values.real.argmax(axis=1)
        unit = np.eye(size)[top][..., None]
        v = np.linalg.solve(vectors.transpose(0, 2, 1), unit)[..., 0]
        w = vectors[each, :, top]
        v, w = np.ascontiguousarray(v.real.T), np.ascontiguousarray(w.real.T)
        result = np.zeros((len(symbols), len(each)))
        for (k, (i, j), _), slope in zip(terms, slopes(*columns)):
            result[k] += v[i] * w[j] * slope
        return values[each, top].real, result

    return run


def euler_lotka(model: sd.Model):
    """``f(z, *parameters)``, which is 0 at λ, in plain arithmetic that any library can trace.

    All stages but the first are eliminated from the sparse matrix. This is the equation that
    symdemog solves. It holds only while every draw is valid and the first stage is in the group
    that grows fastest, which the peers do not check.
    """
    symbols, formulas = entries(model)
    rates = sympy.lambdify(symbols, list(formulas.values()), modules=[], cse=True)

    def residual(z, *parameters):
        a = dict(zip(formulas, rates(*parameters)))
        for k in range(len(model.stages) - 1, 0, -1):
            inverse = 1 / (z - a.pop((k, k), 0))
            row = {j: a.pop((k, j)) * inverse for j in range(k) if (k, j) in a}
            for i in [i for i in range(k) if (i, k) in a]:
                entry = a.pop((i, k))
                for j, x in row.items():
                    a[i, j] = a[i, j] + entry * x if (i, j) in a else entry * x
        return z / a[0, 0] - 1

    return residual


def casadi(model: sd.Model, threads: int, compiled: bool = False):
    """A root-finder started at the model's λ, the implicit function theorem, and ``map``.

    It takes a table with a row for each draw, through a buffer, which spares CasADi's slow
    conversion of arrays. ``compiled`` has CasADi generate C and build it.
    """
    import casadi as ca

    count, block = len(model.parameters), 250
    z, p = ca.SX.sym("z"), ca.SX.sym("p", count)
    residual = ca.cse(euler_lotka(model)(z, *ca.vertsplit(p)))
    gradient = ca.gradient(residual, ca.vertcat(z, p))
    slopes = ca.Function("slopes", [z, p], [-gradient[1:] / gradient[0]], {"cse": True})
    equation = ca.Function("equation", [z, p], [residual])
    newton = ca.rootfinder("newton", "fast_newton", equation, {"abstol": 1e-10})
    draw = ca.MX.sym("draw", count)
    root = newton(sd.growth_rate(model), draw)
    one = ca.Function("one", [draw], [ca.vertcat(root, slopes(root, draw))])
    some = one.map(block)
    if compiled:
        flags = {"flags": ["-O3", "-march=native"], "cleanup": False}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            library = ca.Importer(
                some.generate("peer.c"), "shell", flags | {"directory": folder + "/"}
            )
            some = ca.external(some.name(), library)
    mapped = {}

    def run(table):
        if len(table) not in mapped:
            mapped[len(table)] = some.map(len(table) // block, "thread", threads)
        result = np.empty((len(table), count + 1))
        buffer, evaluate = mapped[len(table)].buffer()
        buffer.set_arg(0, memoryview(table))
        buffer.set_res(0, memoryview(result))
        evaluate()
        return result[:, 0], result[:, 1:].T

    return run


def jax_root(model: sd.Model, steps: int = 0, block: int = 0):
    """``custom_root`` on the same equation, under ``jit``, ``vmap`` and ``value_and_grad``.

    Newton's method loops until it converges, or is unrolled to some ``steps``, which lets XLA fuse
    them. It takes all draws at once, or a ``block`` that fits the cache.
    """
    import jax

    jax.config.update("jax_enable_x64", True)
    residual, start = euler_lotka(model), sd.growth_rate(model)

    def newton(f, z):
        def step(state):
            value, slope = jax.jvp(f, (state[0],), (1.0,))
            return state[0] - value / slope, value

        if steps:
            return jax.lax.fori_loop(0, steps, lambda _, x: step(x), (z, 1.0), unroll=True)[0]
        return jax.lax.while_loop(lambda state: abs(state[1]) > 1e-8, step, (z, 1.0))[0]

    @jax.value_and_grad
    def one(p):
        return jax.lax.custom_root(
            lambda z: residual(z, *p), start, newton, lambda g, y: y / g(1.0)
        )

    many = jax.jit(partial(jax.lax.map, one, batch_size=block) if block else jax.vmap(one))
    return lambda draws: jax.block_until_ready(many([draws[name] for name in model.parameters]))


def jax_eigenvalues(model: sd.Model):
    """What JAX gives with no derivation by hand: the gradient of ``eigvals``."""
    import jax

    jax.config.update("jax_enable_x64", True)
    (symbols, formulas), size = entries(model), len(model.stages)
    rates = sympy.lambdify(symbols, list(formulas.values()), modules=[], cse=True)
    cells = tuple(np.array(list(formulas)).T)

    def one(p):
        matrix = jax.numpy.zeros((size, size)).at[cells].set(jax.numpy.stack(rates(*p)))
        return jax.numpy.linalg.eigvals(matrix).real.max()

    many = jax.jit(jax.vmap(jax.value_and_grad(one)))
    return lambda draws: jax.block_until_ready(many([draws[name] for name in model.parameters]))


def _rows(columns):
    return np.stack(list(columns.values()), axis=1)


def _on_device(columns):
    import jax

    return jax.block_until_ready(jax.device_put(columns))


# The fewest steps of Newton's method with which every draw passes the comparison.
STEPS = dict(zip(SPARSE, (4, 6, 3)))


def peers(name):
    """For each: the modules or programs that it needs, its maker, its layout, and the draws."""
    unrolled, threaded = partial(jax_root, steps=STEPS[name]), partial(casadi, threads=2)
    as_c, many = partial(threaded, compiled=True), 500_000
    return {
        "Stacked `eig`, one thread": ([], stacked_eig, dict, 2000),
        "JAX, gradient of `eigvals`": (["jax"], jax_eigenvalues, _on_device, 2000),
        "CasADi, root-finder": (["casadi"], threaded, _rows, 100_000),
        "CasADi, root-finder built as C": (["casadi", "gcc"], as_c, _rows, many),
        "JAX, root-finder in a loop": (["jax"], partial(jax_root, block=10_000), _on_device, many),
        "JAX, root-finder unrolled": (["jax"], unrolled, _on_device, many),
        "JAX, unrolled in blocks": (["jax"], partial(unrolled, block=10_000), _on_device, many),
    }


def main() -> None:
    rows = []
    for name in SPARSE:
        model = named(name)
        columns = draws(model, 500_000)
        fast = symdemog(model, backend="numba", threads=2)
        expected, ours = fast(columns), each_draw(fast, columns)
        rows.append([name, "symdemog, Numba", 500_000, f"{ours * 1e9:,.0f}", "", ""])
        for label, (needs, make, layout, count) in peers(name).items():
            if missing := [x for x in needs if not (find_spec(x) or shutil.which(x))]:
                rows.append([name, label, "", f"needs {', '.join(missing)}", "", ""])
                continue
            start = time.perf_counter()
            run = partial(make(model), layout(first(columns, count)))
            found, setup = run(), time.perf_counter() - start
            assert_agree(found, expected)
            theirs = min(timeit.repeat(run, number=1, repeat=7 if count == 500_000 else 3)) / count
            figures = f"{theirs * 1e9:,.0f}", f"{theirs / ours:,.1f}", f"{setup:.1f}"
            rows.append([name, label, count, *figures])
    heads = ["Draws", "ns a draw", "Times symdemog's", "Building and first run (s)"]
    print_table("λ and all sensitivities, two threads", ["Model", "Route", *heads], rows)
