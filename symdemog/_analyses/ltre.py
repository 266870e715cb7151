"""Life table response experiments: which parameters account for a difference or a variance."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from symdemog._algebra.program import Program, schedule
from symdemog._analyses.delta import variance_and_shares, variance_terms
from symdemog._analyses.interactions import interaction_terms
from symdemog._analyses.shared import Cells, Result, require_real
from symdemog._analyses.treatments import as_model, common_life_cycle, differing
from symdemog._analyses.trials import Trials, counts_text
from symdemog._backends.numeric.engine import estimates
from symdemog._backends.numeric.sampled import estimators_in
from symdemog._errors import (
    InputError,
    NoAnswerError,
    held_warnings,
    located,
    unknown,
    warn,
    warns_once,
)
from symdemog._files.draws import read_draws
from symdemog._formula.parameters import Parameters
from symdemog._model.base import BaseModel
from symdemog._model.protocol import parameters_of, with_parameters
from symdemog._model.quantity import Quantity, name_of, trace
from symdemog._model.view import View, view_of
from symdemog._progress import progress_bar
from symdemog._verbs.draws import parameter_names, real_numbers
from symdemog._verbs.sensitivity import derivative

# The integrated contributions must sum to the difference within this part of their sizes.
_CLOSURE = 1e-9
_BASELINES = "reference", "mean"
_UNSHARED = (
    "The difference cannot be shared out: on the way from the reference to the treatment the "
    "quantity jumps, is infinite or has no sensitivities. Check whether groups of stages tie or "
    "change places, or a denominator passes through zero."
)
_TOTALS = "variance", "observed_variance"


@dataclass(frozen=True, eq=False, repr=False)
class LtreResult(Result):
    """What ``ltre`` returns.

    ``difference`` has the quantity's shape. The contributions, ``first_order`` and ``integrated``,
    are laid out like its sensitivities. So are ``interactions``, if they were asked for.
    """

    difference: Any
    first_order: Any
    integrated: Any
    interactions: Any = None


@warns_once
def ltre(
    quantity: Quantity,
    reference: Any,
    treatment: Any,
    *,
    interactions: int | str | None = None,
    baseline: str = "reference",
) -> LtreResult:
    """What each parameter contributes to the quantity in ``treatment`` minus that in ``reference``.

    ``treatment`` is a model with the same life cycle, or a mapping of the values that differ.
    A first-order contribution is a parameter's change times its sensitivity midway between the
    two (Caswell 2001, chapter 10). An integrated one takes the mean sensitivity along the straight
    path between them, so these sum to the difference; it is refused if the quantity jumps or is
    infinite on the way.

    ``interactions`` also splits the difference exactly into main effects and the interactions of up
    to so many parameters, or "all". Those outside a term stay at the ``baseline``: the
    "reference", or the "mean" of the two. Hernández et al. (2023).

    >>> model = sd.Model([["a*b*c"]], parameters={"a": 1, "b": 1, "c": 1})
    >>> sd.ltre(sd.growth_rate, model, {"a": 2, "b": 3, "c": 4})
    growth_rate goes from 1 to 24, a difference of 23
           reference  treatment  first_order  integrated
    a              1          2            5         5.5
    b              1          3          7.5           8
    c              1          4            9         9.5
    total                               21.5          23
    """
    if baseline not in _BASELINES:
        raise unknown("baseline", baseline, _BASELINES)
    with located("treatment"):
        treatment = as_model(reference, treatment)
    model, sets = common_life_cycle([reference, treatment])
    view, names = view_of(model), differing(sets)
    array, path = trace(quantity, view), _Path(quantity, view, names, *sets)
    before, after = (end.checked()[0].reshape(-1) for end in path.ends)
    defined = np.isfinite(require_real(before)) & np.isfinite(after)
    if not defined.any():
        raise NoAnswerError("The quantity is infinite in one of the two, so it has no difference.")
    difference = np.where(defined, after, np.nan) - before
    first_order = np.where(defined[:, None], path.slopes(0.5), np.nan)
    integrated = np.full(first_order.shape, np.nan)
    for cell in np.flatnonzero(defined).tolist():
        integrated[cell] = path.integral(cell, before[cell], after[cell])
    cells = Cells(array)
    tables = [cells.by_parameter(x, names) for x in (first_order, integrated)]
    if cells.axes:
        table = pd.DataFrame(np.c_[integrated, difference], cells.index, [*names, "difference"])
        title = f"Integrated contributions to {name_of(quantity)}"
    else:
        rows = np.c_[np.array([path.start, path.end], dtype=float).T, first_order.T, integrated.T]
        texts = [[f"{x:.6g}" for x in row] for row in (*rows, rows.sum(axis=0))]
        texts[-1][:2] = "", ""
        headings = ["reference", "treatment", "first_order", "integrated"]
        table = pd.DataFrame(texts, [*names, "total"], headings)
        title = (
            f"{name_of(quantity)} goes from {before[0]:.6g} to {after[0]:.6g}, a difference of "
            f"{difference[0]:.6g}"
        )
    terms = None
    if interactions is not None:
        ends = pd.DataFrame([path.start, path.end], columns=names, dtype=float)
        rest = ends.iloc[0] if baseline == "reference" else ends.mean()
        trials = Trials(quantity, _unbounded(model, names), names, [])
        terms = interaction_terms(trials, ends, rest, lambda x: x[1] - x[0], interactions)
    shown = (title, table, *_shown(terms))
    return LtreResult(shown, cells.shaped(difference), tables[0], tables[1], terms)


def _shown(terms: Any) -> tuple[Any, ...]:
    return () if terms is None else ("\nMain effects and interactions", terms)


def _unbounded(model: Any, names: list[str]) -> Any:
    """Each model has kept to its own bounds, which need not be the first one's."""
    with held_warnings():
        free = parameters_of(model).at({name: {"bounds": None} for name in names})
        return with_parameters(model, free)


