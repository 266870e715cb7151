"""When the total of a standardised projection is greatest or least, over all time."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.array import Array, zeros
from symdemog._algebra.primitives import Primitive, flat_rule, nonzero
from symdemog._algebra.words import where
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._errors import NoAnswerError

_BITS, _MOST_STEPS = 26, 2**19
# Totals that differ by less than this share are tied.
_NOISE = 1e-13
_FLOAT_DEPTH = -math.log(Floats.epsilon)


def peak(matrix: Array, starts: Array, sign: int, pooled: bool) -> tuple[Array, Array]:
    """The extreme of ``1' M^t n`` over ``t >= 0``, and its time; ``M`` has the root 1.

    There is one for each column ``n`` of ``starts``, or one for all if they are ``pooled``. A
    search gives the binary digits of the time, so one graph serves every set of values, and its
    derivatives are those of a matrix power. A limit is a time at which no digit changes any more.
    """
    args, count = (matrix, starts, sign, int(pooled)), 1 if pooled else starts.shape[1]
    found = _SEARCH(*args, shape=(1 + _BITS + starts.shape[1], count))
    bits, numbers, step = found[1 : 1 + _BITS], starts @ found[1 + _BITS :], matrix
    for k in range(_BITS):
        numbers = where(bits[k], step @ numbers, numbers)
        step = (nonzero(bits[k + 1 :].sum()) * step) @ step  # a square that is not needed is 0
    return numbers.sum(0) + _KINKS(*args, shape=(count,)), found[0]


class _Peak(NamedTuple):
    """``tied`` marks the times and starts that reach it. ``start`` is None if the least is 0."""

    time: float
    steps: int
    start: int | None
    tied: np.ndarray
    is_smooth: bool = False


class _Course:
    """The totals from each start (columns) at each time (rows), until they only repeat.

    Each is held as the limit of its phase and a gap from that. The gaps follow a recursion of
    their own, so floats show an overshoot far smaller than their last digit, to ``e^-depth``.
    """

    def __init__(self, matrix: np.ndarray, starts: np.ndarray, depth: float, rows: int = 0) -> None:
        whole = Dominant(Floats(), matrix)
        radii = zip(whole.groups, whole.radii)
        leading = [group for group, radius in radii if radius.value > whole.value * (1 - 1e-11)]
        kept = whole.graph.descendants(np.flatnonzero(starts.any(1)))
        lasting = np.isin(kept, whole.graph.ancestors(k for group in leading for k in group))
        starts, one = starts[kept], matrix[np.ix_(kept, kept)] / whole.value
        self.period = math.lcm(*map(whole.graph.period, leading))
        self.lasts = starts[lasting].sum(0) > 0
        # A second, uneven weighting of the stages shows how large a gap rounding alone can make.
        table = np.array([[np.ones(len(kept)), np.random.default_rng(0).uniform(size=len(kept))]])
        for _ in range(max(self.period, len(kept))):
            table = np.vstack([table, table[-1:] @ one])
        self.is_gone, table = table[:, 0] @ starts == 0, table[: self.period]
        cycle = np.linalg.matrix_power(one, self.period)
        limit = _limit(cycle, lasting)
        limits, scale = table[:, 0] @ limit @ starts, np.where(lasting, limit.sum(0), 1)
        table, step, left = table - table @ limit, cycle - limit, 1.0
        while len(table) < (rows or _MOST_STEPS) and (rows or left > math.exp(-min(depth, 600))):
            table, step = np.vstack([table, table @ step]), step @ step
            left = (abs(step).sum(0) / scale).max()
        if left > 1e-15 and not rows:
            raise _unsettled()
        gaps, doubt = table[:, 0] @ starts, _NOISE * abs(table[:, 1]) @ starts
        # The last rows stand for the limit itself.
        self.gaps = np.vstack([np.where(abs(gaps) > doubt, gaps, 0), 0 * limits])
        self.limits, self.rows = np.resize(limits, self.gaps.shape), len(table)
        reached = -math.log(left) if 0 < left < 1 else math.inf
        self.end = len(table) * max(1, math.ceil(depth / reached))

    def peaks(self, sign: int, pooled: bool) -> list[_Peak]:
        every = np.arange(len(self.lasts))
        return [self._peak(sign, columns) for columns in ([every] if pooled else every[:, None])]

    def _peak(self, sign: int, columns: np.ndarray) -> _Peak:
        period, tied = self.period, np.zeros(self.gaps.shape, dtype=bool)
        if sign < 0 and not self.lasts[columns].all():
            gone = np.flatnonzero(self.is_gone[:, columns].any(1))
            return _Peak(gone[0] if len(gone) else math.inf, 0, None, tied)
        limits = sign * self.limits[:, columns]
        behind = limits.max() - limits
        is_top = behind <= _NOISE * abs(limits.max())
        leads = sign * self.gaps[:, columns] - np.where(is_top, 0, behind)
        best = max(leads.max(), 0)
        short = (best - leads) / abs(limits.max() + best)
        tied[:, columns] = short <= _NOISE
        t, k = divmod(int(np.argmax(short <= _NOISE)), len(columns))
        creeps = t >= period and is_top[t, k] and short[t - period, k] ** 2 <= _NOISE
        creeps = creeps and best <= _NOISE * abs(limits.max())
        is_smooth = tied.sum() == 1 or (creeps and period == 1 == tied.any(0).sum())
        steps, column = divmod(int((leads if best else is_top).argmax()), len(columns))
        steps += 0 if best else self.end
        return _Peak(math.inf if creeps else t, steps, columns[column], tied, is_smooth)


def _limit(matrix: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    """The limit of the powers, by squaring."""
    for k in range(_MOST_STEPS.bit_length()):
        before, matrix = matrix, matrix @ matrix
        allowed = 1e-12 * 2**k * np.where(lasting, matrix.sum(0), 1)
        if (abs(matrix - before).sum(0) <= allowed).all():
            break
    else:
        raise _unsettled()
    for _ in range(2):  # Newton's step for P² = P undoes the drift of the root from 1
        square = matrix @ matrix
        matrix = (3 * square - 2 * square @ matrix) * lasting
    return matrix


def _unsettled() -> NoAnswerError:
    return NoAnswerError(
        f"The standardised projection has not settled after {_MOST_STEPS:,} steps, so its extreme "
        "is unknown. Either the damping ratio is very near 1, or a group of stages feeds another "
        "that grows as fast, and then inertia is infinite."
    )


def _search(field: Floats, matrix: np.ndarray, starts: np.ndarray, sign: Any, pooled: Any) -> Any:
    depth = -float(field.function("log", field.epsilon))
    course = _Course(matrix.astype(float), starts.astype(float), depth)
    peaks = course.peaks(int(sign), pooled)
    if any(each.steps >> _BITS for each in peaks):
        raise _unsettled()
    bits, every = np.arange(_BITS), np.arange(starts.shape[1])
    columns = [[x.time, *((x.steps >> bits) & 1), *(every == x.start)] for x in peaks]
    return field.array(np.array(columns, dtype=float).T)


def _no_slopes(field: Floats, matrix: Any, starts: Any, sign: Any, pooled: Any) -> np.ndarray:
    """For each peak, NaN in the entries of the matrix that could break a tie for it.

    A tie that outlasts a change in all the rates, as in a cycle, is broken only by a new arc.
    """
    matrix, starts = matrix.astype(float), starts.astype(float)
    course, rows = _Course(matrix, starts, _FLOAT_DEPTH), []
    shaken = matrix * np.random.default_rng(0).uniform(1, 1 + 1e-6, matrix.shape)
    again = _Course(shaken, starts, _FLOAT_DEPTH, course.rows)
    for each in course.peaks(int(sign), pooled):
        rivals = (again.limits + again.gaps)[each.tied]
        if len(rivals) and np.ptp(rivals) > 1e-11 * rivals[0]:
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
