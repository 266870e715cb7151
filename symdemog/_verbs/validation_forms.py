"""The two routes of ``validate`` that run formulas: the explicit one, and the printed one."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.graph import Graph
from symdemog._backends.closed.derivation import Block
from symdemog._backends.closed.products import Product, single
from symdemog._backends.numeric.engine import Values
from symdemog._errors import NoAnswerError
from symdemog._forms.form import Form
from symdemog._forms.sheet import Sheet
from symdemog._forms.values import sheet_values

# The relative error of each entry of a result.
Judge = Callable[[np.ndarray], np.ndarray]
_SHAKES = 16
_STEP = Fraction(1, 10**25)


class Formulas:
    """The routes through one form. Each raises ``NoAnswerError`` at a point that it must skip."""

    def __init__(self, form: Form, tolerance: float) -> None:
        self.form, self.tolerance = form, tolerance

    @property
    def work(self) -> int:
        """The operations in high precision at one point, in two runs."""
        sheet = self.form._sheet
        inner = (x for n in sheet.order(by_matrix=False) for x in sheet.products.factors[n].args)
        return 6 * sum(len(x.powers) + 1 for x in (*sheet.formulas, *inner))

    def explicit(self, point: Values, judge: Judge) -> np.ndarray:
        result = _precisely(self.form._sheet, point)
        wrong = judge(result) > self.tolerance
        if wrong.any() and np.isnan(result[wrong]).all() and _is_singular(self.form._sheet, point):
            raise _singular()
        return result

    def printed(self, point: Values, judge: Judge) -> np.ndarray:
        """A point is skipped only if floats are to blame, and the formula is right without them."""
        floats = {name: float(x) for name, x in point.items()}
        result = np.ravel(self._function(floats))
        if not (wrong := judge(result) > self.tolerance).any():
            return result
        precise = _precisely(self.form._printed, point)
        if (still := wrong & (judge(precise) > self.tolerance)).any():
            if np.isnan(precise[still]).all() and _is_singular(self.form._printed, point):
                raise _singular()
            return result
        with np.errstate(invalid="ignore"):
            shaken = self._shaken(floats)
            is_steady = np.abs(result - precise) > 10 * np.ptp(shaken, axis=0)
        if (wrong & is_steady).any():
            return result
        fault = "is NaN" if np.isnan(result[wrong]).any() else "loses its digits"
        raise NoAnswerError(f"At some points it is right in high precision, but {fault} in floats.")

    def root_error(self, point: Values) -> float:
        """How far Newton's method on each printed equation would move the root that is used."""
        sheet, worst = self.form._printed, 0.0
        used = self._roots({name: float(x) for name, x in point.items()}) if sheet.roots else ()
        for (number, root), z in zip(sheet.roots.items(), used):
            if not z > 0:
                continue
            others = {n: x for n, x in sheet.known_roots.items() if n != number}
            equation = replace(_listing(sheet, [root.polynomial]), known_roots=others)
            name = sheet.products.factors[number].name
            # Beside the root, which in floats may fall on a pole.
            near, further = (
                sheet_values(equation, sheet.parameters, {**point, name: Fraction(z) * x}, 50)[0]
                for x in (1 + _STEP, 1 + 2 * _STEP)
            )
            rise, misfit = further - near, near - root.level
            error = abs(float(misfit / rise) * _STEP) if rise else math.inf if misfit else 0.0
            if not error <= self.tolerance and _is_cut(sheet, root.matrix, point):
                raise NoAnswerError("At some points a rate of 0 cuts the life cycle apart.")
            worst = max(worst, math.inf if math.isnan(error) else error)
        return worst

    @cached_property
    def _function(self) -> Callable[..., Any]:
        return self.form.lambdify()

    @cached_property
    def _roots(self) -> Callable[..., Any]:
        sheet = self.form._printed
        return Form(_listing(sheet, [*map(single, sheet.roots)])).lambdify()

    def _shaken(self, floats: dict[str, float]) -> np.ndarray:
        """The results, some times over, when each step is rounded in another way."""
        from symdemog._forms.lambdified import Lambdified

        random = np.random.default_rng(0)

        def rounding(x: Any) -> Any:
            return x * (1 + random.uniform(-1e-15, 1e-15, _SHAKES))

        function = Lambdified(self.form._printed, rounding)
        return function({name: rounding(x) for name, x in floats.items()}).reshape(_SHAKES, -1)


def _precisely(sheet: Sheet, point: Values) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return sheet_values(sheet, sheet.parameters, point, 20).astype(float).ravel()


def _listing(sheet: Sheet, entries: list[Product]) -> Sheet:
    axes = (pd.RangeIndex(len(entries)),)
    return replace(sheet, entries=tuple(entries), axes=axes, bounds=(), relations=(), guards=())


def _is_cut(sheet: Sheet, matrix: Block, point: Values) -> bool:
    """Whether the stages fall into more groups at this point than they do in the formulas."""
    entries = [x for row in matrix for x in row]
    arcs = np.array([x.coefficient for x in entries]), _precisely(_listing(sheet, entries), point)
    whole, here = (Graph(np.reshape(x, (len(matrix), -1)) != 0).groups() for x in arcs)
    return len(here) > len(whole)


def _is_singular(sheet: Sheet, point: Values) -> bool:
    """Whether a divisor, or the argument of a logarithm, is exactly 0."""
    factors = [sheet.products.factors[n] for n in sheet.order(by_matrix=False)]
    parts = [*sheet.formulas, *(x for factor in factors for x in factor.args)]
    risky = {single(n) for x in parts for n, exponent in x.powers if exponent < 0}
    risky |= {x.args[0] for x in factors if (x.kind, x.name) == ("function", "log")}
    with suppress(NoAnswerError):
        return bool(risky) and not _precisely(_listing(sheet, sorted(risky)), point).all()
    return False


def _singular() -> NoAnswerError:
    return NoAnswerError("At some points the formula divides by 0, or takes the logarithm of 0.")
