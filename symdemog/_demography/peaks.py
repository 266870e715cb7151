"""When the total of a standardised projection is greatest or least, over all time."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.array import Array, zeros
from symdemog._algebra.primitives import Primitive, flat_rule
from symdemog._algebra.words import where
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._errors import NoAnswerError

_BITS = 19
# A peak that leads by this share in floats leads at any precision.
_CLEAR = 1e-8


def peak(matrix: Array, starts: Array, sign: int, pooled: bool) -> tuple[Array, Array]:
    """The extreme of ``1' M^t n`` over ``t >= 0``, and its time; ``M`` has the root 1.

    There is one for each column ``n`` of ``starts``, or one for all if they are ``pooled``. A
    search gives the binary digits of the time, so one graph serves every set of values, and its
    derivatives are those of a matrix power. A limit is a time at which no digit changes any more.
    """
    args, count = (matrix, starts, sign, int(pooled)), 1 if pooled else starts.shape[1]
    found = _SEARCH(*args, shape=(1 + _BITS + starts.shape[1], count))
    numbers, step = starts @ found[1 + _BITS :], matrix
    for bit in range(_BITS):
        numbers, step = where(found[1 + bit], step @ numbers, numbers), step @ step
    return numbers.sum(0) + _KINKS(*args, shape=(count,)), found[0]


class _Peak(NamedTuple):
    """``tied`` marks the times and starts that reach it. ``start`` is None if the least is 0."""

    time: float
    steps: int
    start: int | None
    tied: np.ndarray
    is_clear: bool = False
    is_smooth: bool = False


class _Course:
    """The totals from each start (columns) at each time (rows), until they only repeat."""

    def __init__(self, field: Floats, matrix: np.ndarray, starts: np.ndarray, rows: int = 0):
        whole = Dominant(field, matrix)
        radii = zip(whole.groups, whole.radii)
        leading = [group for group, radius in radii if radius.value > whole.value * (1 - 1e-11)]
        kept = whole.graph.descendants(np.flatnonzero((starts != 0).any(1)))
        lasting = np.isin(kept, whole.graph.ancestors(k for group in leading for k in group))
        self.period = math.lcm(*map(whole.graph.period, leading))
        self.lasts, self.size = (starts[kept][lasting] != 0).any(0), len(matrix)
        one = matrix[np.ix_(kept, kept)] / whole.value
        table, step = field.array(np.ones((1, len(kept)))), one
        for _ in range(self.period - 1):
            table, step = np.vstack([table, table[-1] @ one]), step @ one
        is_settled = False
        while (len(table) < rows) if rows else not is_settled:
            if not rows and 4 * len(table) > 2**_BITS:
                raise NoAnswerError(
                    f"The standardised projection has not settled after {len(table):,} steps, so "
                    "its extreme is unknown. Either the damping ratio is very near 1, or a group "
                    "of stages feeds another that grows as fast, and then inertia is infinite."
                )
            before, table, step = step, np.vstack([table, table @ step]), step @ step
            allowed = 4096 * field.epsilon * len(table) * np.where(lasting, step.sum(0), 1)
            is_settled = (abs(step - before).sum(0) <= allowed).all()
        self.totals = (table if rows else np.vstack([table, table @ step])) @ starts[kept]
        self.noise = 8 * field.epsilon * len(self.totals)

    def peaks(self, sign: int, pooled: bool) -> list[_Peak]:
        every = np.arange(len(self.lasts))
        return [self._peak(sign, columns) for columns in ([every] if pooled else every[:, None])]

    def _peak(self, sign: int, columns: np.ndarray) -> _Peak:
        totals, period = self.totals[:, columns], self.period
        tied = np.zeros(self.totals.shape, dtype=bool)
        if sign < 0 and not self.lasts[columns].all():
            # Any later zero is an underflow.
            gone = np.flatnonzero((totals[: self.size + 1] == 0).any(1))
            return _Peak(gone[0] if len(gone) else math.inf, 0, None, tied, is_clear=True)
        gaps = abs(totals / (totals.max() if sign > 0 else totals.min()) - 1)
        tied[:, columns] = gaps <= self.noise
        t, k = np.argwhere(tied[:, columns])[0].tolist()
        last = len(totals) - 1 - (len(totals) - 1 - t) % period
        creeps = t >= period and gaps[t - period, k] ** 2 <= self.noise >= gaps[last, k]
        is_smooth = tied.sum() == 1 or (creeps and period == tied.any(0).sum() == 1)
        time, steps = (math.inf, last) if creeps else (t, t)
        return _Peak(time, steps, columns[k], tied, (gaps < _CLEAR).sum() == 1, is_smooth)


def _search(field: Floats, matrix: np.ndarray, starts: np.ndarray, sign: Any, pooled: Any) -> Any:
    peaks = _Course(Floats(), matrix.astype(float), starts.astype(float)).peaks(sign, pooled)
    if type(field) is not Floats and not all(each.is_clear for each in peaks):
        peaks = _Course(field, matrix, starts).peaks(sign, pooled)
    bits, every = np.arange(_BITS), np.arange(starts.shape[1])
    columns = [[x.time, *((x.steps >> bits) & 1), *(every == x.start)] for x in peaks]
    return field.array(np.array(columns, dtype=float).T)


def _no_slopes(field: Floats, matrix: Any, starts: Any, sign: Any, pooled: Any) -> np.ndarray:
    """For each peak, NaN in the entries of the matrix that could break a tie for it.

    A tie that outlasts a change in all the rates, as in a cycle, is broken only by a new arc.
    """
    matrix, starts = matrix.astype(float), starts.astype(float)
    course, rows = _Course(Floats(), matrix, starts), []
    shaken = matrix * np.random.default_rng(0).uniform(1, 1 + 1e-5, matrix.shape)
    again = _Course(Floats(), shaken, starts, len(course.totals)).totals
    for each in course.peaks(sign, pooled):
        if (
            len(rivals := again[each.tied])
            and np.ptp(rivals) > (1e-9 + 9 * course.noise) * rivals[0]
        ):
            raise NoAnswerError(
                "The extreme is reached at several times or from several stages, and a slight "
                "change would part them, so it has no derivative. Use grid for a finite change."
            )
        rows.append(np.where((matrix == 0) & (not each.is_smooth), np.nan, 0).ravel())
    return field.array(np.array(rows))


def _nothing(field: Floats, matrix: Any, starts: np.ndarray, sign: Any, pooled: Any) -> np.ndarray:
    return field.zeros(1 if pooled else starts.shape[1])


def _kinks_rule(node: Array, g: Array, index: int) -> Array:
    x = node.args[index]
    if index:
        return zeros(x.shape)
    return (g @ _NO_SLOPES(*node.args, shape=(node.size, x.size))).reshape(*x.shape)


_NAME = "the time of a peak"
_SEARCH = Primitive(_NAME, _search, flat_rule)
_KINKS = Primitive(_NAME, _nothing, _kinks_rule)
_NO_SLOPES = Primitive(_NAME, _no_slopes, flat_rule)
