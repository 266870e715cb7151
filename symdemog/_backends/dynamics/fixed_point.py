"""The primitive for the fixed point of a map, with its derivative rule.

At ``x = F(x, θ)``, the implicit function theorem gives ``dx = (I - J)^-1 ∂F/∂θ dθ``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, stack
from symdemog._algebra.derivatives import Pullback, probe, shifted
from symdemog._algebra.primitives import Unrolled, identity
from symdemog._algebra.program import Step
from symdemog._backends.dynamics.choice import equilibrium_among, mix_among
from symdemog._backends.dynamics.maps import Map, in_arrays, in_cells, in_field, linear_system, run
from symdemog._backends.dynamics.newton import follow, measured
from symdemog._backends.dynamics.search import MARGIN, fixed_points, radii_at
from symdemog._backends.dynamics.signed import (
    Pivots,
    eliminated,
    pivots_of,
    signed_solve,
    solved,
    transposed,
)
from symdemog._backends.numeric.floats import Floats
from symdemog._errors import NoAnswerError, SymdemogError, held_warnings


@dataclass(frozen=True)
class Branch:
    """The fixed point that is ``x`` at the parameters ``theta``, wherever they move.

    Without them, it is the only one there is. ``kind`` is "equilibrium", or for what has to be
    stable, "cycle" or "mix". The closed form of one that ``is_implicit`` is never solved.
    """

    rule: Map
    stages: tuple[str, ...]
    kind: str
    x: tuple[float, ...] = ()
    theta: tuple[float, ...] = ()
    is_implicit: bool = False

    @cached_property
    def pivots(self) -> Pivots:
        """For ``I - J``."""
        if not self.x:
            return tuple((k, k) for k in reversed(range(self.rule.size)))
        with np.errstate(all="ignore"):
            (slopes,) = self.rule.linearised(np.c_[list(self.x)], np.c_[list(self.theta)])[1]
        return pivots_of(np.eye(self.rule.size) - slopes)

    @property
    def failure(self) -> str:
        unstable = ", or turns unstable" * (self.kind != "equilibrium")
        end = "ends at a fold or at extinction, or gains or loses a stage"
        return f"the model's {self.kind} {end}{unstable}"

    @np.errstate(all="ignore")
    def search(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points for each column of parameters, or NaN; and how each magnifies errors."""
        if not self.x:
            x = np.column_stack([self._only(each) for each in theta.T])
            return x, measured(self.rule, x, theta).magnification
        x, magnification, _ = follow(self.rule, np.array(self.x), np.array(self.theta), theta)
        if self.kind != "equilibrium":
            x[:, ~(radii_at(self.rule, x, theta) <= 1 + MARGIN)] = np.nan
        return x, magnification

    def chosen(self, theta: np.ndarray) -> np.ndarray:
        found = fixed_points(self.rule, theta)
        point = mix_among(found) if self.kind == "mix" else equilibrium_among(found, None)
        if self.kind == "cycle" and not point.radius < 1:
            raise NoAnswerError("The equilibrium is unstable. Give the model values with a cycle.")
        return point.x

    def _only(self, theta: np.ndarray) -> np.ndarray:
        try:
            with held_warnings() as doubts:
                x = self.chosen(theta)
        except SymdemogError:
            doubts = ["none"]
        return np.full(self.rule.size, np.nan) if doubts else x

    def __call__(self, field: Any, theta: np.ndarray) -> np.ndarray:
        """Found in floats, and finished in more digits, so that no rounding of the rates stays."""
        from symdemog._backends.numeric.digits import Digits

        x = _in_floats(self, tuple(theta.astype(float)))
        if np.isnan(x).any():
            raise NoAnswerError(
                f"On the way to these values, {self.failure}. Give the model these values, with "
                "model.at(...), to search anew."
            )
        if type(field) is not Floats:
            return self._polished(field, field.array(x), theta)
        wide = Digits(32)
        return self._polished(wide, wide.array(x), wide.array(theta), 1e-10).astype(float)

    def _polished(self, field: Any, x: Any, theta: Any, enough: Any = 0) -> np.ndarray:
        present = np.flatnonzero(x != 0)
        for _ in range(20):
            matrix, misfit = linear_system(self.rule, x, theta, in_field(field))
            step = solved(field, matrix[np.ix_(present, present)], misfit[present])
            x[present] += step
            # The error that is left is about the square of the step.
            if max(abs(step / x[present])) < (enough or field.epsilon**0.6):
                return x
        raise NoAnswerError(f"The search for the {self.kind} does not converge at these values.")


@lru_cache(maxsize=4)  # each rise in precision asks again
def _in_floats(branch: Branch, theta: tuple[float, ...]) -> np.ndarray:
    values = np.array(theta)
    return branch.search(values[:, None])[0][:, 0] if branch.x else branch.chosen(values)


def fixed_point(branch: Branch, theta: Array) -> Array:
    name = f"the {branch.kind}"
    primitive = Unrolled(name, branch, _rule, compiled=_compiled, closed=_closed, is_searched=True)
    return primitive(theta, shape=(branch.rule.size,))


def entries(vector: Array) -> list[Array]:
    return [vector[k] for k in range(vector.size)]


def jacobian_at(rule: Map, x: Array, theta: Array) -> Array:
    both = run(rule.tangent, entries(x) + entries(theta), in_arrays)
    return stack(both[rule.size :]).reshape(rule.size, rule.size)


def _rule(node: Array, g: Array, index: int) -> Array:
    (theta,), branch = node.args, node.attr.value
    matrix = identity(node.size) - jacobian_at(branch.rule, node, theta)
    y = signed_solve(matrix.T, g, transposed(branch.pivots))
    probes = [probe() for _ in range(theta.size)]
    image = run(
        branch.rule.image, [*entries(node), *map(shifted, entries(theta), probes)], in_arrays
    )
    return stack(Pullback(image, probes)(list(zip(image, entries(y)))))


def _compiled(lowering: Any, step: Step, theta: np.ndarray) -> np.ndarray:
    """What the search found in floats. Each of Newton's steps doubles its digits."""
    x, branch = lowering.found(step), step.attr.value
    for _ in range(3 * lowering.precise):
        system = linear_system(branch.rule, x, theta, in_cells(lowering))
        change = eliminated(*system, branch.pivots, partial(lowering.divide, step, 1))
        x = x + change * (np.array(branch.x or 1) != 0).astype(int).astype(object)
        lowering.terms.vouch(x)
    return x


def _closed(evaluator: Any, step: Step, theta: np.ndarray) -> np.ndarray:
    from symdemog._backends.dynamics.closed import fixed_point_cells

    return fixed_point_cells(evaluator, step.attr.value, theta)
