"""How long individuals live, from the survival matrix alone."""

from __future__ import annotations

from symdemog._algebra.array import Array, ones
from symdemog._algebra.primitives import identity, solve
from symdemog._algebra.quantity import quantity
from symdemog._algebra.view import Start, View


@quantity
def fundamental_matrix(model: View) -> Array:
    """Expected number of censuses in each stage (rows), by the stage now (columns).

    ``N = (I - U)^-1``, counting this census. Infinite for visits to, or by way of, a group of
    stages where no one dies. Cochran and Ellner (1992), eq. 3.

    >>> sd.fundamental_matrix(sd.Model(survival=[[0, 0], [0.5, 0.75]]))
         1    2
    1  1.0  0.0
    2  2.0  4.0
    """
    return model.by_stage(solve(1, model.survival, identity(model.size)))


@quantity
def life_expectancy(model: View, start: Start | None = None) -> Array:
    """Expected number of censuses at which an individual is alive, this one included.

    The column sums of ``N = (I - U)^-1``. Infinite for a stage that leads to one where no one
    dies. Cochran and Ellner (1992), eq. 3.

    >>> sd.life_expectancy(sd.Model(survival=[[0.75]]), start="1")
    4.0
    """
    return model.for_start(solve(1, model.survival.T, ones(model.size)), start)
