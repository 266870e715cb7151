"""What a text may name beyond its model, and the one option of the language."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from symdemog._formula.tree import Formula
from symdemog._language.grammar import Definition
from symdemog._model.view import View


class Scope:
    """The command line's, which has only the ``vocabulary`` of quantities. A claim adds to it.

    ``caret`` names the function that ``^`` stands for on a matrix. Both meanings are released.
    """

    has_model = True
    definitions: Mapping[str, Definition] = MappingProxyType({})
    symbols: Mapping[str, Any] = MappingProxyType({})
    others: Mapping[str, Any] = MappingProxyType({})

    def __init__(self, vocabulary: Mapping[str, Any], caret: str) -> None:
        self.vocabulary, self.caret = vocabulary, caret
        self.warned_of_caret = False
        # Filled in while graphs are built: typesetting must tell a matrix from a number.
        self.dimensions: dict[Formula, int] = {}

    def other_view(self, name: str, main: View) -> View:
        """Of one of the ``others``, which are models."""
        raise NotImplementedError

    def own_parameters(self, view: View) -> list[str] | None:
        """What a derivative is taken in by default, if the view has parameters beyond those."""
        return None
