"""The closed form that ``derive`` returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from symdemog._backends.numeric.engine import in_floats
from symdemog._backends.numeric.shown import check_digits, showing
from symdemog._errors import InputError, MissingValueError, unknown
from symdemog._forms.export import LANGUAGES, as_code
from symdemog._forms.latex import as_latex
from symdemog._forms.printing import as_text, conditions, in_full
from symdemog._forms.sheet import Sheet
from symdemog._forms.signs import signs_of
from symdemog._forms.steps import Steps
from symdemog._forms.values import sheet_values
from symdemog._formula.tree import GROWTH_RATE
from symdemog._formula.values import check_name, to_formula
from symdemog._model.base import merged

if TYPE_CHECKING:
    from symdemog._forms.to_sympy import Converter

# A sheet, or the function that derives it when it is first needed.
Lazy = Sheet | Callable[[], Sheet]
# Gives the steps to some of the entries.
Teller = Callable[[Sequence[int]], Steps]


class Form:
    """A closed form: one formula, or a labelled vector or table of them.

    It prints with its long parts named, its implicit roots defined and its conditions stated.
    Index it by label for one entry, as in ``form["a_2"]`` or ``form["breeder", "a_2"]``.
    """

    def __init__(
        self, sheet: Lazy, printed: Lazy | None = None, steps: Teller | None = None
    ) -> None:
        self._teller = steps
        self._sources = [sheet, sheet if printed is None else printed]

    def _source(self, which: int) -> Sheet:
        if callable(source := self._sources[which]):
            source = self._sources[which] = source()
        return source

    @property
    def _sheet(self) -> Sheet:
        """The form in the parameters and the roots alone, or if that is too large, in names."""
        return self._source(0)

    @property
    def _printed(self) -> Sheet:
        return self._source(1)

    @property
    def _derived(self) -> Sheet:
        """Whichever of the two is at hand."""
        return self._source(callable(self._sources[0]) and not callable(self._sources[1]))

    def _remade(self, change: Callable[[Sheet], Sheet]) -> Form:
        """Another form, made alike from both sheets: from the one at hand now, the other later."""

        def later(which: int) -> Sheet:
            return change(self._source(which))

        sources = enumerate(self._sources)
        sheet, printed = (partial(later, k) if callable(x) else change(x) for k, x in sources)
        return Form(sheet, printed)

    def __getstate__(self) -> dict[str, Any]:
        return {"_sources": [self._sheet, self._printed], "_teller": None}

    @cached_property
    def _plain(self) -> Converter:
        return _converter(self._sheet)

    @cached_property
    def expr(self) -> Any:
        """A SymPy expression (or matrix) in the parameters and the symbols of ``roots``."""
        return _shaped(self._sheet, self._plain)

    @property
    def roots(self) -> dict[Any, Any]:
        """Each implicit root's symbol, with the polynomial whose largest real root it is."""
        convert = self._plain
        return {
            convert.factor(n): convert(r.polynomial) - r.level for n, r in self._sheet.roots.items()
        }

    @property
    def short(self) -> tuple[Any, dict[Any, Any]]:
        """The expression with long parts named, and what each name stands for, in order."""
        names = self._printed.names(by_matrix=False)
        convert = _converter(self._printed, names)
        return _shaped(self._printed, convert), {convert.factor(n): convert.body(n) for n in names}

    @property
    def meanings(self) -> dict[Any, str]:
        """What each name of ``short`` stands for, in words."""
        sheet = self._printed
        convert = _converter(sheet, names := sheet.names(by_matrix=False))
        return {convert.factor(n): sheet.meanings.get(n, "a part of the formula") for n in names}

    @property
    def sign(self) -> Any:
        """The word "positive", "negative" or "zero", if it is proved for all admissible values.

        None where the sign varies, or was not proved. For several formulas, one for each.
        """
        sheet = self._derived
        signs = np.array(signs_of(self._printed, lambda: self._sheet), dtype=object)
        if not sheet.axes:
            return signs.item()
        table = pd.Series if len(sheet.axes) == 1 else pd.DataFrame
        return table(signs.reshape(sheet.shape), *sheet.axes, dtype=object)

    @cached_property
    def steps(self) -> Steps:
        """The lines from the life cycle to this form, each checked in high precision."""
        return self._steps(range(len(self._derived.entries)))

    def _steps(self, positions: Sequence[int]) -> Steps:
        if self._teller is None:
            raise InputError("Only a form that has just come from derive has steps.")
        return self._teller(positions)

    @property
    def conditions(self) -> list[str]:
        """What the form assumes about the parameters, such as ``"S_a < 1"``."""
        return conditions(in_full(self._sheet))

    @property
    def labels(self) -> tuple[pd.Index, ...]:
        """The labels along each axis; none for a single formula."""
        return self._derived.axes

    def __getitem__(self, key: Any) -> Form:
        sheet = self._derived
        if not sheet.axes:
            raise InputError("This form is a single formula, so it has no entries to choose from.")
        pair = isinstance(key, tuple) and len(key) == len(sheet.axes) == 2
        positions, axes = np.arange(len(sheet.entries)).reshape(sheet.shape), list(sheet.axes)
        # One label of a table picks a column, as in pandas.
        for label in reversed(key) if pair else (key,):
            if label not in (labels := list(axes.pop())):
                raise unknown("label", label, labels)
            positions = positions[..., labels.index(label)]

        def chosen(which: int) -> Sheet:
            return self._source(which).only(positions.ravel().tolist(), tuple(axes))

        def steps(own: Sequence[int]) -> Steps:
            return self._steps(positions.ravel()[list(own)].tolist())

        return Form(partial(chosen, 0), partial(chosen, 1), steps)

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

    @property
    def _sides(self) -> tuple[Any, Any]:
        """What is printed before each entry in place of its label, and what after it."""
        return None, None

    def code(self, language: str) -> str:
        """The form as "latex" or "markdown", or as a function in "python", "r", "matlab" or "c".

        "latex" is mathematics without delimiters. "align" is a whole display of amsmath, which can
        break across pages.
        """
        language = str(language).lower()
        if language in ("latex", "align"):
            return as_latex(self._printed, *self._sides, display=language == "align")
        if language == "markdown":
            return f"$$\n{as_latex(self._printed, *self._sides, browser=True)}\n$$\n"
        if language not in LANGUAGES:
            raise unknown("language", language, ["latex", "align", "markdown", *LANGUAGES])
        return as_code(self._sheet, language)

    def lambdify(self) -> Callable[..., Any]:
        """The printed formula as a NumPy function of the parameters. It finds λ itself."""
        from symdemog._forms.lambdified import Lambdified

        return Lambdified(self._printed)

    def _as_data(self) -> dict[str, Any]:
        """For JSON: the formulas written out in full, in the notation of model files."""
        sheet, show = self._sheet, in_full(self._sheet)
        texts = [show(entry) for entry in sheet.entries]
        return {
            "formula": dict(zip(show.labels(), texts)) if sheet.axes else texts[0],
            "roots": {
                show.body(n): show(x) + " - 1" * level for n, (x, _, level) in sheet.roots.items()
            },
            "conditions": self.conditions,
            "definitions": {
                show.names[n]: show.body(n) for n in sheet.order(False) if n in show.names
            },
        }

    def _sympy_(self) -> Any:
        return self.expr

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {as_latex(self._printed, *self._sides, browser=True)}$"

    def __repr__(self) -> str:
        return as_text(self._printed, *self._sides)


def _converter(sheet: Sheet, names: Mapping[int, str] | None = None) -> Converter:
    from symdemog._forms.to_sympy import Converter

    return Converter(sheet.products, names, sheet.parameters.symbols)


def _shaped(sheet: Sheet, convert: Converter) -> Any:
    import sympy

    entries, shape = [convert(x) for x in sheet.entries], sheet.shape
    return sympy.ImmutableMatrix(*(*shape, 1)[:2], entries) if shape else entries[0]
