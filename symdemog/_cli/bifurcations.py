"""``symdemog bifurcations``: where along a parameter a nonlinear model changes its behaviour."""

from __future__ import annotations

import argparse

from symdemog._analyses.bifurcations import bifurcations, derive_bifurcation
from symdemog._cli.shared import add_model, model_of, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("parameter", metavar="PARAMETER")
    text = "the values to search; by default, the parameter's own bounds"
    parser.add_argument("--bounds", nargs=2, metavar=("LOW", "HIGH"), help=text)
    text = "also follow stable cycles of up to so many steps"
    parser.add_argument("--max-period", type=int, default=1, metavar="STEPS", help=text)
    text = "print the formula of the one transcritical, fold, flip or Neimark-Sacker bifurcation"
    parser.add_argument("--derive", metavar="KIND", help=text)


def run(arguments: argparse.Namespace) -> int:
    model, name, bounds = model_of(arguments), arguments.parameter, arguments.bounds
    if arguments.derive:
        form = derive_bifurcation(model, name, arguments.derive, bounds)
        data, text = form._as_data(), str(form)
    else:
        table = bifurcations(model, name, bounds, max_period=arguments.max_period)
        data = {"bifurcations": table.to_dict("records")}
        text = "\n".join(f"{name} = {x:.10g}: {kind}" for x, kind in table.to_numpy())
    if arguments.json:
        print_json(data)
    else:
        print(text or "No bifurcation was found within these bounds.")
    return 0
