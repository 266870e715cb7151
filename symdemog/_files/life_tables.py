"""Life tables in CSV files and workbooks."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from symdemog._errors import InputError, listing, located
from symdemog._files.options import with_options
from symdemog._files.tables import read_table
from symdemog._files.text import PathLike
from symdemog._model.kinds.life_table import LETTERS, LifeTable, check_ages

_COLUMNS = (*LETTERS, "births")
# "sx" is left out: some books use it for counts, and others for one-step survival.
_HEADINGS = {
    **{word: word for word in ("age", *_COLUMNS)},
    **{"x": "age", "agex": "age", "count": "counts", "nx": "counts", "lx": "survivorship"},
    **{"px": "survival", "bx": "births", "mx": "births"},
}
_LIKE_BIRTHS = ("fx", "fertility", "fecundity", "maternity", "offspring", "birth")


def names_life_table(headings: Iterable[str]) -> bool:
    """Whether a table has a column of ages, and another that a life table has."""
    found = _meanings(headings)
    return "age" in found and len(found) > 1


def read_life_table(path: PathLike) -> LifeTable:
    """A table with a row for each age. A last age such as ``5+`` repeats for ever."""
    frame = read_table(path)
    found = _meanings(frame.columns)
    file = with_options(path)[0]
    with located(str(file)):
        for word, headings in found.items():
            if len(headings) > 1:
                raise InputError(f"the columns {listing(headings)} all give {word}. Keep one.")
        ways = [found[word][0] for word in LETTERS if word in found]
        if len(ways) != 1:
            has = f"has {' and '.join(ways)}" if ways else f"has only {listing(frame.columns)}"
            raise InputError(
                "a life table needs just one of the columns counts (nx), survivorship (lx) and "
                f"survival (px), and this {has}. Rename or remove a column."
            )
        for heading in () if "births" in found else frame.columns:
            if _plain(heading) in _LIKE_BIRTHS:
                raise InputError(
                    f"{heading!r} may hold the births on reaching each age, or the offspring found "
                    "at the next census. If the first, rename it births."
                )
        columns = {word: frame[headings[0]].tolist() for word, headings in found.items()}
        ages = [f"{age:g}" if isinstance(age, float) else str(age) for age in columns.pop("age")]
        last_age = "repeat" if ages[-1].endswith("+") else "die"
        ages[-1] = ages[-1].rstrip("+ ")
        check_ages([int(age) if age.isdecimal() else age for age in ages])
    return LifeTable(**columns, last_age=last_age, name=Path(file).stem, _origin=str(file))


def _meanings(headings: Iterable[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for heading in headings:
        if word := _HEADINGS.get(_plain(heading)):
            found.setdefault(word, []).append(heading)
    return found


def _plain(heading: str) -> str:
    return re.sub(r"[\s_().$]", "", str(heading)).lower()
