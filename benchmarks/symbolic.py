"""The characteristic polynomial and every sensitivity of λ as SymPy expressions.

The baseline is ``Matrix.charpoly`` followed by ``diff`` in λ and in each parameter. A second
table times the same sensitivities as printed forms, with their length.
"""

import gc
import time
from collections.abc import Callable
from typing import Any

import mpmath
import sympy
from sympy.core.cache import clear_cache

import symdemog as sd
from benchmarks.models import named

RATE = sympy.Symbol("lambda")
COMPARED = ("Lefkovitch-6", "Dense-6", "Leslie-30")


def ours(model: sd.Model) -> tuple[Any, list[Any]]:
    polynomial = sd.characteristic_polynomial(model).expr
    return polynomial, list(sd.derive(sd.growth_rate, model, list(model.parameters)).expr)


def printed(model: sd.Model) -> str:
    return str(sd.derive(sd.growth_rate, model, list(model.parameters)))


def plain(matrix: Any, names: list[str]) -> tuple[Any, list[Any]]:
    polynomial = matrix.charpoly(RATE).as_expr()
    slope = polynomial.diff(RATE)
    return polynomial, [-polynomial.diff(sympy.Symbol(name)) / slope for name in names]


def timed(job: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    clear_cache()
    gc.collect()
    start = time.perf_counter()
    result = job(*arguments)
    return time.perf_counter() - start, result


def values(model: sd.Model, result: tuple[Any, list[Any]]) -> list[Any]:
    """The polynomial beside its root, and the sensitivities at it, to 50 digits."""
    point = {sympy.Symbol(k): sympy.Float(repr(x), 50) for k, x in model.parameters.items()}
    rate = sympy.Float(sd.evaluate(sd.growth_rate, model, digits=50), 50)
    polynomial, sensitivities = result
    at_root = sympy.Matrix(sensitivities).xreplace(point | {RATE: rate})
    return [polynomial.xreplace(point | {RATE: rate + 1}), *at_root]


def main() -> None:
    ours(named("Lefkovitch-2"))  # imports are not part of either side
    print("| Model | symdemog (s) | Plain SymPy (s) | Ratio |\n|---|---|---|---|")
    for name in (*COMPARED, "Lefkovitch-20"):
        model = named(name)
        # A new model for each run, so that nothing is remembered.
        seconds, result = min((timed(ours, named(name)) for _ in range(3)), key=lambda x: x[0])
        if name not in COMPARED:
            print(f"| {name} | {seconds:.3f} | not run | |")
            continue
        matrix = sympy.Matrix(model.formulas().map(sympy.parse_expr).to_numpy())
        baseline, expected = timed(plain, matrix, list(model.parameters))
        for a, b in zip(values(model, result), values(model, expected), strict=True):
            assert mpmath.almosteq(a, b, rel_eps=1e-14), name
        print(f"| {name} | {seconds:.3f} | {baseline:.1f} | {baseline / seconds:.0f} |")
    print("\n| Model | Printed (s) | Characters |\n|---|---|---|")
    for name in ("Lefkovitch-6", "Lefkovitch-25", "Lefkovitch-100", "Leslie-100"):
        seconds, text = min(timed(printed, named(name)) for _ in range(3))
        print(f"| {name} | {seconds:.2f} | {len(text):,} |")


if __name__ == "__main__":
    main()
