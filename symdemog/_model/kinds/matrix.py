"""The matrix population model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from symdemog._algebra.array import Array, as_array, place, stack, zeros
from symdemog._algebra.primitives import rates
from symdemog._algebra.tolerances import MOST_SURVIVAL, ROUNDING
from symdemog._errors import InputError, MissingValueError, SymdemogError, listing, located, unknown
from symdemog._formula.parameters import Parameters, to_sympy
from symdemog._formula.tree import Formula
from symdemog._model.base import PARTS, SPLIT, BaseModel, check_texts
from symdemog._model.display import rates_html
from symdemog._model.entries import (
    MOST_STAGES,
    Cell,
    Entries,
    arc,
    cell_name,
    implied_stages,
    quoted_arcs,
    read_entries,
    read_stages,
    too_many_stages,
)
from symdemog._model.protocol import (
    Finding,
    Key,
    Rate,
    file_fields,
    findings_of,
    formulas_of,
    names_used,
    numbers_of,
    rates_of,
    with_rates,
)
from symdemog._model.view import View, view_of


class Model(BaseModel):
    """A life cycle: stages, the rates between them, and values for the names in those rates.

    Entry ``[i, j]`` of a matrix is the contribution of stage ``j`` to stage ``i``, and
    ``projection = survival + fertility + clonal``. Give the parts, the whole, or both. A matrix
    is a list of rows, an array, a DataFrame, a SymPy matrix or ``{"from -> to": rate}``; a rate is
    a number, a formula, or None if it is missing.

    >>> model = sd.Model(
    ...     stages=["young", "adult"],
    ...     survival={"young -> adult": "s_0", "adult -> adult": "s"},
    ...     fertility={"adult -> young": "f"},
    ...     parameters={"s_0": 0.5, "s": 0.5, "f": 3},
    ... )
    >>> sd.growth_rate(model)
    1.5
    """

    _kind = "a matrix model"
    _class_name = "Model"
    _reuses = True
    _file_keys: ClassVar[tuple[str, ...]] = ("stages", *PARTS)
    _entries: Mapping[str, Entries]

    def __init__(
        self,
        projection: Any = None,
        *,
        survival: Any = None,
        fertility: Any = None,
        clonal: Any = None,
        stages: Sequence[Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        name: str = "",
        source: str = "",
        description: str = "",
        _origin: str = "",
    ) -> None:
        given = dict(zip(PARTS, (projection, survival, fertility, clonal)))
        given = {part: matrix for part, matrix in given.items() if matrix is not None}
        prefix = f"{_origin}, " if _origin else ""
        with located(_origin):
            if not given:
                raise InputError("a model needs a matrix: projection, or survival and fertility.")
            check_texts(name=name, source=source, description=description)
        if stages is None:
            names = implied_stages(given, _origin)
        else:
            with located(prefix + "stages"):
                names = read_stages(stages)
        if _origin and len(names) > MOST_STAGES:
            raise InputError(f"{_origin}: {too_many_stages()}")
        entries = {part: read_entries(m, names, prefix + part) for part, m in given.items()}
        written = (x for matrix in entries.values() for x in matrix.formulas.values())
        places: dict[str, str] = {}
        for part, matrix in entries.items():
            for cell, formula in matrix.formulas.items():
                for used in formula.names:
                    places.setdefault(used, f'{part}, "{arc(names, cell)}"')
        self._settle(
            name=name,
            source=source,
            description=description,
            stages=names,
            _entries=entries,
            _parameters=Parameters.read(parameters, definitions, places, _origin, written),
        )

    @property
    def projection(self) -> pd.DataFrame:
        """The projection matrix at the model's values. Columns are "from", rows are "to"."""
        return self._table("projection")

    @property
    def survival(self) -> pd.DataFrame:
        """The survival matrix at the model's values."""
        return self._table("survival")

    @property
    def fertility(self) -> pd.DataFrame:
        """The fertility matrix at the model's values."""
        return self._table("fertility")

    @property
    def clonal(self) -> pd.DataFrame:
        """The clonal matrix at the model's values; zero if only fertility was given."""
        return self._table("clonal")

    def formulas(self, matrix: str = "projection") -> pd.DataFrame:
        """The entries of a matrix as text, as they were written.

        >>> sd.example("recruitment").formulas().loc["breeder", "newborn"]
        'S_o*a_1'
        """
        texts = np.full((len(self.stages),) * 2, "0", dtype=object)
        for cell, terms in self._terms(matrix).items():
            parts = ["NA" if formula is None else str(formula) for formula in terms]
            texts[cell] = "NA" if "NA" in parts else " + ".join(parts)
        return pd.DataFrame(texts, self._stage_index, self._stage_index)

    def symbolic(self, matrix: str = "projection") -> Any:
        """A matrix for SymPy, in the symbols of ``form.expr``. A missing rate is ``nan``.

        The model's definitions are written out.

        >>> sd.Model(survival=[[0, 0], ["s_0", "s"]], fertility=[[0, "f"], [0, 0]]).symbolic()
        Matrix([
        [  0, f],
        [s_0, s]])
        """
        import sympy

        convert, result = to_sympy(self._parameters), sympy.zeros(len(self.stages))
        for cell, terms in self._terms(matrix).items():
            result[cell] = sympy.Add(*(sympy.nan if x is None else convert(x) for x in terms))
        return result

    @property
    def _written(self) -> tuple[str, ...]:
        return tuple(self._entries)

    def _terms(self, part: str) -> dict[Cell, list[Formula | None]]:
        """The rates that add up to each entry of ``part``; None for one that is missing."""
        terms: dict[Cell, list[Formula | None]] = {}
        for given in self._summands(part):
            for cell, formula in self._entries[given].cells():
                terms.setdefault(cell, []).append(formula)
        return terms

    def _summands(self, part: str) -> list[str]:
        """The given matrices that add up to ``part``."""
        if part not in PARTS:
            raise unknown("matrix", part, PARTS)
        if part in self._entries:
            return [part]
        breeds = "fertility" in self._entries or "clonal" in self._entries
        if part == "projection" and breeds and "survival" in self._entries:
            return [given for given in SPLIT if given in self._entries]
        if part in ("fertility", "clonal") and breeds:
            return []
        needed = "survival" if part == "survival" or breeds else "fertility"
        unsplit = set(self._entries) == {"projection"}
        needed = "survival apart from reproduction" if unsplit else f"the {needed} matrix"
        origin = self._parameters.origin
        raise InputError(
            (f"{origin}: " if origin else "") + f"this needs {needed}, and the model has only "
            f"{' and '.join(self._entries)}. Give both survival and fertility: "
            "the split is never guessed."
        )

    def _complete(self, part: str) -> Entries:
        """A given matrix, refused if a cell is missing."""
        entries = self._entries[part]
        if np.isnan(entries.numbers).any():
            row, column = np.argwhere(np.isnan(entries.numbers))[0].tolist()
            raise MissingValueError(
                f"{self._place(part, (row, column))}: the rate is missing. "
                "Give it a value, or a name to keep it as a parameter."
            )
        return entries

    def _place(self, part: str, cell: Cell) -> str:
        return self._parameters.place(part, cell_name(self.stages, cell))

    def _table(self, part: str) -> pd.DataFrame:
        total = np.zeros((len(self.stages),) * 2)
        for given in self._summands(part):
            for formula in self._entries[given].formulas.values():
                for used in formula.names:
                    self._parameters.number(used)
            total += self._numbers(given)
        return pd.DataFrame(total, self._stage_index, self._stage_index)

    def _numbers(self, part: str) -> np.ndarray:
        """A given matrix, NaN where a value is missing. Refuses undefined and negative rates."""
        entries, known = self._entries[part], self._parameters.numbers
        numbers = entries.numbers.copy()
        for cell, formula in entries.formulas.items():
            if not all(used in known for used in formula.names):
                numbers[cell] = np.nan
                continue
            value = float(formula.value_at(known.__getitem__))
            if not np.isfinite(value):
                raise InputError(
                    f"{self._place(part, cell)}: {formula} is undefined or too large"
                    f"{self._values_in(formula.names)}."
                )
            numbers[cell] = 0 if -ROUNDING < value < 0 and formula.names else value
        if (numbers < 0).any():
            row, column = np.argwhere(numbers < 0)[0].tolist()
            culprit, shown = entries.formulas.get((row, column)), f"{numbers[row, column]:.6g}"
            if culprit is not None and culprit.names:
                shown = f"{culprit} is {shown}{self._values_in(culprit.names)}"
            raise InputError(
                f"{self._place(part, (row, column))}: a rate cannot be negative ({shown})."
            )
        return numbers

    def _values_in(self, names: Sequence[str]) -> str:
        values = [f"{name} = {float(self._parameters.numbers[name]):.6g}" for name in names]
        return f" at {listing(values)}" if values else ""

    def _is_plainly_sound(self) -> bool:
        """Whether floats show that there is nothing to refuse or to doubt. This is quick."""
        known = self._parameters.floats.__getitem__
        for part, entries in self._entries.items():
            totals = list(entries.totals)
            for (_, column), formula in entries.formulas.items():
                # A huge rate may be a division by what is exactly 0.
                if not 0 <= (x := formula.in_floats(known)) < 1e12:
                    return False
                totals[column] += x
            if part == "survival" and not max(totals) <= 1 + ROUNDING:
                return False
        return "projection" not in self._entries or len(self._entries) < 3

    def _doubts(self) -> list[str]:
        if self._first is not None and self._is_plainly_sound():
            return []
        numbers = {part: self._numbers(part) for part in self._entries}
        doubts = []
        if "survival" in numbers:
            totals = np.nansum(numbers["survival"], axis=0)
            if (over := np.flatnonzero(totals > MOST_SURVIVAL)).size:
                where = listing(f"stage {self.stages[j]!r} ({totals[j]:.13g})" for j in over)
                doubts.append(
                    f"Survival sums to more than 1 in {where}. Columns are the stages that "
                    "individuals come from: check for rounding, or offspring counted as survivors."
                )
                across = np.nansum(numbers["survival"], axis=1).max()
                if totals.max() > 1.02 and across <= MOST_SURVIVAL:  # beyond rounding
                    doubts.append("No row sums to more than 1, so the matrix looks transposed.")
        if "projection" in numbers and "survival" in numbers and len(numbers) > 2:
            whole = numbers.pop("projection")
            gap = np.abs(whole - sum(numbers.values()))
            if (gap > 1e-9 * whole).any():
                row, column = np.unravel_index(np.nanargmax(gap), gap.shape)
                doubts.append(
                    "The projection matrix is not the sum of its parts: at "
                    f'"{arc(self.stages, (int(row), int(column)))}" they differ by '
                    f"{gap[row, column]:.3g}. The growth rate uses the projection matrix; "
                    "lifespans and lifetime reproduction use the parts."
                )
        return doubts

    def _contents(self) -> tuple[Any, ...]:
        matrices = tuple((part, tuple(e.cells())) for part, e in self._entries.items())
        return self.stages, matrices, self._named_contents()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._contents() == other._contents()

    def __hash__(self) -> int:
        return hash((self.stages, self._named_contents()))  # the matrices may be large

    def _outline(self) -> list[str]:
        return [*super()._outline(), ", ".join(self._entries)]

    def _html_matrices(self) -> list[str]:
        *_, last = self._entries
        return [
            f"<p>{part} (columns: from, rows: to)</p>{rates_html(self, part, part == last)}"
            for part in self._entries
        ]


