"""All the rates of an age-stage model: reading them together, and checking their values."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from symdemog._algebra.tolerances import MOST_SURVIVAL, ROUNDING
from symdemog._arguments import whole_number
from symdemog._errors import InputError, listing, located
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import Formula, name, number, reached
from symdemog._formula.values import check_name, to_formula
from symdemog._model.covariates import NEXT, Arithmetic, check_not_varying, in_numbers, read_names
from symdemog._model.entries import Entries, implied_stages, read_stages
from symdemog._model.kinds.age_stage.rounded_sums import NEGLIGIBLE, beyond_rounding
from symdemog._model.kinds.age_stage.tables import (
    AGE,
    Given,
    Places,
    Table,
    for_each_stage,
    is_cellwise,
    is_list,
    matrices_in,
    read_matrices,
    read_matrix,
    read_survival,
)

FINAL = "final_durations"
WEIGHTS = "switching_weights"
RATES = ("transitions", "survival", "switching", WEIGHTS, "fertility", FINAL)

_MOST_CELLS = 50_000_000
_MOST_SYMBOLS = 100_000


@dataclass(frozen=True, eq=False)
class AgeRates:
    """``ages`` counts the matrices T(a). ``last_age`` is None where a given N closes them.

    ``local`` holds the definitions that use age or a covariate, each after those that it uses.
    """

    stages: tuple[str, ...]
    ages: int
    last_age: str | None
    given: Mapping[str, Given]
    covariates: Mapping[str, np.ndarray]
    local: Mapping[str, Formula]

    @cached_property
    def tables(self) -> dict[str, Table]:
        return {word: Table.of(given, self.shape(word)) for word, given in self.given.items()}

    def shape(self, word: str) -> tuple[int, int, int]:
        # Those who are counted once more before they die may still breed.
        ages = 1 if word == FINAL else self.ages + (word == "fertility" and self.last_age == "die")
        return ages, 1 if word == "survival" else len(self.stages), len(self.stages)

    @cached_property
    def reserved(self) -> set[str]:
        """The names whose value depends on the cell."""
        return {AGE, *self.covariates, *(each + NEXT for each in self.covariates), *self.local}

    def places(self, word: str, parameters: Parameters) -> Places:
        return Places(parameters.place(word), self.stages, self.shape(word)[1])

    def names_in(self, formula: Formula) -> set[str]:
        """The names that a formula uses, also by way of local definitions."""
        return reached(formula.names, self.local)

    def value(self, word: str, formula: Formula, arithmetic: Arithmetic) -> Any:
        """A formula of a table: a scalar, or a vector over its positions."""
        cells = {}
        if used := self.names_in(formula) & self.reserved:
            positions = self.tables[word].formulas[formula]
            age, to, source = np.unravel_index(positions, self.shape(word))
            cells[AGE] = age + float(self.ages if word == FINAL else 0)
            for each, values in self.covariates.items():
                ends = {each: source, each + NEXT: to}
                cells |= {spelled: values[at] for spelled, at in ends.items() if spelled in used}
        return arithmetic.over(formula, self.local, cells)

    def numbers(self, word: str, parameters: Parameters) -> np.ndarray:
        """A table at the parameters' values: NaN where one has none. Refuses impossible rates."""
        table, known, places = self.tables[word], parameters.numbers, self.places(word, parameters)
        result = table.numbers.copy() if table.formulas else table.numbers
        arithmetic = in_numbers(parameters)
        for formula, positions in table.formulas.items():
            if not all(each in known for each in self.names_in(formula) - self.reserved):
                result.flat[positions] = np.nan
                continue
            with np.errstate(all="ignore"):
                values = self.value(word, formula, arithmetic)
            for position in positions[~np.isfinite(np.broadcast_to(values, positions.shape))]:
                raise InputError(f"{places[position]}: {formula} is undefined or too large.")
            result.flat[positions] = np.where((values > -ROUNDING) & (values < 0), 0, values)
        for position in np.flatnonzero(result < 0):
            raise InputError(
                f"{places[position]}: a rate cannot be negative ({result.flat[position]:.6g})."
            )
        return result

    @cached_property
    def rescaled(self) -> np.ndarray:
        """By age and stage: where switching is divided by its sum.

        Weights always are. So are rounded probabilities without parameters, since the gap would
        otherwise act as mortality that no one measured.
        """
        word = WEIGHTS if WEIGHTS in self.given else "switching"
        table = self.tables[word]
        if word == WEIGHTS:
            return ((table.numbers != 0) | table.uses(lambda f: f != number(0))).any(1)
        totals = self.numbers(word, Parameters({}, {}, {})).sum(1)
        return (np.abs(totals - 1) > ROUNDING) & (totals > 0)

    def doubts(self, parameters: Parameters) -> list[str]:
        """Raise for an inadmissible model; return a sentence for each doubt."""
        check_not_varying(parameters, self.reserved, "age or stage")
        numbers = {word: self.numbers(word, parameters) for word in self.given}
        if FINAL in numbers:
            for stage in np.flatnonzero(numbers[FINAL][0].diagonal() < 1):
                raise InputError(
                    f"{parameters.place(FINAL)}: the duration of stage {self.stages[stage]!r} for "
                    "those in it is below 1. It counts the present census, so it is at least 1."
                )
        alive = np.nansum(numbers["survival" if "survival" in numbers else "transitions"], axis=1)
        doubts = self._switching_doubts(numbers, parameters) if "survival" in numbers else []
        if (over := alive > MOST_SURVIVAL).any():
            doubts.append(
                f"Survival is more than 1 {self._where(over, alive)}. Columns are the "
                "stages that individuals come from: check for rounding, or offspring counted as "
                "survivors."
            )
        return doubts

    def _switching_doubts(self, numbers: dict[str, np.ndarray], named: Parameters) -> list[str]:
        word = WEIGHTS if WEIGHTS in numbers else "switching"
        totals = numbers[word].sum(1)
        wrong = totals == 0 if word == WEIGHTS else np.abs(totals - 1) > NEGLIGIBLE
        wrong &= (totals != 0) | (numbers["survival"][:, 0] != 0)
        for age, stage in np.argwhere(wrong).tolist():
            if beyond_rounding(numbers[word][age, :, stage], 1):
                raise InputError(
                    f"{named.place(word)}, age {age}, stage {self.stages[stage]!r}: the "
                    f"probabilities of switching sum to {totals[age, stage]:.10g}, not 1. Every "
                    "survivor goes to some stage: each column must sum to 1, staying included."
                )
        if not (kept := wrong & ~self.rescaled).any():
            return []
        return [
            f"Switching does not quite sum to 1 {self._where(kept, totals)}. It is used as given, "
            "so the gap acts as a change in survival. Write one probability as 1 minus the others."
        ]

    def _where(self, marked: np.ndarray, values: np.ndarray) -> str:
        cells = np.argwhere(marked).tolist()
        texts = (f"age {a} in stage {self.stages[j]!r} ({values[a, j]:.13g})" for a, j in cells)
        return f"at {listing(texts, most=5)}"


