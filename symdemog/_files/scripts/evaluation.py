"""What R and MATLAB share in working out an expression: arithmetic on formulas, and indexing."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from symdemog._errors import InputError, unknown
from symdemog._files.scripts.arrays import (
    QUOTE,
    Array,
    Items,
    Names,
    Value,
    bracketed,
    check_size,
    joined,
    tidily_joined,
    vector,
)
from symdemog._files.scripts.rates import Rates, free, free_names, singled
from symdemog._files.scripts.syntax import Node
from symdemog._model.entries import MOST_STAGES

REMEDY = "Write the matrix out, or save it with write.csv, saveRDS or writematrix."
# In cells made. A formula costs as much as _FORMULA cells.
_MOST_WORK, _FORMULA = 15 * MOST_STAGES**2, 20
_FUNCTIONS = {x: x for x in ("exp", "log", "sqrt", "abs", "logistic", "logit")}
_FUNCTIONS |= {"plogis": "logistic", "qlogis": "logit"}
_COMPARISONS: dict[str, Any] = {
    "==": np.equal,
    "!=": np.not_equal,
    "~=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
}


class Evaluator:
    """``known`` gives a variable's value or None, and raises if it could not be followed."""

    constants: dict[str, Value]

    def __init__(self, known: Callable[[str], Value | None]) -> None:
        self.known, self.rates, self.work = known, Rates(), 0

    def value(self, node: Node) -> Value:
        kind = node.kind
        if kind in ("number", "string"):
            return self.single(node.text if kind == "number" else QUOTE + node.text)
        if kind == "name":
            found = self.known(node.text) or self.constants.get(node.text)
            found = found or self.single(free(node.text))
        elif kind == "()":
            found = self.value(node.parts[0])
            if isinstance(found, Array) and found.cells.size == 1 and found.flat[0][0] != QUOTE:
                return self.each(found, bracketed)
        elif kind == "sign" and node.text in "+-":
            found = self.array(node.parts[0])
            found = found if node.text == "+" else self.each(found, _negated)
        elif kind in _COMPARISONS:
            truths = _COMPARISONS[kind](
                *self.aligned(*map(self.numbers, map(self.array, node.parts)))
            )
            found = Array(np.where(truths, "TRUE", "FALSE").astype(object))
        elif kind == "$":
            found = self.member(self.value(node.parts[0]), node.text)
        else:
            found = self.special(node)
        self.spend(found.cells.size if isinstance(found, Array) else len(found.values))
        return found

    def special(self, node: Node) -> Value:
        """What each language has of its own."""
        raise NotImplementedError

    def assigned(self, target: Node, value: Value) -> Value:
        """The variable at the root of ``target``, once ``value`` is put there."""
        raise NotImplementedError

    def single(self, cell: str) -> Array:
        raise NotImplementedError

    def aligned(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
        """Two arrays in one shape, for arithmetic cell by cell."""
        raise NotImplementedError

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > _MOST_WORK:
            raise InputError(f"the script takes too many steps to follow. {REMEDY}")

    def array(self, node: Node) -> Array:
        return as_array(self.value(node))

    def refuse(self, node: Node) -> NoReturn:
        if node.kind in ("call", "(") and node.parts[0].kind == "name":
            what = f"{node.parts[0].text}(...) is an unknown function here"
        elif node.kind in ("function", "control"):
            what = "a function, a branch or a loop is not followed"
        elif node.kind == "empty":
            what = "an entry is left out. Is there a comma too many? It is not filled in"
        else:
            what = f"{node.text or node.kind!r} is not followed here"
        raise InputError(f"{what}, since scripts are not run. {REMEDY}")

    def member(self, owner: Value, name: str) -> Value:
        if isinstance(owner, Array):
            if not owner.is_frame or name not in (top := owner.labels(1) or []):
                raise InputError(f"{name!r} is taken from something that is no list written out.")
            return Array(owner.cells[:, top.index(name)])
        if (found := owner.get(name)) is None:
            raise unknown("element", name, filter(None, owner.names))
        return item(found)

    def each(self, array: Array, change: Callable[[str], str]) -> Array:
        self.spend(_FORMULA * array.cells.size)
        return replace(array, cells=np.frompyfunc(change, 1, 1)(array.cells), code=())

    def elementary(self, name: str, arguments: tuple[Node, ...]) -> Array | None:
        if name not in _FUNCTIONS or len(arguments) != 1:
            return None
        return self.each(
            self.array(arguments[0]),
            lambda x: x if x == "NA" else f"{_FUNCTIONS[name]}({singled(bracketed(x, 1))})",
        )

    def arithmetic(self, left: Array, sign: str, right: Array) -> Array:
        if left.code or right.code:
            raise InputError("an expression cannot be computed with until it is evaluated.")
        a, b = self.aligned(left.cells, right.cells)
        self.spend(_FORMULA * a.size)
        join = joined if a.size == 1 else tidily_joined
        cells = np.frompyfunc(lambda x, y: singled(join(x, sign, y)), 2, 1)(a, b)
        # As in R, a result is named after the first side that has names.
        named = [x for x in (left, right) if x.cells.shape == a.shape and any(x.names)]
        return Array(cells, named[0].names, named[0].corner) if named else Array(cells)

    def product(self, left: Array, right: Array) -> Array:
        if not left.cells.ndim == right.cells.ndim == 2 or left.cells.shape[1] != len(right.cells):
            raise InputError("the sizes in the product of matrices do not fit.")
        check_size(len(left.cells), right.cells.shape[1])
        cells = np.full((len(left.cells), right.cells.shape[1]), "0", dtype=object)
        has_gaps = "NA" in left.flat or "NA" in right.flat
        for k, (column, row) in enumerate(zip(left.cells.T, right.cells)):
            rows, columns = (np.flatnonzero((x != "0") | has_gaps) for x in (column, row))
            self.spend(2 * _FORMULA * len(rows) * len(columns))
            for i in rows:
                for j in columns:
                    term = tidily_joined(left.cells[i, k], "*", row[j])
                    cells[i, j] = singled(tidily_joined(cells[i, j], "+", term))
        return Array(cells, (left.labels(0), right.labels(1)))

    def total(self, array: Array, sign: str) -> Array:
        result = "0" if sign == "+" else "1"
        self.spend(_FORMULA * array.cells.size)
        for cell in array.flat:
            result = tidily_joined(result, sign, singled(cell))
        return self.single(result)

    def numbers(self, array: Array) -> np.ndarray:
        self.spend(_FORMULA * array.cells.size)
        return np.frompyfunc(self.rates.number, 1, 1)(array.cells).astype(float)

    def integers(self, array: Array) -> list[int]:
        numbers = self.numbers(array).ravel("F").tolist()
        if not all(abs(x) < 1e9 and x == int(x) for x in numbers):
            raise InputError("a size or an index must be a whole number.")
        return list(map(int, numbers))

    def integer(self, array: Array) -> int:
        if array.cells.size != 1:
            raise InputError("a size must be one whole number.")
        return self.integers(array)[0]

    def steps(self, first: int, last: int, step: int) -> list[str]:
        if not step:
            raise InputError("a range has a step of 0.")
        steps = range(first, last + int(math.copysign(1, step)), step)
        check_size(len(steps))
        return list(map(str, steps))

    def measured(self, array: Array) -> Array:
        """Refuses a name without a value, which may stand for any number of rates."""
        if array.cells.size == 1 and (names := free_names(array.flat)):
            raise InputError(f"{min(names)} is not written out in the script. {REMEDY}")
        return array

    def places(self, key: Array | None, size: int, names: Names, may_omit: bool) -> np.ndarray:
        """The places along an axis that an index picks, from 0. They may lie past its end."""
        if key is None:
            return np.arange(size)
        cells = key.flat
        if cells and all(cell[0] == QUOTE for cell in cells):
            for cell in cells:
                if cell[1:] not in (names or ()):
                    raise unknown("name", cell[1:], names or ())
            return np.array([(names or []).index(cell[1:]) for cell in cells])
        if cells and set(cells) <= {"TRUE", "FALSE"}:
            if len(cells) != size:
                raise InputError(f"{len(cells)} truth values pick among {size} entries.")
            return np.flatnonzero(np.array(cells) == "TRUE")
        places = np.array(self.integers(key), int)
        if may_omit and cells and (places < 0).all():
            return np.setdiff1d(np.arange(size), -places - 1)
        if (places < 1).any():
            raise InputError("an index is below 1.")
        return places - 1


def as_array(value: Value) -> Array:
    if isinstance(value, Items):
        raise InputError("expected numbers, and found a list.")
    return value


def item(found: Value | InputError) -> Value:
    if isinstance(found, InputError):
        raise found
    return found


def taken(cells: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    """The cells where the places of each axis cross."""
    if len(places) != cells.ndim:
        raise InputError(f"{len(places)} indices are given for {cells.ndim} dimensions.")
    if any(len(x) and x.max() >= size for x, size in zip(places, cells.shape)):
        raise InputError("an index is past the end of the matrix or the vector.")
    check_size(*map(len, places))
    return cells[np.ix_(*places)]


def put(array: Array, places: np.ndarray, value: Array) -> Array:
    """Sets cells in place, as a copy for each entry would be slow. ``places`` count by column."""
    if value.cells.size not in (1, places.size):
        raise InputError(f"{value.cells.size} values are put in {places.size} entries.")
    cells = vector([singled(cell) for cell in value.flat]).cells
    where = np.unravel_index(places.ravel("F"), array.cells.shape, order="F")
    array.cells[where] = cells
    return array


def positions(shape: tuple[int, ...]) -> np.ndarray:
    """The place of each cell, counted by column."""
    return np.arange(math.prod(shape)).reshape(shape, order="F")


def _negated(cell: str) -> str:
    return cell if cell in ("0", "NA") else "-" + singled(bracketed(cell, 3))
