"""``derive`` on a kernel: the sensitivity of λ as an integral of v, w and the kernel's slope."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import chain, count
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, stack
from symdemog._algebra.primitives import labelled, perron_gradient
from symdemog._demography.growth import growth_rate
from symdemog._errors import InputError, NoAnswerError, unknown
from symdemog._forms.form import Form
from symdemog._forms.integrals import Page, Text, Typeset, to_sympy
from symdemog._formula.breaking import flat
from symdemog._formula.slopes import ZERO, product, slope, total
from symdemog._formula.tree import Formula, name, reached
from symdemog._model.base import merged
from symdemog._model.kinds.kernel.model import KernelModel
from symdemog._model.kinds.kernel.rates import SIZE, SIZE_NEXT, Block
from symdemog._model.kinds.kernel.view import KernelView, kernel_of
from symdemog._model.protocol import parameters_of
from symdemog._model.quantity import Quantity, quantity, trace
from symdemog._model.view import view_of
from symdemog._verbs.compile import compile
from symdemog._verbs.evaluate import evaluate
from symdemog._verbs.sensitivity import Wrt, derivative


def _letter(taken: set[str], *choices: str) -> str:
    """The first that is no name of the user's."""
    return next(
        x for x in chain(choices, (f"{choices[0]}_{k}" for k in count(1))) if x not in taken
    )


def integral_form(model: KernelModel, quantity: Quantity, wrt: Wrt, along: Any) -> Form | None:
    view = view_of(model)
    if wrt is None or along is not None or str(wrt) in view.parts:
        return None
    # The quantity may come wrapped, as it does from the command line.
    if (value := trace(quantity, view)).op != "perron_root" or value.args[0] is not view.projection:
        return None
    table = derivative(quantity, view, wrt)  # refuses what is no parameter
    return IntegralForm(model, list(table.attr[0]) if table.shape else str(wrt))


