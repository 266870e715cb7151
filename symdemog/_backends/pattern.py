"""The former home of ``pattern_of``."""

from symdemog._algebra.pattern import pattern_of

__all__ = ["pattern_of"]
