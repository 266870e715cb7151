"""Reproductive value by age, and what it tends to in the very old."""

from __future__ import annotations

import numpy as np

from symdemog._algebra.array import Array, as_array, zeros
from symdemog._algebra.graph import Graph
from symdemog._algebra.pattern import pattern_of
from symdemog._algebra.primitives import Root, diagonal, nonzero, perron_vector, require
from symdemog._demography.cohort import Cohort
from symdemog._demography.newborns import value_in_newborns
from symdemog._demography.structure import at_values, same_structure
from symdemog._model.lifting import lifted
from symdemog._model.quantity import quantity
from symdemog._model.start import Start, start_mix
from symdemog._model.view import View


@quantity
@lifted
def reproductive_value_by_age(
    model: View, start: Start | None = None, *, max_age: int | None = None, first_age: int = 0
) -> Array:
    """The mean reproductive value of the survivors at each age, by the stage at birth.

    ``v' U^x / l_x``, with the average newborn worth 1. NaN at ages that no one reaches. Cochran
    and Ellner (1992), eqs. 32 and 33.

    >>> model = sd.Model(survival=[[0, 0], [0.5, 0.5]], fertility=[[0, 3], [0, 0]])
    >>> sd.reproductive_value_by_age(model, start="1", max_age=2).round(9).tolist()
    [1.0, 3.0, 3.0]
    """
    cohort = Cohort(model, start, max_age, first_age)
    return cohort.labelled(cohort.mean(value_in_newborns(model)))


@quantity
@lifted
def reproductive_value_limit(model: View, start: Start | None = None) -> Array:
    """What ``reproductive_value_by_age`` tends to at great ages, by the stage at birth.

    ``v'z``, where ``z`` is the stage distribution that the survivors settle into. Cochran and
    Ellner (1992), eq. 34, take one ``z`` for all; here a stage that cannot reach that one gets its
    own. NaN in the table, and refused for a ``start``, where the survivors do not settle.

    >>> model = sd.Model(survival=[[0, 0], [0.5, 0.5]], fertility=[[0, 3], [0, 0]])
    >>> round(sd.reproductive_value_limit(model, start="1"), 9)
    3.0
    """
    v, mix = value_in_newborns(model), None if start is None else start_mix(model, start)
    limit = known = sure = zeros((model.size if mix is None else 1,))
    left, (fates, changed) = 1 - known, _old_age(model)
    for z, u, holds in fates:
        here = left * nonzero(u if mix is None else mix @ u)
        limit, known, left = limit + here * (v @ z), known + here * holds, left - here
        # Where survivors can stay in a stage they cannot cycle, whatever else has changed.
        sure = sure + here * holds * nonzero((u * z) @ diagonal(model.survival))
    limit = require(
        same_structure(model, limit / known, (1 - sure).sum() * changed),
        known.sum(),
        "Reproductive value has no single limit in old age: the cohort dies out in a fixed time, "
        "cycles between stages, or lasts equally long in several groups of stages. "
        "Use reproductive_value_by_age.",
    )
    return model.by_stage(limit) if mix is None else limit[0]


def _old_age(model: View) -> tuple[list[tuple[Array, Array, Array]], Array]:
    """Each distribution that survivors settle into, from the one that lasts longest.

    With it come weights for the stages that lead to it, and 1 if it holds for them. The second
    result is 0 while the arcs and the order of the groups are those that this list was made for.
    """
    root = Root(model.stages, "zeta", "keep their survivors at the rate")
    values = at_values(model, model.survival)
    graph = Graph(arcs := pattern_of(model.survival) if values is None else values != 0)
    fates, changed = [], abs(nonzero(model.survival) - arcs).sum()
    loops = [group for group in graph.groups() if graph.period(group)]
    kept = np.ones(model.size, dtype=bool)
    while loops := [group for group in loops if kept[group[0]]]:
        inside = as_array(kept * 1.0)
        matrix = model.survival if kept.all() else model.survival * inside
        z, u = perron_vector(matrix, root), perron_vector(matrix, root, left=True)
        # At other values of the parameters, survivors may leave for a longer-lasting stage.
        closed = 1 - nonzero((1 - inside) @ model.survival @ inside)
        if (shares := at_values(model, u * z)) is None:
            fates.append((z, u, closed * int(all(graph.period(group) == 1 for group in loops))))
            return fates, changed + int(len(loops) > 1)
        if not (shares > 0).any():
            return fates, changed + 1
        lasting = np.flatnonzero(shares > 0).tolist()
        fates.append((z, u, closed * int(graph.period(lasting) == 1)))
        changed = changed + (u * z) @ (shares == 0)
        kept[graph.ancestors(lasting)] = False
    return fates, changed
