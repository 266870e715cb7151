"""Whether a claim surely fails, or holds, at one point, in exact and interval arithmetic."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from flint import acb, arb, fmpq

from symdemog._algebra.array import Array, take
from symdemog._algebra.program import Program, in_order, schedule
from symdemog._backends.balls import (
    UNDEFINED,
    Balls,
    RefusedError,
    ball,
    is_known,
    precision,
    sign_of,
)
from symdemog._claims.equations import Equation
from symdemog._claims.equilibria import for_balls
from symdemog._claims.scene import Point
from symdemog._errors import SymdemogError
from symdemog._formula.parameters import Parameters

# Balls bound the rounding, but not the tail of a series that a formula cuts off. A gap counts if it
# is far above the most that is left out: of the language's own series, and of a quantity's.
_TAIL_DIGITS, _ENDLESS_DIGITS = 100, 9


class Sides(NamedTuple):
    """One entry of an equation, with the values that another route gave as its ``estimates``."""

    equation: Equation
    position: int
    assumed: Array
    estimates: tuple[Any, Any]


class Enclosure(NamedTuple):
    """``floor`` is the share of the two values that may be lost, beyond their balls."""

    left: Any
    right: Any
    floor: Any
    digits: int


def routes(outputs: list[Array]) -> Iterator[tuple[Program, Any]]:
    """By the closed formulas, which cut no series off, and then as numbers are computed."""
    outputs = for_balls(outputs)
    ops = {node.op for node in in_order(outputs, lambda node: node.args)}
    for readable in (True, False)[: 1 + ("either" in ops)]:
        program = schedule(outputs, readable=readable)
        if not any(step.op in ("refusal", "differentiate") for step in program.steps):
            is_endless = not readable and "refusal" in ops
            is_cut = is_endless or (len(program.steps) > 50 and "either" in ops)
            places = _ENDLESS_DIGITS if is_endless else _TAIL_DIGITS
            yield program, fmpq(int(is_cut), 10**places)


def enclosures(
    sides: Sides, parameters: Parameters, point: Point, digits: int
) -> Iterator[Enclosure]:
    """By each route and in ever more digits, where the assumptions surely hold."""
    pair = (take(x, sides.position) if x.shape else x for x in sides.equation[:2])
    programs = list(routes([sides.assumed, *pair]))
    for places in (2 * digits, 8 * digits + 200):
        for program, floor in programs:
            found = None
            with precision(places), suppress(SymdemogError):
                assumed, left, right = Balls(parameters, point).run(program)
                if all(sign_of(x) == 1 for x in assumed):
                    found = Enclosure(ball(left[()]), ball(right[()]), floor, places)
            if found:
                yield found


def surely_holds(
    program: Program, relations: list[str], parameters: Parameters, point: Point, digits: int
) -> bool:
    """As far as ``digits`` tell. The outputs are what is assumed, and then each pair of sides."""
    with precision(2 * digits + 20):
        rounded = {k: x if x.denominator == 1 else arb(ball(x)) for k, x in point.items()}
        try:
            _, *sides = Balls(parameters, rounded).run(program)
        except RefusedError:
            raise
        except SymdemogError:
            return False
        close = arb(10) ** -digits
        for relation, left, right in zip(relations, sides[::2], sides[1::2]):
            for a, b in zip(map(ball, left.flat), map(ball, right.flat)):
                if not (is_known(a) and is_known(b)) or isinstance(gap := a - b, acb):
                    return False
                is_nil = arb(gap).contains(0) and abs(gap) < close**2
                is_close = is_nil or abs(gap) <= close * abs(a)
                if not (relation != "=" and gap > 0) and not (relation != ">" and is_close):
                    return False
    return True


def compared(sides: Sides, found: Enclosure, digits: int) -> bool | None:
    """True if the claim fails; False if it holds, as far as ``digits`` tell; else None."""
    (left, right, floor, places), relation = found, sides.equation.relation
    if not is_known(left) or not (is_known(right) or right is UNDEFINED):
        return None
    with precision(places):
        if right is UNDEFINED:
            return True if sides.estimates[1] != sides.estimates[1] else None
        gap, scale = left - right, abs(left) + abs(right)
        is_apart = bool(abs(gap) > floor * scale)
        if relation == "=" and not is_apart:
            return False if abs(gap) <= scale * fmpq(1, 10 ** (digits - 4)) else None
        if relation != "=" and (isinstance(gap, acb) or not (is_apart or gap == 0)):
            return None
        if relation != "=" and (gap > 0 or (gap == 0 and relation == ">=")):
            return False
        # The two routes must tell one story, or the point is one at which a side has no meaning.
        errors = (abs(x - ball(guess)) for x, guess in zip((left, right), sides.estimates))
        return True if all(error <= scale / 10**8 for error in errors) else None