class _Path:
    """The straight line from one set of values (at 0) to another (at 1)."""

    def __init__(
        self, quantity: Quantity, view: View, names: list[str], start: Parameters, end: Parameters
    ) -> None:
        array = trace(quantity, view)
        self.names, self.parameters, self.size = names, start, array.size
        self.ends = [estimates(schedule([array]), each) for each in (start, end)]
        self.start, self.end = ([Fraction(x.number(k)) for k in names] for x in (start, end))
        self.program: Program = schedule([derivative(quantity, view, names)])
        self.slopes = cache(self._slopes)
        # The greatest sampling error so far in a sum of the slopes.
        self.error = 0.0

    def _slopes(self, t: float) -> np.ndarray:
        """Each parameter's whole change times the sensitivity at ``t``; NaN where there is none."""
        changes = [b - a for a, b in zip(self.start, self.end)]
        values = {k: a + Fraction(t) * d for k, a, d in zip(self.names, self.start, changes)}
        try:
            found = estimates(self.program, self.parameters, values)
        except NoAnswerError:
            return np.full((self.size, len(changes)), np.nan)
        except InputError as error:
            raise NoAnswerError(
                f"The model is not valid {t:.0%} of the way from the reference to the treatment. "
                f"{error} Express the rates in parameters that may vary freely."
            ) from None
        steps = np.array(changes, dtype=float)
        errors = found.errors[0].reshape(self.size, -1) @ np.abs(steps)
        self.error = np.fmax.reduce(errors, initial=self.error)
        return found.checked()[0].reshape(self.size, -1) * steps + 0.0

    def integral(self, cell: int, before: float, after: float) -> np.ndarray:
        """By QUADPACK, whose extrapolation copes with a slope that is infinite at an end."""
        from scipy.integrate import quad

        if estimators_in(self.program):
            return self._sampled_integral(cell, after - before)

        def slope(t: float, k: int) -> float:
            # A single point with no slope, such as a tie, adds nothing. A stretch fails below.
            return x if math.isfinite(x := self.slopes(t)[cell, k]) else 0.0

        rounding = 1e-14 * max(abs(before), abs(after))
        parts, errors = np.zeros(len(self.names)), 0.0
        for k in range(len(parts)):
            parts[k], error, _, *trouble = quad(
                slope, 0, 1, (k,), full_output=True, epsabs=rounding / 10, epsrel=1e-12, limit=100
            )
            errors += math.inf if "divergent" in "".join(trouble) else error
        allowed = _CLOSURE * np.abs(parts).sum() + 100 * rounding
        if not (abs(parts.sum() - (after - before)) <= allowed and errors <= 100 * allowed):
            raise NoAnswerError(_UNSHARED)
        return parts

    def _sampled_integral(self, cell: int, difference: float) -> np.ndarray:
        """By Gauss's rules, since an adaptive one would chase the errors of the slopes."""
        earlier, ends = np.inf, sum(x.errors[0].reshape(-1)[cell] for x in self.ends)
        for count in (3, 5, 9, 17, 33):
            nodes, weights = np.polynomial.legendre.leggauss(count)
            with progress_bar(None, "Integrating", iterable=nodes.tolist()) as points:
                parts = weights / 2 @ [self.slopes((1 + t) / 2)[cell] for t in points]
            allowed = 10 * _CLOSURE * max(np.abs(parts).sum(), 0.1) + 4 * self.error
            if np.abs(parts - earlier).sum() <= allowed:
                if abs(parts.sum() - difference) <= allowed + 4 * ends:
                    return parts
                break
            earlier = parts
        raise NoAnswerError(_UNSHARED)


@dataclass(frozen=True, eq=False, repr=False)
class RandomLtreResult(Result):
    """What ``random_ltre`` returns.

    ``pairs`` holds each ``g_i C_ij g_j``, and ``contributions`` its row sums. Both sum to
    ``variance``, the first-order estimate of ``observed_variance``. Those two have the quantity's
    shape; ``contributions`` and ``shares`` are laid out like its sensitivities. So are
    ``interactions``, if they were asked for, and they sum to ``observed_variance``.
    """

    variance: Any
    observed_variance: Any
    contributions: Any
    shares: Any
    pairs: pd.DataFrame
    interactions: Any = None


