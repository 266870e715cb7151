"""What the commands have in common: reading the model, and printing results."""

from __future__ import annotations

import argparse
import json
import math
import os
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from symdemog._errors import InputError
from symdemog._files.loading import file_or_example, files_named
from symdemog._vocabulary import vocabulary

MODEL_HELP = (
    "a model file, a life table, a matrix (CSV, xlsx, R, MATLAB or LaTeX; in a file or in quotes), "
    "survival=FILE,fertility=FILE, or an example's name"
)
QUANTITY_HELP = (
    "a formula over the quantity names, such as growth_rate, "
    "'life_expectancy(start=\"newborn\")' or 'sensitivity(growth_rate, a_2)'"
)


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    add_assignments(parser, "--set", "give a parameter another value or a formula")


def add_assignments(parser: argparse.ArgumentParser, flag: str, meaning: str) -> None:
    text = f"{meaning}; may be repeated"
    parser.add_argument(flag, action="append", default=[], metavar="NAME=VALUE", help=text)


def read_model(name: str, expected: str = "") -> Any:
    """Says how the file was read, on standard error, so that the output can still be piped."""
    function, name = _unwrapped(name)
    model = file_or_example(name, expected=expected)
    if model.reading:
        print(model.reading, file=sys.stderr)
    return vocabulary()[function](model) if function else model


def _unwrapped(name: str) -> tuple[str, str]:
    """The function in a name such as ``mean_model(years.toml)``, and the model within it."""
    match = re.fullmatch(r"(mean_model|at_equilibrium|at_low_density)\((.+)\)", name)
    return (match[1], match[2]) if match and not os.path.exists(name) else ("", name)


def model_of(arguments: argparse.Namespace, expected: str = "") -> Any:
    model = read_model(arguments.model, expected)
    return model.at(assignments(arguments.set, "--set")) if arguments.set else model


def assignments(texts: list[str], flag: str) -> dict[str, Any]:
    """A value in square brackets, or in R's c(), is a list, as a family's vector takes."""
    pairs: dict[str, Any] = {}
    for text in texts:
        name, sign, value = text.partition("=")
        if not (sign and name.strip() and value.strip()):
            raise InputError(f"{flag} {text}: expected NAME=VALUE, as in {flag} a_2=0.9.")
        listed = re.fullmatch(r"\[(.*)\]|c\((.*)\)", value.strip())
        inside = listed and (listed[1] or listed[2] or "").strip()
        pairs[name.strip().strip("`")] = (
            value if inside is None else [x.strip() or None for x in inside.split(",") if inside]
        )
    return pairs


def refuse_replacing(out: str | None, *inputs: str) -> None:
    """Refuse an ``--out`` that is one of the input files, under any name."""
    files = (file for name in inputs for file in files_named(_unwrapped(name)[1])) if out else ()
    for given in map(os.path.expanduser, files):
        is_same = False
        with suppress(OSError, ValueError):
            is_same = os.path.isfile(given) and os.path.samefile(
                given, os.path.expanduser(out or "")
            )
        if is_same and out != "-":
            raise InputError(f"--out {out} would replace an input. Choose another name.")


def plain(value: Any) -> Any:
    """For JSON. Tables are by row; NaN is null; infinities and long numbers are strings."""
    if isinstance(value, pd.DataFrame):
        return {_label(label): plain(row) for label, row in value.iterrows()}
    if isinstance(value, pd.Series | Mapping):
        return {_label(label): plain(x) for label, x in value.items()}
    if isinstance(value, list | tuple):
        return [plain(x) for x in value]
    if hasattr(value, "_mpc_"):
        from symdemog._backends.numeric.shown import shown

        return {
            "real": str(shown(value.real, value.digits)),
            "imag": str(shown(value.imag, value.digits)),
        }
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, complex):
        return {"real": plain(value.real), "imag": plain(value.imag)}
    if hasattr(value, "man_exp"):
        return (
            plain(float(value)) if value != value or value in (math.inf, -math.inf) else str(value)
        )
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def print_json(document: Any) -> None:
    print(json.dumps(plain(document), indent=2, allow_nan=False))


def _label(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
