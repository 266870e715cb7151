"""The sensitivities of Steiner et al. (2012), eqs. 9 and 10, with their indices left free."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any, NoReturn

import sympy
from sympy import Dummy, S

from symdemog._backends.tracks.booklet import Case, Definition, Relation, Span
from symdemog._backends.tracks.facts import Cell, Expr, Facts
from symdemog._backends.tracks.nodes import Element, Total
from symdemog._backends.tracks.tables import Axis, Derivation, Table
from symdemog._backends.tracks.trees import Trees
from symdemog._backends.tracks.workbook import INDEX, Bound, Free, Variable, Workbook
from symdemog._errors import InputError, NoAnswerError, located, unknown
from symdemog._formula.tree import number

RATE = re.compile(r"p\((\w+),(\w+)\)|q\((\w+),(\w+),(\w+)\)")
_TABLES = {
    "p": ("aj", "survival at age a in stage j"),
    "q": ("aij", "the chance that a survivor from stage j at age a goes to stage i"),
    "L": ("ajm", "survivorship: the chance of being in stage j at age a, from stage m at age 0"),
    "M": ("jm", "the time spent in stage j from the last age on, from stage m at age 0"),
    "e": ("ai", "remaining life expectancy at age a in stage i"),
    "N": ("aki", "the time still to be spent in stage k, at age a in stage i"),
}


def _at(table: str, *indices: Any) -> Expr:
    return Element(sympy.Symbol(table), *indices)


class _Book(Workbook):
    def __init__(self, stages: int, last: int, repeats: bool, stable: bool) -> None:
        super().__init__(Facts(), stable)
        self.stages, self.last, self.repeats = S(stages), last, repeats

    def element_slope(self, x: Element, wrt: Variable) -> Expr:
        """What remains, times the change, times the chance of getting there."""
        head, first, *rows, start = x.args
        if head.name not in ("e", "N") or first != 0:
            raise NoAnswerError("With free indices there are first derivatives only.")
        rate, age, *to, stage = wrt.node.args
        # The rates of an age that repeats act at every later age.
        is_last = self.when(age - self.last) * int(self.repeats)
        there = is_last * _at("M", stage, start) + (1 - is_last) * _at("L", age, stage, start)
        remaining = partial(Element, head, age + 1, *rows)
        if rate.name == "q":
            return _at("p", age, stage) * remaining(*to) * there
        return (
            self.total(lambda i: _at("q", age, i, stage) * remaining(i), S.One, self.stages) * there
        )


class AgeDerivation(Derivation):
    """Stages are numbered from 1, and ages from 0."""

    quantities = ("life_expectancy", "stage_durations")

    def __init__(self, stages: Sequence[str], ages: int, end: str | None, stable: bool) -> None:
        super().__init__(_Book(len(stages), ages - 1, end == "repeat", stable), set(_TABLES))
        self.stages, self.ages, self.end, self._free = stages, ages, end, cache(Dummy)
        if stable and end == "repeat":
            loops = _at("paths", INDEX - 1, INDEX, INDEX)
            self.book.bounds[Bound(loops, S.One, (S.One, S(len(stages))))] = None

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

    def vectors(self) -> dict[str, list[list[list[Cell]]]]:
        """The arguments of exported code. The last two are given for the end of the last age."""
        age, stage = (
            [[(S(x), ())] for x in ends] for ends in ((0, self.ages - 1), (1, len(self.stages)))
        )
        return {"p": [age, stage], "q": [age, stage, stage], "e_end": [stage], "N_end": [stage] * 2}

    def tables(self) -> list[Definition]:
        if self.book.stable:
            return list(self._recurrences())
        return [
            Definition(name, text, (), tuple(letters)) for name, (letters, text) in _TABLES.items()
        ]

    def _recurrences(self) -> Iterator[Definition]:
        """The tables from p and q: eqs. 4 and 6, and Kleene's elimination if an age repeats."""
        a, t, i, j, k = sympy.symbols("a t i j k")
        trees, size, ages = Trees({}, set("atijk"), {}, ()), len(self.stages), self.ages

        def line(own: Expr, meaning: str, last: int, x: Expr, *first: Expr) -> Definition:
            """``first`` is a value, and two indices that are equal where it holds."""
            head, *letters = (each.name for each in own.args)
            ends = ((0, last) if each in "at" else (1, size) for each in letters)
            spans = (Span(each, *map(number, end)) for each, end in zip(letters, ends))
            cases = [Case(trees(x))]
            if first:
                value, *sides = (trees(S(each)) for each in first)
                cases.insert(0, Case(value, (Relation(tuple(sides), "="),)))
            return Definition(head, meaning, tuple(cases), tuple(letters), tuple(spans))

        def total(term: Expr) -> Expr:
            return Total.over(term, INDEX, S.One, S(size))

        same, step, paths = (partial(_at, name) for name in ("same", "U", "paths"))
        yield line(same(i, j), "", 0, S.Zero, 1, i, j)
        yield line(step(a, i, j), "", ages - 1, _at("q", a, i, j) * _at("p", a, j))
        older = total(step(a - 1, i, INDEX) * _at("L", a - 1, INDEX, j))
        yield line(_at("L", a, i, j), _TABLES["L"][1], ages - 1, older, same(i, j), a, 0)
        through = paths(t - 1, i, t) * paths(t - 1, t, j) / (1 - paths(t - 1, t, t))
        meaning = "at the last age, the paths that pass only through the first t stages"
        yield line(
            paths(t, i, j), meaning, size, paths(t - 1, i, j) + through, step(ages - 1, i, j), t, 0
        )
        for head, rows, now in (("N", [k], same(k, i)), ("e", [], S.One)):
            later = paths(size, k, i) if rows else total(paths(size, INDEX, i))
            end = {"die": now, "repeat": now + later, None: _at(f"{head}_end", *rows, i)}[self.end]
            back = partial(_at, f"{head}_back")
            younger = now + total(back(t - 1, *rows, INDEX) * step(ages - t, INDEX, i))
            yield line(back(t, *rows, i), "t steps before the end", ages, younger, end, t, 0)
            yield line(_at(head, a, *rows, i), _TABLES[head][1], ages, back(ages - a, *rows, i))
        spent = total(_at("N", ages - 1, i, INDEX) * _at("L", ages - 1, INDEX, j))
        yield line(_at("M", i, j), _TABLES["M"][1], 0, spent)
