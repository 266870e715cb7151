"""``symdemog eval``: the values of quantities."""

from __future__ import annotations

import argparse

from symdemog._analyses.accuracy import stochastic_accuracy
from symdemog._cli.shared import QUANTITY_HELP, add_model, model_of, print_json
from symdemog._forms.numbers import indented, value_text
from symdemog._model.kinds.changing.stochastic import StochasticModel
from symdemog._verbs.evaluate import evaluate
from symdemog._vocabulary import parse_quantity, vocabulary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("quantities", metavar="QUANTITY", nargs="+", help=QUANTITY_HELP)
    parser.add_argument("--digits", type=int, help="significant digits, found in high precision")
    parser.epilog = f"Names for QUANTITY: {', '.join(sorted(vocabulary()))}."


def run(arguments: argparse.Namespace) -> int:
    model = model_of(arguments)
    values = {
        text: evaluate(parse_quantity(text), model, digits=arguments.digits)
        for text in arguments.quantities
    }
    if arguments.json:
        print_json(values)
        return 0
    for text, value in values.items():
        if isinstance(model, StochasticModel) and arguments.digits is None:
            value = stochastic_accuracy(model, parse_quantity(text)).rounded
        shown = value_text(value, digits=10)
        print(f"{text}\n{indented(shown)}" if hasattr(value, "axes") else f"{text} = {shown}")
    return 0
