"""``symdemog transfer``: a transfer function, as a closed form or as a table."""

from __future__ import annotations

import argparse

from symdemog._analyses.transfer import transfer_function
from symdemog._cli.shared import QUANTITY_HELP, add_model, model_of, print_json
from symdemog._forms.numbers import value_text
from symdemog._model.base import PARTS
from symdemog._vocabulary import parse_quantity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("wrt", metavar="WHAT", help='a parameter, or an entry as "from -> to"')
    parser.add_argument("--quantity", default="growth_rate", help=QUANTITY_HELP)
    parser.add_argument("--matrix", default="projection", choices=PARTS, help="that of the entry")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--goal", default="z", help="print the change that gives this value")
    group.add_argument(
        "--changes", nargs="+", type=float, metavar="X", help="print the value after each change"
    )


def run(arguments: argparse.Namespace) -> int:
    result = transfer_function(
        model_of(arguments),
        arguments.wrt,
        arguments.changes,
        quantity=parse_quantity(arguments.quantity),
        goal=arguments.goal,
        matrix=arguments.matrix,
    )
    if arguments.json:
        print_json(result if arguments.changes else result._as_data())
    else:
        print(value_text(result) if arguments.changes else result)
    return 0
