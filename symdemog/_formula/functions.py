"""The elementary functions: one record for each, which is all that the package knows of it.

A record's formulas are in plain arithmetic, so that they run on any kind of number. Their first
argument ``f`` holds the other functions for that kind, and ``f.where(condition, a, b)``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any

Rule = Callable[..., Any]


@dataclass(frozen=True)
class Function:
    """A function of one number, and perhaps of some fixed data after it."""

    name: str
    # The derivative, from ``(f, x, y)`` with the value ``y``. None if it has none to give.
    slope: Rule | None
    # Whether users may write it in a formula.
    typed: bool = False
    # Its value from ``(f, x)``. Without this, every library and language has it under ``name``.
    written: Rule | None = None
    # Exceptions to that, as a name or a formula: for "math", "numpy" (with SciPy's special
    # functions), "mpmath" and "sympy", and the exported "python", "r", "matlab" and "c".
    ways: Mapping[str, str | Rule] = field(default_factory=dict)
    exact: Mapping[int, Any] = field(default_factory=dict)
    # The signs that its values can have.
    signs: str = "-0+"
    # Whether it is replaced by ``written`` at once, so that it needs nothing else.
    shorthand: bool = False
    # The derivative as a closed form shows it, if that differs.
    shown_slope: Rule | None = None
    # ``|x slope|`` or about that, where there is a cheaper way to it than the slope.
    leverage: Rule | None = None
    # Whether only the absolute error of its argument matters, which cancellation does not raise.
    forgiving: bool = False
    # Whether derivatives must run forwards, because it is used where its slope is infinite.
    steep: bool = False
    # Whether it makes a complex number real.
    is_part: bool = False
    # Whether only densities use it, so that it needs no closed form and no straight-line code.
    special: bool = False

    @property
    def is_step(self) -> bool:
        """Whether it is constant in pieces, with values that are whole or NaN."""
        return self.slope is None and not self.shorthand

    def way(self, library: str) -> str | Rule:
        return self.ways.get(library, self.written or self.name)


def exprel_by_parts(growth: Any, inverse: Any, order: int) -> Any:
    """The integral of ``t^order exp(x t)`` from 0 to 1, from ``exp(x)`` and ``1/x``."""
    value = (growth - 1) * inverse
    for k in range(1, order + 1):
        value = (growth - k * value) * inverse
    return value


def _exprel(f: Any, x: Any, order: int) -> Any:
    """Good for 95 digits."""
    series, term = 0, 1 + 0 * x
    for k in range(1, 90):
        series, term = series + term / (order + k), term * x / k
    return f.where(abs(x) < 2, series, exprel_by_parts(f.exp(x), 1 / x, order))


def _exprel_in_floats(f: Any, x: Any, order: int) -> Any:
    if not order:
        return f.native("exprel")(x)
    # SciPy's series does not end for huge arguments, where the value is plain anyway.
    return f.hyp1f1(order + 1, order + 2, f.clip(x, -1e5, 800)) / (order + 1) * (x > -math.inf)


def _exprel_in_digits(f: Any, x: Any, order: int) -> Any:
    if not abs(x) <= 1e9:
        return math.inf if x > 0 else 0 if x < 0 else math.nan
    return f.hyp1f1(order + 1, order + 2, x) / (order + 1)


_RECORDS = (
    Function("exp", lambda f, x, y: y, typed=True, exact={0: 1}, signs="+", forgiving=True),
    Function(
        "log", lambda f, x, y: x**-1, typed=True, exact={0: -math.inf, 1: 0}, leverage=lambda x: 1
    ),
    Function("sqrt", lambda f, x, y: y**-1 / 2, typed=True, exact={0: 0, 1: 1}, signs="0+"),
    Function(
        "logistic",
        lambda f, x, y: y * f.logistic(-x),  # 1 - y would cancel for large x
        shown_slope=lambda f, x, y: y * (1 - y),
        typed=True,
        written=lambda f, x: 1 / (1 + f.exp(-x)),
        ways={"numpy": "expit", "math": lambda f, x: f.exp(min(x, 0)) / (1 + f.exp(-abs(x)))},
        exact={0: Fraction(1, 2)},
        signs="+",
        forgiving=True,
    ),
    Function(
        "logit",
        None,
        typed=True,
        shorthand=True,
        written=lambda f, x: f.log(x / (1 - x)),
        ways={"numpy": "logit"},
    ),
    Function(
        "xlogx",
        lambda f, x, y: f.log(x) + 1,
        written=lambda f, x: f.where(x == 0, 0, x * f.log(x)),
        ways={"numpy": lambda f, x: f.xlogy(x, x)},
        exact={0: 0, 1: 0},
        leverage=lambda x: x,
        steep=True,
    ),
    Function(
        "exprel",  # the derivative of (exp(x) - 1)/x of some order
        lambda f, x, y, order: f.exprel(x, order + 1),
        written=_exprel,
        ways={"numpy": _exprel_in_floats, "mpmath": _exprel_in_digits},
        signs="+",
        forgiving=True,
    ),
    Function(
        "ncdf",  # the standard normal distribution function
        lambda f, x, y: f.exp(-x * x / 2 - f.loggamma(Fraction(1, 2))) / f.sqrt(2),
        ways={"numpy": "ndtr"},
        signs="+",
        special=True,
    ),
    Function("loggamma", lambda f, x, y: f.polygamma(x, 0), special=True),
    Function(
        "polygamma",  # the derivative of loggamma of one order more
        lambda f, x, y, order: f.polygamma(x, order + 1),
        ways=dict.fromkeys(
            ("numpy", "mpmath"), lambda f, x, order: f.native("polygamma")(order, x)
        ),
        special=True,
    ),
    Function(
        "abs",
        lambda f, x, y: x / y,
        ways={"mpmath": "fabs", "sympy": "Abs", "c": "fabs"},
        exact={0: 0},
        signs="0+",
        is_part=True,
    ),
    Function("real", lambda f, x, y: 1, ways={"mpmath": "re"}, is_part=True),
    Function("imag", lambda f, x, y: 0, ways={"mpmath": "im"}, is_part=True),
    Function("nonzero", None, written=lambda f, x, *_: (x != 0) * 1.0, exact={0: 0}, signs="0+"),
    Function(
        "is_finite", None, written=lambda f, x: f.isfinite(x) * 1.0, signs="0+", forgiving=True
    ),
    Function(
        "undefined",
        None,
        written=lambda f, x: f.where(f.isfinite(x), 0.0, math.nan),
        signs="0",
        forgiving=True,
    ),
    Function(
        "snapped",
        lambda f, x, y, within: 1,
        written=lambda f, x, within: f.where(f.abs(x) <= within, 0, x),
        exact={0: 0},
        forgiving=True,
    ),
    Function(
        "rint",
        None,
        ways={"mpmath": "nint", "math": lambda f, x: round(x) if f.isfinite(x) else x},
        exact={0: 0},
        forgiving=True,
    ),
)
ELEMENTARY = {record.name: record for record in _RECORDS}
POSITIVE = {record.name for record in _RECORDS if record.signs == "+"}
FUNCTIONS = tuple(record.name for record in _RECORDS if record.typed)


class Library(dict[str, Rule]):
    """The functions for one kind of number, as items or attributes.

    ``native`` finds what ``library`` itself has, by name. ``own`` takes precedence over all.
    """

    def __init__(self, library: str, native: Callable[[str], Rule], **own: Rule) -> None:
        super().__init__(own)
        self.library, self.native = library, native

    def __missing__(self, name: str) -> Rule:
        way = ELEMENTARY[name].way(self.library) if name in ELEMENTARY else name
        self[name] = self.native(way) if isinstance(way, str) else partial(way, self)
        return self[name]

    def __getattr__(self, name: str) -> Rule:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


def chosen(condition: Any, a: Any, b: Any) -> Any:
    """``where`` for single numbers."""
    return a if condition else b


def _in_math(name: str) -> Rule:
    function = getattr(math, name)

    def real(x: Any) -> Any:
        try:
            return function(x)
        except ValueError:
            return math.nan

    return real


def _in_numpy(name: str) -> Rule:
    import numpy as np
    from scipy import special

    return getattr(np if hasattr(np, name) else special, name)


def _in_sympy(name: str) -> Rule:
    import sympy

    return getattr(sympy, "Pow" if name == "power" else name)


MATH_FUNCTIONS = Library("math", _in_math, where=chosen)
REAL_FUNCTIONS = {name: MATH_FUNCTIONS[name] for name in FUNCTIONS}
# These two have "power" as well, as ``Formula.fold`` needs.
NUMPY_FUNCTIONS = Library("numpy", _in_numpy)
SYMPY_FUNCTIONS = Library("sympy", _in_sympy)


class _Operand:
    def __init__(self, apply: Rule, value: Any) -> None:
        self.apply, self.value = apply, value

    def step(self, name: str, *operands: Any) -> _Operand:
        return _Operand(self.apply, self.apply(name, *map(_plain, operands)))

    def __getattr__(self, name: str) -> Rule:
        return partial(self.step, name)


for _op in ("neg", "add", "sub", "mul", "truediv", "pow", "eq", "ne", "lt", "le", "gt", "ge"):
    setattr(_Operand, f"__{_op}__", lambda a, *b, op=_op: a.step(op, a, *b))
    setattr(_Operand, f"__r{_op}__", lambda a, b, op=_op: a.step(op, b, a))


def _plain(x: Any) -> Any:
    return x.value if isinstance(x, _Operand) else x


def interpreted(rule: Rule, apply: Rule, *values: Any) -> Any:
    """A record's formula on values that have no operators of their own.

    ``apply(name, *operands)`` does each step: a function, or an operator by its name in Python,
    such as "truediv". An operand may be a plain number.
    """
    return _plain(rule(*(_Operand(apply, value) for value in (None, *values))))
