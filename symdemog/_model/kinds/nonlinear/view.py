"""A nonlinear model as a formula sees it: a map, with its fixed points and cycles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import Any, Self

import numpy as np

from symdemog._algebra.array import Array, as_array, parameter, stack, zeros
from symdemog._algebra.derivatives import shifted
from symdemog._algebra.primitives import FORMULA_FUNCTIONS, either, rates, require
from symdemog._backends.dynamics.choice import cycle_among, equilibrium_among, mix_among
from symdemog._backends.dynamics.cycles import fates, starts_around
from symdemog._backends.dynamics.fixed_point import Branch, entries, fixed_point
from symdemog._backends.dynamics.maps import Map, in_arrays, run
from symdemog._backends.dynamics.search import MARGIN, Found, fixed_points
from symdemog._errors import InputError, MissingValueError, TooLargeError, listing, warn
from symdemog._formula.functions import POSITIVE
from symdemog._formula.tree import Formula, reached
from symdemog._model.entries import Cell
from symdemog._model.kinds.matrix import MatrixView
from symdemog._model.kinds.nonlinear.model import NonlinearModel, refuse_one_matrix
from symdemog._model.kinds.nonlinear.reading import TOTAL, is_number
from symdemog._model.protocol import refuse_kind
from symdemog._model.quantity import peek
from symdemog._model.view import View, view_of

_MOST_STAGES, _MOST_STEPS = 200, 10_000


class NonlinearView(MatrixView):
    """It has matrices only once ``at_numbers`` has said what the numbers are."""

    model: NonlinearModel
    numbers: Array | None = None
    # Whether closed forms are to keep the equation of a fixed point unsolved.
    is_implicit = False

    def at_numbers(self, numbers: Array) -> Self:
        return self._changed(numbers=numbers)

    def named(self, name: str) -> Array:
        if not is_number(name):
            return super().named(name)
        if self.numbers is None:
            return parameter(name)
        return self.numbers.sum() if name == TOTAL else self.numbers[self.position(name[2:-1])]

    def given(self, part: str) -> Array:
        return refuse_one_matrix(self.model) if self.numbers is None else super().given(part)

    def entry_rates(self) -> list[Array]:
        """Those that the numbers do not change. The others are checked where they are used."""
        steady = [x for x in self.terms if not any(map(is_number, self.behind(x[2].names)))]
        places = [self.model._place(part, cell) for part, cell, _ in steady]
        return [rates(stack([self.formula(x) for *_, x in steady]), places)] if steady else []

    def rate_names(self) -> set[str]:
        """Those outside of ``exp`` and ``logistic``, and those that scale a number anywhere."""

        def visit(node: Formula, counts: bool) -> set[str]:
            if node.kind == "name":
                inner = self.parameters.definitions.get(node.value)
                return visit(inner, counts) if inner else {node.value} if counts else set()
            if node.kind == "multiply":
                counts |= any(map(is_number, self.behind(node.names)))
            parts = node.parts[:1] if node.kind == "power" else node.parts
            return set().union(*(visit(x, counts and node.kind not in POSITIVE) for x in parts))

        return set().union(*(visit(formula, True) for *_, formula in self.terms))

    def behind(self, names: Any) -> set[str]:
        return reached(names, self.parameters.definitions)

    @property
    def terms(self) -> list[tuple[str, Cell, Formula]]:
        """The rates that add up to the projection matrix."""
        parts = self.model._summands("projection")
        return [(k, *term) for k in parts for term in self.model._complete(k).cells()]  # type: ignore[misc]

    @property
    def inputs(self) -> list[str]:
        """What the map's parameters stand for: a parameter, or what is added to a definition."""
        used = self.behind(name for *_, formula in self.terms for name in formula.names)
        return [x for x in self.parameters.names if x in used]

    @property
    def theta(self) -> Array:
        def added(name: str) -> Array:
            changes = (change for probed, change in self.probes if probed == name)
            return reduce(shifted, changes, zeros(())) + self.offsets.get(name, 0)

        is_free = self.parameters.values.__contains__
        return stack([self.named(x) if is_free(x) else added(x) for x in self.inputs] or [0])

    def _kept(self, make: Callable[[], Any], *key: Any) -> Any:
        cache, key = self.model._cache, (tuple(self.parameters.definitions.items()), *key)
        if key not in cache:
            cache[key] = make()
        return cache[key]

    def _map(self, per_head: bool) -> Map:
        if self.size > _MOST_STAGES:
            raise TooLargeError(f"A nonlinear model may have up to {_MOST_STAGES} stages.")
        terms, inputs, definitions = self.terms, self.inputs, self.parameters.definitions

        def values(x: Sequence[Array], theta: Sequence[Array]) -> list[Array]:
            known = {f"n[{stage}]": number for stage, number in zip(self.stages, x)}
            known |= {TOTAL: reduce(add, x), **dict(zip(inputs, theta))}
            fold = partial(
                Formula.fold, number=as_array, name=known.get, functions=FORMULA_FUNCTIONS
            )
            for name in filter(definitions.__contains__, inputs):
                known[name] = fold(definitions[name]) + known[name]
            return [fold(y) / known[TOTAL] if per_head else fold(y) for *_, y in terms]

        cells = [cell for _, cell, _ in terms]
        places = [self.model._place(part, cell) for part, cell, _ in terms]
        births = [part != "survival" for part, *_ in terms]
        return Map(self.size, len(inputs) or 1, cells, values, places, births)

    @property
    def rule(self) -> Map:
        """One time step."""
        return self._kept(partial(self._map, False), "rule")

    @property
    def is_by_proportions(self) -> bool:
        """Whether no rate changes when all numbers are multiplied alike, whatever the values."""
        return self._is_free_of_scale(())

    def _is_free_of_scale(self, moved: tuple[str, ...]) -> bool:
        """The same, while something is added to the ``moved`` definitions."""

        @np.errstate(all="ignore")
        def test() -> bool:
            rule, random = self.rule, np.random.default_rng(0)
            x, theta = (random.uniform(0.1, 1, (k, 60)) for k in (rule.size, rule.count))
            theta[:, 20:] **= random.normal(0, 2, (rule.count, 40))
            fixed = set(self.parameters.definitions).difference(moved)
            theta[[k for k, name in enumerate(self.inputs) if name in fixed]] = 0
            known: Any = np.isfinite(rule.floats(rule.rates, x, theta))
            tried = set(known.argmax(1).tolist())
            return known.any(1).all() and not any(
                rule.is_crowded(x[:, k], theta[:, k]) for k in tried
            )

        return self._kept(test, "proportions", moved)

    @property
    def balance(self) -> Map:
        """The map whose fixed points are sought. For proportions they are λ times the mix."""
        return self._kept(partial(self._map, True), "mix") if self.is_by_proportions else self.rule

    def found(self, near: np.ndarray | None = None) -> Found:
        theta = peek(self, self.theta)
        search = partial(fixed_points, self.balance, theta)
        found = self._kept(search, "found", theta.tobytes())
        if near is None or found.is_complete:
            return found
        return self._kept(partial(search, near), "found", theta.tobytes(), near.tobytes())

    def _at_home(self) -> Self:
        """The same graphs, with the values at which a choice is made."""
        if self.home is None:
            return self
        return self._changed(model=self.model._with(self.home), home=None)

    def steady_state(self, near: np.ndarray | None = None, *, quietly: bool = False) -> Array:
        """The equilibrium; or for proportions, the stable mix times the growth rate."""
        kind = "mix" if self.is_by_proportions else "equilibrium"
        if near is not None and self.home is not None:
            return self._at_home().steady_state(near, quietly=quietly)
        moved = tuple(name for name, _ in self.probes if name in self.parameters.definitions)
        if kind == "mix" and not self._is_free_of_scale(moved):
            raise InputError(
                f"A number of individuals among {listing(moved)} grows with the population, so "
                "adding to it has no lasting effect. Multiply it by a parameter instead."
            )
        try:
            found = self.found(near)
        except MissingValueError:
            if near is not None:
                raise
            return self._follow(self.balance, kind, None)
        point = mix_among(found) if kind == "mix" else equilibrium_among(found, near)
        if self.probes and point.radius > 1 + MARGIN and not quietly:
            warn(
                f"The equilibrium is unstable: the Jacobian's radius is {point.radius:.6g}. Its "
                "sensitivities are right, but the population does not stay there. See cycle."
            )
        return self._follow(self.balance, kind, point.x)

    def phases(self, start: np.ndarray | None = None) -> Array:
        """The stable cycle, with a row for each phase."""
        if self.home is not None:
            return self._at_home().phases(start)
        theta = peek(self, self.theta)

        def search() -> Any:
            x = starts_around(self.found().points, self.size) if start is None else start[:, None]
            return fates(self.rule, theta, x)

        key = None if start is None else start.tobytes()
        x = cycle_among(self._kept(search, "fates", theta.tobytes(), key))
        return self._follow(self.rule.repeated(len(x)), "cycle", x.ravel()).reshape(*x.shape)

    def settled(self, start: np.ndarray | None = None) -> Array:
        """As ``phases``; but without values, the equilibrium, for as long as that is stable."""
        try:
            return self.phases(start)
        except MissingValueError:
            if start is not None:
                raise
            return self._follow(self.rule, "cycle", None).reshape(1, self.size)

    def _follow(self, rule: Map, kind: str, x: np.ndarray | None) -> Array:
        anchor = ((), ()) if x is None else (tuple(x), tuple(peek(self, self.theta)))
        point = fixed_point(
            Branch(rule, self.stages, kind, *anchor, self.is_implicit), theta := self.theta
        )
        values = stack(run(rule.rates, entries(point) + entries(theta), in_arrays))
        there = rates(values, [f"{where}, at the {kind}" for where in rule.places])
        return either(require(point, 1 + there, ""), point)

    def long_run(self) -> tuple[Array, Array]:
        if not self.is_by_proportions:
            remedy = "Its rates depend on density: ask at_low_density(model), or for equilibrium."
            refuse_kind(self.model, "steady growth", remedy)
        x = self.steady_state()
        return x.sum(), x / x.sum()

    def trajectory(self, start: Array, steps: int) -> Array:
        if steps > _MOST_STEPS:
            raise TooLargeError(f"A nonlinear model is projected for up to {_MOST_STEPS:,} steps.")
        rule, theta, found = self.rule, entries(self.theta), [start]
        rows, columns = np.transpose(rule.cells)
        for time in range(steps):
            values = stack(run(rule.rates, entries(x := found[-1]) + theta, in_arrays))
            flows = (
                rates(values, [f"{where}, at time {time}" for where in rule.places]) * x[columns]
            )
            found.append(Array("place", (flows,), (self.size,), (rows,)))
        return stack(found)


view_of.register(NonlinearModel, NonlinearView)


def nonlinear(model: View) -> NonlinearView:
    if not isinstance(model, NonlinearView):
        remedy = "Write a NonlinearModel, whose rates use n[stage] or sum(n)."
        refuse_kind(model, "rates that depend on the numbers", remedy)
    return model
