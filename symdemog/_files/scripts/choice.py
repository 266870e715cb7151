"""Which of the matrices in a script or a data file is meant, and its cells as a block."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from symdemog._errors import InputError, listing, located, unknown
from symdemog._files.matrices.blocks import Block, collected, part_named
from symdemog._files.options import AS_SERIES, remedy
from symdemog._files.rows import Row
from symdemog._files.scripts.arrays import QUOTE, Array, Items, Value
from symdemog._model.base import PARTS

Path = tuple[str, ...]
# Starts the name of a value that a script assigns to no variable.
NAMELESS = "line "


class Found(NamedTuple):
    """A matrix, or why it cannot be read. ``path`` is the variable, and the way down its lists."""

    path: Path
    array: Array | InputError
    line: int = 1

    @property
    def title(self) -> str:
        return _title(self.path)

    @property
    def part(self) -> str | None:
        part = part_named(self.path[-1]) if self.path else None
        return part if part in PARTS else None


def matrices_in(value: Value | InputError, path: Path, line: int = 1) -> Iterator[Found]:
    """The square matrices in a value, however deep, and the parts of a model that are damaged."""
    if isinstance(value, InputError):
        if Found(path, value).part:
            yield Found(path, value, line)
    elif isinstance(value, Items):
        for k, (name, inner) in enumerate(zip(value.names, value.values), 1):
            is_own = name and value.names.count(name) == 1
            yield from matrices_in(inner, (*path, str(name if is_own else k)), line)
    elif value.cells.ndim > 2:
        shape = value.cells.shape
        # R and MATLAB stack matrices along the last axis, and samplers along the first.
        axis = 0 if len(shape) == 3 and shape[0] != shape[1] == shape[2] else len(shape) - 1
        kept = tuple(value.labels(k) for k in range(len(shape)) if k != axis)
        for k in range(shape[axis] if axis == 0 or shape[0] == shape[1] else 0):
            name = labels[k] if (labels := value.labels(axis)) else str(k + 1)
            layer = Array(np.moveaxis(value.cells, axis, 0)[k], kept, value.corner)
            yield from matrices_in(layer, (*path, name), line)
    elif (
        (array := with_row_labels(value)).is_square
        and array.cells.size > 1
        and not _has_text(array)
    ):
        yield Found(path, array, line)
    elif len(path) > 1 and Found(path, value).part and not value.is_vector:
        yield Found(path, value, line)


def _has_text(array: Array) -> bool:
    return array.is_frame and any(str(cell).startswith(QUOTE) for cell in array.cells[0])


def with_row_labels(array: Array) -> Array:
    """A data frame whose first column names the stages, with those as the names of its rows."""
    cells, top = array.cells, array.labels(1)
    if not (array.is_frame and top and cells.shape[1] == len(cells) + 1):
        return array
    if not all(str(cell).startswith(QUOTE) for cell in cells[:, 0]):
        return array
    return Array(cells[:, 1:], ([cell[1:] for cell in cells[:, 0]], top[1:]), top[0].lower())


def named(found: list[Found], wanted: str, origin: str) -> list[Found]:
    """The matrix of that name, or those in the list of that name. Outer names may be left out.

    Several are joined by "+", as in ``matU+matF``.
    """
    if "+" in wanted.strip("+") and not any("+" in x.title for x in found):
        return [x for name in wanted.split("+") for x in named(found, name.strip(), origin)]
    for fold in (str, str.casefold):
        words = _words(fold(wanted))
        paths = [_words(fold(x.title)) for x in found]
        for starts in (range(1), range(1, max(map(len, paths), default=0))):
            fits = [
                x
                for x, path in zip(found, paths)
                if any(path[k : k + len(words)] == words for k in starts)
            ]
            exact = [x for x in fits if fold(x.title) == fold(wanted)]
            if fits and words:
                return exact or fits
    with located(origin):
        raise unknown("matrix", wanted, [x.title for x in found])


def _words(title: str) -> list[str]:
    """``sites$north``, ``sites[["north"]]`` and ``sites.north`` are one path."""
    return [word for word in re.split(r"""[$@/.,:()\[\]{}"'`]+""", title) if word.strip()]


