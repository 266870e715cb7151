"""The search for a counterexample: both sides at admissible points, in many digits.

Digits can mislead where terms cancel, so a point counts only once balls have confirmed it.
"""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

import mpmath
import numpy as np

from symdemog._algebra.array import Array, take, zeros
from symdemog._algebra.program import Program, in_order, schedule
from symdemog._backends.numeric.engine import in_digits
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.sampled import estimators_in
from symdemog._claims.confirmation import Sides, compared, enclosures, surely_holds
from symdemog._claims.equations import Equation, assumptions_of, equations_of, relations_of
from symdemog._claims.proof import Given, Proof, prove
from symdemog._claims.region import Region, joined
from symdemog._claims.scene import Point, Scene
from symdemog._errors import MissingValueError, NoAnswerError, SymdemogError
from symdemog._language.special import SIGN
from symdemog._language.whole import DISPUTED, UnclosedError, as_graph

DIGITS = 40
_STYLES = ("small", "near", "general", "extreme", "remote", "even")
_PATIENCE, _STEPS_OF_DESCENT = 12, 300
_PLAIN = ("add", "negate", "multiply", "divide")
_MOST_SIMPLIFIED, _MOST_SUSPECTS = 20, 4


class _Graph(NamedTuple):
    """The ``program`` gives what is assumed, and then the sides of each equation."""

    equations: list[Equation]
    assumed: Array
    program: Program


class Counterexample(NamedTuple):
    """The two values differ at one ``position`` of one ``equation``."""

    point: Point
    equation: int
    position: int
    left: Any
    right: Any
    power: int | None
    indices: tuple[tuple[str, Fraction], ...]


