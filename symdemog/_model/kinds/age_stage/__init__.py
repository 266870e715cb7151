"""Models whose rates depend on both age and stage."""

from symdemog._model.kinds.age_stage import view  # noqa: F401  (it registers itself)
