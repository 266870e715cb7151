"""The shortest found way to write a formula in names."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial

from symdemog._algebra.graph import members
from symdemog._algebra.program import in_order
from symdemog._backends.closed.products import Product, single
from symdemog._backends.short.names import Naming

# A formula that costs no more than this is left as it is.
_PLAIN = 1
_BESIDE = 2.2
_DEEP = 60
_ONE_LINE = 16


class Shortener:
    """Writes names out, or brings them in, for as long as that makes a formula cheaper.

    ``vanishes`` tells a factor that is 0 at the model's values, and so must not become a divisor.
    """

    def __init__(self, naming: Naming, vanishes: Callable[[int], bool]) -> None:
        self.naming, self.products, self.vanishes = naming, naming.products, cache(vanishes)
        self._costs: tuple[list[float], ...] = [], []
        self._lines: dict[int, Product] = {}
        self._best: dict[tuple[Product, bool], Product] = {}
        # Each identity as a factor that equals 1, and which of them bear on each factor.
        self._changes: list[Product] = []
        self._identities: dict[int, list[int]] = defaultdict(list)
        self._written_out = cache(self._find_written_out)
        self._seen, self._mask = (0, 0), 0

    def cost(self, x: Product, is_result: bool = True) -> float:
        """The names and numbers in print, each name by how hard it is to look up.

        Within a definition a component costs less, since its fellows stand beside it.
        """
        factors, costs = self.products.factors, self._costs[is_result]

        def total(y: Product) -> float:
            return (abs(y.coefficient) != 1 or not y.powers) + sum(costs[n] for n, _ in y.powers)

        for number in range(len(costs), len(factors)):
            if name := self.naming.names.get(number):
                costs.append(name.family.cost if is_result else min(name.family.cost, _BESIDE))
            else:
                costs.append(
                    sum(map(total, factors[number].args)) + (factors[number].kind != "sum")
                )
        return total(x)

    def line(self, number: int) -> Product:
        """The definition of a name, as it is printed."""
        naming = self.naming

        def below(n: int) -> list[int]:
            parts = () if n in self._lines else naming.parts_of(n)
            return [inner for part in parts for inner, _ in part.powers]

        for n in in_order([number], below):
            if n not in self._lines and (name := naming.names.get(n)):
                if name.family.are_given or name.family.cost < 1:
                    self._lines[n] = name.definition
                elif name.of and name.of[0] in naming.roots:
                    self._lines[n] = self.shortest(name.definition, is_result=True)
                elif name.is_divisor:
                    self._lines[n] = self.by_terms(name.definition)
                elif name.as_sum and not name.index:
                    self._lines[n] = self.by_terms(name.as_sum())
                else:
                    self._lines[n] = self.shortest(name.definition)
        return self._lines[number]

    def by_terms(self, x: Product) -> Product:
        """A sum that keeps its terms, each at its shortest."""
        p, terms = self.products, self.products.terms(x)
        if len(terms) == 1:
            return self._written_out_if_short(x)
        kept = p.as_written([self.shortest(term) for term in terms])
        if len(terms) < 12 and self.cost(kept) > self.cost(kept, is_result=False):
            # Names that would save little are not worth their lines.
            plain = p.as_written([self.naming.opened(term) for term in terms])
            if self.cost(plain) <= 1.3 * self.cost(kept) and self._is_safe(plain, x):
                kept = plain
        # The first census, then all the rest of life at once, where that is far shorter.
        if 2 < len(terms) < 12 and not terms[0].powers:
            rest = self.naming.opened(p.as_written(terms[1:]))
            if 2 * self.cost(rest) <= self.cost(kept) and self._is_safe(rest, x):
                return p.as_written([terms[0], rest])
        return kept

    def _written_out_if_short(self, x: Product) -> Product:
        """A lone term, such as ``f*N_3``, says nothing until its names are looked up."""
        with suppress(ZeroDivisionError):
            if self._is_worth_opening(x, False):
                plain = self.naming.opened(x)
                if self.cost(plain) <= _ONE_LINE and self._is_safe(plain, x):
                    return plain
        return self.shortest(x)

    def result(self, x: Product, is_alone: bool) -> tuple[Product, bool]:
        """An entry of the answer, and whether it is a sum whose terms have a meaning.

        One that is just a name, and ``is_alone`` or a derivative, is given by what that stands for.
        """
        best = self.shortest(x, is_result=True)
        names = self.naming.names
        is_summed_up = any(
            n in names and names[n].as_sum and not names[n].index for n, _ in best.powers
        )
        for each in (best if is_summed_up else x, best) if is_alone else ():
            # An age may be counted from 1.
            *offset, rest = self.products.terms(each)
            name = None if any(y.powers for y in offset) else self.naming.name_of(rest)
            if name and name.as_sum:
                total = name.as_sum()
                total = self.by_terms(self.naming.total([*offset, total]) if offset else total)
                return total, len(self.products.terms(total)) > 1
        name = self.naming.name_of(best)
        if name and (is_alone or name.of) and not name.family.are_given:
            return self.line(best.powers[0][0]), False
        return best, False

    def shortest(self, x: Product, is_result: bool = False) -> Product:
        """Only a result may use the identities, since those are written in the definitions."""
        if self.cost(x) <= _PLAIN:
            return x
        if (x, is_result) not in self._best:
            found = [self._descended(self._within(x, is_result), x, is_result)]
            with suppress(ZeroDivisionError):
                if self._is_worth_opening(x, is_result):
                    opened = self.opened(x, is_result)
                    if self._may_beat(opened, self.cost(found[0], is_result)):
                        found.append(self._descended(opened, x, is_result))
            if is_result:
                found += [self._descended(y, x, True) for y in self._recognised(x)]
            safe = [y for y in found if self._is_safe(y, x)]
            cost = partial(self.cost, is_result=is_result)
            self._best[x, is_result] = min(safe, key=cost, default=x)
        return self._best[x, is_result]

    def _is_worth_opening(self, x: Product, is_result: bool) -> bool:
        """Whether the long sums in the names of ``x`` could all give way to one identity."""
        self._note_new()
        if self.products.work > self.products.most_work // 2:
            return False
        names = list(map(self._written_out, members(self.products.symbols(x) & self._mask)))
        if not is_result:
            return all(size <= _DEEP for size, _ in names)
        return all(n in self._identities for _, long in names for n in long)

    def _find_written_out(self, number: int) -> tuple[int, list[int]]:
        """The size of a name when it is written out, and the long sums in it."""
        p, x = self.products, self.naming.opened(single(number))
        return p.size(x), [n for n, _ in x.powers if p.factors[n].size > 2 * _DEEP]

    def _may_beat(self, x: Product, cost: float) -> bool:
        """Whether the factors that no identity can take away cost less than ``cost``."""
        fixed = tuple(pair for pair in x.powers if pair[0] not in self._identities)
        return sum(self.products.factors[number].size for number, _ in fixed) <= cost

    def opened(self, x: Product, is_result: bool = True) -> Product:
        swaps = self.naming.in_results if is_result else {}
        return self.products.rebuilt(self.naming.opened(x), lambda n: swaps.get(n, single(n)))

    def _recognised(self, x: Product) -> Iterator[Product]:
        """A known formula, which the chain rule may have multiplied by a definition's slope."""
        p, names = self.products, self.naming.names
        slopes = Product(1, tuple((n, e) for n, e in x.powers if n in names and names[n].of))
        for recognise in self.naming.recognisers:
            yield from (p.multiply(slopes, y) for y in recognise(p.divide(x, slopes)))

    def _within(self, x: Product, is_result: bool) -> Product:
        """``x`` with each term of its sums, and each argument, at its shortest."""
        p, naming = self.products, self.naming
        self._note_new()

        def inner(number: int) -> Product:
            factor = p.factors[number]
            if not factor.args or not factor.symbols & self._mask or number in naming.kept:
                return single(number)
            if is_result and number in self._identities:
                return single(number)
            args = [self.shortest(arg, is_result and factor.kind != "sum") for arg in factor.args]
            if factor.kind == "function":
                return naming.applied(factor.name, args)
            args = self._merged(args)
            return self._gathered(single(number) if (*args,) == factor.args else naming.total(args))

        return p.rebuilt(x, inner)

    def _merged(self, terms: list[Product]) -> list[Product]:
        """Fractions with the same divisor and no names are added up, if that is shorter."""
        p, alike = self.products, defaultdict(list)
        for k, x in enumerate(terms):
            below = tuple(pair for pair in x.powers if pair[1] < 0)
            alike[below if below and not p.symbols(x) & self._mask else k].append(x)
        choices = ((x, [self.naming.tidy(p.add(x))] if x[1:] else x) for x in alike.values())
        return [x for each in choices for x in min(each, key=lambda y: sum(map(self.cost, y)))]

    def _gathered(self, x: Product) -> Product:
        """A short sum with the terms that share a factor put in brackets, if that saves much."""
        p, terms = self.products, self.products.terms(x)
        shared = Counter(n for term in terms for n, e in term.powers if e > 0)
        for number, times in shared.most_common(1) if 2 < len(terms) < 7 else ():
            having = [term for term in terms if dict(term.powers).get(number, 0) > 0]
            if 1 < times < len(terms) and len({term.coefficient > 0 for term in having}) == 1:
                first = terms.index(having[0])
                rest = [term for term in terms[first:] if term not in having]
                return p.as_written([*terms[:first], self.naming.total(having), *rest])
        return x

    def _descended(self, x: Product, origin: Product, is_result: bool) -> Product:
        cost = partial(self.cost, is_result=is_result)
        while True:
            moves = (y for y in self._moves(x, is_result) if cost(y) < cost(x))
            if not (safe := [y for y in moves if self._is_safe(y, origin)]):
                return x
            x = min(safe, key=cost)

    def _moves(self, x: Product, is_result: bool) -> Iterator[Product]:
        p, names = self.products, self.naming.names
        for number, exponent in x.powers:
            if number in names and not names[number].family.are_given:
                yield p.multiply(x, p.power(p.divide(self.line(number), single(number)), exponent))
        self._note_new()
        near = (each for n, _ in x.powers if is_result for each in self._identities.get(n, ()))
        own = dict(x.powers)
        for change in map(self._changes.__getitem__, sorted(set(near))):
            # Only in the direction in which more cancels than is brought in.
            shared = ((p.factors[n].size, own[n] * e) for n, e in change.powers if n in own)
            gain = sum(size if agreement < 0 else -size for size, agreement in shared)
            yield p.multiply(x, p.power(change, 1 if gain > 0 else -1))

    def _note_new(self) -> None:
        """Index each identity by the factors of its long side."""
        naming, (names, identities) = self.naming, self._seen
        if self._seen == (len(naming.names), len(naming.identities)):
            return
        self._seen = len(naming.names), len(naming.identities)
        for number, name in list(naming.names.items())[names:]:
            self._mask |= 1 << number
            if name.family.cost < 1:
                before = [n for n, _ in name.definition.powers if n in naming.names]
                self._index(single(number), name.definition, before)
        for short, long in naming.identities[identities:]:
            tight = naming.tidy(self.products.add(self.products.terms(long)))
            for each in dict.fromkeys([tight, naming.opened(long)]):
                self._index(short, each, [number for number, _ in each.powers])

    def _index(self, short: Product, long: Product, factors: list[int]) -> None:
        for number in factors:
            self._identities[number].append(len(self._changes))
        self._changes.append(self.products.divide(short, long))

    def _is_safe(self, x: Product, origin: Product) -> bool:
        """Whether ``x`` divides by nothing new that is, or may be, zero."""
        old = {number for number, exponent in origin.powers if exponent < 0}
        return not any(e < 0 and n not in old and self.vanishes(n) for n, e in x.powers)
