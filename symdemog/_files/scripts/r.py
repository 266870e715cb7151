"""R's operators, indexing and assignment."""

from __future__ import annotations

import re
import string
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from symdemog._errors import InputError
from symdemog._files.scripts import r_functions
from symdemog._files.scripts.arrays import QUOTE, Array, Items, Value, shaped, vector
from symdemog._files.scripts.evaluation import Evaluator, as_array, item, positions, put, taken
from symdemog._files.scripts.r_functions import NULL, labels_of, with_dimnames
from symdemog._files.scripts.rates import free, singled
from symdemog._files.scripts.syntax import Node

_NAMERS = {"names": -1, "rownames": 0, "row.names": 0, "colnames": 1}


class R(Evaluator):
    constants = {  # noqa: RUF012
        "NULL": NULL,
        "letters": vector([QUOTE + x for x in string.ascii_lowercase]),
        "LETTERS": vector([QUOTE + x for x in string.ascii_uppercase]),
        **{x: vector([x]) for x in ("TRUE", "FALSE", "Inf")},
        **{x: vector(["NA"]) for x in ("NA", "NaN", "NA_real_", "NA_integer_")},
    }
    # The script's own functions, which hide R's of the same name.
    defined: frozenset[str] = frozenset()

    def single(self, cell: str) -> Array:
        return vector([cell])

    def aligned(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
        whole = max(left, right, key=lambda x: (x.size, x.ndim))
        sides = []
        for side in (left, right):
            is_column = side.ndim == 1 and whole.ndim == 2 and len(side) == len(whole)
            if not (is_column or side.shape in ((1,), whole.shape)):
                raise InputError("the sizes of the two sides do not fit.")
            sides.append(np.broadcast_to(side[:, None] if is_column else side, whole.shape))
        return tuple(sides)

    def special(self, node: Node) -> Value:
        kind, parts = node.kind, node.parts
        if kind in ("+", "-", "*", "/", "^"):
            return self.arithmetic(self.array(parts[0]), kind, self.array(parts[1]))
        if kind == "%*%":
            left, right = map(self.array, parts)
            right = right.transposed().transposed()  # a vector becomes a column
            return self.product(left if left.cells.ndim > 1 else left.transposed(), right)
        if kind == ":":
            first, last = (self.integer(self.array(x)) for x in parts)
            return vector(self.steps(first, last, 1 if first <= last else -1))
        if kind in ("[", "[["):
            owner = self.value(parts[0])
            if isinstance(owner, Items):
                return self._element(owner, node)
            picked = self._picked(owner, node)
            return replace(picked, cells=np.frompyfunc(singled, 1, 1)(picked.cells))
        if kind == "call" and parts[0].kind == "name" and node.function not in self.defined:
            return self._call(node)
        self.refuse(node)

    def _call(self, node: Node) -> Value:
        name, arguments = node.function, node.parts[1:]
        if name in ("expression", "quote"):
            with self._scope(None):
                cells = [cell for x in arguments for cell in self.array(x).flat]
            return replace(vector(cells), code=arguments)
        if name == "list":
            return Items([self._attempt(x) for x in arguments], list(node.keys))
        if name == "with" and len(arguments) == 2:
            with self._scope(self.value(arguments[0])):
                return self.value(arguments[1])
        if name in ("sapply", "lapply") and arguments[1:] and arguments[1].text == "eval":
            return self._evaluated(arguments[0], arguments[2:3])
        if name == "eval" and arguments and len(self.array(arguments[0]).code) == 1:
            return self._evaluated(arguments[0], arguments[1:2])
        found = self.elementary(name, arguments) or r_functions.called(self, node)
        return found or self._indexed_name(node)

    def _indexed_name(self, node: Node) -> Array:
        """A parameter such as ``p(0, 1)``, as a model file writes it."""
        name = f"{node.function}({','.join(x.text for x in node.parts[1:])})"
        if not re.fullmatch(r"[pq]\(\w+(?:,\w+){1,2}\)", name):
            self.refuse(node)
        return self.single(free(name))

    def _attempt(self, node: Node) -> Value | InputError:
        try:
            return self.value(node)
        except InputError as error:
            return error

    def _evaluated(self, code: Node, scope: tuple[Node, ...]) -> Array:
        if not (array := self.array(code)).code:
            raise InputError("eval is followed only for an expression that is written out.")
        with self._scope(self.value(scope[0]) if scope else Items([], [])):
            return vector([cell for node in array.code for cell in self.array(node).flat])

    @contextmanager
    def _scope(self, rates: Value | None) -> Iterator[None]:
        """Names are looked up in ``rates`` first, or, with None, left open."""
        outer = self.known

        def known(name: str) -> Value | None:
            if rates is None:
                return None
            names = rates.names if isinstance(rates, Items) else rates.labels(1) or []
            return self.member(rates, name) if name in names else outer(name)

        self.known = known
        try:
            yield
        finally:
            self.known = outer

    def _keys(self, node: Node) -> tuple[list[Array | None], bool]:
        """The indices, and whether axes of one entry are dropped."""
        pairs = list(zip(node.keys, node.parts[1:]))
        keys = [None if x.kind == "empty" else self.array(x) for key, x in pairs if key != "drop"]
        drops = all(r_functions.truth(self, self.value(x)) for key, x in pairs if key == "drop")
        return keys or [None], drops

    def _element(self, owner: Items, node: Node) -> Value:
        keys, names = self._keys(node)[0], [x or "" for x in owner.names]
        places = taken(
            np.arange(len(names)), [self.places(x, len(names), names, True) for x in keys]
        )
        if node.kind == "[[" and len(places) == 1:
            return item(owner.values[places[0]])
        return Items([owner.values[k] for k in places], [owner.names[k] for k in places])

    def _picked(self, array: Array, node: Node) -> Array:
        (keys, drops), cells = self._keys(node), array.cells
        if len(keys) == 1 and (key := keys[0]) and cells.ndim > 1:
            if array.is_frame:
                self.refuse(node)
            if key.cells.shape[1:] == (cells.ndim,) and key.flat[0] not in ("TRUE", "FALSE"):
                axes = [
                    self.places(Array(x), size, array.labels(k), False)
                    for k, (x, size) in enumerate(zip(key.cells.T, cells.shape))
                ]
                taken(cells, [x.max(keepdims=True) for x in axes])
                return Array(cells[tuple(axes)])
            array = Array(cells := cells.ravel("F"))
        if keys == [None]:
            return array
        sizes = (*cells.shape, *[1] * len(keys))
        places = [self.places(x, sizes[k], array.labels(k), True) for k, x in enumerate(keys)]
        found = taken(cells, places)
        axes_kept = [k for k, x in enumerate(places) if len(x) != 1 or not drops or cells.ndim == 1]
        names = [(x := array.labels(k)) and [x[j] for j in places[k]] for k in axes_kept]
        shape = [found.shape[k] for k in axes_kept] or [1]
        # An entry taken alone is a rate under any new name, as in s <- p["sj"].
        return Array(found.reshape(shape), tuple(names) if found.size > 1 else (), array.corner)

    def assigned(self, target: Node, value: Value) -> Value:
        if target.kind == "name":
            return value
        if not target.parts:
            self.refuse(target)
        inner = target.parts[target.kind == "call" and len(target.parts) > 1]
        if target.function in (*_NAMERS, "dimnames", "dim") and len(target.parts) == 2:
            return self.assigned(inner, self._relabelled(self.value(inner), target.function, value))
        if target.kind in ("$", "[[") and isinstance(owner := self.value(inner), Items):
            key = [QUOTE + target.text] if target.kind == "$" else self.array(target.parts[1]).flat
            if value is NULL or len(key) != 1:
                self.refuse(target)
            if key[0][0] == QUOTE:
                return self.assigned(inner, owner.with_item(key[0][1:], value))
            k = self.integer(vector(key)) - 1
            if not 0 <= k <= len(owner.values):
                raise InputError("an index is past the end of the list.")
            values = [*owner.values[:k], value, *owner.values[k + 1 :]]
            return self.assigned(inner, Items(values, [*owner.names, None][: len(values)]))
        holder, places = self._located(target)
        whole = self._held(holder)
        return self.assigned(holder, put(whole, places.cells, as_array(value)))

    def _held(self, node: Node) -> Array:
        if node.kind != "name":  # lists share their items, which must not change in place
            return replace(array := self.array(node), cells=array.cells.copy())
        if not isinstance(found := self.known(node.text), Array) or found.code:
            raise InputError(f"{node.text} is changed here, but is not written out before.")
        return found

    def _located(self, target: Node) -> tuple[Node, Array]:
        """The array that ``target`` is a piece of, and the places of that piece in it."""
        if target.function == "diag" and len(target.parts) == 2:
            holder, places = self._located(target.parts[1])
            if places.cells.ndim != 2:
                raise InputError("only a matrix has a diagonal.")
            return holder, Array(places.cells.diagonal())
        if target.kind == "[" or (target.kind == "[[" and self._is_array(target.parts[0])):
            holder, places = self._located(target.parts[0])
            return holder, self._picked(places, target)
        is_member = target.kind in ("$", "[[") and not self._is_array(target.parts[0])
        if target.kind != "name" and not is_member:
            self.refuse(target)
        array = self._held(target)
        return target, replace(array, cells=positions(array.cells.shape))

    def _is_array(self, node: Node) -> bool:
        return isinstance(self.value(node), Array)

    def _relabelled(self, old: Value, function: str, value: Value) -> Value:
        if isinstance(old, Items) and function == "names":
            names = labels_of(self, value) or []
            if len(names) != len(old.values):
                raise InputError("the number of names is not that of the elements.")
            return Items(old.values, [*names])
        array = self.measured(as_array(old))
        if function == "dimnames":
            return with_dimnames(self, array, value)
        if function == "dim":
            return shaped(array.flat, self.integers(as_array(value)))
        if function == "names" and array.cells.ndim > 1 and not array.is_frame:
            return array
        return array.labelled(_NAMERS[function] % array.cells.ndim, labels_of(self, value))
