"""Integral projection models. Importing the folder registers the kind."""

from symdemog._model.kinds.kernel import view as view
