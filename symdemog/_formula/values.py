"""Whatever a user gives as a rate, turned into a formula."""

from __future__ import annotations

import math
import numbers
import sys
from decimal import Decimal
from fractions import Fraction
from typing import Any

from symdemog._errors import InputError, UntraceableError
from symdemog._formula.parser import (
    MOST_CHARACTERS,
    MOST_NESTING,
    canonical_name,
    check_powers,
    parse,
)
from symdemog._formula.tree import Formula, exact, is_huge, name, number

_MISSING_TEXT = {"NA", "N/A", "n/a", "n.a.", "NaN", "nan", "NAN", "<NA>", "NA_real_", "#N/A", "#NV"}
DASHES = "-‐‑‒–—―−"


def is_missing(text: str) -> bool:
    return text.strip() in _MISSING_TEXT


def is_dash(text: str) -> bool:
    """Whether a cell holds only what printed tables put where there is nothing."""
    return text in (".", "·") or (0 < len(text) <= 3 and not text.strip(DASHES))


def to_formula(value: object) -> Formula | None:
    """A number, a text or a SymPy expression as a formula; None for a missing value."""
    if isinstance(value, Formula):
        return value
    if value is None or type(value).__name__ == "NAType":
        return None
    if isinstance(value, str):
        return None if is_missing(value) else parse(value)
    if "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Expr):
        return _from_sympy(value)
    if hasattr(value, "_array"):
        raise UntraceableError(
            "The quantity builds a model from its results, which would lose its exact derivative. "
            "To change a rate within a quantity, write m.at(s=0.9 * m.parameters['s'])."
        )
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(
            f"expected one number or formula, not {type(value).__name__}."
            + (" For many draws at once, use compile." if hasattr(value, "__len__") else "")
        )
    if isinstance(value, numbers.Rational):
        rational = Fraction(int(value.numerator), int(value.denominator))
        if is_huge(rational) or abs(rational) > sys.float_info.max:
            raise InputError("the number is too large or too long.")
        return number(rational)
    if math.isnan(value):
        return None
    if math.isinf(value):
        raise InputError("a rate cannot be infinite.")
    # str() keeps every digit of a Decimal or an mpmath number, and no more than a float32 has.
    return parse(str(value)) if type(value) is not float else number(exact(value), repr(value))


def check_name(text: object, kind: str = "parameter") -> str:
    """A parameter's name, from a string or a SymPy symbol."""
    text = getattr(text, "name", text)
    if not isinstance(text, str) or not text.strip() or "`" in text or not text.isprintable():
        raise InputError(f"{text!r} cannot name a {kind}: use printable text without backticks.")
    return canonical_name(text)


def _from_sympy(expression: Any) -> Formula | None:
    import sympy

    if expression is sympy.nan:
        return None
    budget = [MOST_CHARACTERS]

    def visit(node: Any, depth: int) -> Formula:
        budget[0] -= 1
        if budget[0] < 0 or depth > MOST_NESTING:
            raise InputError("the expression is too long or too deep. Split it into definitions.")
        if node.is_Symbol:
            return name(check_name(node.name))
        if node.is_Number and node.is_finite:
            plain = float(node) if node.is_Float and node._prec <= 53 else None
            converted = Fraction(node.p, node.q) if node.is_Rational else plain or str(node)
            return to_formula(converted) or number(0)
        if node is sympy.E:
            return Formula("exp", (number(1),))
        if node.is_Mul and node.args[0] == -1:
            return Formula("negate", (visit(sympy.Mul(*node.args[1:]), depth + 1),))
        if node.is_Pow and node.exp in (-1, sympy.S.Half):
            return Formula("invert" if node.exp == -1 else "sqrt", (visit(node.base, depth + 1),))
        kinds = {
            sympy.Add: "add",
            sympy.Mul: "multiply",
            sympy.Pow: "power",
            sympy.exp: "exp",
            sympy.log: "log",
        }
        if type(node) not in kinds or (type(node) is sympy.log and len(node.args) > 1):
            raise InputError(
                f"SymPy's {type(node).__name__} is not supported. "
                "Use arithmetic, powers, exp, log and sqrt."
            )
        return Formula(kinds[type(node)], tuple(visit(part, depth + 1) for part in node.args))

    formula = visit(expression, 0)
    check_powers(formula)
    return formula