def read_age_rates(fields: Mapping[str, Any], origin: str) -> tuple[AgeRates, Parameters]:
    """From the arguments of ``AgeStageModel``."""
    prefix = f"{origin}, " if origin else ""
    if isinstance(fields["last_age"], str):
        fields = {**fields, "last_age": fields["last_age"].strip().lower()}
    raw = {word: fields[word] for word in RATES if fields[word] is not None}
    with located(origin):
        _check_choices(raw, fields["last_age"], fields["ages"])
    stages = _stages(fields, raw, origin)
    given = {
        word: read_matrices(raw[word], stages, prefix + word)
        for word in raw
        if word not in ("survival", FINAL)
    }
    counts = {word: len(x.layers) for word, x in given.items() if x.by_age and word != "fertility"}
    counts |= {} if fields["ages"] is None else {"ages": int(fields["ages"])}
    if "survival" in raw:
        known = next(iter(counts.values()), None)
        given["survival"] = read_survival(raw["survival"], stages, known, prefix + "survival")
        counts |= {"survival": len(given["survival"].layers)} if given["survival"].by_age else {}
    if FINAL in raw:
        given[FINAL] = Given((read_matrix(raw[FINAL], stages, prefix + FINAL),), False)
    with located(origin):
        ages = _count(counts, given, fields["last_age"], len(stages))
        if "transitions" not in given:
            given |= _symbols(given, ages, len(stages))
    given = {word: given[word] for word in RATES if word in given}
    covariates = _covariates(fields["covariates"], stages, prefix + "covariates")
    rates = AgeRates(stages, ages, fields["last_age"], given, covariates, {})
    return _with_names(rates, fields, origin)


def _check_choices(raw: Mapping[str, Any], last_age: Any, ages: Any) -> None:
    if "transitions" in raw and {"survival", "switching", WEIGHTS} & set(raw):
        raise InputError("give either transitions, or survival and switching, but not both.")
    if "switching" in raw and WEIGHTS in raw:
        raise InputError(f"give either switching or {WEIGHTS}, but not both.")
    if FINAL in raw and last_age is not None:
        raise InputError(f"give either last_age or {FINAL}, but not both.")
    if FINAL not in raw and not (isinstance(last_age, str) and last_age in ("repeat", "die")):
        raise InputError(
            ("" if last_age is None else f"last_age cannot be {reprlib.repr(last_age)}; ")
            + 'say what happens after the last age: last_age="repeat" (its rates go on for ever), '
            f'last_age="die", or {FINAL} (the stage durations N from then on).'
        )
    if ages is not None:
        whole_number(ages, "ages, the number of ages from age 0,", 1)


