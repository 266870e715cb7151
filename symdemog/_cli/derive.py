"""``symdemog derive``: closed forms."""

from __future__ import annotations

import argparse
from typing import Any

from symdemog._cli.shared import (
    QUANTITY_HELP,
    add_assignments,
    add_model,
    assignments,
    model_of,
    print_json,
)
from symdemog._errors import InputError
from symdemog._verbs.chain_rule import chain_rule
from symdemog._verbs.characteristic import characteristic_polynomial, euler_lotka
from symdemog._verbs.derive import derive
from symdemog._vocabulary import parse_quantity

_EQUATIONS: dict[str, Any] = {
    "characteristic_polynomial": characteristic_polynomial,
    "euler_lotka": euler_lotka,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    also = "; also characteristic_polynomial and euler_lotka"
    parser.add_argument("quantity", metavar="QUANTITY", help=QUANTITY_HELP + also)
    parser.add_argument(
        "--wrt",
        action="append",
        help="a parameter (may be repeated), or a matrix such as projection",
    )
    formats = ("text", "latex", "align", "markdown", "python", "r", "matlab", "c")
    parser.add_argument("--format", default="text", type=str.lower, choices=formats)
    add_assignments(parser, "--fix", "make a parameter a constant, so that the form omits it")
    parser.add_argument("--terms", action="store_true", help="show the chain rule term by term")
    parser.add_argument("--steps", action="store_true", help="show the derivation, line by line")
    parser.add_argument(
        "--style",
        default="short",
        choices=("short", "explicit"),
        help="the shortest form found (the default), or a ratio of polynomials",
    )


def run(arguments: argparse.Namespace) -> int:
    model, name, language = model_of(arguments), arguments.quantity.strip(), arguments.format
    if arguments.wrt and len(arguments.wrt) == 1:
        (arguments.wrt,) = arguments.wrt
    model = model.fix(assignments(arguments.fix, "--fix")) if arguments.fix else model
    if name in _EQUATIONS and (arguments.wrt or arguments.terms or arguments.steps):
        raise InputError(f"{name} is an equation, and takes neither --wrt nor --terms nor --steps.")
    if arguments.steps and (arguments.terms or language not in ("text", "markdown", "latex")):
        raise InputError("--steps prints as text, markdown or latex, and not with --terms.")
    if arguments.terms:
        if not arguments.wrt or language not in ("text", "latex"):
            raise InputError("--terms needs --wrt, and prints as text or latex.")
        terms = chain_rule(parse_quantity(name), model, arguments.wrt)
        form, text = terms.form, str(terms) if language == "text" else terms.latex()
    else:
        equation = _EQUATIONS.get(name)
        if equation:
            form = equation(model)
        else:
            form = derive(parse_quantity(name), model, arguments.wrt, style=arguments.style)
        shown = form.steps if arguments.steps else form
        text = str(shown) if language == "text" else shown.code(language)
    if arguments.json:
        print_json({"quantity": name, "wrt": arguments.wrt, **form._as_data(), "code": text})
    else:
        print(text.rstrip())
    return 0
