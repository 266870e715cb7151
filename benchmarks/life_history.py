"""The full life history of a 200-stage model, against its eigendecomposition and passage solves."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

import symdemog as sd
from benchmarks.timing import least_cpu_time

SIZE = 200
ASKED = (50, 100, 150)

Results = dict[str, Any]


def life_cycles() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Survival and fertility: a chain of sizes, ages, and a dense kernel with ten newborn types."""
    stage, random = np.arange(SIZE), np.random.default_rng(1)
    births = np.zeros((SIZE, SIZE))
    births[0, SIZE // 2 :] = 2
    chain = np.diag([0.63] * (SIZE - 1) + [0.9]) + np.diag([0.27] * (SIZE - 1), -1)
    kernel = np.exp(-(((stage[:, None] - 0.9 * stage - 15) / 25) ** 2))
    kernel *= random.uniform(0.5, 0.9, SIZE) / kernel.sum(0)
    seeds = np.zeros((SIZE, SIZE))
    seeds[:10, SIZE // 2 :] = random.uniform(0, 2, (10, SIZE // 2))
    return {
        "Lefkovitch": (chain, births),
        "Leslie": (np.diag([0.98] * (SIZE - 1), -1), births),
        "Dense": (kernel, seeds),
    }


def baseline(u: np.ndarray, f: np.ndarray) -> Results:
    """Both sets of eigenvectors, and eq. 9 of Cochran and Ellner for each stage asked about."""
    results = {"growth_rate": linalg.eig(u + f, left=True)[0].real.max()}
    for stage in ASKED:
        stopped = u.copy()
        stopped[:, stage] = 0
        visits = np.linalg.inv(np.eye(SIZE) - stopped)
        results[f"first_passage_time {stage}"] = visits[stage] @ visits[:, 0] / visits[stage, 0] - 1
    return results


def summaries(model: sd.Model) -> Results:
    """Every mean, variance and probability, for all stages."""
    whole = """growth_rate stable_stage reproductive_value net_reproductive_rate life_expectancy
        lifespan_variance maturity_probability age_at_maturity age_at_maturity_variance
        earliest_age_at_maturity lifetime_offspring weighted_lifetime_offspring newborn_distribution
        mean_age_in_stage age_in_stage_variance mean_age_of_residence age_of_residence_variance
        generation_time_growth generation_time_parents generation_time_cohort age_at_reproduction
        age_at_reproduction_variance"""
    results = {name: getattr(sd, name)(model) for name in whole.split()}
    for stage in ASKED:
        for quantity in (
            sd.first_passage_probability,
            sd.first_passage_time,
            sd.first_passage_time_variance,
            sd.conditional_lifespan,
            sd.conditional_lifespan_variance,
        ):
            results[f"{quantity.__name__} {stage}"] = quantity(model, model.stages[stage]).iloc[0]
    return results


def tables(model: sd.Model) -> Results:
    """The tables over age, each to its full length."""
    return {
        "life_table": sd.life_table(model),
        "stable_age": sd.stable_age(model),
        "age_in_stage_distribution": sd.age_in_stage_distribution(model),
        "lifespan_distribution": sd.lifespan_distribution(model, "1"),
        "age_at_maturity_distribution": sd.age_at_maturity_distribution(model, "1"),
    }


def row(name: str, u: np.ndarray, f: np.ndarray) -> str:
    def model() -> sd.Model:  # a new one for each run, so that no work is reused
        return sd.Model(survival=u, fertility=f)

    base, expected = least_cpu_time(lambda: baseline(u, f))
    short, found = least_cpu_time(lambda: summaries(model()))
    full, _ = least_cpu_time(lambda: summaries(fresh := model()) | tables(fresh))
    gap = max(abs(found[key] / value - 1) for key, value in expected.items())
    return (
        f"| {name}-{SIZE} | {base * 1e3:.0f} ms | {short * 1e3:.0f} ms ({short / base:.1f}×) "
        f"| {full * 1e3:.0f} ms ({full / base:.1f}×) | {gap:.0e} |"
    )


def main() -> None:
    print(
        f"| Model | Eigendecomposition and {len(ASKED)} passage solves | 37 means, variances and "
        "probabilities | With 5 tables over age | Largest relative difference |"
    )
    print("|---|---|---|---|---|")
    for name, (u, f) in life_cycles().items():
        print(row(name, u, f), flush=True)


if __name__ == "__main__":
    main()
