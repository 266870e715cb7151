"""Write the README's picture: ``python -m scripts.images``."""

from __future__ import annotations

import io

import matplotlib.style

import symdemog as sd
from scripts import ROOT
from symdemog._plots.life_cycle import Drawing

PATH = ROOT / "docs" / "images" / "recruitment.svg"


def picture() -> str:
    """On its own white ground and with letters as outlines, so it looks the same on any page."""
    svg = io.StringIO()
    with matplotlib.style.context(["default", {"svg.hashsalt": "symdemog"}]):
        figure = Drawing(sd.example("recruitment"), "formulas", None).figure(scale=1.25)
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator"]))
    return "".join(line.rstrip() + "\n" for line in svg.getvalue().splitlines())


if __name__ == "__main__":
    PATH.write_text(picture(), encoding="utf-8", newline="\n")
