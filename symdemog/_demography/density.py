"""Density and frequency dependence: equilibria and cycles, their stability, and invasion."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, as_array, stack, take, zeros
from symdemog._algebra.derivatives import jacobian as slopes_of
from symdemog._algebra.graph import Graph
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import (
    Root,
    diagonal,
    labelled,
    log,
    perron_root,
    spectrum,
)
from symdemog._algebra.words import no_closed_form
from symdemog._backends.dynamics.fixed_point import jacobian_at
from symdemog._demography.projection import numbers_by_stage
from symdemog._errors import InputError, TooLargeError, located, unknown
from symdemog._formula.values import check_name
from symdemog._model.changes import read_change
from symdemog._model.kinds.derived import Matrices, transformation
from symdemog._model.kinds.nonlinear.view import NonlinearView, nonlinear
from symdemog._model.protocol import refuse_kind
from symdemog._model.quantity import peek, quantity
from symdemog._model.view import View

_NO_RADIUS = "The Jacobian's eigenvalues have no closed form. Use stability_conditions."


def by_density(model: View) -> NonlinearView:
    if (view := nonlinear(model)).is_by_proportions:
        remedy = "Its rates depend on proportions alone: ask for growth_rate and stable_stage."
        refuse_kind(view.model, "rates that depend on density", remedy)
    return view


def _hint(model: View, near: Any, unnamed: float = np.nan) -> np.ndarray | None:
    """``near`` as numbers."""
    if near is None:
        return None
    values = peek(model, numbers_by_stage(model, near, "near"))
    if hasattr(near, "keys") and len(named := list(near.keys())) < model.size:
        values = np.where([stage in map(str, named) for stage in model.stages], values, unnamed)
    return values


@quantity
def equilibrium(model: View, *, near: Any = None) -> Array:
    """The numbers that stay as they are, ``n = A(n) n``, whether or not they are stable.

    It is the equilibrium other than extinction. If there are several, ``near`` chooses the nearest
    to a list of numbers, or to those of some stages by name. For other values, as in a batch, that
    one is followed for as long as it lasts. Sensitivities are those of Caswell (2008).

    >>> sd.equilibrium(sd.example("tribolium")).round(2).tolist()
    [22.61, 17.96, 385.18]
    """
    return model.by_stage(by_density(model).steady_state(_hint(model, near)))


@quantity
def jacobian(model: View, *, near: Any = None) -> Array:
    """How a small departure from the equilibrium in each stage (columns) is carried one step on.

    ``A(n)`` plus the terms from the rates' response to ``n``. Where the rates depend on
    proportions, it is that of the mix of stages, and one eigenvalue is 0.

    >>> sd.jacobian(sd.NonlinearModel([["4/(1 + sum(n))"]])).iloc[0].tolist()
    [0.25]
    """
    view = nonlinear(model)
    x = view.steady_state(_hint(model, near), quietly=True)
    return model.by_stage(jacobian_at(view.balance, x, view.theta))


def _ranked(matrix: Array) -> Array:
    return labelled(no_closed_form(spectrum(matrix), _NO_RADIUS), range(1, matrix.shape[0] + 1))


@quantity
def jacobian_eigenvalues(model: View, *, near: Any = None) -> Array:
    """The eigenvalues of ``jacobian``, as complex numbers ranked from 1 by falling modulus.

    >>> sd.jacobian_eigenvalues(sd.example("tribolium")).to_numpy().real.round(4).tolist()
    [0.9562, -0.3335, 0.0825]
    """
    return _ranked(jacobian(model, near=near))


@quantity
def jacobian_radius(model: View, *, near: Any = None) -> Array:
    """The largest modulus of an eigenvalue of ``jacobian``. Below 1, the equilibrium is stable.

    >>> round(sd.jacobian_radius(sd.example("tribolium")), 6)
    0.956179
    """
    matrix = jacobian(model, near=near)
    if model.size == 1:
        return abs(matrix[0, 0])
    return no_closed_form(abs(spectrum(matrix)[0]), _NO_RADIUS)


def _determinant(rows: Sequence[Sequence[Array]]) -> Array:
    terms = (
        x * (-1) ** k * _determinant([[*row[:k], *row[k + 1 :]] for row in rows[1:]])
        for k, x in enumerate(rows[0] if rows else ())
    )
    return reduce(add, terms, zeros(())) if rows else as_array(1)


@quantity
def stability_margins(model: View, *, near: Any = None) -> Array:
    """Jury's (1964) tests, for up to four stages. The equilibrium is stable if all are above 0.

    "fold" is ``det(I - J)`` and "flip" is ``det(I + J)``. Stability is lost where one of these, or
    "Neimark-Sacker", falls to 0. From three stages on, "determinant" is ``1 - det(J)^2``; four
    also need the second of Jury's "inner" determinants of order 3.

    >>> sd.stability_margins(sd.NonlinearModel([["4/(1 + sum(n))"]])).to_dict()
    {'fold': 0.75, 'flip': 1.25}
    """
    if (size := model.size) > 4:
        raise TooLargeError("Jury's tests are given for up to four stages. Use jacobian_radius.")
    matrix, stages = jacobian(model, near=near), range(size)
    # The characteristic polynomial, from its leading coefficient on (Faddeev and LeVerrier).
    a, power = [as_array(1)], zeros(matrix.shape)
    for k in stages:
        power = matrix @ (power + a[k] * np.eye(size))
        a.append(-diagonal(power).sum() / (k + 1))

    def shifted(sign: int) -> Array:
        return _determinant([[int(i == j) + sign * matrix[i, j] for j in stages] for i in stages])

    def inner(order: int, sign: int) -> Array:
        def entry(i: int, j: int) -> Array:
            first = a[j - i] if j >= i else zeros(())
            return first + sign * a[size - (i + j - order + 1)] if i + j >= order - 1 else first

        return _determinant([[entry(i, j) for j in range(order)] for i in range(order)])

    tests = {"fold": shifted(-1), "flip": shifted(1)}
    tests |= {"Neimark-Sacker": inner(size - 1, -1)} if size > 1 else {}
    tests |= {"determinant": inner(1, -1) * inner(1, 1)} if size > 2 else {}
    tests |= {"inner": inner(3, 1)} if size > 3 else {}
    return labelled(stack(list(tests.values())), list(tests))


@quantity
def cycle(model: View, *, near: Any = None) -> Array:
    """The stable cycle: the numbers in each stage (columns) at each phase (rows).

    Phase 1 has the largest total, and a stable equilibrium has one phase. The population is run
    from 24 starts, which must agree, or else from ``near``. Chaos is refused.

    >>> sd.cycle(sd.NonlinearModel([["3.2*(1 - sum(n))"]]))["1"].round(6).tolist()
    [0.799455, 0.513045]
    """
    phases = by_density(model).phases(_hint(model, near, 0))
    return labelled(phases, pd.RangeIndex(1, phases.shape[0] + 1, name="phase"), model.stage_index)


@quantity
def cycle_multipliers(model: View, *, near: Any = None) -> Array:
    """The eigenvalues of the Jacobian over one whole ``cycle``, ranked from 1 by falling modulus.

    >>> sd.cycle_multipliers(sd.NonlinearModel([["3.2*(1 - sum(n))"]])).round(9).tolist()
    [(0.16+0j)]
    """
    view, phases = by_density(model), cycle(model, near=near)
    steps = (jacobian_at(view.rule, phases[k], view.theta) for k in range(phases.shape[0]))
    return _ranked(reduce(lambda total, x: x @ total, steps))


def _held(model: NonlinearView, numbers: Any) -> Matrices:
    view = cache(lambda: model.at_numbers(numbers()))
    return Matrices(
        model.stages, {x: partial(lambda x: view().matrix(x), x) for x in model.written}
    )


@transformation
def at_equilibrium(model: View, *, near: Any = None) -> Matrices:
    """The linear model whose rates are those at the equilibrium, or at the stable proportions.

    It keeps the parameters, and its sensitivities to them include the feedback through the
    numbers. Those to the entries of its matrices hold the numbers fixed.

    >>> settled = sd.at_equilibrium(sd.example("tribolium"))
    >>> round(sd.net_reproductive_rate(settled), 9), sd.sensitivity(sd.growth_rate, settled, "b")
    (1.0, 0.0)
    """
    view = nonlinear(model)
    held = _held(view, lambda: view.steady_state(_hint(view, near)))
    # The growth rate is 1, unless the equilibrium lacks some stages that could invade it.
    graph = Graph(view.rule.matrices(np.ones((len(view.rule.cells), 1)))[0])
    is_filled = near is None and len(graph.descendants(graph.groups()[0])) == view.size
    return held._replace(is_chain=is_filled and not view.is_by_proportions)


@transformation
def at_low_density(model: View) -> Matrices:
    """The linear model whose rates are those at ``n = 0``. It keeps the parameters.

    >>> round(sd.net_reproductive_rate(sd.at_low_density(sd.example("tribolium"))), 2)
    687.13
    """
    return _held(by_density(model), partial(zeros, (model.size,)))


def _rare_steps(resident: NonlinearView, mutant: Any, near: Any, on: str) -> list[Array]:
    """The rare type's matrix at each phase."""
    if on not in ("cycle", "equilibrium"):
        raise unknown("choice of on", on, ("cycle", "equilibrium"))
    if on == "cycle":
        table = resident.settled(_hint(resident, near, 0))
    else:
        table = equilibrium(resident, near=near).reshape(1, resident.size)
    return [mutant.at_numbers(table[k]).projection for k in range(table.shape[0])]


