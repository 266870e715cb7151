"""The chain rule: from the graph of a value to the graph of its derivatives."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from functools import reduce
from operator import add

from symdemog._algebra.array import Array, Shape, as_array, masked, place, stack, zeros
from symdemog._algebra.eigenvalues import imaginary_unit
from symdemog._algebra.primitives import function, unit
from symdemog._algebra.program import in_order
from symdemog._algebra.rules import RULES, differentiable_args
from symdemog._formula.functions import ELEMENTARY

# Their rules multiply by a slope, and among scalars zero times infinity is NaN.
_SCALING = ("multiply", "divide", "power", "function", "primitive")
_PARTS = ("real", "imag")


def probe(shape: Shape = ()) -> Array:
    """A change of size zero, with respect to which a derivative can be taken.

    Each derivative has probes of its own, so nested derivatives cannot be confused.
    """
    return Array("probe", (), shape)


def shifted(x: Array, change: Array) -> Array:
    """``x + change``, where ``change`` is a probe."""
    return Array("shift", (x, change), x.shape)


class Pullback:
    """Runs the rules from some outputs back to ``probes``, as often as needed."""

    def __init__(self, outputs: Sequence[Array], probes: Sequence[Array]) -> None:
        self.probes = probes
        self.nodes = list(probes)
        self.rank = {node: index for index, node in enumerate(probes)}
        for node in in_order(outputs, differentiable_args):
            if any(arg in self.rank for arg in differentiable_args(node)):
                self.rank[node] = len(self.nodes)
                self.nodes.append(node)
        # What lies behind a mask may be NaN or infinite. The model's rates never are.
        self.hidden: set[Array] = set()
        for node in reversed(self.nodes):
            if node.op != "rates" and (
                node in self.hidden or (node.op == "multiply" and node.attr)
            ):
                self.hidden.update(node.args)

    def _share(self, node: Array, g: Array, index: int) -> Array:
        rule = RULES[node.op]
        if node in self.hidden and not node.shape and node.op in _SCALING:
            return masked(g, rule(node, as_array(1), index))
        return rule(node, g, index)

    def __call__(self, seeds: Sequence[tuple[Array, Array]]) -> list[Array]:
        """The derivative, in each probe, of the sum over ``seeds`` of ``<weight, output>``."""
        arriving: dict[int, list[Array]] = {}
        waiting: list[int] = []

        def send(node: Array, g: Array) -> None:
            if g.op == "zeros" or (rank := self.rank.get(node)) is None:
                return
            if rank not in arriving and rank >= len(self.probes):
                heapq.heappush(waiting, -rank)
            is_real = g.is_complex and not node.is_complex
            arriving.setdefault(rank, []).append(function("real", g) if is_real else g)

        for output, weight in seeds:
            send(output, weight)
        while waiting:
            rank = -heapq.heappop(waiting)
            node = self.nodes[rank]
            g = _total(arriving.pop(rank), node.shape)
            for index, arg in enumerate(differentiable_args(node)):
                if arg in self.rank:
                    send(arg, self._share(node, g, index))
        return [_total(arriving.get(rank, []), p.shape) for rank, p in enumerate(self.probes)]


def pushforward(
    output: Array, probes: Sequence[Array], directions: Sequence[Sequence[tuple[int, Array]]]
) -> list[Array]:
    """The change in ``output`` along each direction, given as (position of a probe, change).

    The rules run backwards only. But their result is linear in the weight that they start from,
    so running them once more, over that result, gives the forward derivative.
    """
    if output.is_complex:
        parts = (pushforward(function(name, output), probes, directions) for name in _PARTS)
        return [real + imaginary_unit(output) * imag for real, imag in zip(*parts)]
    weight = probe(output.shape)
    back = Pullback([output], probes)([(output, weight)])
    forward = Pullback(back, [weight])
    return [forward([(back[k], change) for k, change in pairs])[0] for pairs in directions]


def jacobian(output: Array, probes: Sequence[Array]) -> Array:
    """One row for each element of ``output``; one column for each element of the probes.

    The probes are scalars, or there is just one.
    """
    if output.is_complex:
        real, imag = (jacobian(function(name, output), probes) for name in _PARTS)
        return real + imaginary_unit(output) * imag
    rows, columns = output.size, sum(p.size for p in probes)
    scalars = not probes[0].shape
    flat = output.reshape(rows)
    if (rows > 1 and (scalars or columns < rows)) or (scalars and _is_steep(output)):
        directions = [
            [(k, as_array(1)) if scalars else (0, unit(columns, k).reshape(*probes[0].shape))]
            for k in range(columns)
        ]
        return stack(pushforward(flat, probes, directions)).T
    pullback = Pullback([output], probes)
    weights = [unit(rows, i).reshape(*output.shape) for i in range(rows)]
    gradients = [pullback([(output, w if output.shape else as_array(1))]) for w in weights]
    vectors = [stack(g) if scalars else g[0].reshape(columns) for g in gradients]
    return vectors[0].reshape(1, columns) if rows == 1 else stack(vectors)


def _is_steep(output: Array) -> bool:
    """The slope of ``x log x`` is infinite at 0. Run backwards, that infinity meets a rate such as
    ``s*(1 - a)`` at ``a = 1`` and gives NaN for ``s``; run forwards, the entry does not move."""
    nodes = in_order([output], differentiable_args)
    return any(node.op == "function" and ELEMENTARY[node.attr[0]].steep for node in nodes)


def _total(terms: list[Array], shape: Shape) -> Array:
    """The sum, with scattered pieces gathered in one step rather than one array each."""
    if len(terms) == 1:
        return terms[0]
    pieces = [piece for t in terms if t.op == "place" for piece in zip(t.attr, t.args)]
    rest = (term for term in terms if term.op != "place")
    return reduce(add, rest, place(shape, pieces) if pieces else zeros(shape))
