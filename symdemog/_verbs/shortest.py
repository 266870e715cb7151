"""The shortest form of a result: in names where that is shorter, and else as it is."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from itertools import chain, count

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import axes_of
from symdemog._algebra.program import in_order, schedule
from symdemog._backends.closed.derivation import Block, Bound, ImplicitRoot
from symdemog._backends.closed.products import Product, Products, single, too_large
from symdemog._backends.short.evaluator import NamingEvaluator
from symdemog._backends.short.graph import with_definitions
from symdemog._backends.short.names import Family, Name, Naming
from symdemog._backends.short.shortening import Shortener
from symdemog._errors import InputError
from symdemog._forms.sheet import Sheet
from symdemog._formula.tree import GROWTH_RATE
from symdemog._model.protocol import parameters_of
from symdemog._model.view import View
from symdemog._verbs.workings import MOST_SIZE, Workings

# A characteristic polynomial of up to this size is plainer than any Euler-Lotka sum.
_PLAIN_POLYNOMIAL = 10
# The only component of its vector needs no name if it is no longer than this.
_LONELY = 6
# What a line after "where" counts for: one without a meaning, and one with.
_ASIDE, _FAMILIAR = 0.5, 0.3


class NamedWorkings(Workings):
    derivation: Naming

    def __init__(self, view: View, array: Array) -> None:
        self.arrays, self.parameters, self.defined = [array], parameters_of(view.model), {}
        parts = {}
        for part in ("projection", "survival", "offspring"):
            with suppress(InputError, KeyError):
                parts[part] = getattr(view, part)
        definitions = list(view.parameters.definitions)
        # The model's matrices come first, so that they are known when a sum needs its name.
        program = schedule([*parts.values(), array, *map(view.named, definitions)], readable=True)
        defined = dict(reversed([*zip(program.outputs[len(parts) + 1 :], definitions)]))
        program = schedule(with_definitions(program, defined)[: len(parts) + 1], readable=True)
        steps = dict(zip(parts, program.outputs))
        self._evaluator = NamingEvaluator(program, self.parameters, steps, view.stages)
        self.derivation, self.shorten = self._evaluator.derivation, self._evaluator.shorten
        *matrices, cells = self._evaluator.run(program)
        self.cells = [cells]
        if "projection" in parts:
            self._name_growth_rate(matrices[0])


def shortest(array: Array, view: View, title: str, explicit: Sheet | None) -> Sheet:
    """Entry by entry, the shorter of ``explicit`` and the formula in names."""
    work = NamedWorkings(view, array)
    naming = work.derivation
    built = work.entries(0)
    if not array.shape and isinstance(built[0], Product):
        built[0] = work.in_radicals(built[0])
    sheet = work.sheet(built, axes_of(array), title)
    sheet = replace(sheet, guards=work.guards(sheet))
    shorten = work.shorten
    rival = None if explicit is None else _adopted(explicit, naming)
    entries, has_terms = [], False
    for k, x in enumerate(built):
        best, is_kept = shorten.result(x, not array.shape) if isinstance(x, Product) else (x, False)
        if rival and not is_kept:
            other = rival.entries[k]
            if not (isinstance(best, Product) and isinstance(other, Product)) or shorten.cost(
                other
            ) <= shorten.cost(best) - _is_given(naming, best):
                best = other
        has_terms |= is_kept
        entries.append(best)
    roots = dict(rival.known_roots) if rival else {}
    for number, root in naming.roots.items():
        ours = root._replace(polynomial=shorten.by_terms(root.polynomial)) if root.level else root
        theirs = roots.get(number)
        if not theirs or shorten.cost(theirs.polynomial) > max(
            _PLAIN_POLYNOMIAL, shorten.cost(ours.polynomial) * 0.6
        ):
            roots[number] = ours
    sheet = replace(sheet, entries=tuple(entries), known_roots=roots)
    if rival and _weight(shorten, rival) <= _weight(shorten, sheet):
        sheet = replace(sheet, bounds=rival.bounds, zeros=rival.zeros)
    sheet = _printed(sheet, shorten, {*view.parameters.values, *view.parameters.definitions})
    if _length(sheet) > MOST_SIZE:
        raise too_large()
    if explicit is None or has_terms or sheet.defined or _length(sheet) < _length(explicit):
        return sheet
    return explicit


def _length(sheet: Sheet) -> float:
    """The names and numbers in print. Lines that have a meaning are read only once."""
    factors, names = sheet.products.factors, sheet.names(by_matrix=False)
    sizes: dict[int, int] = {}

    def size(x: Product) -> int:
        return sum(1 if n in names else sizes[n] for n, _ in x.powers) + (abs(x.coefficient) != 1)

    for number in sheet.order(by_matrix=False):
        sizes[number] = sum(size(x) or 1 for x in factors[number].args) or 1
    weights = {n: _FAMILIAR if n in sheet.meanings else _ASIDE for n in names}
    lines = [sizes[n] * (1 if single(n) in sheet.formulas else weights[n]) for n in names]
    lines += [size(x) * (_FAMILIAR if level else _ASIDE) for x, _, level in sheet.roots.values()]
    return sum(map(size, sheet.formulas)) + sum(lines)


def _is_given(naming: Naming, x: Product) -> bool:
    """Whether ``x`` shows a definition of the model, and so wins a tie."""
    inside = naming.products.symbols(x)
    return any(name.family.are_given and inside >> n & 1 for n, name in naming.names.items())


def _weight(shorten: Shortener, sheet: Sheet) -> float:
    return sum(map(shorten.cost, sheet.conditions()))


class _Copier:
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
        return (
            self.target.multiply(
                Product(x.coefficient), *(self.target.power(self.known[n], e) for n, e in x.powers)
            )
            if x.powers
            else x
        )

    def block(self, matrix: Block) -> Block:
        return tuple(tuple(map(self, row)) for row in matrix)

    def sheet(self, sheet: Sheet) -> Sheet:
        def bounds(old: tuple[Bound, ...]) -> tuple[Bound, ...]:
            return tuple(Bound(self.block(matrix), self(limit)) for matrix, limit in old)

        return replace(
            sheet,
            products=self.target,
            entries=tuple(self(x) if isinstance(x, Product) else x for x in sheet.entries),
            known_roots={
                self(single(n)).powers[0][0]: ImplicitRoot(self(x), self.block(matrix), level)
                for n, (x, matrix, level) in sheet.known_roots.items()
            },
            bounds=bounds(sheet.bounds),
            zeros=tuple(map(self, sheet.zeros)),
            guards=bounds(sheet.guards),
            defined={},
        )


def _adopted(explicit: Sheet, naming: Naming) -> Sheet | None:
    """The explicit form among the names' factors; None if its roots are not the same ones."""
    sheet = _Copier(explicit.products, naming.products).sheet(explicit)

    def marks(root: ImplicitRoot) -> list[int]:
        return [naming.mark(x) for row in root.matrix for x in row]

    for number, root in sheet.known_roots.items():
        if number in naming.roots and marks(naming.roots[number]) != marks(root):
            return None
    return sheet


