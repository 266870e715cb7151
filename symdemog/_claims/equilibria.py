"""The equilibrium of a nonlinear model, for balls and for proofs, which cannot search for it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, singledispatch
from typing import Any

import flint
import numpy as np

from symdemog._algebra.array import Array, ones, parameter, stack
from symdemog._algebra.program import in_order, schedule
from symdemog._backends import balls
from symdemog._backends.arrays import each
from symdemog._backends.dynamics.fixed_point import Branch, entries, jacobian_at
from symdemog._backends.dynamics.maps import in_arrays, run
from symdemog._backends.numeric.digits import Digits
from symdemog._errors import NoAnswerError
from symdemog._language.matrices import inverse
from symdemog._language.roots import rewritten
from symdemog._language.special import RADIUS, primitive
from symdemog._model.kinds.nonlinear.view import NonlinearView
from symdemog._model.view import View


@singledispatch
def rates_at(view: View, density: int) -> tuple[View, list[Array]]:
    """The view with that number in each stage, if numbers matter to it, and its rates."""
    return view, view.entry_rates()


@rates_at.register
def _(view: NonlinearView, density: int) -> tuple[View, list[Array]]:
    held = view.at_numbers(ones(view.size) * density)
    return held, [held.formula(formula) for *_, formula in view.terms]


def branch_of(node: Array) -> Branch | None:
    value = node.attr.value if node.op == "primitive" else None
    return value if isinstance(value, Branch) else None


def image(branch: Branch, x: Array, theta: Array) -> Array:
    return stack(run(branch.rule.image, entries(x) + entries(theta), in_arrays))


def without_pivots(outputs: Sequence[Array]) -> list[Array]:
    """With the language's own inverse and spectral radius, which hold at any values."""

    def change(node: Array, args: tuple[Array, ...]) -> Array | None:
        if node.op == "primitive" and node.attr.name == "a signed solve":
            return inverse(args[0]) @ args[1]
        if node.op == "either" and node.args[1].op == "refusal" and args[0].attr == ("abs",):
            first = args[0].args[0]
            if first.op == "take" and first.args[0].op == "spectrum" and first.attr == 0:
                return RADIUS(*first.args[0].args, shape=())
        return None

    nodes = in_order(outputs, lambda node: node.args)
    return rewritten(outputs, change) if any(map(branch_of, nodes)) else list(outputs)


def for_balls(outputs: Sequence[Array]) -> list[Array]:
    known: dict[Branch, Any] = {}

    def change(node: Array, args: tuple[Array, ...]) -> Array | None:
        if (branch := branch_of(node)) is None:
            return None
        own = primitive(node.attr.name, partial(_enclosed, branch))
        return known.setdefault(branch, own)(*args, shape=node.shape)

    return rewritten(without_pivots(outputs), change)


def _enclosed(branch: Branch, b: Any, theta: np.ndarray) -> np.ndarray:
    """Krawczyk's test: a box that Newton's step maps into itself holds a fixed point."""
    field = Digits(flint.ctx.dps)
    centre = each(balls.ball, branch(field, each(lambda y: balls.middle(y, field.ctx), theta)))
    names = parameter("x", centre.shape), parameter("theta", theta.shape)
    program = schedule([image(branch, *names), jacobian_at(branch.rule, *names)])
    present = [k for k, y in enumerate(centre) if not balls.is_zero(y)]
    reach = flint.arb(0, flint.arb(10) ** (-flint.ctx.dps // 2))
    box = each(lambda y: y if balls.is_zero(y) else y * (1 + reach), centre)
    (step, _), (wide, slopes) = (
        balls.Balls(None, {"x": x, "theta": theta}).run(program) for x in (centre, box)
    )
    is_kept = all(balls.is_zero(wide[k]) for k in range(len(centre)) if k not in present)
    if present and is_kept and all(map(balls.is_known, (*step, *slopes.flat))):

        def table(x: np.ndarray) -> Any:
            return flint.arb_mat(x.reshape(len(present), -1).tolist())

        one = table(np.eye(len(present), dtype=int))
        matrix = one - table(slopes[np.ix_(present, present)])
        near = matrix.mid().inv(nonstop=True).mid()
        moves = near * table((step - centre)[present])
        moves += (one - near * matrix) * table((box - centre)[present])
        found = centre.copy()
        found[present] += np.fromiter(moves.entries(), dtype=object)
        if all(box[k].contains_interior(found[k]) for k in present):
            return found
    raise NoAnswerError(f"The {branch.kind} could not be enclosed.")
