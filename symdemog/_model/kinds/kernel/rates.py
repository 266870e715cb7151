"""The formulas of a kernel: reading them, and working each out as one block of the matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.tolerances import MOST_SURVIVAL, ROUNDING
from symdemog._errors import InputError, MissingValueError, listing, located, unknown
from symdemog._formula.densities import DENSITIES, is_above, to_kernel_formula
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, name, number, reached
from symdemog._model.base import PARTS
from symdemog._model.covariates import NEXT, Arithmetic, check_not_varying, in_numbers, read_names
from symdemog._model.entries import arc_ends, read_stages
from symdemog._model.kinds.kernel.mesh import Mesh, missed

SIZE = "size"
SIZE_NEXT = SIZE + NEXT
CORRECTIONS = ("truncate", "rescale", "ceiling")
# The kind of a node that stands for a density of the next size with its correction for eviction.
_CORRECTED = "corrected "


class Block(NamedTuple):
    """The part of a matrix that one formula fills. Each end is a discrete stage, or ``SIZE``."""

    part: str
    source: str
    target: str

    @property
    def arc(self) -> str:
        return f"{self.source} -> {self.target}"

    @property
    def place(self) -> str:
        return self.part if self.source == self.target == SIZE else f'{self.part}, "{self.arc}"'


@dataclass(frozen=True)
class Kernel:
    """The discrete stages come first in the matrix. ``local`` has the definitions that use size."""

    mesh: Mesh
    discrete: tuple[str, ...]
    eviction: str | None
    parts: tuple[str, ...]
    formulas: Mapping[Block, Formula]
    local: Mapping[str, Formula]

    @property
    def stages(self) -> tuple[str, ...]:
        return (*self.discrete, *self.mesh.labels)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of ``KernelModel`` that say how the rates become a matrix."""
        mesh = self.mesh
        size, count = mesh.limits, len(mesh.points)
        return {"size": size, "mesh": count, "rule": mesh.rule, "eviction": self.eviction}

    @property
    def summary(self) -> str:
        (lower, upper), count, rule, eviction = self.settings.values()
        points = "midpoints" if rule == "midpoint" else "Gauss-Legendre points"
        text = f"sizes {lower:g} to {upper:g} at {count} {points}"
        text += f", eviction {eviction!r}" * bool(eviction)
        return text + f", and {listing(self.discrete)}" * bool(self.discrete)

    def remeshed(self, changes: Mapping[str, Any]) -> Kernel:
        """With some of the ``settings`` changed."""
        for word in changes.keys() - self.settings:
            raise unknown("setting", word, self.settings)
        mesh, eviction = _settings(self.settings | dict(changes))
        return replace(self, mesh=mesh, eviction=eviction).checked(lambda place: place)

    def checked(self, place: Callable[[str], str]) -> Kernel:
        for block in self.formulas:
            with located(place(block.place)):
                _check_block(self, block)
        return self

    def span(self, stage: str) -> slice:
        """The rows, or columns, of a stage."""
        if stage == SIZE:
            return slice(len(self.discrete), len(self.stages))
        return slice(start := self.discrete.index(stage), start + 1)

    def shape(self, block: Block) -> tuple[int, int]:
        count = len(self.mesh.points)
        return count if block.target == SIZE else 1, count if block.source == SIZE else 1

    def names_in(self, formula: Formula) -> set[str]:
        return reached(formula.names, self.local)

    def value(self, block: Block, arithmetic: Arithmetic, formula: Formula | None = None) -> Any:
        """The block's entries, or those of ``formula`` there, in a shape that broadcasts."""
        weights = self.mesh.weights
        corrected = {_CORRECTED + x: partial(self._corrected, arithmetic, x) for x in DENSITIES}
        arithmetic = arithmetic._replace(functions={**arithmetic.functions, **corrected})
        formulas, local = self._ready
        formula = self._prepared(formula) if formula else formulas[block]
        value = arithmetic.over(formula, local, self._cells)
        widths = weights[0] if (weights == weights[0]).all() else weights[:, None]
        return value * arithmetic.number(widths) if block.target == SIZE else value

    @property
    def _cells(self) -> dict[str, np.ndarray]:
        return {SIZE: self.mesh.points[None], SIZE_NEXT: self.mesh.points[:, None]}

    def densities(self, *formulas: Formula) -> list[Formula]:
        """Those that use the next size, in ``formulas`` or else in all of the rates."""
        formulas = formulas or tuple(self.formulas.values())
        used = set().union(*map(self.names_in, formulas))
        every = (*formulas, *(x for each, x in self.local.items() if each in used))
        nodes = dict.fromkeys(node for x in every for node in x.walk() if node.kind in DENSITIES)
        return [node for node in nodes if SIZE_NEXT in self.names_in(node)]

    def bulks(self, arithmetic: Arithmetic) -> Iterator[tuple[Formula, list[Any]]]:
        """Each density of the next size, with the arguments of ``missed``."""
        for node in self.densities():
            if SIZE_NEXT in self.names_in(node.parts[0]) and (bulk := DENSITIES[node.kind].bulk):
                with suppress(MissingValueError):
                    x, *shape = (arithmetic.over(x, self.local, self._cells) for x in node.parts)
                    args = x, *bulk(arithmetic.f, *shape)
                    yield node, [each.reshape(*each.shape or (1, 1)) for each in args]

    @cached_property
    def _ready(self) -> list[dict[Any, Formula]]:
        tables = self.formulas, self.local
        return [{key: self._prepared(x) for key, x in table.items()} for table in tables]

    def _prepared(self, node: Formula) -> Formula:
        """With the densities to correct marked, and no ``1 - p`` that a link can give directly."""
        if node.kind == "add" and node.parts[0] == number(1):
            signs, link = [x.kind for x in node.parts[1:]], node.parts[1]
            link = link.parts[0] if signs == ["negate"] else number(0)
            link = self.local.get(link.value, link) if link.kind == "name" else link
            if link.kind in ("logistic", "normal_cdf"):
                node = Formula(link.kind, (Formula("negate", link.parts),))
        kind = _CORRECTED * bool(self.eviction and _places_individuals(node)) + node.kind
        return Formula(kind, tuple(map(self._prepared, node.parts)), node.value)

    def _corrected(self, arithmetic: Arithmetic, word: str, x: Any, *shape: Any) -> Any:
        f, tails, weights = arithmetic.f, DENSITIES[word].tails, self.mesh.weights
        density = arithmetic.functions[word](x, *shape)
        if self.eviction == "rescale" or tails is None:
            return density / (arithmetic.number(weights) @ density)
        lower, upper = (tails(f, arithmetic.number(limit), *shape) for limit in self.mesh.limits)
        if self.eviction == "ceiling":
            first, last = (np.arange(len(weights)) == k for k in (0, len(weights) - 1))
            ends = [arithmetic.number((end / weights)[:, None]) for end in (first, last)]
            return density + (ends[0] * lower[0] + ends[1] * upper[1])
        # The mass within the limits, from whichever pair of tails does not cancel.
        is_low = is_above(f, lower[0] - 0.5)
        return density / (is_low * (lower[1] - upper[1]) + (1 - is_low) * (upper[0] - lower[0]))

    def numbers(self, part: str, parameters: Parameters) -> np.ndarray:
        """A matrix as written: NaN where a value is missing. Refuses impossible rates."""
        result = np.zeros((len(self.stages),) * 2)
        varying = {SIZE, SIZE_NEXT, *self.local}
        for block, formula in self.formulas.items():
            if block.part != part:
                continue
            cells = result[self.span(block.target), self.span(block.source)]
            if not self.names_in(formula) - varying <= parameters.numbers.keys():
                cells[:] = np.nan
                continue
            with np.errstate(all="ignore"):
                cells[:] = self.value(block, in_numbers(parameters))
            if cells.min() >= 0 and cells.max() < np.inf:
                continue
            for position in np.flatnonzero(~((cells > -ROUNDING) & (cells < np.inf)))[:1]:
                fault = "negative" if cells.flat[position] < 0 else "undefined or too large"
                empty = f" eviction={self.eviction!r} needs some of each density within them."
                empty *= self.eviction in ("truncate", "rescale") and fault != "negative"
                raise InputError(
                    f"{self.places(block, parameters)[position]}: {formula} is {fault}. Check the "
                    f"parameters, such as a standard deviation, and the limits of size.{empty}"
                )
            np.maximum(cells, 0, out=cells)
        return result

    def places(self, block: Block, parameters: Parameters) -> Places:
        sizes = (self.mesh.labels if end == SIZE else () for end in (block.target, block.source))
        return Places(parameters.place(block.place), *sizes)

    @np.errstate(all="ignore")
    def doubts(self, parameters: Parameters) -> list[str]:
        """Raise for an inadmissible model; return a sentence for each doubt."""
        check_not_varying(parameters, {SIZE, SIZE_NEXT, *self.local}, SIZE)
        doubts = []
        for part in self.parts:
            totals = self.numbers(part, parameters).sum(0)
            if part == "survival" and (totals > MOST_SURVIVAL).any():
                worst = int(np.nanargmax(totals))
                where = "in stage" if worst < len(self.discrete) else "at size"
                doubts.append(
                    f"Survival sums to more than 1, most of all {where} {self.stages[worst]} "
                    f"({totals[worst]:.13g}). Use a finer mesh if growth is a narrow density, and "
                    "check that survival is a probability times a density of size_next."
                )
        for node, args in self.bulks(in_numbers(parameters)):
            if (columns := missed(*args).any(0)).any():
                where = f", first at size {self.mesh.labels[columns.argmax()]}" * (columns.size > 1)
                doubts.append(
                    f"{node} is too narrow for the mesh{where}: its standard deviation is less "
                    "than half the width of a class, so results may be far off. Use a finer mesh."
                )
        return doubts


