"""Whole numbers that are symbols: the limits of sums, and the exponents of matrices."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from symdemog._algebra.array import Array, as_array, parameter
from symdemog._algebra.program import schedule
from symdemog._errors import InputError, UnknownNameError
from symdemog._formula.names import quoted

# The coefficient of each parameter, and under "" the constant. None of them is 0.
Linear = dict[str, Fraction]
# How a point is refused at which a numerical method has a value, and it is not SymPy's.
DISPUTED = "SymPy's formula for an integral, a limit or a series is not borne out by the numbers."
# Its terms may vanish, and so converge, at a value where its closed form does not hold.
FADING = "the powers in a series tend to 0"


class UnclosedError(InputError):
    """This has a value at each whole number, but no formula for them all."""


class OutOfRangeError(UnknownNameError):
    """There is no such entry, or no such sum, at this size."""


def combined(*terms: tuple[Fraction | int, Linear]) -> Linear:
    total: Linear = {}
    for weight, form in terms:
        for name, c in form.items():
            total[name] = total.get(name, 0) + weight * c
    return {name: c for name, c in total.items() if c}


def linear(x: Array | Fraction) -> Linear | None:
    """None unless ``x`` is a number plus multiples of parameters, in which no derivative is due."""
    program = schedule([as_array(x)], probed=True)
    forms: list[Linear] = []
    for op, positions, shape, attr in program.steps:
        args = sorted((forms[k] for k in positions), key=lambda form: set(form) != {""})
        if shape or op not in ("zeros", "number", "parameter", "add", "negate", *_SCALING):
            return None
        if op in _SCALING:
            factor, rest = args if op == "multiply" else (forms[k] for k in positions[::-1])
            if set(factor) != {""}:
                return None
            forms.append(combined((factor[""] ** _SCALING[op], rest)))
        elif op in ("number", "parameter"):
            forms.append({"": attr} if op == "number" else {attr: Fraction(1)})
        else:
            forms.append(combined(*((-1 if op == "negate" else 1, form) for form in args)))
    return forms[program.outputs[0]]


_SCALING = {"multiply": 1, "divide": -1}


def as_graph(form: Linear) -> Array:
    terms = (c * (parameter(name) if name else 1) for name, c in form.items())
    return as_array(sum(terms))


def fixed(x: Array | Fraction) -> Fraction | None:
    """The value, if the parameters cancel."""
    form = linear(x)
    return None if form is None or set(form) - {""} else form.get("", Fraction(0))


class Limits:
    """What a text takes for granted. The names in ``counted`` are known to run from 1."""

    def __init__(self, counted: Iterable[str] = ()) -> None:
        self.counted = set(counted)
        self.whole = dict.fromkeys(counted)
        # None of these is negative.
        self.gaps: list[Linear] = []
        self.notes: dict[str, None] = {}
        self.has_sympy = False
        self.ranges: dict[str, tuple[Linear | None, Linear | None]] = {}

    def counter(self, name: str, first: Array | Fraction, last: Array | Fraction | None) -> Array:
        """A new parameter, which stands for each whole number of a range."""
        self.ranges[name := f"{name}#{len(self.ranges)}"] = (
            linear(first),
            None if last is None else linear(last),
        )
        return parameter(name)

    def lowest(self, form: Linear | None) -> Linear | None:
        """With each counter at the end of its range that makes ``form`` least."""
        for name in reversed(self.ranges):
            if form and name in form:
                end = self.ranges[name][form[name] < 0]
                others = {k: c for k, c in form.items() if k != name}
                form = None if end is None else combined((1, others), (form[name], end))
        return form

    def least(self, form: Linear | None) -> Fraction | None:
        form = self.lowest(form)
        if form is None or any(k and (c < 0 or k not in self.counted) for k, c in form.items()):
            return None
        return sum(form.values(), Fraction(0))

    def require_whole(self, x: Array | Fraction) -> None:
        names = [name for name in schedule([as_array(x)]).parameters if name not in self.ranges]
        self.whole |= dict.fromkeys(names)
        if (form := linear(x)) is None or any(c.denominator != 1 for c in form.values()):
            self.notes["each limit of a sum or product is whole"] = None

    def require_count(self, count: Array) -> None:
        """The number of terms is not negative."""
        if (gap := self.lowest(linear(count))) is None:
            self.notes["no sum or product ends more than 1 below its start"] = None
        elif ((least := self.least(gap)) is None or least < 0) and gap not in self.gaps:
            self.gaps.append(gap)

    def conditions(self) -> list[str]:
        whole = [f"{quoted(name)} is whole" for name in self.whole if name not in self.counted]
        gaps = [f"{_text(gap, -1)} ≤ {_text(gap, 1)}" for gap in self.gaps]
        return [*whole, *gaps, *self.notes]


def _text(form: Linear, sign: int) -> str:
    """Of the terms with one sign."""
    terms = sorted(((k, c * sign) for k, c in form.items() if c * sign > 0), key=lambda t: not t[0])
    texts = (f"{c}*" * (c != 1) + quoted(name) if name else str(c) for name, c in terms)
    return " + ".join(texts) or "0"
