"""Equations among closed forms, solved for one symbol."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction

from symdemog._backends.closed.derivation import Derivation, NotFiniteError
from symdemog._backends.closed.products import ONE, Product, negative, single

# A formula for the unknown, and the values that it takes implicit roots and functions to have.
Solution = tuple[Product, dict[int, Product]]


class Peeler:
    """Peels an equation from the outside in, until the symbol ``unknown`` stands alone."""

    def __init__(
        self, derivation: Derivation, unknown: int, is_negative: Callable[[Product], bool]
    ) -> None:
        self.is_negative = is_negative
        self.derivation, self.products, self.unknown = derivation, derivation.products, unknown
        self.unsolved: Product | None = None
        # The unknown and the implicit roots that move with it, as bits.
        self.moving = 1 << unknown
        for number, root in derivation.roots.items():
            if self.products.symbols(root.polynomial) & self.moving:
                self.moving |= 1 << number

    def solutions(self, equation: Product) -> Iterator[Solution]:
        """Candidates for ``equation = 0``. Squaring may have added false ones."""
        for factor in self._factors(equation, self.moving):
            atoms = self._atoms(factor, self.moving)
            if atoms == {self.unknown}:
                yield from self._isolated(factor, self.unknown)
            elif len(atoms) == 1:
                (atom,) = atoms
                for value in self._polynomial_roots(factor, atom):
                    yield from self._through(atom, value)
            elif len(roots := atoms & set(self.derivation.roots)) == 1:
                yield from self._eliminated(factor, roots.pop())
            else:
                self.unsolved = factor

    def positives(self, taken: dict[int, Product]) -> list[Product]:
        """What a solution needs to be above 0, since it took that to be a root or a power."""
        factors = self.products.factors
        return [
            value
            for atom, value in taken.items()
            if factors[atom].args and factors[atom].name in ("sqrt", "power")
            if self.products.symbols(factors[atom].args[0]) & self.moving
            if not self.is_negative(value)
        ]

    def _through(self, atom: int, value: Product) -> Iterator[Solution]:
        """Solutions at which a root or a function takes ``value``."""
        if root := self.derivation.roots.get(atom):
            equation = self.derivation.calculus.substitute(root.polynomial, atom, value)
            inner: Product | None = self.products.subtract(equation, Product(root.level))
        else:
            inner = self._undone(atom, value, self.moving)
        if inner is not None:
            yield from ((x, taken | {atom: value}) for x, taken in self.solutions(inner))

    def _eliminated(self, equation: Product, root: int) -> Iterator[Solution]:
        """With both the unknown and a root in it: find the unknown from the root's polynomial."""
        substitute = self.derivation.calculus.substitute
        if self.moving == 1 << root | 1 << self.unknown:
            polynomial, _, level = self.derivation.roots[root]
            polynomial = self.products.subtract(polynomial, Product(level))
            for x, taken in self._isolated(polynomial, self.unknown):
                for value, more in self._isolated(substitute(equation, self.unknown, x), root):
                    with suppress(ZeroDivisionError):
                        yield substitute(x, root, value), {root: value} | taken | more
        self.unsolved = equation

    def _isolated(self, equation: Product, variable: int) -> Iterator[Solution]:
        """Solutions for one symbol, with everything else held fixed."""
        for factor in self._factors(equation, 1 << variable):
            atom, *others = self._atoms(factor, 1 << variable)
            if others:
                self.unsolved = factor
                continue
            for value in self._polynomial_roots(factor, atom):
                if atom == variable:
                    yield value, {}
                elif (inner := self._undone(atom, value, 1 << variable)) is not None:
                    found = self._isolated(inner, variable)
                    yield from ((x, taken | {atom: value}) for x, taken in found)

    def _factors(self, equation: Product, bits: int) -> list[Product]:
        """Those that can make it zero. One that is a bare symbol does so only by vanishing."""
        factors = self.products.factors
        powers = self.derivation.tidy(equation).powers
        found = [n for n, e in powers if e > 0 and factors[n].symbols & bits]
        return [single(n) for n in [n for n in found if factors[n].args] or found]

    def _atoms(self, x: Product, bits: int) -> set[int]:
        """The symbols and functions, holding one of ``bits``, in which ``x`` is a polynomial."""
        factors, seen, waiting = self.products.factors, set(), [x]
        while waiting:
            for number, _ in waiting.pop().powers:
                if factors[number].symbols & bits and number not in seen:
                    seen.add(number)
                    waiting += factors[number].args if factors[number].kind == "sum" else ()
        return {number for number in seen if factors[number].kind != "sum"}

    def _polynomial_roots(self, x: Product, atom: int) -> list[Product]:
        derivation, p = self.derivation, self.products
        stand_in = p.symbol(f"`{atom}`")
        plain = self._with_stand_in(x, atom, stand_in, {})
        coefficients = derivation.calculus.coefficients(plain, stand_in.powers[0][0])
        if len(coefficients) < 2:
            return []
        constant, *middle, lead = map(derivation.tidy, coefficients)
        if not any(c.coefficient for c in middle):
            degree = len(middle) + 1
            ratio = negative(p.divide(constant, lead))
            root = derivation.power(ratio, Product(Fraction(1, degree)))
            return [root, negative(root)] if degree % 2 == 0 else [root]
        if len(middle) > 1:
            self.unsolved = x
            return []
        square = p.add([p.power(middle[0], 2), p.multiply(Product(-4), lead, constant)])
        radical = derivation.function("sqrt", 0, derivation.tidy(square))
        # Each root in the form that does not cancel at the model's values. The schoolbook one is
        # 0/0 where the leading coefficient vanishes, as it does when some probability is 1.
        side = radical if self.is_negative(middle[0]) else negative(radical)
        half = p.multiply(Product(Fraction(1, 2)), p.subtract(side, middle[0]))
        return [p.divide(half, lead), p.divide(constant, half)]

    def _with_stand_in(
        self, x: Product, atom: int, symbol: Product, done: dict[int, Product]
    ) -> Product:
        p = self.products
        for number, _ in x.powers:
            if number not in done:
                factor = p.factors[number]
                if factor.kind == "sum" and factor.symbols & self.moving:
                    terms = [self._with_stand_in(t, atom, symbol, done) for t in factor.args]
                    done[number] = p.add(terms)
                else:
                    done[number] = symbol if number == atom else single(number)
        return p.multiply(Product(x.coefficient), *(p.power(done[n], e) for n, e in x.powers))

    def _undone(self, atom: int, value: Product, bits: int) -> Product | None:
        """The equation for the argument of a function that takes ``value``."""
        p, factor = self.products, self.products.factors[atom]
        function, argument = self.derivation.function, factor.args[0]
        with suppress(ZeroDivisionError, NotFiniteError):
            match factor.name:
                case "exp" | "log":
                    inverse = "log" if factor.name == "exp" else "exp"
                    return p.subtract(argument, function(inverse, 0, value))
                case "sqrt":
                    return p.subtract(argument, p.power(value, 2))
                case "abs":
                    return p.multiply(p.subtract(argument, value), p.add([argument, value]))
                case "logistic":
                    odds = self.derivation.tidy(p.divide(value, p.subtract(ONE, value)))
                    return p.subtract(argument, function("log", 0, odds))
                case "power" if not p.symbols(factor.args[1]) & bits:
                    inverse_power = p.power(factor.args[1], -1)
                    return p.subtract(argument, self.derivation.power(value, inverse_power))
                case "power" if not p.symbols(argument) & bits:
                    ratio = p.divide(function("log", 0, value), function("log", 0, argument))
                    return p.subtract(factor.args[1], ratio)
        return None
