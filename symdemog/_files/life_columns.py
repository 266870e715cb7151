"""Which column of a life table gives survival, which gives offspring, and what the rest are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from symdemog._errors import InputError, listing, warn
from symdemog._files.headings import OFFSPRING, SOURCES, key, life_heading, scale_in
from symdemog._files.life_checks import Cell, Cohort
from symdemog._files.options import remedy

_RAGE = {"x", "lx", "dx", "hx", "qx", "ex"}
_OF_STAGE_MODEL = {"survivorship", "survival", "maternity"}  # as symdemog lifetable writes it
_OF_MORTALITY = {"mortality", "time lived", "person-years", "time to come"}


@dataclass(eq=False)
class Column:
    """``meanings`` are those that it may have, and ``meaning`` the one that was found."""

    heading: str
    cells: list[Cell]
    meanings: tuple[str, ...]
    is_usual: bool
    is_told: bool
    scale: int
    meaning: str = ""

    @classmethod
    def of(cls, heading: str, cells: list[Cell], told: str | None) -> Column:
        meanings, is_usual = ((told,), True) if told else life_heading(heading)
        stated, scale = scale_in(heading), 1
        if stated and {*meanings} & {*OFFSPRING}:
            scale = stated.size if stated.is_divisor else 1
        elif stated and {*meanings} & {*SOURCES[2:]}:
            scale = stated.size if any(isinstance(x, Decimal) and x > 1 for x in cells) else 1
        if scale > 1:
            cells = [_divided(x, scale) for x in cells]
        return cls(heading, cells, meanings, is_usual, bool(told), scale)

    @property
    def numbers(self) -> list[Decimal]:
        return [x for x in self.cells if isinstance(x, Decimal)]

    def option(self, role: str) -> str:
        return f"columns={role}:{self.heading}"


class Columns:
    """``taken`` has the columns from which the model is made, by role."""

    def __init__(self, columns: list[Column], ages: Sequence[str], step: float, origin: str):
        self.all, self.ages, self.step, self.origin = columns, ages, step, origin
        self.keys = {key(column.heading) for column in columns}
        self.source = self._source()
        self.taken = {self.source.meaning: self.source}
        self.cohorts = [Cohort.of(self.source.meaning, self.source.cells)]
        self.checked: list[Column] = []
        self.is_rage = self.keys | {"x"} >= _RAGE
        self._check([x for x in columns if {*x.meanings} & {*SOURCES}])
        if offspring := self._offspring():
            self.taken[offspring.meaning] = offspring
            if self.is_rage and (
                clonal := next((x for x in columns if key(x.heading) == "cx"), None)
            ):
                self.taken["clonal offspring"], clonal.meaning = clonal, "clonal"
        self._check([x for x in columns if not {*x.meanings} & {*SOURCES, *OFFSPRING}])

    def having(self, meaning: str) -> Column | None:
        return next((x for x in self.all if x.meaning == meaning), None)

    def _source(self) -> Column:
        """The column that gives survival. A doubtful heading may check another, and no more."""
        filled = [x for x in self.all if x.numbers or x.is_usual]
        sure = [(x, meaning) for x in filled if (meaning := _sure_meaning(x)) in SOURCES]
        if not sure:
            maybe = [(x, role) for x in self.all for role in x.meanings if role in SOURCES]
            advice = [x.option(role) for x, role in maybe] or ["columns=survivorship:HEADING"]
            headings = listing(x.heading for x in self.all) or "blanks"
            raise InputError(
                "a life table needs the numbers alive (nx), survivorship (lx), survival (px) or "
                f"mortality (qx), and beside the ages this has only {headings}. {remedy(*advice)}"
            )
        column, meaning = min(
            sure, key=lambda x: (not x[0].is_told, not x[0].is_usual, SOURCES.index(x[1]))
        )
        # Those of two sexes or sites may differ by less than their rounding.
        twins = [x for x, other in sure if other == meaning and _is_twin(x, column)]
        if twins and not column.is_told:
            raise _several([column, *twins], meaning)
        column.meaning, values = meaning, column.numbers
        is_falling = len(values) > 2 and values[0] == 1 and values == sorted({*values})[::-1]
        if is_falling and key(column.heading) == "survival" and not column.is_told:
            warn(
                f"{self.origin}: {column.heading!r} was read as survival from each age to the "
                "next, but it falls from 1, as survival from birth does. "
                + remedy(column.option("survivorship"), column.option("survival"))
            )
        return column

    def _misfits(self, column: Column, meaning: str) -> Sequence[int]:
        """A column may have been worked out from any other that agrees, as that was rounded."""
        born = next((self.taken[x].cells for x in OFFSPRING if x in self.taken), None)
        born = born or [None] * len(self.ages)
        found = (x.misfits(meaning, column.cells, born, self.step) for x in self.cohorts)
        return min(found, key=len).tolist()

    def _check(self, columns: list[Column]) -> None:
        """Find the meaning of each from its numbers, and tell of those that fit none."""
        for column in sorted(columns, key=lambda x: "survivorship" not in x.meanings):
            if column.meaning or not column.numbers or {*column.meanings} <= {"age", "clonal"}:
                continue
            if column.meanings == ("product",) and not {*self.taken} & {*OFFSPRING}:
                continue
            misfits = {meaning: self._misfits(column, meaning) for meaning in column.meanings}
            meaning = min(misfits, key=lambda x: len(misfits[x]))
            if not misfits[meaning]:
                column.meaning = meaning
                self.checked.append(column)
                is_alive = meaning in SOURCES[: 4 if max(column.numbers) <= 1 else 2]
                # One with gaps would agree with anything there.
                if is_alive and all(isinstance(x, Decimal) for x in column.cells[:-1]):
                    self.cohorts.append(Cohort.of(meaning, column.cells))
            elif not self.source.is_told:
                self._disagree(column, meaning, misfits[meaning][0])

    def _disagree(self, column: Column, meaning: str, row: int) -> None:
        source = self.source
        problem = (
            f"{column.heading!r} does not agree with {source.heading!r} at age {self.ages[row]}, "
            f"where it has {column.cells[row]}."
        )
        if _sure_meaning(column) in SOURCES[:3] and column.is_usual >= source.is_usual:
            choices = (source.option(source.meaning), column.option(_sure_meaning(column)))
            raise InputError(f"{problem} Correct one, or choose. {remedy(*choices)}")
        if meaning == "product":
            problem = problem.replace(" at age", " and the births at age", 1)
        warn(
            f"{self.origin}: {problem} It was left out. Correct the slip, or confirm the choice "
            f"with the option {source.option(source.meaning)}."
        )

    def _offspring(self) -> Column | None:
        columns = [x for x in self.all if {*x.meanings} & {*OFFSPRING}]
        columns = [x for x in columns if not self._is_death_rate(x)]
        if not columns:
            return None

        def rank(x: Column) -> tuple[bool, ...]:
            return not x.is_told, not x.is_usual, "maternity" in x.meanings

        column, *others = sorted(columns, key=rank)
        if twins := [x for x in others if rank(x) == rank(column) and x.cells != column.cells]:
            raise _several([column, *twins], "births")
        column.meaning = self._timing(column)
        if not column.is_told and (doubt := self._doubt_of_unit(column)):
            warn(
                f"{self.origin}: {column.heading!r} was read as offspring per individual, but "
                f"{doubt}. Convert it, or confirm it with the option "
                f"{column.option(column.meaning)}."
            )
        return column

    def _doubt_of_unit(self, column: Column) -> str:
        if scale_in(column.heading) and column.scale == 1:
            return "its heading speaks of another scale"
        alive = self.source.numbers if self.source.meaning == "counts" else []
        born = [x if isinstance(x, Decimal) else 0 for x in column.cells]
        is_symbol = key(column.heading) in ("mx", "bx")
        is_huge = alive and sum(n * x for n, x in zip(alive, born)) > 20 * alive[0]
        if is_huge and not is_symbol and all(x == int(x) for x in born):
            return "it looks like the totals of all who are alive at each age"
        return ""

    def _is_death_rate(self, column: Column) -> bool:
        """``mx`` is births to an ecologist, and the death rate to a demographer."""
        if "death rate" not in column.meanings or self.is_rage:
            return False
        misfits, first = self._misfits(column, "death rate"), column.cells[0]
        tested = sum(bool(x) for x in column.cells[:-1])
        if not isinstance(first, Decimal) or 0 in misfits or 2 * len(misfits) >= tested:
            return False
        if math.isnan(self.cohorts[0].survival.low[0]):  # formulas, which fit anything
            return False
        meanings = {meaning for x in self.all for meaning in x.meanings}
        if not misfits and "product" not in meanings and (first or meanings & _OF_MORTALITY):
            column.meaning = "death rate"
            self.checked.append(column)
            return True
        if "product" in meanings:
            return False
        doubt = (
            f"its numbers are near the death rates that {self.source.heading!r} implies. "
            + remedy(column.option("births"), column.option("unused"))
        )
        if first:
            raise InputError(f"{column.heading!r} may hold births, but {doubt}")
        warn(f"{self.origin}: {column.heading!r} was read as births, but {doubt}")
        return False

    def _timing(self, column: Column) -> str:
        """Whether offspring are counted at birth ("births"), or at the next census."""
        if column.is_told:
            return column.meanings[0]
        if (self.is_rage and key(column.heading) == "mx") or (
            self.keys >= _OF_STAGE_MODEL and key(column.heading) == "maternity"
        ):
            return "maternity"
        choices = remedy(*map(column.option, OFFSPRING))
        doubt = (
            f"{column.heading!r} may hold an individual's births on reaching each age, or its "
            "offspring found at the next census"
        )
        if isinstance(first := column.cells[0], Decimal) and first:
            unused = [column.option("unused")] * ("death rate" in column.meanings)
            raise InputError(
                f"births at age 0 must be 0, and {column.heading!r} has {first}: a newborn cannot "
                "breed at the moment of its birth. It may hold the offspring found at the next "
                f"census{', or death rates' * len(unused)}. "
                + remedy(column.option("maternity"), *unused)
            )
        if "maternity" in column.meanings:
            raise InputError(f"{doubt}. {choices}")
        if "hx" in self.keys and key(column.heading) == "mx":
            warn(f"{self.origin}: {doubt}, as in Rage. It was read as births. {choices}")
        return "births"


def _several(columns: list[Column], role: str) -> InputError:
    headings = [x.heading for x in columns]
    advice = remedy(*(x.option(role) for x in columns))
    if len({*headings}) < len(headings):
        advice = "Of tables side by side, pick one with the option range, as in FILE,range=A1:C20."
    return InputError(f"the columns {listing(headings)} all give {role}. {advice}")


def _is_twin(column: Column, source: Column) -> bool:
    """Whether it differs from the source, is as likely to be meant, and is on the same scale."""
    firsts = [x.cells[0] for x in (column, source)]
    is_alike = source.meanings[0] in SOURCES[2:] or firsts[0] == firsts[1]
    return is_alike and column.is_usual == source.is_usual and column.cells != source.cells


def _divided(cell: Cell, scale: int) -> Cell:
    if isinstance(cell, str):
        return f"({cell})/{scale}"
    return None if cell is None else cell.scaleb(1 - len(str(scale)))


def _sure_meaning(column: Column) -> str:
    """The one meaning that the heading and the first number leave; else ""."""
    meanings, first = column.meanings, column.cells[0]
    if len(meanings) == 1:
        return meanings[0]
    if not meanings or not isinstance(first, Decimal):
        return ""
    if "width" in meanings:
        return "counts" if column.is_usual or len({*column.numbers}) > 2 else ""
    if first < 1:
        return "survival" if "survival" in meanings else ""
    if meanings[0] == "survivorship":
        return "survivorship" if first.normalize().as_tuple().digits == (1,) else ""
    return "counts" if "counts" in meanings and first > 100 else ""
