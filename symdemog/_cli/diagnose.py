"""``symdemog diagnose``: what is unusual about a model."""

from __future__ import annotations

import argparse
import re

from symdemog._analyses.diagnose import diagnose
from symdemog._cli.shared import add_model, model_of, print_json
from symdemog._errors import held_warnings, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)


def run(arguments: argparse.Namespace) -> int:
    with held_warnings() as messages:
        model = model_of(arguments)
    for message in messages:
        # These two are findings, and need not be said twice.
        if not re.match("(?!.*transposed).*(sums to more than 1|sum of its parts)", message):
            warn(message)
    diagnosis = diagnose(model)
    if arguments.json:
        print_json(diagnosis._as_data())
    else:
        print(diagnosis)
    return 0
