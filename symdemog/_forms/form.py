"""The closed form that ``derive`` returns."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from symdemog._backends.numeric.engine import in_floats
from symdemog._backends.numeric.shown import check_digits, showing
from symdemog._errors import InputError, MissingValueError, unknown
from symdemog._forms.export import LANGUAGES, as_code
from symdemog._forms.latex import as_latex
from symdemog._forms.printing import Printer, as_text, conditions
from symdemog._forms.sheet import Sheet
from symdemog._forms.values import sheet_values
from symdemog._formula.tree import GROWTH_RATE
from symdemog._formula.values import check_name, to_formula
from symdemog._model.base import merged

if TYPE_CHECKING:
    from symdemog._forms.to_sympy import Converter


class Form:
    """A closed form: one formula, or a labelled vector or table of them.

    It prints with its long parts named, its implicit roots defined and its conditions stated.
    Index it by label for one entry, as in ``form["a_2"]`` or ``form["breeder", "a_2"]``.
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet

    def _converter(self, names: Mapping[int, str] | None = None) -> Converter:
        from symdemog._forms.to_sympy import Converter

        return Converter(self._sheet.products, names)

    @cached_property
    def _plain(self) -> Converter:
        return self._converter()

    def _shaped(self, convert: Converter) -> Any:
        import sympy

        entries, shape = [convert(x) for x in self._sheet.entries], self._sheet.shape
        return sympy.ImmutableMatrix(*(*shape, 1)[:2], entries) if shape else entries[0]

    @cached_property
    def expr(self) -> Any:
        """A SymPy expression (or matrix) in the parameters and the symbols of ``roots``."""
        return self._shaped(self._plain)

    @property
    def roots(self) -> dict[Any, Any]:
        """Each implicit root's symbol, with the polynomial whose largest real root it is."""
        convert = self._plain
        return {convert.factor(n): convert(r.polynomial) for n, r in self._sheet.roots.items()}

    @property
    def short(self) -> tuple[Any, dict[Any, Any]]:
        """The expression with long parts named, and what each name stands for, in order."""
        names = self._sheet.names(by_matrix=False)
        convert = self._converter(names)
        return self._shaped(convert), {convert.factor(n): convert.body(n) for n in names}

    @property
    def conditions(self) -> list[str]:
        """What the form assumes about the parameters, such as ``"S_a < 1"``."""
        show = Printer(self._sheet)
        show.names = {}
        return conditions(show)

    @property
    def labels(self) -> tuple[pd.Index, ...]:
        """The labels along each axis; none for a single formula."""
        return self._sheet.axes

    def __getitem__(self, key: Any) -> Form:
        sheet = self._sheet
        if not sheet.axes:
            raise InputError("This form is a single formula, so it has no entries to choose from.")
        pair = isinstance(key, tuple) and len(key) == len(sheet.axes) == 2
        positions, axes = np.arange(len(sheet.entries)).reshape(sheet.shape), list(sheet.axes)
        # One label of a table picks a column, as in pandas.
        for label in reversed(key) if pair else (key,):
            if label not in (labels := list(axes.pop())):
                raise unknown("label", label, labels)
            positions = positions[..., labels.index(label)]
        entries = tuple(sheet.entries[k] for k in positions.flat)
        return Form(replace(sheet, entries=entries, axes=tuple(axes)))

    def evaluate(
        self, values: Mapping[str, Any] | None = None, /, *, digits: int | None = None, **more: Any
    ) -> Any:
        """The formula's own value, at the model's values except where others are given.

        Each root is found from its polynomial. Refused where the form's conditions fail, or a
        rate of the model is negative.
        """
        sheet, exact = self._sheet, {}
        for key, value in merged(values, more).items():
            known = [*sheet.parameters.values, *self._free()]
            if (name := check_name(key)) not in known:
                raise unknown("parameter", name, known)
            if (formula := to_formula(value)) is None or formula.names:
                raise InputError(f"{name}: expected a number, not {value!r}.")
            exact[name] = formula
        rate = {GROWTH_RATE: exact.pop(GROWTH_RATE)} if GROWTH_RATE in exact else {}
        free = {name: Fraction(formula.value_at(float)) for name, formula in rate.items()}
        wanted = 17 if digits is None else check_digits(digits)
        parameters = sheet.parameters.at(exact)
        for rates in sheet.rates if exact else ():
            with suppress(MissingValueError):
                in_floats(rates, parameters)
        numbers = sheet_values(sheet, parameters, free, wanted)
        with np.errstate(invalid="ignore"):
            numbers = numbers.astype(float) if digits is None else showing(numbers, digits)
        if not sheet.axes:
            return numbers.item()
        return (pd.Series if numbers.ndim == 1 else pd.DataFrame)(numbers, *sheet.axes)

    def _free(self) -> list[str]:
        return [self._sheet.products.factors[n].name for n in self._sheet.variables()]

    def code(self, language: str) -> str:
        """The form as "latex", or as a function in "python", "r", "matlab" or "c"."""
        language = str(language).lower()
        if language == "latex":
            return as_latex(self._sheet)
        if language not in LANGUAGES:
            raise unknown("language", language, ["latex", *LANGUAGES])
        return as_code(self._sheet, language)

    def _as_data(self) -> dict[str, Any]:
        """For JSON: the formulas written out in full, in the notation of model files."""
        sheet, show = self._sheet, Printer(self._sheet)
        show.names = {}
        texts = [show(entry) for entry in sheet.entries]
        return {
            "formula": dict(zip(show.labels(), texts)) if sheet.axes else texts[0],
            "roots": {show.body(n): show(root.polynomial) for n, root in sheet.roots.items()},
            "conditions": self.conditions,
        }

    def _sympy_(self) -> Any:
        return self.expr

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self.code('latex')}$"

    def __repr__(self) -> str:
        return as_text(self._sheet)
