"""The dominant eigenvalue of a non-negative matrix, and its two eigenvectors."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from symdemog._algebra.graph import Graph, group_name
from symdemog._algebra.primitives import Root
from symdemog._algebra.tolerances import ROUNDING, SAME_MODULUS
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.radius import group_radius
from symdemog._backends.numeric.resolvent import Resolvent
from symdemog._errors import NoAnswerError, TieError


class Dominant:
    """The root is the largest of the groups' own. The vectors are found directly, by fixing
    the component of one stage (the pivot) and solving for the others."""

    def __init__(self, field: Floats, matrix: np.ndarray) -> None:
        if (field.finite(matrix) == (matrix == field.infinity)).any() or (matrix < 0).any():
            raise NoAnswerError("A dominant eigenvalue is needed of a matrix that is undefined.")
        self.field, self.matrix = field, matrix
        self.graph = Graph(matrix != 0)
        self.groups = self.graph.groups()
        self.radii = [group_radius(field, matrix, group) for group in self.groups]
        self.value, self.pivot = max(self.radii, key=lambda radius: radius.value)
        self.tied = [
            group
            for group, radius in zip(self.groups, self.radii)
            if radius.value >= self.value * (1 - ROUNDING)
        ]

    def require_unique(self, root: Root) -> None:
        symbol = "λ" if root.symbol == "lambda" else root.symbol
        if self.value == self.field.infinity:
            raise NoAnswerError(
                f"{symbol} is infinite, so it has no sensitivities or eigenvectors: some "
                "individuals never die. Check for stages whose survival sums to 1 or more."
            )
        if len(self.tied) == 1:
            return
        if self.value == 0:
            raise TieError(
                f"Nothing persists: {symbol} is 0, because no loop of the life cycle is complete. "
                "Eigenvectors are then not unique, and sensitivities may not exist. Check for a "
                "missing rate; if its 0 is meant, derive a closed form."
            )
        names = [group_name(group, root.stages) for group in self.tied]
        shown = names if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more groups"]
        raise TieError(
            "The dominant eigenvectors and the sensitivities are not unique or do not exist: "
            f"{', '.join(shown[:-1])} and {shown[-1]} {'both' if len(names) == 2 else 'all'} "
            f"{root.phrase} {float(self.value):.6g}, and no loop joins them. "
            "Analyse each group alone, or add movement between them."
        )

    @cached_property
    def _reduced(self) -> Resolvent:
        rest = self.matrix.copy()
        rest[self.pivot, :] = rest[:, self.pivot] = 0
        return Resolvent(self.field, self.value or 1, rest, 16 * self.field.epsilon)

    @property
    def magnification(self) -> Any:
        reduced = self._reduced
        return self.field.infinity if reduced.endless.any() else reduced.magnification

    def reduced(self, b: np.ndarray, left: bool) -> np.ndarray:
        """The solution of ``(λI - A) x = b`` without the pivot's equation; zero at the pivot."""
        b = b.copy()
        b[self.pivot] = 0
        return self._reduced.solve(b, transposed=left)

    def vector(self, left: bool) -> np.ndarray:
        """The eigenvector that is 1 at the pivot."""
        x = self.reduced(self.matrix[self.pivot] if left else self.matrix[:, self.pivot], left)
        x[self.pivot] = self.field.array(np.ones(1))[0]
        return x

    def eigenvalues(self, field: Floats) -> np.ndarray:
        """All eigenvalues: by falling modulus, then real part, then imaginary part.

        ``field`` is told how accurate they are. This analysis may be older than the caller's.
        """
        values = []
        for group, radius in zip(self.groups, self.radii):
            if len(group) == 1:
                values.append(radius.value)
                continue
            found = field.eigenvalues(self.matrix[np.ix_(group, group)])
            found.sort(key=lambda z: -z.real)
            found[0] = radius.value
            # A group of period p has exactly p eigenvalues on the outer circle.
            period = self.graph.period(group)
            found[1:] = sorted(found[1:], key=abs, reverse=True)
            found[1:period] = [z / abs(z) * radius.value for z in found[1:period]]
            values += found
        return _ranked(field, values)


def all_eigenvalues(field: Floats, matrix: np.ndarray) -> np.ndarray:
    """Those of any real matrix, in the order of ``Dominant.eigenvalues``."""
    if not (field.finite(matrix).all() and (matrix < 0).any()):
        return Dominant(field, matrix).eigenvalues(field)
    blocks = (matrix[np.ix_(group, group)] for group in Graph(matrix != 0).groups())
    found = (field.eigenvalues(block) if len(block) > 1 else block[0] for block in blocks)
    return _ranked(field, [z for values in found for z in values])


def _ranked(field: Floats, values: list[Any]) -> np.ndarray:
    rings: list[list[Any]] = []
    for z in sorted(values, key=abs, reverse=True):
        if not rings or abs(z) < abs(rings[-1][0]) * (1 - SAME_MODULUS):
            rings.append([])
        rings[-1].append(z)
    ordered = [z for ring in rings for z in sorted(ring, key=lambda z: (-z.real, -z.imag))]
    return field.complex_array(ordered)
