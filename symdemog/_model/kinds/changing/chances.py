"""How environments vary: their chances, a table of their rates, or the moments of those."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.graph import group_name
from symdemog._backends.stochastic.process import closed_classes, long_run_mix
from symdemog._errors import InputError, listing, located, unknown
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, number
from symdemog._formula.values import check_name, to_formula
from symdemog._model.entries import read_entries
from symdemog._model.kinds.changing.reading import is_unlabelled

# Chances may miss a sum of 1 by this much, and are then divided by their sum.
SLACK = 1e-9
# A column with such a heading names the rows of a table.
_LABELS = ("year", "environment", "name")

# The table ("weights", "transitions", "covariances" or "autocorrelation") and a position in it.
Given = dict[tuple[str, tuple[int, ...]], Formula]


def _formula(value: Any, place: str) -> Formula:
    with located(place):
        if (formula := to_formula(value)) is None:
            raise InputError("the value is missing.")
    return formula


def read_chances(weights: Any, transitions: Any, names: Sequence[str]) -> Given:
    if transitions is not None:
        if weights is not None:
            raise InputError("Give weights or transitions, not both: transitions fix the weights.")
        is_rows = hasattr(transitions, "__len__") and not isinstance(transitions, Mapping | str)
        if is_rows and len(transitions) != len(names):
            raise InputError(
                f"transitions: has {len(transitions)} rows, for {len(names)} environments."
            )
        if isinstance(table := transitions, pd.DataFrame):
            rows, columns = (x if is_unlabelled(x, names) else x.map(str) for x in table.axes)
            transitions = table.set_axis(rows).set_axis(columns, axis=1)
        try:
            cells = read_entries(transitions, names, "transitions").cells()
        except InputError as error:
            raise InputError(str(error).replace("stage", "environment")) from None
        return {
            ("transitions", (i, j)): _formula(x, f'transitions, "{names[j]} -> {names[i]}"')
            for (i, j), x in cells
        }
    if weights is None:
        weights = [Fraction(1, len(names))] * len(names)
    is_plain = isinstance(weights, pd.Series) and is_unlabelled(weights.index, names)
    with located("weights"):
        if hasattr(weights, "items") and not is_plain:
            given = {str(key): x for key, x in weights.items()}
            for name in sorted(set(given).difference(names)):
                raise unknown("environment", name, names)
            weights = [given[name] for name in names if name in given]
        weights = list(weights) if np.iterable(weights) and not isinstance(weights, str) else []
        if len(weights) != len(names):
            raise InputError(f"expected a chance for each environment ({listing(names)}).")
    pairs = enumerate(zip(weights, names))
    return {("weights", (k,)): _formula(x, f"weights, {name!r}") for k, (x, name) in pairs}


def _value(formula: Formula, named: Parameters) -> float:
    """NaN if a parameter has no value, and infinite if the formula is undefined."""
    if not named.numbers.keys() >= set(formula.names):
        return math.nan
    value = float(formula.value_at(named.numbers.get))
    return value if math.isfinite(value) else math.inf


def checked_chances(given: Given, names: Sequence[str], named: Parameters) -> np.ndarray:
    """The chance of each environment (rows) after each, or in one column. NaN without a value."""
    is_chain = not any(table == "weights" for table, _ in given)
    chances = np.zeros((len(names), len(names) if is_chain else 1))
    word = "transitions" if is_chain else "weights"
    for (_, position), formula in given.items():
        i, j = (*position, 0)[:2]
        chances[i, j] = value = _value(formula, named)
        if value < -SLACK or value == math.inf:
            cell = f'"{names[j]} -> {names[i]}"' if is_chain else repr(names[i])
            shown = f"{formula} is {value:.6g}" if formula.names else formula
            raise InputError(f"{named.place(word, cell)}: a chance is from 0 to 1 ({shown}).")
    for j in np.flatnonzero(abs(chances.sum(0) - 1) > SLACK).tolist():
        total = chances[:, j].sum()
        remedy = 'Write a third as "1/3".' if abs(total - 1) < 0.02 else "Divide them by their sum."
        if is_chain and np.allclose(chances.sum(1), 1):
            remedy = 'Columns are "from", and the rows do sum to 1: transpose the matrix.'
        where = named.place(word, f"from {names[j]!r} (column {j + 1})" * is_chain)
        raise InputError(f"{where}: the chances sum to {total:.12g}, not 1. {remedy}")
    if is_chain and len(classes := closed_classes(~(chances <= 0))) > 1:
        groups = " and ".join(group_name(group, names) for group in classes)
        raise InputError(
            f"{named.place(word)}: the environments have no single long-run mix, because {groups} "
            "are never left. Analyse each alone, or give a chance of moving between them."
        )
    return np.maximum(chances, 0)


def long_run_shares(chances: np.ndarray) -> list[Fraction]:
    """As short fractions; equal if they are unknown."""
    if np.isnan(chances).any():
        return [Fraction(1, len(chances))] * len(chances)
    shares = [Fraction(x).limit_denominator(10**9) for x in chances @ long_run_mix(chances)]
    return [x / sum(shares) for x in shares]


def read_table(table: Any, known: Sequence[str]) -> tuple[list[str], dict[str, list[Fraction]]]:
    """The names of the environments, and the values in them of some of the ``known`` parameters."""
    if isinstance(table, str | PathLike):
        raise InputError("expected a table. For a file, use sd.load(FILE, environments=TABLE).")
    by_rows = isinstance(table, Mapping) and not set(map(str, table)) & set(known)
    try:
        if by_rows and all(hasattr(row, "items") for row in table.values()):
            frame = pd.DataFrame(list(map(dict, table.values())), list(table), dtype=object)
        else:
            frame = pd.DataFrame(table, dtype=object)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected a table with a row for each environment ({error}).") from None
    for heading in frame.columns:
        if str(heading).lower() in _LABELS and heading not in known:
            frame = frame.set_index(heading)
            break
    is_plain = is_unlabelled(frame.index)
    names = [str(x + 1 if is_plain else x).strip() for x in frame.index]
    if frame.empty or "" in names or len(set(names)) < len(names):
        raise InputError("give a column for each rate that varies, and each row a name of its own.")
    columns: dict[str, list[Fraction]] = {}
    for heading, cells in frame.items():
        if (name := check_name(str(heading))) not in known:
            raise unknown("parameter", name, known)
        if name in columns:
            raise InputError(f"{name!r} is given twice. Keep one column.")
        columns[name] = []
        for row, cell in zip(names, cells):
            formula = _formula(cell, place := f"{name} in {row!r}")
            if formula.names or not math.isfinite(value := formula.value_at(float)):
                raise InputError(f"{place}: expected a number, not {formula}.")
            columns[name].append(Fraction(value))
    return names, columns


def read_moments(variances: Any, covariances: Any, autocorrelation: Any) -> tuple[list[str], Given]:
    """The rates that vary, and the lower triangle of their covariances."""
    if isinstance(covariances, pd.DataFrame):
        cells = covariances.stack().to_dict()
        if any(cells.get((b, a)) != x for (a, b), x in cells.items()):
            raise InputError("covariances: the table must be symmetric, with labels on both axes.")
        covariances = cells
    pairs: dict[tuple[str, ...], Formula] = {}
    for word, table in (("variances", variances), ("covariances", covariances)):
        with located(word):
            if table is not None and not hasattr(table, "items"):
                raise InputError("expected names with their values.")
            for key, value in dict({} if table is None else table).items():
                two = [x.strip() for x in key.split(",")] if isinstance(key, str) else key
                two = (key, key) if word == "variances" else two
                if not isinstance(two, list | tuple) or len(two) != 2:
                    raise InputError(f'{key!r} is not a pair of rates, as "s, f" is.')
                pair, formula = tuple(sorted(map(check_name, two))), _formula(value, str(key))
                if pairs.setdefault(pair, formula) != formula:
                    raise InputError(f"{key!r} is given twice.")
    names = [a for a, b in pairs if a == b]
    for name in sorted({name for pair in pairs for name in pair}.difference(names)):
        raise InputError(f"variances: {name!r} has a covariance, so it needs a variance.")
    if not names:
        raise InputError("variances: give that of at least one rate.")
    given: Given = {
        ("covariances", tuple(sorted(map(names.index, pair), reverse=True))): formula
        for pair, formula in pairs.items()
        if pair[0] == pair[1] or formula != number(0)
    }
    if autocorrelation is not None:
        given["autocorrelation", ()] = _formula(autocorrelation, "autocorrelation")
    return names, given


def check_moments(given: Given, names: Sequence[str], named: Parameters) -> None:
    matrix = np.zeros((len(names),) * 2)
    for (table, cell), formula in given.items():
        value = _value(formula, named)
        if table == "autocorrelation" and abs(value) >= 1:
            raise InputError(f"{named.place(table)}: {formula} is not between -1 and 1.")
        if cell:
            matrix[cell] = value
            if value == math.inf or (cell[0] == cell[1] and value < 0):
                place = named.place("variances", names[cell[0]])
                raise InputError(f"{place}: {formula} is negative or undefined.")
    if np.isfinite(matrix).all():
        spreads = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1e-100))
        if np.linalg.eigvalsh(matrix / spreads / spreads[:, None])[0] < -1e-6:
            raise InputError(
                f"{named.place('covariances')}: no rates can vary like this. Check for a "
                "correlation beyond 1 or -1, or for correlations given in place of covariances."
            )
