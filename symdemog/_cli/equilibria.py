"""``symdemog equilibria``: those of a nonlinear model, with their stability."""

from __future__ import annotations

import argparse

from symdemog._analyses.equilibria import equilibria, stability_conditions
from symdemog._cli.shared import add_model, model_of, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    text = "print the inequalities under which the equilibrium is stable"
    parser.add_argument("--conditions", action="store_true", help=text)
    text = "for --conditions, the numbers that choose among several equilibria"
    parser.add_argument("--near", nargs="+", metavar="NUMBER", help=text)


def run(arguments: argparse.Namespace) -> int:
    model, near = model_of(arguments), arguments.near
    result = stability_conditions(model, near=near) if arguments.conditions else equilibria(model)
    if arguments.json:
        print_json(result._as_data())
    else:
        print(result)
    return 0