def _own_stages(resident: NonlinearView, step: Array, *changes: list[str]) -> list[tuple[int, ...]]:
    """For each change, the stages whose rates differ and all that lead to them: its species."""
    graph = Graph(pattern_of(step))
    uses = [(cell[1], resident.behind(x.names)) for _, cell, x in resident.terms]
    own = ([k for k, used in uses if used.intersection(names)] for names in changes)
    return [tuple(graph.ancestors(stages) or range(resident.size)) for stages in own]


def _exponent(resident: NonlinearView, steps: list[Array], kept: tuple[int, ...]) -> Array:
    blocks = [take(x, np.add.outer(np.multiply(kept, resident.size), kept)) for x in steps]
    root = Root(tuple(resident.stages[k] for k in kept), "lambda_m")
    return log(perron_root(reduce(lambda total, x: x @ total, blocks), root)) / len(steps)


def known_names(model: View, given: Any, word: str, hints: Sequence[str] = ()) -> list[str]:
    """The parameters or definitions that are ``given`` as the argument ``word``."""
    known = model.parameters.names
    with located(word):
        if not (names := list(map(check_name, given))) or len(set(names)) < len(names):
            raise InputError("name at least one parameter, and each only once.")
        for name in set(names).difference(known):
            raise unknown("parameter", name, [*known, *hints])
    return names


