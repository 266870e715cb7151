"""Draws of parameters: from a table, from SciPy distributions, or from standard errors."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from symdemog._analyses.shared import MOST_POINTS
from symdemog._arguments import whole_number
from symdemog._errors import InputError, listing, located
from symdemog._files.draws import read_draws
from symdemog._model.protocol import joint_draws
from symdemog._model.view import View
from symdemog._verbs.draws import parameter_names, real_numbers

USUAL_SIZE = 10_000


def draws_for(view: View, given: Any, size: Any, seed: Any) -> pd.DataFrame:
    """One row for each draw, and one column for each parameter that varies."""
    size = size if size is None else whole_number(size, "size", 2, MOST_POINTS)
    seed = whole_number(seed, "seed", or_bool=True)
    if isinstance(given, str | os.PathLike):
        given = read_draws(given, view.parameters)
        if "reading" in given.attrs and sys.stderr:
            print(given.attrs["reading"], file=sys.stderr)
    elif given is None:
        errors = view.model.standard_errors
        joint = joint_draws(view.model, size or USUAL_SIZE, seed)
        given = {k: _matched(view, k, se) for k, se in errors.items() if se and k not in joint}
        given |= dict(joint.items())
    if not isinstance(given, Mapping | pd.DataFrame) or not len(given.keys()):
        raise InputError(
            "There is nothing to draw. Give a DataFrame of draws, or SciPy distributions as "
            "{'S_a': scipy.stats.beta(80, 20)}, or standard errors in the model."
        )
    groups = [(key if isinstance(key, tuple) else (key,), x) for key, x in given.items()]
    parameter_names(view.parameters, [key for keys, _ in groups for key in keys if key is not None])
    tables = {keys: real_numbers(listing(keys), x) for keys, x in groups if not _is_random(x)}
    # A mean with its error, or an error alone, would pass for draws and give a wrong interval.
    pairs = [listing(keys) for keys, x in groups if isinstance(x, tuple) and len(x) == 2]
    if pairs or (len(tables) == len(groups) and not any(x.ndim for x in tables.values())):
        raise InputError(
            f"{listing(pairs or map(listing, tables))}: expected an array of draws or a SciPy "
            "distribution. For a standard error, use model.at(name={'se': 0.02}) and give no draws."
        )
    lengths = {len(x) for x in tables.values() if x.ndim} | ({int(size)} if size else set())
    if len(lengths) > 1:
        raise InputError(
            f"The numbers of draws differ: {listing(sorted(lengths))}. A table is used whole, so "
            "its columns need one length, and it needs no size."
        )
    if (count := lengths.pop() if lengths else USUAL_SIZE) < 2:
        raise InputError(f"An interval needs at least 2 draws, and there are {count}.")
    indexes = [x.index for _, x in groups if isinstance(x, pd.Series | pd.DataFrame)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError("The draws have different indexes. Align them, or pass .to_numpy().")
    columns: dict[str, np.ndarray] = {}
    for keys, source in groups:
        names = [
            None if key is None else parameter_names(view.parameters, [key])[0] for key in keys
        ]
        with located(listing(names)):
            table = tables[keys] if keys in tables else _sample(source, names, count, int(seed))
            table = np.full(count, table) if not table.ndim else table
            if table.size != count * len(keys) or table.ndim > 2:
                raise InputError(
                    f"expected {len(keys)} number(s) in each draw, not {table.size // count}. "
                    "Name a joint distribution by a tuple, with None for a part that is not used."
                )
        columns |= {k: x for k, x in zip(names, table.reshape(count, -1).T) if k is not None}
    return pd.DataFrame(columns, index=indexes[0] if indexes else None)


def _is_random(source: Any) -> bool:
    """SciPy's frozen distributions have ``rvs``; its newer random variables have ``icdf``."""
    return not isinstance(source, pd.Series | pd.DataFrame) and (
        hasattr(source, "rvs") or hasattr(source, "icdf")
    )


def _sample(distribution: Any, names: list[str | None], count: int, seed: int) -> np.ndarray:
    # A stream for each name: adding or reordering parameters leaves the others' draws alone.
    key = tuple("`".join(name or "" for name in names).encode())
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    if callable(distribution):
        raise InputError("give the distribution its parameters, as in scipy.stats.beta(80, 20).")
    try:
        if hasattr(distribution, "rvs"):
            return np.asarray(distribution.rvs(size=count, random_state=random), dtype=float)
        return np.asarray(distribution.sample(count, rng=random), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the distribution cannot be sampled: {error}") from None


def _matched(view: View, name: str, se: float) -> Any:
    """The distribution within the bounds whose mean is the value, and whose deviation is ``se``."""
    from scipy import stats

    mean = float(view.parameters.number(name))
    lower, upper = map(float, view.parameters.bounds(name))
    below, above = mean - lower, upper - mean
    if not se * se < (below * above if below and above else 0):
        raise InputError(
            f"{view.parameters.place(name)}: no distribution within [{lower:g}, {upper:g}] has "
            f"mean {mean:g} and standard error {se:g}. Give its draws or its distribution."
        )
    if math.isinf(below) and math.isinf(above):
        return stats.norm(mean, se)
    if math.isinf(below) or math.isinf(above):
        # Pearson's type III is the gamma distribution, mirrored when its skewness is negative.
        return stats.pearson3(2 * se / (below if below < above else -above), mean, se)
    width = upper - lower
    weight = (below * above / se**2 - 1) / width
    return stats.beta(below * weight, above * weight, lower, width)
