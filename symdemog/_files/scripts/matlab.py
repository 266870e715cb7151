"""MATLAB's brackets, operators, indexing and functions, and the lists and arrays of Python."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from symdemog._errors import InputError
from symdemog._files.scripts.arrays import (
    Array,
    Items,
    Value,
    check_size,
    diagonal,
    shaped,
    stacked,
)
from symdemog._files.scripts.evaluation import Evaluator, as_array, item, positions, put, taken
from symdemog._files.scripts.rates import free, singled
from symdemog._files.scripts.syntax import Node
from symdemog._files.scripts.tokens import Language

_FILLS = {"zeros": "0", "ones": "1", "nan": "NA", "NaN": "NA", "eye": "1"}
_UNCHANGED = ("array", "asarray", "matrix", "Matrix", "sym", "double", "full", "sparse")
_CONSTANTS = {"NaN": "NA", "nan": "NA", "NA": "NA", "Inf": "Inf", "inf": "Inf"}


class Matlab(Evaluator):
    constants = {k: shaped([x], [1, 1]) for k, x in _CONSTANTS.items()}  # noqa: RUF012

    def __init__(self, known: Callable[[str], Value | None], language: Language) -> None:
        super().__init__(known)
        self.language, self.end = language, 0

    def single(self, cell: str) -> Array:
        return Array(np.array([[cell]], dtype=object))

    def value(self, node: Node) -> Value:
        if node.kind == "name" and node.text == "end" and self.end:
            return self.single(str(self.end))
        return super().value(node)

    def member(self, owner: Value, name: str) -> Value:
        if isinstance(owner, Array) and name == "T" and not owner.is_vector:
            return owner.transposed()
        return super().member(owner, name)

    def aligned(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
        sizes = list(zip(left.shape, right.shape))
        if left.ndim != right.ndim and 1 not in (left.size, right.size):
            sizes = [(0, 2)]
        if any(a != b and 1 not in (a, b) for a, b in sizes):
            raise InputError("the sizes of the two sides do not fit.")
        check_size(*map(max, sizes))
        return tuple(np.broadcast_arrays(left, right))

    def special(self, node: Node) -> Value:
        kind, parts = node.kind, node.parts
        if kind == "rows":
            return self._rows(node)
        if kind == "'":
            return self.measured(self.array(parts[0])).transposed()
        if kind.lstrip(".") in ("+", "-", "*", "/", "^"):
            return self._operation(self.array(parts[0]), node, self.array(parts[1]))
        if kind == ":":
            ends = (*parts[0].parts, parts[1]) if parts[0].kind == ":" else parts
            first, *step, last = (self.integer(self.array(x)) for x in ends)
            return _row(self.steps(first, last, step[0] if step else 1))
        if kind == "(" and parts[0].kind == "name" and not self.known(parts[0].text):
            return self._call(node)
        if kind == "(" and self.language is not Language.PYTHON:
            cells = self._picked(self.array(parts[0]).cells, parts[1:])
            return Array(np.frompyfunc(singled, 1, 1)(cells))
        if kind in ("[", "[[") and len(parts) == 2:
            owner, place = self.value(parts[0]), self.integer(self.array(parts[1]))
            if isinstance(owner, Items) and kind == "[[" and 0 < place <= len(owner.values):
                return item(owner.values[place - 1])
            if isinstance(owner, Array) and kind == "[" and len(owner.cells) == 1:
                rates = self.measured(owner).flat  # Python counts from 0
                if -len(rates) <= place < len(rates):
                    return self.single(singled(rates[place]))
        self.refuse(node)

    def _operation(self, left: Array, node: Node, right: Array) -> Array:
        sign, is_single = node.kind, [x.cells.size == 1 for x in (left, right)]
        if self.language is Language.PYTHON:
            # A list, an array and a matrix look alike here, and differ in all but such a sum.
            is_sum = sign == "+" and left.is_square and left.cells.shape == right.cells.shape
            if not (is_sum or all(is_single)):
                self.refuse(node)
        if sign == "*" and not any(is_single):
            return self.product(left, right)
        if (sign == "/" and not is_single[1]) or (sign == "^" and not all(is_single)):
            self.refuse(node)
        return self.arithmetic(left, sign.lstrip("."), right)

    def _rows(self, node: Node) -> Value:
        rows = [row.parts for row in node.parts]
        if node.text == "{":
            values = [self.value(x) for row in rows for x in row]
            if len(rows) > 1 and len(values) > len(rows):
                self.refuse(node)
            return Items([*values], [None] * len(values))
        is_nested = all(x.kind == "rows" and len(x.parts) == 1 for row in rows for x in row)
        if self.language is not Language.MATLAB and is_nested:
            rows = [(x,) for row in rows for x in row]
        cells = stacked([x for row in rows if (x := self._beside(row)).size], "row")
        if self.language is Language.PYTHON and not is_nested and cells.size > len(rows[0]):
            raise InputError("a list of lists is read only if each is written out in it.")
        return Array(cells)

    def _beside(self, nodes: tuple[Node, ...]) -> np.ndarray:
        if all(node.kind == "number" for node in nodes):
            return _row([node.text for node in nodes]).cells
        blocks = [x.T for node in nodes if (x := self.array(node).cells).size]
        return stacked(blocks, "block").T

    def _places(self, shape: tuple[int, ...], keys: tuple[Node, ...]) -> list[np.ndarray]:
        sizes = (int(np.prod(shape)),) if len(keys) == 1 else (*shape, 1)
        if not 0 < len(keys) <= min(len(sizes), 3):
            raise InputError(f"{len(keys)} indices are given for {len(shape)} dimensions.")
        outer, places = self.end, []
        try:
            for key, self.end in zip(keys, sizes):
                array = None if key.kind == "empty" else self.array(key)
                if array and len(keys) == 1 and not array.is_vector and "`" in "".join(array.flat):
                    self.refuse(key)
                places.append(self.places(array, self.end, None, False))
        finally:
            self.end = outer
        return places

    def _picked(self, cells: np.ndarray, keys: tuple[Node, ...]) -> np.ndarray:
        places = self._places(cells.shape, keys)
        if len(keys) > 1:
            found = taken(cells[:, :, None] if len(keys) > cells.ndim else cells, places)
            return found[:, :, 0] if found.shape[2:] == (1,) else found
        found = taken(cells.ravel("F"), places)
        if keys[0].kind == "empty":
            return found[:, None]
        if not Array(cells).is_vector and len(found) > 1:
            raise InputError("several entries of a matrix are read only by row and column.")
        return found[None, :] if len(cells) == 1 else found[:, None]

    def assigned(self, target: Node, value: Value) -> Value:
        if target.kind == "name":
            return value
        if target.kind not in ("(", "$"):
            self.refuse(target)
        inner = target.parts[0]
        old = self.known(inner.text) if inner.kind == "name" else self.value(inner)
        if target.kind == "$" and not isinstance(old, Array):
            return self.assigned(inner, (old or Items([], [])).with_item(target.text, value))
        if target.kind != "(" or isinstance(old, Items) or not (new := as_array(value)).cells.size:
            self.refuse(target)
        cells = old.cells if old else np.empty((0, 0), dtype=object)
        cells = cells if inner.kind == "name" else cells.copy()
        places = self._places(cells.shape, target.parts[1:])
        for k, key in enumerate(target.parts[1:]):
            if key.kind == "empty" and not cells.size:
                is_slice = len(places) == 3 and k < 2
                places[k] = np.arange(new.cells.shape[k] if is_slice else new.cells.size)
        if len(places) == 1 and not (len(places[0]) and places[0].max() >= cells.size):
            return self.assigned(inner, put(Array(cells), places[0], new))
        if len(places) == 1:
            if min(cells.shape) > 1:
                raise InputError("an index is past the end of the matrix.")
            places.insert(len(cells) > 1, np.zeros(1, int))
        cells = self._grown(cells, places)
        where = taken(positions(cells.shape), places)
        if new.cells.size > 1 and where.squeeze().shape != new.cells.squeeze().shape:
            raise InputError("the sizes of the two sides do not fit.")
        cells = put(Array(cells), where, new).cells
        return self.assigned(inner, Array(cells[:, :, 0] if cells.shape[2:] == (1,) else cells))

    def _grown(self, cells: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
        """MATLAB makes room, filled with zeros, for an entry past the end."""
        cells = cells[:, :, None] if len(places) > cells.ndim else cells
        if len(places) != cells.ndim:
            raise InputError(f"{len(places)} indices are given for {cells.ndim} dimensions.")
        shape = tuple(max(size, x.max(initial=-1) + 1) for x, size in zip(places, cells.shape))
        if shape == cells.shape:
            return cells
        grown = shaped(["0"], shape).cells
        self.spend(grown.size)
        grown[tuple(map(slice, cells.shape))] = cells
        return grown

    def _call(self, node: Node) -> Value:
        name, nodes = node.parts[0].text, node.parts[1:]
        if found := self.elementary(name, nodes):
            return found
        indexed = f"{name}({','.join(x.text for x in nodes)})"
        if re.fullmatch(r"[pq]\(\w+(?:,\w+){1,2}\)", indexed):
            return self.single(free(indexed))
        if name == "struct" and len(nodes) % 2 == 0 and all(x.kind == "string" for x in nodes[::2]):
            return Items([self.array(x) for x in nodes[1::2]], [x.text for x in nodes[::2]])
        nodes = tuple(
            x for x, key in zip(nodes, node.keys) if key != "dtype" or "float" not in x.text
        )
        if not nodes or any(node.keys[: len(nodes)]):
            self.refuse(node)
        if name in _UNCHANGED and len(nodes) == 1:
            return self.measured(self.array(nodes[0]))
        if name in _FILLS:
            shape = [size for x in nodes for size in self.integers(self.array(x))]
            shape = [1, *shape] if self.language is Language.PYTHON and len(shape) == 1 else shape
            if not 0 < len(shape) <= 2 + (name != "eye"):
                self.refuse(node)
            shape = shape * 2 if len(shape) == 1 else shape[: 2 + (shape[2:] != [1])]
            return diagonal(["1"], shape) if name == "eye" else shaped([_FILLS[name]], shape)
        if name in ("transpose", "diag", "length", "numel", "size", "sum", "prod", "reshape"):
            first = self.array(nodes[0])
            first = first if name == "diag" else self.measured(first)
            rest = [k for x in nodes[1:] for k in self.integers(self.array(x))]
            if self.language is not Language.PYTHON and (found := self._shaping(name, first, rest)):
                return found
        self.refuse(node)

    def _shaping(self, name: str, array: Array, rest: list[int]) -> Array | None:
        shape, cells = array.cells.shape, array.flat
        if name == "diag" and len(rest) < 2 and len(shape) == 2:
            offset = rest[0] if rest else 0
            if not array.is_vector:
                return Array(np.array(array.cells.diagonal(offset))[:, None])
            return diagonal(list(map(singled, cells)), [len(cells) + abs(offset)] * 2, offset)
        if name == "reshape" and len(rest) in (2, 3) and len(cells) > 1:
            return shaped(cells, rest)
        if name == "size" and len(rest) < 2 and all(0 < k <= len(shape) for k in rest):
            return _row([str(size) for size in ([shape[rest[0] - 1]] if rest else shape)])
        if rest or name in ("diag", "reshape"):
            return None
        if name in ("length", "numel"):
            return self.single(str(max(shape) if name == "length" and cells else len(cells)))
        if name == "transpose":
            return array.transposed()
        return self.total(array, "+*"[name == "prod"]) if array.is_vector else None


def _row(cells: list[str]) -> Array:
    check_size(len(cells))
    return Array(np.array([cells], dtype=object))
