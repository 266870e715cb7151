"""The delta method: how the errors of parameters carry over to a quantity, to first order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.program import schedule
from symdemog._analyses.shared import Cells, Result, one_number, require_real, tail_of
from symdemog._backends.closed.products import Product
from symdemog._backends.numeric.engine import in_floats
from symdemog._errors import InputError, NoAnswerError, located, warns_once
from symdemog._forms.form import Form
from symdemog._forms.sheet import Sheet
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula
from symdemog._formula.values import to_formula
from symdemog._model.protocol import joint_covariance
from symdemog._model.quantity import Quantity, name_of, peek, trace
from symdemog._model.view import View, view_of
from symdemog._verbs.derive import short_form
from symdemog._verbs.draws import parameter_names, real_numbers
from symdemog._verbs.sensitivity import derivative

# How far a correlation matrix may be from symmetric and positive, after printing and reading.
_SLACK = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class DeltaResult(Result):
    """What ``delta_method`` returns.

    ``value`` to ``upper`` have the quantity's shape. ``contributions`` (which sum to the variance)
    and ``shares`` (which sum to 1) are laid out like its sensitivities.
    """

    value: Any
    variance: Any
    se: Any
    lower: Any
    upper: Any
    contributions: Any
    shares: Any
    level: float


@warns_once
def delta_method(
    quantity: Quantity, model: Any, *, se: Any = None, covariance: Any = None, level: float = 0.95
) -> DeltaResult:
    """The standard error of a quantity, and each parameter's share of its variance.

    The variance is ``g' C g``, for the sensitivities ``g`` and the covariances ``C``. Parameter
    ``i`` contributes ``g_i (C g)_i``, which a covariance can make negative. ``se`` maps
    independent parameters to their standard errors, and ``covariance`` is a DataFrame labelled by
    parameter; without either, the model's own standard errors are used. The interval is normal.
    Valid while the quantity is nearly linear over the errors: ``monte_carlo`` tells.

    >>> model = sd.Model([["s*f"]], parameters={"s": 0.5, "f": 2})
    >>> result = sd.delta_method(sd.growth_rate, model, se={"s": 0.02, "f": 0.06})
    >>> round(result.se, 6), result.shares.round(2).to_dict()
    (0.05, {'s': 0.64, 'f': 0.36})
    """
    view, z = view_of(model), NormalDist().inv_cdf(1 - tail_of(level))
    if (errors := covariance_of(view, se, covariance)).empty:
        raise InputError(
            "No parameter has a standard error. Give se={'name': 0.02} or covariance=, "
            "or write name = { value = 0.8, se = 0.02 } in the model."
        )
    names, array = list(errors.index), trace(quantity, view)
    cells, value = Cells(array), peek(view, array).reshape(-1)
    contributions = variance_terms(quantity, view, errors).sum(axis=2)
    variance, shares = variance_and_shares(contributions)
    deviation = np.sqrt(variance)
    columns = {"value": value, "se": deviation}
    columns |= {"lower": value - z * deviation, "upper": value + z * deviation}
    rows = cells.index if cells.axes else [name_of(quantity)]
    shown = (
        f"Delta method, with {100 * level:g}% intervals",
        pd.DataFrame(columns, rows),
        "\nShares of the variance",
        cells.by_parameter(shares, names).round(4),
    )
    return DeltaResult(
        shown,
        **{key: cells.shaped(x) for key, x in (columns | {"variance": variance}).items()},
        contributions=cells.by_parameter(contributions, names),
        shares=cells.by_parameter(shares, names),
        level=level,
    )


def variance_terms(
    quantity: Quantity, view: View, covariance: pd.DataFrame, at: Parameters | None = None
) -> np.ndarray:
    """``g_i C_ij g_j``: a matrix for each entry of the quantity, followed to the values ``at``."""
    matrix, names = covariance.to_numpy(), list(covariance.index)
    varies = np.diag(matrix) > 0
    slopes = np.zeros((trace(quantity, view).size, len(names)))
    if used := [name for name, kept in zip(names, varies) if kept]:
        array = derivative(quantity, view, used)
        found = require_real(in_floats(schedule([array]), at)[0] if at else peek(view, array))
        slopes[:, varies] = found.reshape(-1, len(used))
    finite = np.isfinite(slopes).all(axis=1)
    if not finite.any():
        raise NoAnswerError(
            "A sensitivity is infinite or undefined at these values, so there is no first-order "
            "variance. Use monte_carlo."
        )
    slopes[~finite] = np.nan
    return slopes[:, :, None] * matrix * slopes[:, None, :] + 0.0


def variance_and_shares(contributions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each row, never negative; and the row as shares of it, NaN where it is 0."""
    variance = np.maximum(contributions.sum(axis=1), 0)
    return variance, contributions / np.where(variance > 0, variance, np.nan)[:, None]


