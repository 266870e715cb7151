"""Vectors, matrices and lists, whose cells are text: a number, a formula, or a quoted string."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symdemog._errors import InputError
from symdemog._files.scripts.syntax import Node
from symdemog._formula.parser import MOST_CHARACTERS
from symdemog._model.entries import MOST_STAGES, too_many_stages

Names = list[str] | None
QUOTE = '"'

_ATOM = re.compile(r"`[^`]*`|(?<![\w.])[\d.]+[eE][-+]?\d+")
# The least that the left and the right side must bind, to need no brackets.
_BINDING = {"+": (1, 2), "-": (1, 2), "*": (2, 3), "/": (2, 3), "^": (4, 4)}


@dataclass(frozen=True, eq=False)
class Array:
    """``cells`` has one axis for a vector of R, and at least two in MATLAB.

    ``corner`` is what the rows are called. ``code`` is that of an ``expression`` of R.
    """

    cells: np.ndarray
    names: tuple[Names, ...] = ()
    corner: str = ""
    code: tuple[Node, ...] = ()
    is_frame: bool = False

    def __post_init__(self) -> None:
        if any(x is not None and len(x) != n for x, n in zip(self.names, self.cells.shape)):
            raise InputError("the number of names is not that of the rows or columns.")

    @property
    def flat(self) -> list[Any]:
        """The cells by column, as both languages count them."""
        return self.cells.ravel("F").tolist()

    @property
    def is_vector(self) -> bool:
        return self.cells.size == max(self.cells.shape)

    @property
    def is_square(self) -> bool:
        return self.cells.ndim == 2 and len(self.cells) == self.cells.shape[1] > 0

    def labels(self, axis: int) -> Names:
        return self.names[axis] if axis < len(self.names) else None

    def labelled(self, axis: int, names: Names) -> Array:
        labels = (names if k == axis else self.labels(k) for k in range(self.cells.ndim))
        return replace(self, names=tuple(labels))

    def transposed(self) -> Array:
        if self.cells.ndim > 2:
            raise InputError("only a matrix can be transposed.")
        if self.cells.ndim == 1:
            return Array(self.cells[None, :], (None, self.labels(0)))
        corner = {"from": "to", "to": "from", "fate": "from"}.get(self.corner, "")
        return Array(self.cells.T, (self.labels(1), self.labels(0)), corner, (), self.is_frame)


@dataclass(frozen=True, eq=False)
class Items:
    """A list of R, or a struct or cell array of MATLAB. An item may be an error."""

    values: list[Any]
    names: list[str | None]

    def get(self, name: str) -> Any:
        return self.values[self.names.index(name)] if name in self.names else None

    def with_item(self, name: str, value: Any) -> Items:
        if name not in self.names:
            return Items([*self.values, value], [*self.names, name])
        values = [value if key == name else x for key, x in zip(self.names, self.values)]
        return Items(values, self.names)


Value = Array | Items


def vector(cells: Sequence[Any], names: Names = None) -> Array:
    check_size(len(cells))
    return Array(np.array(cells, dtype=object), (names,))


def shaped(cells: Sequence[str], shape: Sequence[int], by_row: bool = False) -> Array:
    """One cell fills any shape. R would repeat several too, which hides a missing entry."""
    check_size(*shape)
    if len(cells) == 1:
        return Array(np.full(shape, cells[0], dtype=object))
    if len(cells) != np.prod(shape) or not cells:
        sizes = " and ".join(f"{n} {x}" for n, x in zip(shape, ("rows", "columns", "layers")))
        raise InputError(f"{len(cells)} entries do not fill {sizes}.")
    return Array(np.array(cells, dtype=object).reshape(shape, order="C" if by_row else "F"))


def diagonal(cells: Sequence[str], shape: Sequence[int], offset: int = 0) -> Array:
    array, steps = shaped(["0"], shape), np.arange(min(shape) - abs(offset))
    if len(cells) not in (1, len(steps)):
        raise InputError(f"{len(cells)} entries do not fill a diagonal of {len(steps)}.")
    array.cells[steps + max(-offset, 0), steps + max(offset, 0)] = np.array(cells, dtype=object)
    return array


def stacked(blocks: list[np.ndarray], what: str) -> np.ndarray:
    """Matrices one above the other. ``what`` is "row", or "column" if they are transposed."""
    for k, block in enumerate(blocks, 1):
        if block.ndim != 2 or block.shape[1] != blocks[0].shape[1]:
            raise InputError(
                f"{what} {k} has {block.shape[-1]} entries, and {what} 1 has {blocks[0].shape[1]}."
            )
    check_size(sum(block.size for block in blocks))
    return np.concatenate(blocks) if blocks else np.empty((0, 0), dtype=object)


def check_size(*shape: int) -> None:
    if min(shape, default=0) < 0:
        raise InputError("a size is negative.")
    if max(np.prod(shape, dtype=float), *shape) > MOST_STAGES**2:
        raise too_many_stages()


def joined(left: str, sign: str, right: str) -> str:
    """The formula of an operation on two cells."""
    if "NA" in (left, right):
        return "NA"
    if len(left) + len(right) > MOST_CHARACTERS:
        raise InputError(f"a formula is above the limit of {MOST_CHARACTERS:,} characters.")
    left, right = map(bracketed, (left, right), _BINDING[sign])
    return f"{left} {sign} {right}" if sign in "+-" else f"{left}{sign}{right}"


def tidily_joined(left: str, sign: str, right: str) -> str:
    """The same without the zeros and ones that arithmetic on whole matrices brings."""
    if "NA" not in (left, right) and QUOTE not in (left[0], right[0]):
        if (sign == "*" and "0" in (left, right)) or (sign == "/" and left == "0" != right):
            return "0"
        if right == ("0" if sign in "+-" else "1"):
            return left
        if (left, sign) in (("0", "+"), ("1", "*")):
            return right
    return joined(left, sign, right)


def bracketed(cell: str, least: int = 4) -> str:
    """``cell``, in brackets unless it binds as tightly as a sum (1), product, power or name (4)."""
    if cell[0] == QUOTE:
        raise InputError(f"the text {cell[1:41]!r} is used as a number.")
    flat, count = _ATOM.sub("x", cell), 1
    while count:
        flat, count = re.subn(r"\([^()]*\)", "x", flat)
    signs = (r".[-+]", r"[-*/]", r"\^", "")
    binding = next(k for k, sign in enumerate(signs, 1) if re.search(sign, flat))
    return cell if binding >= least else f"({cell})"


def corner_of(axes: Sequence[str | None]) -> str:
    """What the rows are called, given the names of R's dimnames."""
    rows, columns = ((x or "").lower() for x in [*axes, None, None][:2])
    return "from" if columns in ("to", "fate") else rows
