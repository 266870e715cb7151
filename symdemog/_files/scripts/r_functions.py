"""The functions of R that write a matrix out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from symdemog._errors import InputError
from symdemog._files.headings import life_heading
from symdemog._files.scripts.arrays import (
    QUOTE,
    Array,
    Items,
    Names,
    Value,
    check_size,
    corner_of,
    diagonal,
    shaped,
    stacked,
    vector,
)
from symdemog._files.scripts.evaluation import Evaluator, as_array, item
from symdemog._files.scripts.rates import free, singled
from symdemog._files.scripts.syntax import Node

NULL = vector([])

_Function = Callable[["Call"], Value]
_FUNCTIONS: dict[str, tuple[_Function, list[str]]] = {}
_OLD_NAMES = {".Dim": "dim", ".Dimnames": "dimnames", ".Names": "names", ".Label": "levels"}


class Call:
    """Arguments as R matches them: by name or its start, and then by position.

    Those after "..." are matched by their whole name, and ``rest`` are those that "..." takes.
    """

    def __init__(self, r: Evaluator, node: Node, formal: list[str]) -> None:
        self.r, self.name = r, node.function
        self.given: dict[str, Node] = {}
        self.rest: list[tuple[str | None, Node]] = []
        leading = formal[: formal.index("...")] if "..." in formal else formal
        for key, part in zip(node.keys, node.parts[1:]):
            key = _OLD_NAMES.get(key or "", key)
            fits = [x for x in formal if x == key] or [
                x for x in leading if key and x.startswith(key)
            ]
            if len(fits) == 1 and fits[0] not in self.given:
                self.given[fits[0]] = part
            elif key is None or "..." in formal:
                self.rest.append((key, part))
            else:
                raise InputError(f"the argument {key} of {self.name} is not understood.")
        for name in leading:
            unnamed = next((k for k, pair in enumerate(self.rest) if pair[0] is None), None)
            if name not in self.given and unnamed is not None:
                self.given[name] = self.rest.pop(unnamed)[1]
        if self.rest and "..." not in formal:
            raise InputError(f"{self.name} has too many arguments. Is c(...) missing?")

    def __contains__(self, name: str) -> bool:
        return name in self.given and self.given[name].kind != "empty"

    def value(self, name: str) -> Value:
        if name not in self:
            raise InputError(f"{self.name} needs the argument {name}.")
        return self.r.value(self.given[name])

    def array(self, name: str = "x") -> Array:
        return as_array(self.value(name))

    def size(self, name: str, otherwise: int = 0) -> int:
        return self.r.integer(self.array(name)) if name in self else otherwise

    def flag(self, name: str, otherwise: bool = False) -> bool:
        return truth(self.r, self.value(name)) if name in self else otherwise

    def labels(self, name: str) -> Names:
        return labels_of(self.r, self.value(name)) if name in self else None

    def others(self) -> list[tuple[str | None, Value]]:
        return [(key, self.r.value(node)) for key, node in self.rest]


def called(r: Evaluator, node: Node) -> Value | None:
    """None if the function is not one of these."""
    if node.function not in _FUNCTIONS:
        return None
    function, formal = _FUNCTIONS[node.function]
    return function(Call(r, node, formal))


def truth(r: Evaluator, value: Value) -> bool:
    """T and F are variables, which a script may have given other values."""
    cells = as_array(value).flat
    if len(cells) != 1:
        raise InputError("expected TRUE or FALSE. Is T or F the name of a matrix here?")
    return cells == [free("T")] or (cells != [free("F")] and r.rates.number(cells[0]) != 0)


def labels_of(r: Evaluator, value: Value) -> Names:
    cells = _joined([(None, value)]).flat
    return [x[1:] if x[0] == QUOTE else f"{r.rates.number(x):.15g}" for x in cells] or None


def with_dimnames(r: Evaluator, array: Array, dimnames: Value) -> Array:
    if dimnames is NULL:
        return Array(array.cells)
    if not isinstance(dimnames, Items) or len(dimnames.values) > array.cells.ndim:
        raise InputError("dimnames must be a list of the names of the rows and the columns.")
    names = tuple(labels_of(r, item(x)) for x in dimnames.values)
    return replace(array, names=names, corner=corner_of(dimnames.names))


def _takes(names: str, formal: str) -> Callable[[_Function], _Function]:
    def register(function: _Function) -> _Function:
        _FUNCTIONS.update(dict.fromkeys(names.split(), (function, formal.split())))
        return function

    return register


def _joined(pairs: list[tuple[str | None, Value]]) -> Array:
    cells: list[str] = []
    names: list[str] = []
    for key, value in pairs:
        if isinstance(value, Items):
            value = _joined([*zip(value.names, map(item, value.values))])
        check_size(len(cells) + (size := value.cells.size))
        cells += value.flat
        own = value.labels(0) if value.cells.ndim == 1 else None
        names += ([key] if size == 1 else [""] * size) if key else own or [""] * size
    return vector(cells, names if any(names) else None)


@_takes("c", "...")
def _c(call: Call) -> Value:
    if all(key is None and node.kind == "number" for key, node in call.rest) and call.rest:
        return vector([node.text for _, node in call.rest])  # a large dput is nothing else
    pairs = call.others()
    if any(isinstance(value, Items) or value.code for _, value in pairs):
        raise InputError("c(...) is read only around numbers and formulas.")
    return _joined(pairs) if pairs else NULL


@_takes("unlist", "x")
def _unlist(call: Call) -> Value:
    return _joined([(None, call.value("x"))])


@_takes("as.numeric as.double as.vector", "x")
def _plain(call: Call) -> Value:
    return vector(_unlist(call).flat)  # type: ignore[union-attr]


@_takes("as.matrix data.matrix as.data.frame unname t", "x")
def _same(call: Call) -> Value:
    array = call.r.measured(call.array())
    if call.name in ("t", "unname"):
        return array.transposed() if call.name == "t" else Array(array.cells)
    array = array.transposed().transposed() if array.cells.ndim == 1 else array
    return replace(array, is_frame=call.name == "as.data.frame")


@_takes("as.list", "x")
def _as_list(call: Call) -> Value:
    if isinstance(value := call.value("x"), Items):
        return value
    if value.cells.ndim > 1:
        raise InputError("as.list is read only around a vector.")
    names = value.labels(0) or [""] * value.cells.size
    return Items([vector([singled(x)]) for x in value.flat], [x or None for x in names])


@_takes("setNames", "object nm")
def _set_names(call: Call) -> Value:
    return vector(call.array("object").flat, call.labels("nm"))


@_takes("numeric double", "length")
def _numeric(call: Call) -> Value:
    return shaped(["0"], [call.size("length")])


@_takes("rep", "x times each")
def _rep(call: Call) -> Value:
    cells, each = call.array().flat, call.size("each", 1)
    times = call.r.integers(call.array("times")) if "times" in call else [1]
    check_size(len(cells), each, min(times, default=-1))
    check_size(len(cells) if len(times) == 1 else 1, each, sum(times))
    cells = [cell for cell in cells for _ in range(each)]
    if len(times) not in (1, len(cells)):
        raise InputError("rep needs one count, or one for each entry.")
    return vector(cells * times[0] if len(times) == 1 else np.repeat(cells, times).tolist())


@_takes("rev", "x")
def _rev(call: Call) -> Value:
    return vector(call.r.measured(call.array()).flat[::-1])


@_takes("head tail", "x n")
def _head(call: Call) -> Value:
    array, count = call.r.measured(call.array()), call.size("n", 6)
    if array.cells.ndim > 1 or not count:
        raise InputError(f"{call.name} is read only around a vector.")
    cells = [singled(cell) for cell in array.flat]
    return vector(cells[:count] if call.name == "head" else cells[-count:])


@_takes("seq", "from to by")
def _seq(call: Call) -> Value:
    first, last = call.size("from", 1), call.r.integer(call.array("to"))
    return vector(call.r.steps(first, last, call.size("by", 1 if first <= last else -1)))


@_takes("length nrow ncol dim seq_along seq_len", "x")
def _size(call: Call) -> Value:
    array = call.r.measured(call.array())
    shape = array.cells.shape
    length = shape[-1] if array.is_frame else array.cells.size
    if call.name.startswith("seq"):
        return vector(call.r.steps(1, call.size("x") if call.name == "seq_len" else length, 1))
    if call.name != "length" and len(shape) == 1:
        raise InputError(f"a vector has no {call.name}.")
    sizes = {"length": [length], "nrow": shape[:1], "ncol": shape[1:2], "dim": shape}[call.name]
    return vector(list(map(str, sizes)))


@_takes("row col", "x")
def _row(call: Call) -> Value:
    if len(shape := call.array().cells.shape) != 2:
        raise InputError(f"{call.name} needs a matrix.")
    return Array((np.indices(shape)[int(call.name == "col")] + 1).astype(str).astype(object))


@_takes("sum prod", "...")
def _sum(call: Call) -> Value:
    if any(key for key, _ in call.rest):
        raise InputError(f"the options of {call.name} are not understood.")
    return call.r.total(call.r.measured(_joined(call.others())), "+*"[call.name == "prod"])


@_takes("names rownames colnames dimnames", "x")
def _names(call: Call) -> Value:
    array = call.r.measured(call.array())
    axes = [array.labels(k) for k in range(array.cells.ndim)]
    found = [vector([QUOTE + x for x in names]) if names else NULL for names in axes]
    if call.name == "dimnames":
        return Items(found, [None] * len(found))
    is_other = (call.name == "names") != (len(axes) == 1) and not array.is_frame
    return NULL if is_other else found[0 if call.name == "rownames" else -1]


@_takes("paste paste0 as.character", "... sep")
def _paste(call: Call) -> Value:
    if any(key for key, _ in call.rest):
        raise InputError(f"the options of {call.name} are not understood.")
    columns = [labels_of(call.r, value) or [""] for _, value in call.others()]
    separator = (call.labels("sep") or [" " * (call.name == "paste")])[0]
    count = max(map(len, columns), default=0)
    call.r.spend(count * sum(len(separator) + max(map(len, x)) for x in columns))
    return vector([QUOTE + separator.join(x[k % len(x)] for x in columns) for k in range(count)])


@_takes("matrix", "data nrow ncol byrow dimnames")
def _matrix(call: Call) -> Value:
    cells = _joined([(None, call.value("data"))]).flat if "data" in call else ["NA"]
    height, width = call.size("nrow"), call.size("ncol")
    height = height or len(cells) // (width or 1)
    array = shaped(cells, [height, width or len(cells) // (height or 1)], call.flag("byrow"))
    return with_dimnames(call.r, array, call.value("dimnames")) if "dimnames" in call else array


@_takes("matrix2", "x stages byrow")
def _popbio_matrix(call: Call) -> Value:
    size = math.isqrt(len(cells := call.r.measured(_joined([(None, call.value("x"))])).flat))
    array = shaped(cells, [size, size], call.flag("byrow", True))
    return Array(array.cells, (call.labels("stages"),) * 2)


@_takes("array", "data dim dimnames")
def _array(call: Call) -> Value:
    array = shaped(call.array("data").flat, call.r.integers(call.array("dim"))[:9] or [0])
    return with_dimnames(call.r, array, call.value("dimnames")) if "dimnames" in call else array


@_takes("diag", "x nrow ncol")
def _diag(call: Call) -> Value:
    array = call.array() if "x" in call else vector(["1"])
    if array.cells.ndim > 1:
        return Array(np.array(array.cells.diagonal().ravel()))
    if "nrow" in call:
        shape = [call.size("nrow"), call.size("ncol", call.size("nrow"))]
    elif "ncol" in call:
        raise InputError("diag needs nrow with ncol.")
    elif array.cells.size == 1:
        array, shape = vector(["1"]), [call.size("x")] * 2
    else:
        shape = [array.cells.size] * 2
    return diagonal([singled(cell) for cell in array.flat], shape)


@_takes("rbind cbind", "... deparse.level")
@_takes("data.frame", "... row.names stringsAsFactors check.names")
def _bound(call: Call) -> Value:
    pairs = call.others()
    names = [key or node.text * (node.kind == "name") for key, node in call.rest]
    # R names a column after its variable. That matters in a table, and not in rbind(f, s).
    meanings = [life_heading(name).meanings for name in names]
    if call.name == "data.frame" or (("age",) in meanings and sum(map(bool, meanings)) > 1):
        pairs = [(name, value) for name, (_, value) in zip(names, pairs)]
    array = _bind(pairs, call.name == "rbind")
    if call.name != "data.frame":
        return array
    return replace(array, is_frame=True).labelled(0, call.labels("row.names") or array.labels(0))


def _bind(pairs: list[tuple[str | None, Value]], by_row: bool) -> Array:
    arrays = [(key, x) for key, value in pairs if (x := as_array(value)).cells.size]
    turned = [x if by_row or x.cells.ndim == 1 else x.transposed() for _, x in arrays]
    width = max((x.cells.shape[-1] for x in turned), default=0)
    blocks, names = [], list[str | None]()
    for (key, _), array in zip(arrays, turned):
        cells = array.cells
        if cells.ndim == 1:
            cells = (np.repeat(cells, width) if len(cells) == 1 else cells)[None, :]
        blocks.append(cells)
        names += [key] if array.cells.ndim == 1 else array.labels(0) or [""] * len(cells)
    across = next((x.labels(1) for x in turned if x.labels(1)), None)
    along = [name for name in names if name] if all(names) else None
    array = Array(stacked(blocks, "row" if by_row else "column"), (along, across))
    return array if by_row else array.transposed()


@_takes("structure", ".Data ... dim dimnames names row.names levels")
def _structure(call: Call) -> Value:
    """What ``dput`` writes. Other attributes, such as the class, do not bear on the numbers."""
    data, names = call.value(".Data"), call.labels("names")
    if isinstance(data, Items):
        data = Items(data.values, [*names] if names else data.names)
        if "row.names" not in call:
            return data
        frame = replace(_bind([*zip(data.names, map(item, data.values))], False), is_frame=True)
        is_counted = call.array("row.names").flat[:1] == ["NA"]
        return frame.labelled(0, None if is_counted else call.labels("row.names"))
    if levels := call.labels("levels"):
        codes = dict(enumerate(levels, 1))
        data = vector([QUOTE + codes.get(k, "NA") for k in call.r.integers(data)])
    if "dim" not in call:
        return data.labelled(0, names) if names else data
    array = shaped(data.flat, call.r.integers(call.array("dim"))[:9] or [0])
    return with_dimnames(call.r, array, call.value("dimnames")) if "dimnames" in call else array
