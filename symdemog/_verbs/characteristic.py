"""The characteristic equation of a life cycle, as a polynomial and in Euler-Lotka form."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, parameter, take
from symdemog._algebra.primitives import outer, solve, unit
from symdemog._backends.closed.calculus import Calculus
from symdemog._backends.closed.eigen import minors_of, note_self_loops
from symdemog._backends.closed.products import Product, single, too_large
from symdemog._backends.closed.tidying import Tidier
from symdemog._errors import InputError, NoAnswerError, located
from symdemog._forms.conditions import reduced
from symdemog._forms.finishing import finished
from symdemog._forms.form import Form
from symdemog._forms.sheet import Sheet
from symdemog._formula.tree import GROWTH_RATE
from symdemog._model.view import View, view_of
from symdemog._verbs.general import general_equation
from symdemog._verbs.shortest import shortest
from symdemog._verbs.workings import MOST_SIZE, Workings, within_limits

# Names and numbers up to which the Euler-Lotka sum is printed with no stage named.
_PLAIN = 60


class CharacteristicPolynomial(Form):
    """``det(λI - A)``, with λ as the free symbol "lambda"."""

    def __init__(self, work: Workings, polynomial: Product) -> None:
        super().__init__(reduced(work.sheet([polynomial], (), "characteristic_polynomial")))
        self._polynomial = polynomial
        self._rate = work.derivation.products.symbol(GROWTH_RATE, "root").powers[0][0]

    @property
    def coefficients(self) -> Form:
        """The coefficients, labelled by the power of λ from the highest down.

        For reading only: in floats, an expanded polynomial can put λ far out.
        """
        products = self._sheet.products
        products.work = 0
        with within_limits():
            tidy = Tidier(products, sum(factor.kind != "sum" for factor in products.factors))
            found = Calculus(products).coefficients(self._polynomial, self._rate)
            if max(map(products.size, found)) > MOST_SIZE:
                raise too_large()
            entries = tuple(map(tidy, reversed(found)))
        powers = pd.RangeIndex(len(entries) - 1, -1, -1, name="power")
        return Form(replace(self._sheet, entries=entries, axes=(powers,), title="coefficients"))

    @property
    def factors(self) -> list[tuple[Form, int]]:
        """The factors that hold λ, each monic and with its multiplicity."""
        products, result = self._sheet.products, []
        for number, times in self._polynomial.powers:
            if products.factors[number].symbols >> self._rate & 1:
                factor = single(number)
                if len(self._polynomial.powers) > 1 or self._polynomial.coefficient != 1:
                    lead = Calculus(products).coefficients(factor, self._rate)[-1]
                    factor = products.divide(factor, lead)
                result.append((Form(replace(self._sheet, entries=(factor,))), times))
        return result


def characteristic_polynomial(model: Any) -> CharacteristicPolynomial:
    """``det(λI - A)``, factored, and with each self-loop kept as a factor ``λ - a_ii``.

    >>> polynomial = sd.characteristic_polynomial(sd.Model([[0, "f"], ["s_0", "s"]]))
    >>> polynomial
    λ*(λ - s) - f*s_0
    >>> polynomial.coefficients
    2: 1
    1: -s
    0: -f*s_0
    """
    view = view_of(model)
    with within_limits():
        work = Workings(view, [view.projection])
        derivation, products = work.derivation, work.derivation.products
        minors = minors_of(derivation, products.symbol(GROWTH_RATE, "root"), work.cells[0])
        note_self_loops(derivation, minors, range(view.size))
        parts = map(minors.determinant, minors.graph.groups())
        return CharacteristicPolynomial(work, derivation.tidy(products.multiply(*parts)))


def euler_lotka(model: Any, stage: str | None = None) -> Form:
    """The sum that equals 1 at the growth rate: one term for each stage that breeds.

    Each term is a fertility, times the time spent in that stage discounted by λ, for a newborn in
    ``stage``. Births into other stages count as part of the way. Without a fertility matrix, the
    arcs into ``stage`` from other stages are taken as births. By default ``stage`` is the first
    that receives births in the group that grows fastest.

    >>> sd.euler_lotka(sd.Model([["f_1", "f_2"], ["s_1", "s_2"]], stages=["young", "adult"]))
    f_2*s_1/((λ - f_1)*(λ - s_2))
    >>> model = sd.Model(survival=[[0, 0], ["s_1", "s_2"]], fertility=[["f_1", "f_2"], [0, 0]])
    >>> sd.euler_lotka(model)
    f_1/λ + f_2*s_1/(λ*(λ - s_2))
    """
    if stage is None and (general := general_equation(model)) is not None:
        return general
    view = view_of(model)
    with within_limits():
        newborn, births = _births(view, stage)
        rate = parameter(GROWTH_RATE)
        rest = view.projection - outer(unit(view.size, newborn), births)
        terms = births * solve(rate, rest, unit(view.size, newborn))
        work = Workings(view, [terms])
        explicit = _summed(work.sheet(work.entries(0), (), "euler_lotka"))
        if explicit.products.size(explicit.formulas[0]) <= _PLAIN:
            return Form(explicit)
        return Form(explicit, _summed(shortest(terms, view, explicit.title, None)))


def _summed(sheet: Sheet) -> Sheet:
    """The equation holds for every λ at which it is defined, so it has no conditions."""
    total = sheet.products.as_written(sheet.formulas)
    return finished(replace(sheet, entries=(total,), axes=(), bounds=(), guards=()))


def _births(view: View, stage: str | None) -> tuple[int, Array]:
    """The newborn stage, and the row of births into it."""
    offspring = None
    with suppress(InputError):
        offspring = view.offspring
    arrays = [view.projection] if offspring is None else [view.projection, offspring]
    work = Workings(view, arrays)
    eigen = work.eigen_of_projection(view)
    group = eigen.group or (eigen.looped or [[]])[0]
    born = [k for k in group if offspring is not None and (work.cells[1][k, group] != 0).any()]
    if not group or (len(group) == 1 and work.cells[0][group[0], group[0]] == 0):
        raise NoAnswerError("No loop of the life cycle is complete, so there is no such equation.")
    with located("stage"):
        newborn = (born or group)[0] if stage is None else view.position(stage)
    if eigen.group is None and stage is None:
        raise NoAnswerError(
            "The life cycle has separate groups of stages, each with an equation of its own, and "
            "none is known to grow fastest. Choose one with stage=..."
        )
    own = next((g for g in eigen.looped if newborn in g), None)
    if own is None:
        raise NoAnswerError(f"Stage {stage!r} is on no loop of the life cycle. Choose another.")
    row = newborn * view.size + np.arange(view.size)
    if offspring is not None and (work.cells[1][newborn, own] != 0).any():
        return newborn, take(offspring, row)
    from_others = 1 - unit(view.size, newborn) if len(own) > 1 else 1
    return newborn, take(view.projection, row) * from_others
