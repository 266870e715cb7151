"""A claim about a family, at given sizes. There it is a claim about an ordinary model."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from symdemog._errors import InputError, located
from symdemog._formula.indexed import is_indexed
from symdemog._formula.tree import Formula, number, reached
from symdemog._language.whole import OutOfRangeError
from symdemog._model.kinds.family.model import ModelFamily
from symdemog._model.kinds.family.view import General
from symdemog._model.protocol import ordinary


class Family:
    """``model`` has the sizes and the vectors that ``at`` gives. The other sizes are ``free``."""

    def __init__(self, model: ModelFamily, at: Mapping[str, Any]) -> None:
        own = General(model)
        self.model, self.shape, self.closes = model, own.shape, own.closes
        self.given = {k: x for k, x in at.items() if k in (*own.sizes, *own.shape.vectors)}
        self.free = [name for name in own.free_sizes if name not in self.given]
        self.values, self.names = own.size_values(), own.names
        self.sequences = [*own.shape.vectors, *(x.name for x in own.shape.local if x.letter)]
        self.ranges = [x for x in own.shape.ranges if x.ends]
        # Whether the rates, and so the admissible values, are others at another size.
        used = reached((name for x in own.shape.arcs for name in x.rate.names), own.own.definitions)
        self.varies = not self.closes or not used.isdisjoint(self.free)
        self._defined = {k: x for k, x in own.own.definitions.items() if k in own.sizes}

    def steady_rates(self, known: Collection[str]) -> list[Formula]:
        """What is positive at any size, though a small one lacks the arc: rates, and deaths."""
        arcs = [x for x in self.shape.arcs if not is_indexed(x.rate) and x.rate.names]
        arcs = [x for x in arcs if x.letter not in x.rate.names and set(x.rate.names) <= {*known}]
        deaths = (x.rate for x in arcs if x.table == "survival")
        return [
            *(x.rate for x in arcs),
            *(Formula("add", (number(1), Formula("negate", (x,)))) for x in deaths),
        ]

    def for_numbers(self) -> tuple[Any, dict[str, Fraction]]:
        """The model at its own sizes; and those, unless they are parameters that may move."""
        with located("at"):
            model = self.model.at(self.given) if self.given else self.model
        return model, {} if self.closes else self._all(self.values)

    def at_sizes(self, sizes: Mapping[str, int]) -> tuple[Any, dict[str, Fraction]]:
        try:
            is_listed = not self.given.keys().isdisjoint(self.sequences)
            model = (self.model.fix if is_listed else self.model.at)({**sizes, **self.given})
            return ordinary(model), self._all(sizes)
        except InputError as error:
            raise (OutOfRangeError if sizes else InputError)(str(error)) from None

    def _all(self, sizes: Mapping[str, Any]) -> dict[str, Fraction]:
        given = {k: x for k, x in self.given.items() if k not in self.sequences}
        try:
            known = {k: Fraction(str(x)) for k, x in {**sizes, **given}.items()}
        except ValueError:
            raise InputError("at: a size of a family must be a number.") from None
        for name, formula in self._defined.items():
            if known.keys() >= set(formula.names):
                known[name] = Fraction(formula.value_at(known.__getitem__))
        return known

    @property
    def lowest(self) -> int:
        """Where an index starts."""
        starts = (x.ends[0].value_at(lambda name: Fraction(1)) for x in self.ranges)
        return int(min(starts, default=1) >= 1)

    def positions(self, sizes: Mapping[str, Fraction]) -> range:
        ends = (x.ends[1].value_at(sizes.__getitem__) for x in self.ranges)
        return range(self.lowest, int(max(ends, default=0)) + 1)


def family_of(claim: Any, models: Mapping[str, Any]) -> Family | None:
    model = models.get(claim.model)
    return Family(model, claim.at) if isinstance(model, ModelFamily) else None


def written_out(
    family: Family, claim: Any, models: Mapping[str, Any], sizes: Mapping[str, int]
) -> tuple[Any, Mapping[str, Any], dict[str, Fraction]]:
    """The claim without what ``at`` says of the family, the models, and the value of each size."""
    model, known = family.for_numbers() if claim.kind == "number" else family.at_sizes(sizes)
    rest = {name: x for name, x in claim.at.items() if name not in family.given}
    return replace(claim, at=rest), {**models, claim.model: model}, known