@dataclass(frozen=True)
class Places:
    """Names each flat position of a block. Made on demand: there can be millions."""

    prefix: str
    targets: tuple[str, ...]
    sources: tuple[str, ...]

    def __getitem__(self, position: Any) -> str:
        row, column = divmod(int(position), len(self.sources) or 1)
        where = [f"{SIZE} = {self.sources[column]}"] if self.sources else []
        where += [f"{SIZE_NEXT} = {self.targets[row]}"] if self.targets else []
        return self.prefix + f", at {' and '.join(where)}" * bool(where)


def _places_individuals(node: Formula) -> bool:
    return node.kind in DENSITIES and node.parts[0] == name(SIZE_NEXT)


def read_kernel(fields: Mapping[str, Any], origin: str) -> tuple[Kernel, Parameters]:
    """From the arguments of ``KernelModel``."""
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise every
    # step on a fine mesh would map fresh pages, which takes longer than its arithmetic.
    np.empty(4_000_000)
    parts = tuple(part for part in PARTS if fields[part] is not None)
    with located(origin):
        mesh, eviction = _settings(fields)
        if not parts or ("projection" in parts and len(parts) > 1):
            raise InputError("give survival and fertility, or else the whole kernel as projection.")
        with located("discrete"):
            discrete = _discrete(fields["discrete"])
        formulas = {
            block: formula
            for part in parts
            for block, formula in _blocks(part, fields[part], discrete).items()
            if formula != number(0)
        }
    placed = ((block.place, formula) for block, formula in formulas.items())
    local, named = read_names(fields, placed, (SIZE, SIZE_NEXT), origin)
    return Kernel(mesh, discrete, eviction, parts, formulas, local).checked(named.place), named


