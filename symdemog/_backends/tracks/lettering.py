"""From a derivation to a booklet: cases, letters for names and indices, and the order of print."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, count, zip_longest

from sympy import Add, Dummy, Mul, S

from symdemog._algebra.program import in_order
from symdemog._backends.tracks.booklet import Booklet, Case, Definition, Entry, Key, Relation, Span
from symdemog._backends.tracks.facts import Cell, Expr, Facts
from symdemog._backends.tracks.nodes import (
    Chain,
    Series,
    Total,
    from_powers,
    joined,
    neat,
    powers_of,
)
from symdemog._backends.tracks.parts import with_parts
from symdemog._backends.tracks.sums import leading, only_with_a_term
from symdemog._backends.tracks.tables import Derivation, Table
from symdemog._backends.tracks.trees import Trees
from symdemog._backends.tracks.workbook import INDEX, Bound, Free, Name
from symdemog._formula.tree import GROWTH_RATE


def booklet(derivation: Derivation, table: Table, title: str) -> Booklet:
    whole = _Writer(derivation, table).booklet(title)
    return whole if derivation.book.stable else with_parts(whole, derivation.taken | {GROWTH_RATE})


class _Writer:
    def __init__(self, derivation: Derivation, table: Table) -> None:
        self.derivation, self.book, self.table = derivation, derivation.book, table
        self.free = {x.symbol for axes in table.rows for axis in axes for x in axis.free}
        self.lines: dict[Expr, list[Cell]] = {}
        # The survivorships that are used beyond the track that they were named for.
        self.extended: set[Expr] = set()
        self.entries = {}
        for axes, x in table.rows.items():
            with self.book.within(None, (y for axis in axes for y in axis.conditions)):
                self.entries[axes] = self._cells(self._opened(x))
        tops = [x for cells in self.entries.values() for x, _ in cells]
        tops += [x for bound in self.book.bounds for x in bound[:2]]
        used = self._names_in(tops)
        for symbol in used:
            used += [x for x in self._uses(symbol) if x not in used]
        # What a root's equation uses comes before the root, though it uses the root in turn.
        roots = [x for x in used if self.book.names[x].bounds is not None]
        self.order = in_order(roots + used, lambda x: [y for y in self._uses(x) if y not in roots])
        self.texts = dict(self._lettered())

    def _opened(self, x: Expr) -> Expr:
        """A result that is just a name, or a multiple of a derivative, shows what that is."""
        factors = []
        for factor in Mul.make_args(x := neat(x)):
            name = self.book.name_of(factor)
            if name and name.bounds is None and (name.of or (factor == x and not name.is_given)):
                factor = name.definition.xreplace({INDEX: factor.args[1]} if name.span else {})
            factors.append(factor)
        return x if (opened := Mul(*factors)) == x else self._opened(opened)

    def _cells(self, x: Expr) -> list[Cell]:
        book, outer = self.book, self.book.facts

        def finish(y: Expr) -> Expr:
            return self._named(neat(book.collapsed(y)))

        found = []
        for y, conditions in book.cells(x, finish):
            with book.given(*conditions):
                news = outer.news(list(conditions))
                at = book.pinned(news)
                found.append((finish(y.xreplace(at)) if at else y, tuple(news)))
        return found

    def _named(self, x: Expr) -> Expr:
        """With survivorships in place of their chains."""
        if self.book.stable or not x.has(Chain):
            return x
        if isinstance(x, Total):
            with self.book.nested() as index, self.book.given(*Free(index, *x.limits).conditions):
                outside, inside = self._apart(neat(self._named(x.at(index))), index)
            is_full = self.book.facts.entails(x.limits[1] - x.limits[0])
            kept = S.One if is_full else only_with_a_term(outside)
            return outside / kept * Total.over(kept * inside, index, *x.limits)
        if not isinstance(x, Chain):
            x = x.func(*map(self._named, x.args))
            return joined(x) if x.is_Mul else x
        known, (low, high) = self.book.chains.get(x.args[0], {}), x.limits
        if low not in known and (len(known) != 1 or not low.atoms(Dummy)):
            return x
        name = known.get(low) or next(iter(known.values()))
        element = self.book.define(name)
        if name.span and not self.book.facts.entails(name.span[1] - high - 1):
            self.extended.add(name.symbol)
        after, before = (element.xreplace({INDEX: index}) for index in (high + 1, low))
        return after if low in known else after / before

    def _apart(self, x: Expr, index: Expr) -> tuple[Expr, Expr]:
        """``λ^(i - j)`` summed over j leaves ``λ^i`` outside, as Fisher has it."""
        scale, powers = powers_of(x)
        outside = {}
        for base, exponent in powers.items():
            if not base.has(index) and exponent.has(index):
                others = exponent.atoms(Dummy) - {index}
                outside[base] = exponent.as_independent(index, as_Add=True)[0] if others else S.Zero
            else:
                outside[base] = S.Zero if base.has(index) else exponent
        inside = {base: exponent - outside[base] for base, exponent in powers.items()}
        return from_powers(scale, outside), from_powers(S.One, inside)

    def _names_in(self, formulas: Iterable[Expr]) -> list[Expr]:
        symbols = {each for x in formulas for each in x.free_symbols if each in self.book.names}
        return sorted(symbols, key=lambda symbol: symbol.dummy_index)

    def _uses(self, symbol: Expr) -> list[Expr]:
        name = self.book.names[symbol]
        if symbol not in self.lines:
            with self.book.within(name.span, name.scope):
                is_own = isinstance(name.definition, Chain) and name.letter == "l"
                self.lines[symbol] = (
                    [(name.definition, ())] if is_own else self._cells(name.definition)
                )
        bounds = (x for bound in name.bounds or () for x in bound[:2])
        return self._names_in([*(x for x, _ in self.lines[symbol]), *bounds])

    def _lettered(self) -> Iterator[tuple[Expr, str]]:
        """The model's own names stay. Ours give way to them, and to each other."""
        taken, sharing = {*self.derivation.taken, *(x.name for x in self.free)}, defaultdict(list)
        names = {symbol: self.book.names[symbol] for symbol in self.order}
        for name in list(names.values()):
            names |= {name.of[0]: self.book.names[name.of[0]]} if name.of else {}
        for symbol, name in names.items():
            sharing[name.letter].append(symbol)
        for symbol, name in names.items():
            if name.is_given:
                yield symbol, name.letter
                continue
            wish = name.letter or "d"
            if name.detail and len({names[x].detail for x in sharing[wish]}) > 1:
                wish += "_" + "_".join(re.findall(r"[^\W_]+", name.detail) or ["x"])
            others = [] if wish == GROWTH_RATE or name.of else [wish[0].swapcase() + wish[1:]]
            numbered = (f"{wish}_{k}" for k in count(2))
            text = next(x for x in chain([wish], others, numbered) if x not in taken)
            taken.add(text)
            yield symbol, text

    def _trees(self, formulas: Iterable[Expr] = (), has_index: bool = False) -> Trees:
        """A definition's own index takes the first letter that is not free in it."""
        texts = {x: x.name for x in self.free} | self.texts
        taken = {*self.derivation.taken, *self.texts.values()}
        taken |= {x.name for y in formulas for x in y.free_symbols & self.free}
        trees = Trees(texts, taken, self.book.names, self.derivation.sizes)
        return trees.binding(INDEX) if has_index else trees

    def _cases(self, trees: Trees, cells: list[Cell]) -> tuple[Case, ...]:
        return tuple(
            Case(
                None if x.has(S.NaN, S.ComplexInfinity) else trees(x),
                self._tests(trees, conditions),
            )
            for x, conditions in cells
        )

    def _tests(self, trees: Trees, conditions: Iterable[Expr]) -> tuple[Relation, ...]:
        """Each as a bound on one index or size. Two bounds on the same one make a chain."""
        conditions = list(conditions)
        bounds: dict[Expr, tuple[list[Expr], list[Expr]]] = {}
        facts, found = self.book.facts.given(*conditions), []
        for x in conditions:
            unknown = leading(x)
            if abs(sign := x.coeff(unknown)) != 1:
                found.append(Relation((trees.index(S.Zero), trees.index(x)), "≤"))
            elif facts.entails(-x):
                found.append(Relation((trees.index(unknown), trees.index(unknown - x * sign)), "="))
            else:
                lows, highs = bounds.setdefault(unknown, ([], []))
                (lows if sign == 1 else highs).insert(0, unknown - x * sign)
        for unknown, (lows, highs) in bounds.items():
            for low, high in zip_longest(lows, highs):
                terms = (unknown, low) if high is None else (low, unknown, high)
                shown = tuple(trees.index(x) for x in terms if x is not None)
                found.append(Relation(shown, "≥" if high is None else "≤"))
        return tuple(dict.fromkeys(found))

    def _bound(self, bound: Bound) -> Relation:
        trees = self._trees([*self.free], has_index=True)
        over = bound.span and Span(trees.texts[INDEX], *map(trees.index, bound.span))
        return Relation((trees(bound.small), trees(bound.large)), "<", over)

    def _span(self, free: Free) -> Span:
        trees = self._trees()
        high = None if free.high is None else trees.index(free.high)
        return Span(free.symbol.name, trees.index(free.low), high)

    def _definition(self, symbol: Expr) -> Definition:
        name: Name = self.book.names[symbol]
        cells = self.lines[symbol]
        # A name that is used here may depend on a free index, though this line does not show it.
        trees = self._trees([*name.scope, *(x for x, _ in cells)], bool(name.span))
        letter = trees.texts.get(INDEX, "")
        with self.book.within(name.span, name.scope):
            cases = self._cases(trees, cells)
        with self.book.within(None):
            within = self._tests(trees, self.book.facts.news(list(name.scope)))
        place = letter
        if name.letter == "l" and not name.is_given:
            place = f"the index {place}" if symbol in self.extended else f"{name.detail}[{place}]"
        return Definition(
            self.texts[symbol],
            name.meaning.replace("{}", place, 1),
            cases,
            (letter,) * bool(name.span),
            (Span(letter, *map(trees.index, name.span)),) if name.span else (),
            within,
            name.of and (self.texts[name.of[0]], tuple(map(trees, name.of[1]))),
            None if name.bounds is None else tuple(map(self._bound, name.bounds)),
            tuple(map(trees, _sides(cells, symbol))) if name.bounds is not None else (),
        )

    def booklet(self, title: str) -> Booklet:
        book, entries = self.book, []
        for axes, cells in self.entries.items():
            keys = (Key(x.text, tuple(map(self._span, x.free)), x.pattern, x.is_axis) for x in axes)
            with book.within(None, (y for axis in axes for y in axis.conditions)):
                entries.append(Entry(tuple(keys), self._cases(self._trees(self.free), cells)))
        trees, (always, needed) = self._trees(), self.derivation.assumptions()
        roots = [x for symbol in self.order for x in book.names[symbol].bounds or ()]
        news = Facts().news([*always, *sorted(needed, key=str)])
        # What the ranges of the indices say need not be said again.
        ranges = [Facts(y for axis in axes for y in axis.conditions) for axes in self.entries]
        with book.under(Facts()):
            sizes = self._tests(trees, [x for x in news if not all(y.entails(x) for y in ranges)])
            vectors = {
                name: tuple(tuple(self._cases(trees, end) for end in each) for each in indices)
                for name, indices in self.derivation.vectors().items()
            }
        # Between whole sizes, an arc's end exists as soon as the size before has been passed.
        guards = [Relation((trees.index(S.NegativeOne), trees.index(x)), "<") for x in needed]
        guards += [
            Relation((trees.index(S.Zero), trees.index(x)), "≤")
            for x in always
            if not any((x - y).is_positive for y in needed)
        ]
        return Booklet(
            title,
            tuple(entries),
            {x.name: x for x in [*self.derivation.tables(), *map(self._definition, self.order)]},
            (*sizes, *(self._bound(x) for x in [*book.bounds, *roots] if x.is_stated)),
            (
                *(x for x in guards if any(t.kind != "number" and t.names for t in x.terms)),
                *map(self._bound, book.bounds),
            ),
            vectors,
            self.derivation.sizes,
        )


def _sides(cells: list[Cell], root: Expr) -> tuple[Expr, ...]:
    """An equation that is one product, with what the root divides on the left."""
    (x, _), *others = cells
    scale, powers = powers_of(x)
    left: Mapping[Expr, Expr] = {base: -e for base, e in powers.items() if base.has(root)}
    if (
        others
        or not left
        or x.has(Series)
        or not all(base == root or e.is_positive for base, e in left.items())
    ):
        return ()
    factors = [base**e for base, e in left.items()]
    gaps = [base for base, e in left.items() if e == 1 and base.is_Add and base.coeff(root) == 1]
    if root in left and not left[root].is_Number and (left[root] + len(gaps)).is_Atom:
        turned = (Add(*(term / root for term in gap.args)) for gap in gaps)
        factors = [root ** (left[root] + len(gaps)), *turned]
        factors += [base**e for base, e in left.items() if base != root and base not in gaps]
    return Mul(*factors), from_powers(scale, {b: e for b, e in powers.items() if b not in left})
