"""A report as one HTML file that needs no network, script or font."""

from __future__ import annotations

from functools import partial
from html import escape
from importlib import resources
from typing import Any

import pandas as pd

from symdemog._forms.mathml import as_html
from symdemog._formula.breaking import WORD
from symdemog._formula.mathml import BreakableMathML, MathML
from symdemog._model.display import rates_html, table_html
from symdemog._model.protocol import parameters_of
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
from symdemog._report.pictures import Pictures
from symdemog._report.tables import as_texts, is_words, label_text, paddings, pieces
from symdemog._version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The characters across a printed page.
_WIDTH = 96
_SIGNS = {"positive": "<mn>0</mn><mo>&lt;</mo>", "negative": "<mn>0</mn><mo>&gt;</mo>"}


def report_page(model: Any, sections: list[Section]) -> str:
    title = escape(model.name or "Matrix population model")
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{title}</title>
<style>body {{ margin: 0; }}</style>
</head>
<body>
{report_body(model, sections)}
</body>
</html>
"""


def report_body(model: Any, sections: list[Section]) -> str:
    """The report with its style, which touches nothing around it."""
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    pictures = Pictures(model)
    parts = [f"<h1>{escape(model.name or 'Matrix population model')}</h1>"]
    parts += [f"<p>{escape(text)}</p>" for text in (*credits_of(model), model.description) if text]
    for heading, blocks, is_alarm in sections:
        shown = [_html(model, block) for block in blocks if not isinstance(block, Graph | Plot)]
        figures = "".join(pictures.html(x) for x in blocks if isinstance(x, Graph | Plot))
        shown += [f'<div class="figures">{figures}</div>'] if figures else []
        if shown:
            opening = '<section class="alarm">' if is_alarm else "<section>"
            parts += [f"{opening}\n<h2>{escape(heading)}</h2>", *shown, "</section>"]
    parts.append(
        f"<footer>Made by symdemog {__version__}. Ages count from 0 at the first census, and a "
        "lifespan is the number of censuses at which an individual is alive.</footer>"
    )
    return f'<style>\n{style}</style>\n<main class="symdemog">\n' + "\n".join(parts) + "\n</main>"


def _html(model: Any, block: Any) -> str:
    match block:
        case str():
            return f'<p class="note">{escape(block)}</p>'
        case (pd.DataFrame() as table) | Bars(table):
            return _table(model, table)
        case Values(named):
            cells = _cells([f"{x:.7g}" for x in named.values()])
            rows = (f"<tr><th>{escape(k)}</th><td>{x}</td></tr>" for k, x in zip(named, cells))
            return f'<table class="values">{"".join(rows)}</table>'
        case Rates(rated, part):
            return rates_html(rated, part, definitions=True)
        case Arcs(rated, formulas):
            return _arcs(rated, formulas)
        case Equations(form, "0 <"):
            return as_html(form._printed, lambda show, x: show.words(f"{x}: 0"), "<")
        case Equations(form, left, signs):
            return as_html(form._printed, partial(_left_side, left, signs))
    return f'<div class="wide">{block._repr_html_()}</div>'


def _table(model: Any, table: pd.DataFrame) -> str:
    labels, texts = list(table.index), as_texts(table)
    by_parameter = set(labels) <= set(model.parameters) and labels != list(model.stages)
    names = MathML(model.parameters) if by_parameter else None
    # A heading breaks between its words.
    widths = [2 + max(map(len, [*label_text(head).split(), *x])) for head, x in texts.items()]
    room = _WIDTH - min(max(len(label_text(x)) for x in labels), _WIDTH // 4)
    for k, (_, column) in enumerate(table.items()):
        texts.iloc[:, k] = (
            list(map(escape, column)) if is_words(column) else _cells(list(texts.iloc[:, k]))
        )
    return "".join(table_html(texts.iloc[:, run], names) for run in pieces(widths, room))


def _cells(texts: list[str]) -> list[str]:
    cells = []
    for text, pad in zip(texts, paddings(texts)):
        marks = ' class="zero"' * (text == "0") + f' data-pad="{pad}"' * bool(pad)
        shown = text.replace("inf", "∞").replace("nan", "–").replace("-", "−")
        cells.append(f"<span{marks}>{shown}</span>" if marks else shown)
    return cells


def _arcs(model: Any, formulas: list[tuple[str, Any]]) -> str:
    defined = parameters_of(model).definitions
    show = BreakableMathML([*model.parameters, *defined])
    lines = [show.prose(f"{arc}: ") + WORD + show.formula(x) for arc, x in formulas]
    lines += [show.name(k) + show.infix("=") + show.formula(x) for k, x in defined.items()]
    return "".join(map(show.block, lines))


def _left_side(left: str, signs: dict[str, str], show: MathML, label: str) -> str:
    rate = "<mi>λ</mi>"
    if left == "dλ":
        sign = _SIGNS.get(signs.get(label, ""), "")
        return sign + show.fraction([show.words("∂") + rate], [show.words("∂") + show.name(label)])
    if left == "log λs":
        return show.words("log ") + show.subscript(rate, "<mi>s</mi>")
    if left in ("λ", "n"):
        return rate if left == "λ" else show.words(f"n[{label}]")
    if left == "R0":
        return show.subscript("<mi>R</mi>", "<mn>0</mn>")
    return show.number(1) if left == "1" else "<mi>P</mi>" + show.group(rate)
