"""A kernel as formulas see it, and as the layers above ask about it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce
from operator import mul
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, broadcast, factors_of, place, zeros
from symdemog._algebra.primitives import Primitive, flat_rule
from symdemog._algebra.words import no_closed_form
from symdemog._errors import InputError, UnknownNameError, held_warnings, listing
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula
from symdemog._model import protocol
from symdemog._model.base import SPLIT
from symdemog._model.covariates import in_arrays
from symdemog._model.kinds.kernel.mesh import missed
from symdemog._model.kinds.kernel.model import KernelModel
from symdemog._model.kinds.kernel.rates import SIZE, Block, Kernel, as_size
from symdemog._model.view import View, view_of

_FEW_POINTS = 20
_NO_FORM = (
    "On a kernel, derive gives only the sensitivity of growth_rate to parameters, as an integral. "
    "For anything else, use sensitivity or compile."
)


def _any_missed(*args: np.ndarray) -> Any:
    return missed(*args).any((-2, -1)) * 1.0


def _any_missed_in(field: Any, *args: np.ndarray) -> Any:
    return field.array(_any_missed(*(x.astype(float) for x in args))[None])[0]


_TOO_NARROW = Primitive("the check of the mesh", _any_missed_in, flat_rule, _any_missed)


class KernelView(View):
    """An entry is the kernel at two points, times the width of the class that it leads to."""

    model: KernelModel

    def sources(self) -> Mapping[str, Callable[[], Array]]:
        return {part: partial(self._assembled, part) for part in self.model._kernel.parts}

    def entry_rates(self) -> list[Array]:
        return list(map(self._block, self.model._kernel.formulas))

    def too_narrow(self) -> list[Array]:
        bulks = self.model._kernel.bulks(in_arrays(self.named, marked=False))
        return [_TOO_NARROW(*args, shape=()) for _, args in bulks]

    def position(self, stage: Any) -> int:
        """A size stands for the class that holds it."""
        kernel = self.model._kernel
        if str(stage) in self.stages:
            return self.stages.index(str(stage))
        (lower, upper), size = kernel.mesh.limits, as_size(stage)
        if size is None or not lower <= size <= upper:
            others = f", or one of: {listing(kernel.discrete)}" * bool(kernel.discrete)
            raise UnknownNameError(
                f"unknown stage {stage!r}. Give a size from {lower:g} to {upper:g}{others}."
            )
        return len(kernel.discrete) + int(kernel.mesh.edges[1:-1].searchsorted(size, "right"))

    def block_of(self, block: Block, formula: Formula | None = None) -> Array:
        """The entries that a formula gives in a block; by default, the block's own."""
        kernel = self.model._kernel
        value = kernel.value(block, in_arrays(self.named, marked=False), formula)
        return broadcast(_gathered(value), kernel.shape(block))

    def _block(self, block: Block) -> Array:
        kernel, value = self.model._kernel, self.block_of(block)
        return Array("rates", (value,), value.shape, kernel.places(block, self.parameters))

    def _assembled(self, part: str) -> Array:
        kernel, shape = self.model._kernel, (self.size, self.size)
        blocks = [block for block in kernel.formulas if block.part == part]
        if not blocks:
            return zeros(shape)
        if not kernel.discrete:
            return no_closed_form(self._block(*blocks), _NO_FORM)
        cells = np.arange(self.size**2).reshape(shape)
        pieces = [
            (cells[kernel.span(x.target), kernel.span(x.source)], self._block(x)) for x in blocks
        ]
        return no_closed_form(place(shape, pieces), _NO_FORM)


view_of.register(KernelModel, KernelView)


def _gathered(x: Array) -> Array:
    """The same product, with the factors of one size alone multiplied first, where it is cheap."""
    by_shape: dict[tuple[int, ...], Array] = {}
    for factor in factors_of(x):
        shape = factor.shape or (1, *x.shape[1:])
        by_shape[shape] = by_shape[shape] * factor if shape in by_shape else factor
    return reduce(mul, sorted(by_shape.values(), key=lambda factor: -factor.size))


def kernel_of(model: Any) -> Kernel:
    """For what only a kernel has."""
    if not isinstance(model, KernelModel):
        remedy = "Write its rates as formulas in size and size_next, with sd.KernelModel."
        protocol.refuse_kind(view_of(model), "a kernel", remedy)
    return model._kernel


@protocol.rates_of.register
def _(model: KernelModel) -> dict[protocol.Key, protocol.Rate]:
    """The position is that of the formula, or () for a definition that uses size."""
    written = enumerate(model._kernel.formulas.items())
    found = {(block.part, (k,)): protocol.Rate(x, block.place) for k, (block, x) in written}
    return found | {(name, ()): protocol.Rate(x, name) for name, x in model._kernel.local.items()}


@protocol.with_rates.register
def _(model: KernelModel, changes: Mapping[protocol.Key, Formula], parameters: Parameters) -> Any:
    old = model._kernel
    written = enumerate(old.formulas.items())
    formulas = {block: changes.get((block.part, (k,)), x) for k, (block, x) in written}
    local = {name: changes.get((name, ()), x) for name, x in old.local.items()}
    kernel = replace(old, formulas=formulas, local=local)
    return model._changed(_kernel=kernel, _parameters=parameters)


@protocol.names_used.register
def _(model: KernelModel) -> set[str]:
    return set().union(*map(model._kernel.names_in, model._kernel.formulas.values()))


@protocol.numbers_of.register
def _(model: KernelModel, part: str) -> np.ndarray:
    view_of(model).matrix(part)  # refuses a part that the model lacks
    kernel = model._kernel
    parts = SPLIT if part == "projection" and part not in kernel.parts else [part]
    return np.sum([kernel.numbers(each, model._parameters) for each in parts], axis=0)


@protocol.drawn_matrices.register
def _(model: KernelModel, age: int | None) -> dict[str, np.ndarray]:
    raise InputError("A kernel joins all sizes to each other, so it has no graph. Use plot_kernel.")


@protocol.miniature_of.register
def _(model: KernelModel) -> tuple[KernelModel, str]:
    if len(model.widths) <= _FEW_POINTS:
        return model, ""
    with held_warnings():  # so coarse a mesh may let survival pass 1
        return model.with_mesh(_FEW_POINTS), f" on a mesh of {_FEW_POINTS} points"


@protocol.file_fields.register
def _(model: KernelModel) -> dict[str, Any]:
    kernel = model._kernel
    fields = {word: x for word, x in kernel.settings.items() if x not in (None, "midpoint")}
    fields |= {"discrete": list(kernel.discrete)} if kernel.discrete else {}
    for part in kernel.parts:
        arcs = {block.arc: x for block, x in kernel.formulas.items() if block.part == part}
        fields[part] = arcs if kernel.discrete else arcs.get(f"{SIZE} -> {SIZE}", 0)
    return fields | {"definitions": kernel.local}
