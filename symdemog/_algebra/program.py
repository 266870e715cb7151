"""A graph as a flat list of steps, in which equal work appears once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.array import Array, Shape

IN_NAMES = 2


class Step(NamedTuple):
    op: str
    args: tuple[int, ...]
    shape: Shape
    attr: Any

    @property
    def is_kernel(self) -> bool:
        """Whether it is a dense matrix of rates from one formula."""
        return self.op == "rates" and len(self.shape) == 2


class Program(NamedTuple):
    """Plain data, so it pickles. ``args`` and ``outputs`` are positions in ``steps``."""

    steps: list[Step]
    outputs: list[int]

    @property
    def parameters(self) -> list[str]:
        return [step.attr for step in self.steps if step.op == "parameter"]

    @property
    def has_kernel(self) -> bool:
        return any(step.is_kernel for step in self.steps)

    def upto(self, *outputs: int) -> Program:
        """The program for some of the steps only."""
        needed = set(outputs)
        for index in range(max(outputs), -1, -1):
            if index in needed:
                needed.update(self.steps[index].args)
        position = {old: new for new, old in enumerate(sorted(needed))}
        steps = [
            self.steps[old]._replace(args=tuple(position[arg] for arg in self.steps[old].args))
            for old in position
        ]
        return Program(steps, [position[output] for output in outputs])


def in_order(outputs: Iterable[Any], below: Callable[[Any], Iterable[Any]]) -> list[Any]:
    """Every node under ``outputs``, each after those it needs. Iterative: graphs can be deep."""
    order: list[Any] = []
    seen = set()
    stack = [(None, iter(outputs))]
    while stack:
        node, pending = stack[-1]
        for child in pending:
            if child not in seen:
                seen.add(child)
                stack.append((child, iter(below(child))))
                break
        else:
            order.append(node)
            stack.pop()
    return order[:-1]


def schedule(
    outputs: Sequence[Array], *, readable: int = False, probed: bool = False, cells: bool = True
) -> Program:
    """The program for ``outputs``. ``readable`` takes the branch of ``either`` for closed forms.

    With a ``readable`` of ``IN_NAMES``, it takes that of ``in_names`` too. ``probed`` keeps each
    "shift", which changes no value, as a step. Without ``cells``, a kernel has no arguments.
    """

    def below(node: Array) -> tuple[Array, ...]:
        if node.op == "either":
            return (node.args[readable >= (node.attr or 1)],)
        if node.op == "rates" and node.ndim == 2 and not cells:
            return ()
        if node.op == "shift":
            return () if probed else node.args[:1]
        return node.args

    steps: list[Step] = []
    position: dict[Array, int] = {}
    known: dict[Hashable, int] = {}
    for node in in_order(outputs, below):
        if node.op in ("either", "label") or (node.op == "shift" and not probed):
            position[node] = position[below(node)[0]]
            continue
        args = tuple([position[arg] for arg in below(node)])
        key = (node.op, args, node.shape, _key(node.attr))
        position[node] = known.setdefault(key, len(steps))
        if position[node] == len(steps):
            steps.append(Step(node.op, args, node.shape, node.attr))
    return Program(steps, [position[output] for output in outputs])


def _key(attr: Any) -> Hashable:
    if isinstance(attr, np.ndarray):
        return attr.tobytes() if attr.size <= 10_000 else id(attr)
    return tuple(map(_key, attr)) if type(attr) is tuple else attr
