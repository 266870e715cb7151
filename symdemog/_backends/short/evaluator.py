"""A program in closed form, with a name for each component of an eigenvector or a series."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.program import Program, Step
from symdemog._backends.closed.calculus import Valuation
from symdemog._backends.closed.evaluator import ClosedEvaluator
from symdemog._backends.closed.products import Product
from symdemog._backends.numeric.digits import context
from symdemog._backends.short.eigen import NamedEigen
from symdemog._backends.short.elimination import Elimination
from symdemog._backends.short.life_cycle import Kind, LifeCycle
from symdemog._backends.short.names import Family, Name, Naming, is_component
from symdemog._backends.short.shortening import Shortener
from symdemog._backends.short.slopes import Slopes
from symdemog._backends.tape import Cell, vector_of
from symdemog._formula.parameters import Parameters


class NamingEvaluator(ClosedEvaluator):
    """``parts`` has the steps of the model's "projection", "survival" and "offspring"."""

    derivation: Naming

    def __init__(
        self, program: Program, parameters: Parameters, parts: dict[str, int], stages: Sequence[str]
    ) -> None:
        super().__init__(program, parameters, parts.get("projection"))
        self.shorten = Shortener(self.derivation, self.vanishes)
        self.cycle = LifeCycle(self.derivation, stages, self.shorten.vanishes)
        # The solutions that the quantity has named itself.
        self._called = {
            id(program.steps[step.args[0]]): Kind(Family(step.attr[:1]), step.attr[1])
            for step in program.steps
            if step.op == "named" and step.shape
        }
        self._slopes = cache(partial(Slopes, self.shorten, self.eigens))
        self._parts = {id(program.steps[k]): part for part, k in parts.items()}

    def new_derivation(self, names: list[str], atoms: int, program: Program) -> Naming:
        size = max((step.shape[0] for step in program.steps if step.shape), default=0)
        return Naming(names, len(names) + atoms + min(3 * size, 100) + 60)

    def finish(self, step: Step, result: Any) -> Any:
        if (part := self._parts.get(id(step), "projection")) != "projection":
            setattr(self.cycle, part, result)
        return super().finish(step, result)

    def named(self, step: Step, x: Any) -> Any:
        def defined() -> Product:
            name, meaning = step.attr
            family, value = Family((name,), 1, are_given=True), self.derivation.value(x)
            return self.derivation.define(Name(family, meaning, value))

        return self.tape.emit("later", x, attr=defined) if isinstance(x, Cell) else x

    def vanishes(self, number: int) -> bool:
        """Whether a factor is 0 at the model's values; a component always may be."""
        naming, ctx = self.derivation, context(30)
        if (name := naming.names.get(number)) and not name.family.are_given:
            return is_component(name) and not name.is_divisor

        def lookup(atom: int) -> object:
            if (inner := naming.names.get(atom)) and inner.family.are_given:
                return valuation(inner.definition)
            return ctx.mpf(float(self.parameters.numbers[naming.products.factors[atom].name]))

        valuation = Valuation(naming.products, ctx, lookup)
        try:
            return bool(abs(valuation.factor(number)) < 1e-14)
        except (KeyError, ZeroDivisionError):
            return False

    def differentiate(self, step: Step, x: Any) -> np.ndarray:
        def one(cell: Any, name: str) -> Product:
            value = self.derivation.value(cell)
            is_name = self.derivation.name_of(value)
            return self._slopes(name)(value if is_name else self.shorten.shortest(value, True))

        cells = [self.later(one, cell, name) for cell in self.array(x).flat for name in step.attr]
        return vector_of(cells).reshape(step.shape)

    def solve(self, step: Step, z: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.inverse_of(step, z, matrix).solve(b, step.attr, self._called.get(id(step)))

    def inverse(self, z: Any, matrix: np.ndarray, assumed: bool) -> _Inverse:
        return _Inverse(self, z, matrix, assumed)

    def new_eigen(self, position: int, *args: Any) -> NamedEigen:
        return NamedEigen(self.cycle, position == self.own, *args)

    def perron_vector(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        eigen: Any = self.eigen(step, matrix, step.attr[0])
        return self.direction(eigen, step.attr[1]) * (1 / self.later(eigen.total, step.attr[1]))

    def perron_gradient(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        eigen = self.eigen(step, matrix, step.attr)
        result, graph = np.zeros(step.shape, dtype=object), eigen.minors.graph
        columns = graph.descendants(eigen.stages)
        for i in graph.ancestors(eigen.stages):
            result[i, columns] = [self.later(eigen.gradient, i, j) for j in columns]
        return result

    def nonzero_factors(self) -> set[int]:
        self.present = [self.derivation.opened(x) for x in self.present]
        for inverse in self.inverses.values():
            for divisor in map(self.derivation.opened, inverse.divisors()):
                self.bounded.update(number for number, _ in divisor.powers)
        return super().nonzero_factors()


class _Inverse:
    def __init__(self, owner: NamingEvaluator, z: Any, matrix: np.ndarray, assumed: bool) -> None:
        self.owner, self.graph = owner, Graph(matrix != 0)
        naming, stages = owner.derivation, owner.cycle.stages_of(matrix)
        self.elimination = cache(
            lambda: Elimination(naming, naming.value(z), matrix, stages, assumed)
        )

    def divisors(self) -> list[Product]:
        return self.elimination().divisors if self.elimination.cache_info().currsize else []

    def solve(self, b: np.ndarray, transposed: bool, known: Kind | None = None) -> np.ndarray:
        if b.ndim == 2:
            return np.stack([self.solve(column, transposed) for column in b.T], axis=1)
        owner, x = self.owner, np.zeros(len(b), dtype=object)
        values = cache(lambda: [owner.derivation.value(cell) for cell in b])

        solution = cache(lambda: owner.cycle.solve(self.elimination(), values(), transposed, known))

        def component(stage: int) -> Product:
            return solution()(stage)

        sources = np.flatnonzero(b != 0).tolist()
        reached = (self.graph.ancestors if transposed else self.graph.descendants)(sources)
        cells = [cell for cell in b if isinstance(cell, Cell)]
        # The right-hand side comes first, so that a long run of solves needs no recursion.
        ready = owner.tape.emit("later", *cells, attr=lambda: values()[0])
        x[reached] = [owner.tape.emit("later", ready, attr=partial(component, k)) for k in reached]
        return x