class MatrixView(View):
    """The view of a ``Model``."""

    model: Model

    def given(self, part: str) -> Array:
        summands = [self._assembled(given) for given in self.model._summands(part)]
        return reduce(add, summands, zeros((self.size, self.size)))

    def entry_rates(self) -> list[Array]:
        return [self._rates(part) for part, e in self.model._entries.items() if e.formulas]

    def _rates(self, part: str) -> Array:
        formulas = self.model._entries[part].formulas
        places = [self.model._place(part, cell) for cell in formulas]
        return rates(stack([self.formula(formula) for formula in formulas.values()]), places)

    def _assembled(self, part: str) -> Array:
        entries = self.model._complete(part)
        numbers = as_array(entries.numbers)
        if not entries.formulas:
            return numbers
        positions = np.array([row * self.size + column for row, column in entries.formulas])
        return numbers + place(numbers.shape, [(positions, self._rates(part))])


view_of.register(Model, MatrixView)


@rates_of.register
def _(model: Model) -> dict[Key, Rate]:
    return {
        (part, cell): Rate(formula, f"{part}, {cell_name(model.stages, cell)}")
        for part, entries in model._entries.items()
        for cell, formula in entries.cells()
    }


@with_rates.register
def _(model: Model, changes: Mapping[Key, Formula], parameters: Parameters) -> Model:
    entries = {
        part: old.replaced({cell: x for (table, cell), x in changes.items() if table == part})
        for part, old in model._entries.items()
    }
    return model._changed(_entries=entries, _parameters=parameters)


