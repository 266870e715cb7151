"""``symdemog validate``: independent routes to one quantity."""

from __future__ import annotations

import argparse

from symdemog._cli.shared import QUANTITY_HELP, add_model, model_of, print_json
from symdemog._report.report import followed
from symdemog._verbs.validate import validate
from symdemog._vocabulary import parse_quantity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("quantity", metavar="QUANTITY", nargs="?", help=QUANTITY_HELP)
    parser.add_argument("--points", type=int, default=4, help="points besides the model's values")
    parser.add_argument("--seed", type=int, default=0, help="chooses those points")


def run(arguments: argparse.Namespace) -> int:
    model = model_of(arguments)
    quantity = followed(model) if arguments.quantity is None else parse_quantity(arguments.quantity)
    result = validate(quantity, model, points=arguments.points, seed=arguments.seed)
    if arguments.json:
        print_json({"passed": result.passed, "tolerance": result.tolerance, "routes": result.table})
    else:
        print(result)
    return 0 if result.passed else 1
