"""A booklet's formulas in SymPy's ``Sum``, ``Product``, ``Indexed`` and ``Piecewise``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import count, pairwise
from typing import Any

import sympy

from symdemog._backends.tracks.booklet import Booklet, Case, Relation
from symdemog._formula.functions import SYMPY_FUNCTIONS
from symdemog._formula.tree import Formula

_SIGNS = {"≤": sympy.Le, "≥": sympy.Ge, "<": sympy.Lt, "=": sympy.Eq}
_WAYS = {
    "add": sympy.Add,
    "multiply": sympy.Mul,
    "negate": lambda x: -x,
    "invert": lambda x: 1 / x,
}
Letters = Mapping[str, Any]


class Inner(sympy.UnevaluatedExpr):
    """A series right within another. SymPy would join them into one that ``doit`` cannot open."""

    is_commutative = True


class Converter:
    """With ``opened``, all names but the roots are written out."""

    def __init__(self, booklet: Booklet, opened: bool) -> None:
        self.booklet, self.opened = booklet, opened

    def cases(self, cases: Sequence[Case], letters: Letters | None = None) -> Any:
        pairs = [
            (
                sympy.nan if formula is None else self(formula, letters or {}),
                sympy.And(*(self._test(x, letters or {}) for x in tests)),
            )
            for formula, tests in cases
        ]
        return sympy.Piecewise(*pairs[:-1], (pairs[-1][0], True))

    def _test(self, relation: Relation, letters: Letters) -> Any:
        terms = [self(x, letters) for x in relation.terms]
        return sympy.And(*(_SIGNS[relation.sign](*pair) for pair in pairwise(terms)))

    def __call__(self, node: Formula, letters: Letters) -> Any:
        kind, name = node.kind, node.value
        if kind == "number":
            return sympy.Rational(name)
        if kind in ("sum", "product"):
            # A name that is written out within a sum must not take the letter of that sum.
            taken = {x.name for each in letters.values() for x in each.free_symbols}
            taken |= {*self.booklet.letters, *self.booklet.used}
            wishes = (name if k < 2 else f"{name}_{k}" for k in count(1))
            index = sympy.Symbol(next(x for x in wishes if x not in taken))
            limits = (index, *(self(x, letters) for x in node.parts[1:]))
            term = self(node.parts[0], {**letters, name: index})
            series = sympy.Sum if kind == "sum" else sympy.Product
            return series(Inner(term) if isinstance(term, series) else term, limits)
        parts = [self(part, letters) for part in node.parts]
        if kind not in ("name", "element"):
            return (_WAYS.get(kind) or SYMPY_FUNCTIONS[kind])(*parts)
        if name in letters:
            return letters[name]
        own = self.booklet.definitions.get(name)
        if self.opened and own and own.cases and own.bounds is None:
            outer = {f"`{k}": x for k, x in enumerate(letters.values())}
            return self.cases(own.cases, outer | dict(zip(own.letters, parts)))
        return sympy.IndexedBase(name)[tuple(parts)] if parts else sympy.Symbol(name)
