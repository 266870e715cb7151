"""The sections of a report, as blocks that both the terminal and the page can show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from symdemog._algebra.age_stage import AgeStageModel
from symdemog._errors import SymdemogError
from symdemog._forms.form import Form
from symdemog._plots import life_history
from symdemog._plots.sensitivities import plot_sensitivity, plot_sensitivity_matrix
from symdemog._report.analyses import GENERATIONS, GROWTH, LIVES, STAGES, first_life_expectancy

_MOST_LOOPS = 30
_MOST_ROWS, _MOST_COLUMNS = 150, 40


@dataclass(frozen=True)
class Values:
    """Numbers with their names in words."""

    named: dict[str, float]


@dataclass(frozen=True)
class Rates:
    """The projection matrix as formulas, with the definitions that they use."""

    model: Any


@dataclass(frozen=True)
class Equations:
    """``left`` is "P(λ)", "1", or "dλ" for a derivative in each label."""

    form: Form
    left: str


@dataclass(frozen=True)
class Graph:
    model: Any
    age: int | None = None


@dataclass(frozen=True)
class Plot:
    """``draw`` takes ``ax``. ``rows`` is the number of names that its height must hold."""

    draw: Callable[..., Any]
    caption: str
    rows: int = 0


# A block is one of the above, a sentence, a table, a diagnosis or a validation.
Section = tuple[str, list[Any]]


def outline(model: Any, results: dict[str, Any]) -> list[Section]:
    middle = _by_age if isinstance(model, AgeStageModel) else _by_stage
    sections = [
        ("Life cycle", [Graph(model, model.ages - 1 if middle is _by_age else None)]),
        ("Diagnosis", [results["diagnosis"]]),
        *middle(model, results),
        ("Validation", [results["validation"]]),
    ]
    return [(heading, list(map(_showable, blocks))) for heading, blocks in sections]


def _by_stage(model: Any, results: dict[str, Any]) -> Iterator[Section]:
    size = len(model.stages)
    numbers = [results["projection"]]
    if "formulas" in results and size <= _MOST_COLUMNS:
        numbers = [Rates(model), "At the model's values:", *numbers]
    yield "Projection matrix (columns: from, rows: to)", numbers
    yield "Growth", _values(GROWTH | GENERATIONS, results)
    stable = Plot(partial(life_history.plot_stable_stage, model), "Stable stages", size)
    yield "Stable population", [*_columns(_named(STAGES, results)), stable]
    yield (
        "Life history, from each stage",
        [
            *_columns(_named(LIVES, results)),
            Plot(partial(life_history.plot_survivorship, model), "Survivorship of newborns"),
            Plot(partial(life_history.plot_maternity, model), "Offspring by age"),
        ],
    )
    polynomial = _equations(results["characteristic_polynomial"], "P(λ)")
    yield "Characteristic polynomial, det(λI - A)", [polynomial]
    yield "Euler-Lotka equation", [_equations(results["euler_lotka"], "1")]
    loops, note = results["loop_elasticities"], []
    if isinstance(loops, pd.Series) and len(loops) > _MOST_LOOPS:
        loops, note = loops.nlargest(_MOST_LOOPS), [f"The largest {_MOST_LOOPS} of {len(loops)}:"]
    if isinstance(loops, pd.Series) and not any("->" in stage for stage in model.stages):
        loops = loops.rename(lambda label: label.replace("->", "→"))
    yield "Loops and their elasticities", [*note, *_columns({"elasticity": loops})]
    if model.parameters:
        forms = _equations(results["sensitivity_forms"], "dλ")
        yield "Sensitivities of λ, as closed forms", [forms]
    yield from _sensitivities(model, results, "λ", {}, "projection")


def _by_age(model: AgeStageModel, results: dict[str, Any]) -> Iterator[Section]:
    yield "Survival p(a,j)", [results["survival"]]
    yield "Life expectancy", [results["life_expectancy"]]
    yield "Censuses in each stage (rows), by the stage at age 0", [results["stage_durations"]]
    if "growth_rate" in results:
        yield "Growth", _values(GROWTH, results)
    what = f"life expectancy at age 0 in {model.stages[0]}"
    options = {"quantity": first_life_expectancy(model)}
    yield from _sensitivities(model, results, what, options, "survival")


def _sensitivities(
    model: Any, results: dict[str, Any], what: str, options: dict[str, Any], part: str
) -> Iterator[Section]:
    kinds = {"sensitivity": False, "elasticity": True}

    def plots(plot: Any, to: str, rows: int) -> list[Plot]:
        return [
            Plot(partial(plot, model, proportional=p, **options), f"The {kind} to {to}", rows)
            for kind, p in kinds.items()
            if not isinstance(results[kind], SymdemogError)
        ]

    maps = plots(plot_sensitivity_matrix, "each entry", len(model.stages) + 12)
    maps = maps if part == "projection" else []
    if model.parameters:
        columns = {"value": pd.Series(results["parameters"], dtype=float)}
        table = _columns(columns | {kind: results[kind] for kind in kinds})
        bars = plots(plot_sensitivity, "each parameter", len(model.parameters))
        yield f"Sensitivities of {what}, as numbers", [*table, *bars, *maps]
        return
    for k, kind in enumerate(kinds):
        entries = "each entry" if part == "projection" else "each p(a,j)"
        yield f"{kind.capitalize()} of {what} to {entries}", [results[kind], *maps[k : k + 1]]


def _equations(result: Any, left: str) -> Any:
    return Equations(result, left) if isinstance(result, Form) else result


def _named(quantities: tuple[Any, ...], results: dict[str, Any]) -> dict[str, Any]:
    return {x.__name__.replace("_", " "): results[x.__name__] for x in quantities}


def _values(quantities: dict[str, Any], results: dict[str, Any]) -> list[Any]:
    found, notes = _sorted_out({name: results[x.__name__] for name, x in quantities.items()})
    return [Values(found)] * bool(found) + notes


def _columns(columns: dict[str, Any]) -> list[Any]:
    found, notes = _sorted_out(columns)
    return [pd.DataFrame(found), *notes] if found else notes


def _sorted_out(results: dict[str, Any]) -> tuple[dict[str, Any], list[Any]]:
    """The results that have an answer, and each reason for the others once."""
    found, reasons = {}, dict[str, dict[str, None]]()
    for name, result in results.items():
        if isinstance(result, SymdemogError):
            reasons.setdefault(str(result), {})[name.partition(",")[0]] = None
        else:
            found[name] = result
    return found, [f"No {' or '.join(names)}: {why}" for why, names in reasons.items()]


def _showable(block: Any) -> Any:
    if isinstance(block, SymdemogError):
        return f"Not available. {block}"
    if isinstance(block, pd.DataFrame):
        rows, columns = block.shape
        if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
            return f"A table of {rows} by {columns} is too large to show. It is in --json."
    return block
