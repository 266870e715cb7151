"""The derivatives of a simple eigenvalue, which may be complex, to any order.

The rules are proved in ``derivations/derivative-rules``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from symdemog._algebra.array import Array, zeros
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import Primitive, flat_rule, function
from symdemog._algebra.program import in_order
from symdemog._algebra.tolerances import SAME_MODULUS
from symdemog._errors import NoAnswerError


def spectrum_rule(node: Array, g: Array, index: int) -> Array:
    """``dz = v' dA w / v'w``, for those eigenvalues only that the result uses."""
    (matrix,) = node.args
    total = zeros(matrix.shape)
    for rank in np.flatnonzero(pattern_of(g, probed=True)).tolist():
        z = _SIMPLE(node, rank, matrix, shape=())
        total = total + g[rank] * _PROJECTOR(matrix, z, shape=matrix.shape).T
    return total


def has_spectrum(array: Array) -> bool:
    """Whether it needs eigenvalues, whose derivatives are slow and may not exist."""
    return any(node.op == "spectrum" for node in in_order([array], lambda node: node.args))


def part_rule(node: Array, g: Array) -> Array:
    """For the modulus, real or imaginary part of a complex number.

    The weight ``g`` of a complex node stands for the change ``Re(g dz)``.
    """
    (z,), (name,) = node.args, node.attr
    if name == "abs":
        return g * (function("real", z) - imaginary_unit(z) * function("imag", z)) * node**-1
    return g if name == "real" else -imaginary_unit(z) * g


def imaginary_unit(beside: Array) -> Array:
    """The number ``i``, for use with the complex array ``beside``, which marks it as complex."""
    return _UNIT(beside, shape=())


def _unit(field: Any, beside: Any) -> Any:
    return field.complex_array([1j])[0]


def _simple(field: Any, values: np.ndarray, rank: Any, matrix: np.ndarray) -> Any:
    """An eigenvalue, refused if a slight change could split it or alter its rank."""
    z, others = values[k := int(rank)], np.delete(values, k)
    near = SAME_MODULUS * abs(z)
    shown = f"{complex(z):.6g}" if z.imag else f"{float(z.real):.6g}"
    remedy = (
        "Use grid to see the effect of a finite change, or ask for another eigenvalue alone, as "
        "in lambda m: sd.eigenvalues(m)[1]."
    )
    if any(abs(other - z) <= near for other in others):
        raise NoAnswerError(
            f"Eigenvalue {k + 1}, which is {shown}, is repeated, so it has no derivative: the "
            f"slightest change can split it. {remedy}"
        )
    always_first = k == 0 and not (matrix < 0).any()
    rivals = [x for x in others if abs(abs(x) - abs(z)) <= near < abs(x - z.conjugate())]
    if rivals and not always_first:
        raise NoAnswerError(
            f"Eigenvalue {k + 1}, which is {shown}, ties in modulus with another that is not its "
            "conjugate, as in a periodic life cycle. So it has no derivative: the slightest "
            f"change can alter their order. {remedy}"
        )
    return z


def _null_space(field: Any, matrix: np.ndarray, z: Any) -> tuple[np.ndarray, np.ndarray]:
    """The projector ``w v' / v'w``, and the inverse of ``zI - A`` without one row and column.

    Gauss-Jordan elimination with complete pivoting, which leaves the singular pivot to the last.
    """
    size = len(matrix)
    one = field.array(np.eye(size))
    work, steps = one * z - matrix, one * (1 + 0 * z)
    rows, columns, pivots = list(range(size)), list(range(size)), []
    while len(rows) > 1:
        i, j = divmod(int(np.abs(work[np.ix_(rows, columns)]).argmax()), len(columns))
        i, j = rows.pop(i), columns.pop(j)
        factors = field.divide(work[:, j], work[i, j])
        factors[i] = 0
        work, steps = work - np.outer(factors, work[i]), steps - np.outer(factors, steps[i])
        pivots.append((i, j))
    inverse, v, w = 0 * steps, steps[rows[0]], one[columns[0]] * (1 + 0 * z)
    for i, j in pivots:
        inverse[j] = field.divide(steps[i], work[i, j])
        w[j] = -field.divide(work[i, columns[0]], work[i, j])
    return np.outer(w, field.divide(v, v @ w)), inverse


def _projector(field: Any, matrix: np.ndarray, z: Any) -> np.ndarray:
    return _null_space(field, matrix, z)[0]


def _group_inverse(field: Any, matrix: np.ndarray, z: Any) -> np.ndarray:
    projector, inverse = _null_space(field, matrix, z)
    rest = field.array(np.eye(len(matrix))) - projector
    return rest @ inverse @ rest


def _both(node: Array) -> tuple[Array, Array]:
    """``P'`` and ``G'``. They follow their eigenvalue, so no change passes through ``z`` itself."""
    p, s = (each(*node.args, shape=node.shape).T for each in (_PROJECTOR, _GROUP_INVERSE))
    return p, s


def _projector_rule(node: Array, g: Array, index: int) -> Array:
    p, s = _both(node)
    return zeros(()) if index else s @ g @ p + p @ g @ s


def _group_inverse_rule(node: Array, g: Array, index: int) -> Array:
    p, s = _both(node)
    twice = s @ s
    return (
        zeros(()) if index else s @ g @ s - (g * twice.T).sum() * p - p @ g @ twice - twice @ g @ p
    )


_NAME = "the derivative of an eigenvalue"
_UNIT = Primitive(_NAME, _unit, flat_rule)
_SIMPLE = Primitive(_NAME, _simple, flat_rule)
_PROJECTOR = Primitive(_NAME, _projector, _projector_rule)
_GROUP_INVERSE = Primitive(_NAME, _group_inverse, _group_inverse_rule)
