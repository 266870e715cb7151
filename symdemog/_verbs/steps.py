"""A derivation that a reader can follow: the equations, the derivative, the simplification."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array
from symdemog._algebra.graph import members
from symdemog._algebra.program import in_order, schedule
from symdemog._backends.closed.products import ONE, Product, negative, single
from symdemog._backends.numeric.engine import in_digits
from symdemog._backends.short.eigen import NamedEigen
from symdemog._backends.short.names import is_component
from symdemog._errors import NoAnswerError, SymdemogError, held_warnings
from symdemog._forms.finishing import finished
from symdemog._forms.lettering import lettered
from symdemog._forms.printing import Printer
from symdemog._forms.sheet import Sheet
from symdemog._forms.steps import Head, Steps
from symdemog._forms.values import sheet_values
from symdemog._formula.tree import GROWTH_RATE, exact
from symdemog._model.view import View
from symdemog._verbs.shortest import Choice

_DIGITS, _STEP = 20, Fraction(1, 10**25)
# Names and numbers in a line beyond which writing the names out would not help a reader.
_MOST_OPENED = 60
_ARCS = "each arc adds its slope times stable number and reproductive value"


class Subject(NamedTuple):
    """The symbol of the quantity if it is one number, and the parameter of each entry, if known."""

    symbol: str | None
    wrt: Sequence[str] | None
    is_derivative: bool


class _Line(NamedTuple):
    """What ``right`` must equal is a formula, an entry of the result, or a slope of φ."""

    head: Head
    right: Product | float
    reason: str
    equals: Product | int | str


def steps(
    array: Array,
    view: View,
    subject: Subject,
    explicit: Sheet | None,
    final: Sheet,
    positions: Sequence[int],
) -> Steps:
    """For some entries of a result. ``final`` is its printed form, which may be ``explicit``."""
    choice = Choice(array, view, final.title, explicit)
    if final is explicit and choice.rival:
        choice.sheet = replace(choice.sheet, entries=choice.rival.entries)
    writer = _Writer(choice, subject, final)
    chains = [line for k in positions for line in writer.chain(k)]
    lines = [*writer.balances(chains), *writer.equation, *chains]
    lefts = [x.equals if isinstance(x.equals, Product) else ONE for x in lines]
    count = len(lines)
    entries = (*(x.right for x in lines), *lefts, writer.phi)
    both = replace(choice.sheet, entries=entries, axes=(pd.RangeIndex(len(entries)),))
    both = lettered(both, choice.shorten, choice.taken, inline=False)
    both = finished(replace(both, rates=final.rates, deaths=final.deaths))
    points = sum(_holds(both, lines, array, point) for point in _points(both, array))
    heads = [
        Head(both.products.factors[left.powers[0][0]].name)
        if x.head == _OWN and isinstance(left, Product)
        else x.head
        for x, left in zip(lines, both.entries[count:])
    ]
    shown = both.only(list(range(count)), (pd.RangeIndex(count),))
    return Steps(shown, heads, [x.reason for x in lines], points)


# The head of a line whose left side is the name that it equals.
_OWN = Head("`")


class _Writer:
    def __init__(self, choice: Choice, subject: Subject, final: Sheet) -> None:
        self.choice, self.subject, self.naming, self.final = choice, subject, choice.naming, final
        self.labels = Printer(final).labels()
        own = (x for x in choice.work.eigens.values() if isinstance(x, NamedEigen) and x.is_own)
        self.eigen = next(own, None)
        root = self.naming.roots.get(self.eigen.number) if self.eigen else None
        self.letter = next(a for a, b in _LETTERS if not {a, b} & choice.taken)
        self.phi, self.equation = ONE, list[_Line]()
        if root and root.level and self.eigen:
            self.phi, time = choice.shorten.by_terms(root.polynomial), self.eigen.time
            kind = "the Euler-Lotka sum" if self.eigen.generations else "what returns to one stage"
            reason = f"{kind}, which is 1 at the growth rate"
            first = root.polynomial if len(self.eigen.births) == 1 else self.phi
            self.equation = [_Line(Head(self.letter), first, reason, ONE)]
            if first != self.phi:
                self.equation.append(_Line(Head(), self.phi, "with the names written out", ONE))
            if time and subject.symbol == "λ" and subject.is_derivative:
                slope = negative(self.naming.products.divide(time, self.eigen.z))
                head = Head(f"∂{self.letter}/∂λ")
                self.equation.append(
                    _Line(head, slope, "the meaning of the generation time", GROWTH_RATE)
                )

    def chain(self, k: int) -> Iterator[_Line]:
        """From one entry as the rules give it to that entry as it is printed."""
        choice, p, (symbol, wrt, is_derivative) = self.choice, self.naming.products, self.subject
        built, last = choice.built[k], choice.sheet.entries[k]
        words = ", ".join(filter(None, (self.final.title, self.labels[k])))
        name = symbol and (f"∂{symbol}/∂{wrt[k]}" if wrt else not is_derivative and symbol)
        if name and symbol:  # typeset, the underscores of a quantity's name would be subscripts
            words = (
                "" if symbol in ("λ", "R_0") else name.replace(symbol, symbol.replace("_", " "), 1)
            )
        head = Head(name or "", words)
        if not (isinstance(built, Product) and isinstance(last, Product)):
            yield _Line(head, last, "", k)
            return
        reason = "by the chain rule" if is_derivative else "by its definition"
        if symbol == "λ" and is_derivative and self.eigen and self.equation:
            reason = f"{_ARCS}, over ⟨v, w⟩"
            if wrt and self.eigen.time and wrt[k] in self.naming.symbols:
                slope = p.multiply(built, p.divide(self.eigen.overlap, self.eigen.waiting))
                arcs = f"at a fixed λ: {_ARCS}"
                yield _Line(Head(f"∂{self.letter}/∂{wrt[k]}"), slope, arcs, wrt[k])
                reason = f"minus that over ∂{self.letter}/∂λ, since {self.letter} stays 1"
        if (own := self.naming.name_of(built)) and own.as_sum and not is_derivative:
            yield _Line(head, last, "summed over the stages", k)
            return
        if self.equation and self.eigen and built == last == self.eigen.z:
            return
        yield _Line(head, built, reason, k)
        opened = choice.shorten.opened(built)
        is_equal = self.naming.mark(opened) == self.naming.mark(last)
        names = [self.naming.names.get(number) for number in self._used([last], deep=False)]
        has_components = any(name and is_component(name) for name in names)
        if not has_components and opened not in (built, last) and p.size(opened) <= _MOST_OPENED:
            yield _Line(Head(), opened, "with the names written out", k)
        if last != built:
            is_new = self.naming.names.keys() & members(p.symbols(last) & ~p.symbols(built))
            reason = "in the names below" if is_new else "collecting terms"
            reason = "with the names written out" if opened == last else reason
            yield _Line(Head(), last, reason if is_equal else "by the equation of λ", k)

    def _balance(self, number: int) -> Product | None:
        name = self.naming.names.get(number)
        return name.balance() if name and name.balance else None

    def _used(self, formulas: Sequence[Product], deep: bool) -> list[int]:
        def below(number: int) -> list[int]:
            parts = [*self.naming.products.factors[number].args]
            if deep and number in self.naming.names:
                parts += filter(None, (self.choice.shorten.line(number), self._balance(number)))
            return [inner for part in parts for inner, _ in part.powers]

        return in_order([number for x in formulas for number, _ in x.powers], below)

    def balances(self, chains: list[_Line]) -> Iterator[_Line]:
        """The life cycle's own equation for each component that the other lines need."""
        formulas = [x.right for x in (*chains, *self.equation) if isinstance(x.right, Product)]
        used = [n for n in self._used(formulas, deep=True) if self._balance(n)]
        names = self.naming.names
        families = list(dict.fromkeys(names[n].family for n in sorted(used)))
        for n in sorted(used, key=lambda n: (families.index(names[n].family), _index(names[n]))):
            yield _Line(_OWN, self._balance(n) or ONE, "one step of the life cycle", single(n))


