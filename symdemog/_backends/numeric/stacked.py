"""Evaluating a program for many draws at once: each step is one operation on whole arrays.

Every result has the draws along a first axis, whose length is 1 if they all share it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symdemog._algebra.evaluator import Evaluator
from symdemog._algebra.primitives import flat_rule
from symdemog._algebra.program import Program, Step
from symdemog._algebra.tolerances import ROUNDING
from symdemog._backends.arrays import group_inverse
from symdemog._backends.numeric import stacks
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.numbers import Numbers
from symdemog._errors import SymdemogError

# Inverse iteration starts this share above the λ that floats found.
_NUDGE = 1e-11


def can_stack(program: Program) -> bool:
    """Whether the program can run on arrays of draws. The lesser eigenvalues cannot."""
    return all(
        step.attr.batched is not None if step.op == "primitive" else hasattr(Stacked, step.op)
        for step in program.steps
    )


def draw_by_draw(value: Callable[..., Any], *args: np.ndarray) -> np.ndarray:
    """With ``partial``, ``batched`` for a primitive that is quick beside the other steps."""
    results: list[Any] = []
    for each in zip(*args):
        try:
            results.append(value(Floats(), *each))
        except SymdemogError:
            results.append(math.nan)
    return np.stack(np.broadcast_arrays(*results))


class Stacked(Evaluator):
    """Nothing is refused: a draw is marked ``invalid``, or gets an infinite ``magnification``.

    ``rough`` is a run of the same draws in floats, which a run in wider numbers starts from.
    """

    def __init__(
        self,
        kind: Numbers,
        columns: Mapping[str, np.ndarray],
        count: int,
        rough: Stacked | None = None,
    ) -> None:
        self.kind, self.columns, self.rough = kind, columns, rough
        self.invalid, self.magnification = np.zeros(count, dtype=bool), np.ones(count)
        self.eigens: dict[int, stacks.Eigen] = {}
        self.spoiled: set[int] = set()
        self.pieces: dict[int, np.ndarray] = {}
        self.inverses: dict[Any, np.ndarray] = {}

    def note(self, magnification: Any) -> None:
        self.magnification = np.maximum(self.magnification, magnification)

    def array(self, x: Any) -> np.ndarray:
        return x

    def finish(self, step: Step, result: Any) -> Any:
        return result

    def zeros(self, step: Step) -> np.ndarray:
        return self.kind.zeros((1, *step.shape))

    def number(self, step: Step) -> np.ndarray:
        return self.kind.array([step.attr])

    def constant(self, step: Step) -> np.ndarray:
        return self.kind.array(step.attr[None])

    def parameter(self, step: Step) -> np.ndarray:
        return self.kind.array(self.columns[step.attr].reshape(-1))

    def transpose(self, step: Step, x: np.ndarray) -> np.ndarray:
        return x.transpose(0, *range(x.ndim - 1, 0, -1))

    def reshape(self, step: Step, x: np.ndarray) -> np.ndarray:
        return x.reshape(len(x), *step.shape)

    def broadcast(self, step: Step, x: np.ndarray) -> np.ndarray:
        return np.broadcast_to(_lined(step, x), (len(x), *step.shape))

    def sum(self, step: Step, x: np.ndarray) -> np.ndarray:
        return x.reshape(len(x), -1).sum(1) if step.attr is None else x.sum(step.attr + 1)

    def take(self, step: Step, x: np.ndarray) -> np.ndarray:
        return x.reshape(len(x), -1).take(step.attr, axis=1)

    def place(self, step: Step, *pieces: np.ndarray) -> np.ndarray:
        result = self.kind.zeros((max(map(len, pieces)), math.prod(step.shape)))
        for positions, piece in zip(step.attr, pieces):
            cells, piece = np.ravel(positions), piece.reshape(len(piece), -1)
            gaps = cells[1:] - cells[:-1]
            if cells.size and (gaps == 1).all():
                result[:, cells[0] : cells[-1] + 1] += piece
            elif (gaps > 0).all():
                result[:, cells] += piece
            else:
                np.add.at(result.T, cells, piece.T)
        return result.reshape(len(result), *step.shape)

    def add(self, step: Step, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return _lined(step, a) + _lined(step, b)

    def multiply(self, step: Step, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = _lined(step, a), _lined(step, b)
        product = a * b
        if not (step.shape or step.attr) or not self.is_spoiled(step, product):
            return product
        return np.where((a == 0) | (b == 0), self.kind.array(0.0), product)

    def is_spoiled(self, step: Step, product: np.ndarray) -> bool:
        """Whether a product has NaN, which may stand for zero times infinity."""
        if self.kind.has_nan(product):
            self.spoiled.add(id(step))
        return id(step) in self.spoiled

    def divide(self, step: Step, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = _lined(step, a), _lined(step, b)
        return a / (np.where(zero, self.kind.array(math.nan), b) if (zero := b == 0).any() else b)

    def power(self, step: Step, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = _lined(step, a + 0), _lined(step, b)  # adding 0 turns -0.0 into 0.0
        if b.size == 1 and b.item() == 2:
            return a * a
        return np.where(b == 0, self.kind.array(1.0), a**b)

    def function(self, step: Step, x: np.ndarray) -> np.ndarray:
        return self.kind.function(step.attr[0], x, *step.attr[1:])

    def primitive(self, step: Step, *args: np.ndarray) -> np.ndarray:
        if self.rough is not None:  # it is constant in pieces, so that floats have it exactly
            return self.kind.array(self.rough.pieces[id(step)])
        count = max(map(len, args))
        wide = (np.broadcast_to(x, (count, *x.shape[1:])) for x in args)
        result = np.broadcast_to(_lined(step, step.attr.batched(*wide)), (count, *step.shape))
        self.note(np.where(_all(np.isfinite(result)), 1, np.inf))
        if step.attr.rule is flat_rule:
            self.pieces[id(step)] = result
        return result

    def matmul(self, step: Step, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = a if a.ndim == 3 else a[:, None], b if b.ndim == 3 else b[:, :, None]
        if not self.kind.all_finite(result := a @ b):
            floats = a.astype(float), b.astype(float)
            a, b = (
                np.where(np.isfinite(f), x, self.kind.array(0.0)) for f, x in zip(floats, (a, b))
            )
            marks = Floats().matmul(*floats)
            result = a @ b + self.kind.array(np.where(np.isfinite(marks), 0, marks))
        return result.reshape(len(result), *step.shape)

    def rates(self, step: Step, x: np.ndarray) -> np.ndarray:
        if self.kind.all_finite(x) and not (x < 0).any():
            return x
        self.invalid |= ~_all((x >= -ROUNDING) & (x < math.inf))
        return np.where(x < 0, self.kind.array(0.0), x)

    def require(self, step: Step, x: np.ndarray, positive: np.ndarray) -> np.ndarray:
        self.note(np.where(_all(positive > 0), 1, np.inf))
        return x

    def inverse(self, key: Any, z: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        if key not in self.inverses:
            self.inverses[key] = inverted = stacks.inverse(z, self.not_negative(matrix))
            if self.rough is None:
                self.note(stacks.magnification(z, inverted))
        return self.inverses[key]

    def not_negative(self, matrix: np.ndarray) -> np.ndarray:
        self.note(np.where(_all(matrix >= 0), 1, np.inf))
        return matrix

    def solve(self, step: Step, z: np.ndarray, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        inverted = self.inverse(step.args[:2], z, matrix)
        return self.matmul(step, inverted.swapaxes(1, 2) if step.attr else inverted, b)

    def eigen(self, step: Step, matrix: np.ndarray) -> stacks.Eigen:
        if (key := step.args[0]) not in self.eigens:
            if self.rough is None:
                self.eigens[key] = stacks.by_squaring(self.not_negative(matrix))
            else:
                value, vectors, _ = self.rough.eigens[key]
                z, start = self.kind.array(value * (1 + _NUDGE)), self.kind.array(vectors)
                self.eigens[key] = stacks.refined(matrix, z, start, self.kind.last_change)
            self.note(self.eigens[key].magnification)
        return self.eigens[key]

    def perron_root(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        return self.eigen(step, matrix).value

    def perron_vector(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        return self.eigen(step, matrix).vectors[step.attr[1]]

    def perron_gradient(self, step: Step, matrix: np.ndarray) -> np.ndarray:
        w, v = self.eigen(step, matrix).vectors
        return (v / _dot(v, w))[:, :, None] * w[:, None]

    def deflate(self, step: Step, matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
        left, (value, vectors, _) = step.attr[1], self.eigen(step, matrix)
        weights = (vectors[0] * vectors[1]).astype(float)
        others = np.arange(step.shape[0]) != weights.argmax(1)[:, None]
        rest = np.where(others[:, None] & others[:, :, None], matrix, self.kind.array(0.0))
        inverted = self.inverse(step.args[0], value, rest)
        inverted = inverted.swapaxes(1, 2) if left else inverted
        w, v = vectors[left], vectors[not left]
        return group_inverse(w, v, lambda x: stacks.times(inverted, x * others), b, _dot)


def _lined(step: Step, x: np.ndarray) -> np.ndarray:
    """With as many axes as the step's result, so that it broadcasts behind the draws."""
    missing = len(step.shape) + 1 - x.ndim
    return x.reshape(len(x), *(1,) * missing, *x.shape[1:]) if missing else x


def _all(condition: np.ndarray) -> np.ndarray:
    return np.asarray(condition.reshape(len(condition), -1).all(1))


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(1, keepdims=True)
