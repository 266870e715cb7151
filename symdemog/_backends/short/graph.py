"""A graph in which the model's definitions stay named, also through derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

from symdemog._algebra.array import Array, as_array, place, take, zeros
from symdemog._algebra.derivatives import jacobian, probe, shifted
from symdemog._algebra.program import Program, in_order

# Lines for the derivatives of the components, beyond which one pass backwards is far shorter.
_MOST_LINES = 150


def with_definitions(program: Program, defined: Mapping[int, str]) -> list[Array]:
    """A node for each step, which is "named" if the step is in ``defined``.

    A derivative that was left to be taken from the finished formula is taken by the rules, where
    those give eigenvectors and sums that have a meaning. It passes through a definition as
    ``∂s/∂b``. Any other is left to be taken line by line.
    """

    @cache
    def uses(node: Array) -> set[str]:
        return {x.attr for x in in_order([node], lambda x: x.args) if x.op == "parameter"}

    @cache
    def slope(node: Array, name: str) -> Array:
        if node.op == "parameter":
            return as_array(1)
        return take(Array("differentiate", (node,), (1, 1), (name,)), 0)

    def derivative(value: Array, names: Sequence[str]) -> Array:
        column = {name: k for k, name in enumerate(names)}
        probes, copies = {}, dict[Array, Array]()
        for node in in_order([value], lambda x: () if x.op == "named" and not x.shape else x.args):
            if node.op == "named" and node.shape:
                copies[node] = copies[node.args[0]]
            elif node.op not in ("parameter", "named"):
                args = tuple(copies[arg] for arg in node.args)
                copies[node] = Array(node.op, args, node.shape, node.attr)
            elif column.keys() & uses(node):
                probes[node] = probe()
                copies[node] = shifted(node, probes[node])
            else:
                copies[node] = node
        if not probes:
            return zeros((value.size, len(names)))
        inner = [
            (k * len(names) + column[name], slope(node, name))
            for k, node in enumerate(probes)
            for name in sorted(column.keys() & uses(node))
        ]
        outer = jacobian(copies[value], list(probes.values()))
        return outer @ place((len(probes), len(names)), inner)

    nodes: list[Array] = []
    for position, step in enumerate(program.steps):
        args = tuple(nodes[arg] for arg in step.args)
        if step.op == "differentiate" and _goes_backwards(args[0], len(step.attr)):
            node = derivative(args[0], step.attr)
        else:
            node = Array(step.op, args, step.shape, step.attr)
        if position in defined and args and uses(node):
            node = Array("named", (node,), (), (defined[position], "a definition of the model"))
        nodes.append(node)
    return nodes


def _goes_backwards(value: Array, count: int) -> bool:
    """Through eigenvectors, or a sum of sums, that would bring in sums that have no meaning."""
    sizes, summed = [0], set[Array]()
    for node in in_order([value], lambda x: x.args):
        is_nested = node.op == "solve" and node.args[2] in summed
        if is_nested or node.op in ("perron_vector", "perron_gradient"):
            sizes.append(node.shape[0])
        if node.op == "solve" or not summed.isdisjoint(node.args):
            summed.add(node)
        if node.op == "differentiate":
            return False
    return value.size == 1 and not 0 < count * max(sizes) <= _MOST_LINES
