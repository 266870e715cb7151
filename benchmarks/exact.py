"""Five quantities of a stored model in exact arithmetic, by routes that use nothing of symdemog.

Entries are the fractions that their decimals spell. Eigenvalues are certified roots of the exact
characteristic polynomial. Each function returns a number, or the word for why there is none.
"""

from fractions import Fraction
from math import inf

import flint
import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

BITS = 200
# The package's convention: closer than this, two growth rates tie and a survival is 1.
ROUNDING = 1e-14


def damage(*matrices):
    """The word for the first matrix that cannot be used, if there is one."""
    for matrix in matrices:
        if (matrix < 0).any():
            return "negative"
        if np.isnan(matrix).any():
            return "missing"
    return None


def growth_rate(projection):
    return damage(projection) or float(_real_roots(_rational(projection))[0])


def sensitivities(projection, cells):
    """``-(∂p/∂a) / p'(λ)`` for each cell. The polynomial p is linear in an entry a, so raising
    that entry by 1 gives ``∂p/∂a`` exactly."""
    if fault := damage(projection):
        return fault
    matrix = _rational(projection)
    root, *others = _real_roots(matrix)
    with flint.ctx.workprec(BITS):
        if others and float(root - others[0]) <= ROUNDING * float(root):
            return "tie" if float(root) else "no loop"
        polynomial, values = matrix.charpoly(), []
        slope = flint.arb_poly(polynomial.derivative())(root)
        for cell in cells:
            raised = flint.fmpq_mat(matrix)
            raised[cell] += 1
            value = flint.arb_poly(polynomial - raised.charpoly())(root) / slope
            assert value.rad() < 1e-30 or value.rel_accuracy_bits() > 60
            values.append(0.0 if value.contains(0) else float(value))
    return values


def net_reproductive_rate(survival, fertility, clonal):
    """The greatest over the parts of the life cycle in which a loop passes through a birth."""
    if fault := damage(survival, fertility, clonal):
        return fault
    count, parts = connected_components(survival + fertility + clonal > 0, connection="strong")
    rates = [0.0]
    for part in range(count):
        inside = np.ix_(parts == part, parts == part)
        if (fertility + clonal)[inside].any():
            if (visits := _fundamental(survival[inside])) is None:
                return inf
            births = _rational(fertility[inside]) + _rational(clonal[inside])
            rates.append(float(_real_roots(births * visits)[0]))
    return max(rates)


def lifespan(survival):
    """The mean and the variance from the first stage, within the stages that it leads to."""
    if fault := damage(survival):
        return fault, fault
    reached = breadth_first_order(survival.T > 0, 0, return_predecessors=False)
    if (visits := _fundamental(survival[np.ix_(reached, reached)])) is None:
        return inf, inf
    means = flint.fmpq_mat(1, len(reached), [1] * len(reached)) * visits
    mean = means[0, 0]
    return float(mean), float(2 * (means * visits)[0, 0] - mean - mean**2)


def _fundamental(survival):
    """``(I - U)^-1``, or None if the series that it stands for diverges."""
    matrix = _rational(survival)
    if float(_real_roots(matrix)[0] - 1) >= -ROUNDING:
        return None
    return (_rational(np.eye(len(survival))) - matrix).inv()


def _rational(matrix):
    entries = [
        flint.fmpq(*Fraction(repr(x)).as_integer_ratio()) if x else 0
        for x in matrix.ravel().tolist()
    ]
    return flint.fmpq_mat(*matrix.shape, entries)


def _real_roots(matrix):
    """The real eigenvalues from the greatest down, each as often as it is repeated."""
    with flint.ctx.workprec(BITS):
        roots = matrix.charpoly().complex_roots()
        real = [z.real for z, times in roots if z.imag == 0 for _ in range(times)]
        return sorted(real, key=lambda x: x.mid(), reverse=True)
