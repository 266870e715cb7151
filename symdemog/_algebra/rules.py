"""One derivative rule for each primitive, written in the algebra itself.

A rule takes a node, the derivative ``g`` of the final result with respect to that node, and the
position of an argument. It returns the derivative with respect to that argument. The rules of
``solve`` and the dominant eigenvalue are proved in ``derivations/derivative-rules``.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import mul

from symdemog._algebra.array import Array, broadcast, factors_of, masked, place, take
from symdemog._algebra.eigenvalues import part_rule, spectrum_rule
from symdemog._algebra.graph import Graph
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import (
    ARRAY_FUNCTIONS,
    deflate,
    either,
    log,
    outer,
    perron_gradient,
    perron_vector,
    solve,
    unit,
)
from symdemog._formula.functions import ELEMENTARY

Rule = Callable[[Array, Array, int], Array]
# From this many rows and columns on, it pays to spare passes over a whole matrix.
_MANY = 60


def differentiable_args(node: Array) -> tuple[Array, ...]:
    """The leading arguments through which a change can pass."""
    if node.op == "function" and ELEMENTARY[node.attr[0]].is_step:
        return ()
    return node.args[:1] if node.op in ("require", "either") else node.args


def _same(node: Array, g: Array, index: int) -> Array:
    """Pass ``g`` on, summed over any axes that broadcasting added."""
    shape = node.args[index].shape
    if g.ndim == 2 and min(g.shape) >= _MANY and shape in ((), (1, g.shape[1])):
        g = _sum_down(g).reshape(1, g.shape[1])
    if not shape:
        return g.sum()
    while g.ndim > len(shape):
        g = g.sum(0)
    for axis, length in enumerate(shape):
        if length != g.shape[axis]:
            g = g.sum(axis).reshape(*g.shape[:axis], 1, *g.shape[axis + 1 :])
    return g


def _sum_down(x: Array) -> Array:
    """``x.sum(0)``, with the factors that are the same down each column taken out."""
    if x.op == "add" and all(term.op == "multiply" and term.shape == x.shape for term in x.args):
        return _sum_down(x.args[0]) + _sum_down(x.args[1])
    rows, cells = [], []
    for factor in factors_of(x, 4):
        if factor.shape in ((), (1, x.shape[1])):
            rows.append(factor.reshape(factor.size))
        else:
            cells.append(factor)
    return reduce(mul, rows, reduce(mul, cells).sum(0))


def _over(g: Array, x: Array) -> Array:
    # As a product, so that a cell nobody asked for (g = 0) cannot spoil the rest with 0/0.
    return g * (1 / x) if g.shape else g / x


def _multiply(node: Array, g: Array, index: int) -> Array:
    other = node.args[1 - index]
    if node.attr:
        return _same(node, masked(other, g) if index else masked(g, other), index)
    return _same(node, g * other, index)


def _either(node: Array, g: Array, index: int) -> Array:
    readable = node.args[1]
    return either(g, readable) if readable.op == "refusal" else g


def _divide(node: Array, g: Array, index: int) -> Array:
    share = _over(g, node.args[1])
    return _same(node, share if index == 0 else -(share * node), index)


def _power(node: Array, g: Array, index: int) -> Array:
    base, exponent = node.args
    slope = exponent * base ** (exponent - 1) if index == 0 else node * log(base)
    return _same(node, g * slope, index)


def _function(node: Array, g: Array, index: int) -> Array:
    name, *fixed = node.attr
    if node.args[0].is_complex and not node.is_complex:
        return part_rule(node, g)
    slope = ELEMENTARY[name].slope
    assert slope is not None
    return g * slope(ARRAY_FUNCTIONS, node.args[0], node, *fixed)


def _matmul(node: Array, g: Array, index: int) -> Array:
    a, b = node.args
    if a.ndim == b.ndim == 1:
        return g * node.args[1 - index]
    if index == 0:
        return outer(g, b) if b.ndim == 1 else g @ b.T
    return outer(a, g) if a.ndim == 1 else a.T @ g


def _sum(node: Array, g: Array, index: int) -> Array:
    shape, axis = node.args[0].shape, node.attr
    if axis is not None:
        g = g.reshape(*shape[:axis], 1, *shape[axis + 1 :])
    return broadcast(g, shape)


def _solve(node: Array, g: Array, index: int) -> Array:
    z, matrix, _ = node.args
    y = solve(z, matrix if node.attr else matrix.T, g)
    if index == 0:
        return -(y * node).sum()
    if index == 2:
        return y
    first, second = (node, y) if node.attr else (y, node)
    return outer(first, second) if node.ndim == 1 else first @ second.T


def _perron_root(node: Array, g: Array, index: int) -> Array:
    (matrix,) = node.args
    gradient, pattern = perron_gradient(matrix, node.attr), pattern_of(matrix, probed=True)
    # With one stage on loops, as for R0 with one type of newborn, the root is that stage's entry.
    # It then has a derivative even at 0, where it ties with all the other stages.
    stays = pattern.diagonal()
    if stays.sum() == 1 and len(Graph(pattern).groups()) == len(stays):
        entry = unit(matrix.size, int(stays.argmax()) * (len(stays) + 1)).reshape(*matrix.shape)
        gradient = either(entry, gradient)
    return g * gradient


def _perron_vector(node: Array, g: Array, index: int) -> Array:
    root, left = node.attr
    y = deflate(node.args[0], g - g @ node, root, not left)
    return outer(node, y) if left else outer(y, node)


def _perron_gradient(node: Array, g: Array, index: int) -> Array:
    (matrix,), root = node.args, node.attr
    w, v = perron_vector(matrix, root), perron_vector(matrix, root, left=True)
    v = v / (v @ w)
    return outer(deflate(matrix, v @ g, root, left=True), w) + outer(
        v, deflate(matrix, g @ w, root)
    )


def _deflate(node: Array, g: Array, index: int) -> Array:
    (matrix, b), (root, left) = node.args, node.attr
    y = deflate(matrix, g, root, not left)
    if index == 1:
        return y
    gradient = perron_gradient(matrix, root)
    gradient = gradient.T if left else gradient
    result = (
        outer(y, node)
        - (y @ node) * gradient
        - outer(gradient @ g, deflate(matrix, node, root, left))
        - outer(deflate(matrix, y, root, not left), b @ gradient)
    )
    return result.T if left else result


RULES: dict[str, Rule] = {
    **dict.fromkeys(("add", "broadcast", "shift", "label", "rates", "require"), _same),
    "either": _either,
    "negate": lambda node, g, index: -g,
    "transpose": lambda node, g, index: g.T,
    "reshape": lambda node, g, index: g.reshape(*node.args[0].shape),
    "take": lambda node, g, index: place(node.args[0].shape, [(node.attr, g)]),
    "place": lambda node, g, index: take(g, node.attr[index]),
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "function": _function,
    "matmul": _matmul,
    "sum": _sum,
    "solve": _solve,
    "perron_root": _perron_root,
    "perron_vector": _perron_vector,
    "perron_gradient": _perron_gradient,
    "deflate": _deflate,
    "spectrum": spectrum_rule,
    "primitive": lambda node, g, index: node.attr.rule(node, g, index),
}
