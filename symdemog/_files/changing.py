"""Seasons and random environments from files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from symdemog._errors import InputError, held_warnings, listing, located, warn
from symdemog._files.matrices.assembly import File, assemble
from symdemog._files.matrices.series import grouped
from symdemog._files.tables import read_table
from symdemog._model.kinds.changing.periodic import PeriodicModel
from symdemog._model.kinds.changing.stochastic import StochasticModel
from symdemog._model.protocol import doubts_of, with_reading

_MEAN = re.compile(r"(?i)mean|average|pooled")


def assemble_several(
    files: list[File], origin: str, stages: Any, values: Mapping[str, Any], weights: Any
) -> Any:
    """The model whose members are the matrices in the first of ``files``, in their order."""
    (form, blocks, part, options), *rest = files
    if part or any(file.part != "parameters" for file in rest):
        raise InputError(
            f"{origin}: kind={options.kind} reads one file, that has all the matrices."
        )
    word, members, doubts = str(options.kind).removesuffix("s"), {}, []
    rest = [file._replace(options=replace(file.options, kind=None)) for file in rest]
    for name, own in grouped(blocks, origin).items():
        file = File(form, own, None, replace(options, kind=None, matrix=None))
        with held_warnings() as told, located(f"{word} {name!r}"):
            members[name] = assemble([file, *rest], origin, stages, values)
        # The whole model tells again of what its members doubt.
        said = " ".join(doubts_of(members[name]))
        doubts += [f"{word} {name!r}: {x}" for x in told if not (said and x.endswith(said))]
    for doubt in doubts[:3]:
        warn(doubt)
    model: Any
    if word == "season":
        model = PeriodicModel(members, _origin=origin)
    else:
        model = StochasticModel(members, weights=weights, _origin=origin)
    for name in filter(_MEAN.search, members):
        warn(f"{origin}: {name!r} was read as one of the {word}s. If it is their mean, remove it.")
    details = next(iter(members.values())).reading.partition(f"Read {origin} as ")[2]
    how = " in this order" if word == "season" else " of equal chance" * (weights is None)
    reading = f"Read {origin} as {len(members)} {word}s{how}: {listing(members)}."
    return with_reading(model, f"{reading} The first as {details}")


def with_yearly_rates(model: Any, path: str, weights: Any) -> Any:
    """``model`` in environments that are the rows of a table."""
    table = read_table(path).reset_index(drop=True).rename(columns={"row": "name"})
    for column in table.select_dtypes("number"):
        if (table[column] % 1 == 0).all() and table[column].abs().max() < 2**53:
            table[column] = table[column].astype(int)  # so that a year is 2001, and not 2001.0
    years = StochasticModel(model, environments=table, weights=weights, _origin=path)
    reading = (
        f"Read {path} as the rates of {len(table)} environments: {listing(years.environments)}."
    )
    return with_reading(years, f"{model.reading} {reading}".strip())