_LETTERS = (("φ", "phi"), ("ψ", "psi"), ("Φ", "Phi"), ("Ψ", "Psi"), ("E_L", "E_L"))


def _index(name: Any) -> tuple[str, int, str]:
    return name.detail, len(name.index), name.index


def _points(sheet: Sheet, array: Array) -> list[dict[str, Fraction]]:
    """The model's values and others near them, where both sides have a value."""
    random, known, found = np.random.default_rng(0), sheet.parameters.numbers, []
    for attempt in range(12):
        scale = {
            name: random.uniform(0.95, 1) if attempt else 1 for name in sheet.parameters.values
        }
        point = {
            name: exact(float(known[name]) * x if name in known else random.uniform(0.05, 0.3))
            for name, x in scale.items()
        }
        with suppress(SymdemogError), held_warnings():
            in_digits(schedule([array]), sheet.parameters, 5, point)
            sheet_values(sheet, sheet.parameters, point, 5)
            found.append(point)
        if len(found) == 2:
            break
    if not found:
        raise NoAnswerError(
            "The steps could not be checked, because no values were found at which they all hold. "
            "Give the parameters values that are not on a boundary."
        )
    return found


def _holds(sheet: Sheet, lines: list[_Line], array: Array, point: dict[str, Fraction]) -> bool:
    """Against the numeric engine, and the slopes of φ against differences. Raises if not."""
    named, count = sheet.parameters, len(lines)
    values = sheet_values(sheet, named, point, 2 * _DIGITS)
    with held_warnings():
        result = in_digits(schedule([array]), named, 2 * _DIGITS, point)[0].ravel()
    for k, line in enumerate(lines):
        if isinstance(line.equals, str):
            expected = _slope(sheet, point, line.equals)
        else:
            expected = (
                values[count + k] if isinstance(line.equals, Product) else result[line.equals]
            )
        # Where the numeric engine has no value, a formula may have a limit.
        is_same = values[k] == expected or expected != expected
        if not (is_same or abs(values[k] - expected) <= 10**-_DIGITS * abs(expected) + 1e-35):
            raise NoAnswerError(
                f"Line {k + 1} of this derivation fails its check ({float(values[k]):.12g} against "
                f"{float(expected):.12g}), so it is not shown. Please report this."
            )
    return True


def _slope(sheet: Sheet, point: dict[str, Fraction], name: str) -> Any:
    """Of φ, the sheet's last entry, by central differences with all else fixed."""
    (rate,) = (n for n in sheet.known_roots if sheet.products.factors[n].name == GROWTH_RATE)
    found = replace(sheet, entries=(single(rate),), axes=())
    root = sheet_values(found, sheet.parameters, point, 80).item()
    phi = replace(found, entries=sheet.entries[-1:], known_roots={}, bounds=(), relations=())
    centre = {**point, GROWTH_RATE: Fraction(int(root.man)) * Fraction(2) ** root.exp}
    above, below = (
        sheet_values(phi, sheet.parameters, centre | {name: centre[name] + step}, 80).item()
        for step in (_STEP, -_STEP)
    )
    return (above - below) * _STEP.denominator / 2
