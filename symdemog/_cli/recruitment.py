"""``symdemog recruitment``: all four measures of recruitment, from any one of them."""

from __future__ import annotations

import argparse
from typing import Any

from symdemog._cli.shared import print_json
from symdemog._errors import InputError
from symdemog._forms.numbers import value_text
from symdemog._model.builders.recruitment_measures import MEASURES, recruitment_measures

_MEANINGS = (
    "the share of breeders that have bred before",
    "the probability that a prebreeder starts to breed",
    "the share of all that breed for the first time",
    "the share of all that breed",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group(required=True)
    for word, meaning in zip(MEASURES, _MEANINGS):
        flag = f"--{word.replace('_', '-')}"
        group.add_argument(flag, nargs="+", action="extend", metavar="AGE=VALUE", help=meaning)
    parser.add_argument(
        "--final-proportion",
        metavar="VALUE",
        help="with --seniority, the share that breeds at the last age; 1 by default",
    )


def run(arguments: argparse.Namespace) -> int:
    given: dict[str, Any] = {
        w: _by_age(texts) for w in MEASURES if (texts := getattr(arguments, w))
    }
    table = recruitment_measures(**given, final_proportion=arguments.final_proportion)
    if table.to_numpy().dtype == object:
        table = table.map(lambda x: str(x).replace("**", "^"), na_action="ignore")
    if arguments.json:
        print_json(table)
    else:
        print(
            table.to_string() if table.to_numpy().dtype == object else value_text(table, digits=6)
        )
    return 0


def _by_age(texts: list[str]) -> dict[str, str]:
    values = {}
    for text in texts:
        age, sign, value = text.partition("=")
        if not sign or age in values:
            raise InputError(f"{text}: give each age once, with its value, as in 2=0.35 3=0.7.")
        values[age] = value
    return values
