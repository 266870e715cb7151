"""The sections of a report, in the order in which a reader wants them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any

import pandas as pd

from symdemog._analyses.diagnose import Diagnosis
from symdemog._errors import SymdemogError
from symdemog._forms.form import Form
from symdemog._forms.numbers import value_text
from symdemog._model.arcs import arcs_of
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import joint_covariance, origin_of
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
from symdemog._report.blocks import Arcs, Bars, Equations, Graph, Plot, Rates, Section, Values
from symdemog._verbs.validate import Validation

_MOST_ROWS, _MOST_COLUMNS = 150, 40
# The rows that are kept of a list that is cut to its largest.
_LARGEST = 30
_WIDEST_MATRIX = 96
_MOST_STACKED = 2_000
# A bar is lost to sight beside one that is this many times as long.
_LOST = 100
_KINDS = {"sensitivity": False, "elasticity": True}

Results = dict[str, Any]
Parts = Iterator[tuple[str, list[Any]]]


@dataclass(frozen=True)
class Missing:
    what: str
    why: str


def outline(plan: Plan, results: Results) -> list[Section]:
    """The checks come last, unless they cast doubt on the numbers: then they come first."""
    if plan.excess:
        sections = [*_headline(plan, results), Section("Left out", [plan.excess])]
    else:
        checks = [
            Section(key.capitalize(), [results[key]], _is_alarm(results[key]))
            for key in ("validation", "diagnosis")
        ]
        body = [Section(*part) for part in _sections(plan, results)]
        sections = sorted(body + checks[::-1], key=lambda section: not section.is_alarm)
    if recipe := origin_of(plan.model):
        # A computed model bears the name of the original, but its results differ.
        note = f"This is not the model as it was written, but the one that {recipe} makes of it."
        sections.insert(0, Section("A computed model", [note]))
    told: dict[str, str] = {}
    return [x._replace(blocks=[_showable(b, x.heading, told) for b in x.blocks]) for x in sections]


def _is_alarm(check: Any) -> bool:
    if isinstance(check, Diagnosis):
        # Stages past breeding are common, and they make any life cycle reducible.
        harmless = {"no_split", *("sterile", "reducible") * ("sterile" in check.kinds)}
        return not harmless.issuperset(check.kinds)
    return isinstance(check, Validation) and not check.passed


def _headline(plan: Plan, results: Results) -> Iterator[Section]:
    result = results.get(plan.headline)
    if result is not None and str(result) != plan.excess:
        name = "growth rate λ" if plan.headline == "growth_rate" else plan.words
        yield Section("Result", [Values({name: result}) if isinstance(result, float) else result])


@singledispatch
def _sections(plan: Plan, results: Results) -> Parts:
    model, size = plan.model, len(plan.model.stages)
    yield "Growth", _values(GROWTH | GENERATIONS, results)
    yield from _sensitivities(plan, results)
    if model.parameters:
        forms = _equations(results["sensitivity_forms"], "dλ", _signs(results))
        yield "Sensitivities of λ, as closed forms", [forms]
        yield "Net reproductive rate", [_equations(results["net_reproductive_rate_form"], "R0")]
    yield "Euler-Lotka equation", [_equations(results["euler_lotka"], "1")]
    polynomial = _equations(results["characteristic_polynomial"], "P(λ)")
    yield "Characteristic polynomial, det(λI - A)", [polynomial]
    yield "Life cycle", [Graph(model)]
    yield _matrix(model, results, "projection")
    shares = results["stable_stage"]
    log = isinstance(shares, pd.Series) and shares.max() > _LOST * shares[shares > 0].min()
    stable = Plot(partial(life_history.plot_stable_stage, model, log=log), "Stable stages", size)
    yield "Stable population", [*_columns(_named(STAGES, results)), stable]
    yield (
        "Life history, from each stage",
        [
            *_columns(_named(LIVES, results)),
            Plot(partial(life_history.plot_survivorship, model), "Survivorship of newborns"),
            Plot(partial(life_history.plot_maternity, model), "Offspring by age"),
        ],
    )
    yield "Loops and their elasticities", _loops(model, results["loop_elasticities"])


@_sections.register
def _(plan: SurvivalPlan, results: Results) -> Parts:
    model = plan.model
    start = model.stages[0]
    curve = Plot(partial(life_history.plot_survivorship, model, start), f"A cohort from {start}")
    yield "Life history, from each stage", [*_columns(_named(LIFESPANS, results)), curve]
    yield from _sensitivities(plan, results)
    yield "Life cycle", [Graph(model)]
    yield _matrix(model, results, "survival")


@_sections.register
def _(plan: AgePlan, results: Results) -> Parts:
    model = plan.model
    if "growth_rate" in results:
        yield "Growth", _values(GROWTH, results)
    held = f"The durations given for age {model.ages} are held fixed, in sensitivities too."
    yield "Life expectancy", [results["life_expectancy"], *[held] * (model.last_age is None)]
    start = model.stages[0]
    yield from _sensitivities(plan, results, "each p(a,j)")
    plots: list[Any] = [
        Plot(partial(plot_stage_survivorship, model, start), f"A cohort from {start}"),
        Plot(partial(plot_stage_durations, model, start), f"Life ahead of those in {start}"),
    ]
    if model.ages * len(model.stages) > _MOST_STACKED:
        plots[-1] = "There are too many ages and stages for bars. Use plot_stage_durations."
    durations = [results["stage_durations"], *plots]
    yield "Censuses in each stage (rows), by the stage at age 0", durations
    yield "Life cycle", [Graph(model, model.ages - 1)]
    yield "Survival p(a,j)", [results["survival"]]


def _matrix(model: Any, results: Results, part: str) -> tuple[str, list[Any]]:
    blocks = [results[part]]
    if isinstance(model, Model) and model.parameters and len(model.stages) <= _MOST_COLUMNS:
        blocks = [_rates(model, part), "At the model's values:", *blocks]
    return f"{part.capitalize()} matrix (columns: from, rows: to)", blocks


def _rates(model: Model, part: str) -> Any:
    if len(value_text(model.formulas(part)).partition("\n")[0]) <= _WIDEST_MATRIX:
        return Rates(model, part)
    names = model.stages
    formulas = [
        (f"{names[arc.source]} → {names[arc.target]}" + f", {arc.part}" * (arc.part != part), x)
        for arc in arcs_of(model, "formulas", None)
        if (x := arc.formula) is not None
    ]
    if len(formulas) > _MOST_ROWS:
        return f"{len(formulas):,} formulas are too many to show. They are in --json."
    return Arcs(model, formulas)


def _loops(model: Any, loops: Any) -> list[Any]:
    if not isinstance(loops, pd.Series):
        return [loops]
    if not any("->" in stage for stage in model.stages):
        loops = loops.rename(lambda label: label.replace("->", "→"))
    return _largest(loops.to_frame("elasticity"), _LARGEST)


def _largest(table: pd.DataFrame, most: int) -> list[Any]:
    """A table of more than ``most`` rows is cut to those that are largest in its last column."""
    if len(table) <= most:
        return [table]
    kept = table.sort_values(column := table.columns[-1], key=abs, ascending=False).head(_LARGEST)
    return [f"The {_LARGEST} of {len(table):,} with the largest {column}; --json has all:", kept]


def _sensitivities(
    plan: Plan, results: Results, entries: str = "each entry", rows: int = 0
) -> Parts:
    model, quantity, what = plan.model, plan.followed, plan.words

    def plots(plot: Any, to: str, rows: int) -> list[Plot]:
        return [
            Plot(partial(plot, model, quantity, proportional=p), f"The {kind} to {to}", rows)
            for kind, p in _KINDS.items()
            if not isinstance(results[kind], SymdemogError)
        ]

    plot = partial(plot_sensitivity_matrix, wrt=plan.part)
    maps = plots(plot, entries, rows or len(model.stages) + 10) if plan.part == plan.arcs else []
    if model.parameters:
        bars = plots(plot_sensitivity, "each parameter", len(model.parameters))
        yield from by_parameter(plan, results, [*bars, *maps])
        return
    for k, kind in enumerate(_KINDS):
        yield f"{kind.capitalize()} of {what} to {entries}", [results[kind], *maps[k : k + 1]]


def by_parameter(plan: Plan, results: Results, plots: list[Any]) -> Parts:
    yield f"Sensitivities of {plan.words}, as numbers", [*_by_parameter(results), *plots]
    if "uncertainty" in results:
        heading = f"Uncertainty of {plan.words}, by the delta method"
        yield heading, _uncertainty(plan.model, results["uncertainty"])


def _by_parameter(results: Results) -> list[Any]:
    given = pd.Series(results["parameters"], dtype=float)
    columns = {"value": given} if given.notna().any() else {}
    found, notes = _sorted_out(columns | {kind: results[kind] for kind in _KINDS})
    if not found:
        return notes
    *cut, table = _largest(pd.DataFrame(found), _MOST_ROWS)
    if signs := _signs(results):
        table = table.assign(**{"proved sign": [signs.get(name, "") for name in table.index]})
        notes.append(
            "A proved sign holds at all admissible values, though at their edge it may be 0."
        )
    return [*cut, Bars(table, "elasticity") if "elasticity" in found else table, *notes]


def _signs(results: Results) -> dict[str, str]:
    signs = results.get("sensitivity_signs")
    return dict(signs.dropna()) if isinstance(signs, pd.Series) else {}


def _uncertainty(model: Any, found: Any) -> list[Any]:
    if isinstance(found, SymdemogError):
        return [found]
    words = {"se": "standard error", "lower": "95% interval, from", "upper": "95% interval, to"}
    errors = {"standard error": dict(model.standard_errors), "share of variance": found["shares"]}
    return [
        Values({word: found[key] for key, word in ({"value": "value"} | words).items()}),
        "The errors of the parameters are taken as independent."
        if joint_covariance(model).empty
        else "The sampling covariances of the parameters are allowed for.",
        pd.DataFrame(errors),
    ]


def _equations(result: Any, *more: Any) -> Any:
    return Equations(result, *more) if isinstance(result, Form) else result


def _named(quantities: tuple[Any, ...], results: Results) -> dict[str, Any]:
    return {x.__name__.replace("_", " "): results[x.__name__] for x in quantities}


def _values(quantities: dict[str, Any], results: Results) -> list[Any]:
    return values({name: results[x.__name__] for name, x in quantities.items()})


def values(results: Results) -> list[Any]:
    found, notes = _sorted_out(results)
    return [Values(found)] * bool(found) + notes


def _columns(columns: dict[str, Any]) -> list[Any]:
    found, notes = _sorted_out(columns)
    return [pd.DataFrame(found), *notes] if found else notes


def _sorted_out(results: Results) -> tuple[dict[str, Any], list[Any]]:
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
