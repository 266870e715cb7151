"""Seasons and random environments from files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from symdemog._errors import InputError, held_warnings, listing, located, warn
from symdemog._files.matrices.assembly import File, assemble
from symdemog._files.matrices.series import grouped
from symdemog._files.tables import read_table
from symdemog._model.kinds.changing.periodic import PeriodicModel
from symdemog._model.kinds.changing.stochastic import StochasticModel
from symdemog._model.protocol import doubts_of, with_reading

_SUMMARY = re.compile(r"(?i)mean|average|pooled|\b(?:total|sum|median|s\.?[de]|var|variance|cv)\b")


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
    _warn_of_summaries(members, origin, word)
    details = next(iter(members.values())).reading.partition(f"Read {origin} as ")[2]
    how = " in this order" if word == "season" else " of equal chance" * (weights is None)
    reading = f"Read {origin} as {len(members)} {word}s{how}: {listing(members)}."
    return with_reading(model, f"{reading} The first as {details}")


def with_yearly_rates(model: Any, path: str, weights: Any) -> Any:
    """``model`` in environments that are the rows of a table."""
    table = read_table(path).reset_index(drop=True).rename(columns={"row": "name"})
    table = table.astype(object).map(_whole)  # so that a year is 2001, and not 2001.0
    years = StochasticModel(model, environments=table, weights=weights, _origin=path)
    _warn_of_summaries(years.environments, path, "environment")
    reading = (
        f"Read {path} as the rates of {len(table)} environments: {listing(years.environments)}."
    )
    return with_reading(years, f"{model.reading} {reading}".strip())


def _whole(cell: Any) -> Any:
    return (
        int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell
    )


def _warn_of_summaries(names: Iterable[str], origin: str, word: str) -> None:
    for name in filter(_SUMMARY.search, names):
        warn(f"{origin}: {name!r} was read as one of the {word}s. If it sums them up, remove it.")
