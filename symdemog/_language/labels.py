"""Arithmetic on vectors and matrices that keeps their labels, and never pairs the wrong entries."""

from __future__ import annotations

from collections.abc import Callable, Container
from numbers import Rational
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, as_array, stack, take
from symdemog._algebra.primitives import labelled
from symdemog._errors import InputError, unknown
from symdemog._formula.tree import Formula
from symdemog._language.whole import OutOfRangeError

Axes = tuple[pd.Index | None, ...]


def spelled(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, list | tuple) else str(label)


def shown_axes(x: Array) -> tuple[pd.Index, ...]:
    """The labels of a result; positions from 1 where it has none."""
    return tuple(
        pd.RangeIndex(1, length + 1) if axis is None else axis
        for axis, length in zip(given_axes(x), x.shape)
    )


def shape_text(x: Array) -> str:
    return ("a single number", "a vector of {}", "a {} by {} matrix")[x.ndim].format(*x.shape)


def given_axes(x: Array) -> Axes:
    return x.attr if x.op == "label" else (None,) * x.ndim


def with_axes(x: Array, axes: Axes) -> Array:
    bare = x.args[0] if x.op == "label" else x
    return bare if any(axis is None for axis in axes) or not axes else labelled(bare, *axes)


def selected(x: Array, keys: list[Any]) -> Array:
    """``x[label]``, ``x[row, column]``, or for a table ``x[column]`` as in pandas.

    Where the labels are words, a number counts from 1.
    """
    if not x.shape:
        raise InputError("a single number has no entries to choose from.")
    if not 0 < len(keys) <= x.ndim:
        raise InputError(f"this result takes {x.ndim} labels in brackets, not {len(keys)}.")
    positions = np.arange(x.size).reshape(x.shape)
    for key, axis in zip(reversed(keys), reversed(shown_axes(x))):
        labels = list(map(spelled, axis))
        if isinstance(key, Rational) and any(isinstance(label, float) for label in axis):
            key = float(key)  # a size, and never a position
        if type(key) is int and 0 < key <= len(labels) and not any(map(str.isdecimal, labels)):
            key = labels[key - 1]
        if spelled(key) not in labels:
            error = unknown("label", spelled(key), labels)
            raise OutOfRangeError(str(error)) if type(key) is int or "[" in spelled(key) else error
        positions = positions[..., labels.index(spelled(key))]
    return with_axes(take(x, positions), given_axes(x)[: positions.ndim])


def stacked(rows: list[Array], labels: pd.Index | None) -> Array:
    if not rows or len({row.shape for row in rows}) > 1 or rows[0].ndim > 1:
        raise InputError("a list holds numbers, or rows of one length.")
    rows = [matched(row, rows[0]) for row in rows]
    if labels is None:
        columns = {tuple(map(spelled, x.attr[0])) if x.op == "label" else None for x in rows}
        if len(columns) > 1 or None in columns:
            return stack(rows)
        labels = pd.RangeIndex(1, len(rows) + 1)
    if labels.has_duplicates:
        raise InputError("a label is given twice.")
    return labelled(stack(rows), labels, *shown_axes(rows[0]))


def elementwise(operation: Callable[..., Array], *operands: Any) -> Array:
    arrays = [x for x in map(as_array, operands) if x.shape]
    if len({x.shape for x in arrays}) > 1:
        raise InputError(
            f"{' and '.join(map(shape_text, arrays))} do not combine entry by entry. "
            "Write @ for the matrix product."
        )
    named = [x.attr for x in arrays if x.op == "label"]
    texts = [[list(map(spelled, axis)) for axis in axes] for axes in named]
    if len(named) == 2 and texts[0] != texts[1]:
        raise InputError('only results with the same labels combine. Pick one, as in x["adult"].')
    result = operation(*map(as_array, operands))
    return with_axes(result, named[0]) if named else result


def matmul(a: Array, b: Array) -> Array:
    if not (a.shape and b.shape and a.shape[-1] == b.shape[0]):
        raise InputError(f"@ cannot multiply {shape_text(a)} by {shape_text(b)}.")
    inner = [list(map(spelled, x)) for x in (given_axes(a)[-1], given_axes(b)[0]) if x is not None]
    if len(inner) == 2 and inner[0] != inner[1] and sorted(inner[0]) == sorted(inner[1]):
        raise InputError("the two sides of @ have their labels in different orders. Use one order.")
    result = a @ b
    # A matrix without labels takes those of the one that it meets, where they fit.
    known = [axis for axis in (*given_axes(a), *given_axes(b)) if axis is not None]
    axes = (
        next((other for other in known if len(other) == length), None) if axis is None else axis
        for axis, length in zip((*given_axes(a)[:-1], *given_axes(b)[1:]), result.shape)
    )
    return with_axes(result, tuple(axes))


def typed_axes(tree: Formula) -> list[int]:
    """The axes that a side writes out as a table by label."""
    rows = [x.parts[-1] if x.kind == "pair" else x for x in tree.parts]
    tables = [x for x in rows if x.kind == "mapping" and tree.kind in ("list", "mapping")]
    if len({frozenset(pair.parts[0].value for pair in x.parts) for x in tables}) > 1:
        raise InputError("every row of a table needs the same labels.")
    return [0] * (tree.kind == "mapping") + [1] * bool(tables)


def matched(x: Array, other: Array, typed: Container[int] = ()) -> Array:
    """``x`` in the order of ``other``, along each axis where they have the same labels.

    Along an axis where the labels of ``other`` were ``typed``, each must be one of those of ``x``,
    if that has any, and the rest are left out.
    """
    axes, positions = list(given_axes(x)), np.arange(x.size).reshape(x.shape)
    for k, (own, wanted) in enumerate(zip(shown_axes(x), given_axes(other))):
        if wanted is None or x.ndim != other.ndim:
            continue
        have, want = (list(map(spelled, axis)) for axis in (own, wanted))
        strict = k in typed and axes[k] is not None
        for label in set(want).difference(have) if strict else ():
            raise unknown("label", label, have)
        if have != want and (strict or sorted(have) == sorted(want)):
            order = list(map(have.index, want))
            positions, axes[k] = positions.take(order, k), own[order]
    if positions.ravel().tolist() == list(range(x.size)):
        return x
    return with_axes(take(x, positions), tuple(axes))
