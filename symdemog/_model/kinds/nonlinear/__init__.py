"""Models whose rates depend on the numbers in the stages."""

from symdemog._model.kinds.nonlinear import view as view
