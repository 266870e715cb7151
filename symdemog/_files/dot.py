"""The life-cycle graph in Graphviz's DOT language."""

from __future__ import annotations

from typing import Any

from symdemog._model.arcs import COLOURS, arcs_of

_STYLES = {"fertility": "dashed", "clonal": "dotted"}


def life_cycle_dot(model: Any, *, labels: str = "both", age: int | None = None) -> str:
    """The life-cycle graph as DOT text, with the arguments of ``plot_life_cycle``.

    >>> print(sd.life_cycle_dot(sd.Model([["s"]], stages=["adult"], parameters={"s": 0.8})))
    digraph life_cycle {
    ...
      s1 [label="adult"];
      s1 -> s1 [label="s = 0.8", color="#333333", fontcolor="#333333", style=solid];
    }
    """
    arcs = arcs_of(model, labels, age)
    lines = ["rankdir=LR;", "node [shape=box, style=rounded];"]
    lines += [f"s{k + 1} [label={_quoted(stage)}];" for k, stage in enumerate(model.stages)]
    for arc in arcs:
        colour, style = COLOURS[arc.part], _STYLES.get(arc.part, "solid")
        lines.append(
            f"s{arc.source + 1} -> s{arc.target + 1} [label={_quoted(arc.label(labels))}, "
            f'color="{colour}", fontcolor="{colour}", style={style}];'
        )
    return "digraph life_cycle {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _quoted(text: str) -> str:
    """Graphviz acts on backslashes and on HTML entities, even between quotes."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'
