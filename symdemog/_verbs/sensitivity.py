"""Exact derivatives of any quantity."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, as_array, place, stack, take
from symdemog._algebra.derivatives import jacobian, pushforward
from symdemog._algebra.primitives import axes_of, either, labelled, nonzero, require, undefined
from symdemog._algebra.program import in_order
from symdemog._algebra.words import is_defined, where
from symdemog._errors import InputError, located, unknown
from symdemog._formula.values import check_name
from symdemog._model.changes import read_change, read_matrix
from symdemog._model.general import GeneralView, refuse_free_indices
from symdemog._model.quantity import Quantity, answer, trace
from symdemog._model.view import View

Wrt = str | Sequence[str] | None


def sensitivity(quantity: Quantity, model: Any, wrt: Wrt = None, *, along: Any = None) -> Any:
    """The exact derivative of a quantity.

    ``wrt`` is a parameter or definition, a list of them (all parameters by default), or a matrix
    ("projection", "survival", "fertility" or "clonal") for the derivative in each entry. A
    vector's sensitivity is a table with one column for each parameter.

    ``along`` gives the derivative in one direction instead: a mapping of parameters to their
    changes or, with a matrix as ``wrt``, a matrix of changes.

    >>> model = sd.example("recruitment")
    >>> round(float(sd.sensitivity(sd.growth_rate, model)["a_2"]), 6)
    0.041603
    >>> round(sd.sensitivity(sd.growth_rate, model, along={"a_1": 1, "a_2": -1}), 5)
    0.05256
    """
    call = sensitivity, quantity, wrt, along
    return answer(model, lambda view: derivative(quantity, view, wrt, along), call)


def elasticity(quantity: Quantity, model: Any, wrt: Wrt = None, *, along: Any = None) -> Any:
    """The proportional change in a quantity for a proportional change in a rate.

    ``(x / y) dy/dx``, with the arguments of ``sensitivity``; ``along`` holds proportional
    changes. Refused for a scalar that is 0, and NaN for such a cell of a table.

    >>> round(sd.elasticity(sd.growth_rate, sd.example("recruitment"), "S_a"), 6)
    0.730967
    """
    call = elasticity, quantity, wrt, along
    return answer(model, lambda view: derivative(quantity, view, wrt, along, True), call)


def second_derivatives(quantity: Quantity, model: Any, wrt: Wrt = None) -> Any:
    """The exact second derivatives of a quantity, for each pair of parameters or entries.

    For a vector, the rows are labelled by its own labels and then by the first parameter.

    >>> sd.second_derivatives(sd.growth_rate, sd.Model([["a*b"]], parameters={"a": 2, "b": 3}))
         a    b
    a  0.0  1.0
    b  1.0  0.0
    """

    def twice(view: View) -> Array:
        inner = _Inputs.read(view, wrt)
        table = _derivative(
            lambda probed: _derivative(lambda v: trace(quantity, v), probed, inner), view, inner
        )
        return _symmetric(table, math.prod(map(len, inner.axes)))

    return answer(model, twice, (second_derivatives, quantity, wrt))


def _symmetric(table: Array, count: int) -> Array:
    """An infinite first derivative cannot be differentiated again, but the other order may work."""
    if count == 1:
        return table
    mirror = np.arange(table.size).reshape(-1, count, count).swapaxes(1, 2).reshape(table.shape)
    filled = where(is_defined(table), table, take(table, mirror))
    return labelled(either((filled + take(filled, mirror)) / 2, table), *axes_of(table))


def derivative(
    quantity: Quantity, view: View, wrt: Wrt, along: Any = None, proportional: bool = False
) -> Array:
    """The graph of ``sensitivity`` or ``elasticity``."""
    if isinstance(view, GeneralView):
        return view.slope(trace(quantity, view), wrt, along, proportional)
    if along is not None and wrt is None:
        if not hasattr(along, "items") or isinstance(along, pd.DataFrame):
            raise InputError("along: give parameters with their changes, or a matrix and wrt.")
        wrt = list(dict(along))
    inputs = _Inputs.read(view, wrt)
    direction = None if along is None else inputs.direction(view, along)
    return _derivative(lambda v: trace(quantity, v), view, inputs, direction, proportional)


class _Inputs(NamedTuple):
    """What to differentiate in: some ``names``, or the entries of the matrix ``part``."""

    names: list[str]
    part: str | None
    axes: tuple[pd.Index, ...]

    @classmethod
    def read(cls, view: View, wrt: Any) -> _Inputs:
        known = view.parameters.names
        if isinstance(wrt, str) and (part := wrt.removesuffix(" matrix")) in view.parts:
            if wrt in known:
                raise InputError(
                    f"{wrt!r} is both a parameter and a matrix. "
                    f"Write wrt=[{wrt!r}] or wrt='{wrt} matrix'."
                )
            return cls([], part, view.axes(part))
        if wrt is None and not view.parameters.values:
            raise InputError(
                "The model has no parameters. For the derivative in each entry of a matrix, "
                f"ask for wrt={' or '.join(map(repr, view.parts[:8]))}."
            )
        single = wrt is not None and (isinstance(wrt, str) or not hasattr(wrt, "__iter__"))
        given = view.parameters.values if wrt is None else [wrt] if single else wrt
        with located("wrt"):
            names = [check_name(name) for name in given]
            for name in set(names).difference(known):
                refuse_free_indices(view.model, name)
                raise unknown("parameter", name, [*known, *view.parts] if single else known)
            if not names or len(set(names)) < len(names):
                raise InputError("list at least one parameter, and each only once.")
        return cls(names, None, () if single else (pd.Index(names),))

    def direction(self, view: View, along: Any) -> Array:
        """The change in each input, as a flat vector."""
        with located("along"):
            if self.part is None:
                if not hasattr(along, "items"):
                    raise InputError(f"name each change, as in {{{self.names[0]!r}: 1}}.")
                changes = {check_name(key): value for key, value in dict(along).items()}
                for name in set(changes).difference(self.names):
                    raise unknown("parameter", name, self.names)
                return stack([read_change(view, changes.get(name, 0)) for name in self.names])
            view.check_direction(self.part)
            shape = view.entries(self.part).shape
            if isinstance(along, pd.DataFrame) and all(map(pd.Index.equals, along.axes, self.axes)):
                along = along.to_numpy()
            if not isinstance(along, pd.DataFrame | Mapping):
                cells = np.asarray(along, dtype=object)
                if cells.shape == shape:
                    return stack([read_change(view, x) for x in cells.flat])
            if not all(axis.equals(view.stage_index) for axis in self.axes):
                raise InputError(f"expected a table of shape {shape}, as model.{self.part} is.")
            return read_matrix(view, along).reshape(view.size**2)


def _derivative(
    formula: Any,
    view: View,
    inputs: _Inputs,
    direction: Array | None = None,
    proportional: bool = False,
) -> Array:
    if inputs.part is None:
        probed, probes = view.probing(inputs.names)
        point = stack([view.named(name) for name in inputs.names])
    else:
        probed, change = view.probing_part(inputs.part)
        probes, point = [change], view.entries(inputs.part).reshape(change.size)
    value = formula(probed)
    rows = value.reshape(value.size, 1)
    if direction is None:
        result = jacobian(value, probes)
        own = [k for k, name in enumerate(inputs.names) if name in view.parameters.values]
        names = [inputs.names[k] for k in own]
        if _through_probes_only(value, names, [probes[k] for k in own]):
            # The same derivative, for the back end that can differentiate a finished formula.
            direct = Array("differentiate", (value,), (value.size, len(own)), tuple(names))
            if len(own) < len(probes):  # the others are definitions
                chosen = as_array(np.eye(len(probes))[own])
                direct = direct @ chosen + result * (1 - chosen.sum(0))
            result = either(result, direct)
        if proportional:
            result = result * _where_used(point, value)
    else:
        direction = direction * point if proportional else direction
        if inputs.part is None:
            changes = [(k, take(direction, k)) for k in range(len(probes))]
        else:
            changes = [(0, direction.reshape(*probes[0].shape))]
        result = pushforward(value, probes, [changes])[0].reshape(value.size, 1)
    # A value that is infinite or undefined has no derivative.
    result = result + undefined(rows)
    if proportional:
        result = result / rows
        if not value.shape:
            message = "The elasticity is undefined, because it divides by a quantity that is 0."
            result = require(result, nonzero(value), message + " Ask for the sensitivity.")
    return _arranged(result, axes_of(value), inputs.axes if direction is None else ())


def _where_used(point: Array, value: Array) -> Array:
    """``point``, with 0 for the parameters that ``value`` does not use: they may have no value."""
    used = {node.attr for node in in_order([value], lambda n: n.args) if node.op == "parameter"}
    if point.op != "place":
        return point
    leaves = map(_leaf, point.args)
    keep = [leaf.op != "parameter" or leaf.attr in used for leaf in leaves]
    return place(point.shape, compress(zip(point.attr, point.args), keep))


def _through_probes_only(value: Array, names: list[str], probes: list[Array]) -> bool:
    """Whether each probe sits on a parameter itself, and ``value`` has no other way to it."""
    if not names:
        return False
    ours, wanted = dict(zip(probes, names)), set(names)

    def below(node: Array) -> tuple[Array, ...]:
        return () if node.op == "shift" and node.args[1] in ours else node.args

    for node in in_order([value], below):
        if node.op == "parameter" and node.attr in wanted:
            return False
        if node.op == "shift" and node.args[1] in ours:
            leaf = _leaf(node)
            if leaf.op != "parameter" or leaf.attr != ours[node.args[1]]:
                return False
    return True


def _leaf(node: Array) -> Array:
    while node.op == "shift":
        node = node.args[0]
    return node


def _arranged(table: Array, rows: tuple[pd.Index, ...], columns: tuple[pd.Index, ...]) -> Array:
    """A flat Jacobian with at most two axes: those of a matrix merge where there is no room."""
    axes = (*rows, *columns) if len(rows) + len(columns) <= 2 else (_merged(rows), _merged(columns))
    shaped = table.reshape(*map(len, axes))
    return labelled(shaped, *axes) if axes else shaped


def _merged(axes: tuple[pd.Index, ...]) -> pd.Index:
    if len(axes) == 1:
        return axes[0]
    first, second = axes
    repeated = first.repeat(len(second)), second[np.tile(np.arange(len(second)), len(first))]
    levels = [axis.get_level_values(k) for axis in repeated for k in range(axis.nlevels)]
    return pd.MultiIndex.from_arrays(levels)
