"""Whether two models with shared parameters are the same population, and in what sense."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from symdemog._analyses.spectra import Spectra, value_of
from symdemog._demography.age_stage_projection import one_matrix
from symdemog._demography.growth import growth_rate
from symdemog._errors import (
    InputError,
    MissingValueError,
    NoAnswerError,
    TooLargeError,
    held_warnings,
    listing,
    warn,
)
from symdemog._formula.tree import GROWTH_RATE
from symdemog._model.protocol import ordinary, parameters_of
from symdemog._model.quantity import peek
from symdemog._model.view import view_of
from symdemog._verbs.sensitivity import sensitivity

_MOST_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Condition:
    """SymPy ``equations`` that together make the non-zero eigenvalues agree.

    ``holds`` says whether the models' values meet them. ``differing`` names the parameters to which
    λ has different sensitivities even so. ``table`` compares the models with the left side of each
    equation moved to meet it; it is None where that gives no admissible model.
    """

    equations: tuple[Any, ...]
    holds: bool | None
    differing: tuple[str, ...]
    table: pd.DataFrame | None

    def __repr__(self) -> str:
        return " and ".join(f"{x.lhs} = {x.rhs}".replace("**", "^") for x in self.equations)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What ``compare_models`` found. None stands for "not known"; ``note`` says why.

    ``identical``: the non-zero eigenvalues agree whatever the parameters. If not, they agree just
    where one of ``conditions`` is met. ``agree``: they do at the models' values, at which ``table``
    holds λ ("lambda") and its sensitivity to each of the ``shared`` parameters.
    """

    shared: tuple[str, ...]
    identical: bool | None
    conditions: tuple[Condition, ...] | None
    agree: bool | None
    table: pd.DataFrame | None
    note: str

    def __repr__(self) -> str:
        lines = [self._verdict()]
        for condition in (self.conditions or ())[:_MOST_SHOWN]:
            met = " (met at these values)" if condition.holds else ""
            lines += [f"  {condition}{met}", f"    {_even_then(condition)}"]
        if (more := len(self.conditions or ()) - _MOST_SHOWN) > 0:
            lines.append(f"  and {more} more")
        if self.agree is not None:
            lines.append(f"At these values they {'agree' if self.agree else 'differ'}.")
        if self.table is not None:
            lines += [
                "λ and its sensitivities:",
                self.table.to_string(float_format="{:.6g}".format),
            ]
        return "\n".join(filter(None, [*lines, self.note]))

    def _verdict(self) -> str:
        if self.identical:
            return "The non-zero eigenvalues are identical, and so are all sensitivities of λ."
        if self.identical is None:
            return "It is not known whether the non-zero eigenvalues are identical."
        if self.conditions is None:
            return "The non-zero eigenvalues are not identical."
        if not self.conditions:
            return "The non-zero eigenvalues are not identical, and no values make them so."
        cases = "if" if len(self.conditions) == 1 else "in these cases"
        return f"The non-zero eigenvalues are not identical. They agree only {cases}:"


def _even_then(condition: Condition) -> str:
    if not condition.differing:
        return "No sensitivity of λ to a shared parameter then differs."
    texts = [name + _against(condition.table, name) for name in condition.differing]
    return f"Even then, the sensitivity of λ differs for {listing(texts)}."


def _against(table: pd.DataFrame | None, name: str) -> str:
    if table is None or table.loc[name].isna().any():
        return ""
    a, b = table.loc[name, "first"], table.loc[name, "second"]
    if table.loc[name, "difference"] == 0:
        return " (though not at these values)"
    digits = ".4f" if abs(a - b) > 1e-3 else ".6g"
    return f" ({a:{digits}} against {b:{digits}})"


def _rank(condition: Condition) -> tuple[Any, ...]:
    """What is met comes first, and what only removes rates from the life cycle comes last."""
    zeros = sum(x.rhs == 0 and x.lhs.is_Symbol for x in condition.equations)
    return not condition.holds, condition.table is None, zeros, len(condition.equations)


