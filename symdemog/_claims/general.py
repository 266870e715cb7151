"""A proof for every size at once. A vector is then a sequence, and its length a symbol."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import permutations
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from symdemog._algebra.array import Array, as_array, parameter
from symdemog._claims.equations import Equation, equation_at, gaps_of
from symdemog._claims.proof import Given, Proof, prove
from symdemog._claims.region import joined
from symdemog._claims.scene import Scene
from symdemog._claims.trial import Trial
from symdemog._errors import InputError
from symdemog._formula.tree import Formula
from symdemog._language import ranges
from symdemog._language.builder import Builder
from symdemog._language.closing import Closer, Step
from symdemog._language.roots import depending, rewritten, same_parameter
from symdemog._language.special import NUMBER_FUNCTIONS
from symdemog._language.symbolic import Bridge
from symdemog._language.whole import Limits, Linear, UnclosedError, as_graph, combined, linear

ROW, _SIZE = "row#", "size#"
_is_row = same_parameter(parameter(ROW))
_MOST_CASES = 64


def symbolic(function: Callable[..., Any], *args: Array) -> Array:
    """A number that only SymPy can hold: ``function`` of the expressions of ``args``."""
    return Array("symbolic", args, (), function)


class General(Builder):
    """A vector is its entry in one row, which is a parameter. ``zeros`` are known to be 0."""

    scope: Scene

    def __init__(self, scene: Scene) -> None:
        scene = copy.copy(scene)
        sizes = [name for name, kind in scene.kinds.items() if kind == "size"]
        self.size = parameter(size := (*sizes, _SIZE)[0])
        scene.limits = Limits([*scene.limits.counted, *self.counted(scene), size, ROW])
        scene.limits.whole |= dict.fromkeys(scene.indices)
        scene.dimensions = {}
        super().__init__(scene, scene.view({}), {})
        self.zeros: list[Array] = []
        for name, kind in scene.kinds.items():
            if kind in ("stochastic vector", "zero-sum vector") and not scene.has_model:
                self.zeros.append(self.total(self.named(name)) - int(kind[0] == "s"))

    def counted(self, scene: Scene) -> list[str]:
        """The further names that run from 1."""
        return scene.indices

    def of_indices(self) -> list[Array]:
        """What is not negative, by the range of an index."""
        return [self.size - parameter(k) for k in self.scope.indices]

    def sequence(self, name: str) -> Any:
        is_positive = self.scope.kinds[name].split()[0] in ("positive", "stochastic")
        return sympy.Function(name, **{"positive" if is_positive else "real": True})

    def require(self, gap: Array) -> None:
        """An entry exists only where ``gap`` is not negative. A sum says so of its own counter."""
        if not {ROW, *self.scope.limits.ranges}.intersection(linear(gap) or ()):
            self.scope.limits.require_count(gap)

    def named(self, name: str) -> Array:
        kind = self.scope.kinds.get(name, "")
        if name in self.local or name in self.counters or not self.scope.is_sized(name):
            return super().named(name)
        if kind in ("size", "index"):
            return self.size if kind == "size" else parameter(name)
        if kind == "ones" or kind.endswith("vector"):
            entry = self.sequence(name) if kind != "ones" else lambda row: sympy.S.One
            return symbolic(entry, parameter(ROW))
        raise UnclosedError("a matrix of any size has no general form here")

    def in_row(self, vector: Array, row: Array) -> Array:
        return rewritten([vector], lambda node, args: row if _is_row(node) else None)[0]

    def is_vector(self, x: Array) -> bool:
        return bool(depending([x], _is_row))

    def total(self, vector: Array) -> Array:
        row = self.scope.limits.counter("row", Fraction(1), self.size)
        return symbolic(
            partial(_over, sympy.Sum), self.in_row(vector, row), row, as_array(1), self.size
        )

    def entry(self, base: Formula, *keys: Formula) -> Array:
        if len(keys) != 1 or not self.is_vector(vector := self.array(base)):
            return super().entry(base, *keys)
        self.require((row := self.array(keys[0])) - 1)
        self.require(self.size - row)
        return self.in_row(vector, row)

    def built(self, node: Formula) -> Array:
        node = self.scope.products.get(node, node)
        if node.kind in ("matmul", "list", "mapping", "beside"):
            parts = list(map(self.array, node.parts if node.kind != "mapping" else ()))
            if node.kind == "matmul" and all(not x.shape and self.is_vector(x) for x in parts):
                return self.total(parts[0] * parts[1])
            if any(map(self.is_vector, parts)):
                raise UnclosedError("a vector of any size has no place in a list")
        return super().built(node)

    def of_matrices(self, name: str, parts: tuple[Formula, ...]) -> Array:
        operands = list(map(self.array, parts))
        if not any(map(self.is_vector, operands)):
            return super().of_matrices(name, parts)
        if name in ("sum", "transpose", "vec"):
            return self.total(operands[0]) if name == "sum" else operands[0]
        if name not in NUMBER_FUNCTIONS or name in ("min", "max"):
            raise UnclosedError(f"{name} has no general form here")
        return super().of_matrices(name, parts)

    def over_range(self, name: str, term: Formula, counter: str, limits: Formula) -> Array:
        if name not in ("sum", "product"):
            return super().over_range(name, term, counter, limits)
        first, last = ranges.ends(self, counter, limits)
        if not isinstance(last, Array):
            return super().over_range(name, term, counter, limits)
        x = ranges.counted(self, counter, first, last)
        if (general := self.scoped({counter: x}).array(term)).shape:
            raise UnclosedError("the term of a sum is a vector or a matrix")
        kind = sympy.Sum if name == "sum" else sympy.Product
        return symbolic(partial(_over, kind), general, x, first, last)

    def of_model(self, name: str, parts: tuple[Formula, ...]) -> Any:
        """A derivative is SymPy's, since the rules know nothing of sums up to a symbol."""
        if name not in ("sensitivity", "elasticity") or len(parts) != 2:
            return super().of_model(name, parts)
        if not depending([self.array(parts[0])], lambda node: node.op == "symbolic"):
            return super().of_model(name, parts)
        y, x = self.operands(parts)
        slope = symbolic(self.derivative, y, x)
        return slope * x / y if name == "elasticity" else slope

    def operands(self, parts: tuple[Formula, ...]) -> tuple[Array, Array]:
        y, x = (self.array(p.parts[0] if p.kind == "keyword" else p) for p in parts)
        if y.shape or x.shape or self.is_vector(x):
            raise UnclosedError("a derivative of any size has no general form here")
        return y, x

    def derivative(self, y: Any, x: Any) -> Any:
        if any(s.name.startswith("#") for s in y.free_symbols) or x.is_integer:
            raise UnclosedError("a derivative cannot look inside this quantity")
        if not (x.is_Symbol or isinstance(x, AppliedUndef)):
            raise UnclosedError("a derivative must be in a parameter")
        return derivative(y, x)


