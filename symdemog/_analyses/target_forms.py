"""A target as a formula in the other parameters."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from symdemog._analyses.equations import Solver
from symdemog._analyses.targets import target
from symdemog._backends.closed.derivation import NotFiniteError
from symdemog._backends.closed.powers import Combiner
from symdemog._backends.closed.products import ZERO, Product
from symdemog._errors import (
    InputError,
    MissingValueError,
    NoAnswerError,
    SymdemogError,
    held_warnings,
    located,
)
from symdemog._forms.finishing import finished
from symdemog._forms.form import Form
from symdemog._forms.sheet import Sheet
from symdemog._formula.tree import GROWTH_RATE
from symdemog._formula.values import to_formula
from symdemog._model.protocol import with_parameters
from symdemog._model.quantity import Quantity, name_of, peek, trace
from symdemog._model.view import view_of
from symdemog._verbs.derive import finished_in
from symdemog._verbs.draws import parameter_names
from symdemog._verbs.workings import Workings, within_limits


def derive_target(
    quantity: Quantity, model: Any, parameter: str, goal: Any, *, bounds: Any = None
) -> Form:
    """The closed form of ``target``, in the other parameters.

    ``goal`` is a number, or a new name for a formula that holds for any goal. There is a form
    when the equation comes down to linear or quadratic ones, pure powers, and inverses of exp,
    log, sqrt and logistic; otherwise ``NoAnswerError`` shows the equation. The model's values
    choose among several solutions. The form holds while it makes no rate negative; at other values
    it may take survival above 1, or the parameter out of its bounds.

    >>> sd.derive_target(sd.growth_rate, sd.Model([[0, "f"], ["s_0", "s"]]), "f", goal=1)
    (1 - s)/s_0
    valid while
      s ≤ 1
    """
    view = view_of(model)
    (name,) = parameter_names(view.parameters, [parameter])
    with located("goal"):
        wanted = to_formula(goal)
        if wanted is None or (wanted.names and wanted.kind != "name"):
            raise InputError(f"expected a number or a new name, not {goal!r}.")
        if {*wanted.names} & {*view.parameters.names, GROWTH_RATE}:
            raise InputError(f"{goal!r} already has a meaning. Choose a new name, such as 'goal'.")
    if trace(quantity, view).shape:
        raise InputError("A target is for a single number. Pick one entry of the quantity.")
    # The solution at the model's values, which tells the right formula from the others.
    known, values = None, dict(view.parameters.values)
    values |= dict.fromkeys(wanted.names)
    with suppress(MissingValueError):
        if wanted.names:
            values[wanted.value] = to_formula(peek(view, trace(quantity, view)).item())
            known = float(view.parameters.number(name))
        else:
            known = target(quantity, model, name, goal, bounds=bounds)
            with held_warnings():  # another group of stages may grow fastest there
                home = view.parameters
                view = view_of(with_parameters(model, home.at({name: known})))
                view.home = home
    with within_limits():
        level = view.formula(to_formula(0) if wanted.names else wanted)  # type: ignore[arg-type]
        work = Workings(view, [trace(quantity, view), level])
        derivation, (value,), (height,) = work.derivation, work.entries(0), work.entries(1)
        if not isinstance(value, Product) or not isinstance(height, Product):
            raise NoAnswerError("The quantity or the goal is infinite or undefined throughout.")
        if wanted.names:
            if any(factor.name == wanted.value for factor in derivation.products.factors):
                raise InputError(f"goal: {goal!r} already has a meaning. Choose another name.")
            # In the place of a root it comes first, as in L - s.
            height = derivation.products.symbol(
                wanted.value, "root" if derivation.roots else "symbol"
            )

        def is_negative(x: Product) -> bool:
            with suppress(SymdemogError):
                return Form(formula_sheet(x)).evaluate() < 0
            return False

        def formula_sheet(x: Product) -> Sheet:
            sheet = work.sheet([x], (), f"target_{name}")
            return replace(sheet, parameters=replace(sheet.parameters, values=values))

        p = derivation.products
        if not derivation.roots:  # a root's equation would keep the functions as they were
            value = min(value, Combiner(p)(value), key=lambda x: len(p.functions(x)))
        solver = Solver(derivation, derivation.symbols[name], is_negative)
        sheets = []
        for solution in solver.solutions(p.subtract(value, height)):
            with suppress(ZeroDivisionError, NotFiniteError):
                sheet = formula_sheet(derivation.tidy(solution[0]))
                sheets.append(solver.with_conditions(sheet, solution, work.rates()))
        right = [sheet for sheet in sheets if known is None or _gives(sheet, known)]
        if len(right) == 1 or (right and known is not None):
            # The rates hold the old value of the parameter, so they cannot vet new values.
            return Form(replace(finished_in(right[0], view), rates=(), deaths=()))
        if right:
            raise MissingValueError(
                f"The equation has {len(right)} solutions for {name}. Give the parameters values, "
                "so that the admissible one can be told."
            )
        shown = replace(work.sheet([solver.unsolved or ZERO], (), ""), bounds=(), relations=())
        raise NoAnswerError(
            f"No closed form was found for the {name} that gives {name_of(quantity)} = {goal}. "
            "Use target for its value."
            + (f" It is a root of\n{Form(finished(shown))}" if solver.unsolved else "")
        )


def _gives(sheet: Sheet, value: float) -> bool:
    try:
        return math.isclose(Form(sheet).evaluate(), value, rel_tol=1e-7, abs_tol=1e-10)
    except NoAnswerError:
        return False
