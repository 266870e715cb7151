"""From the names of a derivation to names that print: letters, subscripts and meanings."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import chain, count

from symdemog._algebra.program import in_order
from symdemog._backends.closed.derivation import ImplicitRoot
from symdemog._backends.closed.products import Product, Products
from symdemog._backends.short.names import Family, Name
from symdemog._backends.short.shortening import Shortener
from symdemog._errors import NoAnswerError
from symdemog._forms.sheet import Sheet
from symdemog._formula.names import natural
from symdemog._formula.tree import GROWTH_RATE

# The only component of its vector needs no name if it is no longer than this.
_LONELY = 6


class Copier:
    """Copies formulas to another table of factors. ``parts`` and ``made`` may deal with names."""

    def __init__(self, source: Products, target: Products) -> None:
        self.source, self.target = source, target
        self.known: dict[int, Product] = {}

    def parts(self, number: int) -> tuple[Product, ...]:
        return self.source.factors[number].args

    def made(self, number: int, args: list[Product]) -> Product:
        kind, name, *_ = self.source.factors[number]
        if kind == "sum":
            return self.target.as_written(args)
        if not args:
            return self.target.symbol(name, kind)
        made = self.target.function(name, *args)
        if number in self.source.weighted_logs:
            self.target.weighted_logs.add(made.powers[0][0])
        return made

    def below(self, number: int) -> list[int]:
        parts = () if number in self.known else self.parts(number)
        return [inner for part in parts for inner, _ in part.powers]

    def __call__(self, x: Product) -> Product:
        for number in in_order([n for n, _ in x.powers], self.below):
            if number not in self.known:
                self.known[number] = self.made(number, list(map(self._copied, self.parts(number))))
        return self._copied(x)

    def _copied(self, x: Product) -> Product:
        p, powers = self.target, x.powers
        factors = (p.power(self.known[number], exponent) for number, exponent in powers)
        return p.multiply(Product(x.coefficient), *factors) if powers else x

    def sheet(self, sheet: Sheet) -> Sheet:
        return replace(sheet.changed(self, self), products=self.target, defined={})


class _Namer(Copier):
    """Gives each name in use its letter and its shortest definition."""

    def __init__(
        self, shorten: Shortener, tops: list[Product], taken: set[str], inline: bool
    ) -> None:
        super().__init__(shorten.products, Products())
        self.shorten, self.names = shorten, shorten.naming.names
        self.meanings: dict[int, str] = {}
        self.given: dict[int, str] = {}
        self.summaries: set[int] = set()
        for name in shorten.naming.symbols:
            self.target.symbol(name)
        families: dict[Family, dict[int, Name]] = {}
        used = set(in_order([n for x in tops for n, _ in x.powers], self.below))
        slopes = {n: of for n in self.names.keys() & used if (of := self.names[n].of)}
        bases = {base for base, _ in slopes.values()}
        for number in sorted(self.names.keys() & (bases | used) - slopes.keys()):
            families.setdefault(self.names[number].family, {})[number] = self.names[number]
        taken = taken | {x.name for n in used if (x := self.source.factors[n]).kind == "root"}
        self.texts: dict[int, str] = {}
        self.inlined: set[int] = set()
        for family, members in families.items():
            (first, head), *others = members.items()
            is_short = inline and shorten.products.size(shorten.line(first)) <= _LONELY
            if head.index and is_short and not (others or first in bases):
                self.inlined.add(first)
                continue
            texts = _spelled(family, members, taken)
            self.texts |= texts
            taken.update(texts.values())
        for number, (base, wrt) in slopes.items():
            text = self.texts.get(base) or self.source.factors[base].name.replace(GROWTH_RATE, "λ")
            order = {1: "", 2: "²", 3: "³"}.get(len(wrt), f"^{len(wrt)}")
            self.texts[number] = f"∂{order}{text}/" + "".join(f"∂{each}" for each in wrt)
            # A name that has no line of its own is explained here.
            unseen = None if base in used else self.names.get(base)
            what = unseen.meaning if unseen and not unseen.family.are_given else text
            self.names[number].meaning = f"{'a second' if wrt[1:] else 'the'} derivative of {what}"
        if len(set(self.texts.values())) < len(self.texts):
            raise NoAnswerError("Two parts of this form would have the same name.")

    def parts(self, number: int) -> tuple[Product, ...]:
        return (self.shorten.line(number),) if number in self.names else super().parts(number)

    def made(self, number: int, args: list[Product]) -> Product:
        if (name := self.names.get(number)) is None:
            rest = args[bool(args) and not args[0].powers :]
            if self.source.factors[number].kind == "sum" and all(
                x.lone in self.meanings for x in rest
            ):
                names = self.target.factors
                args.sort(key=lambda x: [natural(names[n].name) for n, _ in x.powers])
            return super().made(number, args)
        if number in self.inlined:
            return args[0]
        made = self.target.named(self.texts.setdefault(number, f"`{number}"), args[0])
        self.meanings[made.powers[0][0]] = name.meaning
        if name.family.are_given:
            self.given[made.powers[0][0]] = self.texts[number]
        elif not (name.index or name.of):
            self.summaries.add(made.powers[0][0])
        return made


def _spelled(family: Family, members: dict[int, Name], taken: set[str]) -> dict[int, str]:
    """With the first letter that no name of the user's, and no other family, has taken."""
    if family.are_given:
        return dict.fromkeys(members, family.letters[0])
    details = {name.detail for name in members.values()}
    indices = {
        number: [x for x in (name.index, name.detail * (len(details) > 1)) if x]
        for number, name in members.items()
    }
    is_indexed = any(indices.values())
    stems = {re.split("[_0-9]", name)[0] for name in taken} if is_indexed else taken
    first = family.letters[0]
    further = (first + _letters(k) if is_indexed else f"{first}_{k}" for k in count(1))
    letter = next(x for x in chain(family.letters, further) if x not in stems)
    return {number: "_".join([letter, *index]) for number, index in indices.items()}


def _letters(k: int) -> str:
    return (_letters((k - 1) // 26) + chr(ord("a") + (k - 1) % 26)) if k else ""


def lettered(sheet: Sheet, shorten: Shortener, taken: set[str], inline: bool = True) -> Sheet:
    """``sheet`` with names that print, and with no root that it does not use."""
    tops, roots = [*sheet.formulas, *sheet.conditions(guarded=True)], dict[int, ImplicitRoot]()
    while True:
        namer = _Namer(shorten, tops, taken, inline)
        used = set(in_order([n for x in tops for n, _ in x.powers], namer.below))
        if not (more := {n: x for n, x in sheet.known_roots.items() if n in used - set(roots)}):
            break
        roots |= more
        tops += [root.polynomial for root in more.values()]
    sheet = namer.sheet(replace(sheet, known_roots=roots))
    summaries = frozenset(namer.summaries)
    return replace(sheet, meanings=namer.meanings, defined=namer.given, summaries=summaries)
