"""``symdemog census``: the model file for a table of individuals."""

from __future__ import annotations

import argparse
import sys
import tomllib

import pandas as pd

from symdemog._cli.shared import add_assignments, assignments, print_json, refuse_replacing
from symdemog._errors import located
from symdemog._files.model_file import model_text, save
from symdemog._files.tables import iter_table
from symdemog._model.kinds.census import CensusModel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="a CSV or xlsx file, a row an individual")
    parser.add_argument("--stages", nargs="+", metavar="STAGE", help="the stages, in their order")
    parser.add_argument("--stage", default="stage", metavar="COLUMN", help="the stage now")
    parser.add_argument("--fate", default="fate", metavar="COLUMN", help="the next stage, or dead")
    parser.add_argument("--count", metavar="COLUMN", help="the individuals that a row stands for")
    parser.add_argument("--dead", nargs="+", default="dead", help="the fates that mean death")
    meaning = "COLUMN=STAGE, for offspring whose column is not named after their stage"
    add_assignments(parser, "--offspring", meaning)
    parser.add_argument("--out", metavar="FILE", help="write the model to a .toml file")


def run(arguments: argparse.Namespace) -> int:
    refuse_replacing(arguments.out, arguments.table)
    labels = (arguments.stage, arguments.fate)
    table = pd.concat(iter_table(arguments.table, 20_000, as_text=labels.__contains__))
    options = {
        word: getattr(arguments, word) for word in ("stages", "stage", "fate", "count", "dead")
    }
    offspring = assignments(arguments.offspring, "--offspring") or None
    with located(arguments.table):
        model = CensusModel(table, **options, offspring=offspring)
    print(model.reading, file=sys.stderr)
    if to_file := arguments.out not in (None, "-"):
        save(model, arguments.out)
    if arguments.json:
        print_json(tomllib.loads(model_text(model)))
    elif not to_file:
        print(model_text(model), end="")
    return 0
