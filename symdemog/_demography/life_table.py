"""The life table of any model."""

from __future__ import annotations

import numpy as np

from symdemog._algebra.array import Array, ones, stack
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import labelled, solve
from symdemog._demography.age_axis import age_index, offset
from symdemog._demography.cohort import Cohort
from symdemog._demography.fission import fission
from symdemog._demography.newborns import fecundity, newborn_distribution, value_in_newborns
from symdemog._demography.structure import at_values, breeds, given_table
from symdemog._errors import InputError, located
from symdemog._model.lifting import lifted
from symdemog._model.quantity import quantity
from symdemog._model.start import Start
from symdemog._model.view import View


@quantity
@lifted
def life_table(
    model: View, start: Start | None = None, *, max_age: int | None = None, first_age: int = 0
) -> Array:
    """The life table of the stable mix of newborns, or of ``start``: one row for each age.

    The columns are ``survivorship``, ``survival`` to the next age, ``births`` (of a ``LifeTable``),
    ``maternity``, ``life_expectancy`` and ``reproductive_value``. The last two are means over the
    survivors: the censuses still to come, this one included, and the value of future offspring
    with the average newborn worth 1. A column that the model does not determine is left out.
    The rows run to ``max_age``, or until the rest of the cohort's life is negligible.

    >>> table = sd.LifeTable(counts=[100, 50, 25], births=[0, 1, 2])
    >>> sd.life_table(table)["life_expectancy"].tolist()
    [1.75, 1.5, 1.0]
    """
    means = {"survival": model.survival.sum(0)}
    if given := given_table(model):
        start = model.stages[0] if start is None else start
        # Its stages are ages, so the rows must go on from there.
        if isinstance(start, str | int | np.integer):
            with located("start"):
                first_age = offset(first_age) + model.position(start)
    elif start is None:
        start = newborn_distribution
        try:
            model.offspring  # noqa: B018
        except InputError as error:
            raise type(error)(f"{error} For survival alone, give start.") from None
    cohort = Cohort(model, start, max_age, first_age)
    if "births" in given:
        means["births"] = stack(list(map(model.formula, given["births"])))
    if breeds(model):
        means["maternity"] = fecundity(model, weighted=False)
    if not pattern_of(fission(model)).any():
        means["life_expectancy"] = solve(1, model.survival.T, ones(model.size))
    if breeds(model):
        value = at_values(model, v := value_in_newborns(model))
        if value is None or not np.isnan(value).all():
            means["reproductive_value"] = v
    table = stack([cohort.alive, *map(cohort.mean, means.values())]).T
    return labelled(table, age_index(cohort.first, cohort.rows), ["survivorship", *means])
