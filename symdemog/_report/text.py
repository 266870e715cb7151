"""A report for the terminal, which leaves out the pictures."""

from __future__ import annotations

import textwrap
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from symdemog._analyses.diagnose import Diagnosis
from symdemog._forms.numbers import indented, value_text
from symdemog._forms.printing import as_text
from symdemog._report.blocks import (
    Arcs,
    Bars,
    Equations,
    Graph,
    Plot,
    Rates,
    Section,
    Values,
    credits_of,
)
from symdemog._report.tables import as_texts, is_words, label_text, paddings, pieces

_WIDTH, _LONGEST_LABEL, _LONGEST_BAR = 96, 80, 20


def report_text(model: Any, sections: list[Section]) -> str:
    parts = ["\n".join(filter(None, (model.name, *credits_of(model))))]
    for heading, blocks, _ in sections:
        if texts := [_text(block) for block in blocks if not isinstance(block, Graph | Plot)]:
            parts.append(heading + "\n" + indented("\n".join(texts)))
    return "\n\n".join(filter(None, parts))


def _text(block: Any) -> str:
    match block:
        case str():
            return textwrap.fill(block, _WIDTH)
        case pd.DataFrame():
            return _table(block)
        case Bars(table, column):
            table = table.copy()
            table.insert(table.columns.get_loc(column) + 1, "", _bars(table[column]))
            return _table(table)
        case Values(named):
            return "\n".join(f"{name} = {value_text(x)}" for name, x in named.items())
        case Rates(model, part):
            return "\n".join([value_text(model.formulas(part)), *_definitions(model)])
        case Arcs(model, formulas):
            return "\n".join([*(f"{arc}: {x}" for arc, x in formulas), *_definitions(model)])
        case Equations(form, "dλ", signs):
            heads = [f"dλ/d{name} = " for name in form.labels[0]]
            return as_text(form._printed, heads, list(map(signs.get, form.labels[0])), _WIDTH)
        case Equations(form, "n"):
            return as_text(form._printed, [f"n[{x}] = " for x in form.labels[0]], columns=_WIDTH)
        case Equations(form, "0 <"):
            return as_text(
                form._printed, ["0 < "] * len(kinds := list(form.labels[0])), kinds, columns=_WIDTH
            )
        case Equations(form, left):
            return as_text(form._printed, [f"{left} = "], columns=_WIDTH)
        case Diagnosis():
            items = (_wrapped(f"- {x.message}") for x in block.findings)
            return "\n".join([textwrap.fill(block.summary, _WIDTH), *items])
    return str(block)


def _wrapped(line: str, width: int = _WIDTH) -> str:
    hang = " " * (len(line) - len(line.lstrip()) + 2)
    return textwrap.fill(line, width, subsequent_indent=hang, break_on_hyphens=False)


def _definitions(model: Any) -> list[str]:
    return [f"{name} = {formula}" for name, formula in model.definitions.items()]


def _bars(values: pd.Series) -> list[str]:
    sizes = values.abs().where(np.isfinite(values), 0)
    lengths = (sizes / (sizes.max() or 1) * _LONGEST_BAR).round()
    return ["█░"[x < 0] * int(length) for x, length in zip(values, lengths)]


def _table(table: pd.DataFrame) -> str:
    def filled(cells: list[str], side: str) -> list[str]:
        width = max(map(len, cells))
        return [f"{cell:{side}{width}}" for cell in cells]

    # A long label, such as a loop's, takes several lines. Its numbers stand on the first.
    labels = [_wrapped(label_text(x), _LONGEST_LABEL).split("\n") for x in table.index]
    names = filled([table.index.name or "", *chain(*labels)], "<")
    columns = []
    for (head, values), (_, texts) in zip(table.items(), as_texts(table).items()):
        cells = [x + " " * len(pad) for x, pad in zip(texts, paddings(list(texts)))]
        cells = [y for x, lines in zip(cells, labels) for y in [x] + [""] * (len(lines) - 1)]
        columns.append(filled([label_text(head), *cells], "<" if is_words(values) else ">"))
    runs = pieces([len(column[0]) + 2 for column in columns], _WIDTH - len(names[0]))
    return "\n\n".join("\n".join(map("  ".join, zip(names, *columns[run]))) for run in runs)
