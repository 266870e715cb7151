"""One matrix of a model, read from rows, an array, a table or arcs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from symdemog._errors import InputError, listing, located, unknown
from symdemog._formula.tree import Formula, exact, number
from symdemog._formula.values import to_formula

Cell = tuple[int, int]

# For files, where a few bytes can ask for a matrix that fills the memory.
MOST_STAGES = 2_000
# For arcs and sparse matrices, which are held as dense ones: 3.2 GB each at this size.
MOST_SPARSE_STAGES = 20_000


@dataclass(frozen=True, eq=False)
class Entries:
    """Plain numbers in ``numbers`` (NaN where missing), and all else in ``formulas``.

    ``numbers`` is 0 in a cell that holds a formula. A large numeric matrix is thus one array.
    """

    numbers: np.ndarray
    formulas: Mapping[Cell, Formula]

    @property
    def pattern(self) -> np.ndarray:
        """Where an entry is not identically zero."""
        pattern = self.numbers != 0
        for cell in self.formulas:
            pattern[cell] = True
        return pattern

    @cached_property
    def totals(self) -> tuple[float, ...]:
        """The sum of the plain numbers in each column."""
        return tuple(np.nansum(self.numbers, axis=0).tolist())

    def cells(self) -> Iterator[tuple[Cell, Formula | None]]:
        """Each entry that is not zero, column by column; None stands for a missing one."""
        for column, row in np.argwhere(self.pattern.T).tolist():
            value = float(self.numbers[row, column])
            plain = None if math.isnan(value) else number(exact(value), _shortest(value))
            yield (row, column), self.formulas.get((row, column), plain)

    def replaced(self, changes: Mapping[Any, Formula]) -> Entries:
        """With formulas in some cells."""
        numbers = self.numbers.copy()
        for cell in changes:
            numbers[cell] = 0
        return Entries(numbers, {**self.formulas, **changes})

    def for_file(self, stages: Sequence[str]) -> Any:
        """As arcs, or as rows if a stage's name holds an arrow."""
        cells, places = dict(self.cells()), range(len(stages))
        if any("->" in stage or "→" in stage for stage in stages):
            return [[cells.get((i, j), 0) for j in places] for i in places]
        return {arc(stages, cell): value for cell, value in cells.items()}


def arc(stages: Sequence[str], cell: Cell) -> str:
    """A cell's name, ``"from -> to"``."""
    return f"{stages[cell[1]]} -> {stages[cell[0]]}"


def cell_name(stages: Sequence[str], cell: Cell) -> str:
    return f'"{arc(stages, cell)}" (row {cell[0] + 1}, column {cell[1] + 1})'


def quoted_arcs(arcs: Iterable[str]) -> str:
    return listing((f'"{text}"' for text in arcs), most=6)


def too_many_stages() -> InputError:
    return InputError(f"the matrix is above the limit of {MOST_STAGES:,} stages for a file.")


def _check_room(size: int) -> None:
    if size > MOST_SPARSE_STAGES:
        raise InputError(
            f"{size:,} stages are above the limit of {MOST_SPARSE_STAGES:,}. Every matrix is held "
            f"with its zeros, so this one would take {8e-9 * size**2:,.1f} GB. Use fewer stages."
        )


def read_stages(stages: Any) -> tuple[str, ...]:
    if isinstance(stages, str | Mapping) or not hasattr(stages, "__iter__"):
        raise InputError('expected a list of names, such as ["seed", "adult"].')
    names = tuple(str(stage).strip() for stage in stages)
    if not names or "" in names:
        raise InputError("every stage needs a name, and a model needs at least one stage.")
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise InputError(f"{twice!r} is listed twice. Give each stage its own name.")
    return names


def implied_stages(matrices: Mapping[str, Any], origin: str) -> tuple[str, ...]:
    """The stages when none are listed: from labels, else from arcs, else "1", "2", ..."""
    for matrix in matrices.values():
        if isinstance(matrix, pd.DataFrame) and (labels := table_labels(matrix)):
            return read_stages(labels[1])
    positional = {part: m for part, m in matrices.items() if not isinstance(m, Mapping)}
    for part, matrix in positional.items():
        with located(", ".join(filter(None, (origin, part)))):
            return tuple(str(index + 1) for index in range(len(rows_of(matrix))))
    names: dict[str, None] = {}
    for part, arcs in matrices.items():
        with located(", ".join(filter(None, (origin, part)))):
            for key in arcs:
                names |= dict.fromkeys(arc_ends(key, ()))
    numbered = all(name.isdecimal() for name in names)
    return read_stages(sorted(names, key=int) if numbered else list(names))


def read_entries(matrix: Any, stages: Sequence[str], place: str) -> Entries:
    """Read a matrix over ``stages``. ``place`` names it in messages."""
    size = len(stages)
    with located(place):
        if isinstance(matrix, Mapping):
            _check_room(size)
            cells = _arc_cells(matrix, stages)
        else:
            is_table = isinstance(matrix, pd.DataFrame)
            rows = rows_of(_aligned(oriented(matrix), stages) if is_table else matrix)
            _check_square(rows, size)
            if (plain := _plain_numbers(rows)) is not None:
                plain.flags.writeable = False
                return Entries(plain, {})
            cells = {(i, j): value for i, row in enumerate(rows) for j, value in enumerate(row)}
    numbers, formulas = np.zeros((size, size)), {}
    for cell, value in cells.items():
        if type(value) is int and value == 0:
            continue
        if type(value) is float and abs(value) <= 1e300:
            numbers[cell] = value or 0
            continue
        with located(f'{place}, "{arc(stages, cell)}"'):
            formula = to_formula(value)
        if formula is None:
            numbers[cell] = math.nan
        elif _is_plain(formula):
            numbers[cell] = formula.value
        else:
            formulas[cell] = formula
    numbers.flags.writeable = False
    return Entries(numbers, formulas)


