"""The stochastic growth rate and its elasticities, against a plain simulation."""

import numpy as np

import symdemog as sd
from benchmarks.timing import least_cpu_time, print_table

CHAINS, STEPS = 1000, 400
HUDSONIA = -0.036625853074


def noisy(stages: int, environments: int, noise: float = 0.3) -> np.ndarray:
    """Lefkovitch matrices whose entries are each multiplied by a lognormal factor."""
    mean = 0.63 * np.eye(stages) + 0.27 * np.eye(stages, k=-1)
    mean[0, stages // 2 :] += 2
    random = np.random.default_rng(0)
    return mean * random.lognormal(0, noise, (environments, stages, stages))


def simulate(matrices: np.ndarray, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The mean log growth of each row of ``x``, which moves on."""
    logs = np.zeros(len(x))
    for _ in range(STEPS):
        images = np.einsum("cij,cj->ci", matrices[random.integers(len(matrices), size=len(x))], x)
        totals = images.sum(1)
        np.divide(images, totals[:, None], out=x)
        logs += np.log(totals)
    return logs / STEPS


def baseline(matrices: np.ndarray, value: float, error: float) -> float:
    """The seconds that it needs for that standard error. Forgetting the start costs it nothing."""
    random, x = np.random.default_rng(0), np.ones((CHAINS, matrices.shape[1]))
    simulate(matrices, x, random)
    seconds, rates = least_cpu_time(lambda: simulate(matrices, x, random))
    own = rates.std() / CHAINS**0.5
    assert abs(rates.mean() - value) < 5 * own
    return seconds * (own / error) ** 2


def timed(job, matrices: np.ndarray):
    """On a new model each time, since a model keeps what it has found."""
    models = [sd.StochasticModel(matrices) for _ in range(5)]
    return least_cpu_time(lambda: job(models.pop()))


def all_elasticities(model):
    return [sd.stochastic_elasticity(model, to) for to in ("mean", "sd", "total")]


def main() -> None:
    example = sd.example("hudsonia")
    matrices = np.array([example.matrix(year) for year in example.environments])
    seconds, value = timed(sd.log_stochastic_growth_rate, matrices)
    assert abs(value - HUDSONIA) < 1e-10
    other = baseline(matrices, value, 1e-4)
    slopes, _ = timed(all_elasticities, matrices)
    rows = [
        ["Hudsonia's log λs to 1e-10", seconds, "The baseline to 1e-4", other],
        ["All its elasticities", slopes, "The value", seconds],
    ]
    seconds, found = timed(sd.stochastic_accuracy, matrices := noisy(20, 10))
    other = baseline(matrices, found.value, found.error)
    job = f"20 stages and 10 environments, to {found.error:.0e}"
    rows.append([job, seconds, "The baseline at that error", other])
    slopes, _ = timed(lambda x: sd.stochastic_accuracy(x, sd.stochastic_elasticity), matrices)
    rows.append(["All its elasticities", slopes, "The value", seconds])
    print_table(
        "Seconds of CPU time.",
        ["Job", "symdemog", "Compared with", "Its time", "Ratio of the two"],
        [[job, f"{a:.2g}", rival, f"{b:.2g}", f"{a / b:.2g}"] for job, a, rival, b in rows],
    )


if __name__ == "__main__":
    main()
