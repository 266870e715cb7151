"""A matrix of numbers as a model in vital rates: survival, growth, shrinkage and fecundity."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from symdemog._errors import InputError, MissingValueError, SymdemogError, located, warn
from symdemog._model.base import PARTS, SPLIT, BaseModel
from symdemog._model.entries import Cell, arc, read_entries
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import refuse_kind, require_one_matrix, with_reading

# A matrix without its zeros. None is a missing rate.
Rates = dict[Cell, Fraction | None]

_LETTERS = {"projection": "a", "fertility": "f", "clonal": "c"}


def parameterise(
    model: Any, *, reproduction: str | Sequence[str] | None = None, survive_to_breed: bool = False
) -> Model:
    """The same matrices, written in vital rates, for closed forms and lower-level sensitivities.

    With stages numbered from 1, ``s_j`` is the survival of stage j; ``g_j_i`` and ``r_j_i`` are
    the shares of its survivors that grow or shrink to stage i; ``f_j_i`` and ``c_j_i`` are its
    sexual and clonal offspring in stage i. Those who stay make up the rest; if none stay, those
    who go to the next stage that any go to. Zeros stay zeros, and every value is exact. With
    ``survive_to_breed`` only survivors reproduce, so a fertility is ``s_j*f_j_i``.

    ``model`` is a model or a projection matrix. A split into survival and reproduction is never
    guessed: without one, each entry becomes ``a_j_i``, unless ``reproduction`` says which entries
    are births, as "first row" or as arcs such as ``["3 -> 1"]``.

    >>> model = sd.parameterise([[0, 3], [0.2, 0.5]], reproduction="first row")
    >>> model.formulas()
         1      2
    1    0  f_2_1
    2  s_1    s_2
    >>> dict(model.parameters)
    {'s_1': 0.2, 's_2': 0.5, 'f_2_1': 3.0}
    """
    reading = model.reading if isinstance(model, BaseModel) else ""
    model = _as_model(model)
    given = {part: _rates(model, part) for part in model._entries}
    if reproduction is not None:
        given = _split(model, given, reproduction)
    elif "projection" in given and len(given) > 1:
        given = _usable(model, given)
    for part in given if reproduction is None else ():
        _refuse_damage(model, part)
    writer = _Writer()
    matrices = {}
    if "survival" in given:
        matrices["survival"] = writer.survival(given["survival"])
    elif survive_to_breed:
        raise InputError(
            "survive_to_breed needs a survival matrix. Give a split, or reproduction=."
        )
    for part in ("fertility", "clonal"):
        if part in given:
            matrices[part] = writer.entries(part, given[part], survive_to_breed)
    if "projection" in given and (whole := writer.whole(given, matrices)) is not None:
        matrices["projection"] = whole
    arcs: dict[str, Any] = {
        part: {(model.stages[j], model.stages[i]): text for (i, j), text in cells.items()}
        for part, cells in matrices.items()
    }
    written = Model(
        **arcs,
        stages=model.stages,
        parameters=writer.values,
        definitions=writer.definitions,
        name=model.name,
        source=model.source,
        description=model.description,
        _origin=model._parameters.origin,
    )
    return with_reading(written, reading)


def _as_model(given: Any) -> Model:
    if not isinstance(given, BaseModel):
        return Model(given)
    require_one_matrix(given)
    if isinstance(given, Model):
        return given
    matrices = {}
    for part in PARTS:
        try:
            matrices[part] = getattr(given, part)
        except MissingValueError:
            raise
        except (InputError, AttributeError):
            continue
    if not matrices or any(tuple(x.index) != given.stages for x in matrices.values()):
        remedy = "Give its matrices to sd.Model as numbers, and parameterise that."
        refuse_kind(given, "a model with named stages", remedy)
    return Model(**matrices, name=given.name, source=given.source, description=given.description)


def _rates(model: Model, part: str) -> Rates:
    rates: Rates = {}
    for cell, formula in model._entries[part].cells():
        value = None if formula is None else Fraction(formula.value_at(model._parameters.number))
        if value is None or value > 0:
            rates[cell] = value
    return rates


def _refuse_damage(model: Model, part: str) -> None:
    """A missing rate becomes a parameter without a value, but a negative one is an error."""
    try:
        model._complete(part)
    except MissingValueError:
        return


def _usable(model: Model, given: dict[str, Rates]) -> dict[str, Rates]:
    """Only the projection matrix, if the parts cannot account for it."""
    try:
        for part in SPLIT:
            for summand in model._summands(part):
                model._complete(summand)
    except SymdemogError as error:
        gaps = {part: {c for c, x in rates.items() if x is None} for part, rates in given.items()}
        if isinstance(error, MissingValueError) and gaps.pop("projection") == set().union(
            *gaps.values()
        ):
            # The same rates are missing from the whole and from the parts, so nothing is lost.
            return {part: rates for part, rates in given.items() if part != "projection"}
        warn(f"The split is not usable, so each entry became a parameter, a_from_to. {error}")
        return {"projection": given["projection"]}
    return given


def _split(model: Model, given: dict[str, Rates], reproduction: Any) -> dict[str, Rates]:
    with located("reproduction"):
        if "projection" not in given:
            raise InputError("the model is already split into survival and reproduction.")
        _refuse_damage(model, "projection")
        whole = given["projection"]
        if isinstance(reproduction, str) and reproduction == "first row":
            births = {cell for cell in whole if cell[0] == 0}
        else:
            listed = reproduction if isinstance(reproduction, list | tuple) else [reproduction]
            if not all(isinstance(text, str) and re.search("->|→", text) for text in listed):
                raise InputError('expected "first row", or arcs such as ["3 -> 1"].')
            marked = read_entries(dict.fromkeys(listed, 1), model.stages, "")
            births = {cell for cell, _ in marked.cells()}
        for cell in sorted(births.difference(whole)):
            raise InputError(f'the rate at "{arc(model.stages, cell)}" is 0. Write "from -> to".')
    return {
        "survival": {cell: x for cell, x in whole.items() if cell not in births},
        "fertility": {cell: x for cell, x in whole.items() if cell in births},
    }


class _Writer:
    """Turns rates into formulas, and collects the values of the names in them."""

    def __init__(self) -> None:
        self.values: dict[str, Fraction | None] = {}
        self.definitions: dict[str, Fraction] = {}

    def named(self, letter: str, cell: Cell, value: Fraction | None) -> str:
        self.values[name := _name(letter, cell)] = value
        return name

    def survival(self, rates: Rates) -> dict[Cell, str]:
        columns: dict[int, list[Cell]] = {}
        for cell in rates:
            columns.setdefault(cell[1], []).append(cell)
        for j, cells in columns.items():
            self.values[f"s_{j + 1}"] = _sum([rates[cell] for cell in cells])
        texts = {}
        for j, cells in columns.items():
            total = self.values[survival := f"s_{j + 1}"]
            rest = next((cell for cell in cells if cell[0] >= j), cells[-1])
            shares = []
            for cell in cells:
                if cell != rest:
                    letter = "g" if cell[0] > j else "r"
                    shares.append(self.named(letter, cell, _ratio(rates[cell], total)))
                    texts[cell] = f"{survival}*{shares[-1]}"
            texts[rest] = f"{survival}*(1 - {' - '.join(shares)})" if shares else survival
        return texts

    def entries(self, part: str, rates: Rates, survive: bool = False) -> dict[Cell, str]:
        texts = {}
        for cell, value in rates.items():
            # Where none survive, as in a stage that dies after it breeds, there is no such factor.
            if survive and (survival := f"s_{cell[1] + 1}") in self.values:
                name = self.named(_LETTERS[part], cell, _ratio(value, self.values[survival]))
                texts[cell] = f"{survival}*{name}"
            else:
                texts[cell] = self.named(_LETTERS[part], cell, value)
        return texts

    def whole(
        self, given: dict[str, Rates], parts: dict[str, dict[Cell, str]]
    ) -> dict[Cell, str] | None:
        """The projection matrix; None if it is just the sum of the parts.

        An entry that differs from that sum keeps its value through a constant, ``k_j_i``.
        """
        rates, texts = given["projection"], {}
        differs = not parts or any(cell not in rates for part in parts.values() for cell in part)
        for cell, value in rates.items():
            having = [part for part in parts if cell in parts[part]]
            if not having:
                texts[cell], differs = self.named("a", cell, value), True
                continue
            texts[cell] = " + ".join(parts[part][cell] for part in having)
            ratio = _ratio(value, _sum([given[part][cell] for part in having]))
            if ratio is None:
                self.values[factor := _name("k", cell)] = None
            elif abs(1 - 1 / ratio) > 1e-9:
                self.definitions[factor := _name("k", cell)] = ratio
            else:
                continue
            texts[cell], differs = f"{factor}*({texts[cell]})", True
        return texts if differs else None


def _name(letter: str, cell: Cell) -> str:
    return f"{letter}_{cell[1] + 1}_{cell[0] + 1}"


def _sum(values: list[Fraction | None]) -> Fraction | None:
    return None if None in values else sum(filter(None, values), Fraction(0))


def _ratio(a: Fraction | None, b: Fraction | None) -> Fraction | None:
    return None if a is None or b is None else a / b
