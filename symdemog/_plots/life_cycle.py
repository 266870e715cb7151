"""The life-cycle graph as a plot."""

from __future__ import annotations

import math
import textwrap
from typing import Any

from symdemog._errors import TooLargeError
from symdemog._formula.latex import Mathtext, is_typesettable
from symdemog._formula.tree import Formula
from symdemog._model.arcs import COLOURS, arcs_of
from symdemog._plots.canvas import literal, mpl, text_width
from symdemog._plots.layout import LINE, Layout, Point, lay_out

MOST_STAGES, MOST_ARCS = 100, 500
_SIZE = 9
_LEGEND = 24
_DASHES = {"fertility": (0, (4, 1.5)), "clonal": (0, (1, 1.5))}


def plot_life_cycle(
    model: Any, *, labels: str = "both", age: int | None = None, ax: Any = None
) -> Any:
    """Draw the stages and the rates between them, and return the Matplotlib axes.

    ``labels`` is "formulas", "values" or "both". Arcs that go back are on the left, and those that
    skip ahead on the right. Each has its label where it leaves its stage; arcs into one stage then
    merge. A new figure is sized to the graph; in a given ``ax``, the graph is scaled to fit. An
    ``AgeStageModel`` is drawn at one ``age``.

    >>> ax = sd.plot_life_cycle(sd.example("recruitment"))
    """
    drawing = Drawing(model, labels, age)
    if ax is None:
        ax = mpl("pyplot").figure(figsize=drawing.inches).add_axes((0, 0, 1, 1))
    drawing.draw(ax)
    return ax


class Drawing:
    def __init__(self, model: Any, labels: str, age: int | None) -> None:
        self.arcs = arcs_of(model, labels, age)
        if len(model.stages) > MOST_STAGES or len(self.arcs) > MOST_ARCS:
            raise TooLargeError(
                f"A graph of {len(model.stages)} stages and {len(self.arcs):,} arcs is too large; "
                f"the limits are {MOST_STAGES} and {MOST_ARCS}. Export it as DOT."
            )
        self.names = [
            literal(textwrap.fill(s, 20, max_lines=4, placeholder="…")) for s in model.stages
        ]
        self.labels = [arc.label(labels, _typeset) for arc in self.arcs]
        sizes = [(max(map(_width, n.split("\n"))), 11.0 * len(n.split("\n"))) for n in self.names]
        self.layout: Layout = lay_out(sizes, self.arcs, list(map(_width, self.labels)))
        self.parts = list(dict.fromkeys(arc.part for arc in self.arcs if arc.part != "projection"))
        left, right, top, bottom = self.layout.limits
        spare = max(0, 85 * len(self.parts) - (right - left)) / 2 + 4
        self.limits = left - spare, right + spare, top - 4, bottom + (_LEGEND if self.parts else 4)

    @property
    def inches(self) -> Point:
        left, right, top, bottom = self.limits
        return (right - left) / 72, (bottom - top) / 72

    def figure(self, scale: float = 1) -> Any:
        """The graph at its own size, in a figure that pyplot does not keep."""
        figure = mpl("figure").Figure([scale * x for x in self.inches])
        self.draw(figure.add_axes((0, 0, 1, 1)))
        return figure

    def draw(self, ax: Any) -> None:
        patches = mpl("patches")
        room = ax.get_position().size * ax.figure.get_size_inches()
        scale = min(room[0] / self.inches[0], room[1] / self.inches[1])
        left, right, top, bottom = self.limits
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        ax.set_axis_off()
        width = self.layout.width
        for name, (y, end) in zip(self.names, self.layout.boxes):
            style = {"fc": "#eef2f6", "ec": "#55606b", "lw": scale}
            shape = "round,pad=0,rounding_size=6"
            ax.add_patch(patches.FancyBboxPatch((-width / 2, y), width, end - y, shape, **style))
            ax.text(0, (y + end) / 2, name, ha="center", va="center", size=_SIZE * scale)
        self._draw_arcs(ax, scale)
        if self.parts:
            line = mpl("lines").Line2D
            keys = [
                line([], [], color=COLOURS[p], ls=_DASHES.get(p, "-"), lw=scale) for p in self.parts
            ]
            options = {"loc": "lower center", "frameon": False, "borderaxespad": 0}
            ax.legend(keys, self.parts, ncols=3, fontsize=_SIZE * scale, **options)

    def _draw_arcs(self, ax: Any, scale: float) -> None:
        patches, path, routes = mpl("patches"), mpl("path").Path, self.layout.routes
        for arc, text, (corners, anchor, (ha, va)) in zip(self.arcs, self.labels, routes):
            colour = COLOURS[arc.part]
            # Dashes count from the arrow's tip, so they stay in step where arcs share a lane.
            line = path(*_rounded(corners[::-1], path))
            style = {"ec": colour, "ls": _DASHES.get(arc.part, "-"), "lw": scale}
            ax.add_patch(patches.PathPatch(line, fill=False, **style))
            ax.add_patch(patches.Polygon(_arrow(*corners[-2:]), fc=colour, lw=0))
            blank = {"fc": "white", "lw": 0, "boxstyle": "square,pad=0.22"}
            ax.text(*anchor, text, ha=ha, va=va, size=_SIZE * scale, color=colour, bbox=blank)


def _towards(start: Point, end: Point, distance: float) -> Point:
    share = min(0.5, distance / math.dist(start, end))
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def _rounded(corners: list[Point], path: Any) -> tuple[list[Point], list[int]]:
    points, codes = [corners[0]], [path.MOVETO]
    for before, corner, after in zip(corners, corners[1:], corners[2:]):
        points += [_towards(corner, before, LINE / 2), corner, _towards(corner, after, LINE / 2)]
        codes += [path.LINETO, path.CURVE3, path.CURVE3]
    return [*points, corners[-1]], [*codes, path.LINETO]


def _arrow(start: Point, tip: Point) -> list[Point]:
    x, y = _towards(tip, start, 7)
    across = (0.4 * (y - tip[1]), 0.4 * (tip[0] - x))
    return [tip, (x + across[0], y + across[1]), (x - across[0], y - across[1])]


def _width(text: str) -> float:
    return text_width(text, _SIZE)


def _typeset(formula: Formula) -> str:
    """With subscripts if it is plain enough for Matplotlib to typeset, or else as typed."""
    text = " ".join(str(formula).split())
    if len(text) <= 60 and is_typesettable(list(formula.names)):
        return f"${Mathtext(formula.names).formula(formula)}$"
    return literal(text if len(text) <= 60 else text[:59] + "…")
