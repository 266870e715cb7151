"""What a user's own function is given, and how what it returns becomes an ``Array``.

Vectors and matrices are real pandas objects that hold ``Traced`` scalars, so indexing, alignment
and sums mean in a derivative exactly what they mean on numbers.
"""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, as_array, take
from symdemog._algebra.primitives import axes_of, function, labelled, log
from symdemog._errors import UntraceableError
from symdemog._formula.functions import ELEMENTARY, FUNCTIONS
from symdemog._model.base import merged
from symdemog._model.view import View, view_of


def _refuse(what: str) -> NoReturn:
    raise UntraceableError(
        f"The quantity {what}, which would lose its exact derivative. Use arithmetic, indexing, "
        "sums, @, and np.exp, np.log or np.sqrt (not the math module)."
    )


def _binary(operation: Callable[[Array, Array], Array], swap: bool = False) -> Callable[..., Any]:
    def method(self: Traced, other: Any) -> Any:
        if not isinstance(other, Traced | numbers.Real) and not hasattr(other, "_mpf_"):
            return NotImplemented
        pair = (self._array, as_array(other))
        return Traced(operation(*(pair[::-1] if swap else pair)))

    return method


def _unary(operation: Callable[[Array], Array]) -> Callable[..., Any]:
    return lambda self: Traced(operation(self._array))


def _named(name: str) -> Callable[..., Any]:
    return _unary(lambda x: function(name, x))


class Traced:
    """A scalar that records what is done to it."""

    __slots__ = ("_array",)

    def __init__(self, array: Array) -> None:
        self._array = array

    __add__, __radd__ = _binary(operator.add), _binary(operator.add, swap=True)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, swap=True)
    __mul__, __rmul__ = _binary(operator.mul), _binary(operator.mul, swap=True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, swap=True)
    __pow__, __rpow__ = _binary(operator.pow), _binary(operator.pow, swap=True)
    __neg__, __pos__, __abs__ = _unary(operator.neg), _unary(lambda x: x), _named("abs")
    real, imag = property(_named("real")), property(_named("imag"))

    log10 = _unary(lambda x: log(x) / log(10))
    log2 = _unary(lambda x: log(x) / log(2))
    log1p = _unary(lambda x: log(1 + x))
    expm1 = _unary(lambda x: function("exp", x) - 1)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(x, pd.Series | pd.DataFrame) for x in inputs):
            return NotImplemented
        if method == "__call__" and len(inputs) == 1 and hasattr(Traced, ufunc.__name__):
            return getattr(self, ufunc.__name__)()
        # A NumPy scalar inside an object array would hand the operation back to this method.
        plain = (x.item() if isinstance(x, np.generic) else x for x in inputs)
        return getattr(ufunc, method)(*(np.asarray(x, dtype=object) for x in plain), **options)

    def __float__(self) -> float:
        _refuse("turns a result into a plain number")

    def _compare(self, other: Any = None) -> bool:
        _refuse("compares or branches on a result")

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _compare
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return "<a number in progress>"


# NumPy looks for its functions as methods of the elements of an object array.
for _name in FUNCTIONS:
    _way = ELEMENTARY[_name].way("numpy")
    setattr(Traced, _way if isinstance(_way, str) else _name, _named(_name))


class _Table:
    """What pandas would do through ``float``, or by looking for NaN, which it cannot see here."""

    def _refuse_gaps(self, *args: Any, **options: Any) -> NoReturn:
        _refuse("looks for undefined cells (as fillna and dropna do)")

    fillna = dropna = count = _refuse_gaps

    def mean(self: Any, axis: Any = 0, **options: Any) -> Any:
        if axis is None or self.ndim == 1:
            return self.to_numpy().sum() / self.size
        return self.sum(axis=axis) / self.shape[axis in (1, "columns")]

    def var(self: Any, axis: Any = 0, ddof: int = 1, **options: Any) -> Any:
        if self.ndim == 2:
            return self.apply(lambda x: _TracedSeries(x).var(ddof=ddof), axis=axis)
        return ((self - self.mean()) ** 2).sum() / (self.size - ddof)

    def std(self, axis: Any = 0, ddof: int = 1, **options: Any) -> Any:
        return np.sqrt(self.var(axis, ddof))


class _TracedSeries(_Table, pd.Series):
    _constructor = property(lambda self: _TracedSeries)
    _constructor_expanddim = property(lambda self: _TracedFrame)


class _TracedFrame(_Table, pd.DataFrame):
    _constructor = property(lambda self: _TracedFrame)
    _constructor_sliced = property(lambda self: _TracedSeries)


class TracedModel:
    """Stands in for the model while a user's function runs."""

    def __init__(self, view: View) -> None:
        self._view = view

    @property
    def stages(self) -> tuple[str, ...]:
        return self._view.stages

    @property
    def parameters(self) -> Mapping[str, Traced]:
        view = self._view
        return MappingProxyType({name: Traced(view.named(name)) for name in view.parameters.values})

    def at(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> TracedModel:
        return TracedModel(self._view.at(merged(values, more)))

    def fix(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> TracedModel:
        return TracedModel(self._view.at(merged(values, more), fix=True))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._view.parts:
            return unpack(labelled(self._view.matrix(name), *self._view.axes(name)))
        if name in self._view.methods:
            return lambda *args, **more: TracedModel(getattr(self._view, name)(*args, **more))
        if name in ("name", "source", "description", "definitions"):
            return getattr(self._view.model, name)
        raise AttributeError(f"a model has no {name!r} that a quantity can use")


@view_of.register
def _(model: TracedModel) -> View:
    raise UntraceableError(
        "This gives a formula, a function or a report, so it is not a quantity and cannot be part "
        "of one. Call it on the model itself."
    )


def unpack(array: Array) -> Any:
    """An ``Array`` as a user's function expects it."""
    if not array.shape:
        return Traced(array)
    cells = np.empty(array.size, dtype=object)
    cells[:] = [Traced(take(array, position)) for position in range(array.size)]
    if array.ndim == 1:
        return _TracedSeries(cells, axes_of(array)[0])
    return _TracedFrame(cells.reshape(array.shape), *axes_of(array))


def pack(result: Any) -> Array:
    """What a user's function returned, as an ``Array``."""
    if isinstance(result, Traced):
        return result._array
    if isinstance(result, TracedModel):
        raise UntraceableError("This gives a model, not a number. Ask for a quantity of it.")
    if isinstance(result, Mapping):
        result = pd.Series(dict(result), dtype=object)
    cells = np.asarray(result, dtype=object)
    if cells.ndim > 2 or not all(isinstance(c, Traced | numbers.Real) for c in cells.flat):
        raise UntraceableError(
            f"A quantity must return a number, a vector or a table, not {type(result).__name__}."
        )
    if not any(isinstance(cell, Traced) for cell in cells.flat):
        raise UntraceableError(
            "The quantity does not use the model that it is given. "
            "Write lambda m: sd.growth_rate(m), with m and not an outer model."
        )
    array = as_array(cells) if cells.shape else as_array(cells.item())
    return labelled(array, *result.axes) if hasattr(result, "axes") else array
