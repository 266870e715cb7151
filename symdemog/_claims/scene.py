"""The setting of one claim: its models and symbols, with all their parameters in one place."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from importlib import import_module
from typing import Any

from symdemog._algebra.array import Array, zeros
from symdemog._claims.families import family_of, written_out
from symdemog._claims.reading import Claim
from symdemog._claims.symbols import SIZED, general
from symdemog._errors import InputError, located, unknown
from symdemog._formula.tree import Formula, number
from symdemog._formula.tree import name as named
from symdemog._language.builder import POLYNOMIAL, VARIABLE, Builder
from symdemog._language.grammar import constant
from symdemog._language.scope import Scope
from symdemog._language.whole import Limits
from symdemog._model.base import BaseModel
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import parameters_of, rates_of, with_parameters
from symdemog._model.view import View, view_of
from symdemog._vocabulary import vocabulary

Point = Mapping[str, Fraction]
Models = Mapping[str, Any]

# The name of an input that the model itself left as a bare number starts with this.
LIFTED = "input "
# It ends the name of a parameter that stands for a positive root.
ROOT = "#root"
# Loaded here, so that its imports are not charged to a claim.
_VOCABULARY = vocabulary()


def has_size(claim: Claim) -> bool:
    """Whether the claim speaks of matrices, or of a family, of any size."""
    if claim.model is not None:
        return bool(claim.free_sizes)
    return any(claim.symbols.get(name) in SIZED for name in claim.used)


def models_of(claim: Claim, models: Models) -> list[str]:
    """The names of the models that a claim uses, its own first."""
    own = [] if claim.model is None else [claim.model]
    taken = {*claim.symbols, *claim.definitions}
    if own and isinstance(main := models[own[0]], BaseModel):
        family = family_of(claim, models)
        taken |= {*(family.names if family else main.stages), *parameters_of(main).names}
    used = [name for name in claim.used if name not in taken]
    names = list(dict.fromkeys([*own, *(name for name in used if name in models)]))
    for name in names:
        if isinstance(models[name], Exception):
            raise models[name]
    return names


class Scene(Scope):
    """Models share the parameters that have the same name."""

    def __init__(
        self, claim: Claim, models: Models, size: int = 1, sizes: Mapping[str, int] | None = None
    ) -> None:
        """``size`` is that of general matrices, and ``sizes`` are those of a family."""
        super().__init__(_VOCABULARY, caret="matrix_power")
        self.family, self.sizes, self.whole_claim = family_of(claim, models), sizes or {}, claim
        known: dict[str, Fraction] = {}
        if self.family:
            claim, models, known = written_out(self.family, claim, models, self.sizes)
            self.sequences, self.ranges = (
                self.family.sequences,
                [x.name for x in self.family.ranges],
            )
        self.claim, self.definitions = claim, claim.definitions
        self.new_builder: Callable[..., Builder] = Builder
        self.has_model = claim.model is not None
        self.models = _placed(claim, {name: models[name] for name in models_of(claim, models)})
        # The parameters that ``at`` sets to formulas, with the bounds that they had.
        self.replaced = [
            (label, name, parameters_of(models[label]).bounds(name))
            for label, model in self.models.items()
            for name in claim.at
            if name in parameters_of(model).definitions
        ]
        main = self.models[claim.model] if claim.model is not None else Model([[1]])
        used = claim.used
        taken = {name for model in self.models.values() for name in parameters_of(model).names}
        self.others = {k: m for k, m in self.models.items() if k not in (*taken, *main.stages)}
        size = len(main.stages) if self.has_model else size
        self.kinds = {name: kind for name, kind in claim.symbols.items() if name in used}
        if POLYNOMIAL in used and POLYNOMIAL not in claim.definitions:
            self.kinds[VARIABLE] = "real"
        for small in [claim.order[0]] if claim.order and claim.order[0] not in taken else ():
            if self.kinds.setdefault(small, "real") in SIZED or small not in used:
                raise InputError(f"order: {small!r} is not a number in this claim.")
        self.symbols = {name: general(name, kind, size) for name, kind in self.kinds.items()}
        self.counters = {k: Fraction(size) for k, kind in self.kinds.items() if kind == "size"}
        self.counters |= known
        self.positions = (
            self.family.positions(known) if self.family and known else range(1, size + 1)
        )
        self.size, self.indices = size, [k for k, kind in self.kinds.items() if kind == "index"]
        self.limits = Limits([name for name, kind in self.kinds.items() if kind == "integer"])
        free = [name for symbol in self.symbols.values() for name in symbol.free]
        self.free_symbols = set(free)
        defined = [name for name in claim.definitions if name in used]
        for name in (*free, *defined, *(name for name in self.symbols if name not in free)):
            if name in taken:
                raise InputError(f"{name!r} stands for two things. Choose another name.")
            taken.add(name)
        self.fixed = self._fixed(free)
        values, own = dict(parameters_of(main).values), set(parameters_of(main).names)
        for model in self.models.values():
            values |= {k: x for k, x in parameters_of(model).values.items() if k not in own}
        values |= dict.fromkeys(free) | self.fixed
        self.parameters = replace(parameters_of(main), values=values)
        self.tied: dict[str, Formula] = {}
        for model in self.models.values() if claim.kind != "number" else ():
            self.tied |= _last_switches(model, self.fixed)
        self.free = [name for name in values if name not in (*self.fixed, *self.tied)]
        # Which model each view is of, by the identity of the copy that was made for the view.
        self._labels: dict[int, str | None] = {}
        self._main = main

    def _fixed(self, free: list[str]) -> dict[str, Formula]:
        """The parameters that are constants here. A derivative in them is still possible."""
        claim = self.claim
        fixed: dict[str, Formula] = {}
        for model in self.models.values():
            values = parameters_of(model).values
            fixed |= {name: x for name in claim.at if (x := values.get(name)) is not None}
        known = [name for model in self.models.values() for name in parameters_of(model).names]
        for name in {*claim.at, *claim.implicit}.difference(known):
            hint = "Use a definition for a symbol." if name in free else ""
            raise InputError(f"at: {unknown('parameter', name, known)} {hint}".strip())
        if claim.order:
            if any(claim.order[0] in parameters_of(m).definitions for m in self.models.values()):
                raise InputError(f"order: {claim.order[0]!r} is a formula, not a parameter.")
            fixed.setdefault(claim.order[0], number(0))
        return fixed

    def require_same_values(self) -> None:
        for label, model in self.models.items():
            for name in set(parameters_of(model).values) & set(self.parameters.numbers):
                if parameters_of(model).numbers.get(name) not in (
                    None,
                    self.parameters.numbers[name],
                ):
                    raise InputError(
                        f"{name} has another value in the model {label}. Set it with at."
                    )

    def view(self, point: Point | None = None, folded: bool = True) -> View:
        """With the model's own values, or with those of ``point`` and no others.

        Unless ``folded``, constants are not worked out while the graph is built. A matrix is then
        the same node with and without a probe, so that a closed form knows its root as λ.
        """
        values = dict(self.parameters.values)
        if point is not None:
            values |= dict.fromkeys((*self.free, *self.tied))
            values |= {name: number(x) for name, x in self.completed(point).items()}
        view = view_of(with_parameters(self._main, replace(self.parameters, values=values)))
        self._labels[id(view.model)], view.home = self.claim.model, self.parameters
        fixed: dict[str, Any] = dict(self.fixed)
        if not folded:
            fixed = {k: Array("add", (view.formula(x), zeros(())), ()) for k, x in fixed.items()}
        view = view.at(fixed) if fixed else view
        return view.at({k: view.formula(x) for k, x in self.tied.items()}) if self.tied else view

    def completed(self, point: Point) -> Point:
        """``point`` with the switching probabilities that follow from it."""
        known = {**self.parameters.numbers, **point}
        rest = {k: Fraction(x.value_at(known.__getitem__)) for k, x in self.tied.items() if point}
        return {**point, **rest}

    def views(self) -> list[View]:
        """Of each model, without values."""
        main = self.view({})
        return [self.other_view(name, main) for name in self.models]

    def other_view(self, name: str, main: View) -> View:
        if name == self.claim.model:
            return main
        model, known = self.models[name], parameters_of(main.model).values
        values = {k: known.get(k, x) for k, x in parameters_of(model).values.items()}
        view = view_of(
            with_parameters(model, replace(parameters_of(model), values={**known, **values}))
        )
        self._labels[id(view.model)] = name
        return view.at({k: main.named(k) for k in values})

    def own_parameters(self, view: View) -> list[str]:
        label = self._labels[id(view.model)]
        names = self.free if label is None else parameters_of(self.models[label]).values
        return [name for name in names if not name.startswith(LIFTED)]

    def above(self, name: str) -> Fraction | None:
        is_root = name.endswith(ROOT)
        lows = (
            [Fraction(0)] if is_root or self.kinds.get(name) in ("positive", "probability") else []
        )
        bounds = (parameters_of(model).bounds(name)[0] for model in self.models.values())
        lows += [Fraction(low) for low in bounds if math.isfinite(low)]
        return max([*lows, *self.assumed_ends(name)[0]], default=None)

    def assumed_ends(self, name: str) -> list[list[Fraction]]:
        """The numbers that ``assume`` puts below a name, and those above it."""
        pairs = [(x.smaller, x.larger) for x in self.claim.assume if x.strict]
        ends = ((constant(x[k], {}) for x in pairs if x[1 - k] == named(name)) for k in (0, 1))
        return [[x for x in side if x is not None] for side in ends]

    def in_a_size(self, builder: Builder, name: str, parts: tuple[Formula, ...]) -> Array | None:
        last = parts[-1].parts[0] if parts[-1].kind == "keyword" else parts[-1]
        if not self.family or last.kind != "name" or last.value not in self.sizes:
            return None
        if name not in ("sensitivity", "elasticity") or len(parts) != 2 or not self.family.closes:
            raise InputError(f"this has no derivative in the size {last.value}.")
        return import_module("symdemog._claims.general_family").in_a_size(
            builder, self, name, parts
        )

    @property
    def varies_with_size(self) -> bool:
        return bool(self.family and self.sizes and self.family.varies)

    @property
    def entries(self) -> set[str]:
        """The parameters of that family that belong to a vector."""
        names = self.parameters.values if self.varies_with_size else ()
        return {x for x in names if x.rpartition("_")[0] in self.sequences}

    def is_sized(self, name: str) -> bool:
        """Whether it is a symbol that would be another at another size."""
        return self.kinds.get(name) in SIZED and not self.has_model

    @property
    def has_matrices(self) -> bool:
        """Of any size."""
        return any(self.is_sized(k) and x.entries.ndim == 2 for k, x in self.symbols.items())

    def is_probability(self, name: str) -> bool:
        bounds = [parameters_of(model).bounds(name) for model in self.models.values()]
        if self.is_positive(name) and min(self.assumed_ends(name)[1], default=2) <= 1:
            return True
        return self.kinds.get(name) == "probability" or (0, 1) in map(tuple, bounds)

    def builder(self, view: View, point: Point | None = None) -> Builder:
        """With a ``point``, whole numbers take their values, and sums go term by term."""
        known = (*self.limits.whole, *self.indices)
        whole = {k: x for k, x in (point or {}).items() if k in known}
        return self.new_builder(self, view, self.counters | whole).solving(self.claim.implicit)


def _placed(claim: Claim, models: Models) -> dict[str, Any]:
    """Each model with the part of ``at`` that concerns it."""
    placed = {}
    for label, model in models.items():
        with located("at"):
            changes = {
                name: x for name, x in claim.at.items() if name in parameters_of(model).names
            }
            # A formula may bring in new parameters, which at may fix in turn.
            while changes:
                trial = parameters_of(model).at(changes)
                known = trial.names
                if not (more := [k for k in claim.at if k in known and k not in changes]):
                    break
                changes |= {name: claim.at[name] for name in more}
            placed[label] = model.at(changes) if changes else model
    return placed


def _last_switches(model: BaseModel, fixed: Mapping[str, Formula]) -> dict[str, Formula]:
    """Where each of some chances that sum to 1 is a parameter, the last is 1 minus the others."""
    columns: dict[tuple[Any, ...], list[Formula]] = {}
    for (table, position), rate in rates_of(model).items():
        if rate.is_tied and rate.formula:
            # A switch is at (age, to, from), or at the age alone for one formula in every cell.
            age, cell = (position[:1], position[1:]) if table == "switching" else ((), position)
            cells = [rate.formula] * (1 if cell else len(model.stages))
            columns.setdefault((table, *age, *cell[1:]), []).extend(cells)
    tied: dict[str, Formula] = {}
    seen: set[str] = set()
    for cells in columns.values():
        column = [x for x in cells if x.kind != "number"]
        names = [x.value for x in column if x.kind == "name" and x.value in model.parameters]
        fresh = [name for name in names if name not in fixed and name not in seen]
        seen.update(names)
        if fresh and len(set(names)) == len(column):
            rest = 1 - sum(x.value for x in cells if x.kind == "number")
            others = (Formula("negate", (x,)) for x in column if x.value != fresh[-1])
            tied[fresh[-1]] = Formula("add", (number(rest), *others))
    return tied
