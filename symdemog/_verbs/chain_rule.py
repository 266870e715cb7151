"""A sensitivity as a sum over matrix entries, as in Cooch, Cam and Caswell (2010)."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import stack, take
from symdemog._algebra.primitives import labelled
from symdemog._algebra.program import in_order
from symdemog._backends.closed.products import ZERO
from symdemog._errors import InputError, MissingValueError
from symdemog._forms.form import Form
from symdemog._forms.latex import LatexLayout
from symdemog._forms.printing import Layout, Line
from symdemog._forms.sheet import Sheet
from symdemog._formula.breaking import FACTOR
from symdemog._model.protocol import ordinary
from symdemog._model.quantity import Quantity, name_of, peek, trace
from symdemog._model.quantity import quantity as as_quantity
from symdemog._model.view import View, view_of
from symdemog._verbs.derive import short_form
from symdemog._verbs.sensitivity import derivative
from symdemog._verbs.workings import Workings, within_limits

_COLUMNS = ["sensitivity to entry", "entry to parameter", "product"]


@dataclass(frozen=True, eq=False)
class ChainRule:
    """What ``chain_rule`` returns: one term for each entry that holds the parameter.

    ``form`` has the terms as formulas, and ``table`` as numbers (None if values are missing).
    Both have the columns "sensitivity to entry", "entry to parameter" and "product".
    """

    form: Form
    table: pd.DataFrame | None
    _quantity: str
    _wrt: str
    _entries: tuple[str, ...]

    @property
    def _factors(self) -> Sheet:
        sheet = self.form._printed
        entries = tuple(x for k, x in enumerate(sheet.entries) if k % 3 < 2)
        return replace(sheet, entries=entries, axes=(pd.RangeIndex(len(entries)),))

    def _lines(
        self, show: Layout, slope: Callable[[str, str], str], names: list[str], signs: list[str]
    ) -> list[Line]:
        """``names`` are the quantity, the parameter and the entries. ``signs`` are =, · and ×."""
        (outer, wrt, *entries), (equals, dot, times) = names, signs
        pairs = [(slope(outer, entry), slope(entry, wrt)) for entry in entries]
        plus = show.infix("+")
        lines = [
            Line(slope(outer, wrt) + equals, plus.join(a + FACTOR + dot + b for a, b in pairs))
        ]

        def number(x: float) -> str:
            return show.minus * (x < 0) + show.numeral(f"{abs(x):.6g}")

        if self.table is not None:
            terms = [
                number(a) + times + (show.group(number(b)) if b < 0 else number(b))
                for a, b, _ in self.table.to_numpy().tolist()
            ]
            total = show.infix("=") + number(float(self.table["product"].sum()))
            lines.append(Line(" " * (not show.raised) + equals, plus.join(terms) + total))
        return lines + show.entries([side + equals for pair in pairs for side in pair])

    def __repr__(self) -> str:
        show = Layout(self._factors)
        outer = "λ" if self._quantity == "growth_rate" else self._quantity
        names = [*map(show.prose, (outer, self._wrt)), *self._entries]
        return show.page(self._lines(show, "∂{}/∂{}".format, names, [" = ", " · ", " · "]))

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._latex(browser=True)}$"

    def latex(self) -> str:
        """The sum and its factors, as LaTeX mathematics."""
        return self._latex(browser=False)

    def _latex(self, browser: bool) -> str:
        show = LatexLayout(self._factors)

        def slope(above: str, below: str) -> str:
            return show.fraction([rf"\partial {above}"], [rf"\partial {below}"])

        outer = r"\lambda" if self._quantity == "growth_rate" else show.verbatim(self._quantity)
        entries = [show.subscript(entry[0], entry[2:-1]) for entry in self._entries]
        names, signs = [outer, show.name(self._wrt), *entries], [" = {} ", " ", r" \times "]
        return show.page(self._lines(show, slope, names, signs), browser=browser)


def chain_rule(quantity: Quantity, model: Any, wrt: str) -> ChainRule:
    """The sensitivity of a scalar quantity to one parameter, term by term.

    Each term is the sensitivity to a matrix entry, times that entry's derivative in ``wrt``.

    >>> sd.chain_rule(sd.growth_rate, sd.example("recruitment"), "a_2").table.round(4)
                              sensitivity to entry  entry to parameter  product
    prebreeder -> newborn                   0.0578                0.72   0.0416
    prebreeder -> breeder                   0.1143                0.80   0.0914
    prebreeder -> prebreeder                0.1143               -0.80  -0.0914
    """
    view = view_of(ordinary(model))
    if not isinstance(wrt, str):
        raise InputError("wrt: the chain rule is shown for one parameter. Give its name.")
    total = derivative(quantity, view, [wrt])
    if total.size != 1:
        raise InputError("The chain rule is shown for one number. Pick it, as with start=...")
    _refuse_direct_use(quantity, view, wrt)
    try:
        outers = {"projection": derivative(quantity, view, "projection matrix")}
    except InputError:
        outers = {}
        for part in view.separate_parts:
            with suppress(InputError):
                outers[part] = derivative(quantity, view, f"{part} matrix")
    rows, labels, entries = [], [], []
    for part, outer in outers.items():
        inner = derivative(_matrix(part), view, [wrt])
        with within_limits():
            slopes = Workings(view, [inner]).entries(0)
        for position in np.flatnonzero([x != ZERO for x in slopes]).tolist():
            a, b = take(outer, position), take(inner, position)
            rows.append(stack([a, b, a * b]))
            label, entry = view.entry_name(part, position)
            labels.append(label)
            entries.append(entry)
    if not rows:
        raise InputError(f"No entry that this quantity uses holds {wrt!r}: its sensitivity is 0.")
    terms = labelled(stack(rows), labels, _COLUMNS)
    try:
        table = pd.DataFrame(peek(view, terms), labels, _COLUMNS)
    except MissingValueError:
        table = None
    form = short_form(terms, view, "chain_rule")
    return ChainRule(form, table, name_of(quantity), wrt, tuple(entries))


def _matrix(part: str) -> Quantity:
    return as_quantity(lambda view: view.matrix(part))


def _refuse_direct_use(quantity: Quantity, view: View, wrt: str) -> None:
    """The terms add up to the sensitivity only if ``wrt`` acts through the matrices alone."""
    probed, (change,) = view.probing([wrt])
    value = trace(quantity, probed)
    matrices = probed.matrices_used()
    nodes = in_order([value], lambda node: () if node in matrices else node.args)
    if change in set(nodes):
        raise InputError(
            f"This quantity uses {wrt!r} other than through the model's matrices, so its "
            "sensitivity is not a sum over their entries. Use sensitivity, or derive."
        )
