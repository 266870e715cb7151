"""The report that users get."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from symdemog._errors import InputError
from symdemog._files.text import PathLike, write_text
from symdemog._model.protocol import ordinary
from symdemog._report import changing as changing  # registers its plans and their sections
from symdemog._report import density as density  # registers its plans and their sections
from symdemog._report import kernels as kernels  # registers its plan and its sections
from symdemog._report.analyses import plan_for
from symdemog._report.outline import outline
from symdemog._report.page import report_body, report_page
from symdemog._report.text import report_text


class Report:
    """What ``report`` returns. It prints, shows in Jupyter, and saves as one HTML file."""

    def __init__(self, model: Any) -> None:
        model = ordinary(model)
        plan = plan_for(model)
        self._model, self._results = model, plan.results()
        self._sections = outline(plan, self._results)

    def save(self, path: PathLike) -> None:
        """Write the page. A failure leaves an existing file whole."""
        check_name(path)
        write_text(path, report_page(self._model, self._sections))

    def __repr__(self) -> str:
        return report_text(self._model, self._sections)

    def _repr_html_(self) -> str:
        return report_body(self._model, self._sections)


def check_name(path: PathLike) -> None:
    if Path(str(path)).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page. Give it a name that ends in .html.")


def report(model: Any) -> Report:
    """The main analyses of a model. One that has no answer says why, and the others go on.

    >>> "growth rate λ = 1.164003" in str(sd.report(sd.example("recruitment")))
    True
    """
    return Report(model)


def followed(model: Any) -> Any:
    return plan_for(model).followed
