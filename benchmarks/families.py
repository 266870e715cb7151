"""Formulas for any number of ages, from the life cycle to the printed text."""

import numpy as np
from sympy.core.cache import clear_cache

import symdemog as sd
from benchmarks.timing import once, print_table
from symdemog._backends.tracks import facts, nodes

COLE = {"survival": {"age[i] -> age[i+1]": 1}, "fertility": {"age[i] -> age[1]": "b"}}
JOBS = {
    "Euler-Lotka": lambda: sd.euler_lotka(sd.example("leslie-family")),
    "Fisher": lambda: sd.derive(sd.reproductive_value, sd.example("leslie-family")),
    "Hamilton, both": lambda: sd.derive(sd.intrinsic_rate, sd.example("leslie-family")),
    "Lande": lambda: sd.derive(sd.growth_rate, sd.example("owl-family"), "alpha"),
    "Lande, with alpha = 500": lambda: sd.derive(
        sd.growth_rate, sd.example("owl-family").at(alpha=500), "alpha"
    ),
    "Cole": lambda: sd.euler_lotka(sd.ModelFamily(stages=["age[1..omega]"], **COLE)),
    "Cooch et al., by state": lambda: sd.derive(
        sd.growth_rate, sd.example("recruitment-family"), ["a[k]", "B[k]"]
    ),
}


def seconds(job):
    """With nothing remembered but the imports."""
    clear_cache()
    for x in (*vars(nodes).values(), *vars(facts).values()):
        getattr(x, "cache_clear", lambda: None)()
    return once(lambda: str(job()))[0]


def main():
    seconds(JOBS["Lande"])
    rows = [[name, f"{min(seconds(job) for _ in range(3)):.2f}"] for name, job in JOBS.items()]
    print_table("Seconds of CPU time.", ["Result", "Time"], rows)
    fast, ages = sd.compile(sd.growth_rate, sd.example("owl-family")), np.linspace(2, 9, 200)
    fast(alpha=3)
    each = 1000 * seconds(lambda: fast(alpha=ages).value[0]) / ages.size
    print(f"A batch over alpha, with all sensitivities: {each:.1f} ms a draw.")


if __name__ == "__main__":
    main()
