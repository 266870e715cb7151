"""Both sides of a claim at admissible points, in many digits: the search for a counterexample."""

from __future__ import annotations

import random
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

import mpmath
import numpy as np

from symdemog._algebra.program import Program, schedule
from symdemog._backends.numeric.digits import Digits
from symdemog._backends.numeric.engine import in_digits
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._claims.region import Region, joined
from symdemog._claims.scene import Equation, Point, Scene
from symdemog._errors import MissingValueError, SymdemogError

DIGITS = 40
_STYLES = ("small", "near", "general", "extreme", "remote")
_PATIENCE = 12
_MOST_SIMPLIFIED = 20


class Counterexample(NamedTuple):
    """The two values differ at one ``position`` of one ``equation``."""

    point: Point
    equation: int
    position: int
    left: Any
    right: Any


class _Watchful(Digits):
    """Notes when an exponential is so far from 1 that it is taken for 0 or infinity."""

    overflowed = False

    def _exp(self, x: Any) -> Any:
        result = super()._exp(x)
        self.overflowed |= mpmath.isfinite(x) and not (result and mpmath.isfinite(result))
        return result


class Trial:
    """``equations`` is None if the graph itself depends on the values, so that no proof can be."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.region = scene, Region(scene)
        self.agreed: list[Point] = []
        self.obstacle = "no admissible values were found"
        self._walks = {style: self.region.points(style) for style in _STYLES}
        self._program: Program | None = None
        self.equations: list[Equation] | None = None
        with suppress(MissingValueError):
            view = scene.view({})
            self.equations, self.assumed = scene.equations(view), scene.assumptions(view)
        if self.equations is not None and "integer" not in scene.kinds.values():
            self._program = _program(self.equations, self.assumed)

    def search(self, counts: Mapping[str, int], digits: int = DIGITS) -> Counterexample | None:
        """Try so many further points of each style."""
        for style, count in counts.items():
            wanted = len(self.agreed) + count
            for point in islice(self._walks[style], count * _PATIENCE):
                if point is not None and (found := self._tried(point, digits)):
                    return self._simplified(found, digits)
                if len(self.agreed) == wanted or not self.region.names:
                    break
        return None

    def _simplified(self, found: Counterexample, digits: int) -> Counterexample:
        awkward = [name for name, x in found.point.items() if x.denominator > 10]
        for name in awkward[:_MOST_SIMPLIFIED]:
            tried = (self._tried(x, digits) for x in self.region.simpler(found.point, name))
            found = next(filter(None, tried), found)
        return found

    def _tried(self, point: Point, digits: int) -> Counterexample | None:
        if (sides := self._values(point, digits)) is None:
            return None
        suspects, compared = [], False
        for k, (left, right) in enumerate(sides):
            for position, (a, b) in enumerate(zip(left.flat, right.flat)):
                compared |= mpmath.isfinite(a) and mpmath.isfinite(b)
                if _differ(a, b, digits):
                    suspects.append(Counterexample(point, k, position, a, b))
        if compared and not suspects:
            self.agreed.append(point)
        elif not suspects:
            self.obstacle = "the two sides are not both finite at any point that was tried"
        return suspects[0] if suspects and self._confirmed(suspects[0], digits) else None

    def _confirmed(self, suspect: Counterexample, digits: int) -> bool:
        """A simple point can be a singular one, so the gap must persist next to it."""
        draws, kinds = random.Random(0), self.scene.kinds
        beside = {
            name: x if kinds.get(name) == "integer" else x * (1 + Fraction(draws.random()) / 10**20)
            for name, x in suspect.point.items()
        }
        if (sides := self._values(beside, 2 * digits + 40, strict=True)) is None:
            return False
        pair = [side.flat[suspect.position] for side in sides[suspect.equation]]
        scale = max(abs(x) for x in (*pair, suspect.left) if x == x)
        steady = all(
            (a != a and b != b) or abs(a - b) <= scale / 10**8 for a, b in zip(pair, suspect[3:])
        )
        return steady and _differ(pair[0], pair[1], digits)

    def _values(
        self, point: Point, digits: int, strict: bool = False
    ) -> list[tuple[np.ndarray, np.ndarray]] | None:
        """None where an assumption fails, a side is refused or, if ``strict``, a step overflows."""
        scene, program = self.scene, self._program
        try:
            if program is None:
                view = scene.view(point)
                program = _program(scene.equations(view, point), scene.assumptions(view, point))
            if scene.claim.assume:
                first = program.upto(program.outputs[0])
                if not all(x > 0 for x in in_digits(first, scene.parameters, 5, point)[0]):
                    return None
            _, *sides = in_digits(program, scene.parameters, digits, point)
            if strict:
                with np.errstate(all="ignore"):
                    NumberEvaluator(field := _Watchful(digits), scene.parameters, point).run(
                        program
                    )
                if field.overflowed:
                    return None
        except MissingValueError:
            raise
        except SymdemogError as error:
            self.obstacle = str(error).rstrip(".")
            return None
        return list(zip(sides[::2], sides[1::2]))

    def remainder_is_small(self) -> bool:
        """Whether the remainder shrinks as the next power does. This uses no derivatives."""
        scene = self.scene
        if scene.claim.order is None:
            return True
        (name, order), point = scene.claim.order, self.agreed[0]
        view, scaled = scene.view(point), []
        for places in (15, 30):
            moved = view.at({name: view.named(name) + Fraction(1, 10**places)})
            program, digits = schedule(scene.equation(moved, point)[:2]), places * (order + 1)
            try:
                left, right = in_digits(program, scene.parameters, digits + 30, point)
            except SymdemogError:
                return False
            pairs = [(a, b) for a, b in zip(left.flat, right.flat) if mpmath.isfinite(a)]
            scaled.append([abs(a - b) * 10**digits / (1 + abs(a)) for a, b in pairs])
        return all(fine <= 1.01 * coarse + 1e-10 for coarse, fine in zip(*scaled))


def _program(equations: list[Equation], assumed: list[Any]) -> Program:
    return schedule([joined(assumed), *(side for each in equations for side in each[:2])])


def _differ(left: Any, right: Any, digits: int) -> bool:
    """A right side that has no real value, where the left has one, differs from it."""
    if not mpmath.isfinite(left) or mpmath.isinf(right):
        return False
    return right != right or abs(left - right) * 10 ** (digits - 4) > max(abs(left), abs(right))
