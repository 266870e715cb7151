"""The graph and the plots of a page, as SVG images held in the page itself."""

from __future__ import annotations

import base64
import io
from html import escape
from typing import Any

from symdemog._errors import SymdemogError, ignoring, warn
from symdemog._extras import MissingExtraError, optional
from symdemog._plots.canvas import settle
from symdemog._plots.life_cycle import Drawing
from symdemog._report.blocks import Graph, Plot

_PIXELS_PER_INCH = 110


class Pictures:
    def __init__(self, model: Any) -> None:
        self.is_possible = True
        # Matplotlib's font ends at Cyrillic; for other scripts the browser draws the letters.
        foreign = max(map(ord, "".join([*model.stages, *model.parameters]))) > 0x52F
        self.settings: dict[str, Any] = {
            "svg.hashsalt": "symdemog",
            "svg.fonttype": "none" if foreign else "path",
        }
        self.settings |= {"figure.autolayout": False, "figure.constrained_layout.use": False}

    def html(self, block: Graph | Plot) -> str:
        """A figure, or the reason for its absence."""
        if not self.is_possible:
            return ""
        try:
            with (
                optional("matplotlib", "plot").rc_context(self.settings),
                ignoring("Glyph .* missing"),
            ):
                return _graph(block) if isinstance(block, Graph) else _plot(block)
        except MissingExtraError as error:
            self.is_possible = False
            warn(message := f"The report has no graph or plots. {error}")
            return f'<p class="note">{escape(message)}</p>'
        except SymdemogError as error:
            # What stops a plot has stopped the table above it, which gives the reason.
            return f'<p class="note">{escape(str(error))}</p>' if isinstance(block, Graph) else ""


def _graph(block: Graph) -> str:
    figure = Drawing(block.model, "both", block.age).figure()
    caption = "The stages" + ("" if block.age is None else f", and the rates at age {block.age}")
    return _figure(figure, caption + ". Each rate stands where its arc leaves a stage.", "graph")


def _plot(block: Plot) -> str:
    height = max(3.2, 1 + 0.19 * min(block.rows, 30))
    figure = optional("matplotlib.figure", "plot").Figure((4.8, height), layout="constrained")
    settle(block.draw(ax=figure.subplots()))
    figure.set_layout_engine(None)  # or saving would draw it all twice
    return _figure(figure, block.caption, "plot")


def _figure(figure: Any, caption: str, kind: str) -> str:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    data, width = (
        base64.b64encode(svg.getvalue()).decode(),
        figure.get_figwidth() * _PIXELS_PER_INCH,
    )
    # A wide graph scrolls sideways on a phone, so that its labels stay legible.
    least = f' style="min-width: {0.6 * width:.0f}px"' if kind == "graph" else ""
    return (
        f'<figure class="{kind}"><div class="wide"><img alt="{escape(caption)}" width="{width:.0f}"'
        f'{least} src="data:image/svg+xml;base64,{data}"></div>'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
