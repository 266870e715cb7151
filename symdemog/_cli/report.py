"""``symdemog report``: the main analyses of one model, as text, JSON or a page."""

from __future__ import annotations

import argparse
from typing import Any

from symdemog._analyses.diagnose import Diagnosis
from symdemog._analyses.equilibria import Equilibria
from symdemog._cli.shared import add_model, model_of, print_json
from symdemog._errors import SymdemogError
from symdemog._forms.form import Form
from symdemog._forms.printing import as_text
from symdemog._report.analyses import MOST_CHARACTERS
from symdemog._report.report import Report, check_name
from symdemog._verbs.validate import Validation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--out", metavar="FILE.html", help="write one page that works offline")


def run(arguments: argparse.Namespace) -> int:
    if arguments.out is not None:
        check_name(arguments.out)
    model = model_of(arguments)
    report = Report(model)
    if arguments.out is not None:
        report.save(arguments.out)
    if arguments.json:
        about = {"name": model.name, "source": model.source, "stages": list(model.stages)}
        about["reading"] = model.reading
        print_json(about | {key: _data(result) for key, result in report._results.items()})
    else:
        print(report if arguments.out is None else f"Wrote {arguments.out}")
    validation = report._results["validation"]
    return 1 if isinstance(validation, Validation) and not validation.passed else 0


def _data(result: Any) -> Any:
    if isinstance(result, SymdemogError):
        return {"error": str(result)}
    if isinstance(result, Validation):
        return {"passed": result.passed, "routes": result.table}
    if isinstance(result, Form):
        return _written_out(result) | {"printed": str(result)}
    return result._as_data() if isinstance(result, Diagnosis | Equilibria) else result


def _written_out(form: Form) -> dict[str, Any]:
    """A form that is short only by its names would be of no use, or no end, without them."""
    if form._sheet.meanings or len(as_text(form._sheet)) > MOST_CHARACTERS:
        return {"error": 'Too long to write out in full. See "printed".'}
    return form._as_data()
