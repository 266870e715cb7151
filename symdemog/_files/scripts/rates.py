"""The named numbers of a script, which become parameters.

A cell refers to a rate by its number, as `#3`, since a script may use one name for several rates.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from symdemog._errors import InputError
from symdemog._files.scripts.arrays import QUOTE, Array, Items, Value, bracketed, vector
from symdemog._formula.names import quoted
from symdemog._formula.parser import parse
from symdemog._model.entries import MOST_STAGES

# The marks: # a rate; % an entry of a vector; ! the same, once it is taken out or computed with;
# ? a name that has no value yet.
_REFERENCE = re.compile(r"`([#%!?])([^`]+)`")
_NUMBER = re.compile(r"[\d.]+(?:[eE][-+]?\d+)?")
_NO_RATES = ("NA", "TRUE", "FALSE")


class Rate(NamedTuple):
    """``name`` is ``s`` and ``full_name`` is ``wet_s`` for what R calls ``wet$s``."""

    name: str
    full_name: str
    cell: str
    line: int


def free(name: str) -> str:
    return f"`?{name}`"


def free_names(cells: Iterable[str]) -> set[str]:
    return {key for x in cells for mark, key in _REFERENCE.findall(x) if mark == "?"}


def singled(cell: str) -> str:
    return cell.replace("`%", "`!")


class Rates:
    def __init__(self) -> None:
        self.rates: list[Rate] = []
        self.numbers: dict[str, float] = {}

    def named(self, value: Value, name: str, line: int, owner: str = "") -> Value:
        """``value`` as it is kept under a name: its numbers are rates from now on."""
        full = f"{owner}_{name}" if owner else name
        if isinstance(value, Items):
            items = [
                self.named(x, key or f"{name}_{k}", line, full if key else "")
                if isinstance(x, Array | Items)
                else x
                for k, (key, x) in enumerate(zip(value.names, value.values), 1)
            ]
            return Items(items, value.names)
        if value.code or not value.is_vector or value.cells.size > MOST_STAGES:
            return replace(value, cells=value.cells.copy())
        cells = value.flat
        for k, (cell, key) in enumerate(zip(cells, value.labels(0) or [""] * len(cells))):
            if len(cells) == 1 and not key:
                cells[k] = self._added("#", Rate(name, full, cell, line))
            elif key and value.cells.ndim == 1:
                cells[k] = self._added("%", Rate(key, f"{full}_{key}", cell, line))
            elif "`" not in cell and not (_NUMBER.fullmatch(cell) and not float(cell)):
                cells[k] = self._added("%", Rate(f"{name}_{k + 1}", f"{full}_{k + 1}", cell, line))
        return replace(value, cells=vector(cells).cells.reshape(value.cells.shape))

    def _added(self, mark: str, rate: Rate) -> str:
        match = _REFERENCE.fullmatch(rate.cell)
        is_same = match and match[1] != "?" and self.rates[int(match[2])].name == rate.name
        if is_same or rate.cell[0] == QUOTE or rate.cell in _NO_RATES[1:]:
            return rate.cell
        self.rates.append(rate)
        return f"`{mark}{len(self.rates) - 1}`"

    def number(self, cell: str) -> float:
        """The value of a cell, for a size or an index."""
        if cell not in self.numbers:
            if _NUMBER.fullmatch(cell) or cell in ("TRUE", "FALSE"):
                return float({"TRUE": "1", "FALSE": "0"}.get(cell, cell))
            if names := free_names([cell]) or {cell} & {"NA"}:
                raise InputError(f"{min(names)} has no value, and a size or an index needs one.")
            formula = parse(bracketed(cell, 1))
            found = formula.value_at(lambda key: self.number(self.rates[int(key[1:])].cell))
            self.numbers[cell] = float(found)
        return self.numbers[cell]

    def spelled(
        self, cells: set[str], late: Callable[[str], str | None]
    ) -> tuple[dict[str, str], list[Rate]]:
        """The formula of each cell, and the parameters that they use.

        ``late`` gives the cell of a name that had no value where it was used. Vectors that are
        only pasted in whole stay plain numbers: they are rows or columns, not rates.
        """
        bound: dict[str, str | None] = {}
        used: dict[int, str] = {}
        pending, marks = list(cells), set()
        while pending:
            for mark, key in _REFERENCE.findall(pending.pop()):
                marks.add(mark)
                if mark == "?" and key not in bound:
                    bound[key] = late(key)
                    pending.append(bound[key] or "")
                elif mark != "?" and int(key) not in used:
                    used[int(key)] = mark
                    pending.append(self.rates[int(key)].cell)
        kept = [k for k in sorted(used) if used[k] == "#" or "!" in marks]
        names = self._distinct(kept, {key for key, cell in bound.items() if cell is None})

        def spell(cell: str) -> str:
            def one(match: re.Match[str]) -> str:
                mark, key = match.groups()
                if mark == "?":
                    return spell(bound[key] or "") or (key if "(" in key else quoted(key))
                if int(key) in names:
                    return quoted(names[int(key)])
                inner = spell(self.rates[int(key)].cell)
                return inner if match[0] == cell else bracketed(inner)

            return _REFERENCE.sub(one, cell)

        rates = [
            self.rates[k]._replace(name=names[k], cell=spell(self.rates[k].cell)) for k in kept
        ]
        return {cell: spell(cell) for cell in cells}, rates

    def _distinct(self, kept: list[int], taken: set[str]) -> dict[int, str]:
        """A name for each rate. Of several with one name, the last keeps it."""
        counts = Counter([*taken, *(self.rates[k].name for k in kept)])
        names = {}
        for k in reversed(kept):
            rate = self.rates[k]
            name = rate.name if counts[rate.name] == 1 else rate.full_name
            while name in taken:
                name += f"_line{rate.line}"
            names[k] = name
            taken.add(name)
        return names