def _over(kind: Any, term: Any, *limits: Any) -> Any:
    return kind(term, limits)


def derivative(y: Any, x: Any) -> Any:
    """In a symbol, or in one entry of a sequence."""
    if not y.has(x if x.is_Symbol else x.func):
        return sympy.S.Zero
    if y == x or (not x.is_Symbol and y.func == x.func):
        return sympy.S.One if y == x else sympy.KroneckerDelta(*y.args, *x.args)
    if isinstance(y, sympy.Sum):
        return sympy.Sum(derivative(y.function, x), *y.limits)
    if isinstance(y, sympy.Product):
        return y * sympy.Sum(derivative(y.function, x) / y.function, *y.limits)
    if isinstance(y, sympy.Piecewise):
        return sympy.Piecewise(*((derivative(value, x), where) for value, where in y.args))
    slots = [sympy.Dummy(real=True) for _ in y.args]
    changes = ((slot, derivative(arg, x)) for slot, arg in zip(slots, y.args))
    return sympy.Add(
        *(
            y.func(*slots).diff(slot).xreplace(dict(zip(slots, y.args))) * c
            for slot, c in changes
            if c
        )
    )


def in_general(trial: Trial, new_builder: Callable[[Scene], General]) -> Proof:
    try:
        return _Problem(new_builder(trial.scene)).proof(trial)
    except InputError as error:
        return Proof(False, reason=str(error))


class _Problem:
    """``stated`` holds the sides, what is positive and what is 0. ``facts`` are not negative."""

    def __init__(self, builder: General) -> None:
        scene = builder.scope
        self.limits = limits = scene.limits
        equations = [equation_at(scene, builder.array, k) for k in range(len(scene.claim.signs))]
        assumed = [builder.array(gap) for kind in (True, False) for gap in gaps_of(scene, kind)]
        if any(x.shape or builder.is_vector(x) for x in assumed):
            raise UnclosedError("an assumption is about a whole vector")
        plain = [*(parameter(name) - 1 for name in sorted(limits.counted)), *builder.of_indices()]
        self.plain = [form for x in plain if (form := linear(x))]
        facts = [
            *map(as_graph, limits.gaps),
            *plain,
            *(x - 1 for x in assumed if _whole(x, limits)),
        ]
        cells = [(x, k) for x in equations for k in range(x.left.size)]
        sides = [y.reshape(y.size)[k] if y.shape else y for x, k in cells for y in x[:2]]
        facts += [builder.size - parameter(ROW)] * any(map(builder.is_vector, sides))
        self.relations, self.bridge, self.closer = (
            [x.relation for x, _ in cells],
            Bridge(scene),
            Closer(),
        )

        def is_moving(node: Array) -> bool:
            return node.op == "symbolic" or (node.op == "parameter" and node.attr in limits.ranges)

        groups = [sides, assumed, builder.zeros, facts]
        flat = iter(self.bridge.expressions([x for group in groups for x in group], is_moving))
        *stated, self.facts = ([self.closer(next(flat)) for _ in group] for group in groups)
        self.stated = sympy.Tuple(*(sympy.Tuple(*group) for group in stated))

    def proof(self, trial: Trial) -> Proof:
        proofs, limits = [], self.limits
        for case, facts in _cases(self.stated, self.facts):
            proofs.append(self._of_case(trial, self.closer.normal(case), facts))
            if not proofs[-1].holds or len(proofs) > _MOST_CASES:
                return Proof(False, reason=proofs[-1].reason)
        limits.gaps = [x for x in limits.gaps if _is_feasible_form([*self.plain, _negated(x)])]
        limits.counted |= set(trial.scene.indices)
        conditions = [x.replace(f"`{_SIZE}`", "the size") for x in limits.conditions()]
        conditions += [x for proof in proofs for x in proof.conditions]
        flags = any(x.restricted for x in proofs), any(x.series for x in proofs)
        return Proof(bool(proofs), *flags, "no case is admissible", tuple(conditions))

    def _of_case(self, trial: Trial, case: Any, facts: list[Any]) -> Proof:
        """Each unknown function at each argument is a parameter."""
        bridge, (above, not_below) = self.bridge, _of_sums(self.closer, case, facts)
        case = sympy.Tuple(case[0], (*case[1], *above), case[2], (*facts, *not_below))
        atoms = sorted(case.atoms(AppliedUndef), key=str)
        bridge.arrays |= {atom: parameter(f"{atom}#") for atom in atoms}
        signed = [array for x, array in bridge.arrays.items() if x.is_positive]
        sides, positive, zero, weak = ([*map(bridge.array, x)] for x in case)
        pairs = zip(sides[::2], sides[1::2], self.relations)
        equations = [Equation(a, b, (), None, relation) for a, b, relation in pairs]
        own = trial.region.limits if trial.scene.varies_with_size else trial.region.positive
        region, given = joined([own, *signed]), Given([*self.limits.whole], weak, zero)
        return prove(equations, region, positive, trial.agreed[0], given)


