"""Fixed points and signed solves in balls that surely hold them, so that a claim can be refuted."""

from __future__ import annotations

from typing import Any

import flint
import numpy as np

from symdemog._backends.arrays import each
from symdemog._backends.balls import Balls, ball, middle
from symdemog._backends.dynamics.maps import in_cells, linear_system
from symdemog._backends.numeric.digits import Digits
from symdemog._errors import NoAnswerError


def _matrix(x: np.ndarray) -> Any:
    return flint.arb_mat(len(x), x.size // len(x), [flint.arb(ball(y)) for y in x.flat])


def solve_in_balls(matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.fromiter(_matrix(matrix).solve(_matrix(b), nonstop=True).entries(), dtype=object)


def fixed_point_in_balls(branch: Any, theta: np.ndarray) -> np.ndarray:
    """By the interval Newton method: a box that its step maps into itself holds one."""
    field = Digits(flint.ctx.dps)
    x = each(ball, branch(field, each(lambda y: middle(y, field.ctx), theta)))
    arithmetic, present = in_cells(Balls()), np.flatnonzero(x != 0)
    box = x * flint.arb(1, flint.fmpq(1, 10 ** (field.digits // 2)))
    matrix = linear_system(branch.rule, box, theta, arithmetic)[0][np.ix_(present, present)]
    x[present] += solve_in_balls(
        matrix, linear_system(branch.rule, x, theta, arithmetic)[1][present]
    )
    if not all(box[k].contains_interior(x[k]) for k in present):
        raise NoAnswerError(f"The {branch.kind} could not be enclosed.")
    return x
