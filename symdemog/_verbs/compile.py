"""Fast functions of the parameters, for many draws at once."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from symdemog._algebra.eigenvalues import has_spectrum
from symdemog._algebra.primitives import axes_of, values_only
from symdemog._algebra.program import schedule
from symdemog._arguments import whole_number
from symdemog._backends.compiled.arrays import flagged
from symdemog._backends.compiled.batch import Batch
from symdemog._backends.compiled.draws import Draws
from symdemog._backends.compiled.native import cores, require_numba
from symdemog._backends.numeric.sampled import estimators_in
from symdemog._errors import InputError, listing, unknown
from symdemog._formula.values import check_name
from symdemog._model.protocol import parameters_of
from symdemog._model.quantity import Quantity, name_of, trace
from symdemog._model.view import view_of
from symdemog._verbs.batch_result import Layout, warn_of_draws, warn_of_failures
from symdemog._verbs.draws import parameter_names, real_numbers
from symdemog._verbs.lazy import emptied, is_lazy, lazily
from symdemog._verbs.one_draw import OneDraw
from symdemog._verbs.sensitivity import Wrt, derivative

Backend = Literal["auto", "numpy", "numba"]
_NARROW = "have a density that is too narrow for the mesh, and may be far off. Use a finer mesh"


def compile(
    quantity: Quantity,
    model: Any,
    wrt: Wrt = None,
    *,
    backend: Backend = "auto",
    threads: int | None = None,
) -> CompiledFunction:
    """A fast function that gives a quantity and its sensitivities for arrays of parameters.

    ``wrt`` lists the parameters whose sensitivities are wanted: all by default, and none for
    ``[]``. Those of the damping ratio and the eigenvalues are slow, and come only if listed.

    ``backend="auto"`` uses Numba, if it is installed, once there are enough draws to repay
    compiling; "numpy" and "numba" force the choice. Numba runs on up to ``threads`` threads: by
    default, one for each core.

    >>> fast = sd.compile(sd.growth_rate, sd.Model([[0, "f"], [0.5, 0]]))
    >>> result = fast(f=[2, 8, 18])
    >>> result.value.round(12).tolist(), result.sensitivity["f"].round(4).tolist()
    ([1.0, 2.0, 3.0], [0.25, 0.125, 0.0833])
    """
    return CompiledFunction(quantity, model, wrt, backend=backend, threads=threads)


class CompiledFunction:
    """What ``compile`` returns. Call it with a DataFrame or mapping of draws, or with keywords.

    Arrays broadcast against each other, and a parameter that is not given keeps the model's
    value. The function pickles, even if the quantity was a ``lambda``.
    """

    def __init__(
        self,
        quantity: Quantity,
        model: Any,
        wrt: Wrt = None,
        *,
        backend: Backend = "auto",
        threads: int | None = None,
    ) -> None:
        if backend not in get_args(Backend):
            raise unknown("backend", backend, get_args(Backend))
        if backend == "numba":
            require_numba()
        if threads is not None:
            threads = whole_number(threads, "threads", 1, or_bool=True)
        self._threads = threads
        view = view_of(model)
        self._parameters = parameters_of(view.model)
        value = trace(quantity, view)
        if isinstance(wrt, bool | Mapping):
            raise InputError("wrt: give a parameter or a list of them, or [] for no sensitivities.")
        wanted = view.parameters.values if wrt is None else wrt
        names = [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else list(wanted)
        if isinstance(wrt, str) and wrt in view.parts and wrt not in view.parameters.values:
            raise InputError(
                "wrt: a compiled function gives sensitivities to parameters. For the entries, "
                f"compile lambda m: sd.sensitivity(quantity, m, wrt={wrt!r}) with wrt=[]."
            )
        rules = [x.rule for x in estimators_in(schedule([value]))]
        if wrt is None and (has_spectrum(value) or values_only in rules):
            names = []
        outputs = [value, *([derivative(quantity, view, names)] if names else [])]
        program = schedule(outputs)
        # Rates that the quantity does not use still make a draw invalid, where they can be known.
        available = {*program.parameters, *self._parameters.numbers}
        rates = [r for r in view.entry_rates() if available.issuperset(schedule([r]).parameters)]
        self._layout = Layout(name_of(quantity), axes_of(value), [check_name(n) for n in names])
        self._batch = Batch(schedule([*outputs, *rates]), len(outputs), self._parameters, backend)
        self._inputs = self._batch.program.parameters
        checks = view.root.too_narrow()
        self._narrow = schedule(
            [x for x in checks if {*schedule([x]).parameters} <= {*self._inputs}]
        )
        self._one_draw = OneDraw(self._batch, self._layout)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that the function accepts."""
        return tuple(self._parameters.values)

    def __call__(self, draws: Any = None, /, **more: Any) -> Any:
        """The results for all draws; lazily, if any come as a Dask array, series or data frame."""
        is_plain = draws is None or (type(draws) is dict and not more)
        if is_plain and (result := self._one_draw(draws or more)):
            return result
        table = emptied(draws)
        by_name = hasattr(table, "columns" if is_lazy(draws) else "items")
        is_column = isinstance(draws, pd.Series) and draws.index.dtype.kind != "O"
        if draws is not None and (is_column or not by_name):
            raise InputError("Give draws by name, as in fast(S_a=draws), or as a DataFrame.")
        mapping = draws if isinstance(draws, Mapping) else {}
        if any(map(is_lazy, [draws, *mapping.values(), *more.values()])):
            named = self._named(None if is_lazy(draws) else draws, more)
            given = {name: x if is_lazy(x) else real_numbers(name, x, None) for name, x in named}
            return lazily(
                self._chunk, self._layout, {None: draws, **given} if is_lazy(draws) else given
            )
        columns, shape, index = self._read(draws, more)
        outcome = self._batch.run(columns, math.prod(shape), self._threads or cores())
        warn_of_failures(outcome.ok.reshape(shape), outcome.failures)
        if self._narrow.outputs:
            narrow = flagged(self._narrow, Draws(columns), len(outcome.ok)) & outcome.ok
            warn_of_draws(narrow.reshape(shape), _NARROW)
        return self._layout.result(outcome.numbers, outcome.ok.reshape(shape), index)

    def _chunk(self, draws: Any, more: dict[str, Any], chunks: int) -> tuple[Any, Any]:
        """One of a lazy job's chunks. Dask has the threads, and nobody would see a warning."""
        columns, shape, _ = self._read(draws, more)
        count = math.prod(shape)
        outcome = self._batch.run(columns, count, self._threads or 1, expected=count * chunks)
        return outcome.numbers, outcome.ok.reshape(shape)

    def _named(self, draws: Any, more: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        pairs = [*(() if draws is None else draws.items()), *more.items()]
        names = parameter_names(self._parameters, (key for key, _ in pairs))
        for name, (_, values) in zip(names, pairs):
            if isinstance(emptied(values), pd.DataFrame):
                # As a column vector it would be crossed with the other draws, and not paired.
                raise InputError(
                    f"The draws of {name!r} are a whole table. Give one column, as in "
                    f"table[{name!r}], or pass the table without a keyword."
                )
            yield name, values

    def _read(
        self, draws: Any, more: dict[str, Any]
    ) -> tuple[dict[str, Any], tuple[int, ...], Any]:
        """Each input's draws, their common shape, and their pandas index if they have one."""
        given: dict[str, np.ndarray] = {}
        index = draws.index if isinstance(draws, pd.DataFrame) else None
        for name, values in self._named(draws, more):
            if isinstance(values, pd.Series):
                if index is not None and not values.index.equals(index):
                    raise InputError(
                        f"The draws of {name!r} have another index than the others. "
                        "Align them, or pass .to_numpy() to go by position."
                    )
                index = values.index
            given[name] = real_numbers(name, values, None)
        try:
            shapes = [x.shape for x in given.values()] + ([] if index is None else [(len(index),)])
            shape = np.broadcast_shapes(*set(shapes))
        except ValueError:
            sizes = listing(f"{name} {x.shape}" for name, x in given.items() if x.shape)
            raise InputError(f"The draws have shapes that do not broadcast: {sizes}.") from None
        columns: dict[str, Any] = {}
        for name in dict.fromkeys([*self._inputs, *given]):
            if name not in given:
                columns[name] = self._parameters.number(name)
            elif not (x := given[name]).shape:
                columns[name] = float(x)
            else:
                columns[name] = x if x.shape == shape else np.broadcast_to(x, shape)
        return columns, shape, index if index is not None and shape == (len(index),) else None

    def __repr__(self) -> str:
        return f"<compiled {self._layout.name}({listing(self.parameters)})>"
