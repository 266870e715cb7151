"""What is unusual about a model, in plain words."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import singledispatch
from itertools import chain, islice
from typing import Any

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._algebra.tolerances import MOST_SURVIVAL
from symdemog._analyses.diagnose_by_age import AgeExaminer
from symdemog._analyses.diagnose_changing import YearsExaminer, excess_survival
from symdemog._analyses.diagnose_density import DensityExaminer
from symdemog._analyses.findings import NEARLY, Examiner
from symdemog._analyses.kernel_accuracy import accuracy_findings, accuracy_in_words, kernel_accuracy
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._demography.fission import fission
from symdemog._demography.random_years import mean_model
from symdemog._errors import MissingValueError, SymdemogError, listing
from symdemog._formula.tree import reached
from symdemog._model.base import PARTS
from symdemog._model.entries import arc, quoted_arcs
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.kinds.changing.periodic import PeriodicModel
from symdemog._model.kinds.changing.several import Several, members_of
from symdemog._model.kinds.changing.stochastic import StochasticModel
from symdemog._model.kinds.kernel.model import KernelModel
from symdemog._model.kinds.kernel.view import kernel_of
from symdemog._model.kinds.nonlinear.model import NonlinearModel
from symdemog._model.protocol import (
    Finding,
    findings_of,
    names_used,
    numbers_of,
    parameters_of,
)
from symdemog._model.quantity import peek
from symdemog._model.view import view_of

_MOST_WITHIN = 4


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What ``diagnose`` returns: the ``findings``, after a one-line ``summary``."""

    summary: str
    findings: tuple[Finding, ...]

    @property
    def kinds(self) -> list[str]:
        """The kinds of finding, such as ``["reducible", "immortal"]``."""
        return list(dict.fromkeys(finding.kind for finding in self.findings))

    def _as_data(self) -> dict[str, Any]:
        return {"summary": self.summary, "findings": [x._asdict() for x in self.findings]}

    def __repr__(self) -> str:
        items = (
            textwrap.fill(
                finding.message,
                100,
                initial_indent="- ",
                subsequent_indent="  ",
                break_on_hyphens=False,
            )
            for finding in self.findings
        )
        return "\n".join([textwrap.fill(self.summary, 100), *items])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(finding.message)}</li>" for finding in self.findings)
        return f"<p>{html.escape(self.summary)}</p>" + (f"<ul>{items}</ul>" if items else "")


def diagnose(model: Any) -> Diagnosis:
    """What is unusual about a model at its values, and what follows for its analysis.

    Each finding has a ``kind``, a ``message`` and the ``names`` concerned. The kinds are listed
    in ``docs/diagnosis.md``. A rate without a value is taken to be above zero, and whatever
    depends on its size is left unsaid.

    >>> sd.diagnose(sd.Model(survival=[[0, 0], [0.5, 0]], fertility=[[0, 4], [0, 0]])).kinds
    ['periodic']
    """
    examiner = examiner_of(model)
    with np.errstate(all="ignore"):
        findings = (*findings_of(model), *_blank(model), *_unused(model), *examiner.findings())
        findings += tuple(islice(_of_kernels_within(model), _MOST_WITHIN))
    if not findings:
        return Diagnosis(
            f"{examiner.size}; nothing unusual.{examiner.usual}{examiner.measured}", ()
        )
    key = " Long lists give stages by number: #1 is the first." * examiner.used_numbers
    count = f"{len(findings)} finding{'s' * (len(findings) > 1)}"
    return Diagnosis(f"{examiner.size}; {count}.{examiner.measured}{key}", findings)


@singledispatch
def examiner_of(model: Any) -> Examiner:
    return _LifeCycle(model)


examiner_of.register(AgeStageModel, AgeExaminer)
examiner_of.register(NonlinearModel, lambda model: DensityExaminer(_LifeCycle, model))


@examiner_of.register
def _(model: PeriodicModel) -> Examiner:
    return _Cycle(model)


@examiner_of.register
def _(model: StochasticModel) -> Examiner:
    return YearsExaminer(model) if model.environments else _LifeCycle(mean_model(model))


def _of_kernels_within(model: Any, where: str = "") -> Iterator[Finding]:
    """Eviction and a coarse mesh carry over to whatever is made of a kernel."""
    if (original := view_of(model).model) is not model:
        yield from _of_kernels_within(original, where or "In the original: ")
    elif isinstance(model, Several):
        for label, member in members_of(model).items():
            yield from _of_kernels_within(member, f"{where}In {label}: ")
    elif where and isinstance(model, KernelModel):
        with suppress(MissingValueError):
            for found in accuracy_findings(model, kernel_accuracy(model)):
                yield found._replace(message=where + found.message)


