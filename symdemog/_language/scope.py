"""What a text may name beyond its model, and the one option of the language."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from fractions import Fraction
from itertools import count
from types import MappingProxyType
from typing import Any

from symdemog._formula.tree import Formula
from symdemog._language.grammar import Definition
from symdemog._language.whole import Limits
from symdemog._model.view import View


class Scope:
    """The command line's, which has only the ``vocabulary`` of quantities. A claim adds to it.

    ``caret`` names the function that ``^`` stands for on a matrix. Both meanings are released.
    """

    has_model = True
    definitions: Mapping[str, Definition] = MappingProxyType({})
    symbols: Mapping[str, Any] = MappingProxyType({})
    others: Mapping[str, Any] = MappingProxyType({})
    # The names whose entries are parameters, as P[2] is P_2.
    sequences: Collection[str] = ()
    # And those whose entries are stages, as age[2] is.
    ranges: Collection[str] = ()

    def __init__(self, vocabulary: Mapping[str, Any], caret: str) -> None:
        self.vocabulary, self.caret = vocabulary, caret
        self.warned: set[str] = set()
        # Filled in while graphs are built: typesetting must tell a matrix from a number.
        self.dimensions: dict[Formula, int] = {}
        # And which product was meant by factors that stand side by side.
        self.products: dict[Formula, Formula] = {}
        self.limits, self.serial = Limits(), count()

    def above(self, name: str) -> Fraction | None:
        """A number that a parameter is known to exceed."""
        return None

    def is_positive(self, name: str) -> bool:
        return (low := self.above(name)) is not None and low >= 0

    def in_a_size(self, builder: Any, name: str, parts: tuple[Formula, ...]) -> Any:
        """A verb's result, if it is a derivative in the size of a family."""
        return None

    def is_probability(self, name: str) -> bool:
        return False

    def other_view(self, name: str, main: View) -> View:
        """Of one of the ``others``, which are models."""
        raise NotImplementedError

    def own_parameters(self, view: View) -> list[str] | None:
        """What a derivative is taken in by default, if the view has parameters beyond those."""
        return None
