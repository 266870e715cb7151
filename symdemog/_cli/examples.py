"""``symdemog examples``: the models that come with the package."""

from __future__ import annotations

import argparse
import tomllib

from symdemog._cli.shared import print_json
from symdemog._files.loading import example_path, examples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?")


def run(arguments: argparse.Namespace) -> int:
    names = examples() if arguments.name is None else [arguments.name]
    texts = {name: example_path(name).read_text(encoding="utf-8") for name in names}
    tables = {name: tomllib.loads(text) for name, text in texts.items()}
    if arguments.name is not None:
        print_json(tables[arguments.name]) if arguments.json else print(
            texts[arguments.name], end=""
        )
    elif arguments.json:
        words = ("name", "source", "description")
        print_json({name: {w: table.get(w, "") for w in words} for name, table in tables.items()})
    else:
        width = max(map(len, names))
        for name, table in tables.items():
            print(f"{name:<{width}}  {table['name']} ({table['source']})")
    return 0
