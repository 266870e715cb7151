"""Published models, and values for them from popdemo 1.3-2, Rage 1.9.0, luckieR and matpopmod."""

import numpy as np

import symdemog as sd


def split(matrix):
    """The first row is fertility, and the rest survival."""
    births = np.zeros_like(matrix := np.array(matrix, dtype=float))
    births[0] = matrix[0]
    return sd.Model(survival=matrix - births, fertility=births)


def _tortoise():
    matrix = np.diag([0, 0.567, 0.567, 0.604, 0.56, 0.678, 0.851, 0.86])
    matrix += np.diag([0.716, 0.149, 0.149, 0.235, 0.225, 0.249, 0.016], -1)
    matrix[0, 5:] = 1.3, 1.98, 2.57
    return matrix


def _usa():
    survival = [0.9967, 0.99837, 0.9978, 0.99672, 0.99607, 0.99472, 0.9924, 0.98867, 0.98274]
    matrix = np.diag(survival, -1)
    matrix[0, 1:] = 0.00102, 0.08515, 0.30574, 0.40002, 0.28061, 0.1526, 0.0642, 0.01483, 0.00089
    return matrix


# Doak et al. (1994); Keyfitz and Caswell (2005), example 7.2; Caswell (2001), example 5.1.
TORTOISE, USA = split(_tortoise()), split(_usa())
WHALE = split(
    [[0, 0.0043, 0.1132, 0], [0.9775, 0.9111, 0, 0], [0, 0.0736, 0.9534, 0], [0, 0, 0.0452, 0.9804]]
)
# Bernardelli (1941).
BEETLE = sd.Model([[0, 0, 6], ["1/2", 0, 0], [0, "1/3", 0]])
# Its eigenvalues are 2 and -1 ± i.
PAIR = sd.Model([[0, 4, 16], [0.5, 0, 0], [0, 0.5, 0]])
# Rage's mpm1.
PLANT = sd.Model(
    stages=["seed", "small", "medium", "large", "dormant"],
    survival=[
        [0.10, 0, 0, 0, 0],
        [0.05, 0.12, 0.10, 0, 0],
        [0, 0.35, 0.12, 0.23, 0.12],
        [0, 0.03, 0.28, 0.52, 0.10],
        [0, 0, 0.16, 0.11, 0.17],
    ],
    fertility={"medium -> seed": 17.9, "large -> seed": 45.6},
)