class IntegralForm(Form):
    """``wrt`` is a name, or a list of them."""

    def __init__(self, model: KernelModel, wrt: str | list[str]) -> None:
        self._model, self._wrt = model, wrt
        self._names = [wrt] if isinstance(wrt, str) else wrt
        self._own = kernel = kernel_of(model)
        self._definitions = {**parameters_of(model).definitions, **kernel.local}
        taken = {*model.parameters, *self._definitions, *kernel.discrete}
        self._v, self._w = _letter(taken, "v", "V", "nu"), _letter(taken, "w", "u", "omega")
        self._inner = f"⟨{self._v}, {self._w}⟩"
        # The slope of the whole kernel on each arc.
        self._slopes: dict[str, dict[Block, Formula]] = {each: {} for each in self._names}
        for each, slopes in self._slopes.items():
            for block, formula in kernel.formulas.items():
                if (found := slope(formula, each, self._definitions)) != ZERO:
                    arc = block._replace(part="projection")
                    slopes[arc] = total(slopes.get(arc, ZERO), found)

    def __reduce__(self) -> tuple[Any, ...]:
        return IntegralForm, (self._model, self._wrt)

    def _is_written_out(self, wrt: str) -> bool:
        """The slope of a correction for eviction is left as a derivative."""
        densities = self._own.densities() if self._own.eviction else []
        return wrt not in reached((x for node in densities for x in node.names), self._definitions)

    def _entry(self, wrt: str) -> Formula:
        terms = []
        for arc, found in self._slopes[wrt].items():
            if not self._is_written_out(wrt):
                written = (x for k, x in self._own.formulas.items() if k[1:] == arc[1:])
                found = Formula("slope", (total(*written),), wrt)
            ends = [(arc.target, SIZE_NEXT), (arc.source, SIZE)]
            v, w = (name(over) if end == SIZE else Formula("stage", (), end) for end, over in ends)
            v, w = Formula("eigenvector", (v,), self._v), Formula("eigenvector", (w,), self._w)
            term, sizes = product(v, w, found), tuple(over for end, over in ends if end == SIZE)
            terms.append(Formula("integral", (term,), sizes) if sizes else term)
        if not terms:
            return ZERO
        above = Formula("add", tuple(terms)) if terms[1:] else terms[0]
        return Formula("multiply", (above, Formula("invert", (name(self._inner),))))

    @property
    def page(self) -> Page:
        entries = {each: self._entry(each) for each in self._names}
        used = reached((x for entry in entries.values() for x in entry.names), self._definitions)
        meanings = {
            self._w: "the stable size distribution, as a density",
            self._v: "reproductive value",
            self._inner: f"the integral of {self._v} times {self._w} over all sizes"
            + ", plus its sum over the discrete stages" * bool(self._own.discrete),
        }
        meanings = meanings if self._inner in used else {}
        lower, upper = self._model.limits
        notes = [f"integrals run from {lower:g} to {upper:g}"] * bool(meanings)
        if meanings and self._own.eviction:
            notes.append(f"each density of the next size has the correction {self._own.eviction!r}")
        definitions = {k: x for k, x in self._definitions.items() if k in used}
        return Page(entries, bool(self.labels), definitions, meanings, notes, (lower, upper))

    def _on_mesh(self) -> Quantity:
        """The printed integrands, summed by the model's rule."""

        def sums(view: KernelView) -> Array:
            weights, cells = perron_gradient(view.projection, view.growth), []
            for each, slopes in self._slopes.items():
                if not self._is_written_out(each):
                    cells.append(derivative(growth_rate, view, each))
                    continue
                terms = (
                    weights[self._own.span(arc.target), self._own.span(arc.source)]
                    * view.block_of(arc, formula)
                    for arc, formula in slopes.items()
                )
                cells.append(sum((term.sum() for term in terms), 0 * weights[0, 0]))
            return labelled(stack(cells), *self.labels) if self.labels else cells[0]

        return quantity(sums)

    def evaluate(
        self, values: Mapping[str, Any] | None = None, /, *, digits: int | None = None, **more: Any
    ) -> Any:
        """The integrals on the model's mesh."""
        return evaluate(self._on_mesh(), self._model.at(merged(values, more)), digits=digits)

    def lambdify(self) -> Callable[..., Any]:
        fast = compile(self._on_mesh(), self._model, wrt=[])
        return lambda values=None, /, **more: fast(values, **more).value[()]

    @property
    def labels(self) -> tuple[pd.Index, ...]:
        return () if isinstance(self._wrt, str) else (pd.Index(self._wrt),)

    def __getitem__(self, key: Any) -> Form:
        if not self.labels:
            raise InputError("This form is a single formula, so it has no entries to choose from.")
        if key not in self._names:
            raise unknown("label", key, self._names)
        return IntegralForm(self._model, key)

    @property
    def short(self) -> tuple[Any, dict[Any, Any]]:
        return to_sympy(self.page)

    @property
    def expr(self) -> Any:
        result, definitions = self.short
        return result.subs(list(definitions.items())[::-1])

    @property
    def meanings(self) -> dict[Any, str]:
        return dict(self.page.meanings)

    @property
    def sign(self) -> Any:
        signs = [None if slopes else "zero" for slopes in self._slopes.values()]
        return pd.Series(np.array(signs, dtype=object), *self.labels) if self.labels else signs[0]

    @property
    def roots(self) -> dict[Any, Any]:
        return {}

    @property
    def conditions(self) -> list[str]:
        return []

    def _steps(self, positions: Any) -> NoReturn:
        raise NoAnswerError("An integral over a kernel has no further steps to show.")

    steps = property(lambda self: self._steps(()))

    def code(self, language: str) -> str:
        if (language := str(language).lower()) == "latex":
            return Typeset(self.page).printed()
        if language == "markdown":
            return f"$$\n{Typeset(self.page).printed(browser=True)}\n$$\n"
        raise InputError(
            f"An integral over a kernel prints as latex or markdown, not as {language!r}. "
            "For a function, use form.lambdify() or compile."
        )

    def _as_data(self) -> dict[str, Any]:
        show = Text(self.page)
        formulas = [flat(line.text) for line in show.body_lines()]
        where = [flat(line.head + line.text) for line in show.remarks().get("where", [])]
        formula = dict(zip(self._names, formulas)) if self.labels else formulas[0]
        return {"formula": formula, "conditions": [], "definitions": where}

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {Typeset(self.page).printed(browser=True)}$"

    def __repr__(self) -> str:
        return Text(self.page).printed()
