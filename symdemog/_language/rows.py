"""A vector is neither a row nor a column. Where that matters, the way it was written decides."""

from __future__ import annotations

from operator import mul

from symdemog._algebra.array import Array
from symdemog._errors import InputError
from symdemog._formula.tree import Formula
from symdemog._language.labels import elementwise, matmul
from symdemog._language.matrices import matrix_function
from symdemog._language.sums import Builder

_TWO_WAYS = {
    "abs": (
        1,
        "bars around an array may be read as abs of each entry or as a norm or the determinant",
    ),
    "exp": (2, "the exponential of a matrix may be read as exp of each entry or as expm"),
    "invert": (2, "division by a matrix may be read as division by each entry or as its inverse"),
}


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


def require_one_reading(builder: Builder, pasted: Formula) -> None:
    """What print leaves open about an array, once its shape is known."""
    for node in pasted.walk():
        kind = node.value if node.kind == "call" else node.kind
        if kind in _TWO_WAYS and node.parts:
            least, readings = _TWO_WAYS[kind]
            if builder.scope.dimensions.get(node.parts[0], 0) >= least:
                raise InputError(f"{readings}. Write this formula without LaTeX.")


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
