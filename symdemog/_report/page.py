"""A report as one HTML file that needs no network, script or font."""

from __future__ import annotations

from functools import partial
from html import escape
from importlib import resources
from typing import Any

import pandas as pd

from symdemog._forms.mathml import as_html
from symdemog._forms.numbers import number_text
from symdemog._formula.mathml import MathML
from symdemog._model.display import rates_html, table_html
from symdemog._report.outline import Equations, Graph, Plot, Rates, Section, Values
from symdemog._report.pictures import Pictures
from symdemog._version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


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
    parts += [f"<p>{escape(text)}</p>" for text in (model.source, model.description) if text]
    for heading, blocks in sections:
        shown = [_html(model, block) for block in blocks if not isinstance(block, Graph | Plot)]
        figures = "".join(pictures.html(x) for x in blocks if isinstance(x, Graph | Plot))
        shown += [f'<div class="figures">{figures}</div>'] if figures else []
        if shown:
            parts += [f"<section>\n<h2>{escape(heading)}</h2>", *shown, "</section>"]
    parts.append(
        f"<footer>Made by symdemog {__version__}. Ages count from 0 at the first census, and a "
        "lifespan is the number of censuses at which an individual is alive.</footer>"
    )
    return f'<style>\n{style}</style>\n<main class="symdemog">\n' + "\n".join(parts) + "\n</main>"


def _html(model: Any, block: Any) -> str:
    match block:
        case str():
            return f'<p class="note">{escape(block)}</p>'
        case pd.DataFrame():
            labels = list(block.index)
            by_parameter = set(labels) <= set(model.parameters) and labels != list(model.stages)
            names = MathML(model.parameters) if by_parameter else None
            return table_html(block.map(partial(_number, digits=5)), names)
        case Values(named):
            rows = (f"<tr><th>{escape(k)}</th><td>{_number(x)}</td></tr>" for k, x in named.items())
            return f'<table class="values">{"".join(rows)}</table>'
        case Rates(rated, part):
            return rates_html(rated, part, definitions=True)
        case Equations(form, left):
            return as_html(form._sheet, partial(_left_side, left))
    return f'<div class="wide">{block._repr_html_()}</div>'


def _number(x: Any, digits: int = 7) -> str:
    text = number_text(x, digits).replace("inf", "∞").replace("nan", "–")
    return text.replace("-", "−")


def _left_side(left: str, show: MathML, label: str) -> str:
    rate = "<mi>λ</mi>"
    if left == "dλ":
        return show.fraction([show.words("∂") + rate], [show.words("∂") + show.name(label)])
    return show.number(1) if left == "1" else "<mi>P</mi>" + show.group(rate)