def _whole(x: Array, limits: Limits) -> Linear | None:
    form = linear(x) or {}
    is_whole = all(c.denominator == 1 and (not k or k in limits.whole) for k, c in form.items())
    return form if is_whole else None


def _cases(x: Any, facts: list[Any]) -> Iterator[tuple[Any, list[Any]]]:
    """``x`` without steps, in each case that the facts allow. None of ``facts`` is negative."""
    facts = [
        fact
        for fact in dict.fromkeys(map(sympy.expand, facts))
        if not (fact.is_number and fact >= 0)
    ]
    if not _is_feasible(facts):
        return
    for fact in (fact for fact in facts if _follows(-fact, facts)):
        for symbol in (s for s in sorted(fact.free_symbols, key=str) if fact.coeff(s) in (1, -1)):
            value = {symbol: symbol - fact * fact.coeff(symbol)}
            yield from _cases(x.xreplace(value), [y.xreplace(value) for y in facts])
            return
    if not (steps := sorted(x.atoms(Step), key=str)):
        yield x, facts
    for step in steps[:1]:
        for value, fact in ((sympy.S.One, step.args[0]), (sympy.S.Zero, -step.args[0] - 1)):
            yield from _cases(x.xreplace({step: value}), [*facts, fact])


def _follows(gap: Any, facts: Sequence[Any]) -> bool:
    """Whether a whole number is surely not negative."""
    return not _is_feasible([*facts, -gap - 1])


def _is_feasible(facts: Sequence[Any]) -> bool:
    """By Fourier and Motzkin's elimination. A term that is not linear is one more unknown."""
    forms = [
        {
            "" if term == 1 else str(term): Fraction(c.p, c.q)
            for term, c in sympy.expand(x).as_coefficients_dict().items()
            if c
        }
        for x in facts
    ]
    return _is_feasible_form(forms)


def _negated(gap: Linear) -> Linear:
    return combined((-1, gap), (-1, {"": Fraction(1)}))


def _is_feasible_form(forms: list[Linear]) -> bool:
    for name in sorted({name for form in forms for name in form} - {""}):
        above, below = ([x for x in forms if x.get(name, 0) * sign > 0] for sign in (1, -1))
        forms = [x for x in forms if name not in x]
        forms += [combined((-b[name], a), (a[name], b)) for a in above for b in below]
        forms = list({str(sorted(x.items())): x for x in forms}.values())
    return all(form.get("", 0) >= 0 for form in forms)


def _of_sums(closer: Closer, x: Any, facts: list[Any]) -> tuple[list[Any], list[Any]]:
    """What is above 0, and what is not below it, because a sum of positive terms only grows."""
    above, not_below = list[Any](), list[Any]()
    i = sympy.Dummy(integer=True, positive=True)
    for late, early in permutations(sorted(x.atoms(AppliedUndef), key=str), 2):
        step, is_sum = closer.steps.get(late.func, (None, False))
        if not is_sum or (late.func, late.args[1:]) != (early.func, early.args[1:]):
            continue
        (end, *others), start = late.args, early.args[0]
        for shift in (0, 1, 2, -1) if step(i, *others).is_positive else ():
            if _follows(end - start - shift, facts) and _follows(start + shift, facts):
                total = late - closer.normal(late.func(start + shift, *others))
                (above if _follows(end - start - shift - 1, facts) else not_below).append(total)
    return above, not_below
