"""Write a quantity or a transformation of your own, which then works with every verb.

A formula takes a ``View`` of the model and returns an ``Array``. See ``docs/extending.md``.

>>> from symdemog.extend import quantity, solve
>>> @quantity
... def lifetime_births(model):
...     return model.by_stage(solve(1, model.survival.T, model.fertility.sum(0)))
>>> sd.derive(lifetime_births, sd.Model(survival=[["s"]], fertility=[["f"]]))
1: f/(1 - s)
valid while
  s < 1
"""

from symdemog._algebra.array import Array, stack
from symdemog._algebra.primitives import (
    exp,
    identity,
    labelled,
    log,
    nonzero,
    perron_root,
    perron_vector,
    require,
    solve,
    sqrt,
)
from symdemog._algebra.words import where
from symdemog._model.kinds.derived import Matrices, transformation
from symdemog._model.quantity import quantity
from symdemog._model.start import start_mix
from symdemog._model.view import View

__all__ = [
    "Array",
    "Matrices",
    "View",
    "exp",
    "identity",
    "labelled",
    "log",
    "nonzero",
    "perron_root",
    "perron_vector",
    "quantity",
    "require",
    "solve",
    "sqrt",
    "stack",
    "start_mix",
    "transformation",
    "where",
]
