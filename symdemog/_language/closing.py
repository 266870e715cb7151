"""Sums and products up to a symbol, in a form without them.

A sum from a to b is ``S(b) - S(a - 1)``, and a product ``G(b)/G(a - 1)``. Where there is no
formula for S or G, it is an unknown function, of which only its step from one argument to the next
is used. What then cancels does so by induction, at every size.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from symdemog._language.whole import UnclosedError

_SHIFTS = (0, 1, -1, 2, -2)
_MOST_TERMS, _MOST_DEGREE, _MOST_SHIFT = 400, 12, 12
_I = sympy.Dummy("i", integer=True)


class Step(sympy.Function):
    """1 where a whole number is not negative, and 0 where it is."""

    is_integer = is_nonnegative = True

    @classmethod
    def eval(cls, x: Any) -> Any:
        return sympy.S.One if x.is_nonnegative else sympy.S.Zero if x.is_negative else None


class Term(NamedTuple):
    """``weight(i) * growth(i) * rest(i)``: a polynomial, powers with a ``ratio``, and all else."""

    weight: Any
    growth: Any
    ratio: Any
    rest: Any


class Closer:
    """``steps`` holds the term or the factor of each unknown function, and which of them it is.

    An endless sum converges if each of ``ratios`` is between -1 and 1.
    """

    def __init__(self) -> None:
        self.steps: dict[Any, tuple[Any, Any]] = {}
        self.ratios: list[Any] = []
        self._cores: list[tuple[Any, bool]] = []

    def __call__(self, x: Any) -> Any:
        if not x.has(sympy.Sum, sympy.Product, sympy.Piecewise, sympy.KroneckerDelta):
            return x
        if isinstance(x, sympy.Sum | sympy.Product):
            result = self(x.function)
            for i, first, last in x.limits:
                close = self.summed if isinstance(x, sympy.Sum) else self.multiplied
                result = close(result, i, self(first), self(last))
            return result
        if isinstance(x, sympy.Piecewise):
            result, left = 0, 1
            for value, condition in x.args:
                result += left * _indicator(condition) * self(value)
                left *= _indicator(sympy.Not(condition))
            return sympy.sympify(result)
        if isinstance(x, sympy.KroneckerDelta):
            return _indicator(sympy.Eq(*x.args))
        return x.func(*map(self, x.args))

    def summed(self, term: Any, i: Any, first: Any, last: Any) -> Any:
        pieces: dict[frozenset[Any], Any] = {}
        for piece in _distributed(term, i):
            factors = [f.as_base_exp()[0] if _is_step(f, i) else f for f in _factors(piece)]
            steps = frozenset(f.args[0] for f in factors if _is_step(f, i))
            rest = sympy.Mul(*(f for f in factors if not _is_step(f, i)))
            pieces[steps] = pieces.get(steps, 0) + rest
        ordered = ((sorted(steps, key=str), rest) for steps, rest in pieces.items())
        return sympy.Add(*(self._within(rest, steps, i, first, last) for steps, rest in ordered))

    def _within(self, term: Any, steps: list[Any], i: Any, first: Any, last: Any) -> Any:
        """The sum over those i at which none of ``steps`` is negative."""
        if not steps and last is not sympy.oo and (top := _top_of_binomial(term, i)) is not None:
            return _binomial_sum(term, i, first, last, top)
        if not steps:
            total = self._antidifference(term, i, last is sympy.oo)
            return (0 if last is sympy.oo else total(last)) - total(first - 1)
        gap, *others = steps
        if (slope := sympy.expand(gap).coeff(i)) not in (1, -1) or last is sympy.oo:
            raise UnclosedError("a sum has a condition on its counter that cannot be followed.")
        edge = sympy.expand(i - gap * slope)
        inside = Step(edge - first) * Step(last - edge)
        if any(sympy.expand(gap + other) == 0 for other in others):
            return inside * (term * sympy.Mul(*map(Step, others))).subs(i, edge)
        whole, part = Step(slope * ((first, last)[slope == -1] - edge)), (edge, last)
        cut = Step(edge - first - 1) * Step(last - edge)
        if slope == -1:
            cut, part = Step(edge - first) * Step(last - edge - 1), (first, edge)
        cases = [(whole, (first, last)), (cut, part)]
        return sympy.Add(*(w * self._within(term, others, i, *ends) for w, ends in cases if w != 0))

    def _antidifference(self, term: Any, i: Any, endless: bool) -> Callable[[Any], Any]:
        term = sympy.expand_log(term).subs(i, _I)
        groups: dict[tuple[Any, Any, Any], Any] = {}
        for piece in _distributed(self.normal(term), _I):
            for part in _in_partial_fractions(piece):
                groups[part[1:]] = groups.get(part[1:], 0) + part.weight
        parts = [self._total(Term(sympy.expand(w), *kind), endless) for kind, w in groups.items()]
        return lambda x: sympy.Add(*(part(x) for part in parts))

    def _total(self, term: Term, endless: bool) -> Callable[[Any], Any]:
        weight, growth, ratio, rest = term
        if weight == 0:
            return lambda x: sympy.S.Zero
        if sympy.degree(weight, _I) > _MOST_DEGREE or (endless and (rest != 1 or ratio == 1)):
            raise UnclosedError("this sum cannot be worked out.")
        if rest == 1:
            self.ratios += [ratio] * endless
            return sympy.Lambda(_I, _geometric(weight, growth, ratio))
        if isinstance(rest, sympy.log) and ratio == 1 and not weight.has(_I):
            factor = self._antiproduct(rest.args[0])
            return lambda x: weight * sympy.log(factor(x) ** 2) / 2
        step, is_sum = self.steps.get(rest.func, (None, False))
        if is_sum and rest.args[0] == _I and not sympy.Tuple(*rest.args[1:]).has(_I):  # by parts
            outer = sympy.Lambda(_I, _geometric(weight, growth, ratio))
            inner = self._antidifference(outer(_I - 1) * step(*rest.args), _I, endless=False)
            return lambda x: outer(x) * rest.subs(_I, x) - inner(x)
        products = [x for x in _factors(rest) if x.as_base_exp()[0].func in self.steps]
        if products and not weight.has(_I):  # a term may be the step of the products in it
            whole = sympy.Lambda(_I, growth * sympy.Mul(*products))
            before = self.normal(sympy.Mul(*products).subs(_I, _I - 1)) / ratio
            scale = sympy.cancel(rest / (sympy.Mul(*products) - before))
            if not scale.has(_I) and scale.is_finite is not False:
                return lambda x: weight * scale * whole(x)
        core, shift, scale = self._matched(growth * rest, is_sum=True)
        powers = sympy.Poly(weight.subs(_I, _I + shift), _I).terms()
        parts = [(c * scale, self._unknown(_I**k * core, True)) for (k,), c in powers]
        return lambda x: sympy.Add(*(c * unknown(x - shift) for c, unknown in parts))

    def multiplied(self, term: Any, i: Any, first: Any, last: Any) -> Any:
        if last is sympy.oo:
            raise UnclosedError("an endless product cannot be worked out.")
        result = sympy.S.One
        for factor in _factors(sympy.factor(term) if term.is_rational_function(i) else term):
            base, exponent = factor.as_base_exp()
            slope = sympy.expand(base.diff(i)) if base.is_polynomial(i) else i
            if not base.has(i) and (base.is_positive or exponent.is_integer):
                result *= base ** sympy.expand(self.summed(exponent, i, first, last))
            elif exponent.has(i) or not (exponent.is_integer or base.is_positive):
                raise UnclosedError("this product cannot be worked out.")
            elif not slope.has(i) and sympy.expand(base / slope).subs(i, first).is_positive:
                ends = (sympy.expand(base / slope).subs(i, x) for x in (last + 1, first))
                above, below = map(sympy.gamma, ends)
                result *= (slope ** (last - first + 1) * above / below) ** exponent
            elif not (
                base.is_positive or _sequences(base) or base.free_symbols - _whole_symbols(base)
            ):
                raise UnclosedError("a factor of this product may be 0.")
            else:
                total = self._antiproduct(base.subs(i, _I))
                result *= (total(last) / total(first - 1)) ** exponent
        return result

    def _antiproduct(self, factor: Any) -> Callable[[Any], Any]:
        core, shift, scale = self._matched(factor, is_sum=False)
        unknown = self._unknown(core, False)
        return lambda x: scale**x * unknown(x - shift)

    def _matched(self, core: Any, is_sum: bool) -> tuple[Any, Any, Any]:
        """A known term, a shift and a scale: ``core(i + shift) = scale * known(i)``."""
        offsets = [0, *(way * x for x in sorted(_whole_symbols(core), key=str) for way in (1, -1))]
        for known in (known for known, kind in self._cores if kind == is_sum):
            if _sequences(known * core**2) and _sequences(known).isdisjoint(_sequences(core)):
                continue
            back = [way * x for x in sorted(_whole_symbols(known), key=str) for way in (1, -1)]
            for shift in (a + b for a in dict.fromkeys(offsets + back) for b in _SHIFTS):
                quotient = _split(
                    sympy.factor_terms(self.normal(core.subs(_I, _I + shift)) / known)
                )
                if quotient.ratio == quotient.rest == 1 and not quotient.weight.has(_I):
                    return known, shift, quotient.weight
        self._cores.append((core, is_sum))
        return core, 0, sympy.S.One

    def _unknown(self, step: Any, is_sum: bool) -> Callable[[Any], Any]:
        others = sorted(_whole_symbols(step), key=str)
        entry = (sympy.Lambda((_I, *others), step), is_sum)
        function = next((f for f, known in self.steps.items() if known == entry), None)
        if function is None:
            kind = {"positive": True} if step.is_positive and not is_sum else {"real": True}
            function = sympy.Function(f"{'S' if is_sum else 'G'}#{len(self.steps)}", **kind)
            self.steps[function] = entry
        return lambda x: function(sympy.expand(x), *others)

    def normal(self, x: Any) -> Any:
        """With the argument of each unknown function stepped to one that has no constant."""
        if not x.has(AppliedUndef):
            return x
        args = list(map(self.normal, x.args))
        if x.func not in self.steps:
            return x.func(*args)
        (step, is_sum), (shift, start) = self.steps[x.func], sympy.expand(args[0]).as_coeff_Add()
        if not shift.is_Integer or abs(shift) > _MOST_SHIFT:
            return x.func(*args)
        places = range(1, shift + 1) if shift > 0 else range(shift + 1, 1)
        passed = [self.normal(step(start + k, *args[1:])) for k in places]
        base, way = x.func(start, *args[1:]), sympy.sign(shift)
        return base + way * sympy.Add(*passed) if is_sum else base * sympy.Mul(*passed) ** way


def _indicator(condition: Any) -> Any:
    """Of a condition on whole numbers."""
    if condition in (sympy.true, sympy.false):
        return sympy.Integer(bool(condition))
    if isinstance(condition, sympy.And):
        return sympy.Mul(*map(_indicator, condition.args))
    if isinstance(condition, sympy.Or):
        return 1 - sympy.Mul(*(1 - _indicator(x) for x in condition.args))
    if isinstance(condition, sympy.Not):
        return 1 - _indicator(condition.args[0])
    if not condition.is_Relational or not (gap := condition.lhs - condition.rhs).is_integer:
        raise UnclosedError("a formula has cases that do not depend on whole numbers alone.")
    gap = sympy.expand(gap)
    above, below = Step(gap - 1), Step(-gap - 1)
    cases = {">": above, "<": below, ">=": Step(gap), "<=": Step(-gap), "!=": above + below}
    return cases.get(condition.rel_op, Step(gap) * Step(-gap))


def _is_step(factor: Any, i: Any) -> bool:
    base, exponent = factor.as_base_exp()
    return isinstance(base, Step) and base.has(i) and bool(exponent.is_positive)


def _factors(x: Any) -> tuple[Any, ...]:
    return sympy.Mul.make_args(x)


def _whole_symbols(x: Any) -> set[Any]:
    return {s for s in x.free_symbols if s.is_Symbol and s.is_integer and s != _I}


def _sequences(x: Any) -> set[Any]:
    return {f.func for f in x.atoms(AppliedUndef)}


def _distributed(x: Any, i: Any) -> list[Any]:
    """Terms that add up to ``x``, in which no factor with ``i`` is a sum."""
    if x.has(i) and x.is_Add:
        return [term for part in x.args for term in _distributed(part, i)]
    is_repeated = x.is_Pow and x.exp.is_Integer and 0 < x.exp <= _MOST_DEGREE
    if not x.has(i) or not (x.is_Mul or is_repeated):
        return [x]
    terms = [sympy.S.One]
    for factor in [x.base] * int(x.exp) if is_repeated else x.args:
        pairs = product(terms, _distributed(factor, i))
        terms = list(sympy.Add.make_args(sympy.Add(*(a * b for a, b in pairs))))
        if len(terms) > _MOST_TERMS:
            raise UnclosedError("the term of this sum is too long.")
    return terms


def _split(x: Any) -> Term:
    weight = ratio = rest = sympy.S.One
    for factor in _factors(x):
        base, exponent = factor.as_base_exp()
        if not factor.has(_I) or factor.is_polynomial(_I):
            weight *= factor
            continue
        splits = not base.has(_I) and (base.is_positive or exponent.is_integer)
        for part in sympy.Add.make_args(sympy.expand(exponent)) if splits else [exponent]:
            if splits and not part.has(_I):
                weight *= base**part
            elif splits and not (part / _I).has(_I):
                ratio *= base ** (part / _I)
            else:
                rest *= base**part
    return Term(weight, ratio**_I, ratio, rest)


def _in_partial_fractions(x: Any) -> Iterator[Term]:
    term = _split(x)
    if term.rest == 1 or term.rest.free_symbols != {_I} or not term.rest.is_rational_function(_I):
        yield term
        return
    scale, weight = term.weight.as_independent(_I, as_Add=False)
    for piece in sympy.Add.make_args(sympy.apart(weight * term.rest, _I)):
        yield _split(scale * term.growth * piece)


def _top_of_binomial(term: Any, i: Any) -> Any:
    """The n of a term that divides by ``i! (n - i)!``."""
    args = [sympy.expand(x.args[0]) for x in term.atoms(sympy.gamma) if x.has(i)]
    others = [x + i - 1 for x in args if x != i + 1]
    is_pair = len(args) == 2 and len(others) == 1
    return others[0] if is_pair and not others[0].has(i) and others[0].is_integer else None


def _binomial_sum(term: Any, i: Any, first: Any, last: Any, top: Any) -> Any:
    """By the binomial theorem, for a polynomial times powers, less the terms that are left out."""
    term = term.replace(sympy.gamma, lambda x: sympy.gamma(sympy.expand(x)))
    plain = term * sympy.gamma(i + 1) * sympy.gamma(sympy.expand(top - i + 1))
    ends, total = (first, sympy.expand(top - last)), sympy.S.Zero
    is_near = all(x.is_Integer and 0 <= x <= _MOST_SHIFT for x in ends)
    if not is_near or not (any(ends) or top.is_nonnegative):  # the theorem fails for n = -1
        raise UnclosedError("this sum cannot be worked out.")
    for piece in _distributed(sympy.factor_terms(plain).subs(i, _I), _I):
        weight, _, ratio, rest = _split(piece)
        if rest != 1 or (base := sympy.factor(1 + ratio)) == 0:
            raise UnclosedError("this sum cannot be worked out.")
        for k in range(sympy.degree(weight, _I) + 1):
            scale = sympy.ff(top, k) * ratio**k / sympy.factorial(k) / sympy.gamma(top + 1)
            total += weight.subs(_I, 0) * scale * base ** (top - k)
            weight = sympy.expand(weight.subs(_I, _I + 1) - weight)
    missing = [*range(ends[0]), *(top - k for k in range(ends[1]))]
    return total - sympy.Add(*(term.subs(i, k) for k in missing))


def _geometric(weight: Any, growth: Any, ratio: Any) -> Any:
    """Summation by parts, until no difference of the polynomial is left."""
    total, weight = sympy.S.Zero, sympy.expand(weight.subs(_I, _I + int(ratio != 1)))
    if ratio == 1:
        for (k,), c in sympy.Poly(weight, _I).terms():
            total += c * sympy.bernoulli(k + 1, _I + 1) / (k + 1)
        return total
    for k in range(sympy.degree(weight, _I) + 1):
        total += (-ratio) ** k * weight / (ratio - 1) ** (k + 1)
        weight = sympy.expand(weight.subs(_I, _I + 1) - weight)
    return total * growth * ratio
