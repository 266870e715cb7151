"""The last step of a derivation: powers combined, signs turned upright, conditions reduced."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from symdemog._backends.closed.powers import Combiner
from symdemog._backends.closed.products import Product, Rewriter, negative, single
from symdemog._errors import TooLargeError
from symdemog._forms.conditions import reduced
from symdemog._forms.facts import Opener
from symdemog._forms.sheet import Change, Sheet


def finished(sheet: Sheet) -> Sheet:
    """The same values under the same conditions, as an author would write them.

    It needs the sheet's ``rates``. An explicit sheet must be finished before it competes with
    one in names, since it may shrink most. A step that would be too much work is left out.
    """
    for step in (_combined, reduced, _upright):
        with suppress(TooLargeError, ZeroDivisionError):
            sheet = step(sheet)
    return sheet


def _combined(sheet: Sheet) -> Sheet:
    if not any(factor.kind == "function" for factor in sheet.products.factors):
        return sheet
    p = sheet.products.copy()
    combine, opened = Combiner(p), Opener(p, sheet.defined)

    def shortest(x: Product) -> Product:
        """The model's definitions stay, unless their powers cancel so far that nothing is saved."""
        best = combine(x)
        if (plain := opened(x)) != x and p.functions(plain):
            return min(combine(plain), best, key=p.size)
        return best

    entries = tuple(shortest(x) if isinstance(x, Product) else x for x in sheet.entries)
    # A root's matrix stays as the model has it: that is how two forms are told to share the root.
    return replace(_rewritten(sheet, combine, _Renamer(combine)), entries=entries)


def _upright(sheet: Sheet) -> Sheet:
    turn = _Turner(sheet)
    return _rewritten(sheet, turn, turn)


def _rewritten(sheet: Sheet, change: Rewriter, in_matrices: Change) -> Sheet:
    moved = {n: change.factor(n).lone for n in (*sheet.defined, *sheet.meanings)}
    kept = {old: new for old, new in moved.items() if new is not None}
    return replace(
        sheet.changed(change, in_matrices),
        products=change.products,
        defined={kept[n]: name for n, name in sheet.defined.items() if n in kept},
        meanings={kept[n]: meaning for n, meaning in sheet.meanings.items()},
        summaries=frozenset(kept[n] for n in sheet.summaries),
    )


class _Renamer(Rewriter):
    """Changes nothing but what the names stand for."""

    def __init__(self, other: Rewriter) -> None:
        super().__init__(other.products)
        self.other = other

    def made(self, number: int) -> Product:
        is_name = self.products.factors[number].kind == "named"
        return self.other.factor(number) if is_name else super().made(number)


class _Turner(Rewriter):
    """``a*(c - b)`` for ``-a*(b - c)``, and ``p^(d - 1)`` for ``p^(-(1 - d))``."""

    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet.products.copy())
        self.given = sheet.parameters.definitions
        # The terms of each difference that the conditions say is positive.
        pairs = [(matrix[0][0], limit) for matrix, limit in sheet.bounds if len(matrix) == 1]
        terms = self.products.terms
        self.positive = [{*terms(high), *map(negative, terms(low))} for low, high in pairs]

    def __call__(self, x: Product) -> Product:
        return self._turned(super().__call__(x), is_positive=False)

    def _turned(self, x: Product, is_positive: bool) -> Product:
        p, choices = self.products, []
        for number, exponent in x.powers if x.coefficient < 0 else ():
            first, *rest = terms = p.terms(negative(single(number)))
            # 1 - s and λ - s are positive as a rule, so a minus before them says something.
            is_gap = all(p.factors[n].kind == "root" for n, _ in first.powers) and len(rest) == 1
            is_gap = is_gap and self._is_rate(rest[0])
            is_mixed = len({term.coefficient > 0 for term in terms}) == 2
            is_usual = exponent == 1 and not (is_gap and len(x.powers) > 1)
            is_known = {*terms} in self.positive
            if is_mixed and exponent % 2 and (is_usual or is_known or is_positive):
                turn = p.power(p.divide(self._sum(terms), negative(single(number))), exponent)
                choices.append(((not is_usual, not is_known, is_gap and not is_usual), turn))
        return p.multiply(x, min(choices, key=lambda each: each[0])[1]) if choices else x

    def _is_rate(self, x: Product) -> bool:
        """Whether it is in the model's own names, unlike a reproductive value or ``f/(λ - s)``."""
        factors = self.products.factors
        return all(
            factors[n].name in self.given
            if factors[n].kind == "named"
            else factors[n].kind != "root" and all(map(self._is_rate, factors[n].args))
            for n, _ in x.powers
        )

    def made(self, number: int) -> Product:
        p, factor = self.products, self.products.factors[number]
        if factor.kind == "sum":
            terms = [p.rebuilt(term, self.factor) for term in factor.args]
            return self._sum(terms) if terms[0].coefficient < 0 else p.like(number, terms)
        args = [*map(self, factor.args)]
        if factor.kind == "function" and factor.name in ("sqrt", "log", "power"):
            args[0] = self._turned(args[0], is_positive=True)
        if factor.kind == "function" and args[-1].coefficient == -1:
            args[-1] = self._sum(p.terms(args[-1]))
        return p.like(number, args)

    def _sum(self, terms: list[Product]) -> Product:
        return self.products.as_written(sorted(terms, key=lambda term: term.coefficient < 0))