def _stages(fields: Mapping[str, Any], raw: Mapping[str, Any], origin: str) -> tuple[str, ...]:
    with located(f"{origin}, stages" if origin else "stages"):
        if fields["stages"] is not None:
            return read_stages(fields["stages"])
        listed = {word: matrices_in(raw[word]) for word in raw if word != "survival"}
        matrices = {
            f"{word}, age {age}" if by_age else word: matrix
            for word, (items, by_age) in listed.items()
            for age, matrix in enumerate(items)
            if is_cellwise(matrix)
        }
        if not matrices:
            raise InputError('list the stages, as in stages=["small", "large"].')
    return implied_stages(matrices, origin)


def _count(counts: Mapping[str, int], given: Mapping[str, Given], last_age: Any, size: int) -> int:
    if not counts:
        raise InputError("give the number of ages as ages=..., or a list with the rates of each.")
    if len(set(counts.values())) > 1:
        sizes = listing(f"{word} {count}" for word, count in counts.items())
        raise InputError(f"the numbers of ages differ: {sizes}.")
    ages = next(iter(counts.values()))
    if ages * size**2 > _MOST_CELLS:
        raise InputError(f"{ages:,} ages by {size} stages would not fit in memory. Use fewer.")
    fertility = given.get("fertility")
    if (
        fertility
        and fertility.by_age
        and len(fertility.layers) not in (ages, ages + (last_age == "die"))
    ):
        raise InputError(f"fertility has {len(fertility.layers)} ages, and the model has {ages}.")
    return ages


def _symbols(given: Mapping[str, Given], ages: int, size: int) -> dict[str, Given]:
    """Free symbols for whichever of survival and switching was left out."""

    def table(rows: int, spelled: str) -> Given:
        if ages * rows * size > _MOST_SYMBOLS:
            raise InputError(
                f"that would make {ages * rows * size:,} symbols. Give the rates as numbers or "
                "formulas; wrt='survival' or wrt='switching' then gives every sensitivity."
            )
        cells = [(i, j) for j in range(size) for i in range(rows)]
        layers = (
            {(i, j): name(spelled.format(a=a, i=i + 1, j=j + 1)) for i, j in cells}
            for a in range(ages)
        )
        return Given(tuple(Entries(np.zeros((rows, size)), layer) for layer in layers), True)

    made = {} if "survival" in given else {"survival": table(1, "p({a},{j})")}
    if "switching" not in given and WEIGHTS not in given:
        made["switching"] = (
            table(size, "q({a},{i},{j})") if size > 1 else Given((number(1),), False)
        )
    return made


def _covariates(given: Any, stages: tuple[str, ...], place: str) -> dict[str, np.ndarray]:
    if given is None:
        return {}
    if not hasattr(given, "items") or is_list(given):
        raise InputError(
            f'{place}: expected names with a value for each stage: {{"size": [1, 2]}}.'
        )
    covariates = {}
    for key, values in given.items():
        with located(f"{place}, {key}"):
            if (each := check_name(key, "covariate")) == AGE or each.endswith(NEXT):
                raise InputError(f"{AGE!r} and names that end in {NEXT!r} are taken. Rename it.")
            if hasattr(values, "axes") and list(values.index) == list(range(len(values))):
                values = list(values)
            formulas = [to_formula(value) for value in for_each_stage(values, stages)]
            numbers = [np.nan if f is None or f.names else f.value_at(float) for f in formulas]
            covariates[each] = np.array(numbers, dtype=float)
            if not np.isfinite(covariates[each]).all():
                raise InputError("a covariate is a number in every stage.")
    return covariates


def _with_names(
    rates: AgeRates, fields: Mapping[str, Any], origin: str
) -> tuple[AgeRates, Parameters]:
    """Tell parameters from the names whose value depends on the cell."""
    placed = (
        (f"{word}, age {age}" if given.by_age else word, formula)
        for word, given in rates.given.items()
        for age, _, formula in given.formulas()
    )
    local, named = read_names(fields, placed, rates.reserved, origin)
    rates = replace(rates, local=local)
    for word, given in rates.given.items():
        for _, cell, formula in given.formulas():
            if cell is None or word == "survival":
                with located(named.place(word)):
                    _check_destination(rates, word, formula)
    return rates, named


def _check_destination(rates: AgeRates, word: str, formula: Formula) -> None:
    moves = any(each + NEXT in rates.names_in(formula) for each in rates.covariates)
    if word == "survival" and moves:
        raise InputError(f"{formula} uses the next stage, but survival comes before switching.")
    has_destination = word in ("transitions", "fertility", FINAL) and len(rates.stages) > 1
    if has_destination and not moves and formula != number(0):
        raise InputError(
            f"{formula} does not say to which stage. Give a matrix, arcs such as "
            f'{{"from -> to": rate}}, or a formula that uses a covariate as in size{NEXT}.'
        )
