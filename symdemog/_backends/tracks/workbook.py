"""The names of one derivation, and derivatives that pass through them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy
from sympy import Add, Dummy, Mul, S

from symdemog._backends.tracks.facts import Expr, Facts
from symdemog._backends.tracks.nodes import (
    Chain,
    Element,
    Series,
    Total,
    Ways,
    When,
    length,
    neat,
    powers_of,
)
from symdemog._backends.tracks.sums import Sums
from symdemog._errors import NoAnswerError

# The index in the definition of a name.
INDEX = Dummy("i")
# A slope is written out where it is used, up to this length.
_SHORT = 9


class Free(NamedTuple):
    """An index that a result leaves free. ``high`` is None if it has no end."""

    symbol: Expr
    low: Expr
    high: Expr | None

    @property
    def conditions(self) -> tuple[Expr, ...]:
        return self.symbol - self.low, *([] if self.high is None else [self.high - self.symbol])


class Variable(NamedTuple):
    """What a derivative is taken in: a symbol, or an ``Element`` whose indices meet ``scope``."""

    node: Expr
    scope: tuple[Expr, ...] = ()


def whole_size(wrt: Variable) -> NoAnswerError:
    return NoAnswerError(
        f"The sums do not close, so {wrt.node} is a whole number, and there is no derivative in "
        "it. Compare the results at two sizes."
    )


class Bound(NamedTuple):
    """``small < large``, for each ``INDEX`` within ``span``."""

    small: Expr
    large: Expr
    span: tuple[Expr, Expr] | None = None
    is_stated: bool = True


@dataclass(eq=False)
class Name:
    """It is printed as ``letter``, with ``detail`` as a subscript if others share the letter.

    With a ``span`` it has an index. It is defined only where the free indices meet ``scope``.
    A root has ``bounds``, and is the value at which its ``definition`` is 1. ``slopes`` gives
    equal formulas for its derivative, where that is not to be taken from its definition.
    """

    letter: str
    meaning: str
    definition: Expr
    detail: str = ""
    span: tuple[Expr, Expr] | None = None
    scope: tuple[Expr, ...] = ()
    is_given: bool = False
    bounds: list[Bound] | None = None
    slopes: Callable[[Variable], Iterable[Expr]] | None = None
    of: tuple[Expr, tuple[Expr, ...]] | None = None
    symbol: Expr = field(default_factory=lambda: Dummy("name"))


class Workbook(Sums):
    """``base`` is all that is assumed of the sizes, and ``bounds`` what is of the rates."""

    def __init__(self, facts: Facts, stable: bool) -> None:
        super().__init__(facts, stable)
        self.base = facts
        self.names: dict[Expr, Name] = {}
        self.bounds: dict[Bound, None] = {}
        # The terms of the chains that have a meaning, with the first index and a name for each.
        self.chains: dict[Expr, dict[Expr, Name]] = {}
        self._slopes: dict[tuple[Expr, Variable], Expr] = {}

    def assume(self, *conditions: Expr) -> None:
        self.base, self.facts = self.base.given(*conditions), self.facts.given(*conditions)

    def within(self, span: tuple[Expr, Expr] | None, scope: Iterable[Expr] = ()) -> Expr:
        """The setting for a definition, whatever the sum in which it is first needed."""
        inside = Free(INDEX, *span).conditions if span else ()
        return self.under(self.base.given(*scope, *inside))

    def define(self, name: Name) -> Expr:
        """The name, at ``INDEX`` if it has one; or a definition that is as short."""
        if name.definition.is_Atom and not (name.is_given or name.bounds is not None):
            return name.definition
        self.names[name.symbol] = name
        return Element(name.symbol, INDEX) if name.span else name.symbol

    def name_of(self, x: Expr) -> Name | None:
        return self.names.get(x.args[0] if isinstance(x, Element) else x)

    def is_open(self, x: Expr) -> bool:
        """Whether ``x`` shows all its use of a root or a discount, and hides none in a name."""
        names = (self.names[each] for each in x.free_symbols if each in self.names)
        return all(name.is_given or name.bounds is not None for name in names)

    def cost(self, x: Expr) -> float:
        """The length, with a share of that of the lines that it needs for vectors."""
        found, size = [x], length(x)
        for each in found:
            for name in filter(None, map(self.names.get, each.free_symbols)):
                if name.detail and name.definition not in found:
                    found.append(name.definition)
                    size += length(name.definition) / 2
        return size

    def shortest(self, formulas: Iterable[Expr]) -> Expr:
        sound = [x for x in map(self.settled, formulas) if not x.has(S.NaN, S.ComplexInfinity)]
        return min(sound, key=self.cost, default=S.NaN)

    def settled(self, x: Expr) -> Expr:
        return neat(x.xreplace({each: self.when(*each.args) for each in x.atoms(When)}))

    def simplest(self, x: Expr) -> Expr:
        """As one formula, if that covers all cases of the sizes."""
        x = self.settled(x)
        cells = [] if x.has(Series, Element) else self.cells(x, neat)
        return cells[0][0] if len(cells) == 1 else x

    def slope(self, x: Expr, wrt: Variable, held: Expr = None) -> Expr:
        """The derivative, with all else following but the root ``held``."""

        def slope(y: Expr) -> Expr:
            if y == wrt.node or y.is_Number or y == held or isinstance(y, When):
                return S(int(y == wrt.node))
            if y.is_Atom:
                return self._named_slope(y, wrt) if y in self.names else S.Zero
            if y.is_Add:
                return Add(*map(slope, y.args))
            if y.is_Mul:
                others = (Mul(*y.args[:k], *y.args[k + 1 :]) for k in range(len(y.args)))
                return Add(*(a * b for a, b in zip(map(slope, y.args), others) if a != 0))
            if y.is_Pow:
                return y * self.log_slope(y, wrt, held) if y.exp.free_symbols else power(*y.args)
            if not isinstance(y, Element | Series):
                return y.fdiff() * inner if (inner := slope(y.args[0])) != 0 else S.Zero
            if any(part.has(wrt.node) for part in y.args[1:5]):
                raise whole_size(wrt)
            return self.element_slope(y, wrt) if isinstance(y, Element) else series(y)

        def power(base: Expr, exponent: Expr) -> Expr:
            return (
                exponent * base ** (exponent - 1) * inner if (inner := slope(base)) != 0 else inner
            )

        def series(y: Series) -> Expr:
            low, high = y.limits
            if isinstance(y, Total):
                return self.total(lambda j: slope(y.at(j)), low, high)
            if isinstance(y, Ways):
                steps, further = y.args[4], y.args[5:]

                def again(x: Expr) -> Expr:
                    return slope(x) * When(steps - 1) * Ways(*y.args[:4], steps - 1, *further, x)

                return self.total(lambda j: again(y.at(j)), low, high) + Add(*map(again, further))
            if not self.stable:
                return y * self.total(lambda j: self.log_slope(y.at(j), wrt, held), low, high)

            def term(j: Expr) -> Expr:
                return Chain(*y.args[:3], j - 1) * slope(y.at(j)) * Chain(*y.args[:2], j + 1, high)

            return self.total(term, low, high)

        return slope(self._one_case(x, wrt.node))

    def _one_case(self, x: Expr, size: Expr) -> Expr:
        """A case that holds at one size would seem to have a slope of 0 in it."""
        if not (size.is_Symbol and any(each.has(size) for each in x.atoms(When))):
            return x
        cells = self.cells(x, neat)
        if any(test.has(size) for _, tests in cells for test in tests):
            raise NoAnswerError(
                f"The formula changes with {size} from case to case, so it has no derivative in "
                "it. Compare the results at two sizes."
            )
        return Add(*(y * Mul(*map(When, tests)) for y, tests in cells))

    def element_slope(self, x: Element, wrt: Variable) -> Expr:
        head, *indices = x.args
        if isinstance(wrt.node, Element) and head == wrt.node.args[0]:
            return Mul(*map(self.same, indices, wrt.node.args[1:]))
        if head not in self.names:
            return S.Zero
        return self._named_slope(head, wrt).xreplace({INDEX: indices[0]})

    def log_slope(self, x: Expr, wrt: Variable, held: Expr = None) -> Expr:
        """The derivative of ``log x``, with a term for each factor."""
        terms = []
        for base, exponent in powers_of(x)[1].items():
            terms.append(neat(exponent * self.slope(base, wrt, held) / base))
            if (change := self.slope(exponent, wrt, held)) != 0:
                terms.append(change * sympy.log(base))
        return Add(*terms)

    def _named_slope(self, symbol: Expr, wrt: Variable) -> Expr:
        if (symbol, wrt) not in self._slopes:
            name = self.names[symbol]
            own, scope = Element(symbol, INDEX) if name.span else symbol, name.scope + wrt.scope
            with self.within(name.span, scope):
                if name.slopes:
                    x = self.shortest(name.slopes(wrt))
                else:
                    x = self.settled(self.slope(name.definition, wrt))
                    x = x.xreplace({name.definition: own}) if name.definition.is_Function else x
            # Conditions that stay in sight can become the limits of a sum.
            is_plain = name.is_given and not x.has(Total) and (x.has(When) or length(x) <= _SHORT)
            if not is_plain:
                first, earlier = name.of or (symbol, ())
                of = first, (*earlier, wrt.node)
                x = self.define(Name("", "", x, span=name.span, scope=scope, of=of))
            self._slopes[symbol, wrt] = x
        return self._slopes[symbol, wrt]
