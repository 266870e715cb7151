"""What a claim asserts and assumes, as graphs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

from symdemog._algebra.array import Array, as_array, broadcast
from symdemog._algebra.derivatives import pushforward
from symdemog._claims.scene import Point, Scene
from symdemog._errors import InputError, located
from symdemog._formula.tree import Formula, number
from symdemog._language.grammar import constant, mentioned
from symdemog._language.labels import matched, shape_text, shown_axes, typed_axes
from symdemog._language.whole import OutOfRangeError
from symdemog._model.view import View

_MOST_CHOICES = 2000


class Equation(NamedTuple):
    """Two sides of one shape, with the ``relation`` "=", ">" or ">=" between them.

    In an expansion, they are the coefficients of one ``power``. ``sides`` are their places in the
    claim, and ``indices`` the values of its indices.
    """

    left: Array
    right: Array
    axes: tuple[Any, ...]
    power: int | None = None
    relation: str = "="
    sides: tuple[int, int] = (0, 1)
    indices: tuple[tuple[str, Fraction], ...] = ()


def gaps_of(scene: Scene, of_indices: bool) -> list[Formula]:
    """What the claim assumes to be positive: of its indices and size alone, or all the rest."""
    found, counted = [], {*scene.indices, *scene.counters}
    for smaller, larger, strict in scene.claim.assume:
        gap = Formula("add", (larger, Formula("negate", (smaller,))))
        names = set(mentioned([gap], scene.definitions))
        if not strict:
            is_whole = all(
                x.kind in ("add", "multiply", "negate", "name")
                or (x.kind == "number" and x.value.denominator == 1)
                for x in gap.walk()
            )
            if not is_whole or names - counted - scene.limits.counted:
                raise InputError(
                    "assume: this is not a strict inequality. Write < or >, and use at for the "
                    "case of equality; <= and >= are for whole numbers."
                )
            gap = Formula("add", (gap, number(1)))
        if (is_fixed := names <= counted) == of_indices:
            found.append(gap)
        if not is_fixed and names.intersection(scene.indices):
            raise InputError("assume: an index can be compared only with the size, or an index.")
    return found


def assumptions_of(scene: Scene, view: View, point: Point | None = None) -> list[Array]:
    gaps = gaps_of(scene, of_indices=False)
    with located("assume"):
        return list(map(scene.builder(view, point).array, gaps))


def equation_at(scene: Scene, build: Callable[[Formula], Array], position: int) -> Equation:
    """Between the side at that position and the next."""
    claim, pair = scene.claim, slice(position, position + 2)
    trees, keys, sign, sides = claim.sides[pair], claim.keys[pair], claim.signs[position], []
    for key, tree in zip(keys, trees):
        with located(key):
            sides.append(build(tree))
    left, right = sides
    with located(keys[1]):
        left = matched(left, right, typed) if (typed := typed_axes(trees[1])) else left
    with located(keys[0]):
        right = matched(right, left, typed_axes(trees[0]))
    if left.size == right.size == 1 and left.shape != right.shape:
        left, right = left.sum(), right.sum()
    if not right.shape and (trees[1] == number(0) or sign != "="):
        right = broadcast(right, left.shape)
    if not left.shape and sign != "=":
        left = broadcast(left, right.shape)
    if left.shape != right.shape:
        words = ("one side", "the next") if claim.is_one_text else keys
        raise InputError(
            f"{words[0]} is {shape_text(left)}, and {words[1]} is {shape_text(right)}. Give a "
            'list, or pick one entry, as in x["adult"].'
        )
    axes = shown_axes(left if left.op == "label" else right)
    if sign[0] == "<":
        return Equation(right, left, axes, None, ">" + sign[1:], (position + 1, position))
    return Equation(left, right, axes, None, sign, (position, position + 1))


def relations_of(scene: Scene, view: View, point: Point | None = None) -> list[Equation]:
    """One for each sign of the claim, at each choice of indices at which it has a meaning."""
    found: list[Equation] = []
    error = InputError("assume: no size that is tried meets it. Give sizes.")
    if len(scene.positions) ** len(scene.indices) > _MOST_CHOICES:
        raise InputError(f"the indices have more than {_MOST_CHOICES:,} combinations.")
    gaps = gaps_of(scene, of_indices=True)
    for values in product(map(Fraction, scene.positions), repeat=len(scene.indices)):
        chosen = dict(zip(scene.indices, values))
        if not all((constant(gap, scene.counters | chosen) or 0) > 0 for gap in gaps):
            continue
        build = scene.builder(view, {**(point or {}), **chosen}).array
        try:
            own = [equation_at(scene, build, k) for k in range(len(scene.claim.signs))]
            found += [x._replace(indices=tuple(chosen.items())) for x in own]
        except OutOfRangeError as caught:
            error = caught
    if not found:
        raise OutOfRangeError(str(error))
    return found


def equations_of(scene: Scene, view: View, point: Point | None = None) -> list[Equation]:
    """The relations; or in an expansion, one of each for each power."""
    if scene.claim.order is None:
        return relations_of(scene, view, point)
    probed, probes = view.probing([scene.claim.order[0]])
    return [
        whole._replace(left=left, right=right, power=k)
        for whole in relations_of(scene, probed, point)
        for k, (left, right) in enumerate(
            zip(*(coefficients(x, probes, scene.claim.order[1]) for x in whole[:2]))
        )
    ]


def coefficients(x: Array, probes: Sequence[Array], order: int) -> list[Array]:
    """Of the expansion in one probe."""
    slopes = [x]
    for _ in range(order):
        slopes += pushforward(slopes[-1], probes, [[(0, as_array(1))]])
    return [y / math.factorial(k) if k > 1 else y for k, y in enumerate(slopes)]
