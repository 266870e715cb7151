"""The terms in ε and ε² when a matrix ``A`` becomes ``A + εB``.

Written out from perturbation theory, so they and the general verbs check each other. The
derivation is in ``derivations/entropy-responses``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from symdemog._algebra.array import Array
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import (
    deflate,
    log,
    nonzero,
    outer,
    perron_vector,
    require,
    undefined,
    xlogx,
)
from symdemog._algebra.words import is_positive, where
from symdemog._demography.chain import dominant
from symdemog._errors import InputError, listing
from symdemog._model.changes import read_matrix
from symdemog._model.entries import arc
from symdemog._model.quantity import quantity
from symdemog._model.view import View

# Column sums are compared to this share of their terms, so that thirds may be given as floats.
_SLACK = 1e-12


class _Expansion:
    """The eigenvalue and the eigenvectors of ``A + εB``, each as its terms in 1, ε and ε²."""

    def __init__(self, model: View, change: Any, order: int, matrix: str) -> None:
        if isinstance(order, bool) or order not in (1, 2):
            raise InputError(f"order is 1 or 2, not {order!r}.")
        self.order = int(order)
        self.rates, rate, root = dominant(model, matrix)
        self.change = b = _keeping_sums(self.rates, read_matrix(model, change, "change"), matrix)
        w = undefined(rate) + perron_vector(self.rates, root)
        v = perron_vector(self.rates, root, left=True)
        v = v / (v @ w)
        nu = v @ (b @ w)
        y = deflate(self.rates, b @ w, root)
        x = deflate(self.rates, v @ b, root, left=True)
        self.value = rate, nu, v @ (b @ y)
        self.right = w, y, deflate(self.rates, b @ y - nu * y, root)
        self.left = v, x, deflate(self.rates, x @ b - nu * x, root, left=True)


@quantity
def entropy_response(
    model: View, change: Any, *, order: int = 1, matrix: str = "projection"
) -> Array:
    """H1 or H2 in ``H(A + εB) = H + ε H1 + ε² H2 + ...``, where ``B`` is ``change``.

    ``H`` is the population entropy or, with ``matrix="survival"``, the survivor entropy. The
    change is a matrix or arcs, and applies to the model's own matrix: pass ``markov_chain(model)``
    to perturb the chain. Refused if it breaks a chain's column sums, or opens a zero entry, where
    the derivative is unbounded. Steiner and Tuljapurkar (2017), eqs. 9, 10 and 23, the last
    two corrected.

    >>> even = sd.Model([[0.5, 0.5], [0.5, 0.5]])
    >>> sd.entropy_response(even, {"1 -> 1": 1, "1 -> 2": -1}, order=2)
    -1.0
    """
    terms = _Expansion(model, change, order, matrix)
    a, b = terms.rates, terms.change
    (rate, nu, nu2), (w, y, y2), (v, x, x2) = terms.value, terms.right, terms.left
    # The terms of v w' / v'w, and those of a log a.
    s0 = outer(v, w)
    s1 = outer(x, w) + outer(v, y)
    s2 = outer(x2, w) + outer(x, y) + outer(v, y2) - (x @ y) * s0
    filled = where(a, a, 1)
    f0, f1, f2 = xlogx(a), b * (log(filled) + 1), b * b / (2 * filled)
    # The terms of Σ s f / λ.
    g0 = (s0 * f0).sum() / rate
    g1 = ((s1 * f0 + s0 * f1).sum() - g0 * nu) / rate
    g2 = ((s2 * f0 + s1 * f1 + s0 * f2).sum() - g1 * nu - g0 * nu2) / rate
    if order == 1:
        response, counts = nu / rate - g1, nonzero(s0)
    else:
        response, counts = nu2 / rate - (nu / rate) ** 2 / 2 - g2, nonzero(s0) + nonzero(s1)
    opened = ((1 - nonzero(a)) * nonzero(b) * counts).sum()
    cells = np.argwhere(pattern_of(b) & ~pattern_of(a)).tolist()
    named = listing(f'"{arc(model.stages, (i, j))}"' for i, j in cells)
    message = (
        f"The change opens an entry that is zero{f' ({named})' if named else ''}, so the "
        "derivative is unbounded: the slope of -p log p is infinite at p = 0. Leave zero entries "
        "alone, or compare the entropies of two models."
    )
    return require(response, 1 - nonzero(opened), message)


@quantity
def eigenvalue_response(
    model: View, change: Any, *, order: int = 1, matrix: str = "projection"
) -> Array:
    """The term in ε (or ε²) of the dominant eigenvalue of ``A + εB``, where ``B`` is ``change``.

    ``ν = v'B w`` with ``v'w = 1``, and at second order ``v'B y``. The arguments are those of
    ``entropy_response``. Steiner and Tuljapurkar (2017), eq. 17.

    >>> model = sd.Model(survival=[[0.4, 0.4], [0.4, 0.4]])
    >>> sd.eigenvalue_response(model, {"1 -> 2": 1}, matrix="survival")
    0.5
    """
    terms = _Expansion(model, change, order, matrix)
    return terms.value[terms.order]


@quantity
def eigenvector_response(
    model: View, change: Any, *, order: int = 1, left: bool = False, matrix: str = "projection"
) -> Array:
    """The term in ε (or ε²) of a dominant eigenvector of ``A + εB``, where ``B`` is ``change``.

    ``y`` and ``y2`` for the right eigenvector ``w``, which sums to 1; with ``left``, ``x`` and
    ``x2`` for ``v``, which has ``v'w = 1``. The changes are scaled by ``v'y = x'w = 0``. In a chain
    ``v`` is all ones, so ``y = Z B w`` and ``y2 = Z B y`` are the changes in its stationary
    distribution. Steiner and Tuljapurkar (2017), eqs. 5, 20 and 21.

    >>> even = sd.Model([[0.5, 0.5], [0.5, 0.5]])
    >>> sd.eigenvector_response(even, {"1 -> 1": 1, "1 -> 2": -1}).tolist()
    [0.5, -0.5]
    """
    terms = _Expansion(model, change, order, matrix)
    return model.by_stage((terms.left if left else terms.right)[terms.order])


def _keeping_sums(rates: Array, change: Array, matrix: str) -> Array:
    """``change``, refused if a chain's probabilities would no longer sum to 1."""
    full = 1 - is_positive(abs(rates.sum(0) - 1) - _SLACK)
    gain, slack = change.sum(0), _SLACK * abs(change).sum(0)
    if matrix == "survival":
        broken = (full * is_positive(gain - slack)).sum()
        message = (
            "The change raises the survival of a stage where no one dies, which breaks the "
            "chain's column sums. Lower another entry of that column by as much."
        )
    else:
        is_chain = 1 - nonzero((1 - full).sum())
        broken = is_chain * is_positive(abs(gain) - slack).sum()
        message = (
            "The change breaks the chain's column sums: each column of a chain sums to 1, so "
            "each column of the change must sum to 0. Make up for it within the column."
        )
    return require(change, 1 - nonzero(broken), message)
