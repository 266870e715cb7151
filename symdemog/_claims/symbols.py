"""General matrices, vectors and numbers: each is written out in scalars that are free to vary."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symdemog._errors import unknown
from symdemog._formula.tree import Formula, name, number

SCALARS = {
    "real": "a real number",
    "positive": "a positive number",
    "probability": "between 0 and 1",
    "integer": "a whole number from 1 up",
}
SIZED = {
    "size": "the number of rows",
    "index": "any position from 1 to the size",
    "identity": "the identity matrix",
    "ones": "a vector of ones",
    "matrix": "any square matrix",
    "positive matrix": "a positive matrix",
    "stochastic matrix": "a positive matrix whose columns sum to 1",
    "substochastic matrix": "a positive matrix whose columns sum to less than 1",
    "zero-sum matrix": "a matrix whose columns sum to 0",
    "vector": "any vector",
    "positive vector": "a positive vector",
    "stochastic vector": "a positive vector that sums to 1",
    "zero-sum vector": "a vector that sums to 0",
}
KINDS = SCALARS | SIZED


class General(NamedTuple):
    """``entries`` are formulas in the ``free`` scalars; each of ``positive`` is above zero."""

    entries: np.ndarray
    free: list[str]
    positive: list[Formula]


def read_kind(given: Any) -> str:
    kind = " ".join(str(given).lower().split())
    if kind not in KINDS:
        raise unknown("kind of symbol", given, KINDS)
    return kind


def general(symbol: str, kind: str, size: int) -> General:
    if kind in SCALARS:
        x = name(symbol)
        limits = {"real": [], "probability": [x, _rest(1, [x])]}.get(kind, [x])
        return General(_array([x]).reshape(()), [symbol], limits)
    if kind in ("size", "index", "identity", "ones"):
        values = {"identity": np.eye(size), "ones": np.ones(size)}.get(kind, np.array(size))
        return General(_array([number(int(x)) for x in values.flat]).reshape(values.shape), [], [])
    constraint, _, shape = kind.rpartition(" ")
    total = {"stochastic": 1, "zero-sum": 0}.get(constraint)
    columns, free, positive = [], [], []
    for suffix in [f"_{j + 1}" for j in range(size)] if shape == "matrix" else [""]:
        names = [f"{symbol}_{i + 1}{suffix}" for i in range(size - (total is not None))]
        column = list(map(name, names))
        if total is not None:
            column.append(_rest(total, column))
        if constraint not in ("", "zero-sum"):
            positive += column
        if constraint == "substochastic":
            positive.append(_rest(1, column))
        columns += column
        free += names
    entries = _array(columns)
    return General(entries.reshape(size, size).T if shape == "matrix" else entries, free, positive)


def _rest(total: int, parts: list[Formula]) -> Formula:
    return Formula("add", (number(Fraction(total)), *(Formula("negate", (x,)) for x in parts)))


def _array(items: list[Formula]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))
