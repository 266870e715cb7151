"""``symdemog lifetable``: the life table of a model, or the Leslie model of a life table."""

from __future__ import annotations

import argparse
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any

from symdemog._cli.shared import add_model, model_of, print_json, refuse_replacing
from symdemog._demography.cohort import lifetime_offspring
from symdemog._demography.generations import (
    approximate_intrinsic_rate,
    generation_time_cohort,
    intrinsic_rate,
)
from symdemog._demography.growth import growth_rate, net_reproductive_rate
from symdemog._demography.life_table import life_table
from symdemog._errors import InputError, SymdemogError
from symdemog._files.model_file import model_text, save
from symdemog._files.table_output import write_table
from symdemog._forms.numbers import indented, number_text, value_text
from symdemog._model.kinds.life_table import LifeTable
from symdemog._model.protocol import refuse_kind

_SUMMARY = (
    net_reproductive_rate,
    generation_time_cohort,
    approximate_intrinsic_rate,
    intrinsic_rate,
    growth_rate,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--start", metavar="STAGE", help="follow one stage, not all newborns")
    parser.add_argument("--max-age", type=int, metavar="AGE", help="the age of the last row")
    parser.add_argument(
        "--census",
        choices=["pre", "post"],
        help="print a life table's Leslie model, for a census before or after breeding",
    )
    parser.add_argument("--out", metavar="FILE", help="write the table or the model to a file")


def run(arguments: argparse.Namespace) -> int:
    refuse_replacing(arguments.out, arguments.model)
    model = model_of(arguments, "life-table")
    if arguments.census:
        return _leslie(model, arguments)
    table = life_table(model, arguments.start, max_age=arguments.max_age)
    summary, reasons = {}, {}
    # The population's R0 and generation time would not be the sums of a table for one stage.
    asked: dict[str, Callable[[Any], Any]] = (
        {quantity.__name__: quantity for quantity in _SUMMARY}
        if arguments.start is None
        else {"lifetime_offspring": partial(lifetime_offspring, start=arguments.start)}
    )
    for name, quantity in asked.items() if "maternity" in table else ():
        try:
            summary[name] = quantity(model)
        except SymdemogError as error:
            reasons[name] = str(error)
    if arguments.out:
        write_table(table.reset_index(), arguments.out)
    if arguments.json:
        print_json({"table": table, "summary": summary, "undefined": reasons})
    elif arguments.out != "-":
        if not arguments.out:
            print(value_text(table, digits=6), end="\n\n")
        for name, value in summary.items():
            print(f"{name} = {number_text(value)}")
        for name, reason in reasons.items():
            print(f"{name} is undefined\n{indented(reason)}")
    return 0


def _leslie(table: Any, arguments: argparse.Namespace) -> int:
    if not isinstance(table, LifeTable):
        refuse_kind(table, "a life table with births", "Leave out --census.")
    if arguments.start is not None or arguments.max_age is not None:
        raise InputError("--census gives the whole model. Leave out --start and --max-age.")
    model = table.leslie(census=arguments.census)
    if to_file := arguments.out not in (None, "-"):
        save(model, arguments.out)
    if arguments.json:
        print_json(tomllib.loads(model_text(model)))
    elif not to_file:
        print(model_text(model), end="")
    return 0
