"""A family as formulas see it, and its answers to the protocol."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import add, mul
from typing import Any

from symdemog._algebra.array import Array, as_array, stack
from symdemog._algebra.primitives import either, nonzero, rates, require
from symdemog._algebra.words import OTHER_STRUCTURE, jumps_at_zero, no_closed_form
from symdemog._errors import SymdemogError, held_warnings, listing, warn
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, reached
from symdemog._model.general import index_remedy, is_built_in
from symdemog._model.kinds.family.model import ModelFamily
from symdemog._model.kinds.family.writing import element_name, stage_at
from symdemog._model.kinds.matrix import MatrixView, Model
from symdemog._model.protocol import Key, file_fields, names_used, ordinary, with_rates
from symdemog._model.quantity import peek
from symdemog._model.view import View, view_of

_CONTINUED = """growth_rate net_reproductive_rate generation_time_parents generation_time_cohort
generation_time_growth life_expectancy lifetime_offspring age_at_maturity maturity_probability"""
_WHOLE = (
    "This quantity needs the list of stages, so it has no derivative in a size. Compare the "
    "results at two whole sizes, with family.at(...)."
)
_IN_NUMBERS = (
    "This formula is for the family's own sizes, so it has no derivative in a size. Leave the "
    "sizes out, or make them constants with family.fix(...)."
)


class FamilyView(MatrixView):
    model: ModelFamily

    def position(self, stage: Any) -> int:
        """A stage may be named by the sizes, as ``adult[alpha]``."""
        if stage not in self.model.stages and isinstance(stage, str):
            stage = stage_at(stage, self.model._whole_sizes)
        return super().position(stage)


class ClosingView(FamilyView):
    """For a family whose sums close: some quantities follow the sizes, as their formulas do."""

    def entry_rates(self) -> list[Array]:
        arcs = self.model._shape.arcs
        places = [self.parameters.place(arc.place) for arc in arcs]
        return [rates(stack([self.formula(arc.rate) for arc in arcs]), places)]

    def survivors(self) -> Array:
        """With no list of stages, only each arc can be held to 1."""
        if self.model._at_sizes:
            return super().given("survival").sum(0)
        return stack(
            [self.formula(x.rate) for x in self.model._shape.arcs if x.table == "survival"]
        )

    def given(self, part: str) -> Array:
        """It holds at the model's own sizes alone, and a closed form says so."""
        matrix, sizes, own = super().given(part), self.model._shape.sizes, self.model._own.numbers
        gaps = [self.named(size) - as_array(own[size]) for size in sizes]
        is_own = reduce(mul, (1 - nonzero(gap) for gap in gaps), as_array(1))
        matrix = either(require(matrix, is_own, OTHER_STRUCTURE), matrix * is_own)
        probed, counts = dict(self.probes), reached(sizes, self.parameters.definitions)
        if not (moved := [name for name in probed if name in counts]):
            return matrix
        if len(moved) == len(probed):
            matrix = require(matrix, as_array(0), _WHOLE)
        else:
            warn(
                f"The derivatives in {listing(moved)} are NaN, because this quantity needs the "
                "list of stages. λ, R0, the generation times, and the life expectancy and age at "
                "maturity from one start have them. To leave sizes out, use family.fix(...)."
            )
        return no_closed_form(matrix * (1 + reduce(add, map(jumps_at_zero, gaps))), _IN_NUMBERS)

    def quantity(self, formula: Callable[..., Array], /, *args: Any, **kwargs: Any) -> Array:
        options = (*args, *kwargs.values())
        is_plain = all(isinstance(x, str | int | None) for x in options) and not self.part_probes
        if is_plain and is_built_in(formula, _CONTINUED.split()):
            call = formula.__name__, args, tuple(kwargs.items())
            if self.model._at_sizes is None:
                if (x := self._continued(call)) is not None:
                    return no_closed_form(x, str(self.model._without_stages()))
            elif self._agrees(formula, call):
                with held_warnings():
                    by_matrix = formula(self._changed(), *args, **kwargs)
                return either(self._continued(call), by_matrix)
        return formula(self, *args, **kwargs)

    def _agrees(self, formula: Callable[..., Array], call: tuple[Any, ...]) -> bool:
        """A rate of 0 can cut the life cycle apart, and then only the matrices are right."""
        if call not in (known := self.model._cache):
            known[call], own = False, ClosingView(self.model)
            with suppress(SymdemogError):
                right = formula(FamilyView(self.model), *call[1], **dict(call[2]))
                if (x := own._continued(call)) is not None:
                    is_valued = own.parameters.numbers.keys() >= own.parameters.values.keys()
                    known[call] = not is_valued or math.isclose(peek(own, x), peek(own, right))
        return known[call]

    def _continued(self, call: tuple[Any, ...]) -> Any:
        """None if it has no formula in closed sums."""
        from symdemog._backends.tracks.continuation import continued

        # Sizes that follow from others are left to the graph, as all definitions are.
        x = continued(self.model._cycle(Parameters({}, {}, {})), call, self.named)
        return x if x is None else require(x, self.entry_rates()[0] + 1, "")


