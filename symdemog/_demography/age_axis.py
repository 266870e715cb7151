"""Tables over age: their labels, their length, and the powers of a matrix that fill them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, place
from symdemog._algebra.graph import Graph
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import either, identity, labelled, nonzero, solve
from symdemog._algebra.words import is_finite, where
from symdemog._arguments import whole_number
from symdemog._errors import MissingValueError, NoAnswerError, TooLargeError
from symdemog._model.quantity import peek
from symdemog._model.view import View

NEGLIGIBLE = 1e-9
MOST_ROWS = 2**17


def offset(first_age: Any) -> int:
    return whole_number(first_age, "first_age")


def powers(matrix: Array, b: Array, count: int) -> Array:
    """The rows ``b, M b, M² b, ...``. The table doubles at each step, so its graph stays small."""
    if count > MOST_ROWS:
        raise TooLargeError(f"A table of {count:,} rows is too long; the most is {MOST_ROWS:,}.")
    table, step = b.reshape(1, b.size), matrix.T
    while (done := table.shape[0]) < count:
        more = (table if 2 * done <= count else table[: count - done]) @ step
        table, step = joined(table, more), step @ step
    return table


def joined(first: Array, then: Array) -> Array:
    """The rows of ``first``, and then the others."""
    cells = np.arange(first.size + then.size).reshape(-1, *first.shape[1:])
    return place(cells.shape, [(cells[: first.shape[0]], first), (cells[first.shape[0] :], then)])


def per_head(total: Array, count: Array) -> Array:
    """``total / count``, or NaN where the count is so near the end of floats as to spoil it."""
    in_range = nonzero(count * 1e-30) * is_finite(count * 1e30)
    return either(total / where(in_range, count, 0), total / count)


def with_ages(model: View, x: Array, first: int, name: str = "age") -> Array:
    """A vector over age, or a table of ages by stages, with its labels."""
    return labelled(x, age_index(first, x.shape[0], name), *[model.stage_index] * (x.ndim - 1))


def age_index(first: int, count: int, name: str = "age") -> pd.Index:
    return pd.RangeIndex(first, first + count, name=name)


def row_count(
    model: View,
    matrix: Array,
    mix: Array | None,
    first: int = 0,
    max_age: int | None = None,
    ending: Array | None = None,
) -> int:
    """The length of a table for a cohort that starts as ``mix`` (or in any stage).

    It runs to ``max_age``, or else until only a ``NEGLIGIBLE`` share of the time that the cohort
    spends in each stage is still to come. A bound on survivorship alone would cut off the adults
    of a species with a million seeds. With ``ending``, only stages that lead there matter.
    """
    if max_age is not None:
        return whole_number(max_age, "max_age", first) - first + 1
    alive = np.ones(model.size, dtype=bool) if mix is None else pattern_of(mix)
    if (longest := longest_life(matrix, alive)) is not None:
        return longest
    try:
        step = peek(model, matrix)
        to_come = peek(model, solve(1, matrix, identity(model.size) if mix is None else mix))
        if ending is not None:
            kept = Graph(step != 0).ancestors(np.flatnonzero(peek(model, ending)))
            step, to_come = step[np.ix_(kept, kept)], to_come[kept]
    except MissingValueError as error:
        raise MissingValueError(
            f"{error} A table over age needs values to choose its length, or else max_age."
        ) from None
    if not np.isfinite(to_come).all():
        raise NoAnswerError(
            "The cohort never dies out, so a table over age has no end. Give max_age."
        )
    visited = to_come.any(1) if mix is None else to_come != 0
    step, to_come = step[np.ix_(visited, visited)], to_come[visited]
    count = steps_while(step, to_come, lambda x: (x > NEGLIGIBLE * to_come).any(), MOST_ROWS)
    if count is None:
        raise TooLargeError(
            f"Some individuals are still alive after {MOST_ROWS:,} time steps, so a table over "
            "age would be too long. Give max_age."
        )
    return count


def longest_life(matrix: Array, alive: np.ndarray) -> int | None:
    """The most censuses that the life cycle allows those in the stages ``alive``, if it has one."""
    pattern = pattern_of(matrix)
    for age in range(1, len(pattern) + 1):
        if not (alive := np.asarray(pattern[:, alive].any(1))).any():
            return age
        if pattern.diagonal()[alive].any():
            break
    return None


def steps_while(
    step: np.ndarray, x: np.ndarray, matters: Callable[[np.ndarray], Any], most: int
) -> int | None:
    """The first ``t > 0`` at which ``step^t x`` no longer ``matters``, or None beyond ``most``.

    Leave out the stages that play no part: they may grow without bound, and overflow the squares.
    """
    squares = [step]
    while matters(squares[-1] @ x):
        if 2 ** len(squares) > most:
            return None
        squares.append(squares[-1] @ squares[-1])
    count = 1
    for power in reversed(range(len(squares) - 1)):
        if matters(later := squares[power] @ x):
            x, count = later, count + 2**power
    return count