def derive_variance(
    quantity: Quantity, model: Any, *, se: Any = None, covariance: Any = None, shares: bool = False
) -> Form:
    """The delta method's variance as a closed form; or, with ``shares``, each parameter's share
    of that of a single number.

    The standard error of ``x`` is the symbol ``se_x``, and a covariance that is not zero is
    ``cov_x_y``. ``se`` and ``covariance``, as in ``delta_method``, say which parameters are
    uncertain and give those symbols their values. If no parameter has a standard error, all are
    taken as uncertain and independent.

    >>> sd.derive_variance(sd.growth_rate, sd.Model([["s*f"]]))
    f^2*se_s^2 + s^2*se_f^2
    """
    view = view_of(model)
    if (axes := Cells(trace(quantity, view)).axes) and shares:
        raise InputError("Shares as formulas are for a single number. Pick one entry.")
    errors = covariance_of(view, se, covariance)
    names = list(view.parameters.values if errors.empty else errors.index)
    slopes = derivative(quantity, view, names or None)
    values: dict[str, Formula | None] = dict(view.parameters.values)
    symbols: dict[tuple[int, int], str] = {}
    for i, j in combinations_with_replacement(range(len(names)), 2):
        given = None if errors.empty else float(errors.iat[i, j])
        if i != j and not given:
            continue
        symbol = f"se_{names[i]}" if i == j else f"cov_{names[i]}_{names[j]}"
        while symbol in values or symbol in view.parameters.definitions:
            symbol += "_"
        values[symbol], symbols[i, j] = (
            to_formula(given**0.5 if given and i == j else given),
            symbol,
        )

    def from_slopes(sheet: Sheet) -> Sheet:
        g, p = sheet.formulas, sheet.products.copy()
        if len(g) < len(sheet.entries):
            raise NoAnswerError("A sensitivity is infinite or undefined, so there is no variance.")
        entries = []
        for start in range(0, len(g), len(names)):
            rows: list[list[Product]] = [[] for _ in names]
            for (i, j), symbol in symbols.items():
                weight = p.power(p.symbol(symbol), 1 + (i == j))
                for k in {i, j}:
                    rows[k].append(p.multiply(g[start + i], g[start + j], weight))
            # Left as a sum of squares: multiplying out would hide what each parameter does.
            entries.append(total := p.gathered(term for row in rows for term in row))
        sheet = replace(sheet, products=p, parameters=replace(sheet.parameters, values=values))
        if not shares:
            return replace(sheet, entries=tuple(entries), axes=axes)
        if not total.coefficient:
            raise NoAnswerError("The variance is 0 whatever the values, so it has no shares.")
        entries = [p.divide(p.gathered(row), total) for row in rows]
        return replace(sheet, entries=tuple(entries), axes=(pd.Index(names),))

    title = "variance_shares" if shares else f"variance_of_{name_of(quantity)}"
    return short_form(slopes, view, title)._remade(from_slopes)


def covariance_of(view: View, se: Any, covariance: Any) -> pd.DataFrame:
    """The covariance matrix of the uncertain parameters, which may be none."""
    if se is None and covariance is None:
        covariance = joint_covariance(view.model)
        se = {k: x for k, x in view.model.standard_errors.items() if k not in covariance}
        covariance = None if covariance.empty else covariance
    with located("covariance"):
        joint = pd.DataFrame() if covariance is None else _checked(view, covariance)
    with located("se"):
        if se is not None and not isinstance(se, Mapping | pd.Series):
            raise InputError("expected parameters with their standard errors, as {'S_a': 0.02}.")
        pairs = [] if se is None else list(se.items())
        names = parameter_names(view.parameters, [*joint.index, *(key for key, _ in pairs)])
        matrix = np.zeros((len(names), len(names)))
        matrix[: len(joint), : len(joint)] = joint.to_numpy()
        for k, (key, value) in enumerate(pairs, len(joint)):
            with located(str(key)):
                if not 0 <= (error := one_number(value)) < 1e150:
                    raise InputError(f"a standard error cannot be negative or huge ({value}).")
            matrix[k, k] = error**2
    return pd.DataFrame(matrix, names, names)


def _checked(view: View, covariance: Any) -> pd.DataFrame:
    if not isinstance(covariance, pd.DataFrame):
        raise InputError(
            "expected a DataFrame labelled by parameter, as in pd.DataFrame(matrix, names, names)."
        )
    rows, names = (parameter_names(view.parameters, labels) for labels in covariance.axes)
    if set(rows) != set(names):
        raise InputError("the rows and the columns must name the same parameters.")
    matrix = real_numbers("the matrix", covariance)[[rows.index(name) for name in names]]
    if not np.isfinite(matrix).all() or (np.diag(matrix) < 0).any():
        raise InputError("every entry must be a finite number, and no variance negative.")
    # On the scale of correlations, so that a large variance cannot hide a fault among small ones.
    scale = np.sqrt(np.diag(matrix))
    scale[scale == 0] = 1e-100
    correlation = matrix / scale / scale[:, None]
    if (gaps := np.argwhere(np.abs(correlation - correlation.T) > _SLACK)).size:
        a, b = (names[k] for k in gaps[0])
        raise InputError(f"the matrix is not symmetric: ({a}, {b}) differs from ({b}, {a}).")
    if names and np.linalg.eigvalsh(correlation)[0] < -_SLACK:
        raise InputError(
            "the matrix is not positive semi-definite, so it could give a negative variance. "
            "Check for a correlation beyond 1, or entries rounded too far."
        )
    return pd.DataFrame((matrix + matrix.T) / 2, names, names)
