"""A model estimated from the fates and the offspring of marked individuals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
import pandas as pd

from symdemog._arguments import whole_number, with_known_keys
from symdemog._errors import InputError, listing, located, unknown, warn
from symdemog._formula.tree import number
from symdemog._model.builders.leslie import Naming, is_list
from symdemog._model.entries import MOST_STAGES, Entries, read_entries, read_stages, too_many_stages
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import file_fields, joint_covariance, joint_draws, with_reading

_DEAD = -1
_KEYS = ("stage", "fate", "count", "offspring")
# The most counts that a bootstrap holds at once.
_BLOCK = 2_000_000


class CensusModel(Model):
    """The model that a table of individuals gives, with the sampling covariance of its rates.

    ``census`` is a DataFrame with a row for each individual: its ``stage``, its ``fate`` at the
    next census (a stage, or ``dead``), and its offspring then. Those are in columns named after
    their stages; or ``offspring`` names one column for the first stage, or maps columns to stages.
    ``count`` names a column of how many individuals each row stands for.

    The share of stage j that goes to stage i is the parameter ``u_j_i``, and its mean offspring
    there ``f_j_i``. ``survival`` and ``fertility`` give rates that are known otherwise, as arcs. A
    stage that no row or arc starts from has missing rates. ``delta_method`` uses ``covariance``,
    and ``monte_carlo`` the ``bootstrap``. Caswell (2001), chapters 6 and 12.

    >>> table = {"stage": ["a", "a", "b", "b"], "fate": ["b", "dead", "b", "b"], "a": [0, 0, 1, 2]}
    >>> dict(sd.CensusModel(table, stages=["a", "b"]).parameters)
    {'u_1_2': 0.5, 'u_2_2': 1.0, 'f_2_1': 1.5}
    """

    _kind = "estimated from a census"
    _class_name = "CensusModel"
    _file_marks = ("census",)
    _file_keys = ("stages", "census", "survival", "fertility")
    # A row for each kind of individual: "stage", "fate", "count", and its offspring by position.
    _rows: pd.DataFrame
    # For each stage, the count of each kind, and what one of them adds to each parameter.
    _samples: list[tuple[np.ndarray, pd.DataFrame]]
    _known: dict[str, Any]

    def __init__(
        self,
        census: Any,
        *,
        stages: Sequence[Any] | None = None,
        stage: str = "stage",
        fate: str = "fate",
        offspring: str | Mapping[str, str] | None = None,
        count: str | None = None,
        dead: str | Sequence[str] = "dead",
        survival: Any = None,
        fertility: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        name: str = "",
        source: str = "",
        description: str = "",
        _origin: str = "",
    ) -> None:
        with located(_origin):
            naming = Naming(parameters, definitions)
            with located("census"):
                reader = _Reader(census, stages, stage, fate, dead)
                names, rows = reader.stages, reader.rows(offspring, count)
            if _origin and len(names) > MOST_STAGES:
                raise too_many_stages()
            given = {"survival": survival, "fertility": fertility}
            known = {k: _known_rates(x, names, k) for k, x in given.items() if x is not None}
        fixed = {part: dict(known[part].cells()) if part in known else {} for part in given}
        arcs: dict[str, dict[Any, Any]] = {part: {} for part in given}
        samples, estimates = [], {}
        for j in range(len(names)):
            own = rows[rows["stage"] == j]
            counts, columns = own["count"].to_numpy(), {}
            is_missing = own.empty and not any(j == c[1] for x in fixed.values() for c in x)
            for part, i in ((part, i) for part in given for i in range(len(names))):
                x = (own["fate"] == i) * 1.0 if part == "survival" else own.get(i, 0 * counts)
                if (i, j) in fixed[part] or is_missing:
                    arcs[part][names[j], names[i]] = fixed[part].get((i, j))
                elif x.any():
                    label = f"{'u' if part == 'survival' else 'f'}_{j + 1}_{i + 1}"
                    arcs[part][names[j], names[i]], columns[label] = label, x
                    estimates[label] = _estimate(counts, x.to_numpy(), part == "survival")
            samples += [(counts, pd.DataFrame(columns))] if columns else []
        if reader.has_no_births and fertility is None:
            del arcs["fertility"]
        self.__dict__.update(_rows=rows, _samples=samples, _reading=reader.reading)
        self.__dict__["_known"] = {part: x.for_file(names) for part, x in known.items()}
        super().__init__(
            **arcs,
            stages=names,
            parameters={k: x for k, x in estimates.items() if k not in naming.declared}
            | naming.given,
            definitions=definitions,
            name=name,
            source=source,
            description=description,
            _origin=_origin,
        )

    @property
    def covariance(self) -> pd.DataFrame:
        """The sampling covariances of the estimated parameters. Those of two stages are 0."""
        blocks = [x.T @ x.mul(n / n.sum() ** 2, axis=0) for n, x in self._deviations()]
        return pd.concat(blocks).fillna(0.0) if blocks else pd.DataFrame()

    def bootstrap(self, size: int = 10_000, *, seed: int = 0) -> pd.DataFrame:
        """The parameters from ``size`` resamplings of the individuals, within each stage.

        >>> table = {"stage": ["a"] * 4, "fate": ["a", "a", "a", "dead"]}
        >>> sorted(set(sd.CensusModel(table).bootstrap()["u_1_1"].round(9)))
        [0.0, 0.25, 0.5, 0.75, 1.0]
        """
        size, columns = whole_number(size, "size", 1, 10**8), {}
        random = np.random.default_rng(whole_number(seed, "seed", or_bool=True))
        for n, x in self._deviations():
            parts = np.array_split(np.arange(size), 1 + size * len(n) // _BLOCK)
            drawn = (random.multinomial(n.sum(), n / n.sum(), len(part)) for part in parts)
            moves = np.concatenate([each @ x.to_numpy() / n.sum() for each in drawn])
            for label, move in zip(x, moves.T):
                # Rounding must not carry a share past 0 or 1.
                draws = float(self._parameters.number(label)) + move
                columns[label] = np.where(abs(draws - draws.round()) < 1e-13, draws.round(), draws)
        return pd.DataFrame(columns) + 0.0

    def _deviations(self) -> list[tuple[np.ndarray, pd.DataFrame]]:
        """The samples about their means, scaled to any standard errors that were set since."""
        errors, found = pd.Series(self.standard_errors, dtype=float), []
        for n, x in self._samples:
            x = (x - n @ x / n.sum())[x.columns.intersection(errors.index)]
            own = (n @ x**2) ** 0.5 / n.sum()
            if len(varied := own.index[(own > 0) & (errors[own.index] > 0)]):
                found.append((n, (x * errors / own)[varied]))
        return found

    @classmethod
    def _from_file(cls, fields: dict[str, Any], origin: str) -> Self:
        census, place = fields.pop("census"), f"{origin}, census"
        if not isinstance(census, Mapping):
            raise InputError(f"{place}: expected a [table] of the columns {listing(_KEYS)}.")
        table = with_known_keys(census, _KEYS, place)
        if not isinstance(births := table.pop("offspring", {}), Mapping):
            raise InputError(f"{place}, offspring: expected a column for each stage of newborn.")
        table |= {f"offspring, {stage}": x for stage, x in births.items()}
        fields |= {"census": table, "count": "count" if "count" in table else None}
        fields["dead"] = _word_for_death(fields.get("stages"))
        fields["offspring"] = {f"offspring, {stage}": stage for stage in births}
        return with_reading(super()._from_file(fields, origin), "")


def _known_rates(matrix: Any, stages: Sequence[str], part: str) -> Entries:
    """An arc that is given as 0 is known too. In a whole matrix, 0 leaves the estimate."""
    entries = read_entries(matrix, stages, part)
    if not isinstance(matrix, Mapping):
        return entries
    named = read_entries(dict.fromkeys(matrix, 1), stages, part)
    zeros = {cell: number(0) for cell, _ in named.cells() if not entries.pattern[cell]}
    if zeros and not isinstance(entries.for_file(stages), Mapping):
        raise InputError(f"{part}: a known rate of 0 needs stages without an arrow in their names.")
    return entries.replaced(zeros)


def _word_for_death(stages: Any) -> str:
    """In a file. A stage may be called "dead", as that of standing trees is."""
    taken, word = {_label(x).casefold() for x in stages} if is_list(stages) else (), "dead"
    while word in taken:
        word += "_"
    return word


def _estimate(counts: np.ndarray, x: np.ndarray, is_share: bool) -> dict[str, Any]:
    size = int(counts.sum())
    total = math.fsum(counts * x)
    error = (counts @ (x - total / size) ** 2) ** 0.5 / size
    value = f"{int(total)}/{size}" if total.is_integer() else total / size
    return {"value": value, "se": error, "bounds": [0, 1 if is_share else None]}


def _label(value: Any) -> str:
    """Stages that are numbers come as floats in a column that has a gap."""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if is_whole else value).strip()


class _Reader:
    """The checks of a census table."""

    def __init__(self, census: Any, stages: Any, stage: str, fate: str, dead: Any) -> None:
        if isinstance(census, str):
            raise InputError("expected a table, as in sd.CensusModel(pd.read_csv(path)).")
        try:
            self.table = table = pd.DataFrame(census).rename(columns=_label)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"expected a table with a row for each individual ({error})."
            ) from None
        if table.empty or table.columns.has_duplicates:
            raise InputError("expected a row for each individual, and each column only once.")
        self.ends = {
            _label(x).casefold()
            for x in (dead if is_list(dead) or isinstance(dead, Set) else [dead])
        }
        self.now, self.then = (self.column(word).map(_label) for word in (stage, fate))
        if stages is None and getattr(kind := table[_label(stage)].dtype, "ordered", False):
            stages = kind.categories
        if stages is None:
            stages = dict.fromkeys([*self.now, *self.then])
            stages = [x for x in stages if x.casefold() not in self.ends]
            if len(stages) > 1:
                raise InputError(f"give the stages in their order, as in stages={stages[:12]}.")
        with located("stages"):
            if isinstance(stages, set | frozenset) or not np.iterable(stages):
                raise InputError('expected the names in their order, such as ["seed", "adult"].')
            living = [x for x in map(_label, stages) if x.casefold() not in self.ends]
            self.stages = read_stages(living if is_list(stages) else stages)

    def column(self, name: Any) -> pd.Series:
        if _label(name) not in self.table:
            raise unknown("column", name, self.table.columns)
        column = self.table[_label(name)].astype(object)
        for row in column.index[column.isna() | (column == "")]:
            raise InputError(
                f"row {row}, {name}: the cell is empty. Fill it in, or leave the row out: an "
                "individual that was lost is not dead, and no count is not 0."
            )
        return column

    def numbers(self, name: Any, whole: bool = False) -> np.ndarray:
        column = self.column(name)
        x = pd.to_numeric(column.map(str).replace({"True": "1", "False": "0"}), errors="coerce")
        x = x.to_numpy(float)
        with np.errstate(invalid="ignore"):
            wrong = ~((x >= 0) & (x < 1e15)) | (whole & (x % 1 != 0))
        for row, cell in column[wrong].items():
            kind = "a whole number" if whole else "a number"
            raise InputError(f"row {row}, {name}: expected {kind}, 0 or more, not {cell!r}.")
        return x

    def positions(self, labels: pd.Series, may_die: bool) -> np.ndarray:
        known = {stage: k for k, stage in enumerate(self.stages)}
        known |= {x: _DEAD for x in set(labels) if may_die and x.casefold() in self.ends}
        for row, label in labels[~labels.isin(known)].items():
            advice = f" If it means death, give dead={label!r}." * may_die
            raise InputError(
                f"row {row}, {labels.name}: {unknown('stage', label, self.stages)}{advice}"
            )
        return labels.map(known).to_numpy(int)

    def warn_of_slips(self, unused: list[str]) -> None:
        """Births in a column such as "seedlings" must not be dropped without a word."""
        named = {x.casefold(): x for x in self.stages}
        for column in unused:
            for near in get_close_matches(column.casefold(), named, n=1, cutoff=0.8):
                warn(
                    f"The column {column!r} is not used. If it holds offspring, rename it "
                    f"{named[near]!r}, or map each column of births to its stage in offspring."
                )

    def rows(self, offspring: Any, count: str | None) -> pd.DataFrame:
        """Those that are alike as one, with their count."""
        used = [self.now.name, self.then.name, "" if count is None else _label(count)]
        others = self.table.columns.difference(used)
        if offspring is None:
            named = {x.casefold(): x for x in self.stages} | {x: x for x in self.stages}
            offspring = {x: to for x in others if (to := named.get(x, named.get(x.casefold())))}
            plain = [x for x in others if x.casefold() == "offspring" and x not in offspring]
            if plain and (offspring or plain[1:]):
                found = listing([*offspring, *plain])
                raise InputError(f"several columns could hold births ({found}). Give offspring.")
            self.warn_of_slips([x for x in others if x not in offspring and x not in plain])
            offspring = plain[0] if plain else offspring
        if is_list(offspring):
            offspring = {_label(x): x for x in offspring}
        if not isinstance(offspring, Mapping):
            offspring = {_label(offspring): self.stages[0]}
        self.has_no_births = not offspring
        if count is None and (likely := [x for x in others if x.lower() in ("count", "freq", "n")]):
            warn(f"Each row is taken as one individual. If not, give count={likely[0]!r}.")
        rows = pd.DataFrame(
            {"stage": self.positions(self.now, False), "fate": self.positions(self.then, True)}
        )
        for column, stage in offspring.items():
            if (label := _label(stage)) not in self.stages:
                raise unknown("stage", stage, self.stages)
            k = self.stages.index(label)
            rows[k] = rows.get(k, 0) + self.numbers(column)
        kinds = [rows[column] for column in rows]
        counts = pd.Series(1 if count is None else self.numbers(count, True), rows.index, int)
        totals = counts.groupby(kinds).sum()
        result = totals.index.to_frame(index=False, name=list(rows)).assign(count=totals.values)
        said = [f"{x} is offspring in {stage}" for x, stage in offspring.items()] or [
            "no offspring"
        ]
        said.append("a row is one individual" if count is None else f"{count} is the count")
        if left := others.difference([_label(x) for x in offspring]).tolist():
            said.append(f"left out {listing(left)}")
        self.reading = f"Read a census of {counts.sum():,} individuals: {'; '.join(said)}."
        return result[result["count"] > 0]


joint_covariance.register(CensusModel, lambda model: model.covariance)
joint_draws.register(CensusModel, lambda model, size, seed: model.bootstrap(size, seed=seed))


@file_fields.register
def _(model: CensusModel) -> dict[str, Any]:
    rows, names = model._rows, [*model.stages, _word_for_death(model.stages)]
    census: dict[str, Any] = {word: [names[k] for k in rows[word]] for word in _KEYS[:2]}
    census["count"] = rows["count"].tolist()
    if births := {names[k]: rows[k].tolist() for k in rows if k not in _KEYS}:
        census["offspring"] = births
    return {"stages": list(model.stages), **model._known, "census": census}
