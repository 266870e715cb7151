"""``symdemog check``: a verdict on each printed formula and number."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from symdemog._claims.check import check_paper
from symdemog._claims.output import tally, verdict_text, with_dollars
from symdemog._claims.reading import BUDGET, read_paper
from symdemog._claims.verdict import Verdict
from symdemog._cli.shared import print_json
from symdemog._errors import InputError
from symdemog._files.text import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("claims", metavar="CLAIMS", help="a claims file")
    parser.add_argument("--format", default="text", type=str.lower, choices=("text", "markdown"))
    parser.add_argument("--out", metavar="PAGE.md", help="write the verdicts as a Markdown page")
    parser.add_argument(
        "--budget",
        type=float,
        metavar="SECONDS",
        help=f"processor time for each claim; by default the file's, or {BUDGET:g}",
    )


def run(arguments: argparse.Namespace) -> int:
    out = arguments.out
    if out is not None and Path(out).suffix.lower() not in (".md", ".markdown", ".rmd", ".qmd"):
        raise InputError(f"--out {out}: the page is Markdown, so its name must end in .md.")
    if out is not None and not Path(out).resolve().parent.is_dir():
        raise InputError(f"--out {out}: there is no such folder.")
    as_text = not arguments.json and arguments.format == "text" and out is None

    def show(verdict: Verdict) -> None:
        if as_text or (out is not None and not arguments.json and not verdict.passed):
            print(verdict_text(verdict), flush=True)

    paper = read_paper(arguments.claims, arguments.budget)
    for reading in dict.fromkeys(getattr(model, "reading", "") for model in paper.models.values()):
        if reading:
            print(reading, file=sys.stderr)
    verdicts = check_paper(paper, show)
    if out is not None:
        page = verdicts.markdown()
        write_text(out, with_dollars(page) if out.lower().endswith((".rmd", ".qmd")) else page)
    if arguments.json:
        print_json(verdicts._as_data())
    elif out is not None:
        print(f"{tally(list(verdicts))} Wrote {out}.")
    else:
        print(verdicts._closing_text() if as_text else verdicts.markdown().rstrip())
    return 2 if any(each.error is not None for each in verdicts) else int(not verdicts.passed)
