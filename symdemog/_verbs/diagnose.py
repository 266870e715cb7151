"""What is unusual about a model, in plain words."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.quantity import peek
from symdemog._algebra.view import MatrixView, View, view_of
from symdemog._backends.numeric.dominant import Dominant
from symdemog._backends.numeric.floats import Floats
from symdemog._errors import MissingValueError, SymdemogError, listing
from symdemog._model.entries import arc
from symdemog._model.graph import Graph
from symdemog._model.model import PARTS, ROUNDING, Model

# A list of stages that would take more characters than this is given by number.
_LONGEST_LIST = 100
# Closer than this to a tie or to immortality, the last typed digits decide the results.
_NEARLY = 1e-5


class Finding(NamedTuple):
    """One unusual trait. ``names`` are the stages, arcs or parameters that have it."""

    kind: str
    message: str
    names: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The ``findings`` about a model, after a one-line ``summary``. Prints as a list."""

    summary: str
    findings: tuple[Finding, ...]

    @property
    def kinds(self) -> list[str]:
        """The kinds of finding, such as ``["reducible", "immortal"]``."""
        return list(dict.fromkeys(finding.kind for finding in self.findings))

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
        return "\n".join([self.summary, *items])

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
    view = view_of(model)
    cycle = _LifeCycle(view)
    with np.errstate(all="ignore"):
        findings = (
            *_gaps(model),
            *cycle.obstacles,
            *_unused(model),
            *cycle.sums(),
            *cycle.growth(),
            *cycle.lives(),
        )
    size = f"{view.size} stage{'s' * (view.size > 1)}"
    if findings:
        key = " Long lists give stages by number: #1 is the first." * cycle.used_numbers
        count = f"{len(findings)} finding{'s' * (len(findings) > 1)}"
        return Diagnosis(f"{size}; {count}.{key}", findings)
    return Diagnosis(
        f"{size}; nothing unusual. Every stage leads to every other, the population settles to "
        "one stable stage distribution, and everyone dies in the end.",
        (),
    )


def _gaps(model: Any) -> Iterator[Finding]:
    """Rates and parameters that have no value."""
    for part, entries in model._entries.items() if isinstance(model, Model) else ():
        cells = np.argwhere(np.isnan(entries.numbers).T)[:, ::-1].tolist()
        if not cells:
            continue
        arcs = tuple(arc(model.stages, cell) for cell in cells)
        where = "throughout" if len(cells) == entries.numbers.size > 1 else f"at {_quoted(arcs)}"
        message = f"The {part} matrix is missing {where}. Whatever needs that matrix is refused."
        try:
            model._complete(part)
        except MissingValueError:
            yield Finding("missing_rate", message, arcs)
        except SymdemogError as error:
            yield Finding("damaged", str(error), arcs)
    if blank := tuple(name for name, value in model.parameters.items() if value is None):
        yield Finding(
            "missing_value",
            f"No value is given for {listing(blank)}. Closed forms do not need one, but numbers "
            "do. This diagnosis takes the rates concerned to be above zero.",
            blank,
        )


def _unused(model: Any) -> Iterator[Finding]:
    parameters = model._parameters
    # ``places`` holds every name that is used at all, if only by a definition that is not.
    defined = {f"the definition of {name}" for name in parameters.definitions}
    used = {name for name, place in parameters.places.items() if place not in defined}
    for name, formula in reversed(list(parameters.definitions.items())):
        if name in used:
            used.update(formula.names)
    if idle := tuple(n for n in (*parameters.values, *parameters.definitions) if n not in used):
        yield Finding(
            "unused_parameter",
            f"No rate depends on {listing(idle)}, so every sensitivity to "
            f"{'it' if len(idle) == 1 else 'them'} is 0. Check for a misspelling or a lost arc.",
            idle,
        )


