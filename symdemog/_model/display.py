"""Models as HTML, for Jupyter and for the report."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from html import escape
from typing import Any

import pandas as pd

from symdemog._errors import SymdemogError
from symdemog._formula.mathml import BreakableMathML, MathML, inline

_MOST_STAGES, _MOST_PARAMETERS = 20, 60


def table_html(cells: pd.DataFrame, row_names: MathML | None = None) -> str:
    """A table whose cells are HTML already. Its labels are text, or parameters to typeset."""

    def label(x: Any) -> str:
        return escape(", ".join(map(str, x)) if isinstance(x, tuple) else str(x))

    lines = ["".join(f"<th>{label(x)}</th>" for x in (cells.index.name or "", *cells.columns))]
    for name, row in zip(cells.index, cells.to_numpy()):
        shown = ('<td class="zero">0</td>' if x == "0" else f"<td>{x}</td>" for x in row)
        head = inline(row_names.name(name)) if row_names else label(name)
        lines.append(f"<th>{head}</th>{''.join(shown)}")
    first, *rest = (f"<tr>{line}</tr>\n" for line in lines)
    table = f"<table><thead>{first}</thead><tbody>\n{''.join(rest)}</tbody></table>"
    return f'<div class="wide">{table}</div>'


def rates_html(model: Any, part: str, definitions: bool, block: Any = None) -> str:
    """A matrix of a ``Model`` as formulas, and if asked the model's definitions.

    ``block`` lists the rows and the columns to show.
    """
    named = model._parameters
    show = MathML(named.names)
    cells = pd.DataFrame("0", model._stage_index, model._stage_index, dtype=object)
    for cell, terms in model._terms(part).items():
        parts = [show.words("NA") if x is None else show.formula(x) for x in terms]
        cells.iat[cell] = f'<math displaystyle="true">{show.infix("+").join(parts)}</math>'
    if block:
        cells = cells.loc[list(block[0]), list(block[1])]
    if not definitions:
        return table_html(cells)
    show = BreakableMathML(show.together)
    lines = [show.name(k) + show.infix("=") + show.formula(f) for k, f in named.definitions.items()]
    return table_html(cells) + "".join(map(show.block, lines))


def model_html(model: Any, matrices: Callable[[], list[str]]) -> str | None:
    """A model's matrices and values; None if it is too large, so that its text is shown."""
    if len(model.stages) > _MOST_STAGES or len(model.parameters) > _MOST_PARAMETERS:
        return None
    title = " ".join(filter(None, (model.name, model.source and f"({model.source})")))
    parts = [f"<p><b>{escape(title)}</b></p>"] if title else []
    parts += matrices()
    show = MathML([*model.parameters, *model.definitions])
    values, errors = [], model.standard_errors
    for name, x in model.parameters.items():
        text = "no value" if x is None else f"{x:g}"
        text += f" (se {errors[name]:g})" if name in errors else ""
        values.append(inline(show.name(name) + show.infix("=") + show.words(text)))
    return "\n".join([*parts, f"<p>{',&emsp;'.join(values)}</p>"])


def numbers_html(model: Any, part: str, table: Callable[[str], Any] | None = None) -> list[str]:
    """A matrix as numbers, for a model that has no formula for each cell."""
    parts = [f"<p>{escape(repr(model)[1:-1])}</p>"]
    with suppress(SymdemogError):
        numbers = getattr(model, part) if table is None else table(part)
        shown = numbers.to_html(max_rows=24, float_format="{:.4g}".format)
        parts.append(f"<p>{escape(part)} (columns: from, rows: to)</p>{shown}")
    return parts