@names_used.register
def _(model: Model) -> set[str]:
    # Without a look at each plain number, of which there may be millions.
    return {name for e in model._entries.values() for x in e.formulas.values() for name in x.names}


@numbers_of.register
def _(model: Model, part: str) -> np.ndarray:
    return sum(map(model._numbers, model._summands(part)), np.zeros((len(model.stages),) * 2))


@formulas_of.register
def _(model: Model, part: str) -> Mapping[Cell, Formula]:
    return model._entries[part].formulas


@findings_of.register
def _(model: Model) -> Iterator[Finding]:
    for part, entries in model._entries.items():
        cells = np.argwhere(np.isnan(entries.numbers).T)[:, ::-1].tolist()
        if not cells:
            continue
        arcs = tuple(arc(model.stages, cell) for cell in cells)
        where = (
            "throughout" if len(cells) == entries.numbers.size > 1 else f"at {quoted_arcs(arcs)}"
        )
        message = f"The {part} matrix is missing {where}. Whatever needs that matrix is refused."
        try:
            model._complete(part)
        except MissingValueError:
            yield Finding("missing_rate", message, arcs)
        except SymdemogError as error:
            yield Finding("damaged", str(error), arcs)


@file_fields.register
def _(model: Model) -> dict[str, Any]:
    matrices = {part: entries.for_file(model.stages) for part, entries in model._entries.items()}
    return {"stages": list(model.stages), **matrices}
