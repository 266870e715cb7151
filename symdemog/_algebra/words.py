"""Words for choosing, rounding and refusing, so that a quantity can read as its mathematics.

A condition is an array of ones and zeros, such as ``nonzero(x)``. For "and", multiply two; for
"not", subtract one from 1.
"""

from __future__ import annotations

from typing import Any

from symdemog._algebra.array import Array, as_array, masked, ones, zeros
from symdemog._algebra.primitives import (
    either,
    function,
    nonzero,
    require,
    sqrt,
    undefined,
    xlogx,
)
from symdemog._algebra.program import IN_NAMES
from symdemog._algebra.tolerances import ROUNDING

# How a formula refuses a draw for which it would have had to be written another way.
OTHER_STRUCTURE = (
    "At these values the life cycle has another structure than at the model's own: other stages "
    "are absent, never die or last longest. Give the model values like these, with model.at(...)."
)


def where(condition: Any, a: Any, b: Any) -> Array:
    """``a`` where ``condition`` is not zero, and ``b`` elsewhere; the three are broadcast.

    The branch not taken may be NaN or infinite, and spoils neither the value nor a derivative. But
    a ``require`` in it still refuses, and a batch is slow on the draws in which it is not finite.
    A closed form takes the branch of the model's values, and says so in its conditions.

        mean = where(total, first / total, 0)
    """
    chosen = nonzero(condition)
    return masked(chosen, as_array(a)) + masked(1 - chosen, as_array(b))


def is_finite(x: Any) -> Array:
    """1 where ``x`` is finite, and 0 where it is infinite or NaN.

    A closed form takes all that has a formula to be finite.

        variance = where(is_finite(mean), squares - mean**2, mean)
    """
    return function("is_finite", x)


def is_defined(x: Array) -> Array:
    """0 where ``x`` is NaN, and 1 elsewhere, infinities included. In a closed form it is 1."""
    return either(is_finite(1 / (1 + x * x)), ones(x.shape))


def is_positive(x: Array) -> Array:
    """1 where a finite ``x`` is above zero, and 0 elsewhere.

    For a comparison, take a difference:

        too_many = is_positive(survival.sum(0) - 1)
    """
    return nonzero(x + abs(x))


def snapped(x: Any) -> Array:
    """A difference of terms near 1, which is exactly 0 where it is within ``ROUNDING`` of 0.

    Its derivatives are those of ``x``, even there. A closed form snaps only what is constant.

        dying = snapped(1 - survival.sum(0))
    """
    return function("snapped", x, ROUNDING)


def rounded(x: Any) -> Array:
    """The whole number nearest to ``x``. Its derivative is 0, and it has no closed form.

    So it belongs in the first argument of an ``either``:

        centre = either(rounded(mean), mean)
    """
    return function("rint", x)


def jumps_at_zero(x: Array) -> Array:
    """Zeros, whose derivative is NaN where an element of ``x`` is 0 and moves, and 0 elsewhere.

    Added to a result that ``nonzero(x)`` makes jump, it denies it a slope there.
    """
    at_zero = where(x, 1, x)
    return either(xlogx(at_zero) - xlogx(at_zero), zeros(x.shape))


def nan_if_negative(x: Array, slack: float = 0) -> Array:
    """``x``, but NaN where it is below ``-slack`` or not finite. A closed form is that of ``x``.

    For a result that only an inadmissible model makes negative:

        probabilities = nan_if_negative(table, slack=ROUNDING)
    """
    return either(x + undefined(sqrt(x + slack)), x)


def no_closed_form(x: Array, reason: str) -> Array:
    """``x``, whose closed form is refused with the message ``reason``, as are its derivatives'.

    Values, sensitivities and batches are those of ``x``.

        entropy = no_closed_form(series, "This is an endless sum, so it has no closed form.")
    """
    return either(x, Array("refusal", (), x.shape, reason))


def assuming(x: Array, low: Any, high: Any) -> Array:
    """``x``, whose closed form states that ``low ≤ high``, element by element, and tests it.

    Nothing else changes: to refuse the numbers too, use ``require`` as well.

        chances = assuming(chances, chances.sum(0), 1)
    """
    return either(x, require(x, Array("assumed", (as_array(low), as_array(high)), ()), ""))


def in_names(x: Array, printed: Array) -> Array:
    """``x``, which a form in names writes as ``printed``. The explicit form is that of ``x``.

    For a formula that reads well, but would be long or lose digits once its names are written out:

        variance = in_names(variance, squares - mean**2)
    """
    return Array("either", (x, printed), x.shape, IN_NAMES)


def called(x: Array, name: str, meaning: str) -> Array:
    """The number ``x``, which a printed formula shows by ``name`` and defines below.

    The name must not be one of the model's. If ``x`` is a vector from ``solve``, ``name`` is the
    letter of its components, which gives way to the model's, and {} in ``meaning`` is the stage.

        variance = called(shares @ gaps**2, "V", "the variance of growth")
    """
    return x if x.op == "zeros" else either(x, Array("named", (x,), x.shape, (name, meaning)))
