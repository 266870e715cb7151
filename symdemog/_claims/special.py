"""The language's primitives within a proof. What has no formula is an unknown number."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, reduce
from itertools import combinations
from operator import add
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, as_array, parameter, stack, zeros
from symdemog._algebra.primitives import Primitive, Root, identity, values_only
from symdemog._algebra.program import Step, in_order, schedule
from symdemog._backends.closed.eigen import minors_of
from symdemog._backends.closed.minors import Minors
from symdemog._backends.closed.order import ABOVE, AT_LEAST, NIL
from symdemog._backends.closed.polynomials import rational
from symdemog._backends.closed.products import ONE, ZERO, Product, negative, single
from symdemog._backends.tape import each, vector_of
from symdemog._claims.case import Case, ImpossibleError
from symdemog._claims.equations import Equation
from symdemog._claims.equilibria import branch_of, image
from symdemog._errors import NoAnswerError
from symdemog._language.matrices import determinant
from symdemog._language.roots import Zero, rewritten
from symdemog._language.special import (
    ABSCISSA,
    EXPM,
    POWER,
    RADIUS,
    RECIPROCAL_GAMMA,
    SIGN,
)

# Of an unknown, a term that it makes 0, and the ends of its range.
_ZERO_OF = Primitive("root", print, values_only)
# Of unknowns, and the image that they equal.
_FIXED_POINT = Primitive("equilibrium", print, values_only)
_FEW_STAGES, _FOR_DETERMINANT, _MOST_SHIFT = 6, 3, 50


def prepared(outputs: Sequence[Array], solved: bool = False) -> list[Array]:
    """Each root becomes an unknown. Derivatives go by the rules: an unknown has none of its own.

    If ``solved``, an equilibrium is left to its closed form, which tells it from the others.
    """
    if not any(node.op == "primitive" for node in in_order(outputs, lambda node: node.args)):
        return list(outputs)
    roots: list[Array] = []

    def change(node: Array, args: tuple[Array, ...]) -> Array | None:
        if node.op == "either" and node.args[1].op == "differentiate":
            return args[0]
        branch = None if solved else branch_of(node)
        if not branch and (node.op != "primitive" or not isinstance(node.attr.value, Zero)):
            return None
        roots.append(node)
        positions = schedule(roots).outputs
        name = f"root#{positions.index(positions[-1])}"
        if branch:
            present = enumerate(branch.x or [1] * node.size)
            x = stack([parameter(f"{name}#{k}") if y else 0 for k, y in present])
            return _FIXED_POINT(x, image(branch, x, *args), shape=node.shape)
        x = parameter(name)
        term = rewritten([node.attr.value.at(x, args[2:])], change)[0]
        return _ZERO_OF(x, term, *args[:2], shape=())

    return rewritten(outputs, change)


def stable_if(gap: Array) -> Array:
    """Values that are all positive just where ``gap`` is. For c less a spectral radius or abscissa
    they are the conditions of Liénard and Chipart, which need no eigenvalues."""
    c, minus = gap.args if gap.op == "add" else (zeros(()), gap)
    measure = minus.args[0] if minus.op == "negate" else minus
    if gap.shape or minus is measure or measure.op != "primitive":
        return gap
    if measure.attr not in (RADIUS, ABSCISSA) or (size := measure.args[0].shape[0]) > _FEW_STAGES:
        return gap
    matrix = measure.args[0] - (c * identity(size) if measure.attr is ABSCISSA else 0)
    terms = [as_array(1)]
    for count in range(1, size + 1):
        minors = (determinant(matrix[np.ix_(k, k)]) for k in combinations(range(size), count))
        terms.append((-1) ** count * reduce(add, minors))
    if measure.attr is RADIUS:  # z = c (w + 1)/(w - 1) takes the left half-plane to the disc
        weights = [np.poly([-1] * (size - k) + [1] * k) * c ** (size - k) for k in range(size + 1)]
        terms = [reduce(add, (x * w[j] for x, w in zip(terms, weights))) for j in range(size + 1)]
    entry = dict(enumerate(terms)).get
    hurwitz = stack([stack([entry(2 * j + 1 - i, 0) for j in range(size)]) for i in range(size)])
    minors = (determinant(hurwitz[:k, :k]) for k in range(size - 1, 1, -2))
    return stack([*terms, *minors, *[c] * (measure.attr is RADIUS)])


def as_stability(equation: Equation) -> Equation:
    gap = equation.left - equation.right if equation.relation == ">" else None
    if gap is None or (conditions := stable_if(gap)) is gap:
        return equation
    return equation._replace(left=conditions, right=zeros(conditions.shape))


def is_of_matrix(step: Step) -> bool:
    return step.op == "primitive" and step.attr in (EXPM, POWER)


def in_closed_form(case: Case, step: Step, args: Sequence[Any], by_eigenvalues: bool) -> Any:
    value = case.derivation.value
    if step.attr in (SIGN, RECIPROCAL_GAMMA):
        function = _sign if step.attr is SIGN else _reciprocal_gamma
        return each(lambda cell: case.later(lambda: function(case, value(cell))), args[0])
    if step.attr is _ZERO_OF:
        return case.later(_zero, case, *args)
    if step.attr is _FIXED_POINT:
        case.has_root = True
        case.remarks.append("the equilibrium exists, and lacks no stage that it can have")
        pairs = [(value(x), value(y)) for x, y in zip(*args) if x != 0]
        for x, _ in pairs:
            case.require_positive(x, strictly=True)
        for x, y in pairs:
            case.note(case.products.subtract(x, y), NIL)
        return args[0]
    if step.attr in (RADIUS, ABSCISSA):
        return case.later(_largest, case, step, args[0])
    if not is_of_matrix(step):
        raise NoAnswerError(f"{step.attr.name} has none")
    table = cache(lambda: _MatrixFunction(case, *args).table(by_eigenvalues))
    cells = (case.later(lambda k: table()[k], k) for k in np.ndindex(step.shape))
    return vector_of(cells).reshape(step.shape)


def _sign(case: Case, x: Product) -> Product:
    if not (signs := case.sign(x := case.derivation.tidy(x))):
        raise ImpossibleError
    case.note(x, frozenset({sign := case.choose(sorted(signs))}))
    return Product(sign)


def _zero(case: Case, x: Any, term: Any, low: Any, high: Any) -> Product:
    p, value = case.products, case.derivation.value
    case.has_root = True
    case.note(p.subtract(value(x), value(low)), AT_LEAST)
    if high != math.inf:
        case.note(p.subtract(value(high), value(x)), AT_LEAST)
    factors = (single(n) for n, count in case.derivation.tidy(value(term)).powers if count > 0)
    if not (vanishing := [factor for factor in factors if 0 in case.sign(factor)]):
        raise ImpossibleError
    case.note(case.choose(vanishing), NIL)
    return value(x)


def _reciprocal_gamma(case: Case, x: Product) -> Product:
    """By its recurrence, from the argument without its whole part."""
    p, exact = case.products, case.exact(x)
    constant = exact.above(*[0] * exact.above.context().nvars()) if exact.below.is_one() else None
    shift = 0 if constant is None else math.floor(rational(constant))
    if not (start := p.subtract(x, Product(shift))).coefficient:
        return Product(Fraction(1, math.factorial(shift - 1)) if shift > 0 else 0)
    if abs(shift) > _MOST_SHIFT:
        start, shift = x, 0
    passed = (p.add([start, Product(k)]) for k in range(min(shift, 0), max(shift, 0)))
    result = p.multiply(
        case.unknown("gamma", start), *(p.power(y, -1 if shift > 0 else 1) for y in passed)
    )
    case.defer(lambda: case.note(result, ABOVE) if case.sign(x) == ABOVE else None)
    return result


def _factors(case: Case, matrix: np.ndarray) -> list[tuple[list[Product], int]]:
    """Of the characteristic polynomial: the coefficients of each, and its multiplicity."""
    p, derivation = case.products, case.derivation
    z = p.symbol("eigenvalue#", "root")
    minors, number = minors_of(derivation, z, matrix), z.powers[0][0]
    whole = p.multiply(*(derivation.tidy(minors.determinant(g)) for g in minors.graph.groups()))
    found = []
    for factor, count in whole.powers:
        if len(terms := derivation.calculus.coefficients(single(factor), number)) > 1:
            found.append(([derivation.tidy(p.divide(c, terms[-1])) for c in terms], count))
    return found


def _quadratic(case: Case, terms: list[Product]) -> tuple[Product, Product]:
    """The roots are the first, plus or minus the square root of the second."""
    p = case.products
    centre = p.multiply(Product(Fraction(-1, 2)), terms[1])
    return centre, case.derivation.tidy(p.subtract(p.power(centre, 2), terms[0]))


def _real_roots(case: Case, terms: list[Product]) -> list[Product]:
    if len(terms) == 2:
        return [negative(terms[0])]
    centre, square = _quadratic(case, terms)
    radical = case.derivation.function("sqrt", 0, square)
    return [case.products.add([centre, way]) for way in (radical, negative(radical))]


def _largest(case: Case, step: Step, matrix: np.ndarray) -> Product:
    p, value, is_radius = case.products, case.derivation.value, step.attr is RADIUS
    if all(case.sign(value(cell)) <= AT_LEAST for cell in matrix.flat):
        return case.eigen(step, matrix, Root(tuple(map(str, range(len(matrix)))), "rho")).value
    sizes = []
    for terms, _ in _factors(case, matrix):
        if len(terms) > 3:
            raise NoAnswerError("the eigenvalues are the roots of a cubic, or worse")
        if len(terms) == 3 and case.side(_quadratic(case, terms)[1]) < 0:
            modulus = case.derivation.function("sqrt", 0, terms[0])
            sizes.append(modulus if is_radius else _quadratic(case, terms)[0])
            continue
        roots = _real_roots(case, terms)
        is_flipped = is_radius and case.side(negative(terms[-2])) < 0
        sizes.append(negative(roots[-1]) if is_flipped else roots[0])
    return reduce(lambda a, b: a if case.side(p.subtract(a, b)) > 0 else b, sizes)


class _MatrixFunction:
    """The exponential or a power: the polynomial in the matrix that agrees at its eigenvalues."""

    def __init__(self, case: Case, matrix: np.ndarray, exponent: Any = None) -> None:
        self.case, self.products, self.matrix = case, case.products, matrix
        self.exponent = None if exponent is None else case.derivation.value(exponent)
        self.one, self.factors = (
            np.eye(len(matrix), dtype=int).astype(object),
            _factors(case, matrix),
        )

    def table(self, by_eigenvalues: bool) -> np.ndarray:
        case = self.case
        is_solved = by_eigenvalues and all(
            len(terms) == 2
            or (len(terms) == 3 and case.sign(_quadratic(case, terms)[1]) <= AT_LEAST)
            for terms, _ in self.factors
        )
        table = self._newton() if is_solved else self._unknown()
        return each(case.derivation.value, table)

    def _cell(self, x: Product) -> Any:
        return self.case.later(lambda: x) if x.powers else x.coefficient

    def _scaled(self, x: Product, matrix: np.ndarray) -> np.ndarray:
        cell = self._cell(x)
        return each(lambda y: 0 if y == 0 or cell == 0 else y * cell, matrix)

    def _polynomial(self, terms: Sequence[Product]) -> np.ndarray:
        total = self.one * 0
        for c in reversed(terms):
            total = self.case.dot(total, self.matrix) + self._scaled(c, self.one)
        return total

    def _taylor(self, x: Product, order: int) -> Product:
        """The derivative of that order at ``x``, over its factorial."""
        p, derivation, e = self.products, self.case.derivation, self.exponent
        scale = Product(Fraction(1, math.factorial(order)))
        if e is None:
            return p.multiply(scale, derivation.function("exp", 0, x))
        if self.case.is_zero(x):
            return self.case.unknown("power of 0", e, order)
        falling = (p.subtract(e, Product(k)) for k in range(order))
        return p.multiply(scale, derivation.power(x, e), p.power(x, -order), *falling)

    def _newton(self) -> np.ndarray:
        p, tidy = self.products, self.case.derivation.tidy
        nodes = [
            x for c, count in self.factors for x in _real_roots(self.case, c) for _ in range(count)
        ]

        @cache
        def divided(i: int, j: int) -> Product:
            if nodes[i] == nodes[j]:
                return self._taylor(nodes[i], j - i)
            change = p.subtract(divided(i + 1, j), divided(i, j - 1))
            return p.divide(tidy(change), tidy(p.subtract(nodes[j], nodes[i])))

        total, basis = self.one * 0, self.one
        for k, x in enumerate(nodes):
            total = total + self._scaled(divided(0, k), basis)
            basis = self.case.dot(basis, self._polynomial([negative(x), ONE]))
        return total

    def _unknown(self) -> np.ndarray:
        """In powers of the product of the distinct factors, so that a derivative shares terms."""
        case, dot = self.case, self.case.dot
        key = sorted(str([case.exact(c) for c in terms]) for terms, _ in self.factors)
        step = reduce(dot, (self._polynomial(terms) for terms, _ in self.factors))
        degree = sum(len(terms) - 1 for terms, _ in self.factors)
        total, basis = self.one * 0, self.one
        for k in range(max(count for _, count in self.factors)):
            terms = [case.unknown(self.exponent, *key, k, j) for j in range(degree)]
            total, basis = total + dot(basis, self._polynomial(terms)), dot(basis, step)
        if len(total) == degree <= _FOR_DETERMINANT:
            self._tell_determinant(total)
        return total

    def _tell_determinant(self, table: np.ndarray) -> None:
        p, derivation, stages = self.products, self.case.derivation, range(len(table))

        def of(x: np.ndarray) -> Product:
            return Minors(
                p, ZERO, x != 0, lambda i, j: negative(derivation.value(x[i, j]))
            ).determinant(stages)

        if self.exponent is None:
            trace = p.add(derivation.value(self.matrix[k, k]) for k in stages)
            known = derivation.function("exp", 0, trace)
        elif self.case.is_zero(own := derivation.tidy(of(self.matrix))):
            return
        else:
            known = derivation.power(own, self.exponent)
        self.case.exact(known)  # first, so that the unknowns rank above its atoms
        self.case.note(p.subtract(of(table), known), NIL)
