"""The sections of a report, as blocks that both the terminal and the page can show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any

import pandas as pd

from symdemog._errors import SymdemogError
from symdemog._forms.form import Form
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import origin_of
from symdemog._plots import life_history
from symdemog._plots.age_stage import plot_stage_durations, plot_stage_survivorship
from symdemog._plots.sensitivities import plot_sensitivity, plot_sensitivity_matrix
from symdemog._report.analyses import (
    GENERATIONS,
    GROWTH,
    LIFESPANS,
    LIVES,
    STAGES,
    AgePlan,
    Plan,
    SurvivalPlan,
)

_MOST_LOOPS = 30
_MOST_ROWS, _MOST_COLUMNS = 150, 40


@dataclass(frozen=True)
class Values:
    """Numbers with their names in words."""

    named: dict[str, float]


@dataclass(frozen=True)
class Rates:
    """A matrix as formulas, with the definitions that they use."""

    model: Any
    part: str


@dataclass(frozen=True)
class Missing:
    what: str
    why: str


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


def outline(plan: Plan, results: dict[str, Any]) -> list[Section]:
    sections = [*_sections(plan, results), ("Validation", [results["validation"]])]
    told: dict[str, str] = {}
    return [(title, [_showable(x, title, told) for x in blocks]) for title, blocks in sections]


def _opening(model: Any, results: dict[str, Any], age: int | None = None) -> Iterator[Section]:
    # A computed model bears the name of the original, but its results differ.
    recipe = origin_of(model)
    note = f"This is not the model as it was written, but the one that {recipe} makes of it."
    yield "Life cycle", [*[note] * bool(recipe), Graph(model, age)]
    yield "Diagnosis", [results["diagnosis"]]


def _matrix(model: Any, results: dict[str, Any], part: str) -> Section:
    blocks = [results[part]]
    if isinstance(model, Model) and model.parameters and len(model.stages) <= _MOST_COLUMNS:
        blocks = [Rates(model, part), "At the model's values:", *blocks]
    return f"{part.capitalize()} matrix (columns: from, rows: to)", blocks


@singledispatch
def _sections(plan: Plan, results: dict[str, Any]) -> Iterator[Section]:
    model, size = plan.model, len(plan.model.stages)
    yield from _opening(model, results)
    yield _matrix(model, results, "projection")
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
    loops = loops.to_frame("elasticity") if isinstance(loops, pd.Series) else loops
    yield "Loops and their elasticities", [*note, loops]
    if model.parameters:
        forms = _equations(results["sensitivity_forms"], "dλ")
        yield "Sensitivities of λ, as closed forms", [forms]
    yield from _sensitivities(plan, results, "λ")


@_sections.register
def _(plan: SurvivalPlan, results: dict[str, Any]) -> Iterator[Section]:
    model = plan.model
    yield from _opening(model, results)
    yield _matrix(model, results, "survival")
    start = model.stages[0]
    curve = Plot(partial(life_history.plot_survivorship, model, start), f"A cohort from {start}")
    yield "Life history, from each stage", [*_columns(_named(LIFESPANS, results)), curve]
    yield from _sensitivities(plan, results, f"life expectancy in {start}")


@_sections.register
def _(plan: AgePlan, results: dict[str, Any]) -> Iterator[Section]:
    model = plan.model
    yield from _opening(model, results, model.ages - 1)
    yield "Survival p(a,j)", [results["survival"]]
    held = f"The durations given for age {model.ages} are held fixed, in sensitivities too."
    yield "Life expectancy", [results["life_expectancy"], *[held] * (model.last_age is None)]
    start = model.stages[0]
    plots = [
        Plot(partial(plot_stage_survivorship, model, start), f"A cohort from {start}"),
        Plot(partial(plot_stage_durations, model, start), f"Life ahead of those in {start}"),
    ]
    durations = [results["stage_durations"], *plots]
    yield "Censuses in each stage (rows), by the stage at age 0", durations
    if "growth_rate" in results:
        yield "Growth", _values(GROWTH, results)
    yield from _sensitivities(plan, results, f"life expectancy at age 0 in {start}", "each p(a,j)")


def _sensitivities(
    plan: Plan, results: dict[str, Any], what: str, entries: str = "each entry"
) -> Iterator[Section]:
    model, quantity = plan.model, plan.followed
    kinds = {"sensitivity": False, "elasticity": True}

    def plots(plot: Any, to: str, rows: int) -> list[Plot]:
        return [
            Plot(partial(plot, model, quantity, proportional=p), f"The {kind} to {to}", rows)
            for kind, p in kinds.items()
            if not isinstance(results[kind], SymdemogError)
        ]

    plot = partial(plot_sensitivity_matrix, wrt=plan.part)
    maps = plots(plot, entries, len(model.stages) + 12) if plan.part == plan.arcs else []
    if model.parameters:
        values = pd.Series(results["parameters"], dtype=float)
        columns = {"value": values} if values.notna().any() else {}
        table = _columns(columns | {kind: results[kind] for kind in kinds})
        bars = plots(plot_sensitivity, "each parameter", len(model.parameters))
        yield f"Sensitivities of {what}, as numbers", [*table, *bars, *maps]
        if "uncertainty" in results:
            heading = f"Uncertainty of {what}, by the delta method"
            yield heading, _uncertainty(model, results["uncertainty"])
        return
    for k, kind in enumerate(kinds):
        yield f"{kind.capitalize()} of {what} to {entries}", [results[kind], *maps[k : k + 1]]


def _uncertainty(model: Any, found: Any) -> list[Any]:
    if isinstance(found, SymdemogError):
        return [found]
    words = {"se": "standard error", "lower": "95% interval, from", "upper": "95% interval, to"}
    errors = {"standard error": dict(model.standard_errors), "share of variance": found["shares"]}
    return [
        Values({word: found[key] for key, word in ({"value": "value"} | words).items()}),
        "The errors of the parameters are taken as independent.",
        pd.DataFrame(errors),
    ]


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
    found, reasons = {}, dict[str, list[str]]()
    for name, result in results.items():
        if isinstance(result, SymdemogError):
            reasons.setdefault(str(result), []).append(name)
        else:
            found[name] = result
    return found, [Missing(_none_of(names), why) for why, names in reasons.items()]


def _none_of(names: list[str]) -> str:
    if set(GENERATIONS) <= set(names):
        names = [*(name for name in names if name not in GENERATIONS), "generation time"]
    return "No " + " or ".join(names)


def _showable(block: Any, heading: str, told: dict[str, str]) -> Any:
    """``told`` has the section in which each reason was first given."""
    if isinstance(block, SymdemogError):
        block = Missing("Not available", str(block))
    if isinstance(block, Missing):
        if block.why in told:
            return f"{block.what}, for the reason given under “{told[block.why]}”."
        told[block.why] = heading.partition(" (")[0]
        return f"{block.what}: {block.why}"
    if isinstance(block, pd.DataFrame):
        rows, columns = block.shape
        if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
            return f"A table of {rows} by {columns} is too large to show. It is in --json."
    return block