@warns_once
def random_ltre(
    quantity: Quantity, model: Any, sets: Any = None, *, interactions: int | str | None = None
) -> RandomLtreResult:
    """What each parameter contributes to the variance of a quantity among sites or years.

    ``sets`` is a DataFrame or a file, with a row for each set and a column for each parameter.
    Or leave it out, and give a list of models as ``model``. The variance is about ``g' C g``,
    for the sample covariances ``C`` (with divisor n - 1) and the sensitivities ``g`` at the mean
    of the sets. Caswell (2001), chapter 10.

    ``interactions`` also splits the observed variance exactly, as in ``ltre``. The parameters
    outside a term stay at their means.

    >>> years = {"s": [0.4, 0.5, 0.6], "f": [2.2, 2.0, 1.8]}
    >>> result = sd.random_ltre(sd.growth_rate, sd.Model([["s*f"]]), years)
    >>> round(result.variance, 6), result.contributions.round(6).to_dict()
    (0.01, {'s': 0.02, 'f': -0.01})
    """
    model, table = _as_table(model) if sets is None else (model, _read_sets(view_of(model), sets))
    if len(table) < 2:
        raise InputError(f"A variance needs at least 2 sets of values, and there are {len(table)}.")
    names = list(table.columns)
    trials = Trials(quantity, model, names, [])
    outcomes = trials({k: x.to_numpy() for k, x in table.items()})
    if not outcomes.ok.all():
        raise NoAnswerError(
            f"Not every set gives a finite result ({counts_text(outcomes.counts)}). The first is "
            f"{table.index.tolist()[np.argmin(outcomes.ok)]!r}. Mend those sets or leave them out."
        )
    if outcomes.counts and sets is not None:
        warn(f"Some sets are doubtful, but were used ({counts_text(outcomes.counts)}).")
    offsets = table - table.iloc[0]  # so that a constant column has no variance at all
    with held_warnings(), located("at the mean of the sets"):
        mean = with_parameters(model, parameters_of(model).at(table.iloc[0] + offsets.mean()))
    # The model's own values choose the equilibrium, as they did for the sets.
    terms = variance_terms(quantity, view_of(model), offsets.cov(), parameters_of(mean))
    cells = trials.cells
    parts = terms.sum(axis=2)
    variance, fractions = variance_and_shares(parts)
    observed = outcomes.table.var(skipna=False).to_numpy()
    contributions = cells.by_parameter(parts, names)
    shares = cells.by_parameter(fractions, names)
    if cells.axes:
        rows = pd.MultiIndex.from_product([cells.index.to_flat_index(), names])
        title = "Contributions to the variance, to first order"
        shown = pd.DataFrame(np.c_[parts, variance, observed], cells.index, [*names, *_TOTALS])
    else:
        rows = pd.Index(names)
        title = f"Variance {variance[0]:.6g} to first order, and {observed[0]:.6g} among the sets"
        shown = pd.DataFrame({"contribution": contributions, "share": shares.round(4)})
    pairs = pd.DataFrame(terms.reshape(-1, len(names)), rows, names)
    exact = None
    if interactions is not None:
        spread: Any = partial(np.var, axis=0, ddof=1)
        exact = interaction_terms(trials, table, table.mean(), spread, interactions)
    totals = cells.shaped(variance), cells.shaped(observed)
    return RandomLtreResult(
        (title, shown, *_shown(exact)), totals[0], totals[1], contributions, shares, pairs, exact
    )


def _read_sets(view: View, sets: Any) -> pd.DataFrame:
    if isinstance(sets, str | os.PathLike):
        return read_draws(sets, view.parameters)
    with located("sets"):
        if isinstance(sets, list | tuple) and any(isinstance(x, BaseModel) for x in sets):
            raise InputError("give the models alone, as in random_ltre(quantity, [first, second]).")
        try:
            table = pd.DataFrame(sets)
        except (TypeError, ValueError) as error:
            raise InputError(f"expected a table with a row for each set ({error}).") from None
        if not (names := parameter_names(view.parameters, table.columns)):
            raise InputError("expected a column for each parameter that varies.")
        columns = {k: real_numbers(k, x) for k, (_, x) in zip(names, table.items())}
    return pd.DataFrame(columns, table.index)


def _as_table(models: Any) -> tuple[Any, pd.DataFrame]:
    if not hasattr(models, "__len__") or isinstance(models, str) or len(models) < 2:
        raise InputError("Give a model and a table of sets, or a list of at least 2 models.")
    labelled = models if isinstance(models, Mapping) else dict(enumerate(models))
    model, sets = common_life_cycle(list(labelled.values()))
    columns = {name: [float(each.number(name)) for each in sets] for name in differing(sets)}
    return _unbounded(model, list(columns)), pd.DataFrame(columns, list(labelled))
