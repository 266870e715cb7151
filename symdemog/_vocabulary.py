"""The package's quantities, handed to the language."""

from __future__ import annotations

import ast
import inspect
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from symdemog._language.builder import text_quantity
from symdemog._language.scope import Scope
from symdemog._model.quantity import Quantity

# The other analyses hold no quantity, and take as long to import as all of these.
_LAYERS = ("_model", "_demography", "_verbs", "_analyses.entropy_and", "_analyses.truncation")
_VERBS = ("sensitivity", "elasticity", "second_derivatives", "integrated_sensitivity", "by_season")


@cache
def vocabulary() -> dict[str, Any]:
    """Every exported quantity and transformation of a model, and the verbs that differentiate."""
    stub = ast.parse(Path(__file__).with_name("__init__.pyi").read_text(encoding="utf-8"))
    exported = {
        alias.name: getattr(import_module(f"symdemog.{line.module}"), alias.name)
        for line in stub.body
        if isinstance(line, ast.ImportFrom) and (line.module or "").startswith(_LAYERS)
        for alias in line.names
    }
    return {
        name: function
        for name, function in sorted(exported.items())
        if name in _VERBS
        or (inspect.isfunction(function) and {"formula", "transformation"} & set(vars(function)))
    }


def parse_quantity(text: str) -> Quantity:
    """A quantity from its text. ``lambda`` is the growth rate, and other names are parameters.

    >>> parse_quantity('stable_stage["newborn"]')(sd.example("recruitment"))
    0.421...
    """
    return text_quantity(text, Scope(vocabulary(), caret="entrywise_power"))
