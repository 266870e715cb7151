"""``symdemog table``: quantities for every model of a database."""

from __future__ import annotations

import argparse
import sys
from contextlib import nullcontext

import pandas as pd

from symdemog._cli.shared import print_json, refuse_replacing
from symdemog._databases.compadre import read_compadre
from symdemog._databases.database import Database
from symdemog._databases.tabulation import named_quantities
from symdemog._errors import InputError, held_warnings
from symdemog._files.table_output import table_writer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("database", metavar="DATABASE", help="a COMPADRE or COMADRE file (.RData or .rds)")
    add(
        "quantities",
        metavar="QUANTITY",
        nargs="+",
        help="a formula over the quantity names, with stages by number: growth_rate, "
        "'life_expectancy(start=1)', 'sensitivity(growth_rate, projection)[2, 1]'",
    )
    add("--out", metavar="FILE", help="a .csv, .tsv or .xlsx file; by default CSV is printed")
    add(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="only the models with this metadata; repeat a column to allow several values",
    )
    add(
        "--metadata",
        action="append",
        metavar="COLUMN,...",
        help="the metadata columns to show, or 'all' (default: SpeciesAccepted)",
    )
    add("--parameterise", action="store_true", help="write each model in vital rates first")
    add("--no-cache", action="store_true", help="neither use nor write the cache")
    add("--quiet", action="store_true", help="show no progress and no summary")


def run(arguments: argparse.Namespace) -> int:
    # Whatever can be refused without the database is refused before the slow read.
    with held_warnings():  # the table itself will warn
        names = list(named_quantities(arguments.quantities, arguments.parameterise))
    conditions, out = _conditions(arguments.where), arguments.out
    refuse_replacing(out, arguments.database)
    progress = False if arguments.quiet else None
    printing = out in (None, "-")
    with nullcontext() if arguments.json and printing else table_writer(out) as write:
        database = read_compadre(
            arguments.database, cache=not arguments.no_cache, progress=progress
        ).select(conditions)
        if conditions and not database:
            raise InputError("no model meets all the conditions of --where.")
        shown = _metadata(database, arguments.metadata)
        table = database.table(
            *arguments.quantities, parameterise=arguments.parameterise, progress=progress
        )
        if write:
            write(_joined(table, shown))
    missing = {name: int(table[f"{name} reason"].ne("").sum()) for name in names}
    if arguments.json:
        rows = {"rows": _joined(table, shown).to_dict("records")} if printing else {"out": out}
        print_json({"models": len(table), "missing": missing, **rows})
    elif not arguments.quiet:
        gaps = "".join(f"; {name} is missing for {n:,}" for name, n in missing.items() if n)
        print(f"{len(table):,} model{'s' * (len(table) != 1)}{gaps}.", file=sys.stderr)
    return 0


def _conditions(texts: list[str]) -> dict[str, list[str | None]]:
    conditions: dict[str, list[str | None]] = {}
    for text in texts:
        name, _, value = (piece.strip() for piece in text.partition("="))
        if not (name and value):
            raise InputError(f"--where {text}: expected COLUMN=VALUE, as in OrganismType=Tree.")
        conditions.setdefault(name, []).append(None if value == "NA" else value)
    return conditions


def _metadata(database: Database, asked: list[str] | None) -> pd.DataFrame:
    if asked is None:
        return database.metadata.filter(["SpeciesAccepted"])
    names = dict.fromkeys(name.strip() for text in asked for name in text.split(","))
    if "all" in names:
        return database.metadata
    columns = {name: database._column(name) for name in names if name}
    return pd.DataFrame(columns, database.metadata.index)


def _joined(table: pd.DataFrame, metadata: pd.DataFrame) -> pd.DataFrame:
    apart = metadata.rename(columns=lambda name: f"{name} (metadata)" if name in table else name)
    return pd.concat([table.iloc[:, :1], apart, table.iloc[:, 1:]], axis=1)
