"""A family's closed sums as a primitive, so that every verb can follow a size that is not whole."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.array import Array, stack
from symdemog._algebra.primitives import Primitive
from symdemog._backends.tracks.cycle import Cycle, UncoveredError
from symdemog._backends.tracks.lettering import booklet
from symdemog._backends.tracks.outline import Outline
from symdemog._backends.tracks.quantities import FamilyDerivation
from symdemog._backends.tracks.values import Calculator, FailedError
from symdemog._errors import NoAnswerError
from symdemog._formula.tree import exact, number
from symdemog._formula.values import to_formula

# A quantity's name, its arguments and its keywords.
Call = tuple[str, tuple[Any, ...], tuple[tuple[str, Any], ...]]
_FAILED = (
    "At these values the family's formula does not hold: a size is too small for its arcs, no "
    "loop of births is complete, or some stage outlasts the rest or is never left."
)


def continued(cycle: Cycle, call: Call, named: Callable[[str], Array]) -> Array | None:
    """None if the quantity is not one formula without a sum, the same for all sizes."""
    slopes = _Slopes(cycle.outline, call, 0)
    if not (made := _made(slopes)).is_closed:
        return None
    return slopes(stack([named(name) for name in made.names]))[0]


class _Slopes(NamedTuple):
    """All derivatives of some order, as a flat vector. It is plain data, so it can be pickled."""

    outline: Outline
    call: Call
    order: int

    def __call__(self, point: Array) -> Array:
        primitive = Primitive("a family's formula", self.value, self.rule)
        return primitive(point, shape=(point.size**self.order,))

    def rule(self, node: Array, g: Array, index: int) -> Array:
        (point,) = node.args
        return g @ self._replace(order=self.order + 1)(point).reshape(node.size, point.size)

    def value(self, field: Any, point: np.ndarray) -> np.ndarray:
        made, digits = _made(self), getattr(field, "digits", None)
        if not np.all(field.finite(point)):
            raise NoAnswerError(_FAILED)
        numbers = [to_formula(x).value if digits else exact(x) for x in point]  # type: ignore[union-attr]
        values = dict(zip(made.names, map(Fraction, numbers)))
        sizes = {name: values[name] for name in self.outline.sizes}
        wanted = [(k, dict[str, int]()) for k in range(len(point) ** self.order)]
        try:
            found = made.calculator.values(
                lambda name, _: number(values[name]), sizes, wanted, digits or 17
            )
        except FailedError:
            raise NoAnswerError(_FAILED) from None
        return (
            np.array([field.ctx.mpf(x) for x in found], object)
            if digits
            else np.array(found, float)
        )


class _Made:
    def __init__(self, slopes: _Slopes) -> None:
        outline, (name, args, keywords), self.order = slopes
        used = (each for arc in outline.arcs for each in arc.rate.names)
        self.names = list(dict.fromkeys([*outline.sizes, *used]))
        self.derivation = FamilyDerivation(Cycle(outline, {}), {*self.names}, self.names, {})
        self._quantity = lambda: getattr(self.derivation, name)(*args, **dict(keywords))

    @cached_property
    def calculator(self) -> Calculator:
        table = self._quantity()
        for _ in range(self.order):
            table = self.derivation.slope(table, self.names, proportional=False)
        return Calculator(booklet(self.derivation, table, ""))

    @cached_property
    def is_closed(self) -> bool:
        try:
            if any(self._quantity().rows):
                return False
            written = self.calculator.booklet
        except UncoveredError:
            return False
        lines = written.lines
        formulas = [cases[0].formula for cases in lines if len(cases) == 1]
        is_plain = all(
            x and all(y.kind not in ("sum", "product") for y in x.walk()) for x in formulas
        )
        return is_plain and len(formulas) == len(lines)


_made = lru_cache(64)(_Made)
