"""``symdemog graph``: the life cycle, as DOT or as a picture."""

from __future__ import annotations

import argparse
from pathlib import Path

from symdemog._cli.shared import add_model, model_of, print_json, refuse_replacing
from symdemog._errors import InputError, listing
from symdemog._files.dot import life_cycle_dot
from symdemog._files.text import replacing, write_text
from symdemog._model.arcs import LABELS
from symdemog._plots.life_cycle import Drawing

_DOT, _PICTURES = (".dot", ".gv"), (".svg", ".pdf", ".png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--out", metavar="FILE", help=f"ends in {listing(_DOT + _PICTURES)}")
    parser.add_argument(
        "--labels", choices=LABELS, default="both", help="what to write on the arcs"
    )
    parser.add_argument("--age", type=int, help="for a model whose rates depend on age")


def run(arguments: argparse.Namespace) -> int:
    out, suffix = arguments.out, Path(arguments.out or "").suffix.lower()
    if out is not None and suffix not in _DOT + _PICTURES:
        raise InputError(f"{out}: the name must end in one of {listing(_DOT + _PICTURES)}.")
    refuse_replacing(out, arguments.model)
    model = model_of(arguments)
    dot = life_cycle_dot(model, labels=arguments.labels, age=arguments.age)
    if suffix in _DOT:
        write_text(out, dot)
    elif suffix in _PICTURES:
        figure = Drawing(model, arguments.labels, arguments.age).figure()
        with replacing(out) as scratch:
            figure.savefig(scratch, format=suffix[1:], dpi=200)
    if arguments.json:
        print_json({"dot": dot, "out": out})
    else:
        print(dot.rstrip() if out is None else f"Wrote {out}")
    return 0
