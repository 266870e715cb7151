"""A compiled function called with one set of numbers, as optimisers and samplers call it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from symdemog._backends.compiled.batch import SAMPLE, Batch
from symdemog._backends.compiled.draws import marks_of
from symdemog._backends.compiled.single import Single, single
from symdemog._verbs.batch_result import BatchResult, ByParameter, Layout

_NUMBERS = {float, int, np.float64}


class OneDraw:
    """Gives None for what it leaves to the batch: arrays, faults, and draws that are in doubt."""

    def __init__(self, batch: Batch, layout: Layout) -> None:
        self.batch, self.layout, named = batch, layout, batch.parameters
        self.places = {name: k for k, name in enumerate(named.values)}
        # NaN marks a value that is needed and missing.
        blanks = dict.fromkeys(batch.program.parameters, math.nan)
        self.own = [float(named.numbers.get(name, blanks.get(name, 0))) for name in named.values]
        self.shape, self.columns = layout.shape, {name: k for k, name in enumerate(layout.wrt)}
        self.size = math.prod(self.shape)
        # How often the batch has confirmed the zeros of draws that are alike.
        self.confirmed: Counter[Any] = Counter()

    def __reduce__(self) -> tuple[Any, ...]:
        return OneDraw, (self.batch, self.layout)

    @cached_property
    def run(self) -> Single | None:
        return self.batch.code and single(self.batch.code, list(self.places))

    def __call__(self, given: Mapping[Any, Any]) -> BatchResult | None:
        values, places = self.own.copy(), self.places
        shape: tuple[int, ...] = ()
        for name, x in given.items():
            if type(x) is np.ndarray and x.shape == (1,) and x.dtype == float:
                x, shape = x.item(), (1,)
            if type(x) not in _NUMBERS or name not in places or not -1e300 < x < 1e300:
                return None
            values[places[name]] = float(x)
        if not (self.batch.code and self.run) or (found := self.run(*values)) is None:
            return None
        numbers, zeroed = np.array(found[0]), found[1]
        if zeroed and self.confirmed[key := (zeroed, marks_of(values))] < SAMPLE:
            if not (outcome := self.batch.run(dict(zip(places, values)), 1)).ok[0]:
                return None
            rough, numbers = numbers, outcome.numbers[:, 0].copy()
            is_same = np.allclose(rough, numbers, 1e-9, 0, equal_nan=True)
            self.confirmed[key] += 1 if is_same else -(2**62)
        slopes = numbers[self.size :].reshape(*shape, *self.shape, len(self.columns))
        return BatchResult(
            numbers[: self.size].reshape(shape + self.shape),
            ByParameter(self.columns, slopes),
            np.ones(shape, dtype=bool),
            self.layout.labels,
            self.layout.name,
            None,
        )
