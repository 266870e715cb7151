"""SymPy's expressions as ``Formula`` trees, in the order in which an author would write them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import chain, count
from typing import Any

import sympy
from sympy import Add, Dummy, S

from symdemog._backends.tracks.facts import Expr
from symdemog._backends.tracks.nodes import Element, Series, Total, Ways
from symdemog._backends.tracks.workbook import Name
from symdemog._formula.names import natural
from symdemog._formula.tree import GROWTH_RATE, Formula, name, number

# The places in a product.
_PARAMETER, _BRACKET, _ROOT, _NAME, _LATE, _SERIES = range(6)


class Trees:
    """``texts`` has the letter of each name and index. Further indices avoid ``taken``."""

    def __init__(
        self,
        texts: Mapping[Expr, str],
        taken: set[str],
        names: Mapping[Expr, Name],
        sizes: Sequence[str],
    ) -> None:
        self.texts, self.taken, self.names, self.sizes = texts, taken, names, sizes

    def binding(self, index: Expr) -> Trees:
        letters = chain("ijmhtuy", (f"j_{k}" for k in count(1)))
        letter = next(x for x in letters if x not in self.taken)
        return Trees({**self.texts, index: letter}, self.taken | {letter}, self.names, self.sizes)

    def text(self, symbol: Expr) -> str:
        """A root that has no line is a free λ."""
        return self.texts.get(symbol) or (GROWTH_RATE if symbol.is_Dummy else symbol.name)

    def index(self, x: Expr) -> Formula:
        """With its constant last, as in ``n - 1``."""
        terms = sorted(Add.make_args(x), key=lambda y: (bool(y.is_Number), *self._place(y)))
        is_negative = [y.could_extract_minus_sign() for y in terms]
        return self._sum(terms[::-1] if is_negative == [True, False] else terms)

    def _counts(self, x: Expr) -> bool:
        """Whether it is a number of steps: made of indices, sizes and the generation time."""

        def is_count(y: Expr) -> bool:
            if y in self.names:
                return self.names[y].letter == "T"
            return y.is_Symbol and (y.name != "root" if y.is_Dummy else y.name in self.sizes)

        return all(key == 1 or is_count(key) for key in x.as_coefficients_dict())

    def _place(self, term: Expr) -> tuple[Any, ...]:
        ranks = sorted(map(self._rank, sympy.Mul.make_args(term)))
        return (
            term.could_extract_minus_sign(),
            not _is_root(term),
            term.has(Series),
            len(ranks),
            ranks,
        )

    def _sum(self, terms: Sequence[Expr]) -> Formula:
        parts = tuple(map(self, terms))
        return Formula("add", parts) if parts[1:] else parts[0]

    def _rank(self, factor: Expr) -> tuple[Any, ...]:
        base = factor.base if factor.is_Pow else factor
        head = base.args[0] if isinstance(base, Element) else base
        if head.is_Symbol:
            own = self.names.get(head)
            is_root = _is_root(head)
            place = _ROOT if is_root else _NAME if own and not own.is_given else _PARAMETER
            # An index comes first, as the x of x l_x m_x does.
            is_index = head.is_Dummy and not own and not is_root
            return place, [] if is_index else natural(self.text(head)), factor.sort_key()
        if base.is_Add and self._counts(base) and not base.free_symbols & self.names.keys():
            return _PARAMETER, [], factor.sort_key()
        is_late = any(x.name in ("root", "name") for x in base.atoms(Dummy))
        place = _SERIES if base.has(Series) else _LATE if is_late else _BRACKET
        return -1 if base.is_Number else place, [], factor.sort_key()

    def __call__(self, x: Expr) -> Formula:
        if x.is_Symbol:
            return name(self.text(x))
        if x.is_Add:
            return self.index(x) if self._counts(x) else self._sum(sorted(x.args, key=self._place))
        if x.is_Mul:
            return self._quotient(x)
        if x.could_extract_minus_sign():
            return Formula("negate", (self(-x),))
        if x.is_Rational:
            return number(Fraction(x.p, x.q))
        if x.is_Pow and _divides(x):
            return self._quotient(x)
        if isinstance(x, Element):
            return Formula("element", tuple(map(self.index, x.args[1:])), self.text(x.args[0]))
        if isinstance(x, Series):
            inner = self.binding(index := Dummy("index"))
            parts = (inner(x.at(index)), *map(self.index, x.limits))
            whole = Formula("sum" if isinstance(x, Total) else "product", parts, inner.texts[index])
            return (
                Formula("ways", (whole, *map(self, x.args[4:]))) if isinstance(x, Ways) else whole
            )
        if x is S.Exp1:
            return Formula("exp", (number(1),))
        if x.is_Pow:
            exponent = self.index(x.exp) if x.exp.is_polynomial() else self(x.exp)
            is_root = x.exp is S.Half
            return (
                Formula("sqrt", (self(x.base),))
                if is_root
                else Formula("power", (self(x.base), exponent))
            )
        return Formula(type(x).__name__.lower(), tuple(map(self, x.args)))

    def _product(self, factors: Sequence[Expr]) -> Formula:
        parts = tuple(map(self, sorted(factors, key=self._rank))) or (number(1),)
        return Formula("multiply", parts) if parts[1:] else parts[0]

    def _upright(self, x: Expr) -> tuple[Expr, list[Expr]]:
        """A number, and factors: ``T - 1`` for ``1 - T``, and ``(s/λ)^n`` as one power."""
        scale, factors = x.as_coeff_mul()
        found = []
        for y in sorted(factors, key=lambda y: not (y.is_Add and self._counts(y))):
            if y.is_Add and self._is_turned(y, scale):
                scale, y = -scale, -y
            found.append(y)
        for y in [y for y in found if y.is_Pow and not (y.exp.is_Number or _divides(y))]:
            alike = {z: sign for z in found for sign in (1, -1) if _is_alike(z, sign * y.exp)}
            if y in alike and len(alike) > 1 and not _is_root(y.base):
                left = (z.base ** (z.exp - sign * y.exp) for z, sign in alike.items())
                whole = sympy.Pow(sympy.Mul(*(z.base**sign for z, sign in alike.items())), y.exp)
                found = [
                    *sympy.Mul.make_args(sympy.Mul(*(z for z in found if z not in alike), *left)),
                    whole,
                ]
                found = [z for z in found if z != 1]
        return scale, found

    def _is_turned(self, x: Expr, scale: Expr) -> bool:
        """Whether a sum reads better with its sign changed. ``1 - s`` and ``λ - s`` never do."""
        signs = [term.could_extract_minus_sign() for term in x.args if not term.is_Number]
        if self._counts(x):
            return all(signs) or (any(signs) and x.as_coeff_Add()[0] < 0)
        is_gap = len(signs) < len(x.args) or any(map(_is_root, x.args))
        return bool(scale < 0) and any(signs) and not is_gap

    def _quotient(self, x: Expr) -> Formula:
        scale, factors = self._upright(x)
        size = self._fraction(abs(scale), factors)
        return Formula("negate", (size,)) if scale < 0 else size

    def _fraction(self, scale: Expr, factors: list[Expr]) -> Formula:
        """Sums and products over an index follow the fraction."""
        above, below = ([S(k)] * (k != 1) for k in (scale.p, scale.q))
        below += [y.base**-y.exp for y in factors if y.is_Pow and _divides(y)]
        above += [y for y in factors if not (y.is_Pow and _divides(y))]
        if not below:
            return self._product(above)
        last = [y for y in above if isinstance(y, Series)]
        last = [] if len(last) > 1 or any(y.has(Series) for y in below) else last
        parts = (
            self._product([y for y in above if y not in last]),
            Formula("invert", (self._product(below),)),
        )
        fraction = Formula("multiply", parts)
        return Formula("multiply", (fraction, self(last[0]))) if last else fraction


def _is_root(x: Expr) -> bool:
    return x.is_Dummy and x.name == "root"


def _is_alike(x: Expr, exponent: Expr) -> bool:
    """Whether it is a power with this exponent. One of λ may be a few steps off."""
    return x.is_Pow and (x.exp == exponent or (_is_root(x.base) and (x.exp - exponent).is_Integer))


def _divides(power: Expr) -> bool:
    """Whether all that is not a number in the exponent is negative."""
    terms = [y for y in Add.make_args(power.exp) if not y.is_Number] or [power.exp]
    return all(y.could_extract_minus_sign() for y in terms)
