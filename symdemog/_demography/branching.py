"""The chance that a line of descent dies out, as the least fixed point of a generating function."""

from __future__ import annotations

import operator
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, ones, zeros
from symdemog._algebra.primitives import Primitive, function, nonzero, outer, require, solve
from symdemog._algebra.tolerances import ROUNDING
from symdemog._algebra.words import is_finite
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats

LAWS = ("poisson", "bernoulli", "fixed")
# The arithmetic of a field, on graphs.
_GRAPHS: Any = SimpleNamespace(
    function=function, matmul=operator.matmul, multiply=operator.mul, divide=operator.truediv
)


def extinction(law: str, survival: Array, offspring: Array, dying: Array) -> Array:
    """The least ``q`` with ``q = b(q) (dying + U' q)``."""
    return _EXTINCTION[law](survival, offspring, dying, shape=dying.shape)


def generating(field: Floats, law: str, offspring: Any, q: Any) -> tuple[Any, Any]:
    """The generating function ``b_j(q)`` of the births of one step, and each ``∂b_j / ∂q_i``."""
    if law == "bernoulli":
        return field.function("snapped", 1 - offspring.sum(0), ROUNDING) + q @ offspring, offspring
    if law == "poisson":
        b = field.function("exp", field.matmul(q - 1, offspring))
        return b, offspring * b
    b = field.function("exp", field.matmul(field.function("log", q), offspring))
    return b, field.multiply(offspring, field.divide(b, q.reshape(q.size, 1)))


def _step(field: Floats, law: str, u: Any, offspring: Any, dying: Any, q: Any) -> tuple[Any, ...]:
    """The two factors of the next ``q``, and the transpose of its Jacobian."""
    (b, slopes), own = generating(field, law, offspring, q), dying + q @ u
    return b, own, u * b + field.multiply(slopes, own)


def _least_root(law: str, field: Floats, u: np.ndarray, offspring: np.ndarray, dying: Any) -> Any:
    """The stages where it is 0 or 1 follow from the life cycle, so a double root is never sought.

    For the rest, Newton's steps rise to it from below (Etessami and Yannakakis 2009).
    """
    size, one = len(u), field.array(np.ones(1))[0]
    mortal, whole = _can_die_out(law, u, offspring, dying), Dominant(field, u + offspring)
    most = one + min(ROUNDING, 2**20 * field.epsilon)
    growing = [k for group, x in zip(whole.groups, whole.radii) if x.value > most for k in group]
    hopeful = np.isin(range(size), whole.graph.ancestors([*growing, *np.flatnonzero(~mortal)]))
    q, free, last = field.array(1.0 - hopeful), np.flatnonzero(hopeful & mortal), np.inf
    if not len(free):
        return q
    for _ in range(10 * size + 8 * int(-field.function("log", field.epsilon))):
        above = np.where(mortal & (q == 0), one * 1e-300, q)  # a slope at 0 would be 0/0
        b, own, jacobian = _step(field, law, u, offspring, dying, above)
        if (factors := field.factor(one, jacobian[np.ix_(free, free)])) is None:
            break
        change = factors.solve((b * own - q)[free], transposed=True)
        q[free] = np.minimum(q[free] + change, one)
        # Until rounding takes over, every change is positive.
        moved = (abs(change) / above[free]).max()
        if moved <= field.epsilon or (last <= moved < 1e-3 and (change <= 0).any()):
            spread = factors.solve(q[free], transposed=True) / above[free]
            field.note(spread.max() * max(1, offspring.sum(0).max()))
            return q
        last = moved
    field.note(field.infinity)
    return q


def _can_die_out(law: str, u: np.ndarray, offspring: np.ndarray, dying: Any) -> np.ndarray:
    """By the arcs alone, since a chance such as exp(-1000) is 0 in floats."""
    moves, births, can = u != 0, offspring != 0, np.zeros(len(u), dtype=bool)
    while True:
        ends = (dying != 0) | (can @ moves)
        if law == "bernoulli":
            ends &= (1 - offspring.sum(0) > ROUNDING) | (can @ births)
        elif law == "fixed":
            ends &= ~(~can @ births)
        if (ends == can).all():
            return can
        can = ends


def _rule(law: str, node: Array, g: Array, index: int) -> Array:
    """``(I - J) dq`` is the change in the right side at fixed ``q``. Dying follows survival."""
    if index == 2 or (index == 1 and law == "fixed"):
        return zeros(node.args[index].shape)
    u, offspring, dying = node.args
    b, own, jacobian = _step(_GRAPHS, law, u, offspring, dying, node)
    if law == "fixed":
        message = "The line of a newborn is certain to go on, and its derivatives are not known."
        jacobian = require(jacobian, is_finite(jacobian), message)
    message = (
        "A group of stages just replaces itself (λ = 1), so the chance of extinction has no "
        "derivative: it is 1 on one side, and falls on the other."
    )
    is_settled = is_finite(solve(1, jacobian.T, ones(node.size)))
    y = require(solve(1, jacobian, g), is_settled + nonzero(1 - node), message)
    return outer(node - 1, y * (b if index == 0 else own if law == "bernoulli" else node))


_EXTINCTION = {
    law: Primitive("the chance of extinction", partial(_least_root, law), partial(_rule, law))
    for law in LAWS
}
