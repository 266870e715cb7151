"""Whatever a user gives as a rate, turned into a formula."""

from __future__ import annotations

import math
import numbers
import re
import sys
from decimal import Decimal
from fractions import Fraction
from typing import Any

from symdemog._errors import InputError, UntraceableError
from symdemog._formula.names import INDEXED
from symdemog._formula.parser import (
    MOST_CHARACTERS,
    MOST_NESTING,
    canonical_name,
    check_powers,
    parse,
)
from symdemog._formula.tree import Formula, exact, is_huge, number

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
    if is_sympy(value):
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
    if hasattr(value, "man_exp"):
        return _from_mpmath(value)
    # str() keeps every digit of a Decimal, and no more than a float32 has.
    return parse(str(value)) if type(value) is not float else number(exact(value), repr(value))


def check_name(text: object, kind: str = "parameter") -> str:
    """A parameter's name, from a string or a SymPy symbol."""
    text = _indexed_name(text) or getattr(text, "name", text)
    if not isinstance(text, str) or not text.strip() or "`" in text or not text.isprintable():
        raise InputError(f"{text!r} cannot name a {kind}: use printable text without backticks.")
    return canonical_name(text)


def is_sympy(value: object) -> bool:
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Expr)


def _indexed_name(node: Any) -> str | None:
    """``a_1_2`` for SymPy's ``a[1, 2]`` or ``a(1, 2)``. Only p and q keep their brackets."""
    if not is_sympy(node):
        return None
    from sympy import Indexed
    from sympy.core.function import AppliedUndef
    from sympy.matrices.expressions.matexpr import MatrixElement

    # A function of a symbol varies with that symbol, so it is no parameter.
    if isinstance(node, AppliedUndef) and all(x.is_Integer for x in node.args):
        base, indices = node.name, list(map(str, node.args))
        if re.fullmatch(INDEXED, bracketed := f"{base}({','.join(indices)})"):
            return bracketed
    elif isinstance(node, Indexed | MatrixElement):
        base, *indices = map(str, node.args)
    else:
        return None
    return "_".join([base, *indices])


def _from_mpmath(value: Any) -> Formula | None:
    """With all the digits that it was made with, whatever ``mp.dps`` is now."""
    import mpmath

    mantissa, exponent = map(int, value.man_exp)
    if (bits := mantissa.bit_length()) > 1000 or abs(exponent) > 2000:
        return parse(mpmath.nstr(value, min(int(bits * math.log10(2)), 900) + 2))
    if 45 < bits <= 53:
        return to_formula(float(value))
    # A typed decimal, such as mpf("0.1") at 50 digits, is meant as typed.
    text = mpmath.nstr(value, max(int(bits * math.log10(2)) - 6, 1))
    if bits > 53 and mpmath.mpf(text, prec=bits) == value:
        return parse(text)
    return to_formula(abs(mantissa) * Fraction(2) ** exponent * (-1 if value < 0 else 1))


def _from_sympy(expression: Any) -> Formula | None:
    import sympy

    if expression is sympy.nan:
        return None
    budget = [MOST_CHARACTERS]

    def visit(node: Any, depth: int) -> Formula:
        budget[0] -= 1
        if budget[0] < 0 or depth > MOST_NESTING:
            raise InputError("the expression is too long or too deep. Split it into definitions.")
        if node.is_Symbol or _indexed_name(node):
            return Formula("name", value=check_name(node), symbol=node)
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
