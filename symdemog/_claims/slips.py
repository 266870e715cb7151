"""The search for one small change that makes a refuted formula true."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.array import Array, as_array
from symdemog._algebra.program import in_order, schedule
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._backends.numeric.floats import Floats
from symdemog._claims import typeset
from symdemog._claims.equations import coefficients, relations_of
from symdemog._claims.reading import Claim
from symdemog._claims.scene import Point, Scene
from symdemog._claims.trial import Counterexample
from symdemog._claims.verdict import Verdict
from symdemog._errors import SymdemogError
from symdemog._formula.names import name_parts, quoted
from symdemog._formula.tree import GROWTH_RATE, Formula, name, number
from symdemog._language.builder import Builder
from symdemog._language.grammar import mentioned, renamed
from symdemog._language.labels import given_axes, with_axes
from symdemog._language.roots import depending
from symdemog._language.whole import Limits, fixed

# The work is counted in nodes of graphs, so that the same slips are found on every machine.
_MOST_WORK, _WORK_EACH, _WORK_OF_A_RANGE = 20_000, 10, 100
_MOST_JUDGED, _MOST_NODES = 6, 300
_SIGN, _INDEX, _EXPONENT, _SWAP, _FACTOR, _NAME = range(6)

Judge = Callable[[Claim], Iterator[Verdict]]


class _Change(NamedTuple):
    """``tree`` is the whole, in which ``new`` stands for ``old``. The likelier rank lower."""

    rank: int
    tree: Formula
    old: Formula
    new: Formula
    words: str = ""


def slip(scene: Scene, found: Counterexample, judge: Judge) -> str | None:
    """The likeliest change with which the claim is proved, in words."""
    turned = copy.copy(scene)
    turned.claim = replace(scene.claim, sides=scene.claim.sides[::-1])
    searches = [(scene, found, ""), (turned, found._replace(left=found.right), ", on the left")]
    for each, point, side in searches[: 1 + (scene.claim.kind == "identity")]:
        for claim, words in islice(_leads(each, point), _MOST_JUDGED):
            with suppress(SymdemogError):  # the changed claim may have no meaning at other sizes
                last = next((x for x in judge(claim) if x.verdict != "undecided"), None)
                if last is not None and last.verdict == "proved":
                    return f"True {words}{side}."
    return None


class _Quick(Builder):
    """At one point. A quantity that a change leaves alone is worked out only once."""

    scope: Scene

    def __init__(
        self, values: dict[Any, Array], found: Counterexample, changed: str, *args: Any
    ) -> None:
        super().__init__(*args)
        self.values, self.point, self.changed, self.top = values, found.point, changed, self.view

    def array(self, node: Formula) -> Array:
        is_plain = self.view is self.top and not (self.local or self.series)
        if node.kind not in ("name", "call") or not is_plain or node.value in self.scope.others:
            return super().array(node)
        if self.changed and self.changed in mentioned([node], self.scope.definitions):
            return super().array(node)
        if (key := (node, *self.counters.items())) not in self.values:
            self.values[key] = built = super().array(node)
            varies = depending([built], lambda x: x.op == "probe") if self.view.probes else ()
            if not varies and fixed(built) is None:
                value = _in_floats(self.scope, self.point, built)
                if not np.iscomplexobj(value):
                    self.values[key] = with_axes(as_array(value), given_axes(built))
        return self.values[key]


def _in_floats(scene: Scene, point: Point, x: Array) -> np.ndarray:
    with np.errstate(all="ignore"):
        return NumberEvaluator(Floats(), scene.parameters, point).run(schedule([x]))[0]


def _leads(scene: Scene, found: Counterexample) -> Iterator[tuple[Claim, str]]:
    """The changed claims that hold at the counterexample."""
    view, work, values = scene.view(found.point), 0, dict[Any, Array]()
    view, probes = view.probing([scene.claim.order[0]]) if scene.claim.order else (view, [])
    for claim, key, words in _candidates(scene):
        changed = copy.copy(scene)
        changed.indices, changed.counters = [], scene.counters | dict(found.indices)
        changed.claim, changed.definitions = claim, claim.definitions
        changed.limits = Limits(scene.limits.whole)
        changed.new_builder = partial(_Quick, values, found, key)
        work += _WORK_EACH
        with suppress(SymdemogError, IndexError):
            (equation,) = relations_of(changed, view, found.point)
            term = coefficients(equation.right, probes, found.power or 0)[-1]
            work += len(in_order([term], lambda node: node.args))
            right = _in_floats(scene, found.point, term).flat[found.position]
            if abs(right - complex(found.left)) <= 1e-7 * (abs(right) + 1e-6):
                yield replace(claim, at=scene.whole_claim.at), words
        work += _WORK_OF_A_RANGE * (len(changed.limits.ranges) + 4 * changed.limits.has_sympy)
        if work > _MOST_WORK:
            return


def _candidates(scene: Scene) -> Iterator[tuple[Claim, str, str]]:
    """Changes to the right side, and to a definition that only it uses: which, and in words."""
    claim, definitions = scene.claim, scene.claim.definitions
    *others, right = claim.sides
    own = set(mentioned([right], definitions)) - set(mentioned(others, definitions))
    trees = {"": right} | {k: x.body for k, x in definitions.items() if k in own}
    names = [*scene.symbols, *(k for k in scene.parameters.values if k not in scene.free_symbols)]
    used, entries = claim.used, scene.entries
    names += [k for k, x in definitions.items() if k in used and not x.arguments]
    names = [x for x in names if x not in entries] + [*scene.sizes]
    names += [GROWTH_RATE] * scene.has_model
    changes, seen = [], set()
    for key, typed in trees.items():
        if sum(1 for _ in typed.walk()) <= _MOST_NODES:
            tree = typeset.resolved(scene, typed)
            changes += [(key, change) for change in _Changes(scene, tree, names).all()]
    for key, (_, tree, old, new, words) in sorted(changes, key=lambda pair: pair[1].rank):
        if (key, tree) in seen:
            continue
        seen.add((key, tree))
        words = f"with {words}" if words else _in_words(old, new, trees[key])
        if key:
            changed = {**definitions, key: definitions[key]._replace(body=tree)}
            yield replace(claim, definitions=changed), key, f"{words}, in {key}"
        else:
            yield replace(claim, sides=(*others, tree)), key, words


def _in_words(old: Formula, new: Formula, whole: Formula) -> str:
    rest = new.parts if new.kind == "multiply" and len(old.parts) > 2 else (new,)
    lost = [x for x in old.parts if x not in rest] if old.kind == "multiply" else []
    factors = [part for x in whole.walk() if x.kind == "multiply" for part in x.parts]
    if len(lost) == 1 and len(rest) == len(old.parts) - 1 and factors.count(lost[0]) == 1:
        word, part = ("divisor", *lost[0].parts) if lost[0].kind == "invert" else ("factor", *lost)
        return f"without the {word} {typeset.text(part)}"
    return f"with {typeset.text(new)} in place of {typeset.text(old)}"


class _Changes:
    def __init__(self, scene: Scene, tree: Formula, names: list[str]) -> None:
        self.scene, self.tree, self.nodes = scene, tree, list(tree.walk())
        self.names = list(
            dict.fromkeys([*names, *(x.value for x in self.nodes if x.kind == "keyword")])
        )

    def all(self) -> Iterator[_Change]:
        tree = self.tree
        yield _Change(_SIGN, _negated(tree), tree, tree, "the opposite sign")
        yield from self._within(tree)
        for a, b in combinations([x for x in tree.names if x in self.names], 2):
            words = f"{quoted(a)} and {quoted(b)} swapped"
            yield _Change(_SWAP, renamed(tree, {a: name(b), b: name(a)}), tree, tree, words)
        for factor in self._factors():
            words = "divisor" if factor.kind == "invert" else "factor"
            words = (
                f"a further {words} {typeset.text(factor.parts[0] if words[0] == 'd' else factor)}"
            )
            yield _Change(_FACTOR, _times(tree, factor), tree, tree, words)

    def _factors(self) -> Iterator[Formula]:
        plain = [name(x) for x in self.names if not self.scene.dimensions.get(name(x))]
        rests = [Formula("add", (number(1), _negated(x))) for x in plain]
        sums = [x for x in self.nodes[1:] if x.kind == "add"]
        for factor in (number(2), *plain, *sums, *rests):
            yield from (factor, Formula("invert", (factor,)))

    def _within(self, node: Formula) -> Iterator[_Change]:
        for rank, new in self._own(node):
            yield _Change(rank, new, node, new)
        for k, part in enumerate(node.parts):
            changes = list(self._within(part))
            changes += [_Change(rank, x, part, x) for rank, x in self._as_part(node, k)]
            for change in changes:
                whole = replace(
                    node, parts=(*node.parts[:k], change.tree, *node.parts[k + 1 :]), text=None
                )
                is_unclear = self.nodes.count(change.old) > 1 or change.old.kind in _BARE
                is_term = (
                    node.kind in ("add", "index") and change.old is part and change.rank <= _INDEX
                )
                widen = is_unclear or is_term
                yield _Change(change.rank, whole, *((node, whole) if widen else change[2:4]))

    def _own(self, node: Formula) -> Iterator[tuple[int, Formula]]:
        parts = node.parts
        if node.kind == "name" and node.value in self.names:
            for other in (x for x in self.names if x != node.value):
                is_sibling = name_parts(other)[0][0] == name_parts(node.value)[0][0]
                yield _INDEX if is_sibling else _NAME, name(other)
        if node.kind == "negate":
            yield _SIGN, parts[0]
        if node.kind == "index" and len(parts) == 3:
            yield _INDEX, Formula("index", (parts[0], parts[2], parts[1]))
        if node.kind == "matmul" or (node.value in ("kron", "outer") and parts):
            yield _SWAP, replace(node, parts=parts[::-1], text=None)
        if node.kind == "call" and node.value == "transpose":
            yield _INDEX, parts[0]
        elif node.kind in ("name", "call") and self.scene.dimensions.get(node) == 2:
            yield _FACTOR if parts else _EXPONENT, Formula("call", (node,), "transpose")
        if node.kind == "power":
            yield _EXPONENT, parts[0]
            yield _EXPONENT, Formula("power", (parts[0], _negated(parts[1])))
        for k in range(len(parts)) if node.kind == "multiply" else ():
            rest, flipped = (*parts[:k], *parts[k + 1 :]), Formula("invert", (parts[k],))
            yield _FACTOR, _product(rest)
            yield (
                _FACTOR,
                _product((*rest, parts[k].parts[0] if parts[k].kind == "invert" else flipped)),
            )

    def _as_part(self, node: Formula, k: int) -> Iterator[tuple[int, Formula]]:
        """The changes that depend on where it stands."""
        part = node.parts[k]
        if node.kind == "add" and part.kind != "negate":
            yield _SIGN, _negated(part)
        is_limit = any(x.kind == "keyword" and x.parts[0] is node for x in self.nodes)
        is_argument = node.kind == "call" and node.value in self.scene.definitions
        if is_limit or is_argument or (k and node.kind in ("index", "power")):
            rank = _EXPONENT if node.kind == "power" else _INDEX
            yield from ((rank, _moved(part, step)) for step in (1, -1))
        elif part.kind == "number":
            yield from ((_NAME, _moved(part, step)) for step in (1, -1))
        if node.kind in ("multiply", "invert") and part.kind not in ("number", "invert", "power"):
            yield _EXPONENT, Formula("power", (part, number(2)))
        if node.kind == "add":
            yield from ((_NAME, _times(part, x)) for x in self._factors() if x.kind != "add")


_BARE = ("number", "invert", "list", "keyword", "negate")


def _negated(x: Formula) -> Formula:
    return x.parts[0] if x.kind == "negate" else Formula("negate", (x,))


def _product(parts: tuple[Formula, ...]) -> Formula:
    parts = (number(1), *parts) if parts[0].kind == "invert" else parts
    return Formula("multiply", parts) if parts[1:] else parts[0]


def _times(x: Formula, factor: Formula) -> Formula:
    if x.kind == "negate":
        return _negated(_times(x.parts[0], factor))
    parts = x.parts if x.kind == "multiply" else () if x == number(1) else (x,)
    return _product((factor, *parts) if factor.kind == "number" else (*parts, factor))


def _moved(x: Formula, step: int) -> Formula:
    """Plus ``step``, within its last term if that is a number."""
    *rest, last = x.parts if x.kind == "add" else (x,)
    if (size := _negated(last) if last.kind == "negate" else last).kind == "number":
        step += size.value * (1 if size is last else -1)
    else:
        rest.append(last)
    terms = [
        *rest,
        *[_negated(number(-step)) if step < 0 else number(step)] * bool(step or not rest),
    ]
    return Formula("add", tuple(terms)) if terms[1:] else terms[0]
