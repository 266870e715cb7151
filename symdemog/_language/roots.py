"""``root(expression, x=[low, high])``: the one zero in a range, with its exact derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

from symdemog._algebra.array import Array, as_array, parameter, zeros
from symdemog._algebra.derivatives import Pullback, probe, shifted
from symdemog._algebra.primitives import Primitive
from symdemog._algebra.program import Program, in_order, schedule
from symdemog._errors import NoAnswerError, SymdemogError
from symdemog._language.special import InBalls

_INTERVALS = 32
_MOST_STEPS = 300


def rewritten(
    outputs: Sequence[Array], change: Callable[[Array, tuple[Array, ...]], Array | None]
) -> list[Array]:
    """``change`` gets each node and its new arguments, and may give another node for it."""
    new: dict[Array, Array] = {}
    for node in in_order(outputs, lambda node: node.args):
        args = tuple(new[arg] for arg in node.args)
        if (other := change(node, args)) is None:
            same = all(a is b for a, b in zip(args, node.args))
            other = node if same else Array(node.op, args, node.shape, node.attr)
        new[node] = other
    return [new[output] for output in outputs]


def same_parameter(x: Array) -> Callable[[Array], bool]:
    return lambda node: node.op == "parameter" and node.attr == x.attr


def depending(outputs: Sequence[Array], is_source: Callable[[Array], bool]) -> set[Array]:
    found: set[Array] = set()
    for node in in_order(outputs, lambda node: node.args):
        if is_source(node) or any(arg in found for arg in node.args):
            found.add(node)
    return found


class Zero(InBalls):
    """Of a ``term`` in the unknown ``x``. Its ``inputs`` are the parts of the term without x."""

    def __init__(self, term: Array, x: Array) -> None:
        super().__init__(self._found)

        def apart(node: Array, args: tuple[Array, ...]) -> Array | None:
            is_moving = node.op == "shift" and node in moving
            return args[0] + shifted(zeros(node.shape), args[1]) if is_moving else None

        moving = depending([term], same_parameter(x))
        (self.term,), self.x = rewritten([term], apart), x
        moving = depending([self.term], same_parameter(x))
        nodes = in_order([self.term], lambda node: node.args if node in moving else ())
        plain = ("number", "zeros", "constant")
        self.inputs = [node for node in nodes if node not in moving and node.op not in plain]

    def at(self, x: Array, inputs: Sequence[Array]) -> Array:
        given, is_x = dict(zip(self.inputs, inputs)), same_parameter(self.x)
        return rewritten([self.term], lambda node, args: x if is_x(node) else given.get(node))[0]

    @cached_property
    def program(self) -> Program:
        inputs = [parameter(str(k), x.shape) for k, x in enumerate(self.inputs)]
        return schedule([self.at(parameter("x"), inputs)])

    @cached_property
    def _key(self) -> Any:
        return tuple(step[:3] for step in self.program.steps)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        """So that a root which is written twice is one step."""
        if not isinstance(other, Zero) or self._key != other._key:
            return False
        x = parameter("x")
        inputs = [parameter(str(k), y.shape) for k, y in enumerate(self.inputs)]
        return len(set(schedule([self.at(x, inputs), other.at(x, inputs)]).outputs)) == 1

    def _found(self, b: Any, low: Any, high: Any, *inputs: Any) -> Any:
        """A ball at whose ends the term has opposite signs, and within which it is finite."""
        values = {str(k): x for k, x in enumerate(inputs)}

        def term(x: Any) -> Any:
            try:
                return b.ball(b.Balls(None, {**values, "x": x}).run(self.program)[0][()])
            except SymdemogError:
                return b.UNKNOWN

        if not b.is_known(low) or not (high > low or not b.is_known(high)):
            raise NoAnswerError("root: the range is empty.")
        low, high = (x if isinstance(x, b.fmpq) else x.mid() for x in (low, high))
        edge = b.fmpq(1, 10**12)
        shares = [0, edge, *(b.fmpq(k, _INTERVALS) for k in range(1, _INTERVALS)), 1 - edge]
        if b.is_known(high):
            grid = [low + (high - low) * share for share in (*shares, 1)]
        else:
            grid = [low + b.fmpq(share) / (1 - share) for share in shares]
        seen = [(x, y) for x in grid if b.is_known(y := term(x)) and b.sign_of(y) is not None]
        found = [x for x, y in seen if b.is_zero(y)]
        for first, second in pairwise(seen):
            if b.sign_of(first[1]) * b.sign_of(second[1]) < 0:
                found += _narrowed(b, term, first, second)
        if len(found) != 1:
            count = "more than one zero" if found else "no zero"
            raise NoAnswerError(f"root: {count} was found in the range. Give one that holds one.")
        return found[0]


def _narrowed(b: Any, term: Callable[[Any], Any], low: Any, high: Any) -> list[Any]:
    """By the secant method within a bracket. Nothing, if the change of sign is at a pole."""
    tiny = b.arb(10) ** (15 - b.flint.ctx.dps)
    ends = [[b.arb(x).mid(), b.arb(y).mid()] for x, y in (low, high)]
    (old, before), (x, y) = ends
    for count in range(_MOST_STEPS):
        guess = (x - y * (x - old) / (y - before)).mid()
        if abs(guess - x) < tiny * abs(x):
            break
        if not ends[0][0] < guess < ends[1][0] or (count > 20 and count % 2):
            guess = ((ends[0][0] + ends[1][0]) / 2).mid()
        if not b.is_known(value := term(guess)):
            return []
        (old, before), (x, y) = (x, y), (guess, b.arb(value).mid())
        if not b.sign_of(value):
            break
        ends[b.sign_of(value) == b.sign_of(ends[1][1])] = [x, y]
    for step in (2 * tiny * abs(x), tiny, tiny.sqrt().sqrt()):
        signs = {b.sign_of(term((x + way * step).mid())) for way in (-1, 1)}
        if signs == {-1, 1} and b.is_known(term(around := b.arb(x, 2 * step))):
            return [around]
    return []


def _rule(node: Array, g: Array, index: int) -> Array:
    """The implicit function theorem. The ends of the range do not move the zero."""
    if index < 2:
        return zeros(())
    inputs = list(node.args[2:])
    probes = [probe(), probe(inputs[index - 2].shape)]
    inputs[index - 2] = shifted(inputs[index - 2], probes[1])
    term = node.attr.value.at(shifted(node, probes[0]), inputs)
    slope, change = Pullback([term], probes)([(term, as_array(1))])
    return -g / slope * change


def root(term: Array, x: Array, low: Array, high: Array) -> Array:
    zero = Zero(term, x)
    return Primitive("root", zero, _rule)(low, high, *zero.inputs, shape=())
