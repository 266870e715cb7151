"""Models whose rates depend on both age and stage."""

from symdemog._model.kinds.age_stage import protocol, view  # noqa: F401  (they register themselves)