def _shortest(value: float) -> str:
    return repr(value).removesuffix(".0")


def _is_plain(formula: Formula) -> bool:
    """Whether a float holds all there is to this entry, its last typed digit included."""
    if formula.kind != "number" or abs(formula.value) > 1e300:
        return False
    value = float(formula.value)
    typed = formula.text in (None, repr(value), _shortest(value))
    return formula.value == 0 or (typed and exact(value) == formula.value)


def _plain_numbers(rows: Any) -> np.ndarray | None:
    if isinstance(rows, np.ndarray):
        plain = rows.dtype == np.float64 or rows.dtype.kind in "iu"
    else:
        plain = all(
            isinstance(value, float) or (type(value) is int and abs(value) < 2**53)
            for row in rows
            for value in row
        )
    if not plain:
        return None
    numbers = np.array(rows, dtype=float)
    return None if np.isinf(numbers).any() else numbers


def rows_of(matrix: Any) -> Any:
    if isinstance(matrix, str | PathLike):
        raise InputError("expected a list of rows, or arcs. For a file or text, use sd.load.")
    if _is_sparse(matrix):
        _check_room(max(matrix.shape))
    if isinstance(matrix, pd.DataFrame):
        if matrix.shape[1] == matrix.shape[0] + 1:
            raise InputError(
                "the table has one more column than rows. If the first holds the names of the "
                "stages, read it with index_col=0, or give the file to sd.load."
            )
        matrix = matrix.to_numpy()
    elif hasattr(matrix, "toarray"):
        matrix = matrix.toarray()
    elif isinstance(matrix, np.ma.MaskedArray):
        matrix = matrix.tolist()
    if isinstance(matrix, np.ndarray) and matrix.ndim == 2 and matrix.size:
        return np.asarray(matrix)
    rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
    if not isinstance(rows, list | tuple) or not rows:
        raise InputError('expected a list of rows, or arcs such as {"seed -> adult": 0.1}.')
    for index, row in enumerate(rows):
        if not isinstance(row, list | tuple | np.ndarray | pd.Series):
            raise InputError(f"row {index + 1} is not a list. Write [[a, b], [c, d]].")
    return rows


def _is_sparse(matrix: Any) -> bool:
    """Whether it is one of SciPy's sparse matrices, pandas' or SymPy's."""
    if isinstance(matrix, pd.DataFrame):
        return any(isinstance(kind, pd.SparseDtype) for kind in matrix.dtypes)
    return hasattr(matrix, "shape") and (hasattr(matrix, "toarray") or hasattr(matrix, "todok"))


def _check_square(rows: Any, size: int) -> None:
    if len(rows) != size:
        raise InputError(f"has {len(rows)} rows, but the model has {size} stages.")
    for index, row in enumerate(rows):
        if len(row) != size:
            raise InputError(
                f"row {index + 1} has {len(row)} entries, not {size}. "
                "The matrix must be square; write 0 where there is no transition."
            )


def oriented(table: pd.DataFrame) -> pd.DataFrame:
    """With its columns as "from", if the names of its axes say otherwise, as a crosstab's may."""
    rows, columns = (str(axis.name).strip().lower() for axis in table.axes)
    return table.T if rows == "from" or columns == "to" else table


def table_labels(table: pd.DataFrame) -> tuple[list[str], list[str]] | None:
    """Row and column labels. An axis numbered from 0 has none, and takes the other's."""
    rows, columns = (
        None if list(axis) == list(range(len(axis))) else [str(label).strip() for label in axis]
        for axis in table.axes
    )
    either = rows or columns
    return (rows or either, columns or either) if either else None


def _aligned(table: pd.DataFrame, stages: Sequence[str]) -> Any:
    labels = table_labels(table)
    if labels is None or table.shape[0] != table.shape[1]:
        return table
    for axis, kind in zip(labels, ("row", "column")):
        if sorted(axis) != sorted(stages):
            raise InputError(
                f"the {kind} labels ({listing(axis)}) are not the stages ({listing(stages)}). "
                "Rename them, or pass table.to_numpy() to go by position."
            )
    rows, columns = ([axis.index(stage) for stage in stages] for axis in labels)
    return table.iloc[rows, columns]


def arc_ends(key: Any, stages: Sequence[str]) -> tuple[str, str]:
    if isinstance(key, tuple) and len(key) == 2:
        return str(key[0]), str(key[1])
    pieces = str(key).replace("→", "->").split("->")
    splits = [
        ("->".join(pieces[:cut]).strip(), "->".join(pieces[cut:]).strip())
        for cut in range(1, len(pieces))
    ]
    if len(splits) > 1:  # a stage's own name holds an arrow
        splits = [ends for ends in splits if set(ends) <= set(stages)]
    if len(splits) != 1 or "" in splits[0]:
        raise InputError(f'{key!r} is not an arc. Write "from -> to".')
    return splits[0]


def _arc_cells(arcs: Mapping[Any, Any], stages: Sequence[str]) -> dict[Cell, Any]:
    position = {stage: index for index, stage in enumerate(stages)}
    cells: dict[Cell, Any] = {}
    for key, value in arcs.items():
        source, target = arc_ends(key, stages)
        for stage in (source, target):
            if stage not in position:
                with located(f'"{source} -> {target}"'):
                    raise unknown("stage", stage, stages)
        if (cell := (position[target], position[source])) in cells:
            raise InputError(f'"{source} -> {target}" is given twice. Write the sum once.')
        cells[cell] = value
    return cells