def _title(path: Path) -> str:
    return "$".join(path)


def one_model(found: list[Found], origin: str, is_data: bool = True) -> dict[str, Found]:
    """One matrix, or the parts of one model, each under the name of its block.

    popbio's lists call the survival matrix T. Among a script's variables that says too little.
    """
    owners = {x.path[:-1] for x in found}
    names = [x.path[-1] if x.path else "" for x in found]
    if {"T", "F"} <= set(names) and (is_data or owners != {()}):
        names = ["survival" if name == "T" else name for name in names]
    is_split = len(owners) == 1 and all(part_named(name) in PARTS for name in names)
    if len(found) > 1 and not is_split:
        choices = list(dict.fromkeys(_choice(x, found) for x in found))
        raise InputError(
            f"{origin}: there are several matrices ({listing(choices)}). "
            f"{remedy(f'matrix={choices[0]}')} Those named survival, fertility and clonal, or "
            "matU, matF and matC, make one model." + AS_SERIES
        )
    return dict(zip(names, found))


def series_of(
    found: list[Found], origin: str, spell: Callable[[Any], str], left_out: list[str]
) -> list[Block]:
    """Every matrix or model, in a group of its name. If some are in a list, only those count."""
    listed = [x for x in found if len(x.path) > 1]
    left_out = left_out + [x.title for x in found if listed and len(x.path) < 2]
    found = listed or found
    owners = [x.path[:-1] if x.part or x.path[-1:] == ("T",) else x.path for x in found]
    if not all(owners) or len(set(owners)) == 1:
        owners = [x.path for x in found]
    if len(lists := list(dict.fromkeys(_title(owner[:-1]) for owner in owners))) > 1:
        choice = next(filter(None, lists)).replace("$", "/")
        raise InputError(
            f"{origin}: there are several lists of matrices ({listing(filter(None, lists))}). "
            + remedy(f"matrix={choice}")
        )
    blocks: list[Block] = []
    for number, owner in enumerate(dict.fromkeys(owners), 1):
        own = one_model([x for x, its in zip(found, owners) if its == owner], origin)
        name = str(number) if not owner or owner[-1].startswith(NAMELESS) else owner[-1]
        for block in blocks_of(own, origin, spell, None, left_out * (number == 1)):
            blocks.append(
                replace(block, name=block.name * (owner not in [x.path for x in found]), group=name)
            )
    return blocks


def _choice(one: Found, found: list[Found]) -> str:
    """The shortest way to ask for a matrix or its model. A shell would misread ``$``."""
    path = one.path
    has_others = len({x.path[:-1] for x in found}) > 1
    if has_others and len(path) > 1 and (one.part or path[-1] == "T"):
        path = path[:-1]
    if len(path) > 1 and all(x.path[0] == path[0] for x in found):
        path = path[1:]
    return "/".join(path)


def blocks_of(
    chosen: dict[str, Found],
    origin: str,
    spell: Callable[[Any], str],
    wanted: str | None,
    left_out: list[str],
) -> list[Block]:
    """``wanted`` is the option ``matrix``, which the blocks must answer to."""
    blocks: list[Block] = []
    for name, found in chosen.items():
        if isinstance(array := found.array, InputError):
            raise array
        left, top = array.labels(0), array.labels(1)
        rows = [[spell(cell) for cell in row] for row in array.cells.tolist()]
        rows = [[label, *row] for label, row in zip(left, rows)] if left else rows
        rows = [[array.corner] * bool(left) + top, *rows] if top else rows
        labels = [["none", "columns"], ["rows", "both"]][bool(left)][bool(top)]
        cells = collected((Row(found.line, row) for row in rows), origin)
        group = _title(tuple(x for x in found.path[:-1] if not x.startswith(NAMELESS)))
        if wanted and wanted != name:
            name, group = (name, wanted) if part_named(name) else (wanted, "")
        notes = ["there called T"] * ((name, *found.path[-1:]) == ("survival", "T"))
        if left_out and len(blocks) == len(chosen) - 1:
            notes.append(f"left out {listing(left_out, 6)}")
        blocks.append(Block(origin, cells, name, "=", labels, notes=tuple(notes), group=group))
    return blocks
