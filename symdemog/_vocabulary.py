"""The package's quantities, handed to the language."""

from symdemog._language.quantities import parse_quantity, vocabulary

__all__ = ["parse_quantity", "vocabulary"]