def compare_models(first: Any, second: Any) -> Comparison:
    """Whether two models have the same non-zero eigenvalues, when, and what differs even then.

    Parameters of one name are one parameter, with the first model's value if it has one. The
    characteristic polynomials are compared exactly, apart from a power of λ, so the models may
    differ in size. Equal eigenvalues on a condition do not make equal sensitivities, because a
    sensitivity steps off the condition. Cooch, Cam and Caswell (2010).

    >>> found = sd.compare_models(sd.example("recruitment"), sd.example("recruitment-by-age"))
    >>> found.identical, found.conditions
    (False, (a_2 = 1, S_a = 0))
    >>> found.conditions[0].differing
    ('a_2',)
    >>> found.table.loc["a_2"].round(4).tolist()
    [0.0416, 0.133, 0.0914]
    """
    pair = _Pair.aligned(one_matrix(ordinary(first)), one_matrix(ordinary(second)))
    agree, table, note = pair.agree(), pair.table(), ""
    if not pair.values:
        return Comparison((), agree, (), agree, table, note)
    identical: bool | None = False if agree is False else None
    conditions = None
    try:
        spectra = Spectra(pair.first, pair.second)
        identical = spectra.identical()
        if identical is None:
            note = "They agree at all values tried, but only if some functions are identical."
        else:
            found = [_condition(pair, spectra, case) for case in spectra.cases()]
            conditions = tuple(sorted(found, key=_rank))
    except TooLargeError:
        note = "The polynomials are too large to compare. Fix some parameters with model.fix(...)."
    except NoAnswerError as reason:
        note = f"No conditions were worked out. {reason}"
    return Comparison(pair.shared, identical, conditions, agree, table, note)


def _condition(pair: _Pair, spectra: Spectra, case: Any) -> Condition:
    equations = spectra.equations(case)
    holds, table, values, rate = spectra.holds(case, pair.values), None, None, None
    with suppress(InputError), held_warnings():
        if holds or (not case.unsolved and all(x.lhs.is_Symbol for x in equations)):
            moved = pair if holds else pair.at({x.lhs.name: x.rhs for x in equations})
            if (table := moved.table()) is not None:
                values, rate = moved.values, table.loc[GROWTH_RATE, "first"]
    return Condition(equations, holds, spectra.differing(case, pair.shared, values, rate), table)


@dataclass(frozen=True)
class _Pair:
    first: Any
    second: Any

    @classmethod
    def aligned(cls, first: Any, second: Any) -> _Pair:
        for model in (first, second):
            view_of(model).matrix("projection")  # refuses what has none
        pair = cls(first, second)
        if clash := [k for k in pair.shared if second.parameters[k] not in (None, pair.values[k])]:
            warn(f"The models give {listing(clash)} different values. Those of the first are used.")
        formulas = [parameters_of(model).values for model in (first, second)]
        return pair.at({k: formulas[0][k] or formulas[1][k] for k in pair.shared})

    @property
    def shared(self) -> tuple[str, ...]:
        return tuple(name for name in self.first.parameters if name in self.second.parameters)

    @property
    def values(self) -> dict[str, float | None]:
        known = {name: x for name, x in self.first.parameters.items() if x is not None}
        return {**self.first.parameters, **self.second.parameters, **known}

    def at(self, changes: dict[str, Any]) -> _Pair:
        """With new values, which may be SymPy expressions in the present ones."""
        numbers = {
            k: value_of(x, self.values) if hasattr(x, "subs") else x for k, x in changes.items()
        }
        models = (self.first, self.second)
        return _Pair(
            *(m.at({k: x for k, x in numbers.items() if k in m.parameters}) for m in models)
        )

    def agree(self) -> bool | None:
        """By the sums of powers of the eigenvalues, ``tr A^k``, which have no cancellation."""
        try:
            views = [view_of(model) for model in (self.first, self.second)]
            matrices = [peek(view, view.projection) for view in views]
        except MissingValueError:
            return None
        scale = max(growth_rate(self.first), growth_rate(self.second)) or 1
        powers = [np.eye(len(matrix)) for matrix in matrices]
        for k in range(1, max(map(len, matrices)) + 1):
            powers = [power @ matrix / scale for power, matrix in zip(powers, matrices)]
            a, b = map(np.trace, powers)
            if abs(a - b) > 1e-12 * k * max(a, b):
                return False
        return True

    def table(self) -> pd.DataFrame | None:
        names, columns = self.shared, {}
        for word, model in (("first", self.first), ("second", self.second)):
            try:
                column = pd.Series(np.nan, [GROWTH_RATE, *names])
                column[GROWTH_RATE] = growth_rate(model)
                with suppress(NoAnswerError):  # tied groups have a λ, but no sensitivities
                    column.iloc[1:] = sensitivity(growth_rate, model, names).array if names else []
            except MissingValueError:
                return None
            columns[word] = column
        a, b = columns.values()
        is_noise = (b - a).abs() <= 1e-11 * np.maximum(a.abs(), b.abs())
        return pd.DataFrame(columns | {"difference": (b - a).mask(is_noise, 0.0)})