@view_of.register
def _(model: ModelFamily) -> View:
    if not (model._closes or model._at_sizes):
        raise model._without_stages()
    return ClosingView(model) if model._closes else FamilyView(model)


@ordinary.register
def _(model: ModelFamily) -> Model:
    return model._fixed()


@names_used.register
def _(model: ModelFamily) -> set[str]:
    return {*names_used(model._ordinary), *model._shape.sizes}


@with_rates.register
def _(model: ModelFamily, changes: Mapping[Key, Formula], parameters: Parameters) -> Model:
    return with_rates(model._ordinary, changes, parameters)


@index_remedy.register
def _(model: ModelFamily, name: str) -> str | None:
    vector = name.partition("[")[0]
    return f"For a number, name one element, as {vector}_1." if "[" in name else None


@file_fields.register
def _(model: ModelFamily) -> dict[str, Any]:
    shape, own = model._shape, model._own
    tables = {
        x: {arc.text: arc.rate for arc in shape.arcs if arc.table == x} for x in model._written
    }
    lists: dict[str, Any] = dict(model._lists)
    return {
        "stages": [x.text for x in shape.ranges],
        **tables,
        "definitions": {x.key: x.formula for x in shape.local},
        "parameters": replace(own, values={**own.values, **lists}),
    }


class General:
    """What a formula for all sizes needs of a family."""

    def __init__(self, model: ModelFamily) -> None:
        self.model, self.own, self.shape = model, model._own, model._shape
        self.closes, self.is_sized = model._closes, model._at_sizes is not None

    def derivation(self, stable: bool = False) -> Any:
        from symdemog._backends.tracks.cycle import UncoveredError, uncovered
        from symdemog._backends.tracks.quantities import FamilyDerivation

        own, cycle = self.own, self.model._cycle(self.own)
        if cycle.refusal:
            raise UncoveredError(cycle.refusal)
        for size in sorted(own.definitions.keys() & self.sizes - cycle.definitions.keys()):
            uncovered(f"{size} is defined by more than adding and subtracting")
        rates = [x for x in own.values if x in self.names and (self.closes or x not in self.sizes)]
        derivation = FamilyDerivation(cycle, self.names, rates, own.definitions, stable)
        for size in self.free_sizes:
            for sign, end in zip((1, -1), own.bounds(size)):
                if math.isfinite(end) and end % 1 == 0:
                    derivation.book.assume(sign * (derivation.named(size) - int(end)))
        return derivation

    @property
    def names(self) -> set[str]:
        """All that the family has before it is written out."""
        own, shape = self.own, self.shape
        given = (x for x in own.values if not self.model._is_element(x, own))
        return {*given, *own.definitions, *shape.vectors, *(x.name for x in shape.local)}

    @property
    def free_sizes(self) -> list[str]:
        return [x for x in self.own.values if x in self.sizes]

    @property
    def sizes(self) -> set[str]:
        """With the names by which sizes are defined."""
        return set(reached(self.shape.sizes, self.own.definitions))

    def at(self, values: Mapping[str, Any]) -> General:
        return General(self.model._valued(values)) if values else self

    def value(self, name: str, indices: tuple[int, ...], digits: int) -> Formula:
        key = element_name(name, *indices) if indices else name
        if (formula := self.own.values.get(key)) is None:
            raise self.own.missing(key if key in self.own.values else name)
        return formula

    def size_values(self) -> dict[str, Any]:
        known = self.own.numbers
        return {x: known[x] if known[x] % 1 else int(known[x]) for x in self.sizes if x in known}
