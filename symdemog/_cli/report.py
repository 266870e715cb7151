"""``symdemog report``: the main analyses of one model.

A section that has no answer says why, and the others go on.
"""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd

from symdemog._cli.shared import add_model, indented, model_of, print_json, value_text
from symdemog._demography import growth
from symdemog._demography.lifespan import life_expectancy
from symdemog._demography.loops import loop_elasticities
from symdemog._errors import SymdemogError, TooLargeError
from symdemog._forms.form import Form
from symdemog._forms.printing import as_text
from symdemog._verbs.characteristic import characteristic_polynomial, euler_lotka
from symdemog._verbs.derive import derive
from symdemog._verbs.sensitivity import elasticity, sensitivity
from symdemog._verbs.validate import Validation, validate

_MOST_LOOPS = 30
_MOST_CHARACTERS = 12_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)


def run(arguments: argparse.Namespace) -> int:
    model = model_of(arguments)
    results = analyses(model)
    if arguments.json:
        about = {"name": model.name, "source": model.source, "stages": list(model.stages)}
        print_json(about | {key: _data(result) for key, result in results.items()})
    else:
        print(_text(model, results))
    validation = results["validation"]
    return 1 if isinstance(validation, Validation) and not validation.passed else 0


def analyses(model: Any) -> dict[str, Any]:
    """Each section's result, or the error that says why there is none."""
    wrt = None if model.parameters else "projection"
    rate = growth.growth_rate
    jobs: dict[str, Callable[[], Any]] = {
        "parameters": lambda: dict(model.parameters),
        "formulas": lambda: model.formulas(),
        "projection": lambda: model.projection,
        "growth_rate": lambda: rate(model),
        "damping_ratio": lambda: growth.damping_ratio(model),
        "net_reproductive_rate": lambda: growth.net_reproductive_rate(model),
        "stable_stage": lambda: growth.stable_stage(model),
        "reproductive_value": lambda: growth.reproductive_value(model),
        "life_expectancy": lambda: life_expectancy(model),
        "characteristic_polynomial": lambda: _printable(characteristic_polynomial(model)),
        "euler_lotka": lambda: _printable(euler_lotka(model)),
        "loop_elasticities": lambda: loop_elasticities(model),
        "sensitivity": lambda: sensitivity(rate, model, wrt),
        "elasticity": lambda: elasticity(rate, model, wrt),
        "sensitivity_forms": lambda: _printable(derive(rate, model, list(model.parameters))),
        "validation": lambda: validate(rate, model),
    }
    if not model.parameters:
        del jobs["parameters"], jobs["formulas"], jobs["sensitivity_forms"]
    results = {}
    for key, job in jobs.items():
        try:
            results[key] = job()
        except SymdemogError as error:
            results[key] = error
    return results


def _printable(form: Form) -> Form:
    if len(str(form)) > _MOST_CHARACTERS:
        raise TooLargeError("Too long for a report. Use symdemog derive, or compile in Python.")
    return form


def _data(result: Any) -> Any:
    if isinstance(result, SymdemogError):
        return {"error": str(result)}
    if isinstance(result, Validation):
        return {"passed": result.passed, "routes": result.table}
    return result._as_data() if isinstance(result, Form) else result


def _shown(result: Any) -> str:
    if isinstance(result, SymdemogError):
        return textwrap.fill(f"Not available. {result}", 96)
    return str(result) if isinstance(result, Form | Validation) else value_text(result, 6)


def _side_by_side(columns: dict[str, Any]) -> str:
    """The columns that have an answer as one table, and each reason for the others once."""
    found = {name: x for name, x in columns.items() if not isinstance(x, SymdemogError)}
    reasons: dict[str, list[str]] = {}
    for name in columns:
        if name not in found:
            reasons.setdefault(str(columns[name]), []).append(name)
    notes = [textwrap.fill(f"No {' or '.join(names)}: {why}", 96) for why, names in reasons.items()]
    return "\n".join(([value_text(pd.DataFrame(found), 6)] if found else []) + notes)


def _text(model: Any, results: dict[str, Any]) -> str:
    sections: dict[str, str] = {}
    if "formulas" in results:
        defined = [f"{name} = {formula}" for name, formula in model.definitions.items()]
        sections["Projection matrix (columns: from, rows: to)"] = "\n".join(
            [_shown(results["formulas"]), *defined]
        )
    heading = "At the model's values" if sections else "Projection matrix (columns: from, rows: to)"
    sections[heading] = _shown(results["projection"])
    scalars = {"growth rate λ": "growth_rate", "damping ratio": "damping_ratio"}
    scalars["net reproductive rate R0"] = "net_reproductive_rate"
    sections["Growth"] = "\n".join(
        textwrap.fill(f"{name}: {x}", 96, subsequent_indent="  ")
        if isinstance(x := results[key], SymdemogError)
        else f"{name} = {value_text(x)}"
        for name, key in scalars.items()
    )
    by_stage = ("stable_stage", "reproductive_value", "life_expectancy")
    sections["Stages"] = _side_by_side({key.replace("_", " "): results[key] for key in by_stage})
    sections["Characteristic polynomial, det(λI - A)"] = _shown(
        results["characteristic_polynomial"]
    )
    equation = results["euler_lotka"]
    sections["Euler-Lotka equation"] = "1 = " * isinstance(equation, Form) + _shown(equation)
    loops, heading = results["loop_elasticities"], "Loops and their elasticities"
    if isinstance(loops, pd.Series) and len(loops) > _MOST_LOOPS:
        loops, heading = loops.nlargest(_MOST_LOOPS), f"{heading} (the largest of {len(loops)})"
    sections[heading] = _shown(loops)
    if "sensitivity_forms" in results:
        forms = results["sensitivity_forms"]
        heads = [f"dλ/d{name} = " for name in model.parameters]
        sections["Sensitivities of λ, as closed forms"] = (
            as_text(forms._sheet, heads) if isinstance(forms, Form) else _shown(forms)
        )
        sections["Sensitivities of λ, as numbers"] = _side_by_side(
            {"value": pd.Series(results["parameters"], dtype=float)}
            | {key: results[key] for key in ("sensitivity", "elasticity")}
        )
    else:
        sections["Sensitivity of λ to each entry"] = _shown(results["sensitivity"])
        sections["Elasticity of λ to each entry"] = _shown(results["elasticity"])
    sections["Validation"] = _shown(results["validation"])
    title = "\n".join(filter(None, (model.name, model.source)))
    body = [f"{heading}\n{indented(text)}" for heading, text in sections.items()]
    return "\n\n".join(filter(None, (title, *body)))
