"""The shortest form of a result: in names where that is shorter, and else as it is."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from symdemog._algebra.array import Array
from symdemog._algebra.graph import members
from symdemog._algebra.primitives import axes_of
from symdemog._algebra.program import IN_NAMES, schedule
from symdemog._backends.closed.derivation import ImplicitRoot
from symdemog._backends.closed.products import Product, single, too_large
from symdemog._backends.short.evaluator import NamingEvaluator
from symdemog._backends.short.graph import with_definitions
from symdemog._backends.short.names import Naming
from symdemog._errors import InputError
from symdemog._forms.lettering import Copier, lettered
from symdemog._forms.sheet import Sheet
from symdemog._model.protocol import parameters_of
from symdemog._model.view import View
from symdemog._verbs.workings import MOST_SIZE, Workings

# A characteristic polynomial of up to this size is plainer than any Euler-Lotka sum.
_PLAIN_POLYNOMIAL = 10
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
        program = schedule(
            [*parts.values(), array, *map(view.named, definitions)], readable=IN_NAMES
        )
        defined = dict(reversed([*zip(program.outputs[len(parts) + 1 :], definitions)]))
        nodes = with_definitions(program, defined)
        # A derivative by the rules may have no use for a step that assumes or names something.
        notes = [x for x in nodes if x.op == "assumed" or (x.op == "named" and x.shape)]
        outputs = [nodes[k] for k in program.outputs[: len(parts) + 1]]
        program = schedule([*outputs, *notes], readable=True)
        steps = dict(zip(parts, program.outputs))
        self._evaluator = NamingEvaluator(program, self.parameters, steps, view.stages)
        self.derivation, self.shorten = self._evaluator.derivation, self._evaluator.shorten
        *matrices, cells = self._evaluator.run(program)[: len(outputs)]
        self.cells, self.eigens = [cells], self._evaluator.eigens
        if "projection" in parts:
            self._name_growth_rate(matrices[0])


class Choice:
    """Entry by entry, the shorter of ``explicit`` and the formula in names.

    ``built`` has the formulas as the rules give them, and ``sheet`` those that were chosen.
    """

    def __init__(self, array: Array, view: View, title: str, explicit: Sheet | None) -> None:
        self.work = work = NamedWorkings(view, array)
        self.taken = set(view.parameters.names)
        self.naming, self.shorten, self.has_terms = work.derivation, work.shorten, False
        self.built = built = work.entries(0)
        if not array.shape and isinstance(built[0], Product):
            built[0] = work.in_radicals(built[0])
        sheet = work.sheet(built, axes_of(array), title)
        self._explain(sheet)
        if explicit is None:  # then this is also the form that is evaluated and exported
            sheet = replace(sheet, guards=work.guards(sheet))
        self.rival = rival = None if explicit is None else _adopted(explicit, self.naming)
        others = rival.entries if rival else [None] * len(built)
        entries = tuple(self._entry(x, other, not array.shape) for x, other in zip(built, others))
        self.sheet = replace(sheet, entries=entries, known_roots=self._roots(rival))
        if rival and self._weight(rival) <= self._weight(sheet):
            self.sheet = replace(self.sheet, bounds=rival.bounds, relations=rival.relations)

    def _explain(self, sheet: Sheet) -> None:
        """A sum that is itself an entry of the result needs no other meaning."""
        for label, x in zip(sheet.axes[0], sheet.entries) if len(sheet.axes) == 1 else ():
            name = self.naming.name_of(x) if isinstance(x, Product) else None
            if name and name.family.are_vague:
                name.meaning = f"the result for {label}"

    def _entry(self, x: Product | float, other: Product | float | None, is_alone: bool) -> Any:
        if not isinstance(x, Product) or isinstance(other, float):
            return x if other is None else other
        best, has_terms = self.shorten.result(x, is_alone)
        self.has_terms |= has_terms
        if other is None or has_terms:
            return best
        # A formula that shows a definition of the model wins a tie.
        inside, names = self.naming.products.symbols(best), self.naming.names
        bonus = any(names[n].family.are_given for n in members(inside) if n in names)
        return other if self.shorten.cost(other) <= self.shorten.cost(best) - bonus else best

    def _roots(self, rival: Sheet | None) -> dict[int, ImplicitRoot]:
        """Each by its Euler-Lotka equation, unless its polynomial is much plainer."""
        roots, cost = dict(rival.known_roots) if rival else {}, self.shorten.cost
        for number, root in self.naming.roots.items():
            if root.level and not root.rank:
                root = root._replace(polynomial=self.shorten.by_terms(root.polynomial))
            limit = max(_PLAIN_POLYNOMIAL, 0.6 * cost(root.polynomial))
            if number not in roots or cost(roots[number].polynomial) > limit:
                roots[number] = root
        return roots

    def _weight(self, sheet: Sheet) -> float:
        """Of the conditions. What the two sides of a relation share will cancel."""
        divide = self.naming.products.divide
        ratios = [divide(a, b) if b.coefficient else a for a, _, b in sheet.relations]
        return sum(map(self.shorten.cost, [*replace(sheet, relations=()).conditions(), *ratios]))


def shortest(array: Array, view: View, title: str, explicit: Sheet | None) -> Sheet:
    """The form to print. It is ``explicit`` if the names would not repay their lines."""
    choice = Choice(array, view, title, explicit)
    sheet = lettered(choice.sheet, choice.shorten, choice.taken)
    if (length := _length(sheet)) > MOST_SIZE:
        raise too_large()
    if explicit is None or choice.has_terms or sheet.defined or length < _length(explicit):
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
    whole = {n for n in names if single(n) in sheet.formulas or names[n][0] == "∂"}
    lines = [sizes[n] * (1 if n in whole else weights[n]) for n in names]
    lines += [size(x) * (_FAMILIAR if level else _ASIDE) for x, _, level in sheet.roots.values()]
    return sum(map(size, sheet.formulas)) + sum(lines)


def _adopted(explicit: Sheet, naming: Naming) -> Sheet | None:
    """The explicit form among the names' factors; None if its roots are not the same ones."""
    sheet = Copier(explicit.products, naming.products).sheet(explicit)

    def marks(root: ImplicitRoot) -> list[int]:
        return [naming.mark(x) for row in root.matrix for x in row]

    for number, root in sheet.known_roots.items():
        if number in naming.roots and marks(naming.roots[number]) != marks(root):
            return None
    return sheet