def _blank(model: Any) -> Iterator[Finding]:
    if blank := tuple(name for name, value in model.parameters.items() if value is None):
        yield Finding(
            "missing_value",
            f"No value is given for {listing(blank)}. Closed forms do not need one, but numbers "
            "do. This diagnosis takes the rates concerned to be above zero.",
            blank,
        )


def _unused(model: Any) -> Iterator[Finding]:
    parameters = parameters_of(model)
    used = reached(names_used(model), parameters.definitions)
    if idle := tuple(n for n in parameters.names if n not in used):
        yield Finding(
            "unused_parameter",
            f"No rate depends on {listing(idle)}, so every sensitivity to "
            f"{'it' if len(idle) == 1 else 'them'} is 0. Check for a misspelling or a lost arc.",
            idle,
        )


class _LifeCycle(Examiner):
    """A model's matrices as numbers: NaN where a rate has no value, None where there is none."""

    usual = (
        " Every stage leads to every other, the population settles to one stable stage "
        "distribution, and everyone dies in the end."
    )

    def __init__(self, model: Any) -> None:
        view = view_of(model)
        super().__init__(view.stages)
        self.obstacles: list[Finding] = []
        found = {part: self._numbers(model, part) for part in PARTS}
        self.projection, self.survival = found["projection"], found["survival"]
        fertility, clonal = found["fertility"], found["clonal"]
        self.copies = np.zeros(view.size) if self.survival is None else peek(view, fission(view))
        self.offspring = None if fertility is None or clonal is None else fertility + clonal
        if self.survival is None or self.offspring is None:
            self.obstacles = self.obstacles or [self._no_split()]

    def findings(self) -> Iterator[Finding]:
        return chain(self.obstacles, self.sums(), self.growth(), self.lives())

    def _numbers(self, model: Any, part: str) -> np.ndarray | None:
        try:
            return numbers_of(model, part)
        except MissingValueError as error:
            message = f"The structure of the life cycle was not examined. {error}"
            self.obstacles = [Finding("not_examined", message)]
        except SymdemogError:
            pass
        return None

    def _no_split(self) -> Finding:
        if self.projection is None:
            lacking = "survival" if self.survival is None else "fertility"
            lost = "the growth rate and the net reproductive rate"
            return Finding("no_split", f"There is no {lacking} matrix, so {lost} are unknown.")
        lost = "lifespans and " * (self.survival is None)
        return Finding(
            "no_split",
            "The projection matrix is not split into survival and reproduction, so "
            f"{lost}lifetime reproduction cannot be found.",
        )

    def sums(self) -> Iterator[Finding]:
        """Matrices that do not add up as they should."""
        if self.survival is None:
            return
        totals = np.nansum(self.survival, axis=0)
        if over := np.flatnonzero(totals - self.copies > MOST_SURVIVAL).tolist():
            where = listing(f"{self.stages[j]!r} ({totals[j]:.13g})" for j in over)
            yield self._finding(
                "survival_above_one",
                f"Survival sums to more than 1 in {where}, so lifespans come out too long. Check "
                "for rounding, offspring counted as survivors, or a transposed matrix.",
                over,
            )
        if self.projection is None or self.offspring is None:
            return
        gap = np.abs(self.projection - self.survival - self.offspring)
        if cells := np.argwhere(gap.T > 1e-9 * self.projection.T)[:, ::-1].tolist():
            arcs = tuple(arc(self.stages, cell) for cell in cells)
            yield Finding(
                "split_mismatch",
                f"The projection matrix is not the sum of its parts: they differ by up to "
                f"{np.nanmax(gap):.3g}, at {quoted_arcs(arcs)}. The growth rate uses the "
                "projection matrix; lifespans and lifetime reproduction use the parts.",
                arcs,
            )

    def growth(self) -> Iterator[Finding]:
        """What the graph of the projection matrix means for long-run growth."""
        if self.projection is None:
            return
        graph = Graph(self.projection != 0)
        groups = graph.groups()
        known = np.isfinite(self.projection).all()
        dominant = Dominant(Floats(), self.projection) if known else None
        leading = dominant.tied if dominant else groups if len(groups) == 1 else []
        if not any(graph.period(group) for group in groups):
            yield Finding(
                "no_loop",
                "Nothing persists: no loop of the life cycle is complete, so λ is 0 and "
                "whatever divides by λ is refused. Check for a missing rate.",
            )
            leading = []
        if len(groups) > 1:
            yield self._reducible(graph, groups, leading)
        if dominant and len(leading) > 1:
            yield self._finding(
                "tied",
                f"The groups {self._groups(leading)} tie for the largest growth rate, "
                f"{dominant.value:.6g}. λ is defined, but its sensitivities, the stable stage "
                "distribution and the reproductive values are refused. Analyse each group alone, "
                "or add movement between them.",
                (stage for group in leading for stage in group),
            )
        elif dominant and leading:
            yield from self._nearly_tied(dominant)
        for group in leading:
            if (period := graph.period(group)) > 1:
                where = f" in {self._groups([group])}" if len(groups) > 1 else ""
                yield self._finding(
                    "periodic",
                    f"The life cycle is periodic: the length of every loop{where} is a multiple "
                    f"of {period} steps. The population oscillates for ever about its stable stage "
                    "distribution, and λ is its mean growth over one period.",
                    group,
                )
        if len(leading) == 1 and not self._is_split():
            yield from self._outside(
                "unreachable",
                graph.descendants(leading[0]),
                "The stages that set λ never lead to {}. Check for a missing rate.",
            )

    def _nearly_tied(self, dominant: Dominant) -> Iterator[Finding]:
        pairs = zip(dominant.groups, dominant.radii)
        close = [group for group, x in pairs if x.value > dominant.value * (1 - NEARLY)]
        if len(close) > 1:
            yield self._finding(
                "nearly_tied",
                f"The groups {self._groups(close)} grow at almost the same rate, "
                f"{dominant.value:.5g}. The last digits of the rates decide which one sets λ, and "
                "with it the sensitivities and the stable stage distribution.",
                (stage for group in close for stage in group),
            )

    def _reducible(
        self, graph: Graph, groups: list[list[int]], leading: list[list[int]]
    ) -> Finding:
        message = (
            f"The life cycle is reducible: it falls into {len(groups)} groups, "
            f"{self._groups(groups)}, and no loop joins any two."
        )
        if len(leading) == 1:
            message += f" λ is that of {self._groups(leading)} alone."
            if empty := self._rest(graph.descendants(leading[0])):
                message += f" The stable stage distribution is 0 in {self._named(empty)}."
            if barren := self._rest(graph.ancestors(leading[0])):
                message += (
                    f" Reproductive value is 0 in {self._named(barren)}: a population that starts "
                    "there does not grow at λ."
                )
        return self._finding(
            "reducible", message, self._rest(leading[0] if len(leading) == 1 else [])
        )

    def lives(self) -> Iterator[Finding]:
        """What the graph of the survival matrix means for individuals."""
        if self.survival is None:
            return
        if self.offspring is not None and not self.offspring.any():
            yield Finding(
                "no_reproduction",
                "No stage reproduces: every fertility is 0, so R0 is 0. Check whether reproduction "
                "was measured; if not, λ is too low.",
            )
        elif self.offspring is not None:
            graph, births = Graph(self.survival != 0), self.offspring != 0
            yield from self._outside(
                "unreachable",
                graph.descendants(np.flatnonzero(births.any(1)).tolist()),
                "No newborn ever reaches {}. Check for a missing rate of growth.",
            )
            yield from self._outside(
                "sterile",
                graph.ancestors(np.flatnonzero(births.any(0)).tolist()),
                "Individuals in {} never reproduce, now or later. That is right for "
                "post-reproductive stages; otherwise check for a missing rate.",
            )
        if self.copies.any():
            lasts = any(found.kind == "immortal" for found in self.deaths(self.survival))
            yield self._finding(
                "fission",
                "Clonal offspring count as survivors, so survival may sum to more than 1. "
                "Lifespans have no meaning here, and are refused."
                + " Some genets keep up their numbers for ever, so R0 may be infinite."
                * lasts,
                np.flatnonzero(self.copies).tolist(),
            )
        else:
            yield from self.deaths(self.survival)

    def _is_split(self) -> bool:
        """Whether it is known which stages newborns reach."""
        if self.survival is None or self.offspring is None:
            return False
        return not np.isnan(self.survival).all() and not np.isnan(self.offspring).all()


class _Kernel(_LifeCycle):
    usual = ""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.size = kernel_of(model).summary.replace("sizes", "Sizes", 1)
        with suppress(MissingValueError):
            accuracy = kernel_accuracy(model)
            self.measured = accuracy_in_words(accuracy)
            self.obstacles = [*accuracy_findings(model, accuracy), *self.obstacles]


examiner_of.register(KernelModel, _Kernel)


class _Cycle(_LifeCycle):
    """A whole cycle of seasons, in which one season's excess of survival may not show."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.model = model
        self.size += f" just before season {model.seasons[0]!r}"

    def sums(self) -> Iterator[Finding]:
        return chain(excess_survival(self.model), super().sums())
