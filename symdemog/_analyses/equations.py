"""Solutions of equations among closed forms, with what they assume."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._backends.closed.derivation import NOTHING, Block, Bound, Relation
from symdemog._backends.closed.peeling import Peeler, Solution
from symdemog._backends.closed.products import ZERO, Product
from symdemog._forms.sheet import Sheet


class Solver(Peeler):
    def with_conditions(
        self, sheet: Sheet, solution: Solution, rates: Iterable[Product] = ()
    ) -> Sheet:
        """``sheet`` with what it assumes put in terms of the other parameters.

        A root of the characteristic polynomial is the dominant one only if it is above the
        dominant eigenvalue of what is left of the matrix without one stage. Those of the
        ``rates`` that the solution changes must not be negative.
        """
        derivation, (formula, taken) = self.derivation, solution
        roots = {number: x for number, x in taken.items() if number in derivation.roots}

        def put(x: Product) -> Product:
            for variable, value in (*roots.items(), (self.unknown, formula)):
                x = derivation.calculus.substitute(x, variable, value)
            return x

        def solved(x: Product) -> Product:
            return derivation.tidy(put(x))

        bounds = [*sheet.bounds, *(Bound(NOTHING, x) for x in self.positives(taken))]
        for number, value in roots.items():
            root = derivation.roots[number]
            bounds += [
                Bound(x, value) for x in ([NOTHING] if root.rank else self._rest(root.matrix))
            ]
        kept = [
            Bound(tuple(tuple(map(solved, row)) for row in matrix), solved(limit))
            for matrix, limit in bounds
        ]
        relations = [x.changed(solved) for x in sheet.relations]
        symbols = self.products.symbols
        changed = (solved(x) for x in rates if symbols(x) >> self.unknown & 1)
        relations += [Relation(ZERO, "≤", x) for x in changed if not symbols(x) & self.moving]
        sheet = replace(sheet, guards=tuple(Bound(NOTHING, put(x.limit)) for x in sheet.guards))
        return replace(sheet, bounds=tuple(dict.fromkeys(kept)), relations=tuple(relations))

    def _rest(self, matrix: Block) -> list[Block]:
        """The groups of stages with loops, once the stage that leaves the least is taken out."""
        pattern = np.array([[bool(x.coefficient) for x in row] for row in matrix])

        def without(stage: int) -> list[Block]:
            rest = pattern.copy()
            rest[stage, :] = rest[:, stage] = False
            groups = [g for g in Graph(rest).groups() if rest[np.ix_(g, g)].any()]
            return [tuple(tuple(matrix[i][j] for j in g) for i in g) for g in groups]

        def length(blocks: list[Block]) -> int:
            return sum(self.products.size(x) for block in blocks for row in block for x in row)

        return min(map(without, range(len(matrix))), key=length)
