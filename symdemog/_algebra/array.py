"""Scalars, vectors and matrices as nodes of a graph: what to compute, but not how.

In a product of arrays, zero times anything is zero, infinity and NaN included: no individuals
times an endless life is no time at all. A product of two scalars follows IEEE arithmetic.
Division by zero is NaN.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from symdemog._formula.functions import ELEMENTARY
from symdemog._formula.tree import exact, is_huge

Shape = tuple[int, ...]


class Array:
    """A number, vector or matrix within a formula.

    It is the result of the primitive ``op`` on ``args``; ``attr`` is its fixed data.
    Arithmetic, ``@``, ``.T``, ``.sum`` and indexing by position work as in NumPy.
    """

    __slots__ = ("args", "attr", "is_complex", "op", "shape")
    __array_ufunc__ = None

    def __init__(self, op: str, args: tuple[Array, ...], shape: Shape, attr: Any = None) -> None:
        self.op, self.args, self.shape, self.attr = op, args, shape, attr
        # Only eigenvalues are complex, and what follows from them other than through a part.
        self.is_complex = op == "spectrum"
        for arg in args:
            if arg.is_complex:
                self.is_complex = op != "function" or not ELEMENTARY[attr[0]].is_part

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __add__(self, other: Any) -> Array:
        other = as_array(other)
        shape = _common(self, other)
        if self.op == "zeros" or other.op == "zeros":
            return broadcast(other if self.op == "zeros" else self, shape)
        if self.op == other.op == "number":
            return as_array(self.attr + other.attr)
        return Array("add", (self, other), shape)

    def __mul__(self, other: Any) -> Array:
        other = as_array(other)
        shape = _common(self, other)
        for factor, rest in ((self, other), (other, self)):
            if factor.op == "zeros" and (shape or rest.op in ("zeros", "number")):
                return zeros(shape)
            if factor.op == "number" and factor.attr == 1:
                return rest
        return Array("multiply", (self, other), shape)

    def __neg__(self) -> Array:
        if self.op == "number":
            return as_array(-self.attr)
        if self.op in ("zeros", "negate"):
            return self.args[0] if self.args else self
        return Array("negate", (self,), self.shape)

    def __abs__(self) -> Array:
        return Array("function", (self,), self.shape, ("abs",))

    def __truediv__(self, other: Any) -> Array:
        other = as_array(other)
        return Array("divide", (self, other), _common(self, other))

    def __pow__(self, other: Any) -> Array:
        other = as_array(other)
        if other.op == "zeros":
            return ones(_common(self, other))
        if other.op == "number" and other.attr == 1:
            return self
        return Array("power", (self, other), _common(self, other))

    def __matmul__(self, other: Any) -> Array:
        other = as_array(other)
        if not (self.shape and other.shape and self.shape[-1] == other.shape[0]):
            raise ValueError(f"cannot multiply shapes {self.shape} and {other.shape}")
        shape = self.shape[:-1] + other.shape[1:]
        if self.op == "zeros" or other.op == "zeros":
            return zeros(shape)
        return Array("matmul", (self, other), shape)

    def __sub__(self, other: Any) -> Array:
        return self + -as_array(other)

    def __radd__(self, other: Any) -> Array:
        return as_array(other) + self

    def __rsub__(self, other: Any) -> Array:
        return as_array(other) - self

    def __rmul__(self, other: Any) -> Array:
        return as_array(other) * self

    def __rtruediv__(self, other: Any) -> Array:
        return as_array(other) / self

    def __rpow__(self, other: Any) -> Array:
        return as_array(other) ** self

    def __rmatmul__(self, other: Any) -> Array:
        return as_array(other) @ self

    @property
    def T(self) -> Array:
        if self.ndim < 2:
            return self
        if self.op == "transpose":
            return self.args[0]
        return Array("transpose", (self,), self.shape[::-1])

    def sum(self, axis: int | None = None) -> Array:
        if not self.shape:
            return self
        shape = () if axis is None else self.shape[:axis] + self.shape[axis + 1 :]
        return zeros(shape) if self.op == "zeros" else Array("sum", (self,), shape, axis)

    def reshape(self, *shape: int) -> Array:
        if math.prod(shape) != self.size:
            raise ValueError(f"cannot reshape {self.shape} to {shape}")
        if self.op == "zeros":
            return zeros(shape)
        return self if shape == self.shape else Array("reshape", (self,), shape)

    def __getitem__(self, key: Any) -> Array:
        return take(self, np.arange(self.size).reshape(self.shape)[key])

    def __bool__(self) -> bool:
        raise TypeError("an Array has no value yet, so a formula cannot branch on it")

    def __repr__(self) -> str:
        return f"<Array {self.op} {self.shape}>"


def as_array(value: Any) -> Array:
    """A number, an array of numbers or of scalars in progress, as an ``Array``."""
    if isinstance(value, Array):
        return value
    if type(value) is int and 0 < value < 2**53:
        return Array("number", (), (), Fraction(value))
    if isinstance(inner := getattr(value, "_array", None), Array):
        return inner
    if hasattr(value, "_mpf_"):
        sign, mantissa, exponent, _ = value._mpf_
        value = (-1) ** sign * mantissa * Fraction(2) ** exponent if mantissa else float(value)
    if isinstance(value, numbers.Rational):
        rational = Fraction(int(value.numerator), int(value.denominator))
        if is_huge(rational):
            return as_array(float(rational))
        return Array("number", (), (), rational) if rational else zeros(())
    if isinstance(value, numbers.Real | Decimal) and math.isfinite(value):
        return as_array(Fraction(value) if isinstance(value, Decimal) else exact(float(value)))
    values = np.asarray(value)
    if values.dtype.kind in "biuf":
        values = values.astype(float, copy=False)
        return Array("constant", (), values.shape, values) if values.any() else zeros(values.shape)
    if values.dtype != object or not values.shape:
        raise TypeError(f"expected numbers, not {type(value).__name__}")
    return stack([as_array(item) for item in values.flat]).reshape(*values.shape)


def parameter(name: Any, shape: Shape = ()) -> Array:
    return Array("parameter", (), shape, name)


def zeros(shape: Shape) -> Array:
    return Array("zeros", (), shape)


def ones(shape: Shape | int) -> Array:
    return as_array(1) if shape == () else as_array(np.ones(shape))


def broadcast(x: Array, shape: Shape) -> Array:
    if x.op == "zeros":
        return zeros(shape)
    return x if x.shape == shape else Array("broadcast", (x,), shape)


def masked(mask: Array, x: Array) -> Array:
    """``mask * x``, but 0 wherever ``mask`` is, even for scalars and in derivatives."""
    shape = _common(mask, x)
    if "zeros" in (mask.op, x.op):
        return zeros(shape)
    return Array("multiply", (mask, x), shape, "masked")


def factors_of(x: Array, depth: int = 8) -> list[Array]:
    """Those of a product. One that is smaller than the whole is not taken apart."""
    if x.op != "multiply" or x.attr or not depth:
        return [x]
    return [f for y in x.args for f in (factors_of(y, depth - 1) if y.shape == x.shape else [y])]


def take(x: Array, positions: Any) -> Array:
    """The elements at flat ``positions``: one integer, or an integer array of any shape."""
    if np.ndim(positions):
        positions = np.asarray(positions, dtype=np.intp)
        shape = positions.shape
        return zeros(shape) if x.op == "zeros" else Array("take", (x,), shape, positions)
    return zeros(()) if x.op == "zeros" else Array("take", (x,), (), int(positions))


def place(shape: Shape, pieces: Iterable[tuple[Any, Array]]) -> Array:
    """Zeros, to which each piece is added at its flat positions: the reverse of ``take``."""
    kept = [(positions, piece) for positions, piece in pieces if piece.op != "zeros"]
    if not kept:
        return zeros(shape)
    positions, args = zip(*kept)
    return Array("place", args, shape, positions)


def stack(rows: Sequence[Any]) -> Array:
    """Scalars as a vector, or vectors as the rows of a matrix."""
    arrays = [as_array(row) for row in rows]
    inner = arrays[0].shape if arrays else ()
    if any(row.shape != inner for row in arrays):
        raise ValueError("cannot stack arrays of different shapes")
    if inner:
        spots = np.arange(len(arrays) * arrays[0].size).reshape(len(arrays), *inner)
        return place(spots.shape, zip(spots, arrays))
    if arrays and all(row.op == "take" and row.args == arrays[0].args for row in arrays):
        return take(arrays[0].args[0], [row.attr for row in arrays])
    return place((len(arrays),), enumerate(arrays))


def _common(a: Array, b: Array) -> Shape:
    if a.shape == b.shape or not (a.shape and b.shape):
        return a.shape or b.shape
    return np.broadcast_shapes(a.shape, b.shape)
