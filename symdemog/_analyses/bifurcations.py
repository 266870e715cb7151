"""Where along a parameter the equilibria and cycles of a nonlinear model change."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import axes_of
from symdemog._analyses.equations import Solver
from symdemog._arguments import whole_number
from symdemog._backends.closed.derivation import NotFiniteError
from symdemog._backends.closed.products import Product
from symdemog._backends.dynamics.branches import KINDS, Diagram, Event
from symdemog._backends.dynamics.cycles import MOST_PERIOD
from symdemog._demography.density import at_low_density, by_density, stability_margins
from symdemog._demography.growth import growth_rate
from symdemog._errors import (
    InputError,
    NoAnswerError,
    SymdemogError,
    held_warnings,
    listing,
    located,
    unknown,
    warn,
)
from symdemog._forms.form import Form
from symdemog._forms.sheet import Sheet
from symdemog._formula.estimates import Estimate, read_bounds
from symdemog._model.kinds.nonlinear.view import NonlinearView, nonlinear
from symdemog._model.protocol import with_parameters
from symdemog._model.quantity import peek
from symdemog._model.view import view_of
from symdemog._verbs.derive import finished_in
from symdemog._verbs.draws import parameter_names
from symdemog._verbs.workings import Workings, within_limits


def span_of(view: NonlinearView, parameter: str, bounds: Any) -> tuple[str, tuple[float, float]]:
    """A parameter that some rate uses, and its two finite bounds: by default, the model's."""
    (name,) = parameter_names(view.parameters, [parameter])
    if name not in view.inputs:
        raise InputError(f"No rate depends on {name}. Choose from: {listing(view.inputs)}.")
    with located("bounds"):
        asked = Estimate(None, *read_bounds(bounds))
        low, high = map(float, view.parameters.bounds(name) if bounds is None else asked.bounds)
        if not math.isfinite(high - low):
            raise InputError(f"give the least and the greatest {name}, as in bounds=(0, 1).")
    return name, (low, high)


def diagram_of(view: NonlinearView, parameter: str, bounds: Any, most_period: int = 1) -> Diagram:
    name, span = span_of(view, parameter, bounds)
    known = view if name in view.parameters.numbers else view.at({name: span[0]})
    theta, period = (
        peek(known, known.theta),
        whole_number(most_period, "max_period", 1, MOST_PERIOD),
    )
    diagram = Diagram(view.balance, theta, view.inputs.index(name), span, period)
    if losses := dict.fromkeys(f"{x:.6g}" for x in diagram.losses):
        warn(
            f"A branch could not be followed beyond {name} = {listing(losses)}, so bifurcations "
            "may be missing."
        )
    return diagram


def events_of(diagram: Diagram) -> list[Event]:
    """By rising value, and each once."""
    found: list[Event] = []
    slack = 1e-13 * (diagram.bounds[1] - diagram.bounds[0])
    for new in sorted(diagram.events, key=lambda x: x.value):
        alike = (old.value for old in found if old.kind == new.kind)
        if not any(math.isclose(x, new.value, rel_tol=1e-8, abs_tol=slack) for x in alike):
            is_zero = diagram.bounds[0] < 0 < diagram.bounds[1] and abs(new.value) < slack
            found.append(new._replace(value=0.0) if is_zero else new)
    return found


def bifurcations(
    model: Any, parameter: str, bounds: Any = None, *, max_period: int = 1
) -> pd.DataFrame:
    """Each "value" of a parameter at which an equilibrium changes, with the "kind" of change.

    At a "transcritical" one two equilibria cross, as where a population can first persist. At a
    "fold" two meet and end. A "flip" begins a cycle of two steps, and a "Neimark-Sacker" one a
    slower oscillation. With ``max_period``, stable cycles up to that length are followed too.

    >>> sd.bifurcations(sd.NonlinearModel([["r*(1 - sum(n))"]]), "r", (0, 3.5))
       value           kind
    0    1.0  transcritical
    1    3.0           flip
    """
    events = events_of(diagram_of(nonlinear(view_of(model)), parameter, bounds, max_period))
    # Further digits would be those of rounding.
    rows = [(float(f"{x.value:.11g}"), x.kind) for x in events]
    return pd.DataFrame(rows, columns=["value", "kind"]).astype({"value": float})


def derive_bifurcation(model: Any, parameter: str, kind: str, bounds: Any = None) -> Form:
    """The closed form of the one bifurcation of this ``kind`` within ``bounds``.

    It is a formula in the other parameters, for models of up to four stages. Where the equation
    cannot be solved, ``NoAnswerError`` gives the value.

    >>> sd.derive_bifurcation(sd.NonlinearModel([["b*exp(-sum(n))"]]), "b", "flip", (1, 20))
    exp(2)
    """
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    view = by_density(view_of(model))
    name, span = span_of(view, parameter, bounds)
    events = [x for x in events_of(diagram_of(view, name, span)) if x.kind == kind]
    if len(events) != 1:
        values = f" ({listing(f'{x.value:.6g}' for x in events)})" * bool(events)
        raise NoAnswerError(
            f"Between {name} = {span[0]:g} and {span[1]:g}, {len(events)} {kind} bifurcations were "
            f"found{values}. Give bounds that hold just one."
        )
    (event,) = events
    with held_warnings(), within_limits():
        beside = with_parameters(model, view.parameters.at({name: event.beside.value}))
        for is_implicit in (True, False):
            there = nonlinear(view_of(beside))
            there.is_implicit = is_implicit
            for sheet in _solutions(there, _test(there, event), name):
                with suppress(NoAnswerError):
                    if math.isclose(
                        Form(sheet).evaluate(), event.value, rel_tol=1e-7, abs_tol=1e-10
                    ):
                        return Form(replace(finished_in(sheet, there), rates=(), deaths=()))
    raise NoAnswerError(
        f"No closed form was found for the {kind} bifurcation, which is at {name} = "
        f"{event.value:.10g}. stability_conditions gives its equation."
    )


def _test(view: NonlinearView, event: Event) -> Array:
    """What is 0 at the bifurcation."""
    if not event.beside.x.any():
        return growth_rate(at_low_density(view)) - 1
    margins = stability_margins(view, near=event.beside.x)
    return margins[axes_of(margins)[0].get_loc(event.kind.replace("transcritical", "fold"))]


def _solutions(view: NonlinearView, test: Array, name: str) -> Iterator[Sheet]:
    work = Workings(view, [test])
    try:
        (equation,) = work.entries(0)
    except NoAnswerError:
        return

    def sheet_of(x: Product) -> Sheet:
        return work.sheet([work.derivation.tidy(x)], (), f"bifurcation_{name}")

    def is_negative(x: Product) -> bool:
        with suppress(SymdemogError):
            return Form(sheet_of(x)).evaluate() < 0
        return False

    solver = Solver(work.derivation, work.derivation.symbols[name], is_negative)
    for solution in solver.solutions(equation) if isinstance(equation, Product) else ():
        with suppress(ZeroDivisionError, NotFiniteError):
            yield solver.with_conditions(sheet_of(solution[0]), solution)