class _LifeCycle:
    """A model's matrices as numbers: NaN where a rate has no value, None where there is none."""

    def __init__(self, view: View) -> None:
        self.stages = view.stages
        self.used_numbers = False
        self.obstacles: list[Finding] = []
        found = {part: self._numbers(view, part) for part in PARTS}
        self.projection, self.survival = found["projection"], found["survival"]
        fertility, clonal = found["fertility"], found["clonal"]
        self.offspring = None if fertility is None or clonal is None else fertility + clonal
        if self.survival is None or self.offspring is None:
            self.obstacles = self.obstacles or [self._no_split()]

    def _numbers(self, view: View, part: str) -> np.ndarray | None:
        try:
            if isinstance(view, MatrixView):
                model = view.model
                return sum(map(model._numbers, model._summands(part)), np.zeros((view.size,) * 2))
            return peek(view, view.matrix(part))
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
        if over := np.flatnonzero(totals > 1 + 1e-12).tolist():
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
                f"{np.nanmax(gap):.3g}, at {_quoted(arcs)}. The growth rate uses the projection "
                "matrix; lifespans and lifetime reproduction use the parts.",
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
        close = [group for group, x in pairs if x.value > dominant.value * (1 - _NEARLY)]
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
        return self._finding("reducible", message, self._rest(leading[0] if leading else []))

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
        # A missing rate can only lengthen lives, so what is immortal without it is immortal.
        least = Dominant(Floats(), np.nan_to_num(self.survival))
        pairs = [(group, 1 - radius.value) for group, radius in zip(least.groups, least.radii)]
        if endless := [group for group, loss in pairs if loss <= ROUNDING]:
            stages = [stage for group in endless for stage in group]
            cause = (
                "Their numbers even grow, because survival sums to more than 1."
                if least.value > 1 + _NEARLY
                else "A survival of 1 often means only that no death was seen in a small sample."
            )
            yield self._finding(
                "immortal",
                f"Some individuals never die: survival keeps up their numbers for ever in "
                f"{self._groups(endless)}. Life expectancy is infinite from "
                f"{self._named(least.graph.ancestors(stages))}. {cause}",
                stages,
            )
        if slow := {tuple(group): loss for group, loss in pairs if ROUNDING < loss < _NEARLY}:
            yield self._finding(
                "nearly_immortal",
                f"Almost no one dies in {self._groups(list(slow))}: the share lost in each step is "
                f"as low as {min(slow.values()):.2g}. Lifespans and R0 then hang on the last "
                "digits of the rates. Check for a survival of 1 whose parts were rounded.",
                (stage for group in slow for stage in group),
            )

    def _is_split(self) -> bool:
        """Whether it is known which stages newborns reach."""
        if self.survival is None or self.offspring is None:
            return False
        return not np.isnan(self.survival).all() and not np.isnan(self.offspring).all()

    def _outside(self, kind: str, inside: Iterable[int], message: str) -> Iterator[Finding]:
        if rest := self._rest(inside):
            yield self._finding(kind, message.format(self._named(rest)), rest)

    def _finding(self, kind: str, message: str, stages: Iterable[int]) -> Finding:
        return Finding(kind, message, tuple(self.stages[index] for index in sorted(stages)))

    def _rest(self, stages: Iterable[int]) -> list[int]:
        return sorted(set(range(len(self.stages))).difference(stages))

    def _named(self, stages: Sequence[int]) -> str:
        if len(stages) == len(self.stages) > 1:
            return "every stage"
        names = ", ".join(repr(self.stages[index]) for index in stages)
        if len(stages) > 1 and len(names) > _LONGEST_LIST:
            names = self._numbered(stages)
        return f"stage{'s' * (len(stages) > 1)} {names}"

    def _groups(self, groups: Sequence[Sequence[int]]) -> str:
        shown = [repr(name) if "," in name else name for name in self.stages]
        texts = [", ".join(shown[index] for index in group) for group in groups]
        if sum(map(len, texts)) > _LONGEST_LIST:
            texts = [self._numbered(group) for group in groups]
        return listing((f"{{{text}}}" for text in texts), most=8)

    def _numbered(self, stages: Sequence[int]) -> str:
        """Stages by position, as in "#1-14, #25"."""
        self.used_numbers = True
        runs = np.split(np.add(stages, 1), np.flatnonzero(np.diff(stages) != 1) + 1)
        return listing(f"#{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs)


def _quoted(arcs: Iterable[str]) -> str:
    return listing((f'"{text}"' for text in arcs), most=6)
