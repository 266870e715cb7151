"""The state of one derivation: its factors, its implicit roots, and what it assumes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from symdemog._algebra.program import in_order
from symdemog._backends.closed.calculus import Calculus
from symdemog._backends.closed.products import ONE, ZERO, Product, Products, negative, single
from symdemog._backends.closed.tidying import Tidier
from symdemog._backends.tape import Cell, inputs_of
from symdemog._errors import NoAnswerError
from symdemog._formula.functions import ELEMENTARY
from symdemog._formula.tree import GROWTH_RATE

Block = tuple[tuple[Product, ...], ...]


class NotFiniteError(Exception):
    """An entry is infinite or undefined whatever the parameters, so it has no formula."""


class ImplicitRoot(NamedTuple):
    """The largest real root of ``polynomial``: the dominant eigenvalue of ``matrix``.

    With a ``level`` of 1, ``polynomial`` is instead an Euler-Lotka sum, which is 1 at the root.
    """

    polynomial: Product
    matrix: Block
    level: int = 0

    @classmethod
    def ranked(cls, total: Product, rank: int, count: int, symbols: list[Product]) -> ImplicitRoot:
        """The ``rank``-th from 0 of the ``count`` positive values at which ``total`` is 1.

        It is no eigenvalue. In place of a matrix it has one row: those two, and what it needs.
        """
        return cls(total, ((Product(rank), Product(count), *symbols),), 1)

    @property
    def rank(self) -> tuple[int, int] | None:
        first, *rest = self.matrix[0]
        is_ranked = len(self.matrix) == 1 and rest
        return (int(first.coefficient), int(rest[0].coefficient)) if is_ranked else None

    @property
    def symbols(self) -> tuple[Product, ...]:
        """Those that a ranked root needs."""
        return self.matrix[0][2:]


class Bound(NamedTuple):
    """The assumption that the dominant eigenvalue of ``matrix`` is below ``limit``."""

    matrix: Block
    limit: Product

    def nonzero(self, p: Products) -> Product | None:
        """The x of ``Bound(NOTHING, abs(x))``, which is the assumption that x is not zero."""
        number = self.limit.lone if self.matrix == NOTHING else None
        return (
            p.factors[number].args[0] if number is not None and p.is_call(number, "abs") else None
        )


NOTHING: Block = ((ZERO,),)


class Relation(NamedTuple):
    """The assumption that ``left`` is equal to ``right``, or at most that: "=" or "≤"."""

    left: Product
    sign: str = "="
    right: Product = ZERO

    def changed(self, change: Callable[[Product], Product]) -> Relation:
        return Relation(change(self.left), self.sign, change(self.right))


class Derivation:
    def __init__(
        self, parameters: Iterable[str], variables: int, products: Products | None = None
    ) -> None:
        self.products = p = products or Products()
        self.symbols = {name: p.symbol(name).powers[0][0] for name in parameters}
        self.calculus = Calculus(p)
        self.tidy = Tidier(p, variables)
        self.roots: dict[int, ImplicitRoot] = {}
        self.bounds: dict[Bound, None] = {}
        self.relations: dict[Relation, None] = {}
        self.premises: dict[str, None] = {}
        # Tests of the premises, which are too long to state.
        self.guards: list[Bound] = []
        # What to write in place of some calls of functions.
        self.functions: dict[Product, Product] = {}
        self._values: dict[Cell, Product] = {}
        self._motions: dict[tuple[int, int], Product] = {}

    def value(self, x: Any) -> Product:
        """A cell or constant as a product. Only the cells that it needs are worked out."""
        if not isinstance(x, Cell):
            if isinstance(x, float):
                if not math.isfinite(x):
                    raise NotFiniteError
                x = Fraction(repr(x))
            return Product(x.numerator if x.denominator == 1 else x)
        values = self._values
        for cell in in_order([x], lambda c: () if c in values else inputs_of(c)):
            if cell not in values:
                try:
                    values[cell] = self._compute(cell, [self.value(arg) for arg in cell.args])
                except ZeroDivisionError:
                    raise NotFiniteError from None
        return values[x]

    def _compute(self, cell: Cell, args: list[Product]) -> Product:
        p = self.products
        match cell.op:
            case "input":
                return p.symbol(cell.attr, "root" if cell.attr == GROWTH_RATE else "symbol")
            case "later":
                return cell.attr()
            case "add":
                return self.tidy(p.add(args))
            case "subtract":
                return self.tidy(p.subtract(*args))
            case "negate":
                return negative(args[0])
            case "multiply":
                return p.multiply(*args)
            case "divide":
                return p.divide(*args)
            case "power":
                return self.power(*args)
        return self.function(cell.attr[0], (*cell.attr, 0)[1], args[0])

    def power(self, base: Product, exponent: Product) -> Product:
        if not exponent.powers and exponent.coefficient.denominator == 1:
            return self.products.power(base, int(exponent.coefficient))
        if not exponent.powers and exponent.coefficient.denominator == 2:
            return self.products.power(
                self.function("sqrt", 0, base), exponent.coefficient.numerator
            )
        result = ONE if base == ONE else self.products.function("power", base, exponent)
        return self.functions.get(result, result)

    def function(self, name: str, order: Any, x: Product) -> Product:
        """``order`` is the function's fixed datum, if it has one."""
        p, record = self.products, ELEMENTARY[name]
        if name in ("real", "imag"):
            return x if name == "real" else ZERO
        if name == "snapped":
            return x if x.powers or not -order <= x.coefficient <= order else ZERO
        if record.is_step:
            raise NoAnswerError("A rounded number has no closed form.")
        if name == "xlogx":
            if not x.coefficient:
                return ZERO
            logarithm = self.function("log", 0, x)
            p.weighted_logs.update(n for n, _ in logarithm.powers if p.factors[n].name == "log")
            return p.multiply(x, logarithm)
        if name == "exprel":
            if not x.coefficient:
                return Product(Fraction(1, order + 1))
            result = ONE
            for k in range(order + 1):  # integration by parts, order by order
                lower = p.multiply(Product(k or 1), result)
                result = p.divide(p.subtract(self.function("exp", 0, x), lower), x)
            return self.tidy(result)
        if name == "log" and not x.powers and x.coefficient < 0:
            raise NotFiniteError
        if not x.powers and x.coefficient in record.exact:
            return self.value(record.exact[int(x.coefficient)])
        if name == "sqrt" and not x.powers and x.coefficient > 0:
            guess = Fraction(*map(math.isqrt, x.coefficient.as_integer_ratio()))
            if guess**2 == x.coefficient:
                return Product(guess)
        inverse = {"exp": "log", "log": "exp"}.get(name, "")
        if x.lone is not None and p.is_call(x.lone, inverse):
            return p.factors[x.lone].args[0]
        return self.functions.get(result := p.function(name, x), result)

    def differentiate(self, x: Product, name: str) -> Product:
        """The derivative in a parameter, with each root following its polynomial."""
        return self.tidy(self._total(x, self.symbols[name]))

    def _total(self, x: Product, variable: int, fixed: int | None = None) -> Product:
        p, partial = self.products, self.calculus.partial
        inside = p.symbols(x)
        terms = [partial(x, variable)]
        for root, (polynomial, *_) in self.roots.items():
            if root != fixed and inside >> root & 1:
                if (root, variable) not in self._motions:
                    change = self._total(polynomial, variable, fixed=root)
                    motion = self.calculus.implicit(polynomial, root, change)
                    self._motions[root, variable] = self.tidy(motion)
                terms.append(p.multiply(partial(x, root), self._motions[root, variable]))
        return p.add(terms)

    def shortened(self, x: Product) -> Product:
        """``x``, or its remainder by the roots' equations where that prints shorter."""
        p, expansion = self.products, self.tidy.expansion
        x = self.tidy(x)
        for root, (polynomial, _, level) in reversed(self.roots.items()):
            inside = [pair for pair in x.powers if p.factors[pair[0]].symbols >> root & 1]
            above = Product(1, tuple(pair for pair in inside if pair[1] > 0))
            below = Product(1, tuple((n, -e) for n, e in inside if e < 0))
            degree = p.lead(polynomial)[0]
            if level or max(p.lead(above)[0], p.lead(below)[0]) < degree:
                continue
            if (divisor := expansion.of(polynomial)) is None:
                continue

            def rest(y: Product, root: int = root, divisor: Any = divisor) -> Product:
                expanded = expansion.of(y)
                if expanded is None or len(expanded) > 1000:
                    return y
                left = expansion.remainder(expanded, divisor, expansion.slot[root])
                keep = left is None or left == expanded or len(left) > 60
                return y if keep else self.tidy.written(left)

            pieces = [(single(n), e) for n, e in inside], [(above, 1), (below, -1)]
            candidates = [x]
            for parts in pieces:
                changes = [p.power(p.divide(rest(y), y), e) for y, e in parts]
                candidates.append(p.multiply(x, *changes))
            x = min(candidates, key=p.size)
        return x
