"""Proving an equation or an inequality at every admissible point.

The closed-form back end lets the model's values say which group of stages grows fastest, and which
factor of its polynomial carries the root. A proof may not: it takes each possibility as a case,
and must either rule the case out or prove the claim in it. So too with the sign inside ``abs``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import Unrolled
from symdemog._algebra.program import Program, Step, in_order, schedule
from symdemog._backends.closed.derivation import NotFiniteError
from symdemog._backends.closed.field import NoRoomError
from symdemog._backends.closed.order import ABOVE, AT_LEAST, NIL
from symdemog._claims import special
from symdemog._claims.case import Case, ImpossibleError
from symdemog._claims.equations import Equation
from symdemog._claims.equilibria import branch_of, without_pivots
from symdemog._claims.region import inequalities, joined
from symdemog._claims.scene import Point
from symdemog._errors import NoAnswerError

_MOST_CASES = 200
_LONGEST_CONDITION = 80
_FAILURES = {"=": "the difference does not reduce to 0"}


class Proof(NamedTuple):
    """``restricted``: a root or logarithm may be undefined somewhere. ``series``: one is used.

    ``conditions`` are what the proof took for granted, beyond what it was given.
    """

    holds: bool
    restricted: bool = False
    series: bool = False
    reason: str = ""
    conditions: tuple[str, ...] = ()


class Given(NamedTuple):
    """Names of ``whole`` numbers, and values that are ``not_negative`` or ``zero``."""

    whole: Sequence[str] = ()
    not_negative: Sequence[Array] = ()
    zero: Sequence[Array] = ()


def prove(
    equations: Sequence[Equation],
    region: Array,
    assumed: Sequence[Array],
    inside: Point,
    given: Given = Given(),  # noqa: B008
) -> Proof:
    """``region`` and ``assumed`` are positive at admissible points, such as ``inside``."""
    plain = iter(without_pivots([*(side for x in equations for side in x[:2]), *assumed]))
    equations = [x._replace(left=next(plain), right=next(plain)) for x in equations]
    equations, assumed = list(map(special.as_stability, equations)), list(plain)
    known = [[*map(special.stable_if, assumed)], given.not_negative, given.zero]
    sides = [side for equation in equations for side in equation[:2]]
    outputs = [region, *(joined(list(x)) for x in known), *sides]
    program = schedule(special.prepared(outputs), readable=True)
    proof = _by_cases(program, equations, inside, given, by_eigenvalues=False)
    if not proof.holds and any(map(special.is_of_matrix, program.steps)):
        return _by_cases(program, equations, inside, given, by_eigenvalues=True)
    if not proof.holds and any(map(branch_of, in_order(sides, lambda node: node.args))):
        program = schedule(special.prepared(outputs, solved=True), readable=True)
        solved = _by_cases(program, equations, inside, given, by_eigenvalues=False)
        return solved if solved.holds else proof
    return proof


def _by_cases(
    program: Program,
    equations: Sequence[Equation],
    inside: Point,
    given: Given,
    by_eigenvalues: bool,
) -> Proof:
    choices: list[int] = []
    kinds = ("function", "primitive")
    functions = (math.prod(step.shape) for step in program.steps if step.op in kinds)
    spare, proved, restricted, series = 8 + min(sum(functions), 40), 0, False, False
    conditions: dict[str, None] = {}
    roots = {step.args[0] for step in program.steps if step.op == "perron_root"}
    compares_roots = len(roots) > 1 and any(x.relation != "=" for x in equations)
    while proved < _MOST_CASES:
        case = _Attempt(program, choices, inside, spare, given.whole)
        case.by_eigenvalues = by_eigenvalues
        case.in_radicals |= compares_roots
        try:
            if (failed := case.failure(equations)) is not None:
                reason = _FAILURES.get(failed, "the sign of the difference was not shown")
                return Proof(False, reason=reason + " in one of the cases" * bool(case.counts))
            proved, series = proved + 1, series or case.sums_series
            restricted |= case.field.restricted
            conditions |= dict.fromkeys([*case.conditions(), *case.remarks])
        except ImpossibleError:
            pass
        except NoRoomError:
            spare *= 4
            continue
        except (NotFiniteError, ZeroDivisionError):
            return Proof(False, reason="a step on the way is infinite or undefined")
        except NoAnswerError as error:
            return Proof(False, reason=f"there is no closed form ({error})")
        choices = case.following()
        if not choices:
            return Proof(proved > 0, restricted, series, "no case is admissible", (*conditions,))
    return Proof(False, reason=f"there are more than {_MOST_CASES} cases")


class _Attempt(Case):
    by_eigenvalues = False

    def primitive(self, step: Step, *args: Any) -> Any:
        if isinstance(step.attr, Unrolled):
            return self._unrolled(step, *args)
        return special.in_closed_form(self, step, args, self.by_eigenvalues)

    def _unrolled(self, step: Step, *args: Any) -> Any:
        """The proof then holds where the formula does, as where an equilibrium exists."""
        cells, bounds = step.attr.closed(self, step, *args), self.derivation.bounds
        before = set(bounds)
        self.derivation.value(next((x for x in cells if x != 0), 0))
        for ((low,),), high in [x for x in bounds if x not in before and len(x.matrix) == 1]:
            gap = self.derivation.tidy(self.products.subtract(high, low))
            if self.field.sign(self.exact(gap)) is None:
                self.narrowed.append(gap)
                self.require_positive(gap, strictly=True)
        return cells

    def failure(self, equations: Sequence[Equation]) -> str | None:
        """The relation of the first claim that could not be shown."""
        value, steps = self.derivation.value, self.program.steps
        # The region comes first and alone: choosing a case needs it.
        for cell in self.run(self.program.upto(self.program.outputs[0]))[0].flat:
            if not (x := self.of_cell(cell)).above.is_constant() or not x.below.is_one():
                self.field.learn(x, of_region=True)
                self.note(value(cell), ABOVE)
        admitted, self.inverses = set(self.checked), {}
        _, positive, not_negative, zero, *sides = self.run(self.program)
        for cell in (cell for cell in self.checked if cell not in admitted):
            if self.field.sign(self.of_cell(cell)) is None:
                self.narrowed.append(value(cell))
                self.require_positive(value(cell), strictly=True)
        for cell in positive[1:]:
            self.require_positive(value(cell), strictly=True)
        for cells, signs in ((not_negative, AT_LEAST), (zero, NIL)):
            for cell in cells[1:]:
                self.note(value(cell), signs)
        compared = [
            (pair, equation.relation)
            for equation, a, b in zip(equations, sides[::2], sides[1::2])
            for pair in np.broadcast(a, b)
            # A cell of a table may be undefined on both sides.
            if any(map(self.finite_value, pair)) or equation.power is not None
        ]
        if not compared:
            raise NotFiniteError
        gaps = [(self.products.subtract(*map(value, pair)), sign) for pair, sign in compared]
        if any(step.op == "function" and step.attr[0] == "exp" for step in steps):
            # exp(log(x)) has cancelled without anyone asking whether x is positive.
            logs = [f for f in self.products.factors if f[:2] == ("function", "log")]
            self.field.restricted |= any(self.field.sign(self.exact(f.args[0])) != 1 for f in logs)
        return next((relation for gap, relation in gaps if not self._holds(gap, relation)), None)

    def _holds(self, gap: Any, relation: str) -> bool:
        if self.is_zero(gap):
            return relation != ">"
        if relation == "=":
            return self.is_zero_by_facts(gap)
        signs = self.sign(self.derivation.tidy(gap))
        if not signs:
            raise ImpossibleError
        return signs <= (ABOVE if relation == ">" else AT_LEAST)

    def conditions(self) -> list[str]:
        """For the entries in ``dominant_eigenvalue`` and the like that could be negative."""
        plain = [x for x in self.narrowed if self.is_in_parameters(x)]
        texts = inequalities(self.products, plain, self.parameters)
        if len(plain) < len(self.narrowed) or any(len(x) > _LONGEST_CONDITION for x in texts):
            return [
                "the entries of a matrix with a dominant eigenvalue are positive, or 0 throughout"
            ]
        return texts
