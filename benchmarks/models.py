"""The models that the benchmarks use."""

import numpy as np

import symdemog as sd

SPARSE = ("Recruitment-6", "Lefkovitch-10", "Leslie-30")


def lefkovitch(n: int, s: float = 0.9, g: float = 0.3, f: float = 2) -> sd.Model:
    """Stay with s(1 - g), grow with s g; the stages above n/2 breed."""
    survival = {f"{n} -> {n}": f"s_{n}"}
    for j in range(1, n):
        survival |= {f"{j} -> {j}": f"s_{j}*(1 - g_{j})", f"{j} -> {j + 1}": f"s_{j}*g_{j}"}
    breeders = range(n // 2 + 1, n + 1)
    return sd.Model(
        survival=survival,
        fertility={f"{j} -> 1": f"f_{j}" for j in breeders},
        parameters={f"s_{j}": s for j in range(1, n + 1)}
        | {f"g_{j}": g for j in range(1, n)}
        | {f"f_{j}": f for j in breeders},
        name=f"Lefkovitch-{n}",
    )


def leslie(n: int, s: float = 0.88, f: float = 0.2) -> sd.Model:
    return sd.Model(
        survival={f"{j} -> {j + 1}": f"s_{j}" for j in range(1, n)},
        fertility={f"{j} -> 1": f"f_{j}" for j in range(1, n + 1)},
        parameters={f"s_{j}": s for j in range(1, n)} | {f"f_{j}": f for j in range(1, n + 1)},
        name=f"Leslie-{n}",
    )


def dense(n: int) -> sd.Model:
    names = [[f"a_{i}_{j}" for j in range(1, n + 1)] for i in range(1, n + 1)]
    values = {name: 1 / n for row in names for name in row}
    return sd.Model(names, parameters=values, name=f"Dense-{n}")


def named(name: str) -> sd.Model:
    """A model by a name such as "Leslie-30"."""
    kind, size = name.lower().split("-")
    builders = {"lefkovitch": lefkovitch, "leslie": leslie, "dense": dense}
    return builders[kind](int(size)) if kind in builders else sd.example(name.lower())


def draws(model: sd.Model, count: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Each value times an independent uniform factor between 0.9 and 1.1."""
    random = np.random.default_rng(seed)
    return {name: x * random.uniform(0.9, 1.1, count) for name, x in model.parameters.items()}