@quantity
def invasion_exponent(model: View, mutant: Any, *, near: Any = None, on: str = "cycle") -> Array:
    """The logarithm of the growth in one step of a rare type, at the resident's numbers.

    ``mutant`` gives the parameters in which it differs, as numbers or as formulas in the
    resident's. It invades if this is above 0. The resident is on its stable ``cycle``, which may
    have one phase, or with ``on="equilibrium"`` at its equilibrium. Metz et al. (1992).

    >>> round(sd.invasion_exponent(sd.example("tribolium"), {"b": 7}), 10)
    0.0004573123
    """
    if not hasattr(mutant, "items"):
        raise InputError("mutant: give the parameters that differ, as in {'b': 7}.")
    view, names = by_density(model), known_names(model, mutant.keys(), "mutant")
    with located("mutant"):
        changes = {name: read_change(view, x) for name, (_, x) in zip(names, mutant.items())}
    steps = _rare_steps(view, view.at(changes), near, on)
    return _exponent(view, steps, *_own_stages(view, steps[0], names))


@quantity
def selection_gradient(
    model: View, wrt: Any = None, *, near: Any = None, on: str = "cycle"
) -> Array:
    """The slope of ``invasion_exponent`` in the rare type's own value of each parameter.

    ``wrt`` is a parameter or definition, or a list of them: all parameters by default. Evolution
    stops where it is 0; if its own sensitivity is negative there, evolution also leads there.

    >>> round(sd.selection_gradient(sd.example("tribolium"), "b"), 7)
    0.0011389
    """
    view, is_one = by_density(model), isinstance(wrt, str)
    given = view.parameters.values if wrt is None else [wrt] if is_one else wrt
    mutant, probes = view.probing(names := known_names(model, given, "wrt"))
    steps = _rare_steps(view, mutant, near, on)
    slopes = cache(lambda kept: slopes_of(_exponent(view, steps, kept), probes))
    own = _own_stages(view, steps[0], *([name] for name in names))
    found = [slopes(kept)[0, k] for k, kept in enumerate(own)]
    return found[0] if is_one else labelled(stack(found), names)


@quantity
def sex_ratio(model: View, males: Any, females: Any, *, near: Any = None) -> Array:
    """The males for each female in the long run. Each is a stage, or a list of stages.

    It is that of the stable stages, or with density dependence that of the equilibrium.

    >>> model = sd.Model([[0, 0.75], [0, 1.5]], stages=["male", "female"])
    >>> sd.sex_ratio(model, "male", "female")
    0.5
    """
    is_nonlinear = isinstance(model, NonlinearView)
    x = nonlinear(model).steady_state(_hint(model, near)) if is_nonlinear else model.long_run()[1]

    def total(stages: Any) -> Array:
        listed = stages if np.iterable(stages) and not isinstance(stages, str) else [stages]
        return x[sorted(set(map(model.position, listed)))].sum()

    return total(males) / total(females)