def _settings(fields: Mapping[str, Any]) -> tuple[Mesh, str | None]:
    with located("eviction"):
        if (eviction := fields["eviction"]) is not None and str(eviction) not in CORRECTIONS:
            raise unknown("correction", eviction, CORRECTIONS)
    return Mesh.read(fields["size"], fields["mesh"], fields["rule"]), eviction


def _discrete(given: Any) -> tuple[str, ...]:
    if given is None or (isinstance(given, list | tuple) and not given):
        return ()
    for stage in (stages := read_stages(given)):
        if stage == SIZE or as_size(stage) is not None or "->" in stage or "→" in stage:
            raise InputError(f"{stage!r} would be taken for a size or an arc. Rename the stage.")
    return stages


def as_size(label: Any) -> float | None:
    try:
        return float(label)
    except (TypeError, ValueError):
        return None


def _blocks(part: str, given: Any, discrete: tuple[str, ...]) -> dict[Block, Formula]:
    """One formula for sizes alone, or a formula for each arc."""
    found = {}
    for key, value in given.items() if isinstance(given, Mapping) else [((SIZE, SIZE), given)]:
        with located(part):
            block = Block(part, *arc_ends(key, ()))
        with located(block.place):
            for end in (block.source, block.target):
                if end != SIZE and end not in discrete:
                    error = unknown("stage", end, (SIZE, *discrete))
                    raise InputError(f"{error} List discrete stages as discrete=[{end!r}].")
            if block in found:
                raise InputError("the arc is given twice. Write the sum once.")
            if isinstance(value, list | np.ndarray | FunctionType):
                raise InputError("expected a formula in size and size_next, as text.")
            if (formula := to_kernel_formula(value)) is None:
                raise InputError("the rate is missing. Give it a value or a name.")
        found[block] = formula
    return found


def _check_block(kernel: Kernel, block: Block) -> None:
    formula = kernel.formulas[block]
    used = kernel.names_in(formula)
    for covariate, end in ((SIZE, block.source), (SIZE_NEXT, block.target)):
        if covariate in used and end != SIZE:
            raise InputError(f"{formula} uses {covariate}, but those in {end!r} have no size.")
    if block.target != SIZE:
        return
    if SIZE_NEXT not in used:
        raise InputError(
            f"{formula} does not say to which size. Multiply it by a density, such as "
            f"normal({SIZE_NEXT}, mean, sd)."
        )
    if not kernel.eviction:
        return
    densities = kernel.densities(formula)
    if not densities or any(
        not _places_individuals(node)
        or any(SIZE_NEXT in kernel.names_in(x) for x in node.parts[1:])
        for node in densities
    ):
        raise InputError(
            f"a correction for eviction needs a named density whose first argument is {SIZE_NEXT} "
            f"alone, such as normal({SIZE_NEXT}, size + g, sd)."
        )
    lacking = {node.kind for node in densities if DENSITIES[node.kind].tails is None}
    if lacking and kernel.eviction != "rescale":
        raise InputError(
            f"eviction={kernel.eviction!r} needs the mass beyond the limits, which is not known "
            f"for {listing(sorted(lacking))}. Use eviction='rescale'."
        )
