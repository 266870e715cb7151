"""Models that are made of several matrices: seasons, and random environments."""

from symdemog._model.kinds.changing import periodic as periodic
from symdemog._model.kinds.changing import stochastic as stochastic
