"""The nodes that formulas with indices need beside SymPy's own, and their shortest shape."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import flint
import sympy
from sympy import Add, Dummy, Mul, S

from symdemog._backends.closed.polynomials import lowest_terms
from symdemog._backends.tracks.facts import Expr
from symdemog._formula.functions import SYMPY_FUNCTIONS

Powers = Mapping[Expr, Expr]
# Beyond these terms when it is multiplied out, the factors of a sum are not worth the time.
_MOST_TERMS = 60


class Element(sympy.Function):
    """A name, and its indices."""

    is_number = False


class When(sympy.Function):
    """1 if its argument is not below 0, and else 0."""

    @classmethod
    def eval(cls, x: Expr) -> Expr:
        return S(int(bool(x >= 0))) if x.is_Number else None


class Logistic(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return self * (1 - self)


def elementary(name: str) -> Any:
    return Logistic if name == "logistic" else SYMPY_FUNCTIONS[name]


class Exprel(sympy.Function):
    """A derivative of ``(exp(x) - 1)/x``, and its order."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return Exprel(self.args[0], self.args[1] + 1)


class Series(sympy.Function):
    """A term, its index and its limits. The range may be empty, but never runs backwards.

    The index is named for the depth of the series within, so that equal series are one node.
    """

    is_number = False
    combine: Any

    @classmethod
    def eval(cls, term: Expr, index: Expr, low: Expr, high: Expr) -> Expr:
        if (count := high - low + 1) in (0, 1):
            return cls.combine(*[term.xreplace({index: low})] * int(count))
        return term if term == cls.combine.identity else None

    @classmethod
    def over(cls, term: Expr, index: Expr, *limits: Expr) -> Expr:
        depth = max((int(x.args[1].name[1:]) for x in term.atoms(Series)), default=0)
        bound = sympy.Symbol(f"`{depth + 1}")  # no name of a user's has a backtick
        return cls(term.xreplace({index: bound}), bound, *limits)

    def at(self, index: Expr) -> Expr:
        return self.args[0].xreplace({self.args[1]: index})

    @property
    def limits(self) -> tuple[Expr, Expr]:
        return self.args[2:4]


class Total(Series):
    combine = Add


class Chain(Series):
    """A product over an index."""

    combine = Mul


class Ways(Series):
    """The sum of all products of its terms, which may repeat, that have a given number of factors.

    That number follows the limits. After it come any further terms.
    """

    nargs = None

    @classmethod
    def eval(cls, *args: Expr) -> None:
        return None


class Only(sympy.Function):
    """1 if its argument is, and undefined if that is 0. Unlike a ``When``, it never cancels."""

    @classmethod
    def eval(cls, x: Expr) -> Expr:
        return x / x if x.is_Number else None


@lru_cache(4096)
def powers_of(x: Expr) -> tuple[Expr, Powers]:
    """A number, and the exponent of each other factor. Sums are turned upright."""
    scale, powers = S.One, dict[Expr, Expr]()
    for factor in Mul.make_args(x):
        if factor.is_Number or factor is S.ComplexInfinity:
            scale *= factor
            continue
        whole, exponent = factor.as_base_exp()
        is_spread = whole.is_Mul and whole.as_coeff_Mul()[0] > 0  # since no rate is negative
        for base, own in (x.as_base_exp() for x in (whole.args if is_spread else [whole])):
            if base.is_Add and (own * exponent).is_Integer and _is_upside_down(base):
                scale, base = scale * (-1) ** (own * exponent), -base
            powers[base] = powers.get(base, S.Zero) + sympy.expand_mul(own * exponent)
    return scale, {base: exponent for base, exponent in powers.items() if exponent != 0}


def _is_upside_down(x: Expr) -> bool:
    """``λ - s``, ``i - 1`` and ``1 - s`` are upright."""
    terms = x.as_coefficients_dict()
    ours = [y for y in terms if y.is_Dummy or (y.is_Symbol and y.name[0] == "`")]
    for start in ("root", ("index", "`")):
        if len(first := [y for y in ours if y.name.startswith(start)]) == 1:
            return bool(terms[first[0]] < 0)
    return bool(terms[1] < 0) and len(terms) == 2 if 1 in terms else x.could_extract_minus_sign()


