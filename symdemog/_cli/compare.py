"""``symdemog compare``: whether two models share their eigenvalues and sensitivities."""

from __future__ import annotations

import argparse
from typing import Any

from symdemog._analyses.comparison import Comparison, compare_models
from symdemog._analyses.truncation import classes_needed
from symdemog._cli.shared import add_model, assignments, print_json, read_model
from symdemog._demography.recruitment import truncated_by_age
from symdemog._errors import InputError, unknown


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("other", metavar="OTHER", nargs="?", help="the model to compare it with")
    parser.add_argument(
        "--classes",
        type=int,
        metavar="N",
        help="instead of OTHER, take MODEL truncated to N age classes",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        help="the same, with the fewest classes that keep λ and its sensitivities this close",
    )


def run(arguments: argparse.Namespace) -> int:
    if [arguments.other, arguments.classes, arguments.tolerance].count(None) != 2:
        raise InputError("give one of a second model, --classes or --tolerance.")
    names = [name for name in (arguments.model, arguments.other) if name is not None]
    models = _with_values([read_model(name) for name in names], arguments.set)
    classes = arguments.classes
    if arguments.tolerance is not None:
        classes = classes_needed(models[0], arguments.tolerance)
    if classes is not None:
        models.append(truncated_by_age(models[0], classes))
        names.append(f"{names[0]} in {classes} age classes")
    found = compare_models(*models)
    if arguments.json:
        print_json({"first": names[0], "second": names[1], "classes": classes, **_as_data(found)})
    else:
        print(f"first: {names[0]}\nsecond: {names[1]}\n{found}")
    return 0


def _with_values(models: list[Any], texts: list[str]) -> list[Any]:
    """Each value goes to the models that have the name, or that gain it from another value."""
    pending = dict(changes := assignments(texts, "--set"))
    changed = []
    for model in models:
        left = dict(changes)
        while own := [k for k in left if k in model.parameters or k in model.definitions]:
            model = model.at({name: left.pop(name) for name in own})
        pending = {name: value for name, value in pending.items() if name in left}
        changed.append(model)
    for name in pending:
        raise unknown("parameter", name, {k: None for model in changed for k in model.parameters})
    return changed


def _as_data(found: Comparison) -> dict[str, Any]:
    conditions = [
        {"condition": str(c), "holds": c.holds, "differing": c.differing, "table": c.table}
        for c in found.conditions or ()
    ]
    return vars(found) | {"conditions": None if found.conditions is None else conditions}
