"""Families: life cycles whose numbers of stages are symbols."""

from symdemog._model.kinds.family import view  # noqa: F401  (registers the kind)
