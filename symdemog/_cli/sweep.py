"""``symdemog sweep``: a table of draws in, a table of results out, one block of rows at a time."""

from __future__ import annotations

import argparse
import os
import shutil
import sys
from collections import Counter
from typing import Any

from tqdm import tqdm

from symdemog._analyses.trials import Trials, counts_text
from symdemog._cli.shared import QUANTITY_HELP, add_model, model_of, print_json, refuse_replacing
from symdemog._errors import InputError, listing, warn
from symdemog._files.draws import Draws, file_of
from symdemog._files.samplers import Source
from symdemog._files.table_output import table_writer
from symdemog._formula.parser import canonical_name
from symdemog._model.protocol import parameters_of
from symdemog._vocabulary import parse_quantity

ROWS = 4096
# A matrix with all its sensitivities makes a wide table, which is written in shorter blocks.
_MOST_CELLS = 250_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    add = parser.add_argument
    add("quantity", metavar="QUANTITY", help=QUANTITY_HELP)
    add(
        "--draws",
        metavar="FILE",
        required=True,
        help="a table with a column for each parameter, or the output of Stan, JAGS or CODA; "
        "FILE,columns=s_1:phi gives the parameter s_1 the column phi",
    )
    add("--out", metavar="FILE", help="a .csv, .tsv or .xlsx file; by default CSV is printed")
    which = parser.add_mutually_exclusive_group().add_argument
    which(
        "--wrt",
        action="append",
        metavar="NAME",
        help="give the sensitivity to this parameter, not to all; may be repeated",
    )
    which("--values-only", action="store_true", help="give no sensitivities")
    add(
        "--keep",
        action="append",
        default=[],
        metavar="COLUMN",
        help="copy this column to the results, and do not take it for a parameter; may be repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    source, out = arguments.draws, None if arguments.out == "-" else arguments.out
    if arguments.json and out is None:
        raise InputError("--json prints a summary, so the results need a file. Add --out FILE.")
    refuse_replacing(out, file_of(source), arguments.model)
    model, quantity = model_of(arguments), parse_quantity(arguments.quantity)
    quantity.__name__ = " ".join(arguments.quantity.split())
    parameters = parameters_of(model)
    draws, ok, first_problem = 0, 0, None
    problems: Counter[str] = Counter()
    given = Draws(source, parameters, arguments.keep, ROWS)
    columns = given.columns
    refuse_replacing(out, *given.source.files)
    with table_writer(out) as write:
        _refuse_overruled(arguments.set, columns.names)
        wrt = [] if arguments.values_only else arguments.wrt
        trials = Trials(quantity, model, columns.names, wrt)
        for name in set(given.header).intersection([*trials.columns, "ok", "problem"]):
            raise InputError(f"{source}: the results have a column {name!r} too. Rename this one.")
        step = max(1, _MOST_CELLS // len(trials.columns))
        print(given.reading, file=sys.stderr)
        with _progress(given.source, out) as bar:
            for block in given:
                for rows in (block.iloc[k : k + step] for k in range(0, len(block), step)):
                    outcomes = trials(columns.numbers(rows))
                    write(rows.join(outcomes.to_frame().set_axis(rows.index)))
                    draws, ok = draws + len(rows), ok + int(outcomes.ok.sum())
                    problems += outcomes.counts
                    if problems and first_problem is None:
                        first_problem = given.source.place(rows.index[outcomes.problem > 0][0])
                    bar.update(len(rows))
    if problems:
        warn(
            f"{problems.total():,} of {draws:,} draws have a problem ({counts_text(problems)}). "
            f"The first is {first_problem}. See the columns ok and problem."
        )
    if arguments.json:
        summary = {"out": out, "draws": draws, "ok": ok, "problems": problems}
        print_json(summary | {"parameters": columns.names, "copied": columns.copied})
    elif out is not None:
        print(f"Wrote {out}: {draws:,} draws of {listing(columns.names)}, of which {ok:,} are ok.")
    return 0


def _refuse_overruled(assignments: list[str], drawn: list[str]) -> None:
    for text in assignments:
        if (name := canonical_name(text.partition("=")[0].strip().strip("`"))) in drawn:
            raise InputError(
                f"--set {text}: the draws have a column for {name} too. "
                f"Leave out --set to use the column, or add --keep {name} to set it aside."
            )


def _progress(source: Source, out: str | None) -> Any:
    """A bar on a terminal, unless the results are printed there too."""
    shown = sys.stderr.isatty() and not (out is None and sys.stdout.isatty())
    total, path = None, os.path.expanduser(source.path)
    if shown and source.is_plain and source.is_text:
        with open(path, "rb") as file:
            lines = sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 20), b""))
        total = max(lines - 1, 0) or None
    # Some terminals give their size as 0, and tqdm would then draw nothing.
    width, height = shutil.get_terminal_size()
    style = {"unit": " draws", "unit_scale": True, "ncols": width - 1, "nrows": height}
    return tqdm(total=total, leave=False, disable=not shown, **style)
