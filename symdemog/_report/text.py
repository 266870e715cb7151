"""A report for the terminal, which leaves out the pictures."""

from __future__ import annotations

import textwrap
from typing import Any

import pandas as pd

from symdemog._forms.numbers import indented, value_text
from symdemog._forms.printing import as_text
from symdemog._report.outline import Equations, Graph, Plot, Rates, Section, Values


def report_text(model: Any, sections: list[Section]) -> str:
    parts = ["\n".join(filter(None, (model.name, model.source)))]
    for heading, blocks in sections:
        if texts := [_text(block) for block in blocks if not isinstance(block, Graph | Plot)]:
            parts.append(heading + "\n" + indented("\n".join(texts)))
    return "\n\n".join(filter(None, parts))


def _text(block: Any) -> str:
    match block:
        case str():
            return textwrap.fill(block, 96)
        case pd.DataFrame():
            return value_text(block, 6)
        case Values(named):
            return "\n".join(f"{name} = {value_text(x)}" for name, x in named.items())
        case Rates(model, part):
            defined = [f"{name} = {formula}" for name, formula in model.definitions.items()]
            return "\n".join([value_text(model.formulas(part)), *defined])
        case Equations(form, "dλ"):
            return as_text(form._sheet, [f"dλ/d{name} = " for name in form.labels[0]])
        case Equations(form, left):
            return f"{left} = {form}"
    return str(block)
