"""One derivation: from graphs on a model to formulas, with all that they assume."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array
from symdemog._algebra.program import Step, schedule
from symdemog._backends.closed.derivation import NOTHING, Bound, NotFiniteError, Relation
from symdemog._backends.closed.eigen import Eigen
from symdemog._backends.closed.evaluator import ClosedEvaluator
from symdemog._backends.closed.products import MOST_WORK, Product, negative, single, too_large
from symdemog._backends.numeric.engine import in_floats
from symdemog._errors import InputError, MissingValueError, NoAnswerError, TieError
from symdemog._forms.sheet import Sheet
from symdemog._formula.tree import GROWTH_RATE
from symdemog._model.protocol import parameters_of
from symdemog._model.view import View

# Names and numbers in one formula, with every named part written out.
MOST_SIZE = 100_000


@contextmanager
def within_limits() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise too_large() from None


class Workings:
    """One derivation for several graphs, so that their forms share symbols and parts."""

    def __init__(self, view: View, arrays: Sequence[Array], most_work: int = MOST_WORK) -> None:
        self.arrays, self.parameters = arrays, parameters_of(view.model)
        extras = [view.named(name) for name in view.parameters.definitions]
        with suppress(InputError, KeyError):
            extras.append(view.projection)
        program = schedule([*arrays, *extras], readable=True)
        own = program.outputs[-1] if len(extras) > len(view.parameters.definitions) else None
        evaluator = ClosedEvaluator(program, self.parameters, own)
        evaluator.derivation.products.most_work = most_work
        self.derivation = evaluator.derivation
        self.cells = evaluator.run(program)
        self.defined: dict[int, str] = {}
        for name, cell in zip(view.parameters.definitions, self.cells[len(arrays) :]):
            with suppress(NotFiniteError):
                if (number := self.derivation.value(cell.item()).lone) is not None:
                    self.defined.setdefault(number, name)
        self._evaluator, self._first = evaluator, program.outputs[0]
        if own is not None:
            self._name_growth_rate(self.cells[-1])

    def _name_growth_rate(self, projection: np.ndarray) -> None:
        """Call a root λ if its matrix is the model's own, though reached by another way.

        That happens in a derivative in a constant, which the model's matrix has folded away.
        """
        factors, value = self.derivation.products.factors, self.derivation.value
        if any(factor.name == GROWTH_RATE for factor in factors):
            return
        for eigen in self._evaluator.eigens.values():
            if eigen.about.symbol != GROWTH_RATE or eigen.matrix.shape != projection.shape:
                continue
            with suppress(NotFiniteError):
                if all(value(a) == value(b) for a, b in zip(eigen.matrix.flat, projection.flat)):
                    factors[eigen.number] = factors[eigen.number]._replace(name=GROWTH_RATE)
                    return

    def eigen_of_projection(self, view: View) -> Eigen:
        """The analysis of the first graph, which is the projection matrix."""
        step = Step("perron_root", (self._first,), (), view.growth)
        return self._evaluator.eigen(step, self.cells[0], view.growth)

    def entries(self, which: int) -> list[Product | float]:
        """The formulas of one graph. A float marks an entry that is infinite or undefined."""
        derivation = self.derivation
        entries: list[Product | None] = []
        for cell in self.cells[which].flat:
            try:
                entries.append(derivation.shortened(derivation.value(cell)))
            except (NotFiniteError, ZeroDivisionError):
                entries.append(None)
        ambiguous = any(len(eigen.groups) > 1 for eigen in self._evaluator.eigens.values())
        if None not in entries and not ambiguous:
            return [entry for entry in entries if entry is not None]
        numbers = self._numbers(which, needed=None in entries)
        return [float(numbers.flat[k]) if x is None else x for k, x in enumerate(entries)]

    def _numbers(self, which: int, needed: bool) -> np.ndarray:
        """The numeric engine's word on ties, and on entries that have no formula."""
        program = schedule([self.arrays[which]])
        # What has no formula is infinite or undefined at any values, so stand-ins will do.
        known = self.parameters.numbers
        stand_ins = {name: Fraction(1, 8) for name in program.parameters if name not in known}
        try:
            if needed or not stand_ins:
                return in_floats(program, self.parameters, stand_ins)[0]
        except TieError:
            raise
        except NoAnswerError:
            if needed:
                raise
        except InputError:
            if needed:
                raise MissingValueError(
                    "Part of this result is infinite or undefined. Give the parameters values, "
                    "so that it can be told which."
                ) from None
        return np.array([])

    def sheet(
        self, entries: Sequence[Product | float], axes: tuple[pd.Index, ...], title: str
    ) -> Sheet:
        derivation = self.derivation
        if any(isinstance(x, float) and math.isfinite(x) for x in entries):
            raise NoAnswerError(
                "This has a value but no closed form: a step on the way to it is infinite or "
                "undefined. Ask for the parts that are finite, or use compile."
            )
        for low, high in self._evaluator.ordered:
            with suppress(NotFiniteError):
                relation = Relation(derivation.value(low), "≤", derivation.value(high))
                derivation.relations[relation] = None
        presence = self._presence([x for x in entries if isinstance(x, Product)])
        sheet = Sheet(
            derivation.products,
            tuple(entries),
            axes,
            title,
            self.parameters,
            dict(derivation.roots),
            (*derivation.bounds, *presence),
            tuple(derivation.relations),
            self.defined,
            guards=tuple(derivation.guards),
            premises=tuple(derivation.premises),
        )
        formulas = [*sheet.formulas, *(root.polynomial for root in sheet.roots.values())]
        if max(map(derivation.products.size, formulas), default=0) > MOST_SIZE:
            raise too_large()
        return sheet

    def rates(self) -> list[Product]:
        """Those of the model, and of any model that was made from it on the way."""
        return list(dict.fromkeys(map(self.derivation.value, self._evaluator.rate_cells)))

    def _presence(self, formulas: list[Product]) -> list[Bound]:
        """The assumption that what counted as present is not zero. A divisor goes unsaid."""
        factors = self._evaluator.nonzero_factors()
        if formulas:
            factors -= set.intersection(*({n for n, e in x.powers if e < 0} for x in formulas))
        return self._not_zero(factors)

    def _not_zero(self, factors: set[int]) -> list[Bound]:
        if not factors:
            return []
        product = Product(1, tuple((number, 1) for number in sorted(factors)))
        return [Bound(NOTHING, self.derivation.products.function("abs", product))]

    def guards(self, sheet: Sheet) -> tuple[Bound, ...]:
        """What keeps the divisors of eigenvectors from being zero."""
        used, evaluator = set(sheet.order(by_matrix=True)), self._evaluator
        scales = {n for x in evaluator.scales for n, e in x.powers if e > 0 and n in used}
        eigens = [eigen for eigen in evaluator.eigens.values() if eigen.number in used]
        bounds = (bound for eigen in eigens for bound in eigen.guard())
        return (*sheet.guards, *self._not_zero(scales), *bounds)

    def in_radicals(self, x: Product) -> Product:
        """A bare root as a square root, or as an n-th root, if its polynomial is that simple."""
        derivation, p = self.derivation, self.derivation.products
        number = x.powers[0][0] if x.powers else -1
        if x != single(number) or number not in derivation.roots:
            return x
        polynomial, matrix, level = derivation.roots[number]
        if level:
            return x
        if p.lead(polynomial)[0] > 2 and len(p.factors[polynomial.powers[0][0]].args) > 2:
            return x
        if p.lead(polynomial)[0] > 2 and derivation.tidy.self_loops[number]:
            return x
        *lower, lead = derivation.calculus.coefficients(polynomial, number)
        constant, *middle = (derivation.tidy(negative(p.divide(c, lead))) for c in lower)
        if not any(c.coefficient for c in middle):
            return derivation.power(constant, Product(Fraction(1, len(lower))))
        if len(lower) > 2:
            return x
        terms = [p.power(middle[0], 2), p.multiply(Product(4), constant)]
        if len(matrix) == 2:  # the same discriminant, but visibly not negative
            (a, b), (c, d) = matrix
            terms = [p.power(derivation.tidy(p.subtract(a, d)), 2), p.multiply(Product(4), b, c)]
        radical = derivation.function("sqrt", 0, p.add(terms))
        return p.multiply(Product(Fraction(1, 2)), p.add([middle[0], radical]))
