"""The cost of age-stage models: 100 and 1,000 ages by 50 stages."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import symdemog as sd
from benchmarks.timing import least_cpu_time

STAGES = 50
AGES = (100, 1000)


def model_of(ages: int, by_formula: bool) -> Any:
    """Survival is near 1, so that the oldest ages still count."""
    if by_formula:
        return sd.AgeStageModel(
            stages=range(1, STAGES + 1),
            ages=ages,
            last_age="die",
            covariates={"size": np.linspace(0, 1, STAGES)},
            survival="logistic(b0 + b1*size + b2*age)",
            switching_weights="exp(-(size_next - size - g)^2/w)",
            parameters={"b0": 5, "b1": 1, "b2": -0.001, "g": 0.01, "w": 0.1},
        )
    random = np.random.default_rng(0)
    return sd.AgeStageModel(
        survival=random.uniform(0.99, 1, (ages, STAGES)),
        switching=random.dirichlet(np.ones(STAGES), (ages, STAGES)).transpose(0, 2, 1),
        last_age="die",
    )


def by_hand(model: Any) -> tuple[np.ndarray, float, np.ndarray]:
    """N(0), life expectancy and eq. 9 of Steiner et al. (2012), in plain NumPy."""
    p = model.survival.to_numpy()
    q = model.switching.to_numpy().reshape(-1, STAGES, STAGES)
    durations, later = np.eye(STAGES), np.empty(p.shape)
    for age in reversed(range(len(p))):
        later[age] = durations.sum(0) @ q[age]
        durations = np.eye(STAGES) + durations @ (q[age] * p[age])
    alive = [np.eye(STAGES)[0]]
    for age in range(len(p) - 1):
        alive.append(q[age] @ (p[age] * alive[-1]))
    return durations, durations[:, 0].sum(), later * alive


def measured(task: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the least CPU time of five runs, and the peak memory in MB."""
    seconds, result = least_cpu_time(task)
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, seconds, peak / 1e6


def main() -> None:
    life = partial(sd.life_expectancy, start="1")
    tasks = {
        "stage durations N(0)": sd.stage_durations,
        "life expectancy": life,
        "its sensitivity to every p(a,j)": lambda model: sd.sensitivity(life, model, "survival"),
    }
    print("| Rates | Result | 100 ages | 1,000 ages | Time ratio | Memory ratio | Cost in values |")
    print("|---|---|---|---|---|---|---|")
    for kind in ("numbers", "formulas"):
        costs: dict[str, list[tuple[float, float]]] = {name: [] for name in tasks}
        for ages in AGES:
            model = model_of(ages, kind == "formulas")
            for (name, task), expected in zip(tasks.items(), by_hand(model)):
                result, *cost = measured(partial(task, model))
                np.testing.assert_allclose(result, expected, rtol=1e-10)
                costs[name].append((cost[0], cost[1]))
        for name, (few, many) in costs.items():
            cells = [f"{seconds * 1e3:.0f} ms, {peak:.0f} MB" for seconds, peak in (few, many)]
            cells += [f"{b / a:.1f}" for a, b in zip(few, many)]
            values = zip((few, many), costs["life expectancy"])
            cells.append(" and ".join(f"{own[0] / value[0]:.1f}" for own, value in values))
            print(f"| {kind} | {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
