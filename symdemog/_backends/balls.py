"""A program in exact fractions and in Arb's balls, each of which surely holds the true value.

A number is a fraction for as long as it can be. ``UNDEFINED`` surely has no real value. A ball
that is not finite says nothing: the value may be anything, or there may be none.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import cached_property, partial, reduce
from typing import Any

import flint
import numpy as np
from flint import acb, arb, fmpq

from symdemog._algebra.evaluator import Evaluator
from symdemog._algebra.graph import Graph
from symdemog._algebra.program import Program, Step
from symdemog._backends.arrays import each, group_inverse
from symdemog._backends.numeric.digits import FLINT, Digits
from symdemog._backends.numeric.dominant import all_eigenvalues
from symdemog._errors import NoAnswerError
from symdemog._formula.functions import ELEMENTARY, FUNCTIONS, Library
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import exact

_MOST_BITS, _MOST_STEPS, _FEW_STAGES = 6000, 2000, 6
UNKNOWN = arb("nan")


class RefusedError(NoAnswerError):
    """What a formula requires is surely not so."""


class _Undefined:
    def _itself(self, *other: Any) -> Any:
        return NotImplemented if any(isinstance(x, np.ndarray) for x in other) else self

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _itself
    __truediv__ = __rtruediv__ = _itself


UNDEFINED = _Undefined()


@contextmanager
def precision(digits: int) -> Iterator[None]:
    with FLINT, flint.ctx.workdps(digits):
        yield


def ball(x: Any) -> Any:
    """Any number of Python, NumPy or mpmath, exactly."""
    if isinstance(x, fmpq | arb | acb | _Undefined):
        return x
    if hasattr(x, "_mpf_"):
        sign, mantissa, exponent, _ = x._mpf_
        if abs(exponent) > _MOST_BITS:
            return arb((-1) ** sign * int(mantissa)) * arb(2) ** int(exponent)
        if mantissa:
            return (-1) ** sign * int(mantissa) * fmpq(2) ** int(exponent)
        x = float(x)
    if isinstance(x, float):
        return ball(exact(x)) if math.isfinite(x) else UNKNOWN
    if x.imag:
        return acb(arb(ball(x.real)), arb(ball(x.imag)))
    return fmpq(int(x.numerator), int(x.denominator)) if hasattr(x, "numerator") else ball(x.real)


def middle(x: Any, ctx: Any) -> Any:
    """As a number of an mpmath context; NaN unless it is known."""
    if not is_known(x := ball(x)):
        return ctx.nan
    if isinstance(x, acb):
        return ctx.mpc(middle(x.real, ctx), middle(x.imag, ctx))
    if isinstance(x, fmpq):
        return ctx.mpf(int(x.p)) / int(x.q)
    return ctx.zero if x.contains(0) else ctx.mpf(tuple(map(int, x.mid().man_exp())))


def is_known(x: Any) -> bool:
    return x is not UNDEFINED and (not isinstance(x, arb | acb) or x.is_finite())


def is_zero(x: Any) -> bool:
    return x is not UNDEFINED and bool(x == 0)


def sign_of(x: Any) -> int | None:
    """None unless it is sure."""
    if x is UNDEFINED or isinstance(x, acb):
        return None
    return 1 if x > 0 else -1 if x < 0 else 0 if x == 0 else None


def _kept(x: Any) -> Any:
    return arb(x) if isinstance(x, fmpq) and x.height_bits() > _MOST_BITS else x


def _divided(x: Any, y: Any) -> Any:
    return UNDEFINED if is_zero(y) else _kept(ball(x) / y)


def _raised(x: Any, y: Any) -> Any:
    x, y = ball(x), ball(y)
    if x is UNDEFINED or y is UNDEFINED:
        return UNDEFINED
    if is_zero(x):
        return {1: 0, 0: 1, -1: UNDEFINED, None: UNKNOWN}[sign_of(y)]
    if isinstance(y, fmpq) and y.q == 1:
        is_long = isinstance(x, fmpq) and x.height_bits() * abs(y) > _MOST_BITS
        return (arb(x) if is_long else x) ** int(y.p)
    if sign_of(x) == -1:
        return UNDEFINED if isinstance(y, fmpq) or not y.contains_integer() else UNKNOWN
    if isinstance(x, fmpq) and isinstance(y, fmpq) and y.q < 100:
        root = fmpq(x.p.root(int(y.q)), x.q.root(int(y.q)))
        if root ** int(y.q) == x:
            return _raised(root, int(y.p))
    return (y * _function("log", x)).exp() if x != 1 or not isinstance(x, fmpq) else x


def _function(name: str, x: Any, *fixed: Any) -> Any:
    x, record = ball(x), ELEMENTARY[name]
    if x is UNDEFINED:
        return 0 if name == "is_finite" else x
    if not is_known(x):
        return UNKNOWN
    if isinstance(x, fmpq) and x.q == 1 and int(x.p) in record.exact:
        return ball(record.exact[int(x.p)])
    wide = arb(x) if isinstance(x, fmpq) else x
    match name:
        case "is_finite" | "undefined":
            return int(name == "is_finite")
        case "nonzero":
            return 0 if is_zero(x) else UNKNOWN if wide.contains(0) else 1
        case "snapped":
            return x
        case "abs":
            return abs(x)
        case "real" | "imag":
            return getattr(x, name) if isinstance(x, acb) else x if name == "real" else 0
        case "rint":
            whole = (wide + fmpq(1, 2)).floor().unique_fmpz()
            return UNKNOWN if whole is None else fmpq(whole)
        case "sqrt":
            return _raised(x, fmpq(1, 2))
        case "log":
            return UNDEFINED if sign_of(x) == -1 else wide.log()
        case "xlogx":
            return x * _function("log", x)
        case "exprel":
            return wide.hypgeom_1f1(fixed[0] + 1, fixed[0] + 2) / (fixed[0] + 1)
    return Library("arb", _in_arb)[name](wide, *fixed)


def _in_arb(name: str) -> Callable[..., Any]:
    return getattr(arb, name, lambda *args: UNKNOWN)


def _dot(a: np.ndarray, b: np.ndarray) -> Any:
    """A sure zero takes no part. Arb calls two balls unequal only if they surely are."""
    left, right = a.reshape(-1, b.shape[0]).tolist(), b.reshape(b.shape[0], -1).tolist()
    present = [[(j, y) for j, y in enumerate(row) if not y == 0] for row in right]  # noqa: SIM201
    rows = [[0] * len(right[0]) for _ in left]
    for total, row in zip(rows, left):
        for x, others in zip(row, present):
            for j, y in () if x == 0 else others:
                total[j] += x * y
    cells = np.fromiter((_kept(x) for row in rows for x in row), dtype=object)
    return cells.reshape(a.shape[:-1] + b.shape[1:])[()]


def _pattern(matrix: np.ndarray) -> np.ndarray:
    return ~each(is_zero, matrix).astype(bool)


def _series(z: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
    """``(zI - M)^-1 b``. A pivot that is not surely positive spoils all that it reaches."""
    size = len(matrix)
    rows = np.concatenate([-matrix, b.reshape(size, -1)], axis=1)
    for k in range(size):
        rows[k, k] = rows[k, k] + z
    for k in range(size):
        scale = _divided(1, rows[k, k]) if sign_of(rows[k, k]) == 1 else UNKNOWN
        used = [j for j in range(k + 1, rows.shape[1]) if not is_zero(rows[k, j])]
        for j in used:
            rows[k, j] = _kept(rows[k, j] * scale)
        for i in (i for i in range(size) if i != k and not is_zero(rows[i, k])):
            for j in used:
                rows[i, j] = _kept(rows[i, j] - rows[i, k] * rows[k, j])
    return rows[:, size:].reshape(b.shape)


def eigenvalues(matrix: np.ndarray) -> list[Any]:
    """Of any real matrix, group by group, in no order."""
    found = []
    for group in Graph(_pattern(matrix)).groups():
        size, cells = len(group), list(map(ball, matrix[np.ix_(group, group)].flat))
        if size == 1 or not all(map(is_known, cells)):
            found += cells if size == 1 else [UNKNOWN]
        elif all(isinstance(x, fmpq) for x in cells):
            roots = flint.fmpq_mat(size, size, cells).charpoly().complex_roots()
            found += [z for z, times in roots for _ in range(times)]
        else:
            found += flint.acb_mat(size, size, cells).eig(multiple=True, nonstop=True)
    return found


class _Dominant:
    """For any positive x, the root is between the least and the greatest ``(Ax)_i / x_i``."""

    def __init__(self, matrix: np.ndarray) -> None:
        if any(sign_of(x) not in (0, 1) or not is_known(x) for x in matrix.flat):
            raise NoAnswerError("An entry of a matrix may be negative or undefined.")
        self.matrix = matrix
        self.radii = [self._radius(group) for group in Graph(_pattern(matrix)).groups()]
        self.value = reduce(larger, (value for value, _ in self.radii))

    def _radius(self, group: list[int]) -> tuple[Any, int]:
        block = self.matrix[np.ix_(group, group)]
        if len(group) == 1:
            return block[0, 0], group[0]
        # Noda's inverse iteration, from the vector in floats. It need only make the ball narrow.
        size, tiny = len(group), arb(10) ** (5 - flint.ctx.dps)
        table = flint.arb_mat(size, size, list(block.flat))
        one, x = table**0, flint.arb_mat(size, 1, _rough_vector(block))
        for _ in range(_MOST_STEPS):
            ratios = [a / b for a, b in zip((table * x).entries(), x.entries())]
            low, high = (end(y.mid() for y in ratios) for end in (min, max))
            if high - low < 100 * tiny * high:
                break
            y = (one * (high * (1 + tiny)) - table).solve(x, True, "approx").mid()
            if not all(entry > 0 for entry in y.entries()):
                break
            x = y
        root = _exact_if_rational(block, reduce(arb.union, ratios))
        return root, group[x.entries().index(max(x.entries()))]

    @cached_property
    def pivot(self) -> int:
        pivots = [k for value, k in self.radii if not value < self.value]
        if len(pivots) != 1:
            raise NoAnswerError("Two groups of stages may grow equally fast.")
        return pivots[0]

    def reduced(self, b: np.ndarray, left: bool) -> np.ndarray:
        rest, b = (self.matrix.T if left else self.matrix).copy(), b.copy()
        rest[self.pivot, :] = rest[:, self.pivot] = b[self.pivot] = 0
        return _series(self.value, rest, b)

    def vector(self, left: bool) -> np.ndarray:
        x = self.reduced(self.matrix[self.pivot] if left else self.matrix[:, self.pivot], left)
        x[self.pivot] = fmpq(1)
        return x


def _exact_if_rational(block: np.ndarray, root: Any) -> Any:
    """A tie can be confirmed only in fractions."""
    if len(block) > _FEW_STAGES or any(isinstance(x, arb) for x in block.flat):
        return root
    polynomial = flint.fmpq_mat(block.tolist()).charpoly()
    is_alone = not flint.arb_poly(polynomial.derivative().coeffs())(root).contains(0)
    return next((x for x, _ in polynomial.roots() if is_alone and root.contains(x)), root)


def _rough_vector(block: np.ndarray) -> list[float]:
    """Positive, and as near to the dominant eigenvector as floats can tell."""
    with suppress(np.linalg.LinAlgError):
        roots, vectors = np.linalg.eig(each(lambda x: float(arb(x)), block).astype(float))
        if (x := np.abs(vectors[:, roots.real.argmax()])).min() > 0:
            return list(x.tolist())
    return [1.0] * len(block)


def larger(a: Any, b: Any) -> Any:
    return a if a >= b else b if b >= a else arb(a).max(arb(b))


class Balls(Evaluator):
    """To be run within ``precision``. Raises ``NoAnswerError`` where it cannot be sure."""

    def __init__(
        self, parameters: Parameters | None = None, values: Mapping[str, Any] | None = None
    ) -> None:
        self.parameters, self.values = parameters, values or {}
        self._analyses: dict[int, _Dominant] = {}

    def run(self, program: Program) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return super().run(program)

    def number(self, step: Step) -> Any:
        return each(ball, step.attr)

    def constant(self, step: Step) -> np.ndarray:
        return each(ball, step.attr.astype(object))

    def parameter(self, step: Step) -> Any:
        if step.attr in self.values:
            return each(ball, self.values[step.attr])
        assert self.parameters is not None
        if isinstance(value := self.parameters.number(step.attr), Fraction):
            return ball(value)
        formula = self.parameters.values[step.attr]
        assert formula is not None
        functions = {name: partial(_function, name) for name in FUNCTIONS}
        return formula.fold(ball, ball, {**functions, "power": _raised})

    def multiply(self, step: Step, a: Any, b: Any) -> Any:
        def one(x: Any, y: Any) -> Any:
            absorbs = step.shape or step.attr or (is_known(x) and is_known(y))
            return 0 if absorbs and (is_zero(x) or is_zero(y)) else _kept(x * y)

        return each(one, a, b)

    def divide(self, step: Step, a: Any, b: Any) -> Any:
        return each(_divided, a, b)

    def power(self, step: Step, a: Any, b: Any) -> Any:
        return each(_raised, a, b)

    def function(self, step: Step, x: Any) -> Any:
        return each(lambda y: _function(step.attr[0], y, *step.attr[1:]), x)

    def matmul(self, step: Step, a: np.ndarray, b: np.ndarray) -> Any:
        return _dot(a, b)

    def rates(self, step: Step, x: np.ndarray) -> np.ndarray:
        if any(sign_of(y) not in (0, 1) for y in x.flat):
            raise NoAnswerError("A rate may be negative or undefined.")
        return x

    def require(self, step: Step, x: Any, positive: Any) -> Any:
        if (signs := set(map(sign_of, self.array(positive).flat))) - {1}:
            raise (RefusedError if -1 in signs else NoAnswerError)(step.attr)
        return x

    def solve(self, step: Step, z: Any, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        return _series(z, matrix.T if step.attr else matrix, b)

    def _dominant(self, step: Step, matrix: np.ndarray) -> _Dominant:
        if step.args[0] not in self._analyses:
            self._analyses[step.args[0]] = _Dominant(matrix)
        return self._analyses[step.args[0]]

    def perron_root(self, step: Step, matrix: np.ndarray) -> Any:
        return self._dominant(step, matrix).value

    def perron_vector(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        x = self._dominant(step, matrix).vector(step.attr[1])
        total = x.sum()
        return each(lambda y: 0 if is_zero(y) else _divided(y, total), x)

    def perron_gradient(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        v, w = map(self._dominant(step, matrix).vector, (True, False))
        return self.multiply(step, v[:, None], self.multiply(step, w, _divided(1, _dot(v, w))))

    def deflate(self, step: Step, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        analysis, left = self._dominant(step, matrix), step.attr[1]
        w, v = analysis.vector(left), analysis.vector(not left)
        reduced = partial(analysis.reduced, left=left)
        return group_inverse(w, v, reduced, b, lambda x, y: ball(_dot(x, y)))

    def spectrum(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        """In the order of the precise back end."""
        if not all(map(is_known, matrix.flat)):
            raise NoAnswerError("An entry of a matrix may be undefined.")
        field, roots = Digits(flint.ctx.dps), eigenvalues(matrix)
        order = all_eigenvalues(field, each(lambda x: middle(x, field.ctx) or 0, matrix))
        nearest = (min(roots, key=lambda x: abs(middle(x, field.ctx) - z)) for z in order)
        real = (x.real if isinstance(x, acb) and x.imag == 0 else x for x in nearest)
        return np.fromiter(real, dtype=object)

    def primitive(self, step: Step, *args: Any) -> Any:
        if not hasattr(step.attr.value, "in_balls"):
            raise NoAnswerError(f"{step.attr.name} has no bound on its error.")
        if any(x is UNDEFINED for arg in args for x in self.array(arg).flat):
            return np.full(step.shape, UNDEFINED, dtype=object)
        return step.attr.value.in_balls(*(each(ball, arg) for arg in args))

    def refusal(self, step: Step, *args: Any) -> Any:
        raise NoAnswerError("This step exists only in closed forms.")

    differentiate = refusal


def rounded(field: Any, in_balls: Callable[..., Any], args: Sequence[Any]) -> Any:
    """A function of balls, for the numbers of a numeric back end."""
    precise = field if isinstance(field, Digits) else Digits(20)
    with precision(precise.digits + 20):
        exactly = (each(ball, np.asarray(arg).astype(object)) for arg in args)
        result = each(lambda x: middle(x, precise.ctx), in_balls(*exactly))
    return result if precise is field else np.asarray(result, dtype=float)[()]