class _Namer(_Copier):
    """Gives each name in use its letter and its shortest definition."""

    def __init__(self, shorten: Shortener, tops: list[Product], taken: set[str]) -> None:
        super().__init__(shorten.products, Products())
        self.shorten, self.names = shorten, shorten.naming.names
        self.meanings: dict[int, str] = {}
        self.given: dict[int, str] = {}
        self.summaries: set[int] = set()
        for name in shorten.naming.symbols:
            self.target.symbol(name)
        families: dict[Family, dict[int, Name]] = {}
        used = in_order([n for x in tops for n, _ in x.powers], self.below)
        slopes = {n: of for n in self.names.keys() & used if (of := self.names[n].of)}
        bases = {base for base, _ in slopes.values()}
        for number in sorted(self.names.keys() & (bases | set(used)) - slopes.keys()):
            families.setdefault(self.names[number].family, {})[number] = self.names[number]
        taken = taken | {x.name for n in used if (x := self.source.factors[n]).kind == "root"}
        self.texts: dict[int, str] = {}
        self.inlined: set[int] = set()
        for family, members in families.items():
            (first, name), *others = members.items()
            if (
                name.index
                and not (others or first in bases)
                and shorten.products.size(shorten.line(first)) <= _LONELY
            ):
                self.inlined.add(first)
                continue
            texts = _spelled(family, members, taken)
            self.texts |= texts
            taken.update(texts.values())
        for number, (base, wrt) in slopes.items():
            of = self.texts.get(base) or self.source.factors[base].name.replace(GROWTH_RATE, "λ")
            order = {1: "", 2: "²", 3: "³"}.get(len(wrt), f"^{len(wrt)}")
            self.texts[number] = f"∂{order}{of}/" + "".join(f"∂{each}" for each in wrt)
            self.names[number].meaning = f"{'a second' if wrt[1:] else 'the'} derivative of {of}"

    def parts(self, number: int) -> tuple[Product, ...]:
        return (self.shorten.line(number),) if number in self.names else super().parts(number)

    def made(self, number: int, args: list[Product]) -> Product:
        if (name := self.names.get(number)) is None:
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


def _printed(sheet: Sheet, shorten: Shortener, taken: set[str]) -> Sheet:
    """``sheet`` with names that print, and with no root that it does not use."""
    tops, roots = [*sheet.formulas, *sheet.conditions()], dict[int, ImplicitRoot]()
    while True:
        namer = _Namer(shorten, tops, taken)
        used = set(in_order([n for x in tops for n, _ in x.powers], namer.below))
        if not (more := {n: x for n, x in sheet.known_roots.items() if n in used - set(roots)}):
            break
        roots |= more
        tops += [root.polynomial for root in more.values()]
    # A divisor is guarded in the form that is evaluated; here it would only bring in names.
    sheet = namer.sheet(replace(sheet, known_roots=roots, guards=()))
    summaries = frozenset(namer.summaries)
    return replace(sheet, meanings=namer.meanings, defined=namer.given, summaries=summaries)
