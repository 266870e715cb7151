"""A model as a formula sees it: its matrices are ``Array`` nodes in its parameters."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from functools import cached_property, reduce, singledispatch
from typing import Any, Self

import pandas as pd

from symdemog._algebra.array import Array, as_array, parameter, zeros
from symdemog._algebra.derivatives import probe, shifted
from symdemog._algebra.primitives import (
    FORMULA_FUNCTIONS,
    Root,
    labelled,
    perron_root,
    perron_vector,
)
from symdemog._errors import InputError, listing, unknown
from symdemog._formula.tree import Formula
from symdemog._model.base import PARTS, SPLIT, BaseModel
from symdemog._model.entries import arc


class View:
    """A model as a formula sees it: its matrices are arrays that follow the parameters.

    It has ``stages``, ``size``, ``projection``, ``survival``, ``fertility``, ``clonal`` and
    ``offspring``; ``named(name)`` for a parameter, and ``by_stage(x)`` to label a result.
    """

    # A kind of model registers a subclass with ``view_of``. That gives ``sources`` and
    # ``entry_rates``; if its matrices are not the usual four, also ``parts`` and ``axes``.
    parts: tuple[str, ...] = PARTS
    # The methods of the model that give another model, and that a user's quantity may call.
    methods: tuple[str, ...] = ()
    # The values at which one of several answers is chosen, if they are not the model's.
    home: Any = None

    def __init__(self, model: BaseModel) -> None:
        self.model = model
        self.parameters = model._parameters
        self.bound: dict[str, Array] = {}
        # What is added to a name here, where this model is one environment of several.
        self.offsets: Mapping[str, Any] = {}
        self.probes: tuple[tuple[str, Array], ...] = ()
        self.part_probes: tuple[tuple[str, Array], ...] = ()
        self._names: dict[str, Array] = {}
        self._matrices: dict[str, Array] = {}

    @cached_property
    def stages(self) -> tuple[str, ...]:
        """A model may have quantities but no list of stages, and then says so here."""
        return self.model.stages

    @cached_property
    def stage_index(self) -> pd.Index:
        return self.model._stage_index

    def sources(self) -> Mapping[str, Callable[[], Array]]:
        """How to work out each matrix that the model has of its own."""
        raise NotImplementedError

    def quantity(self, formula: Callable[..., Array], /, *args: Any, **kwargs: Any) -> Array:
        """A kind may have another way to some quantities than through its matrices."""
        return formula(self, *args, **kwargs)

    def given(self, part: str) -> Array:
        """The matrix ``part`` before any probe is added."""
        parts = self.sources()
        if part in parts:
            return parts[part]()
        breeds = "fertility" in parts or "clonal" in parts
        if part == "projection" and breeds and "survival" in parts:
            return self.given("survival") + self.given("fertility") + self.given("clonal")
        if part in ("fertility", "clonal") and breeds:
            return zeros((self.size, self.size))
        raise InputError(f"this needs the {part} matrix, and the model has only {listing(parts)}.")

    def entry_rates(self) -> list[Array]:
        """Every ``rates`` node of the model: a draw is valid if they all are."""
        raise NotImplementedError

    def axes(self, part: str) -> tuple[pd.Index, ...]:
        return self.stage_index, self.stage_index

    @property
    def separate_parts(self) -> tuple[str, ...]:
        """Matrices of which none is computed from another."""
        return SPLIT

    def entry_name(self, part: str, position: int) -> tuple[str, str]:
        """An entry of a matrix in words, and as a letter with indices."""
        row, column = divmod(position, self.size)
        words = ("" if part == "projection" else f"{part}, ") + arc(self.stages, (row, column))
        return words, f"{'AUFC'[PARTS.index(part)]}[{row + 1},{column + 1}]"

    def survivors(self) -> Array:
        """The chances of surviving a step, none of which should pass 1."""
        return self.survival.sum(axis=0)

    def too_narrow(self) -> list[Array]:
        """For each density on a mesh, 1 if the mesh is too coarse for it, and otherwise 0."""
        return []

    def matrix(self, part: str) -> Array:
        if part not in self._matrices:
            if part not in self.parts:
                raise unknown("matrix", part, self.parts)
            result = self.given(part)
            for probed, change in self.part_probes:
                if probed == "projection" and part in SPLIT:
                    raise InputError(
                        "This quantity tells survival from reproduction, so a change in the "
                        "projection matrix does not determine it. Ask for wrt='survival', "
                        "'fertility' or 'clonal'."
                    )
                if probed == part or (part == "projection" and probed in SPLIT):
                    result = shifted(result, change)
            self._matrices[part] = result
        return self._matrices[part]

    def entries(self, part: str) -> Array:
        """The matrix in whose entries a derivative is taken."""
        return self.matrix(part)

    def matrices_used(self) -> set[Array]:
        return set(self._matrices.values())

    @property
    def projection(self) -> Array:
        return self.matrix("projection")

    @property
    def survival(self) -> Array:
        return self.matrix("survival")

    @property
    def fertility(self) -> Array:
        return self.matrix("fertility")

    @property
    def clonal(self) -> Array:
        return self.matrix("clonal")

    @property
    def offspring(self) -> Array:
        """Fertility and clonal reproduction together."""
        return self.fertility + self.clonal

    @property
    def root(self) -> View:
        """The view of the model as it was written, underneath any transformations."""
        return self

    @property
    def owner_of_growth(self) -> View:
        """The view whose growth rate closed forms call λ."""
        return self

    @property
    def written(self) -> tuple[str, ...]:
        """The tables of rates that the user gave. A computed model has none."""
        return self.model._written

    @property
    def size(self) -> int:
        return len(self.stages)

    @property
    def growth(self) -> Root:
        """How to speak of the dominant eigenvalue of the projection matrix."""
        return Root(self.stages)

    def rate_names(self) -> set[str]:
        """The parameters that are rates, though ``entry_rates`` does not show it."""
        return set()

    def long_run(self) -> tuple[Array, Array]:
        """The growth rate and the stable stages."""
        matrix, root = self.projection, self.growth
        return perron_root(matrix, root), perron_vector(matrix, root)

    def trajectory(self, start: Array, steps: int) -> Array | None:
        """The numbers at the times 0 to ``steps``; None if they are powers of one matrix."""
        return None

    def named(self, name: str) -> Array:
        """A parameter or a definition."""
        if not self._names:
            changes: dict[str, list[Array]] = {}
            for probed, change in self.probes:
                changes.setdefault(probed, []).append(change)
            for each in self.parameters.names:
                if each in self.parameters.definitions:
                    value = self.formula(self.parameters.definitions[each])
                else:
                    value = self.bound.get(each, parameter(each))
                value = reduce(shifted, changes.get(each, ()), value)
                self._names[each] = value + self.offsets[each] if each in self.offsets else value
        return self._names[name]

    def formula(self, formula: Formula) -> Array:
        return formula.fold(as_array, self.named, FORMULA_FUNCTIONS)

    def position(self, stage: Any) -> int:
        if str(stage) not in self.stages:
            raise unknown("stage", stage, self.stages)
        return self.stages.index(str(stage))

    def by_stage(self, x: Array) -> Array:
        """``x`` with the stages along each axis."""
        return labelled(x, *[self.stage_index] * x.ndim)

    def probing(self, names: list[str]) -> tuple[Self, list[Array]]:
        """This view with a fresh probe on each of ``names``."""
        probes = [probe() for _ in names]
        return self._changed(probes=self.probes + tuple(zip(names, probes))), probes

    def probing_part(self, part: str) -> tuple[Self, Array]:
        """This view with a fresh probe on every entry of a matrix."""
        change = probe(self.entries(part).shape)
        return self.with_probe(part, change), change

    def check_direction(self, part: str) -> None:
        """Refuse a part whose entries cannot be changed together, each by an amount of its own."""

    def with_probe(self, part: str, change: Array) -> Self:
        return self._changed(part_probes=(*self.part_probes, (part, change)))

    def sharing(self, owner: View, offsets: Mapping[str, Any]) -> Self:
        """This view as a part of ``owner``, whose parameters it follows."""
        fields = {"parameters": owner.parameters, "bound": owner.bound, "probes": owner.probes}
        return self._changed(**fields, offsets=offsets)

    def at(self, changes: Mapping[str, Any], *, fix: bool = False) -> Self:
        """As ``Model.at``, where a value may also be an ``Array``."""
        arrays = {k: as_array(v) for k, v in changes.items() if in_progress(v)}
        held = {key: self.parameters.numbers.get(key, 0) for key in arrays}
        plain = {**changes, **held}
        parameters = self.parameters.at(plain, fix=fix and not arrays)
        bound = dict(self.bound)
        for key in changes:
            if (value := parameters.values.get(key)) is not None:
                bound[key] = arrays.get(key, self.formula(value))
        probes = tuple(pair for pair in self.probes if pair[0] not in changes)
        return self._changed(parameters=parameters, bound=bound, probes=probes)

    def _changed(self, **fields: Any) -> Self:
        other = copy.copy(self)
        other.__dict__.update(fields, _names={}, _matrices={})
        return other


@singledispatch
def view_of(model: Any) -> View:
    """The view of any kind of model."""
    hint = " Wrap a matrix as sd.Model(matrix)." if hasattr(model, "__len__") else ""
    if isinstance(model, str):
        hint = " Use sd.load(path) or sd.example(name)."
    elif callable(model):
        hint = " The quantity comes first, as in sd.sensitivity(sd.growth_rate, model)."
    raise InputError(f"expected a model, not {type(model).__name__}.{hint}")


def in_progress(value: Any) -> bool:
    return isinstance(getattr(value, "_array", value), Array)
