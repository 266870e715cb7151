"""log λs, its slopes and the variance of log growth, for a whole life cycle.

Each function takes the matrices and the chances of ``whole_process``.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from symdemog._algebra.primitives import Sampled
from symdemog._backends.stochastic import pairs
from symdemog._backends.stochastic.growth import log_growth
from symdemog._backends.stochastic.process import Part, parts_of, whole_process
from symdemog._errors import NoAnswerError, TieError


def _error(result: Sampled) -> float:
    return float(np.linalg.norm(result.noise))


def leading_parts(parts: list[Part], seed: int, effort: float) -> list[tuple[Part, Sampled]]:
    """The fastest part, and any that cannot be told from it."""
    found = [(part, log_growth(part.process, seed, effort)) for part in parts]
    found.sort(key=lambda pair: -pair[1].value)
    best = found[0][1]
    return [
        (part, x)
        for part, x in found
        if best.value - x.value <= 3 * (_error(best) + _error(x)) + 1e-14
    ]


def log_rate(matrices: np.ndarray, chain: np.ndarray, *, seed: int, effort: float) -> Sampled:
    if not (parts := list(parts_of(whole_process(matrices, chain)))):
        return Sampled.exact(-np.inf)
    rivals = [result for _, result in leading_parts(parts, seed, effort)]
    return max(rivals, key=_error)._replace(value=rivals[0].value)


def _sole_part(matrices: np.ndarray, chain: np.ndarray, seed: int, effort: float) -> Part:
    if not (parts := list(parts_of(whole_process(matrices, chain)))):
        raise NoAnswerError(
            "λs is 0, because some run of environments leaves no one alive. So it has no "
            "sensitivities or variance. Check for a missing rate."
        )
    if len(parts) > 1:
        parts = [part for part, _ in leading_parts(parts, seed, effort)]
    if len(parts) > 1:
        raise TieError(
            "Separate groups of stages tie for λs, within its error, so it has no sensitivities "
            "or variance. Analyse each group alone, or add movement between them."
        )
    return parts[0]


def slopes(
    matrices: np.ndarray, chain: np.ndarray, *, seed: int, effort: float, of_chances: bool
) -> Sampled:
    """In the entries of the matrices, then if asked in those of the chain, as one vector.

    NaN for a zero whose opening would change the structure of the life cycle.
    """
    part = _sole_part(matrices, chain, seed, effort)
    process, count = part.process, part.process.matrices.size
    edges = np.c_[process.source, process.target, process.which]
    if process.present.all() and len(part.stages) == matrices.shape[1]:
        state = {origin: k for k, origin in enumerate(part.origin.tolist())}
        for which, source in np.argwhere(chain == 0).tolist():
            if {source, target := which * (chain.shape[1] > 1)} <= state.keys():
                edge = [[state[source], state[target], which]]
                opened = np.r_[edges[: len(process.chance)], edge].T
                if not process._replace(source=opened[0], target=opened[1], which=opened[2]).dies():
                    edges = np.r_[edges, edge]

    def measure(*rules: list[pairs.Rule]) -> np.ndarray:
        first = pairs.matrix_slopes(process, *rules)
        return np.r_[first, pairs.chance_slopes(process, edges, *rules)] if of_chances else first

    sizes = np.r_[process.matrices.ravel(), chain[edges[:, 2], part.origin[edges[:, 0]]]]
    sizes = sizes if of_chances else sizes[:count]
    found = pairs.over_pairs(process, measure, sizes, seed, effort)
    rows = np.r_[[found.value], found.noise]
    by_entry = np.zeros((len(rows), *matrices.shape))
    block = rows[:, :count].reshape(len(rows), *process.matrices.shape)
    by_entry[:, :, part.stages[:, None], part.stages] = block * part.scale[:, None] / part.scale
    by_entry[:, part.opens] = np.nan
    by_chance = np.zeros((len(rows), *chain.shape))
    if of_chances:
        by_chance[:, :, part.origin] = np.nan
        cells = edges[:, 2], part.origin[edges[:, 0]]
        by_chance[:, *cells] = 0
        np.add.at(by_chance.transpose(1, 2, 0), cells, rows[:, count:].T)
    rows = np.c_[by_entry.reshape(len(rows), -1), by_chance.reshape(len(rows), -1)]
    return Sampled(rows[0], rows[1:], found.method)


def log_variance(matrices: np.ndarray, chain: np.ndarray, *, seed: int, effort: float) -> Sampled:
    part = _sole_part(matrices, chain, seed, effort)
    if len(set(part.origin)) < len(part.origin):
        raise NoAnswerError(
            "The life cycle is periodic, so its cohorts never mix and the log of their total is "
            "not normal. Use stochastic_projection."
        )
    measure = partial(pairs.variance, part.process)
    found = pairs.over_pairs(part.process, measure, np.ones(1), seed, effort)
    return Sampled(np.maximum(found.value[0], 0), found.noise[:, 0], found.method)
