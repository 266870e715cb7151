"""The value of a quantity, to any precision."""

from __future__ import annotations

from typing import Any

from symdemog._algebra.program import schedule
from symdemog._backends.numeric.engine import in_digits
from symdemog._backends.numeric.shown import check_digits, showing
from symdemog._errors import UntraceableError
from symdemog._model.protocol import parameters_of
from symdemog._model.quantity import Quantity, answer, present, trace
from symdemog._model.view import view_of


def evaluate(quantity: Quantity, model: Any, *, digits: int | None = None) -> Any:
    """The value of any quantity: a float, or with ``digits`` an mpmath number.

    Typed decimals are taken as exact, and the working precision rises until ``digits``
    significant digits are confirmed.

    >>> print(sd.evaluate(sd.growth_rate, sd.Model([[1, 1], [1, 0]]), digits=30))
    1.61803398874989484820458683437
    """
    if digits is None:
        try:
            return answer(model, lambda view: trace(quantity, view))
        except UntraceableError:
            return quantity(model)
    view = view_of(model)
    array = trace(quantity, view)
    values = in_digits(schedule([array]), parameters_of(view.model), check_digits(digits))[0]
    return present(array, showing(values, digits))
