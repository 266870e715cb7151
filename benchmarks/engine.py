"""λ, both eigenvectors and the sensitivity matrix of a plain matrix of 500 stages."""

import timeit

import numpy as np
import scipy.linalg

import symdemog as sd

STAGES = 500


def matrices() -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    size = np.linspace(0, 1, STAGES)
    growth = np.exp(-(((size[:, None] - 0.1 - 0.85 * size) / 0.08) ** 2) / 2)
    seedlings = np.exp(-size / 0.05)
    kernel = 0.8 * growth / growth.sum(0) + np.outer(seedlings / seedlings.sum(), size**2)
    return {"Dense, random": random.random((STAGES, STAGES)), "Growth kernel": kernel}


def ours(matrix: np.ndarray) -> np.ndarray:
    model = sd.Model(matrix)
    sd.growth_rate(model), sd.stable_stage(model), sd.reproductive_value(model)
    return sd.sensitivity(sd.growth_rate, model, "projection").to_numpy()


def by_eig(matrix: np.ndarray) -> np.ndarray:
    rates, left, right = scipy.linalg.eig(matrix, left=True)
    v, w = (vectors[:, rates.real.argmax()].real for vectors in (left, right))
    return np.outer(v, w) / (v @ w)


def main() -> None:
    print("| Matrix | symdemog (s) | One `scipy.linalg.eig` (s) |\n|---|---|---|")
    for name, matrix in matrices().items():
        np.testing.assert_allclose(ours(matrix), by_eig(matrix), rtol=1e-6, atol=1e-12)
        mine = min(timeit.repeat(lambda a=matrix: ours(a), number=1, repeat=3))
        other = min(timeit.repeat(lambda a=matrix: scipy.linalg.eig(a), number=1, repeat=3))
        print(f"| {name} | {mine:.3f} | {other:.3f} |")


if __name__ == "__main__":
    main()