class Trial:
    """``equations`` is None if the graph depends on the values, and ``unwritten`` says why."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.region = scene, Region(scene)
        self.agreed: list[Point] = []
        self.obstacle = "no admissible values were found"
        self._walks = {style: self.region.points(style) for style in _STYLES}
        self.equations: list[Equation] | None = None
        self._asked: set[tuple[int, int]] = set()
        self.is_disputed = self._is_by_value = False
        self._graphs: dict[Any, _Graph] = {}
        try:
            self._view = view = scene.view({})
            self.assumed = assumptions_of(scene, view)
            self.equations = equations_of(scene, view)
        except MissingValueError:
            self._is_by_value = True
            self.unwritten = (
                "the quantity's shape depends on the values. A table over age needs max_age"
            )
        except UnclosedError as error:
            if not scene.limits.whole:
                raise
            self.unwritten = str(error)

    def _graph(self, point: Point) -> _Graph:
        """Whole numbers are put in, so that it does not share the closed forms of sums."""
        scene = self.scene
        key = tuple(point.get(name) for name in scene.limits.whole)
        if self._is_by_value or key not in self._graphs:
            if key or self._is_by_value:
                view = scene.view(point) if self._is_by_value else self._view
                parts = equations_of(scene, view, point), assumptions_of(scene, view, point)
            else:
                parts = self.equations or [], self.assumed
            self._graphs[key] = _graph(*parts)
        return self._graphs[key]

    def search(self, counts: Mapping[str, int], digits: int = DIGITS) -> Counterexample | None:
        """Try so many further points of each style."""
        for style, count in counts.items():
            wanted = len(self.agreed) + count
            for point in islice(self._walk(style), count * _PATIENCE):
                if point is not None and (found := self._tried(point, digits)):
                    return self._simplified(found, digits)
                if len(self.agreed) == wanted or not self.region.names:
                    break
        return None

    def _walk(self, style: str) -> Iterator[Point | None]:
        """The region's styles; and three that start from a point at which the claim holds."""
        if style in self._walks:
            return self._walks[style]
        if style == "descent":
            return self._descent()
        return self.region.landmarks(self.agreed[-1], is_near=style == "beside")

    def _descent(self) -> Iterator[Point]:
        """Where an inequality is nearest to failing, by random steps that narrow its margin."""
        draws, best = random.Random(0), min(self.agreed, key=self._margin)
        least = self._margin(best)
        for _ in range(_STEPS_OF_DESCENT):
            for point in self.region.neighbours(best, draws) if least > -1e-9 else ():
                if (margin := self._margin(point)) < least:
                    best, least = point, margin
        yield best

    def _margin(self, point: Point) -> float:
        with suppress(SymdemogError), np.errstate(all="ignore"):
            evaluator = NumberEvaluator(Floats(), self.scene.parameters, point)
            assumed, *sides = evaluator.run(self._graph(point).program)
            left, right = (np.concatenate([x.real.ravel() for x in sides[k::2]]) for k in (0, 1))
            margins = (left - right) / np.where(left * right, abs(left) + abs(right), 1)
            if (assumed > 0).all():
                return float(margins[np.isfinite(margins)].min(initial=np.inf))
        return np.inf

    def _simplified(self, found: Counterexample, digits: int) -> Counterexample:
        awkward = [name for name, x in found.point.items() if x.denominator > 10]
        for name in awkward[:_MOST_SIMPLIFIED]:
            tried = (self._tried(x, digits) for x in self.region.simpler(found.point, name))
            found = next(filter(None, tried), found)
        return found

    def _tried(self, point: Point, digits: int) -> Counterexample | None:
        try:
            if (graph := self._admitted(point)) is None:
                return None
            if self._holds(graph, point, digits):
                self.agreed.append(point)
                return None
            _, *values = in_digits(graph.program, self.scene.parameters, digits, point)
        except MissingValueError:
            if self._is_by_value:
                raise
            self._is_by_value = True  # a sum that could not be closed had hidden that
            return self._tried(point, digits)
        except SymdemogError as error:
            self.obstacle = str(error).rstrip(".")
            self.is_disputed |= str(error) == DISPUTED
            return None
        suspects, is_finite = [], False
        for k, (left, right) in enumerate(zip(values[::2], values[1::2])):
            for position, (a, b) in enumerate(zip(left.flat, right.flat)):
                is_finite |= mpmath.isfinite(a) and mpmath.isfinite(b)
                if _may_fail(a, b, x := graph.equations[k], digits):
                    suspects.append(Counterexample(point, k, position, a, b, x.power, x.indices))
        findings = []
        for suspect in suspects[:_MOST_SUSPECTS]:
            findings.append(fails := self._fails(graph, suspect, digits))
            if fails or (fails is None and self._fails_everywhere(suspect)):
                return suspect
        if is_finite and findings.count(False) == len(suspects):
            self.agreed.append(point)
        elif suspects:
            self.obstacle = "they seem to differ, but interval arithmetic could not confirm it"
        else:
            self.obstacle = "the two sides are not both finite at any point that was tried"
        return None

    def _fails(self, graph: _Graph, suspect: Counterexample, digits: int) -> bool | None:
        """None if it is not sure. An equation must fail beside the point too: a simple point can
        be a singular one."""
        equation, scene, draws = graph.equations[suspect.equation], self.scene, random.Random(0)
        beside = {
            name: x * (1 + Fraction(draws.random()) / 10**20 * (name not in scene.limits.whole))
            for name, x in suspect.point.items()
        }
        is_smooth = all(step.attr is not SIGN for step in graph.program.steps)
        is_defined = suspect.left == suspect.left and suspect.right == suspect.right
        points = [suspect.point, beside][
            : 1 + ((equation.relation == "=" and is_smooth) or not is_defined)
        ]
        sides = Sides(equation, suspect.position, graph.assumed, (suspect.left, suspect.right))
        for point in points:
            findings = (
                compared(sides, x, digits)
                for x in enclosures(sides, scene.parameters, point, digits)
            )
            if not (fails := next((x for x in findings if x is not None), None)):
                return fails if point is suspect.point else None
        return True

    def _fails_everywhere(self, suspect: Counterexample) -> bool:
        """Balls cannot show that a number is 0, as a divisor or the gap in a strict inequality may
        be. Algebra can."""
        if self.equations is None or (key := suspect[1:3]) in self._asked:
            return False
        self._asked.add(key)
        equation = self.equations[suspect.equation]
        gaps = [take(equation.left - equation.right, suspect.position)] * (equation.relation == ">")
        if suspect.right != suspect.right and not equation.right.shape:
            nodes = in_order([equation.right], lambda x: x.args * (x.op in _PLAIN and not x.attr))
            gaps = [node.args[1] for node in nodes if node.op == "divide"]
        proofs = (self.proof([Equation(x, zeros(()), ())], suspect.point) for x in gaps)
        return any(proof.holds and not proof.conditions for proof in proofs)

    def proof(self, equations: list[Equation], inside: Point) -> Proof:
        limits = self.scene.limits
        given = Given(list(limits.whole), list(map(as_graph, limits.gaps)))
        return prove(equations, self.region.positive, self.assumed, inside, given)

    def _admitted(self, point: Point) -> _Graph | None:
        """None where an assumption fails."""
        scene, graph = self.scene, self._graph(point)
        if any(point.get(name, 1) % 1 for name in scene.limits.whole):
            return None
        if graph.assumed.size > 1:
            first = graph.program.upto(graph.program.outputs[0])
            if not all(x > 0 for x in in_digits(first, scene.parameters, 5, point)[0]):
                return None
        if estimators := estimators_in(graph.program):
            raise NoAnswerError(f"{estimators[0].name} is only an estimate")
        return graph

    def _holds(self, graph: _Graph, point: Point, digits: int) -> bool:
        """Balls are quick to show that the claim holds at a point, as it mostly does."""
        if any(step.op == "primitive" for step in graph.program.steps):
            return False
        relations = [x.relation for x in graph.equations]
        return surely_holds(graph.program, relations, self.scene.parameters, point, digits)

    def remainder_is_small(self) -> bool:
        """Whether the remainder shrinks as the next power does. This uses no derivatives."""
        scene = self.scene
        if scene.claim.order is None:
            return True
        (name, order), point = scene.claim.order, self.agreed[0]
        view, scaled = scene.view(point), []
        for places in (15, 30):
            moved = view.at({name: view.named(name) + Fraction(1, 10**places)})
            sides = [side for x in relations_of(scene, moved, point) for side in x[:2]]
            program, digits = schedule(sides), places * (order + 1)
            try:
                values = in_digits(program, scene.parameters, digits + 30, point)
            except SymdemogError:
                return False
            left, right = (np.concatenate([x.ravel() for x in values[k::2]]) for k in (0, 1))
            pairs = [(a, b) for a, b in zip(left, right) if mpmath.isfinite(a)]
            scaled.append([abs(a - b) * 10**digits / (1 + abs(a)) for a, b in pairs])
        return all(fine <= 1.01 * coarse + 1e-10 for coarse, fine in zip(*scaled))


def _graph(equations: list[Equation], assumed: list[Array]) -> _Graph:
    positive = joined(assumed)
    sides = (side for each in equations for side in each[:2])
    return _Graph(equations, positive, schedule([positive, *sides]))


def _may_fail(left: Any, right: Any, equation: Equation, digits: int) -> bool:
    """A right side that has no real value, where the left has one, differs from it."""
    if not mpmath.isfinite(left) or mpmath.isinf(right):
        return False
    if right != right:
        return equation.relation == "="
    is_close = abs(left - right) * 10 ** (digits - 4) <= max(abs(left), abs(right))
    if equation.relation == "=":
        return not is_close
    if left.imag or right.imag:
        return False
    return equation.relation == ">" if is_close else left.real < right.real
