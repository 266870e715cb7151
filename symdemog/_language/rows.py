"""A vector is neither a row nor a column. Where that matters, the way it was written decides."""

from __future__ import annotations

from operator import mul

from symdemog._algebra.array import Array
from symdemog._errors import InputError
from symdemog._formula.tree import Formula
from symdemog._language.labels import elementwise, matmul
from symdemog._language.matrices import matrix_function
from symdemog._language.sums import Builder


def is_row(builder: Builder, node: Formula) -> bool:
    """Whether a vector was written as a row: transposed, or to the left of a matrix."""
    node = builder.scope.products.get(node, node)
    if node.kind in ("name", "call") and node.value in builder.scope.definitions:
        return node.value not in builder.local and is_row(
            builder, builder.scope.definitions[node.value][1]
        )
    if node.kind == "matmul":
        return builder.scope.dimensions.get(node.parts[0]) == 1
    if node.kind == "call" and node.value in ("transpose", "kron"):
        return is_row(builder, node.parts[0]) == (node.value == "kron")
    vectors = (x for x in node.parts if builder.scope.dimensions.get(x) == 1)
    return node.kind not in ("call", "index") and any(is_row(builder, x) for x in vectors)


def beside(builder: Builder, node: Formula) -> Array:
    """Two factors side by side, as in print."""
    (first, second), (a, b) = node.parts, map(builder.array, node.parts)
    if not (a.shape and b.shape):
        builder.scope.products[node] = Formula("multiply", node.parts)
        return elementwise(mul, a, b)
    if a.ndim == b.ndim == 1 and not is_row(builder, first):
        if not is_row(builder, second):
            raise InputError(
                "two vectors side by side may be their inner product, or their product entry "
                r"by entry. Write v^\top w or v \circ w."
            )
        builder.scope.products[node] = Formula("call", node.parts, "outer")
        return matrix_function("outer", [a, b])
    builder.scope.products[node] = Formula("matmul", node.parts)
    return matmul(a, b)