def from_powers(scale: Expr, powers: Powers, times: Expr = S.One) -> Expr:
    """Raised to ``times`` factor by factor, which holds since rates are not negative."""
    if times != 1:
        powers = {base: sympy.expand(exponent * times) for base, exponent in powers.items()}
    factors = (base**exponent for base, exponent in powers.items() if exponent != 0)
    return Mul(scale if scale == 1 else scale**times, *factors)


@lru_cache(4096)
def length(x: Expr) -> float:
    """About the names and numbers in print. A chain will mostly get a name."""
    if isinstance(x, Element | When):
        return 1.3
    if isinstance(x, Series):
        return 2 + length(x.args[0]) * (0.5 if isinstance(x, Chain) else 1)
    if x.is_Pow:
        return length(x.base) + (0 if x.exp == -1 else length(x.exp) / 2)
    parts = [part for part in x.args if not (x.is_Mul and part == -1)]
    return sum(map(length, parts)) + x.is_Function if parts else 1


@lru_cache(4096)
def neat(x: Expr) -> Expr:
    """With powers and chains joined, and with what the terms of a sum share taken out."""
    if x.is_Atom or isinstance(x, Element | When):
        return x
    if isinstance(x, Series):
        return x.func(neat(x.args[0]), *x.args[1:])
    x = x.func(*map(neat, x.args))
    if not (x.is_Mul or x.is_Pow):
        return _gathered(x) if x.is_Add else x
    x = joined(x)
    sums = [factor for factor in Mul.make_args(x) if factor.is_Add]
    if len(sums) != 1 or len(sums[0].args) > 4:
        return x
    return min(x, Add(*(joined(x / sums[0] * term) for term in sums[0].args)), key=length)


@lru_cache(4096)
def joined(x: Expr) -> Expr:
    """A product, whose chains take in the factors and the chains that continue them."""
    scale, powers = powers_of(x)
    for chain in [base for base in powers if isinstance(base, Chain) and powers[base] == 1]:
        term, index, low, high = chain.args
        for other in powers:
            if isinstance(other, Chain) and other.args[:3] == (term, index, high + 1):
                return joined(x / (chain * other) * Chain(term, index, low, other.args[3]))
        following = chain.at(high + 1)
        if all(powers.get(base) == e for base, e in powers_of(following)[1].items()):
            return joined(x / (chain * following) * Chain(term, index, low, high + 1))
    for total in [base for base in powers if isinstance(base, Total) and powers[base] == 1]:
        # λ times a sum of terms in 1/λ^(i + 1)
        for base, exponent in powers_of(total.args[0])[1].items():
            whole, own = exponent.as_coeff_Add()[0], powers.get(base, S.Zero)
            if whole != exponent and own.is_Integer and abs(whole + own) < abs(whole):
                inside = Total(joined(total.args[0] * base**own), *total.args[1:])
                return joined(from_powers(scale, powers) / (total * base**own) * inside)
    return from_powers(scale, powers)


def _gathered(x: Expr) -> Expr:
    tables = [powers_of(term)[1] for term in x.args]
    shared = {}
    for base, first in tables[0].items():
        gaps = [table[base] - first for table in tables if base in table]
        if len(gaps) == len(tables) and all(gap.is_Number for gap in gaps):
            shared[base] = first + (max if first.could_extract_minus_sign() else min)(gaps)
    common = from_powers(S.One, shared)
    rest = _logs_joined(Add(*(joined(term / common) for term in x.args)))
    found = [joined(common * rest), _logs_joined(x)]
    # A factor that is freed from a sum, as λ is from 1 - s/λ, often cancels later.
    below = x.as_numer_denom()[1] if len(x.args) == 2 else S.One
    for opened in (False, True) if _terms(rest)[0] <= _MOST_TERMS else ():
        if (factored := _factored(rest, opened)) is not None:
            if not opened and below.is_Dummy:
                return joined(common * factored)
            found.insert(0 if below != 1 and not opened else 3, joined(common * factored))
    return min(found, key=length)


