"""The sensitivities of Steiner et al. (2012), eqs. 9 and 10, with their indices left free."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NoReturn

import sympy
from sympy import Dummy, S

from symdemog._backends.tracks.booklet import Definition
from symdemog._backends.tracks.facts import Expr, Facts
from symdemog._backends.tracks.nodes import Element
from symdemog._backends.tracks.tables import Axis, Derivation, Table
from symdemog._backends.tracks.workbook import Free, Variable, Workbook
from symdemog._errors import InputError, NoAnswerError, located, unknown

RATE = re.compile(r"p\((\w+),(\w+)\)|q\((\w+),(\w+),(\w+)\)")
_TABLES = {
    "p": ("aj", "survival at age a in stage j"),
    "q": ("aij", "the chance that a survivor from stage j at age a goes to stage i"),
    "L": ("ajm", "survivorship: the chance of being in stage j at age a, from stage m at age 0"),
    "M": ("jm", "the time spent in stage j from the last age on, from stage m at age 0"),
    "e": ("ai", "remaining life expectancy at age a in stage i"),
    "N": ("aki", "the time still to be spent in stage k, at age a in stage i"),
}
_HEADS = {name: sympy.Symbol(name) for name in _TABLES}


def _at(table: str, *indices: Any) -> Expr:
    return Element(_HEADS[table], *indices)


class _Book(Workbook):
    def __init__(self, stages: int, last: int, repeats: bool) -> None:
        super().__init__(Facts(), stable=False)
        self.stages, self.last, self.repeats = S(stages), last, repeats

    def element_slope(self, x: Element, wrt: Variable) -> Expr:
        """What remains, times the change, times the chance of getting there."""
        head, first, *rows, start = x.args
        if head not in (_HEADS["e"], _HEADS["N"]) or first != 0:
            raise NoAnswerError("With free indices there are first derivatives only.")
        rate, age, *to, stage = wrt.node.args
        # The rates of an age that repeats act at every later age.
        is_last = self.when(age - self.last) * int(self.repeats)
        there = is_last * _at("M", stage, start) + (1 - is_last) * _at("L", age, stage, start)
        remaining = partial(Element, head, age + 1, *rows)
        if rate == _HEADS["q"]:
            return _at("p", age, stage) * remaining(*to) * there
        return (
            self.total(lambda i: _at("q", age, i, stage) * remaining(i), S.One, self.stages) * there
        )


class AgeDerivation(Derivation):
    """Stages are numbered from 1, and ages from 0."""

    quantities = ("life_expectancy", "stage_durations")

    def __init__(self, stages: Sequence[str], ages: int, repeats: bool) -> None:
        super().__init__(_Book(len(stages), ages - 1, repeats), set(_TABLES))
        self.stages, self.ages, self._free = stages, ages, cache(Dummy)

    def refuse(self, reason: str) -> NoReturn:
        raise NoAnswerError(
            f"There is no formula with free indices here: {reason}. life_expectancy and "
            "stage_durations at age 0 have one, in p(a,j) and in q(a,i,j)."
        )

    def named(self, name: str) -> Expr:
        self.refuse("it uses a parameter")

    def variables(self) -> list[str]:
        return ["p(a,j)", "q(a,i,j)"]

    def variable(self, text: str) -> tuple[Variable, Axis]:
        if not (match := RATE.fullmatch(text := text.replace(" ", ""))):
            self.refuse(f"{text} is among the parameters")
        words = list(filter(None, match.groups()))
        indices, free, pattern = [], [], [text[:2]]
        for k, word in enumerate(words):
            low, high = (1, len(self.stages)) if k else (0, self.ages - 1)
            if word.isdecimal() and low <= int(word) <= high:
                indices.append(S(int(word)))
                pattern[-1] += f"{int(word)},"
            elif word.isidentifier() and word not in _TABLES and words.count(word) == 1:
                indices.append(self._free(word))
                free.append(Free(indices[-1], S(low), S(high)))
                pattern.append(",")
            else:
                raise InputError(
                    f"in {text}, {word} must be from {low} to {high}, or a letter of its own."
                )
        axis = Axis(text, tuple(free), (*pattern[:-1], pattern[-1][:-1] + ")"))
        return Variable(_at(text[0], *indices), tuple(axis.conditions)), axis

    def _table(self, head: str, letters: str, start: Any, age: Any) -> Table:
        if not (isinstance(age, int) and age == 0 and isinstance(start, str | None)):
            self.refuse("these options are not covered")
        free = [
            Free(self._free(x), S.One, S(len(self.stages))) for x in letters + "m" * (start is None)
        ]
        if start is not None and start not in self.stages:
            with located("start"):
                raise unknown("stage", start, self.stages)
        first = [] if start is None else [self.stages.index(start) + 1]
        axes = tuple(Axis(x.symbol.name, (x,), ("", ""), is_axis=False) for x in free)
        return Table({axes: _at(head, 0, *(x.symbol for x in free), *first)})

    def life_expectancy(self, start: Any = None, *, age: Any = 0) -> Table:
        return self._table("e", "", start, age)

    def stage_durations(self, start: Any = None, *, age: Any = 0) -> Table:
        return self._table("N", "k", start, age)

    def tables(self) -> list[Definition]:
        return [
            Definition(name, text, (), tuple(letters)) for name, (letters, text) in _TABLES.items()
        ]
