"""A function in Python with NumPy, for arrays of draws."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping
from functools import cache

from symdemog._forms import in_floats
from symdemog._forms.export.expressions import BREAK, listed
from symdemog._forms.export.function import Function

_HELPERS = {
    "as_draws": '''\
def as_draws(given):
    """Arrays of one shape. Python's own floats would raise on a division by zero."""
    if lacking := [name for name, x in given.items() if x is None]:
        raise TypeError(f"Give numbers for {', '.join(lacking)}.")
    return np.broadcast_arrays(*(np.ma.array(x, float).filled(np.nan) for x in given.values()))''',
    "as_result": '''\
def as_result(entries, draws, holds=True):
    """The draws' axes and then one for the entries, with NaN where the form does not hold."""
    shape = np.shape(draws[0]) if draws else ()
    return np.stack([np.broadcast_to(np.where(holds, x, np.nan), shape) for x in entries], -1)''',
    "Labelled": '''\
class Labelled(np.ndarray):
    """An array that also takes labels: x["adult"] is that entry for every draw."""

    labels = ()

    def __new__(cls, entries, *labels):
        self = entries.reshape(*entries.shape[:-1], *map(len, labels)).view(cls)
        self.labels = labels
        return self

    def __getitem__(self, key):
        keys = key if isinstance(key, tuple) else (key,)
        if self.labels and keys and all(isinstance(x, str) for x in keys):
            axes = zip(self.labels[-len(keys) :], keys, strict=True)
            return np.asarray(self)[(..., *(axis.index(x) for axis, x in axes))][()]
        return np.asarray(self)[key]

    def __array_wrap__(self, array, context=None, return_scalar=False):
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol):
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self):
        return "\\n".join([repr(np.asarray(self)), *(f"labels: {x}" for x in self.labels)])''',
}


@cache
def _helpers() -> Mapping[str, str]:
    shared = ("are_rates", "is_above", "largest_eigenvalue", "weighted")
    sources = {name: inspect.getsource(getattr(in_floats, name)).rstrip() for name in shared}
    types = re.compile(r"(:| ->) (np\.ndarray|list\[dict\])")
    return _HELPERS | {name: types.sub("", source) for name, source in sources.items()}


class Python(Function):
    language, module, raised, infinity, nan = "python", "np.", "**", "np.inf", "np.nan"

    @property
    def helpers(self) -> Mapping[str, str]:  # type: ignore[override]
        return _helpers()

    def assign(self, name: str, value: str, remark: str = "") -> None:
        if self.broken(f"{name} = {value}")[1:]:
            value = f"({BREAK}{value})"
        super().assign(name, value, remark)

    def write_matrix(self, name: str, rows: list[dict[int, str]]) -> None:
        self.lines.append(f"{name} = [")
        for row in rows:
            cells = listed(f"{j}: {text}" for j, text in row.items())
            self.lines += self.indented(self.broken(f"{{{cells}}},"))
        self.lines.append("]")

    def source(self) -> str:
        draws, others = self.fresh("draws"), self.fresh("others")
        signature, given, optional = [], [], False
        for argument, name in self.arguments.items():
            # An argument that had to be renamed may come among the others, under its own name.
            optional |= argument != name
            signature.append(argument + "=None" * optional)
            key = self.quoted(name)
            value = argument if argument == name else f"{others}.get({key}, {argument})"
            given.append(f"{key}: {BREAK * (argument != name)}{value}")
        self.lines += self.broken(f"{draws} = {self.helper('as_draws')}({{{listed(given)}}})")
        if self.arguments:
            self.lines += self.broken(f"[{listed(self.arguments)}] = {draws}")
        holds = self.write_steps()
        self.lines += [f"result = {self.helper('as_result')}([", *self.entry_lines(",", ",")]
        self.lines.append(f"], {draws}, {holds})" if holds else f"], {draws})")
        if self.labels:
            axes = (f"[{listed(map(self.quoted, axis))}]" for axis in self.labels)
            self.lines += self.broken(f"return {self.helper('Labelled')}(result, {listed(axes)})")
        else:
            self.lines.append("return result[..., 0][()]")
        first = self.broken(f"def {self.title}({listed([*signature, '**' + others])}):")
        main = ['@np.errstate(all="ignore")', *first, *self.indented(self.lines)]
        top = "\n".join([*self.header(), "import numpy as np"])
        return "\n\n\n".join([top, "\n".join(main), *self.helper_sources()])
