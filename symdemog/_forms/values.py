"""A closed form as numbers, worked out from the formula alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._backends.closed.calculus import Valuation
from symdemog._backends.closed.derivation import NOTHING, Block, ImplicitRoot
from symdemog._backends.closed.products import Product
from symdemog._backends.closed.ranked import ranked_root_in_digits
from symdemog._backends.numeric.digits import Digits
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.engine import Values, settle
from symdemog._backends.numeric.evaluator import constant_value
from symdemog._errors import NoAnswerError
from symdemog._forms.in_floats import relations
from symdemog._forms.printing import bound_text, in_full, relation_text
from symdemog._forms.sheet import Sheet
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import GROWTH_RATE


def sheet_values(sheet: Sheet, parameters: Parameters, values: Values, digits: int) -> np.ndarray:
    """The entries, each right to ``digits`` digits. ``values`` override ``parameters``."""
    extra, earlier = 15, None
    while extra < 1000:
        field = Digits(digits + extra)
        results = _at_precision(sheet, field, parameters, values)
        if (
            earlier is not None
            and (agreed := settle(field, earlier, results, digits, extra)) is not None
        ):
            if (agreed != agreed).all():
                break
            return agreed.reshape(sheet.shape)
        extra, earlier = 2 * extra + 15, results
    raise NoAnswerError("The closed form is undefined at these values: it divides by zero.")


class _Valuation(Valuation):
    """Keeps the zeros that rounding would lose, as in ``1 - 0.3 - 0.7``, and has 0 log 0 = 0."""

    def __init__(self, sheet: Sheet, ctx: Any, lookup: Callable[[int], Any]) -> None:
        super().__init__(sheet.products, ctx, lookup)
        self.sheet = sheet

    def __call__(self, x: Product) -> Any:
        if (parts := self.sheet.weight_and_logs(x)) is None:
            return super().__call__(x)
        return (weight := self(parts[0])) and weight * self(parts[1])

    def body(self, number: int) -> Any:
        if (factor := self.products.factors[number]).kind != "sum":
            return super().body(number)
        total = self.ctx.fsum(terms := [self(term) for term in factor.args])
        return self.ctx.zero if abs(total) < 100 * self.ctx.eps * max(map(abs, terms)) else total


def _broken(condition: str) -> NoAnswerError:
    return NoAnswerError(
        f"The closed form does not hold at these values: it needs {condition}. "
        "Derive it again from model.at(...) with these values, or ask for the number."
    )


def _at_precision(
    sheet: Sheet, field: Digits, parameters: Parameters, values: Values
) -> np.ndarray:
    ctx, factors = field.ctx, sheet.products.factors

    def lookup(number: int) -> Any:
        name = factors[number].name
        if number in sheet.known_roots:
            root = sheet.known_roots[number]
            if root.rank:
                return ranked_root_in_digits(valuation, number, root)
            if root.level:
                return _near_root(
                    valuation, number, root, Dominant(field, block(root.matrix)).value
                )
            return _largest_root(valuation, number, root)
        if name == GROWTH_RATE and name not in values:
            raise NoAnswerError("λ is a free variable here. Give it a value, as {'lambda': 1.1}.")
        value = values[name] if name in values else constant_value(field, parameters, name)
        return ctx.convert(value) if hasattr(value, "_mpf_") else field.number(value)

    valuation = _Valuation(sheet, ctx, lookup)

    def value(x: Product | float) -> Any:
        try:
            result = valuation(x) if isinstance(x, Product) else ctx.mpf(x)
        except ZeroDivisionError:
            return ctx.nan
        return ctx.nan if result.imag else result.real

    def block(matrix: Block) -> np.ndarray:
        return np.array([[value(x) for x in row] for row in matrix], dtype=object)

    # Here a divisor that should be 0 is 0, so the other guards are not needed.
    for matrix, limit in (*sheet.bounds, *(g for g in sheet.guards if g.matrix == NOTHING)):
        if field.factor(value(limit), block(matrix)) is None:
            if sheet.premises and (matrix, limit) not in sheet.bounds:
                raise _broken(f"that {sheet.premises[0]}")
            raise _broken(bound_text(in_full(sheet), matrix, limit))
    for relation, (left, sign, right) in zip(sheet.relations, relations(sheet)):
        a, b = value(left), value(right)
        if not (abs(a - b) <= 100 * ctx.eps * abs(b) or (sign == "≤" and a < b)):
            raise _broken(relation_text(in_full(sheet), relation))
    return np.array([value(x) for x in sheet.entries], dtype=object)


def _largest_root(valuation: Valuation, number: int, root: ImplicitRoot) -> Any:
    """By the secant method from above, where the polynomial is convex: no root can be passed."""
    ctx = valuation.ctx
    entries = [[valuation(x) for x in row] for row in root.matrix]
    pattern = np.array([[bool(x) for x in row] for row in entries])
    if not pattern.diagonal().any() and len(Graph(pattern).groups()) == len(pattern):
        return ctx.zero  # a multiple root, which the steps would approach for ever
    valuation.known.update(_fixed_parts(valuation, root.polynomial, number, ctx.one))

    def polynomial(z: Any) -> Any:
        return valuation.with_value(number, z)(root.polynomial)

    z = _upper_bound(ctx, entries) * (1 + ctx.mpf(2) ** -20)
    before = z * (1 + ctx.mpf(2) ** -20)
    value, value_before = polynomial(z), polynomial(before)
    for _ in range(20_000):
        if not value or value == value_before:
            break
        step = value * (z - before) / (value - value_before)
        if not step > z * ctx.eps:
            break
        before, value_before, z = z, value, z - step
        value = polynomial(z)
    return z


def _near_root(valuation: Valuation, number: int, root: ImplicitRoot, start: Any) -> Any:
    """The root of an Euler-Lotka equation, by the secant method from the matrix's eigenvalue.

    The equation has poles, so it cannot be approached from afar. Steps that leave the
    eigenvalue show that the equation is not the one for these values.
    """
    valuation.known.update(_fixed_parts(valuation, root.polynomial, number, start))
    z, before = start, start * (1 + valuation.ctx.sqrt(valuation.ctx.eps))
    value, value_before = (valuation.with_value(number, x)(root.polynomial) for x in (z, before))
    for _ in range(30):
        if value == value_before:
            break
        step = (value - root.level) * (z - before) / (value - value_before)
        if not abs(step) > 100 * z * valuation.ctx.eps:
            break
        before, value_before, z = z, value, z - step
        value = valuation.with_value(number, z)(root.polynomial)
    if not abs(z - start) <= 1000 * start * valuation.ctx.sqrt(valuation.ctx.eps):
        raise _broken("its equation to hold at the dominant eigenvalue")
    return z


def _fixed_parts(
    valuation: Valuation, polynomial: Product, number: int, at: Any
) -> Mapping[int, Any]:
    """The factors that do not hold the root, so that they are worked out only once."""
    trial, factors = valuation.with_value(number, at), valuation.products.factors
    trial(polynomial)
    return {n: x for n, x in trial.known.items() if not factors[n].symbols >> number & 1}


def _upper_bound(ctx: Any, entries: list[list[Any]]) -> Any:
    """The least, over some positive vectors x, of the greatest ``(Ax)_i / x_i``."""
    rows = [[(j, entry) for j, entry in enumerate(row) if entry] for row in entries]
    x, bound = [ctx.one] * len(rows), ctx.inf
    for _ in range(10 + len(rows)):
        y = [ctx.fsum(entry * x[j] for j, entry in row) for row in rows]
        bound = min(bound, max(a / b for a, b in zip(y, x)))
        x = [ctx.sqrt(a * b) if a > 0 else b for a, b in zip(y, x)]
    return bound
