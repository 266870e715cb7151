"""``symdemog diagnose``: what is unusual about a model."""

from __future__ import annotations

import argparse
import warnings

from symdemog._analyses.diagnose import diagnose
from symdemog._cli.shared import add_model, model_of, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)


def run(arguments: argparse.Namespace) -> int:
    with warnings.catch_warnings():
        # These two are findings, and need not be said twice.
        warnings.filterwarnings(
            "ignore", "(?!.*transposed).*(sums to more than 1|sum of its parts)"
        )
        diagnosis = diagnose(model_of(arguments))
    if arguments.json:
        print_json(diagnosis._as_data())
    else:
        print(diagnosis)
    return 0
