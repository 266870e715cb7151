"""A program as cells whose closed forms are worked out only when they are asked for."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.primitives import Root, Unrolled
from symdemog._algebra.program import Program, Step
from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.arrays import each, group_inverse
from symdemog._backends.closed.derivation import Bound, Derivation, NotFiniteError, Relation
from symdemog._backends.closed.eigen import Eigen, block_of, minors_of
from symdemog._backends.closed.products import ONE, ZERO, Product, too_large
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.nominal import Nominal
from symdemog._backends.tape import Cell, Tape, TapeEvaluator, vector_of
from symdemog._errors import NoAnswerError
from symdemog._formula.functions import ELEMENTARY, POSITIVE
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import GROWTH_RATE, exact

_MOST_CELLS = 300_000


class ClosedEvaluator(TapeEvaluator):
    """``own`` is the step of the model's projection matrix: only its root is called lambda."""

    def __init__(self, program: Program, parameters: Parameters, own: int | None) -> None:
        super().__init__(Tape(_MOST_CELLS, too_large))
        self.parameters, self.own = parameters, own
        self.nominal = Nominal(program, parameters)
        names = dict.fromkeys([*parameters.values, *program.parameters])
        names.pop(GROWTH_RATE, None)
        atoms = sum(
            min(math.prod(step.shape), 100) * (2 if step.op == "function" else 1)
            for step in program.steps
            if step.op in ("power", "perron_root", "perron_vector")
            or (step.op == "function" and not ELEMENTARY[step.attr[0]].is_step)
        )
        atoms += 60 * any(isinstance(step.attr, Unrolled) for step in program.steps)
        self.derivation = self.new_derivation(list(names), min(atoms, 400), program)
        self.taken = {*names, *parameters.definitions, GROWTH_RATE}
        self.eigens: dict[int, Eigen] = {}
        self.inverses: dict[Any, Any] = {}
        # What was taken to be other than zero, and the factors that a bound already keeps so.
        self.present: list[Product] = []
        self.bounded: set[int] = set()
        # The first elements that vectors were divided by.
        self.scales: list[Product] = []
        # The cells of all rates, and the pairs of which the first was assumed to be no greater.
        self.rate_cells: list[Cell] = []
        self.ordered: list[tuple[Any, Any]] = []

    def new_derivation(self, names: list[str], atoms: int, program: Program) -> Derivation:
        return Derivation(names, len(names) + atoms + 4)

    def new_eigen(self, position: int, *args: Any) -> Eigen:
        return Eigen(*args)

    def inverse(self, z: Any, matrix: np.ndarray, assumed: bool) -> Any:
        return _Inverse(self, z, matrix, assumed)

    def later(self, compute: Callable[..., Product], *args: Any) -> Cell:
        return self.tape.emit("later", attr=partial(compute, *args))

    def total(self, terms: list[Any]) -> Any:
        cells = [term for term in terms if isinstance(term, Cell)]
        if len(cells) < 3:
            return super().total(terms)
        return self.tape.emit("add", *cells, sum(t for t in terms if not isinstance(t, Cell)))

    def constant(self, step: Step) -> np.ndarray:
        present = step.attr != 0
        self.derivation.products.spend(40 * int(present.sum()))
        result = np.zeros(step.shape, dtype=object)
        result[present] = [exact(x) if math.isfinite(x) else x for x in step.attr[present].tolist()]
        return result

    def rates(self, step: Step, x: np.ndarray) -> np.ndarray:
        self.rate_cells += [cell for cell in x.flat if isinstance(cell, Cell)]
        return x

    def assumed(self, step: Step, low: Any, high: Any) -> Any:
        self.ordered += np.broadcast(self.array(low), self.array(high))
        return 1

    def require(self, step: Step, x: Any, positive: Any) -> Any:
        at_values = self.nominal.value(step.args[1])
        never = any(not isinstance(c, Cell) and not c > 0 for c in self.array(positive).flat)
        if never or (at_values is not None and not (at_values > 0).all()):
            raise NoAnswerError(step.attr)
        return x

    def function(self, step: Step, x: Any) -> Any:
        if step.attr[0] != "nonzero":
            return super().function(step, x)

        if "chosen" in step.attr and (known := self.nominal.value(step.args[0])) is not None:
            return (known != 0).astype(int).astype(object)
        leading = "leading" in step.attr

        @cache
        def indicator(cell: Cell, position: int) -> Product:
            value, at_values = self.derivation.value(cell), self.nominal.value(step.args[0])
            if not value.powers:  # as is_finite is, even where the model's values diverge
                return ONE if value.coefficient else ZERO
            if at_values is not None and at_values.flat[position] == 0:
                if not (leading and at_values[:position].any()):
                    self.derivation.relations[Relation(value)] = None
                return ZERO
            if not leading:
                self.present.append(value)
            elif not any(indicator(c, k) == ONE for k, c in enumerate(x[:position]) if c != 0):
                self.scales.append(value)
            return ONE

        positions = np.arange(math.prod(step.shape)).reshape(step.shape)
        return each(
            lambda c, k: self.later(indicator, c, k) if isinstance(c, Cell) else int(c != 0),
            x,
            positions,
        )

    def nonzero_factors(self) -> set[int]:
        """The factors that must not be zero, for all that was taken to be present to be so.

        What holds a root is kept above zero by the arcs of that root's matrix.
        """
        factors, found, pending = self.derivation.products.factors, set(), list(self.present)
        eigens = {eigen.number: eigen for eigen in self.eigens.values()}
        roots = sum(1 << number for number in eigens)
        while pending:
            for number, exponent in self.derivation.tidy(pending.pop()).powers:
                factor = factors[number]
                never_zero = factor.kind == "function" and factor.name in POSITIVE
                if exponent < 0 or never_zero or number in self.bounded:
                    continue
                if not factor.symbols & roots:
                    found.add(number)
                for root in [root for root in eigens if factor.symbols >> root & 1]:
                    pending += eigens.pop(root).arcs()
        return found

    def multiply(self, step: Step, a: Any, b: Any) -> Any:
        def masked(mask: Any, x: Any) -> Product:
            value = self.derivation.value
            if not value(mask).coefficient:
                return ZERO
            return self.derivation.products.multiply(value(mask), value(x))

        def one(mask: Any, x: Any) -> Any:
            if mask == 0 or x == 0:
                return 0
            return self.later(masked, mask, x) if isinstance(mask, Cell) else mask * x

        return each(one, a, b) if step.attr else super().multiply(step, a, b)

    def refusal(self, step: Step) -> Any:
        raise NoAnswerError(step.attr)

    def primitive(self, step: Step, *args: Any) -> Any:
        if isinstance(step.attr, Unrolled):
            return step.attr.closed(self, step, *args)
        raise NoAnswerError(
            f"This has no closed form, because {step.attr.name} has none. It has values and "
            "sensitivities, and compile gives them for many draws."
        )

    def _is_finite(self, x: Cell) -> Product:
        try:
            self.derivation.value(x)
        except NotFiniteError:
            return ZERO
        return ONE

    def apply(self, step: Step, x: Any) -> Any:
        if step.attr[0] == "is_finite":
            return self.later(self._is_finite, x)
        if step.attr[0] != "undefined":
            return super().apply(step, x)
        return self.tape.emit("multiply", x, 0)  # zero, unless x has no formula

    def differentiate(self, step: Step, x: Any) -> np.ndarray:
        def one(cell: Any, name: str) -> Product:
            return self.derivation.differentiate(self.derivation.value(cell), name)

        cells = [self.later(one, cell, name) for cell in self.array(x).flat for name in step.attr]
        return vector_of(cells).reshape(step.shape)

    def spectrum(self, step: Step, matrix: np.ndarray) -> Any:
        raise NoAnswerError(
            "The damping ratio and the subdominant eigenvalues have no closed form. They are "
            "the roots of characteristic_polynomial(model), which has one."
        )

    def solve(self, step: Step, z: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.inverse_of(step, z, matrix).solve(b, step.attr)

    def inverse_of(self, step: Step, z: Any, matrix: np.ndarray) -> Any:
        if (key := step.args[:2]) not in self.inverses:
            self.inverses[key] = self.inverse(z, matrix, assumed=True)
        return self.inverses[key]

    def eigen(self, step: Step, matrix: np.ndarray, about: Root) -> Eigen:
        position = step.args[0]
        if position not in self.eigens:
            symbol, count = about.symbol, 0
            while position != self.own and {symbol, symbol.replace(GROWTH_RATE, "λ")} & self.taken:
                count += 1
                symbol = f"{about.symbol}_{count}"
            self.taken.add(symbol)
            at_values = partial(self.nominal.dominant, position)
            self.eigens[position] = self.new_eigen(
                position, self.derivation, matrix, about, symbol, at_values, self.parameters
            )
        return self.eigens[position]

    def perron_root(self, step: Step, matrix: np.ndarray) -> Cell:
        eigen = self.eigen(step, matrix, step.attr)
        return self.later(lambda: eigen.value)

    def direction(self, eigen: Eigen, left: bool) -> np.ndarray:
        stages, graph = range(len(eigen.matrix)), eigen.minors.graph
        support = graph.ancestors(eigen.stages) if left else graph.descendants(eigen.stages)
        return vector_of(
            self.later(eigen.component, k, left) if k in support else 0 for k in stages
        )

    def perron_vector(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        x = self.direction(self.eigen(step, matrix, step.attr[0]), left=step.attr[1])
        return x * (1 / self.total(list(x)))

    def perron_gradient(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        eigen = self.eigen(step, matrix, step.attr)
        cells = (self.later(eigen.gradient, i, j) for i, j in np.ndindex(*step.shape))
        return vector_of(cells).reshape(step.shape)

    def deflate(self, step: Step, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        about, left = step.attr
        eigen = self.eigen(step, matrix, about)
        eigen.require_unique()
        rest, keep = matrix.copy(), np.ones(len(matrix), dtype=object)
        rest[eigen.pivot, :] = rest[:, eigen.pivot] = keep[eigen.pivot] = 0
        inverse = self.inverse(self.later(lambda: eigen.value), rest, assumed=False)
        w, v = self.direction(eigen, left), self.direction(eigen, not left)
        return group_inverse(w, v, lambda x: inverse.solve(x * keep, left), b, self.dot)


class _Inverse:
    """``(zI - M)^-1``, group by group: Cramer's rule within a group, substitution between them.

    With ``assumed``, the convergence of each group that is used is recorded as a condition.
    """

    def __init__(self, owner: ClosedEvaluator, z: Any, matrix: np.ndarray, assumed: bool) -> None:
        self.owner, self.matrix, self.assumed = owner, matrix, assumed
        self.groups = [tuple(group) for group in Graph(matrix != 0).groups()]
        derivation = owner.derivation
        self.minors = cache(lambda: minors_of(derivation, derivation.value(z), matrix))
        self.determinant = cache(self._determinant)
        self.cell = cache(partial(owner.later, self._entry))

    def _determinant(self, group: tuple[int, ...]) -> Product:
        derivation, minors = self.owner.derivation, self.minors()
        block = block_of(derivation, self.matrix, group)
        entries = [entry for row in block for entry in row]
        if not any(x.powers for x in (minors.z, *entries)):
            numbers = np.array([[float(x.coefficient) for x in row] for row in block])
            with np.errstate(all="ignore"):
                radius = Dominant(Floats(), numbers).value  # entries may have come out as 0
            if not radius < minors.z.coefficient * (1 - ROUNDING):
                raise NotFiniteError
        if not (determinant := derivation.tidy(minors.determinant(group))).coefficient:
            raise NotFiniteError
        if self.assumed and any(x.coefficient for x in entries):
            derivation.bounds[Bound(block, minors.z)] = None
            self.owner.bounded.update(n for n, exponent in determinant.powers if exponent > 0)
        return determinant

    def _entry(self, group: tuple[int, ...], i: int, j: int) -> Product:
        derivation, determinant = self.owner.derivation, self.determinant(group)
        cofactor = derivation.tidy(self.minors().adjugate(group, i, j))
        return derivation.products.divide(cofactor, determinant)

    def solve(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        if b.ndim == 2:
            return np.stack([self.solve(column, transposed) for column in b.T], axis=1)
        owner, matrix = self.owner, self.matrix.T if transposed else self.matrix
        x = np.zeros(len(b), dtype=object)
        for group in reversed(self.groups) if transposed else self.groups:
            inflow = b[list(group)] + owner.dot(matrix[list(group)], x)
            sources = [(j, flow) for j, flow in zip(group, inflow) if flow != 0]
            for i in group:
                ends = [((j, i) if transposed else (i, j), flow) for j, flow in sources]
                x[i] = owner.total([self.cell(group, *cell) * flow for cell, flow in ends])
        return x