def _logs_joined(x: Expr) -> Expr:
    terms = x.as_coefficients_dict().items()
    logs = {key: c for key, c in terms if isinstance(key, sympy.log) and c**2 == 1}
    if len(logs) < 2:
        return x
    ratio = joined(Mul(*(key.args[0] ** c for key, c in logs.items())))
    return x - Add(*(key * c for key, c in logs.items())) + sympy.log(ratio)


def _terms(x: Expr) -> tuple[int, int]:
    """The most terms above and below, over a common denominator."""
    if x.is_Pow and x.exp.is_Integer:
        above, below = (k ** min(abs(int(x.exp)), 9) for k in _terms(x.base))
        return (above, below) if x.exp > 0 else (below, above)
    parts = list(map(_terms, x.args)) if x.is_Add or x.is_Mul else []
    below = math.prod(b for _, b in parts)
    return sum(a * below // b for a, b in parts) if x.is_Add else math.prod(
        a for a, _ in parts
    ), below


def _factored(x: Expr, opened: bool) -> Expr | None:
    """As a ratio of polynomials, in which all else counts as one more unknown.

    So does a complement such as ``1 - g``, unless those are ``opened``.
    """
    complements = {y for y in x.atoms(Add) if y != x and len(y.args) == 2 and 1 in y.args}
    if opened and not complements:
        return None
    masks, seen = dict[Expr, Expr](), Counter[Expr]()

    def masked(y: Expr) -> Expr:
        if y.is_Number:
            return y
        is_open = opened or y not in complements
        if is_open and (y.is_Add or y.is_Mul or (y.is_Pow and y.exp.is_Integer)):
            seen[None] += 2 * bool(y.is_Pow and y.exp < 0)
            return y.func(*map(masked, y.args))
        if y.is_Pow and (whole := y.exp.as_coeff_Add()[0]).is_Integer and whole:
            return masked(y.base**whole) * masked(y.base ** (y.exp - whole))
        seen[y] += 1
        return masks.setdefault(y, Dummy())

    hidden = masked(x)
    if max(seen.values(), default=0) < 2 or hidden.has(S.NaN, S.ComplexInfinity):
        return None
    names = flint.fmpq_mpoly_ctx.get(("x", len(masks)), "lex")
    above, below = _polynomials(hidden, dict(zip(masks.values(), names.gens())), names.constant)
    if below.is_zero():
        return None

    def product(polynomial: Any) -> Expr:
        scale, factors = polynomial.factor()
        return _rational(scale) * Mul(*(written(each) ** int(k) for each, k in factors))

    def written(polynomial: Any) -> Expr:
        return Add(
            *(
                Mul(_rational(c), *(y ** int(k) for y, k in zip(masks, m) if k))
                for m, c in polynomial.terms()
            )
        )

    return product(above) / product(below)


def _rational(x: Any) -> Expr:
    return sympy.Rational(int(x.p), int(x.q))


def _polynomials(x: Expr, unknowns: dict[Expr, Any], constant: Any) -> tuple[Any, Any]:
    """Above and below the line. FLINT factors them: SymPy can take minutes over a dozen terms."""
    if x.is_Atom:
        return unknowns[x] if x in unknowns else constant(flint.fmpq(x.p, x.q)), constant(1)
    if x.is_Pow:
        pair = [each ** abs(int(x.exp)) for each in _polynomials(x.base, unknowns, constant)]
        return (pair[0], pair[1]) if x.exp > 0 else (pair[1], pair[0])
    above, below = _polynomials(x.args[0], unknowns, constant)
    for a, b in (_polynomials(y, unknowns, constant) for y in x.args[1:]):
        above, below = lowest_terms(above * b + a * below if x.is_Add else above * a, below * b)
    return above, below
